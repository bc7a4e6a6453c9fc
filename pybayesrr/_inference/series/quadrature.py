"""Integrals of a density that has one peak somewhere in a box, many at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats

NODES = 16  # Gauss-Legendre nodes on a panel
NEGLIGIBLE = 18.0  # a fall in log density: six standard deviations
_MOST_STEPS = 40


class Integrals(NamedTuple):
    """Some integrals, each on nodes of its own."""

    boxes: Floats  # (integrals, 2, dimensions): the lower and the upper corner
    nodes: Floats  # (integrals, nodes, dimensions)
    logs: Floats  # (integrals, nodes): the log density
    weights: Floats  # (integrals, nodes), which sum to one
    log_total: Floats  # (integrals,)


@functools.lru_cache(maxsize=32)
def unit_rule(panels: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return nodes in the unit box and their volumes, with so many panels along each side."""
    from numpy.polynomial import legendre

    x, w = legendre.leggauss(NODES)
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
    log_density: Callable[[int, Floats], Floats],
    bounds: Floats,
    panels: Sequence[int],
    count: int = 1,
    start: Floats | None = None,
) -> Integrals:
    """Integrate `count` densities within `bounds`, moving a box until each one fills its own.

    `log_density` takes the index of a density, and nodes. Its last call was on the nodes returned.
    """
    unit, volumes = unit_rule(tuple(panels))
    boxes = np.tile(bounds if start is None else start, (count, 1, 1))
    nodes, logs = np.empty((count, *unit.shape)), np.empty((count, len(unit)))
    pending, proposed = np.arange(count), boxes
    for _ in range(_MOST_STEPS):
        boxes[pending] = proposed
        nodes[pending] = proposed[:, :1] + np.diff(proposed, axis=1) * unit
        for index in pending.tolist():
            logs[index] = log_density(index, nodes[index])
        proposed, settled = _next_boxes(proposed, unit, logs[pending], bounds)
        pending, proposed = pending[~settled], proposed[~settled]
        if not pending.size:
            break
    weights, log_total = normalised(logs + np.log(volumes))
    log_total += np.log(boxes[:, 1] - boxes[:, 0]).sum(axis=1)
    return Integrals(boxes, nodes, logs, weights, log_total)


def _next_boxes(boxes: Floats, unit: Floats, logs: Floats, bounds: Floats) -> tuple[Floats, Any]:
    """Return boxes that fit the densities better, and whether the present ones will do."""
    kept = (logs >= logs.max(axis=1, keepdims=True) - NEGLIGIBLE)[..., None]
    first, last = np.where(kept, unit, 1).min(axis=1), np.where(kept, unit, 0).max(axis=1)
    spills_down = (first == unit[0]) & (boxes[:, 0] > bounds[0])
    spills_up = (last == unit[-1]) & (boxes[:, 1] < bounds[1])
    # The margin exceeds the gap between nodes, in which a narrow peak may hide.
    shares = np.stack([first - 0.1 - 0.4 * spills_down, last + 0.1 + 0.4 * spills_up], axis=1)
    width = np.diff(boxes, axis=1)
    proposed = np.clip(boxes[:, :1] + width * shares, bounds[0], bounds[1])
    loose = (np.diff(proposed, axis=1) < 0.75 * width)[:, 0]
    return proposed, ~(spills_down | spills_up | loose).any(axis=1)
