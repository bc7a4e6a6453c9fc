"""A finding is the name of a flag and some facts. It becomes a sentence only when it is shown."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

# For a flag, or for "flag/case": a template for `str.format`, or a function of the facts.
Words = dict[str, str | Callable[..., str]]

_OF_ANY_FLAG: Words = {
    "stored": "{text}",
    "both": "{first} {second}",
    "in": "{place}: {finding}",
    "at": "(At {by} = {labels}.) {finding}",
}


class Finding:
    """Something doubtful that was found, as in ``Finding("bad-images/failed", count=3)``.

    The facts are plain numbers, names, tuples of those, or other findings, so that a finding can be
    compared and pickled. ``str`` words it, from the `WORDS` of any module of this package.
    """

    __slots__ = ("case", "facts", "flag")

    def __init__(self, key: str, /, **facts: Any) -> None:
        self.flag, _, self.case = key.partition("/")
        self.facts = facts

    @classmethod
    def stored(cls, flag: str, text: str) -> Finding:
        """Return a finding of which only the sentence is left, as in a record or a journal."""
        return cls(f"{flag}/stored", text=text)

    def found_in(self, place: str) -> Finding:
        """Return this finding with a place, such as a file's name, before its sentence."""
        return Finding(f"{self.flag}/in", place=place, finding=self)

    def along_with(self, other: Finding | str | None) -> Finding:
        """Return one finding that says this, and then any other of the same flag that differs."""
        if other is None or other == self:
            return self
        return Finding(f"{self.flag}/both", first=self, second=other)

    @property
    def key(self) -> str:
        """The name of its words."""
        return f"{self.flag}/{self.case}" if self.case else self.flag

    def __str__(self) -> str:
        words = _OF_ANY_FLAG.get(self.case) or all_words()[self.key]
        return words.format(**self.facts) if isinstance(words, str) else words(**self.facts)

    def __repr__(self) -> str:
        facts = "".join(f", {name}={value!r}" for name, value in self.facts.items())
        return f"Finding({self.key!r}{facts})"

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            other = Finding.stored(self.flag, other)
        if not isinstance(other, Finding) or other.flag != self.flag:
            return False
        if "stored" in (self.case, other.case):  # a finding equals what it is stored as
            return str(self).split() == str(other).split()
        return self.case == other.case and self.facts == other.facts

    def __hash__(self) -> int:
        return hash(self.flag)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Finding, self.key, **self.facts), ()


@functools.cache
def all_words() -> Words:
    """Return the words of every finding. They are loaded when the first is shown."""
    import pkgutil

    package = importlib.import_module(__name__.rpartition(".")[0])
    words: Words = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        words |= getattr(importlib.import_module(module.name), "WORDS", {})
    return words
