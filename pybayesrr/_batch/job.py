"""Turning runs into rows: here, in threads, or on an executor."""

import collections
import contextlib
import functools
import hashlib
import json
import os
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.frozen import altered
from .._data.record import Record
from .._inference.estimate import estimate
from .._inference.model import Model
from .._inference.stored import model_to_json
from .._io import read, read_groups
from .._physics.recapture import ballistic_options
from .rows import MARK, Row
from .sandbox import Sandbox, may_crash, read_safely

_MOST_RUNS = 64  # in a task
_MOST_TASKS = 512  # submitted and not yet written


class Run(NamedTuple):
    """What one row is made from: a path to read, or a group that has been read."""

    source: str
    group: str | None
    data: str | Record | InputError


@dataclass(frozen=True)
class Job:
    """A model, and the keywords of `read`."""

    model: Model
    by: str | int | None
    options: dict[str, Any]

    def fingerprint(self) -> str:
        """Return a short name for all that the rows depend on, other than the data."""
        model = altered(
            self.model, recapture=ballistic_options(self.model.recapture) or self.model.recapture
        )
        columns, calibration = self.options["columns"], self.options["calibration"]
        settings = [
            model_to_json(model, np.array([0, 1e-5, 1e-4])),
            None if self.by is None else str(self.by),
            sorted((role, str(column)) for role, column in (columns or {}).items()),
            self.options["time_unit"],
            self.options["trials"],
            calibration and [calibration.offset, calibration.spacing],
        ]
        # Fitted numbers differ in their last digits from one processor to another.
        rounded = json.loads(json.dumps(settings), parse_float=lambda text: f"{float(text):.7g}")
        return MARK + hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:10]

    def groups(self, source: str, path: str) -> list[Run]:
        """Return the runs in one table."""
        assert self.by is not None
        reader = functools.partial(read_groups, by=self.by, **self.options)
        return [Run(source, label, data) for label, data in read_safely(reader, path).items()]

    def rows(self, runs: Sequence[Run], sandbox: Sandbox, apart: bool = False) -> list[Row]:
        """Return a row for each run. If `apart`, all files are read in the sandbox."""
        rows = []
        reader: Callable[[str], Record] = functools.partial(read, **self.options)
        for source, group, data in runs:
            try:
                if isinstance(data, str):
                    data = sandbox.call(reader, data) if apart or may_crash(data) else reader(data)
                if isinstance(data, InputError):
                    raise data
                row = estimate(self.model, data).to_dict()
            except InputError as error:
                row = {"flags": [], "advice": {}, "problem": str(error)}
            rows.append({"source": source, "group": group, **row})
        return rows

    def rows_elsewhere(self, runs: Sequence[Run]) -> list[Row]:
        """Return `rows` as a task that brings all it needs."""
        for run in runs:
            # This is the cluster's fault and not the file's, so it must not be kept as a row.
            if isinstance(run.data, str) and not os.path.lexists(run.data):
                raise InputError(f"{run.data} has gone, or the workers do not see it at that path")
        with contextlib.closing(Sandbox()) as sandbox:
            return self.rows(runs, sandbox)


def compute(
    job: Job, runs: Sequence[Run], executor: Any, workers: int
) -> Generator[list[Row], None, None]:
    """Yield the rows in the order of the runs, a few at a time."""
    size = min(len(runs) // _MOST_RUNS + 1, _MOST_RUNS)
    pieces = [runs[first : first + size] for first in range(0, len(runs), size)]
    if executor is not None:
        # Dask would otherwise take a task for one that it has seen, though the file has changed.
        options = {"pure": False} if hasattr(executor, "scheduler_info") else {}
        submit = functools.partial(executor.submit, **options)
        yield from _in_order(submit, job.rows_elsewhere, pieces)
        return

    with contextlib.ExitStack() as stack:
        idle: queue.SimpleQueue[Sandbox] = queue.SimpleQueue()
        for _ in range(workers):
            idle.put(stack.enter_context(contextlib.closing(Sandbox())))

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
            yield from _in_order(pool.submit, work, pieces)


def _in_order(
    submit: Callable[..., Any], work: Callable[..., list[Row]], pieces: list[Sequence[Run]]
) -> Generator[list[Row], None, None]:
    pending: collections.deque[Any] = collections.deque()
    try:
        for piece in pieces:
            if len(pending) == _MOST_TASKS:
                yield pending.popleft().result()
            pending.append(submit(functools.partial(work, piece)))
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
