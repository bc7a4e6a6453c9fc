"""The units of the columns that are read."""

import functools
import re

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._base.syntax import named, typed
from ..._base.written import UNITS, fold, physical
from ..tables.cells import PER_SECOND
from ..tables.names import split_name, unit_in
from .rows import Rows

_LONGEST_BARE = 0.02  # a longer time without a unit is probably not in seconds
SHORTEST = 1e-8  # seconds; a scan that ends sooner has been scaled twice
_SHORTEST_NOTED = 1e-6  # the same, where the unit is only a note
SHOWN_AS_PERCENT = (
    0.2  # a scan that stays below 1 under a heading of % reaches this if it is shares
)
_SHARES = ("fraction", "loss", "error", "lower", "upper")
_LONG_UNITS = r"min(ute)?s?|h|hr|hours?|d|days?"


def to_si(rows: Rows, time_unit: str | None) -> None:
    """Turn times into seconds and percentages into shares, and note the units that they had."""
    units = rows.units = {"time": _time_unit(rows, time_unit)}
    if units["time"] != "s":
        rows.convert("time", functools.partial(_divide, power=PER_SECOND[units["time"]]))
    # A heading of "%" covers the error beside it; a "%" typed in each cell does not.
    heading = _heading(rows, rows.outcome)
    # A spreadsheet shows 97% under such a heading, and holds 0.97. No scan stays below 1%.
    if heading == "%" and rows.outcome == "fraction" and len(rows) > 2:
        shares = rows["fraction"]
        is_typed = rows.roles["fraction"].column in rows.table.units
        if (
            not is_typed
            and SHOWN_AS_PERCENT < shares.max(where=np.isfinite(shares), initial=0) <= 1
        ):
            return
    for role in [role for role in rows.roles if role not in ("time", "depth")]:
        unit = _stated_unit(rows, role)
        if role in _SHARES and "%" in (unit, heading, _heading(rows, role)):
            rows.convert(role, functools.partial(_divide, power=100.0))
            units[role] = "%"
        elif unit == "%" or rows.roles[role].column in rows.table.units:
            raise rows.error(f"{role} cannot be in {unit}", role)


def _heading(rows: Rows, role: str) -> str:
    """Return the unit that a column is shown in, by its name or by an attribute."""
    column = rows.roles[role].column
    return split_name(rows.table.names[column])[1] or rows.table.notes.get(column, "")


def _stated_unit(rows: Rows, role: str) -> str:
    column = rows.roles[role].column
    named, found = split_name(rows.table.names[column])[1], rows.table.units.get(column, "")
    if found and found != named and named in UNITS:
        raise rows.error(f"its name says {named}, but it holds {found}", role)
    return found or named


def _time_unit(rows: Rows, given: str | None) -> str:
    column, times = rows.roles["time"].column, rows.compact("time")
    _refuse_other_quantities(rows, column)
    unit = _stated_unit(rows, "time")
    longest = times.max(where=np.isfinite(times), initial=0)
    if given is not None:
        wanted = UNITS.get(fold(str(given)), "")
        if wanted not in PER_SECOND:
            raise InputError(f"time_unit must be one of s, ms, us, ns, not {given!r:.60}")
        if unit != wanted and (unit in UNITS or column in rows.table.units):
            raise rows.error(f"it is in {unit}, but the time unit given is {wanted}", "time")
        unit = wanted
    elif not unit and (note := rows.table.notes.get(column)) in ("ms", "us", "ns"):
        is_si = longest <= _LONGEST_BARE and longest < _SHORTEST_NOTED * PER_SECOND[note]
        unit = "s" if is_si else note
    elif not unit and note:
        unit = UNITS.get(fold(note), note)
    if unit and unit not in PER_SECOND:
        cure = ": convert it to seconds" if column in rows.table.units else _give_unit()
        raise rows.error(f"{unit!r} is not a known unit of time{cure}", "time")
    if not unit and longest > _LONGEST_BARE:
        row = int(np.argmax(rows["time"] == longest))
        raise rows.error(f"{longest:g} is too long to be seconds{_give_unit()}", "time", row)
    if unit not in ("", "s") and 0 < longest < SHORTEST * PER_SECOND[unit]:
        why = f"the longest time, {longest:g} {unit}, is too short: are they in seconds?"
        raise rows.error(why, "time")
    return unit or "s"


def _give_unit() -> str:
    return f".\nIf it is the release time, give its unit with {typed(time_unit=...)}"


def _refuse_other_quantities(rows: Rows, column: int) -> None:
    """Refuse as the time what is known to be something else. No `time_unit` overrides that."""
    table = rows.table
    stated = table.units.get(column) or unit_in(table.names[column])
    unit = stated or table.notes.get(column, "")
    if unit not in PER_SECOND and (
        physical(unit) or unit == "%" or re.fullmatch(_LONG_UNITS, unit)
    ):
        why = f"it is in {unit}, and a release time is in s, ms, us or ns"
        raise rows.error(f"{why}.\nName another column as the time, in {named('columns')}", "time")


def _divide(values: Floats, power: float) -> Floats:
    """Divide by a power of ten as if the decimal point had been moved in the text."""
    with np.errstate(all="ignore"):
        millionths = np.rint(values * 1e6)  # a whole number, so one division rounds correctly
        return np.where(millionths / 1e6 == values, millionths / (power * 1e6), values / power)
