"""How far the sites of a pooled fit differ in temperature, from that fit made linear.

It needs only each site's sums at each time. `series` fits each site in full.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.chance import sigmas
from .._base.checks import Floats
from .loading import shot_variance
from .residuals import Fit

_SURE = 3.3  # standard deviations. bench/false_alarms.py measures how often alike sites pass them.
_MATTERS = 0.1  # of the temperature
_BASELINE_LEEWAY = 0.3  # in its logarithm, for a site that tells nothing of its own
_BORROWED, _LEAST_KEPT = 100, 0.1  # trials, and a share


class Pooled(NamedTuple):
    """The sites behind an estimate."""

    sites: int
    spread: float = math.nan  # the standard deviation of their true log temperatures
    spread_error: float = math.nan
    differ: bool = False  # beyond chance, and by enough to matter


def pooled_sites(fit: Fit) -> Pooled:
    """Return how many sites have data, and how they differ."""
    (f, hotter), (atoms, trials, doubt) = fit.tangent_by_setting, fit.by_site
    mean = fit.mean(f)
    variance = np.maximum(shot_variance(fit.likelihood.loading, mean), 1e-9)
    # How the mean changes with log temperature, and with the log of a site's own baseline.
    slope = (fit.mean(hotter) - mean) / _core.TANGENT_STEP
    height = mean if fit.likelihood.baseline is None else 0 * mean

    def summed(weights: list[Floats], cells: Any) -> Floats:
        """Return the sum of some cells over the settings, under each of some weights."""
        return np.asarray((np.array(weights) * cells).sum(axis=1))

    a, b = slope / variance, height / variance
    score = summed([a, b], atoms) - summed([a * mean, b * mean], trials)
    products = [a * a, a * b, b * b]
    weights = [product * variance for product in products]
    information = summed(weights, trials)
    if doubt.any():
        information *= _kept(information[0], summed(products[:1], doubt)[0], trials.sum())
    tt, tb, bb = information
    # What the site's own baseline could explain is taken out.
    mixing = tb / (bb + _BASELINE_LEEWAY**-2)
    score, noise = score[0] - mixing * score[1], tt - 2 * mixing * tb + mixing**2 * bb
    sites, used = int(np.count_nonzero(trials.any(axis=0))), noise > 1e-3
    if used.sum() < 2:
        return Pooled(sites)
    response = (tt - mixing * tb)[used]
    shift, precision = score[used] / response, response**2 / noise[used]

    # DerSimonian and Laird's estimate of the variance between the sites.
    squares = np.sum(precision * (shift - np.average(shift, weights=precision)) ** 2)
    freedom, reach = len(shift) - 1, precision.sum() - np.sum(precision**2) / precision.sum()
    between = max(squares - freedom, 0) / reach
    error = math.sqrt(2 * freedom + 4 * between * reach) / reach
    spread = math.sqrt(between)
    differ = sigmas(squares, freedom) > _SURE and spread > _MATTERS
    return Pooled(sites, spread, math.sqrt(between + error) - spread, differ)


def _kept(information: Floats, lost: Floats, trials: float) -> Floats:
    """Return the share of each site's information that misreading leaves.

    Few shots show too roughly how much that is, so each site borrows some from the whole array.
    """
    borrowed = _BORROWED / trials
    whole = information + borrowed * information.sum() + 1e-300
    return np.asarray(np.clip(1 - (lost + borrowed * lost.sum()) / whole, _LEAST_KEPT, 1))
