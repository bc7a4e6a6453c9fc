"""Letting many points tell how their survivals are distributed, for the spread of temperatures.

Alone, a point's survival is taken to be anywhere from 0 to 1, though it is usually near 1. With few
shots that widens each posterior beyond the points' real scatter, and so hides their spread. Here
the survivals are draws from a beta distribution instead, which is fitted to the points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._base.checks import Floats
from ..posterior import BASELINE, LOG_TEMPERATURE, VARIANCE, Posterior
from .quadrature import normalised

_MOST_POINTS = 2000  # to which the distribution is fitted
_LEAST_WEIGHT = 1e-4  # of a node that counts in that fit
_MOST_TRIALS = 1e7  # that a beta distribution may be worth


def with_fitted_survivals(posteriors: Sequence[Posterior]) -> list[Posterior]:
    """Return the posteriors with their nodes weighted anew. Their summaries stay as they were."""
    shape = _fitted_shape(posteriors[:: 1 + len(posteriors) // _MOST_POINTS])
    found = []
    for posterior in posteriors:
        panels, logs = posterior.panels.copy(), _log_gain(_as_beta(posterior), shape)
        logs += np.log(posterior.nodes.weight.ravel() + 1e-300)
        panels[:, 2] = normalised(logs)[0].reshape(len(panels), -1)
        found.append(posterior._replace(panels=panels))
    return found


def _as_beta(posterior: Posterior) -> Floats:
    """Return the survival at each node as a beta distribution: α, β and log B(α, β)."""
    from scipy.special import betaln

    mean = np.clip(posterior.nodes.baseline.ravel(), 1e-9, 1 - 1e-9)
    variance = posterior.nodes.baseline_variance.ravel() + 1e-30
    trials = np.clip(mean * (1 - mean) / variance - 1, 1, _MOST_TRIALS)
    return np.array([*(pair := (mean * trials, (1 - mean) * trials)), betaln(*pair)])


def _log_gain(nodes: Floats, shape: Floats) -> Floats:
    """Return how much likelier each node is under the prior Beta(1 + shape) than a uniform one."""
    from scipy.special import betaln

    joined = betaln(nodes[0] + shape[0], nodes[1] + shape[1])
    return np.asarray(joined - nodes[2] - betaln(1 + shape[0], 1 + shape[1]))


def _fitted_shape(posteriors: Sequence[Posterior]) -> Floats:
    """Fit the survivals' distribution, together with a log-normal one of the temperatures."""
    from scipy.optimize import minimize

    columns = []
    for one in posteriors:
        x, weight = one.summary[LOG_TEMPERATURE] + one.nodes.offset, one.nodes.weight.ravel()
        each = np.vstack([x.ravel(), np.log(weight + 1e-300), _as_beta(one)])
        columns.append(each[:, weight > _LEAST_WEIGHT * weight.max()])
    starts = np.cumsum([0, *(each.shape[1] for each in columns[:-1])])
    nodes, summaries = np.hstack(columns), np.array([one.summary for one in posteriors])
    # A distribution that is much narrower than the posteriors would fall between their nodes.
    least = math.sqrt(np.median(summaries[:, VARIANCE])) / 2
    centre, scale = (
        summaries[:, LOG_TEMPERATURE].mean(),
        summaries[:, LOG_TEMPERATURE].std() + least,
    )

    def shape_of(values: Floats) -> Floats:
        odds, trials = np.exp(values[2:])
        return np.asarray(trials * np.array([odds, 1]) / (1 + odds))

    def cost(values: Floats) -> float:
        width = math.hypot(least, scale * values[1])
        logs = nodes[1] - ((nodes[0] - centre - scale * values[0]) / width) ** 2 / 2
        logs += _log_gain(nodes[2:], shape_of(values))
        total = np.logaddexp.reduceat(logs, starts).sum() - len(starts) * math.log(width)
        # The prior is flat in the survivals' spread, so a few points do not make them all alike.
        return float(values[3] / 2 - total)

    usual = np.clip(np.median(summaries[:, BASELINE]), 0.01, 0.99)
    start, bounds = [0, 0.7, math.log(usual / (1 - usual)), 4], [(-3, 3), (0, 3), (-9, 9), (0, 12)]
    best = minimize(
        cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6, "eps": 1e-5}
    )
    return shape_of(best.x)
