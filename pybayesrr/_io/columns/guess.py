"""When the usual names do not tell: what a source holds, and what its names and units suggest.

A suggestion is only ever shown to the user, and never read. That of the time never rests on the
values, since an index, a frequency or a hold time looks just as a release time does.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._base.blocks import aligned
from ..._base.errors import InputError
from ..._base.syntax import named, typed
from ..._base.written import fold, physical
from ..tables.cells import as_text
from ..tables.names import COUNTED, OUTCOMES, is_counts, is_site, split_name, usual_role
from ..tables.table import Table
from .picks import Pick, unit_of

# Parts of names that speak for a role, and then those that speak against any.
_WORDS = {
    "time": r"releas|flight|(?<![a-z])(tof|drop)(?![a-z])",
    "outcome": r"surv|recap|retain|retention|kept",
    "trials": r"loaded|trial|attempt|(?<![a-z])init",
}
_OTHER = r"index|idx|step|point|(?<![a-z])id$|err|std|sem$|sigma|fit|model|photon|signal|rate$"
_NEUTRAL = r"|[xt]|times?|duration|(scan|sweep)?(param(eter)?s?|values?|axis\d?|var(iable)?)|scan"
_OF_A_SCAN = "|".join(
    [*_WORDS.values(), r"time|scan|count|atom|los[st]|photon|im(g|age)|frames|prob"]
)
_NOT_FRAMES = r"photon|count|atom|end to end"
_NARROWEST = 5  # pixels of a frame
_UNKNOWN, _LISTED = "NAME", 8
_LONGEST_LIST, _LARGEST_ARRAY = 2 * 10**6, 10**5  # values that are loaded just to show a few


def preview(table: Table, column: int, most: int = 3) -> str:
    """Return the first few values of a column."""
    size = math.prod(shape := table.shape(column))
    if not size or table.size(column) > (_LONGEST_LIST if size in shape else _LARGEST_ARRAY):
        return ""
    try:
        cells = table.cells(column, np.arange(min(size, most)))
    except InputError:
        return ""
    texts = (f"{c:.6g}" if isinstance(c, float | np.floating) else as_text(c) for c in cells)
    shown = " ".join(" ".join(text.split())[:20] for text in texts)
    return f"{shown} ..." if size > most else shown


def shape_text(table: Table, column: int) -> str:
    """Return the shape of a column, as in ``9 x 100``."""
    shape = table.shape(column)
    is_vector = len(shape) < 3 and sum(n != 1 for n in shape) < 2
    return str(math.prod(shape)) if is_vector else " x ".join(map(str, shape))


def likeliest(table: Table, first: Sequence[int] = ()) -> list[int]:
    """Return all columns, with those most likely to hold a scan at the front."""

    def rank(column: int) -> tuple[bool, ...]:
        name = table.names[column][:200]
        is_likely = bool(usual_role(name) or re.search(_OF_A_SCAN, fold(name)))
        size = table.size(column)
        is_setting, is_list = column in table.settings, table.flat or size in table.shape(column)
        return column not in first, size == 1, is_setting, not is_likely, 0 < size < 5, not is_list

    return sorted(range(len(table.names)), key=rank)


def overview(table: Table, first: Sequence[int] = ()) -> str:
    """Return some indented lines on the likeliest columns, with their shapes and a few values."""
    columns = likeliest(table, first)
    rows = [(table.title(c), shape_text(table, c), preview(table, c)) for c in columns[:_LISTED]]
    lines = [*aligned(rows).splitlines(), *table.unread[:3]]
    if len(columns) > _LISTED:
        lines.append(f"and {len(columns) - _LISTED} more, which 'pybayesrr inspect' lists")
    return "".join(f"\n  {line}" for line in lines)


def cannot_tell(table: Table, roles: Mapping[str, Pick]) -> InputError:
    """Return the error for a table in which the time or the outcome has no usual name."""
    found = {role: pick.column for role, pick in roles.items()}
    if "time" not in found and (time := _only(table, _likely_times(table), found)) is not None:
        found["time"] = time
    if not found.keys() & OUTCOMES:
        found |= _likely_outcome(table, found)
    if (trials := _likely_trials(table, found)) is not None:
        found["trials"] = trials
    columns = {"time": _UNKNOWN} | {role: table.spelling(c) for role, c in found.items()}
    columns |= {role: pick.spelling for role, pick in roles.items()}
    if not found.keys() & OUTCOMES:
        columns |= _likely_frames(table) or _likely_patterns(table, columns) or {"atoms": _UNKNOWN}
    if table.positions is not None:  # to the user, counts that came from frames are frames
        frames = {photons: frames for frames, photons in COUNTED.items()}
        columns = {frames.get(role, role): column for role, column in columns.items()}
    is_alone = len(table.names) == 1 or len(table.names) == len(table.spent) + len(roles)
    if "time" not in found and is_alone and "frames" in columns:
        del columns["time"]
        problem = f"it has no release times, which go in {named('times')}"
        return table.error(f"{problem}.{overview(table)}{fix(columns)}")

    counts = [c for c, name in enumerate(table.names) if is_counts(name) and "time" in roles]
    problem = f"cannot tell which column is the {'outcome' if 'time' in roles else 'time'}"
    problem = "these may be atoms or photons" if counts else problem
    if _is_wide(table):
        problem += "; if each quantity is a row, transpose it or name rows as [0, :]"
    holds = overview(table, list(found.values()))
    return table.error(f"{problem}.{holds}{fix(columns)}", *counts[:1])


def fix(columns: Mapping[str, str]) -> str:
    """Return a last line for a message, with the columns to paste."""
    if _UNKNOWN not in columns.values():
        return f"\nTo judge by the names, give {typed(columns=dict(columns))}"
    others = ""
    if columns.get("atoms") == _UNKNOWN:
        others = "\nIn place of atoms, the outcome may be fraction, photons, frames, lost or loss."
    return (
        f"{others}\nWith a name or a position for {_UNKNOWN}, give {typed(columns=dict(columns))}"
    )


def trials_hint(table: Table, roles: Mapping[str, Pick]) -> str:
    """Return the end of a message, if a column is named like the trials that a share lacks."""
    trials = _likely_trials(table, {role: pick.column for role, pick in roles.items()})
    if trials is None:
        return ""
    columns = {role: pick.spelling for role, pick in roles.items()}
    return "." + fix(columns | {"trials": table.spelling(trials)})


def cannot_choose(
    table: Table, roles: Mapping[str, Pick], role: str, found: list[int]
) -> InputError:
    """Return the error for several columns with the usual names of one role."""
    # The release time and the atoms loaded win over other times and over attempts.
    words = {"time": _WORDS["time"], "trials": "loaded|before"}.get(role)
    best = [column for column in found if words and re.search(words, fold(table.paths[column]))]
    columns = {name: pick.spelling for name, pick in roles.items()}
    columns[role] = table.spelling(best[0]) if len(best) == 1 else _UNKNOWN
    return table.error(f"{table.listing(found)} could each be the {role}.{fix(columns)}")


def _named_like(table: Table, role: str) -> list[int]:
    """Return the columns whose names speak for a role, unless their units rule it out."""
    found = []
    for column, name in enumerate(fold(name[:200]) for name in table.names):
        if re.search(_WORDS[role], name) and not re.search(_OTHER, name):
            measure = physical(unit_of(table, column))
            if measure is None or (role == "time" and measure[0] == "s"):
                found.append(column)
    return found


def _only(table: Table, columns: Iterable[int], taken: Mapping[str, int]) -> int | None:
    """Return the one of some columns that is free and is no single value, if there is just one."""
    free = [c for c in columns if c not in taken.values() and table.size(c) != 1]
    return free[0] if len(free) == 1 else None


def _likely_times(table: Table) -> list[int]:
    """Return the columns named after the release, or else those that are only short times."""
    return _named_like(table, "time") or [
        column
        for column, name in enumerate(table.names)
        if unit_of(table, column) in ("us", "ns") and re.fullmatch(_NEUTRAL, split_name(name)[0])
    ]


def _likely_outcome(table: Table, taken: Mapping[str, int]) -> dict[str, int]:
    for role in OUTCOMES:  # which are not looked for by their usual names once another is given
        usual = (c for c, name in enumerate(table.names) if usual_role(name) == role)
        if (column := _only(table, usual, taken)) is not None:
            return {role: column}
    column = _only(table, _named_like(table, "outcome"), taken)
    if column is None or table.size(column) > _LONGEST_LIST:
        return {}
    (values,) = table.numbers([column])
    values = values[np.isfinite(values)]
    if unit_of(table, column) != "%" and (values == np.rint(values)).all():
        return {"atoms": column}
    return {"fraction": column}


def _likely_frames(table: Table) -> dict[str, str]:
    """Return the roles for the one array that is shaped, or named, as frames are."""
    found = []
    for column, name in enumerate(table.names):
        shape, key = table.shape(column), fold(name[:200])
        if len(shape) < 3 or min(shape[-2:]) < _NARROWEST or re.search(_NOT_FRAMES, key):
            continue
        spelling = table.spelling(column)
        if len(shape) == 4 and shape[1] == 2:
            found.append({"frames_before": f"{spelling}[:, 0]", "frames": f"{spelling}[:, 1]"})
        elif len(shape) == 3 and re.search("im(g|age)|frame|cam", key):
            found.append({"frames": spelling})
    return found[0] if len(found) == 1 else {}


def _likely_patterns(table: Table, taken: Mapping[str, str]) -> dict[str, str]:
    """Return the roles for columns that are numbered by site, such as ``site_*``."""
    families: dict[str, list[int]] = {}
    for column, name in enumerate(table.names):
        if len(name) < 200 and (parts := re.fullmatch(r"(\D+)\d+(\D*)", name)):
            families.setdefault(f"{parts[1]}*{parts[2]}", []).append(column)
    found: dict[str, list[str]] = {}
    for pattern, columns in families.items():
        if len(columns) > 1 and (role := _role_of(table, pattern, columns)) and role not in taken:
            found.setdefault(role, []).append(pattern)
    roles = {role: patterns[0] for role, patterns in found.items() if len(patterns) == 1}
    return roles if len(roles.keys() & OUTCOMES) == 1 else {}


def _role_of(table: Table, pattern: str, columns: list[int]) -> str | None:
    name = pattern.replace("*", " ")
    rest = re.sub(r"(?i)site|roi|tweezer", " ", name)
    if (role := usual_role(rest)) in (*OUTCOMES, "trials", "photons_before"):
        return role
    if re.search(_OTHER, fold(rest)) or table.size(columns[0]) > _LONGEST_LIST:
        return None
    if re.search(_WORDS["trials"], fold(rest)):
        return "trials"
    if not is_site(name) and not re.search(_WORDS["outcome"], fold(rest)):
        return None
    values = np.concatenate([each.ravel() for each in table.numbers(columns[:8])])
    values = values[np.isfinite(values)]
    is_whole, most = (values == np.rint(values)).all(), values.max(initial=0)
    if most <= 1:
        return "atoms" if is_whole else "fraction"
    # More than one is a tally if it has its trials, and otherwise the light of one shot.
    has_trials = any(usual_role(name) == "trials" for name in table.names[:5000])
    return "atoms" if is_whole and (has_trials or not is_site(name)) else "photons"


def _likely_trials(table: Table, taken: Mapping[str, int]) -> int | None:
    if not taken.keys() & OUTCOMES or taken.keys() & {"trials", "photons", "photons_before"}:
        return None
    return _only(table, _named_like(table, "trials"), taken)


def _is_wide(table: Table) -> bool:
    shape = (*table.shape(0), len(table.names)) if table.flat else table.shape(0)
    is_bare = not any(table.names) or len(table.names) == 1
    return is_bare and len(shape) == 2 and 1 < shape[0] <= 8 and shape[1] > max(shape[0], 5)
