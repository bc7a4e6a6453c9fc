"""Lining up the sites of several files by their labels, whatever order each file has them in."""

import functools
import math
from typing import Any

import numpy as np

from ..._base.checks import Ints
from ..._base.labels import as_text
from ..tables.arrays import ArrayTable
from ..tables.joined import site_coordinate
from ..tables.lazy import Deferred
from ..tables.table import Table


def with_same_sites(parts: list[Table]) -> list[Table]:
    """Return tables whose axis of sites has the same labels. A site that one lacks is NaN there."""
    columns = [site_coordinate(part) for part in parts]
    if None in columns:  # if only some have labels, their columns differ, which is refused
        return parts
    cells = [part.cells(column or 0) for part, column in zip(parts, columns, strict=True)]
    labels = [list(map(as_text, own.tolist())) for own in cells]
    if all(own == labels[0] for own in labels):
        return parts
    sites = {
        label: cell
        for own, values in zip(labels, cells, strict=True)
        for label, cell in zip(own, values.tolist(), strict=True)
    }
    lined_up: list[Table] = []
    for part, column, own in zip(parts, columns, labels, strict=True):
        places = {label: place for place, label in enumerate(own)}
        if len(places) < len(own):
            raise part.error("two of its sites have one label, so they cannot be matched", column)
        order = np.array([places.get(label, -1) for label in sites])
        lined_up.append(_reordered(part, column or 0, list(sites.values()), order))
    return lined_up


def _reordered(part: Table, coordinate: int, labels: list[Any], order: Ints) -> Table:
    assert isinstance(part, ArrayTable)  # no other has named axes
    values = [part.held(column) for column in range(len(part.names))]
    for column, dims in part.dims.items():
        if part.names[coordinate] in dims:
            axis, shape = dims.index(part.names[coordinate]), list(part.shape(column))
            shape[axis] = len(order)
            take = functools.partial(_taken, part, column, axis, order)
            values[column] = Deferred(tuple(shape), take)
    values[coordinate] = labels
    table = ArrayTable(part.source, zip(part.paths, values, strict=True))
    table.names, table.dims, table.axis_order = part.names, part.dims, part.axis_order
    table.units, table.notes, table.advice = part.units, part.notes, part.advice
    return table


def _taken(part: Table, column: int, axis: int, order: Ints) -> Any:
    cells = part.cells(column).take(order, axis)
    if order.min() < 0:
        cells = cells.astype(float if cells.dtype.kind in "biuf" else object)
        np.moveaxis(cells, axis, 0)[order < 0] = math.nan
    return cells
