"""Doing a job: here, in threads, or on an executor."""

import collections
import contextlib
import functools
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from .cluster import Cluster, is_client
from .files import is_small
from .job import Job, Run
from .rows import Row
from .sandbox import Sandbox

_MOST_RUNS, _MOST_SMALL = 64, 256  # in a task
_MOST_TASKS = 512  # submitted and not yet written


def compute(
    job: Job, runs: Sequence[Run], executor: Any, workers: int
) -> Generator[list[Row], None, None]:
    """Yield the rows in the order of the runs, a few at a time."""
    pieces = _pieces(runs, _MOST_RUNS if executor is not None else 4 * workers)
    if executor is not None:
        submit, result = executor.submit, _result
        if is_client(executor) and runs:
            cluster = Cluster(executor, (run.data for run in runs if isinstance(run.data, str)))
            submit, result = cluster.submit, cluster.result
        yield from _in_order(submit, job.rows_elsewhere, pieces, result)
        return

    with contextlib.ExitStack() as stack:
        idle: queue.SimpleQueue[Sandbox] = queue.SimpleQueue()
        sandboxes = [stack.enter_context(contextlib.closing(Sandbox())) for _ in range(workers)]
        for sandbox in sandboxes:
            idle.put(sandbox)

        def work(piece: Sequence[Run]) -> list[Row]:
            sandbox = idle.get()
            try:
                # Parsing holds the GIL, so threads gain only if each has a process to read with.
                return job.rows(piece, sandbox, apart=workers > 1)
            finally:
                idle.put(sandbox)

        if workers == 1:
            yield from map(work, pieces)
        else:
            pool = stack.enter_context(ThreadPoolExecutor(workers))
            for sandbox in sandboxes:  # or else Ctrl-C would wait for the files in hand
                stack.callback(sandbox.abandon)
            yield from _in_order(pool.submit, work, pieces)


def _pieces(runs: Sequence[Run], fewest: int) -> list[Sequence[Run]]:
    """Return the runs in tasks. Small tables are read and fitted together, so many make one."""
    most_small = min(len(runs) // fewest + 1, _MOST_SMALL)
    most_others = min(len(runs) // _MOST_RUNS + 1, _MOST_RUNS)
    pieces: list[Sequence[Run]] = []
    first = others = 0
    for end, run in enumerate(runs, 1):
        others += not is_small(run.data)
        if others == most_others or end - first == most_small or end == len(runs):
            pieces.append(runs[first:end])
            first, others = end, 0
    return pieces


def _result(future: Any) -> Any:
    return future.result()


def _in_order(
    submit: Callable[..., Any],
    work: Callable[..., list[Row]],
    pieces: list[Sequence[Run]],
    result: Callable[[Any], Any] = _result,
) -> Generator[list[Row], None, None]:
    pending: collections.deque[Any] = collections.deque()
    try:
        for piece in pieces:
            if len(pending) == _MOST_TASKS:
                yield result(pending.popleft())
            pending.append(submit(functools.partial(work, piece)))
        while pending:
            yield result(pending.popleft())
    finally:
        # Dask cancels a future that is dropped, and asking it to could wait for a lost scheduler.
        for future in pending:
            if isinstance(future, Future):
                future.cancel()
        pending.clear()
