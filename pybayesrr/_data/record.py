"""The data of an experiment."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, Ints, as_counts, as_times, packed, require
from .._base.errors import InputError


class Record:
    """Rows of release time, atoms counted, and the trials they are summed over.

    A record is immutable. ``len(record)`` counts its rows, and ``record[rows]`` with a slice,
    a mask or a list of rows gives a new record.

    Parameters
    ----------
    times : array_like
        Release time of each row, in seconds.
    atoms : array_like
        Atoms counted after the release, summed over the row's trials.
    trials : array_like, optional
        Shots for Poisson loading, loaded atoms for single atoms. One a row by default.
    """

    __slots__ = ("_advice", "_atoms", "_times", "_trials")

    def __init__(self, times: ArrayLike, atoms: ArrayLike, trials: ArrayLike | None = None) -> None:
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
        self._fill(t, n, m, {})

    def _fill(self, times: Floats, atoms: Ints, trials: Ints, advice: Mapping[str, str]) -> None:
        times, atoms, trials = packed(times), packed(atoms, np.int64), packed(trials, np.int64)
        for column in (times, atoms, trials):
            column.flags.writeable = False
        self._times, self._atoms, self._trials, self._advice = times, atoms, trials, dict(advice)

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
        t, n, m = (np.atleast_1d(c[rows]) for c in (self._times, self._atoms, self._trials))
        return checked_record(t, n, m, self._advice)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record):
            return NotImplemented
        return all(
            np.array_equal(getattr(self, column), getattr(other, column))
            for column in ("times", "atoms", "trials")
        )

    def __getstate__(self) -> tuple[Floats, Ints, Ints, dict[str, str]]:
        return self._times, self._atoms, self._trials, self._advice

    def __setstate__(self, state: tuple[Floats, Ints, Ints, dict[str, str]]) -> None:
        self._fill(*state)

    def __repr__(self) -> str:
        flags = f", flags {', '.join(self.flags)}" if self.flags else ""
        atoms, trials = self._atoms.sum(dtype=float), self._trials.sum(dtype=float)
        return f"<Record: {len(self)} rows, {atoms:.0f} atoms in {trials:.0f} trials{flags}>"

    def write(self, path: str | os.PathLike[str], *, comment: str = "") -> None:
        """Write the record, with its flags, to a file from which `read` restores it exactly.

        Parameters
        ----------
        path : path
            Ends in ``.csv``, ``.tsv`` or ``.npz``. A file that is already there is replaced
            only once the new one is complete.
        comment : str, optional
            Text to keep at the head of the file, such as where the data came from.
        """
        from .stored import Stored, write

        write(Stored(*self.__getstate__()), path, comment)


def checked_record(
    times: Floats, atoms: Ints, trials: Ints, advice: Mapping[str, str] | None = None
) -> Record:
    """Wrap columns that have been checked already. The record takes them over, and may be empty."""
    record = Record.__new__(Record)
    record.__setstate__((times, atoms, trials, dict(advice or {})))
    return record
