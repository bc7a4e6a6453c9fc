"""Opening whatever the user gives as a table. Formats are told by content, not by suffix."""

import io
import os
import re
from contextlib import ExitStack
from importlib import import_module
from typing import IO, Any

from .._base.errors import InputError, reading
from . import formats
from .file import File
from .table import Table


def open_table(source: Any, stack: ExitStack) -> Table:
    """Return the table in a source. It can be read for as long as `stack` stays open."""
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        name = _printable(path)
        with reading(name):
            if os.path.isdir(path):
                return _from_folder(path, name, stack)
            stream: IO[bytes] = stack.enter_context(open(path, "rb"))  # noqa: SIM115
            if not stream.seekable():
                stream = io.BytesIO(stream.read())
            return _from_file(File(stream, name, stack))

    from .formats.objects import from_object

    if (table := from_object(source)) is not None:
        return table
    if hasattr(source, "read"):
        path = getattr(source, "name", "")
        name = _printable(path) if path and isinstance(path, str) else "the file"
        with reading(name):
            data = source.read()
            stream = io.BytesIO(data.encode(errors="replace") if isinstance(data, str) else data)
            return _from_file(File(stream, name, stack))
    raise InputError(
        f"cannot read a {type(source).__name__}: "
        "give a path, an open file, a DataFrame or a mapping of arrays"
    )


def is_one_run(folder: str) -> bool:
    """Tell whether a folder's files are named as the columns of one scan are."""
    from .formats.column_files import column_files
    from .names import names_a_scan

    return names_a_scan(list(column_files(folder).values()))


def _from_file(file: File) -> Table:
    likely = (module for module, start in formats.FILES if re.match(start, file.opening, re.DOTALL))
    tables = (_format(module).table(file) for module in likely)
    return next(table for table in tables if isinstance(table, Table))


def _from_folder(path: str, name: str, stack: ExitStack) -> Table:
    tables = (_format(module).folder(path, name, stack) for module in formats.FOLDERS)
    return next(table for table in tables if isinstance(table, Table))


def _format(module: str) -> Any:
    return import_module(f"{formats.__name__}.{module}")


def _printable(path: str) -> str:
    return path if path.isprintable() and path else f"{path!r:.200}"
