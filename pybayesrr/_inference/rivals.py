"""How far a better model of the atoms would move an estimate, without fitting again.

Each curve names its own rivals. To first order, the shift is a ratio of sums over the trials of a
few functions of the temperature and the release time. Those are tabulated once.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, packed
from .._base.findings import Finding
from .._base.frozen import altered
from .._physics.curve import Curve
from .._physics.trap import angular_frequency, scaled
from .likelihood import Likelihood
from .loading import shot_variance, typical_baseline
from .posterior import LOG_TEMPERATURE, VARIANCE
from .residuals import Fit

_COLDEST, _HOTTEST, _STEP = 1e-5, 3.0, 0.08  # of the depth, and between rows in log temperature
_SHORTEST, _OCTAVES = 2**-6, 14  # of the columns, in inverse radial angular frequencies


class Rivals(NamedTuple):
    """The flag that a model's rivals raise, and their tables."""

    flag: str
    facts: dict[str, Any]
    tables: _core.Rivals


def rivals_of(likelihood: Likelihood) -> Rivals | None:
    """Return a likelihood's rivals, if it has any. They are kept with it."""
    if "_rivals" not in (kept := vars(likelihood)):
        curve = likelihood.curve
        bare = altered(curve, trap=scaled(curve.tweezer, 1)) if curve.built_in else None
        kept["_rivals"] = bare and _made(altered(likelihood, curve=bare, time_offset_error=0.0))
    rivals: Rivals | None = kept["_rivals"]
    return rivals


@functools.lru_cache(maxsize=32)
def _made(likelihood: Likelihood) -> Rivals | None:
    if (rivalry := likelihood.curve.rivalry()) is None:
        return None
    return Rivals(rivalry.flag, rivalry.facts, _tabulated(likelihood, rivalry.own, rivalry.rivals))


def _tabulated(likelihood: Likelihood, own: Curve, rivals: list[Curve]) -> _core.Rivals:
    trap = own.tweezer
    low, high = np.log(np.clip(likelihood.prior, _COLDEST * trap.depth, _HOTTEST * trap.depth))
    kelvin = np.exp(low + _STEP * (np.arange((high - low) // _STEP + 1) + 0.5))[:, None]
    first = 2.0 ** math.floor(math.log2(_SHORTEST / angular_frequency(trap)))
    steps = 1 + (np.arange(_core.RIVAL_STEPS) + 0.5) / _core.RIVAL_STEPS
    times = np.r_[0, np.outer(first * 2.0 ** np.arange(_OCTAVES), steps).ravel()]
    baseline = likelihood.baseline or typical_baseline(likelihood.loading)
    fitted, tables = baseline * own.fraction(kelvin, times), []
    for rival in rivals:
        colder, hotter = baseline * rival.fraction(kelvin * np.exp([[[-0.05]], [[0.05]]]), times)
        mean, slope = (colder + hotter) / 2, (hotter - colder) / 0.1
        weight = 1 / (shot_variance(likelihood.loading, (mean + fitted) / 2) + 1e-4)
        height, miss = mean * (likelihood.baseline is None), fitted - mean
        products = slope * slope, slope * miss, slope * height, height * height, height * miss
        tables.append(np.stack(products, axis=-1) * weight[..., None])
    return _core.Rivals(packed(np.array(tables)), low, _STEP, first)


def finding_on(rivals: Rivals, least: float, most: float) -> Finding:
    """Return the finding of shifts of log temperature between two sizes."""
    return Finding(rivals.flag, least=least, most=most, **rivals.facts)


def rival_finding(fit: Fit, summary: Any) -> Finding | None:
    """Return a finding if a rival would move a fit by more than the error in its `summary`."""
    evidence, rivals = fit.evidence, rivals_of(fit.likelihood)
    if rivals is None or not len(times := fit.shots.times):
        return None
    log_temperature = summary[LOG_TEMPERATURE]
    if evidence.depths is not None:  # a trap r times as deep is the same at T/r and t√r
        depth = float(evidence.depths.mean())
        log_temperature, times = log_temperature - depth, times * math.exp(depth / 2)
    trials: Ints = packed(fit.by_shot[1], np.int64)
    shifts: list[float] = rivals.tables.of_one(log_temperature, packed(times), trials)
    least, most = min(shifts), max(shifts)
    return finding_on(rivals, least, most) if max(-least, most) ** 2 > summary[VARIANCE] else None


def shifts_of(rivals: Rivals, log_temperatures: Floats, times: Floats, trials: Ints) -> Floats:
    """Return the least and the greatest shift of each of many fits, as (2, fits).

    The times and the trials have a row for each, or one for all.
    """
    return rivals.tables.of_many(packed(log_temperatures), times, trials)
