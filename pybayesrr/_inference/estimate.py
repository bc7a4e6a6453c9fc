"""The Bayesian estimate from a record."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, as_instance, as_number
from .._base.errors import InputError
from .._base.formatting import decimals_for, json_number, prefix_for, show_with_error
from .._data.record import Record
from . import flags as _flags
from .loading import baseline_name
from .model import Model
from .result import Result

TOLERANCE = 1e-11  # of the quadrature. Intervals need it, as they are good to about its root.


class Nodes(NamedTuple):
    """The posterior on Gauss-Legendre panels. Each array is (panels, nodes)."""

    offset: Floats  # log temperature less its mean
    width: Floats
    weight: Floats
    baseline: Floats  # its mean and variance, given the temperature
    baseline_variance: Floats


@dataclass(frozen=True, repr=False)
class Estimate(Result):
    """A Bayesian estimate of the temperature. `estimate` and the protocols make these.

    Attributes
    ----------
    temperature : float
        The exponential of the posterior mean of log temperature, in kelvin.
    error : float
        The statistical error in kelvin: the temperature times the root of `mean_log_error`.
    mean_log_error : float
        The posterior variance of log temperature.
    systematic_error : float
        In kelvin, from the trap's stated uncertainties. It is 0 if none was stated, and NaN for
        your own recapture function, which does not depend on the trap.
    baseline, baseline_error : float
        λ or survival: its posterior mean and standard deviation, or its fixed value and 0.
    flags, advice
        What is doubtful, and what to do about it.
    """

    mean_log_error: float
    systematic_error: float = field(compare=False)
    _nodes: Nodes = field(compare=False)

    @property
    def grid(self) -> Floats:
        """Ascending temperatures in kelvin, unevenly spaced, that cover the posterior."""
        return self.temperature * np.exp(self._nodes.offset.ravel())

    @property
    def weights(self) -> Floats:
        """The posterior probability at each point of `grid`. They sum to one."""
        return self._nodes.weight.flatten()

    @property
    def density(self) -> Floats:
        """The posterior density at each point of `grid`, per kelvin."""
        return self.weights / (self._nodes.width.ravel() * self.grid)

    def interval(self, level: float = 0.68) -> tuple[float, float]:
        """Return the central credible interval, in kelvin.

        Parameters
        ----------
        level : float
            The probability inside it, between 0 and 1.
        """
        level = as_number(level, "level")
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, as in 0.95, not {level:g}")
        return self._quantile((1 - level) / 2), self._quantile((1 + level) / 2)

    def _quantile(self, probability: float) -> float:
        offset, width, weight = self._nodes[:3]
        below = np.r_[0, np.cumsum(weight.sum(axis=1))]
        panel = min(int(np.searchsorted(below, probability)), len(weight)) - 1
        x, integrals = _cumulative_rule(offset.shape[1])
        cumulative = np.maximum.accumulate(np.einsum("n,nx->x", weight[panel], integrals))
        position = np.interp(probability - below[panel], cumulative, x)
        return self.temperature * math.exp(offset[panel].mean() + width[panel].sum() / 2 * position)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimate in SI units, ready for JSON. A value that is not finite is None."""
        return super().to_dict() | {
            "mean_log_error": self.mean_log_error,
            "systematic_error": json_number(self.systematic_error),
        }

    def _reading(self) -> str:
        if not self.systematic_error > 0:
            return super()._reading()
        prefix, size = prefix_for(self.temperature)
        statistical = show_with_error(self.temperature / size, self.error / size)
        systematic = self.systematic_error / size
        decimals = max(decimals_for(self.error / size), -math.floor(math.log10(systematic)))
        return f"{statistical} (stat) ± {systematic:.{decimals}f} (syst) {prefix}K"

    def _rows(self) -> dict[str, str]:
        prefix, size = prefix_for(self.temperature)
        low, high = (bound / size for bound in self.interval(0.95))
        decimals = decimals_for(min(self.error / size, low))
        return super()._rows() | {
            "95% interval": f"{low:.{decimals}f} to {high:.{decimals}f} {prefix}K"
        }


@functools.cache
def _cumulative_rule(count: int) -> tuple[Floats, Floats]:
    """Return points on [-1, 1], and the share of each Gauss node's weight that lies below them."""
    from numpy.polynomial import legendre

    x = np.linspace(-1, 1, 2049)
    series = legendre.legvander(legendre.leggauss(count)[0], count - 1) * (np.arange(count) + 0.5)
    return x, np.asarray(legendre.legval(x, legendre.legint(series.T, lbnd=-1)), float)


def estimate(model: Model, record: Record) -> Estimate:
    """Estimate the temperature from a record.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    Estimate
    """
    check_record(model, record)
    return make_estimate(model, summarise(model, record), record.advice, systematic(model, record))


class RunningEstimate(NamedTuple):
    """The temperature and its error after each row, in kelvin."""

    temperature: Floats
    error: Floats


def running_estimate(model: Model, record: Record) -> RunningEstimate:
    """Estimate the temperature after each row of a record, in one pass.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    temperature, error : ndarray
        In kelvin, with an entry for each row. Use `estimate` to learn whether to trust them.
    """
    check_record(model, record)
    posterior = _core.Posterior(model._likelihood)
    mean, variance = posterior.summarise_each(record.times, record.atoms, record.trials).T
    return RunningEstimate(np.exp(mean), np.exp(mean) * np.sqrt(variance))


def check_record(model: Model, record: Record) -> None:
    """Raise an error unless the record has data that the model can have produced."""
    as_instance(model, Model, "model")._check(record)
    if not record.trials.any():
        raise InputError("the record is empty: it holds no trials")


def summarise(model: Model, record: Record) -> tuple[Floats, Floats]:
    """Return the kernels' summary and nodes for a record that has been checked."""
    posterior = _core.Posterior(model._likelihood)
    return posterior.summarise(record.times, record.atoms, record.trials, TOLERANCE)


def systematic(model: Model, record: Record) -> float:
    """Return the relative systematic error, by fitting again with each uncertainty either way."""
    if model._custom and model._shifted:
        return math.nan
    pairs = ([summarise(m, record)[0][_flags.LOG_TEMPERATURE] for m in p] for p in model._shifted)
    return math.hypot(*((up - down) / 2 for down, up in pairs))


def make_estimate(
    model: Model, posterior: tuple[Floats, Floats], advice: dict[str, str], relative: float
) -> Estimate:
    """Name the kernels' results. `relative` is the systematic error."""
    summary = posterior[0].tolist()
    temperature, variance = math.exp(summary[_flags.LOG_TEMPERATURE]), summary[_flags.VARIANCE]
    return Estimate(
        temperature=temperature,
        error=temperature * math.sqrt(variance),
        baseline=summary[_flags.BASELINE],
        baseline_error=summary[_flags.BASELINE_ERROR],
        _baseline_name=baseline_name(model.loading),
        _advice=_flags.advise(_flags.find_doubts(model, summary)) | advice,
        mean_log_error=variance,
        systematic_error=temperature * relative,
        _nodes=Nodes(*posterior[1].transpose(1, 0, 2)),
    )
