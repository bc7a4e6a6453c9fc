"""When a series is doubtful as a whole, and the flags of its points in one list."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.flags import Flags
from ..._data.shots import Shots
from ..._imaging.calibration import BAD_SITE
from ..estimate import Estimate
from .analysis import Analysis
from .display import show_label
from .joint import RARE

SERIES = Flags()
_MOST_NAMED, _MANY = 8, 20
_BY_CHANCE = ("misfit", "outlier", "drift", "floor", "stray-atoms", "extra-scatter")


def left_out_advice(problems: dict[Any, str], by: str) -> dict[str, str]:
    """Return the advice on the groups that gave no temperature."""
    dark = [
        k for k, why in problems.items() if by == "site" and re.search("second peak|no trials", why)
    ]
    rest = {label: why for label, why in problems.items() if label not in dark}
    advice = {}
    if dark:
        which = f"Sites {_named(dark)} were" if len(dark) > 1 else f"Site {_named(dark)} was"
        advice["bad-site"] = BAD_SITE.format(which)
    for first, why in list(rest.items())[:1]:
        advice["bad-group"] = (
            f"Left out of the series: {_named([*rest])}. For {show_label(first)}: {why}."
        )
    return advice


def _has_one_time(shots: Shots) -> bool:
    return bool(np.count_nonzero(np.bincount(shots.distinct[1], shots.totals[1])) == 1)


@SERIES.add(
    "no-baseline",
    "A single release time cannot tell the temperature from λ or survival, as at {labels}: take "
    "some shots at t = 0, and share the baseline (shared_baseline=True, or --shared-baseline).",
)
def _no_baseline(analysis: Analysis) -> dict[str, str] | None:
    joint = analysis.joint
    lone = [label for label, evidence, _ in joint.points if _has_one_time(evidence.shots)]
    told = joint.one_baseline and (len(lone) < len(joint.points) or joint.references)
    if not lone or told or joint.likelihood.baseline is not None:
        return None
    return {"labels": _named(lone)}


@SERIES.add(
    "baselines-differ",
    "The points do not share one baseline (p = {chance:.1g}), as when atoms are lost during a "
    "hold, and the difference is read as temperature: give each point its own shots at t = 0, and "
    "do not share the baseline.",
)
def _baselines_differ(analysis: Analysis) -> dict[str, float] | None:
    chance = analysis.chance_one_baseline if analysis.shares else 1.0
    return {"chance": chance} if chance < RARE else None


def points_advice(analysis: Analysis, estimates: Sequence[Estimate], by: str) -> dict[str, str]:
    """Return each flag of any point, with the first one's advice and the labels of them all."""
    first: dict[str, str] = {}
    labels: dict[str, list[float | str]] = {}
    for point, result in zip(analysis.joint.points, estimates, strict=True):
        for flag, sentence in result.advice.items():
            first.setdefault(flag, sentence)
            labels.setdefault(flag, []).append(point.label)
    advice = {f: s for one in analysis.joint.references for f, s in one.shots.advice.items()}
    for flag, sentence in first.items():
        where = f"At {by} = {_named(labels[flag])}."
        if flag in _BY_CHANCE and len(estimates) >= _MANY:
            where += " Chance alone gives this flag to up to 1 point in 100."
        advice[flag] = f"({where}) {sentence}" if len(labels[flag]) < len(estimates) else sentence
    return advice


def _named(labels: Sequence[float | str]) -> str:
    first, more = ", ".join(map(show_label, labels[:_MOST_NAMED])), len(labels) - _MOST_NAMED
    return f"{first} and {more} more" if more > 0 else first
