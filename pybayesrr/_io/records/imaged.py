"""Rows of photon counts: lining them up as images of sites, and putting atoms in their place."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import MAX_TIME, Counts, Floats, Ints, Mask
from ..._base.errors import InputError
from ..._base.findings import by_flag
from ..._base.formatting import few
from ..._base.syntax import typed
from ..._data.shots import Label, Shots, blank
from ..._imaging.classify import unlike_advice
from ..._imaging.readout import Readout, as_readout
from ..columns.roles import as_given
from ..request import Request
from ..tables.names import is_site
from .photons import read_counts
from .rows import Rows
from .site_axes import MOST_IMAGES, SiteAxes
from .tallies import left_out


class Photons:
    """The photon counts of some rows, and the atoms that they show.

    Its readout is that of all the source's sites, even those whose rows have been left out.
    """

    def __init__(self, rows: Rows, sites: SiteAxes | None, request: Request) -> None:
        roles = [role for role in ("photons", "photons_before") if role in rows.roles]
        self._rows, self._sites, self._counts = rows, sites, {role: rows[role] for role in roles}
        grid, times = sites.grid(rows) if sites else (None, rows["time"])
        self._grid, self._times = grid, times
        images = list(self._counts.values())
        with np.errstate(all="ignore"):  # a sum tells in one quick pass
            self._are_numbers = all(math.isfinite(np.einsum("i->", c.ravel("K"))) for c in images)
        if not self._are_numbers:  # what is no number is refused later, with its place
            images = [np.where(np.isinf(counts), math.nan, counts) for counts in images]
        if grid:
            images = [grid.spread(counts) for counts in images]
        labels, positions = sites.sites if sites else ((0,), None)
        present = grid.sites if grid else np.zeros(1, np.int64)
        after = images[0] if "photons" in roles else None
        before = images[-1] if "photons_before" in roles else None
        if before is None and "calibration_before" in request:
            raise rows.table.error("the first image has a calibration, but no column is read as it")
        try:
            readout, found = read_counts(
                times,
                after,
                before,
                _given(request.get("calibration", rows.table.readout), labels, present),
                _given(request.get("calibration_before"), labels, present),
                None if positions is None else positions[present],
            )
        except InputError as error:
            raise rows.error(str(error), roles[0]) from None
        # The sites that have no rows left borrow a calibration, which is never used.
        self.readout = readout.take(
            np.minimum(np.searchsorted(present, np.arange(len(labels))), len(present) - 1)
        )
        self.advice, self._found = readout.advice, found
        if "calibration" in request and after is not None and before is not None:
            self.advice = self.advice | unlike_advice(readout, after, before)
        # The rows of a bad site stay, with no trials, so that the site keeps its place.
        self._failed = found.bad & ~readout.unusable if found.bad.any() else found.bad

    def as_they_lie(self) -> Shots | None:
        """Return an array's shots straight from its counts, unless its rows need more care."""
        rows, grid, sites, found = self._rows, self._grid, self._sites, self._found
        if (
            not grid
            or not sites
            or grid.cells is not None
            or len(grid.sites) < len(sites.sites.labels)
        ):
            return None
        if rows.roles.keys() - {"time", *self._counts} or "photons" not in self._counts:
            return None
        is_timed = bool(((self._times >= 0) & (self._times < MAX_TIME)).all())
        if not is_timed or found.trials.max() > 1:
            return None
        own = {role: grid.spread(counts) for role, counts in self._counts.items()}
        failed, findings, cells = self._failed, {}, None
        if failed.any() or not self._are_numbers:
            missing = ~failed & np.any([np.isnan(counts) for counts in own.values()], axis=0)
            gone = failed | missing
            # The long way refuses what is no number, and forgets a shot or a site that has no row.
            is_refused = not self._are_numbers and any(np.isinf(c).any() for c in own.values())
            if is_refused or gone.all(axis=0).any() or gone.all(axis=1).any():
                return None
            bad, lacking, cells = map(np.flatnonzero, (failed, missing, ~gone))
            findings = by_flag(
                left_out(rows, "bad-images/rows", bad, gone.size),
                left_out(rows, "missing-rows/values", lacking, gone.size - len(bad)),
            )
            own = {role: _blanked(counts, np.r_[bad, lacking]) for role, counts in own.items()}
            found = found.mapped(lambda column: _blanked(column, np.r_[bad, lacking]))
        elif rows.table.borrowed:
            own = {role: counts.copy() for role, counts in own.items()}
        return Shots(
            self._times + 0.0,  # a copy, and one without negative zeros
            found.atoms,
            found.trials,
            findings,
            photons=own["photons"],
            before=own.get("photons_before"),
            readout=self.readout,
            images=found,
            sites=sites.sites,
            cells=cells,
        )

    def put_atoms(self) -> Mask:
        """Put atoms in the place of the rows' counts, and mark the rows with a bad image."""
        for role, counts in self._counts.items():
            atoms = self._found.atoms if role == "photons" else self._found.trials
            self._rows[role] = _in_place_of(counts, self._by_row(atoms))
        return self._by_row(self._failed)

    def _by_row(self, cells: NDArray[Any]) -> NDArray[Any]:
        return self._grid.gather(cells) if self._grid else cells.reshape(-1)

    def columns(self, some: Ints, trials: Counts) -> dict[str, Any]:
        """Return what a record keeps of some rows. One of several atoms loaded keeps no counts."""
        if "photons" not in self._counts:
            return {}
        kept: dict[str, Any] = {}
        for role, counts in self._counts.items():
            kept[name := "photons" if role == "photons" else "before"] = counts[some]
            kept[name][trials > 1] = math.nan
        images = self._found.mapped(lambda cells: self._by_row(cells)[some])
        return kept | {"readout": self.readout, "images": images}


def _blanked(column: NDArray[Any], cells: Ints) -> NDArray[Any]:
    column = column.copy()
    column.reshape(-1)[cells] = blank(column)
    return column


def _in_place_of(counts: Floats, atoms: Counts) -> Any:
    """Return the atoms, with the gaps and faults of their counts. Single ones take a byte each."""
    known = np.isfinite(counts)
    if known.all() and atoms.max(initial=0) <= 1:
        return atoms.astype(np.int8)
    return np.where(known, atoms, counts)


def _given(calibration: Any, labels: Sequence[Label], present: Ints) -> Readout | None:
    """Return the readout of the sites that are `present`, from one for those or for all."""
    if calibration is None or isinstance(calibration, Readout):
        return calibration and calibration.take(present)
    if isinstance(calibration, Mapping):
        own, wanted = {str(k): one for k, one in calibration.items()}, [labels[k] for k in present]
        if not (lacking := [label for label in wanted if str(label) not in own]):
            return as_readout([own[str(label)] for label in wanted])
        # Sites that are only numbered from 0 have no labels to go by, and so go by their places.
        if tuple(range(len(own))) not in (tuple(calibration), tuple(labels)):
            raise InputError(
                f"there is no calibration for the site {few(map(repr, lacking), 5)}, only for "
                f"{few(map(repr, calibration), 5)}"
            )
        calibration = list(own.values())
    if isinstance(calibration, Sized) and len(calibration) == len(present):
        return as_readout(calibration)
    return as_readout(calibration, len(labels)).take(present)


def check_axes(rows: Rows, split_axes: Collection[int], sites: SiteAxes | None) -> None:
    """Refuse an axis that holds the images or the species of a shot, and not more shots."""
    pick = rows.roles.get("photons")
    if pick is None or pick.part is not None:
        return
    for axis in rows.spare_axes():
        if rows.shape[axis] > MOST_IMAGES or is_site(rows.dims[axis]) or axis in split_axes:
            continue
        along, counts = rows.along(axis), rows["photons"]
        # Sites differ too. But beside a first image, or in a grid, they are the likelier reading.
        likely = (
            sites and axis in sites.axes and (len(sites.axes) > 1 or "photons_before" in rows.roles)
        )
        slices = [counts[along == k] for k in range(rows.shape[axis])]
        if _only_empty(slices) if likely else slices_differ(slices):
            names = list(rows.slices(axis))
            pair = {"time": rows.roles["time"].spelling}
            images = {"photons_before": names[0], "photons": names[len(names) // 2]}
            pair |= {as_given(rows.table, role): name for role, name in images.items()}
            raise rows.error(
                f"{', '.join(names)} differ, so they are not more shots of one kind.\n"
                f"To pool them all the same, name {pick.spelling}[...].\n"
                f"If they are images, give {typed(columns=pair)}",
                "photons",
            )


def slices_differ(slices: list[Floats]) -> bool:
    """Tell whether counts that lie side by side cannot be samples of one histogram."""
    for a, b in itertools.combinations(slices, 2):
        shots = min(len(a), len(b))
        known = np.isfinite(a[:shots]) & np.isfinite(b[:shots])
        if (shots := int(known.sum())) < 20:
            continue
        a, b = a[: len(known)][known], b[: len(known)][known]
        both = np.sort(np.concatenate([a, b]))
        ranks = [np.searchsorted(np.sort(counts), both, "right") for counts in (a, b)]
        if abs(ranks[0] - ranks[1]).max() > 2.5 * math.sqrt(shots):  # Kolmogorov and Smirnov
            return True
        # Atoms that go between two images never come, which shows in far fewer shots.
        step = both[-1 - shots // 10] / 2 - both[shots // 10] / 2
        with np.errstate(over="ignore"):
            falls, rises = np.sum(a - b > step), np.sum(b - a > step)
        if abs(falls - rises) > 4.3 * math.sqrt(falls + rises):
            return True
    return False


def _only_empty(slices: list[Floats]) -> bool:
    """Tell whether atoms go from one slice to another but never come, as between two images."""
    for a, b in itertools.permutations(slices, 2):
        a, b = a[: len(b)], b[: len(a)]
        if not (known := np.isfinite(a) & np.isfinite(b)).any():  # one is dead, or is left out
            continue
        a, b = a[known], b[known]
        low, high = np.quantile(a, [0.1, 0.9])
        change = b - a - (np.quantile(b, 0.1) - low)
        falls, rises = np.sum(change < (low - high) / 2), np.sum(change > (high - low) / 2)
        if falls > 20 and rises < falls / 6:
            return True
    return False
