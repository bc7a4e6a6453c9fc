"""How far a better model of the atoms would move an estimate, without fitting again.

The formula's rival is trajectories, and that of a cloud with one temperature has a hotter axis. To
first order, the shift is a ratio of sums over the trials of a few functions of the temperature and
the release time. Those are tabulated once, from a rough table of trajectories.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, packed
from .._base.frozen import altered
from .._physics.ballistic import Ballistic, BallisticCurve
from .._physics.curve import Curve
from .._physics.formula import Formula
from .._physics.trap import angular_frequency, scaled
from .evidence import Evidence
from .likelihood import Likelihood
from .loading import shot_variance, typical_baseline
from .posterior import LOG_TEMPERATURE, VARIANCE

_USUAL_LIGHT = 532e-9, 1064e-9
_TIGHTEST = 0.6  # a waist, in wavelengths
_HOTTER_AXIS = 4.0  # times the radial motion, as after sideband cooling
_COLDEST, _HOTTEST, _STEP = 1e-5, 3.0, 0.08  # of the depth, and between rows in log temperature
_SHORTEST, _OCTAVES = 2**-6, 14  # of the columns, in inverse radial angular frequencies

ADVICE = {
    "formula-bias": "The formula leaves out the size of the cloud and its motion along the beam. "
    "Trajectories would read {shift}, which is more than the error bar: fit with "
    "recapture='ballistic' (--recapture ballistic){light}.",
    "axial-assumed": "The axis was taken to be as cold as the radial motion, which after sideband "
    f"cooling it seldom is. Were it {_HOTTER_AXIS:g} times as hot, the radial temperature would "
    "read {shift}: measure it, and give Ballistic(axial_temperature=) (--axial-temperature).",
}


class Rivals(NamedTuple):
    """The flag that a model's rivals raise, and their tables."""

    flag: str
    tables: _core.Rivals
    light: str  # what the remedy needs besides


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
    curve, trap = likelihood.curve, likelihood.curve.tweezer
    if isinstance(curve, BallisticCurve):
        if not curve.options.zero_point or curve.options.axial_temperature:
            return None
        # Both are rough alike, so that their difference is the axis's alone.
        own, hotter = (altered(curve, rough=times) for times in (1.0, _HOTTER_AXIS))
        return Rivals("axial-assumed", _tabulated(likelihood, own, [hotter]), "")
    assert isinstance(curve, Formula)
    traps, light = [trap], ""
    if trap.rayleigh_range is None:
        usual = dict.fromkeys(min(each, trap.waist / _TIGHTEST) for each in _USUAL_LIGHT)
        traps = [altered(trap, wavelength=wavelength) for wavelength in usual]
        light = ", and give the trap's wavelength"
    wrapping: Any = {"floor": curve.floor, "time_offset": curve.time_offset, "rough": 1.0}
    flown = [BallisticCurve(each, Ballistic(), **wrapping) for each in traps]
    return Rivals("formula-bias", _tabulated(likelihood, curve, flown), light)


def _tabulated(likelihood: Likelihood, own: Curve, rivals: list[BallisticCurve]) -> _core.Rivals:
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


def advice_on(rivals: Rivals, least: float, most: float) -> str:
    """Return the advice on shifts of log temperature between two sizes."""
    low, high = (round(100 * math.expm1(shift)) for shift in (least, most))

    def words(percent: int) -> str:
        return f"{abs(percent)}% {'higher' if percent > 0 else 'lower'}"

    if low == high:
        shift = f"about {words(low)}" if low else "a little differently"
    elif low * high > 0:
        shift = f"{min(abs(low), abs(high))}% to {words(max(low, high, key=abs))}"
    else:
        shift = f"from {abs(low)}% lower to {high}% higher"
    return ADVICE[rivals.flag].format(shift=shift, light=rivals.light)


def rival_advice(likelihood: Likelihood, evidence: Evidence, summary: Any) -> dict[str, str]:
    """Return the advice of the flag, if a rival would move an estimate by more than its error."""
    if (rivals := rivals_of(likelihood)) is None or not len(times := evidence.shots.times):
        return {}
    log_temperature = summary[LOG_TEMPERATURE]
    if evidence.depths is not None:  # a trap r times as deep is the same at T/r and t√r
        depth = float(evidence.depths.mean())
        log_temperature, times = log_temperature - depth, times * math.exp(depth / 2)
    trials: Ints = packed(evidence.shots.totals[1], np.int64)
    shifts: list[float] = rivals.tables.of_one(log_temperature, packed(times), trials)
    least, most = min(shifts), max(shifts)
    if not max(-least, most) ** 2 > summary[VARIANCE]:
        return {}
    return {rivals.flag: advice_on(rivals, least, most)}


def judge_runs(
    rivals: Rivals, summaries: Floats, times: Floats, trials: Ints
) -> tuple[Any, tuple[float, float]]:
    """Return which of many runs raise the flag, and the range of those runs' shifts."""
    raised = np.empty(summaries.shape[1], np.uint8)
    moments = summaries[LOG_TEMPERATURE], summaries[VARIANCE]
    return raised.view(bool), rivals.tables.of_many(*moments, times, trials, raised)
