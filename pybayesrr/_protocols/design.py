"""Choosing release times other than one at a time: candidates, fixed designs, and batches."""

from __future__ import annotations

import math

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError
from .._inference.loading import Poisson, known_baseline, shot_variance, typical_baseline
from .._inference.model import Model, curve_of
from .._inference.posterior import LOG_TEMPERATURE, Posterior
from .._physics.trap import angular_frequency

_CYCLE = 20  # shots over which an a priori design repeats
_TYPICAL_SHOTS = 200


def default_times(model: Model) -> Floats:
    """Return candidates that span the fall of the curve for every temperature in the prior."""
    if model.trap is None:
        raise InputError("give the candidate times, since the model has no trap to take them from")

    def time_at(kept: float) -> float:
        """Invert the formula: when atoms up to this share of the depth are still recaptured."""
        kept = min(kept, 0.95)
        return math.sqrt(-math.log(kept) / kept) / angular_frequency(curve_of(model).tweezer)

    low, high = (bound / model.trap.depth for bound in model.prior)
    longest = min(time_at(min(low, 1) / 8), 0.9 * curve_of(model).longest)
    times = np.geomspace(min(time_at(5 * high), longest / 10), longest, 96)
    calibration = [0.0] if known_baseline(model.loading) is None else []
    return np.unique(calibration + [float(f"{time:.2g}") for time in times])


def scores(
    model: Model, baseline: float, temperature: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """Return the roots of one shot's Fisher information on log temperature and on log baseline."""
    step = 1e-4
    colder, f, hotter = (
        model.fraction(temperature * math.exp(k * step), times) for k in (-1, 0, 1)
    )
    deviation = np.sqrt(np.maximum(shot_variance(model.loading, baseline * f), 1e-12))
    return baseline * (hotter - colder) / (2 * step * deviation), baseline * f / deviation


def a_priori_cycle(model: Model, times: Floats) -> Floats:
    """Return a cycle of calibration shots and one release time, for an unknown baseline.

    One time alone cannot tell temperature from baseline. This pair, and the share of each, leave
    the least variance after a typical run, on average over the prior.
    """
    if len(times) < 2:
        return times
    baseline = typical_baseline(model.loading)
    width = math.log(model.prior[1] / model.prior[0])
    temperatures = model.prior[0] * np.exp(width * (np.arange(32) + 0.5) / 32)
    a, b = scores(model, baseline, temperatures[:, None], times)

    def risk(share: float) -> Floats:
        on_baseline = share * b[:, :1] ** 2 + (1 - share) * b**2
        determinant = share * (1 - share) * (a[:, :1] * b - a * b[:, :1]) ** 2
        information = _TYPICAL_SHOTS * determinant / (on_baseline + 1e-300)
        mean: Floats = np.mean(1 / (12 / width**2 + information), axis=0)
        return mean

    risks = np.array([risk(shots / _CYCLE) for shots in range(1, _CYCLE)])
    shots, best = np.unravel_index(risks.argmin(), risks.shape)
    calibrates = np.arange(_CYCLE) * (shots + 1) % _CYCLE <= shots  # evenly, and first
    return times[np.where(calibrates, 0, int(best))]


def choose_batch(
    model: Model, posterior: Posterior, candidates: Floats, queued: Floats, count: int
) -> list[float]:
    """Choose shots one after another, each allowing for those queued before it.

    Their outcomes are not known yet, but how much a linear estimator will learn from them is. The
    posterior is held as a square root of the covariance of log temperature and the mean counts, and
    each queued shot shrinks that as in a Kalman filter.
    """
    extra, taken = np.unique(queued, return_inverse=True)
    offset, _, weight, baseline, variance = (array.reshape(-1, 1) for array in posterior.nodes)
    f = model.fraction(
        np.exp(posterior.summary[LOG_TEMPERATURE] + offset), np.r_[candidates, extra]
    )
    mean = baseline * f
    noise = np.sum(weight * shot_variance(model.loading, mean), axis=0)
    if not isinstance(model.loading, Poisson):
        noise -= np.sum(weight * variance * f**2, axis=0)
    noise = np.maximum(noise, 1e-15)
    root = np.block(
        [[mean - np.sum(weight * mean, axis=0), offset], [np.sqrt(variance) * f, 0 * offset]]
    )
    root *= np.sqrt(np.vstack([weight, weight]))

    chosen: list[float] = []
    for step in range(len(taken) + count):
        if step < len(taken):
            shot = len(candidates) + int(taken[step])
        else:
            counts = root[:, : len(candidates)]
            spread = np.einsum("nc,nc->c", counts, counts) + noise[: len(candidates)]
            shot = int(np.argmax(np.einsum("n,nc->c", root[:, -1], counts) ** 2 / spread))
            chosen.append(float(candidates[shot]))
        column = root[:, shot].copy()
        total = np.sum(column**2) + noise[shot]
        shrink = column / (total + math.sqrt(total * noise[shot]))
        root -= np.outer(shrink, np.einsum("n,nc->c", column, root))
    return chosen
