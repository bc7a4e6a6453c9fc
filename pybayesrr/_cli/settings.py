"""The settings that describe a laboratory, from flags and from a TOML file."""

import argparse
import contextlib
import os
import sys
import unicodedata
from collections.abc import Collection
from typing import Any

from .._base.checks import one_of
from .._base.errors import InputError, reading
from .._io.formats.text import to_utf8
from .._physics.measurements import MEASURED
from .data import DATA_SETTINGS

Settings = dict[str, Any]  # by the name of the flag

_MEASURED = [name.replace("_", "-") for name in MEASURED]

# The tables of the TOML file. Each key is also a flag, with its metavariable (None for a switch).
_TABLES: dict[str, dict[str, tuple[str | None, str]]] = {
    "trap": {
        "species": ("ISOTOPE", "as in Rb87"),
        "mass": ("MASS", "for a molecule, as in 220u"),
        "depth": ("DEPTH", "as in 700uK, or 15MHz"),
        "waist": ("WAIST", "1/e^2 radius, as in 1.1um; X,Y for an elliptical focus"),
        "wavelength": ("LENGTH", "as in 852nm; the ballistic model needs it"),
        "power": ("POWER", "at the atoms, as in 1.6mW; goes with --polarisability"),
        "polarisability": ("ALPHA", "as in 4760au, or 429A^3"),
        "radial-frequency": ("F", "as in 75kHz, without the 2 pi; X,Y for an elliptical focus"),
        "axial-frequency": ("F", "likewise; it sets the Rayleigh range"),
        "frequencies": ("RADIAL,AXIAL", "both at once; or X,Y,AXIAL"),
        **{
            f"{name}-error": ("ERROR", "as in 5%%, or with a unit; a line of the error budget")
            for name in _MEASURED
        },
    },
    "model": {
        "poisson": (None, "Poisson loading, with λ unknown (the default)"),
        "mean": ("LAMBDA", "Poisson loading, with λ known exactly"),
        "single-atom": (None, "one atom a trial, with survival unknown"),
        "survival": ("SHARE", "one atom a trial, with survival known exactly"),
        "prior": ("LOW,HIGH", "as in 5uK,100uK (default: 0.1%% to 50%% of the depth)"),
        "recapture": ("MODEL", "analytic (the default) or ballistic"),
        "gravity": ("AXIS", "radial (the default), axial, x, y or none; ballistic model only"),
        "zero-point": (None, "include zero-point motion; ballistic model only"),
        "start": ("CLOUD", "harmonic (the default) or equilibrium; ballistic model only"),
        "axial-temperature": (
            "T",
            "if known, the estimate is the radial one; ballistic model only",
        ),
        "floor": ("SHARE", "seen however long the release, as in 1.5%%; or unknown (default: 0)"),
        "time-offset": ("TIME", "a delay added to every release time but 0, as in -0.3us"),
        "time-offset-error": ("TIME", "its standard error; a line of the error budget"),
    },
    "data": DATA_SETTINGS,
    "protocol": {
        "explore": (
            "SHARE",
            "of the shots, spread over the curve to test the model, as in 15%%",
        ),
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
    },
}
TRAP, DATA, SERIES = (_TABLES[table].keys() for table in ("trap", "data", "series"))
BALLISTIC = ("gravity", "zero-point", "start", "axial-temperature")

LISTS = ("columns", "where", "exclude", "by")  # to which a repeat of the flag adds

_LARGEST = 2**20  # bytes
# What a word processor or a web page makes of spaces, quotes and the minus sign.
_TYPOGRAPHY = str.maketrans("\xa0\u2009\u202f“”„‘’−–", '   """\'\'--')

# Ways of saying one thing. Giving any of them sets aside all that a lower layer said of it.
_RIVALS = (
    {"species", "mass"},
    {"sites", "depths"},
    {"poisson", "mean", "single-atom", "survival"},
)
_DEPTHS, _SIZES = {"depth", "power", "radial-frequency"}, {"waist", "frequencies", "rayleigh-range"}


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
    return {key: _tidy(key, value) for key, value in given if value is not None}


def gather(args: argparse.Namespace) -> Settings:
    """Return the settings of the TOML file, overridden by those of the command line."""
    return overlay({} if args.config is None else _read_config(args.config), flags(args))


def overlay(lower: Settings, upper: Settings) -> Settings:
    """Return `upper`, and whatever of `lower` goes with it."""
    displaced = {key for rivals in _RIVALS if rivals & upper.keys() for key in rivals}
    # A new way to give the depth or the size sets aside the old one. Two set aside all the rest.
    fix_it = len(upper.keys() & (_DEPTHS | _SIZES)) > 1
    for ways in (_DEPTHS, _SIZES):
        if fix_it or ways & (upper.keys() - lower.keys()):
            displaced |= ways
    if "waist" in upper:
        displaced |= {"rayleigh-range"}
    if fix_it or "frequencies" in upper:
        displaced |= {"axial-frequency"}
    if "power" in displaced - upper.keys():
        displaced |= {"polarisability"}
    # The error of a depth or a waist holds, however that comes about.
    displaced |= {f"{key}-error" for key in displaced - upper.keys() - {"depth", "waist"}}
    if upper.get("recapture") == "analytic":
        displaced |= {*BALLISTIC}
    return {key: value for key, value in lower.items() if key not in displaced} | upper


def _read_config(path: str) -> Settings:
    settings: Settings = {}
    tables = _parse(path)
    try:
        for name, table in tables.items():
            if name.lower() not in _TABLES or not isinstance(table, dict):
                homes = ", ".join(f"[{home}]" for home in _TABLES)
                raise InputError(f"every key goes under {homes}, unlike {name!r}")
            for written, value in table.items():
                if (key := written.lower().replace("_", "-")) in settings:  # as Python spells it
                    raise InputError(f"{key} is given twice")
                settings[key] = _checked(name.lower(), key, value)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in (key for key in settings.keys() & DATA if DATA_SETTINGS[key][0] == "FILE"):
        settings[key] = os.path.join(os.path.dirname(path), str(settings[key]))
    return settings


def _parse(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    with reading(path), open(path, "rb") as file:
        text = to_utf8(file.read(_LARGEST + 1), path).decode()
        if file.read(1):
            raise InputError(f"{path}: it is too large to be a file of settings")
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        try:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
        except tomllib.TOMLDecodeError as error:
            hint = 'text goes in quotes, as in depth = "290 uK"'
            if "\\" in text:
                hint += r", and a path in single quotes, as in 'C:\data\counts.csv'"
            raise InputError(f"{path}: it is not TOML: {error}; {hint}") from None


def _checked(table: str, key: str, value: Any) -> Any:
    for home, keys in _TABLES.items():
        if key in keys and home != table:
            raise InputError(f"{key} goes under [{home}], not [{table}]")
    switch = _TABLES[table][one_of(key, _TABLES[table], f"a key under [{table}]")][0] is None
    if switch != isinstance(value, bool):
        raise InputError(f"{key} {'must' if switch else 'cannot'} be true or false")
    if key == "by" and not isinstance(value, str | int | list):
        raise InputError(f"by is a column's name or position, or a list of them, not {value!r:.60}")
    return _tidy(key, value)


def _tidy(key: str, value: Any) -> Any:
    """Undo typography in a value of the trap or the model, and case in a choice of words."""
    if not isinstance(value, str) or not (key in TRAP or key in _TABLES["model"]):
        return value
    value = unicodedata.normalize("NFKC", value).translate(_TYPOGRAPHY).strip()
    word = key in ("recapture", "gravity", "start") or value.lower() in ("none", "unknown")
    return value.lower() if word else value
