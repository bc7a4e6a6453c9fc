"""Where a result came from: the version, the inputs with their digests, and the settings."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import __version__
from .._data.record import Record, shots_of
from .account import Account

_PIECE = 2**20  # bytes, digested at a time


class Inputs:
    """The files behind some sources, by their roles. Make it before they are read."""

    def __init__(self, sources: Mapping[str, Any]) -> None:
        self._files = [
            (role, file, _stamp(file))
            for role, source in sources.items()
            for path in paths_in(source)
            for file in (_files_in(path) if os.path.isdir(path) else [path])
        ]

    def provenance(self, account: Account, settings: Any, recipe: str) -> dict[str, Any]:
        """Return it ready for JSON. The `recipe` is a command or a script that repeats the fit."""
        inputs: list[dict[str, Any]] = [
            {"role": role, "path": file, "sha256": _file_digest(file, stamp)}
            for role, file, stamp in self._files
        ]
        if not any(each["role"] == "data" and each["sha256"] for each in inputs):
            inputs.append({"role": "shots", "path": None, "sha256": _shots_digest(account.records)})
        settings = {key: described(value) for key, value in settings.items()}
        return {"version": __version__, "inputs": inputs, "settings": settings, "recipe": recipe}


def paths_in(source: Any) -> list[str]:
    """Return the files and folders that a source names, which for data in memory is none."""
    each = source if isinstance(source, list | tuple) else [source]
    are_paths = all(isinstance(path, str | os.PathLike) and os.path.exists(path) for path in each)
    return [os.fsdecode(path) for path in each] if are_paths else []


def _files_in(folder: str) -> list[str]:
    """Return the files that the readers of a folder look at."""
    from .._io.formats.column_files import data_files
    from .._io.formats.labscript import shot_files

    names = shot_files(folder) or [name for kind in data_files(folder) for name in kind]
    return [os.path.join(folder, name) for name in names]


def _stamp(path: str) -> tuple[int, int] | None:
    """Return what changes as a file is written, or None for a pipe, which is read only once."""
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def _file_digest(path: str, stamp: tuple[int, int] | None) -> str | None:
    """Return a file's SHA-256, or None if it may not be as it was read, like a running journal."""
    import hashlib

    if stamp is None or _stamp(path) != stamp or not os.access(path, os.R_OK):
        return None
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while piece := file.read(_PIECE):
            digest.update(piece)
    return digest.hexdigest() if _stamp(path) == stamp else None


def _shots_digest(records: Mapping[Any, Record]) -> str:
    """Return the SHA-256 of the numbers that were read, whatever held them."""
    import hashlib

    digest = hashlib.sha256()
    for label, record in records.items():
        shots = shots_of(record)
        digest.update(f"{label} {shots.shape} {record.sites} {shots.depths_in_kelvin}".encode())
        counts = shots.atoms, shots.trials, shots.photons, shots.before
        for column in (shots.times, *counts, shots.depths):
            digest.update(b"-" if column is None else np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()


def literal(value: Any) -> Any:
    """Return a setting as numbers, text, lists and dicts. Raise TypeError if it is more."""
    return _walk(value, None)


def described(value: Any) -> Any:
    """Return any setting ready for JSON: a calibration by its peaks, a map by its positions."""
    return _walk(value, _describe)


def _walk(value: Any, other: Any) -> Any:
    if type(value) is np.ndarray or isinstance(value, np.generic):  # and no quantity with a unit
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_walk(key, other): _walk(each, other) for key, each in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [_walk(each, other) for each in value]
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, str | int | None) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if other is None:
        raise TypeError(type(value).__name__)
    return other(value)


def _describe(value: Any) -> Any:
    from .._imaging.calibration import PhotonCalibration
    from .._imaging.calibration_json import calibration_to_json
    from .._imaging.site_map import SiteMap

    if isinstance(value, PhotonCalibration):
        return calibration_to_json(value)
    return {"positions": value.positions.tolist()} if isinstance(value, SiteMap) else str(value)
