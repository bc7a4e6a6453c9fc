"""MATLAB's files before version 7.3, which Octave writes with -v7."""

import functools
import inspect
import io
import math
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ..._base.errors import InputError
from ..tables.lazy import Deferred, unreadable
from ..tables.names import usual_role
from ..tables.table import Table
from ..tables.trees import MAX_DEPTH, MatrixTable, from_tree, nest
from .file import File

OBJECT = "a MATLAB table, string or other object, which can be read only if saved as plain arrays"
_HEADER = 128  # bytes before the first variable
_OPENING = 2**10  # bytes of a variable, which hold its name and its shape
_NUMERIC = r"double|single|logical|u?int\d+"
# Either kind of sparse array will do, but SciPy 1.18 warns unless it is told which.
_SPARSE: dict[str, Any] = dict.fromkeys(
    {"spmatrix"} & {*inspect.signature(loadmat).parameters}, False
)


def table(file: File) -> Table:
    """Return the table in the variables, with their axes as MATLAB shows them."""
    variables: dict[str, Any] = {}
    unread: list[str] = []
    # SciPy is shown one at a time. It gives all objects one name, and stops at what it cannot read.
    for offset, size in _extents(file):
        try:
            ((name, shape, kind),) = whosmat(_alone(file, offset, min(size, _OPENING)))
        except TypeError:  # an object has no shape
            unread.append(OBJECT)
            continue
        if name.startswith("__"):
            continue
        load = functools.partial(_load, file, offset, size)
        if re.fullmatch(_NUMERIC, kind) and math.prod(shape) > 1:
            variables[name] = Deferred(shape, load)
            continue
        try:
            variables[name] = _plain(load(), unread, 0)
        except (TypeError, UnicodeError, MemoryError) as error:
            why = (
                "too large for the memory"
                if isinstance(error, MemoryError)
                else "text that SciPy cannot read"
            )
            unread.append(f"{name!r} ({why})")
            variables[name] = unreadable(f"it holds {why}") if usual_role(name) else None
    return variables_table(variables, unread, file.name)


def _extents(file: File) -> Iterator[tuple[int, int]]:
    """Yield the offset and the size of each variable."""
    tag = "<II" if file.opening[_HEADER - 2 : _HEADER] == b"IM" else ">II"
    offset = _HEADER
    while offset < file.size:
        size = 8 + struct.unpack(tag, file.read_at(offset, 8))[1]
        if offset + size > file.size:
            raise ValueError("it is cut short")
        yield offset, size
        offset += size


def _alone(file: File, offset: int, size: int) -> Any:
    """Return a file with only one variable."""
    return io.BytesIO(file.opening[:_HEADER] + file.read_at(offset, size))


def _load(file: File, offset: int, size: int) -> Any:
    variables = loadmat(_alone(file, offset, size), **_SPARSE)
    return next((value for name, value in variables.items() if not name.startswith("__")), None)


def variables_table(variables: dict[str, Any], unread: list[str], source: str) -> Table:
    """Return the table in a workspace. What could not be read is None, and listed in `unread`."""
    variables = {name: value for name, value in variables.items() if value is not None}
    if not variables and unread:
        raise InputError(f"{source}: it holds only {unread[0]}")
    found = from_tree(variables, source)
    found.unread = list(dict.fromkeys(unread))
    whole = found.whole if isinstance(found, MatrixTable) else found
    whole.axis_order = dict.fromkeys(range(len(whole.names)), "matlab")
    return found


def _plain(value: Any, unread: list[str], depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        unread.append(OBJECT)
        return None
    if not isinstance(value, np.ndarray):  # a sparse matrix, or a variable that could not be read
        return value.toarray() if hasattr(value, "toarray") and np.prod(value.shape) < 1e7 else None
    if not value.size:
        return None
    if value.dtype.names:
        names = value.dtype.names
        rows = [{n: _plain(row[n], unread, depth + 1) for n in names} for row in value.ravel("F")]
        return nest(rows, value.shape)
    if value.dtype.kind == "O":
        return nest([_plain(cell, unread, depth + 1) for cell in value.ravel("F")], value.shape)
    return value.item() if value.size == 1 else value
