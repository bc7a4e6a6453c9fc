"""A plan written for people. Each function takes what its `to_dict` gives."""

from __future__ import annotations

from typing import Any

from .._base.blocks import Block, Paragraph, Table
from .._base.formatting import show

_MOST_TIMES = 10
LABELS = {
    "schedule": "fixed times",
    "a_priori": "a priori",
    "adaptive": "adaptive",
    "cramer_rao": "Cramér–Rao bound",
}


def _assumptions(plan: dict[str, Any], option: str = "{}=") -> dict[str, str]:
    """Return what a plan assumes, as labelled values. `option` spells the name of an argument."""

    def noted(text: str, name: str, guess: str) -> str:
        return f"{text} ({guess}; set {option.format(name)})" if name in plan["guessed"] else text

    name = "λ" if plan["model"]["loading"]["kind"] == "poisson" else "survival"
    baseline = noted(f"{name} {plan['baseline']:g}", "baseline", "a guess")
    if plan["model"].get("floor", 0) is None:
        baseline += f", and a floor of {100 * plan['floor']:g}% (a guess)"
    filled = f", {plan['filling']:.0%} of them loaded" if plan["filling"] else ""
    return {
        "assuming": noted(show(plan["temperature"], "K"), "temperature", "the middle of the prior"),
        "": baseline,
        **({"array": f"{plan['sites']} sites{filled}"} if plan["sites"] else {}),
        "target": f"an error of {100 * plan['precision']:g}%, on average over simulated runs",
        "best time": f"{show(plan['best_time'], 's')}, if that temperature were known",
    }


def report(plan: dict[str, Any], option: str = "{}=") -> list[Block]:
    """Return a plan's assumptions, its table and its advice."""
    designs = [
        (LABELS[key], str(design["shots"]), f"{design['calibration']:.0%}", _times(design))
        for key, design in plan["designs"].items()
    ]
    table = Table(("", "shots", "calibration", "release times"), designs, right=(1, 2))
    return [_assumptions(plan, option), table, *map(Paragraph, _notes(plan).values())]


def _notes(plan: dict[str, Any]) -> dict[str, str]:
    best, chosen = plan["best_time"], plan["designs"]["a_priori"]["times"][:1]
    if not chosen or chosen[0] == best:
        return {"order": plan["advice"]}
    low, high = (show(bound, "K") for bound in plan["model"]["prior"])
    why = (
        f"The a priori time is not the best time, since it must serve every temperature from {low} "
        f"to {high}. A narrower prior brings the two together."
    )
    return {"times": why, "order": plan["advice"]}


def _times(design: dict[str, Any]) -> str:
    times = [show(time, "s") for time in design["times"]]
    if len(times) > _MOST_TIMES:
        first, last = (show(end(design["times"]), "s") for end in (min, max))
        return f"{len(times)} times, from {first} to {last}"
    return ", ".join(times) or "chosen shot by shot"
