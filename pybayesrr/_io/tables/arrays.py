"""A table made of arrays, whichever format held them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask
from ..._base.errors import InputError, reading
from ..._base.quantities import COUNTS, split_unit
from ..._base.written import UNITS
from .cells import as_text, explain, parse_columns
from .lazy import Deferred, LazyArray, as_lazy, joined
from .table import MAX_ROWS, Table

_NUMBERS = (int, float, np.number, np.bool_, type(None))
_MOST_AXES = 16
_MOST_KEPT = 4096  # values of a column, which stay in memory when its file is closed
_MOST_PADDING = 100  # times the values, so that memory stays linear in the size of the source


class ArrayTable(Table):
    """Named arrays, nested lists, or anything with a `shape` that NumPy can load when asked."""

    def __init__(self, source: str, items: Iterable[tuple[str, Any]], nested: bool = False) -> None:
        pairs = list(items)
        if not pairs:
            raise InputError(f"{source}: no arrays were found in it")
        paths = [path for path, _ in pairs]
        names = [re.split("[./]", path)[-1] for path in paths] if nested else paths
        super().__init__(source, names, paths)
        self._values = [values for _, values in pairs]
        self._loaded: dict[int, NDArray[Any]] = {}
        self._gaps: dict[int, Mask] = {}

    def shape(self, column: int) -> tuple[int, ...]:
        values = self._values[column]
        if column not in self._loaded and (shape := _known_shape(values)) is not None:
            return shape
        try:
            return self._load(column).shape
        except InputError:  # it matters only if the column is read
            return ()

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        return [self._numbers(column) for column in columns]

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        array = self._load(column)
        return array if elements is None else array.flat[elements]

    def place(self, column: int, element: int) -> str:
        shape = [n for n in self.shape(column) if n != 1]
        if len(shape) < 2:
            return f"row {element}"
        return f"element [{', '.join(map(str, np.unravel_index(element, self.shape(column))))}]"

    def fault(self, column: int, element: int) -> str:
        return explain(as_text(self._load(column).flat[element]), ".")

    def gaps(self, column: int) -> Mask | None:
        return self._gaps.get(column)

    def held(self, column: int) -> Any:
        """Return a column as it was given, and so without loading it."""
        return self._values[column]

    def sliceable(self, column: int) -> LazyArray:
        values, source = self._values[column], f"{self.source}, column {self.title(column)}"
        shape = _known_shape(values)
        if shape is None or (len(shape) < 2 and not isinstance(values, LazyArray)):
            return as_lazy(self._load(column))
        with reading(source):
            return _lazy(values, shape, source).named(source)

    def detach(self, reopen: Callable[[], Table]) -> None:
        for column, values in enumerate(self._values):
            if math.prod(shape := self.shape(column)) <= _MOST_KEPT or column in self._loaded:
                try:
                    self._values[column] = self._load(column)
                    continue
                except InputError:  # which is raised again if the column is read
                    pass
            self._values[column] = _reopened(reopen, column, shape, getattr(values, "dtype", None))

    def _load(self, column: int) -> NDArray[Any]:
        if column in self._loaded:
            return self._loaded[column]
        values, source = self._values[column], f"{self.source}, column {self.title(column)}"
        if math.prod(_known_shape(values) or ()) > MAX_ROWS:
            raise self.error(f"it has more than the limit of {MAX_ROWS:,} values", column)
        with reading(source):
            values = self._bare(column, values.load() if isinstance(values, Deferred) else values)
            if isinstance(values, list | tuple):
                array, gaps = stack(values)
                if gaps is not None:
                    self._gaps[column] = gaps
            elif (array := np.asarray(values)).dtype.kind == "m":  # from pyarrow or polars
                array = self._bare(column, array)
            elif array.dtype.kind == "O":  # each cell may bring a unit
                cells = self._bare(column, array.ravel().tolist())
                array = np.fromiter(cells, object, len(cells)).reshape(array.shape)
        return self._loaded.setdefault(column, array)

    def _bare(self, column: int, values: Any) -> Any:
        """Return values without their unit, which is kept in `units` or in `notes`."""
        values, unit, convert = split_unit(values, f"{self.source}, column {self.title(column)}")
        if unit:
            is_stated = unit in UNITS or (convert and unit not in COUNTS)
            (self.units if is_stated else self.notes)[column] = unit
        return values

    def _numbers(self, column: int) -> Floats:
        array = self._load(column)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, copy=False)
        (values,), units = parse_columns(([as_text(value)] for value in array.flat), [0], ".")
        if units:
            self.units[column] = units[0]
        return values.reshape(array.shape)


def _known_shape(values: Any) -> tuple[int, ...] | None:
    """Return the shape of an array, or of lists of frames or matrices, without loading any."""
    if not isinstance(values, list | tuple):
        return tuple(values.shape) if hasattr(values, "shape") else None
    shapes = set()
    for item in values:
        if item is not None:
            shape = _known_shape(item)
            if shape is None or sum(n != 1 for n in shape) < 2:
                return None
            shapes.add(shape)
    if len(set(map(len, shapes))) != 1:
        return None
    return (len(values), *map(max, zip(*shapes, strict=True)))


def _lazy(values: Any, shape: tuple[int, ...], source: str) -> LazyArray:
    """Return an array, or lists of them, to be read in parts. One that is absent is NaN."""
    if isinstance(values, list | tuple):
        items = (_lazy(item, shape[1:], source) for item in values)
        return joined([item.reshaped((1, *item.shape)) for item in items], source)
    return as_lazy(np.broadcast_to(np.float32(math.nan), shape) if values is None else values)


def _reopened(reopen: Callable[[], Table], column: int, shape: tuple[int, ...], dtype: Any) -> Any:
    """Return a column that opens its file again when it is read."""
    if dtype is None:
        return Deferred(shape, lambda: reopen().cells(column))
    return LazyArray(shape, dtype, lambda index: reopen().sliceable(column)[index])


def stack(items: Sequence[Any], depth: int = 1) -> tuple[NDArray[Any], Mask | None]:
    """Return nested lists as one array, and where it had to be filled out with NaN."""
    if depth > _MOST_AXES:
        raise ValueError(f"its lists are nested more than {_MOST_AXES} deep")
    kinds: set[type] = set(map(type, items))
    if all(issubclass(kind, _NUMBERS) for kind in kinds):
        if (array := np.array(items)).dtype.kind != "O":
            return array, None
        if all(item is None or abs(item) < 2**53 for item in items):
            return array.astype(np.float64), None
    if not any(isinstance(item, list | tuple) or getattr(item, "shape", ()) for item in items):
        return np.fromiter(items, object, len(items)), None

    parts = [_part(item, depth) for item in items]
    axes = max(part.ndim for part, _ in parts)
    shapes = [part.shape + (1,) * (axes - part.ndim) for part, _ in parts]
    shape = (len(parts), *map(max, zip(*shapes, strict=True)))
    held = sum(part.size + 1 if gap is None else int((~gap).sum()) for part, gap in parts)
    if math.prod(shape) > min(_MOST_PADDING * held, MAX_ROWS):
        raise ValueError("its lists are too unequal in length, or too long")
    is_numeric = all(part.dtype.kind in "biuf" for part, _ in parts)
    array, gaps = np.full(shape, math.nan, float if is_numeric else object), np.ones(shape, bool)
    for row, ((part, gap), size) in enumerate(zip(parts, shapes, strict=True)):
        corner: tuple[Any, ...] = (row, *map(slice, size))
        array[corner] = part.reshape(size)
        gaps[corner] = False if gap is None else gap.reshape(size)
    return array, gaps if gaps.any() else None


def _part(item: Any, depth: int) -> tuple[NDArray[Any], Mask | None]:
    if isinstance(item, list | tuple):
        return stack(item or [None], depth + 1)
    array = np.asarray(math.nan if item is None else item)
    if sum(n != 1 for n in array.shape) < 2:  # MATLAB's vectors have two axes
        array = array.reshape(-1)
    return array if array.size else np.array([math.nan]), None
