"""Integrals of a density that has one peak somewhere in a box, many at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints

NODES = 16  # Gauss-Legendre nodes on a panel
NEGLIGIBLE = 18.0  # a fall in log density: six standard deviations
_NEGLIGIBLE_ON_ONE_PANEL = 10.0  # which resolves no more
_ROUGH_NODES = 6
_MOST_STEPS = 40

# Given which densities, and nodes as (densities, nodes, dimensions), returns (densities, nodes).
LogDensity = Callable[[Ints, Floats], Floats]


class Integrals(NamedTuple):
    """Some integrals, each on nodes of its own."""

    boxes: Floats  # (integrals, 2, dimensions): the lower and the upper corner
    nodes: Floats  # (integrals, nodes, dimensions)
    logs: Floats  # (integrals, nodes): the log density
    weights: Floats  # (integrals, nodes), which sum to one
    log_total: Floats  # (integrals,)


@functools.lru_cache(maxsize=32)
def unit_rule(panels: tuple[int, ...], size: int = NODES) -> tuple[Floats, Floats]:
    """Return nodes in the unit box and their volumes, with so many panels along each side."""
    from numpy.polynomial import legendre

    x, w = legendre.leggauss(size)
    nodes, volumes = np.empty((1, 0)), np.ones(1)
    for count in panels:
        side = ((np.arange(count)[:, None] + (x + 1) / 2) / count).ravel()
        nodes = np.column_stack([np.repeat(nodes, len(side), 0), np.tile(side, len(nodes))])
        volumes = np.outer(volumes, np.tile(w / (2 * count), count)).ravel()
    return nodes, volumes


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Return weights that sum to one along the last axis, and the log of what they summed to."""
    peak = logs.max(axis=-1, keepdims=True)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (peak + np.log(total))[..., 0]


def moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance along the last axis."""
    mean = (weights * values).sum(axis=-1)
    return mean, (weights * (values - mean[..., None]) ** 2).sum(axis=-1)


def summit(found: Integrals) -> Floats:
    """Return the top of each log density in one dimension, from a parabola on its best nodes."""
    best = found.logs.argmax(axis=1)[:, None]
    around = np.clip(best, 1, found.logs.shape[1] - 2) + np.arange(-1, 2)
    x, y = (np.take_along_axis(a, around, 1).T for a in (found.nodes[..., 0], found.logs))
    before, after = np.diff(y, axis=0) / np.diff(x, axis=0)
    bend = np.minimum((after - before) / (x[2] - x[0]), -1e-9)
    top = y[1] - (before + bend * (x[1] - x[0])) ** 2 / (4 * bend)
    return np.asarray(np.where(best[:, 0] == around[:, 1], top, found.logs.max(axis=1)))


def integrate(
    log_density: LogDensity,
    bounds: Floats,
    panels: Sequence[int],
    count: int = 1,
    start: Floats | None = None,
) -> Integrals:
    """Integrate `count` densities within `bounds`, moving a box until each one fills its own.

    The last call of `log_density` for each was on the nodes returned.
    """
    unit, volumes = unit_rule(tuple(panels))
    boxes = np.tile(bounds if start is None else start, (count, 1, 1))
    nodes, logs = np.empty((count, *unit.shape)), np.empty((count, len(unit)))
    pending, proposed = np.arange(count), boxes
    for _ in range(_MOST_STEPS):
        boxes[pending] = proposed
        nodes[pending] = here = proposed[:, :1] + np.diff(proposed, axis=1) * unit
        logs[pending] = found = log_density(pending, here)
        proposed, settled = _next_boxes(proposed, panels, found, bounds)
        pending, proposed = pending[~settled], proposed[~settled]
        if not pending.size:
            break
    weights, log_total = normalised(logs + np.log(volumes))
    log_total += np.log(boxes[:, 1] - boxes[:, 0]).sum(axis=1)
    return Integrals(boxes, nodes, logs, weights, log_total)


def rough_box(log_density: LogDensity, bounds: Floats) -> Floats:
    """Return about where one density lies, from as few nodes as cannot miss it."""
    unit = unit_rule((1,) * bounds.shape[1], _ROUGH_NODES)[0]
    side, box = np.r_[0, unit[:_ROUGH_NODES, -1], 1], bounds
    for _ in range(_MOST_STEPS):
        width = box[1] - box[0]
        (logs,) = log_density(np.zeros(1, np.int64), (box[0] + width * unit)[None])
        kept = unit[logs >= logs.max() - _NEGLIGIBLE_ON_ONE_PANEL]
        # The peak may lie anywhere up to the next node.
        first, last = np.searchsorted(side, [kept.min(axis=0), kept.max(axis=0)])
        box = box[0] + width * side[[first - 1, last + 1]]
        if np.all(box[1] - box[0] > 0.7 * width):
            break
    return np.asarray(box)


def _next_boxes(
    boxes: Floats, panels: Sequence[int], logs: Floats, bounds: Floats
) -> tuple[Floats, Any]:
    """Return boxes that fit the densities better, and whether the present ones will do."""
    unit = unit_rule(tuple(panels))[0]
    fall = _NEGLIGIBLE_ON_ONE_PANEL if set(panels) == {1} else NEGLIGIBLE
    kept = logs >= logs.max(axis=1, keepdims=True) - fall
    kept = kept.reshape(len(logs), *(NODES * count for count in panels))
    first, last = np.empty((2, len(logs), len(panels)))
    for axis, count in enumerate(panels):
        along = kept.any(axis=tuple(k + 1 for k in range(len(panels)) if k != axis))
        side = unit_rule((count,))[0][:, 0]
        first[:, axis], last[:, axis] = side[along.argmax(1)], side[~along[:, ::-1].argmax(1)]
    spills_down = (first == unit[0]) & (boxes[:, 0] > bounds[0])
    spills_up = (last == unit[-1]) & (boxes[:, 1] < bounds[1])
    # The margin exceeds the gap between nodes, in which a narrow peak may hide.
    shares = np.stack([first - 0.1 - 0.4 * spills_down, last + 0.1 + 0.4 * spills_up], axis=1)
    width = np.diff(boxes, axis=1)
    proposed = np.clip(boxes[:, :1] + width * shares, bounds[0], bounds[1])
    # Four panels resolve a density that fills less of its box than two do.
    loose = np.diff(proposed, axis=1)[:, 0] < np.where(np.less(panels, 4), 0.75, 0.6) * width[:, 0]
    return proposed, ~(spills_down | spills_up | loose).any(axis=1)
