"""Numbers and units as people write them."""

import contextlib
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ..._base.checks import Floats
from ..._base.labels import GROUPED, without_thousands
from ..._base.labels import as_text as as_text
from ..._base.labels import is_missing as is_missing
from ..._base.written import UNITS as UNITS
from ..._base.written import fold as fold
from ..._base.written import physical as physical

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_NUMBER = r"([-+]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:e[-+]?[0-9]+)?)\s*([a-z%]*)(?:\s+#.*)?"
_DEPTH = r"(.*[\d.])\s*([munµμ]K|[kMG]?Hz|(?<=\s)[KJ])"  # "5K" may be five thousand
_remembered = lru_cache(2048)  # the files of an archive repeat their headings, times and counts


@_remembered
def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark. "No" may be a heading."""
    if cell.isascii() and not cell.strip("0123456789.e+-"):  # as most are, and this is quicker
        with contextlib.suppress(ValueError):
            return math.isfinite(float(cell))
    return math.isfinite(parse(cell, ".,")[0]) and fold(cell) != "no"


@_remembered
def decimal_mark(cell: str) -> str:
    """Return the decimal mark of a number that leaves no doubt about it, or ``""``."""
    marks = [mark for mark in ".," if mark in cell]
    if len(marks) == 2 or cell.count("".join(marks) or ".") > 1:
        marks = [mark for mark in marks if mark in without_thousands(cell)]
    return marks[0] if marks and math.isfinite(parse(cell, "")[0]) else ""


def parse(cell: str, decimal: str) -> tuple[float, str]:
    """Return the number in a cell and its unit: NaN if it is missing, inf if it is bad.

    A mark that could also separate thousands is accepted only if it is in `decimal`.
    """
    text = fold(without_thousands(cell))
    match = re.fullmatch(_NUMBER, text)
    if not match:
        return math.nan if is_missing(text) else _TRUTHS.get(text, math.inf), ""
    digits, unit = match.groups()
    grouped = re.match(GROUPED, digits)
    if (grouped and grouped[1] not in decimal) or (unit and unit not in UNITS):
        return math.inf, ""
    return float(digits.replace(",", ".")), UNITS.get(unit, "")


def _parse_with_depths(cell: str, decimal: str) -> tuple[float, str]:
    """Parse a cell that may also hold a trap's depth, in a unit whose case matters."""
    number, unit = parse(cell, decimal)
    if math.isinf(number) and (found := re.fullmatch(_DEPTH, cell.strip())):
        number, unit = parse(found[1], decimal)
        return (math.inf, "") if unit else (number, re.sub("[µμ]", "u", found[2]))
    return number, unit


def parse_columns(
    rows: Iterable[Sequence[str]], columns: Sequence[int], decimal: str
) -> tuple[list[Floats], dict[int, str]]:
    """Return columns of text as numbers, and the unit in the cells of each."""
    remembered = lru_cache(4096)(_parse_with_depths)  # a scan repeats a few values over and over
    values = {column: array("d") for column in columns}
    units: dict[int, str] = {}
    for cells in rows:
        for column, numbers in values.items():
            number, unit = remembered(cells[column], decimal)
            mixed = 0 < abs(number) < math.inf and units.setdefault(column, unit) != unit
            numbers.append(math.inf if mixed else number)
    stated = {column: unit for column, unit in units.items() if unit}
    return [np.array(values[column]) for column in columns], stated


def explain(cell: str, decimal: str) -> str:
    """Say why `parse_columns` refused a cell."""
    shown = repr(cell.strip()[:40])
    if math.isfinite(_parse_with_depths(cell, decimal)[0]):
        return f"{shown} is not in the unit of the cells above it: use one unit throughout"
    if is_number(cell):
        return (
            f"{shown} is ambiguous: save the file with decimal points and without "
            "thousands separators, as CSV with commas"
        )
    return f"{shown} is not a finite number: correct it, or remove the row"
