"""From the columns of a table to records: units, checks, and counts out of shares or photons."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import MAX_COUNT, MAX_TIME, Floats, Ints, as_counts, as_integer, as_number
from .._base.errors import InputError
from .._data.record import Record, checked_record
from . import shares
from .cells import PER_SECOND, UNITS, fold
from .names import assign_roles, is_mean, split_name
from .table import Table, few

if TYPE_CHECKING:
    from .._data.calibration import PhotonCalibration

_LONGEST_BARE = 0.02  # a longer time without a unit is probably not in seconds
_SHORTEST = 1e-8  # seconds; a scan that ends sooner has been scaled twice
_PERCENT_LIKE = 10  # a larger share is more likely a percentage than a mean atom number
_GIVE_UNIT = "give its unit, as in time_unit='us' (--time-unit us)"

Require = Callable[[Any, str, str], None]


class Scan:
    """A table with its roles, units and calibration settled, from which records are cut."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, str | int] | None,
        time_unit: str | None,
        trials: int | None,
        calibration: PhotonCalibration | None,
        by: int | None = None,
    ) -> None:
        self._table = table
        self._trials = None if trials is None else _as_trials(trials)
        self._roles = assign_roles(table, columns, trials is not None, () if by is None else (by,))
        self._values = dict(zip(self._roles, table.numbers([*self._roles.values()]), strict=True))
        if not self._values["time"].size:
            raise table.error("it has no rows")
        self._advice = dict(table.advice)
        if pooled := [axis for axis in table.axes if axis not in (self._roles["time"], by)]:
            self._advice["axes-pooled"] = (
                f"The scan also varied {table.listing(pooled)}, and all its points were pooled; "
                "split them by that column if it changes the temperature."
            )
        self._scale_times(time_unit)
        self._scale_shares()
        self._count_photons(calibration)

    def record(self, rows: Ints | None = None) -> Record:
        """Return the record of some rows, or of all."""
        values = {role: v if rows is None else v[rows] for role, v in self._values.items()}
        advice = dict(self._advice)
        outcome = next(role for role in ("atoms", "photons", "fraction") if role in values)

        def require(good: Any, role: str, rule: str) -> None:
            if not good.all():
                first = int(np.argmin(good))
                row, column = first if rows is None else int(rows[first]), self._roles[role]
                value = values[role][first]
                why = self._table.fault(row, column) if np.isinf(value) else rule.format(value)
                raise self._table.error(why, row, column)

        missing = np.zeros(len(values["time"]), bool)
        for role, column in values.items():
            if not 0 <= column.min() <= column.max() < np.inf:
                require(~np.isinf(column), role, "")
                require(~(column < 0), role, "it cannot be negative")
                if role == outcome or role not in ("error", "fraction"):  # others are only checks
                    missing |= np.isnan(column)
        if missing.any():
            rows = np.arange(len(missing)) if rows is None else rows
            advice["missing-rows"] = self._report_missing(rows, missing)
            rows, values = rows[~missing], {role: v[~missing] for role, v in values.items()}

        times = values["time"] + 0.0  # a copy, and one without negative zeros
        require(times < MAX_TIME, "time", "a release time of {:g} s is implausible: check its unit")
        if outcome == "fraction":
            atoms, trials = self._from_shares(values, require, advice)
        else:
            atoms, trials = self._from_counts(values, outcome, require, advice)
        return checked_record(times, atoms, trials, advice)

    def _unit(self, role: str) -> str:
        """Return the unit that the source states for a column, or ``""``."""
        column = self._roles[role]
        named, found = split_name(self._table.names[column])[1], self._table.units.get(column, "")
        if found and found != named and named in UNITS:
            raise self._table.error(f"its name says {named}, but it holds {found}", column=column)
        return found or named

    def _scale_times(self, given: str | None) -> None:
        table, column, times = self._table, self._roles["time"], self._values["time"]
        unit = self._unit("time")
        if given is not None:
            wanted = UNITS.get(fold(str(given)), "")
            if wanted not in PER_SECOND:
                raise InputError(f"time_unit must be one of s, ms, us, ns, not {given!r:.60}")
            if unit != wanted and (unit in UNITS or column in table.units):
                raise table.error(
                    f"it is in {unit}, but the time unit given is {wanted}", None, column
                )
            unit = wanted
        if unit and unit not in PER_SECOND:
            raise table.error(f"{unit!r} is not a known unit of time: {_GIVE_UNIT}", None, column)
        longest = times.max(where=np.isfinite(times), initial=0)
        if not unit and longest > _LONGEST_BARE:
            row = int(np.argmax(times == longest))
            raise table.error(f"{longest:g} is too long to be seconds: {_GIVE_UNIT}", row, column)
        if unit not in ("", "s"):
            if 0 < longest < _SHORTEST * PER_SECOND[unit]:
                why = f"the longest time, {longest:g} {unit}, is too short: are they in seconds?"
                raise table.error(why, column=column)
            self._values["time"] = _divide(times, PER_SECOND[unit])

    def _scale_shares(self) -> None:
        percent = {role for role in self._roles if self._unit(role) == "%"}
        if {"fraction", "error"} <= self._roles.keys():
            # A heading of "%" covers the error beside it; a "%" typed in each cell does not.
            heading = self._table.names[self._roles["fraction"]]
            percent |= {"error"} if split_name(heading)[1] == "%" else set()
        for role in self._roles.keys() - {"time"}:
            if role in percent and role in ("fraction", "error"):
                self._values[role] = _divide(self._values[role], 100.0)
            elif role in percent or self._roles[role] in self._table.units:
                why = f"{role} cannot be in {self._unit(role)}"
                raise self._table.error(why, column=self._roles[role])

    def _count_photons(self, calibration: PhotonCalibration | None) -> None:
        images = [role for role in ("photons", "photons_before") if role in self._roles]
        if not images:
            if calibration is not None:
                raise self._table.error("a calibration was given, but no column is read as photons")
            return
        if calibration is None:
            from .._data.calibration import PhotonCalibration

            counts = np.concatenate([self._values[role] for role in images])
            with self._blaming(images[0]):
                calibration = PhotonCalibration.fit(counts[np.isfinite(counts)])
        elif not hasattr(calibration, "spacing"):
            raise InputError(f"calibration must be a PhotonCalibration, not {calibration!r:.60}")
        for role in images:
            atoms = self._values[role] = self._values[role].copy()
            known = np.isfinite(atoms)
            with self._blaming(role):
                atoms[known] = calibration.atoms(atoms[known])
        self._advice.update(calibration.advice)

    @contextmanager
    def _blaming(self, role: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._table.error(str(error), column=self._roles[role]) from None

    def _report_missing(self, rows: Ints, missing: Any) -> str:
        places = few(map(self._table.place, rows[missing]), 5)
        if missing.all():
            raise self._table.error(f"every row lacks a value that is needed ({places})")
        return (
            f"{missing.sum()} of {len(rows)} rows lacked a value and were left out ({places}); "
            "check that the gaps do not depend on whether the atom survived."
        )

    def _given_trials(self, values: dict[str, Floats], require: Require) -> Ints | None:
        role = "photons_before" if "photons_before" in values else "trials"
        if role not in values:
            return (
                None
                if self._trials is None
                else np.full(len(values["time"]), self._trials, np.int64)
            )
        if self._trials is not None:
            rule = f"it gives {{:g}} trials, but trials={self._trials} (--trials) was given too"
            require(values[role] == self._trials, role, rule)
        return _whole(values[role], role, require)

    def _from_counts(
        self, values: dict[str, Floats], outcome: str, require: Require, advice: dict[str, str]
    ) -> tuple[Ints, Ints]:
        atoms, trials = (
            _whole(values[outcome], outcome, require),
            self._given_trials(values, require),
        )
        if trials is None:
            trials = np.ones(len(atoms), np.int64)
        if outcome == "photons" and "photons_before" not in values and trials.max() > 1:
            raise self._table.error("an image is one shot, so its trials can only be 0 or 1")
        if "fraction" in values:
            rule = "{:g} is not atoms/trials: say in columns (--columns) which of them to read"
            require(~shares.differs(values["fraction"], atoms, trials), "fraction", rule)
        paired = "photons_before" in values
        if paired or not trials.all():
            stray = atoms > trials if paired else (atoms > 0) & (trials == 0)
            if not paired and trials.max() > 1:
                require(~stray, outcome, "atoms were counted in zero trials")
            if stray.any():
                atoms = np.where(stray, trials, atoms)
                advice["stray-atoms"] = (
                    f"{stray.sum()} of {len(stray)} shots ended with an atom that had not been "
                    "loaded, and it was not counted; if that is many, check the threshold and "
                    "the order of the images."
                )
        return atoms, trials

    def _from_shares(
        self, values: dict[str, Floats], require: Require, advice: dict[str, str]
    ) -> tuple[Ints, Ints]:
        share, errors = values["fraction"], values.get("error")
        poisson = is_mean(self._table.names[self._roles["fraction"]])
        if share.max() > 1 and not poisson:
            if self._unit("fraction") == "%":
                require(share <= 1, "fraction", "a share cannot be above 100%")
            rule = (
                "{:g} is no share: head the column 'survival (%)' or 'mean atoms', as it is meant"
            )
            require(share <= _PERCENT_LIKE, "fraction", rule)
            poisson = True
            advice["shares-above-one"] = (
                "Shares above 1 were read as mean atom numbers of Poisson loading; head the "
                "column 'mean atoms' if they are, or 'survival (%)' if they are percentages."
            )
        trials = self._given_trials(values, require)
        if trials is not None:
            advice.update(shares.doubts(share, errors, trials, poisson))
        elif errors is not None:
            implied = shares.implied_trials(share, errors, poisson)
            rule = "an error of {:g} implies no plausible number of trials: give trials (--trials)"
            require(~((implied < 1.5) | (implied > MAX_COUNT)), "error", rule)
            if np.isnan(implied).all():
                raise self._table.error("no error bar tells the trials: give trials (--trials)")
            trials, advice["trials-inferred"] = shares.infer_trials(implied)
        else:
            rule = (
                "a share of {:g} needs its number of trials: give trials=N (--trials N), or name "
                "a column of trials or of errors in columns (--columns)"
            )
            require((share == 0) | (share == 1), "fraction", rule)
            trials = np.ones(len(share), np.int64)
        require(share <= MAX_COUNT / np.maximum(trials, 1), "fraction", "{:g} is too many atoms")
        return np.rint(share * trials).astype(np.int64), trials


def _as_trials(trials: Any) -> int:
    return as_integer(int(as_counts(as_number(trials, "trials"), "trials")), "trials")


def _whole(values: Floats, role: str, require: Require) -> Ints:
    require(values <= MAX_COUNT, role, f"{{:g}} is above the limit of {MAX_COUNT:.0e}")
    counts = values.astype(np.int64)
    hint = "; name a column of shares as the fraction in columns (--columns)" * (role == "atoms")
    require(counts == values, role, "{:.15g} is not a whole number" + hint)
    return counts


def _divide(values: Floats, power: float) -> Floats:
    """Divide by a power of ten as if the decimal point had been moved in the text."""
    with np.errstate(all="ignore"):
        millionths = np.rint(values * 1e6)  # a whole number, so one division rounds correctly
        return np.where(millionths / 1e6 == values, millionths / (power * 1e6), values / power)
