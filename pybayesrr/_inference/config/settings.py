"""The settings of the trap and the model, and the TOML file that holds them."""

import contextlib
import os
import re
import sys
import unicodedata
from typing import Any

from ..._base.checks import one_of
from ..._base.errors import InputError, reading
from ..._base.files import as_utf8
from ..._physics.measurements import MEASURED

Settings = dict[str, Any]  # by the name of the option
# Each table's keys, with the metavariable of the option (None for a switch) and its help.
Tables = dict[str, dict[str, tuple[str | None, str]]]

_MEASURED = [name.replace("_", "-") for name in MEASURED]

MODEL_TABLES: Tables = {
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
}
TRAP = MODEL_TABLES["trap"].keys()
BALLISTIC = ("gravity", "zero-point", "start", "axial-temperature")
# The other tables, whose keys only the command line knows.
_OF_COMMANDS = ("data", "protocol", "tuner", "array", "series")

_LARGEST = 2**20  # bytes
# What a word processor or a web page makes of spaces, quotes and the minus sign.
_TYPOGRAPHY = str.maketrans("\xa0\u2009\u202f“”„‘’−–", '   """\'\'--')
_TRUTH = r"(?i)=[ \t]*(true|false)\b"  # which Python spells with a capital

# Ways of saying one thing. Giving any of them sets aside all that a lower layer said of it.
_RIVALS = (
    {"species", "mass"},
    {"sites", "depths"},
    {"poisson", "mean", "single-atom", "survival"},
)
_DEPTHS, _SIZES = {"depth", "power", "radial-frequency"}, {"waist", "frequencies", "rayleigh-range"}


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


def read_config(path: Any, known: Tables = MODEL_TABLES) -> Settings:
    """Return the settings in a file, of the tables whose keys are `known`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file of settings is given by its path, not by a {type(path).__name__}")
    settings: Settings = {}
    tables, names = _parse(path := os.fsdecode(path)), dict.fromkeys([*known, *_OF_COMMANDS])
    try:
        for name, table in tables.items():
            if name.lower() not in names or not isinstance(table, dict):
                homes = ", ".join(f"[{home}]" for home in names)
                raise InputError(f"every key goes under {homes}, unlike {name!r}")
            for written, value in table.items():
                if (key := written.lower().replace("_", "-")) in settings:  # as Python spells it
                    raise InputError(f"{key} is given twice")
                settings[key] = _checked(known, name.lower(), key, value)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {key: value for key, value in settings.items() if value is not None}


def _parse(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    with reading(path), open(path, "rb") as file:
        data = as_utf8(file.read(_LARGEST + 1))
        if file.read(1):
            raise InputError(f"{path}: it is too large to be a file of settings")
        try:
            text = data.decode()
        except UnicodeDecodeError:  # as an old Notepad saves µ
            text = data.decode("cp1252")
        text = re.sub(r"\r+\n?", "\n", text)
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        try:
            return tomllib.loads(
                re.sub(_TRUTH, lambda m: m[0].lower(), text.translate(_TYPOGRAPHY))
            )
        except tomllib.TOMLDecodeError as error:
            hint = 'text goes in quotes, as in depth = "290 uK"'
            if "\\" in text:
                hint += r", and a path in single quotes, as in 'C:\data\counts.csv'"
            raise InputError(f"{path}: it is not TOML: {error}; {hint}") from None


def _checked(known: Tables, table: str, key: str, value: Any) -> Any:
    for home, keys in known.items():
        if key in keys and home != table:
            raise InputError(f"{key} goes under [{home}], not [{table}]")
    if table not in known:
        return None
    switch = known[table][one_of(key, known[table], f"a key under [{table}]")][0] is None
    if switch != isinstance(value, bool):
        quotes = ", without quotes" if isinstance(value, str) else ""
        raise InputError(f"{key} {'must' if switch else 'cannot'} be true or false{quotes}")
    if key == "by" and not isinstance(value, str | int | list):
        raise InputError(f"by is a column's name or position, or a list of them, not {value!r:.60}")
    return tidy(key, value)


def tidy(key: str, value: Any) -> Any:
    """Undo typography in a value of the trap or the model, and case in a choice of words."""
    if not isinstance(value, str) or not (key in TRAP or key in MODEL_TABLES["model"]):
        return value
    value = unicodedata.normalize("NFKC", value).translate(_TYPOGRAPHY).strip()
    word = key in ("recapture", "gravity", "start") or value.lower() in ("none", "unknown")
    return value.lower() if word else value
