"""What the formats that are kept in HDF5 share."""

import contextlib
import math
from typing import Any

from ..._base.errors import optional
from ..._base.written import physical, symbol
from ..tables.cells import PER_SECOND, as_text
from ..tables.table import Table


def open_hdf5(file: Any, **options: Any) -> Any:
    """Open a file object with h5py, which then takes no lock that a running lab could meet."""
    # labscript replaces h5py.File with a subclass that locks, and takes only paths.
    kinds = optional("h5py", "hdf5").File.__mro__
    return next(kind for kind in kinds if kind.__module__.startswith("h5py."))(file, "r", **options)


def note_artiq_unit(table: Table, column: int, unit: Any, scale: Any) -> None:
    """Note the unit of values that ARTIQ shows in `unit` once they are divided by `scale`."""
    unit = as_text(unit or "")
    base, size = physical(unit) or (unit, 1.0)
    stored = None
    with contextlib.suppress(TypeError, ValueError, ZeroDivisionError):
        stored = size / float(scale)
    if stored is None:  # the scale is then the unit's own, if ARTIQ knows that spelling
        is_known = unit.isascii() and len(unit) <= 3
        table.notes[column] = base if is_known else symbol(unit)
    elif math.isclose(stored, 1):
        table.notes[column] = base
    elif base != "s":
        table.notes[column] = unit if math.isclose(stored, size) else ""
    else:
        names = (name for name, count in PER_SECOND.items() if math.isclose(stored * count, 1))
        table.units[column] = next(names, f"steps of {stored:g} s")
