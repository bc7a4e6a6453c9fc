"""The posterior of log temperature, which estimates, protocols and arrays all read."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, packed
from .._data.record import Record
from .likelihood import Likelihood
from .loading import Poisson

TOLERANCE = 1e-11  # of the quadrature. Intervals need it, as they are good to about its root.

# The columns of the kernels' summary, which rr.h explains.
LOG_TEMPERATURE, VARIANCE, BASELINE, BASELINE_ERROR = range(4)
EDGE_DENSITY, MISFIT, RECAPTURED, GRID_ERROR, SUMMARY_COLUMNS = range(4, 9)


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
    panels: Floats  # (panels, columns of `Nodes`, nodes)

    @property
    def nodes(self) -> Nodes:
        """The panels, by name."""
        return Nodes(*self.panels.transpose(1, 0, 2))


def posterior_of(likelihood: Likelihood, record: Record) -> Posterior:
    """Return the posterior of a record that has been checked."""
    kernel = _core.Posterior(likelihood.compiled)
    summary, panels = kernel.summarise(record.times, record.atoms, record.trials, TOLERANCE)
    return Posterior(summary.tolist(), panels)


def log_likelihood(likelihood: Likelihood, record: Record, log_temperatures: Floats) -> Floats:
    """Return the log-likelihood of a checked record, with what is unknown integrated out.

    It leaves out a constant that depends on neither the temperature nor a known baseline.
    """
    kernel = _core.Posterior(likelihood.compiled)
    values = kernel.log_likelihood(
        record.times, record.atoms, record.trials, packed(log_temperatures)
    )
    if (baseline := likelihood.baseline) is not None:
        values += record.atoms.sum(dtype=float) * math.log(baseline)
        if isinstance(likelihood.loading, Poisson):
            values -= record.trials.sum(dtype=float) * baseline
    return values


def systematic(likelihood: Likelihood, record: Record) -> float:
    """Return the relative systematic error, by fitting again with each uncertainty either way."""
    if likelihood.shifted and not likelihood.curve.built_in:
        return math.nan
    pairs = (
        [posterior_of(each, record).summary[LOG_TEMPERATURE] for each in pair]
        for pair in likelihood.shifted
    )
    return math.hypot(*((up - down) / 2 for down, up in pairs))


@functools.cache
def _cumulative_rule(count: int) -> tuple[Floats, Floats]:
    """Return points on [-1, 1], and the share of each Gauss node's weight that lies below them."""
    from numpy.polynomial import legendre

    x = np.linspace(-1, 1, 2049)
    series = legendre.legvander(legendre.leggauss(count)[0], count - 1) * (np.arange(count) + 0.5)
    return x, np.asarray(legendre.legval(x, legendre.legint(series.T, lbnd=-1)), float)
