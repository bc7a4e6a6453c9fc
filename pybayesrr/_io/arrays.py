"""Tables made of arrays, whichever format held them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats
from .._base.errors import InputError, reading
from .cells import UNITS, explain, fold, parse_columns
from .table import MAX_ROWS, Table


class ArrayTable(Table):
    """Named arrays. Those that are read must share a shape, or run along one axis of it."""

    def __init__(self, source: str, items: Iterable[tuple[str, Any]], nested: bool = False) -> None:
        pairs = list(items)
        if not pairs:
            raise InputError(f"{source}: no arrays were found in it")
        paths = [path for path, _ in pairs]
        names = [re.split("[./]", path)[-1] for path in paths] if nested else paths
        super().__init__(source, names, paths)
        self._values = [values for _, values in pairs]
        self._loaded: dict[int, NDArray[Any]] = {}
        self._shape: tuple[int, ...] = ()

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        shapes = (self._load(column).shape for column in columns)
        self._shape = max(shapes, key=lambda shape: (len(shape), shape)) or (1,)
        return [self._numbers(column) for column in columns]

    def labels(self, column: int) -> list[str]:
        return [_text(value) for value in self._spread(column).flat]

    def place(self, row: int) -> str:
        index = ", ".join(map(str, np.unravel_index(row, self._shape)))
        return f"row {index}" if len(self._shape) == 1 else f"element [{index}]"

    def fault(self, row: int, column: int) -> str:
        return explain(_text(self._spread(column).flat[row]), ".")

    def size(self, column: int) -> int:
        return self._load(column).size

    def _load(self, column: int) -> NDArray[Any]:
        if column in self._loaded:
            return self._loaded[column]
        values = self._values[column]
        with reading(f"{self.source}, column {self.title(column)}"):
            if math.prod(getattr(values, "shape", ())) > MAX_ROWS:
                raise self.error(f"it has more than the limit of {MAX_ROWS:,} values", None, column)
            values = getattr(getattr(values, "array", None), "quantity", values)  # pint in pandas
            if hasattr(values, "magnitude"):
                if not values.unitless:
                    self.units[column] = UNITS.get(fold(str(values.units)), str(values.units))
                values = values.magnitude
            array = np.asarray(values)
            if array.dtype.kind == "m":
                array, self.units[column] = array / np.timedelta64(1, "ns"), "ns"
            if hasattr(values, "filled"):
                array = np.where(values.mask, math.nan, array.astype(object))
        return self._loaded.setdefault(column, np.squeeze(array))

    def _spread(self, column: int) -> NDArray[Any]:
        """Return a column in the shape of the table."""
        array, shape = self._load(column), self._shape
        if array.ndim == 1 and shape.count(len(array)) == 1:
            array = array.reshape([n if n == len(array) else 1 for n in shape])
        elif array.shape not in ((), shape):
            raise self.error(
                f"its shape {array.shape} is neither the shape {shape} of the other columns "
                "nor that of exactly one of their axes",
                column=column,
            )
        return np.broadcast_to(array, shape)

    def _numbers(self, column: int) -> Floats:
        array = self._spread(column).reshape(-1)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, copy=False)
        (values,), units = parse_columns(([_text(value)] for value in array), [0], ".")
        if units:
            self.units[column] = units[0]
        return values


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if whole else value).strip()


def from_arrays(arrays: Mapping[Any, Any], source: str) -> ArrayTable:
    """Return the table in a file of arrays. One matrix on its own is the whole table."""
    items = list(_flatten(arrays, ""))
    if len(items) == 1 and len(getattr(items[0][1], "shape", ())) == 2:
        return from_array(items[0][1], source)
    return ArrayTable(source, items, nested=True)


def _flatten(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        node = {key: [item.get(key) for item in node] for key in node[0]}  # a MATLAB struct array
    elif fields := getattr(getattr(node, "dtype", None), "names", None):
        node = {field: node[field] for field in fields}
    if isinstance(node, Mapping):
        for key, child in node.items():
            yield from _flatten(child, f"{path}.{key}" if path else str(key))
    else:
        yield path, node


def from_array(array: Any, source: str) -> ArrayTable:
    """Return the table in one array: its fields, its columns, or itself."""
    if array.dtype.names or array.ndim != 2 or array.size > MAX_ROWS:
        return ArrayTable(source, _flatten(array, ""))
    rows, width = array.shape
    if rows == 1 and width > 8:
        return ArrayTable(source, [("", array)])
    if width > max(rows, 8):
        raise InputError(f"{source}: it has {rows} rows and {width} columns, so transpose it")
    return ArrayTable(source, (("", column) for column in np.asanyarray(array).T))
