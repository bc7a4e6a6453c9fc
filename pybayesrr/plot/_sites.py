"""A map of the temperatures of an array."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.formatting import prefix_for
from .._inference.display import kelvin
from .._inference.series import Series, parts_of
from .._inference.series.display import show_label
from ._axes import GREY, as_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 150


def sites(series: Series, *, ax: Axes | None = None) -> Axes:
    """Draw each site's temperature as a colour, where the site is.

    Sites without positions are laid out in rows, in their order. A site that was left out is a
    cross, one that says too little is grey, and one with any other flag has a red rim.

    Parameters
    ----------
    series : Series
        By site, or by two columns of numbers, which are then the row and the column.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _, heading, left_out = parts_of(as_instance(series, Series, "series"))
    ax = as_axes(ax, size=(7, 5.6))
    from matplotlib.collections import EllipseCollection

    labels = [*series.labels, *(label for label in left_out if label != "")]
    places, names = _places(heading.places_of(labels), labels, len(series), heading.name)
    (y, x), pitch = places[: len(series)].T, _pitch(places)
    prefix, size = prefix_for(float(np.median(series.temperature)))
    values = np.array([point.upper_limit or point.temperature for point in series.estimates]) / size
    vague = np.array(["uninformative" in point.flags for point in series.estimates])
    flagged = np.array([bool(point.flags) for point in series.estimates]) & ~vague
    flagged &= not flagged[~vague].all()  # a flag of them all tells none apart

    discs = EllipseCollection(
        0.92 * pitch,
        0.92 * pitch,
        0,
        units="xy",
        offsets=np.c_[x, y],
        offset_transform=ax.transData,
    )
    discs.set(array=np.ma.array(values, mask=vague), linewidth=np.where(flagged, 1.2, 0))
    discs.set(cmap=discs.get_cmap().with_extremes(bad="0.8"), edgecolor="tab:red")
    told = values[~vague] if not vague.all() else values
    # A few wild sites must not take up the whole scale.
    low, high = np.quantile(told, [0.01, 0.99], method="nearest")
    discs.set_clim(low, high)
    ax.add_collection(discs)
    beyond = [["neither", "max"], ["min", "both"]][int(told.min() < low)][int(told.max() > high)]
    ax.figure.colorbar(discs, ax=ax, label=f"Temperature ({prefix}K)", extend=beyond)

    if len(labels) <= _MOST_NUMBERED and not isinstance(labels[0], tuple):
        points = min(9, 200 * pitch / (np.ptp(places, axis=0).max() + pitch) / 2)
        dark = ~vague & (values < (low + high) / 2)
        for label, *place, is_dark in zip(series.labels, x, y, dark, strict=True):
            style: Any = {"ha": "center", "va": "center", "c": "white" if is_dark else "black"}
            ax.text(place[0], place[1], plain(show_label(label))[:6], size=points, **style)
    if len(lost := places[len(series) :]):
        ax.plot(lost[:, 1], lost[:, 0], "x", color=GREY, label="left out")
    for shown, name, style in ((flagged, "flagged", "tab:red"), (vague, "says too little", "0.8")):
        if shown.any():
            ax.plot([], [], "o", c=style, mfc="none" if shown is flagged else style, label=name)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3, frameon=False)

    (top, left), (bottom, right) = (
        places.min(axis=0) - 0.6 * pitch,
        places.max(axis=0) + 0.6 * pitch,
    )
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set(ylabel=plain(names[0]), xlabel=plain(names[1]))
    ax.locator_params(integer=True, min_n_ticks=1)
    if not names[0]:
        ax.set(xticks=[], yticks=[])
    typical = f"typical error {np.median(series.error) / size:.2g} {prefix}K"
    spread = f"Spread {kelvin(series.spread, series.spread_error)}, " if len(series) > 1 else ""
    ax.set_title(spread + typical, size="medium")
    return ax


def _places(
    known: list[list[float]] | None, labels: list[Any], used: int, by: str
) -> tuple[Floats, list[str]]:
    """Return each label's row and column, and the names of the two."""
    if known is not None:
        return np.array(known), ["Row", "Column"]
    if isinstance(first := labels[0], tuple) and len(first) == 2 and str not in map(type, first):
        return np.array(labels[:used], float), by.split(", ", 1)
    ranks = np.arange(len(labels))
    if all(str(label).isdecimal() for label in labels):  # those left out take their own places
        ranks = np.argsort(np.argsort([int(label) for label in labels]))
    places = np.transpose(np.divmod(ranks, math.ceil(len(labels) ** 0.5)))
    return places.astype(float), ["", f"In the order of {by}, as no positions are known"]


def _pitch(places: Floats) -> float:
    """Return the usual distance to the nearest neighbour."""
    from scipy.spatial import KDTree

    nearest = np.array(KDTree(places).query(places, 2)[0])[:, 1]
    return float(np.quantile(nearest, 0.1) or 1) if len(places) > 1 else 1.0
