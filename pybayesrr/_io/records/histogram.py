"""Photon counts that were saved as a histogram."""

import re

import numpy as np

from ..._base.checks import Floats
from ..tables.cells import fold
from ..tables.table import MAX_ROWS, Table


def from_histogram(table: Table) -> Floats | None:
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
