"""The trap's depth as a column: its unit, and whether one was overlooked."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from ..._base.errors import InputError
from ..._base.findings import Finding
from ..._base.units import BOLTZMANN, PLANCK
from ..columns.picks import unit_of, whole
from ..tables.cells import fold, physical
from .rows import Rows

_KELVIN = {"K": 1.0, "Hz": PLANCK / BOLTZMANN}
_RATIOS = 0.02, 50  # of the deepest row to the model. Beyond them, a bare number lacks its unit.
_VARIES = 0.1  # between the first and the ninth decile. A monitor's noise is less.
_OTHER_LIGHT = r"cool|prob|imag|pump|mot(?![a-z])|pgc|molas|raman|push|heat|(?<![a-z])rf|mod|micro"
_THE_TRAP = r"depth|trap|twe?ez|odt|dipole|fort"


def scale_depths(rows: Rows) -> bool:
    """Turn the depths into kelvin, if they have a unit, and return whether they do."""
    unit, depths = unit_of(rows.table, rows.roles["depth"].column), rows["depth"]
    base, size = ("", 0.01) if unit == "%" else physical(unit) or (unit, 1.0)
    if base and base not in _KELVIN:
        why = f"{unit} is no unit of depth: give it in K or Hz, or as a multiple of the model's"
        raise rows.error(why, "depth")
    if (depths == 0).any():
        raise rows.error("a depth must be positive", "depth", int(np.argmax(depths == 0)))
    rows.convert("depth", lambda depths: depths * size * _KELVIN.get(base, 1.0))
    depths = rows["depth"]
    deepest = depths.max(where=np.isfinite(depths), initial=0)
    if not base and not _RATIOS[0] < deepest < _RATIOS[1]:
        why = (
            f"without a unit it is a multiple of the model's depth, and {deepest:g} is "
            "implausible: give its unit, as in the name depth_mK"
        )
        raise rows.error(why, "depth")
    rows.units |= {"depth": unit} if unit else {}
    return bool(base)


def may_be_depth(name: str, is_knob: bool = False) -> bool:
    """Whether a name suggests the trap's depth. A knob's power is usually that of the cooling."""
    name = fold(name)
    if not re.search("depth|power", name) or re.search(_OTHER_LIGHT, name):
        return False
    return not is_knob or bool(re.search(_THE_TRAP, name))


def ignored_depth(rows: Rows, columns: Iterable[int], by: Collection[int] = ()) -> Finding | None:
    """Return `depth-ignored`, if one of these looks like a depth that was scanned."""
    table = rows.table
    for column in columns:
        if not may_be_depth(table.names[column], column in by):
            continue
        try:
            values = rows.spread(whole(table, column), table.numbers([column]), np.nan)
        except InputError:  # it has nothing to do with these rows
            continue
        values = values[np.isfinite(values)][:: 1 + len(values) // 10**5 | 1]
        if not values.size:
            continue
        low, high = np.quantile(values, [0.1, 0.9] if len(set(values[:999])) > 20 else [0, 1])
        if high - low > _VARIES * abs(high + low) / 2:
            facts = {"title": table.title(column), "column": table.spelling(column)}
            return Finding("depth-ignored", low=float(low), high=float(high), **facts)
    return None
