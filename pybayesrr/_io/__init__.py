"""Reading data as laboratories save it.

Data goes one way: one of the `formats` opens the source as a `Table`, `names` finds the role of
each column, and a `Scan` turns those columns into records. Each is imported on first use.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError
from .._data.record import Record

if TYPE_CHECKING:
    from .._data.calibration import PhotonCalibration

__all__ = ["read", "read_groups", "read_photons"]


def read(
    source: Any,
    *,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
    trials: int | None = None,
    calibration: PhotonCalibration | None = None,
) -> Record:
    """Read a release-recapture scan, with one row a shot or one row a release time.

    Parameters
    ----------
    source : path, file, DataFrame, mapping of arrays, or array
        A file of delimited text, NumPy or MATLAB arrays, or ARTIQ or ndscan results; or a
        folder of labscript shot files.
    columns : mapping, optional
        A name, or a position from 0, for any of the roles ``time``, ``atoms``, ``trials``,
        ``fraction``, ``error``, ``photons`` and ``photons_before``. Roles that are left out
        are recognised by their usual names.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of the times, if the source does not state it. Without either, times up to
        0.02 are seconds and longer ones are refused.
    trials : int, optional
        The trials behind every row: shots for Poisson loading, loaded atoms for single atoms.
    calibration : PhotonCalibration, optional
        Turns photon counts into atoms. By default it is fitted to the source's own counts.

    Returns
    -------
    Record
        With times in seconds. Its `flags` tell of rows left out and of anything inferred.

    Raises
    ------
    InputError
        If the source cannot be read, or could be read in more than one way.
    """
    from .scan import Scan
    from .sources import open_table

    with ExitStack() as files:
        return Scan(open_table(source, files), columns, time_unit, trials, calibration).record()


def read_groups(
    source: Any,
    by: str | int,
    *,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
    trials: int | None = None,
    calibration: PhotonCalibration | None = None,
) -> dict[str, Record | InputError]:
    """Read a record for each label in the column `by`, in order of first appearance.

    A group with a bad row gives its error in place of a record, and so do the rows without a
    label. Units and the photon calibration are those of the whole table.
    """
    from .cells import is_missing
    from .names import locate
    from .scan import Scan
    from .sources import open_table

    with ExitStack() as files:
        table = open_table(source, files)
        column = locate(table, by)
        scan = Scan(table, columns, time_unit, trials, calibration, column)
        labels: dict[str, int] = {}
        codes = np.array([labels.setdefault(text, len(labels)) for text in table.labels(column)])
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

        def attempt(rows: Any) -> Record | InputError:
            try:
                return scan.record(rows)
            except InputError as error:
                return error.with_traceback(None)  # its frames would keep the table alive

        whole = attempt(None)
        groups: dict[str, Record | InputError] = {}
        for label, rows in zip(labels, members, strict=True):
            if is_missing(label):
                groups[label] = table.error("the row has no label", int(rows[0]), column)
            elif isinstance(whole, Record) and not whole.flags:
                groups[label] = whole[rows]  # the parts of a sound table need no second look
            else:
                groups[label] = attempt(rows)
        return groups


def read_photons(source: Any, column: str | int | None = None) -> Floats:
    """Read one column of photon counts, for a calibration. Every row must have a count."""
    from .names import photon_column
    from .sources import open_table

    with ExitStack() as files:
        table = open_table(source, files)
        index = photon_column(table, column)
        (counts,) = table.numbers([index])
        if not np.isfinite(counts).all():
            row = int(np.argmin(np.isfinite(counts)))
            why = "the count is missing" if np.isnan(counts[row]) else table.fault(row, index)
            raise table.error(why, row, index)
        return counts.copy()
