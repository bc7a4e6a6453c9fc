"""From a table to records: the steps in their order."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.checks import Ints
from ..._base.errors import InputError
from ..._base.frozen import altered
from ..._base.syntax import both, typed
from ..._data.record import Record, record_of, shots_of
from ..._data.rows import from_rows, split_sites, take_rows
from ..._data.shots import Shots, compact
from ..._data.stored import DEPTHS
from ..columns.picks import search, whole
from ..columns.roles import as_given, assign_roles
from ..request import Request
from ..tables.names import OUTCOMES, is_site, usual_role
from ..tables.table import Table
from .depths import ignored_advice, scale_depths
from .labels import Labels, axis_of, combined, labels_of, wanted_rows
from .rows import Rows
from .scales import to_si
from .site_axes import MOST_IMAGES, are_trials_of_all, find_sites, with_trials_of_all
from .tallies import Counter, Tally
from .tidy import drop_settings, drop_totals
from .trends import rises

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
        if table.readout and "calibration" in request and not columns:
            columns = {name: name for name in table.names if name.startswith("photons")}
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
        self.sites = find_sites(rows, words)

        self._split_axes: set[int] = set()
        self._select(where, exclude)
        self._by = by
        for word in by:
            self._split_axes.update(self._axes_of(word))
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

    def _means_sites(self, word: Any) -> bool:
        """Tell whether a user's word stands for the sites that were found."""
        if self.sites is None:
            return False
        pick = None if self._table.shots else search(self._table, word)
        return word == "site" if pick is None else pick == self.sites.pick

    def _axes_of(self, word: Any) -> tuple[int, ...]:
        if self.sites and self._means_sites(word):
            return self.sites.axes
        return () if search(self._table, word) else (axis_of(self.rows, word),)

    def _labels(self, word: Any) -> Labels:
        if self.sites and word == "site" and not search(self._table, word):
            return self.sites.labels(self.rows)
        return labels_of(self.rows, word)

    def _select(self, where: Mapping[Any, Any], exclude: Mapping[Any, Any]) -> None:
        if not (where or exclude):
            return
        labels = functools.cache(self._labels)
        wanted = wanted_rows(self._table, labels, where, exclude, len(self.rows))
        for word in where:
            if np.ptp(labels(word).codes[wanted]) == 0:
                self._split_axes.update(self._axes_of(word))
        self.rows.keep(wanted)

    @property
    def by_sites(self) -> bool:
        """Whether the groups are the sites."""
        return len(self._by) == 1 and self._means_sites(self._by[0])

    def labels(self) -> Labels:
        """Return the label of each row's group."""
        each = [self._labels(word) for word in self._by]
        return each[0] if len(each) == 1 else combined(each)

    def site_records(self) -> dict[str, Record] | None:
        """Return the record of each site by its label, if no row needs a second look."""
        tally = _attempt(self._tally, None)
        if (
            self.sites is None
            or not isinstance(tally, Tally)
            or tally.advice
            or self._trials_of_all
        ):
            return None
        shots = shots_of(self._record(tally, self._doubts(tally, None)))
        if shots.sites is None:
            return None
        each = map(record_of, split_sites(shots))
        return dict(zip(map(str, shots.sites.labels), each, strict=True))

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
        bad = self._photons.failed if self._photons else None
        return Counter(self.rows, some, self._trials).tally(bad)

    def _doubts(self, tally: Tally, series: Ints | None) -> dict[str, str]:
        """Return the advice on what was not read."""
        table, rows, sites = self._table, self.rows, self.sites
        if table.stored:
            return {}
        used = {column for pick in rows.roles.values() for column in pick.columns} | table.spent
        unused = [column for column in range(len(table.names)) if column not in used]
        advice = {} if "depth" in rows.roles else ignored_advice(rows, unused)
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
        if not columns and not axes and (has_trials or sites or len(rows) < 40):
            return advice
        from .unused import doubts, pooled_advice

        advice |= doubts(rows, tally, series, columns, axes, has_trials or bool(self._trials))
        if pooled := [axis for axis in table.axes if axis in columns]:
            finding = f"The scan also varied {table.spelling(pooled[0])!r}, and was pooled"
            advice["axes-pooled"] = pooled_advice(finding, table.names[pooled[0]])
        return advice

    def _record(self, tally: Tally, doubts: dict[str, str]) -> Record:
        rows, table = self.rows, self._table
        advice = table.advice | tally.advice | doubts
        for flag in table.advice.keys() & tally.advice.keys():
            advice[flag] = " ".join(dict.fromkeys([table.advice[flag], tally.advice[flag]]))
        if not table.stored and rises(tally.times, tally.atoms, tally.trials):
            advice["rises-with-time"] = self._refuse_rising()
        roles = {role: rows.roles[role].spelling for role in _REPORTED if role in rows.roles}
        counted = [roles.get(role) for role in ("time", "atoms", "trials")]
        is_as_stored = table.shots and counted == ["time_s", "atoms", "trials"]
        if is_as_stored and table.shots and table.shots.photons is not None:
            roles |= {name: name for name in table.names if name.startswith("photons")}
        roles |= {name: name for name in self._stored_counts}
        origin = {
            as_given(table, role): (column, rows.units.get(role)) for role, column in roles.items()
        }
        if table.shots and is_as_stored:
            whole_table = len(tally.rows) == table.size(0)
            shots = (
                table.shots if whole_table else take_rows(table.shots, rows.position(tally.rows))
            )
            return record_of(altered(shots, origin=origin))
        return record_of(self._shots(tally, advice, origin))

    def _shots(self, tally: Tally, advice: dict[str, str], origin: dict[str, Any]) -> Shots:
        rows, sites = self.rows, self.sites
        if self._trials_of_all:
            tally, sites = with_trials_of_all(rows, tally), None
        shots = Shots(tally.times, tally.atoms, tally.trials, advice, origin=origin)
        if "depth" in rows.roles:
            depths = compact(rows.values["depth"][tally.rows])
            shots = altered(shots, depths=depths, depths_in_kelvin=self._in_kelvin)
        if self._photons:
            advice = self._photons.advice | advice
            shots = altered(shots, advice=advice, **self._photons.columns(tally.rows, tally.trials))
        elif self._stored_counts and (readout := self._table.readout):
            counts = {name: column[tally.rows] for name, column in self._stored_counts.items()}
            checked = Record(*tally[1:4], **counts, calibration=readout.typical)
            shots = altered(
                shots, photons=checked.photons, before=checked.photons_before, readout=readout
            )
        if sites is not None:
            is_pattern = rows.roles[rows.outcome].sites and not rows.roles["time"].sites
            shots = altered(shots, summed=bool(is_pattern) and shots.photons is None)
            shots = from_rows(shots, sites.grid(rows, tally.rows, tally.times), sites.sites)
        shots = altered(shots, times=shots.times + 0.0)  # a copy, and one without negative zeros
        if self._photons is None:
            return shots
        return altered(shots, advice={**shots.images_advice(), **shots.advice, **tally.advice})

    def _refuse_rising(self) -> str:
        """Refuse shares that say the opposite of their role. For counts, return the advice."""
        role = self.rows.outcome
        pick = self.rows.roles[role]
        other = {"fraction": "loss", "loss": "fraction", "atoms": "lost", "lost": "atoms"}.get(role)
        columns = {other: pick.spelling}
        if role in ("fraction", "loss"):
            trend = "falls with time, as no" if role == "loss" else "rises with time, as a"
            raise self.rows.error(f"it {trend} loss does.\nGive {typed(columns=columns)}", role)
        cure = (
            f"give {both(columns=columns)} if they were" if other else "check which image is which"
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
