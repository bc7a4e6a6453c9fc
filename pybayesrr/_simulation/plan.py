"""How many shots a target precision takes, under each protocol."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_number
from .._base.errors import InputError
from .._base.formatting import html_table, show
from .._base.frozen import altered
from .._base.units import Quantity, to_si
from .._inference.loading import known_baseline, typical_baseline
from .._inference.model import Model, curve_of, likelihood_of
from .._inference.model_json import model_to_json
from .._protocols.design import CYCLE, TYPICAL_FLOOR, costs
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive, APriori, Schedule
from . import display
from .simulate import study

# The paper's schedule, in units of its best time, and its share of calibration shots.
_SPREAD = np.array([5, 10, 20, 30, 50, 70, 100]) / 22
_BUDGET = 60_000  # shots in a study. Long runs need few repeats, as their error bars vary little.
_MOST_SHOTS = 2000  # simulated in a run. Beyond that, the variance is taken to fall as 1/shots.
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
            "guessed": list(self._guessed),
            "advice": _ORDER,
        }

    def __str__(self) -> str:
        *blocks, advice = display.blocks(self.to_dict())
        lines = ("\n".join(f"{k:18}{v}" for k, v in dict(block).items()) for block in blocks)
        return "\n\n".join([*lines, advice])

    def __repr__(self) -> str:
        shots = ", ".join(f"{display.LABELS[key]} {d.shots}" for key, d in self.designs.items())
        return (
            f"<Plan: shots for {100 * self.precision:g}% at {show(self.temperature, 'K')}: {shots}>"
        )

    def _repr_html_(self) -> str:
        return html_table("Plan", display.rows(self.to_dict()))


def plan(
    model: Model,
    *,
    temperature: Quantity | None = None,
    precision: float = 0.05,
    baseline: float | None = None,
    times: ArrayLike | None = None,
    explore: float = 0.0,
    progress: bool = False,
) -> Plan:
    """Find the best release time, and the shots that each protocol takes to reach a precision.

    The shots come from simulated runs with a fixed seed. For single atoms, a shot is a loaded atom.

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
    times, explore
        As for `Adaptive` and `APriori`.
    progress : bool
        Whether to show progress bars, if standard error is a terminal.

    Returns
    -------
    Plan
    """
    given = {"temperature": temperature, "baseline": baseline or likelihood_of(model).baseline}
    guessed = tuple(name for name, value in given.items() if value is None)
    truth, kelvin = assumed_truth(model, temperature, baseline)
    if not 1e-5 <= (target := as_number(precision, "precision")) < 1:
        raise InputError(f"the precision must be between 1e-5 and 1, as in 0.05, not {target:g}")
    if not model.prior[0] <= kelvin <= model.prior[1]:
        raise InputError("the expected temperature must lie within the prior")
    plain = APriori(model, times)
    candidates = np.unique(plain.times)
    bound = cramer_rao(model, truth, kelvin, target, candidates)
    late = [float(candidates[-1])] if model.floor is None else []
    best = max(set(plain.ask_many(CYCLE)) - set(late), default=candidates[-1])
    spread = [float(f"{min(t, 0.9 * curve_of(model).longest):.2g}") for t in best * _SPREAD] + late

    def design(protocol: Protocol, release_times: list[float]) -> Design:
        shots = float(bound.shots)
        for _ in range(4):
            tried = math.ceil(min(shots, _MOST_SHOTS))
            runs = min(_BUDGET // tried, 1000)
            result = study(protocol, kelvin, tried, runs, truth=truth, seed=0, progress=progress)
            shots = tried * float(np.mean((result.errors / result.estimates) ** 2)) / target**2
            if min(shots, tried) >= _MOST_SHOTS or abs(shots / tried - 1) < 0.02:
                break
        return Design(math.ceil(shots), result.calibration_shots / tried, tuple(release_times))

    calibration = [0.0, 0.0] if known_baseline(model.loading) is None else []
    designs = {
        "schedule": design(Schedule(model, calibration + spread), spread),
        "a_priori": design(APriori(model, times, explore=explore), [best, *late]),
        "adaptive": design(Adaptive(model, times, explore=explore), []),
        "cramer_rao": bound,
    }
    true_baseline = known_baseline(truth.loading) or 0.0
    return Plan(model, kelvin, true_baseline, truth.floor or 0.0, target, designs, guessed)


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
