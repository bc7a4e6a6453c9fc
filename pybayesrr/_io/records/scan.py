"""From a table to records: the steps in their order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.checks import Ints, as_counts, as_integer, as_number, one_of
from ..._base.errors import InputError
from ..._data.record import Record, checked_record
from ..columns.picks import search, whole
from ..columns.roles import assign_roles
from ..tables.names import OUTCOMES, usual_role
from ..tables.table import Table
from .rows import Rows
from .scales import to_si
from .site_axes import are_trials_of_all, sum_sites
from .tallies import Counter, Tally
from .tidy import drop_settings, drop_totals
from .trends import rises

if TYPE_CHECKING:
    from ..._imaging.calibration import PhotonCalibration
    from .labels import Labels
    from .photons import Images

_REPORTED = ("time", *OUTCOMES, "photons_before", "trials", "error", "lower", "upper")


class Request(NamedTuple):
    """The keywords of `read`."""

    columns: Mapping[str, str | int] | None = None
    time_unit: str | None = None
    trials: int | None = None
    calibration: PhotonCalibration | None = None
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
        if table.calibration and request.calibration and not columns:
            names = [name for name in table.names if name.startswith("photons")]
            columns = {name: name for name in names}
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

        self.labels: Labels | None = None
        self._split_axes: list[int | None] = []
        if where or by is not None:
            from .labels import labels_of, select

            used = select(rows, where)
            self.labels = None if by is None else labels_of(rows, by)
            self._split_axes = [labels.axis for labels in (*used, self.labels) if labels]
        if self._trials_of_all and len(rows.shape) - 1 in self._split_axes:
            raise rows.error("it is the total over the sites, and not each one's own", "trials")
        to_si(rows, request.time_unit)

        self._images: Images | None = None
        if rows.roles.keys() & {"photons", "photons_before"}:
            from .photons import Images

            calibration = request.calibration or table.calibration
            self._images = Images(rows, calibration, self._split_axes)
        elif request.calibration is not None:
            raise table.error("a calibration was given, but no column is read as photons")
        self._stored_counts = self._counts_as_stored()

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
        if table.calibration is None or self._images or self.rows.outcome != "atoms":
            return {}
        picks = [
            whole(table, c) for c, name in enumerate(table.names) if name.startswith("photons")
        ]
        return {p.spelling: self.rows.spread(p, table.numbers(p.columns), np.nan) for p in picks}

    def _tally(self, some: Ints | None) -> Tally:
        bad = self._images.bad if self._images else None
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
        rows, images = self.rows, self._images
        advice = self._table.advice | (images.advice(tally) if images else tally.advice) | doubts
        if not self._table.stored and rises(tally.times, tally.atoms, tally.trials):
            advice["rises-with-time"] = self._refuse_rising()
        counts = images.kept(tally) if images else {}
        if self._stored_counts:
            counts = {name: column[tally.rows] for name, column in self._stored_counts.items()}
            counts["calibration"] = self._table.calibration
            Record(tally.times, tally.atoms, tally.trials, **counts)  # which checks them
        times, atoms, trials = tally[1:4] if counts else sum_sites(rows, tally, self._trials_of_all)
        columns = {role: rows.roles[role].spelling for role in _REPORTED if role in rows.roles}
        columns |= {name: name for name in self._stored_counts}
        return checked_record(
            times, atoms, trials, advice, **counts, columns=columns, units=rows.units
        )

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
