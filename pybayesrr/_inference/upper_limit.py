"""An upper limit, for atoms so cold that the curve has stopped depending on their temperature.

Zero-point motion, or a known axial temperature, leaves the same curve however cold the atoms get.
If the data allow that curve, Jeffreys's prior gives every decade down to its bound the same weight,
and so the bound chooses the estimate. A prior that is flat in radial energy needs no lower bound.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._base.checks import Floats
from .._base.findings import Finding, Findings, by_flag
from .._physics.ballistic import BallisticCurve
from .._physics.curve import Curve
from .._physics.occupations import thermal_energy
from .posterior import EDGE_DENSITY, LOG_TEMPERATURE, VARIANCE, Posterior

LEVEL = 0.95
# Four standard deviations from the peak. At three, the bound still pulls.
ALLOWED = math.exp(-(4**2) / 2)

# None of these bears on a limit. Their advice is to widen the prior, that the error is large, or
# that a hotter axis would leave the radial motion colder still.
REPLACED = ("prior-bound", "uninformative", "axial-assumed")


class _Strip(NamedTuple):
    """The likelihood from zero thermal energy up to the prior's bound."""

    at_zero: float
    peak: float
    integral: float


def can_be_limit(curve: Curve) -> TypeGuard[BallisticCurve]:
    """Whether a curve stops changing as the atoms get colder."""
    options = curve.options if isinstance(curve, BallisticCurve) else None
    return bool(options and (options.zero_point or options.axial_temperature))


def may_be_limit(edge_density: Any, variance: Any) -> Any:
    """Say from a summary, or from columns of them, whether a posterior is worth a look."""
    return edge_density**2 * variance > (ALLOWED / 100) ** 2


def upper_limit(curve: Curve, posterior: Posterior) -> float | None:
    """Return the limit in kelvin, or None if the data exclude T = 0 or do not bound T above."""
    summary = posterior.summary
    if not (can_be_limit(curve) and may_be_limit(summary[EDGE_DENSITY], summary[VARIANCE])):
        return None
    nodes, centre = posterior.nodes, posterior.summary[LOG_TEMPERATURE]
    likelihood = (nodes.weight / nodes.width).ravel()  # as the prior is flat in log temperature
    if not likelihood[0] > ALLOWED * likelihood.max():
        return None
    energy, slope = thermal_energy(curve, np.exp(centre + nodes.offset.ravel()))
    weight = nodes.weight.ravel() * slope
    if not weight.sum() > 100 * likelihood[-1] * energy[-1]:  # it leans on the upper bound
        return None
    strip = _below(energy, likelihood, weight)
    above = (1 - LEVEL) * (strip.integral / weight.sum() + 1)
    if above >= 1 or strip.at_zero < ALLOWED * max(strip.peak, likelihood.max()):
        return None  # the prior's bound is in the way, and `prior-bound` says so
    flat = nodes._replace(weight=(weight / weight.sum()).reshape(nodes.weight.shape))
    return math.exp(centre + flat.quantile(1 - above))


def _below(energy: Floats, likelihood: Floats, weight: Floats) -> _Strip:
    """Carry the log-likelihood on below the first node, as a parabola in the energy."""
    used = likelihood > 0
    x = (energy - energy[0]) / np.average(energy, weights=weight)
    powers = np.array([x[used], x[used] ** 2])
    rise = np.log(likelihood[used] / likelihood[0])
    (linear, square), *_ = np.linalg.lstsq(
        np.einsum("in,jn,n->ij", powers, powers, weight[used]),
        np.einsum("in,n->i", powers, rise * weight[used]),
        rcond=None,
    )
    steps = np.linspace(0, -energy[0] / np.average(energy, weights=weight), 33)
    values = likelihood[0] * np.exp(np.minimum(linear * steps + min(square, 0) * steps**2, 100))
    return _Strip(values[-1], values.max(), energy[0] * (values[1:] + values[:-1]).mean() / 2)


def with_limit(findings: Findings) -> Findings:
    """Return the findings of a result that is an upper limit."""
    kept = {flag: finding for flag, finding in findings.items() if flag not in REPLACED}
    return by_flag(Finding("upper-limit")) | kept
