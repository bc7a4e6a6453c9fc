"""The temperature about the coldest setting."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import as_instance
from .._base.errors import InputError
from .._inference.display import quoted
from .._inference.surface.minimum import Minimum, details_of, share
from ._axes import as_axes, colour_bar, label_axis, title
from ._style import GREY, SHADE, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOTTEST_SHOWN = 4.0  # times the minimum, so that a cliff does not flatten the dip


def minimum(minimum: Minimum, *, ax: Axes | None = None) -> Axes:
    """Draw the temperature along each knob through the minimum, and for two knobs also a map.

    The band is one standard deviation. The dots are the data near each line: they are moved onto it
    by the fitted effect of the other knobs, and averaged. The map marks the settings measured.

    Parameters
    ----------
    minimum : Minimum
    ax : matplotlib.axes.Axes, optional
        A subplot, whose room is divided among the panels. It becomes the first.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. The others follow it in ``figure.axes``.
    """
    details = details_of(as_instance(minimum, Minimum, "minimum"))
    count, has_map = len(details.knobs), details.map is not None
    rows = math.ceil(count / 2) + has_map
    ax = as_axes(ax, shape=0.6 * rows if rows > 1 else None)
    # Before the axes are divided, as it runs on over the second panel.
    title(
        ax,
        quoted(minimum.temperature, minimum.error, 0, None),
        f"within {share(minimum.excess)} of the lowest",
        *(f"flag: {flag}" for flag in minimum.flags),
        loc="left",
    )
    panels = _divided(ax, count, has_map)
    prefix, kelvin = label_axis(ax, "y", "Temperature", "K", minimum.temperature)
    for knob, panel in enumerate(panels[:count]):
        _profile(panel, minimum, knob, kelvin)
        panel.tick_params(labelleft=knob % 2 == 0)
        panel.set_ylabel("" if knob % 2 else ax.get_ylabel())
    _limits(ax, minimum, kelvin)
    if has_map:
        _map(panels[-1], minimum, prefix, kelvin)
    return ax


def _divided(ax: Axes, count: int, has_map: bool) -> list[Axes]:
    """Return a panel for each knob, two abreast and on one scale, and below them any for a map."""
    if count == 1:
        return [ax]
    if (room := ax.get_subplotspec()) is None:
        raise InputError("ax must be a subplot, so that it can be divided among several knobs")
    heights = [1, 1.4] if has_map else [1] * math.ceil(count / 2)
    grid = room.subgridspec(len(heights), 2, height_ratios=heights)
    ax.set_subplotspec(grid[0])
    panels = [ax, *(ax.figure.add_subplot(grid[k], sharey=ax) for k in range(1, count))]
    return [*panels, ax.figure.add_subplot(grid[1, :])] if has_map else panels


def _profile(ax: Axes, minimum: Minimum, knob: int, kelvin: float) -> None:
    from matplotlib import rcParams

    details, size = details_of(minimum), rcParams["lines.markersize"]
    profile, name = details.profiles[knob], details.knobs.names[knob]
    (line,) = ax.plot(profile.values, profile.temperature / kelvin, label="surface")
    ax.fill_between(profile.values, *profile.band / kelvin, color=line.get_color(), **SHADE)
    x, (y, low, high) = profile.data[0], profile.data[1:] / kelvin
    thin = rcParams["lines.linewidth"] / 2
    ax.errorbar(x, y, [y - low, high - y], fmt="o", color=GREY, ms=size / 2, lw=thin, label="data")
    is_idle, best = name in details.idle, minimum.setting[name]
    ax.errorbar(
        best,
        minimum.temperature / kelvin,
        xerr=None if is_idle else minimum.setting_error[name],
        fmt="D",
        color=rcParams["text.color"],
        ms=0.7 * size,
        lw=2 * thin,
        zorder=4,
        clip_on=False,
        label="coldest",
    )
    if is_idle:
        ax.text(
            0.5, 0.95, "no effect seen", ha="center", va="top", size="small", transform=ax.transAxes
        )
    if details.knobs.is_log[knob]:
        ax.set_xscale("log")
    else:
        ax.locator_params("x", steps=[1, 2, 5, 10])  # or narrow panels get long numbers
    ax.set_xlabel(plain(details.titles[knob]))


def _limits(ax: Axes, minimum: Minimum, kelvin: float) -> None:
    profiles = details_of(minimum).profiles
    shown = np.concatenate([np.r_[each.band.ravel(), each.data[1]] for each in profiles])
    low = max(shown.min(), minimum.temperature / _HOTTEST_SHOWN)
    high = min(shown.max(), _HOTTEST_SHOWN * minimum.temperature)
    ax.set_ylim(max(low - (high - low) / 10, 0) / kelvin, (high + (high - low) / 20) / kelvin)


def _map(ax: Axes, minimum: Minimum, prefix: str, kelvin: float) -> None:
    from matplotlib import rcParams
    from matplotlib.ticker import MaxNLocator

    details, size = details_of(minimum), rcParams["lines.markersize"]
    assert details.map is not None
    values, temperature, measured = details.map
    low, hottest = np.nanmin(temperature) / kelvin, np.nanmax(temperature) / kelvin
    levels = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(
        low, min(hottest, _HOTTEST_SHOWN * low) * 1.001
    )
    beyond = "max" if hottest > levels[-1] else "neither"
    filled = ax.contourf(*values, temperature / kelvin, levels, extend=beyond)
    colour_bar(ax, filled, f"Temperature ({prefix}K)", ticks=MaxNLocator(4))
    ax.plot(*measured.T, ".", color="0.75", ms=size / 2, mew=0, scalex=False, scaley=False)
    best = minimum.setting.values()
    ax.plot(*best, "D", mfc="white", mec="black", ms=0.8 * size, clip_on=False, zorder=4)
    for side, name, is_log in zip("xy", details.titles, details.knobs.is_log, strict=True):
        ax.set(**{f"{side}label": plain(name), f"{side}scale": "log" if is_log else "linear"})
