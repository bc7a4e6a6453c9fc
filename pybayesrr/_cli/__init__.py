"""The command line. Each command is a module with `add_arguments` and `main`.

This module imports nothing that takes time, so that Ctrl-C is caught from the start, and a command
pays only for its own imports.
"""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from .._base.errors import InputError
from .._base.syntax import speaking

_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141  # the last two as shells report them


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv`, the process is the command's."""
    try:
        with _interruptible(), speaking("shell"):
            if argv is None:
                _prepare_process()
            from .parser import parse

            args = parse(sys.argv[1:] if argv is None else argv)
            if argv is None:
                gc.freeze()
                gc.enable()
            args.main(args)
    except SystemExit:  # after --help or --version
        return 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (InputError, OSError) as error:
        return _complain(str(error))
    except MemoryError:
        return _complain("there is not enough memory for this")
    except ImportError as error:  # also how a library fails that does not fit into memory
        return _complain("a package cannot be loaded: " + str(error).strip().rpartition("\n")[2])
    finally:
        if argv is None:
            _finish_process()
    return 0


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C end as itself, though an import that it breaks may report another error."""
    pressed = []

    def press(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with contextlib.suppress(ValueError):  # in another thread than the first
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, press))
        try:
            yield
        except Exception:
            if not pressed:
                raise
        if pressed:
            raise KeyboardInterrupt


def _prepare_process() -> None:
    # No command gains from BLAS threads, and imports make no garbage worth looking for.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def _finish_process() -> None:
    gc.enable()
    gc.freeze()  # or else Python searches all objects for garbage as it exits
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # Python would try again as it exits, and complain
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _complain(message: str) -> int:
    from .console import say

    with contextlib.suppress(OSError):
        say(f"pybayesrr: {message}", sys.stderr)
    return _MISTAKE
