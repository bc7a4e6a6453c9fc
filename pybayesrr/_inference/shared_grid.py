"""Choosing one grid for all the runs of an archive, on which the kernels take them in blocks."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, packed
from .._physics.recapture import ballistic_options
from .loading import SingleAtom
from .model import Model, curve_of, likelihood_of
from .posterior import LOG_TEMPERATURE, SUMMARY_COLUMNS, VARIANCE

_MOST_NODES, _MOST_TIMES = 300, 512  # beyond these, a run at a time is as quick
_TRIED = 32

Runs = tuple[Floats, Ints, Ints]


class SharedGrid(NamedTuple):
    """Ascending release times, and an rr_grid."""

    times: Floats
    nodes: Floats
    weights: Floats


def summarise_runs(model: Model, runs: Runs, grid: SharedGrid | None = None) -> Floats:
    """Return the kernels' summaries, as [column, run]. The grid changes only the speed."""
    summary = np.empty((SUMMARY_COLUMNS, len(runs[1])))
    times, *rule = grid or (None,)
    _core.Posterior(likelihood_of(model).compiled, times).summarise_runs(*runs, summary, *rule)
    return summary


def shared_grid(model: Model, sample: Runs) -> SharedGrid | None:
    """Return a grid that resolves nearly all of a sample of runs, if there is a small one."""
    if callable(model.recapture) or model.loading == SingleAtom():
        return None
    times = np.unique(sample[0]) + 0.0
    times = times[(times >= 0) & (times < curve_of(model).longest)]
    if not 0 < len(times) <= min(_MOST_TIMES, 6 * sample[1].shape[1]):
        return None
    some = slice(None, None, max(1, len(sample[1]) // _TRIED))
    tried = packed(sample[0][some]), sample[1][some].copy(), sample[2][some].copy()
    summary = summarise_runs(model, tried)
    low, high = np.log(model.prior)
    mean, variance = summary[LOG_TEMPERATURE], summary[VARIANCE]
    # Gauss's nodes crowd towards the ends, and one to a standard deviation is about enough.
    needs = np.sort(np.sqrt(np.abs((mean - low) * (high - mean)) / variance))
    needs = needs[np.isfinite(needs)]
    return make_grid(model, times, 4 + 4.4 * needs[9 * len(needs) // 10]) if needs.size else None


def make_grid(model: Model, times: Floats, nodes: float) -> SharedGrid | None:
    """Return a grid of that many nodes, or of as many as the curve's own shape needs."""
    density = (
        30 if ballistic_options(model.recapture) else 12
    )  # a spline is less smooth than the formula
    count = max(nodes, 6 + density * math.log(model.prior[1] / model.prior[0]))
    if count > _MOST_NODES:
        return None
    return SharedGrid(times, *_rule(math.ceil(count / _core.GRID_STEP) * _core.GRID_STEP))


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats]:
    from numpy.polynomial import legendre

    x, weights = legendre.leggauss(count - 2)
    highest = legendre.legvander(x, count - 3)[:, -2:] * math.sqrt(math.pi * count / 2)
    sums = weights[:, None] / 2 * np.column_stack([x**0, x, x**2, highest])
    return np.r_[0, (x + 1) / 2, 1], packed(np.pad(sums, ((1, 1), (0, 0))))
