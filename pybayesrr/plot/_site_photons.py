"""The histograms of an array's sites, on a logarithmic scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats
from .._imaging.calibration import PhotonCalibration, peak_densities, shape_of
from .._imaging.crosstalk import Crosstalk
from .._imaging.readout import as_readout
from ._axes import as_axes, colour_bar, legend, title
from ._grid import cells
from ._panels import Panels, round_marks
from ._style import GREY, plain, setting, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_IN_ORDER = 36, 200  # sites


def draw_sites(
    ax: Axes | None,
    calibrations: Sequence[PhotonCalibration],
    counts: Floats,
    labels: Sequence[Any],
    positions: Any = None,
) -> Axes:
    """Draw counts of shape (images, sites): a panel for each of a few sites, or a row for each."""
    readout = as_readout(calibrations)
    counts = readout.unmixed(counts, None)[1]  # which is what the peaks are of
    low, high = np.nanquantile(counts, [0.001, 0.999])
    margin = readout.typical.spacing / 4
    low, high = max(low, readout.offset.min() - 4 * margin) - margin / 2, high + margin
    high = max(
        min(high, (readout.offset + (readout.peaks + 3) * readout.spacing).max()), low + margin
    )
    step = (high - low) / np.clip(2 * len(counts) ** 0.5, 24, 80)
    if np.array_equal(counts, np.rint(counts), equal_nan=True):  # or bins would hold unlike numbers
        low, step = math.floor(low) - 0.5, math.ceil(step)
    edges = np.arange(low, high + step, step)
    images = np.array([np.histogram(own[~np.isnan(own)], edges)[0] for own in counts.T])
    bad = np.broadcast_to(readout.unusable, len(calibrations))
    borders = np.where(bad, np.nan, readout.threshold)
    if few := len(calibrations) <= _MOST_PANELS:
        titles = [f"{label}{'*' * bool(no)}" for label, no in zip(labels, bad, strict=True)]
        panels = Panels(ax, titles, cells(len(titles), positions))
        _panels(panels, calibrations, edges, images, borders)
        ax = panels.ax
    else:
        _rows(ax := as_axes(ax, shape=0.75), edges, images, borders, labels)
    ax.set_xlabel("Photon count")
    lost = shape_of(readout.typical).lost
    title(
        ax,
        f"{len(labels)} site{'s' * (len(labels) > 1)}",
        f"{bad.sum()} left out{' (*)' * few}" if bad.any() else "",
        f"{readout.misread:.2%} misread" if readout.misread >= 1e-4 else "",
        f"{lost:.1%} lost during the image" if lost else "",
    )
    legend(ax, tuple(readout.advice))
    return ax


def draw_crosstalk(ax: Axes, crosstalk: Crosstalk, labels: Sequence[Any]) -> None:
    """Draw the light that each site gets from each neighbour, and from all the others together."""
    sites, used = np.arange(len(labels)), crosstalk.neighbours >= 0
    ax.plot(sites, 100 * crosstalk.total, ".", label="all the other sites")
    if used.any():
        each = np.nonzero(used)[0], 100 * crosstalk.shares[used]
        ax.plot(*each, ".", label="one neighbour", **thin())
    ax.axhline(0, color=GREY, **thin())
    _name_sites(ax.xaxis, labels)
    ax.set(xlabel="Site", ylabel="Light (% of an atom's)")
    title(ax, "Crosstalk", "which is taken out of the counts")
    legend(ax)


def _name_sites(axis: Any, labels: Sequence[Any]) -> None:
    axis.get_major_locator().set_params(integer=True)
    axis.set_major_formatter(lambda at, _: plain(labels[int(at)]) if 0 <= at < len(labels) else "")


def _panels(
    panels: Panels,
    calibrations: Sequence[PhotonCalibration],
    edges: Floats,
    images: Floats,
    borders: Floats,
) -> None:
    ax, bad = panels.ax, np.isnan(borders)
    span, top = edges[-1] - edges[0], 2 * images.max() + 1

    def scaled(counts: Any, heights: Any) -> tuple[Floats, Floats]:
        return (counts - edges[0]) / span, np.log(np.clip(heights, 0.5, top) / 0.5) / np.log(
            2 * top
        )

    smooth = np.linspace(edges[0], edges[-1], 200)
    for k, heights in enumerate(images):
        outline = panels.place(k, *scaled(edges.repeat(2), np.r_[0, heights.repeat(2), 0]))
        ax.fill(*outline, color=GREY, alpha=0.6, lw=0, label=None if k else "images")
    peaks = [
        peak_densities(own, smooth).sum(axis=0) * heights.sum() * (edges[1] - edges[0])
        if own.widths and not no
        else smooth * np.nan
        for own, heights, no in zip(calibrations, images, bad, strict=True)
    ]
    if not np.isnan(peaks).all():
        curves = [scaled(smooth, np.where(p > 0.3, p, np.nan)) for p in peaks]
        panels.draw(curves, "-", label="peaks")
    lines = [scaled(np.r_[at, at], np.r_[0, top]) for at in borders]
    panels.draw(lines, "--", color=setting("text.color"), label="threshold")
    panels.ticks("x", round_marks(edges[0], edges[-1]))
    decades = 10 ** np.arange(math.floor(math.log10(top)) + 1)
    panels.ticks("y", dict(zip(scaled(0, decades)[1].tolist(), map(str, decades), strict=True)))
    ax.set_ylabel("Images")


def _rows(ax: Axes, edges: Floats, images: Floats, borders: Floats, labels: Sequence[Any]) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    many = len(images) > _MOST_IN_ORDER
    if many:  # or else neighbouring rows blur into noise
        order = np.argsort(borders)
        images, borders, labels = images[order], borders[order], [labels[k] for k in order]
    sites, extent = np.arange(len(images)), (edges[0], edges[-1], len(images) - 0.5, -0.5)
    shades = LogNorm(0.5, max(images.max(), 2), clip=True)
    # From the background to the text's colour, so that the thresholds stand out in any style.
    ink = LinearSegmentedColormap.from_list("ink", [ax.get_facecolor(), setting("text.color")])
    image = ax.imshow(
        np.maximum(images, 0.5), ink, shades, aspect="auto", extent=extent, origin="upper"
    )
    colour_bar(ax, image, "Images")
    ax.grid(False)
    ax.plot(borders, sites, ".", label="threshold", **thin(0.4 if many else 0.7))
    if (bad := np.isnan(borders)).any():
        ax.plot(np.full(bad.sum(), edges[-3]), sites[bad], "x", label="left out", **thin(0.7))
    _name_sites(ax.yaxis, labels)
    ax.set_ylabel("Site, by threshold" if many else "Site")
