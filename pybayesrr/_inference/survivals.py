"""A prior for each site's survival, from how the survivals of the whole array are distributed.

Alone, a site's survival is taken to be anywhere from 0 to 1, though it is usually near 1. With few
trials that makes every site read cold. Here the survivals are draws from a beta distribution that
is fitted to the array, but for a few strays, such as a dying site, which may be anywhere.

A beta prior is the likelihood of some shots at t = 0, so it is given to the kernels as those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats
from .likelihood import Likelihood
from .loading import SingleAtom
from .posterior import CENTRES
from .table import Table

_SAMPLE = 16  # sites, whose pooled fit is the start
_MOST_ROUNDS, _SETTLED = 6, 0.3  # the last step of the fit, in its own errors
_NEAR = 0.25  # a relative change of the loss or of a temperature, over which the fit is linear
_DAMPING = 2.0  # a precision in log temperature, which holds a vague site near the others
_STRAYS = 0.25  # that are expected in an array, before its data are seen
_DOUBT = 0.5  # of the error of the survivals' variance, which is added to it


class _Spread(NamedTuple):
    """The distribution of the survivals, and each site's part in its fit."""

    mean: float
    variance: float  # as a share of mean (1 - mean), which is the most that it could be
    variance_error: float
    weights: Floats  # of each site's trials
    strays: Floats  # the chance that each site is one


def needs_priors(likelihood: Likelihood, sites: int) -> bool:
    """Whether so many sites can tell each other about their survivals."""
    # A user's function need not be 1 at t = 0, nor be defined there.
    return sites > 1 and likelihood.loading == SingleAtom() and likelihood.curve.built_in


def survival_priors(likelihood: Likelihood, table: Table) -> Floats:
    """Return the atoms kept and lost at t = 0 that amount to each site's prior, as (2, sites)."""
    sample = table.take(np.arange(0, len(table), 1 + len(table) // _SAMPLE)).together()
    start, mean, floor = sample.fit(likelihood).summary[CENTRES, 0]
    log_temperatures, nothing = np.full(len(table), start), np.zeros(len(table))
    spread = _Spread(mean, 0.0, 0.0, nothing, nothing)
    for turn in range(_MOST_ROUNDS):
        mean = spread.mean
        scores, (tt, ts, ss) = _linearised(likelihood, table, log_temperatures, mean, floor)
        # What a site says of its survival, whatever its temperature, as if from shots at t = 0.
        mixing, size = ts / (tt + 1e-9), mean * (1 - mean)
        trials = np.maximum(ss - mixing * ts, 0) * size
        kept = trials * mean + (scores[1] - mixing * scores[0]) * size
        spread = _fitted(kept, trials, spread)
        step = spread.mean - mean
        pull = scores[0] - ts * step + _DAMPING * (log_temperatures.mean() - log_temperatures)
        moves = np.clip(pull / (tt + _DAMPING), -1, 1)
        # After the first round, the temperatures have taken up their own noise.
        noise = 0.0 if turn else np.mean(tt / (tt + _DAMPING) ** 2)
        if abs(step) < _NEAR * size and np.mean(moves**2) - noise < _NEAR**2 / 2:
            break
        log_temperatures = np.clip(log_temperatures + moves, *np.log(likelihood.prior))
    return _priors(kept, trials, spread)


def _linearised(
    likelihood: Likelihood, table: Table, log_temperatures: Floats, survival: float, floor: float
) -> tuple[list[Floats], list[Floats]]:
    """Return each site's scores for log temperature and survival, and their information."""
    bare, hotter = table.tangent(likelihood.curve, log_temperatures, rough=True)
    f = bare + floor * (1 - bare)
    slope, mean = (hotter - bare) * (survival * (1 - floor) / _core.TANGENT_STEP), survival * f
    atoms, trials, doubt = table.expected(mean)
    precision = 1 / np.maximum(mean * (1 - mean), 1e-9)
    score = (atoms - trials * mean) * precision
    information = np.maximum(trials - doubt * precision, 0) * precision
    products = slope * slope, slope * f, f * f
    return (
        [table.sums(score * change) for change in (slope, f)],
        [table.sums(information * product) for product in products],
    )


def _fitted(kept: Floats, trials: Floats, spread: _Spread) -> _Spread:
    """Improve a fit of the distribution by its moments, which few trials a site do not bias."""
    alone = _log_evidence(kept, trials, 1.0, 1.0)
    for _ in range(_MOST_ROUNDS):
        old = spread
        weights = (1 - old.strays) / (1 + old.variance * trials)
        mean = float(np.clip((weights @ kept + 1) / (weights @ trials + 2), 1e-6, 1 - 1e-6))
        # The score test of a binomial count's variance. The linear term takes out its skew.
        excess = kept - trials * mean
        squares = excess * (excess + 2 * mean - 1) / (mean * (1 - mean)) - trials
        leverage = weights / (1 + old.variance * trials)
        reach = leverage @ trials**2 + 1
        variance = float(np.clip(leverage @ squares / reach, 0, 0.5))
        spread = _Spread(mean, variance, math.sqrt(2 / reach), weights, old.strays)

        share = (old.strays.sum() + _STRAYS) / (len(kept) + 1)
        usual = _log_evidence(kept, trials, *_shape(spread, mean, weights @ trials))
        odds = np.exp(np.minimum(alone - usual + math.log(share / (1 - share)), 50))
        spread = spread._replace(strays=odds / (1 + odds))
        settled = abs(variance - old.variance) < _SETTLED * spread.variance_error
        if settled and np.abs(spread.strays - old.strays).max() < _SETTLED:
            break
    return spread


def _shape(spread: _Spread, mean: Floats | float, trials: Floats | float) -> Floats:
    """Return the beta distribution of a further site, given a mean that rests on some trials."""
    variance = math.hypot(spread.variance, _DOUBT * spread.variance_error) + 1 / (trials + 3)
    # Below 1, a parameter would pile the survivals up at an end, and no shots amount to that.
    size = np.maximum(1 / variance - 1, 1 / np.minimum(mean, 1 - mean))
    return np.array([mean * size, (1 - mean) * size])


def _log_evidence(kept: Floats, trials: Floats, alpha: float, beta: float) -> Floats:
    """Return the log chance of each site's counts under a beta distribution of its survival."""
    from scipy.special import gammaln

    kept = np.clip(kept, 0, trials)
    joined = gammaln(kept + alpha) + gammaln(trials - kept + beta) - gammaln(trials + alpha + beta)
    return np.asarray(joined - math.lgamma(alpha) - math.lgamma(beta) + math.lgamma(alpha + beta))


def _priors(kept: Floats, trials: Floats, spread: _Spread) -> Floats:
    """Return the counts that give each site the posterior of the two kinds of site together."""
    # No site's own trials may count twice.
    others = [np.maximum(spread.weights @ n - spread.weights * n, 0) for n in (kept, trials)]
    mean = np.clip((others[0] + 1) / (others[1] + 2), 1e-6, 1 - 1e-6)
    own = np.clip([kept, trials - kept], 0, trials)
    shapes = np.array([own + _shape(spread, mean, others[1]), own + 1])
    shares, sizes = np.array([1 - spread.strays, spread.strays]), shapes.sum(axis=1)
    means = shapes[:, 0] / sizes
    mean = (shares * means).sum(axis=0)
    variance = (shares * (means * (1 - means) / (sizes + 1) + (means - mean) ** 2)).sum(axis=0)
    sides = np.array([mean, 1 - mean])
    size = np.maximum(mean * (1 - mean) / variance - 1, ((own + 1) / sides).max(axis=0))
    return np.asarray(np.maximum(size * sides - own - 1, 0))
