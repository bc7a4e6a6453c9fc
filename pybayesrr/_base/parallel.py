"""Threads and progress bars, both only on request."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .checks import as_integer

_DELAY = 0.5  # seconds before a progress bar shows


def run_all(
    work: Callable[[range, Callable[[], bool]], None],
    total: int,
    size: int,
    workers: int,
    progress: bool = False,
) -> None:
    """Call `work` on pieces of ``range(total)``, with a function that says whether to give up."""
    workers = as_integer(workers, "workers")
    size = max(1, min(size, -(-total // workers)))
    pieces = [range(first, min(first + size, total)) for first in range(0, total, size)]
    stopped = False

    def do(piece: range) -> int:
        work(piece, lambda: stopped)
        return len(piece)

    with progress_bar(total, "run", progress) as advance, _mapper(workers, pieces) as mapper:
        try:
            for done in mapper(do, pieces):
                advance(done)
        finally:
            stopped = True


@contextlib.contextmanager
def _mapper(workers: int, pieces: Sequence[range]) -> Iterator[Any]:
    if workers == 1 or len(pieces) < 2:
        yield map
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def progress_bar(total: int, unit: str, wanted: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar. It shows only on a terminal, and only for long work."""
    if not wanted:
        yield lambda done: None
        return
    with _bar_class()(total=total, unit=unit, disable=None, leave=False, delay=_DELAY) as bar:
        yield bar.update


@functools.cache
def _bar_class() -> Any:
    """Return a tqdm that starts no thread and makes no lock between processes."""
    import threading

    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
