"""How a flat list of shots belongs to a shorter list of times."""

import math

import numpy as np

from ..._base.chance import sigmas
from ..._base.checks import Floats, Ints
from ..._base.syntax import typed
from ..columns.roles import Roles, outcome_of
from ..tables.names import is_repeats
from ..tables.table import Table
from .trends import falling_fit

_CLEAR = 6  # standard deviations


def fold_shots(
    table: Table, roles: Roles, times: Floats, shots: Floats, order: str | None
) -> dict[str, int]:
    """Return the two axes that the shots fill, in order, by name and length.

    Without the user's word, the source must say how often each time was repeated, and the shots
    must leave no doubt about the order.
    """
    count, points = len(shots), len(times)
    stated = [n for n in _stated_repeats(table) if n < count <= n * points]
    even = [count // points] if count % points == 0 else []
    ways = [("blocks", n) for n in stated + even]
    if even or stated or order:
        ways.append(("sweeps", -(-count // points)))
    outcomes = shots.reshape(count, -1).mean(axis=1)
    ways = [way for way in ways if order in (None, way[0])]
    clarity = {way: _clarity(outcomes, times, *way) for way in ways}
    best = max(ways, key=lambda way: clarity[way] + 2 * (way[1] in stated), default=None)
    is_clear = best is not None and clarity[best] > _CLEAR
    if best and (order or (is_clear and stated)):
        axes = [("time", points), ("repeat", best[1])]
        return dict(axes if best[0] == "blocks" else axes[::-1])

    role = outcome_of(roles)
    problem = f"{roles[role].title} has {count} values and {roles['time'].title} has {points}"
    if not best:
        raise table.error(
            f"{problem}, which does not divide them.\n"
            f"If the run was stopped within a sweep, give {typed(order='sweeps')}"
        )
    name = roles[role].spelling
    if count == 2 * points and points > 30 and roles[role].part is None:
        first = "photons_before" if role == "photons" else "trials"
        pair = {"time": roles["time"].spelling, first: f"{name}[0::2]", role: f"{name}[1::2]"}
        raise table.error(
            f"{problem}.\nIf each time was taken twice, give {typed(order='blocks')} or "
            f"{typed(order='sweeps')}.\nIf two images alternate, give {typed(columns=pair)}"
        )
    hint = f", and the shots look like {best[0]}" if is_clear else ""
    raise table.error(
        f"{problem}{hint}.\nGive {typed(order='blocks')} if each time was repeated, or "
        f"{typed(order='sweeps')} if the whole list was."
    )


def _stated_repeats(table: Table) -> list[int]:
    columns = [c for c, name in enumerate(table.names) if is_repeats(name) and table.size(c) == 1]
    values = (value.item() for value in table.numbers(columns))
    return [int(value) for value in values if value.is_integer()]


def _clarity(shots: Floats, times: Floats, order: str, repeats: int) -> float:
    """Return by how many standard deviations the shots fall with time, less any other pattern."""
    known, points = np.flatnonzero(np.isfinite(shots)), len(times)
    if len(known) <= 4 * points:
        return 0.0
    which, turn = np.divmod(known, repeats) if order == "blocks" else np.divmod(known, points)[::-1]
    when = np.unique(times[which], return_inverse=True)[1]
    quarters = np.unique(4 * when + 4 * turn // repeats, return_inverse=True)[1]
    with np.errstate(all="ignore"):
        shots = np.clip(shots[known], *np.quantile(shots[known], [0.01, 0.99]))

        def means(cells: Ints) -> Floats:
            return np.asarray((np.bincount(cells, shots) / np.bincount(cells))[cells])

        fit = means(falling_fit(np.bincount(when, shots), np.bincount(when))[when])
        # The noise is that where most atoms are seen, so that it is never too small.
        noise = max(
            np.mean((shots - means(quarters)) ** 2),
            np.var(shots[fit == fit.max()]),
            1e-9 * np.var(shots),
        )
        fall = math.sqrt(len(known) * np.var(fit) / np.var(shots))
        # Bumps, or parts of a block that differ, betray another order, such as blocks in sweeps.
        other = sigmas(np.sum((means(quarters) - fit) ** 2) / noise, int(quarters.max()) + 1)
    return (fall if other < 3 else min(fall, _CLEAR) - 1) if math.isfinite(fall + other) else 0.0
