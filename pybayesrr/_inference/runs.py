"""Many records of counted atoms as groups: the runs of an archive, which share nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import MAX_COUNT, Floats, Ints, Mask
from .._base.errors import InputError
from .._base.frozen import cached
from .._data.record import Record, shots_of
from . import condense
from .estimate import Estimate, estimate_of
from .evidence import Evidence, evidence_of
from .fits import fit_groups
from .groups import Columns, Groups
from .likelihood import MOST_IN_A_SHOT, Likelihood
from .posterior import LOG_TEMPERATURE, Posteriors
from .suspects import first_look
from .table import TANGENT, Table

_PIECE = 2**13  # rows that are looked at together
_MOST_ROWS = 256  # of a record that is fitted with others. A longer one gains nothing by it.


def fit_records(likelihood: Likelihood, records: Sequence[Record]) -> list[Estimate | InputError]:
    """Return each record's estimate, or why it has none. No result depends on the other records."""
    by_length: dict[int, list[int]] = {}
    for index, shots in enumerate(map(shots_of, records)):
        is_plain = shots.sites is None and shots.readout is None and shots.depths is None
        if is_plain and 0 < len(shots.times) <= _MOST_ROWS and likelihood.curve.built_in:
            by_length.setdefault(len(shots.times), []).append(index)
    found: dict[int, Estimate] = {}
    for indices in by_length.values():
        possible = Runs(likelihood, [records[index] for index in indices]).are_possible()
        if indices := [index for index, good in zip(indices, possible, strict=True) if good]:
            runs = Runs(likelihood, [records[index] for index in indices])
            found |= zip(indices, fit_groups(likelihood, runs).estimates(), strict=True)
    return [found.get(index) or _alone(likelihood, one) for index, one in enumerate(records)]


def _alone(likelihood: Likelihood, record: Record) -> Estimate | InputError:
    try:
        return estimate_of(likelihood, evidence_of(likelihood, record))
    except InputError as error:
        return error.with_traceback(None)


def look_at_runs(
    likelihood: Likelihood, summary: Floats, times: Floats, atoms: Ints, trials: Ints
) -> Floats:
    """Return the first look at runs that are the rows of some arrays, which broadcast."""
    looks = []
    columns: list[Any] = [times, atoms, trials]
    for first in range(0, len(atoms), step := 1 + _PIECE // atoms.shape[1]):
        some = slice(first, first + step)
        time, *counts = (c[some] if len(c) > 1 else c for c in columns)
        flights, kelvin = likelihood.curve.flight(time), np.exp(summary[LOG_TEMPERATURE, some])
        tangent = likelihood.curve.bare_fraction((kelvin * TANGENT)[..., None], flights)
        looks.append(first_look(likelihood, summary[:, some], flights, *counts, 0.0, *tangent))
    return np.hstack(looks)


class Runs(Groups):
    """Records of one tweezer each, without photon counts or depths, which are equally long."""

    are_related = False

    def __init__(self, likelihood: Likelihood, records: Sequence[Record]) -> None:
        self._likelihood, self._records, self.single = likelihood, records, likelihood.single
        self._shots = each = list(map(shots_of, records))
        self._times = np.array([shots.times for shots in each])
        self._atoms = np.array([shots.atoms for shots in each], np.int64)[..., 0]
        self._trials = np.array([shots.trials for shots in each], np.int64)[..., 0]

    def __len__(self) -> int:
        return len(self._records)

    def are_possible(self) -> Mask:
        """Return whether each is a record that `evidence_of` accepts."""
        likelihood, atoms, trials = self._likelihood, self._atoms, self._trials
        good = (self._times <= likelihood.curve.longest) & (np.maximum(atoms, trials) <= MAX_COUNT)
        good &= atoms <= trials * (1 if self.single else float(MOST_IN_A_SHOT))
        if likelihood.lossless:
            good &= (atoms == trials) | (likelihood.curve.flight(self._times) > 0)
        return np.asarray(good.all(axis=1) & trials.any(axis=1))

    def evidence(self, group: int) -> Evidence:
        """Return one run's shots."""
        return evidence_of(self._likelihood, self._records[group])

    @cached
    def table(self) -> Table:
        """The tallies of them all."""
        rows = condense.counted(self._times.ravel(), self._atoms.ravel(), self._trials.ravel())
        return Table.of_rows(rows, np.full(len(self), self._times.shape[1]), None)

    @property
    def could_be_single(self) -> Any:
        """Whether no trial of each run holds more than one atom."""
        return (self._atoms <= self._trials).all(axis=1)

    def columns(self) -> Columns:
        """Return what the flags need."""
        own = {k: dict(shots.advice) for k, shots in enumerate(self._shots) if shots.advice}
        return Columns(self._times, self._trials, None, {}, own)

    def looks(self, likelihood: Likelihood, fitted: Posteriors) -> Floats:
        """Return the first look at each run's rows, as `suspicions` takes it."""
        return look_at_runs(likelihood, fitted.summary, self._times, self._atoms, self._trials)
