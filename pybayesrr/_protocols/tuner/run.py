"""A tuner's shots. An ordinary run keeps them, with their journal, calibration and frames."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.findings import Finding
from ..._data.record import record_of
from ..._inference.evidence import evidence_of
from ..._inference.loading import shot_variance
from ..._inference.model_json import model_to_json
from ..._inference.surface.knobs import Knobs
from ..._inference.surface.minimum import Minimum
from ..._inference.surface.search import Scan, minimum_of
from ..._io.records.depths import may_be_depth
from ..array import TweezerArray
from ..journal.writer import Writer
from ..protocol import Path
from ..standard import Adaptive

_BEYOND_CHANCE = 3.0  # standard deviations of Pearson's statistic, from which scatter is believed


class Run(Adaptive):
    """A run whose labels are settings, and whose own choice of times is never asked for."""

    revisions = 0  # how often earlier shots have been read again, under a better calibration

    def start_journal(self, path: Path | None, sync: bool, settings: dict[str, Any]) -> None:
        """Start the journal of a tuner that has some further `settings`."""
        if path is not None:
            header = {"protocol": "Tuner", **model_to_json(self.model, self.times)}
            self._journal = Writer.create(path, header | self._settings() | settings, bool(sync))
        elif sync:
            raise InputError("sync=True needs a journal")

    def _choose_anew(self, waiting: bool) -> None:
        super()._choose_anew(waiting)
        self.revisions += 1

    @property
    def count(self) -> int:
        """The shots so far."""
        return self._run.count

    def checked_time(self, time: Any) -> float:
        """Return a release time in seconds."""
        return self._checked_row(time, 0, 0)[0]

    def shots_at(self, knobs: Knobs, first: int, end: int) -> Floats:
        """Return a row for each of some shots: its setting, or NaN, and its release time."""
        rows = np.full((end - first, len(knobs) + 1), np.nan)
        for column, name in zip(rows.T, knobs.names, strict=False):
            if name in self._labels:
                column[:] = self._labels[name].first(end)[first:]
        rows[:, -1] = self._run.columns()[0][first:end]
        return rows

    def sums(self, knobs: Knobs, end: int) -> tuple[Floats, Ints, Ints, float]:
        """Return the distinct rows of `shots_at` so far, their atoms and trials, and the scatter.

        That is how many times more the shots of one row vary than counting allows.
        """
        rows = self.shots_at(knobs, 0, end)
        (known,) = np.nonzero(~np.isnan(rows).any(axis=1))
        rows, which = np.unique(rows[known], axis=0, return_inverse=True)
        which, (_, atoms, trials, *_) = which.ravel(), self._run.columns()
        atoms, trials = atoms[known], trials[known]
        kept, tried = (np.bincount(which, column, len(rows)) for column in (atoms, trials))
        mean = (kept / np.maximum(tried, 1))[which]
        variance = trials * shot_variance(self.model.loading, mean)
        varies = variance > 0
        freedom = np.count_nonzero(varies) - len(np.unique(which[varies]))
        pearson = np.sum((atoms - trials * mean)[varies] ** 2 / variance[varies])
        # Shots of one atom always give their number, which is one more than their freedom.
        is_wider = pearson > varies.sum() + _BEYOND_CHANCE * np.sqrt(2 * freedom) and freedom > 0
        scatter = float(pearson / freedom) if is_wider else 1.0
        return rows, kept.astype(np.int64), tried.astype(np.int64), scatter

    def minimum(self, knobs: Knobs, seed: int) -> Minimum:
        """Return the minimum of all the shots, with their photon counts as they are."""
        likelihood = self._likelihood
        shots = evidence_of(likelihood, self.record, empty=True).shots
        settings = self.shots_at(knobs, 0, len(shots.times))[:, :-1]
        (known,) = np.nonzero(~np.isnan(settings).any(axis=1))
        settings, which = np.unique(settings[known], axis=0, return_inverse=True)
        each = (shots.take(known[which.ravel() == k]) for k in range(len(settings)))
        evidences = [evidence_of(likelihood, record_of(own), empty=True) for own in each]
        scatter = np.full(len(settings), self.sums(knobs, len(shots.times))[-1])
        found = dict(shots.advice)
        if depths := [name for name in knobs.names if may_be_depth(name, is_knob=True)]:
            found["depth-ignored"] = Finding("depth-ignored/knob", name=depths[0])
        scan = Scan(knobs, settings, evidences, scatter)
        return minimum_of(likelihood, scan, found, [seed, len(shots.times)])


class SingleRun(Run):
    """That of one tweezer."""


class ArrayRun(Run, TweezerArray):
    """That of an array."""
