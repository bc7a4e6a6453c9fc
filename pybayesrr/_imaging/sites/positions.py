"""The places of an array's sites: their checks and their order."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from ..._base.checks import Floats, Ints, as_floats
from ..._base.errors import InputError
from .text_file import read_positions

# In units of the spacing. They are not round, so that no common lattice lies on the border.
_ROW_GAP, _ROW_HEIGHT = 0.36, 0.61
_DEAR_TILT = math.radians(20)  # a tilt of this much must halve the number of rows to be preferred


def neighbour_distances(positions: Floats) -> Floats:
    """Return each site's distance from the nearest other. That of a lone site is infinite."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(positions).query(positions, [2])[0])[:, 0]


def as_positions(values: Any, shape: tuple[int, ...]) -> Floats:
    """Return a checked copy of the positions that a user gave, as numbers or as a file."""
    is_path = isinstance(values, str | os.PathLike)
    positions = np.array(read_positions(values) if is_path else as_floats(values, "positions"))
    if positions.shape == (2,):
        positions = positions[None]
    if positions.ndim != 2 or positions.shape[1] != 2 or not positions.size:
        raise InputError(
            "positions must hold a (row, column) for each site, in the shape (sites, 2), "
            f"not {positions.shape}"
        )
    inside = ((positions >= -0.5) & (positions <= np.subtract(shape, 0.5))).all(axis=1)
    if not inside.all():
        site = int(inside.argmin())
        raise InputError(
            f"site {site} at ({positions[site, 0]:g}, {positions[site, 1]:g}) is outside the "
            f"frames of {shape[0]} × {shape[1]} pixels: positions are (row, column), from 0"
        )
    if (same := np.flatnonzero(neighbour_distances(positions) == 0)).size:
        raise InputError(f"site {same[0]} has the same position as another")
    return positions


def reading_order(positions: Floats) -> Ints:
    """Return the order of the sites: rows from the top, and each from the left.

    The rows may be tilted. A pattern that has none is cut into bands where its gaps are widest.
    """
    if len(positions) == 1:
        return np.zeros(1, np.int64)
    places = positions / np.median(neighbour_distances(positions))
    steps = min(math.ceil(5 * np.ptp(places, axis=0).max()), 1000)
    least, heights, tops = math.inf, places[:, 0], None
    for tilt in np.linspace(-math.pi / 4, math.pi / 4, 2 * steps + 1):
        tilted = places @ [math.cos(tilt), -math.sin(tilt)]
        ranked = np.sort(tilted)
        starts = np.flatnonzero(np.diff(ranked, prepend=-np.inf) > _ROW_GAP)
        tallest = (np.maximum.reduceat(ranked, starts) - ranked[starts]).max()
        cost = len(starts) * (1 + abs(tilt) / _DEAR_TILT)
        if tallest < _ROW_HEIGHT and cost < least:
            least, heights, tops = cost, tilted, ranked[starts]
    if tops is None:
        tops = _bands(np.sort(heights))
    return np.lexsort((places[:, 1], np.searchsorted(tops, heights, "right")))


def _bands(heights: Floats) -> Floats:
    """Cut ascending heights at their widest gaps, and return the top of each band."""
    tops, waiting = [], [heights]
    while waiting:
        band = waiting.pop()
        if band[-1] - band[0] < _ROW_HEIGHT:
            tops.append(band[0])
        else:
            waiting += np.split(band, [np.diff(band).argmax() + 1])
    return np.sort(tops)
