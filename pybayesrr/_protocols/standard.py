"""The paper's three ways of choosing release times."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_candidates
from .._inference.loading import Poisson, known_baseline
from .._inference.model import Model, curve_of
from .cycle import Cycle
from .design import a_priori_cycle, choose_batch, default_times
from .protocol import Path, Protocol

MAX_SCHEDULE = 1_000_000


class Schedule(Protocol):
    """Goes through a fixed list of release times, and starts again at its end.

    Parameters
    ----------
    model : Model
    times : array_like
        In seconds. Each `tell` ticks off the nearest of them.
    journal : path, optional
        A new file, to which each result is added before `tell` returns. See `resume`.
    sync : bool
        Whether `tell` also waits for the disk, so that a result survives a power cut.
    """

    def __init__(
        self, model: Model, times: ArrayLike, *, journal: Path | None = None, sync: bool = False
    ) -> None:
        schedule = as_candidates(times, curve_of(model).longest, MAX_SCHEDULE)
        super().__init__(model, schedule, np.empty(0))
        self._cycle = Cycle(schedule)
        self._start_journal(journal, sync)

    def ask(self) -> float:
        """Return the first time of the schedule that has not been told yet, in seconds."""
        return self._ask_many(1, np.empty(0))[0]

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        return self._cycle.upcoming(self._run.columns()[0], queued, count)


class Optimised(Protocol):
    """A protocol that chooses among candidate times."""

    def __init__(
        self,
        model: Model,
        times: ArrayLike | None = None,
        *,
        journal: Path | None = None,
        sync: bool = False,
    ) -> None:
        longest = curve_of(model).longest
        given = as_candidates(default_times(model) if times is None else times, longest)
        candidates, self._where = np.unique(given, return_inverse=True)
        super().__init__(model, given, candidates)
        first = self._run.ask()
        unknown = known_baseline(model.loading) is None
        self._cycle = Cycle(a_priori_cycle(model, candidates) if unknown else np.array([first]))
        self._blind_rows = 0 if model.loading == Poisson() else None
        self._start_journal(journal, sync)

    def information_gain(self) -> Floats:
        """Return K at each of `times`: how much one more shot lowers the mean logarithmic error.

        With λ unknown, it is zero everywhere until an atom has been seen.
        """
        return self._run.gains()[self._where]

    def _blind(self) -> bool:
        """Whether λ is unknown and no atom has been seen, so that nothing can be predicted."""
        if (start := self._blind_rows) is None:
            return False
        atoms = self._run.columns()[1]
        blind = not atoms[start:].any()
        self._blind_rows = len(atoms) if blind else None
        return blind

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        times = self._cycle.upcoming(self._run.columns()[0], queued, count)
        return [0.0, *times[1:]] if self._blind() and not queued.size else times


class APriori(Optimised):
    """Measures at the one release time that is best for the prior.

    With λ or survival unknown, it also spends a fixed share of the shots at the earliest candidate.

    Parameters
    ----------
    model : Model
    times : array_like, optional
        The candidates, in seconds. By default they come from the trap and the prior, and include 0
        if λ or survival is unknown.
    journal, sync
        As for `Schedule`.
    """

    def ask(self) -> float:
        """Return the best time for the prior, or a calibration shot's, in seconds."""
        if self._likelihood.baseline is not None:
            return float(self._cycle.times[0])
        return self._ask_many(1, np.empty(0))[0]


class Adaptive(Optimised):
    """Chooses each release time to teach the most, given all the results so far.

    Parameters
    ----------
    model : Model
    times : array_like, optional
        The candidates, in seconds. By default they come from the trap and the prior, and include 0
        if λ or survival is unknown, so that the protocol calibrates itself.
    journal, sync
        As for `Schedule`.
    """

    def ask(self) -> float:
        """Return the candidate with the largest information gain, in seconds."""
        return self._run.ask()

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        if self._blind():
            return super()._ask_many(count, queued)
        first = [] if queued.size else [self.ask()]
        rest = count - len(first)
        return first + choose_batch(
            self._model, self._posterior(), self._candidates, np.r_[queued, first], rest
        )


def cycle_of(protocol: Schedule | Optimised) -> Floats:
    """Return the times that a protocol repeats while it does not adapt."""
    return protocol._cycle.times  # noqa: SLF001 (its owner's door)
