"""Whether repeated shots scatter more than counting allows, and by how much.

Noise that all the atoms of a shot share, as when the temperature or the loading jitters, cancels in
no sum over them. It shows as a scatter of whole shots about the mean of those at the same time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.chance import sigmas
from .._base.checks import Floats, Ints

# In standard deviations. bench/false_alarms.py measures how often a sound run passes them.
FIRST_LOOK, _SURE = 2.0, 3.0
_WIDESPREAD = 1.6  # by the shots' own scatter, which one or two slips cannot reach
_FEWEST = 8  # repeats, in all
_SAME_TIME = 0.02  # in log time, so that times which jitter are repeats too
_MISFIT = 3.0


class Scatter(NamedTuple):
    """How many times the variance of counting the shots have."""

    factors: Floats  # as they bear on log temperature, the baseline and the floor
    times: Floats
    at_times: Floats
    misfit: bool  # the curve misses the data even so

    def at(self, times: Floats) -> Floats:
        """Return the factor for shots at some times."""
        return np.asarray(np.interp(times, self.times, self.at_times))


def scatter_of(times: Floats, residuals: _core.Residuals) -> Scatter | None:
    """Return the scatter of the shots, or None unless it is beyond chance."""
    residual, variance, *influence = residuals.influences()
    group = _repeats(times)
    shots, total = np.bincount(group), np.bincount(group, abs(variance)) + 1e-300
    share = abs(variance) / total[group]
    # Each shot gives up its share of its group's sum, and so of its variance.
    sums = np.bincount(group, residual)
    squares, due = (residual - share * sums[group]) ** 2, variance * (1 - share)
    if np.sum(shots[shots > 0] - 1) < _FEWEST:
        return None
    weights = np.square(influence)
    excess = weights[0] * (squares - due)
    if excess.sum() < _WIDESPREAD * math.sqrt(excess @ excess):
        return None
    if _sigmas(excess.sum(), weights[0], abs(due)) < _SURE:
        return None

    factors = np.maximum((weights @ squares) / np.maximum(weights @ due, 1e-300), 1)
    used = shots > 0
    # A group's own factor is poorly known, so it may only raise the common one.
    each = (np.bincount(group, squares) / (np.bincount(group, abs(due)) + 0.5))[used]
    each = np.maximum(each, factors[0])
    misses, freedom = np.sum(sums[used] ** 2 / (each * total[used] + 1)), max(used.sum() - 2, 1)
    misfit = sigmas(misses, freedom) > _MISFIT
    return Scatter(factors, (np.bincount(group, times)[used] / shots[used]), each, misfit)


def _repeats(times: Floats) -> Ints:
    """Return a group for each shot, which ascends with its time."""
    distinct, which = np.unique(times, return_inverse=True)
    steps = np.floor(np.log(distinct + 1e-12) / _SAME_TIME)
    return np.asarray(np.cumsum(np.diff(steps, prepend=steps[0]) > 0)[which])


def _sigmas(excess: float, weights: Floats, variance: Floats) -> float:
    """Return a weighted sum of squared residuals, less its mean, in standard deviations.

    It is taken as a χ² with the same variance and skew. Those are of Poisson counts, which are
    further from normal than binomial ones, so few atoms give no false alarm.
    """
    second = np.sum(weights**2 * variance * (2 * variance + 1))
    third = np.sum(weights**3 * variance * (8 * variance**2 + 22 * variance + 1))
    freedom, unit = 8 * second**3 / third**2, third / (4 * second)
    return sigmas(freedom + excess / unit, freedom)
