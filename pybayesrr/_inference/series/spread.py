"""How far the true temperatures of some points spread, without the points' own errors.

The points are taken as draws from a log-normal distribution of unknown centre and width. Each one's
whole likelihood then says where it really is, and so how far they all are from one another.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.checks import Floats
from ..posterior import LOG_TEMPERATURE, VARIANCE, Posteriors
from .quadrature import NODES, integrate, normalised, summit

_CELLS = 160  # of log temperature
_PLACES = np.array([0.25, 0.85, 1.6, 2.3, 3.1, 3.7])  # standard deviations, where edges are wanted
_FINER, _GAP = 4, 1.0  # steps from node to node, and the room between two points' nodes
_WIDEST = 2.0  # the standard deviation of log temperature
_SIDE = 2 * NODES  # in each of the centre and the width
_REACH = 7  # standard deviations of a first guess
_SHARPER = 8  # a power of a density, whose mean is then a smooth stand-in for its peak


class Curves:
    """The likelihoods of some points in log temperature, from their posteriors' nodes.

    Each is widened so that its variance grows by a factor.
    """

    def __init__(self, posteriors: Posteriors, factors: Floats) -> None:
        self.mean, variance = posteriors.summary[LOG_TEMPERATURE], posteriors.summary[VARIANCE]
        self.variance = variance * factors
        sizes = posteriors.ends - posteriors.firsts
        before = np.cumsum(sizes) - sizes
        panels = np.arange(sizes.sum()) + np.repeat(posteriors.firsts - before, sizes)
        self._firsts, self._point = before * NODES, np.repeat(np.arange(len(sizes)), sizes * NODES)
        offset, width, weight = (posteriors.panels[panels, k].ravel() for k in range(3))
        # In each point's own standard deviations, which the widening leaves as they are.
        scale = variance[self._point] ** -0.5
        z, width = offset * scale, width * scale
        self._ends = z[self._firsts], z[np.r_[self._firsts[1:], 0] - 1]
        # With the points laid end to end, one call interpolates them all.
        self._shift = np.cumsum(self._ends[1] - self._ends[0] + _GAP) - self._ends[1]
        self._nodes = z + self._shift[self._point]
        self._rest = np.log(weight / width + 1e-300) + z**2 / 2  # beyond a normal density

    def __len__(self) -> int:
        return len(self.mean)

    def _places(self, x: Floats) -> tuple[Floats, Floats]:
        """Return a row of x for each point in its standard deviations, and among its nodes."""
        z = (x - self.mean[:, None]) / np.sqrt(self.variance)[:, None]
        return z, np.clip(z.T, *self._ends).T + self._shift[:, None]

    def logs(self, x: Floats) -> Floats:
        """Return each log-likelihood, but for a constant, at a row of x for each or for all."""
        z, places = self._places(x)
        return np.asarray(np.interp(places, self._nodes, self._rest) - z**2 / 2)

    def below(self, x: Floats) -> Floats:
        """Return about the share of each posterior below each of some x, but for a constant."""
        # Straight lines from node to node would add several percent to each variance.
        steps = np.diff(self._nodes, append=0)
        steps[np.r_[self._firsts[1:], 0] - 1] = 0
        ends = (self._nodes[:, None] + steps[:, None] * np.arange(_FINER) / _FINER).ravel()
        steps = np.repeat(steps / _FINER, _FINER)
        middles = ends + steps / 2
        z = middles - np.repeat(self._shift[self._point], _FINER)
        masses = steps * np.exp(np.interp(middles, self._nodes, self._rest) - z**2 / 2)
        return np.asarray(np.interp(self._places(x)[1], ends, np.cumsum(masses) - masses))


def gain_apart(curves: Curves, bounds: Floats) -> float:
    """Return the log-likelihood that the points gain by each having a temperature of its own."""
    near = curves.mean[:, None] + np.sqrt(curves.variance)[:, None] * np.linspace(-2, 2, 33)
    own = curves.logs(np.clip(near, *bounds)).max(axis=1).sum()
    precision = np.sum(1 / curves.variance)
    centre = np.sum(curves.mean / curves.variance) / precision
    start = np.clip(centre + np.array([[-_REACH], [_REACH]]) / math.sqrt(precision), *bounds)
    found = integrate(
        lambda _, x: curves.logs(x[..., 0]).sum(axis=0)[None], bounds[:, None], [2], start=start
    )
    return float(own - summit(found)[0])


def spread_of(curves: Curves) -> tuple[float, float]:
    """Return the sample standard deviation of the true temperatures and its error, in kelvin."""
    from scipy.special import ndtr

    if len(curves) < 2:
        return math.nan, math.nan
    # The edges are close where the points are.
    places = curves.mean + np.outer([*-_PLACES, *_PLACES], np.sqrt(curves.variance))
    edges = np.unique(np.quantile(places, np.linspace(0, 1, _CELLS + 1)))
    masses = np.maximum(np.diff(curves.below(edges), axis=1), 1e-30)

    def densities(nodes: Floats) -> Floats:
        """Return the mean density in each cell, as (cells, nodes), for centres and widths."""
        below = ndtr((edges[:, None] - nodes[:, 0]) / nodes[:, 1])
        return np.asarray(np.diff(below, axis=0) / np.diff(edges)[:, None] + 1e-300)

    def log_density(_: object, nodes: Floats) -> Floats:
        return np.asarray(np.log(masses @ densities(nodes[0])).sum(axis=0, keepdims=True))

    bounds = np.array([[edges[0], 0], [edges[-1], _WIDEST]])
    found = integrate(log_density, bounds, [2, 2], start=np.clip(_first_guess(curves), *bounds))
    nodes, weights = found.nodes[0], found.weights[0]
    kept = weights > 1e-6 * weights.max()
    spread, variance = np.zeros((2, len(nodes)))
    spread[kept], variance[kept] = _given(edges, masses, densities(nodes[kept]))

    # The likeliest width, unlike the mean one, is 0 where the points look alike.
    by_width = weights.reshape(_SIDE, _SIDE).sum(axis=0) + 1e-300
    each = (weights * spread).reshape(_SIDE, _SIDE).sum(axis=0) / by_width
    steps = np.log(np.gradient(nodes[::_SIDE, 0]))[:, None]
    logs = np.logaddexp.reduce(found.logs[0].reshape(_SIDE, _SIDE) + steps)
    sharpened = normalised((_SHARPER - 1) * logs + np.log(by_width))[0]
    best = float(sharpened @ each) if logs.argmax() else 0.0
    return best, math.sqrt(weights @ (variance + (spread - best) ** 2))


def _first_guess(curves: Curves) -> Floats:
    """Return a box about the centre and the width, as if each likelihood were normal."""
    between = 0.0
    for _ in range(3):
        weights = 1 / (curves.variance + between)
        centre = float(np.average(curves.mean, weights=weights))
        squares = (curves.mean - centre) ** 2 - curves.variance
        between = max(float(np.average(squares, weights=weights**2)), 0)
    sides = np.array([-_REACH, _REACH])
    widths = math.sqrt(between) + sides / math.sqrt(2 * between * (weights @ weights) + 1e-300)
    highest = math.sqrt(between + _REACH * math.sqrt(2 / (weights @ weights)))
    widths = np.clip(widths, 0, 1.2 * highest)
    return np.column_stack([centre + sides / math.sqrt(weights.sum()), widths])


def _given(edges: Floats, masses: Floats, densities: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the spread, for each centre and width."""
    count, kelvin = len(masses), np.exp((edges[1:] + edges[:-1]) / 2)
    total = masses @ densities
    mean, square = ((masses * kelvin**power) @ densities / total for power in (1, 2))
    variance, excess = np.maximum(square - mean**2, 0), mean - mean.mean(axis=0)
    squared = (excess**2).sum(axis=0) / (count - 1) + variance.mean(axis=0)
    doubt = (4 * excess**2 * variance + 2 * variance**2).sum(axis=0) / (count - 1) ** 2
    return np.sqrt(squared), doubt / (4 * squared + 1e-300)
