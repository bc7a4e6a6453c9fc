"""What every picture shares: axes, their units, the legend and the colour bar."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError, optional
from .._base.formatting import prefix_for
from ._style import LETTER, plain, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INSIDE = 0.775  # the share of a figure's width that Matplotlib first gives to its axes
_TALLEST = 1.5  # height over width of new axes
_LEAST_SCALE = 0.07  # of heights, for each point of the font's size: text does not shrink
_MARGINS, _LEAST_HEIGHT = 7, 19  # in font sizes: for the text above and below axes, and in all


def new_axes(rows: int = 1, shape: float | None = None, **options: Any) -> Any:
    """Return the axes of a new pyplot figure, as wide as the style says.

    It is as high too, unless its text needs more, or the axes have a `shape`: height over width.
    """
    (width, height), em = setting("figure.figsize"), setting("font.size") / 72
    if shape is not None:
        height = _INSIDE * width * min(shape, _TALLEST) + _MARGINS * em
    size = width, max(height, _LEAST_HEIGHT * (rows + 1) / 2 * em)
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, figsize=size, layout="compressed", **options)[1]


def new_sheet(width: float, height: float) -> Any:
    """Return a figure without pyplot. Its size is for the default style, and is fitted to this one.

    So each plot that stands abreast on it gets about the width of the style's figures.
    """
    usual, own = 6.4, setting("figure.figsize")[0]  # inches
    scale = max(own / usual, _LEAST_SCALE * setting("font.size"))
    size = max(round(width / usual), 1) * own, scale * height
    return optional("matplotlib.figure", "plot").Figure(size, layout="constrained")


def as_axes(ax: Axes | None, name: str = "ax", shape: float | None = None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is None:
        return cast("Axes", new_axes(shape=shape))
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(f"{name} must be one Matplotlib Axes, not a {type(ax).__name__}")
    return ax


def room(ax: Axes | None) -> Floats:
    """Return about how wide and high axes are, in points, or how large new ones may be."""
    if ax is None:
        return np.full(2, 72 * _INSIDE * setting("figure.figsize")[0])
    return np.asarray(np.multiply(as_axes(ax).bbox.size, 72 / ax.figure.dpi))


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


def title(ax: Axes, *phrases: str, **options: Any) -> None:
    """Set a title of the phrases that are not empty."""
    ax.set_title(_lines(ax, map(plain, phrases), 1), size="medium", **options)


def _lines(ax: Axes, phrases: Iterable[str], size: float) -> str:
    """Join phrases, in as many lines as they need in this share of the usual font size."""
    letters = room(ax)[0] / (LETTER * size * setting("font.size"))
    lines: list[str] = []
    for phrase in filter(None, phrases):
        if lines and len(lines[-1] + phrase) < letters:
            lines[-1] += f", {phrase}"
        else:
            lines.append(phrase)
    return ",\n".join(lines)


def key(ax: Axes, label: str, style: str, **options: Any) -> None:
    """Add an entry to the legend, unless it is there."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], style, label=label, **options)


def legend(ax: Axes, flags: tuple[str, ...] = ()) -> None:
    """Draw the legend above the axes, where it hides nothing, headed by any flags."""
    for flag in flags:  # An artist with no symbol keeps the flag for the next legend.
        key(ax, plain(f"flag: {flag}"), " ", color="none", gid="flag")
    every = ax.get_legend_handles_labels()[0]
    if not every:
        return
    notes = {line: str(line.get_label()) for line in ax.lines if line.get_gid() == "flag"}
    entries = [each for each in every if not any(each is note for note in notes)]
    before = old.get_window_extent().height if (old := ax.get_legend()) else 0
    size = setting("legend.fontsize")
    size = "small" if size == "medium" else size  # unless the style has chosen
    options: dict[str, Any] = {
        **{"fontsize": size, "title_fontsize": size, "alignment": "left"},
        "title": _lines(ax, notes.values(), 0.7),
        "loc": "lower right",  # so that a long entry runs on over the y axis's labels
        "bbox_to_anchor": (1, 1),
        "frameon": False,
        **{"borderaxespad": 0.1, "labelspacing": 0.25, "columnspacing": 1.0},
        **{"handlelength": 1.4, "handletextpad": 0.5},
    }
    for columns in range(min(len(entries), 4) or 1, 0, -1):
        box = ax.legend(handles=entries, ncols=columns, **options).get_window_extent()
        if box.width <= ax.bbox.width:
            break
    _give_up(ax, 0, (box.height - before) / ax.bbox.height)
    if not old:  # A title keeps clear of inset axes, though not of a legend.
        shelf = ax.inset_axes((0, 0, 1, 1), visible=False)
        shelf.set_axes_locator(functools.partial(_legend_box, ax))


def _legend_box(ax: Any, _: Axes, renderer: Any) -> Any:
    box = (ax.get_legend() or ax).get_window_extent(renderer)
    return box.transformed(ax.figure.transSubfigure.inverted())


def colour_bar(ax: Axes, colours: Any, label: str, **options: Any) -> None:
    """Draw a slim colour bar, exactly as high as the axes."""
    _give_up(ax, 0.15, 0)
    ax.figure.colorbar(colours, ax.inset_axes((1.03, 0, 0.04, 1)), label=label, **options)


def _give_up(ax: Any, right: float, top: float) -> None:
    """Shrink axes by these shares to make room beside them, if no layout engine will."""
    if ax.figure.figure.get_layout_engine() is None:  # the first may be a subfigure
        x, y, width, height = ax.get_position(original=True).bounds
        ax.set_position((x, y, width * (1 - right), height * max(1 - top, 0.5)))
        ax.set_in_layout(True)  # for a later tight_layout()
