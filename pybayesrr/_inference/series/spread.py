"""How far the true temperatures of some points spread, without the points' own errors.

The points are taken as draws from a log-normal distribution of unknown centre and width. Each one's
whole likelihood then says where it really is, and so how far they all are from one another.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._base.checks import Floats
from ..posterior import LOG_TEMPERATURE, Posterior
from .quadrature import integrate, normalised

_CELLS = 160  # of log temperature
_WIDEST = 2.0  # the standard deviation of log temperature
_SIDE = 32  # nodes in each of the centre and the width


def spread_of(posteriors: Sequence[Posterior]) -> tuple[float, float]:
    """Return the sample standard deviation of the true temperatures and its error, in kelvin."""
    from scipy.special import ndtr

    if len(posteriors) < 2:
        return math.nan, math.nan
    edges, masses = _on_cells(posteriors)

    def densities(nodes: Floats) -> Floats:
        """Return the mean density in each cell, as (cells, nodes), for centres and widths."""
        below = ndtr((edges[:, None] - nodes[:, 0]) / nodes[:, 1])
        return np.asarray(np.diff(below, axis=0) / np.diff(edges)[:, None] + 1e-300)

    def log_density(_: object, nodes: Floats) -> Floats:
        return np.asarray(np.log(masses @ densities(nodes[0])).sum(axis=0, keepdims=True))

    found = integrate(log_density, np.array([[edges[0], 0], [edges[-1], _WIDEST]]), [2, 2])
    nodes, weights = found.nodes[0], found.weights[0]
    kept = weights > 1e-6 * weights.max()
    spread, variance = np.zeros((2, len(nodes)))
    spread[kept], variance[kept] = _given(edges, masses, densities(nodes[kept]))

    # The likeliest width, unlike the mean one, is 0 where the points look alike.
    by_width = weights.reshape(_SIDE, _SIDE).sum(axis=0) + 1e-300
    each = (weights * spread).reshape(_SIDE, _SIDE).sum(axis=0) / by_width
    logs = np.logaddexp.reduce(found.logs[0].reshape(_SIDE, _SIDE) + _log_steps(nodes[::_SIDE, 0]))
    best = (
        0.0
        if logs.argmax() == 0
        else float(normalised(8 * logs + np.log(by_width) - logs)[0] @ each)
    )
    return best, math.sqrt(weights @ (variance + (spread - best) ** 2))


def _log_steps(x: Floats) -> Floats:
    return np.asarray(np.log(np.gradient(x))[:, None])


def _on_cells(posteriors: Sequence[Posterior]) -> tuple[Floats, Floats]:
    """Return edges that are close where the points are, and each point's chance of each cell."""
    curves = []
    for posterior in posteriors:
        x, width, weight = (column.ravel() for column in posterior.nodes[:3])
        starts = x[0] - width[0] / 2 + np.r_[0, np.cumsum(width)]
        curves.append((posterior.summary[LOG_TEMPERATURE] + starts, np.r_[0, np.cumsum(weight)]))
    levels = np.array([1e-4, 1e-3, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 0.999, 0.9999])
    places = np.sort([np.interp(levels, below, x) for x, below in curves], axis=None)
    edges = np.unique(
        np.interp(np.linspace(0, 1, _CELLS + 1), np.linspace(0, 1, len(places)), places)
    )
    return edges, np.diff([np.interp(edges, x, below) for x, below in curves], axis=1) + 1e-300


def _given(edges: Floats, masses: Floats, densities: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the spread, for each centre and width."""
    count, kelvin = len(masses), np.exp((edges[1:] + edges[:-1]) / 2)
    total = masses @ densities
    mean, square = ((masses * kelvin**power) @ densities / total for power in (1, 2))
    variance, excess = np.maximum(square - mean**2, 0), mean - mean.mean(axis=0)
    squared = (excess**2).sum(axis=0) / (count - 1) + variance.mean(axis=0)
    doubt = (4 * excess**2 * variance + 2 * variance**2).sum(axis=0) / (count - 1) ** 2
    return np.sqrt(squared), doubt / (4 * squared + 1e-300)
