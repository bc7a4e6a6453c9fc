"""A Dask cluster as an executor that is checked first, and is never waited for without a limit.

A worker that cannot unpickle its task makes Dask wait for ever. So all that is sent is a local
function, which travels by value and needs no pybayesrr to arrive.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from .. import __version__
from .._base.errors import InputError, optional

_MOST_PATHS = 200  # that each worker looks for at the start; each task looks for its own
_POLL = 1.0  # seconds
_LONGER = "to wait longer, set DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, as in 10min"


def is_client(executor: Any) -> bool:
    """Whether an executor is a Dask client."""
    return hasattr(executor, "scheduler_info")


def patience() -> float:
    """Return how long a cluster may be silent, in seconds: Dask's own limit on connecting."""
    limit = optional("dask.config", "dask").get("distributed.comm.timeouts.connect")
    return float(optional("dask.utils", "dask").parse_timedelta(limit))


def _on_worker(paths: list[str], task: bytes | None = None) -> Callable[[], tuple[str, Any]]:
    """Return a function that gives what is wrong with its worker, or else the task's result."""
    version = __version__

    def call() -> tuple[str, Any]:
        import importlib
        import os
        import pickle

        try:
            found = importlib.import_module("pybayesrr").__version__
            importlib.import_module("pybayesrr._core")
        except Exception as error:
            return f"cannot import pybayesrr ({error})", None
        if found != version:
            return f"has pybayesrr {found}, and this is {version}", None
        for path in paths:
            if not os.path.lexists(path):
                return f"does not see {path}", None
        return "", task and pickle.loads(task)()

    return call


class Cluster:
    """A client whose workers exist, have this version, and see the files."""

    def __init__(self, client: Any, paths: Iterable[str]) -> None:
        self._client, self._limit = client, patience()
        self._timeouts = (TimeoutError, optional("distributed", "dask").TimeoutError)
        samples = list({os.path.dirname(p): p for p in paths if os.path.lexists(p)}.values())
        probe = _on_worker(samples[:: len(samples) // _MOST_PATHS + 1])
        with self._answering():
            if not self._workers():
                # A cluster that scales with its load starts no worker until it has a task.
                self.wait(client.submit(int, pure=False))
            faults = self._faults(probe)
        if faults:
            first = "; ".join(f"{worker} {fault}" for worker, fault in sorted(faults.items())[:3])
            more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
            raise InputError(f"not every Dask worker can do the work: {first}{more}")

    def _workers(self) -> list[str]:
        return list(self._client.nthreads(callback_timeout=self._limit))

    def _faults(self, probe: Callable[[], Any]) -> dict[str, str]:
        def ask(workers: list[str], limit: float) -> dict[str, str]:
            answers = self._client.run(
                probe, workers=workers, on_error="return", callback_timeout=limit
            )
            faults = {
                worker: f"does not answer ({answer})"
                if isinstance(answer, Exception)
                else answer[0]
                for worker, answer in answers.items()
            }
            return {worker: fault for worker, fault in faults.items() if fault}

        workers = self._workers()
        with contextlib.suppress(*self._timeouts):
            return ask(workers, self._limit)
        for worker in workers:  # to name the one that is silent
            try:
                if fault := ask([worker], max(self._limit / 10, _POLL)):
                    return fault
            except self._timeouts:
                return {worker: f"has not answered in {self._limit:g} s"}
        return {}

    def submit(self, task: Callable[[], Any]) -> Any:
        """Send a task off, and return its future."""
        payload = optional("cloudpickle", "dask").dumps(task)
        with self._answering():
            # Dask would otherwise take it for a task that it has seen, though a file has changed.
            return self._client.submit(_on_worker([], payload), pure=False)

    def result(self, future: Any) -> Any:
        """Return what a task gave."""
        fault, value = self.wait(future)
        if fault:
            raise InputError(f"a Dask worker that joined later {fault}")
        return value

    def wait(self, future: Any) -> Any:
        """Wait for a future, for as long as there are workers."""
        last_seen, pause = time.monotonic(), _POLL
        with self._answering():
            while True:
                try:
                    return future.result(pause)
                except self._timeouts:
                    if future.status == "error":
                        raise
                if future.done():  # the result is on its way, and must have the time to arrive
                    pause = min(2 * pause, max(self._limit, _POLL))
                if self._workers():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > self._limit:
                    raise InputError(
                        f"the Dask cluster has had no worker for {self._limit:g} s: {_LONGER}"
                    )

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        killed = optional("distributed", "dask").KilledWorker
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            lost = isinstance(error, (killed, CancelledError, OSError, *self._timeouts))
            if not lost and self._client.status == "running":
                raise
            why = str(error) or f"its scheduler has not answered in {self._limit:g} s"
            raise InputError(f"the cluster failed, so repeat the batch to resume: {why}") from error
