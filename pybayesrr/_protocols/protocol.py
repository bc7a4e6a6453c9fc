"""What every protocol does: keep the record and the journal, and give the estimate."""

from __future__ import annotations

import abc
import itertools
import os
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import MAX_CANDIDATES, Floats, Ints, as_instance, as_integer, as_number
from .._base.errors import InputError
from .._data.calibration import PhotonCalibration
from .._data.record import Record, checked_record
from .._inference.estimate import Estimate, make_estimate
from .._inference.loading import Poisson
from .._inference.model import Model, likelihood_of
from .._inference.posterior import TOLERANCE, Posterior, systematic
from .._inference.stored import model_to_json
from .journal import Writer

Path = str | os.PathLike[str]
_Self = TypeVar("_Self", bound="Protocol")


class Protocol(abc.ABC):
    """What the protocols share: the record, the estimate and the journal."""

    def __init__(self, model: Model, times: Floats, candidates: Floats) -> None:
        self._model, self._times, self._candidates = model, times, candidates
        self._likelihood = likelihood_of(model)
        self._run = _core.Run(self._likelihood.compiled, candidates)
        self._journal: Writer | None = None
        self._advice: dict[str, str] = {}
        for pair in self._likelihood.shifted:  # so that no estimate has to wait for a table
            _ = [each.compiled for each in pair]

    def _start_journal(self, path: Path | None, sync: bool) -> None:
        if path is not None:
            model = model_to_json(self._model, self._times)
            header = {"protocol": self._own_class().__name__, **model, **self._settings()}
            self._journal = Writer.create(path, header, bool(sync))
        elif sync:
            raise InputError("sync=True needs a journal")

    def _own_class(self) -> Any:
        """Return the library's own class, of which this may be a user's subclass."""
        return next(c for c in type(self).__mro__ if c.__module__.split(".")[0] == "pybayesrr")

    def _settings(self) -> dict[str, Any]:
        """Return the arguments, other than the model, that make this protocol again."""
        return {"times": self._times.tolist()}

    @property
    def model(self) -> Model:
        """The model that the protocol was made with."""
        return self._model

    @property
    def times(self) -> Floats:
        """The schedule, or the candidates, in seconds."""
        return self._times

    @property
    def record(self) -> Record:
        """Everything that has been told, in order."""
        return checked_record(*self._run.columns(), self._advice)

    @abc.abstractmethod
    def ask(self) -> float:
        """Return the next release time, in seconds. It stays the same until the next `tell`."""

    def ask_many(self, count: int, pending: ArrayLike = ()) -> list[float]:
        """Return the release times of several shots to queue, in seconds.

        Parameters
        ----------
        count : int
            How many.
        pending : array_like, optional
            The times of shots that are queued already and have not been told. The protocol keeps
            no note of what it was asked, so a shot that is never taken does no harm.
        """
        queued = self._likelihood.curve.times(pending, "pending").ravel()
        if as_integer(count, "count") + len(queued) > MAX_CANDIDATES:
            raise InputError(f"at most {MAX_CANDIDATES} shots can be queued")
        return self._ask_many(int(count), queued)

    @abc.abstractmethod
    def _ask_many(self, count: int, queued: Floats) -> list[float]: ...

    def tell(self, time: float, atoms: int, trials: int = 1) -> None:
        """Take in a result. If it is refused, the protocol stays as it was.

        Parameters
        ----------
        time : float
            The release time in seconds, whether it was asked for or not.
        atoms : int
            Atoms counted, summed over the trials.
        trials : int
            Shots for Poisson loading, loaded atoms for single atoms.
        """
        if self._journal is not None or not self._run.add(time, atoms, trials):
            self._store(*self._checked_row(time, atoms, trials))

    def _checked_row(self, time: Any, atoms: Any, trials: Any) -> tuple[float, int, int]:
        if self._run.add(time, atoms, trials, False):
            return float(time), int(atoms), int(trials)
        row = Record(self._likelihood.curve.times(time, "time"), atoms, trials)
        if len(row) != 1:
            raise InputError(f"tell takes one result at a time, not {len(row)}")
        self._likelihood.check(row)
        return float(row.times[0]), int(row.atoms[0]), int(row.trials[0])

    def _store(self, time: float, atoms: int, trials: int, sites: Ints | None = None) -> None:
        """Add a checked row to both the journal and the record, or to neither."""
        if self._journal is None:
            self._run.add(time, atoms, trials)
            return
        with self._journal.lock():
            try:
                self._journal.add(time, atoms, trials, sites)
                self._run.add(time, atoms, trials)
            except BaseException:  # Ctrl-C too
                self._journal.keep(self._run.count)
                raise

    def tell_photons(
        self, time: float, photons: Any, calibration: PhotonCalibration, before: Any = None
    ) -> None:
        """Take in a shot as a photon count.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        photons : float
            The count of the image after the release.
        calibration : PhotonCalibration
        before : float, optional
            For single atoms, the count of the image before it. A shot that loaded no atom is kept
            as a row of zero trials.
        """
        atoms: Any = as_instance(calibration, PhotonCalibration, "calibration").atoms(photons)
        loaded: Any = 1
        if not isinstance(self._model.loading, Poisson):
            # One atom at most: a very bright image is still one atom.
            loaded = 1 if before is None else np.minimum(calibration.atoms(before), 1)
            atoms = np.minimum(atoms, loaded)
        elif before is not None:
            raise InputError("an image before the release counts the trials of SingleAtom loading")
        self.tell(time, atoms, loaded)
        for flag in calibration.advice.keys() - self._advice.keys():
            self._flag(flag, calibration.advice[flag])

    def _flag(self, flag: str, advice: str) -> None:
        self._advice = self._advice | {flag: advice}
        if self._journal is not None:
            self._journal.flag(flag, advice)

    def estimate(self) -> Estimate:
        """Return the estimate so far. Before any shot, that is the prior, flagged as such."""
        likelihood, record = self._likelihood, self.record
        return make_estimate(likelihood, self._posterior(), record, systematic(likelihood, record))

    def _posterior(self, tolerance: float = TOLERANCE) -> Posterior:
        summary, panels = self._run.summarise(tolerance)
        return Posterior(summary.tolist(), panels)

    def until(self, relative_error: float, max_shots: int | None = None) -> Iterator[float]:
        """Yield release times until the estimate is precise enough. `tell` each one's result.

        Parameters
        ----------
        relative_error : float
            The target for error / temperature, such as 0.05.
        max_shots : int, optional
            Stop after this many times in any case.
        """
        target = as_number(relative_error, "relative_error")
        if not 0 < target < 1:
            raise InputError(f"relative_error must be between 0 and 1, as in 0.05, not {target:g}")
        shots = (
            itertools.count() if max_shots is None else range(as_integer(max_shots, "max_shots"))
        )
        wanted = itertools.takewhile(lambda _: self.estimate().mean_log_error > target**2, shots)
        return (self.ask() for _ in wanted)

    def close(self) -> None:
        """Release the journal, if there is one. The protocol can then be read but not told."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the journal, which has only one writer."""
        return {"model": self._model, "settings": self._settings(), "record": self.record}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._own_class().__init__(self, state["model"], **state["settings"])
        self._journal = state.get("journal")  # only `resume` gives one
        record = state["record"]
        self._likelihood.check(record)
        self._run.extend(record.times, record.atoms, record.trials)
        self._advice = record.advice

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._run.count} rows, {self.estimate()}>"
