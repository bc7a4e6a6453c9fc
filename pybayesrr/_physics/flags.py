"""When a trap, or a temperature in it, is outside what a built-in curve describes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.findings import Finding
from .ballistic import Ballistic, BallisticCurve
from .curve import Curve
from .tilt import coldest_unbiased
from .trap import Trap, origin_of, quantum

_FORMULA = Ballistic()  # it has no direction for gravity, so it gets the usual and milder one
_NEAR_DEPTH = 0.1
_FEWEST_LEVELS = 30
_LOG_FEWEST_LEVELS = math.log(_FEWEST_LEVELS)
_NEVER = 1e3  # a logarithm that stands for infinity
_ABERRATION = (0.6, 2.5)  # a real Rayleigh range over the ideal one
_TWEEZER_LIGHT = (400e-9, 11e-6)


class _Limits(NamedTuple):
    """What the rules need of a curve. The numbers are logarithms."""

    hottest: Any
    classical: Any
    untilted: Any
    levels: Any  # in the trap
    findings: dict[str, Finding]  # which hold at any temperature


def curve_verdicts(curve: Curve, log_temperature: Any, log_depths: Any = None) -> dict[str, Any]:
    """Say whether each flag is raised, at one temperature or at each of a column.

    Each of a column may have its own depth, as the logarithm of a multiple of the curve's.
    """
    if not curve.built_in:
        return {}
    limits = _limits(curve) if log_depths is None else _limits_at(curve, log_depths)
    return {
        "near-depth": log_temperature > limits.hottest,
        "zero-point": log_temperature < limits.classical,
        "gravity-tilt": log_temperature < limits.untilted,
        **dict.fromkeys(limits.findings, True),
        "few-levels": limits.levels < _LOG_FEWEST_LEVELS,
    }


def _limits_at(curve: Curve, log_depths: Any) -> _Limits:
    """Return columns of limits. Each goes as a power of the depth, or very nearly."""
    ends = [log_depths.min(), log_depths.max()]
    low, high = (_limits(curve.deeper(math.exp(end))) for end in ends)
    pairs = np.nan_to_num(np.transpose([low[:-1], high[:-1]]), posinf=_NEVER, neginf=-_NEVER)
    return _Limits(*(np.interp(log_depths, ends, pair) for pair in pairs), low.findings)  # type: ignore[call-arg]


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
        levels=math.log(trap.depth / level),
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
