"""The choices of ``Model(recapture=)``: the curve of each, and what it is called."""

from __future__ import annotations

from .._base.checks import as_instance, one_of
from .._base.formatting import show
from .ballistic import Ballistic, BallisticCurve
from .curve import Curve
from .formula import Formula
from .function import Function, UserCurve
from .tilt import check_minimum
from .trap import Trap, is_new

Recapture = str | Ballistic | Function


def make_curve(trap: Trap | None, recapture: Recapture) -> Curve:
    """Return the curve of a choice."""
    if callable(recapture) and not isinstance(recapture, type):
        return UserCurve(trap, recapture)
    if not isinstance(recapture, Ballistic):
        one_of(recapture, ("analytic", "ballistic"), "recapture, unless Ballistic() or a function,")
    trap, options = as_instance(trap, Trap, "trap"), ballistic_options(recapture)
    # The formula has no direction for gravity, and gets the one in which the trap is stiffest.
    gravity = options.gravity if options else "xy"[trap.waists[1] < trap.waists[0]]
    if gravity and is_new(trap):
        check_minimum(trap, gravity)
    return BallisticCurve(trap, options) if options else Formula(trap)


def ballistic_options(recapture: Recapture) -> Ballistic | None:
    """Return the options of a ballistic choice, and None for any other."""
    if isinstance(recapture, Ballistic):
        return recapture
    return Ballistic() if recapture == "ballistic" else None


def describe_recapture(recapture: Recapture) -> str:
    """Return a built-in choice in words."""
    if not (options := ballistic_options(recapture)):
        return "analytic"
    words = ["ballistic", f"{options.gravity or 'no'} gravity"]
    if options.start != "harmonic":
        words.append(f"{options.start} start")
    if options.zero_point:
        words.append("zero-point motion")
    if options.axial_temperature is not None:
        words.append(f"axis at {show(options.axial_temperature, 'K')}")
    return ", ".join(words)
