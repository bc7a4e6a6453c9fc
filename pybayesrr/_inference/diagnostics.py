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
from .._base.flags import Flags
from .._base.formatting import show, show_with_error
from .._base.frozen import altered
from .likelihood import MOST_FLOOR
from .loading import Poisson, SingleAtom
from .posterior import MISFIT, VARIANCE
from .residuals import Fit
from .scatter import FIRST_LOOK, Scatter, scatter_of

DIAGNOSTICS = Flags()

# Limits on deviances. bench/false_alarms.py measures how often a sound run passes each.
_FLOOR = 8.5
_TREND, _TREND_AND_BOW = 11.6, 17.5
_OUTLIER_RATE = 0.01  # Chernoff's bound on the chance that any row passes its limit
_SUSPECT = 0.8  # of that limit, since a row's surprise is only an approximation
_SINGLE_ATOM_ODDS = math.log(100)

_FIT_THE_FLOOR = (
    "If false positives are possible, fit with floor=None (--floor unknown). Colder atoms look the "
    "same."
)
_NO_FLOOR = (
    "That is too high to be one: check that the trap is switched off, the unit of the times, and "
    "how atoms are told from empty sites."
)

_ROUNDS = 6  # of setting rows aside
_FEW_ROWS = 64  # among these, one row can drag the fit far enough to frame another
_NAMED_ROWS = 5


class Case(NamedTuple):
    """What each rule is given: the fit without its outliers, and the fit with them."""

    fit: Fit
    residuals: _core.Residuals
    whole: Fit
    outliers: Ints


def diagnose(fit: Fit) -> tuple[dict[str, str], Scatter | None]:
    """Return the advice of each flag that the rows raise, and any scatter beyond counting's."""
    rows = len(fit.shots.times)
    if not rows:
        return {}, None
    limit = 2 * math.log(rows / _OUTLIER_RATE)
    residuals = fit.residuals(_SUSPECT * limit)
    if scatter := _scatter(fit, residuals):
        # Slips scatter too, and are the simpler story if the rest do not.
        case = _without_outliers(Case(fit, residuals, fit, np.empty(0, np.int64)), limit)
        if len(case.outliers) and not _scatter(case.fit, case.residuals):
            return DIAGNOSTICS.raised(case), None
        fit = dataclasses.replace(fit, scatter=scatter)
        residuals = fit.residuals(_SUSPECT * limit)
    outlier, floor, trend, bow = residuals.statistics()
    suspect = outlier > _SUSPECT * limit
    doubtful = suspect or floor > _FLOOR or _drifts(trend, bow) or fit.scatter
    if not (doubtful or _may_be_single(fit, residuals)):
        return {}, None
    case = Case(fit, residuals, fit, np.empty(0, np.int64))
    # A slip looks like a drift or a floor too, so those are judged without it.
    return DIAGNOSTICS.raised(_without_outliers(case, limit) if suspect else case), fit.scatter


def _scatter(fit: Fit, residuals: _core.Residuals) -> Scatter | None:
    return scatter_of(fit.shots.times, residuals) if residuals.scatter() > FIRST_LOOK else None


def _deviance(residuals: _core.Residuals) -> float:
    return float(residuals.rows()[1].sum())


def _without_outliers(whole: Case, limit: float) -> Case:
    """Set the worst rows aside in turn, and keep the last step that gains more than chance would.

    A step may gain too little only because another outlier is still in, so all are tried.
    """
    likelihood, rows = whole.fit.likelihood, int(np.count_nonzero(whole.fit.shots.totals[1]))
    parameters = 1 + (likelihood.baseline is None) + likelihood.unknown_floor
    most = min(rows // 4, rows - parameters - 2)
    found = case = whole
    for _ in range(_ROUNDS):
        steps = [_set_aside(case, suspects) for suspects in _suspects(case, limit)]
        steps = [step for step in steps if len(step.outliers) <= most]
        if not steps:
            break
        before, case = case, min(steps, key=lambda step: _deviance(step.residuals))
        if _stands_out(before, case, rows - len(case.outliers) - parameters, limit):
            found = case
    if len(found.outliers) and whole.residuals.statistics()[1] > _FLOOR:
        # The longest times stand out where there is a floor, which may be the simpler story.
        with_floor = _deviance(_favoured_floor(whole.fit)[1]) + _FLOOR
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
    if (worst := surprise.max()) <= _SUSPECT * limit:
        return []
    if len(surprise) > _FEW_ROWS:
        return [np.flatnonzero(surprise >= min(max(limit, worst / 2), worst))]
    return [[row] for row in np.argsort(-surprise)[:4] if surprise[row] > _SUSPECT * limit]


def _set_aside(case: Case, rows: Any) -> Case:
    kept = np.delete(np.arange(len(case.whole.shots.times)), case.outliers)
    fit = case.fit.again(case.whole.shots.take(np.delete(kept, rows)))
    return Case(fit, fit.residuals(), case.whole, np.r_[case.outliers, kept[rows]])


def _reading(fit: Fit) -> str:
    error = fit.temperature * math.sqrt(fit.posterior.summary[VARIANCE])
    return show_with_error(fit.temperature, error, "K")


@DIAGNOSTICS.add(
    "outlier",
    "Counting from 0, {rows} far from what the other rows predict: {first}. Without {them} the "
    "temperature is {without}, not {reading}. Look for a slip, and correct {them} or leave {them} "
    "out.",
)
def _outlier(case: Case) -> dict[str, str] | None:
    if not len(case.outliers):
        return None
    row, several = case.whole.shots.take(case.outliers[:1]), len(case.outliers) > 1
    noun = "shot" if row.sites and not row.summed else "row"
    names = [str(name) for name in np.sort(case.outliers[:_NAMED_ROWS])]
    names += [f"{more} more"] if (more := len(case.outliers) - len(names)) else []
    alone = dataclasses.replace(case.fit, evidence=case.fit.evidence.of(row))
    expected = np.sum(alone.mean(alone.tangent[0]) * row.trials)
    which = (
        f"{noun}s {', '.join(names[:-1])} and {names[-1]} are"
        if several
        else f"{noun} {names[0]} is"
    )
    first = f"{noun} {case.outliers[0]}" if several else "it"
    return {
        "rows": which,
        "first": f"{first} counts {row.atoms.sum()} at {show(row.times[0], 's')}, where "
        f"{float(f'{expected:.3g}'):g} would be usual",
        "them": "them" if several else "it",
        "without": _reading(case.fit),
        "reading": _reading(case.whole),
    }


@DIAGNOSTICS.add(
    "extra-scatter",
    "Repeated shots scatter more than counting allows, so the error bar has been widened "
    "{wider:.2g} times. Something that a shot's atoms share varies, such as the temperature, the "
    "loading or the trap: steady it, or take more shots, since more atoms a shot will not help.",
)
def _extra_scatter(case: Case) -> dict[str, float] | None:
    return {"wider": math.sqrt(case.fit.scatter.factors[0])} if case.fit.scatter else None


def _drifts(trend: float, bow: float) -> bool:
    return trend > _TREND or trend + bow > _TREND_AND_BOW


@DIAGNOSTICS.add(
    "drift",
    "Rows at the same release time disagree along the record, as if {change}. The estimate is an "
    "average at best, and biased unless the times were shuffled: find the cause, or fit parts of "
    "the record apart.",
)
def _drift(case: Case) -> dict[str, str] | None:
    if not _drifts(*case.residuals.statistics()[2:]):
        return None
    sizes, chi_squared = case.residuals.drifts()
    poisson = isinstance(case.fit.likelihood.loading, Poisson)
    names = ("the temperature", "the loading" if poisson else "the survival")

    def describe(kind: int) -> str:
        # Legendre's first polynomial rises by 2, and his second is 1.5 lower in the middle.
        change = sizes[kind] * (2, -1.5)[kind // 2]
        size = "far"  # beyond the reach of a linear estimate
        if abs(change) < 1.5:
            size = f"{float(f'{100 * abs(math.expm1(change)):.2g}'):g}%"
            size = f"by {size}" if kind < 2 else size
        if kind < 2:
            return f"{names[kind]} {'rose' if change > 0 else 'fell'} {size} from start to end"
        return f"{names[kind % 2]} was {size} {'higher' if change > 0 else 'lower'} in the middle"

    best = int(np.argmax(chi_squared))
    rival = best ^ 1  # the same shape, in the other quantity
    kinds = [best, rival] if chi_squared[rival] > chi_squared[best] - 4 else [best]
    return {"change": ", or ".join(map(describe, kinds))}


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


@DIAGNOSTICS.add(
    "floor",
    "More atoms are seen after long releases than the model allows. The data favour a floor of "
    "{floor}%, which would move the temperature by {change:+.1%}, from {reading}{still}. {cure}",
)
def _floor(case: Case) -> dict[str, Any] | None:
    if not case.residuals.statistics()[1] > _FLOOR:
        return None
    fit, residuals = _favoured_floor(case.fit)
    if fit.floor - case.fit.floor <= (error := residuals.floor()[1]):
        return None  # the fit was too far off for its score to mean anything
    return {
        "floor": show_with_error(100 * fit.floor, 100 * error),
        "change": fit.temperature / case.fit.temperature - 1,
        "reading": _reading(case.fit),
        "cure": _FIT_THE_FLOOR if fit.floor < MOST_FLOOR else _NO_FLOOR,
        "still": ", though the curve would still not fit" if fit.posterior.summary[MISFIT] else "",
    }


def _may_be_single(fit: Fit, residuals: _core.Residuals) -> bool:
    if fit.likelihood.single:
        return False
    # Photon counts can be judged only by a fit to the rounded atoms.
    likely = fit.evidence.uses_counts or sum(residuals.single_evidence()) > _SINGLE_ATOM_ODDS
    return likely and bool((fit.shots.atoms <= fit.shots.trials).all())


@DIAGNOSTICS.add(
    "looks-single-atom",
    "Poisson loading was assumed, but the counts scatter as single atoms do, so the error bar is "
    "too large: if a trial is one atom, say so with SingleAtom (--single-atom).",
)
def _looks_single_atom(case: Case) -> bool:
    if not (_may_be_single(case.fit, case.residuals) and case.fit.shots.atoms.any()):
        return False
    poisson = case.fit
    if poisson.shots.readout is not None:
        rounded = altered(poisson.shots, photons=None, before=None, readout=None, images=None)
        poisson = poisson.again(rounded)
    single = poisson.again(loading=SingleAtom())
    return poisson.residuals().single_evidence(single.residuals())[0] > _SINGLE_ATOM_ODDS
