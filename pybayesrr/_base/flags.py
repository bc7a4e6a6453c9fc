"""A flag: its name, its advice and the rule that raises it, in one place.

Each layer keeps its flags in a `Flags` of its own, whose rules all take the same arguments.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .findings import Flagged

__all__ = ["Flagged", "Flags"]

Rule = Callable[..., Any]


class Flags:
    """Some flags, in the order in which they are shown."""

    def __init__(self) -> None:
        self.rules: dict[str, Rule] = {}
        self.advice: dict[str, str] = {}

    def add(self, name: str, advice: str) -> Callable[[Rule], Rule]:
        """Return a decorator for the rule of a new flag.

        A rule returns whether the flag is raised: for many runs at once, an array of that. Or it
        returns the values for the ``{fields}`` of the advice, and None if all is well.
        """

        def keep(rule: Rule) -> Rule:
            self.rules[name], self.advice[name] = rule, advice
            return rule

        return keep

    def judge(self, *facts: Any) -> dict[str, Any]:
        """Return what each rule says."""
        return {name: rule(*facts) for name, rule in self.rules.items()}

    def raised(self, *facts: Any) -> dict[str, str]:
        """Return the advice of each flag that one result raises."""
        found = {}
        for name, rule in self.rules.items():
            if verdict := rule(*facts):
                advice = self.advice[name]
                found[name] = advice.format(**verdict) if isinstance(verdict, dict) else advice
        return found
