"""A map of the temperatures of an array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.formatting import prefix_for
from .._inference.display import kelvin
from .._inference.series import Series, parts_of
from .._inference.series.display import show_label
from ._axes import as_axes, colour_bar, key, legend, room, title
from ._grid import cells, pitch_of
from ._style import GREY, LETTER, lightness, plain, setting, small_font, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISC = 0.9  # its diameter, as a share of the distance between neighbours
_FLATTEST = 0.4  # height over width of the axes, or the reverse: the colour bar needs some length


class _Map(NamedTuple):
    """Where the points go. Each pair is for the y and the x axis."""

    places: Floats  # of the points, and then of those that were left out
    names: list[str]
    steps: Floats  # distances that are drawn alike, of about one neighbour to the next
    downward: bool = True


def sites(series: Series, *, ax: Axes | None = None) -> Axes:
    """Draw each site's temperature as a colour, where the site is.

    Sites without positions are laid out in rows, in their order. A site that was left out is a
    cross, one that says too little is grey, and one with any other flag has a square around it.

    Parameters
    ----------
    series : Series
        By site, or by two columns of numbers, which go along the y and the x axis.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    left_out = parts_of(as_instance(series, Series, "series"))[2]
    places, names, steps, downward = _map(series, [label for label in left_out if label != ""])
    counts = np.ptp(places, axis=0) / steps + 1.2
    counts = np.maximum(counts, _FLATTEST * counts.max())
    ax = as_axes(ax, shape=0.9 * counts[0] / counts[1])
    from matplotlib.collections import EllipseCollection

    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    (low, left), (high, right) = middle + np.outer([-0.5, 0.5], counts * steps)
    ax.set(xlim=(left, right), ylim=(high, low) if downward else (low, high))
    ax.set(ylabel=plain(names[0]), xlabel=plain(names[1]), aspect=steps[1] / steps[0])
    ax.grid(False)
    for axis, along, step in zip((ax.yaxis, ax.xaxis), places.T, steps, strict=True):
        locator: Any = axis.get_major_locator()
        locator.set_params(integer=downward, min_n_ticks=1 if downward else 3)
        ticks = [at for at in locator() if along.min() - step / 2 < at < along.max() + step / 2]
        axis.set_ticks(ticks if names[0] else [])

    (y, x), (height, width) = places[: len(series)].T, _DISC * steps
    prefix, size = prefix_for(float(np.median(series.temperature)))
    values = np.array([point.upper_limit or point.temperature for point in series.estimates]) / size
    vague = np.array(["uninformative" in point.flags for point in series.estimates])
    flagged = np.array([bool(point.flags) for point in series.estimates]) & ~vague
    flagged &= not flagged[~vague].all()  # a flag of them all tells none apart

    discs = EllipseCollection(
        width, height, 0, units="xy", offsets=np.c_[x, y], offset_transform=ax.transData
    )
    told = values[~vague] if not vague.all() else values
    # A few wild sites must not take up the whole scale.
    low, high = np.quantile(told, [0.01, 0.99], method="nearest")
    discs.set(array=np.ma.array(values, mask=vague), cmap=discs.get_cmap().with_extremes(bad=GREY))
    discs.set(clim=(low, high), edgecolor=GREY)  # or a disc may vanish in the background
    ax.add_collection(discs, autolim=False)
    beyond = [["neither", "max"], ["min", "both"]][int(told.min() < low)][int(told.max() > high)]
    colour_bar(ax, discs, f"Temperature ({prefix}K)", extend=beyond)

    diameter = _DISC * min(room(ax) * (0.9, 1) / counts[::-1])  # in points
    discs.set_linewidth(min(thin(0.3)["linewidth"], diameter / 50))
    texts = [plain(show_label(label)) for label in series.labels]
    font = diameter / (LETTER * max(map(len, texts)) + 0.6)
    if font >= small_font(0) and not isinstance(series.labels[0], tuple):
        style: Any = {"ha": "center", "va": "center_baseline", "size": small_font(font)}
        lights = lightness(discs.to_rgba(np.ma.array(values, mask=vague)))
        for text, at_x, at_y, light in zip(texts, x, y, lights, strict=True):
            ax.text(at_x, at_y, text, color="black" if light > 0.5 else "white", **style)
    ink = thin(0.7) | {"color": setting("text.color")}
    if len(lost := places[len(series) :]):
        cross = ink | {"markersize": min(ink["markersize"], diameter)}
        ax.plot(lost[:, 1], lost[:, 0], "x", label="left out", **cross)
    if flagged.any():
        square = np.array([[-1, 1, 1, -1, -1, np.nan], [-1, -1, 1, 1, -1, np.nan]]) / 2
        outlines = x[flagged, None] + width * square[0], y[flagged, None] + height * square[1]
        ax.plot(*map(np.ravel, outlines), **ink)
        key(ax, "flagged", "s", mfc="none", **ink)
    if vague.any():
        key(ax, "says too little", "o", color=GREY)
    legend(ax)
    typical = f"typical error {np.median(series.error) / size:.2g} {prefix}K"
    spread = f"Spread {kelvin(series.spread, series.spread_error)}" if len(series) > 1 else ""
    title(ax, spread, typical)
    return ax


def _map(series: Series, left_out: list[Any]) -> _Map:
    heading, labels = parts_of(series)[1], [*series.labels, *left_out]
    if (known := heading.places_of(labels)) is not None:
        places = np.array(known)
        unit = "" if _are_indices(places) else " (pixels)"
        return _Map(places, [f"Row{unit}", f"Column{unit}"], np.full(2, pitch_of(places)))
    if isinstance(first := labels[0], tuple) and len(first) == 2 and str not in map(type, first):
        places = np.array(series.labels, float)
        # Two settings have unlike units, so each axis has its own scale.
        gaps = np.array([len(np.unique(along)) - 1 for along in places.T])
        scales = np.where(gaps, np.ptp(places, axis=0) / max(gaps.max(), 1), 1)
        scales *= np.clip(gaps.max() / np.maximum(gaps, 1), 1, 2)
        steps = scales * pitch_of(places / scales)
        return _Map(places, heading.name.split(", ", 1), steps, _are_indices(places))
    ranks = np.arange(len(labels))
    if all(str(label).isdecimal() for label in labels):  # those left out take their own places
        ranks = np.argsort(np.argsort([int(label) for label in labels]))
    return _Map(cells(len(labels))[ranks], ["", f"By {heading.name} (no positions)"], np.ones(2))


def _are_indices(places: Floats) -> bool:
    """Whether these count an array's rows and columns, as pixels and settings do not."""
    is_whole = np.all((places % 1 == 0) & (places >= 0))
    return bool(is_whole and (places.max() == 0 or (len(places) > 1 and pitch_of(places) < 2)))
