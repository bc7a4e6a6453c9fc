"""A second Python process, for reading files that may crash the interpreter or never end."""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

from .._base.errors import InputError
from .._base.syntax import SYNTAX, speaking

_T = TypeVar("_T")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_PATIENCE = 30.0  # seconds that reading any source may take
_SLOWEST = 1e6  # bytes a second, which gives a large source longer
_SMALL = 4e6  # bytes


class Sandbox:
    """A process that starts on first use, and again after a crash. It ends with its parent."""

    def __init__(self, terminal: bool = False) -> None:
        self._child: Any = None
        self._abandoned = False
        self._terminal = terminal and os.isatty(2)  # where a reader may show its progress

    def call(self, reader: Callable[[Any], _T], path: str | list[str]) -> _T:
        """Return or raise what the reader does. A crash or a hang is an `InputError`."""
        self.check()
        limit = _PATIENCE + sum(map(_size, _each(path))) / _SLOWEST
        name = path if isinstance(path, str) else f"the list of {len(path)} files"
        request = pickle.dumps((reader, path, limit, SYNTAX.get()))
        fresh = self._child is None
        if fresh:
            self._start()
            self.check()
        start = time.monotonic()
        try:
            self._child.stdin.write(request)
            self._child.stdin.flush()
            outcome: _T = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            self.check()
            if time.monotonic() - start >= limit:
                raise InputError(
                    f"{name}: reading it was given up after {limit:.0f} s, and it may be corrupt"
                ) from None
            if fresh:
                raise InputError(f"{name}: it crashed the reader, and may be corrupt") from None
            return self.call(reader, path)  # an earlier call may have done the damage
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def abandon(self) -> None:
        """Make another thread's call end at once, and every later one."""
        self._abandoned = True
        if (child := self._child) is not None:
            child.kill()

    def check(self) -> None:
        """Raise if nobody waits for the work any longer."""
        if self._abandoned:
            raise InterruptedError("the batch was stopped")

    def _start(self) -> None:
        import subprocess

        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if self._terminal else subprocess.DEVNULL,
        )
        # Until it has answered once, a failure is no file's fault.
        if not any(line.endswith(b"ready\n") for line in self._child.stdout):
            self.close()
            raise OSError(f"cannot start {sys.executable} to read files with")

    def close(self) -> None:
        """End the process."""
        child, self._child = self._child, None
        if child is not None:
            with contextlib.suppress(OSError), child:
                child.kill()


def _each(source: str | list[str]) -> list[str]:
    return [source] if isinstance(source, str) else source


def may_crash(path: str) -> bool:
    """Whether a compiled parser reads this. Those can crash or loop on corrupt bytes."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return os.path.isdir(path)
    try:
        with open(path, "rb") as file:
            opening = file.read(6)
    except OSError:
        return False
    if opening.startswith(b"PK"):  # a workbook
        return not path.lower().endswith(".npz")
    is_hdf5 = path.lower().endswith((".h5", ".hdf5", ".nc"))  # which may start with anything
    return is_hdf5 or opening.startswith((b"MATLAB", b"\x89HDF", b"\xd0\xcf\x11\xe0"))


def may_take_long(path: str) -> bool:
    """Whether a source is large or compressed. Our own parsers take a time that goes with size."""
    return _size(path) > _SMALL or path.lower().endswith((".npz", ".gz", ".h5", ".hdf5"))


def _size(path: str) -> float:
    """Return the bytes to read. In a folder, opening a file counts as a tenth of a second's."""
    inside = os.walk(path) if os.path.isdir(path) else ()
    files = [os.path.join(at, name) for at, _, names in inside for name in names]
    size = len(files) * _SLOWEST / 10
    for file in files or [path]:
        with contextlib.suppress(OSError):
            size += os.path.getsize(file)
    return size


def read_safely(reader: Callable[[Any], _T], source: str | list[str], terminal: bool = False) -> _T:
    """Read one source, in a sandbox of its own if it needs one."""
    with contextlib.closing(Sandbox(terminal)) as sandbox:
        return (
            sandbox.call(reader, source) if any(map(may_crash, _each(source))) else reader(source)
        )


def serve() -> None:
    """Answer calls until standard input ends."""
    import faulthandler
    import signal
    import warnings

    # Only a progress bar may reach a terminal. Ctrl-C is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    sys.stderr = open(os.dup(2), "w", errors="replace")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # so that nothing a library prints gets among the answers
        answers.write(b"ready\n")
        answers.flush()
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            reader, path, limit, syntax = pickle.load(sys.stdin.buffer)
            # This watchdog needs no GIL, which a parser that loops would never give up.
            faulthandler.dump_traceback_later(limit, file=2, exit=True)
            try:
                with speaking(syntax):
                    outcome = reader(path)
            except Exception as error:
                outcome = error
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(outcome, answers)
            answers.flush()
