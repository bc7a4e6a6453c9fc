"""Reading data as laboratories save it.

Data goes one way: one of the `formats` opens the source as one of the `tables`, `columns` says
which column holds what, and `records` lines those up as rows, checks them and counts them. Each
stage is imported on first use.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from .._data.record import Record
from .request import Request, as_request, takes_request

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .records.counts import CountsRead
    from .records.groups import Groups

__all__ = ["read", "read_groups", "read_images"]


@takes_request
def read(source: Any, **request: Unpack[Request]) -> Record:
    """Read a release-recapture scan, with one row a shot or one row a release time.

    Parameters
    ----------
    source : path, list of paths, file, DataFrame, Dataset, mapping of arrays, or array
        Delimited text, JSON, a workbook, arrays of NumPy, MATLAB, Octave or xarray, the results
        of ARTIQ or ndscan, TIFF or FITS frames, or a folder: of labscript shots, of frames, or with
        a file for each column. In a list of files, ``KEY=VALUE`` in their names gives columns.

    Other Parameters
    ----------------
    columns : mapping, optional
        The column for any of the roles ``time``, ``atoms``, ``lost``, ``trials``, ``fraction``,
        ``loss``, ``error``, ``lower``, ``upper``, ``photons``, ``photons_before``, ``frames`` and
        ``frames_before``: a name, a position from 0, a part such as ``"counts[:, 0]"``, named axes
        such as ``"counts[site, shot]"``, or sites such as ``"site_*"``. Roles that are left out
        are recognised by their usual names, but for ``depth``: the trap's depth at the release,
        with a unit or as a multiple of the model's.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of the times, if the source does not state it. Without either, times up to
        0.02 are seconds and longer ones are refused.
    trials : int, optional
        The trials behind every row: shots for Poisson loading, loaded atoms for single atoms.
    calibration : PhotonCalibration, or one for each site, optional
        Turns photon counts into atoms. By default each site's is fitted to its own counts. Those
        of several sites are a list in the sites' order, or a mapping from their labels.
    calibration_before : PhotonCalibration, or one for each site, optional
        The same for the image before the release, if `calibration` serves only the one after it.
    where : mapping, optional
        Read only the rows with these values, as in ``{"detuning": -20}``, or with any in a list.
        The key ``"site"`` chooses among an array's sites, and ``"sheet"`` a sheet of a workbook.
    order : {"blocks", "sweeps"}, optional
        How a flat list of shots belongs to a shorter list of times: each time was repeated, or
        the whole list was.
    exclude : mapping, optional
        Leave out the rows with these values, as in ``{"site": [7, 12]}``.
    times : float, str or sequence, optional
        Release times that the source lacks, in seconds or with a unit: one for all the rows, a
        list that goes with `order`, or one for each file of a list of files.
    site_map : SiteMap, or the path of a file of positions, optional
        Where the sites are in the frames. By default they are found in the source's own.
    progress : bool
        Whether long work on frames or sites shows a progress bar, if standard error is a terminal.

    Returns
    -------
    Record
        With times in seconds. Its `flags` tell of rows left out and of anything inferred,
        and its `columns` which column filled each role.

    Raises
    ------
    InputError
        If the source cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> read({"t_us": [0, 10, 20], "atoms": [58, 41, 25], "trials": [60, 60, 60]})
    <Record: 3 rows, 124 atoms in 180 trials>
    """
    from .records.scan import Scan
    from .records.sheets import choose_table
    from .sources import open_table

    request = as_request(request)
    with ExitStack() as files:
        return Scan(*choose_table(open_table(source, files), request)).record()


def read_groups(
    source: Any, by: Any, *, unlabelled: bool = False, whole: bool = False, **options: Any
) -> Groups:
    """Read a record for each label in the column `by`. The options are the keywords of `read`.

    A group with a bad row gives its error in place of a record. So do the rows without a label,
    under ``""``, unless `unlabelled`. Units and the photon calibration are those of all the rows.
    With `whole`, the sites of an array are not split, and its record is the attribute of that name.
    """
    from .records.groups import split
    from .sources import open_table

    request = as_request(options)
    with ExitStack() as files:
        return split(open_table(source, files), request, by, unlabelled, whole)


def read_images(
    source: Any, column: str | int | None = None, **options: Any
) -> dict[Any, CountsRead]:
    """Read photon counts alone. The options are the fields of a `CountsRequest`."""
    from .records.counts import CountsRequest, grouped_counts
    from .sources import open_table

    with ExitStack() as files:
        return grouped_counts(open_table(source, files), CountsRequest(column, **options))
