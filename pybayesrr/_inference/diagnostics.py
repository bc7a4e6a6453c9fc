"""When the rows of a record say that the run, or the model of it, went wrong.

One pass in the kernels clears nearly every sound record. Only a suspect one is fitted again.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Ints
from .._base.findings import Finding, Findings, by_flag
from .likelihood import MOST_FLOOR
from .loading import Poisson, SingleAtom
from .posterior import BASELINE, BASELINE_ERROR, MISFIT, VARIANCE
from .residuals import Fit
from .scatter import FIRST_LOOK, Scatter, scatter_of
from .steps import Sign, Step, best_step, sign_of_step

OF_ROWS = frozenset(("outlier", "extra-scatter", "drift", "floor", "looks-single-atom"))
SYMPTOMS = frozenset(("outlier", "extra-scatter", "floor"))  # which a step can cause

# Limits on deviances. bench/false_alarms.py measures how often a sound run passes each.
FLOOR = 8.5
_TREND, _TREND_AND_BOW = 11.6, 17.5
_SIGN_OF_STEP, _STEP = 12.0, 14.0  # before and after fitting it, where a record is in doubt
_OUTLIER_RATE = 0.01  # Chernoff's bound on the chance that any row passes its limit
SUSPECT = 0.8  # of that limit, since a row's surprise is only an approximation
_SINGLE_ATOM_ODDS = math.log(100)

_ROUNDS = 6  # of setting rows aside
_FEW_ROWS = 64  # among these, one row can drag the fit far enough to frame another
_NAMED_ROWS = 5
_AS_LIKELY = 4  # in χ², within which a second account of a drift is given too
_NONE = np.empty(0, np.int64)


class Case(NamedTuple):
    """What each rule is given: the fit without its outliers, and the fit with them."""

    fit: Fit
    residuals: _core.Residuals
    whole: Fit
    outliers: Ints


def outlier_limit(rows: int) -> float:
    """Return the deviance beyond which one of so many rows is an outlier."""
    return 2 * math.log(rows / _OUTLIER_RATE)


class Diagnosis(NamedTuple):
    """The findings of the rows, any extra scatter, and whether those explain a misfit."""

    findings: Findings
    scatter: Scatter | None = None
    explains_misfit: bool = False


def diagnose(fit: Fit, allowance: float = 0.0) -> Diagnosis:
    """Return what the rows say. One of many fits has an `allowance`, which is added to limits."""
    case = _case(fit, allowance)
    if case is None and not fit.posterior.summary[MISFIT]:
        return Diagnosis({})
    case = case or Case(fit, fit.residuals(), fit, _NONE)
    found = _diagnosis(case)
    if _can_be_step(found.findings, fit) and (step := _step(case, found.findings, allowance)):
        return _with_step(found, case, *step)
    return found


def _diagnosis(case: Case | None) -> Diagnosis:
    if case is None:
        return Diagnosis({})
    scatter = case.fit.scatter
    return Diagnosis(_findings(case), scatter, bool(scatter and not scatter.misfit))


def _case(fit: Fit, allowance: float) -> Case | None:
    """Return what the rules need, or None if the first look clears the record."""
    rows = len(fit.shots.times)
    if not rows:
        return None
    limit = outlier_limit(rows) + allowance
    residuals = fit.residuals(SUSPECT * limit)
    if scatter := _scatter(fit, residuals):
        # Slips scatter too, and are the simpler story if the rest do not.
        case = _without_outliers(Case(fit, residuals, fit, _NONE), limit)
        if len(case.outliers) and not _scatter(case.fit, case.residuals):
            return case
        fit = dataclasses.replace(fit, scatter=scatter)
        residuals = fit.residuals(SUSPECT * limit)
    outlier, floor, trend, bow = residuals.statistics()
    suspect = outlier > SUSPECT * limit
    doubtful = suspect or floor > FLOOR or _drifts(trend, bow) or fit.scatter
    if not (doubtful or _may_be_single(fit, residuals)):
        return None
    case = Case(fit, residuals, fit, _NONE)
    # A slip looks like a drift or a floor too, so those are judged without it.
    return _without_outliers(case, limit) if suspect else case


def _can_be_step(findings: Findings, fit: Fit) -> bool:
    if "drift" in findings:
        return True
    if not (findings.keys() & SYMPTOMS or fit.posterior.summary[MISFIT]):
        return False
    ways = np.diff(fit.shots.times[fit.shots.times > 0])
    return bool((ways > 0).any() and (ways < 0).any())  # along one sweep, any misfit is a step


def _step(case: Case, findings: Findings, allowance: float) -> tuple[Step, Sign] | None:
    """Return a step that is beyond chance, and a simpler story than outliers or a floor."""
    whole, is_sure = dataclasses.replace(case.whole, scatter=None), "drift" in findings
    sign, rows = sign_of_step(whole), len(whole.shots.times)
    if sign.chi_squared <= (0 if is_sure else _SIGN_OF_STEP):
        return None
    step = best_step(whole, sign.shot)
    if is_sure and not len(case.outliers):
        return step, sign
    rest = dataclasses.replace(case.fit, scatter=None)
    rival = _favoured_floor(rest)[1] if "floor" in findings else rest.residuals()
    gain = _deviance(rival) + len(case.outliers) * outlier_limit(rows) - step.deviance
    return (step, sign) if gain > (_STEP + allowance) * max(1, step.deviance / rows) else None


def _with_step(found: Diagnosis, case: Case, step: Step, sign: Sign) -> Diagnosis:
    """Name the step, and drop whatever neither side of it shows by itself."""
    sides = step.before, step.after
    own = [_diagnosis(_case(side, 0.0)) for side in sides]
    steady = [
        (side, each) for side, each in zip(sides, own, strict=True) if "drift" not in each.findings
    ]
    remaining = {flag for _, each in steady for flag in each.findings}
    kept = {f: x for f, x in found.findings.items() if f in remaining or f not in SYMPTOMS}
    is_sudden = len(steady) == len(sides) and sign.chi_squared > sign.smooth + _AS_LIKELY
    baselines = [side.posterior.summary[BASELINE : BASELINE_ERROR + 1] for side in sides]
    are_tallies = not case.whole.shots.sites and case.whole.shots.trials.max() > 1
    kept["drift"] = Finding(
        "drift/step",
        changes=() if is_sudden or "drift" not in found.findings else _changes(case),
        noun="row" if are_tallies else "shot",
        shot=step.shot,
        readings=tuple(_reading(side) for side in sides),
        baseline=_baseline_name(case.fit),
        baselines=tuple((float(value), float(error)) for value, error in baselines),
    )
    misfits = (s.posterior.summary[MISFIT] and not d.explains_misfit for s, d in steady)
    return Diagnosis(kept, found.scatter if "extra-scatter" in kept else None, not any(misfits))


def _findings(case: Case) -> Findings:
    rules = _outlier, _extra_scatter, _drift, _floor, _looks_single_atom
    return by_flag(*(rule(case) for rule in rules))


def _scatter(fit: Fit, residuals: _core.Residuals) -> Scatter | None:
    return scatter_of(fit.shots.times, residuals) if residuals.scatter() > FIRST_LOOK else None


def _deviance(residuals: _core.Residuals) -> float:
    return float(residuals.rows()[1].sum())


def _without_outliers(whole: Case, limit: float) -> Case:
    """Set the worst rows aside in turn, and keep the last step that gains more than chance would.

    A step may gain too little only because another outlier is still in, so all are tried.
    """
    likelihood, rows = whole.fit.likelihood, int(np.count_nonzero(whole.fit.by_shot[1]))
    parameters = 1 + (likelihood.baseline is None) + likelihood.unknown_floor
    most = min(rows // 4, rows - parameters - 2)
    found = case = whole
    for _ in range(_ROUNDS if most > 0 else 0):
        steps = [_set_aside(case, suspects) for suspects in _suspects(case, limit)]
        steps = [step for step in steps if len(step.outliers) <= most]
        if not steps:
            break
        before, case = case, min(steps, key=lambda step: _deviance(step.residuals))
        if _stands_out(before, case, rows - len(case.outliers) - parameters, limit):
            found = case
    if len(found.outliers) and whole.residuals.statistics()[1] > FLOOR:
        # The longest times stand out where there is a floor, which may be the simpler story.
        with_floor = _deviance(_favoured_floor(whole.fit)[1]) + FLOOR
        if with_floor < _deviance(found.residuals) + limit * len(found.outliers):
            return whole
    return found


def _stands_out(before: Case, after: Case, freedom: int, limit: float) -> bool:
    """Say whether the rows last set aside are worse than chance, and than the rest."""
    left = after.residuals.rows()[1]
    gain = (_deviance(before.residuals) - left.sum()) / (len(after.outliers) - len(before.outliers))
    if not after.fit.posterior.summary[MISFIT]:
        return bool(gain > limit * max(1, left.sum() / freedom))
    # The rest misfit, so their scatter is the scale, which few rows give poorly.
    return bool(gain > max(limit, left.sum() * math.expm1(limit / (freedom + 1)), 4 * left.max()))


def _suspects(case: Case, limit: float) -> list[Any]:
    """Return the sets of rows that are worth leaving out next."""
    surprise = case.residuals.rows()[0]
    if (worst := surprise.max()) <= SUSPECT * limit:
        return []
    if len(surprise) > _FEW_ROWS:
        return [np.flatnonzero(surprise >= min(max(limit, worst / 2), worst))]
    return [[row] for row in np.argsort(-surprise)[:4] if surprise[row] > SUSPECT * limit]


def _set_aside(case: Case, rows: Any) -> Case:
    kept = np.delete(np.arange(len(case.whole.shots.times)), case.outliers)
    fit = case.fit.again(case.whole.shots.take(np.delete(kept, rows)))
    return Case(fit, fit.residuals(), case.whole, np.r_[case.outliers, kept[rows]])


def _reading(fit: Fit) -> tuple[float, float]:
    return fit.temperature, fit.temperature * math.sqrt(fit.posterior.summary[VARIANCE])


def _baseline_name(fit: Fit) -> str:
    return "loading" if isinstance(fit.likelihood.loading, Poisson) else "survival"


def _outlier(case: Case) -> Finding | None:
    if not len(case.outliers):
        return None
    row = case.whole.shots.take(case.outliers[:1])
    alone = dataclasses.replace(case.fit, evidence=case.fit.evidence.of(row))
    return Finding(
        "outlier",
        noun="shot" if row.sites and not row.summed else "row",
        worst=tuple(case.outliers[:_NAMED_ROWS].tolist()),
        count=len(case.outliers),
        atoms=int(row.atoms.sum()),
        time=float(row.times[0]),
        usual=float(np.sum(alone.mean(alone.tangent[0]) * row.trials)),
        without=_reading(case.fit),
        reading=_reading(case.whole),
    )


def _extra_scatter(case: Case) -> Finding | None:
    scatter = case.fit.scatter
    return Finding("extra-scatter", wider=math.sqrt(scatter.factors[0])) if scatter else None


def drift_excess(trend: Any, bow: Any) -> Any:
    """Return how far the χ² of a drift is beyond its limit."""
    return np.maximum(trend - _TREND, trend + bow - _TREND_AND_BOW)


def _drifts(trend: float, bow: float) -> bool:
    return trend > _TREND or trend + bow > _TREND_AND_BOW


def _drift(case: Case) -> Finding | None:
    drifts = _drifts(*case.residuals.statistics()[2:])
    return Finding("drift", changes=_changes(case)) if drifts else None


def _changes(case: Case) -> tuple[tuple[str, bool, float], ...]:
    # There are four kinds: a trend in the temperature or in the baseline, and a bow in either.
    sizes, chi_squared = case.residuals.drifts()
    names = "temperature", _baseline_name(case.fit)
    best = int(np.argmax(chi_squared))
    rival = best ^ 1  # the same shape, in the other quantity
    kinds = [best, rival] if chi_squared[rival] > chi_squared[best] - _AS_LIKELY else [best]
    # Legendre's first polynomial rises by 2, and his second is 1.5 lower in the middle.
    is_bow, reach = (True, -1.5) if best >= len(names) else (False, 2)
    return tuple((names[k % 2], is_bow, reach * sizes[k]) for k in kinds)


def _favoured_floor(fit: Fit) -> tuple[Fit, _core.Residuals]:
    """Return the fit with the floor that suits the rows best, by Newton's method."""
    residuals = fit.residuals()
    for _ in range(_ROUNDS):
        step, error = residuals.floor()
        floor = min(max(fit.floor + step, fit.floor / 2), (1 + fit.floor) / 2)
        if abs(floor - fit.floor) <= error / 20:
            break
        fit = fit.again(curve=dataclasses.replace(fit.likelihood.curve, floor=floor))
        residuals = fit.residuals()
    return fit, residuals


def _floor(case: Case) -> Finding | None:
    if not case.residuals.statistics()[1] > FLOOR:
        return None
    fit, residuals = _favoured_floor(case.fit)
    if fit.floor - case.fit.floor <= (error := residuals.floor()[1]):
        return None  # the fit was too far off for its score to mean anything
    return Finding(
        "floor",
        floor=fit.floor,
        error=error,
        change=fit.temperature / case.fit.temperature - 1,
        reading=_reading(case.fit),
        fits=not fit.posterior.summary[MISFIT],
        plausible=fit.floor < MOST_FLOOR,
    )


def _may_be_single(fit: Fit, residuals: _core.Residuals) -> bool:
    if fit.likelihood.single:
        return False
    # Photon counts can be judged only by a fit to the rounded atoms.
    likely = fit.evidence.uses_counts or sum(residuals.single_evidence()) > _SINGLE_ATOM_ODDS
    return likely and bool((fit.shots.atoms <= fit.shots.trials).all())


def _looks_single_atom(case: Case) -> Finding | None:
    if not (_may_be_single(case.fit, case.residuals) and case.fit.shots.atoms.any()):
        return None
    poisson = case.fit
    if poisson.shots.readout is not None:
        rounded = poisson.shots.replace(photons=None, before=None, readout=None, images=None)
        poisson = poisson.again(rounded)
    single = poisson.again(loading=SingleAtom())
    odds = poisson.residuals().single_evidence(single.residuals())[0]
    return Finding("looks-single-atom") if odds > _SINGLE_ATOM_ODDS else None
