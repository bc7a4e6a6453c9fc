"""The coldest setting, as a result."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.blocks import Block, Doubts, Table, as_html, as_text, flag_row
from ..._base.findings import Findings, Flagged
from ..._base.formatting import json_number, show_with_error
from ..display import quoted, with_flags
from .knobs import Knobs
from .views import Map, Profile


class Details(NamedTuple):
    """What a `Minimum` shows and draws, besides its attributes."""

    knobs: Knobs
    titles: tuple[str, ...]  # their names, with any unit
    idle: tuple[str, ...]
    baseline_name: str
    baseline: float
    baseline_error: float
    systematics: dict[str, float]  # in kelvin, by cause
    profiles: list[Profile]
    map: Map | None


@dataclass(frozen=True, repr=False)
class Minimum(Flagged):
    """The coldest setting of some knobs. `Series.minimum` and `Tuner.minimum` make these.

    Settings at which under a fifth as many atoms are left as at the fullest one are not considered.

    Attributes
    ----------
    setting, setting_error : dict
        By knob, in its own unit: the best value, and how far from it the true minimum may lie, as a
        root mean square. The error of a knob that shows no effect is its whole range.
    temperature, error : float
        At that setting, in kelvin, with the statistical error.
    excess : float
        The share by which that temperature may exceed the lowest in the range, at 90%.
    flags, advice
        What is doubtful, and what to do about it.
    """

    setting: dict[str, float]
    setting_error: dict[str, float]
    temperature: float
    error: float
    excess: float
    _details: Details = field(compare=False)
    _advice: Findings

    def to_dict(self) -> dict[str, Any]:
        """Return the minimum ready for JSON, in kelvin and in the knobs' own units."""
        details = self._details
        return {
            "setting": dict(self.setting),
            "setting_error": dict(self.setting_error),
            "knobs": details.knobs.ranges(),
            "idle": list(details.idle),
            "temperature": self.temperature,
            "error": self.error,
            "systematic_error": json_number(math.hypot(*details.systematics.values())),
            "systematics": {cause: json_number(x) for cause, x in details.systematics.items()},
            "excess": self.excess,
            "baseline": details.baseline,
            "baseline_error": details.baseline_error,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def __str__(self) -> str:
        return as_text(*blocks_of(self), flag_row(self.flags))

    def __repr__(self) -> str:
        where = ", ".join(f"{name} = {value:.12g}" for name, value in self.setting.items())
        text = f"{quoted(self.temperature, self.error, 0, None)} at {where}"
        return f"<Minimum: {with_flags(text, self.flags)}>"

    def _repr_html_(self) -> str:
        return as_html("Minimum", *blocks_of(self), Doubts(self._advice))


def details_of(minimum: Minimum) -> Details:
    """Return what is shown and drawn of a minimum."""
    return minimum._details  # noqa: SLF001 (its owner's door)


def blocks_of(minimum: Minimum) -> list[Block]:
    """Return a row for each knob, and what holds at that setting."""
    details, rows = details_of(minimum), []
    for title, (name, (low, high, *_)) in zip(
        details.titles, details.knobs.ranges().items(), strict=True
    ):
        value, error = minimum.setting[name], minimum.setting_error[name]
        best = show_with_error(value, error) if error else f"{value:.12g}"
        best = f"{value:.12g}, with no effect seen" if name in details.idle else best
        rows.append((title, best, f"{low:.12g} to {high:.12g}"))
    systematic = math.hypot(*details.systematics.values())
    values = {
        "temperature there": quoted(minimum.temperature, minimum.error, systematic, None),
        "above the lowest": f"by at most {share(minimum.excess)}, at 90%",
    }
    if details.baseline_error:
        values[details.baseline_name] = show_with_error(details.baseline, details.baseline_error)
    return [Table(["knob", "coldest at", "range"], rows), values]


def share(excess: float) -> str:
    """Write an excess as a percentage."""
    return f"{excess:.{int(excess < 0.1)}%}"
