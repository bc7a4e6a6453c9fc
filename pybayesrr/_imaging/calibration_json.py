"""A calibration as plain JSON values. Records and journals depend on these keys."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import as_floats, as_number
from .._base.errors import InputError
from .calibration import PhotonCalibration, errors_of, fit_of, moved
from .columns import PeakFit
from .crosstalk import Leak
from .fit.combs import MAX_PEAKS
from .peaks import Shape
from .readout import Readout, as_readout

_BEFORE = "before_"  # starts the keys of the image before the release


def readout_to_json(readout: Readout) -> list[dict[str, Any]]:
    """Return a flat mapping for each calibration, which holds that of the first image too."""
    each = [calibration_to_json(calibration) for calibration in readout.calibrations]
    for stored, first in zip(
        each, readout.before.calibrations if readout.before else (), strict=False
    ):
        stored |= {_BEFORE + key: value for key, value in calibration_to_json(first).items()}
    return each


def readout_from_json(each: Sequence[Any]) -> Readout:
    """Return the readout that `readout_to_json` described."""
    after = [calibration_from_json(stored) for stored in each]
    firsts = [
        {key.removeprefix(_BEFORE): value for key, value in own.items() if key.startswith(_BEFORE)}
        for own in each
    ]
    return as_readout(
        after, before=list(map(calibration_from_json, firsts)) if any(firsts) else None
    )


def is_extended(readout: Readout) -> bool:
    """Whether a readout has parts that the formats up to version 3 cannot hold."""
    columns = readout.columns
    more = any(fit.bend_error or fit.mixed for fit in columns.fits)
    return bool(readout.before or columns.crosstalk or more)


def calibration_to_json(calibration: PhotonCalibration) -> dict[str, Any]:
    """Return a calibration as a flat mapping to numbers and lists of numbers."""
    fit = fit_of(calibration)
    stored = {
        "offset": calibration.offset,
        "spacing": calibration.spacing,
        "widths": list(calibration.widths),
        "weights": list(calibration.weights),
        "empty_in_doubt": int(fit is not None and fit.empty_in_doubt),
    }
    if fit is not None:
        stored |= fit.shape._asdict()
        stored["errors"] = [shift for axis in fit.errors for shift in axis]
        stored |= {"pairs_seen": int(fit.pairs_seen), "misfit": int(fit.misfit)}
        stored |= {"sites": fit.sites, "unusable": int(fit.unusable)} if fit.sites else {}
        stored |= {"bend": list(fit.bend)} if fit.bend else {}
        stored |= {"bend_error": list(fit.bend_error)} if fit.bend_error else {}
        stored |= {"mixed": 1} if fit.mixed else {}
        if fit.leak:
            lists = {"neighbours": list(fit.leak.neighbours), "shares": list(fit.leak.shares)}
            stored |= {"leak": list(fit.leak[:4]), **lists}
    return stored


def calibration_from_json(stored: Any) -> PhotonCalibration:
    """Return the calibration that `calibration_to_json` described."""
    try:
        plain = PhotonCalibration(*(stored[k] for k in ("offset", "spacing", "widths", "weights")))
        in_doubt = bool(stored["empty_in_doubt"])
        if not any(key in stored for key in (*Shape._fields, "errors")):
            return plain
        errors = as_floats(stored["errors"], "errors").reshape(-1, len(plain.widths) + 6)
        fit = PeakFit(
            Shape(*(as_number(stored[name], name) for name in Shape._fields)),
            tuple(map(tuple, errors.tolist())),
            bool(stored["pairs_seen"]),
            bool(stored["misfit"]),
            in_doubt,
            max(int(stored.get("sites", 0)), 0),
            bool(stored.get("unusable")),
            tuple(as_floats(stored.get("bend", ()), "bend").reshape(2, -1).ravel().tolist()),
            tuple(as_floats(stored.get("bend_error", ()), "bend_error").ravel().tolist()),
            _leak_from_json(stored) if "leak" in stored else None,
            bool(stored.get("mixed")),
        )
        calibration = replace(plain, _fit=fit)
        sound = len(errors) <= errors.shape[1] + 2 and np.all(abs(errors[:, 1:]) < 50)
        others = (moved(calibration, shift) for shift in errors_of(calibration))
        if not (sound and _in_range(calibration) and all(map(_in_range, others))):
            raise InputError("its shape or its errors are out of range")
    except KeyError as error:
        raise InputError(f"the stored photon calibration lacks its {error.args[0]}") from None
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"the stored photon calibration is damaged: {error}") from None
    return calibration


def _leak_from_json(stored: Any) -> Leak:
    site, rest, unit, haze = (as_number(number, "leak") for number in stored["leak"])
    neighbours, shares = as_floats([stored["neighbours"], stored["shares"]], "leak").reshape(2, -1)
    numbered = all(0 <= number < 2**31 for number in (site, *neighbours))
    if not (numbered and 1e-100 < unit < 1e100 and abs(haze) + abs(shares).sum() < 10):
        raise InputError("its crosstalk is out of range")
    return Leak(int(site), rest, unit, haze, tuple(map(int, neighbours)), tuple(shares.tolist()))


def _in_range(calibration: PhotonCalibration) -> bool:
    """Whether a fit could have given these peaks, so that their densities can be worked out."""
    fit, spacing, widths = fit_of(calibration), calibration.spacing, calibration.widths
    assert fit is not None
    shape = fit.shape
    sound: bool = (
        2 <= len(widths) <= MAX_PEAKS
        and 1e-9 * spacing < min(widths) <= max(widths) < 1e3 * spacing < 1e100
        and abs(calibration.offset) < 1e15 * min(widths)
        and 0 <= shape.gain <= 100
        and all(abs(ratio) < 50 for ratio in fit.bend + fit.bend_error)
        and 2 * len(fit.bend_error) in (0, len(fit.bend))
        and all(0 <= share <= 1.001 for share in shape[1:4])
    )
    if sound and shape.step:
        background = calibration.offset - shape.origin
        bursts = widths[0] ** 2 / spacing < 1e4 * background
        sound = bursts and background < 1e9 * shape.step and 1e-5 < shape.step / spacing < 10
    return sound
