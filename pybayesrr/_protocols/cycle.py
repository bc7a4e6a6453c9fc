"""Progress through a repeating list of release times."""

import numpy as np

from .._base.checks import Floats, Ints


class Cycle:
    """A repeating list of times, and how far a record has got through it.

    Each row ticks off the first open entry of the nearest time, so that results may come late, out
    of order, or with their times rounded by the hardware.
    """

    def __init__(self, times: Floats) -> None:
        self.times = times
        self._distinct, where, self._repeats = np.unique(
            times, return_inverse=True, return_counts=True
        )
        self._places = np.argsort(where, kind="stable")
        self._starts = np.cumsum(self._repeats) - self._repeats
        self._borders = (self._distinct[1:] + self._distinct[:-1]) / 2
        self._progress = 0, np.zeros(len(self._distinct), np.int64)

    def _ticks(self, told: Floats) -> Ints:
        if self._distinct[0] > 0:  # calibration shots on the side are not the cycle's
            told = told[told > 0]
        return np.bincount(np.searchsorted(self._borders, told), minlength=len(self._distinct))

    def upcoming(self, told: Floats, queued: Floats, count: int) -> list[float]:
        """Return the next open entries. `told` only ever grows."""
        seen, ticks = self._progress
        ticks = ticks + self._ticks(told[seen:])
        self._progress = max(seen, len(told)), ticks  # in one assignment, for other threads' sake
        ticks = ticks + self._ticks(queued)
        chosen = []
        for _ in range(count):
            laps, within = np.divmod(ticks, self._repeats)
            first = np.argmin(laps * len(self.times) + self._places[self._starts + within])
            chosen.append(float(self._distinct[first]))
            ticks[first] += 1
        return chosen
