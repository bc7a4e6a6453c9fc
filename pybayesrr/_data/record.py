"""The data of an experiment."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, cast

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
from .._base.findings import Advice, Finding, Flagged, by_flag
from .._base.frozen import cached
from .rows import held, of_rows, shown, take_rows
from .shots import Label, Shots, Sites

if TYPE_CHECKING:
    from .._imaging.calibration import PhotonCalibration
    from .._imaging.readout import Calibrations, Readout


class Record(Flagged):
    """Rows of release time, atoms counted, and the trials they are summed over.

    A record is immutable. ``len(record)`` counts its rows, and ``record[rows]`` with a slice,
    a mask or a list of rows gives a new record. ``==`` compares the rows, and their photon counts
    and calibration, sites, depths and labels where both records have them.

    The record of an array, from `read`, a `TweezerArray` or `simulate`, also knows its `sites`
    and which rows were one shot. Its rows are those of its source: one for each site of each shot
    or, for a run and for atoms in columns such as ``site_*``, a sum over the sites of each shot.
    Photon counts are not summed, and then have the shape (shots, sites).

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
        With the shape (rows, sites), they are an array's, whose sums are `atoms` and `trials`.
    calibration : PhotonCalibration, or one for each site, optional
        What the photon counts mean. Given with them. A count far outside its peaks is left out
        of every estimate, with the flag "bad-images".
    calibration_before : PhotonCalibration, or one for each site, optional
        The same for `photons_before`, if that image has another exposure or background.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> record = rr.Record([0, 20e-6, 40e-6], atoms=[96, 59, 25], trials=100)
    >>> record[record.times > 0]
    <Record: 2 rows, 84 atoms in 200 trials>
    """

    def __init__(
        self,
        times: ArrayLike,
        atoms: ArrayLike,
        trials: ArrayLike | None = None,
        *,
        photons: ArrayLike | None = None,
        photons_before: ArrayLike | None = None,
        calibration: Calibrations | None = None,
        calibration_before: Calibrations | None = None,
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
        self._shots = _with_images(
            Shots(t, n, m), photons, photons_before, calibration, calibration_before
        )

    @cached
    def _shown(self) -> dict[str, Any]:
        return {}

    def _column(self, name: str, dtype: type = np.float64) -> Any:
        """Return a column as it is shown. An array's is made only when it is first wanted."""
        if name not in (columns := self._shown):
            column = shown(self._shots, name)
            columns[name] = None if column is None else _read_only(column, dtype)
        return columns[name]

    @property
    def times(self) -> Floats:
        """Release time of each row, in seconds."""
        return cast(Floats, self._column("times"))

    @property
    def atoms(self) -> Ints:
        """Atoms counted in each row."""
        return cast(Ints, self._column("atoms", np.int64))

    @property
    def trials(self) -> Ints:
        """Trials that each row is summed over."""
        return cast(Ints, self._column("trials", np.int64))

    @property
    def photons(self) -> Floats | None:
        """Photon count of each row's image after the release, or None. NaN in a row without."""
        return cast("Floats | None", self._column("photons"))

    @property
    def photons_before(self) -> Floats | None:
        """Photon count of each row's image before the release, or None. NaN in a row without."""
        return cast("Floats | None", self._column("before"))

    @property
    def calibration(self) -> PhotonCalibration | None:
        """What the photon counts mean, or None without any. An array's is a typical site's."""
        return None if self._shots.readout is None else self._shots.readout.typical

    @property
    def sites(self) -> tuple[Label, ...] | None:
        """The label of each site of an array, or None for one tweezer."""
        return None if self._shots.sites is None else self._shots.sites.labels

    @property
    def positions(self) -> Floats | None:
        """Each site's row and column, in pixels or in a grid, as (sites, 2). None if unknown."""
        sites = self._shots.sites
        return None if sites is None or sites.positions is None else sites.positions.copy()

    @property
    def calibrations(self) -> tuple[PhotonCalibration, ...] | None:
        """The calibration of each site, or None unless this is an array's photon counts."""
        return self._of_each_site(self._shots.readout)

    @property
    def calibration_before(self) -> PhotonCalibration | None:
        """That of the image before the release, or None if `calibration` serves both."""
        readout = self._shots.readout
        return (
            readout.before.calibration(readout.typical_site) if readout and readout.before else None
        )

    @property
    def calibrations_before(self) -> tuple[PhotonCalibration, ...] | None:
        """Those of the image before the release, or None if `calibrations` serve both."""
        return self._of_each_site(self._shots.readout and self._shots.readout.before)

    def _of_each_site(self, readout: Readout | None) -> tuple[PhotonCalibration, ...] | None:
        if readout is None or self.sites is None:
            return None
        return readout.calibrations * (len(self.sites) // len(readout))

    @property
    def labels(self) -> dict[str, Floats]:
        """The named numbers that were told with the shots: one for each row, or NaN for none."""
        shots = self._shots
        return {name: _read_only(of_rows(shots, each)) for name, each in shots.labels.items()}

    @property
    def columns(self) -> dict[str, str]:
        """Which column filled each role. Empty unless the record was read from a table."""
        return {role: column for role, (column, _) in self._shots.origin.items()}

    @property
    def _advice(self) -> Advice:  # type: ignore[override]
        return self._shots.advice

    def __len__(self) -> int:
        shots = self._shots
        if shots.cells is not None:
            return len(shots.cells)
        return len(shots.times) if shots.summed else shots.size

    def __getitem__(self, rows: Any) -> Record:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        shots = self._shots
        return record_of(shots.take(rows) if shots.summed else take_rows(shots, rows))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record):
            return NotImplemented
        ours, theirs = self._shots, other._shots
        pairs = [
            (getattr(self, name), getattr(other, name)) for name in ("times", "atoms", "trials")
        ]
        if self.photons is not None and other.photons is not None:
            pairs += [(self.photons, other.photons), (self.photons_before, other.photons_before)]
        if ours.sites and theirs.sites:
            pairs.append((np.array(self.sites, str), np.array(other.sites, str)))
            if ours.summed and theirs.summed:
                cells = ("atoms", "trials", "photons", "before")
                pairs += [(held(ours, name), held(theirs, name)) for name in cells]
        if ours.depths is not None and theirs.depths is not None:
            pairs.append((ours.depths, theirs.depths))
        if ours.labels and theirs.labels:
            mine, others = self.labels, other.labels
            pairs += [(mine.get(name), others.get(name)) for name in mine.keys() | others.keys()]
        if ours.readout and theirs.readout and ours.readout != theirs.readout:
            return False
        return all(_same(*pair) for pair in pairs)

    def __getstate__(self) -> dict[str, Any]:
        return {"_shots": self._shots}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._shots = state["_shots"]

    def __repr__(self) -> str:
        shots = self._shots
        atoms, trials = shots.atoms.sum(dtype=float), shots.trials.sum(dtype=float)
        parts = [f"{len(self)} rows", f"{atoms:.0f} atoms in {trials:.0f} trials"]
        if shots.sites:
            parts.append(f"{len(shots.sites.labels)} sites")
        if held(shots, "photons") is not None:
            paired = held(shots, "before") is not None
            parts.append("photon counts of two images" if paired else "photon counts")
        if shots.labels:
            parts.append(f"labels {', '.join(shots.labels)}")
        if self.flags:
            parts.append(f"flags {', '.join(self.flags)}")
        return f"<Record: {', '.join(parts)}>"

    def write(self, path: str | os.PathLike[str], *, comment: str = "") -> None:
        """Write the record, with its flags, to a file from which `read` restores it exactly.

        Parameters
        ----------
        path : path
            Ends in ``.csv``, ``.tsv`` or ``.npz``. A file that is already there is replaced
            only if it is a record too, and only once the new one is complete.
        comment : str, optional
            Text to keep at the head of the file, such as where the data came from.
        """
        from .stored import write

        write(self._shots, path, comment)


def record_of(shots: Shots) -> Record:
    """Return the record of columns that have been checked already. It may be empty."""
    record = Record.__new__(Record)
    record.__setstate__({"_shots": shots})
    return record


def shots_of(record: Record) -> Shots:
    """Return all that a record holds."""
    if isinstance(record, str | os.PathLike):
        path = os.fspath(record)
        raise InputError(f"record must be a Record, not a file's name: give read({path!r:.200})")
    return as_instance(record, Record, "record")._shots  # noqa: SLF001 (its owner's door)


def _read_only(column: Any, dtype: type = np.float64) -> Any:
    column = packed(column, dtype).view()
    column.flags.writeable = False
    return column


def _same(ours: Floats | None, theirs: Floats | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    return np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == "f")


def _with_images(
    shots: Shots,
    photons: ArrayLike | None,
    before: ArrayLike | None,
    calibration: Any,
    of_first: Any,
) -> Shots:
    """Return the shots with checked copies of the photon counts after and before."""
    if photons is None:
        if not (before is None and calibration is None and of_first is None):
            raise InputError("photons_before and calibration need photons")
        return shots
    from .._imaging.readout import as_readout

    if calibration is None:
        raise InputError("photons need a calibration: make one with PhotonCalibration.fit")
    trials = shots.totals[1]
    shape = trials.shape + as_floats(photons, "photons").shape[1:2]

    def column(values: ArrayLike, name: str) -> Floats:
        counts = np.array(as_floats(values, name), ndmin=1)
        if counts.shape != shape or not counts.size:
            raise InputError(f"{name} must have the shape {shape}, not {counts.shape}")
        require(~np.isinf(counts), counts, name, "a photon count must be finite, or NaN for none")
        return counts

    after, first = column(photons, "photons"), None
    if before is not None:
        first = column(before, "photons_before")
        rule = "a row with a count before the release needs one after it"
        require(np.isnan(first) | ~np.isnan(after), after, "photons", rule)
    elif of_first is not None:
        raise InputError("calibration_before needs photons_before")
    readout = as_readout(calibration, after[0].size, of_first)
    if after.ndim == 2:
        return _of_sites(shots, after, first, readout)
    rule = "an image is one shot, so its trials can only be 0 or 1"
    require(np.isnan(after) | (trials <= 1), trials, "trials", rule)
    return shots.replace(photons=after, before=first, readout=readout)


def _of_sites(sums: Shots, after: Floats, before: Floats | None, readout: Readout) -> Shots:
    """Return the array whose photon counts give these sums. If they do not, the sums stand."""
    from .._imaging.classify import classify

    sites = Sites(tuple(range(after.shape[1])))
    for single in (False, True):
        found = classify(readout, sums.times, after, before, single)
        columns = found.atoms, found.trials, None, after, before, readout, found
        shots = Shots(sums.times, *columns, sites=sites, summed=True)
        if all(map(np.array_equal, shots.totals, sums.totals)):
            return shots
    return sums.replace(advice=by_flag(Finding("unused-column/photons")))
