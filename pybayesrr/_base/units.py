"""Constants, and values with units from strings and pint quantities."""

import re
from typing import Any

from .checks import as_number
from .errors import InputError

BOLTZMANN = 1.380649e-23  # J/K
PLANCK = 6.62607015e-34  # J s
LIGHT_SPEED = 299792458.0  # m/s
PERMITTIVITY = 8.8541878188e-12  # F/m
BOHR_RADIUS = 5.29177210544e-11  # m
DALTON = 1.66053906892e-27  # kg
GRAVITY = 9.80665  # m/s²

# A number in SI, a string such as "290 uK", or a pint quantity.
Quantity = Any

_PREFIXES = {"G": 9, "M": 6, "k": 3, "": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_VALUE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*(\S*)\s*")


def to_si(value: Quantity, name: str, unit: str, also: dict[str, float] | None = None) -> float:
    """Return `value` in `unit`. `also` gives other units that it may come in, with their size."""
    units = {unit: 1.0, **(also or {})}
    accepted = " or ".join(units)
    if hasattr(value, "m_as"):
        for symbol, size in units.items():
            known = symbol in value._REGISTRY  # noqa: SLF001 (pint has no public way)
            if known and value.is_compatible_with(symbol):
                return as_number(value.m_as(symbol), name) * size
        raise InputError(f"{name} is in {value.units}, which does not convert to {accepted}")
    if not isinstance(value, str):
        return as_number(value, name)
    if match := _VALUE.fullmatch(value):
        digits, exponent, written = match.groups()
        for symbol, size in {**units, "": 1.0}.items():
            for prefix, power in (_PREFIXES if symbol else {"": 0}).items():
                if written == prefix + symbol:
                    # Shifting the exponent makes "290 uK" the very same double as 290e-6.
                    return as_number(float(f"{digits}e{int(exponent or 0) + power}"), name) * size
    raise InputError(f"cannot read {name} {value!r}: write a number and a unit of {accepted}")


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
