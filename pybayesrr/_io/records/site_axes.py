"""Which site and which shot each row is from, where a source holds an array of tweezers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.frozen import altered
from ..._base.labels import Encoded, encode, label_values
from ..._data.rows import Grid, grid_of, to_rows
from ..._data.shots import Sites
from ..columns.picks import Pick, whole
from ..tables.names import is_repeats, is_shot, is_site
from .labels import Labels, column_labels
from .rows import Rows
from .tallies import Tally

MOST_IMAGES = 4  # of one shot: two species, before and after
_LONGEST_SCAN = 64  # distinct release times. With more, each is taken to be one shot's.
_FEWEST_REPEATS = 10
_PLACES = r"|.*#\d+|[xy]|rows?|col(umn)?s?|(phony_)?dim_?\d+"  # names that do not rule sites out
_SPARSEST = 20  # cells for each row. Beyond that, the sites were not released together.


class SiteAxes(NamedTuple):
    """The sites of a source: some axes of its outcome, or else a column that names them."""

    sites: Sites
    axes: tuple[int, ...] = ()
    pick: Pick | None = None
    codes: Ints | None = None  # of that column, for each row before any was forgotten
    shots: Ints | None = None  # likewise, if a column numbers them

    def site_of(self, rows: Rows, some: Ints) -> Ints:
        """Return the site of some rows."""
        if self.codes is not None:
            return self.codes[rows.position(some)]
        return _numbered(rows, self.axes, some)

    def labels(self, rows: Rows) -> Labels:
        """Return each row's site as its label."""
        found = Labels(*encode(np.array(self.sites.labels, object), names=True))
        codes = found.codes[self.site_of(rows, np.arange(len(rows)))]
        return found._replace(codes=codes, name="site", axes=self.axes, pick=self.pick)

    def grid(self, rows: Rows, some: Ints, times: Floats) -> Grid:
        """Return where some rows lie among the shots and the sites."""
        count, size = len(self.sites.labels), math.prod(rows.shape)
        last = self.axes and self.axes[0] + len(self.axes) == len(rows.shape)
        if last and len(some) == size and not rows.time_runs_along(self.axes):
            return Grid(size // count, np.arange(count))
        shot: Ints | None
        if self.axes:
            shot = _numbered(
                rows, tuple(a for a in range(len(rows.shape)) if a not in self.axes), some
            )
        else:
            shot = None if self.shots is None else self.shots[rows.position(some)]
        return grid_of(times, self.site_of(rows, some), shot)


def find_sites(rows: Rows, words: Collection[Any]) -> SiteAxes | None:
    """Return the sites, if the source names them or its shape shows them.

    `words` are what the user selects or groups by. An axis that could also hold repeats is taken
    to hold sites if they ask for it.
    """
    asked = "site" in words
    if (stored := rows.table.shots) is not None and len(rows) == math.prod(rows.shape):
        if stored.sites is None or rows.roles[rows.outcome].part is not None:
            return None
        _, shot, site = to_rows(altered(stored, summed=False))
        return SiteAxes(stored.sites, (), None, site, shot)
    if found := named_sites(rows):
        # With a time for nearly every row, the sites of a column were not released together.
        cells = _SPARSEST * len(rows) // len(found.sites.labels)
        if found.axes or len(np.unique(rows.values["time"])) <= cells:
            return found
    spare = [axis for axis in rows.spare_axes() if not is_shot(rows.dims[axis])]
    if len(spare) == len(rows.spare_axes()) and not _has_a_time_for_each_shot(rows):
        called = {rows.axis_called(word) for word in words}
        spare = _beside_repeats(rows, spare, asked) or [axis for axis in spare if axis in called]
    # An axis that the source calls something else is a setting that was scanned.
    if not asked and not all(re.fullmatch(_PLACES, rows.dims[axis]) for axis in spare):
        return None
    return along_axes(rows, tuple(spare)) if spare else None


def named_sites(rows: Rows) -> SiteAxes | None:
    """Return the sites of an axis or a column that is named for them, or of a pattern of names."""
    pattern = rows.roles[rows.outcome].sites
    if named := tuple(axis for axis, name in enumerate(rows.dims) if is_site(name)):
        labels = _named(np.array(pattern, object)) if pattern else _coordinates(rows, named)
        return SiteAxes(Sites(labels), named) if labels else along_axes(rows, named)
    return _from_column(rows)


def _beside_repeats(rows: Rows, spare: list[int], asked: bool) -> list[int]:
    """Return the axes of the sites, where the times are those of a scan that was repeated."""
    if len(spare) < 2 or _holds_tallies(rows):
        return spare if asked else []
    # The usual order is times, repeats and sites. With another, only the user can tell.
    repeats = rows.shape[spare[0]]
    if rows.time_runs_along([0]) and repeats >= min(_FEWEST_REPEATS, rows.shape[spare[-1]]):
        return spare[1:]
    if not asked:
        return []
    options = " or ".join(f"{rows.axis_name(axis)} ({rows.shape[axis]} long)" for axis in spare)
    raise rows.error(f"its sites may lie along {options}: name one of those", rows.outcome)


def _has_a_time_for_each_shot(rows: Rows) -> bool:
    times = rows.own_times()
    return times.size > _LONGEST_SCAN or 2 * len(set(times.ravel().tolist())) <= times.size


def _holds_tallies(rows: Rows) -> bool:
    values = rows.values
    return rows.outcome in ("fraction", "loss") or bool(np.any(values.get("trials", 0) > 1))


def _numbered(rows: Rows, axes: tuple[int, ...], some: Ints) -> Ints:
    """Return where some rows lie on some axes, which are numbered as one in C order."""
    number = np.zeros(len(some), np.int64)
    for axis in axes:
        number = number * rows.shape[axis] + rows.along(axis, some)
    return number


def along_axes(rows: Rows, axes: tuple[int, ...]) -> SiteAxes:
    """Return the sites that lie along some axes. Two axes give them positions."""
    shape = [rows.shape[axis] for axis in axes]
    positions = np.indices(shape, float).reshape(2, -1).T if len(shape) == 2 else None
    if rows.table.positions is not None and shape == [len(rows.table.positions)]:
        positions = rows.table.positions
    return SiteAxes(Sites(tuple(range(math.prod(shape))), positions), axes)


def _named(cells: Any) -> tuple[int | float | str, ...]:
    return label_values(encode(cells, names=True))


def _coordinates(rows: Rows, axes: tuple[int, ...]) -> tuple[int | float | str, ...]:
    """Return the labels that the source gives to an axis of sites, if it does."""
    table, name = rows.table, rows.dims[axes[0]]
    if len(axes) > 1 or name not in table.names:
        return ()
    cells = table.cells(table.names.index(name))
    return _named(cells) if cells.shape == (rows.shape[axes[0]],) else ()


def _from_column(rows: Rows) -> SiteAxes | None:
    table = rows.table
    read = {column for pick in rows.roles.values() for column in pick.columns}

    def labels_in(is_wanted: Callable[[str], bool]) -> tuple[Labels, Ints] | None:
        columns = [c for c, name in enumerate(table.names) if is_wanted(name) and c not in read]
        try:
            found = column_labels(rows, whole(table, columns[0])) if len(columns) == 1 else None
        except InputError:  # it has nothing to do with these rows
            return None
        if found is None or "" in found.texts or len(found.texts) < 2:
            return None
        order = np.argsort(np.argsort(found.numbers, kind="stable"))  # text keeps its order
        codes = np.zeros(math.prod(rows.shape), np.int64)
        codes[rows.position(np.arange(len(rows)))] = order[found.codes]
        return found._replace(codes=np.argsort(order)), codes

    if not (site := labels_in(is_site)) or not (labels := label_values(Encoded(*site[0][:4]))):
        return None
    shot = labels_in(is_shot)
    return SiteAxes(Sites(labels), (), site[0].pick, site[1], shot and shot[1])


def are_trials_of_all(rows: Rows) -> bool:
    """Tell whether one column of trials is the sites' total, as atoms loaded are and shots not."""
    pick = rows.roles.get("trials")
    if pick is None or pick.sites or len(rows.roles[rows.outcome].sites) < 2:
        return False
    name = rows.table.names[pick.column]
    if rows.outcome != "atoms" or (is_repeats(name) and "trials" not in name):
        return False
    shot = rows.position(np.arange(len(rows))) // rows.shape[-1]
    return not (np.bincount(shot, rows.values["atoms"])[shot] > rows.values["trials"]).any()


def with_trials_of_all(rows: Rows, tally: Tally) -> Tally:
    """Return a row for each shot, where the trials of the single sites are not known."""
    starts = np.flatnonzero(np.diff(rows.position(tally.rows) // rows.shape[-1], prepend=-1))
    times, atoms = tally.times[starts], np.add.reduceat(tally.atoms, starts, dtype=np.int64)
    return Tally(tally.rows[starts], times, atoms, tally.trials[starts], tally.advice)
