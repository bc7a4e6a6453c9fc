"""Which column holds what, from the user's word or from the usual names."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..._base.checks import one_of
from ..._base.errors import InputError
from ..tables.cells import fold
from ..tables.names import COUNTED, OUTCOMES, ROLES, goes_with, is_vague, split_name, usual_role
from ..tables.table import Table
from .picks import Pick, locate, whole

Roles = dict[str, Pick]


def outcome_of(roles: Collection[str]) -> str:
    """Return the role that says what became of the atoms. Any other is a check on it."""
    return next(role for role in ("atoms", "photons", "lost", "fraction", "loss") if role in roles)


def as_given(table: Table, role: str) -> str:
    """Return a role as the user knows it, for whom counts that came from frames are frames."""
    frames = {photons: frames for frames, photons in COUNTED.items()}
    return role if table.positions is None else frames.get(role, role)


def assign_roles(table: Table, columns: Mapping[str, Any] | None, taken: Collection[int]) -> Roles:
    """Return the column for each role. Those that are `taken` get one only if the user says so."""
    roles = _given_roles(table, columns)
    given = set(roles)
    used = {*taken, *(column for pick in roles.values() for column in pick.columns)}
    if table.shots:  # a shot's label called "time" is no release time
        used |= {table.names.index(name) for name in table.shots.labels if name in table.names}
    usual = _usual_roles(table, [c for c in range(len(table.names)) if c not in used])

    def recognise(role: str, unless: Iterable[str] = ()) -> None:
        found = [column for column in usual if usual[column] == role]
        if found and not roles.keys() & {role, *unless}:
            roles[role] = whole(table, _choose(table, role, found, roles))

    recognise("time")
    if not given & set(OUTCOMES):
        recognise("atoms")
        recognise("fraction")  # beside atoms, it serves as a check on them
        for role in ("photons", "lost", "loss"):
            recognise(role, unless=OUTCOMES)
    if "time" not in roles or not roles.keys() & OUTCOMES:
        from .guess import cannot_tell

        raise cannot_tell(table, roles)
    if {"atoms", "fraction"} <= roles.keys():
        _settle_check(table, roles)
    outcome = outcome_of(roles)
    if outcome == "photons":
        recognise("photons_before", unless=["trials"])
    recognise("trials", unless=["photons_before"])
    if outcome == "atoms" and not given & set(OUTCOMES):
        recognise("lost", unless=["trials"])  # the two add up to the trials
    if outcome in ("fraction", "loss"):
        _add_companions(table, roles, usual, roles[outcome])
    _check_companions(roles, outcome)
    if outcome == "loss" and "loss" not in given and is_vague(roles["loss"].spelling):
        (values,) = table.numbers([roles["loss"].column])
        if (values > 1).any() and (values == np.rint(values)).all():
            roles["lost"] = roles.pop("loss")
    return _match_sites(table, roles)


def _given_roles(table: Table, columns: Mapping[str, Any] | None) -> Roles:
    roles = {
        one_of(role, ROLES, "a role in columns"): locate(table, wanted)
        for role, wanted in (columns or {}).items()
    }
    parts = [(c, str(p.part)) for p in roles.values() for c in p.columns]
    if len(set(parts)) < len(parts):
        raise table.error("columns gives one column two roles")
    for rivals in (OUTCOMES, ("trials", "photons_before")):
        named = {role for role in rivals if role in roles}
        if len(named) > 1 and named != {"atoms", "lost"}:
            raise InputError(f"columns may name only one of {', '.join(rivals)}")
    return roles


def _usual_roles(table: Table, free: list[int]) -> dict[int, str | None]:
    usual = {column: usual_role(table.names[column]) for column in free}
    keys = {split_name(table.names[column])[0]: column for column in free}
    for column in free:
        if fold(table.names[column]) == "n":  # beside other columns it may be almost anything
            usual[column] = "atoms" if len(table.names) == 2 else "trials"
            table.settings.add(column)
    for key, second in keys.items():
        if re.fullmatch(r"(photons|photon?counts?)2", key):  # the second of a pair of images
            first = keys.get(key[:-1] + "1", keys.get(key[:-1]))
            if first is not None and key[:-1] + "3" not in keys:
                usual[first], usual[second] = "photons_before", "photons"
    if any(usual[c] == "time" and "release" in fold(table.names[c]) for c in free):
        usual.update({c: None for c in free if split_name(table.names[c])[0] == "time"})
    return usual


def _choose(table: Table, role: str, found: list[int], roles: Roles) -> int:
    """Return the one of several columns with usual names that must be meant."""
    if len(found) > 1:
        parents = {_parent(table, pick.column) for pick in roles.values()}
        found = [c for c in found if _parent(table, c) in parents] or found
        found = [c for c in found if table.size(c) != 1] or found
    if len(found) > 1:
        largest = max(found, key=table.size)
        found = [c for c in found if c == largest or not _sums_up(table, c, largest)]
        if role == "trials":
            size = table.size(roles[outcome_of(roles)].column)
            found = [c for c in found if table.size(c) == size] or found
        elif role == "time":
            found = [c for c in found if len(set(table.cells(c).astype(str).flat)) > 1] or found
        if role != "time":
            found = [c for c in found if not is_vague(table.names[c])] or found
    if len(found) > 1:
        from .guess import cannot_choose

        raise cannot_choose(table, roles, role, found)
    return found[0]


def _parent(table: Table, column: int) -> str:
    return table.paths[column].removesuffix(table.names[column])


def _sums_up(table: Table, summary: int, full: int) -> bool:
    """Tell whether one column is a copy of another, or its sum or mean along an axis."""
    small, large = (np.squeeze(values) for values in table.numbers([summary, full]))
    if small.shape == large.shape:
        is_beside = _parent(table, summary) == _parent(table, full)  # and not of another run
        return is_beside and np.array_equal(small, large, equal_nan=True)
    with np.errstate(all="ignore"):
        for axis in range(large.ndim):
            sums, counts = np.nansum(large, axis), np.isfinite(large).sum(axis)
            if sums.shape == small.shape:
                agree = np.isclose(small, sums) | np.isclose(small, sums / counts, atol=1e-3)
                if 2 * np.sum(agree & (sums > 0)) >= max(np.sum(small > 0), 1):
                    return True
    return False


def _settle_check(table: Table, roles: Roles) -> None:
    """Keep a fraction beside the atoms as a check only if it has a value for each of them."""
    atoms, fraction = roles["atoms"].column, roles["fraction"].column
    if table.size(fraction) > table.size(atoms):
        if table.size(atoms) == 1 or _sums_up(table, atoms, fraction):
            del roles["atoms"]
    elif table.size(fraction) < table.size(atoms) or table.names[fraction] == "P":
        del roles["fraction"]


def _add_companions(table: Table, roles: Roles, free: Iterable[int], share: Pick) -> None:
    """Give a share its errors or its bounds. Each of several sites needs its own."""

    def companion(role: str) -> Pick | None:
        names = [table.names[column] for column in share.columns[: len(share.sites) or 1]]
        found = [[c for c in free if goes_with(table.names[c], role, name)] for name in names]
        if any(len(columns) != 1 for columns in found):
            return None
        columns = tuple(column for (column,) in found)
        if len(set(columns)) == 1:
            return whole(table, columns[0])
        spelling = table.spelling(columns[0]).replace(share.sites[0], "*", 1)
        return Pick(columns, spelling, None, share.sites)

    if not roles.keys() & {"error", "lower", "upper"}:
        if error := companion("error"):
            roles["error"] = error
        elif "trials" not in roles and (low := companion("lower")) and (up := companion("upper")):
            roles.update(lower=low, upper=up)


def _check_companions(roles: Roles, outcome: str) -> None:
    bounds = roles.keys() & {"lower", "upper"}
    if bounds and (len(bounds) < 2 or "error" in roles or outcome not in ("fraction", "loss")):
        raise InputError("lower and upper go together, with a fraction or a loss, and no error")
    if "photons_before" in roles and outcome != "photons" and outcome != "atoms":
        raise InputError("photons_before goes with photons")


def _match_sites(table: Table, roles: Roles) -> Roles:
    """Put the columns of every pattern in one order, by what their * stands for."""
    patterns = {role: pick for role, pick in roles.items() if pick.sites}
    first = next(iter(patterns.values()), None)
    for role, pick in patterns.items():
        assert first is not None
        columns = dict(zip(pick.sites, pick.columns, strict=True))
        if odd := sorted(columns.keys() ^ set(first.sites)):
            raise table.error(f"only one of {first.title} and {pick.title} has a site {odd[0]!r}")
        roles[role] = pick._replace(
            columns=tuple(map(columns.__getitem__, first.sites)), sites=first.sites
        )
    return roles
