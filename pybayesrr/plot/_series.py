"""Temperature against the label of a series."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._inference.series import Series, parts_of
from .._inference.series.display import axis_title, line_rows, show_label
from .._inference.series.line import Line
from ._axes import SHADE, as_axes, label_axis, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 30


def series(
    series: Series, line: Line | None = None, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Draw each point's temperature and central 68% credible interval against its label.

    A point with a flag is hollow, and an upper limit is an arrow.

    Parameters
    ----------
    series : Series
    line : Line, optional
        From ``series.line()``. It is drawn with a band of one standard deviation.
    ax : matplotlib.axes.Axes, optional
        Pass the same axes again to compare series.
    label : str, optional
        Names the series in the legend.

    Returns
    -------
    matplotlib.axes.Axes
    """
    as_instance(series, Series, "series")
    if line is not None:
        as_instance(line, Line, "line")
    ax = as_axes(ax)
    named = isinstance(series.labels[0], str | tuple)
    x = _places(ax, series.labels) if named else np.array(series.labels, float)
    _, kelvin = label_axis(ax, "y", "Temperature", "K", float(np.median(series.temperature)))
    y = series.temperature / kelvin
    low, high = np.array([point.interval(0.68) for point in series.estimates]).T / kelvin
    limits = np.array([point.upper_limit or np.nan for point in series.estimates]) / kelvin
    limited = ~np.isnan(limits)
    y[limited] = low[limited] = high[limited] = np.nan
    flagged = np.array([bool(point.flags) for point in series.estimates])

    size = 5 if len(x) < 60 else 2.5
    name = plain("temperature, 68% credible" if label is None else label)
    (dots,) = ax.plot(x, y, "o", markersize=size, label=name, zorder=3)
    colour = dots.get_color()
    # One broken line, which the legend keeps clear of as it would not of `vlines`.
    ax.plot(x.repeat(3), np.c_[low, high, x * np.nan].ravel(), color=colour, linewidth=size / 4)
    ax.plot(x[flagged], y[flagged], "o", color=colour, markersize=size, mfc="white", zorder=4)
    if limited.any():
        ax.errorbar(
            x[limited],
            limits[limited],
            limits[limited] / 3,
            uplims=True,
            color=colour,
            fmt="_",
            lw=size / 4,
            label="95% upper limit",
        )

    if line is not None:
        values = line.to_dict()
        along = np.linspace(values["span"][0], values["span"][1], 50)
        centre = line.intercept + line.slope * along
        variance = line.intercept_error**2 + along * (
            2 * values["covariance"] + along * line.slope_error**2
        )
        error = np.sqrt(np.maximum(variance, 0))
        ax.plot(along, centre / kelvin, color=colour, lw=1, label=plain(line_rows(values)["slope"]))
        ax.fill_between(
            along, *(centre + np.array([-error, error])) / kelvin, color=colour, **SHADE
        )
    if all(isinstance(value, int) for value in series.labels) and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.set_xlabel(plain(axis_title(*parts_of(series)[1][:2])))
    legend(ax, tuple(dict.fromkeys(series.flags + (line.flags if line else ()))))
    return ax


def _places(ax: Any, labels: tuple[str, ...]) -> Floats:
    """Return where text labels go, which is where an earlier series put the same ones."""
    texts = [plain(show_label(label)) for label in labels]
    ax.xaxis.update_units(texts)
    places = np.array(ax.xaxis.convert_units(texts), float)
    if len(texts) > _MOST_TICKS:
        ax.set_xticks(places[:: math.ceil(len(texts) / _MOST_TICKS)])
    if sum(map(len, texts)) > 50:
        ax.tick_params("x", labelrotation=90)
    return places
