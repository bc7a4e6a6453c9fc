"""Each point's posterior, where the points share their baseline."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.frozen import cached
from ..fits import Fits, Unjudged
from ..groups import Groups
from ..posterior import (
    BASELINE,
    BASELINE_ERROR,
    EDGE_DENSITY,
    FLOOR,
    FLOOR_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
)
from ..variations import Variation, systematic_shifts
from .joint import Conditional, Joint, JointFit
from .quadrature import NEGLIGIBLE, NODES, moments, normalised, unit_rule

_MOST_PANELS = 256  # of the shared parameters in all, and of a temperature
_PIECE = 2**18  # values at a time, which bounds the memory
_PANEL = 6.0  # the standard deviations that one panel resolves


class _Mixture(NamedTuple):
    """The nodes of the shared parameters, and their weights as each point sees them."""

    nodes: Floats
    found: Conditional
    weights: Floats  # (points, nodes)


def fit_shared(joint: Joint, fit: JointFit) -> Fits:
    """Return each point's results, from `Joint.apart`'s fit."""
    mixture, common = _mixture(fit), fit.shared.weights[0]
    # Whether the curve fits is judged where the shared parameters are likeliest.
    own = joint.groups.fit(joint.at(common @ mixture.nodes))
    summary, marginals, usual = own.summary.copy(), mixture.found.detail, _centres(joint, fit)
    summary[LOG_TEMPERATURE], between = moments(marginals.mean, mixture.weights)
    summary[VARIANCE] = between + (mixture.weights * marginals.variance).sum(axis=1)
    summary[EDGE_DENSITY] = (mixture.weights * marginals.edge).sum(axis=1)
    means, variances = moments(joint.values(mixture.nodes), common)
    if joint.shares_baseline:
        summary[BASELINE], summary[BASELINE_ERROR] = means[0], math.sqrt(variances[0])
    if joint.shares_floor:
        summary[FLOOR], summary[FLOOR_ERROR] = means[1], math.sqrt(variances[1])

    def again(groups: Groups, change: Variation) -> Floats:
        is_all = groups is joint.groups
        varied = (joint if is_all else dataclasses.replace(joint, groups=groups)).varied(change)
        return _centres(varied, varied.fit(varied.apart, fit if is_all else None))

    shifts = systematic_shifts(joint.likelihood, lambda change: again(joint.groups, change)[0])
    added = joint.groups.calibration_variances(again, usual, joint.references)
    found = Unjudged(summary, _Densities(joint, fit).panels_of, shifts, added)
    return Fits(joint.likelihood, joint.groups, found, own, is_shared=True)


def _mixture(fit: JointFit) -> _Mixture:
    with np.errstate(divide="ignore"):
        logs = np.log(fit.shared.weights[0])
    return _Mixture(fit.shared.nodes[0], fit.steps[-1], _own_weights(fit.steps[-1], logs))


def _centres(joint: Joint, fit: JointFit) -> Floats:
    """Return each point's mean log temperature, baseline and floor, as (3, points)."""
    nodes, found, weights = _mixture(fit)
    mean = (found.detail.mean * weights).sum(axis=1)
    return np.array(np.broadcast_arrays(mean, *(joint.values(nodes) @ fit.shared.weights[0])))


def _own_weights(found: Conditional, log_weight: Floats) -> Floats:
    """Return the nodes' weights as each point sees them: with its own temperature integrated."""
    total = found.detail.log_total
    return normalised(log_weight + total - found.log_weight[: len(total)])[0]


class _Densities:
    """The points' whole posteriors, which take far longer than their moments."""

    def __init__(self, joint: Joint, fit: JointFit) -> None:
        self._joint, self._fit = joint, fit

    @cached
    def _refined(self) -> _Mixture:
        """Nodes so close that no point's temperature jumps from one to the next."""
        joint, shared = self._joint, self._fit.shared
        box, nodes, weights = shared.boxes[0], shared.nodes[0], shared.weights[0]
        marginals, root = self._fit.steps[-1].detail, np.sqrt(weights)[:, None]
        # How far each temperature moves across the box, in its own conditional widths.
        design = np.column_stack([np.ones(len(nodes)), (nodes - box[0]) / (box[1] - box[0])])
        slopes = np.linalg.lstsq(root * design, root * marginals.mean.T, rcond=None)[0][1:]
        travel = np.abs(slopes) * np.sqrt(1 / marginals.variance @ weights)
        most = round(_MOST_PANELS ** (1 / len(slopes)))
        panels = np.clip(np.ceil(travel.max(axis=1) / _PANEL), 1, most).astype(int)
        present = round(len(nodes) ** (1 / len(slopes))) // NODES
        if panels.max() <= present:
            return _mixture(self._fit)
        unit, volumes = unit_rule(tuple(np.maximum(panels, present).tolist()))
        nodes = box[0] + (box[1] - box[0]) * unit
        found = joint.conditional(joint.apart, nodes)
        return _Mixture(
            nodes, found, _own_weights(found, found.log_weight.sum(0) + np.log(volumes))
        )

    def panels_of(self, index: int) -> Floats:
        """Return one point's panels."""
        joint, (nodes, found, weights) = self._joint, self._refined
        (used,) = np.nonzero(weights[index] > weights[index].max() * math.exp(-NEGLIGIBLE))
        log_total, _, variance, low, high, _ = (row[index, used] for row in found.detail)
        weights, low, high = weights[index, used], low.min(), high.max()
        narrowest = (1 / variance @ weights) ** -0.5
        count = int(np.clip(math.ceil((high - low) / (_PANEL * narrowest)), 4, _MOST_PANELS))
        unit, volumes = unit_rule((count,))
        x, width = low + (high - low) * unit[:, 0], (high - low) * volumes

        rows, given = joint.groups.reduced(index), joint.given(nodes[used])
        values = joint.values(nodes[used])
        centre = values @ weights
        b, f = values - centre[:, None]
        powers = np.array([np.ones(len(used)), b, b * b, f, f * f, b * f]) * weights
        sums = np.zeros((6, len(x)))
        for some in np.array_split(np.arange(len(used)), 1 + len(used) * len(x) // _PIECE):
            logs = given.logs(rows, some, x) - log_total[some, None]
            sums += np.einsum("pn,nx->px", powers[:, some], np.exp(logs))
        weight = sums[0] * width / (sums[0] @ width)
        b, bb, f, ff, bf = sums[1:] / np.maximum(sums[0], 1e-300)
        baseline = centre[0] + b, np.maximum(bb - b * b, 0)
        floor = centre[1] + f, np.maximum(ff - f * f, 0), bf - b * f
        panels = np.array([x - weight @ x, width, weight, *baseline, *floor])
        return panels.reshape(-1, count, NODES).transpose(1, 0, 2)
