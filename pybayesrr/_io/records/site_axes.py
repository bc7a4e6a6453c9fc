"""Which site and which shot each row is from, where a source holds an array of tweezers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.labels import Encoded, encode, label_values
from ..._data.rows import Grid, grid_of, to_rows
from ..._data.shots import Sites
from ..columns.picks import Pick, search, whole
from ..tables.names import is_repeats, is_shot, is_site
from .labels import Labels, column_labels
from .rows import Rows
from .tallies import Tally, left_out

MOST_IMAGES = 4  # of one shot: two species, before and after
_FEWEST_REPEATS = 10
UNEVEN = 10  # times what chance gives, which not even two repeats reach once in 500
_ENOUGH = 500  # entries of an axis, to see whether they differ
_PLACES = r"|.*#\d+|[xy]|rows?|col(umn)?s?|(phony_)?dim_?\d+"  # names that do not rule sites out
_SPARSEST = 20  # cells for each row. Beyond that, the sites were not released together.
_FEW_CELLS = 10**7  # which cost little memory, however sparse they are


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

    def grid(self, rows: Rows, some: Ints | None = None) -> tuple[Grid, Floats]:
        """Return where some rows, or all, lie among shots and sites, and the shots' times."""
        count, size = len(self.sites.labels), math.prod(rows.shape)
        last = self.axes and self.axes[0] + len(self.axes) == len(rows.shape)
        is_whole = len(rows if some is None else some) == size
        if last and is_whole and not rows.time_runs_along(self.axes):
            shots = (*rows.shape[: self.axes[0]], *[1] * len(self.axes))
            times = np.broadcast_to(rows.compact("time"), shots)
            return Grid(size // count, np.arange(count)), times.reshape(-1)
        some = np.arange(len(rows)) if some is None else some
        shot: Ints | None
        if self.axes:
            others = tuple(a for a in range(len(rows.shape)) if a not in self.axes)
            shot = _numbered(rows, others, some)
        else:
            shot = None if self.shots is None else self.shots[rows.position(some)]
        grid = grid_of(rows["time"][some], self.site_of(rows, some), shot)
        if grid.shots * len(grid.sites) > max(_SPARSEST * len(some), _FEW_CELLS):
            raise rows.table.error(
                f"its {len(some):,} rows are too few for {len(grid.sites):,} sites in "
                f"{grid.shots:,} shots: if the sites were not released together, rename "
                "their column"
            )
        return grid, grid.times(rows["time"][some])


def find_sites(rows: Rows, words: Collection[Any], by: Collection[Any] = ()) -> SiteAxes | None:
    """Return the sites, if the source names them or its shape shows them.

    `words` are what the user selects or groups `by`. An axis that could also hold repeats is taken
    to hold sites if they ask for it.
    """
    asked = "site" in words
    if (stored := rows.table.shots) is not None and len(rows) == math.prod(rows.shape):
        if stored.sites is None or rows.roles[rows.outcome].part is not None:
            return None
        _, shot, site = to_rows(stored.replace(summed=False))
        return SiteAxes(stored.sites, (), None, site, shot)
    if found := named_sites(rows, by):
        # With a time for nearly every row, the sites of a column were not released together.
        cells = _SPARSEST * len(rows) // len(found.sites.labels)
        if found.axes or len(np.unique(rows["time"])) <= cells:
            return found
    spare = [axis for axis in rows.spare_axes() if not is_shot(rows.dims[axis])]
    if len(spare) == len(rows.spare_axes()) and not rows.has_a_time_for_each_shot:
        called = {rows.axis_called(word) for word in words}
        spare = _beside_repeats(rows, spare, asked) or [axis for axis in spare if axis in called]
    # An axis that the source calls something else is a setting that was scanned.
    if not asked and not all(re.fullmatch(_PLACES, rows.dims[axis]) for axis in spare):
        return None
    return along_axes(rows, tuple(spare)) if spare else None


def named_sites(rows: Rows, by: Collection[Any] = ()) -> SiteAxes | None:
    """Return the sites of an axis or a column that is named for them, or of a pattern of names."""
    pattern = rows.roles[rows.outcome].sites
    if named := tuple(axis for axis, name in enumerate(rows.dims) if is_site(name)):
        labels = _named(np.array(pattern, object)) if pattern else _coordinates(rows, named)
        return SiteAxes(Sites(labels), named) if labels else along_axes(rows, named)
    return _from_column(rows, by)


def _beside_repeats(rows: Rows, spare: list[int], asked: bool) -> list[int]:
    """Return the axes of the sites, where the times are those of a scan that was repeated."""
    if len(spare) < 2 or _holds_tallies(rows):
        return spare if asked else []
    # The usual order is times, repeats and sites. With another, only the user can tell.
    repeats = rows.shape[spare[0]]
    if rows.time_runs_along([0]) and repeats >= min(_FEWEST_REPEATS, rows.shape[spare[-1]]):
        return spare[1:] if _suits_sites(rows, spare) else _ask(rows, spare)
    return _ask(rows, spare) if asked else []


def _suits_sites(rows: Rows, spare: list[int]) -> bool:
    """Tell whether the counts differ no more from repeat to repeat than sites' backgrounds do."""
    if rows.outcome != "photons" or len(rows) < math.prod(rows.shape):
        return True
    counts = rows["photons"].reshape(rows.shape)
    repeats, sites = (unevenness(counts, axis) for axis in (spare[0], spare[-1]))
    return not (repeats > UNEVEN and repeats > UNEVEN * sites)


def unevenness(counts: Floats, axis: int) -> float:
    """Return how far the mean counts jump from one entry of an axis to the next, or 1 by chance."""
    counts = np.moveaxis(counts, axis, 0).reshape(counts.shape[axis], -1)
    jumps = np.nan_to_num(np.diff(counts[:_ENOUGH, :: counts.shape[1] // _ENOUGH | 1], axis=0))
    with np.errstate(all="ignore"):
        return float(np.mean(jumps.mean(axis=1) ** 2) * jumps.shape[1] / np.mean(jumps.var(axis=1)))


def _ask(rows: Rows, spare: list[int]) -> NoReturn:
    options = " or ".join(f"{rows.axis_name(axis)} ({rows.shape[axis]} long)" for axis in spare)
    raise rows.error(
        f"its sites may lie along {options}: name one of those, as in "
        f"{rows.roles[rows.outcome].with_axes(rows.table, ['', 'site'])}",
        rows.outcome,
    )


def _holds_tallies(rows: Rows) -> bool:
    several = "trials" in rows.roles and bool(np.any(rows.compact("trials") > 1))
    return several or rows.outcome in ("fraction", "loss")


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


def _from_column(rows: Rows, by: Collection[Any]) -> SiteAxes | None:
    site = _labels_in(rows, is_site)
    if site is None or not _without_blanks(rows, site, by):
        return None
    site = _labels_in(rows, is_site) if "" in site.texts else site
    assert site is not None
    held = np.flatnonzero(np.bincount(site.codes))
    held = held[np.argsort(np.array(site.numbers)[held], kind="stable")]  # text keeps its order
    if not (labels := label_values(Encoded(held, site.texts, site.numbers, site.unit))):
        return None
    places = np.zeros(len(site.texts), np.int64)
    places[held] = np.arange(len(held))
    shots = None
    shot = _labels_in(rows, is_shot)
    # A column that numbers the rows, and not the shots, would leave nearly every cell empty.
    if shot and "" not in shot.texts and len(shot.texts) * len(held) <= _SPARSEST * len(rows):
        ranks = np.argsort(np.argsort(shot.numbers, kind="stable"))
        shots = _of_every_row(rows, ranks[shot.codes])
    return SiteAxes(Sites(labels), (), site.pick, _of_every_row(rows, places[site.codes]), shots)


def _labels_in(rows: Rows, is_wanted: Callable[[str], bool]) -> Labels | None:
    """Return the labels in the one unread column of some name, if it has several."""
    read = {column for pick in rows.roles.values() for column in pick.columns}
    columns = [c for c, name in enumerate(rows.table.names) if is_wanted(name) and c not in read]
    try:
        found = column_labels(rows, whole(rows.table, columns[0])) if len(columns) == 1 else None
    except InputError:  # it has nothing to do with these rows
        return None
    return found if found and len({*found.texts} - {""}) > 1 else None


def _without_blanks(rows: Rows, site: Labels, by: Collection[Any]) -> bool:
    """Leave out the few rows that name no site. Tell whether the column then gives the sites."""
    if "" not in site.texts or not (blank := site.codes == site.texts.index("")).any():
        return True
    # Atoms under no label are a group of their own, which may serve a shared baseline.
    is_group = rows.outcome != "photons" and any(search(rows.table, w) == site.pick for w in by)
    if is_group or blank.mean() > 0.5:
        return False
    if found := left_out(rows, "missing-rows/sites", np.flatnonzero(blank), len(rows)):
        rows.table.flag(found)
    rows.keep(~blank)
    return True


def _of_every_row(rows: Rows, codes: Ints) -> Ints:
    """Return codes by the numbers that the rows had before any was forgotten."""
    every = np.zeros(math.prod(rows.shape), np.int64)
    every[rows.position(np.arange(len(rows)))] = codes
    return every


def are_trials_of_all(rows: Rows) -> bool:
    """Tell whether one column of trials is the sites' total, as atoms loaded are and shots not."""
    pick = rows.roles.get("trials")
    if pick is None or pick.sites or len(rows.roles[rows.outcome].sites) < 2:
        return False
    name = rows.table.names[pick.column]
    if rows.outcome != "atoms" or (is_repeats(name) and "trials" not in name):
        return False
    shot = rows.position(np.arange(len(rows))) // rows.shape[-1]
    return not (np.bincount(shot, np.nan_to_num(rows["atoms"]))[shot] > rows["trials"]).any()


def with_trials_of_all(rows: Rows, tally: Tally) -> Tally:
    """Return a row for each shot, where the trials of the single sites are not known."""
    shot, site = np.divmod(rows.position(tally.rows), rows.shape[-1])
    starts = np.flatnonzero(np.diff(shot, prepend=-1))
    times, atoms = tally.times[starts], np.add.reduceat(tally.atoms, starts, dtype=np.int64)
    # The total counts the atoms loaded at a site whose cell is missing too, so that shot must go.
    whole = np.diff(starts, append=len(shot)) == len(np.unique(site))
    if not whole.any():
        raise rows.error("it is the total over the sites, and no row has all of them", "trials")
    starts = starts[whole]
    return Tally(tally.rows[starts], times[whole], atoms[whole], tally.trials[starts], tally.advice)
