"""Opening whatever the user gives as a table. Formats are told by content, not by suffix."""

import io
import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from .._base.errors import InputError, reading
from .arrays import ArrayTable, from_array, read_matlab, read_numpy
from .formats.journal import Journal, is_journal, parse_journal
from .table import Table
from .text import TextTable, to_utf8

MAX_BYTES = 4 * 10**9  # of text
_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_table(source: Any, files: ExitStack) -> Table:
    """Return the table in a source. It can be read for as long as `files` stay open."""
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        name = _printable(path)
        with reading(name):
            if os.path.isdir(path):
                from .hdf5 import ShotTable

                return ShotTable(path, name)
            file: IO[bytes] = files.enter_context(open(path, "rb"))  # noqa: SIM115
            if not file.seekable():
                file = io.BytesIO(file.read())
        return _from_file(file, name, files)
    if isinstance(source, np.ndarray):
        return from_array(source, "the array")
    if isinstance(source, Mapping):
        return ArrayTable("the mapping", ((str(key), source[key]) for key in source))
    if hasattr(source, "columns"):
        return _from_frame(source)
    if hasattr(source, "read"):
        path = getattr(source, "name", "")
        name = _printable(path) if path and isinstance(path, str) else "the file"
        with reading(name):
            data = source.read()
            file = io.BytesIO(data.encode(errors="replace") if isinstance(data, str) else data)
        return _from_file(file, name, files)
    raise InputError(
        f"cannot read a {type(source).__name__}: "
        "give a path, an open file, a DataFrame or a mapping of arrays"
    )


def _from_file(file: IO[bytes], name: str, files: ExitStack) -> Table:
    with reading(name):
        opening = file.read(520)
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if opening.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            return read_numpy(file, name)
        if _HDF5 in (opening[:8], opening[512:]):  # MATLAB puts a header before it
            from .hdf5 import open_hdf5, read_hdf5

            return read_hdf5(files.enter_context(open_hdf5(file)), name)
        if opening.startswith(b"MATLAB 5.0"):
            return read_matlab(file, name)
        if size > MAX_BYTES:
            raise InputError(f"{name}: it is larger than the limit of {MAX_BYTES / 1e9:g} GB")
        data = file.read()
    if is_journal(data):
        return _from_journal(parse_journal(data, name))
    return TextTable(to_utf8(data, name), name)


def _from_journal(journal: Journal) -> Table:
    record = journal.record
    if not len(record):
        raise InputError(f"{journal.name}: the journal is empty: it holds no shots yet")
    columns = {"time_s": record.times, "atoms": record.atoms, "trials": record.trials}
    table = ArrayTable(journal.name, columns.items())
    table.advice = record.advice
    if "depths" in journal.header:
        table.advice["depths-pooled"] = (
            "Sites of different depths were summed as if they were alike: resume or fit the "
            "journal itself, which allows for each site's depth."
        )
    return table


def _from_frame(frame: Any) -> Table:
    with reading("the DataFrame"):
        # pandas may repeat a name, and moves the column that was grouped by into its index.
        pairs = list(
            frame.items() if hasattr(frame, "items") else ((c, frame[c]) for c in frame.columns)
        )
        for level in getattr(getattr(frame, "index", None), "names", ()):
            if level is not None and level not in frame.columns:
                pairs.append((level, frame.index.get_level_values(level)))
    words = ((key if isinstance(key, tuple) else (key,), values) for key, values in pairs)
    return ArrayTable("the DataFrame", ((" ".join(map(str, k)).strip(), v) for k, v in words))


def _printable(path: str) -> str:
    return path if path.isprintable() and path else f"{path!r:.200}"
