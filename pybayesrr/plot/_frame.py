"""The mean camera frame, with the sites marked and numbered."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, Mask, as_instance
from .._base.errors import InputError
from .._imaging.frames import Summary, summarise
from .._imaging.site_map import SiteMap, boxes_of
from .._imaging.sites.positions import neighbour_distances
from .._imaging.sites.view import without_spikes
from ._axes import as_axes, legend, room
from ._style import GREY, lightness, setting, small_font, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIGIT = 0.8, 0.64  # its height and its width, as shares of the font's size
_GAP = 1.0  # points, between a number and any circle
_MARGIN = 20  # spot widths of the frame that are shown around a small array


def frame(site_map: SiteMap, frames: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the mean frame, with a circle around each site and its number from 0.

    Cosmic rays and failed frames are left out, and hot pixels do not set the grey scale. Of a large
    frame, the part around the sites is shown. Where they are too dense for all their numbers, some
    are shown, and the other circles are grey.

    Parameters
    ----------
    site_map : SiteMap
    frames : array_like
        Of shape (..., rows, columns). Of a long stack, up to about 500 frames are averaged.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    as_instance(site_map, SiteMap, "site_map")
    return draw_frame(site_map, summarise(boxes_of(site_map).checked(frames)), ax)


def draw_frame(site_map: SiteMap, summary: Summary, ax: Axes | None) -> Axes:
    """Draw the mean of frames that have been read."""
    positions = site_map.positions
    if not summary.frames:
        raise InputError("there are no frames to draw, or only blank ones")
    width, last = boxes_of(site_map).spots.width, np.subtract(summary.mean.shape, 0.5)
    margin = max(_MARGIN * width, np.ptp(positions, axis=0).max() / 4)
    top, left = np.maximum(positions.min(axis=0) - margin, -0.5)
    bottom, right = np.minimum(positions.max(axis=0) + margin, last)
    ax = as_axes(ax, shape=(bottom - top) / (right - left))
    from matplotlib.collections import EllipseCollection
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator

    calm = without_spikes(summary.mean)
    pixels = np.minimum(np.rint(positions).astype(int), np.subtract(calm.shape, 1))
    low = float(np.quantile(calm, 0.02))
    high = float(max(np.quantile(calm[tuple(pixels.T)], 0.95), np.quantile(calm, 0.9)))
    ax.imshow(summary.mean, cmap="gray", vmin=low, vmax=low + 1.3 * (high - low), origin="upper")
    ax.set(xlabel="Column (pixels)", ylabel="Row (pixels)", facecolor="black")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )

    ax.grid(False)
    legend(ax, site_map.flags)
    points = float(min(room(ax) / (right - left, bottom - top + 2 * width)))  # in a pixel
    font, radius, numbered, covered = _layout(positions * points, width * points)
    radius /= points
    top = min(top, positions[:, 0].min() - radius - (font + 2 * _GAP) / points)
    ax.set(xlim=(left, right), ylim=(bottom, top))

    cycle = setting("axes.prop_cycle").by_key().get("color", [])
    bright = next((colour for colour in cycle if lightness(colour) > 0.55), "white")  # on black
    colours = np.where(covered, "none", GREY).tolist()
    style: dict[str, Any] = {"ha": "center", "color": "white", "in_layout": False, "fontsize": font}
    if covered.any():  # the numbers lie on other spots
        style["bbox"] = {"color": "black", "pad": _GAP / 2, "linewidth": 0}
    else:
        style["path_effects"] = [withStroke(linewidth=font / 4, foreground="black")]
    for site in numbered:
        colours[site], (row, column) = bright, positions[site]
        ax.text(column, row - radius - 1.5 * _GAP / points, str(site), va="baseline", **style)
    circles = EllipseCollection(
        [2 * radius],
        [2 * radius],
        [0],
        units="xy",
        offsets=positions[:, ::-1],
        offset_transform=ax.transData,
        facecolors="none",
        edgecolors=colours,
        linewidths=min(thin()["linewidth"], radius * points / 5),
    )
    ax.add_collection(circles, autolim=False)
    return ax


def _layout(places: Floats, width: float) -> tuple[float, float, list[int], Mask]:
    """Return the font's size, the circles' radius, the sites to number, and the circles to omit.

    All is in points. Each number stands above its circle, and the circles shrink to make room.
    """
    spacing = float(np.median(neighbour_distances(places)))
    font = small_font(spacing / 4)
    size = font * np.multiply(_DIGIT, (1, len(str(len(places) - 1)))) + 2 * _GAP
    largest, everyone = min(2.5 * width, 0.4 * spacing), list(range(len(places)))
    if np.min(neighbour_distances(places / size)) >= 1:
        for radius in np.linspace(largest, min(1.2 * width, largest), 5).tolist():
            if not (covered := _covered(places, everyone, size, radius)).any():
                return font, radius, everyone, covered
    apart = 2.2 * math.hypot(*size)  # so that most of the picture still shows
    free, chosen = np.ones(len(places), bool), []
    while free.any():
        chosen.append(int(free.argmax()))
        free &= np.hypot(*(places - places[chosen[-1]]).T) >= apart
    return font, largest, chosen, _covered(places, chosen, size, largest)


def _covered(places: Floats, numbered: list[int], size: Floats, radius: float) -> Mask:
    """Mark the circles that would cross another site's number."""
    covered = np.zeros(len(places), bool)
    for site in numbered:
        middle = places[site] - (radius + size[0] / 2, 0)
        crosses = np.hypot(*np.maximum(abs(places - middle) - size / 2, 0).T) < radius
        crosses[site] = False
        covered |= crosses
    return covered
