"""A record as the points of a plot: the mean count at each release time, with its error bar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.checks import Floats
from .._inference.estimate import Estimate
from .._inference.evidence import Evidence
from .._inference.least_squares import LeastSquares, sum_by_time
from .._inference.likelihood import Likelihood
from .._inference.loading import Loading, Poisson, shot_variance

_FEW_POINTS = 8  # release times, beyond which neighbours may be pooled
_FEWEST_TRIALS = 10  # in a pooled point
_MOST_STEPS = 50


class Points(NamedTuple):
    """Each is of one release time, or of some neighbours."""

    time: Floats
    first: Floats
    last: Floats
    mean: Floats
    bars: Floats  # below and above the mean
    residuals: Floats  # in standard deviations


def data_points(
    fitted: Likelihood, evidence: Evidence, result: Estimate | LeastSquares, most: int = 400
) -> Points:
    """Return about `most` points at most. The likelihood has the result's floor."""
    loading, (times, atoms, trials) = fitted.loading, sum_by_time(evidence.shots)
    fraction = evidence.mean_curve(fitted)(np.array(result.temperature), times)
    starts = _pool(times, trials, fraction, most)
    first, last = times[starts], np.maximum.reduceat(times, starts)
    mean = result.baseline * fraction
    columns = (atoms, trials, trials * times, trials * mean, trials * shot_variance(loading, mean))
    atoms, shots, moment, expected, variance = (np.add.reduceat(c, starts) for c in columns)
    centre = np.clip(moment / shots, first, last)
    if isinstance(result, Estimate) and evidence.uses_counts:
        share, worth = _from_counts(loading, evidence, first, atoms / shots)
        expected, variance, shots = expected * worth, variance * worth, shots * worth
        atoms = share * shots
    residuals = (atoms - expected) / np.sqrt(np.maximum(variance, 1e-12))
    return Points(centre, first, last, atoms / shots, _error_bars(loading, atoms, shots), residuals)


def _pool(times: Floats, trials: Floats, fraction: Floats, most: int) -> list[int]:
    """Return where each run of neighbouring times that share a point starts."""
    if len(times) <= _FEW_POINTS:
        return list(range(len(times)))
    enough = max(_FEWEST_TRIALS, trials.sum() / most if len(times) > most else 0)
    before = np.r_[0, np.cumsum(trials)]
    # A point covers so little of the curve that its mean still lies on it.
    path = np.r_[0, np.cumsum(np.abs(np.diff(fraction)))] + times / times[-1]
    starts = [0]
    while starts[-1] < len(times):
        full = np.searchsorted(before, before[starts[-1]] + enough)
        far = np.searchsorted(path, path[starts[-1]] + 0.15)
        starts.append(int(max(min(full, far), starts[-1] + 1)))
    return starts[:-1]


def _from_counts(
    loading: Loading, evidence: Evidence, first: Floats, rounded: Floats
) -> tuple[Floats, Floats]:
    """Return each point's likeliest mean, and what its trials are worth beside perfect images."""
    shots = evidence.shots
    point = np.maximum(np.searchsorted(first, shots.times, "right") - 1, 0)[:, None]
    points, tried = evidence.flat(point, np.int64), evidence.flat(shots.trials)
    most = 1 if evidence.single else np.inf
    mean = np.clip(rounded, 0.01, most - 0.01)
    for _ in range(_MOST_STEPS):  # of expectation-maximisation
        cells = evidence.expected(mean[point]).reshape(3, -1) * (tried > 0)
        (atoms, trials, doubt), before = (np.bincount(points, row) for row in cells), mean
        mean = np.clip(atoms / trials, 1e-9, most - 1e-9)
        if np.abs(mean - before).max() < 1e-5:
            break
    variance = shot_variance(loading, before)
    # At 0 or 1 the likelihood has no peak, and its curvature says nothing.
    information = np.where(trials * variance > 1, trials - doubt / variance, trials)
    return mean, np.maximum(information, trials / 10) / np.bincount(points, tried)


def _error_bars(loading: Loading, atoms: Floats, trials: Floats) -> Floats:
    """Return how far below and above the mean a curve can pass within one standard deviation."""
    mean = atoms / trials
    half = np.sqrt(trials * shot_variance(loading, mean) + 0.25)
    total = trials + (not isinstance(loading, Poisson))
    return np.asarray(np.abs((atoms + 0.5 + np.array([-half, half])) / total - mean))
