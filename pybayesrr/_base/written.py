"""Units as they are written, and values with them, as in "290 uK"."""

import re
import unicodedata

# The units of times and shares, by their spellings in lower case.
UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millisecond milliseconds",
        "us": "us usec mus musec micros microsec microsecond microseconds",
        "ns": "ns nsec nanosecond nanoseconds",
        "%": "% pct percent percentage",
    }.items()
    for spelling in spellings.split()
}
_POWERS = {"T": 12, "G": 9, "M": 6, "k": 3, "": 0, "m": -3, "u": -6, "n": -9, "p": -12}
_BASES = "s Hz K J W V A G T m Pa bar Torr rad deg dB dBm"
_PREFIX_NAMES = {"giga": "G", "mega": "M", "kilo": "k", "milli": "m", "micro": "u", "nano": "n"}
_BASE_NAMES = {"kelvin": "K", "hertz": "Hz", "joule": "J", "watt": "W", "volt": "V", "gauss": "G"}
_SPELLED_OUT = {
    prefix_name + name: prefix + base
    for prefix_name, prefix in {"": "", **_PREFIX_NAMES}.items()
    for name, base in _BASE_NAMES.items()
}
_VALUE = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*(\S*)")
_LONGEST = 200  # characters


def fold(text: str) -> str:
    """Remove differences of case, width and typography, and spell micro as u."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return text.replace("μ", "u").replace("−", "-").strip()


def symbol(unit: str) -> str:
    """Return the symbol of a unit that is spelled out. Any other is kept, as mK is not MK."""
    word = fold(unit)
    return UNITS.get(word) or _SPELLED_OUT.get(word.removesuffix("s"), unit.strip())


def physical(unit: str) -> tuple[str, float] | None:
    """Return the base of a unit and its size in that base, as Hz and 1e6 for MHz."""
    unit = _with_plain_micro(symbol(unit))
    for prefix, power in _POWERS.items():
        if unit.startswith(prefix) and unit[len(prefix) :] in _BASES.split():
            return unit[len(prefix) :], float(f"1e{power}")
    return None


def written_in(text: str, unit: str) -> float | None:
    """Return the value in `unit`, which may have a prefix or be left out. None if it is not one."""
    text = text.strip()
    if len(text) > _LONGEST or not (match := _VALUE.fullmatch(text)):
        return None
    digits, exponent, written = match.groups()
    if written and not (unit and written.endswith(unit)):
        return None
    power = _POWERS.get(_with_plain_micro(written.removesuffix(unit)))
    # Shifting the exponent makes "290 uK" the very same double as 290e-6.
    return None if power is None else float(f"{digits}e{int(exponent or 0) + power}")


def _with_plain_micro(unit: str) -> str:
    return unit.replace("µ", "u").replace("μ", "u")
