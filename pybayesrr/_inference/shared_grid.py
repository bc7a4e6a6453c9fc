"""Choosing one grid for all the runs of an archive, on which the kernels take them in blocks."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, packed
from .._physics.recapture import ballistic_options
from .loading import SingleAtom
from .model import Model, curve_of, likelihood_of
from .posterior import BASELINE, LOG_TEMPERATURE, SUMMARY_COLUMNS, VARIANCE

_MOST_NODES, _MOST_TIMES = 300, 512  # beyond these, a run at a time is as quick
_MOST_LOSSES, _MOST_ENTRIES = 402, 2**23  # nodes in survival, and the size of their table
_TRIED = 32

Piece = tuple[Floats, Ints, Ints]


class SharedGrid(NamedTuple):
    """Ascending release times, and an rr_grid."""

    times: Floats
    nodes: Floats
    weights: Floats
    centre: int
    losses: Floats | None  # nodes, and their weights as powers of two


def summarise_runs(
    model: Model,
    runs: Piece,
    grid: SharedGrid | None = None,
    stopped: Callable[[], bool] | None = None,
) -> Floats:
    """Return the kernels' summaries, as [column, run]. The grid changes only the speed."""
    summary = np.empty((SUMMARY_COLUMNS, len(runs[1])))
    posterior = _core.Posterior(likelihood_of(model).compiled, grid.times if grid else None)
    _core.summarise_runs(posterior, *runs, summary, stopped, *(grid[1:] if grid else ()))
    return summary


def shared_grid(model: Model, sample: Piece, runs: int) -> SharedGrid | None:
    """Return a grid that resolves nearly all of a sample of runs, if there is a small one."""
    if callable(model.recapture) or model.floor is None:
        return None
    times = np.unique(sample[0]) + 0.0
    times = times[(times >= 0) & (times < curve_of(model).longest)]
    if not 0 < len(times) <= min(_MOST_TIMES, 6 * sample[1].shape[1]):
        return None
    some = slice(None, None, max(1, len(sample[1]) // _TRIED))
    tried = packed(sample[0][some]), sample[1][some].copy(), sample[2][some].copy()
    summary = summarise_runs(model, tried)
    good = np.isfinite(summary[LOG_TEMPERATURE])
    if not good.any():
        return None
    low, high = np.log(model.prior)
    mean, variance, baseline = summary[[LOG_TEMPERATURE, VARIANCE, BASELINE]][:, good]
    # Gauss's nodes crowd towards the ends, and one to a standard deviation is about enough.
    needed = _most_of(np.sqrt(np.abs((mean - low) * (high - mean)) / variance))
    centre = (np.mean(mean) - low) / (high - low)
    if model.loading != SingleAtom():
        return make_grid(model, times, 4 + 4.4 * needed)
    # A run at a time costs far more here, so finer grids pay. Survival is known no better than it
    # would be from as many trials at t = 0 as there were atoms to recapture.
    losses = 5 + 3.2 * math.sqrt(_most_of((tried[1][good].sum(axis=1) + 2) / baseline))
    limit = _MOST_NODES * (3 if runs > 1000 else 1)
    return make_grid(model, times, 9 + 5.4 * needed, limit, losses, centre)


def _most_of(needs: Floats) -> float:
    return float(np.sort(needs)[9 * len(needs) // 10])


def make_grid(
    model: Model,
    times: Floats,
    nodes: float,
    limit: int = _MOST_NODES,
    losses: float = 0,
    centre: float = 0.5,
) -> SharedGrid | None:
    """Return a grid of that many nodes, or as many as the curve's own shape needs, up to a limit.

    An unknown survival takes `losses` nodes. Most estimates are at `centre`, from 0 to 1.
    """
    density = 30 if ballistic_options(model.recapture) else 12  # a spline is less smooth
    nodes = max(nodes, 6 + density * math.log(model.prior[1] / model.prior[0]))
    if nodes > limit or losses > _MOST_LOSSES or nodes * losses * len(times) > _MOST_ENTRIES:
        return None
    places, sums = _rule(_whole_steps(nodes))
    rule = _loss_rule(_whole_steps(losses)) if model.loading == SingleAtom() else None
    return SharedGrid(times, places, sums, int(np.abs(places - centre).argmin()), rule)


def _whole_steps(count: float) -> int:
    return max(1, math.ceil(count / _core.GRID_STEP)) * _core.GRID_STEP


@functools.cache
def _loss_rule(count: int) -> Floats:
    from numpy.polynomial import legendre

    x, weights = legendre.leggauss(count)
    return np.array([(x + 1) / 2, np.log2(weights / 2)])


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats]:
    from numpy.polynomial import legendre

    x, weights = legendre.leggauss(count - 2)
    highest = legendre.legvander(x, count - 3)[:, [-2, -1] if count % 2 else [-1, -2]]
    highest *= math.sqrt(math.pi * count / 2)
    sums = weights[:, None] / 2 * np.column_stack([x**0, x, x**2, highest])
    return np.r_[0, (x + 1) / 2, 1], packed(np.pad(sums, ((1, 1), (0, 0))))
