"""Which axis of the outcome a list of release times runs along.

Lengths alone may leave several readings: 600 × 6 counts beside 6 times are 600 repeats of a scan,
or a flat list of shots of 6 sites. Names decide first. Then the counts do, if atoms are lost with
time under just one reading. What is left in doubt is refused.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.syntax import typed
from ..columns.roles import Roles, outcome_of
from ..tables.names import is_shot, is_site
from ..tables.table import Table
from .trends import falling_fit

GIVEN_TIMES = "times="  # the column of the times that a user gives
_LONGEST_SCAN = 64  # distinct release times. With more, each is taken to be one shot's.
_ENOUGH_CELLS = 20_000  # to see whether atoms are lost
# A fall counts if it is six standard deviations, and explains this share of the variance at one
# site. A scan explains a fifth or more, and a drift or a slope across the sites far less.
_CHANCE, _LEAST_SHARE = 36, 0.02

Taken = tuple[Floats, list[str]]  # values without their axes of length 1, and the axes' names


class Reading(NamedTuple):
    """An axis with an entry for each time, or else with a flat list of shots to be `folded`."""

    axis: int
    folded: bool


def are_of_single_shots(times: Floats) -> bool:
    """Tell whether some times are one for each shot, and not the points of a scan."""
    return times.size > _LONGEST_SCAN or 2 * len(set(times.ravel().tolist())) <= times.size


def time_axis(
    table: Table, roles: Roles, taken: dict[str, Taken], order: str | None
) -> Reading | None:
    """Return how a list of times goes with the outcome, or None if no axis suits it."""
    (times, (name,)), (outcome, dims) = taken["time"], taken[outcome_of(roles)]
    shape, points = outcome.shape, len(times)
    # Times that are as many as the files of a list are named after those, but that may be chance.
    presumed = roles["time"].spelling == GIVEN_TIMES
    axes = _named(dims, "" if presumed else name, shape, points)
    exact = [Reading(axis, False) for axis in axes if shape[axis] == points]
    longer = [Reading(axis, True) for axis in axes if shape[axis] > points + 1]
    if table.appended or (not order and not exact and len(axes) > 1):
        longer = [r for r in longer if r.axis == 0 and (order or exact or len(axes) == 1)]
    if exact and not order and are_of_single_shots(times):
        longer = []
    readings = exact + longer
    if len(axes) == 1 or not readings or readings in (exact[:1], [Reading(0, True)]):
        return next(iter(readings), None)

    def doubt(readings: Sequence[Reading]) -> InputError:
        return _doubt(table, roles, shape, times, readings)

    stated = [r for r in exact if presumed and name and dims[r.axis] == name]
    if len(exact) > 1 and not stated:
        if not order:
            raise doubt(exact)
        # Beside sites, sweeps only put the times after the repeats, and that may be either axis.
        if len(axes) == 2 or (order == "blocks" and exact[0].axis == 0):
            stated = [exact[0 if order == "blocks" else -1]]
    counts = _signal(taken, roles)
    falling = [r for r in readings if _falls(counts, times, r, order)]
    if not order and "photons" not in roles:
        # Shots may have been sorted. Only counts of photons differ so much from site to site.
        falling = [r for r in falling if not r.folded] or falling
    if stated and not any(r.folded for r in falling):
        if falling and stated[0] not in falling:
            raise doubt([*falling, *stated])
        return stated[0]
    if not falling:  # then only whole sweeps and blocks are in question, and only with an order
        even = exact + [r for r in longer if order and shape[r.axis] % points == 0]
        falling = even or longer[:1]
        if falling[0].folded and falling[0].axis:
            raise doubt(readings)
    if len(falling) > 1:
        raise doubt(falling)
    return falling[0]


def _named(dims: list[str], name: str, shape: tuple[int, ...], points: int) -> list[int]:
    """Return the axes that their names leave in question. That of the times is `name`."""
    for own in (name, "time"):
        if own and own in dims:
            return [dims.index(own)]
    axes = [axis for axis, dim in enumerate(dims) if not is_site(dim)]
    axes = [axis for axis in axes if dims[axis] != "repeat"] or axes
    return [axis for axis in axes if is_shot(dims[axis]) and shape[axis] == points] or axes


def _signal(taken: dict[str, Taken], roles: Roles) -> Floats:
    """Return what falls as atoms are lost. Taking off a first image takes off the background."""
    role = outcome_of(roles)
    counts = taken[role][0]
    if role in ("lost", "loss"):
        return -counts
    first = taken.get(
        "photons_before" if role == "photons" else "trials" if role == "atoms" else ""
    )
    with np.errstate(all="ignore"):
        return counts - first[0] if first and first[0].shape == counts.shape else counts


def _falls(counts: Floats, times: Floats, reading: Reading, order: str | None) -> bool:
    """Tell whether the counts clearly fall with time, if they are read in this way."""
    counts = np.moveaxis(counts, reading.axis, 0).reshape(counts.shape[reading.axis], -1)
    counts = counts[:, :: min(counts.size // _ENOUGH_CELLS, counts.shape[1]) | 1]
    known = np.isfinite(counts)
    if not known.any():
        return False
    with np.errstate(all="ignore"):
        counts = np.clip(counts, *np.quantile(counts[known], [0.01, 0.99]))  # as of cosmic rays
        means = np.where(known, counts, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        rest = np.where(known, counts - means, 0)
        cells, variance = known.sum(), np.sum(rest**2)
        ranks = np.unique(times, return_inverse=True)[1]
        for which in _turns(len(counts), len(times), order):
            sums = np.bincount(ranks[which], rest.sum(axis=1))
            weights = np.bincount(ranks[which], known.sum(axis=1)) + 1e-9
            levels = falling_fit(sums, weights)
            explained = np.sum(np.bincount(levels, sums) ** 2 / np.bincount(levels, weights))
            if explained / variance > max(_LEAST_SHARE, _CHANCE / cells):
                return True
    return False


def _turns(shots: int, points: int, order: str | None) -> list[Ints]:
    """Return which time each shot has, in each order that is possible."""
    numbers = np.arange(shots)
    ways = {"blocks": numbers // math.ceil(shots / points), "sweeps": numbers % points}
    return [ways[order]] if order else list(ways.values())


def _doubt(
    table: Table, roles: Roles, shape: tuple[int, ...], times: Floats, readings: Sequence[Reading]
) -> InputError:
    role, of_shots = outcome_of(roles), are_of_single_shots(times)
    lines = [f"its shape is {shape}, and there are {len(times)} times, so name its axes."]
    for axis, folded in readings[:3]:
        own, other = ("shot", "site") if folded or of_shots else ("time", "repeat")
        names = [other if len(shape) == 2 else ""] * len(shape)
        names[axis] = own if len(shape) == 2 else "time"
        columns = {role: roles[role].with_axes(table, names)}
        lines.append(f"If the {own}s run along axis {axis}, give {typed(columns=columns)}")
    if len(shape) == 2 and not of_shots and not any(folded for _, folded in readings):
        lines.append("If the other axis holds sites, write site for repeat.")
    return InputError(f"{table.source}, column {roles[role].title}: " + "\n".join(lines))
