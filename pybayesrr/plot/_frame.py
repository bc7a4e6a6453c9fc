"""The mean camera frame, with the sites marked and numbered."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._imaging.frames import Summary, summarise
from .._imaging.site_map import SiteMap, boxes_of
from .._imaging.sites.positions import neighbour_distances
from .._imaging.sites.view import without_spikes
from ._axes import as_axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FONT = 6.5  # points, at the least
_DIGIT = 0.64 * _FONT  # the width of one


def frame(site_map: SiteMap, frames: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the mean frame, with a circle around each site and its number from 0.

    Cosmic rays and failed frames are left out, and hot pixels do not set the grey scale. Where
    the sites are too dense for all their numbers, some are shown, in cyan like their circles.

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
    ax = as_axes(ax)
    from matplotlib.collections import EllipseCollection
    from matplotlib.patheffects import withStroke

    calm = without_spikes(summary.mean)
    pixels = np.minimum(np.rint(positions).astype(int), np.subtract(calm.shape, 1))
    low = float(np.quantile(calm, 0.02))
    high = float(max(np.quantile(calm[tuple(pixels.T)], 0.95), np.quantile(calm, 0.9)))
    ax.imshow(summary.mean, cmap="gray", vmin=low, vmax=low + 1.3 * (high - low), origin="upper")
    ax.set(xlabel="Column (pixels)", ylabel="Row (pixels)")

    spacing = float(np.median(neighbour_distances(positions)))
    radius = min(max(2.5 * boxes_of(site_map).spots.width, 2), 0.4 * spacing)
    box = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    points = float(min(box / calm.shape[::-1]))  # in a pixel
    numbered = _numbered(positions * points)
    colours = ["tab:orange"] * len(positions)
    style: dict[str, Any] = {"ha": "center", "va": "bottom", "color": "cyan", "in_layout": False}
    style["path_effects"] = [withStroke(linewidth=1.5, foreground="black")]
    style["fontsize"] = np.clip(spacing * points / 4, _FONT, 1.6 * _FONT)
    for site in numbered:
        colours[site], (row, column) = "cyan", positions[site]
        ax.text(column, row - 0.8 * radius, str(site), **style)
    circles = EllipseCollection(
        [2 * radius],
        [2 * radius],
        [0],
        units="xy",
        offsets=positions[:, ::-1],
        offset_transform=ax.transData,
        facecolors="none",
        edgecolors=colours,
        linewidths=min(0.8, radius * points / 5),
    )
    ax.add_collection(circles, autolim=False)
    if site_map.flags:
        legend(ax, site_map.flags)
    return ax


def _numbered(places: Floats) -> list[int]:
    """Return sites whose numbers do not collide, from their (row, column) in points."""
    room = np.array([1.3 * _FONT, _DIGIT * (len(str(len(places) - 1)) + 0.5)])
    if np.min(neighbour_distances(places / room)) < 1:
        room = 2.2 * np.full(2, math.hypot(*room))  # so that most of the picture still shows
    free, chosen = np.ones(len(places), bool), []
    while free.any():
        chosen.append(int(free.argmax()))
        free &= np.hypot(*((places - places[chosen[-1]]) / room).T) >= 1
    return chosen
