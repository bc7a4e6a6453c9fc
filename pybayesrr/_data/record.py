"""The data of an experiment."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import (
    Floats,
    Ints,
    as_counts,
    as_floats,
    as_instance,
    as_times,
    packed,
    require,
)
from .._base.errors import InputError

if TYPE_CHECKING:
    from .._imaging.calibration import PhotonCalibration


class Record:
    """Rows of release time, atoms counted, and the trials they are summed over.

    A record is immutable. ``len(record)`` counts its rows, and ``record[rows]`` with a slice,
    a mask or a list of rows gives a new record. ``==`` compares the rows, and their photon counts
    and calibration where both records have them.

    Parameters
    ----------
    times : array_like
        Release time of each row, in seconds.
    atoms : array_like
        Atoms counted after the release, summed over the row's trials.
    trials : array_like, optional
        Shots for Poisson loading, loaded atoms for single atoms. One a row by default.
    photons, photons_before : array_like, optional
        Photon count of each row's image after the release, and before it. A row with a count is
        one shot, and estimates use its counts in place of `atoms`. NaN where a row has none.
    calibration : PhotonCalibration, optional
        What the photon counts mean. Given with them.
    """

    __slots__ = (
        "_advice",
        "_atoms",
        "_calibration",
        "_columns",
        "_photons",
        "_photons_before",
        "_times",
        "_trials",
        "_units",
    )

    def __init__(
        self,
        times: ArrayLike,
        atoms: ArrayLike,
        trials: ArrayLike | None = None,
        *,
        photons: ArrayLike | None = None,
        photons_before: ArrayLike | None = None,
        calibration: PhotonCalibration | None = None,
    ) -> None:
        t = as_times(times, "times") + 0.0  # a copy, and one without negative zeros
        n = np.atleast_1d(as_counts(atoms, "atoms"))
        m = as_counts(1 if trials is None else trials, "trials")
        if n.ndim != 1 or t.shape not in ((), n.shape) or m.shape not in ((), n.shape):
            raise InputError(
                "times, atoms and trials must be one-dimensional and of the same length; "
                f"their shapes are {t.shape}, {n.shape} and {m.shape}"
            )
        if not n.size:
            raise InputError("the record is empty: it needs at least one row")
        t = t if t.ndim else np.full(n.shape, t)
        m = m if m.ndim else np.full(n.shape, m)
        require((m > 0) | (n == 0), n, "atoms", "atoms were counted in zero trials")
        self._fill(t, n, m, {}, *_as_images(photons, photons_before, calibration, m), calibration)

    def _fill(
        self,
        times: Floats,
        atoms: Ints,
        trials: Ints,
        advice: Mapping[str, str] | None,
        photons: Floats | None = None,
        photons_before: Floats | None = None,
        calibration: PhotonCalibration | None = None,
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        times, atoms, trials = packed(times), packed(atoms, np.int64), packed(trials, np.int64)
        after = None if photons is None else packed(photons)
        before = None if photons_before is None else packed(photons_before)
        for column in (times, atoms, trials, after, before):
            if column is not None:
                column.flags.writeable = False
        self._times, self._atoms, self._trials = times, atoms, trials
        self._photons, self._photons_before, self._calibration = after, before, calibration
        self._advice = dict(advice or {})
        self._columns, self._units = dict(columns or {}), dict(units or {})

    @property
    def times(self) -> Floats:
        """Release time of each row, in seconds."""
        return self._times

    @property
    def atoms(self) -> Ints:
        """Atoms counted in each row."""
        return self._atoms

    @property
    def trials(self) -> Ints:
        """Trials that each row is summed over."""
        return self._trials

    @property
    def photons(self) -> Floats | None:
        """Photon count of each row's image after the release, or None. NaN in a row without."""
        return self._photons

    @property
    def photons_before(self) -> Floats | None:
        """Photon count of each row's image before the release, or None. NaN in a row without."""
        return self._photons_before

    @property
    def calibration(self) -> PhotonCalibration | None:
        """What the photon counts mean, or None if there are none."""
        return self._calibration

    @property
    def columns(self) -> dict[str, str]:
        """Which column filled each role. Empty unless the record was read from a table."""
        return dict(self._columns)

    @property
    def flags(self) -> tuple[str, ...]:
        """What was doubtful when the record was read. Every result from it carries these."""
        return tuple(self._advice)

    @property
    def advice(self) -> dict[str, str]:
        """For each flag, a sentence on what happened and what to do."""
        return dict(self._advice)

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, rows: Any) -> Record:
        record = Record.__new__(Record)
        record.__setstate__(
            tuple(
                np.atleast_1d(part[rows]) if isinstance(part, np.ndarray) else part
                for part in self.__getstate__()
            )
        )
        return record

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record):
            return NotImplemented
        columns = ["times", "atoms", "trials"]
        if self.photons is not None and other.photons is not None:
            if self.calibration != other.calibration:
                return False
            columns += ["photons", "photons_before"]
        return all(_same(getattr(self, name), getattr(other, name)) for name in columns)

    def __getstate__(self) -> tuple[Any, ...]:
        counted = self._times, self._atoms, self._trials, self._advice
        images = self._photons, self._photons_before, self._calibration
        return *counted, *images, self._columns, self._units

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._fill(*state)

    def __repr__(self) -> str:
        atoms, trials = self._atoms.sum(dtype=float), self._trials.sum(dtype=float)
        parts = [f"{len(self)} rows", f"{atoms:.0f} atoms in {trials:.0f} trials"]
        if self._photons is not None:
            parts.append("photon counts" + " of two images" * (self._photons_before is not None))
        if self.flags:
            parts.append(f"flags {', '.join(self.flags)}")
        return f"<Record: {', '.join(parts)}>"

    def write(self, path: str | os.PathLike[str], *, comment: str = "") -> None:
        """Write the record, with its flags, to a file from which `read` restores it exactly.

        Parameters
        ----------
        path : path
            Ends in ``.csv``, ``.tsv`` or ``.npz``. A file that is already there is replaced
            only once the new one is complete, and never if it is a journal.
        comment : str, optional
            Text to keep at the head of the file, such as where the data came from.
        """
        from .stored import Stored, write

        write(Stored(*self.__getstate__()[: len(Stored._fields)]), path, comment)


def checked_record(
    times: Floats,
    atoms: Ints,
    trials: Ints,
    advice: Mapping[str, str] | None = None,
    *,
    photons: Floats | None = None,
    photons_before: Floats | None = None,
    calibration: PhotonCalibration | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Record:
    """Wrap columns that have been checked already. The record takes them over, and may be empty."""
    record = Record.__new__(Record)
    record.__setstate__(
        (times, atoms, trials, advice, photons, photons_before, calibration, columns, units)
    )
    return record


def with_flag(record: Record, flag: str, advice: str) -> Record:
    """Return a record with one more flag."""
    times, atoms, trials, earlier, *rest = record.__getstate__()
    flagged = Record.__new__(Record)
    flagged.__setstate__((times, atoms, trials, earlier | {flag: advice}, *rest))
    return flagged


def units_of(record: Record) -> dict[str, str]:
    """Return the unit in which each role was read, for those that had one."""
    return dict(record._units)  # noqa: SLF001 (its owner's door)


def _same(ours: Floats | None, theirs: Floats | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    return np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == "f")


def _as_images(
    photons: ArrayLike | None, before: ArrayLike | None, calibration: Any, trials: Ints
) -> tuple[Floats | None, Floats | None]:
    """Return checked copies of the photon counts after and before the release."""
    if photons is None:
        if before is not None or calibration is not None:
            raise InputError("photons_before and calibration need photons")
        return None, None
    from .._imaging.calibration import PhotonCalibration

    if calibration is None:
        raise InputError("photons need a calibration: make one with PhotonCalibration.fit")
    as_instance(calibration, PhotonCalibration, "calibration")

    def column(values: ArrayLike, name: str) -> Floats:
        counts = np.array(as_floats(values, name), ndmin=1)
        if counts.shape != trials.shape:
            raise InputError(f"{name} must have the shape {trials.shape}, not {counts.shape}")
        require(~np.isinf(counts), counts, name, "a photon count must be finite, or NaN for none")
        return counts

    after = column(photons, "photons")
    rule = "an image is one shot, so its trials can only be 0 or 1"
    require(np.isnan(after) | (trials <= 1), trials, "trials", rule)
    if before is None:
        return after, None
    first = column(before, "photons_before")
    rule = "a row with a count before the release needs one after it"
    require(np.isnan(first) | ~np.isnan(after), after, "photons", rule)
    return after, first
