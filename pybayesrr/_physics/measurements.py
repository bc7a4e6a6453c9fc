"""A trap's depth and waist, from whatever was measured of it.

Depth U, waist w, power and the two frequencies are power laws in one another. So measurements are
linear in (log U, log w), and combine by weighted least squares.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.chance import sigmas
from .._base.errors import InputError
from .._base.syntax import named
from .._base.units import BOLTZMANN, LIGHT_SPEED, PERMITTIVITY, Quantity
from .values import as_pair, is_several, relative_error

MEASURED = ("depth", "waist", "power", "polarisability", "radial_frequency", "axial_frequency")
# The powers of the depth and of the waist that each goes as. The axial one is an ideal beam's.
_POWERS = {
    "depth": (1, 0),
    "waist": (0, 1),
    "power": (1, 2),
    "radial_frequency": (0.5, -1),
    "axial_frequency": (0.5, -2),
}
_EXACT = 1e-7  # the weight of a value without an error is as for this one
_ROUNDED = 0.02  # and it agrees with the others if it would with this one
_DISAGREE = 3.0  # standard deviations

Pairs = Mapping[str, tuple[float, float]]  # along x and y


class Shift(NamedTuple):
    """An independent uncertainty, as the changes that one standard deviation of it brings."""

    cause: str
    depth: float  # of its logarithm
    waist: float
    rayleigh: float = 0.0  # of a stated Rayleigh range, beyond scaling with the waist


class Solution(NamedTuple):
    """A trap in SI units, and what is doubtful about it."""

    depth: float
    waists: tuple[float, float]
    rayleigh_range: float | None  # unless it is an ideal beam's
    shifts: tuple[Shift, ...]
    ideal: bool  # the waist rests on the beam's being ideal
    disagreement: float  # in standard deviations, or 0 if it is within chance


def solve(mass: float, wavelength: float | None, given: Mapping[str, Quantity]) -> Solution:
    """Return the trap of some of the `MEASURED`, each with any ``_error``.

    The error of a depth or a waist that was not measured is added to that of the one that follows.
    """
    pairs = {name: as_pair(given[name], name) for name in MEASURED if given.get(name) is not None}
    values = {name: x if x == y else math.sqrt(x * y) for name, (x, y) in pairs.items()}
    used = _equations(pairs, wavelength, given)
    errors = {
        name: relative_error(given[f"{name}_error"], value, name)
        for name, value in values.items()
        if given.get(f"{name}_error") is not None
    }
    sizes = np.array([_size(name, errors) for name in used])
    ratio, ratio_squares = _ellipticity(pairs, errors, given)

    # Any trap serves as the origin, since the problem is linear.
    powers, weights = np.array([_POWERS[name] for name in used]), 1 / np.maximum(sizes, _EXACT)
    origin = _predicted(mass, wavelength, values.get("polarisability"), ratio)
    logs = np.log([values[name] / origin[name] for name in used])
    response = np.linalg.pinv(powers * weights[:, None]) * weights
    depth, waist = (np.exp(response @ logs) * [origin["depth"], origin["waist"]]).tolist()
    depth, waists = _by_formula(mass, pairs, values, used) or (
        depth,
        (waist * math.sqrt(ratio), waist / math.sqrt(ratio)),
    )
    misses = (logs - powers @ response @ logs) / np.where(sizes > 0, sizes, _ROUNDED)
    freedom = len(used) - 2 + (ratio_squares > 0)
    off = sigmas(misses @ misses + ratio_squares, freedom) if freedom else 0.0

    rayleigh = None
    if "axial_frequency" in values and "axial_frequency" not in used:
        rayleigh = math.sqrt(2 * BOLTZMANN * depth / mass) / (math.tau * values["axial_frequency"])
    moves = dict(zip(used, response.T.round(12).tolist(), strict=True))
    moves["polarisability"] = moves.get("power")
    shifts = []
    for name, derived in zip(
        MEASURED, (depth, math.sqrt(math.prod(waists)), *[0] * 4), strict=True
    ):
        if error := errors.get(name):
            d, w = (error * move + 0.0 for move in moves.get(name) or (0, 0))
            own = error if name == "axial_frequency" else 0
            shifts.append(Shift(name, d, w, d / 2 - w - own if rayleigh else 0.0))
        elif derived and (error := relative_error(given.get(f"{name}_error") or 0, derived, name)):
            shifts.append(Shift(name, *(error * power for power in _POWERS[name])))
    ideal = "axial_frequency" in used
    return Solution(depth, waists, rayleigh, tuple(shifts), ideal, off if off > _DISAGREE else 0.0)


def _equations(pairs: Pairs, wavelength: float | None, given: Mapping[str, Quantity]) -> list[str]:
    """Return the measurements that give the depth and the waist, or say what is missing."""
    for name in MEASURED:
        if name not in ("waist", "radial_frequency") and is_several(given.get(name)):
            raise InputError(f"{name} must be one value")
        if name not in (*pairs, "depth", "waist") and given.get(f"{name}_error"):
            raise InputError(f"{named(name + '_error')} needs {named(name)}")
    if ("power" in pairs) != ("polarisability" in pairs):
        raise InputError(f"{named('power')} and {named('polarisability')} go together: give both")
    if pairs.get("axial_frequency", (0,))[0] > max(pairs.get("radial_frequency", (math.inf,))):
        raise InputError(
            "the axial frequency is the lowest: are the frequencies in the wrong order?"
        )
    used = [name for name in _POWERS if name in pairs and name != "axial_frequency"]
    if len(used) == 1 and "axial_frequency" in pairs and wavelength:
        used.append("axial_frequency")
    if len(used) < 2:
        found = " and ".join(map(named, pairs))
        depth, waist, power, alpha, radial, axial = map(named, MEASURED)
        raise InputError(
            f"the trap is not fixed by {found or 'its species'} alone.\nGive any two of: {depth}; "
            f"{waist}; {radial}; {power} with {alpha}; {axial} with {named('wavelength')}."
        )
    return used


def _size(name: str, errors: Mapping[str, float]) -> float:
    """Return the relative error of a measurement. The power's includes the polarisability's."""
    return math.hypot(
        errors.get(name, 0), errors.get("polarisability", 0) if name == "power" else 0
    )


def _ellipticity(
    pairs: Pairs, errors: Mapping[str, float], given: Mapping[str, Quantity]
) -> tuple[float, float]:
    """Return the ratio of the waists along x and y, and the χ² between two measurements of it."""
    names = [name for name in ("waist", "radial_frequency") if is_several(given.get(name))]
    logs = np.array([math.log(pairs[n][0] / pairs[n][1]) * _POWERS[n][1] for n in names])
    if len(names) < 2:
        return math.exp(logs.sum()), 0.0
    sizes = np.array([errors.get(name, 0) for name in names])
    mean = np.average(logs, weights=np.maximum(sizes, _EXACT) ** -2)
    variance = 2 * np.sum(np.where(sizes > 0, sizes, _ROUNDED) ** 2)
    return math.exp(mean), float((logs[0] - logs[1]) ** 2 / variance)


def _predicted(
    mass: float, wavelength: float | None, polarisability: float | None, ratio: float
) -> dict[str, float]:
    """Return what would be measured of a trap that is 1 mK deep and 1 µm wide."""
    depth, waist = 1e-3, 1e-6
    speed = math.sqrt(2 * BOLTZMANN * depth / mass)
    rayleigh = math.pi * waist**2 / (wavelength or 1) / math.sqrt((ratio**2 + ratio**-2) / 2)
    intensity = 2 * PERMITTIVITY * LIGHT_SPEED * BOLTZMANN * depth / (polarisability or 1)
    return {
        "depth": depth,
        "waist": waist,
        "power": math.pi * waist**2 * intensity / 2,
        "radial_frequency": math.sqrt(2) * speed / waist / math.tau,
        "axial_frequency": speed / rayleigh / math.tau,
    }


def _by_formula(
    mass: float, pairs: Pairs, values: Mapping[str, float], used: list[str]
) -> tuple[float, tuple[float, float]] | None:
    """Return the depth and the waists of the commonest sets, without a logarithm's rounding.

    A run is resumed only in the very trap that its journal holds, to the last digit.
    """
    if used == ["depth", "waist"]:
        return values["depth"], pairs["waist"]
    if used == ["waist", "power"]:
        intensity = 2 * values["power"] / (math.pi * math.prod(pairs["waist"]))
        shift = values["polarisability"] * intensity
        return shift / (2 * PERMITTIVITY * LIGHT_SPEED * BOLTZMANN), pairs["waist"]
    x, y = (math.tau * frequency for frequency in pairs.get("radial_frequency", (0, 0)))
    if used == ["waist", "radial_frequency"] and x == y:
        return mass * x**2 * math.prod(pairs["waist"]) / (4 * BOLTZMANN), pairs["waist"]
    if used == ["depth", "radial_frequency"]:
        speed = math.sqrt(2 * BOLTZMANN * values["depth"] / mass)
        return values["depth"], (math.sqrt(2) * speed / x, math.sqrt(2) * speed / y)
    return None
