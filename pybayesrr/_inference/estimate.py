"""The Bayesian estimate from a record."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.checks import Floats, as_number
from .._base.errors import InputError
from .._base.findings import Finding, Findings, by_flag
from .._base.formatting import json_number
from .._base.frozen import altered
from .._data.record import Record, shots_of
from .._physics.curve import Curve
from .._physics.depths import compiled_at
from .._physics.formula import Formula
from .._physics.occupations import occupations
from .._physics.trap import scaled, shifted
from . import display
from .diagnostics import OF_ROWS, SYMPTOMS, Diagnosis, diagnose
from .evidence import Evidence, evidence_of
from .flags import findings_in, verdicts
from .likelihood import Likelihood
from .loading import baseline_name
from .model import Model, likelihood_of
from .pooling import Pooled, pooled_sites
from .posterior import (
    BASELINE,
    BASELINE_ERROR,
    CENTRES,
    FLOOR,
    FLOOR_ERROR,
    LOG_TEMPERATURE,
    VARIANCE,
    Nodes,
    Posterior,
    posterior_of,
    scattered,
    widened,
)
from .residuals import Fit
from .result import Result
from .rivals import rival_finding
from .upper_limit import upper_limit, with_limit
from .variations import REFIT_TOLERANCE, Variation, calibration_shifts, systematic_shifts

MOST_MISREAD = 0.12  # at about three widths apart, down to which bench/detectors.py tests the fit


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
    systematics : dict
        In kelvin, what each stated uncertainty adds, as in ``{"depth": 4e-7}``. A cause is named
        as its argument is. Those of the trap are NaN for your own recapture function.
    systematic_error : float
        Their root sum of squares, which is 0 if none was stated.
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
    _stated: Curve | None = field(compare=False)  # the model's, or None without a trap
    _log_depth: float = field(compare=False)  # at which the shots were taken, over the stated one
    upper_limit: float | None = field(default_factory=lambda: None, kw_only=True)
    # In kelvin, with the sign of the change as each cause grows.
    _systematics: dict[str, float] = field(default_factory=dict, kw_only=True, compare=False)
    _pooled: Pooled | None = field(kw_only=True, compare=False)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if (make := vars(self).get("_make")) is None or name not in self.__dataclass_fields__:
                return object.__getattribute__(self, name)
            vars(self).update(vars(make(self._group)))
            vars(self).pop("_make", None)
            return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def systematics(self) -> dict[str, float]:
        """What each stated uncertainty adds to the error, in kelvin."""
        return {cause: abs(shift) for cause, shift in self._systematics.items()}

    @functools.cached_property
    def _curve(self) -> Curve | None:
        stated = self._stated
        return stated.deeper(math.exp(self._log_depth)) if stated and self._log_depth else stated

    @functools.cached_property
    def _nodes(self) -> Nodes:
        return self._posterior.nodes

    @functools.cached_property
    def _motion(self) -> tuple[list[float], list[float]] | None:
        """The posterior mean and deviation of the occupations and the ground state's share."""
        values = occupations(self._curve, self.grid) if self._curve else None
        if values is None:
            return None
        weights = self.weights
        mean = (values * weights).sum(axis=1)
        spread = np.sqrt(((values - mean[:, None]) ** 2 * weights).sum(axis=1))
        varies = values[:, 0] != values[:, -1]  # as an axis of its own temperature does not
        return mean.tolist(), (spread * varies).tolist()

    @functools.cached_property
    def _motion_systematics(self) -> list[float] | None:
        """What the stated errors add to those. Each moves the levels and the temperature."""
        curve, stated = self._curve, self._stated
        if self._motion is None or curve is None or stated is None:
            return None
        if not self._systematics:
            return [0.0] * len(self._motion[0])
        traps, deeper, variance = shifted(stated.tweezer), math.exp(self._log_depth), np.zeros(4)
        grid, weights = self.grid, self.weights
        for cause, shift in self._systematics.items():
            curves = [curve, curve]
            if cause in traps:
                curves = [altered(curve, trap=scaled(trap, deeper)) for trap in traps[cause]]
            low, high = (
                occupations(each, grid * math.exp(side * shift / self.temperature))
                for each, side in zip(curves, (-1, 1), strict=True)
            )
            variance += (np.subtract(high, low) @ weights / 2) ** 2  # type: ignore[arg-type]
        return [float(error) for error in np.sqrt(variance)]

    @property
    def occupations(self) -> tuple[float, ...] | None:
        """The mean phonon number on x, y and z. None unless the trap's frequencies are known."""
        return self._motion and tuple(self._motion[0][:3])

    @property
    def occupations_error(self) -> tuple[float, ...] | None:
        """Their standard deviations over the posterior."""
        return self._motion and tuple(self._motion[1][:3])

    @property
    def occupations_systematic_error(self) -> tuple[float, ...] | None:
        """What the stated uncertainties add to those, as a root sum of squares."""
        errors = self._motion_systematics
        return None if errors is None else tuple(errors[:3])

    @property
    def ground_state_fraction(self) -> float | None:
        """The share of the atoms in the three-dimensional ground state, or None likewise."""
        return self._motion and self._motion[0][3]

    @property
    def ground_state_fraction_error(self) -> float | None:
        """Its standard deviation over the posterior."""
        return self._motion and self._motion[1][3]

    @property
    def ground_state_fraction_systematic_error(self) -> float | None:
        """What the stated uncertainties add to that, as a root sum of squares."""
        errors = self._motion_systematics
        return None if errors is None else errors[3]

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

    def __str__(self) -> str:
        numbers = self.temperature, self.error, self.systematic_error, self.upper_limit
        return display.with_flags(display.quoted(*numbers), self.flags)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimate in SI units, ready for JSON. A value that is not finite is None."""
        return self._values(list(self.interval(0.95)))

    def _values(self, interval: list[float] | None) -> dict[str, Any]:
        limits = None
        if self.upper_limit and self._curve:
            motion = occupations(self._curve, np.array(self.upper_limit))
            assert motion is not None  # a limit comes from trajectories, which know the frequencies
            limits = {"occupations": motion[:3].tolist(), "ground_state_fraction": float(motion[3])}
        sites = self._pooled and {
            "count": self._pooled.sites,
            "spread": json_number(self.temperature * self._pooled.spread),
            "spread_error": json_number(self.temperature * self._pooled.spread_error),
        }
        motion_errors = [*map(json_number, self._motion_systematics or ())]
        return super().to_dict() | {
            "sites": sites,
            "interval_95": interval,
            "mean_log_error": self.mean_log_error,
            "systematic_error": json_number(self.systematic_error),
            "systematics": {cause: json_number(x) for cause, x in self.systematics.items()},
            "upper_limit": self.upper_limit,
            "at_upper_limit": limits,
            "occupations": self.occupations and list(self.occupations),
            "occupations_error": self.occupations_error and list(self.occupations_error),
            "occupations_systematic_error": motion_errors[:3] or None,
            "ground_state_fraction": self.ground_state_fraction,
            "ground_state_fraction_error": self.ground_state_fraction_error,
            "ground_state_fraction_systematic_error": motion_errors[3] if motion_errors else None,
        }


def estimate(model: Model, record: Record) -> Estimate:
    """Estimate the temperature from a record: from its photon counts, where it has them.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> record = rr.Record([0, 20e-6, 40e-6, 60e-6], [192, 118, 51, 25], trials=200)
    >>> result = rr.estimate(model, record)
    >>> print(f"{result.temperature * 1e6:.0f} ± {result.error * 1e6:.0f} µK", result.flags)
    26 ± 2 µK ()
    """
    likelihood = likelihood_of(model)
    return estimate_of(likelihood, evidence_of(likelihood, record))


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

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> record = rr.Record([0, 20e-6, 40e-6, 60e-6], [192, 118, 51, 25], trials=200)
    >>> temperature, error = rr.running_estimate(model, record)
    >>> (error[1:] * 1e6).round().tolist()
    [3.0, 2.0, 2.0]
    """
    likelihood, shots = likelihood_of(model), shots_of(record)
    evidence = evidence_of(likelihood, record)
    if shots.summed and not (evidence.uses_counts or evidence.levels):
        moments = likelihood.compiled.summarise_each(evidence.for_kernels(likelihood)[1])
    else:
        compiled = likelihood.compiled
        if evidence.levels:
            compiled = likelihood.compile(compiled_at(likelihood.curve, evidence.levels[0]))
        moments = compiled.summarise_each(evidence.rows_of(shots.cells))
        if shots.summed:
            moments = moments.reshape(*shots.shape, 2)[:, -1]
    mean, variance = moments.T
    if evidence.can_scatter or evidence.uses_counts:  # the whole record's widening serves every row
        factor, added = widening(Fit(likelihood, evidence, posterior_of(likelihood, evidence)))
        variance = factor * variance + added
    return RunningEstimate(np.exp(mean), np.exp(mean) * np.sqrt(variance))


def estimate_of(
    likelihood: Likelihood, evidence: Evidence, posterior: Posterior | None = None
) -> Estimate:
    """Return the estimate from some evidence, whose `posterior` may be known already."""
    posterior = posterior or posterior_of(likelihood, evidence)
    added = calibration_variances(likelihood, evidence, posterior) if evidence.uses_counts else None
    shifts = {}
    if likelihood.shifted:
        shifts = systematic_shifts(
            likelihood, lambda change: _centres(likelihood, evidence, change)[0]
        )
    return make_estimate(Fit(likelihood, evidence, posterior), shifts, added)


def _centres(likelihood: Likelihood, evidence: Evidence, change: Variation) -> Floats:
    found = posterior_of(change.likelihood(likelihood), change.evidence(evidence), REFIT_TOLERANCE)
    return np.array(found.summary)[CENTRES]


def calibration_variances(
    likelihood: Likelihood, evidence: Evidence, posterior: Posterior
) -> list[float]:
    """Return the variances that the calibration adds to log T, the baseline and the floor."""
    fit = functools.partial(_centres, likelihood, evidence)
    shifts = calibration_shifts([evidence], fit, np.array(posterior.summary)[CENTRES])
    return [float(sum(shift[k] ** 2 for shift in shifts)) for k in range(len(CENTRES))]


def widening(fit: Fit) -> tuple[float, float]:
    """Return the scatter's factor on the variance of log T, and what the calibration then adds."""
    scatter = diagnose(fit).scatter if fit.evidence.can_scatter else None
    added = calibration_variances(fit.likelihood, fit.evidence, fit.posterior)[0]
    return float(scatter.factors[0]) if scatter else 1.0, added


class Among(NamedTuple):
    """What is known of a fit that is one of many."""

    cleared: Set[str] = frozenset()  # the flags that a first look has ruled out
    allowance: float = 0.0  # for their number, in the limit on an outlier
    of_data: Findings | None = None


_ALONE = Among()


def make_estimate(
    fit: Fit, shifts: Mapping[str, float], added: list[float] | None, among: Among = _ALONE
) -> Estimate:
    """Widen a posterior, name its results, and raise the flags.

    The systematic `shifts` are of log temperature. `added` has the calibration's variances.
    """
    likelihood, evidence, posterior = fit.likelihood, fit.evidence, fit.posterior
    cleared, allowance, of_data = among
    diagnosis = Diagnosis({}) if cleared >= OF_ROWS else diagnose(fit, allowance)
    of_rows, scatter, explains_misfit = diagnosis
    if cleared and not scatter:
        if not cleared >= SYMPTOMS:  # a step may be the cause of what was suspected
            cleared = cleared - {"drift"}
        of_rows = {flag: finding for flag, finding in of_rows.items() if flag not in cleared}
    posterior = scattered(posterior, scatter.factors) if scatter else posterior
    posterior = widened(posterior, *added) if added else posterior
    summary, curve = posterior.summary, evidence.typical_curve(likelihood)
    findings = findings_in(verdicts(likelihood, summary, curve), curve)
    if "near-depth" not in findings:  # where trajectories are no surer than the formula
        findings |= by_flag(rival_finding(fit, summary))
    findings |= (data_findings(evidence) if of_data is None else of_data) | of_rows
    if explains_misfit:
        findings.pop("misfit", None)
    pooled = pooled_sites(fit) if evidence.shots.sites and len(evidence.shots.times) else None
    if pooled and pooled.differ:
        facts = {"sites": pooled.sites, "spread": pooled.spread, "temperature": fit.temperature}
        findings |= by_flag(Finding("axes-pooled/temperatures", **facts))
    limit = upper_limit(curve, posterior)
    findings = with_limit(findings) if limit else findings
    return estimate_from(
        likelihood, posterior, findings, shifts, evidence.typical_depth, limit, pooled
    )


def estimate_from(
    likelihood: Likelihood,
    posterior: Posterior,
    findings: Findings,
    shifts: Mapping[str, float],
    log_depth: float,
    limit: float | None = None,
    pooled: Pooled | None = None,
) -> Estimate:
    """Return the estimate of a posterior that has been widened and judged."""
    summary, curve = posterior.summary, likelihood.curve
    temperature, variance = math.exp(summary[LOG_TEMPERATURE]), summary[VARIANCE]
    return Estimate(
        temperature,
        temperature * math.sqrt(variance),
        summary[BASELINE],
        summary[BASELINE_ERROR],
        baseline_name(likelihood.loading),
        findings,
        variance,
        temperature * math.hypot(*shifts.values()),
        posterior,
        # A user's function may not pickle, and occupations need only its trap.
        curve if curve.built_in else Formula(curve.trap) if curve.trap else None,
        log_depth,
        upper_limit=limit,
        _systematics={cause: float(temperature * shift) for cause, shift in shifts.items()},
        _pooled=pooled,
        floor=summary[FLOOR],
        floor_error=summary[FLOOR_ERROR],
    )


def estimate_later(make: Callable[[int], Estimate], group: int) -> Estimate:
    """Return an estimate that takes on the values of ``make(group)`` when it is first looked at."""
    result = object.__new__(Estimate)
    object.__setattr__(result, "_make", make)
    object.__setattr__(result, "_group", group)
    return result


def data_findings(evidence: Evidence) -> Findings:
    """Return the record's findings, less what fitting its photon counts has dealt with."""
    shots, flag = evidence.shots, "misread-images"
    if (readout := shots.readout) is None:
        return dict(shots.advice)
    findings: Findings = {**readout.advice, **shots.advice}
    if flag in findings and evidence.uses_counts and readout.misread <= MOST_MISREAD:
        assert shots.photons is not None
        # Atoms that have no counts may have been rounded by another calibration, which raised it.
        is_own = findings[flag] == readout.advice.get(flag)
        if is_own or not shots.trials[np.isnan(shots.photons)].any():
            del findings[flag]
    return findings


def posterior_behind(result: Estimate) -> Posterior:
    """Return the posterior of an estimate."""
    return result._posterior  # noqa: SLF001 (its owner's door)


def values_of(result: Estimate) -> dict[str, Any]:
    """Return an estimate's `to_dict` without the interval, which takes longer than the fit."""
    return result._values(None)  # noqa: SLF001 (as above)
