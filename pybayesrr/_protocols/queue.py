"""Choosing several shots at once, each allowing for those queued before it."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints
from .._inference.likelihood import Likelihood
from .._inference.loading import SingleAtom
from .._inference.posterior import LOG_TEMPERATURE, VARIANCE, Posterior

QUEUE_TOLERANCE = 1e-4  # of the posterior, which only has to rank the candidates
_WIDEST_GROUP = 0.35  # in log temperature
_COLUMNS = 7  # of an rr_node


def choose_shots(
    likelihood: Likelihood, posterior: Posterior, candidates: Floats, queued: Floats, shots: Ints
) -> Ints:
    """Return `shots`, which index the candidates, with the best in place of each negative one."""
    times = candidates
    if queued.size:
        extra, taken = np.unique(queued, return_inverse=True)
        times = np.concatenate([candidates, extra])
        shots = np.concatenate([len(candidates) + taken, shots])
    nodes = _coarsened(posterior)
    f = likelihood.curve.fraction(np.exp(posterior.summary[LOG_TEMPERATURE] + nodes[:, 1:2]), times)
    single = isinstance(likelihood.loading, SingleAtom)
    _core.queue_shots(nodes, f, len(candidates), single, shots)
    return shots[len(queued) :]


def _coarsened(posterior: Posterior) -> Floats:
    """Merge the nodes into ten or twenty, each with its weight and then its mean of each column."""
    panels = posterior.panels
    offset, _, weight, *rest = panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)
    deviation = math.sqrt(posterior.summary[VARIANCE]) + 1e-300
    places = np.minimum(np.maximum(offset + 3 * deviation, 0), 6 * deviation)
    groups = (places / min(0.75 * deviation, _WIDEST_GROUP)).astype(np.intp)
    total = np.bincount(groups, weight)
    nodes = np.zeros((len(total), _COLUMNS))
    for index, column in enumerate((offset, *rest), 1):
        nodes[:, index] = np.bincount(groups, weight * column)
    nodes /= total[:, None] + 1e-300
    nodes[:, 0] = total
    return nodes
