"""Which of many groups are worth a closer look, allowing for how many there are.

Each test of a single fit fires by chance on a few fits in a thousand, and so on some site of nearly
every array. Among many, a group must stand out by so much more that the whole table is flagged
about as seldom as one fit is. If more groups pass the usual limit than chance can explain, that
limit holds: they then have some fault in common.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, Mask
from . import diagnostics
from .likelihood import Likelihood
from .posterior import BASELINE, FLOOR
from .scatter import FIRST_LOOK

# bench/array_accuracy.py measures how often sound arrays pass these.
_PER_GROUP = 2.0  # added to a χ² for each e-fold of groups, which makes it as much rarer
_MISFIT, _SCATTER = 2.9, 3.0  # the usual limits, in standard deviations
_HEAVIER = 1.4  # than a normal one is the tail of Pearson's test, where few atoms are lost
_USUAL_RATE = 0.015  # the most at which sound groups pass one test's usual limit
_SURE = 7  # a log-likelihood ratio, for a count that is too high


def residuals_of(
    likelihood: Likelihood, summary: Floats, rows: Floats, starts: Ints
) -> _core.GroupResiduals:
    """Return groups' rows beside their fits. Those are times, atoms, trials, doubt and tangent."""
    low, high = likelihood.prior
    kinds = likelihood.single, likelihood.baseline is None, likelihood.unknown_floor
    return _core.GroupResiduals(
        rows, starts, summary[[BASELINE, FLOOR]], math.log(high / low), kinds
    )


def first_look(likelihood: Likelihood, summary: Floats, *columns: Any) -> Floats:
    """Return what `suspicions` takes, from columns that broadcast to (groups, rows).

    They are the flight times, the atoms, the trials, the doubt, and f at and above the estimate.
    """
    groups, count = np.shape(columns[1])
    rows = np.empty((len(columns), groups, count))
    for row, column in zip(rows, columns, strict=True):
        row[:] = column
    found = residuals_of(likelihood, summary, rows.reshape(6, -1), np.arange(groups + 1) * count)
    limit = diagnostics.outlier_limit(max(count, 1))
    looks = found.looks(diagnostics.SUSPECT * limit)
    looks[0] -= diagnostics.SUSPECT * limit
    return looks


def allowance(groups: int, related: bool) -> float:
    """Return how much is added to the limit on a χ². Groups that are not `related` get nothing."""
    return _PER_GROUP * math.log(groups) if related else 0.0


def suspicions(looks: Floats, misfits: Floats, allowance: float) -> dict[str, Mask]:
    """Return the groups that may have each flag that chance can raise.

    `looks` has each one's worst row beyond its limit, its floor, trend, bow and scatter.
    """
    outlier, floor, trend, bow, scatter = looks
    # Each is a χ², less the usual limit.
    excesses = {
        "outlier": outlier,
        "floor": floor - diagnostics.FLOOR,
        "drift": diagnostics.drift_excess(trend, bow),
        "misfit": misfits * (misfits + 2 * _MISFIT) / _HEAVIER,
        "extra-scatter": scatter * abs(scatter) - _SCATTER**2,
    }
    common = {flag for flag, excess in excesses.items() if _are_too_many(excess > 0)}
    common.discard("outlier")  # whose first look is too rough to be counted
    found = {flag: excess > allowance * (flag not in common) for flag, excess in excesses.items()}
    if "extra-scatter" in common or not allowance:  # the closer look weighs the shots otherwise
        found["extra-scatter"] = scatter > FIRST_LOOK
    return found


def _are_too_many(passed: Mask) -> bool:
    return bool(is_beyond_chance(np.count_nonzero(passed), _USUAL_RATE * len(passed), 1))


def is_beyond_chance(count: Any, expected: Any, among: int) -> Any:
    """Say whether a Poisson count is too high, for one among so many."""
    ratio = np.maximum(count / expected, 1)
    return expected * (ratio * np.log(ratio) - ratio + 1) > _SURE + math.log(among)
