"""From the words of a command line to a command and its arguments."""

import argparse
import importlib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._base.errors import InputError
from .console import say

_COMMANDS = {  # each with the arguments of an example
    "fit": "scan.csv --species Rb87 --depth 1mK --waist 1um --single-atom",
    "inspect": "scan.h5",
    "calibrate": "counts.npy --plot peaks.png",
    "plan": "--config lab.toml --temperature 20uK --precision 5%",
    "simulate": "--config lab.toml --temperature 20uK --output made-up.csv",
    "run": "--config lab.toml --journal today.journal --precision 5%",
    "batch": '"2024-*/*.csv" --config lab.toml --output temperatures.csv',
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop a flag from being added tomorrow.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -0.3us is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def refuse_extra(self, word: str) -> NoReturn:
        """Refuse a word that no argument took, with a guess at what was meant."""
        import difflib

        hint = "write a value without spaces, as in 700uK or 5uK,100uK"
        if word.startswith("-"):
            flags = self._option_string_actions
            close = difflib.get_close_matches(word.partition("=")[0].lower(), flags, 1, 0.7)
            hint = f"did you mean {close[0]}?" if close else "there is no such flag"
        self.error(f"unexpected {word!r:.60}: {hint}")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.rstrip())  # argparse itself would hide a failure to write


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with the command's function as `main`."""
    parser = _Parser(prog="pybayesrr", description="Bayesian release-recapture thermometry.")
    parser.add_argument("--version", action="version", version=f"pybayesrr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in [word for word in words[:1] if word in _COMMANDS] or _COMMANDS:
        module = importlib.import_module(f".commands.{name}", __package__)
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"example:\n  pybayesrr {name} {_COMMANDS[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,  # so that it can be pasted
        )
        command.set_defaults(main=module.main, parser=command, plot=None)
        module.add_arguments(command)
    args, extra = parser.parse_known_args(words)
    if extra:
        args.parser.refuse_extra(extra[0])
    if args.plot is not None:
        from .output import check_figure

        check_figure(args.plot)
    return args
