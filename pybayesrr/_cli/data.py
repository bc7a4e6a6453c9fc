"""The settings that say how to read a file: flags, and keys under [data]."""

from __future__ import annotations

import functools
import glob
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._batch.sandbox import read_safely
from .._io import read_images
from .._io.request import CALIBRATIONS, OPTIONS
from .numbers import number, typed_times

if TYPE_CHECKING:
    from .._imaging.calibration import PhotonCalibration
    from .._imaging.readout import Calibrations, Readout
    from .._io.records.counts import CountsRead

# Each key's metavariable and help. A calibration is given as a file, and so needs a column too.
DATA_SETTINGS: dict[str, tuple[str | None, str]] = {
    name.replace("_", "-"): option[:2] for name, option in OPTIONS.items() if option.metavar
} | {
    f"{key}-column": ("NAME", f"the column of --{key}, if it is not recognised")
    for key in (name.replace("_", "-") for name in CALIBRATIONS)
}


def one_source(files: list[str]) -> tuple[str | list[str], str]:
    """Return the files of a command line as the source of `read`, and a name for it."""
    # Windows's shells leave patterns as they are.
    paths = [
        p
        for file in files
        for p in ([] if os.path.lexists(file) else sorted(glob.glob(file))) or [file]
    ]
    for path in paths:
        if not os.path.exists(path):
            hint = "; write a value without spaces, as in 700uK" if path != paths[0] else ""
            raise InputError(f"{path}: there is no such file or folder{hint}")
    return (
        (paths[0], paths[0])
        if len(paths) == 1
        else (paths, f"{paths[0]} and {len(paths) - 1} more")
    )


def read_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `read`."""
    options: dict[str, Any] = {
        name: settings.get(name.replace("_", "-")) for name in OPTIONS if OPTIONS[name].metavar
    }
    rule = "columns names each role once, as in time=X,atoms=1"
    options |= selection(settings) | {
        "columns": _pairs(options["columns"], rule),
        "times": typed_times(options["times"]),
        "trials": None if options["trials"] is None else number(options["trials"], "trials"),
    }
    for name, role in zip(CALIBRATIONS, ("photons", "photons_before"), strict=True):
        key = name.replace("_", "-")
        column = settings.get(f"{key}-column")
        if options[name] is not None:
            found = _counts(options[name], column=column, site_map=options["site_map"], role=role)
            each = fit_counts(options[name], found, None)
            options[name] = each[0]
            if found.sites and len(set(each)) > 1:
                options[name] = dict(zip(found.sites.labels, each, strict=True))
        elif column is not None:
            raise InputError(f"--{key}-column needs --{key}")
    return options


def selection(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that choose rows."""
    return {
        key: _pairs(settings.get(key), f"{key} gives values, as in site=3,4", several=True)
        for key in ("where", "exclude")
    }


def _pairs(value: Any, rule: str, several: bool = False) -> Any:
    """Return the mapping in ``a=1,b=x[:,0]``. TOML may give a table in its place."""
    if not isinstance(value, str):
        return value
    # Only a comma that starts a new pair separates, since indices and labels hold commas too.
    pairs = [pair.partition("=") for pair in re.split(r",(?=[^,=\]]*(?:\[[^=]*)?=)", value)]
    found: dict[str, list[str]] = {}
    for key, _, text in pairs:
        found.setdefault(key.strip(), []).append(text.strip())
    if not all(text.strip() for _, _, text in pairs) or (len(found) < len(pairs) and not several):
        raise InputError(f"{rule}, not {value!r:.60}")
    return {key: ",".join(texts) for key, texts in found.items()}


def calibrate(
    path: str, column: Any, peaks: int | None = None, site_map: Any = None
) -> Calibrations:
    """Return the calibration from a file of counts, or one for each site if its sites differ."""
    each = fit_counts(path, _counts(path, column=column, site_map=site_map), peaks)
    return each[0] if len(set(each)) == 1 else each


def _counts(path: str, **options: Any) -> CountsRead:
    return read_safely(functools.partial(read_images, **options), path)[None]


def fit_counts(name: str, found: CountsRead, peaks: int | None) -> tuple[PhotonCalibration, ...]:
    """Return a calibration for each site of some counts, whose `name` is for messages."""
    readout = readout_of(name, found, peaks)
    return readout.calibrations * int(found.counts[0].size // len(readout))


def readout_of(name: str, found: CountsRead, peaks: int | None) -> Readout:
    """Return the same for both images, as one readout."""
    from .._imaging.calibrate import calibrated

    positions = found.sites and found.sites.positions
    try:
        return calibrated(found.counts, found.before, positions=positions, peaks=peaks)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
