"""Many small panels on one pair of axes, which draws far faster than an Axes for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._base.checks import Floats
from ._axes import as_axes, room
from ._style import GREY, LETTER, plain, setting, small_font, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PITCH = 1.12  # from one panel to the next, whose own size is 1 × 1
_FEWEST_LETTERS = 9  # across a panel, so that it has room for two numbers


def most_panels(ax: Axes | None, letters: int) -> int:
    """Return how many panels fit, in a square, with legible titles of so many letters."""
    cell = small_font(0) * np.array([LETTER * letters, 4])
    return max(int(min(room(ax) / cell)), 2) ** 2


class Panels:
    """Titled panels, each at a row and a column. Within each, x and y run from 0 to 1."""

    def __init__(self, ax: Axes | None, titles: Sequence[str], cells: Floats) -> None:
        columns, rows = counts = cells.max(axis=0)[::-1] + 1
        self.ax = ax = as_axes(ax, shape=max(rows / columns, 0.6))
        from matplotlib.collections import PolyCollection

        width, height = room(ax) / counts
        letters = max(_FEWEST_LETTERS, *map(len, titles))
        self._size = small_font(min(width / (LETTER * letters), height / 5))
        self._scale = float(np.clip(min(width, height) / 100, 0.3, 0.7))  # of lines and markers
        self._pitch = np.array([_PITCH, 1 / max(1 - 2 * self._size / height, 0.5)])  # with a title
        self._corners = cells[:, ::-1] * self._pitch * (1, -1)
        frames = self._corners[:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]
        ax.add_collection(PolyCollection(list(frames), color=GREY, alpha=0.12, linewidth=0))
        for k, title in enumerate(titles):
            ax.text(*self.place(k, 0, 1), plain(title), size=self._size, va="bottom")
        right, bottom = self._pitch * (counts - 1)
        ax.set(xlim=(-0.05, right + 1.05), ylim=(-bottom - 0.05, self._pitch[1]), frame_on=False)
        ax.grid(False, which="both")
        ax.minorticks_off()
        ax.tick_params(labelsize=self._size, top=False, right=False, direction="out")
        ax.tick_params(length=setting("xtick.major.size") / 2, pad=setting("xtick.major.pad") / 2)

    def place(self, panel: int, x: Any, y: Any) -> tuple[Any, Any]:
        """Return where points of a panel lie on the axes."""
        return x + self._corners[panel, 0], y + self._corners[panel, 1]

    def draw(self, curves: Sequence[tuple[Floats, Floats]], style: str, **options: Any) -> None:
        """Draw a curve or some points in each panel, as one broken line."""
        placed = (
            self.place(k, np.r_[x, np.nan], np.r_[y, np.nan]) for k, (x, y) in enumerate(curves)
        )
        self.ax.plot(*np.concatenate(list(placed), axis=1), style, **thin(self._scale) | options)

    def ticks(self, side: Literal["x", "y"], marks: dict[float, str]) -> None:
        """Mark the same places under each column of panels, or beside each row."""
        along = "xy".index(side)
        starts = np.unique(self._corners[:, along])
        length = room(self.ax)[along] / len(starts) / self._pitch[along]
        letters = LETTER * (max(map(len, marks.values()), default=0) + 0.4) if side == "x" else 1.1
        kept = list(marks)
        while len(kept) > 1 and (kept[1] - kept[0]) * length < letters * self._size:
            kept = kept[::2]
        places = [start + at for start in starts for at in kept]
        getattr(self.ax, f"set_{side}ticks")(places, [marks[at] for at in kept] * len(starts))


def round_marks(low: float, high: float, most: int = 2) -> dict[float, str]:
    """Return a few round values between two limits, by their place from 0 to 1."""
    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(most + 1, steps=[1, 2, 5, 10]).tick_values(low, high)
    inside = [value for value in values if low <= value <= low + 0.9 * (high - low)]
    return {(value - low) / (high - low): f"{value:g}" for value in inside}
