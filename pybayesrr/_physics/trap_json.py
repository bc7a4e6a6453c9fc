"""Traps and ballistic options as plain JSON values. Stored files depend on these keys."""

from __future__ import annotations

from typing import Any

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.frozen import altered
from .ballistic import Ballistic
from .measurements import MEASURED, Shift
from .trap import Trap, origin_of, with_origin

# A release that ignores the later options would misread a run that used them. It refuses the
# second kind.
BALLISTIC_KINDS = ("ballistic", "ballistic-2")
_LATER: dict[str, Any] = {"start": "harmonic", "axial_temperature": None}


def trap_to_json(trap: Trap) -> dict[str, Any]:
    """Return the whole trap, in SI units. "measured" is there only if the rest does not tell."""
    origin = origin_of(trap)
    stored: dict[str, Any] = {
        "species": trap.species,
        "mass": trap.mass,
        "depth": trap.depth,
        "waist": trap.waists,
        "wavelength": trap.wavelength,
        "rayleigh_range": origin.rayleigh_range,
        "uncertainties": tuple((shift.depth, shift.waist) for shift in origin.shifts),
    }
    if origin.ideal or origin.disagreement or origin.shifts != _plain_shifts(stored):
        stored["measured"] = {
            "causes": [shift.cause for shift in origin.shifts],
            "rayleigh_range": [shift.rayleigh for shift in origin.shifts],
            "ideal_beam": origin.ideal,
            "disagreement": origin.disagreement,
        }
    return stored


def _plain_shifts(stored: dict[str, Any]) -> tuple[Shift, ...]:
    """Return the uncertainties, if they can only be the depth's and then the waist's."""
    pairs = [(float(depth), float(waist)) for depth, waist in stored["uncertainties"]]
    causes = ["depth", "waist"]
    if len(pairs) == 1:
        # At fixed frequencies, which state the Rayleigh range, the waist follows the depth.
        ((depth, waist),) = pairs
        follows = depth == 2 * waist and stored["rayleigh_range"] is not None
        causes = causes[bool(waist) and not follows :]
    return tuple(Shift(cause, *pair) for cause, pair in zip(causes, pairs, strict=False))


def trap_from_json(stored: dict[str, Any]) -> Trap:
    """Make the trap again."""
    values = {key: stored[key] for key in stored.keys() - {"uncertainties", "measured"}}
    trap = with_origin(Trap(**values), shifts=_plain_shifts(stored))
    if measured := stored.get("measured"):
        rows = zip(
            measured["causes"], stored["uncertainties"], measured["rayleigh_range"], strict=True
        )
        trap = with_origin(
            trap,
            shifts=tuple(
                Shift(one_of(cause, MEASURED, "a cause"), float(d), float(w), float(z))
                for cause, (d, w), z in rows
            ),
            ideal=bool(measured["ideal_beam"]),
            disagreement=float(measured["disagreement"]),
        )
    if not all(abs(move) <= 3 for shift in origin_of(trap).shifts for move in shift[1:]):
        raise InputError("the trap's uncertainties are out of range")
    return altered(trap, _new=False)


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
