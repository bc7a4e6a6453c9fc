"""Classic netCDF, which xarray writes when it has only SciPy."""

import math
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ..._base.errors import InputError
from ..._base.quantities import unit_attribute
from ..._base.written import symbol
from ..tables.table import Table
from ..tables.trees import from_leaves
from .cf import decoded, with_text
from .file import File
from .raw import raw_array, strides_of

_UNWRITTEN = {"h": -32767, "i": -2147483647, "f": 9.969209968386869e36, "d": 9.969209968386869e36}


class _Header(netcdf_file):
    """SciPy's reader, stopped before the values, which it would load or map all at once."""

    def _read_var_array(self: Any) -> None:
        self.fp.read(4)
        for _ in range(self._unpack_int()):
            name, dims, shape, attributes, code, _, _, offset, _ = self._read_var()
            # An axis without a length is that of the records, which were appended.
            lengths = tuple(int(self._recs if n is None else n) for n in shape)
            self.variables[name] = dims, lengths, attributes, code, int(offset), None in shape

    def close(self) -> None:
        """Leave the file open, since it is not this reader's."""

    __del__ = close


def table(file: File) -> Table:
    """Return the variables, with their axes and units."""
    if file.opening.startswith(b"CDF\x05"):
        raise InputError(f"{file.name}: netCDF's format CDF-5 cannot be read: save it as netCDF-4")
    stream: Any = file.rewound()
    variables: dict[str, Any] = _Header(stream, mmap=False).variables
    sizes = [
        np.dtype(code).itemsize * math.prod(shape[1:])
        for _, shape, _, code, _, is_appended in variables.values()
        if is_appended
    ]
    # A record holds a slice of each such variable, padded to four bytes unless it is the only one.
    record = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
    arrays = {}
    for name, (dims, shape, attributes, code, offset, is_appended) in variables.items():
        strides = strides_of(shape, code)
        if is_appended:
            strides[0] = record
        values = raw_array(file.read_into, offset, shape, f">{code}", strides)
        arrays[name] = decoded(values, attributes, _UNWRITTEN.get(code)), dims
    found = from_leaves([(name, *pair) for name, pair in with_text(arrays).items()], file.name)
    for column, (_, _, attributes, *_) in enumerate(variables.values()):
        if unit := unit_attribute(attributes):
            found.notes[column] = symbol(unit)
    return found
