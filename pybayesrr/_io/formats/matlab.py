"""MATLAB's files before version 7.3, which Octave writes with -v7."""

from importlib import import_module
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..tables.table import Table
from ..tables.trees import MAX_DEPTH, from_tree, nest
from .file import File

OBJECT = "a MATLAB table, string or other object, which can be read only if saved as plain arrays"


def table(file: File) -> Table:
    """Return the table in the variables, with their axes as MATLAB shows them."""
    from scipy.io import matlab

    stream: Any = file.rewound()
    variables: dict[str, Any] = {}
    unread: list[str] = []
    # One at a time, since SciPy gives all objects one name, and warns of that.
    # SciPy 1.10 has this function, but does not yet show it.
    home: Any = (
        matlab if hasattr(matlab, "varmats_from_mat") else import_module("scipy.io.matlab._mio5")
    )
    parts = home.varmats_from_mat(stream)
    for name, part in parts:
        if name and not name.startswith("__"):
            loaded = [v for k, v in matlab.loadmat(part).items() if not k.startswith("__")]
            variables[name] = _plain(loaded[0], unread, 0) if loaded else None
    return variables_table(variables, unread, file.name)


def variables_table(variables: dict[str, Any], unread: list[str], source: str) -> Table:
    """Return the table in a workspace. What could not be read is None, and listed in `unread`."""
    variables = {name: value for name, value in variables.items() if value is not None}
    if not variables and unread:
        raise InputError(f"{source}: it holds only {unread[0]}")
    found = from_tree(variables, source)
    found.unread = list(dict.fromkeys(unread))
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
