"""The conventional fit, which the Bayesian estimate is compared with."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import MAX_TEMPERATURE, Floats
from .._base.errors import InputError
from .._base.findings import Finding, by_flag
from .._data.record import Record
from .._data.shots import Shots
from .._physics.ballistic import COLDEST, HOTTEST
from .evidence import evidence_of
from .flags import physics_advice
from .loading import baseline_name, known_baseline
from .model import Model, curve_of, likelihood_of
from .result import Result


@dataclass(frozen=True, repr=False)
class LeastSquares(Result):
    """The result of `least_squares`.

    Attributes
    ----------
    temperature, error : float
        In kelvin. The error comes from the scatter of the residuals.
    baseline, baseline_error : float
        λ or survival: as fitted, or its fixed value and 0.
    floor, floor_error : float
        The same of the floor.
    flags, advice
        What is doubtful, and what to do about it.
    """


class Fits(NamedTuple):
    """Least-squares fits of many runs."""

    temperature: Floats
    error: Floats
    baseline: Floats
    baseline_error: Floats
    floor: Floats
    floor_error: Floats
    converged: np.typing.NDArray[np.bool_]


def least_squares(model: Model, record: Record) -> LeastSquares:
    """Fit the mean count at each release time by unweighted least squares, as is conventional.

    λ or survival and the floor are fitted too, unless the model fixes them. No starting guess is
    needed. The prior is not used, except as the range to search for your own recapture function.
    Photon counts are taken as the rounded atoms.

    Parameters
    ----------
    model : Model
    record : Record

    Returns
    -------
    LeastSquares

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> record = rr.Record([0, 20e-6, 40e-6, 60e-6], [192, 118, 51, 25], trials=200)
    >>> round(rr.least_squares(model, record).temperature * 1e6)
    26
    """
    likelihood = likelihood_of(model)
    evidence = evidence_of(likelihood, record)
    times, atoms, trials = sum_by_time(evidence.shots)
    fits = fit_means(model, times, (atoms / trials)[None], evidence.mean_curve(likelihood))
    temperature, error, baseline, baseline_error, floor, floor_error, converged = (
        float(a[0]) for a in fits
    )
    advice = by_flag(
        None if converged else Finding("no-minimum"),
        Finding("no-error-bar") if math.isnan(error) else None,
    )
    if converged:
        advice |= physics_advice(evidence.typical_curve(likelihood), math.log(temperature))
    name = baseline_name(model.loading)
    advice |= evidence.shots.advice
    return LeastSquares(
        temperature,
        error,
        baseline,
        baseline_error,
        name,
        advice,
        floor=floor,
        floor_error=floor_error,
    )


def sum_by_time(shots: Shots) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times that have trials, and the atoms and trials at each."""
    used = shots.totals[1] > 0
    times, where = np.unique(shots.times[used], return_inverse=True)
    atoms, trials = (np.bincount(where, n[used]).astype(float) for n in shots.totals)
    return times, atoms, trials


def fit_means(
    model: Model, times: Floats, means: Floats, fraction: Callable[[Floats, Floats], Floats]
) -> Fits:
    """Fit a `fraction` of temperature and time to each row of `means`, which is (runs, times)."""
    known = known_baseline(model.loading)
    linear = (known is None) + (model.floor is None)
    if len(times) <= linear or not (times.any() or callable(model.recapture)):
        needed = ("a release time above 0", "two distinct release times", "three distinct times")
        raise InputError(f"least squares needs {needed[linear]}")

    def fit(log_temperature: Floats) -> _Linear:
        f = fraction(np.exp(log_temperature)[..., None], times)
        return _fit_linear(f, means, known, model.floor is None)

    grid = np.log(np.geomspace(*_search_range(model), 100))
    step = max(1, 2**16 // means.size)  # a few temperatures at a time, to bound the memory
    costs = np.concatenate([fit(grid[i : i + step, None]).cost for i in range(0, len(grid), step)])
    best = costs.argmin(axis=0)
    converged = costs.min(axis=0) < np.minimum(costs[0], costs[-1]) * (1 - 1e-9)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    for _ in range(30):  # bisection on the slope
        middle = (low + high) / 2
        before, after = fit(middle + np.array([[-1e-6], [1e-6]])).cost
        low, high = np.where(after > before, low, middle), np.where(after > before, middle, high)

    f, cost, baseline, floor = fit(low)
    height, share = baseline[:, None], floor[:, None]
    # How the curve changes with log temperature, the baseline and the floor.
    slopes = [height * (1 - share) * (fit(low + 1e-5).f - fit(low - 1e-5).f) / 2e-5]
    slopes += [f + share * (1 - f), height * (1 - f)]
    free = [True, known is None, model.floor is None]
    freedom = len(times) - 1 - linear
    scatter = cost / freedom if freedom else cost * math.nan
    errors = np.zeros((3, len(means)))
    with np.errstate(all="ignore"):  # a flat curve has an infinite error
        for i in np.flatnonzero(free):
            own = _unexplained(slopes[i], [slopes[k] for k in np.flatnonzero(free) if k != i])
            errors[i] = np.sqrt(scatter / _dot(own, own))
    floor = floor if model.floor is None else np.full(len(means), model.floor)
    return Fits(
        np.exp(low), np.exp(low) * errors[0], baseline, errors[1], floor, errors[2], converged
    )


class _Linear(NamedTuple):
    """The best fit at one temperature: the curve, the squared residual, and what is linear."""

    f: Floats
    cost: Floats
    baseline: Floats
    floor: Floats


def _fit_linear(f: Floats, means: Floats, known: float | None, free_floor: bool) -> _Linear:
    """Fit baseline × f + baseline × floor × (1 − f), which needs no search."""
    rest = [1 - f] if free_floor else []
    baseline = _along(means, _unexplained(f, rest))
    if known is not None:
        baseline = np.full_like(baseline, known)
    residual = means - baseline[..., None] * f
    floor = _along(residual, 1 - f) / (baseline + 1e-300) if free_floor else 0 * baseline
    residual = _unexplained(residual, rest)
    return _Linear(f, _dot(residual, residual), baseline, floor)


def _unexplained(values: Floats, shapes: list[Floats]) -> Floats:
    """Return what is left of some values once the best mixture of the shapes is taken away."""
    if not shapes:
        return values
    values, last = (_unexplained(each, shapes[:-1]) for each in (values, shapes[-1]))
    return values - _along(values, last)[..., None] * last


def _along(values: Floats, shape: Floats) -> Floats:
    return _dot(values, shape) / (_dot(shape, shape) + 1e-300)


def _dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def _search_range(model: Model) -> tuple[float, float]:
    if callable(model.recapture):
        return model.prior
    depth = curve_of(model).tweezer.depth
    return COLDEST * depth, min(HOTTEST * depth, MAX_TEMPERATURE / 2)
