"""What every fitted temperature has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._base.blocks import Doubts, as_html
from .._base.findings import Findings, Flagged
from .._base.formatting import json_number
from . import display


@dataclass(frozen=True, repr=False)
class Result(Flagged):
    """A temperature with its error, and whether to trust it."""

    temperature: float
    error: float
    baseline: float
    baseline_error: float
    _baseline_name: str
    _advice: Findings = field(hash=False)
    # A plain default would be an attribute of the class, and hide that a value is yet to be made.
    floor: float = field(default_factory=float, kw_only=True)
    floor_error: float = field(default_factory=float, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the result in SI units, ready for JSON. A value that is not finite is None."""
        names = ("temperature", "error", "baseline", "baseline_error", "floor", "floor_error")
        numbers: dict[str, Any] = {name: json_number(getattr(self, name)) for name in names}
        numbers["baseline_name"] = self._baseline_name
        return {**numbers, "flags": list(self.flags), "advice": self.advice}

    def __str__(self) -> str:
        return display.with_flags(display.reading(self.to_dict()), self.flags)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, *display.blocks(self.to_dict()), Doubts(self._advice))
