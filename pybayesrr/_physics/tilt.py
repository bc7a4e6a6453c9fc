"""How gravity tilts a trap, which no built-in curve takes into account."""

from __future__ import annotations

import math

from .._base.errors import InputError
from .._base.formatting import show
from .._base.units import BOLTZMANN, GRAVITY
from .trap import Trap


def _tilt(trap: Trap, gravity: str) -> float:
    """Return the drop in energy over a waist, or a Rayleigh range, as a share of the depth."""
    length = trap.rayleigh_range if gravity == "axial" else trap.waists[gravity == "y"]
    return trap.mass * GRAVITY * (length or 0) / (BOLTZMANN * trap.depth)


def check_minimum(trap: Trap, gravity: str) -> None:
    """Refuse a trap whose greatest force is less than the atom's weight."""
    strongest = 3 * math.sqrt(3) / 8 if gravity == "axial" else 2 * math.exp(-0.5)
    if (excess := _tilt(trap, gravity) / strongest) >= 1:
        raise InputError(
            f"gravity leaves no minimum in this trap: it would have to be over "
            f"{show(float(f'{trap.depth * excess:.3g}'), 'K')} deep, not {show(trap.depth, 'K')}. "
            "Check its depth and its waist; for levitated atoms use Ballistic(gravity=None)"
        )


def rim_drop(trap: Trap, gravity: str) -> float:
    """Return the share of the depth by which gravity lowers the rim, where that is small."""
    tilt = _tilt(trap, gravity)
    if gravity == "axial":
        return float(3 * (tilt / 2) ** (2 / 3))
    rim = 2.0  # in waists, where the beam's pull balances the weight
    for _ in range(3):
        rim = math.sqrt(max(math.log(4 * rim / tilt) / 2, 0.25))
    return tilt * (rim + 1 / (4 * rim))


def coldest_unbiased(trap: Trap, gravity: str) -> float:
    """Return the mean radial energy, in kelvin, below which the tilt makes it read over 2% high.

    The power law is fitted to trajectories in the tilted trap, and holds for either direction. From
    a tenth of the depth the bias stops falling.
    """
    share = float((rim_drop(trap, gravity) / 0.057) ** (1 / 0.86))
    return share * trap.depth if share < 0.1 else math.inf
