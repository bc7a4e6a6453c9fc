"""The photon counts in a table, when nothing else is read."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._base.syntax import quoted
from ..columns.guess import overview
from ..columns.picks import Pick, locate, whole
from ..tables.cells import fold
from ..tables.names import is_counts, usual_role
from ..tables.table import MAX_ROWS, Table
from .imaged import slices_differ
from .rows import Rows

_MOST_IMAGES = 8  # of one shot


class Found(NamedTuple):
    """A count for each image, and where they are."""

    table: Table
    pick: Pick | None  # unless they come from a histogram
    counts: Floats
    name: str


def counts_in(table: Table, wanted: Any, role: str) -> Found:
    """Return the counts of a column, an array, a line or a histogram."""
    if len(table.sheets) < 2:
        return _counts(table, wanted, role)
    found, errors = {}, []
    for name, sheet in table.sheets.items():
        try:
            own = str(wanted).removeprefix(f"{name}!") if wanted else wanted
            found[name] = _counts(sheet, own, role)
        except InputError as error:
            errors.append(error)
    found = {name: read for name, read in found.items() if len(read.counts) >= 20} or found
    if len(found) > 1:
        example = quoted(f"{next(iter(found))}!{wanted or 'COLUMN'}")
        raise table.error(f"several sheets hold counts: choose one, as in --column {example}")
    if not found:
        raise errors[-1]
    ((name, read),) = found.items()
    return read._replace(name=f"{name}!{read.name}")


def _counts(table: Table, wanted: Any, role: str) -> Found:
    pick = None if wanted is None else locate(table, wanted)
    is_plain = pick is None or (pick.part is None and not pick.sites)
    if is_plain and not table.spent and (binned := _from_histogram(table)) is not None:
        return Found(table, None, binned, "(a histogram)")
    pick = pick or _usual_pick(table, role)
    arrays = table.numbers(pick.columns)
    counts = pick.take(table, arrays)[0]
    if not np.isfinite(counts).all():
        counts = _without_gaps(table, pick, arrays)
    return Found(table, pick, counts.reshape(-1), pick.spelling)


def _usual_pick(table: Table, role: str) -> Pick:
    names = table.names
    if table.flat and len(names) > 8 and not any(names) and table.shape(0) == (1,):
        return Pick(tuple(range(len(names))), "[0, :]")
    arrays = [column for column in range(len(names)) if table.size(column) != 1]
    found = [c for c in arrays if is_counts(names[c]) or usual_role(names[c]) == "photons"]
    if role != "photons":
        found = [c for c in arrays if usual_role(names[c]) == role] or found
    if len(arrays) == 1 or len(found) == 1:
        return whole(table, (found or arrays)[0])
    raise table.error(
        f"cannot tell which column holds the photon counts.{overview(table, found)}\n"
        "Name it with --column, or with --frames if it holds frames."
    )


def _without_gaps(table: Table, pick: Pick, arrays: list[Floats]) -> Floats:
    """Return the counts of lists of unequal length, or name the first count that is missing."""
    counts = pick.take(table, arrays)[0]
    size, many = arrays[0].size, len(arrays)
    elements = many * np.arange(size).reshape(arrays[0].shape)
    origins = pick.take(table, [elements + k for k in range(many)])[0]
    bad = ~np.isfinite(counts)
    if many == 1 and (gaps := table.gaps(pick.column)) is not None:
        bad &= ~pick.take(table, [gaps])[0]
    if not bad.any():
        return np.asarray(counts[np.isfinite(counts)])
    element, which = divmod(int(origins[bad][0]), many)
    column = pick.columns[which]
    why = "the count is missing" if np.isnan(counts[bad][0]) else table.fault(column, element)
    raise InputError(
        f"{table.source}, {table.place(column, element)}, column {table.title(column)}: {why}"
    )


def check_axes(rows: Rows, allowed: Collection[int]) -> None:
    """Refuse an axis that holds the images or the species of a shot."""
    table, column = rows.table, rows.roles["photons"].column
    times = {table.size(c) for c, name in enumerate(table.names) if usual_role(name) == "time"}
    for axis, length in enumerate(rows.shape):
        if not 1 < length <= _MOST_IMAGES or length in times or axis in allowed:
            continue
        along = rows.along(axis)
        if slices_differ([rows.values["photons"][along == k] for k in range(length)]):
            name, number = table.paths[column], rows.axis_name(axis).removeprefix("axis_")
            raise table.error(
                f"its shape is {table.shape(column)}, and the {length} slices along axis {number} "
                f"differ, as images or species do. Give {name}[...] to pool them all the same, or "
                f"choose one, as in --column {quoted(next(rows.slices(axis)))}",
                column,
            )


def _from_histogram(table: Table) -> Floats | None:
    """Return counts that fill the bins of a histogram evenly, if the table is one."""
    columns = [column for column in range(len(table.names)) if table.size(column) != 1]
    if not 2 <= len(columns) <= 3 or any(table.size(column) > 10**6 for column in columns):
        return None
    serial = r"shot|index|idx|image|frame|file|run|time|^(i|n|t|no|id|#)$"
    arrays = [values.ravel() for values in table.numbers(columns)]
    ladders = [k for k, values in enumerate(arrays) if _is_ladder(values)]
    rest = [k for k in range(len(arrays)) if k not in ladders]
    named = [k for k in ladders if not re.search(serial, fold(table.names[columns[k]]))]
    if len(rest) != 1 or not named:
        return None
    bins, heights = arrays[named[-1]], arrays[rest[0]]
    step = float(np.diff(bins).min())
    if len(bins) == len(heights) + 1:  # edges
        bins = (bins[1:] + bins[:-1]) / 2
    elif len(named) == 2 and np.allclose(arrays[named[0]] + step, bins):  # left and right edges
        bins = bins - step / 2
    if len(bins) != len(heights) or not 0 <= heights.min() < heights.max() < MAX_ROWS:
        return None
    # Neighbouring bins are alike and the last ones thin, which is not so of numbered shots.
    is_smooth = np.mean(np.diff(heights) ** 2) < np.var(heights)
    is_told = re.search("freq|occur|bin|hist|events", " ".join(map(fold, table.names)))
    if not is_told and not (is_smooth and heights[-1] <= 0.1 * heights.max()):
        return None
    if (heights != np.rint(heights)).any() or heights.sum() > MAX_ROWS:
        why = "a histogram must hold whole numbers of images, and not be normalised"
        raise table.error(why, columns[rest[0]])
    images = heights.astype(np.int64)
    counts = np.repeat(bins, images)
    if step == 1 and (bins == np.rint(bins)).all():
        return counts
    rank = np.arange(len(counts)) - np.repeat(np.cumsum(images) - images, images)
    return np.asarray(counts + step * ((rank + 0.5) / np.repeat(images, images) - 0.5))


def _is_ladder(values: Floats) -> bool:
    """Tell whether values climb by equal steps, though some may be left out."""
    if len(values) < 8 or not np.isfinite(values).all() or abs(values).max() > 1e100:
        return False
    steps = np.diff(values)
    return bool(steps.min() > 0 and np.mean(steps < 1.2 * steps.min()) > 0.5)
