"""The paper's three ways of choosing release times."""

from __future__ import annotations

import abc
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.checks import Floats, as_candidates
from .._inference.loading import Poisson
from .._inference.model import Model, curve_of, likelihood_of
from .design import a_priori_cycle, default_times
from .explore import Exploration, as_share
from .protocol import Path, Protocol
from .queue import choose_shots

MAX_SCHEDULE = 1_000_000
# Places among the candidates, for shots that cannot be read yet. They show both full and empty
# traps, and some of them suit any temperature.
_SURVEY = (0.0, 0.5, 0.3, 0.7, 0.4, 0.6)
ASK, _REPEAT, _EXPLORE = -1, -2, -3  # as the kernels know them


class Script(NamedTuple):
    """How a protocol chooses its times, in the form that the simulation's kernel takes."""

    choices: NDArray[Any]  # for each shot, an index into the distinct times, or an instruction
    explored: NDArray[np.int32] = np.zeros((1, 1), np.int32)  # the table of an `Exploration`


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

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> run = rr.Schedule(model, [0, 20e-6, 40e-6])
    >>> run.tell(run.ask(), 1)
    >>> run.ask()
    2e-05
    """

    def __init__(
        self, model: Model, times: ArrayLike, *, journal: Path | None = None, sync: bool = False
    ) -> None:
        schedule = as_candidates(times, curve_of(model).longest, MAX_SCHEDULE)
        super().__init__(model, schedule, np.empty(0))
        self._cycle = _core.Cycle(self._run, schedule)
        self._start_journal(journal, sync)

    def ask(self) -> float:
        """Return the first time of the schedule that has not been told yet, in seconds."""
        return self._cycle.ask()

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        return self._cycle.upcoming(queued, count)

    def _script(self, calibration: int, count: int, plug_in: bool) -> Script:
        return _script_of_cycle(self._times, np.unique(self._times), calibration, count)


class Optimised(Protocol):
    """A protocol that chooses among candidate times."""

    def __init__(
        self,
        model: Model,
        times: ArrayLike | None = None,
        *,
        explore: float = 0.0,
        journal: Path | None = None,
        sync: bool = False,
    ) -> None:
        likelihood = likelihood_of(model)
        times = default_times(likelihood) if times is None else times
        given = as_candidates(times, likelihood.curve.longest)
        self._explore = as_share(explore)
        super().__init__(model, given, np.unique(given))
        self._exploration = None
        if self._explore:
            self._exploration = Exploration(self._explore, likelihood, self._candidates, self._run)
        self._blind_rows = 0 if model.loading == Poisson() else None
        self._prepare()
        self._start_journal(journal, sync)

    @abc.abstractmethod
    def _prepare(self) -> None:
        """Make what `ask` needs."""

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | ({"explore": self._explore} if self._explore else {})

    def information_gain(self) -> Floats:
        """Return K at each of `times`: how much one more shot lowers the mean logarithmic error.

        With λ unknown, it is zero everywhere until an atom has been seen.
        """
        return self._run.gains()[np.searchsorted(self._candidates, self._times)]

    def _choose_anew(self, waiting: bool) -> None:
        self._blind_rows = 0 if self._model.loading == Poisson() else None

    def _blind(self) -> bool:
        """Whether λ is unknown and no atom has been seen, so that nothing can be predicted."""
        if (start := self._blind_rows) is None:
            return False
        atoms = self._run.columns()[1]
        blind = not atoms[start:].any()
        self._blind_rows = len(atoms) if blind else None
        return blind

    @functools.cached_property
    def _cycle(self) -> _core.Cycle:
        """The design that is best for the prior."""
        if self._likelihood.baseline is None or self._likelihood.unknown_floor:
            cycle = a_priori_cycle(self._likelihood, self._candidates)
        else:
            cycle = np.searchsorted(self._candidates, [self._run.ask()])
        if self._exploration is not None:
            cycle = self._exploration.woven(cycle)
        return _core.Cycle(self._run, self._candidates[cycle])

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        times = self._cycle.upcoming(queued, count)
        return times if queued.size else [self.ask(), *times[1:]]


class APriori(Optimised):
    """Measures at the one release time that is best for the prior.

    With λ or survival unknown, it also spends a fixed share of the shots at the earliest candidate,
    and with the floor unknown at the latest.

    Parameters
    ----------
    model : Model
    times : array_like, optional
        The candidates, in seconds. By default they come from the trap and the prior, and include 0
        if λ or survival is unknown, and long times if the floor is.
    explore : float
        The share of the shots, such as 0.15, that is spread over the curves of the whole prior, so
        that `misfit` can test the model. They teach little about the temperature.
    journal, sync
        As for `Schedule`.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom(0.95))
    >>> run = rr.APriori(model)
    >>> time = run.ask()
    >>> run.tell(time, 1)
    >>> run.ask() == time
    True
    """

    def _prepare(self) -> None:
        self._cycle.ask()

    def ask(self) -> float:
        """Return the best time for the prior, or a calibration shot's, in seconds."""
        return 0.0 if self._blind_rows is not None and self._blind() else self._cycle.ask()

    def _script(self, calibration: int, count: int, plug_in: bool) -> Script:
        if not plug_in:
            return _script_of_cycle(self._cycle.times, self._candidates, calibration, count)
        cycle = np.array([_REPEAT])
        if self._exploration is not None:
            cycle = self._exploration.woven(cycle)
        return Script(np.append(ASK, np.resize(cycle, count)[1:]))


class Adaptive(Optimised):
    """Chooses each release time to teach the most, given all the results so far.

    Parameters
    ----------
    model : Model
    times : array_like, optional
        The candidates, in seconds. By default they come from the trap and the prior, and include 0
        if λ or survival is unknown and long times if the floor is, so that the protocol calibrates
        itself.
    explore : float
        The share of the shots, such as 0.15, that is spread over the curve as fitted so far, so
        that `misfit` can test the model. They teach less about the temperature.
    journal, sync
        As for `Schedule`.

    Examples
    --------
    >>> from random import Random
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> random = Random(0)  # simulated atoms at 25 µK
    >>> run = rr.Adaptive(model)
    >>> for time in run.until(0.1):
    ...     run.tell(time, random.random() < 0.95 * model.fraction(25e-6, time))
    >>> result = run.estimate()
    >>> round(result.error / result.temperature, 2)
    0.1
    """

    def _prepare(self) -> None:
        self._choose_anew(waiting=False)
        if not self._likelihood.curve.built_in:
            self._ask()  # so that a faulty function is refused before a journal is made

    def _choose_anew(self, waiting: bool) -> None:
        super()._choose_anew(waiting)
        self._survey = None
        if waiting:
            places = np.rint(np.multiply(_SURVEY, len(self._candidates) - 1)).astype(int)
            self._survey = _core.Cycle(self._run, self._candidates[places])
        # Chosen here, so that a plain step tests nothing.
        self._ask = (self._survey or self._exploration or self._run).ask

    def ask(self) -> float:
        """Return the candidate with the largest information gain, or an exploring shot's time."""
        return self._ask()

    def _ask_many(self, count: int, queued: Floats) -> list[float]:
        if self._survey is not None:
            return self._survey.upcoming(queued, count)
        if self._blind():
            return super()._ask_many(count, queued)
        shots = np.full(count, -1, np.int64)
        if self._exploration is not None:
            turns = self._exploration.turns(self._run.count + len(queued), count)
            shots[turns >= 0] = self._exploration.choices(turns[turns >= 0])
        if not queued.size:
            shots[0] = self._candidates.searchsorted(self.ask())
        posterior = self._belief()
        shots = choose_shots(self._likelihood, posterior, self._candidates, queued, shots)
        times: list[float] = self._candidates[shots].tolist()
        return times

    def _script(self, calibration: int, count: int, plug_in: bool) -> Script:
        if self._exploration is None:
            return Script(np.full(count, ASK))
        turns, table = self._exploration.turns(calibration, count), self._exploration.table
        return Script(np.where(turns < 0, ASK, _EXPLORE - turns % len(table)), table)


def _script_of_cycle(cycle: Floats, candidates: Floats, calibration: int, count: int) -> Script:
    if not cycle.any():
        return Script(np.zeros(count, np.int64))
    times = np.tile(cycle, math.ceil(count / np.count_nonzero(cycle)))
    # Calibration shots tick off the cycle's own, as they do in a real run.
    ticked = np.flatnonzero(times == 0)[:calibration]
    return Script(np.searchsorted(candidates, np.delete(times, ticked)[:count]))


def script_of(
    protocol: Schedule | APriori | Adaptive, calibration: int, count: int, plug_in: bool
) -> Script:
    """Return how a fresh protocol chooses `count` shots, after some at t = 0.

    With `plug_in`, λ is fixed once those are in.
    """
    return protocol._script(calibration, count, plug_in)  # noqa: SLF001 (its owner's door)
