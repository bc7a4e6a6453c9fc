"""The settings that say how to read a file: flags, and keys under [data]."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

from .._base.errors import InputError
from .._batch.sandbox import read_safely
from .._data.calibration import PhotonCalibration
from .._io import read_photons
from .numbers import number

# Each key's metavariable and help.
DATA_SETTINGS: dict[str, tuple[str | None, str]] = {
    "columns": ("ROLE=NAME,...", "as in time=X,fraction=OUT0; or positions from 0"),
    "time-unit": ("UNIT", "s, ms, us or ns, if the file does not say"),
    "trials": ("N", "the trials behind every row"),
    "calibration": ("FILE", "photon counts to calibrate with (default: the data's own)"),
    "calibration-column": ("NAME", "their column, if it is not recognised"),
}


def read_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `read`."""
    calibration, column = None, settings.get("calibration-column")
    if "calibration" in settings:
        calibration = calibrate(settings["calibration"], column)[0]
    elif column is not None:
        raise InputError("--calibration-column needs --calibration")
    return {
        "columns": _columns(settings.get("columns")),
        "time_unit": settings.get("time-unit"),
        "trials": number(settings["trials"], "trials") if "trials" in settings else None,
        "calibration": calibration,
    }


def _columns(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    pairs = [pair.partition("=") for pair in value.split(",")]
    columns = {role.strip(): name.strip() for role, _, name in pairs}
    if len(columns) < len(pairs) or not all(columns.values()):
        raise InputError(f"columns names each role once, as in time=X,atoms=1, not {value!r:.60}")
    return columns


def calibrate(path: str, column: Any, peaks: int | None = None) -> tuple[PhotonCalibration, Any]:
    """Return the calibration from a file, and the counts in it."""
    counts = read_safely(functools.partial(read_photons, column=column), path)
    try:
        return PhotonCalibration.fit(counts, peaks=peaks), counts
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
