"""Reprocessing an archive.

`files` finds the runs, a `job` turns them into rows, in `tasks`, and `output` keeps those on disk.
All of them are imported on first use, to keep start-up quick.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .._base.checks import as_instance, as_integer
from .._base.errors import InputError
from .._base.parallel import progress_bar
from .._base.syntax import named
from .._inference.model import Model
from .._io.request import Request, as_request, takes_request

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .output import Counts

Path = str | os.PathLike[str]


@takes_request
def batch(
    model: Model,
    sources: Path | Iterable[Path],
    output: Path,
    *,
    by: str | int | Sequence[str | int] | None = None,
    executor: Any = None,
    workers: int = 1,
    **request: Unpack[Request],
) -> Counts:
    """Estimate the temperature of every run in an archive, and write a row for each.

    A run that cannot be read or fitted gets a row that says why. Runs that have a row already are
    skipped, so the same call resumes an interrupted batch, or adds an archive's new files. An
    output that holds no temperature at all is started afresh.

    Parameters
    ----------
    model : Model
    sources : path, or several
        Files, folders, and patterns such as ``"2024-*/**/*.csv"``. Each file is a run, and so is
        each folder of labscript shots or with a file for each column.
    output : path
        Ends in ``.csv`` or ``.jsonl``. Temperatures in it are in kelvin.
    by : str or int, or a list of them, optional
        Columns, by name or position from 0, whose labels split one table into runs.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to do the work. Its workers must have this version, and see the files at the same
        paths. A Dask cluster is checked for that first.
    workers : int
        Cores to use, without an executor. The rows do not depend on it.
    **request
        The keywords of `read`. With `progress`, a bar counts the runs.

    Returns
    -------
    dict
        How many ``"rows"`` the output has, and how many of them are ``"new"``, ``"flagged"`` and
        ``"failed"``. If sources have changed since their rows were made, ``"changed"`` counts
        those rows, which are kept, and the attribute ``changed`` lists their source and group.

    Raises
    ------
    InputError
        If a source does not exist, or the output is in use or holds anything but rows made with
        this model and these options.

    Examples
    --------
    >>> import tempfile
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> record = rr.Record([0, 20e-6, 40e-6, 60e-6], [192, 118, 51, 25], trials=200)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     record.write(f"{folder}/run_1.csv")
    ...     rr.batch(model, f"{folder}/run_*.csv", f"{folder}/temperatures.csv")
    {'rows': 1, 'new': 1, 'flagged': 0, 'failed': 0}
    """
    from .files import find_runs
    from .job import Job, Run
    from .output import open_results
    from .tasks import compute

    if as_integer(workers, "workers") > 1 and executor is not None:
        raise InputError(f"give {named('workers')} or a cluster to run on, not both")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(f"executor must be an Executor or a Dask Client, not {executor!r:.60}")
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be a path, not {type(output).__name__}")
    request = as_request(request)
    progress = request.pop("progress", False)
    if isinstance(site_map := request.get("site_map"), str | os.PathLike):
        from .._imaging.sites.text_file import read_positions

        request["site_map"] = read_positions(site_map)  # once, and here, where the file is
    job = Job(as_instance(model, Model, "model"), by, request)
    settings, photons = job.fingerprint()

    paths = find_runs(sources, os.fsdecode(output))
    if by is None:
        runs = [Run(source, None, path) for source, path in paths.items()]
    elif len(paths) == 1:
        runs = job.groups(*paths.popitem())
    else:
        raise InputError(f"{named('by')} splits one table, but the sources hold {len(paths)} files")

    with open_results(
        os.fsdecode(output), settings, photons, functools.partial(job.rounded, runs)
    ) as results:
        runs = [run for run in runs if not results.has(*run)]
        with (
            progress_bar(len(runs), "run", progress) as advance,
            contextlib.closing(compute(job, runs, executor, workers)) as pieces,
        ):
            for rows in pieces:
                results.add(rows)
                advance(len(rows))
    return results.counts
