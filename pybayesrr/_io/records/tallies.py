"""From the values of some rows to atoms and trials, with every check on the way."""

from typing import Any, NamedTuple, cast

import numpy as np

from ..._base.checks import MAX_COUNT, MAX_TIME, Counts, Floats, Ints, Mask
from ..._base.findings import Finding, Findings
from ..._base.findings.reading import NORMALISED
from ..._base.formatting import few
from ..._base.syntax import named, typed
from ..columns.guess import trials_hint
from ..tables.names import is_mean
from . import shares
from .rows import Rows

_PERCENT_LIKE = 10  # a larger share is more likely a percentage than a mean atom number


class Tally(NamedTuple):
    """The rows that could be read, and what they hold."""

    rows: Ints
    times: Floats
    atoms: Counts
    trials: Counts
    advice: Findings


def left_out(rows: Rows, key: str, some: Ints, total: int) -> Finding | None:
    """Return the finding that some rows out of a total were left out, if any were."""
    if not len(some):
        return None
    return Finding(key, count=len(some), of=total, places=few(map(rows.place, iter(some)), 5))


class Counter:
    """Counts the atoms in some rows, or in all. `trials` is what the user gave for each row."""

    def __init__(self, rows: Rows, some: Ints | None, trials: int | None) -> None:
        self._all, self._trials, self._outcome = rows, trials, rows.outcome
        self._rows = np.arange(len(rows)) if some is None else some
        self._values = {
            role: rows[role] if some is None else rows[role][some] for role in rows.roles
        }
        self._advice: Findings = {}

    def tally(self, bad_images: Mask | None) -> Tally:
        """Return the tally, or raise at the first row that cannot be right."""
        if bad_images is not None:
            bad = bad_images if len(bad_images) == len(self._rows) else bad_images[self._rows]
            self._leave_out(bad, "bad-images/rows")
        self._leave_out(self._missing(), "missing-rows/values")
        times = self._values["time"]
        rule = "a release time of {:g} s is implausible: check its unit"
        self._require(times < MAX_TIME, "time", rule)
        is_share = self._outcome in ("fraction", "loss")
        atoms, trials = self._from_shares() if is_share else self._from_counts()
        return Tally(self._rows, times, atoms, trials, self._advice)

    def _flag(self, finding: Finding) -> None:
        self._advice[finding.flag] = finding

    def _require(self, good: Any, role: str, rule: str) -> None:
        if not good.all():
            first = int(np.argmin(good))
            row, value = int(self._rows[first]), self._values[role][first]
            why = self._all.fault(row, role) if np.isinf(value) else rule.format(value)
            raise self._all.error(why, role, row)

    def _missing(self) -> Mask:
        missing = np.zeros(len(self._rows), bool)
        for role, column in self._values.items():
            if not 0 <= column.min() <= column.max() < np.inf:
                self._require(~np.isinf(column), role, "")
                self._require(~(column < 0), role, "it cannot be negative")
                if role == self._outcome or role not in ("error", "lower", "upper", "fraction"):
                    missing |= np.isnan(column)
        return missing

    def _leave_out(self, unwanted: Mask, key: str) -> None:
        if (found := left_out(self._all, key, self._rows[unwanted], len(unwanted))) is None:
            return
        if unwanted.all():
            empty = (role for role, values in self._values.items() if np.isnan(values).all())
            why = f"every row lacks a value that is needed ({found.facts['places']})"
            raise self._all.error(why, next(empty, self._outcome))
        self._flag(found)
        self._rows = self._rows[~unwanted]
        self._values = {role: values[~unwanted] for role, values in self._values.items()}

    def _whole(self, role: str) -> Ints:
        values = self._values[role]
        if values.dtype == np.int8:  # single atoms, from photon counts
            return cast(Ints, values)
        self._require(values <= MAX_COUNT, role, f"{{:g}} is above the limit of {MAX_COUNT:.0e}")
        counts = values.astype(np.int64)
        share = {"atoms": "fraction", "lost": "loss"}.get(role)
        hint = f"; name a column of shares as the {share} in {named('columns')}" if share else ""
        if values.max() > 10:
            hint = "; remove any separators of thousands" + hint
        self._require(counts == values, role, "{:.15g} is not a whole number" + hint)
        return counts

    def _given_trials(self) -> Ints | None:
        role = "photons_before" if "photons_before" in self._values else "trials"
        if role not in self._values:
            return (
                None if self._trials is None else np.full(len(self._rows), self._trials, np.int64)
            )
        if self._trials is not None:
            rule = f"it gives {{:g}} trials, but {typed(trials=self._trials)} was given too"
            self._require(self._values[role] == self._trials, role, rule)
        return self._whole(role)

    def _from_counts(self) -> tuple[Ints, Ints]:
        values, outcome = self._values, self._outcome
        atoms, trials = self._whole(outcome), self._given_trials()
        if "lost" in values and outcome == "atoms":
            both = atoms + self._whole("lost")
            if trials is not None:
                self._require(both == trials, "lost", "{:g} and the atoms do not make the trials")
            trials = both
        if outcome == "lost" and trials is None:
            rule = "{:g} atoms lost need the number loaded: name it as the trials in " + named(
                "columns"
            )
            self._require(atoms <= 1, "lost", rule)
        if trials is None:
            trials = np.ones(len(atoms), np.int64)
        if outcome == "lost":
            if trials.max() > 1:  # a shot that loaded nothing may well be marked as lost
                self._require(atoms <= trials, "lost", "{:g} is more than the trials")
            return np.maximum(trials - atoms, 0), trials
        paired = "photons_before" in values
        if outcome == "photons" and not paired and trials.max() > 1:
            raise self._all.table.error("an image is one shot, so its trials can only be 0 or 1")
        if "fraction" in values:
            rule = f"{{:g}} is not atoms/trials: say in {named('columns')} which of them to read"
            self._require(~shares.differs(values["fraction"], atoms, trials), "fraction", rule)
        if not trials.all():
            stray = (atoms > 0) & (trials == 0)
            if not paired and trials.max() > 1:
                self._require(~stray, outcome, "atoms were counted in zero trials")
            if stray.any():
                atoms = np.where(stray, trials, atoms)
                self._flag(Finding("stray-atoms/rows", count=int(stray.sum()), of=len(stray)))
        return atoms, trials

    def _from_shares(self) -> tuple[Ints, Ints]:
        role, trials = self._outcome, self._given_trials()
        share, errors = self._values[role], self._values.get("error")
        poisson = self._is_mean(trials)
        if trials is not None:
            self._advice.update(shares.doubts(share, errors, trials, poisson))
        elif errors is not None or "lower" in self._values:
            trials = self._inferred_trials(poisson)
        else:
            rule = (
                f"a share of {{:g}} needs its number of trials.\nGive {typed(trials=...)}, or name "
                f"a column of trials, of errors, or of lower and upper bounds in {named('columns')}"
            )
            is_shot = (share == 0) | (share == 1)
            if not is_shot.all() and len(share) == len(self._all):
                hint = trials_hint(self._all.table, self._all.roles)
                rule += hint.replace("{", "{{").replace("}", "}}")
            self._require(is_shot, role, rule)
            trials = np.ones(len(share), np.int64)
        self._require(share <= MAX_COUNT / np.maximum(trials, 1), role, "{:g} is too many atoms")
        atoms = np.rint(share * trials).astype(np.int64)
        return trials - atoms if role == "loss" else atoms, trials

    def _is_mean(self, trials: Ints | None) -> bool:
        """Tell whether the shares are mean atom numbers, and refuse what can be neither."""
        role, rows = self._outcome, self._all
        share = self._values[role]
        if role == "fraction" and is_mean(rows.table.names[rows.roles[role].column]):
            return True
        if share.max() <= 1:
            return False
        if role in rows.units:
            self._require(share <= 1, role, f"a share cannot be above 100%: {NORMALISED}")
        if role == "loss" or "lower" in self._values:
            self._require(share <= 1, role, "{:g} is no share: head percentages with (%)")
        rule = "{:g} is no share: head the column 'survival (%)' or 'mean atoms', as it is meant"
        self._require(share <= _PERCENT_LIKE, role, rule)
        if shares.look_normalised(share, self._values.get("error"), trials):
            rule = f"{{:g}} is above 1: {NORMALISED}; or head the column 'mean atoms' if it is so"
            self._require(share <= 1, role, rule)
        self._flag(Finding("shares-above-one"))
        return True

    def _inferred_trials(self, poisson: bool) -> Ints:
        values, share = self._values, self._values[self._outcome]
        if "lower" in values:
            role = "upper"
            rule = "{:g} is on the wrong side of the share: give the bounds, not their distances"
            self._require(~(values["lower"] > share + 1e-6), "lower", rule)
            self._require(~(values["upper"] < share - 1e-6), "upper", rule)
            self._require(~(values["upper"] > 1 + 1e-6), "upper", "{:g} is above 1")
            implied = shares.wilson_trials(share, values["lower"], values["upper"])
            if shares.are_exact(share, implied):
                return np.rint(implied).astype(np.int64)
        else:
            role = "error"
            implied = shares.implied_trials(share, values["error"], poisson)
        what = "an error" if role == "error" else "a bound"
        rule = f"{what} of {{:g}} implies no plausible number of trials: give {typed(trials=...)}"
        self._require(~((implied < 1.5) | (implied > MAX_COUNT)), role, rule)
        if np.isnan(implied).all():
            raise self._all.table.error(f"no error bar tells the trials: give {typed(trials=...)}")
        trials, self._advice["trials-inferred"] = shares.infer_trials(implied, role == "upper")
        if role == "error" and not poisson and shares.look_smoothed(share, implied):
            self._flag(Finding("shares-rounded/implied"))
        return trials
