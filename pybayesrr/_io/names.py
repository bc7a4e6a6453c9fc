"""Which column holds what, from the user's word or from the usual names."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._base.checks import one_of
from .._base.errors import InputError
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
    if bracket := re.search(r"[(\[](?:in )?([^()\[\]]*)[)\]]", text):
        text, unit = text.replace(bracket[0], " "), bracket[1].strip()
    words = re.findall(r"(?:[^\W_]|[?\ufffd])+|%", text)  # a lost µ must not leave "s" behind
    units = {unit} - {""}
    if len(words) > 1 and (words[-1] in UNITS or UNITS.get(words[0]) == "%"):
        units.add(words.pop(-1 if words[-1] in UNITS else 0))
    key = "".join([word for word in words if word not in _FILLERS] or words)
    return key, " or ".join(sorted({UNITS.get(unit, unit) for unit in units}))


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
    given = _given_roles(table, columns)
    roles = dict(given)
    free = [c for c in range(len(table.names)) if c not in given.values() and c not in taken]
    usual = {column: usual_role(table.names[column]) for column in free}
    for column in free:
        if fold(table.names[column]) == "n":  # beside other columns it may be almost anything
            usual[column] = "atoms" if len(table.names) == 2 else "trials"
            table.settings.add(column)
    if any(usual[c] == "time" and "release" in fold(table.names[c]) for c in free):
        usual.update({c: "clock" for c in free if split_name(table.names[c])[0] == "time"})

    def recognise(role: str, unless: Iterable[str] = ()) -> None:
        found = [column for column in free if usual[column] == role]
        if found and not roles.keys() & {role, *unless}:
            if len(found) > 1:
                raise table.error(f"{table.listing(found)} could each be the {role}: {_how(role)}")
            roles[role] = found[0]

    recognise("time")
    if not given.keys() & OUTCOMES:
        recognise("atoms")
        recognise("fraction")  # beside atoms, it serves as a check on them
        recognise("photons", unless=OUTCOMES)
    if "time" not in roles or not roles.keys() & OUTCOMES:
        raise _unnamed(table, roles, free)
    outcome = next(roles[role] for role in OUTCOMES if role in roles)
    if "photons" in roles:
        recognise("photons_before", unless=["trials"])
    recognise("trials", unless=["photons_before"])
    if roles.get("fraction") == outcome and "error" not in roles:
        errors = [c for c in free if _is_error(table.names[c], table.names[outcome])]
        if len(errors) == 1:
            roles["error"] = errors[0]
    _check_settings(table, roles, given, outcome, has_trials)
    return roles


def _given_roles(table: Table, columns: Mapping[str, Any] | None) -> dict[str, int]:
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
    return roles


def _check_settings(
    table: Table, roles: dict[str, int], given: Collection[str], outcome: int, has_trials: bool
) -> None:
    """Keep a setting, stored beside the data under a usual name, from passing for data."""
    size = table.size(outcome)
    if any(table.size(column) > size for column in roles.values()):
        raise table.error("it has fewer values than the other columns", column=outcome)
    if "time" not in given and table.size(roles["time"]) == 1 < size:
        why = f"it is one value; if that is the time of every row, {_how('time')}"
        raise table.error(why, column=roles["time"])
    trials = None if "trials" in given else roles.get("trials")
    if trials is not None and (trials in table.settings or table.size(trials) < size):
        if not has_trials:
            raise table.error(
                f"{table.title(trials)} may count the trials of a row or the rows of the scan: "
                f"{_how('trials')}, or give trials=1 (--trials 1) if a row is one shot"
            )
        del roles["trials"]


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
