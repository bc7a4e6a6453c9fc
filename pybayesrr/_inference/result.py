"""What every fitted temperature has, and how it is shown."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._base.flags import Flagged
from .._base.formatting import html_table, json_number, show_with_error


@dataclass(frozen=True, repr=False)
class Result(Flagged):
    """A temperature with its error, and whether to trust it."""

    temperature: float
    error: float
    baseline: float
    baseline_error: float
    _baseline_name: str
    _advice: dict[str, str] = field(hash=False)
    floor: float = field(default=0.0, kw_only=True)
    floor_error: float = field(default=0.0, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the result in SI units, ready for JSON. A value that is not finite is None."""
        names = ("temperature", "error", "baseline", "baseline_error", "floor", "floor_error")
        numbers = {name: json_number(getattr(self, name)) for name in names}
        return {**numbers, "flags": list(self.flags), "advice": self.advice}

    def _reading(self) -> str:
        return show_with_error(self.temperature, self.error, "K")

    def _rows(self) -> dict[str, str]:
        baseline = f"{self.baseline:.5g} (fixed)" if self.baseline else "none seen yet"
        if self.baseline_error != 0:
            baseline = show_with_error(self.baseline, self.baseline_error)
        rows = {"temperature": self._reading(), self._baseline_name: baseline}
        if self.floor_error != 0:
            rows["floor"] = show_with_error(self.floor, self.floor_error)
        elif self.floor:
            rows["floor"] = f"{self.floor:.5g} (fixed)"
        return rows

    def __str__(self) -> str:
        return self._reading() + (f" [{', '.join(self.flags)}]" if self.flags else "")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._rows(), self._advice)


def report_rows(result: Result) -> dict[str, str]:
    """Return a result as labelled values, for a person."""
    return result._rows()  # noqa: SLF001 (its owner's door)


def reading_of(result: Result) -> str:
    """Return the temperature and its error as text, without the flags."""
    return report_rows(result)["temperature"]
