"""The posterior of log temperature, which estimates, protocols and arrays all read."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats, packed
from .evidence import Evidence
from .likelihood import Likelihood

TOLERANCE = 1e-11  # of the quadrature. Intervals need it, as they are good to about its root.

# The columns of the kernels' summary, which rr.h explains.
LOG_TEMPERATURE, VARIANCE, BASELINE, BASELINE_ERROR = range(4)
EDGE_DENSITY, MISFIT, RECAPTURED, GRID_ERROR = range(4, 8)
FLOOR, FLOOR_ERROR, SUMMARY_COLUMNS = range(8, 11)

CENTRES = [LOG_TEMPERATURE, BASELINE, FLOOR]  # what a change of the assumptions moves


class Nodes(NamedTuple):
    """The posterior on Gauss-Legendre panels. Each array is (panels, nodes)."""

    offset: Floats  # log temperature less its mean
    width: Floats
    weight: Floats
    baseline: Floats  # its mean and variance, given the temperature
    baseline_variance: Floats

    def quantile(self, probability: float) -> float:
        """Return the offset below which this much of the posterior lies."""
        offset, width, weight = self[:3]
        below = np.r_[0, np.cumsum(weight.sum(axis=1))]
        panel = min(int(np.searchsorted(below, probability)), len(weight)) - 1
        x, integrals = _cumulative_rule(offset.shape[1])
        cumulative = np.maximum.accumulate(np.einsum("n,nx->x", weight[panel], integrals))
        position = np.interp(probability - below[panel], cumulative, x)
        return float(offset[panel].mean() + width[panel].sum() / 2 * position)


class Posterior(NamedTuple):
    """What the kernels give for a likelihood and some data."""

    summary: list[float]
    panels: Floats  # (panels, columns, nodes): those of `Nodes`, and then the floor's
    scatter: float = 1.0  # the factor by which the shots' extra scatter has raised the variance

    @property
    def nodes(self) -> Nodes:
        """The panels, by name."""
        return Nodes(*self.panels[:, :5].transpose(1, 0, 2))

    @property
    def floors(self) -> Floats:
        """At each node, the floor's mean, its variance, and its covariance with the baseline."""
        return self.panels[:, 5:].transpose(1, 0, 2)


def posterior_of(
    likelihood: Likelihood, evidence: Evidence, tolerance: float = TOLERANCE
) -> Posterior:
    """Return the posterior, with any photon calibration taken as exact."""
    compiled, rows = evidence.for_kernels(likelihood)
    return Posterior(*compiled.summarise(rows, tolerance))


def log_likelihood(likelihood: Likelihood, evidence: Evidence, log_temperatures: Floats) -> Floats:
    """Return the log-likelihood, with what is unknown integrated out.

    It leaves out a constant that depends on none of the temperature, a known baseline and a known
    floor. An unknown floor is integrated only where the evidence's own posterior has it.
    """
    compiled, rows = evidence.for_kernels(likelihood)
    values, rest = compiled.log_likelihood(rows, packed(log_temperatures))
    values += rest
    return values


def widened(
    posterior: Posterior, log_temperature: float, baseline: float, floor: float
) -> Posterior:
    """Return a posterior with these variances added."""
    if not (log_temperature or baseline or floor):
        return posterior
    summary, panels = posterior.summary.copy(), posterior.panels.copy()
    summary[VARIANCE] += log_temperature
    panels[:, :2] *= math.sqrt(summary[VARIANCE] / posterior.summary[VARIANCE])
    for added, error, column in ((baseline, BASELINE_ERROR, 4), (floor, FLOOR_ERROR, 6)):
        summary[error] = math.sqrt(summary[error] ** 2 + added)
        panels[:, column] += added
    return Posterior(summary, panels, posterior.scatter)


@functools.cache
def _cumulative_rule(count: int) -> tuple[Floats, Floats]:
    """Return points on [-1, 1], and the share of each Gauss node's weight that lies below them."""
    from numpy.polynomial import legendre

    x = np.linspace(-1, 1, 2049)
    series = legendre.legvander(legendre.leggauss(count)[0], count - 1) * (np.arange(count) + 0.5)
    return x, np.asarray(legendre.legval(x, legendre.legint(series.T, lbnd=-1)), float)


def scattered(posterior: Posterior, factors: Floats) -> Posterior:
    """Return a posterior with the variances of its `CENTRES` multiplied."""
    summary = posterior.summary
    variances = summary[VARIANCE], summary[BASELINE_ERROR] ** 2, summary[FLOOR_ERROR] ** 2
    wider = widened(posterior, *((factors - 1) * variances).tolist())
    return wider._replace(scatter=float(factors[0]))
