"""The formats that `read` opens: a module for each, and a line in one of the lists below.

A module for files has ``table(file: File)``, and one for folders ``folder(path, name, stack)``.
Each returns a `Table`, or None to let the next in its list try. It is imported only when tried.
Formats are told by content, and not by suffix.
"""

import functools
import io
import os
import re
from contextlib import ExitStack
from importlib import import_module
from typing import IO, Any

from ..._base.errors import reading
from ..tables.table import Table
from .file import HDF5_SIGNATURE, File

_HDF5 = HDF5_SIGNATURE
_SPACE = rb"[\s\0\xef\xbb\xbf\xfe\xff]*"  # in any encoding

# A module, and a pattern for how its files start.
FILES = (
    ("journal", rb".*r\0*r\0* \0*j\0*o\0*u\0*r"),  # ours first, since a comment can hold anything
    ("record", rb".*r\0*r\0* \0*r\0*e\0*c\0*o"),
    ("workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    ("npy", rb"\x93NUMPY|PK\x03\x04"),
    ("labscript", _HDF5),
    ("ndscan", _HDF5),
    ("matlab73", _HDF5),
    ("datasets", _HDF5),
    ("tiff", rb"II[*+]\0|MM\0[*+]"),
    ("fits", rb"SIMPLE  = {20}T"),
    ("netcdf", rb"CDF[\x01\x02\x05]"),
    ("andor", rb"Andor Technology|Date and Time:| *[01][,;\t ]"),
    ("matlab", rb"MATLAB 5\.0"),
    ("octave", rb"Octave-1-[LB]|.*# type: "),
    ("json_text", _SPACE + rb"(#[^\n]*\n[\s\0]*)*[\[{/`]"),
    ("delimited", rb""),
)
FOLDERS = ("labscript", "column_files")


def open_path(path: str, stack: ExitStack) -> Table:
    """Return the table in a file or a folder."""
    name = _printable(path)
    with reading(name):
        if os.path.isdir(path):
            tables = (_format(module).folder(path, name, stack) for module in FOLDERS)
            return next(table for table in tables if isinstance(table, Table))
        stream: IO[bytes] = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        if not stream.seekable():
            stream = io.BytesIO(stream.read())
        return _from_file(File(stream, name, stack, path))


def open_stream(source: Any, stack: ExitStack) -> Table:
    """Return the table in what is left of a file that the user has opened."""
    path = getattr(source, "name", "")
    name = _printable(path) if path and isinstance(path, str) else "the file"
    with reading(name):
        if isinstance(source, io.BufferedReader) and source.seekable() and not source.tell():
            stack.callback(source.seek, 0, os.SEEK_END)  # as if it had been read
            return _from_file(File(source, name, stack))
        data = source.read()
        stream = io.BytesIO(data.encode(errors="replace") if isinstance(data, str) else data)
        return _from_file(File(stream, name, stack))


def _from_file(file: File) -> Table:
    likely = (module for module, starts in _starts() if starts(file.opening))
    tables = (_format(module).table(file) for module in likely)
    return next(table for table in tables if isinstance(table, Table))


@functools.cache
def _starts() -> list[tuple[str, Any]]:
    return [(module, re.compile(start, re.DOTALL).match) for module, start in FILES]


@functools.cache
def _format(module: str) -> Any:
    return import_module(f"{__name__}.{module}")


def _printable(path: str) -> str:
    return path if path.isprintable() and path else f"{path!r:.200}"
