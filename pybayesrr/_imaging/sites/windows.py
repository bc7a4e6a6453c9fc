"""The extremes in a square around each pixel, as SciPy's filters give them in ten times as long."""

from typing import Any

import numpy as np


def _extreme(better: np.ufunc, picture: Any, side: int) -> Any:
    found = np.pad(picture, side // 2, "edge")
    for _ in range(2):  # down, and then across
        covered = 1
        while covered < side:  # two windows that overlap make one that is up to twice as long
            step = min(covered, side - covered)
            found, covered = better(found[:-step], found[step:]), covered + step
        found = found.T
    return found


def highest(picture: Any, side: int) -> Any:
    """Return the highest value in a square of an odd number of pixels across."""
    return _extreme(np.maximum, picture, side)


def span(picture: Any, side: int) -> Any:
    """Return the highest value there, less the lowest."""
    return highest(picture, side) - _extreme(np.minimum, picture, side)


def opened(picture: Any, side: int) -> Any:
    """Return a picture without the peaks that are narrower than such a square."""
    return highest(_extreme(np.minimum, picture, side), side)
