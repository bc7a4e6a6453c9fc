"""Classic netCDF, which xarray writes when it has only SciPy."""

import io
from typing import Any

from ..tables.cells import UNITS, as_text, fold
from ..tables.table import Table
from ..tables.trees import from_leaves
from .file import File


def table(file: File) -> Table:
    """Return the variables, with their axes and units."""
    from scipy.io import netcdf_file

    stream: Any = io.BytesIO(file.data)
    with netcdf_file(stream, maskandscale=True) as root:
        variables: dict[str, Any] = dict(root.variables)
        leaves = [(name, v[...], tuple(v.dimensions)) for name, v in variables.items()]
    found = from_leaves(leaves, file.name)
    for column, variable in enumerate(variables.values()):
        if unit := as_text(getattr(variable, "units", "")):
            found.notes[column] = UNITS.get(fold(unit), unit)
    return found
