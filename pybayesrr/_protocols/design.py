"""Designs that need no data: the default candidates, and the best fixed choice among them."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from .._base.checks import Floats, Ints
from .._base.errors import InputError
from .._inference.likelihood import Likelihood
from .._inference.loading import shot_variance, typical_baseline
from .._physics.trap import angular_frequency

TYPICAL_FLOOR = 0.02  # a guess at one that is unknown, to plan with
CYCLE = 20  # shots over which an a priori design repeats
_TYPICAL_SHOTS = 200
_PLACES = np.arange(96) / 95  # of the default candidates, on a logarithmic scale
_STEP = 1e-4  # in log temperature


def default_times(likelihood: Likelihood) -> Floats:
    """Return candidates that span the fall of the curve for every temperature in the prior."""
    curve = likelihood.curve
    if curve.trap is None:
        raise InputError("give the candidate times, since the model has no trap to take them from")

    def time_at(kept: float) -> float:
        """Invert the formula: when atoms up to this share of the depth are still recaptured."""
        kept = min(kept, 0.95)
        time = math.sqrt(-math.log(kept) / kept) / angular_frequency(curve.tweezer)
        return min(time, 0.9 * curve.longest)

    low, high = (bound / curve.trap.depth for bound in likelihood.prior)
    longest = time_at(min(low, 1) / 8)
    shortest = min(time_at(5 * high), longest / 10)
    times = shortest * (longest / shortest) ** _PLACES
    if likelihood.unknown_floor:  # it shows once even the coldest atoms are gone
        times = np.append(times, [time_at(min(low, 1) / k) for k in (16, 50, 200, 1000)])
    scale = np.rint(10 ** (1 - np.floor(np.log10(times))))  # for two digits
    rounded = (np.rint(times * scale) / scale).tolist()
    return np.array(list(dict.fromkeys([0.0] * (likelihood.baseline is None) + rounded)))


def costs(
    likelihood: Likelihood,
    baseline: float,
    floor: float,
    temperature: Floats,
    times: Floats,
    middle: Ints,
) -> Floats:
    """Return what the earliest time, one of `middle` and the latest each add to an error.

    One time cannot tell the temperature from an unknown baseline or floor, so the earliest pins the
    one and the latest the other. Given n shots at each, the variance of log temperature is the sum
    of cost²/n. The shape is (3, temperatures, middle), and `floor` adds to the curve's own.
    """
    kelvin = temperature[:, None] * np.exp([[[-_STEP]], [[0.0]], [[_STEP]]])
    colder, f, hotter = likelihood.curve.fraction(kelvin, times[[0, *middle.tolist(), -1]])
    mean = baseline * (f + floor * (1 - f))
    # How the mean changes with log temperature, log baseline and the floor.
    slope = baseline * (1 - floor) * (hotter - colder) / (2 * _STEP)
    changes = np.array([slope, mean, baseline * (1 - f)])
    changes /= np.sqrt(np.maximum(shot_variance(likelihood.loading, mean), 1e-12))
    unknown = likelihood.baseline is None, likelihood.unknown_floor
    a, b, c = changes[..., 1:-1]
    a0, b0, c0 = changes[..., :1] if unknown[0] else (0, 1, 0)
    a1, b1, c1 = changes[..., -1:] if unknown[1] else (0, 0, 1)
    # Cramer's rule, for the weights that combine the three into a change of temperature alone.
    early, own, late = np.broadcast_arrays(b * c1 - c * b1, b1 * c0 - c1 * b0, b0 * c - c0 * b)
    determinant = np.abs(a0 * early + a * own + a1 * late)
    weights: Floats = np.abs([early * unknown[0], own, late * unknown[1]])
    # A pair that cannot be told apart costs without bound, also where its weights vanish.
    return np.where(determinant > 1e-100, weights / np.maximum(determinant, 1e-100), 1e100)


def a_priori_cycle(likelihood: Likelihood, times: Floats) -> Ints:
    """Return a cycle of candidates, by index, for a baseline or a floor that is unknown.

    It has one release time, and the earliest or the latest as needed. That time, and the share of
    each, leave the least variance after a typical run, on average over the prior.
    """
    unknown = likelihood.baseline is None, likelihood.unknown_floor
    if len(times) <= sum(unknown):
        return np.arange(len(times))
    width = math.log(likelihood.prior[1] / likelihood.prior[0])
    kelvin = likelihood.prior[0] * np.exp(width * (np.arange(32) + 0.5) / 32)
    baseline = likelihood.baseline or typical_baseline(likelihood.loading)
    shots = _splits(*unknown)
    shares = CYCLE / _TYPICAL_SHOTS / np.maximum(shots, 1)

    def best_of(middle: Ints) -> tuple[int, int]:
        each = costs(likelihood, baseline, TYPICAL_FLOOR * unknown[1], kelvin, times, middle)
        variance = np.einsum("sk,ktm->tsm", shares, each**2)
        risks = np.sum(variance / (1 + 12 / width**2 * variance), axis=0)
        split, place = divmod(int(risks.argmin()), len(middle))
        return split, int(middle[place])

    stride = math.isqrt(len(times) // 2) if len(times) > 32 else 1  # the risk is smooth in time
    split, best = best_of(np.arange(0, len(times), stride))
    if stride > 1:
        split, best = best_of(np.arange(max(best - stride, 0), min(best + stride + 1, len(times))))
    early, _, late = shots[split]
    cycle = np.where(_evenly(early, CYCLE), 0, best)
    rest = np.flatnonzero(~_evenly(early, CYCLE))[::-1]
    cycle[rest[_evenly(late, len(rest))]] = len(times) - 1
    return cycle


@functools.cache
def _splits(early: bool, late: bool) -> Ints:
    """Return each way to share a cycle between the earliest time, another and the latest."""
    ends = itertools.product(*(range(1, CYCLE) if each else [0] for each in (early, late)))
    return np.array([(i, CYCLE - i - k, k) for i, k in ends if i + k < CYCLE])


def _evenly(chosen: int, count: int) -> np.typing.NDArray[np.bool_]:
    """Return a mask that spreads some places over `count`, from the first."""
    return np.arange(count) * chosen % count < chosen
