"""Traps and ballistic options as plain JSON values. Stored files depend on these keys."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.frozen import altered
from .ballistic import Ballistic
from .trap import Trap, stated

# A release that ignores the later options would misread a run that used them. It refuses the
# second kind.
BALLISTIC_KINDS = ("ballistic", "ballistic-2")
_LATER: dict[str, Any] = {"start": "harmonic", "axial_temperature": None}


def trap_to_json(trap: Trap) -> dict[str, Any]:
    """Return the whole trap, in SI units."""
    rayleigh, shifts = stated(trap)
    return {
        "species": trap.species,
        "mass": trap.mass,
        "depth": trap.depth,
        "waist": trap.waists,
        "wavelength": trap.wavelength,
        "rayleigh_range": rayleigh,
        "uncertainties": shifts,
    }


def trap_from_json(stored: dict[str, Any]) -> Trap:
    """Make the trap again."""
    values = dict(stored)
    shifts = tuple((float(depth), float(waist)) for depth, waist in values.pop("uncertainties"))
    if not np.all(np.abs(shifts) <= 1):
        raise InputError("the trap's uncertainties are out of range")
    return altered(Trap(**values), _shifts=shifts, _new=False)


def ballistic_to_json(options: Ballistic) -> dict[str, Any]:
    """Return the options. The later ones have a key only where they are used."""
    later = {
        name: value
        for name, default in _LATER.items()
        if (value := getattr(options, name)) != default
    }
    kind = BALLISTIC_KINDS[bool(later)]
    return {"kind": kind, "gravity": options.gravity, "zero_point": options.zero_point, **later}


def ballistic_from_json(stored: dict[str, Any]) -> Ballistic:
    """Make the options again."""
    later = {name: stored.get(name, default) for name, default in _LATER.items()}
    return Ballistic(gravity=stored["gravity"], zero_point=stored["zero_point"], **later)
