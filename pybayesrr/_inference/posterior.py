"""The posterior of log temperature, which estimates, protocols and arrays all read."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints, packed
from .evidence import Evidence, Reduced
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


class Posterior:
    """What the kernels give for a likelihood and some data.

    Attributes
    ----------
    summary : list of float
    panels : ndarray
        (panels, columns, nodes): those of `Nodes`, and then the floor's. A function may be given in
        their place, which makes them if they are ever needed.
    scatter : float
        The factor by which the shots' extra scatter has raised the variance.
    """

    __slots__ = ("_panels", "scatter", "summary")

    def __init__(
        self, summary: list[float], panels: Floats | Callable[[], Floats], scatter: float = 1.0
    ) -> None:
        self.summary, self._panels, self.scatter = summary, panels, scatter

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.summary, self.panels, self.scatter)

    @property
    def panels(self) -> Floats:
        """See above."""
        if callable(self._panels):
            self._panels = self._panels()
        return self._panels

    @property
    def nodes(self) -> Nodes:
        """The panels, by name."""
        return Nodes(*self.panels[:, :5].transpose(1, 0, 2))

    @property
    def floors(self) -> Floats:
        """At each node, the floor's mean, its variance, and its covariance with the baseline."""
        return self.panels[:, 5:].transpose(1, 0, 2)


class Posteriors(NamedTuple):
    """Those of many groups, as columns."""

    summary: Floats  # (SUMMARY_COLUMNS, groups)
    panels: Floats  # of them all
    firsts: Ints  # where each group's begin
    ends: Ints
    tangent: Floats | None = None  # as `Table.tangent`, if they are those of a table

    @classmethod
    def of(cls, each: Sequence[Posterior]) -> Posteriors:
        """Return some posteriors as columns."""
        ends = np.cumsum([len(one.panels) for one in each])
        summary = packed(np.transpose([one.summary for one in each]))
        return cls(summary, np.concatenate([one.panels for one in each]), np.r_[0, ends[:-1]], ends)

    def panels_of(self, group: int) -> Floats:
        """Return a group's panels."""
        return self.panels[self.firsts[group] : self.ends[group]].copy()

    def replaced(self, others: Mapping[int, Posterior]) -> Posteriors:
        """Return these with others for some of the groups."""
        if not others:
            return self
        new, groups = Posteriors.of([*others.values()]), [*others]
        summary, firsts, ends = self.summary.copy(), self.firsts.copy(), self.ends.copy()
        summary[:, groups] = new.summary
        firsts[groups], ends[groups] = new.firsts + len(self.panels), new.ends + len(self.panels)
        panels = np.concatenate([self.panels, new.panels])
        return Posteriors(summary, panels, firsts, ends, self.tangent)


def posterior_of(
    likelihood: Likelihood, evidence: Evidence | Reduced, tolerance: float = TOLERANCE
) -> Posterior:
    """Return the posterior, with any photon calibration taken as exact."""
    compiled, rows = evidence.for_kernels(likelihood)
    return Posterior(*compiled.summarise(rows, tolerance))


def log_likelihood(
    likelihood: Likelihood, evidence: Evidence | Reduced, log_temperatures: Floats
) -> Floats:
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
    summary = posterior.summary.copy()
    summary[VARIANCE] += log_temperature
    for added, error in (baseline, BASELINE_ERROR), (floor, FLOOR_ERROR):
        summary[error] = math.sqrt(summary[error] ** 2 + added)

    def panels() -> Floats:
        wider = posterior.panels.copy()
        wider[:, :2] *= math.sqrt(summary[VARIANCE] / posterior.summary[VARIANCE])
        wider[:, 4] += baseline
        wider[:, 6] += floor
        return wider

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
    return Posterior(wider.summary, lambda: wider.panels, float(factors[0]))
