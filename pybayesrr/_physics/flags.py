"""When a trap, or a temperature in it, is outside what a built-in curve describes.

Each rule takes the curve and log temperature, which may be an array.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._base.flags import Flags
from .ballistic import Ballistic, BallisticCurve
from .curve import Curve
from .tilt import coldest_unbiased
from .trap import Trap, origin_of, quantum

PHYSICS = Flags()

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
    few_levels: bool
    inconsistent: dict[str, str] | None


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
        few_levels=trap.depth < _FEWEST_LEVELS * level,
        inconsistent=_inconsistency(trap),
    )


def _inconsistency(trap: Trap) -> dict[str, str] | None:
    if off := origin_of(trap).disagreement:
        return {"what": f"The trap's measurements disagree, by {off:.2g} standard deviations"}
    if not _is_a_focus(trap):
        return {"what": "No focus of a laser has this waist, Rayleigh range and wavelength"}
    return None


def _is_a_focus(trap: Trap) -> bool:
    """Whether light of the trap's wavelength, or else of any, can be focused like this."""
    shortest, longest = (trap.wavelength,) * 2 if trap.wavelength else _TWEEZER_LIGHT
    longest = min(longest, 3 * min(trap.waists))  # no lens gives less than a third of a wavelength
    if rayleigh := origin_of(trap).rayleigh_range:
        ideal = math.pi / rayleigh / math.sqrt(sum(waist**-4 for waist in trap.waists) / 2)
        shortest = max(shortest, _ABERRATION[0] * ideal)
        longest = min(longest, _ABERRATION[1] * ideal)
    return shortest <= longest


@PHYSICS.add(
    "near-depth",
    "Above a tenth of the trap depth, the reading depends on how the atoms were prepared: fit the "
    "formula and both starts of the ballistic model, and take their spread as the uncertainty of "
    "the model.",
)
def _near_depth(curve: Curve, log_temperature: Any) -> Any:
    return log_temperature > _limits(curve).hottest


@PHYSICS.add(
    "zero-point",
    "The temperature is low enough that zero-point motion makes it read high: use the ballistic "
    "model with zero-point motion.",
)
def _zero_point(curve: Curve, log_temperature: Any) -> Any:
    return log_temperature < _limits(curve).classical


@PHYSICS.add(
    "gravity-tilt",
    "Gravity lowers the trap's rim, which the model leaves out, so the temperature reads over 2% "
    "high: recapture in a deeper trap, or take the reading as an upper limit.",
)
def _gravity_tilt(curve: Curve, log_temperature: Any) -> Any:
    return log_temperature < _limits(curve).untilted


@PHYSICS.add(
    "few-levels",
    f"The trap is less than {_FEWEST_LEVELS} ħω deep, so it recaptures more than classical "
    "trajectories do, and cold atoms read low: use a deeper trap.",
)
def _few_levels(curve: Curve, log_temperature: Any) -> Any:
    return _limits(curve).few_levels


@PHYSICS.add(
    "trap-inconsistent",
    "{what}: check the depth, and that the frequencies are in hertz, with no factor of 2π.",
)
def _trap_inconsistent(curve: Curve, log_temperature: Any) -> Any:
    return _limits(curve).inconsistent
