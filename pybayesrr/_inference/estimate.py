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
from .._imaging.classify import stray_advice
from .._physics.curve import Curve
from .._physics.formula import Formula
from .._physics.occupations import occupations
from .diagnostics import Fit, diagnose
from .flags import summary_advice
from .likelihood import Likelihood
from .loading import baseline_name
from .model import Model, likelihood_of
from .posterior import (
    BASELINE,
    BASELINE_ERROR,
    FLOOR,
    FLOOR_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
    Nodes,
    Posterior,
    posterior_of,
    systematic,
    with_calibration_error,
)
from .result import Result
from .upper_limit import limit_rows, upper_limit, with_limit

_MOST_MISREAD = 0.12  # at about three widths apart, down to which bench/detectors.py tests the fit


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
    upper_limit : float or None
        In kelvin, at 95%, where the data cannot tell the atoms from ones at absolute zero. Quote it
        then: the other values only reflect the prior.
    flags, advice
        What is doubtful, and what to do about it.
    """

    mean_log_error: float
    systematic_error: float = field(compare=False)
    _posterior: Posterior = field(compare=False)
    _curve: Curve | None = field(compare=False)  # None without a trap
    upper_limit: float | None = field(default=None, kw_only=True)

    @functools.cached_property
    def _nodes(self) -> Nodes:
        return self._posterior.nodes

    @functools.cached_property
    def _motion(self) -> tuple[list[float], list[float]] | None:
        """The posterior mean and deviation of the occupations and the ground state's share."""
        values = occupations(self._curve, self.grid) if self._curve else None
        if values is None:
            return None
        mean = np.sum(values * self.weights, axis=1)
        spread = np.sqrt(np.sum((values - mean[:, None]) ** 2 * self.weights, axis=1))
        return mean.tolist(), np.where(np.ptp(values, axis=1) > 0, spread, 0).tolist()

    @property
    def occupations(self) -> tuple[float, ...] | None:
        """The mean phonon number on x, y and z. None unless the trap's frequencies are known."""
        return self._motion and tuple(self._motion[0][:3])

    @property
    def occupations_error(self) -> tuple[float, ...] | None:
        """Their standard deviations over the posterior."""
        return self._motion and tuple(self._motion[1][:3])

    @property
    def ground_state_fraction(self) -> float | None:
        """The share of the atoms in the three-dimensional ground state, or None likewise."""
        return self._motion and self._motion[0][3]

    @property
    def ground_state_fraction_error(self) -> float | None:
        """Its standard deviation over the posterior."""
        return self._motion and self._motion[1][3]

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
            "upper_limit": self.upper_limit,
            "occupations": self.occupations and list(self.occupations),
            "occupations_error": self.occupations_error and list(self.occupations_error),
            "ground_state_fraction": self.ground_state_fraction,
            "ground_state_fraction_error": self.ground_state_fraction_error,
        }

    def _reading(self) -> str:
        if self.upper_limit and self._curve:
            return limit_rows(self._curve, self.upper_limit)["temperature"]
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
        rows = super()._rows() | {
            "95% interval": f"{low:.{decimals}f} to {high:.{decimals}f} {prefix}K"
        }
        if self._motion:
            *axes, ground = zip(*self._motion, strict=True)
            texts = (show_with_error(*n) if n[1] else f"{n[0]:.3g}" for n in axes)
            rows["occupations"] = ", ".join(map("{} {}".format, "xyz", texts))
            percent = show_with_error(100 * ground[0], 100 * ground[1])
            rows["ground state"] = f"{percent}%" if ground[0] >= 1e-3 else "under 0.1%"
        if self.upper_limit and self._curve:
            rows |= limit_rows(self._curve, self.upper_limit)
        return rows


def estimate(model: Model, record: Record) -> Estimate:
    """Estimate the temperature from a record: from its photon counts, where it has them.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    Estimate
    """
    likelihood = check_record(model, record)
    posterior = with_calibration_error(likelihood, record, posterior_of(likelihood, record))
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
    likelihood = check_record(model, record)
    mean, variance = likelihood.compiled.summarise_each(likelihood.rows(record)).T
    if likelihood.uses_counts(record):  # one calibration serves every row, and so does its error
        exact = posterior_of(likelihood, record)
        widened = with_calibration_error(likelihood, record, exact)
        variance += widened.summary[VARIANCE] - exact.summary[VARIANCE]
    return RunningEstimate(np.exp(mean), np.exp(mean) * np.sqrt(variance))


def check_record(model: Model, record: Record) -> Likelihood:
    """Return the model's likelihood, if the record has data that it can have produced."""
    likelihood, record = likelihood_of(model), as_instance(record, Record, "record")
    if not likelihood.compiled.accepts(_core.Rows(record.times, record.atoms, record.trials)):
        likelihood.check(record)
        if not record.trials.any():
            raise InputError("the record is empty: it holds no trials")
    return likelihood


def make_estimate(
    likelihood: Likelihood,
    posterior: Posterior,
    record: Record,
    relative: float,
    of_rows: Likelihood | None = None,
) -> Estimate:
    """Name the kernels' results, and raise the flags.

    `relative` is the systematic error. `of_rows` describes the record, if `likelihood` does not.
    """
    summary, curve = posterior.summary, likelihood.curve
    temperature, variance = math.exp(summary[LOG_TEMPERATURE]), summary[VARIANCE]
    advice = summary_advice(likelihood, summary) | _data_advice(likelihood, record)
    advice |= diagnose(Fit(of_rows or likelihood, record, posterior))
    limit = upper_limit(curve, posterior)
    return Estimate(
        temperature,
        temperature * math.sqrt(variance),
        summary[BASELINE],
        summary[BASELINE_ERROR],
        baseline_name(likelihood.loading),
        with_limit(advice) if limit else advice,
        variance,
        temperature * relative,
        posterior,
        # A user's function may not pickle, and occupations need only its trap.
        curve if curve.built_in else Formula(curve.trap) if curve.trap else None,
        upper_limit=limit,
        floor=summary[FLOOR],
        floor_error=summary[FLOOR_ERROR],
    )


def _data_advice(likelihood: Likelihood, record: Record) -> dict[str, str]:
    """Return the record's advice, less what fitting its photon counts has dealt with."""
    advice, calibration, before = record.advice, record.calibration, record.photons_before
    if calibration is None or record.photons is None:
        return advice
    advice = calibration.advice | advice
    # Another text would be that of another calibration, whose shots were rounded.
    own = advice.get("misread-images") == calibration.advice.get("misread-images")
    if own and likelihood.uses_counts(record) and calibration.misread <= _MOST_MISREAD:
        advice.pop("misread-images", None)
    if before is not None and "stray-atoms" not in advice:
        paired = ~np.isnan(before)
        if strays := stray_advice(calibration, before[paired], record.photons[paired]):
            advice["stray-atoms"] = strays
    return advice


def posterior_behind(result: Estimate) -> Posterior:
    """Return the posterior of an estimate."""
    return result._posterior  # noqa: SLF001 (its owner's door)
