"""MATLAB's files before version 7.3."""

from typing import Any

from ..._base.errors import InputError
from ..arrays import ArrayTable, from_arrays
from ..file import File


def table(file: File) -> ArrayTable:
    """Return the table in a MATLAB file before version 7.3."""
    from scipy.io import loadmat

    stream: Any = file.rewound()
    variables = loadmat(stream, simplify_cells=True)
    if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
        raise InputError(
            f"{file.name}: it holds a MATLAB table or object; save plain arrays instead"
        )
    return from_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, file.name)
