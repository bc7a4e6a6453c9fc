"""Each point's posterior, where the points share their baseline."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..posterior import (
    BASELINE,
    BASELINE_ERROR,
    EDGE_DENSITY,
    FLOOR,
    FLOOR_ERROR,
    GRID_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
    Posterior,
    posterior_of,
)
from ..residuals import Fit
from .joint import Conditional, Given, Joint, JointFit
from .quadrature import NEGLIGIBLE, NODES, moments, normalised, unit_rule

_MOST_PANELS = 256  # of the shared parameters in all, and of a temperature
_PIECE = 2**18  # values at a time, which bounds the memory
_PANEL = 6.0  # the standard deviations that one panel resolves


class _Mixture(NamedTuple):
    """The nodes of the shared parameters that matter."""

    nodes: Floats
    given: Given
    found: Conditional
    log_weight: Floats


def centres(joint: Joint, fit: JointFit) -> Floats:
    """Return each point's mean log temperature, baseline and floor, from `Joint.apart`'s fit."""
    found, nodes, weights = fit.steps[-1], fit.shared.nodes[0], fit.shared.weights[0]
    with np.errstate(divide="ignore"):
        mean = moments(found.detail.mean, _own_weights(found, np.log(weights)))[0]
    return np.column_stack([mean, np.tile(joint.values(nodes) @ weights, (len(mean), 1))])


def shared_fits(joint: Joint, fit: JointFit) -> Iterator[Fit]:
    """Yield each point's fit, from `Joint.apart`'s."""
    mixture = _refined(joint, fit)
    common = normalised(mixture.log_weight)[0]
    own = _own_weights(mixture.found, mixture.log_weight)
    means, variances = moments(joint.values(mixture.nodes), common)
    shared = [
        (joint.shares_baseline, BASELINE, BASELINE_ERROR),
        (joint.shares_floor, FLOOR, FLOOR_ERROR),
    ]
    best = joint.at(common @ mixture.nodes)

    for index, (_, evidence, _) in enumerate(joint.points):
        panels, columns = _posterior(joint, mixture, index, own[index])
        for (unknown, value, error), mean, variance in zip(shared, means, variances, strict=True):
            columns |= {value: mean, error: math.sqrt(variance)} if unknown else {}
        # Whether the curve fits is judged where the shared parameters are likeliest.
        summary = posterior_of(best, evidence).summary
        summary = [float(columns.get(column, value)) for column, value in enumerate(summary)]
        yield Fit(joint.likelihood, evidence, Posterior(summary, panels))


def _own_weights(found: Conditional, log_weight: Floats) -> Floats:
    """Return the nodes' weights as each point sees them: with its own temperature integrated."""
    total = found.detail.log_total
    return normalised(log_weight + total - found.log_weight[: len(total)])[0]


def _refined(joint: Joint, fit: JointFit) -> _Mixture:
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
) -> tuple[Floats, dict[int, float]]:
    """Return one point's panels, and the columns of a summary that follow from them."""
    (used,) = np.nonzero(weights > weights.max() * math.exp(-NEGLIGIBLE))
    log_total, _, variance, low, high = (row[index, used] for row in mixture.found.detail)
    weights, low, high = weights[used], low.min(), high.max()
    narrowest = (1 / variance @ weights) ** -0.5
    count = int(np.clip(math.ceil((high - low) / (_PANEL * narrowest)), 8, _MOST_PANELS))
    unit, volumes = unit_rule((count,))
    x, width = low + (high - low) * unit[:, 0], (high - low) * volumes

    evidence, values = joint.points[index].evidence, joint.values(mixture.nodes[used])
    centre = values @ weights
    b, f = values - centre[:, None]
    powers = np.array([np.ones(len(used)), b, b * b, f, f * f, b * f]) * weights
    sums = np.zeros((6, len(x)))
    for some in np.array_split(np.arange(len(used)), 1 + len(used) * len(x) // _PIECE):
        logs = mixture.given.logs(evidence, used[some], x) - log_total[some, None]
        sums += np.einsum("pn,nx->px", powers[:, some], np.exp(logs))
    total = sums[0] @ width
    density, (b, bb, f, ff, bf) = sums[0] / total, sums[1:] / np.maximum(sums[0], 1e-300)
    mean, variance = moments(x, density * width)

    baseline = centre[0] + b, np.maximum(bb - b * b, 0)
    floor = centre[1] + f, np.maximum(ff - f * f, 0), bf - b * f
    panels = np.array([x - mean, width, density * width, *baseline, *floor])
    return panels.reshape(-1, count, NODES).transpose(1, 0, 2), {
        LOG_TEMPERATURE: float(mean),
        VARIANCE: float(variance),
        EDGE_DENSITY: max(density[0], density[-1]),
        GRID_ERROR: abs(total - 1) / 100,  # two rules are compared, and the coarser one errs
    }
