"""The posterior of log temperature, which estimates, protocols and arrays all read."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats, packed
from .._data.record import Record
from .._imaging.calibration import PhotonCalibration, perturbations
from .likelihood import Likelihood

TOLERANCE = 1e-11  # of the quadrature. Intervals need it, as they are good to about its root.

# The columns of the kernels' summary, which rr.h explains.
LOG_TEMPERATURE, VARIANCE, BASELINE, BASELINE_ERROR = range(4)
EDGE_DENSITY, MISFIT, RECAPTURED, GRID_ERROR = range(4, 8)
FLOOR, FLOOR_ERROR, SUMMARY_COLUMNS = range(8, 11)

# Each row's site, and how many times over it counts.
Places = tuple[NDArray[np.int32], Floats]

_REFIT_TOLERANCE = 1e-8
_NEGLIGIBLE_MISREAD = 1e-4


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

    @property
    def nodes(self) -> Nodes:
        """The panels, by name."""
        return Nodes(*self.panels[:, :5].transpose(1, 0, 2))

    @property
    def floors(self) -> Floats:
        """At each node, the floor's mean, its variance, and its covariance with the baseline."""
        return self.panels[:, 5:].transpose(1, 0, 2)


def posterior_of(
    likelihood: Likelihood,
    record: Record,
    places: Places | None = None,
    calibration: PhotonCalibration | None = None,
    tolerance: float = TOLERANCE,
) -> Posterior:
    """Return the posterior of a record that has been checked, taking its calibration as exact."""
    rows = likelihood.rows(record, calibration)
    if places is not None:
        rows.place(*places)
    return Posterior(*likelihood.compiled.summarise(rows, tolerance))


def log_likelihood(likelihood: Likelihood, record: Record, log_temperatures: Floats) -> Floats:
    """Return the log-likelihood of a checked record, with what is unknown integrated out.

    It leaves out a constant that depends on none of the temperature, a known baseline and a known
    floor. An unknown floor is integrated only where the record's own posterior has it.
    """
    rows = likelihood.rows(record)
    values, rest = likelihood.compiled.log_likelihood(rows, packed(log_temperatures))
    values += rest
    return values


def systematic(likelihood: Likelihood, record: Record) -> float:
    """Return the relative systematic error, by fitting again with each uncertainty either way."""
    if not likelihood.shifted:
        return 0.0
    if not likelihood.curve.built_in:
        return math.nan
    pairs = (
        [
            posterior_of(each, record, tolerance=_REFIT_TOLERANCE).summary[LOG_TEMPERATURE]
            for each in pair
        ]
        for pair in likelihood.shifted
    )
    return math.hypot(*((up - down) / 2 for down, up in pairs))


def with_calibration_error(
    likelihood: Likelihood, record: Record, posterior: Posterior, places: Places | None = None
) -> Posterior:
    """Widen a posterior by how far the errors of the photon calibration move it."""
    calibration = record.calibration
    if calibration is None or not likelihood.uses_counts(record):
        return posterior
    if calibration.misread < _NEGLIGIBLE_MISREAD or not (moved := perturbations(calibration)):
        return posterior
    refits = [posterior_of(likelihood, record, places, one, _REFIT_TOLERANCE) for one in moved]
    added = np.sum((np.array([one.summary for one in refits]) - posterior.summary) ** 2, axis=0)
    return widened(posterior, *added[[LOG_TEMPERATURE, BASELINE, FLOOR]].tolist())


def widened(
    posterior: Posterior, log_temperature: float, baseline: float, floor: float
) -> Posterior:
    """Return a posterior with these variances added."""
    summary, panels = posterior.summary.copy(), posterior.panels.copy()
    summary[VARIANCE] += log_temperature
    panels[:, :2] *= math.sqrt(summary[VARIANCE] / posterior.summary[VARIANCE])
    for added, error, column in ((baseline, BASELINE_ERROR, 4), (floor, FLOOR_ERROR, 6)):
        summary[error] = math.sqrt(summary[error] ** 2 + added)
        panels[:, column] += added
    return Posterior(summary, panels)


@functools.cache
def _cumulative_rule(count: int) -> tuple[Floats, Floats]:
    """Return points on [-1, 1], and the share of each Gauss node's weight that lies below them."""
    from numpy.polynomial import legendre

    x = np.linspace(-1, 1, 2049)
    series = legendre.legvander(legendre.leggauss(count)[0], count - 1) * (np.arange(count) + 0.5)
    return x, np.asarray(legendre.legval(x, legendre.legint(series.T, lbnd=-1)), float)
