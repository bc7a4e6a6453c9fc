"""Units as they are written, and values with them, as in "290 uK"."""

import math
import re
import unicodedata

from .errors import InputError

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
_SCALED = re.compile(r"(10\^[-+]?\d\d?|\d+\.?\d*(?:[eE][-+]?\d\d?)?)[ *]*([^\W\d_]+)")  # 1e-3 s
_DIGITS = r"[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+)"
_VALUE = re.compile(rf"({_DIGITS})(?:[eE]([-+]?\d{{1,3}}))?\s*(\S*)")
TWO_PI = r"2 ?[*x×·]? ?(?:pi|π) ?[*x×·]?"  # as in "2pi*90 kHz"
_PLUS_MINUS = r"\s*(?:±|\+/?-|\\pm)\s*"
_LONGEST = 200  # characters


def fold(text: str) -> str:
    """Remove differences of case, width and typography, and spell micro as u."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return text.replace("μ", "u").replace("−", "-").strip()


def symbol(unit: str) -> str:
    """Return the symbol of a unit that is spelled out. Any other is kept, as mK is not MK."""
    word = fold(unit)
    if (scaled := _SCALED.fullmatch(unit.strip())) and (measure := physical(scaled[2])):
        size = float(scaled[1].replace("10^", "1e")) * measure[1]
        for prefix, power in _POWERS.items():
            if math.isclose(size, 10.0**power):
                return prefix + measure[0]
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
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"the comma in {text!r} may be a decimal one, or may mark thousands: "
            f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
        )
    power = _POWERS.get(_with_plain_micro(written.removesuffix(unit)))
    # Shifting the exponent makes "290 uK" the very same double as 290e-6.
    if power is None:
        return None
    return float(f"{digits.replace(',', '.')}e{int(exponent or 0) + power}")


def with_error(text: str) -> tuple[str, str] | None:
    """Part "1.1 ± 0.1 um" or "1.1(1) um" into "1.1 um" and "0.1 um". None if it states no error."""
    text = text.strip()
    if len(text) > _LONGEST:
        return None
    if short := re.fullmatch(r"(.*?\d+(?:[.,](\d+))?) ?\((\d+)\)(.*)", text):
        value, decimals, error, rest = short.groups("")
        error = error.rjust(len(decimals) + 1, "0")  # it counts in the value's last places
        point = len(error) - len(decimals)
        return value + rest, f"{error[:point]}.{error[point:]}{rest}"
    if enclosed := re.fullmatch(rf"(.*)\(({_DIGITS}){_PLUS_MINUS}({_DIGITS})\)(.*)", text):
        factor, value, error, rest = enclosed.groups()
        return factor + value + rest, error + rest
    if len(sides := re.split(_PLUS_MINUS, text)) != 2 or not all(sides):
        return None
    value, error = sides
    if error.endswith("%"):
        return value, error
    # A unit that is written once is that of both.
    number = rf"^(?:{TWO_PI})?\s*{_DIGITS}(?:[eE][-+]?\d+)?"
    ours, theirs = (re.sub(number, "", side) for side in sides)
    return value + ("" if ours else theirs), error + ("" if theirs else ours)


def _with_plain_micro(unit: str) -> str:
    return unit.replace("µ", "u").replace("μ", "u")
