"""Printing on any console. It needs no NumPy, so that it can report a failure to load that."""

import errno
import sys
from typing import TextIO

_PLAIN = {"µ": "u", "±": "+/-", "λ": "lambda", "×": "x", "é": "e", "–": "-", "³": "^3"}


def spell(text: str, encoding: str) -> str:
    """Return `text` with only such characters as an encoding has."""
    for character, plain in _PLAIN.items():
        if not character.encode(encoding, "ignore"):
            text = text.replace(character, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str, stream: TextIO | None = None, end: str = "\n") -> None:
    """Print at once, on any console."""
    stream = stream or sys.stdout
    try:
        print(spell(text, stream.encoding or "utf-8"), end=end, file=stream, flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError from None
        raise
