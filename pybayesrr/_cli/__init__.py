"""The command line. Each command is a module with `add_arguments` and `main`."""

import argparse
import contextlib
import difflib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._base.errors import InputError
from . import batch, calibrate, fit, plan, run, simulate
from .output import check_figure, one_line, say

_COMMANDS = (fit, calibrate, plan, simulate, run, batch)
_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141  # the last two as shells report them


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop a flag from being added tomorrow.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def refuse_extra(self, word: str) -> NoReturn:
        """Refuse a word that no argument took, with a guess at what was meant."""
        hint = "write a value without spaces, as in 700uK or 5uK,100uK; only batch takes many files"
        if word.startswith("-"):
            flags = self._option_string_actions
            close = difflib.get_close_matches(word.partition("=")[0].lower(), flags, 1, 0.7)
            hint = f"did you mean {close[0]}?" if close else "there is no such flag"
        self.error(f"unexpected {word!r:.60}: {hint}")

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip())


def _parser() -> _Parser:
    parser = _Parser(prog="pybayesrr", description="Bayesian release-recapture thermometry.")
    parser.add_argument("--version", action="version", version=f"pybayesrr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(main=module.main, parser=command, plot=None)
        module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        args, extra = _parser().parse_known_args(argv)
        if extra:
            args.parser.refuse_extra(extra[0])
        if args.plot is not None:
            check_figure(args.plot)
        args.main(args)
    except SystemExit:  # after --help or --version
        return 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        with contextlib.suppress(OSError):  # or else Python complains as it flushes at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (InputError, OSError) as error:
        say(f"pybayesrr: {one_line(error)}", sys.stderr)
        return _MISTAKE
    return 0
