"""A value that is written with its unit, as in "290 uK"."""

import re

_PREFIXES = {"G": 9, "M": 6, "k": 3, "": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_VALUE = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*(\S*)")
_LONGEST = 200  # characters


def written_in(text: str, unit: str) -> float | None:
    """Return the value in `unit`, which may have a prefix or be left out. None if it is not one."""
    text = text.strip()
    if len(text) > _LONGEST or not (match := _VALUE.fullmatch(text)):
        return None
    digits, exponent, symbol = match.groups()
    if symbol and not (unit and symbol.endswith(unit)):
        return None
    power = _PREFIXES.get(symbol.removesuffix(unit))
    # Shifting the exponent makes "290 uK" the very same double as 290e-6.
    return None if power is None else float(f"{digits}e{int(exponent or 0) + power}")
