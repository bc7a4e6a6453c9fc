"""When the names do not tell: what a source holds, and the roles that its values suggest.

A guess is only ever shown to the user, and never read.
"""

import contextlib
import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..tables.cells import as_text, fold
from ..tables.names import OUTCOMES, is_counts, split_name, usual_role
from ..tables.table import Table
from .picks import Pick, unit_of

_TIME = r"time|releas|drop|tof|delay|dur|param|scan|axis|xval|^[xt]($|[^a-z])"
_OUTCOME = (
    r"count|atom|surv|recap|retain|keep|kept|los[st]|photon|im(g|age)|sig|prob|frac|roi|out|^y"
)
_MOST_COLUMNS, _MOST_VALUES = 24, 2 * 10**6  # that are looked into


class Candidate(NamedTuple):
    """Values, and what a user types for them."""

    spelling: str
    name: str
    values: Floats


def quoted(word: str) -> str:
    """Return a word as any usual shell takes it."""
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'


def paste(columns: Mapping[str, str], more: Mapping[str, str] | None = None) -> str:
    """Return the end of a message: keywords for Python, and then flags to paste."""
    more = more or {}
    keywords = "".join(f", {key}={value!r}" for key, value in more.items())
    flags = "".join(f"--{key.replace('_', '-')} {value} " for key, value in more.items())
    pairs = ",".join(f"{role}={name}" for role, name in columns.items())
    return f"try columns={dict(columns)}{keywords}, or {flags}--columns {quoted(pairs)}"


def preview(table: Table, column: int, most: int = 3) -> str:
    """Return the first few values of a column."""
    size = math.prod(table.shape(column))
    if not size or table.size(column) > _MOST_VALUES:
        return ""
    try:
        cells = table.cells(column, np.arange(min(size, most)))
    except InputError:
        return ""
    texts = (f"{c:.6g}" if isinstance(c, float | np.floating) else as_text(c) for c in cells)
    return " ".join(" ".join(text.split())[:20] for text in texts) + " ..." * (size > most)


def shape_text(table: Table, column: int) -> str:
    """Return the shape of a column, as in ``9 x 100``."""
    shape = table.shape(column)
    is_vector = len(shape) < 3 and sum(n != 1 for n in shape) < 2
    return str(math.prod(shape)) if is_vector else " x ".join(map(str, shape))


def likeliest(table: Table, first: Sequence[int] = ()) -> list[int]:
    """Return all columns, with those most likely to hold a scan at the front."""

    def rank(column: int) -> tuple[bool, ...]:
        name = table.names[column][:200]
        is_likely = bool(usual_role(name) or re.search(f"{_TIME}|{_OUTCOME}", fold(name)))
        size = table.size(column)
        return column not in first, size == 1, column in table.settings, not is_likely, 0 < size < 5

    return sorted(range(len(table.names)), key=rank)


def overview(table: Table, first: Sequence[int] = ()) -> str:
    """List the likeliest columns, with their shapes and a few values."""
    columns = likeliest(table, first)
    shown = [f"{table.title(c)} ({shape_text(table, c)}: {preview(table, c)})" for c in columns[:8]]
    if len(columns) > 8:
        shown.append(f"and {len(columns) - 8} more, which 'pybayesrr inspect' lists")
    return ", ".join(shown + table.unread[:3])


def cannot_tell(table: Table, roles: Mapping[str, Pick]) -> InputError:
    """Return the error for a table in which the time or the outcome has no usual name."""
    with np.errstate(all="ignore"):
        columns, more = guess_roles(table, roles)
    spelled = {name.partition("[")[0] for name in columns.values()}
    first = [c for c in range(len(table.names)) if table.spelling(c) in spelled]
    counts = [c for c, name in enumerate(table.names) if is_counts(name) and "time" in roles]
    problem = f"cannot tell which column is the {'outcome' if 'time' in roles else 'time'}"
    problem = "these may be atoms or photons" if counts else problem
    if _is_wide(table):
        problem += "; if each quantity is a row, transpose it or name rows as [0, :]"
    how = paste({"time": "NAME", "atoms": "NAME"}).replace("try", "Name them as in")
    if columns:
        how = f"To judge by the values, {paste(columns, more)}"
    return table.error(f"{problem}. It holds {overview(table, first)}. {how}", *counts[:1])


def trials_hint(table: Table, roles: Mapping[str, Pick]) -> str:
    """Return the end of a message, if a column looks like the trials that a share lacks."""
    with np.errstate(all="ignore"):
        columns, more = guess_roles(table, roles)
    return f". To judge by the values, {paste(columns, more)}" * (len(columns) > len(roles))


def cannot_choose(
    table: Table, roles: Mapping[str, Pick], role: str, found: list[int]
) -> InputError:
    """Return the error for several columns with the usual names of one role."""
    best = found[0]
    if role == "trials":  # atoms loaded are fewer than attempts
        best = min(found, key=lambda column: float(np.nansum(table.numbers([column])[0])))
    is_unique = table.paths.count(table.paths[best]) == 1
    columns = {name: pick.spelling for name, pick in roles.items()}
    columns[role] = table.spelling(best) if is_unique else str(best)
    return table.error(f"{table.listing(found)} could each be the {role}: {paste(columns)}")


def guess_roles(table: Table, roles: Mapping[str, Pick]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the columns that look most like a scan, and any other keywords that they need."""
    candidates = list(_candidates(table, roles))
    named = {role: [c for c in candidates if c.spelling == p.spelling] for role, p in roles.items()}
    times = named.get("time") or [c for c in candidates if c.values.min() >= 0]
    given = next((role for role in OUTCOMES if named.get(role)), None)
    best, found = 0.0, None
    for time in times[:12]:
        prior = _time_prior(time)
        for other in named[given] if given else candidates:
            for outcome, spread, order in () if other is time else _pairings(time, other):
                fall = _fall(spread, outcome.values)
                score = (
                    prior
                    + bool(re.search(_OUTCOME, other.name))
                    + (-fall - 3 if fall < 0 else fall)
                )
                if score > best and not _is_counter(outcome.values):
                    best, found = score, (time, other, outcome, spread, order)
    if found is None:
        return {}, {}
    time, whole, outcome, spread, order = found
    role = given or _kind(outcome.values, spread)
    rest = [c for c in candidates if c is not time and c is not whole]
    rest += [part for part, _, _ in _pairings(time, whole) if part.spelling != outcome.spelling]
    if _fall(spread, outcome.values) < 0 and not given:
        role = {"atoms": "lost", "fraction": "loss"}.get(role, role)
    columns = {role: outcome.spelling} | _partner(role, outcome, rest)
    columns = {"time": time.spelling} | _as_patterns(columns, table)
    more = {"order": order} if order else {}
    column = next((c for c in range(len(table.names)) if table.spelling(c) == time.spelling), None)
    if time.values.max() > 0.02 and (column is None or not unit_of(table, column)):
        more["time_unit"] = (
            "ms" if time.values.max() < 1 else "us" if time.values.max() < 3e3 else "ns"
        )
    return {role: pick.spelling for role, pick in roles.items()} | columns, more


def _as_patterns(columns: dict[str, str], table: Table) -> dict[str, str]:
    """Turn an outcome and its trials into patterns, if each is one of a numbered family."""
    stems = {role: name.rstrip("0123456789") for role, name in columns.items()}
    families = {
        frozenset(p.removeprefix(stem) for p in table.paths if p.startswith(stem))
        for stem in stems.values()
    }
    family = families.pop()
    is_numbered = len(family) > 1 and all(map(str.isdecimal, family)) and not families
    is_sites = is_numbered and len(set(stems.values())) == 2 and all(stems.values())
    return {role: f"{stem}*" for role, stem in stems.items()} if is_sites else columns


def _is_wide(table: Table) -> bool:
    shape = (*table.shape(0), len(table.names)) if table.flat else table.shape(0)
    is_bare = not any(table.names) or len(table.names) == 1
    return is_bare and len(shape) == 2 and 1 < shape[0] <= 8 and shape[1] > max(shape[0], 5)


def _candidates(table: Table, roles: Mapping[str, Pick]) -> Iterator[Candidate]:
    found = []
    with contextlib.suppress(InputError):
        if _is_wide(table):
            matrix = np.column_stack(table.numbers(range(len(table.names))))
            found = [Candidate(f"[{k}, :]", "", row) for k, row in enumerate(matrix)]
        else:
            columns = likeliest(table, [pick.column for pick in roles.values()])[:_MOST_COLUMNS]
            columns = [c for c in columns if table.size(c) <= _MOST_VALUES]
            pairs = zip(columns, table.numbers(columns), strict=True)
            found = [Candidate(table.spelling(c), fold(table.names[c]), v) for c, v in pairs]
    if len(arrays := [c for c in found if c.values.size > 1]) == 1 and arrays[0].values.ndim == 2:
        spelling, _, matrix = arrays[0]  # one matrix beside some settings
        if (width := min(matrix.shape)) == matrix.shape[1] and width <= 8:
            found = [Candidate(f"{spelling}[:, {k}]", "", matrix[:, k]) for k in range(width)]
        elif width <= 8:
            found = [Candidate(f"{spelling}[{k}, :]", "", matrix[k]) for k in range(width)]
    for spelling, name, values in found:
        known = np.isfinite(values)
        if values.size > 1 and known.mean() > 0.5:
            yield Candidate(spelling, name, np.where(known, values, values[known][0]))


def _is_counter(values: Floats) -> bool:
    return values.size > 2 and bool((np.diff(values.ravel()) == 1).all())


def _time_prior(time: Candidate) -> float:
    """Return how much a column looks like the times, on the scale of `_fall`."""
    values = time.values.ravel()
    distinct = np.unique(values)
    steps = np.diff(distinct)
    if len(distinct) < 3:
        return 0.0 if re.search(_TIME, time.name) else -9.0
    is_round = np.mean(np.isclose(steps / steps.min(), np.rint(steps / steps.min()))) > 0.9
    is_repeated = np.unique(values, return_counts=True)[1].min() > 1
    signs = (
        is_round and steps.min() > distinct[-1] / 1e3,
        is_repeated,
        (np.diff(values) >= 0).all(),
    )
    is_named = bool(re.search(_TIME, time.name) or split_name(time.name)[1])
    if not is_named and (not any(signs) or re.search(_OUTCOME, time.name)):
        return -9.0
    starts_early = bool(distinct[0] < 0.2 * distinct[-1])
    return sum(map(int, signs)) + starts_early + 3.0 * (is_named - _is_counter(values))


def _pairings(time: Candidate, other: Candidate) -> Iterator[tuple[Candidate, Floats, str]]:
    """Yield the parts of a column that could go with the times, the time of each, and the order."""
    times, values = time.values.squeeze(), other.values.squeeze()
    shape = other.values.shape
    short = [axis for axis, n in enumerate(shape) if 1 < n <= 4 and n not in times.shape]
    if short and values.ndim > 1:
        for k in range(shape[short[0]]):
            index = ", ".join(str(k) if axis == short[0] else ":" for axis in range(len(shape)))
            part = np.moveaxis(other.values, short[0], 0)[k].squeeze()
            yield from _pairings(time, Candidate(f"{other.spelling}[{index}]", other.name, part))
    elif values.shape == times.shape:
        yield other._replace(values=values), times, ""
    elif times.ndim == 1 and times.size in values.shape:
        along = [
            n if axis == values.shape.index(times.size) else 1
            for axis, n in enumerate(values.shape)
        ]
        yield other._replace(values=values), np.broadcast_to(times.reshape(along), values.shape), ""
    elif times.ndim == values.ndim == 1 and values.size % times.size == 0:
        repeats = values.size // times.size
        if repeats <= 4 and times.size > 30:
            for k in range(repeats):
                spelling = f"{other.spelling}[{k}::{repeats}]"
                yield Candidate(spelling, other.name, values[k::repeats]), times, ""
        else:
            yield other._replace(values=values), np.repeat(times, repeats), "blocks"
            yield other._replace(values=values), np.tile(times, repeats), "sweeps"


def _fall(times: Floats, values: Floats) -> float:
    """Return how clearly values fall with time, from -6 to 6."""
    step = 1 + times.size // 50_000
    times, values = times.ravel()[::step], values.ravel()[::step]
    ranks = [np.searchsorted(np.sort(x), x) for x in (times, values)]
    a, b = (rank - rank.mean() for rank in ranks)
    fall = -np.sum(a * b) / math.sqrt(np.sum(a * a) * np.sum(b * b) or math.inf)
    return float(np.clip(fall * math.sqrt(len(a)), -5, 5) + fall)


def _kind(values: Floats, times: Floats) -> str:
    if (values == np.rint(values)).all() and values.min() >= 0:
        is_shots = values.size > 50 and values.max() > 12
        if not is_shots:
            return "atoms"
        # At one time, tallies stay near their mean, and images fall into peaks.
        which = np.unique(times.ravel(), return_inverse=True)[1]
        means = (np.bincount(which, values.ravel()) / np.bincount(which))[which]
        return "photons" if np.var(values.ravel() - means) > 0.35 * np.var(values) else "atoms"
    return "fraction" if values.max() < 3 else "photons"


def _partner(role: str, outcome: Candidate, rest: list[Candidate]) -> dict[str, str]:
    """Return the column that looks like the outcome's trials, first image or error."""
    values = outcome.values
    rest = [c._replace(values=c.values.squeeze()) for c in rest]
    rest = [c for c in rest if c.values.shape == values.shape and not _is_counter(c.values)]
    wholes = [c for c in rest if (c.values == np.rint(c.values)).all()]
    if role == "photons":
        alike = [c for c in rest if 0.5 < np.ptp(c.values) / np.ptp(values) < 2]
        links = {
            c.spelling: np.corrcoef(c.values.flat, values.flat)[0, 1]
            for c in alike
            if c.values.mean() > values.mean()
        }
        first = max(links, key=links.__getitem__, default="")
        return {"photons_before": first} if first and links[first] > 0.15 else {}
    if role in ("atoms", "lost"):
        above = [c for c in wholes if np.mean(c.values >= values) > 0.97]
        above = [c for c in above if values.sum() < c.values.sum() < 20 * values.sum()]
        # The outcome of another site may lie above too, but its name has the same stem.
        stem = outcome.spelling.rstrip("0123456789")
        above = [c for c in above if c.spelling.rstrip("0123456789") != stem] or above
        return {"trials": min(above, key=lambda c: c.values.sum()).spelling} if above else {}
    for c in wholes:
        if c.values.min() > 1 and np.allclose(
            c.values * values, np.rint(c.values * values), 0, 0.1
        ):
            return {"trials": c.spelling}
    below = [
        c.spelling
        for c in rest
        if (c.values <= values).all() and c.values.mean() > 0.6 * values.mean()
    ]
    above_it = [c.spelling for c in rest if (c.values >= values).all() and c.values.max() <= 1]
    if below and above_it:
        return {"lower": below[0], "upper": above_it[0]}
    errors = [c for c in rest if c.values.min() >= 0 and 0 < c.values.max() < 0.3]
    return {"error": errors[0].spelling} if errors else {}
