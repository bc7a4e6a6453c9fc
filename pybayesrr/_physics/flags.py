"""When a trap, or a temperature in it, is outside what a built-in curve describes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._base.findings import Finding
from .ballistic import Ballistic, BallisticCurve
from .curve import Curve
from .tilt import coldest_unbiased
from .trap import Trap, origin_of, quantum

_FORMULA = Ballistic()  # it has no direction for gravity, so it gets the usual and milder one
_NEAR_DEPTH = 0.1
_FEWEST_LEVELS = 30
_ABERRATION = (0.6, 2.5)  # a real Rayleigh range over the ideal one
_TWEEZER_LIGHT = (400e-9, 11e-6)


class _Limits(NamedTuple):
    """What the rules need of a curve. The temperatures are logarithms."""

    hottest: float
    classical: float
    untilted: float
    findings: dict[str, Finding]  # which hold at any temperature


def curve_verdicts(curve: Curve, log_temperature: Any) -> dict[str, Any]:
    """Say whether each flag is raised, at one temperature or at each of a column."""
    if not curve.built_in:
        return {}
    limits = _limits(curve)
    return {
        "near-depth": log_temperature > limits.hottest,
        "zero-point": log_temperature < limits.classical,
        "gravity-tilt": log_temperature < limits.untilted,
        **dict.fromkeys(limits.findings, True),
    }


def curve_findings(curve: Curve) -> dict[str, Finding]:
    """Return what is doubtful about a curve at any temperature."""
    return _limits(curve).findings if curve.built_in else {}


def _limits(curve: Curve) -> _Limits:
    """Return a curve's limits. They are kept with it, since every estimate asks."""
    try:
        limits: _Limits = curve.__dict__["_limits"]
    except KeyError:
        limits = curve.__dict__["_limits"] = _find_limits(curve)
    return limits


def _find_limits(curve: Curve) -> _Limits:
    trap, options = curve.tweezer, curve.options if isinstance(curve, BallisticCurve) else _FORMULA
    hottest, level = _NEAR_DEPTH * trap.depth, quantum(trap)
    untilted = coldest_unbiased(trap, options.gravity) if options.gravity else 0
    if options.zero_point and untilted < math.inf:  # from a mean energy to a temperature
        untilted = level / 2 / math.atanh(level / 2 / untilted) if untilted > level / 2 else 0
    return _Limits(
        hottest=-math.inf if (options.axial_temperature or 0) > hottest else math.log(hottest),
        # At kT = ħω, zero-point motion adds 8% to the energy.
        classical=-math.inf if options.zero_point else math.log(level),
        untilted=math.log(untilted) if untilted else -math.inf,
        findings={finding.flag: finding for finding in _faults(trap)},
    )


def _faults(trap: Trap) -> Iterator[Finding]:
    if off := origin_of(trap).disagreement:
        yield Finding("trap-inconsistent/disagree", sigmas=off)
    elif not _is_a_focus(trap):
        yield Finding("trap-inconsistent/no-focus")
    if trap.depth < _FEWEST_LEVELS * quantum(trap):
        yield Finding("few-levels", levels=_FEWEST_LEVELS)


def _is_a_focus(trap: Trap) -> bool:
    """Whether light of the trap's wavelength, or else of any, can be focused like this."""
    shortest, longest = (trap.wavelength,) * 2 if trap.wavelength else _TWEEZER_LIGHT
    longest = min(longest, 3 * min(trap.waists))  # no lens gives less than a third of a wavelength
    if rayleigh := origin_of(trap).rayleigh_range:
        ideal = math.pi / rayleigh / math.sqrt(sum(waist**-4 for waist in trap.waists) / 2)
        shortest = max(shortest, _ABERRATION[0] * ideal)
        longest = min(longest, _ABERRATION[1] * ideal)
    return shortest <= longest
