"""Choosing several shots at once, each allowing for those queued before it."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints
from .._inference.likelihood import Likelihood
from .._inference.loading import SingleAtom
from .._inference.posterior import LOG_TEMPERATURE, VARIANCE, Posterior

_WIDEST_GROUP = 0.35  # in log temperature
_COLUMNS = np.array([2, 0, 3, 4, 5, 6, 7])  # of a panel, in the order of an rr_node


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
    """Merge the nodes into ten or twenty. Each is a row, laid out as the kernels' rr_node."""
    offset, weight = posterior.panels[:, 0].ravel(), posterior.panels[:, 2].ravel()
    deviation = math.sqrt(posterior.summary[VARIANCE]) + 1e-300
    width = min(0.75 * deviation, _WIDEST_GROUP)
    starts = offset.searchsorted(np.arange(-3 * deviation, 3 * deviation, width))
    starts[0] = 0
    starts = np.array(sorted(set(starts.tolist()) - {len(offset)}))
    columns = posterior.panels.transpose(0, 2, 1).reshape(len(offset), -1)[:, _COLUMNS]
    total = np.add.reduceat(weight, starts)
    nodes = np.add.reduceat(columns * weight[:, None], starts) / (total[:, None] + 1e-300)
    nodes[:, 0] = total
    return np.ascontiguousarray(nodes)
