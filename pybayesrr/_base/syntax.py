"""Arguments as the caller would type them: in Python, or in a shell.

An error speaks the syntax of whoever made the call. Advice and a batch's rows are kept in files,
and read by anyone, so they give both.
"""

from __future__ import annotations

import contextlib
import contextvars
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from .errors import InputError

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
SYNTAX = contextvars.ContextVar("syntax", default="python")  # or "shell", or "both"


@contextlib.contextmanager
def speaking(syntax: str) -> Iterator[None]:
    """Write the messages of some work in a syntax."""
    token = SYNTAX.set(syntax)
    try:
        yield
    finally:
        SYNTAX.reset(token)


def typed(**arguments: Any) -> str:
    """Return keywords, or the flags for them. With ``...`` for a value, only the name is given."""
    if SYNTAX.get() == "both":
        return both(**arguments)
    return _flags(arguments) if SYNTAX.get() == "shell" else _keywords(arguments)


def both(**arguments: Any) -> str:
    """Return keywords, and after them the flags in brackets."""
    return f"{_keywords(arguments)} ({_flags(arguments)})"


def named(name: str) -> str:
    """Return the bare name of an argument."""
    return f"--{name.replace('_', '-')}" if SYNTAX.get() == "shell" else name


def quoted(word: str) -> str:
    """Return a word as any usual shell takes it."""
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'


def number(value: Any, name: str = "the value") -> float:
    """Return a number that may be written as a percentage."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*(%?)\s*", str(value))):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return float(match[1]) / (100 if match[2] else 1)


def _keywords(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{k}={'' if v is ... else repr(v)}" for k, v in arguments.items())


def _flags(arguments: Mapping[str, Any]) -> str:
    words = []
    for name, value in arguments.items():
        words.append(f"--{name.replace('_', '-')}")
        if isinstance(value, Mapping):
            words.append(quoted(",".join(f"{key}={each}" for key, each in value.items())))
        elif value is not ... and value is not True:
            words.append(quoted(str(value)))
    return " ".join(words)
