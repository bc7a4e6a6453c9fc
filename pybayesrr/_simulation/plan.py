"""How many shots a target precision takes, under each protocol."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError
from .._inference.loading import known_baseline
from .._inference.model import Model, curve_of
from .._protocols.design import scores
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive, APriori, Schedule, cycle_of
from .simulate import study

# The paper's schedule, in units of its best time, and its share of calibration shots.
_SPREAD = np.array([5, 10, 20, 30, 50, 70, 100]) / 22
_BUDGET = 60_000  # shots in a study. Long runs need few repeats, as their error bars vary little.
_MOST_SHOTS = 2000  # simulated in a run. Beyond that, the variance is taken to fall as 1/shots.


class Design(NamedTuple):
    """A way to measure, and what it costs."""

    shots: int  # calibration included
    calibration: float  # the share of shots at the earliest time, where λ or survival is unknown
    times: tuple[float, ...]  # the other release times, or none if they are adaptive


def plan(
    model: Model,
    truth: Model,
    temperature: float,
    precision: float,
    times: Floats | None = None,
    progress: bool = False,
) -> dict[str, Design]:
    """Return the shots after which each protocol's relative error bar is `precision`, on average.

    `truth` is the model with λ or survival known, and `temperature` is in kelvin.
    """
    if not 1e-5 <= precision < 1:
        raise InputError(f"the precision must be between 1e-5 and 1, as in 0.05, not {precision:g}")
    if not model.prior[0] <= temperature <= model.prior[1]:
        raise InputError("the expected temperature must lie within the prior")
    unknown = known_baseline(model.loading) is None
    a_priori = APriori(model, times)
    bound = cramer_rao(model, truth, temperature, precision, np.unique(a_priori.times))
    best = float(cycle_of(a_priori).max())
    spread = [float(f"{min(t, 0.9 * curve_of(model).longest):.2g}") for t in best * _SPREAD]

    def design(protocol: Protocol, release_times: list[float]) -> Design:
        shots = float(bound.shots)
        for _ in range(4):
            tried = math.ceil(min(shots, _MOST_SHOTS))
            runs = min(_BUDGET // tried, 1000)
            result = study(
                protocol, temperature, tried, runs, truth=truth, seed=0, progress=progress
            )
            shots = tried * float(np.mean((result.errors / result.estimates) ** 2)) / precision**2
            if min(shots, tried) >= _MOST_SHOTS or abs(shots / tried - 1) < 0.02:
                break
        return Design(math.ceil(shots), result.calibration_shots / tried, tuple(release_times))

    return {
        "fixed times": design(Schedule(model, [0.0, 0.0] * unknown + spread), spread),
        "a priori": design(a_priori, [best]),
        "adaptive": design(Adaptive(model, times), []),
        "Cramér–Rao bound": bound,
    }


def cramer_rao(
    model: Model, truth: Model, temperature: float, precision: float, times: Floats
) -> Design:
    """Return the best that any design on these times can do, if the temperature were known."""
    baseline = known_baseline(truth.loading)
    assert baseline is not None
    a, b = scores(truth, baseline, np.array(temperature), times)
    with np.errstate(all="ignore"):
        if known_baseline(model.loading) is not None:
            early, late = np.zeros_like(a), 1 / np.abs(a)
        else:
            # By Elfving's theorem two times suffice, and their shares are as the weights that
            # combine their scores into (1, 0). The curve falls, so the first is the earliest.
            determinant = np.abs(a[0] * b - a * b[0])
            early, late = b / determinant, b[0] / determinant
        root = np.nan_to_num(early + late, nan=np.inf, posinf=np.inf)
    best = int(np.argmin(root))
    if not root[best] < 1e4:
        raise InputError("these release times teach nothing about that temperature")
    shots = math.ceil((root[best] / precision) ** 2)
    return Design(shots, float(early[best] / root[best]), (float(times[best]),))
