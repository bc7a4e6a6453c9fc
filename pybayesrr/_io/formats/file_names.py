"""What the names of files say: their order, and settings that are written as ``KEY=VALUE``."""

import os
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from ..._base.errors import InputError
from ..._base.written import physical
from ..tables.names import usual_role

_NUMBER = r"[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?[^\W\d_]*"  # perhaps with a unit
_DECIMAL = r"(?<![0-9])(?<![0-9]\.)[0-9]+\.([0-9]+)(?!\.?[0-9])"  # and no part of a date
_SUFFIXES = r"(\.[A-Za-z]\w*)+$"


def in_order(names: Iterable[str]) -> list[str]:
    """Return names in the order in which they were counted.

    That is ``run``, ``run-9`` and ``run-10``, and the time stamp ``17.25`` before ``17.5``.
    """
    stems = {name: re.sub(_SUFFIXES, "", name) for name in names}
    # No stamp of a free length ends in 0, as the 1.10 of two counters does.
    fractions = (found[1] for stem in stems.values() for found in re.finditer(_DECIMAL, stem))
    are_counters = any(len(digits) > 1 and digits.endswith("0") for digits in fractions)
    number = re.compile("[0-9]+" if are_counters else f"{_DECIMAL}|[0-9]+")

    def key(name: str) -> tuple[list[Any], str]:
        stem, parts, done = stems[name].casefold(), list[Any](), 0
        for found in number.finditer(stem):
            parts += [stem[done : found.start()], Decimal(found[0])]
            done = found.end()
        return [*parts, stem[done:]], name

    return sorted(stems, key=key)


def without_numbers(name: str) -> str:
    """Return what the names of files have in common that were numbered or stamped in turn."""
    suffixes = re.search(_SUFFIXES, name)
    stem = name[: suffixes.start()] if suffixes else name
    return re.sub(r"[-_ .(]*[0-9]+\)?", "", stem) + (suffixes[0] if suffixes else "")


def settings_in(paths: Sequence[str]) -> dict[str, list[str]]:
    """Return each key in the names of some files, with its value for each. All must have it."""
    found = [_pairs(path) for path in paths]
    if any(pairs.keys() != found[0].keys() for pairs in found):
        # A serial number may stand before the first key, as in shot17_t_us=5.
        found = [{re.sub(r"^.*\d[-_ ]+", "", k): v for k, v in pairs.items()} for pairs in found]
    for path, pairs in zip(paths, found, strict=True):
        if pairs.keys() != found[0].keys():
            ours, theirs = (", ".join(keys) or "nothing" for keys in (pairs, found[0]))
            raise InputError(
                f"{path}: its name gives {ours}, but that of {paths[0]} gives {theirs}"
            )
    return {key: [pairs[key] for pairs in found] for key in found[0]}


def gives_a_time(path: str) -> bool:
    """Tell whether a file's name holds a release time."""
    return "=" in path and any(usual_role(key) == "time" for key in _pairs(path))


def _pairs(path: str) -> dict[str, str]:
    stem = re.sub(_SUFFIXES, "", os.path.basename(os.path.normpath(path)))
    pairs: list[tuple[str, str]] = []
    if doubtful := re.search(r"=[-+ ]?\d+,\d+ ?[^\W\d_]*(?=,|$|[_ ])", stem):
        raise InputError(
            f"{path}: the comma in {doubtful[0][1:]!r} may be a decimal one: "
            "write a point, or give the second number a key"
        )
    for field in stem.split(","):
        key, *pieces = field.split("=")
        for piece in pieces[:-1]:
            value, following = _value_and_key(piece, path)
            pairs.append((key.strip(), value))
            key = following
        if pieces:
            value = pieces[-1].strip()
            # Words may follow a time, as in t_us=5_run3. Of a label, they are a part.
            if usual_role(key) and (parts := _number_and_rest(value)):
                value = parts[0]
            pairs.append((key.strip(), value))
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{path}: its name gives one key twice")
    return dict(pairs)


def _value_and_key(text: str, path: str) -> tuple[str, str]:
    """Part what stands between two equals signs."""
    parts = _number_and_rest(text)
    for separator in " _":
        if not parts and text.count(separator) == 1:
            parts = text.partition(separator)[::2]
    if not parts or not parts[1]:
        raise InputError(
            f"{path}: cannot tell where the value ends in {text!r:.60}: "
            "put a comma after each KEY=VALUE in the name"
        )
    return parts


def _number_and_rest(text: str) -> tuple[str, str] | None:
    """Part a number, with its unit, from the words after it."""
    if not (found := re.fullmatch(rf"({_NUMBER})[_ ]+([^\W\d_]+)(.*)", text)):
        return None
    number, word, rest = found.groups()
    # One letter before more words more often starts a name, as in V_coil.
    if physical(word) and (len(word) > 1 or word == "s") and rest[:1] in ("", "_", " "):
        return f"{number} {word}", rest.strip("_ ")
    return number, word + rest
