"""A plan written for people. Each function takes what its `to_dict` gives."""

from __future__ import annotations

import textwrap
from typing import Any

from .._base.formatting import show

LABELS = {
    "schedule": "fixed times",
    "a_priori": "a priori",
    "adaptive": "adaptive",
    "cramer_rao": "Cramér–Rao bound",
}


def assumptions(plan: dict[str, Any], option: str = "{}=") -> dict[str, str]:
    """Return what a plan assumes, as labelled values. `option` spells the name of an argument."""

    def noted(text: str, name: str, guess: str) -> str:
        return f"{text} ({guess}; set {option.format(name)})" if name in plan["guessed"] else text

    name = "λ" if plan["model"]["loading"]["kind"] == "poisson" else "survival"
    baseline = noted(f"{name} {plan['baseline']:g}", "baseline", "a guess")
    if plan["model"].get("floor", 0) is None:
        baseline += f", and a floor of {100 * plan['floor']:g}% (a guess)"
    return {
        "assuming": noted(show(plan["temperature"], "K"), "temperature", "the middle of the prior"),
        "": baseline,
        "target": f"an error of {100 * plan['precision']:g}%, on average over simulated runs",
        "best time": f"{show(plan['best_time'], 's')}, if that temperature were known",
    }


def blocks(plan: dict[str, Any], option: str = "{}=") -> tuple[dict[str, str], dict[str, str], str]:
    """Return a plan's assumptions, its table and its advice."""
    table = {"": "   shots   calibration   release times"} | {
        LABELS[key]: f"{design['shots']:8}   {design['calibration']:11.0%}   {_times(design)}"
        for key, design in plan["designs"].items()
    }
    return assumptions(plan, option), table, textwrap.fill(plan["advice"], 80)


def rows(plan: dict[str, Any]) -> dict[str, str]:
    """Return all of it as labelled values, for a notebook."""
    designs = {
        LABELS[key]: f"{design['shots']} shots, {design['calibration']:.0%} of them calibration; "
        + _times(design)
        for key, design in plan["designs"].items()
    }
    return assumptions(plan) | designs | {"order": plan["advice"]}


def _times(design: dict[str, Any]) -> str:
    return ", ".join(show(time, "s") for time in design["times"]) or "chosen shot by shot"
