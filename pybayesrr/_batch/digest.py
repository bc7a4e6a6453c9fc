"""Telling whether a source has changed since its row was made."""

import contextlib
import hashlib
import os
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._data.record import Record, shots_of
from .._io.formats.column_files import column_files

# Bytes. A larger source is known by its sizes and dates, so that resuming does not read an archive.
_MOST_READ = 2**24
_TICK = 2.0  # seconds, to which some file systems round a date


def text_digest(text: bytes) -> str:
    """Return the `source_digest` of a small file with this content."""
    return _short(hashlib.sha256(b" %d %b" % (len(text), text)))


def has_changed(data: str | Record | InputError, digest: str) -> bool:
    """Whether a source no longer has a digest, which may be one that left out a group's depths."""
    if digest == source_digest(data):
        return False
    return not isinstance(data, Record) or digest != _short(_of_counts(data))


def source_digest(data: str | Record | InputError) -> str:
    """Return a short name for what a path holds, or for one group of a table."""
    digest = hashlib.sha256()
    if isinstance(data, Record):
        digest, shots = _of_counts(data), shots_of(data)
        if shots.depths is not None:
            digest.update(repr((shots.depths_in_kelvin, shots.depths.shape)).encode())
            digest.update(shots.depths.tobytes())
        if shots.sites is not None:
            digest.update(repr(shots.sites.labels).encode())
            digest.update(b"" if shots.cells is None else shots.cells.tobytes())
            digest.update(shots.atoms.astype(np.int64).tobytes() if shots.summed else b"")
    elif isinstance(data, str):
        with contextlib.suppress(OSError):  # its row will say why
            files = {path: os.stat(path) for path in _files(data)}
            is_small = sum(status.st_size for status in files.values()) <= _MOST_READ
            for path, status in files.items():
                digest.update(os.fsencode(f"{path[len(data) + 1 :]} {status.st_size} "))
                if is_small:
                    with open(path, "rb") as file:
                        digest.update(file.read())
                else:
                    digest.update(b"%d" % status.st_mtime)
    return _short(digest)


def _of_counts(record: Record) -> Any:
    digest = hashlib.sha256()
    for column in (
        record.times,
        record.atoms,
        record.trials,
        record.photons,
        record.photons_before,
    ):
        digest.update(b"" if column is None else column.tobytes())
    return digest


def _short(digest: Any) -> str:
    return "sha-" + str(digest.hexdigest())[:12]  # letters, so that no spreadsheet sees a number


def is_newer(data: str | Record | InputError, than: float) -> bool:
    """Whether a path was written after a time, which is all there is to go by without a digest."""
    try:
        return isinstance(data, str) and any(
            os.path.getmtime(path) > than + _TICK for path in _files(data)
        )
    except OSError:
        return False


def _files(path: str) -> list[str]:
    """Return the files that a run is read from."""
    if not os.path.isdir(path):
        return [path] if os.path.isfile(path) else []
    shots = [name for name in sorted(os.listdir(path)) if name.endswith(".h5") and name[0] != "."]
    return [os.path.join(path, name) for name in shots or column_files(path)]
