"""A second Python process, for reading files that may crash the interpreter."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from .._base.errors import InputError

_T = TypeVar("_T")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Sandbox:
    """A process that starts on first use, and again after a crash. It ends with its parent."""

    def __init__(self) -> None:
        self._child: Any = None

    def call(self, reader: Callable[[str], _T], path: str) -> _T:
        """Return or raise what the reader does. A crash is an `InputError`."""
        request = pickle.dumps((reader, path))
        fresh = self._child is None
        if fresh:
            self._start()
        try:
            self._child.stdin.write(request)
            self._child.stdin.flush()
            outcome: _T = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            if fresh:
                raise InputError(f"{path}: it crashed the reader, and may be corrupt") from None
            return self.call(reader, path)  # an earlier call may have done the damage
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _start(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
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


def may_crash(path: str) -> bool:
    """Whether a compiled parser reads this. Those of MATLAB and HDF5 can crash on corrupt bytes."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return os.path.isdir(path)
    try:
        with open(path, "rb") as file:
            return file.read(6).startswith((b"MATLAB", b"\x89HDF"))
    except OSError:
        return False


def read_safely(reader: Callable[[str], _T], path: str) -> _T:
    """Read one source, in a sandbox of its own if it needs one."""
    with contextlib.closing(Sandbox()) as sandbox:
        return sandbox.call(reader, path) if may_crash(path) else reader(path)


def serve() -> None:
    """Answer calls until standard input ends."""
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # so that nothing a library prints gets among the answers
        answers.write(b"ready\n")
        answers.flush()
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            reader, path = pickle.load(sys.stdin.buffer)
            try:
                outcome = reader(path)
            except Exception as error:
                outcome = error
            pickle.dump(outcome, answers)
            answers.flush()
