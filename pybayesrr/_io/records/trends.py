"""Tests on atoms and trials: whether they rise with time, and whether groups of rows disagree."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.chance import sigmas
from ..._base.checks import Counts, Floats, Ints, Mask

SIGMAS = 3.7  # a chance of 1 in 10,000
FEWEST_TO_ALTERNATE = 40  # rows, in which images that take turns would show
_SAMPLE = 4096  # rows that are judged, or a 256th of all if that is more
_MOST_TIMES = 128  # more are binned
_LEAST_EFFECT = 0.003  # a squared difference in a trial's own variance: 3 points of survival


def sample(count: int) -> Ints:
    """Return which of so many rows to judge."""
    wanted = max(_SAMPLE, count // 256)
    if count <= wanted:
        return np.arange(count)
    # Steps of the golden ratio fall in with no period of the scan.
    some = np.sort((np.arange(wanted) * 0.6180339887498949 % 1 * count).astype(np.int64))
    return some[np.diff(some, prepend=-1) > 0]


def rises(times: Floats, atoms: Counts, trials: Counts) -> bool:
    """Tell whether more atoms are seen after longer releases, beyond chance."""
    step = len(times) // 10**5 | 1  # so many rows are enough
    times, atoms, trials = times[::step], atoms[::step], trials[::step]
    total, count = trials.sum(dtype=float), atoms.sum(dtype=float)
    if not total or (atoms * times).sum() * total <= (trials * times).sum() * count:
        return False
    _, which = np.unique(times, return_inverse=True)
    weights = np.bincount(which, trials)
    rank = (np.cumsum(weights) - weights / 2 - total / 2)[which]  # its mean over the trials is 0
    mean = count / total
    variance = mean * (1 - mean) if (atoms <= trials).all() else mean
    spread = (trials * rank**2).sum()
    slope = (atoms * rank).sum() / spread if spread else 0.0
    if len(times) >= 30:  # enough rows to show a scatter wider than that of counting
        rest = atoms - trials * (mean + slope * rank)
        variance = max(variance, (rest**2).sum() / total)
    return bool(variance > 0 and slope * math.sqrt(spread / variance) > SIGMAS)


def may_rise(times: Floats, atoms: Counts, trials: Counts, starts: Ints) -> Mask:
    """Mark the tables, which start at these rows, in which atoms do not lean to short releases."""
    total, count, late_atoms, late_trials = (
        np.add.reduceat(values, starts, dtype=float)
        for values in (trials, atoms, atoms * times, trials * times)
    )
    return np.asarray(late_atoms * total > late_trials * count * (1 - 1e-9))


def falling_fit(sums: NDArray[Any], weights: NDArray[Any]) -> Ints:
    """Return the level of each point in the best fit that never rises, by pooling neighbours."""
    levels: list[tuple[float, float, int]] = []
    for total, weight in zip(sums.tolist(), weights.tolist(), strict=True):
        points = 1
        while levels and levels[-1][0] * weight <= total * levels[-1][1]:
            last = levels.pop()
            total, weight, points = total + last[0], weight + last[1], points + last[2]
        levels.append((total, weight, points))
    return np.repeat(np.arange(len(levels)), [points for _, _, points in levels])


class Strata:
    """Rows that hold trials, compared with others at their time and in their series."""

    def __init__(self, times: Floats, atoms: Ints, trials: Ints, series: Ints | None) -> None:
        self.atoms, self.trials = atoms.astype(float), trials.astype(float)
        self.is_single = bool((atoms <= trials).all())
        distinct, self.when = np.unique(times, return_inverse=True)
        if len(distinct) > _MOST_TIMES:
            self.when = self.when * _MOST_TIMES // len(distinct)
        self._series = series
        self.strata = self._within_series(self.when)

    def shares(self, strata: Ints) -> Floats:
        """Return for each row the atoms a trial of its stratum."""
        sums, weights = np.bincount(strata, self.atoms), np.bincount(strata, self.trials)
        return (sums / np.maximum(weights, 1e-300)).astype(np.float64)[strata]

    def variances(self, shares: Floats) -> Floats:
        """Return each row's variance. Near 0 and 1 it is overstated, as one atom is no evidence."""
        shares = np.maximum(shares, 0.05)
        return np.asarray(
            self.trials * (shares * np.maximum(1 - shares, 0.05) if self.is_single else shares)
        )

    def levels(self) -> Ints:
        """Return strata of neighbouring times, for rows that have few others at their own."""
        sums, weights = np.bincount(self.when, self.atoms), np.bincount(self.when, self.trials)
        return self._within_series(falling_fit(sums, weights)[self.when])

    def disagreement(self, groups: Ints) -> float:
        """Return by how many standard deviations groups differ in height and slope, or 0."""
        strata, count = self.strata, int(groups.max()) + 1
        mixed = np.bincount(strata, abs(groups - _any_of(groups, strata)))[strata] > 0
        if not mixed.any() and count > self.when.max():
            return 0.0  # the groups are the times, by another name
        if mixed.mean() < 0.5:
            strata = self.levels()
        shares = self.shares(strata)
        weights = self.variances(shares)
        rest = self.atoms - self.trials * shares
        mass = np.maximum(np.bincount(groups, weights), 1e-300)
        lever = shares - (np.bincount(groups, weights * shares) / mass)[groups]
        reach = np.bincount(groups, weights * lever**2)
        sloped = reach > 1e-9 * mass
        heights = np.sum(np.bincount(groups, rest) ** 2 / mass)
        both = heights + np.sum(np.bincount(groups, rest * lever)[sloped] ** 2 / reach[sloped])
        freedom = max(count - 1 + max(int(sloped.sum()) - 1, 0), 1)
        scatter = 1.0  # as a multiple of that of counting
        if (spare := len(rest) - int(strata.max()) - 1 - freedom) >= 4:
            scatter = max((np.sum(rest**2 / weights) - both) / spare, 1.0)
        if both / scatter - freedom < _LEAST_EFFECT * self.trials.sum():
            return 0.0
        return max(sigmas(heights / scatter, max(count - 1, 1)), sigmas(both / scatter, freedom))

    def _within_series(self, strata: Ints) -> Ints:
        if self._series is None:
            return strata
        return np.unique(self._series * _MOST_TIMES + strata, return_inverse=True)[1]


def _any_of(values: Ints, strata: Ints) -> Ints:
    """Return for each row the value of one row of its stratum."""
    chosen = np.empty(strata.max() + 1, np.int64)
    chosen[strata] = values
    return chosen[strata]
