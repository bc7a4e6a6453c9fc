"""Estimate the temperature from a file of data or a run's journal, or one for each of a series."""

import argparse
import functools
from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError
from ..._base.outputs import check_output
from ..._batch.sandbox import read_safely
from ..._report.account import Asked
from ..._report.fitting import account_for
from ..console import say
from ..data import DATA_SETTINGS, one_source, read_options
from ..output import OUTPUT_FLAGS, save_picture, say_json
from ..settings import SERIES, Settings, add_settings, flags
from ..source import open_model

_FILES = [key for key, (metavar, _) in DATA_SETTINGS.items() if metavar == "FILE"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "file",
        nargs="+",
        metavar="FILE",
        help="data, a journal, or a folder; several files are read as one",
    )
    for name, options in OUTPUT_FLAGS.items():
        parser.add_argument(f"--{name}", **options)
    parser.add_argument("--report", metavar="FILE", help="save one HTML page that holds it all")
    add_settings(parser, "data", "series")


def main(args: argparse.Namespace) -> None:
    """Print one estimate, or with --by a series."""
    args.source, args.file = one_source(args.file)
    model, settings = open_model(args)
    asked = Asked()
    if settings.get("by", "") != "":
        asked = Asked(*(settings.get(name.replace("_", "-"), False) for name in Asked._fields))
    elif needless := sorted(key for key in SERIES if flags(args).get(key)):
        raise InputError(f"--{needless[0]} needs --by COLUMN")
    given = {"data": args.source, "config": args.config} | {k: settings.get(k) for k in _FILES}
    if args.report is not None:
        check_output(args.report, "report", [*given.values(), args.plot])
    inputs = None
    if args.json or args.report is not None:
        from ..._report.inputs import Inputs

        inputs = Inputs(given)

    options = read_options(settings) | {"progress": True}
    safely = functools.partial(read_safely, source=args.source, terminal=True)
    account = account_for(model, args.file, safely, options, asked)
    if not args.json:
        say(account.text())
    if inputs is not None:
        from ..._report.whole import assembled

        provenance = inputs.provenance(account, settings, _command(args, settings))
        if args.json:
            say_json(account.to_dict() | {"provenance": provenance})
        if args.report is not None:
            assembled(account, provenance, safely, options).write(args.report)
    if args.plot:
        from ..._report.pictures import overview

        save_picture(args.plot, overview(account))


def _command(args: argparse.Namespace, settings: Settings) -> str:
    """Return a command that gives the same result, with the TOML file's settings spelt out."""
    import shlex

    files = [args.source] if isinstance(args.source, str) else args.source
    words = ["pybayesrr", "fit", *(f"./{file}" if file[0] == "-" else file for file in files)]
    if any(value is False for value in settings.values()):  # which no option can say
        words.append(f"--config={args.config}")
    for key, value in settings.items():
        if value is not False and value not in ([], {}):
            words.append(f"--{key}" if value is True else f"--{key}={_typed(value)}")
    return shlex.join(words)


def _typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_typed(each)}" for key, each in value.items())
    return ",".join(map(_typed, value)) if isinstance(value, list) else str(value)
