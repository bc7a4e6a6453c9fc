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
from .numbers import number, typed_times

if TYPE_CHECKING:
    from .._imaging.calibration import PhotonCalibration
    from .._imaging.readout import Calibrations

# Each key's metavariable and help.
DATA_SETTINGS: dict[str, tuple[str | None, str]] = {
    "columns": ("ROLE=NAME,...", "as in time=X,photons=counts[:,1]; or positions from 0"),
    "where": ("NAME=VALUE,...", "only the rows with these values; sheet=NAME in a workbook"),
    "exclude": ("NAME=VALUE,...", "leave out the rows with these values, as in site=7,12"),
    "times": ("TIME,...", "release times that the file lacks, as in 20us or 0:60us:5us"),
    "order": ("ORDER", "blocks or sweeps: how a flat list of shots goes with its times"),
    "time-unit": ("UNIT", "s, ms, us or ns, if the file does not say"),
    "trials": ("N", "the trials behind every row"),
    "site-map": ("FILE", "the sites' positions in the frames (default: they are found)"),
    "calibration": ("FILE", "photon counts to calibrate with (default: the data's own)"),
    "calibration-column": ("NAME", "their column, if it is not recognised"),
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
    calibration, column = None, settings.get("calibration-column")
    if "calibration" in settings:
        calibration = calibrate(settings["calibration"], column, site_map=settings.get("site-map"))
    elif column is not None:
        raise InputError("--calibration-column needs --calibration")
    return {
        "columns": _pairs(
            settings.get("columns"), "columns names each role once, as in time=X,atoms=1"
        ),
        **selection(settings),
        "times": typed_times(settings.get("times")),
        "order": settings.get("order"),
        "time_unit": settings.get("time-unit"),
        "trials": number(settings["trials"], "trials") if "trials" in settings else None,
        "calibration": calibration,
        "site_map": settings.get("site-map"),
    }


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
    found = read_safely(functools.partial(read_images, column=column, site_map=site_map), path)[
        None
    ]
    each = fit_counts(path, found.counts, peaks)
    return each[0] if len(set(each)) == 1 else each


def fit_counts(name: str, counts: Any, peaks: int | None) -> tuple[PhotonCalibration, ...]:
    """Return a calibration for each site of some counts, whose `name` is for messages."""
    from .._imaging.calibration import fitted

    try:
        return tuple(fitted([counts], peaks))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
