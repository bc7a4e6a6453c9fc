"""What every picture shares: axes, their units, and the legend."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError, optional
from .._base.formatting import prefix_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY = "0.55"
SHADE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


def new_axes(rows: int = 1, **options: Any) -> Any:
    """Return the axes of a new pyplot figure."""
    return optional("matplotlib.pyplot", "plot").subplots(rows, layout="constrained", **options)[1]


def as_axes(ax: Axes | None, name: str = "ax", size: Any = None) -> Axes:
    """Return the caller's axes, or new ones, on a figure of a `size` in inches."""
    if ax is None:
        return cast("Axes", new_axes(figsize=size))
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(f"{name} must be one Matplotlib Axes, not a {type(ax).__name__}")
    return ax


def label_axis(ax: Axes, side: str, name: str, unit: str, typical: float) -> tuple[str, float]:
    """Label the x or y axis, and return the prefix and its size. What is there keeps its unit."""
    axis = getattr(ax, f"{side}axis")
    # Shared axes have one set of limits, so two units on them would misplace the data.
    shared = getattr(ax, f"get_shared_{side}_axes")().get_siblings(ax)
    labels = [getattr(other, f"get_{side}label")() for other in (ax, *shared)]
    named = (size for label in labels if (size := _named_size(label, unit)))
    prefix, size = prefix_for(next(named, typical))
    if not _named_size(labels[0], unit):
        axis.set_label_text(f"{name} ({prefix}{unit})")
    if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
        formatter.set_useOffset(False)  # or 40.002 µK reads as 0.002
    return prefix, size


def _named_size(label: str, unit: str) -> float | None:
    """Return the size of the unit that a label ends in, as in "Time (ms)"."""
    sizes = {"": 1.0, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
    return next((size for p, size in sizes.items() if label.endswith(f"({p}{unit})")), None)


def spans_decades(times: Floats) -> bool:
    """Whether most of these ascending times would crowd into a corner of a linear axis."""
    released = times[times > 0]
    return bool(released.size and np.median(released) < released[-1] / 8)


def time_axis(ax: Axes, times: Floats) -> float:
    """Scale and label the axis for ascending times, and return the size of its unit."""
    _, second = label_axis(ax, "x", "Release time", "s", float(np.median(times[len(times) // 2 :])))
    if spans_decades(times):
        # Linear below the first decade, so that t = 0 has a place.
        decade = 10.0 ** round(math.log10(times[times > 0][0] / second))
        ax.set_xscale("symlog", linthresh=decade, linscale=0.3, subs=range(2, 10))
        ax.xaxis.set_major_formatter("{x:g}")
    return second


def plain(text: object) -> str:
    """Return a user's text in the form in which Matplotlib draws it as it is."""
    from matplotlib import rcParams

    shown = "".join(c if c.isprintable() else " " for c in str(text))
    shown = shown.replace("$", r"\$") if rcParams["text.parse_math"] else shown
    return " " * shown.startswith("_") + shown  # or a legend would leave it out


def legend(ax: Axes, flags: tuple[str, ...]) -> None:
    """Draw the legend, with a line for each flag."""
    for flag in flags:
        if (name := plain(f"flag: {flag}")) not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], "X", color="tab:red", label=name)
    ax.legend(loc="best", fontsize="small")  # spelt out, or Matplotlib warns when it is slow
