"""The settings that describe a laboratory, from flags and from a TOML file."""

import argparse
import os
from collections.abc import Collection
from typing import Any

from .._inference.config.settings import MODEL_TABLES, Tables, overlay, read_config, tidy
from .._inference.config.settings import Settings as Settings
from .data import DATA_SETTINGS

# The tables of the TOML file. Each key is also an option.
_TABLES: Tables = MODEL_TABLES | {
    "data": DATA_SETTINGS,
    "protocol": {
        "explore": (
            "SHARE",
            "of the shots, spread over the curve to test the model, as in 15%%",
        ),
    },
    "tuner": {
        "knobs": ("NAME=LOW:HIGH[:STEP],...", "seek the coldest setting of these knobs"),
    },
    "array": {
        "sites": ("N", "the tweezers that are released in each shot"),
        "depths": ("DEPTH,...", "each site's own depth, in place of --sites"),
        "filling": ("SHARE", "of the sites that load their single atom (default: 0.5)"),
    },
    "series": {
        "by": ("COLUMN", "a temperature for each value of this column, or for each site; or A,B"),
        "shared-baseline": (None, "one λ or survival, and one floor, for all the values"),
        "line": (None, "fit a straight line, as for a heating rate"),
        "minimum": (None, "find the coldest setting, from a smooth surface through the values"),
    },
}
DATA, SERIES = _TABLES["data"].keys(), _TABLES["series"].keys()

LISTS = ("columns", "where", "exclude", "by", "knobs")  # to which a repeat of the flag adds


class Joined(argparse.Action):
    """A list between commas, to which a repeat of the flag adds."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: Any = None) -> None:
        before = getattr(args, self.dest)
        setattr(args, self.dest, value if before is None else f"{before},{value}")


def add_settings(
    parser: argparse.ArgumentParser, *more: str, without: Collection[str] = ()
) -> None:
    """Add the flags of the trap, the model and any further tables, but for some."""
    parser.add_argument("--config", metavar="FILE", help="a TOML file; options override it")
    for table in ("trap", "model", *more):
        group = parser.add_argument_group(table)
        for key, (metavar, text) in _TABLES[table].items():
            if key in without:
                continue
            kind: Any = {"metavar": metavar} if metavar else {"action": "store_true"}
            kind |= {"action": Joined} if key in LISTS else {}
            group.add_argument(f"--{key}", dest=key, default=None, help=text, **kind)


def flags(args: argparse.Namespace) -> Settings:
    """Return the settings that were given on the command line."""
    keys = (key for table in _TABLES.values() for key in table)
    given = ((key, getattr(args, key, None)) for key in keys)
    return {key: tidy(key, value) for key, value in given if value is not None}


def gather(args: argparse.Namespace) -> Settings:
    """Return the settings of the TOML file, overridden by those of the command line."""
    stored = {} if args.config is None else read_config(args.config, _TABLES)
    for key in (key for key in stored.keys() & DATA if DATA_SETTINGS[key][0] == "FILE"):
        stored[key] = os.path.join(os.path.dirname(args.config), str(stored[key]))
    return overlay(stored, flags(args))
