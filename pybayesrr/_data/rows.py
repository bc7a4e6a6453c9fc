"""An array's shots as a long table, with a row for each site of each shot, and back again."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats, Ints
from .shots import Shots, Sites, blank


class Grid(NamedTuple):
    """Where the rows of a long table lie among the cells."""

    shots: int
    sites: Ints  # those that have any row
    cells: Ints | None = None  # of each row, unless the rows are all the cells in their order

    def spread(self, column: NDArray[Any]) -> NDArray[Any]:
        """Return a column of the rows as (shots, sites)."""
        if self.cells is not None:
            rows, column = column, np.full(self.shots * len(self.sites), blank(column))
            column[self.cells] = rows.reshape(-1)
        return column.reshape(self.shots, len(self.sites))

    def gather(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Undo `spread`."""
        return cells.reshape(-1) if self.cells is None else cells.reshape(-1)[self.cells]

    def times(self, column: Floats) -> Floats:
        """Return the time of each shot, from that of each row."""
        return np.asarray(np.fmax.reduce(self.spread(column), axis=1))


def grid_of(times: Floats, site: Ints, shot: Ints | None) -> Grid:
    """Place rows by the numbers of their site and their shot.

    If the shots are not known, or do not part the rows, they are found from the order of the rows.
    """
    sites, site = _renumbered(site)
    if shot is not None:
        grid = _placed(sites, site, shot)
        same = grid.times(times)[_renumbered(shot)[1]] == times
        apart = grid.cells is None or np.bincount(grid.cells).max() == 1
        if apart and (same | np.isnan(times)).all():
            return grid
    # A shot ends where the time changes or the sites start again, unless the rows go site by site.
    starts = np.r_[True, (times[1:] != times[:-1]) | (site[1:] <= site[:-1])]
    if starts.sum() <= 2 * np.bincount(site).max():
        return _placed(sites, site, np.cumsum(starts) - 1)
    return _placed(sites, site, _by_turn(times, site))


def _renumbered(numbers: Ints) -> tuple[Ints, Ints]:
    """Return the numbers that occur, and which of those each one is."""
    occurs = np.bincount(numbers) > 0
    return np.flatnonzero(occurs), numbers if occurs.all() else (np.cumsum(occurs) - 1)[numbers]


def _placed(sites: Ints, site: Ints, shot: Ints) -> Grid:
    shots, shot = _renumbered(shot)
    cells = shot * len(sites) + site
    in_order = len(cells) == len(shots) * len(sites) and (np.diff(cells) == 1).all()
    return Grid(len(shots), sites, None if in_order else cells)


def _by_turn(times: Floats, site: Ints) -> Ints:
    """Return each row's shot, such that one holds the kth row of every site at one time."""
    when = np.unique(times, return_inverse=True)[1]
    order = np.lexsort((site, when))
    places = np.arange(len(order))
    new = np.r_[True, (np.diff(when[order]) != 0) | (np.diff(site[order]) != 0)]
    turn = np.empty_like(places)
    turn[order] = places - np.maximum.accumulate(np.where(new, places, 0))
    _, first, shot = np.unique(turn * len(order) + when, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[shot]


def from_rows(rows: Shots, grid: Grid, sites: Sites) -> Shots:
    """Return the shots of an array from its rows. Their readout is that of all the `sites`."""
    own = rows.readout_of(grid.sites) if len(grid.sites) < len(sites.labels) else {}
    if len(grid.sites) == 1:
        return rows.replace(summed=False, **own)
    # Photon counts that are still to be classified wait until each is under its own site.
    waiting = {"images": None} if rows.images is None else {}
    return rows.mapped(
        grid.spread,
        sites=sites.take(grid.sites),
        cells=None if rows.summed else grid.cells,
        **rows.of_shots(grid.times) | own | waiting,
    )


def places_of_rows(shots: Shots, wanted: Any = slice(None)) -> tuple[Ints, Ints]:
    """Return the shot and the site of each of an array's rows, or of those `wanted`."""
    cells = (np.arange(shots.size) if shots.cells is None else shots.cells)[wanted]
    return np.divmod(cells, shots.shape[1])


def to_rows(shots: Shots, wanted: Any = slice(None)) -> tuple[Shots, Ints, Ints]:
    """Return an array's rows, or those `wanted`, and the shot and the site of each."""
    shot, site = places_of_rows(shots, wanted)
    each = shots.of_shots(lambda column: column[shot])
    return shots.mapped(lambda column: column[shot, site], sites=None, **each), shot, site


def take_rows(shots: Shots, wanted: Any) -> Shots:
    """Return some rows of the long table, as the shots of the sites that they are from."""
    if (sites := shots.sites) is None:
        return shots.take(wanted)
    shots = shots.unmixed()  # since a site may lose its neighbours
    rows, shot, site = to_rows(shots, wanted)
    if not len(site) or site.min() == site.max():
        return shots.take_sites([site.max(initial=0)]).take(shot)
    return from_rows(rows, grid_of(rows.times, site, shot), sites)


def split_sites(shots: Shots) -> Iterator[Shots]:
    """Return the shots of each site in turn."""
    width = shots.shape[1]
    each = _each_site(shots)
    if shots.cells is None:
        return each
    shot, site = np.divmod(shots.cells, width)
    order, ends = np.argsort(site, kind="stable"), np.cumsum(np.bincount(site, minlength=width))
    return map(Shots.take, each, np.split(shot[order], ends[:-1]))


def _each_site(shots: Shots) -> Iterator[Shots]:
    """Do as `take_sites` for every site. With a site's cells side by side, that copies nothing."""
    shots = shots.unmixed()
    _ = shots.distinct  # which every site then inherits
    turned = shots.mapped(np.asfortranarray, depths=shots.depths)
    for site in range(shots.shape[1]):
        own = operator.itemgetter((slice(None), slice(site, site + 1)))
        yield turned.mapped(own, sites=None, summed=False, **shots.readout_of([site]))


def shown(shots: Shots, name: str) -> NDArray[Any] | None:
    """Return a column as a `Record` shows it."""
    if name == "times":
        return of_rows(shots, shots.times)
    if name in ("atoms", "trials") and (shots.summed or shots.sites is None):
        return shots.totals[name == "trials"]
    if (column := held(shots, name)) is None or (shots.sites and shots.summed):
        return column
    return in_rows(shots, column)


def held(shots: Shots, name: str) -> NDArray[Any] | None:
    """Return a column of cells, with photon counts as they were taken."""
    taken = {"photons": shots.measured, "before": shots.measured_before}.get(name)
    return getattr(shots, name) if taken is None else taken


def of_rows(shots: Shots, values: Floats) -> Floats:
    """Return a value of each shot for each row that a `Record` shows."""
    return values if shots.summed or shots.sites is None else in_rows(shots, values[:, None])


def in_rows(shots: Shots, column: NDArray[Any]) -> NDArray[Any]:
    """Return a column of cells as a long table has it."""
    flat = shots.spread(column).reshape(-1)
    return flat if shots.cells is None else flat[shots.cells]
