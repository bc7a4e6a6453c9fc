"""What every protocol does: keep the record and the journal, and give the estimate."""

from __future__ import annotations

import abc
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import MAX_CANDIDATES, Floats, as_instance, as_integer, as_number
from .._base.errors import InputError
from .._data.record import Record, checked_record
from .._imaging.calibration import PhotonCalibration
from .._inference.detector import detector_of
from .._inference.estimate import Estimate, make_estimate
from .._inference.loading import SingleAtom
from .._inference.model import Model, likelihood_of
from .._inference.model_json import model_to_json
from .._inference.posterior import (
    TOLERANCE,
    VARIANCE,
    Posterior,
    posterior_of,
    systematic,
    with_calibration_error,
)
from .images import Images, as_images
from .journal.writer import Writer

Path = str | os.PathLike[str]
Row = tuple[float, int, int]  # time, atoms and trials
_Self = TypeVar("_Self", bound="Protocol")

_FIRST_LOOK, _NEXT_LOOK = 1.05, 1.0005  # how far above its target a variance is looked at closely


class Protocol(abc.ABC):
    """What the protocols share: the record, the estimate and the journal."""

    _sites = 0  # of an array, whose shots have a value for each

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
        times, atoms, trials, photons, before = self._run.columns()
        if not (photons.size and self._run.detector):
            return checked_record(times, atoms, trials, self._advice)
        return checked_record(
            times,
            atoms,
            trials,
            self._advice,
            photons=photons.ravel(),
            photons_before=None if np.isnan(before).all() else before.ravel(),
            calibration=self._run.detector.calibration,
        )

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
            self._store(self._checked_row(time, atoms, trials))

    def _checked_row(self, time: Any, atoms: Any, trials: Any) -> Row:
        if self._run.add(time, atoms, trials, False):
            return float(time), int(atoms), int(trials)
        row = Record(self._likelihood.curve.times(time, "time"), atoms, trials)
        if len(row) != 1:
            raise InputError(f"tell takes one result at a time, not {len(row)}")
        self._likelihood.check(row)
        return float(row.times[0]), int(row.atoms[0]), int(row.trials[0])

    def _store(self, row: Row, *details: Any, append: Callable[[], object] | None = None) -> None:
        """Add a checked row to both the journal and the record, or to neither.

        The `details` are for the journal, and `append` adds more than the bare row to the record.
        """
        append = append or functools.partial(self._run.add, *row)
        if self._journal is None:
            append()
            return
        with self._journal.lock():
            try:
                self._journal.add(*row, *details)
                append()
            except BaseException:  # Ctrl-C too
                self._journal.keep(self._run.count)
                raise

    def tell_photons(
        self, time: float, photons: Any, calibration: PhotonCalibration, before: Any = None
    ) -> None:
        """Take in a shot as a photon count, which estimates and the choice of times then use.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        photons : float
            The count of the image after the release. For a `TweezerArray`, one for each site.
        calibration : PhotonCalibration
            A run keeps the first that it is given. Counts with another one are only rounded.
        before : float, optional
            For single atoms, the count of the image before it. A shot that seems to have loaded
            no atom is kept as a row of zero trials.
        """
        given, direct = (time, photons, calibration, before), self._journal is None
        if self._sites or not (row := self._run.add_images(*given, direct)):
            self._tell_any_counts(*given)
        elif not direct:
            counts = float(photons), None if before is None else float(before), calibration
            self._store(row, None, *counts, append=functools.partial(self._run.add_images, *given))

    def _tell_any_counts(
        self, time: float, photons: Any, calibration: PhotonCalibration, before: Any
    ) -> None:
        loading, detector = self._model.loading, self._run.detector
        as_instance(calibration, PhotonCalibration, "calibration")
        own = detector is None or detector.calibration == calibration
        if detector is None or detector.calibration is not calibration:
            detector = detector_of(calibration, isinstance(loading, SingleAtom))
        images = as_images(detector, loading, photons, before, self._sites or 1)
        if own and not np.isnan(images.counts).all():
            self._tell_images(self._checked_row(time, 0, 0)[0], images)
        else:
            self.tell(time, *images.rounded)
        for flag, advice in images.advice.items():
            self._flag(flag, advice, again=not own)

    def _tell_images(self, time: float, images: Images) -> None:
        images.check(self._likelihood, time)
        atoms, trials = images.rounded.sum(axis=1, keepdims=True)
        row = np.array([time]), atoms, trials
        after, before = images.counts if self._sites else images.counts[:, 0].tolist()
        self._store(
            (time, int(atoms[0]), int(trials[0])),
            images.rounded if self._sites else None,
            *(after, before if images.paired else None, images.detector.calibration),
            append=lambda: self._run.extend(*row, images.detector, images.counts[:, None]),
        )

    def estimate(self) -> Estimate:
        """Return the estimate so far. Before any shot, that is the prior, flagged as such."""
        likelihood, record = self._likelihood, self._fitted_record()
        relative = systematic(likelihood, record)
        return make_estimate(likelihood, self._posteriors()[1], record, relative)

    def _fitted_record(self) -> Record:
        return self.record

    def _posteriors(self) -> tuple[Posterior, Posterior]:
        """Return the posterior without the error of a photon calibration, and with it."""
        if self._run.detector is None:
            exact = Posterior(*self._run.summarise(TOLERANCE))
            return exact, exact
        record = self._fitted_record()
        exact = posterior_of(self._likelihood, record)
        return exact, with_calibration_error(self._likelihood, record, exact)

    def _belief(self) -> Posterior:
        """Return the coarse posterior that chooses times. Its summary has only the moments."""
        return Posterior(*self._run.belief())

    def _flag(self, flag: str, advice: str, again: bool = False) -> None:
        """Raise a flag, unless it is up already. `again` also replaces a different advice."""
        if flag in self._advice and not (again and advice != self._advice[flag]):
            return
        self._advice = self._advice | {flag: advice}
        if self._journal is not None:
            self._journal.flag(flag, advice)

    def until(self, relative_error: float, max_shots: int | None = None) -> Iterator[float]:
        """Yield release times until the estimate is precise enough. `tell` each one's result.

        Parameters
        ----------
        relative_error : float
            The target for error / temperature, such as 0.05. If a photon calibration's own error
            nearly fills it, the run ends once the shots' part is half of the target.
        max_shots : int, optional
            Stop after this many times in any case.
        """
        target = as_number(relative_error, "relative_error")
        if not 0 < target < 1:
            raise InputError(f"relative_error must be between 0 and 1, as in 0.05, not {target:g}")
        shots = (
            itertools.count() if max_shots is None else range(as_integer(max_shots, "max_shots"))
        )
        return self._until(target**2, shots)

    def _until(self, target: float, shots: Iterable[int]) -> Iterator[float]:
        # The chooser's variance costs nothing, so the estimate's is found only near the target.
        near, coarse, ask = _FIRST_LOOK * target, self._run.variance, self.ask
        for _ in shots:
            if (variance := coarse()) <= near:
                own, whole = (posterior.summary[VARIANCE] for posterior in self._posteriors())
                # No number of shots removes a calibration's error.
                wanted = max(target - (whole - own), target / 4)
                if own <= wanted:
                    return
                near = _NEXT_LOOK * variance * wanted / own
            yield ask()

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
        if not state.get("calibration"):  # sums over sites may hold misread images
            self._likelihood.check(record)
        images, detector = state.get("images"), None
        if record.photons is not None:
            before = record.photons_before
            images = np.array(
                [record.photons, record.photons + np.nan if before is None else before]
            )[:, :, None]
        if calibration := record.calibration or state.get("calibration"):
            detector = detector_of(calibration, isinstance(self._model.loading, SingleAtom))
        self._run.extend(record.times, record.atoms, record.trials, detector, images)
        self._advice = record.advice

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._run.count} rows, {self.estimate()}>"
