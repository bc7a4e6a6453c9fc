"""The values that describe a trap: their units, their plausible ranges and their errors."""

from __future__ import annotations

import math
from typing import Any

from .._base.errors import InputError
from .._base.units import (
    BOHR_RADIUS,
    BOLTZMANN,
    DALTON,
    PERMITTIVITY,
    PLANCK,
    Quantity,
    as_share,
    plausible,
    to_si,
)
from .isotopes import isotope

# A polarisability is often given as a volume. These are in cubic metres.
_ANGSTROMS = ("Å", "\N{ANGSTROM SIGN}", "A", "angstrom")
_VOLUMES = {
    **dict.fromkeys(("au", "a.u.", "a0^3", "a0³", "a03"), BOHR_RADIUS**3),
    **{
        length + cube: size
        for length, size in {**dict.fromkeys(_ANGSTROMS, 1e-30), "cm": 1e-6}.items()
        for cube in ("^3", "³", "3", "**3")
    },
}

_SHALLOWEST_IN_MICROKELVIN = 20  # tweezers are seldom shallower, so a bare 1 is meant as mK

# For each kind of value: its SI unit, its plausible range, the unit people think in, other units.
_KINDS: dict[str, tuple[str, tuple[float, float], str, dict[str, float]]] = {
    "depth": ("K", (1e-9, 0.1), "uK", {"Hz": PLANCK / BOLTZMANN, "J": 1 / BOLTZMANN}),
    "axial_temperature": ("K", (1e-12, 0.1), "uK", {}),
    "waist": ("m", (5e-8, 2e-3), "um", {}),
    "wavelength": ("m", (1e-7, 2e-5), "nm", {}),
    "rayleigh_range": ("m", (2e-8, 0.5), "um", {}),
    "mass": ("kg", (1e-27, 1e-22), "u", dict.fromkeys(("u", "amu", "Da"), DALTON)),
    "power": ("W", (1e-7, 1e3), "mW", {}),
    **{f"{axis}frequency": ("Hz", (1, 1e8), "kHz", {}) for axis in ("", "radial_", "axial_")},
    "polarisability": (
        "C*m^2/V",
        (1e-42, 1e-33),
        "au",
        {unit: 4 * math.pi * PERMITTIVITY * volume for unit, volume in _VOLUMES.items()},
    ),
}


def as_quantity(value: Quantity, kind: str) -> float:
    """Return a plausible value of some kind, in SI."""
    unit, limits, usual, also = _KINDS[kind]
    number = to_si(value, kind, unit, also)
    is_millikelvin = kind == "depth" and number < _SHALLOWEST_IN_MICROKELVIN
    return plausible(number, kind, unit, limits, "mK" if is_millikelvin else usual)


def is_several(values: Any) -> bool:
    """Whether these are several quantities, and not one."""
    return isinstance(values, tuple | list) or getattr(values, "ndim", 0) > 0


def as_pair(value: Quantity, kind: str) -> tuple[float, float]:
    """Return the values along x and y, from one for both or from a pair."""
    pair = list(value) if is_several(value) else [value, value]
    if len(pair) != 2:
        raise InputError(f"{kind} must be one value or a pair, not {len(pair)} values")
    return as_quantity(pair[0], kind), as_quantity(pair[1], kind)


def relative_error(error: Quantity, value: float, kind: str) -> float:
    """Return an error as a share of its value. That of a pair is the mean of two, or common."""
    name, (unit, _, usual, also) = f"{kind}_error", _KINDS[kind]
    if is_several(error) and len(error) == 2:
        return sum(relative_error(each, value, kind) for each in error) / 2
    if (share := as_share(error, name)) is None:
        share = to_si(error, name, unit, also) / value
    if not 0 <= share <= 0.5:
        raise InputError(
            f"{name} is {share:.3g} times the {kind}, and must be between 0 and 0.5 times it: "
            f"write it with a unit such as {usual}, or as a share such as '5%'"
        )
    return share


def particle(species: str | None, mass: Quantity) -> tuple[str | None, float]:
    """Return a name and a mass in kilograms."""
    if mass is not None:
        return None if species is None else str(species), as_quantity(mass, "mass")
    if species is None:
        raise InputError("give a species such as 'Rb87', or a mass")
    return isotope(species)
