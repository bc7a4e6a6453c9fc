"""Estimate the temperature of every run in an archive, a row for each."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from .._base.errors import InputError, optional
from .._batch import batch
from .._batch.rows import first_problem
from .build import make_model
from .data import read_options
from .output import describe_model, say, say_report
from .settings import add_settings, gather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="files, folders, or patterns such as '*.csv'")
    add("--output", required=True, metavar="FILE", help=".csv or .jsonl; resumes if it exists")
    add("--by", metavar="COLUMN", help="split one table into runs by this column")
    add("--workers", type=int, default=1, metavar="N", help="cores to use (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add_settings(parser, data=True)


def main(args: argparse.Namespace) -> None:
    """Write the rows, and print how many need a second look."""
    settings = gather(args)
    model, options = make_model(settings), read_options(settings)
    options |= {"by": args.by, "workers": args.workers, "progress": True}
    with _cluster(args.scheduler) as client:
        counts = batch(model, args.sources, args.output, executor=client, **options)
    if counts["failed"] == counts["rows"]:
        raise InputError(
            f"no run gave a temperature; the first problem in {args.output} is: "
            + first_problem(args.output)
        )
    say_report(
        describe_model(model),
        {
            "rows": f"{counts['rows']} in {args.output}, of which {counts['new']} are new",
            "flagged": f"{counts['flagged']}"
            + " (see the column 'advice')" * bool(counts["flagged"]),
            "failed": f"{counts['failed']}"
            + " (see the column 'problem')" * bool(counts["failed"]),
        },
    )


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = optional("distributed", "dask")
    try:
        # A client that fails on a malformed address holds up Python's exit for a minute.
        distributed.comm.resolve_address(address)
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    try:
        with client:
            if not client.nthreads():  # they may be in a queue, so this is no error
                say(f"Waiting for a worker to join {address}.", sys.stderr)
            yield client
    except (distributed.KilledWorker, CancelledError, ImportError) as error:
        raise InputError(f"the cluster failed, so repeat the command to resume: {error}") from None
