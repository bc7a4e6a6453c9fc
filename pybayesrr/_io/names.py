"""Which column holds what, from the user's word or from the usual names."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._checks import InputError, one_of
from .cells import UNITS, fold
from .table import Table

OUTCOMES = ("atoms", "fraction", "photons")
ROLES = ("time", *OUTCOMES, "trials", "error", "photons_before")

# Names are compared as their words run together, without a unit or these fillers.
_FILLERS = {"n", "num", "number", "of", "in", "the"}
_MEAN = r"(mean|avg|average)atoms?|atoms?(mean|avg|average|pershot)"
_SHARE = r"(fraction|frac|probability|probabilities|prob|rate|ratio|share|p)"
_RECAPTURE = r"(recapture|recap|survival|surv|retention)"
_USUAL = {
    "time": r"t|times?|tau|delay|tof|timeofflight|timeflight"
    r"|(t|time)?(release|rel|drop|off|trapoff)(t|times?|duration)?",
    "atoms": r"n?atoms?|atomcount|(atoms?)?(recaptured|survived|retained)(atoms?)?"
    r"|recaptures|survivors|successes|atomsafter",
    "fraction": rf"{_SHARE}|{_SHARE}?{_RECAPTURE}d?{_SHARE}|{_SHARE}?{_RECAPTURE}"
    rf"|{_SHARE}(recaptured|survived)|fractions|{_MEAN}",
    "photons": r"photons|photoncounts?|(photons|counts)after",
    "trials": r"n?(trials|shots|repetitions|repeats|reps|attempts|averages)|total"
    r"|(atoms?)?loaded(atoms?)?|atomsbefore",
    "photons_before": r"(photons|photoncounts?|counts)before",
}
_ERROR = r"(standard|std)?(errors?|err)(bars?)?|stdev|stddev|std|sem|sigma|uncertainty|unc"


def split_name(name: str) -> tuple[str, str]:
    """Return a name as it is compared, and its unit: a known one, or whatever is in brackets."""
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    unit = ""
    if bracket := re.search(r"[(\[]\s*(?:in )?([^()\[\]]*)[)\]]", text):
        text, unit = text.replace(bracket[0], " "), bracket[1].strip()
    words = re.findall(r"(?:[^\W_]|[?\ufffd])+|%", text)  # a lost µ must not leave "s" behind
    if not unit and len(words) > 1:
        if words[-1] in UNITS:
            unit = words.pop()
        elif UNITS.get(words[0]) == "%":
            unit = words.pop(0)
    return "".join([w for w in words if w not in _FILLERS] or words), UNITS.get(unit, unit)


def usual_role(name: str) -> str | None:
    """Return the role that a name usually has."""
    key, unit = split_name(name)
    role = next((role for role, usual in _USUAL.items() if re.fullmatch(usual, key)), None)
    return "fraction" if role == "atoms" and unit == "%" else role


def is_mean(name: str) -> bool:
    """Tell whether a name says that its column is a mean number of atoms."""
    return re.fullmatch(_MEAN, split_name(name)[0]) is not None


def locate(table: Table, wanted: Any) -> int:
    """Return the position of the column that the user gave by name or position."""
    if isinstance(wanted, str):
        tests: list[Callable[[str, str], bool]] = [
            lambda name, path: path == wanted,
            lambda name, path: name == wanted or path.endswith((f"/{wanted}", f".{wanted}")),
            lambda name, path: fold(name) == fold(wanted),
            lambda name, path: (split_name(name)[0], "") == split_name(wanted),
        ]
        for test in tests if wanted else ():
            pairs = enumerate(zip(table.names, table.paths, strict=True))
            found = [column for column, pair in pairs if test(*pair)]
            if len(found) > 1:
                raise table.error(
                    f"{wanted!r} could be any of {table.listing(found)}: "
                    "give its full name or its position from 0"
                )
            if found:
                return found[0]
        if re.fullmatch("[0-9]{1,9}", wanted):  # the command line has only text
            wanted = int(wanted)
    is_position = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
    if is_position and 0 <= wanted < len(table.names):
        return int(wanted)
    raise table.error(
        f"there is no column {wanted!r:.60}; give a position from 0, or one of {table.listing()}"
    )


def assign_roles(
    table: Table, columns: Mapping[str, Any] | None, has_trials: bool, taken: Collection[int] = ()
) -> dict[str, int]:
    """Return the column for each role. Those that are `taken` get one only if the user says so."""
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns must map roles to columns, as in {'time': 'X', 'atoms': 1}")
    roles = {
        one_of(role, ROLES, "a role in columns"): locate(table, wanted)
        for role, wanted in (columns or {}).items()
    }
    if len(set(roles.values())) < len(roles):
        raise table.error("columns gives one column two roles")
    for rivals in (OUTCOMES, ("trials", "photons_before")):
        if sum(role in roles for role in rivals) > 1:
            raise InputError(f"columns may name only one of {', '.join(rivals)}")
    free = [c for c in range(len(table.names)) if c not in roles.values() and c not in taken]
    usual = {column: usual_role(table.names[column]) for column in free}
    if len(table.names) == 2:  # beside other columns, n may as well be the trials
        usual.update({column: "atoms" for column in free if fold(table.names[column]) == "n"})

    def recognise(role: str, allowed: Iterable[int] = free) -> None:
        found = [column for column in allowed if usual[column] == role]
        if role == "time":  # beside a release time, "time" is the clock
            found = [c for c in found if "release" in fold(table.names[c])] or found
        if len(found) > 1:
            raise table.error(f"{table.listing(found)} could each be the {role}: {_how(role)}")
        if found:
            roles[role] = found[0]

    if "time" not in roles:
        recognise("time")
    if not roles.keys() & OUTCOMES:
        recognise("atoms")
        recognise("fraction")  # beside atoms, it serves as a check on them
    if not roles.keys() & OUTCOMES:
        recognise("photons")
    if "time" not in roles or not roles.keys() & OUTCOMES:
        raise _unnamed(table, roles, free)

    outcome = next(roles[role] for role in OUTCOMES if role in roles)
    if "photons" in roles and not roles.keys() & {"trials", "photons_before"}:
        recognise("photons_before")
    if not roles.keys() & {"trials", "photons_before"}:
        recognise("trials", (column for column in free if table.per_row(column, outcome)))
        settings = [column for column in free if usual[column] == "trials"]
        if settings and "trials" not in roles and not has_trials:
            raise table.error(
                f"{table.listing(settings)} may count the trials of a row or the rows of the "
                f"scan: {_how('trials')}, or give trials=1 (--trials 1) if a row is one shot"
            )
    if roles.get("fraction") == outcome and "error" not in roles:
        errors = [c for c in free if _is_error(table.names[c], table.names[outcome])]
        if len(errors) == 1:
            roles["error"] = errors[0]
    return roles


def photon_column(table: Table, wanted: Any) -> int:
    """Return the column of photon counts, when nothing else is read."""
    if wanted is not None:
        return locate(table, wanted)
    if len(table.names) == 1:
        return 0
    found = [c for c, n in enumerate(table.names) if _is_counts(n) or usual_role(n) == "photons"]
    if len(found) != 1:
        raise table.error(f"say which column holds the photon counts: {table.listing(found)}")
    return found[0]


def _is_counts(name: str) -> bool:
    return split_name(name)[0] in ("count", "counts")


def _is_error(name: str, share: str) -> bool:
    rest, marks = re.subn(_ERROR, "", split_name(name)[0], count=1)
    return bool(marks) and (rest in ("", split_name(share)[0]) or usual_role(rest) == "fraction")


def _how(role: str) -> str:
    return f"name it with columns={{'{role}': ...}} (--columns {role}=...)"


def _unnamed(table: Table, roles: Mapping[str, int], free: Iterable[int]) -> InputError:
    among = f"among {table.listing()}"
    if "time" not in roles:
        return table.error(f"cannot tell which column {among} is the time: {_how('time')}")
    if counts := [column for column in free if _is_counts(table.names[column])]:
        return table.error(
            f"these may be atoms or photons: {_how('atoms')}, or as photons", None, counts[0]
        )
    return table.error(
        f"cannot tell which column {among} is the outcome: {_how('atoms')}, "
        "or as fraction or photons"
    )
