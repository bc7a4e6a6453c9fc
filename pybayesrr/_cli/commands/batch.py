"""Estimate the temperature of every run in an archive, a row for each."""

import argparse
import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ..._base.errors import InputError, optional
from ..._base.formatting import few
from ..._batch import batch
from ..._batch.cluster import patience
from ..._batch.rows import FROM_PHOTONS, read_rows
from ..._report.describe import describe_model
from ..build import make_model
from ..console import say
from ..data import read_options
from ..output import say_report
from ..settings import Joined, add_settings, gather

_CLOSING = 2.0  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="files, folders, or patterns such as '*.csv'")
    add("--output", required=True, metavar="FILE", help=".csv or .jsonl; resumes if it exists")
    add("--by", action=Joined, metavar="COLUMN", help="split one table into runs by this column")
    add("--workers", type=int, default=1, metavar="N", help="cores to use (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add_settings(parser, "data")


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
            + read_rows(args.output)[0]["problem"]
        )
    verb = "is" if counts["new"] == 1 else "are"
    say_report(
        describe_model(model),
        {
            "rows": f"{counts['rows']} in {args.output}, of which {counts['new']} {verb} new",
            "flagged": _see(counts["flagged"], "advice"),
            "failed": _see(counts["failed"], "problem"),
            **_changed(counts.changed),
            **_mixture(args.output),
        },
    )


def _see(count: int, column: str) -> str:
    return f"{count} (see the column '{column}')" if count else "0"


def _changed(runs: list[tuple[str, str | None]]) -> dict[str, str]:
    """Say which rows are of sources that have changed since."""
    if not runs:
        return {}
    names = few((source if group is None else f"{source} ({group})" for source, group in runs), 20)
    return {"changed": f"{len(runs)} since their rows were made; delete a row to renew it: {names}"}


def _mixture(output: str) -> dict[str, str]:
    """Say so if only some rows are from photon counts, which an earlier release rounded."""
    kinds = [FROM_PHOTONS in row["settings"] for row in read_rows(output) if not row["problem"]]
    if not any(kinds):
        return {}
    rest = "" if all(kinds) else "; the others are from whole atoms (see the column 'settings')"
    return {"photon counts": f"fitted in {sum(kinds)}{rest}"}


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = optional("distributed", "dask")
    import logging

    logger = logging.getLogger("distributed")
    with contextlib.ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)  # it logs tracebacks of what we report in a line
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
        client = _connect(distributed, address)
        stack.callback(_within, _CLOSING, client.close)
        if not client.nthreads(callback_timeout=patience()):
            say(f"Waiting up to {patience():g} s for a worker to join {address}.", sys.stderr)
        yield client


def _connect(distributed: Any, address: str) -> Any:
    def connect() -> Any:
        # A client that fails on a malformed address holds up Python's exit for a minute.
        distributed.comm.resolve_address(address)
        return distributed.Client(address, set_as_default=False)

    # Dask's own limit does not cover a server that accepts the connection and then says nothing.
    client = _within(patience() + _CLOSING, connect)
    if isinstance(client, Exception):
        raise InputError(
            f"cannot reach the Dask scheduler at {address}: {client}; give the address that it "
            "printed at its start, usually with the port 8786, and not its dashboard's"
        )
    return client


def _within(seconds: float, work: Callable[[], Any]) -> Any:
    """Return what a function gives or raises, or a `TimeoutError` and leave it behind."""
    outcomes: list[Any] = [TimeoutError(f"no scheduler has answered in {seconds:g} s")]

    def attempt() -> None:
        try:
            outcomes.append(work())
        except Exception as error:
            outcomes.append(error)

    (thread := threading.Thread(target=attempt, daemon=True)).start()
    thread.join(seconds)
    return outcomes[-1]
