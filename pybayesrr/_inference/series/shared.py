"""Each point's posterior, where the points share their baseline."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..estimate import Estimate, make_estimate
from ..model import likelihood_of
from ..posterior import (
    BASELINE,
    BASELINE_ERROR,
    EDGE_DENSITY,
    GRID_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
    Nodes,
    Posterior,
    log_likelihood,
    posterior_of,
)
from .joint import Conditional, Fit, Given, Joint
from .quadrature import NEGLIGIBLE, NODES, moments, normalised, unit_rule

_MOST_PANELS = 256  # of the shared parameters in all, and of a temperature
_PANEL = 6.0  # the standard deviations that one panel resolves


class _Mixture(NamedTuple):
    """The nodes of the shared parameters that matter."""

    nodes: Floats
    given: Given
    found: Conditional
    log_weight: Floats


def log_temperatures(joint: Joint, fit: Fit) -> Floats:
    """Return each point's posterior mean of log temperature, from the fit of `Joint.apart`."""
    found = fit.steps[-1]
    with np.errstate(divide="ignore"):
        weights = _own_weights(found, np.log(fit.shared.weights[0]))
    return moments(found.detail.mean, weights)[0]


def shared_estimates(joint: Joint, fit: Fit, systematic: Floats) -> list[Estimate]:
    """Return each point's estimate, given the fit of `Joint.apart` and the relative errors."""
    mixture = _refined(joint, fit)
    common = normalised(mixture.log_weight)[0]
    own = _own_weights(mixture.found, mixture.log_weight)
    baseline, baseline_variance = moments(joint.baselines(mixture.nodes), common)
    floor, floor_variance = moments(mixture.nodes[:, -1], common)
    best = joint.given((common @ mixture.nodes)[None])[0]

    estimates = []
    for index, (_, model, record) in enumerate(joint.points):
        nodes, columns = _posterior(joint, mixture, index, own[index])
        if joint.shares_baseline:
            columns |= {BASELINE: float(baseline), BASELINE_ERROR: math.sqrt(baseline_variance)}
        # Whether the curve fits is judged where the shared parameters are likeliest.
        summary = posterior_of(best[index], record).summary
        summary = [float(columns.get(column, value)) for column, value in enumerate(summary)]
        posterior = Posterior(summary, np.stack(nodes, axis=1))
        result = make_estimate(likelihood_of(model), posterior, record, float(systematic[index]))
        if joint.shares_floor:
            error = math.sqrt(floor_variance)
            result = dataclasses.replace(result, floor=float(floor), floor_error=error)
        estimates.append(result)
    return estimates


def _own_weights(found: Conditional, log_weight: Floats) -> Floats:
    """Return the nodes' weights as each point sees them: with its own temperature integrated."""
    total = found.detail.log_total
    return normalised(log_weight + total - found.log_weight[: len(total)])[0]


def _refined(joint: Joint, fit: Fit) -> _Mixture:
    """Return nodes so close that no point's temperature jumps from one to the next."""
    box, nodes, weights = fit.shared.boxes[0], fit.shared.nodes[0], fit.shared.weights[0]
    marginals, root = fit.steps[-1].detail, np.sqrt(weights)[:, None]
    # How far each temperature moves across the box, in its own conditional widths.
    design = np.column_stack([np.ones(len(nodes)), (nodes - box[0]) / (box[1] - box[0])])
    slopes = np.linalg.lstsq(root * design, root * marginals.mean.T, rcond=None)[0][1:]
    travel = np.abs(slopes) * np.sqrt(1 / marginals.variance @ weights)
    most = round(_MOST_PANELS ** (1 / len(slopes)))
    panels = np.clip(np.ceil(travel.max(axis=1) / _PANEL), 2, most).astype(int)

    unit, volumes = unit_rule(tuple(panels.tolist()))
    nodes = box[0] + (box[1] - box[0]) * unit
    found = joint.conditional(joint.apart, nodes) if panels.max() > 2 else fit.steps[-1]
    return _Mixture(nodes, joint.given(nodes), found, found.log_weight.sum(0) + np.log(volumes))


def _posterior(
    joint: Joint, mixture: _Mixture, index: int, weights: Floats
) -> tuple[Nodes, dict[int, float]]:
    """Return one point's posterior, and the columns of a summary that follow from it."""
    (used,) = np.nonzero(weights > weights.max() * math.exp(-NEGLIGIBLE))
    log_total, _, variance, low, high = (row[index, used] for row in mixture.found.detail)
    weights, low, high = weights[used], low.min(), high.max()
    narrowest = (1 / variance @ weights) ** -0.5
    count = int(np.clip(math.ceil((high - low) / (_PANEL * narrowest)), 8, _MOST_PANELS))
    unit, volumes = unit_rule((count,))
    x, width = low + (high - low) * unit[:, 0], (high - low) * volumes

    record, baselines = joint.points[index].record, joint.baselines(mixture.nodes[used])
    centre, sums = weights @ baselines, np.zeros((3, len(x)))
    for node, weight, total, baseline in zip(used, weights, log_total, baselines, strict=True):
        part = weight * np.exp(log_likelihood(mixture.given[node][index], record, x) - total)
        sums += np.outer((baseline - centre) ** np.arange(3), part)
    total = sums[0] @ width
    density, (shift, square) = sums[0] / total, sums[1:] / np.maximum(sums[0], 1e-300)
    mean, variance = moments(x, density * width)

    columns = (x - mean, width, density * width, centre + shift, np.maximum(square - shift**2, 0))
    return Nodes(*(column.reshape(-1, NODES) for column in columns)), {
        LOG_TEMPERATURE: float(mean),
        VARIANCE: float(variance),
        EDGE_DENSITY: max(density[0], density[-1]),
        GRID_ERROR: abs(total - 1) / 100,  # two rules are compared, and the coarser one errs
    }
