"""How many shots a target precision takes, under each protocol."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.blocks import as_html, as_text
from .._base.checks import Floats, as_number
from .._base.errors import InputError
from .._base.formatting import show
from .._base.frozen import altered
from .._base.units import Quantity, to_si
from .._inference.loading import Poisson, known_baseline, typical_baseline
from .._inference.model import Model, curve_of, likelihood_of
from .._inference.model_json import model_to_json
from .._protocols.array import as_sites
from .._protocols.design import CYCLE, TYPICAL_FLOOR, costs
from .._protocols.protocol import Protocol, settings_of
from .._protocols.standard import Adaptive, APriori, Schedule
from . import display
from .array import as_filling
from .simulate import study

# The paper's schedule, in units of its best time, and its share of calibration shots.
_SPREAD = np.array([5, 10, 20, 30, 50, 70, 100]) / 22
_BUDGET = 60_000  # shots in a study. Long runs need few repeats, as their error bars vary little.
_MOST_SHOTS = 2000  # simulated in a run. Beyond that, the variance is taken to fall as 1/shots.
_SCALES = 1000  # shots, from which that holds well enough to need no second try
_ORDER = (
    "With fixed times, shuffle the shots or repeat short sweeps. One ascending sweep cannot show a "
    "drift, and takes a fall in the loading or the survival for a higher temperature."
)


class Design(NamedTuple):
    """A way to measure, and what it costs."""

    shots: int  # calibration included
    calibration: float  # the share of shots at the earliest time, where λ or survival is unknown
    times: tuple[float, ...]  # the other release times, or none if they are adaptive


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """The result of `plan`. Print it for a table.

    Attributes
    ----------
    model : Model
    temperature, baseline, floor : float
        The truth that was assumed: the temperature in kelvin, λ or survival, and the floor.
    precision : float
        The target for error / temperature.
    sites : int or None
        Of an array.
    designs : dict
        For "schedule", "a_priori", "adaptive" and the bound "cramer_rao", a named tuple. It has the
        `shots` in all, the share of them spent on `calibration`, and the other release `times` in
        seconds, which is empty where they are chosen shot by shot.
    """

    model: Model
    temperature: float
    baseline: float
    floor: float
    precision: float
    designs: dict[str, Design]
    _guessed: tuple[str, ...]
    sites: int | None = None
    _filling: float | None = None

    @property
    def best_time(self) -> float:
        """The release time that teaches the most if the temperature is as assumed, in seconds."""
        return self.designs["cramer_rao"].times[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in SI units, ready for JSON."""
        names = ("temperature", "baseline", "floor", "precision", "best_time")
        return {name: getattr(self, name) for name in names} | {
            "designs": {name: design._asdict() for name, design in self.designs.items()},
            "model": model_to_json(self.model, np.empty(0)),
            "sites": self.sites,
            "filling": self._filling,
            "guessed": list(self._guessed),
            "advice": _ORDER,
        }

    def __str__(self) -> str:
        return as_text(*display.report(self.to_dict()))

    def __repr__(self) -> str:
        shots = ", ".join(f"{display.LABELS[key]} {d.shots}" for key, d in self.designs.items())
        return (
            f"<Plan: shots for {100 * self.precision:g}% at {show(self.temperature, 'K')}: {shots}>"
        )

    def _repr_html_(self) -> str:
        return as_html("Plan", *display.report(self.to_dict()))


def plan(
    model: Model,
    *,
    temperature: Quantity | None = None,
    precision: float = 0.05,
    baseline: float | None = None,
    times: ArrayLike | None = None,
    explore: float = 0.0,
    progress: bool = False,
    sites: int | None = None,
    filling: float | None = None,
) -> Plan:
    """Find the best release time, and the shots that each protocol takes to reach a precision.

    The shots come from simulated runs with a fixed seed. For one tweezer of single atoms, a shot
    is a loaded atom.

    Parameters
    ----------
    model : Model
        If its floor is unknown, the true one is taken to be 2%.
    temperature : float or str, optional
        The one expected, in kelvin or with a unit. By default, the geometric mean of the prior.
    precision : float
        The target for error / temperature.
    baseline : float, optional
        The true λ or survival. By default the model's, or else 1 or 0.95.
    times : array_like, optional
        The schedule to cost, in seconds, and the candidates of the other protocols.
    explore : float
        As for `Adaptive` and `APriori`.
    progress : bool
        Whether to show progress bars, if standard error is a terminal.
    sites, filling
        For an array, as for `simulate`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom(0.95))
    >>> designs = rr.plan(model, temperature="25 uK", precision=0.2).designs
    >>> designs["adaptive"].shots < designs["schedule"].shots
    True
    """
    given = {"temperature": temperature, "baseline": baseline or likelihood_of(model).baseline}
    guessed = tuple(name for name, value in given.items() if value is None)
    truth, kelvin = assumed_truth(model, temperature, baseline)
    if not 1e-5 <= (target := as_number(precision, "precision")) < 1:
        raise InputError(f"the precision must be between 1e-5 and 1, as in 0.05, not {target:g}")
    if not model.prior[0] <= kelvin <= model.prior[1]:
        raise InputError("the expected temperature must lie within the prior")
    if sites is None and filling is not None:
        raise InputError("filling is that of an array: give its number of sites")
    share = None if sites is None else as_filling(filling, model)
    each = 1.0 if sites is None or share is None else as_sites(sites) * share  # trials a shot

    plain = APriori(model, times)
    candidates = np.unique(plain.times)
    bound = cramer_rao(model, truth, kelvin, target, candidates)
    late = [float(candidates[-1])] if model.floor is None else []
    cycle = plain.ask_many(CYCLE)
    best = max(set(cycle) - set(late), default=candidates[-1])
    spread = [float(f"{min(t, 0.9 * curve_of(model).longest):.2g}") for t in best * _SPREAD] + late
    calibration = [0.0, 0.0] if known_baseline(model.loading) is None else []
    schedule = calibration + spread if times is None else plain.times.tolist()

    def design(protocol: Protocol, release_times: list[float], fewest: int) -> Design:
        trials, share = _trials_needed(protocol, truth, kelvin, target, bound.shots, each, progress)
        shots = max(math.ceil(trials / each), fewest if sites else 1)
        return Design(shots, share, tuple(time for time in release_times if time))

    a_priori = APriori(model, times, explore=explore)
    designs = {
        "schedule": design(Schedule(model, schedule), schedule, len(schedule)),
        "a_priori": design(a_priori, [best, *late], CYCLE if len(set(cycle)) > 1 else 1),
        "adaptive": design(Adaptive(model, times, explore=explore), [], 1),
        "cramer_rao": bound._replace(shots=math.ceil(bound.shots / each)),
    }
    known = known_baseline(truth.loading) or 0.0, truth.floor or 0.0
    share = None if isinstance(model.loading, Poisson) else share
    return Plan(model, kelvin, *known, target, designs, guessed, sites, share)


def _trials_needed(
    protocol: Protocol,
    truth: Model,
    kelvin: float,
    target: float,
    trials: float,
    each: float,
    progress: bool,
) -> tuple[float, float]:
    """Return the trials that reach a target, from a first guess, and their share at t = 0."""
    adaptive = isinstance(protocol, Adaptive)
    for _ in range(4):
        tried = math.ceil(min(trials, _MOST_SHOTS * max(each, 1) if adaptive else _MOST_SHOTS))
        runs = min(max(_BUDGET // tried, 16), 1000)
        if isinstance(protocol, Adaptive) and (each > 1 or protocol.model.floor is None):
            variance, at_zero = _in_batches(protocol, truth, kelvin, tried, min(runs, 24), each)
        else:
            result = study(protocol, kelvin, tried, runs, truth=truth, seed=0, progress=progress)
            variance = float(np.mean((result.errors / result.estimates) ** 2))
            at_zero = result.calibration_shots
        trials = tried * variance / target**2
        if min(trials, tried) >= _SCALES or abs(trials / tried - 1) < 0.02:
            break
    return trials, at_zero / tried


def _in_batches(
    protocol: Adaptive, truth: Model, kelvin: float, trials: int, runs: int, least: float
) -> tuple[float, float]:
    """Return the mean variance of log temperature, and the mean trials at t = 0, of adaptive runs.

    A time is kept for a batch of trials, which is a shot of an array. An unknown floor makes each
    choice slow, so the batches then grow along the run, which overstates the shots by about 3%.
    """
    random, variances, at_zero = np.random.default_rng(0), [], 0
    times: Floats = np.r_[0, protocol.times]
    used = times if protocol.model.loading == Poisson() else times[1:]
    means = dict(zip(used.tolist(), truth.fraction(kelvin, used).tolist(), strict=True))
    baseline = known_baseline(truth.loading) or 0.0
    for _ in range(runs):
        run, done = type(protocol)(protocol.model, **settings_of(protocol)), 0
        while done < trials:
            grown = min(trials // 90 + done // 2, trials // 8) if run.model.floor is None else 0
            time, batch = run.ask(), min(max(round(least), 1 + grown), trials - done)
            mean = baseline * means[time]
            poisson = isinstance(truth.loading, Poisson)
            atoms = random.poisson(batch * mean) if poisson else random.binomial(batch, mean)
            run.tell(time, atoms, batch)
            done, at_zero = done + batch, at_zero + batch * (time == 0)
        variances.append(run.estimate().mean_log_error)
    return float(np.mean(variances)), at_zero / runs


def assumed_truth(
    model: Model, temperature: Quantity | None, baseline: float | None
) -> tuple[Model, float]:
    """Return the model with nothing unknown, and the temperature in kelvin. None is a guess."""
    usual = likelihood_of(model).baseline or typical_baseline(model.loading)
    loading = type(model.loading)(usual if baseline is None else baseline)
    kelvin = math.sqrt(math.prod(model.prior))
    if temperature is not None:
        kelvin = float(curve_of(model).temperatures(to_si(temperature, "temperature", "K")))
    floor = TYPICAL_FLOOR if model.floor is None else model.floor
    return altered(model, loading=loading, floor=floor), kelvin


def cramer_rao(
    model: Model, truth: Model, temperature: float, precision: float, times: Floats
) -> Design:
    """Return the best that any design on these times can do, if the temperature were known.

    By Elfving's theorem, as many times suffice as there are unknowns, and the share of each is as
    its cost. The curve falls, so the earliest pins the baseline best, and the latest the floor.
    """
    baseline = known_baseline(truth.loading) or 0.0
    floor = (truth.floor or 0.0) * (model.floor is None)
    kelvin, every = np.array([temperature]), np.arange(len(times))
    each = costs(likelihood_of(model), baseline, floor, kelvin, times, every)[:, 0]
    best = int(np.argmin(each.sum(axis=0)))
    if not (root := each[:, best].sum()) < 1e4:
        raise InputError("these release times teach nothing about that temperature")
    chosen = times[[best, -1] if model.floor is None else [best]]
    shots = math.ceil((root / precision) ** 2)
    return Design(shots, float(each[0, best] / root), tuple(chosen.tolist()))
