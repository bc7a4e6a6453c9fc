"""The Bayesian estimate from a record."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, as_number
from .._base.errors import InputError
from .._base.formatting import decimals_for, json_number, prefix_for, show_with_error
from .._data.record import Record
from .diagnostics import Fit, diagnose
from .flags import summary_advice
from .likelihood import Likelihood
from .loading import baseline_name
from .model import Model, likelihood_of
from .posterior import (
    BASELINE,
    BASELINE_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
    Nodes,
    Posterior,
    posterior_of,
    systematic,
)
from .result import Result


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
    floor, floor_error : float
        The same of the floor.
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
        low, high = (self._nodes.quantile((1 + side * level) / 2) for side in (-1, 1))
        return self.temperature * math.exp(low), self.temperature * math.exp(high)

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
    likelihood = check_record(model, record)
    posterior = posterior_of(likelihood, record)
    return make_estimate(likelihood, posterior, record, systematic(likelihood, record))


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
    posterior = _core.Posterior(check_record(model, record).compiled)
    mean, variance = posterior.summarise_each(record.times, record.atoms, record.trials).T
    return RunningEstimate(np.exp(mean), np.exp(mean) * np.sqrt(variance))


def check_record(model: Model, record: Record) -> Likelihood:
    """Return the model's likelihood, if the record has data that it can have produced."""
    likelihood = likelihood_of(model)
    likelihood.check(record)
    if not record.trials.any():
        raise InputError("the record is empty: it holds no trials")
    return likelihood


def make_estimate(
    likelihood: Likelihood, posterior: Posterior, record: Record, relative: float
) -> Estimate:
    """Name the kernels' results, and raise the flags. `relative` is the systematic error."""
    summary = posterior.summary
    temperature, variance = math.exp(summary[LOG_TEMPERATURE]), summary[VARIANCE]
    advice = summary_advice(likelihood, summary) | record.advice
    return Estimate(
        temperature=temperature,
        error=temperature * math.sqrt(variance),
        baseline=summary[BASELINE],
        baseline_error=summary[BASELINE_ERROR],
        _baseline_name=baseline_name(likelihood.loading),
        _advice=advice | diagnose(Fit(likelihood, record, posterior)),
        floor=likelihood.curve.floor,
        mean_log_error=variance,
        systematic_error=temperature * relative,
        _nodes=posterior.nodes,
    )


def nodes_of(result: Estimate) -> Nodes:
    """Return the posterior behind an estimate."""
    return result._nodes  # noqa: SLF001 (its owner's door)
