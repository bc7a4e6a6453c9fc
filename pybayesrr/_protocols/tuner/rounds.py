"""A tuner plans its shots in rounds, which grow with the run so that a shot's cost does not."""

from __future__ import annotations

import itertools

import numpy as np

from ..._base.checks import Floats
from ..._inference import condense
from ..._inference.model import likelihood_of
from ..._inference.surface.contest import Contest
from ..._inference.surface.fit import BASELINE, Surface
from ..._inference.surface.knobs import Knobs
from ..._inference.table import Table
from .design import best_shots
from .run import Run

_SHORTEST, _GROWTH = 8, 0.2  # shots, and a share of those so far
# A round has a setting for every few trials, up to a usual number. It has more only where each then
# has so many trials that the surface's own roughness would soon be the larger doubt.
_FEW_TRIALS, _USUAL_PICKS, _MANY_TRIALS, _MOST_PICKS = 12, 10, 300, 24
_LONGEST_LIST = 200  # settings, for a queue that reaches far beyond the round
_CALIBRATING = 0.04  # the least share of the shots that measure an unknown baseline


def _length(start: int) -> int:
    return max(_SHORTEST, int(_GROWTH * start))


def round_start(shot: int) -> int:
    """Return the number of the first shot in the round of another."""
    start = 0
    while start + _length(start) <= shot:
        start += _length(start)
    return start


class Round:
    """A few settings with their times, chosen from the shots before a `start`, to take in turn."""

    def __init__(self, run: Run, knobs: Knobs, seed: int, start: int) -> None:
        self._run, self._knobs, self._start, self.key = run, knobs, start, (start, run.revisions)
        rows, atoms, trials, scatter = run.sums(knobs, start)
        settings, sizes = np.unique(rows[:, :-1], axis=0, return_counts=True)
        table = Table.of_rows(condense.counted(rows[:, -1], atoms, trials), sizes, None)
        table = table.divided(np.full(len(sizes), scatter))
        surface = Surface(likelihood_of(run.model), table, knobs.places(settings))
        contest = Contest(surface, knobs, np.random.default_rng([seed, start]))
        self.excess = contest.excess

        # Until an atom has been counted, take it that each shot will have a few trials.
        total = _length(start) * (trials.sum() / start / scatter if trials.any() else _FEW_TRIALS)
        picks = max(min(total // _FEW_TRIALS, _USUAL_PICKS), total // _MANY_TRIALS, 1)
        self._picks = int(min(picks, _MOST_PICKS, _length(start)))
        times = np.unique(run.times)
        early = np.count_nonzero(run.shots_at(knobs, 0, start)[:, -1] <= times[0])
        checks = BASELINE in surface.fields and bool(early < _CALIBRATING * start)
        self._more = best_shots(contest, times, total / self._picks, checks)
        self._shots = np.empty((0, len(knobs) + 1))

    def _first(self, shot: int) -> Floats:
        """Return the picks among which the round's nth shot is. A long queue is given more."""
        beyond = -(-self._picks * (shot + 1) // _length(self._start))
        count = min(max(self._picks, beyond), _LONGEST_LIST)
        for place, time in itertools.islice(self._more, max(count - len(self._shots), 0)):
            self._shots = np.vstack([self._shots, [*self._knobs.setting(place), time]])
        return self._shots[:count]

    def upcoming(self, pending: Floats, count: int) -> list[Floats]:
        """Return the next shots. Each that is told or `pending` ticks off the nearest pick."""
        taken = np.vstack([self._run.shots_at(self._knobs, self._start, self._run.count), pending])
        picks, ticks = self._first(len(taken)), np.zeros(_LONGEST_LIST)
        if len(taken):
            # Equal picks share their ticks.
            _, firsts, twin = np.unique(picks, axis=0, return_index=True, return_inverse=True)
            twin, these, those = twin.ravel(), self._scaled(taken), self._scaled(picks[firsts])
            nearest = ((those**2).sum(axis=1) - 2 * these @ those.T).argmin(axis=1)
            each, twins = np.bincount(nearest, minlength=len(firsts)), np.bincount(twin)
            turn = np.tril(twin[:, None] == twin, -1).sum(axis=1)
            ticks[: len(picks)] = (each[twin] + twins[twin] - 1 - turn) // twins[twin]
        shots = []
        for shot in range(len(taken), len(taken) + count):
            picks = self._first(shot)
            pick = ticks[: len(picks)].argmin()
            ticks[pick] += 1
            shots.append(picks[pick])
        return shots

    def _scaled(self, shots: Floats) -> Floats:
        """Return shots as points, among which a distance makes sense."""
        times = np.sqrt(shots[:, -1] / (self._shots[:, -1].max() or 1))
        return np.column_stack([np.nan_to_num(self._knobs.places(shots[:, :-1])), times])
