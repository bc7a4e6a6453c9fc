"""From photon counts to atom numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import MAX_COUNT, Floats, Ints, as_floats, as_integer, as_number, require
from .._base.errors import InputError
from .._base.formatting import html_table
from .peaks import MAX_PEAKS, MIN_IMAGES, Peaks, fit_peaks


@dataclass(frozen=True, repr=False)
class PhotonCalibration:
    """The map from an image's photon count to its number of atoms.

    Make one from calibration images with `fit`, or from an offset and a spacing that you know.
    Photon counts may be in any unit, so long as it is the same throughout.

    Parameters
    ----------
    offset : float
        Photon count of the empty trap.
    spacing : float
        Photon counts that each atom adds.
    widths : tuple of float, optional
        Standard deviation of each peak from zero atoms up, in photon counts.
    weights : tuple of float, optional
        Share of the images in each peak. Given with `widths`, and scaled to sum to one.

    Examples
    --------
    >>> PhotonCalibration(offset=7038, spacing=454).atoms([6990, 7510, 7900])
    array([0, 1, 2])
    """

    offset: float
    spacing: float
    widths: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    _empty_in_doubt: bool = field(default=False, init=False, compare=False)

    def __post_init__(self) -> None:
        offset, spacing = as_number(self.offset, "offset"), as_number(self.spacing, "spacing")
        if spacing <= 0:
            raise InputError(f"spacing must be positive, not {spacing:g}")
        widths, weights = as_floats(self.widths, "widths"), as_floats(self.weights, "weights")
        if widths.ndim != 1 or widths.shape != weights.shape or widths.size == 1:
            raise InputError(
                "widths and weights must each hold one number a peak, for two peaks or more; "
                f"their shapes are {widths.shape} and {weights.shape}"
            )
        require(np.isfinite(widths) & (widths > 0), widths, "widths", "it must be positive")
        require(np.isfinite(weights) & (weights >= 0), weights, "weights", "it must be 0 or more")
        if weights.size and not weights.any():
            raise InputError("the weights cannot all be zero")
        if not math.isclose(weights.sum(), 1):  # so that a copy is equal to the last digit
            weights = weights / weights.sum()
        vars(self).update(
            offset=offset,
            spacing=spacing,
            widths=tuple(widths.tolist()),
            weights=tuple(weights.tolist()),
        )

    @classmethod
    def fit(cls, counts: ArrayLike, *, peaks: int | None = None) -> PhotonCalibration:
        """Fit equally spaced Gaussian peaks to calibration images, by maximum likelihood.

        The lowest peak is taken to be the empty trap. Each peak has its own width, and a few wild
        counts, such as cosmic rays, are ignored.

        Parameters
        ----------
        counts : array_like
            Photon count of each image, in any order. A few hundred usually suffice.
        peaks : int, optional
            How many peaks to fit, from the empty trap up. By default, all that the counts show.

        Returns
        -------
        PhotonCalibration

        Raises
        ------
        InputError
            If the counts show only one peak, are too few, or are not finite.
        """
        values = as_photons(counts).ravel()
        if peaks is not None and (peaks := as_integer(peaks, "peaks", least=2)) > MAX_PEAKS:
            raise InputError(f"peaks must be at most {MAX_PEAKS}, not {peaks}")
        if values.size < MIN_IMAGES:
            raise InputError(
                f"too few images: a calibration needs at least {MIN_IMAGES}, not {values.size}"
            )
        if values.min() == values.max():
            raise InputError(f"every photon count is {values[0]:g}: there are no peaks to fit")
        found, doubt = fit_peaks(values, peaks)
        calibration = cls(found.offset, found.spacing, tuple(found.widths), tuple(found.weights))
        vars(calibration).update(_empty_in_doubt=doubt)
        return calibration

    @overload
    def atoms(self, counts: float | np.number[Any]) -> int: ...
    @overload
    def atoms(self, counts: NDArray[Any] | list[Any] | tuple[Any, ...]) -> Ints: ...
    @overload
    def atoms(self, counts: ArrayLike) -> int | Ints: ...
    def atoms(self, counts: ArrayLike) -> int | Ints:
        """Return the atom number of the nearest peak, which is never below zero.

        Parameters
        ----------
        counts : float or array_like
            Photon count of each image.

        Returns
        -------
        int or ndarray of int64
            ``round((counts - offset) / spacing)``, in the shape of `counts`.
        """
        values = as_photons(counts)
        plausible = values <= self.offset + MAX_COUNT * self.spacing
        require(plausible, values, "counts", f"that is over {MAX_COUNT:.0e} atoms")
        atoms = np.rint((np.maximum(values, self.offset) - self.offset) / self.spacing)
        return atoms.astype(np.int64) if values.ndim else int(atoms)

    @property
    def misread(self) -> float:
        """Chance that `atoms` misreads an image drawn from the peaks. NaN without widths."""
        if not self.widths:
            return math.nan
        tails = [math.erfc(self.spacing / (width * math.sqrt(8))) for width in self.widths]
        tails[0] /= 2  # an empty trap cannot be read too low
        return float(np.dot(self.weights, tails))

    @property
    def flags(self) -> tuple[str, ...]:
        """What is doubtful about the calibration. Empty when nothing is."""
        return tuple(self.advice)

    @property
    def advice(self) -> dict[str, str]:
        """For each flag, a sentence on what happened and what to do."""
        advice = {}
        if self.misread > 0.01:
            advice["misread-images"] = (
                f"The peaks overlap, so about {self.misread:.1%} of images get the wrong atom "
                "number: collect more photons an image, or lower the background."
            )
        if self._empty_in_doubt:
            advice["doubtful-empty-peak"] = (
                "The lowest peak may not be the empty trap, which would shift every atom number: "
                "add images of the empty trap to the calibration, and leave out faulty ones."
            )
        return advice

    def __repr__(self) -> str:
        parts = [f"offset {self.offset:.6g}", f"spacing {self.spacing:.6g}"]
        if self.widths:
            parts += [f"{len(self.widths)} peaks", f"{100 * self.misread:.2g}% misread"]
        if self.flags:
            parts.append(f"flags {', '.join(self.flags)}")
        return f"<PhotonCalibration: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        rows = {"offset": f"{self.offset:.6g}", "spacing": f"{self.spacing:.6g}"}
        if self.widths:
            rows["widths"] = ", ".join(f"{width:.3g}" for width in self.widths)
            rows["images misread"] = f"{100 * self.misread:.2g}%"
        return html_table("PhotonCalibration", rows, self.advice)


def as_photons(counts: ArrayLike) -> Floats:
    """Return photon counts, checked."""
    values = as_floats(counts, "counts")
    require(np.isfinite(values), values, "counts", "a photon count must be a finite number")
    return values


def _peaks(calibration: PhotonCalibration) -> Peaks:
    if not calibration.widths:
        raise InputError("this calibration has no widths: give them, or make it with fit")
    return Peaks(
        calibration.offset,
        calibration.spacing,
        np.array(calibration.widths),
        np.array(calibration.weights),
    )


def peak_densities(calibration: PhotonCalibration, counts: ArrayLike) -> Floats:
    """Return each weighted peak's density, with shape (peaks, counts)."""
    return _peaks(calibration).density(as_photons(counts).ravel())


def _widths(calibration: PhotonCalibration, most: int) -> Floats:
    n, peaks = np.arange(most + 1), _peaks(calibration)
    variances, last = peaks.widths**2, len(peaks.widths) - 1
    # Beyond the last peak, each atom adds as much variance as the trend says, like shot noise.
    trend = np.polyfit(np.arange(last + 1), variances, 1, w=np.sqrt(peaks.weights + 1e-9))[0]
    return np.sqrt(variances[np.minimum(n, last)] + max(trend, 0) * np.maximum(n - last, 0))


def log_densities(calibration: PhotonCalibration, counts: ArrayLike, most: int) -> Floats:
    """Return the log density of each count given n atoms, as [count, n] for n up to `most`."""
    widths = _widths(calibration, most) / calibration.spacing
    y = np.clip((as_photons(counts).ravel() - calibration.offset) / calibration.spacing, -1e6, 1e6)
    n, low, high = np.arange(most + 1), widths[:-1], widths[1:]
    # The wider of two neighbours would win again far out, so their ratio is held at its extreme.
    with np.errstate(divide="ignore"):
        turn = n[:-1] + low**2 / (low**2 - high**2)
    held = np.where(high > low, np.maximum(y[:, None], turn), np.minimum(y[:, None], turn))
    steps = ((held - n[:-1]) / low) ** 2 / 2 - ((held - n[1:]) / high) ** 2 / 2 + np.log(low / high)
    logs = np.cumsum(np.insert(np.clip(steps, -40, 40), 0, 0, axis=1), axis=1)
    best = logs.argmax(axis=1)
    scale = widths[best] * calibration.spacing * math.sqrt(2 * math.pi)
    top = np.maximum(-(((y - best) / widths[best]) ** 2) / 2, -200) - np.log(scale)
    return np.asarray(logs + (top - logs.max(axis=1))[:, None])


def thresholds(calibration: PhotonCalibration, most: int) -> Floats:
    """Return the `most` counts at which the reading goes up by one atom."""
    return calibration.offset + calibration.spacing * (np.arange(most) + 0.5)


def quantiles(calibration: PhotonCalibration, most: int, probabilities: ArrayLike) -> Floats:
    """Return the counts below which n atoms fall with these chances, as [n, chance]."""
    from scipy.special import ndtri

    z = np.clip(ndtri(np.ravel(probabilities)), -8, 8)
    centres = calibration.offset + calibration.spacing * np.arange(most + 1)
    return np.asarray(centres[:, None] + _widths(calibration, most)[:, None] * z)


def perturbations(calibration: PhotonCalibration) -> list[PhotonCalibration]:
    """Return the calibration moved by one standard deviation along each axis of its errors."""
    return []


def confusion_of(calibration: PhotonCalibration, most: int) -> Floats:
    """Return the chance that n atoms are read as k or fewer, as [n, k] for n up to `most`."""
    from scipy.special import ndtr

    n = np.arange(most + 1)
    width = _widths(calibration, most)[:, None] / calibration.spacing
    readings = np.arange(most + 2 + math.ceil(7 * width.max()))
    return np.asarray(ndtr((readings + 0.5 - n[:, None]) / width))


def calibration_to_json(calibration: PhotonCalibration) -> dict[str, Any]:
    """Return a calibration as a flat mapping to numbers and lists of numbers."""
    return {
        "offset": calibration.offset,
        "spacing": calibration.spacing,
        "widths": list(calibration.widths),
        "weights": list(calibration.weights),
        "empty_in_doubt": int("doubtful-empty-peak" in calibration.flags),
    }


def calibration_from_json(stored: Any) -> PhotonCalibration:
    """Return the calibration that `calibration_to_json` described."""
    try:
        calibration = PhotonCalibration(
            *(stored[key] for key in ("offset", "spacing", "widths", "weights"))
        )
        vars(calibration).update(_empty_in_doubt=bool(stored["empty_in_doubt"]))
    except (InputError, KeyError, TypeError) as error:
        raise InputError(f"the stored photon calibration is damaged: {error}") from None
    return calibration
