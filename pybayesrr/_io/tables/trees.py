"""From nested mappings, lists of rows and lone matrices to a table."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError
from .arrays import ArrayTable
from .lazy import Deferred as Deferred
from .lazy import LazyArray
from .table import MAX_ROWS

MAX_DEPTH = 32
_MOST_COLUMNS = 1000  # a wider matrix stays one array
_MOST_LABELS = 3  # beside the mapping of a row
_SPARSEST = 100  # rows times fields, over the values, so that time stays linear

Leaf = tuple[str, Any, tuple[str, ...]]  # a path, its values, and the names of their first axes


def from_tree(tree: Any, source: str) -> ArrayTable:
    """Return the table in nested values. One matrix on its own is the whole table."""
    found = list(leaves(tree, source))
    table = from_leaves(found, source)
    if len(found) > 1 or table.dims or len(shape := table.shape(0)) != 2:
        return table
    is_vector = shape[1] == 1 or (shape[0] == 1 and shape[1] > 8)
    is_large = shape[1] > _MOST_COLUMNS or math.prod(shape) > MAX_ROWS
    return MatrixTable(table) if table.gaps(0) is None and not is_vector and not is_large else table


class MatrixTable(ArrayTable):
    """The columns of a matrix, which is the only column of `whole`."""

    flat = True

    def __init__(self, whole: ArrayTable) -> None:
        rows, width = whole.shape(0)
        columns = (Deferred((rows,), functools.partial(self._column, k)) for k in range(width))
        super().__init__(whole.source, (("", column) for column in columns))
        self.whole, self.matrix = whole, whole.paths[0]

    def detach(self, reopen: Callable[[], Any]) -> None:
        self.whole.detach(lambda: reopen().whole)

    def _column(self, column: int) -> Any:
        values = self.whole.cells(0)[:, column]
        if self.whole.units:
            self.units[column] = self.whole.units[0]
        return values


def from_leaves(found: list[Leaf], source: str, nested: bool = True) -> ArrayTable:
    """Return a table with a column for each leaf."""
    table = ArrayTable(source, (leaf[:2] for leaf in found), nested)
    table.dims = {column: dims for column, (_, _, dims) in enumerate(found) if dims}
    return table


def leaves(
    node: Any, source: str, path: str = "", dims: tuple[str, ...] = (), depth: int = 0
) -> Iterator[Leaf]:
    """Yield the arrays in nested values. A list of mappings gives an array for each key."""
    if depth > MAX_DEPTH:
        raise InputError(f"{source}: it is nested more than {MAX_DEPTH} deep")
    if isinstance(node, dict) and _is_numbered(node):
        node = list(node.values())
    if isinstance(node, list) and _has_heading(node):
        node = [dict(zip(node[0], row, strict=True)) for row in node[1:]]
    if isinstance(node, list) and node and all(map(_is_labelled_row, node)):
        node = [_with_labels(row) for row in node]
    if fields := getattr(getattr(node, "dtype", None), "names", None):
        dims = tuple(f"{path}#{axis}" for axis in range(len(node.shape)))
        node = node.fields if isinstance(node, LazyArray) else {f: node[f] for f in fields}
    elif isinstance(node, list) and (rows := list(_mappings(node, source))):
        keys = dict.fromkeys(key for row, _ in rows for key in row)
        if len(keys) * _cells(node) > _SPARSEST * sum(len(row) for row, _ in rows) + 10**4:
            raise InputError(f"{source}: the rows of {path or 'it'} have too few names in common")
        dims += tuple(f"{path}#{axis}" for axis in range(len(dims), rows[0][1]))
        node = {key: _pluck(node, key) for key in keys}
    if not isinstance(node, Mapping):
        yield path, node, dims
        return
    for key, child in node.items():
        yield from leaves(child, source, f"{path}.{key}" if path else str(key), dims, depth + 1)


def _is_numbered(node: dict[Any, Any]) -> bool:
    """Tell whether a mapping holds a cell or a row under each number, as those of pandas do."""
    return bool(node) and all(
        str(key).isdecimal()
        and not isinstance(value, list | tuple)
        and not getattr(value, "shape", None)
        for key, value in node.items()
    )


def _has_heading(rows: list[Any]) -> bool:
    """Tell whether these are rows of cells, of which the first names the columns."""
    return (
        len(rows) > 1
        and all(isinstance(row, list) and len(row) == len(rows[0]) > 1 for row in rows)
        and all(isinstance(cell, str) for cell in rows[0])
        and not all(isinstance(cell, str) for cell in rows[1])
    )


def _is_labelled_row(row: Any) -> bool:
    """Tell whether this is one mapping beside single values, as in ``[7, {"atoms": 1}]``."""
    if not isinstance(row, list | tuple) or not 1 < len(row) <= _MOST_LABELS + 1:
        return False
    rest = [item for item in row if not isinstance(item, int | float | str)]
    return len(rest) == 1 and isinstance(rest[0], Mapping)


def _with_labels(row: list[Any]) -> dict[Any, Any]:
    labels = {f"item_{k}": item for k, item in enumerate(row) if not isinstance(item, Mapping)}
    return {**next(item for item in row if isinstance(item, Mapping)), **labels}


def _mappings(items: list[Any], source: str, depth: int = 1) -> Iterator[tuple[Any, int]]:
    """Yield the mappings within nested lists, each with its depth."""
    if depth > MAX_DEPTH:
        raise InputError(f"{source}: it is nested more than {MAX_DEPTH} deep")
    if any(issubclass(kind, list | Mapping) for kind in set(map(type, items))):
        for item in items:
            if isinstance(item, Mapping):
                yield item, depth
            elif isinstance(item, list):
                yield from _mappings(item, source, depth + 1)


def _cells(node: Any) -> int:
    return 1 + sum(map(_cells, node)) if isinstance(node, list) else 1


def _pluck(node: Any, key: Any) -> Any:
    if isinstance(node, list):
        return [item.get(key) if type(item) is dict else _pluck(item, key) for item in node]
    return node.get(key) if isinstance(node, Mapping) else None


def nest(items: list[Any], shape: tuple[int, ...]) -> Any:
    """Return the elements of a MATLAB array, which come columns first, as nested lists."""
    cells = np.fromiter(items, object, len(items))
    return cells.reshape(shape, order="F").squeeze().tolist()
