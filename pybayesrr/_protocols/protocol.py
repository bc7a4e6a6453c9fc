"""What every protocol does: keep the record and the journal, and give the estimate."""

from __future__ import annotations

import abc
import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import MAX_CANDIDATES, Counts, Floats, Ints, as_integer, as_number, packed
from .._base.errors import InputError
from .._base.findings import Finding, Findings
from .._data.labels import MOST_LABELS, as_labels
from .._data.record import Record, record_of, shots_of
from .._data.shots import Shots
from .._data.stretches import Reading, Stretch, is_fixed
from .._imaging.calibration import as_photons
from .._imaging.classify import classify
from .._imaging.readout import Calibrations, Readout, as_readout
from .._inference.detector import detector_of
from .._inference.estimate import Estimate, estimate_of, widening
from .._inference.evidence import Evidence, evidence_of
from .._inference.model import Model, likelihood_of
from .._inference.model_json import model_to_json
from .._inference.posterior import TOLERANCE, VARIANCE, Posterior, posterior_of
from .._inference.residuals import Fit
from .growing import Growing
from .images import Images, Sums
from .journal.writer import Writer

Path = str | os.PathLike[str]
Labels = Mapping[str, float] | None
Row = tuple[float, int, int]  # time, atoms and trials
_Self = TypeVar("_Self", bound="Protocol")

_UNLOCKED = contextlib.nullcontext()
_FIRST_LOOK, _NEXT_LOOK = 1.05, 1.0005  # how far above its target a variance is looked at closely


class Protocol(abc.ABC):
    """What the protocols share: the record, the estimate and the journal."""

    _sites = 0  # of an array, whose shots have a value for each

    def __init__(self, model: Model, times: Floats, candidates: Floats) -> None:
        self._model, self._times, self._candidates = model, times, candidates
        self._likelihood = likelihood_of(model)
        self._run = _core.Run(self._likelihood.compiled, candidates)
        self._journal: Writer | None = None
        self._advice: Findings = {}
        self._labels: dict[str, Growing] = {}
        # The photon counts, unless one plain calibration serves: then they are in the run.
        self._images: Images | None = None
        self._reading = Reading(self._likelihood.single)
        self._given: tuple[Any, Readout] | None = None  # the last calibrations, and their readout
        for pair in self._likelihood.shifted.values():  # so that no estimate waits for a table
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
        return record_of(self._shots())

    def _shots(self) -> Shots:
        told, stretches = self._told()
        return self._reading.of(told, stretches) if stretches else told

    def _told(self) -> tuple[Shots, tuple[Stretch, ...]]:
        """Return the shots as a journal has them, and the calibrations if they are not fixed."""
        detector = self._run.detector
        times, atoms, trials, after, before = self._run.columns()
        fields = self._cells(atoms, trials)
        fields["advice"] = self._advice
        fields["labels"] = {name: each.first(len(times)) for name, each in self._labels.items()}
        if (images := self._images) is not None:
            fields["measured"], fields["measured_before"] = images.counts(len(times))
            return Shots(times, **fields), images.stretches
        if after.size and (detector := detector or self._run.detector):
            # The last shot nearly always tells, which spares a look at them all.
            paired = not (np.isnan(before[-1]).all() and np.isnan(before).all())
            fields |= {"photons": after, "before": before if paired else None}
            fields["readout"] = detector.readout
        return Shots(times, totals=(atoms, trials), **fields), ()

    def _cells(self, atoms: Ints, trials: Ints) -> dict[str, Any]:
        """Return the fields that say what each site counted in the shots that have these sums."""
        return self._cells_of(atoms, trials)

    def _cells_of(self, atoms: Counts, trials: Counts) -> dict[str, Any]:
        """Return the fields of shots with these cells, and with what is known of the sites."""
        return {"atoms": atoms, "trials": trials}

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

    def tell(self, time: float, atoms: int, trials: int = 1, *, labels: Labels = None) -> None:
        """Take in a result. If it is refused, the protocol stays as it was.

        Parameters
        ----------
        time : float
            The release time in seconds, whether it was asked for or not.
        atoms : int
            Atoms counted, summed over the trials.
        trials : int
            Shots for Poisson loading, loaded atoms for single atoms.
        labels : dict, optional
            Named numbers that go with the shot, such as ``{"hour": 3.2}``. They are stored, and
            ``by`` and ``where`` take them.
        """
        if (
            self._journal is not None
            or labels is not None
            or not self._run.add(time, atoms, trials)
        ):
            self._store(self._checked_row(time, atoms, trials), labels)

    def _checked_row(self, time: Any, atoms: Any, trials: Any) -> Row:
        if self._run.add(time, atoms, trials, False):
            return float(time), int(atoms), int(trials)
        row = Record(self._likelihood.curve.times(time, "time"), atoms, trials)
        if len(row) != 1:
            raise InputError(f"tell takes one result at a time, not {len(row)}")
        evidence_of(self._likelihood, row, empty=True)  # which checks it
        return float(row.times[0]), int(row.atoms[0]), int(row.trials[0])

    def _store(
        self, row: Row, labels: Labels, *details: Any, append: Callable[[], object] | None = None
    ) -> None:
        """Add a checked row to both the journal and the record, or to neither.

        The `details` are for the journal, and `append` adds more than the bare row to the record.
        """
        journal, known, images, shot = self._journal, self._labels, self._images, self._run.count
        values = None if labels is None else as_labels(labels)
        if values and len(known.keys() | values.keys()) > MOST_LABELS:
            raise InputError(f"a run's labels can have at most {MOST_LABELS} names")
        with _UNLOCKED if journal is None else journal.lock():
            try:
                if journal is not None:
                    journal.add(*row, *details, labels=values)
                if values:
                    self._label(shot, values)
                if append is None:
                    self._run.add(*row)
                else:
                    append()
            except BaseException:  # Ctrl-C too
                if journal is not None:
                    journal.keep(self._run.count)
                if self._run.count == shot:
                    self._labels, self._images = known, images
                    for column in known.values():
                        column.forget(shot)
                    if images is not None:
                        images.forget(shot)
                raise

    def _label(self, shot: int, values: dict[str, float]) -> None:
        for name, value in values.items():
            if name not in self._labels:  # in a new dict, as another thread may be reading the old
                self._labels = self._labels | {name: Growing()}
            self._labels[name].put(shot, value)

    def tell_photons(
        self,
        time: float,
        photons: Any,
        calibration: Calibrations | None = None,
        before: Any = None,
        *,
        calibration_before: Calibrations | None = None,
        labels: Labels = None,
    ) -> None:
        """Take in a shot as a photon count, which estimates and the choice of times then use.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        photons : float
            The count of the image after the release. For a `TweezerArray`, one for each site.
        calibration : PhotonCalibration, or one for each site, optional
            Without one, the run makes its own from all its counts, and follows a drift of the
            light. Until it can, its estimate is the prior, flagged "uninformative". A new one also
            reads the earlier counts, unless the one that they came with suits them better.
        before : float, optional
            For single atoms, the count of the image before it. A shot that seems to have loaded
            no atom is kept as a row of zero trials.
        calibration_before : PhotonCalibration, or one for each site, optional
            That of the image before the release, if its exposure or background differs.
        labels : dict, optional
            As for `tell`.
        """
        if not self._sites and calibration is not None and calibration_before is None:
            given = time, photons, calibration, before
            direct = self._journal is None and labels is None
            if row := self._run.add_images(*given, direct):  # the usual case, in a microsecond
                if not direct:
                    assert self._run.detector is not None
                    counts = float(photons), None if before is None else float(before)
                    append = functools.partial(self._run.add_images, *given)
                    self._store(
                        row, labels, None, *counts, self._run.detector.readout, append=append
                    )
                return
        readout = self._readout_of(calibration, calibration_before)
        times = np.array([self._check_images(time, before, None)])
        after, first = _as_images(photons, before, self._sites or 1)
        detector = self._run.detector
        if detector is not None:
            stays = self._images is None and detector.readout == readout
        else:
            stays = self._images is None and is_fixed([Stretch(0, readout)])
        if readout is None or not stays:
            self._tell_counts(times, after, first, readout, labels)
            return
        if detector is None:
            detector = detector_of(readout, self._likelihood.single)
        if not isinstance(calibration, list | np.ndarray):  # which could change by the next shot
            detector.given = calibration
        self._tell_classified(times, after, first, detector, labels)

    def _check_images(self, time: Any, before: Any, labels: Labels) -> float:
        """Return a shot's time in seconds, if the shot can be told."""
        if before is not None and not self._likelihood.single:
            raise InputError("an image before the release counts the trials of SingleAtom loading")
        if labels is not None:
            as_labels(labels)
        return self._checked_row(time, 0, 0)[0] + 0.0

    def _readout_of(self, calibration: Any, before: Any) -> Readout | None:
        """Return the readout of some calibrations. The last is kept, since it is slow to make."""
        if calibration is None:
            if before is not None:
                raise InputError("calibration_before needs a calibration")
            return None
        pair = (calibration, before)
        given = [tuple(each.flat) if isinstance(each, np.ndarray) else each for each in pair]
        given = [tuple(each) if isinstance(each, list) else each for each in given]
        if self._given is None or self._given[0] != given:
            self._given = given, as_readout(calibration, self._sites or 1, before)
        return self._given[1]

    def _tell_classified(
        self,
        times: Floats,
        after: Floats,
        before: Floats | None,
        detector: _core.Detector,
        labels: Labels,
    ) -> None:
        """Take in a shot under the run's one calibration."""
        readout, likelihood = detector.readout, self._likelihood
        found = classify(readout, times, after, before, likelihood.single)
        cells = self._cells_of(found.atoms, found.trials)
        shot = Shots(times, photons=after, before=before, readout=readout, images=found, **cells)
        if not likelihood.single or likelihood.lossless:  # or else any count will do
            evidence_of(likelihood, record_of(shot), empty=True)
        self._store_imaged(
            shot, (after, before, readout), labels, lambda: self._extend(shot, detector)
        )
        for flag, advice in readout.advice.items():
            self._flag(flag, advice)
        if (found.bad & ~readout.unusable).any():
            self._flag("bad-images", Finding("bad-images/live"))

    def _tell_counts(
        self,
        times: Floats,
        after: Floats,
        before: Floats | None,
        given: Readout | None,
        labels: Labels,
    ) -> None:
        """Take in a shot whose counts the record reads anew. Its atoms only choose times."""
        is_first, counts = self._images is None, (after, before)
        images = self._images or Images.of(self._told()[0], self._likelihood.single)
        unread = np.zeros((2, *after.shape), np.uint8)
        cells = unread if given is None else images.rounded(given, times, counts)
        shot = Shots(times, **self._cells_of(*cells))
        sums = images.sums(counts) if given is None else (n[0] for n in shot.totals)
        totals = np.array(self._accepted(times[0], *sums))[:, None]
        if not totals.any():
            shot = Shots(times, **self._cells_of(*unread))

        def append() -> None:
            images.keep(self._run.count, counts, given)
            self._images = images
            self._extend(shot.replace(totals=tuple(totals)), None)

        self._store_imaged(shot, (*counts, given), labels, append)
        again = [] if np.isnan(after).all() else images.renew(self._run.columns()[0], given)
        if again or is_first:
            self._read_again(images, again)

    def _accepted(self, time: float, atoms: Any, trials: Any) -> tuple[int, int]:
        """Return the sums of a shot, or none if they are misread so that they cannot be."""
        return (atoms, trials) if self._run.add(time, atoms, trials, False) else (0, 0)

    def _store_imaged(
        self, shot: Shots, images: tuple[Any, ...], labels: Labels, append: Callable[[], object]
    ) -> None:
        row = float(shot.times[0]), int(shot.totals[0][0]), int(shot.totals[1][0])
        sites = np.concatenate([shot.atoms, shot.trials]) if self._sites else None
        self._store(row, labels, sites, *images, append=append)

    def _read_again(self, images: Images, sums: Iterable[Sums]) -> None:
        """Let the choice of times start afresh, with other sums for some shots."""
        times, atoms, trials, _, _ = self._run.columns()
        atoms, trials = atoms.copy(), trials.copy()
        for shot, *own in sums:
            atoms[shot], trials[shot] = self._accepted(times[shot], *own)
        self._run.revise(atoms, trials)
        self._choose_anew(images.is_waiting)

    def _choose_anew(self, waiting: bool) -> None:  # noqa: B027 (a schedule has nothing to change)
        """Heed that the rows have been revised, or are `waiting` for a calibration."""

    def _extend(self, shots: Shots, detector: _core.Detector | None) -> None:
        """Add shots that have been checked to the run."""
        images = None
        if shots.photons is not None:
            before = shots.photons + np.nan if shots.before is None else shots.before
            images = np.array([shots.photons, before]).reshape(
                2, len(shots.times), self._sites or 1
            )
        atoms, trials = (packed(sums, np.int64) for sums in shots.totals)
        self._run.extend(packed(shots.times), atoms, trials, detector, images)

    def estimate(self) -> Estimate:
        """Return the estimate so far. Before any shot, that is the prior, flagged as such."""
        return estimate_of(self._likelihood, *self._fitted())

    def _fitted(self) -> tuple[Evidence, Posterior]:
        """Return the evidence so far, and its posterior with any calibration taken as exact."""
        evidence = evidence_of(self._likelihood, self.record, empty=True)
        if evidence.shots.readout or self._images or evidence.depths is not None:
            return evidence, posterior_of(self._likelihood, evidence)
        return evidence, Posterior(*self._run.summarise(TOLERANCE))

    def _belief(self) -> Posterior:
        """Return the coarse posterior that chooses times. Its summary has only the moments."""
        return Posterior(*self._run.belief())

    def _flag(self, flag: str, advice: Finding | str) -> None:
        """Raise a flag, unless it is up already."""
        if flag in self._advice:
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
                own, lasting = self._variances()
                wanted = max(target - lasting, target / 4)
                if own <= wanted:
                    return
                near = _NEXT_LOOK * variance * wanted / own
            yield ask()

    def _variances(self) -> tuple[float, float]:
        """Return the shots' variance of log temperature, and the part that no shot removes."""
        evidence, posterior = self._fitted()
        factor, added = widening(Fit(self._likelihood, evidence, posterior))
        return factor * posterior.summary[VARIANCE], added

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
        told, stretches = self._told()
        state = {"model": self._model, "settings": self._settings()}
        return state | {"record": record_of(told), "stretches": stretches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._own_class().__init__(self, state["model"], **state["settings"])
        self._journal = state.get("journal")  # only `resume` gives one
        shots = shots_of(state["record"])
        evidence_of(self._likelihood, state["record"], empty=True)  # which checks it
        single = self._likelihood.single
        self._extend(shots, detector_of(shots.readout, single) if shots.readout else None)
        self._advice = dict(shots.advice)
        for name, values in shots.labels.items():
            self._labels.setdefault(name, Growing()).put(0, values, len(values))
        if shots.measured is not None:
            self._images = Images.of(shots, single, state["stretches"])
            self._read_again(self._images, self._images.replayed(shots.times))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._run.count} rows, {self.estimate()}>"

    def _repr_html_(self) -> str:
        from .display import state_as_html

        journal = None if self._journal is None else self._journal.state
        return state_as_html(type(self).__name__, self.record, self.estimate(), self.ask(), journal)


def _as_images(after: Any, before: Any, sites: int) -> tuple[Floats, Floats | None]:
    """Return one shot's photon counts, checked, each as (1, sites)."""
    images = [as_photons(image) for image in (after, before) if image is not None]
    for image in images if after is not None else [np.empty(0)]:
        if image.size != sites or image.shape != images[0].shape:
            each = "one count" if sites == 1 else f"a count for each of {sites} sites"
            raise InputError(f"an image needs {each}, not the shape {image.shape}")
    return images[0].reshape(1, sites), None if before is None else images[1].reshape(1, sites)


def settings_of(protocol: Protocol) -> dict[str, Any]:
    """Return the arguments, other than the model, that make a protocol again."""
    return dict(protocol.__getstate__()["settings"])
