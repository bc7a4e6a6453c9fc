"""The rows and columns in which an array's sites are drawn."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.checks import Floats
from .._imaging.sites.positions import neighbour_distances


def pitch_of(places: Floats) -> float:
    """Return the usual distance between near neighbours."""
    return float(np.quantile(neighbour_distances(places), 0.1) or 1) if len(places) > 1 else 1.0


def cells(count: int, positions: Any = None) -> Floats:
    """Return each site's row and column: the array's own, or else those of a full rectangle."""
    columns = math.ceil(count**0.5)
    if positions is not None:
        places = np.asarray(positions, float)
        ordered = np.sort(places, axis=0)
        starts = np.diff(ordered, axis=0) > pitch_of(places) / 2  # a new row, or a new column
        own = np.column_stack(
            [np.searchsorted(ordered[1:, k][starts[:, k]], places[:, k], "right") for k in (0, 1)]
        )
        # A ring has no rows, and a long chain would make slivers of its panels.
        if len(np.unique(own, axis=0)) == count and own.max() < 2 * columns:
            return own.astype(float)
    columns = next((n for n in range(columns, int(1.5 * columns)) if count % n == 0), columns)
    return np.column_stack(np.divmod(np.arange(count, dtype=float), columns))
