"""What Python holds in memory: arrays, mappings, data frames and xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import reading
from ..._base.quantities import unit_attribute
from ..._base.written import UNITS, symbol
from ..._data.record import Record, shots_of
from ..tables.arrays import ArrayTable
from ..tables.table import Table
from ..tables.trees import Leaf, from_leaves, from_tree, leaves
from .cf import decoded, left_by_xarray
from .own import table_of


def from_object(source: Any) -> Table | None:
    """Return the table in an object, or None if it is of no kind that holds one."""
    if isinstance(source, Record):
        return table_of(shots_of(source), "the record")
    if isinstance(source, np.ndarray):
        return from_tree(source, "the array")
    if isinstance(source, list):
        return from_tree(source, "the list")
    if hasattr(source, "coords") and hasattr(source, "dims"):
        return _from_xarray(source)
    if isinstance(source, Mapping):
        is_nested = any(isinstance(source[key], Mapping) for key in source)
        found = list(leaves({key: source[key] for key in source}, "the mapping"))
        return from_leaves(found, "the mapping", is_nested or len(found) != len(source))
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame()
    return _from_frame(source) if hasattr(source, "columns") else None


def _from_xarray(source: Any) -> Table:
    name = f"the {type(source).__name__}"
    with reading(name):
        data = getattr(source, "data_vars", None)
        variables = {
            **source.coords,
            **({source.name or "values": source} if data is None else data),
        }
        found: list[Leaf] = [
            (str(key), decoded(v.variable, left_by_xarray(v)), tuple(map(str, v.dims)))
            for key, v in variables.items()
        ]
        table = from_leaves(found, name, nested=False)
        for column, variable in enumerate(variables.values()):
            if unit := symbol(unit_attribute(variable.attrs)):
                (table.units if unit in UNITS else table.notes)[column] = unit
    return table


def _from_frame(frame: Any) -> Table:
    with reading("the DataFrame"):
        # pandas may repeat a name, and moves the column that was grouped by into its index.
        if hasattr(frame, "items"):
            pairs = list(frame.items())
        elif hasattr(frame, "column_names"):  # pyarrow, whose `columns` are the values
            pairs = list(zip(frame.column_names, frame.columns, strict=True))
        else:
            pairs = [(name, frame[name]) for name in frame.columns]
        for level in getattr(getattr(frame, "index", None), "names", ()):
            if level is not None and level not in frame.columns:
                pairs.append((level, frame.index.get_level_values(level)))
    words = ((key if isinstance(key, tuple) else (key,), values) for key, values in pairs)
    table = ArrayTable("the DataFrame", ((" ".join(map(str, k)).strip(), v) for k, v in words))
    table.flat = True
    return table
