"""Many small panels on one pair of axes, which draws far faster than an Axes for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._base.checks import Floats
from ._axes import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PITCH = 1.12, 1.3  # between panels, whose own size is 1 × 1


class Panels:
    """Titled panels in reading order. Within each, x and y run from 0 to 1."""

    def __init__(self, ax: Axes, titles: Sequence[str], doubtful: Sequence[bool]) -> None:
        from matplotlib.collections import PolyCollection

        self._ax, self._columns = ax, math.ceil(len(titles) ** 0.5)
        self._rows = math.ceil(len(titles) / self._columns)
        self._in_last_row = len(titles) - self._columns * (self._rows - 1)
        self._size = min(9, 62 / self._columns * ax.figure.bbox.width / ax.figure.dpi / 9)
        corners = np.array([0.0, 1, 1, 0]), np.array([0.0, 0, 1, 1])
        frames = [np.transpose(self.place(k, *corners)) for k in range(len(titles))]
        ax.add_collection(PolyCollection(frames, facecolors="0.96", edgecolors="0.8", lw=0.5))
        for k, (title, doubt) in enumerate(zip(titles, doubtful, strict=True)):
            colour = "tab:red" if doubt else "black"
            ax.text(*self.place(k, 0, 1.02), plain(title), size=self._size, c=colour, va="bottom")
        ax.set_xlim(-0.05, _PITCH[0] * (self._columns - 1) + 1.05)
        ax.set_ylim(-_PITCH[1] * (self._rows - 1) - 0.05, _PITCH[1])
        ax.spines[:].set_visible(False)

    def place(self, panel: int, x: Any, y: Any) -> tuple[Any, Any]:
        """Return where points of a panel lie on the axes."""
        row, column = divmod(panel, self._columns)
        return x + _PITCH[0] * column, y - _PITCH[1] * row

    def draw(self, curves: Sequence[tuple[Floats, Floats]], style: str, **options: Any) -> None:
        """Draw a curve or some points in each panel, as one broken line."""
        placed = (
            self.place(k, np.r_[x, np.nan], np.r_[y, np.nan]) for k, (x, y) in enumerate(curves)
        )
        self._ax.plot(*np.concatenate(list(placed), axis=1), style, **options)

    def ticks(self, side: Literal["x", "y"], marks: dict[float, str]) -> None:
        """Mark the same places under the last row of panels, or beside each row."""
        count, step = (self._in_last_row, _PITCH[0]) if side == "x" else (self._rows, -_PITCH[1])
        places = [at + step * k for k in range(count) for at in marks]
        getattr(self._ax, f"set_{side}ticks")(places, list(marks.values()) * count)
        self._ax.tick_params(side, labelsize=self._size, length=2)


def round_marks(low: float, high: float, most: int = 2) -> dict[float, str]:
    """Return a few round values between two limits, by their place from 0 to 1."""
    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(most + 1, steps=[1, 2, 5, 10]).tick_values(low, high)
    inside = [value for value in values if low <= value <= low + 0.9 * (high - low)]
    return {(value - low) / (high - low): f"{value:g}" for value in inside}
