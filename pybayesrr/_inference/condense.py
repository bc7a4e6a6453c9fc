"""Many cells as a few weighted rows, which give the same likelihood.

The log-likelihood is a sum over the cells of a smooth function: of each one's depth, and of its
reading. So within a narrow band of either, two points can stand for them all.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Counts, Floats, Ints

_BAND = 0.05  # of log depth, over which log f is a cubic to 1e-8
_FINE_BAND = 0.004  # of log depth, within which photon counts are taken at one depth
_FEW_DEPTHS = 32  # up to here, each is taken as it is


class Weighted(NamedTuple):
    """Rows that each count so many times over."""

    times: Floats
    atoms: Counts
    trials: Counts
    depths: Ints  # which of some levels
    weights: Floats
    readings: Floats


def two_points(groups: Ints, x: Floats, weights: Floats | None) -> tuple[Ints, Floats, Floats]:
    """Return Gauss's rule for each group: the group, the place and the weight of two points each.

    A weighted sum of any cubic in x is the same over a group's two points as over its members.
    """
    total = np.bincount(groups, weights)
    scale = 1 / np.maximum(total, 1e-300)
    mean = np.bincount(groups, x if weights is None else weights * x) * scale
    excess = x - mean[groups]
    square = excess * excess if weights is None else weights * excess * excess
    variance = np.bincount(groups, square) * scale + 1e-24
    skew = np.bincount(groups, square * excess) * scale / (2 * variance)
    (used,) = np.nonzero(total)
    half, sides = np.sqrt(variance + skew**2), np.array([[-1.0], [1.0]])
    places, shares = mean + skew + sides * half, np.maximum(1 - sides * skew / half, 0) / 2
    return np.tile(used, 2), places[:, used].ravel(), (total * shares)[:, used].ravel()


def has_few_levels(depths: Floats) -> bool:
    """Whether each distinct depth can have rows of its own."""
    return len(set(depths.ravel()[:1000].tolist())) <= _FEW_DEPTHS >= len(np.unique(depths))


def levels_of(depths: Floats) -> tuple[Floats, Ints]:
    """Return some levels of log depth, and which of them stands for each of the `depths`."""
    bands = depths if has_few_levels(depths) else np.floor(depths / _FINE_BAND)
    which = np.unique(bands, return_inverse=True)[1].reshape(depths.shape)
    return np.bincount(which.ravel(), depths.ravel()) / np.bincount(which.ravel()), which


def by_depth(
    times: Floats, atoms: Counts, trials: Counts, depths: Floats, single: bool
) -> tuple[Weighted, Floats]:
    """Condense counted atoms at many depths. Returns the rows, and the levels that they refer to.

    There is one function of depth for each atom, and one for each atom lost or, with Poisson
    loading, for each trial.
    """
    distinct, when = np.unique(times, return_inverse=True)
    band = ((depths - depths.min()) / _BAND).astype(np.int64)
    slots, groups = np.unique(when * (band.max() + 1) + band, return_inverse=True)
    amounts = atoms, trials - atoms if single else trials
    hits, misses = (two_points(groups, depths, amount.astype(float)) for amount in amounts)
    group, levels, weights = (np.concatenate(pair) for pair in zip(hits, misses, strict=True))
    is_hit = 1 * (np.arange(len(group)) < len(hits[0]))
    at, tried = distinct[slots[group] // (band.max() + 1)], is_hit | 1 if single else 1 - is_hit
    rows = Weighted(at, is_hit, tried, np.arange(len(at)), weights, np.full(len(at), np.nan))
    return rows, levels


def by_reading(times: Floats, levels: int, slots: Any, readings: Floats) -> Weighted:
    """Condense readings. A slot is `levels` times the index of a time, plus a level."""
    slots, readings, weights = _core.condense(readings, slots, len(times) * levels)
    when, level = np.divmod(slots, levels)
    return Weighted(times[when], 1 * (readings > 1), np.ones_like(when), level, weights, readings)
