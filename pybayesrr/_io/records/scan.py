"""From a table to records: the steps in their order."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.checks import Ints, Mask
from ..._base.errors import InputError
from ..._base.findings import Finding, Findings, by_flag
from ..._base.syntax import typed
from ..._data.record import Record, record_of
from ..._data.rows import from_rows, take_rows
from ..._data.shots import Shots, compact
from ..._data.stored import DEPTHS
from ..columns.picks import search, whole
from ..columns.roles import as_given, assign_roles
from ..request import Request
from ..tables.names import OUTCOMES, is_site, usual_role
from ..tables.table import Table
from .depths import ignored_depth, scale_depths
from .rows import Rows
from .scales import to_si
from .selection import Selection
from .site_axes import MOST_IMAGES, are_trials_of_all, find_sites, with_trials_of_all
from .tallies import Counter, Tally
from .tidy import drop_settings, drop_totals
from .trends import FEWEST_TO_ALTERNATE, rises, sample

if TYPE_CHECKING:
    from .imaged import Photons

_REPORTED = ("time", *OUTCOMES, "photons_before", "trials", "error", "lower", "upper", "depth")


class Scan:
    """A table with its roles, rows, units and calibration settled, from which records are cut."""

    def __init__(self, table: Table, request: Request, by: Sequence[str | int] = ()) -> None:
        self._table = table
        self._trials, columns = request.get("trials"), request.get("columns")
        where, exclude = request.get("where") or {}, request.get("exclude") or {}
        words = [*where, *exclude, *by]
        if (table.readout or table.shots) and "calibration" in request and not columns:
            columns = {name: name for name in _images_in(table)}
        if table.shots is not None and table.shots.depths is not None:
            columns = {"depth": DEPTHS[table.shots.depths_in_kelvin], **(columns or {})}
        picks = [search(table, word) for word in words]
        self._named = {column for pick in picks if pick for column in pick.columns}
        # A column that selects rows may still be their time or trials, unless it labels groups.
        free = {c for c in self._named if usual_role(table.names[c]) in ("time", "trials")}
        free -= {c for pick in picks[len(words) - len(by) :] if pick for c in pick.columns}
        roles = assign_roles(table, columns, self._named - free)
        if not table.flat and "photons" in roles:
            from .frames import refuse_frames

            refuse_frames(table, roles)
        self.rows = rows = Rows(table, roles, request.get("order"))
        self._named.update(drop_settings(rows, columns or (), self._trials is not None))
        drop_totals(rows)
        self._trials_of_all = are_trials_of_all(rows)
        self.sites = find_sites(rows, words, by)

        self.selection = Selection(rows, self.sites, where, exclude, by)
        self._split_axes = self.selection.split_axes
        if self._trials_of_all and len(rows.shape) - 1 in self._split_axes:
            raise rows.error("it is the total over the sites, and not each one's own", "trials")
        to_si(rows, request.get("time_unit"))
        self._in_kelvin = "depth" in rows.roles and scale_depths(rows)

        self._photons: Photons | None = None
        if rows.roles.keys() & {"photons", "photons_before"}:
            from .imaged import Photons, check_axes

            check_axes(rows, self._split_axes, self.sites)
            self._photons = Photons(rows, self.sites, request)
        elif "calibration" in request:
            raise table.error("a calibration was given, but no column is read as photons")
        self._stored_counts = self._counts_as_stored()

    def record(self, judged: bool = True) -> Record:
        """Return the record of all the rows. Unless it is `judged`, only each row is checked."""
        shots = self._photons.as_they_lie() if self._photons and not self._trials else None
        if shots is None:
            tally = self._tally(None)
        else:  # some of its cells are enough to judge it by
            some = sample(shots.size)
            atoms, trials = shots.atoms.reshape(-1)[some], shots.trials.reshape(-1)[some]
            tally = Tally(
                some, shots.times[some // shots.shape[1]], atoms, trials, dict(shots.advice)
            )
        return self._record(tally, self._doubts(tally, None) if judged else {}, shots)

    def array(self, with_gaps: bool) -> Record | None:
        """Return the record of an array, unless a row is wrong or, without gaps, is left out."""
        record = _attempt(self.record)
        if not isinstance(record, Record) or not record.sites:
            return None
        return record if with_gaps or len(record) == len(self.rows) else None

    def records(self, members: Sequence[Ints]) -> list[Record | InputError]:
        """Return the record of each group of rows, or what is wrong with it."""
        everything = _attempt(self._tally, None)
        if isinstance(everything, Tally) and not everything.advice:
            # The parts of a sound table need no second look.
            at, times, atoms, trials, _ = everything
            parts = [
                Tally(at[some], times[some], atoms[some], trials[some], {}) for some in members
            ]
        else:
            parts = [_attempt(self._tally, rows) for rows in members]
        advice: Findings = {}
        if sound := [part for part in parts if isinstance(part, Tally)]:
            rows, times, atoms, trials = (np.concatenate([p[k] for p in sound]) for k in range(4))
            series = np.repeat(np.arange(len(sound)), [len(part.rows) for part in sound])
            order = np.argsort(rows, kind="stable")
            joined = Tally(rows[order], times[order], atoms[order], trials[order], {})
            advice = self._doubts(joined, series[order])
        return [_attempt(self._record, p, advice) if isinstance(p, Tally) else p for p in parts]

    def _counts_as_stored(self) -> dict[str, Any]:
        table = self._table
        if table.readout is None or table.shots or self._photons or self.rows.outcome != "atoms":
            return {}
        picks = [whole(table, table.names.index(name)) for name in _images_in(table)]
        return {p.spelling: self.rows.spread(p, table.numbers(p.columns), np.nan) for p in picks}

    @functools.cached_property
    def _failed(self) -> Mask | None:
        return self._photons.put_atoms() if self._photons else None

    def _tally(self, some: Ints | None) -> Tally:
        failed = self._failed
        return Counter(self.rows, some, self._trials).tally(failed)

    @property
    def unused(self) -> list[int]:
        """The columns that have no role."""
        used = {column for pick in self.rows.roles.values() for column in pick.columns}
        used |= self._table.spent
        return [c for c in range(len(self._table.names)) if c not in used]

    def _doubts(self, tally: Tally, series: Ints | None) -> Findings:
        """Return what is found in what was not read."""
        table, rows, sites = self._table, self.rows, self.sites
        if table.stored:
            return {}
        unused = self.unused
        knobs = self.selection.by_columns
        advice = {} if "depth" in rows.roles else by_flag(ignored_depth(rows, unused, knobs))
        has_trials = bool(
            rows.roles.keys() & {"trials", "photons_before", "lost", "error", "lower"}
        )
        # Whether sites differ is for the fit to say. A few unnamed ones could be images, though.
        of_sites = {*sites.axes} if sites else set()
        if not has_trials:
            of_sites -= {
                a for a in of_sites if rows.shape[a] <= MOST_IMAGES and not is_site(rows.dims[a])
            }
        named = self._named | ({*sites.pick.columns} if sites and sites.pick else set())
        columns = [column for column in unused if column not in named]
        axes = [axis for axis in rows.spare_axes() if axis not in self._split_axes | of_sites]
        if not columns and not axes and (has_trials or sites or len(rows) < FEWEST_TO_ALTERNATE):
            return advice
        from .unused import doubts

        advice |= doubts(rows, tally, series, columns, axes, has_trials or bool(self._trials))
        if pooled := [axis for axis in table.axes if axis in columns]:
            names = {"spelling": table.spelling(pooled[0]), "column": table.names[pooled[0]]}
            advice |= by_flag(Finding("axes-pooled/scanned", **names))
        return advice

    def _record(self, tally: Tally, doubts: Findings, shots: Shots | None = None) -> Record:
        rows, table = self.rows, self._table
        advice = table.advice | tally.advice | doubts
        for flag in table.advice.keys() & tally.advice.keys():
            advice[flag] = Finding(f"{flag}/both", first=table.advice[flag], second=advice[flag])
        if not table.stored and rises(tally.times, tally.atoms, tally.trials):
            advice["rises-with-time"] = self._refuse_rising()
        roles = {role: rows.roles[role].spelling for role in _REPORTED if role in rows.roles}
        counted = [roles.get(role) for role in ("time", "atoms", "trials")]
        is_as_stored = table.shots and counted == ["time_s", "atoms", "trials"]
        if is_as_stored and table.shots and table.shots.photons is not None:
            roles |= {name: name for name in _images_in(table)}
        roles |= {name: name for name in self._stored_counts}
        origin = {
            as_given(table, role): (column, rows.units.get(role)) for role, column in roles.items()
        }
        if table.shots and is_as_stored:
            whole_table = len(tally.rows) == table.size(0)
            shots = (
                table.shots if whole_table else take_rows(table.shots, rows.position(tally.rows))
            )
            return record_of(shots.replace(origin=origin))
        if self._photons:
            advice = self._photons.advice | advice
        shots = shots.replace(advice=advice) if shots else self._shots(tally, advice)
        if self._photons:
            advice = {**shots.images_advice(), **shots.advice, **tally.advice}
            shots = shots.replace(advice=advice)
        if table.shots and np.array_equal(shots.times, table.shots.times):
            shots = shots.replace(labels=table.shots.labels)
        return record_of(shots.replace(origin=origin))

    def _shots(self, tally: Tally, advice: Findings) -> Shots:
        rows, sites = self.rows, self.sites
        if self._trials_of_all:
            tally, sites = with_trials_of_all(rows, tally), None
        shots = Shots(tally.times, tally.atoms, tally.trials, advice)
        if "depth" in rows.roles:
            depths = compact(rows["depth"][tally.rows])
            shots = shots.replace(depths=depths, depths_in_kelvin=self._in_kelvin)
        if self._photons:
            shots = shots.replace(**self._photons.columns(tally.rows, tally.trials))
        elif self._stored_counts and (readout := self._table.readout):
            counts = {name: column[tally.rows] for name, column in self._stored_counts.items()}
            checked = Record(*tally[1:4], **counts, calibration=readout.typical)
            shots = shots.replace(
                photons=checked.photons, before=checked.photons_before, readout=readout
            )
        if sites is not None:
            is_pattern = rows.roles[rows.outcome].sites and not rows.roles["time"].sites
            shots = shots.replace(summed=bool(is_pattern) and shots.photons is None)
            shots = from_rows(shots, sites.grid(rows, tally.rows)[0], sites.sites)
        return shots.replace(times=shots.times + 0.0)  # a copy, and one without negative zeros

    def _refuse_rising(self) -> Finding:
        """Refuse shares that say the opposite of their role. For counts, return a finding."""
        role = self.rows.outcome
        pick = self.rows.roles[role]
        other = {"fraction": "loss", "loss": "fraction", "atoms": "lost", "lost": "atoms"}.get(role)
        columns = {other: pick.spelling}
        if role in ("fraction", "loss"):
            trend = "falls with time, as no" if role == "loss" else "rises with time, as a"
            raise self.rows.error(f"it {trend} loss does.\nGive {typed(columns=columns)}", role)
        return Finding("rises-with-time", other_role=other, column=pick.spelling)


def _images_in(table: Table) -> list[str]:
    """Return the columns in which a stored record has its photon counts."""
    names: list[str] = [name for name in ("photons", "photons_before") if name in table.names]
    return names if "photons" in names else []


def _attempt(step: Any, *arguments: Any) -> Any:
    try:
        return step(*arguments)
    except InputError as error:
        return error.with_traceback(None)  # its frames would keep the table alive
