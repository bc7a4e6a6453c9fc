"""Spending a share of the shots over the whole curve, so that the model can be tested."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.checks import Floats, Ints, as_number
from .._base.errors import InputError
from .._inference.likelihood import Likelihood
from .._inference.loading import Poisson

# Values of f on the shoulder and the tail, where a cloud that is not thermal departs most from the
# curve that fits. The mix leans to the side that the other shots pin least, and for Poisson loading
# to the shoulder, where its noise is largest.
_POISSON_LEVELS = (0.9, 0.85, 0.12, 0.92, 0.87, 0.82, 0.89)
_SINGLE_LEVELS = (0.92, 0.88, 0.2, 0.85, 0.9, 0.25)
_KNOWN_SURVIVAL_LEVELS = (0.9, 0.2, 0.25, 0.15)
_BIN = 0.1  # of log temperature
_FIXED_TIMES = 12
_FIXED_CYCLE = 2400  # shots, which sets how finely a fixed design can follow the share


def as_share(explore: Any) -> float:
    """Return the share of the shots that explore, checked."""
    if not 0 <= (share := as_number(explore, "explore")) <= 1:
        raise InputError(f"explore must be between 0 and 1, as in 0.15, not {share:g}")
    return share


class Exploration:
    """Which rows explore, and at what time. That depends on the rows told, and nothing else."""

    def __init__(
        self, share: float, likelihood: Likelihood, candidates: Floats, run: _core.Run
    ) -> None:
        self._share, self._candidates, self._run = share, candidates, run
        curve, (low, high) = likelihood.curve, likelihood.prior
        bins = math.ceil(math.log(high / low) / _BIN)
        kelvin = low * (high / low) ** ((np.arange(bins)[:, None] + 0.5) / bins)
        f = curve.bare_fraction(kelvin, curve.flight(candidates))
        single = _SINGLE_LEVELS if likelihood.baseline is None else _KNOWN_SURVIVAL_LEVELS
        levels = _POISSON_LEVELS if isinstance(likelihood.loading, Poisson) else single
        # The candidate for each level, at temperatures that divide the prior evenly.
        self.table: NDArray[np.int32] = np.array(
            [np.abs(f - level).argmin(axis=1) for level in levels], np.int32
        )

    def turns(self, first: int, count: int) -> Ints:
        """Return how many explored before each of `count` rows, or -1 if it does not itself."""
        done = (np.arange(first, first + count + 1) * self._share).astype(np.int64)
        return np.where(done[1:] > done[:-1], done[:-1], -1)

    def choices(self, turns: Any) -> Any:
        """Return the candidate for some turns, on the curve that fits the rows told."""
        self._run.ask()
        levels, bins = self.table.shape
        return self.table[turns % levels, min(int(self._run.place * bins), bins - 1)]

    def ask(self) -> float:
        """Return the time of an adaptive run's next shot."""
        row = self._run.count
        if (turn := int(row * self._share)) == int((row + 1) * self._share):
            return self._run.ask()
        return float(self._candidates[self.choices(turn)])

    def woven(self, cycle: NDArray[Any]) -> NDArray[Any]:
        """Return a cycle of candidates with others between them, for every curve of the prior."""
        spread = np.linspace(self.table.min(), self.table.max(), _FIXED_TIMES).round()
        turns = self.turns(0, _FIXED_CYCLE)
        woven = spread[turns * 5 % _FIXED_TIMES].astype(int)  # in strides, so that few span it
        woven[turns < 0] = np.resize(cycle, np.count_nonzero(turns < 0))
        return woven
