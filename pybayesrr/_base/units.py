"""Constants, and values with units from strings and quantities."""

import math
import re
from typing import Any

from .checks import as_number
from .errors import InputError
from .quantities import in_unit, measured, refuse_stated_error
from .written import TWO_PI, with_error, written_in

BOLTZMANN = 1.380649e-23  # J/K
PLANCK = 6.62607015e-34  # J s
LIGHT_SPEED = 299792458.0  # m/s
PERMITTIVITY = 8.8541878188e-12  # F/m
BOHR_RADIUS = 5.29177210544e-11  # m
DALTON = 1.66053906892e-27  # kg
GRAVITY = 9.80665  # m/s²

# A number in SI, a string such as "290 uK", or a quantity of pint, astropy or xarray.
Quantity = Any

_TWO_PI = re.compile(TWO_PI + r"(?=.*Hz$)")


def to_si(value: Quantity, name: str, unit: str, also: dict[str, float] | None = None) -> float:
    """Return `value` in `unit`. `also` gives other units that it may come in, with their size.

    Wherever hertz will do, so will an angular frequency that says that it is one.
    """
    units = {unit: 1.0, **(also or {})}
    accepted = " or ".join(units)
    if "Hz" in units:
        units["rad/s"] = units["Hz"] / math.tau
    if found := measured(value, name):
        for symbol, size in units.items():
            if (number := found.to(symbol)) is not None:
                return as_number(number, name) * size
        given = found.unit or "no unit"
        raise InputError(f"{name} is in {given}, which does not convert to {accepted}")
    if not isinstance(value, str):
        return as_number(in_unit(value, name, unit), name)
    text = value.strip()
    if "Hz" in units and (match := _TWO_PI.match(text)):
        text = text[match.end() :]
    for symbol, size in {"": 1.0, **units}.items():
        if (number := written_in(text, symbol)) is not None:
            return as_number(number, name) * size
    refuse_stated_error(value, name)
    raise InputError(f"cannot read {name} {value!r:.60}: write a number and a unit of {accepted}")


def value_and_error(value: Quantity, error: Quantity, name: str) -> tuple[Quantity, Quantity]:
    """Return a value and its error, which the value may state, as "1.1 ± 0.1 um" does.

    Of a pair of values, each must state one, or neither.
    """
    values = value if isinstance(value, list | tuple) else [value]
    stated = [with_error(each) if isinstance(each, str) else None for each in values]
    if not any(stated):
        return value, error
    if error is not None and not (isinstance(error, int | float) and error == 0):
        raise InputError(f"{name} {value!r:.60} states its error, so leave out {name}_error")
    if not all(stated):
        raise InputError(f"{name} {value!r:.60}: state an error for each, or give {name}_error")
    bare, errors = zip(*filter(None, stated), strict=True)
    return (list(bare), list(errors)) if values is value else (bare[0], errors[0])


def as_share(value: Quantity, name: str) -> float | None:
    """Return the share in ``"5%"`` or in a quantity without dimension. None for all else."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return to_si(value.strip()[:-1], name, "%") / 100
    found = measured(value, name)
    if found and (found.convert or found.unit == "%") and (share := found.to("")) is not None:
        return as_number(share, name)
    return None


def plausible(value: float, name: str, unit: str, limits: tuple[float, float], usual: str) -> float:
    """Return `value` if it is within `limits`; otherwise suggest the `usual` unit."""
    if value <= 0:
        raise InputError(f"{name} must be positive, not {value:g} {unit}")
    if not limits[0] <= value <= limits[1]:
        hint = f"; did you mean '{value:g} {usual}'?" if 1e-3 < value < 1e5 else ""
        raise InputError(
            f"{name} of {value:g} {unit} is implausible (a bare number is in {unit}, "
            f"and the range is {limits[0]:g} to {limits[1]:g}){hint}"
        )
    return value
