"""The conventional fit, which the Bayesian estimate is compared with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import MAX_TEMPERATURE, Floats
from .._base.errors import InputError
from .._base.flags import Flags
from .._data.record import Record
from .._physics.ballistic import COLDEST, HOTTEST
from .estimate import check_record
from .flags import physics_advice
from .loading import baseline_name, known_baseline
from .model import Model, curve_of
from .result import Result

_FLAGS = Flags()


@_FLAGS.add(
    "no-minimum",
    "No temperature in the range searched fits best, so this one means nothing: check the units, "
    "and measure at times where some but not all atoms are lost.",
)
def _no_minimum(converged: bool, error: float) -> bool:
    return not converged


@_FLAGS.add(
    "no-error-bar",
    "The curve passes through every point, which leaves no scatter to take an error bar from: "
    "measure at more release times.",
)
def _no_error_bar(converged: bool, error: float) -> bool:
    return math.isnan(error)


@dataclass(frozen=True, repr=False)
class LeastSquares(Result):
    """The result of `least_squares`.

    Attributes
    ----------
    temperature, error : float
        In kelvin. The error comes from the scatter of the residuals.
    baseline, baseline_error : float
        λ or survival: as fitted, or its fixed value and 0.
    flags, advice
        What is doubtful, and what to do about it.
    """


class Fits(NamedTuple):
    """Least-squares fits of many runs."""

    temperature: Floats
    error: Floats
    baseline: Floats
    baseline_error: Floats
    converged: np.typing.NDArray[np.bool_]


def least_squares(model: Model, record: Record) -> LeastSquares:
    """Fit the mean count at each release time by unweighted least squares, as is conventional.

    λ or survival is fitted too, unless the model fixes it. No starting guess is needed. The prior
    is not used, except as the range to search for your own recapture function.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    LeastSquares
    """
    check_record(model, record)
    times, atoms, trials = sum_by_time(record)
    fits = fit_means(model, times, (atoms / trials)[None])
    temperature, error, baseline, baseline_error, converged = (float(a[0]) for a in fits)
    advice = _FLAGS.raised(converged, error)
    if converged:
        advice |= physics_advice(curve_of(model), math.log(temperature))
    name = baseline_name(model.loading)
    return LeastSquares(temperature, error, baseline, baseline_error, name, advice | record.advice)


def sum_by_time(record: Record) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times that have trials, and the atoms and trials at each."""
    used = record[record.trials > 0]
    times, where = np.unique(used.times, return_inverse=True)
    atoms, trials = (np.bincount(where, n).astype(float) for n in (used.atoms, used.trials))
    return times, atoms, trials


def fit_means(model: Model, times: Floats, means: Floats) -> Fits:
    """Fit each row of `means`, which is (runs, times)."""
    free = known_baseline(model.loading) is None
    if len(times) < 1 + free or not (times.any() or callable(model.recapture)):
        needed = "two distinct release times" if free else "a release time above 0"
        raise InputError(f"least squares needs {needed}")

    def curve(log_temperature: Floats) -> Floats:
        return model.fraction(np.exp(log_temperature)[:, None], times)

    def fit(f: Floats) -> tuple[Floats, Floats]:
        """Return the squared residual, and the baseline, which is linear and so needs no search."""
        baseline = np.full(len(means), known_baseline(model.loading), float)
        if free:
            baseline = _dot(f, means) / (_dot(f, f) + 1e-300)
        residual = means - baseline[:, None] * f
        return _dot(residual, residual), baseline

    grid = np.log(np.geomspace(*_search_range(model), 100))
    costs = np.array([fit(curve(grid[i : i + 1]))[0] for i in range(len(grid))])
    best = costs.argmin(axis=0)
    converged = costs.min(axis=0) < np.minimum(costs[0], costs[-1]) * (1 - 1e-9)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    for _ in range(30):  # bisection on the slope
        middle = (low + high) / 2
        rising = fit(curve(middle + 1e-6))[0] > fit(curve(middle - 1e-6))[0]
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)

    f = curve(low)
    cost, baseline = fit(f)
    slope = baseline[:, None] * (curve(low + 1e-5) - curve(low - 1e-5)) / 2e-5
    freedom = len(times) - 1 - free
    scatter = cost / freedom if freedom else cost * math.nan
    ss, sf, ff = _dot(slope, slope), _dot(slope, f), _dot(f, f)
    with np.errstate(all="ignore"):  # a flat curve has an infinite error
        error = np.sqrt(scatter / np.maximum(ss - free * sf**2 / ff, 0))
        baseline_error = error * np.sqrt(ss / ff) if free else np.zeros_like(error)
    return Fits(np.exp(low), np.exp(low) * error, baseline, baseline_error, converged)


def _dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def _search_range(model: Model) -> tuple[float, float]:
    if callable(model.recapture):
        return model.prior
    depth = curve_of(model).tweezer.depth
    return COLDEST * depth, min(HOTTEST * depth, MAX_TEMPERATURE / 2)
