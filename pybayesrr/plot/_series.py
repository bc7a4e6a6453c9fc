"""Temperature against the label of a series."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._inference.series import Series, parts_of
from .._inference.series.display import axis_title, line_rows, show_label
from .._inference.series.line import Line
from ._axes import as_axes, key, label_axis, legend, room
from ._style import LETTER, SHADE, plain, setting, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    named = isinstance(series.labels[0], str | tuple)
    ax = as_axes(ax, shape=0.8 if named else None)  # names may have to stand upright
    x = _places(ax, series.labels) if named else np.array(series.labels, float)
    _, kelvin = label_axis(ax, "y", "Temperature", "K", float(np.median(series.temperature)))
    y = series.temperature / kelvin
    low, high = np.array([point.interval(0.68) for point in series.estimates]).T / kelvin
    limits = np.array([point.upper_limit or np.nan for point in series.estimates]) / kelvin
    limited = ~np.isnan(limits)
    y[limited] = low[limited] = high[limited] = np.nan
    flagged = np.array([bool(point.flags) for point in series.estimates])

    size = thin(float(np.clip(room(ax)[0] / len(x) / 10, 0.3, 0.7)))
    name = plain("temperature, 68% credible" if label is None else label)
    (dots,) = ax.plot(x, y, "o", label=name, zorder=3, **size)
    colour = dots.get_color()
    bars = x.repeat(3), np.c_[low, high, x * np.nan].ravel()  # one broken line draws fastest
    ax.plot(*bars, color=colour, **size)
    if (flagged := flagged & ~limited).any():
        hollow: dict[str, Any] = thin(0.7) | {"color": colour, "mfc": ax.get_facecolor()}
        ax.plot(x[flagged], y[flagged], "o", zorder=4, **hollow)
        key(ax, "flagged", "o", **hollow)
    if limited.any():
        ax.errorbar(
            x[limited],
            limits[limited],
            limits[limited] / 3,
            uplims=True,
            color=colour,
            fmt="_",
            label="95% upper limit",
            **size,
        )

    if line is not None:
        values = line.to_dict()
        along = np.linspace(values["span"][0], values["span"][1], 50)
        centre = line.intercept + line.slope * along
        variance = line.intercept_error**2 + along * (
            2 * values["covariance"] + along * line.slope_error**2
        )
        error = np.sqrt(np.maximum(variance, 0))
        ax.plot(along, centre / kelvin, color=colour, label=plain(line_rows(values)["slope"]))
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
    letters = room(ax)[0] / (LETTER * setting("font.size"))  # that fit along the axis
    if len(texts) * (max(map(len, texts)) + 1) > letters:
        ax.tick_params("x", labelrotation=90, labelsize="small")
        ax.set_xticks(places[:: math.ceil(2 * len(texts) / letters)])
    return places
