"""Choosing several shots at once, each allowing for those queued before it."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints
from .._inference.likelihood import Likelihood
from .._inference.loading import Poisson, shot_variance
from .._inference.posterior import LOG_TEMPERATURE, VARIANCE, Posterior

QUEUE_TOLERANCE = 1e-4  # of the posterior, which only has to rank the candidates
_WIDEST_GROUP = 0.3  # in log temperature


def choose_shots(
    likelihood: Likelihood, posterior: Posterior, candidates: Floats, queued: Floats, shots: Ints
) -> Ints:
    """Return `shots`, which index the candidates, with the best in place of each negative one.

    The outcomes are not known yet, but how much a linear estimator will learn from them is. So the
    posterior is held as a square root of the covariance of the mean counts and log temperature.
    """
    times = candidates
    if queued.size:
        extra, taken = np.unique(queued, return_inverse=True)
        times = np.concatenate([candidates, extra])
        shots = np.concatenate([len(candidates) + taken, shots])
    weight, offset, baseline, variance = _coarsened(posterior)
    f = likelihood.curve.fraction(np.exp(posterior.summary[LOG_TEMPERATURE] + offset), times)
    mean = baseline * f
    root = np.zeros((2, len(weight), len(times) + 1))
    root[0, :, :-1], root[0, :, -1:] = mean - (weight * mean).sum(axis=0), offset
    root[1, :, :-1] = np.sqrt(variance) * f
    noise = shot_variance(likelihood.loading, mean)
    if not isinstance(likelihood.loading, Poisson):
        noise = noise - (root[1:, :, :-1] ** 2).sum(axis=0)
    noise = np.maximum((weight * noise).sum(axis=0), 1e-15)
    root *= np.sqrt(weight)
    _core.queue_shots(root.reshape(-1, len(times) + 1), noise, len(candidates), shots)
    return shots[len(queued) :]


def _coarsened(posterior: Posterior) -> list[Floats]:
    """Merge the nodes into a dozen or two. Return columns of their weights, then of their means."""
    panels = posterior.panels
    offset, _, weight, *rest = panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)
    deviation = math.sqrt(posterior.summary[VARIANCE]) + 1e-300
    places = np.minimum(np.maximum(offset, -3 * deviation), 3 * deviation) + 3 * deviation
    groups = (places / min(deviation / 2, _WIDEST_GROUP)).astype(np.intp)
    total = np.bincount(groups, weight)
    means = [np.bincount(groups, weight * column) / (total + 1e-300) for column in (offset, *rest)]
    return [column[:, None] for column in (total, *means)]
