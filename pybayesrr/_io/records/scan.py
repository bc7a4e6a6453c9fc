"""From a table to records: the steps in their order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.checks import Ints, as_counts, as_integer, as_number, one_of
from ..._base.errors import InputError
from ..._base.frozen import altered
from ..._data.record import Record, record_of, shots_of
from ..._data.rows import from_rows, take_rows
from ..._data.shots import Shots
from ..columns.picks import search, whole
from ..columns.roles import assign_roles
from ..tables.names import OUTCOMES, usual_role
from ..tables.table import Table
from .labels import Labels, labels_of, select
from .rows import Rows
from .scales import to_si
from .site_axes import are_trials_of_all, find_sites, with_trials_of_all
from .tallies import Counter, Tally
from .tidy import drop_settings, drop_totals
from .trends import rises

if TYPE_CHECKING:
    from ..._imaging.readout import Calibrations
    from .photons import Photons

_REPORTED = ("time", *OUTCOMES, "photons_before", "trials", "error", "lower", "upper")


class Request(NamedTuple):
    """The keywords of `read`."""

    columns: Mapping[str, str | int] | None = None
    time_unit: str | None = None
    trials: int | None = None
    calibration: Calibrations | None = None
    where: Mapping[Any, Any] | None = None
    order: str | None = None


class Scan:
    """A table with its roles, rows, units and calibration settled, from which records are cut."""

    def __init__(self, table: Table, request: Request, by: str | int | None = None) -> None:
        self._table = table
        self._trials = None if request.trials is None else _as_trials(request.trials)
        if request.order is not None:
            one_of(request.order, ("blocks", "sweeps"), "order")
        where, columns = request.where or {}, request.columns
        if table.readout and request.calibration is not None and not columns:
            columns = {name: name for name in table.names if name.startswith("photons")}
        picks = [search(table, word) for word in [*where, by] if word is not None]
        self._named = {column for pick in picks if pick for column in pick.columns}
        # A column that selects rows may still be their time or trials, unless it labels groups.
        free = {c for c in self._named if usual_role(table.names[c]) in ("time", "trials")}
        free -= set(picks[-1].columns) if by is not None and picks[-1] else set()
        rows = Rows(table, assign_roles(table, columns, self._named - free), request.order)
        self.rows = rows
        self._named.update(drop_settings(rows, columns or (), self._trials is not None))
        drop_totals(rows)
        self._trials_of_all = are_trials_of_all(rows)
        self._sites = find_sites(rows, asked="site" in (by, *where))

        self._split_axes: set[int] = set()
        for column, value in where.items():
            select(rows, self._labels(column), column, value)
        self.labels = None if by is None else self._labels(by)
        if self._trials_of_all and len(rows.shape) - 1 in self._split_axes:
            raise rows.error("it is the total over the sites, and not each one's own", "trials")
        to_si(rows, request.time_unit)

        self._photons: Photons | None = None
        if rows.roles.keys() & {"photons", "photons_before"}:
            from .photons import Photons, check_axes

            check_axes(rows, self._split_axes)
            given = table.readout if request.calibration is None else request.calibration
            self._photons = Photons(rows, self._sites, given)
        elif request.calibration is not None:
            raise table.error("a calibration was given, but no column is read as photons")
        self._stored_counts = self._counts_as_stored()

    def _labels(self, wanted: Any) -> Labels:
        if wanted == "site" and self._sites and not search(self._table, wanted):
            labels = self._sites.labels(self.rows)
        else:
            labels = labels_of(self.rows, wanted)
        self._split_axes.update(labels.axes)
        return labels

    def record(self) -> Record:
        """Return the record of all the rows."""
        tally = self._tally(None)
        return self._record(tally, self._doubts(tally, None))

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
        advice = {}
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
        picks = [
            whole(table, c) for c, name in enumerate(table.names) if name.startswith("photons")
        ]
        return {p.spelling: self.rows.spread(p, table.numbers(p.columns), np.nan) for p in picks}

    def _tally(self, some: Ints | None) -> Tally:
        bad = self._photons.classified.bad if self._photons else None
        return Counter(self.rows, some, self._trials).tally(bad)

    def _doubts(self, tally: Tally, series: Ints | None) -> dict[str, str]:
        """Return the advice on what was not read."""
        table, rows = self._table, self.rows
        read = self._named.union(*(pick.columns for pick in rows.roles.values()))
        columns = [column for column in range(len(table.names)) if column not in read]
        is_pattern = bool(rows.roles[rows.outcome].sites)
        axes = [axis for axis in rows.spare_axes() if axis not in self._split_axes]
        axes = [axis for axis in axes if not (is_pattern and rows.dims[axis] == "site")]
        has_trials = bool(
            rows.roles.keys() & {"trials", "photons_before", "lost", "error", "lower"}
        )
        if table.stored or (not columns and not axes and (has_trials or len(rows) < 40)):
            return {}
        from .unused import doubts, pooled_advice

        advice = doubts(rows, tally, series, columns, axes, has_trials or bool(self._trials))
        if pooled := [axis for axis in table.axes if axis not in read]:
            finding = f"The scan also varied {table.spelling(pooled[0])!r}, and was pooled"
            advice["axes-pooled"] = pooled_advice(finding, table.names[pooled[0]])
        return advice

    def _record(self, tally: Tally, doubts: dict[str, str]) -> Record:
        rows, table = self.rows, self._table
        advice = table.advice | tally.advice | doubts
        if not table.stored and rises(tally.times, tally.atoms, tally.trials):
            advice["rises-with-time"] = self._refuse_rising()
        roles = {role: rows.roles[role].spelling for role in _REPORTED if role in rows.roles}
        is_as_stored = table.shots and roles == {
            "time": "time_s",
            "atoms": "atoms",
            "trials": "trials",
        }
        if is_as_stored and table.shots and table.shots.photons is not None:
            roles |= {name: name for name in table.names if name.startswith("photons")}
        roles |= {name: name for name in self._stored_counts}
        origin = {role: (column, rows.units.get(role)) for role, column in roles.items()}
        if table.shots and is_as_stored:
            whole_table = len(tally.rows) == table.size(0)
            shots = (
                table.shots if whole_table else take_rows(table.shots, rows.position(tally.rows))
            )
            return record_of(altered(shots, origin=origin))
        return record_of(self._shots(tally, advice, origin))

    def _shots(self, tally: Tally, advice: dict[str, str], origin: dict[str, Any]) -> Shots:
        rows, sites = self.rows, self._sites
        if self._trials_of_all:
            tally, sites = with_trials_of_all(rows, tally), None
        shots = Shots(tally.times, tally.atoms, tally.trials, advice, origin=origin)
        if self._photons:
            advice = self._photons.readout.advice | advice
            shots = altered(shots, advice=advice, **self._photons.columns(tally.rows, tally.trials))
        elif self._stored_counts and (readout := self._table.readout):
            counts = {name: column[tally.rows] for name, column in self._stored_counts.items()}
            checked = Record(*tally[1:4], **counts, calibration=readout.typical)
            shots = altered(shots_of(checked), advice=advice, origin=origin)
        if sites is not None:
            is_pattern = rows.roles[rows.outcome].sites and not rows.roles["time"].sites
            shots = altered(shots, summed=bool(is_pattern) and shots.photons is None)
            shots = from_rows(shots, sites.grid(rows, tally.rows, tally.times), sites.sites)
        if self._photons is None:
            return shots
        return altered(shots, advice={**shots.images_advice(), **shots.advice, **tally.advice})

    def _refuse_rising(self) -> str:
        """Refuse shares that say the opposite of their role. For counts, return the advice."""
        role = self.rows.outcome
        pick = self.rows.roles[role]
        other = {"fraction": "loss", "loss": "fraction", "atoms": "lost", "lost": "atoms"}.get(role)
        how = f"columns={{'{other}': {pick.spelling!r}}} (--columns {other}=...)"
        if role in ("fraction", "loss"):
            trend = "falls with time, as no" if role == "loss" else "rises with time, as a"
            raise self.rows.error(f"it {trend} loss does: name it with {how}", role)
        cure = (
            f"name {pick.title} with {how} if it is that" if other else "check which image is which"
        )
        return (
            "More atoms are seen after longer releases, as if losses were counted, and no "
            f"temperature does that: {cure}, and check the trials."
        )


def _attempt(step: Any, *arguments: Any) -> Any:
    try:
        return step(*arguments)
    except InputError as error:
        return error.with_traceback(None)  # its frames would keep the table alive


def _as_trials(trials: Any) -> int:
    return as_integer(int(as_counts(as_number(trials, "trials"), "trials")), "trials")
