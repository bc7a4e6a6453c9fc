"""Trajectories out of a tweezer: what the starting clouds share.

Atoms start on rays in phase space. The stretch of a ray that is recaptured does not depend on the
temperature, and the thermal average along it is exact. So the result is smooth in temperature, and
its far tails are right too.

Here energies and temperatures are in units of the depth, lengths in mean waists, and times in
inverse radial angular frequencies.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats
from .._base.errors import InputError
from .._base.units import GRAVITY
from .trap import Trap, angular_frequency, quantum

# From release times, of which the first is 0, to the atoms bound, as (times, temperatures).
Cloud = Callable[[Floats], Floats]

# Rank-1 lattices: of some good ones, those that did best on the one cloud that uses each.
_LATTICES = {
    1024: (1, 227, 487, 183),
    4096: (1, 1669, 619, 159, 543),
    8192: (1, 339, 1909, 2627, 3633),
    16384: (1, 397, 1515, 3187, 7365),
}
_STEP = 0.03  # the most between rungs, in log energy. The kernel has room for 2048.


def check_trap(trap: Trap) -> float:
    """Return the Rayleigh range, which trajectories cannot do without."""
    if trap.rayleigh_range is None:
        raise InputError("the ballistic model needs the trap's wavelength, or its Rayleigh range")
    return trap.rayleigh_range


class Ladder(NamedTuple):
    """Radii along a ray, and how many of its atoms lie below each, as (radii, temperatures)."""

    radii: Floats
    below: Floats


def gamma_ladder(shape: float, temperatures: Floats, low: float, high: float) -> Ladder:
    """Return the ladder of energies E = radius², from `low` to `high`, for E^(shape-1) e^(-E/T)."""
    energies = np.geomspace(low, high, 2 ** math.ceil(math.log2(math.log(high / low) / _STEP)))
    # Each rung stands for the atoms between the middles on either side of it.
    cells = np.exp(np.maximum(np.outer(energies, -1 / temperatures), -100))
    cells *= energies[:, None] ** shape
    return Ladder(np.sqrt(energies), np.cumsum(cells, axis=0, out=cells))


class Beam:
    """A trap in these units. `down` is gravity's direction, or 0."""

    def __init__(self, trap: Trap, down: tuple[int, int, int]) -> None:
        rayleigh = check_trap(trap) / trap.waist
        pull = GRAVITY / (angular_frequency(trap) ** 2 * trap.waist)
        self.waists = np.array(trap.waists) / trap.waist
        # Each axis of an elliptical beam spreads at its own rate.
        self.rayleighs = rayleigh * self.waists**2 * np.sqrt(np.mean(self.waists**-4))
        self.omegas = 1 / np.append(self.waists, math.sqrt(2) * rayleigh)
        self.quanta = quantum(trap) / trap.depth * self.omegas
        self.tilt = pull * np.dot(down, [2, 2, rayleigh])
        self._fields = {
            "waist": self.waists.tolist(),
            "rayleigh": self.rayleighs.tolist(),
            "gravity": [pull * share for share in down],
        }

    def bound(self, rays: Floats, ladder: Ladder, times: Floats) -> Floats:
        """Return the atoms bound at release and after each time. The first time must be 0.

        The rows of `rays` are the origin in phase space, the direction, and the weight.
        """
        return _core.trajectories(self._fields, rays, *ladder, times)


def lattice(count: int) -> Floats:
    """Return evenly spread points in a unit cube, as (dimensions, count)."""
    return np.asarray((np.outer(_LATTICES[count], np.arange(count)) % count + 0.5) / count)


def sphere(polar: Floats, around: Floats) -> tuple[Floats, Floats]:
    """Return unit vectors as (3, count), and their weights, from two numbers in [0, 1) each.

    They crowd the beam's axis, along which atoms stay bound the longest.
    """
    width, angle = np.sin(math.pi * polar), math.tau * around
    return np.array([width * np.cos(angle), width * np.sin(angle), np.cos(math.pi * polar)]), width
