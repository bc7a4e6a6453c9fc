"""A column that a run adds to, shot by shot."""

from typing import Any

import numpy as np

from .._base.checks import Floats


class Growing:
    """Numbers of one shape for each shot, and NaN for a shot that has none.

    A full buffer is replaced, and not resized, since a record may be a view of it.
    """

    def __init__(self, *shape: int) -> None:
        self._buffer = np.empty((0, *shape))

    def put(self, first: int, values: Any, count: int = 1) -> None:
        """Set the values of `count` shots, from the `first` on."""
        if first + count > len(self._buffer):
            self._buffer = self.first(2 * first + count)
        self._buffer[first : first + count] = values

    def forget(self, first: int) -> None:
        """Take back the values of a shot that was refused."""
        self._buffer[first : first + 1] = np.nan

    def first(self, count: int) -> Floats:
        """Return the values of so many shots."""
        if count <= len(held := self._buffer):
            return held[:count]
        longer = np.full((count, *held.shape[1:]), np.nan)
        longer[: len(held)] = held
        return longer
