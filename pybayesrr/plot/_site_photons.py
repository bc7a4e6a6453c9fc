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
from ._axes import GREY
from ._panels import Panels, round_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_IN_ORDER = 36, 200  # sites


def draw_sites(
    ax: Axes, calibrations: Sequence[PhotonCalibration], counts: Floats, labels: Sequence[Any]
) -> None:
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
    borders = np.broadcast_to(readout.threshold, len(calibrations))
    bad = np.broadcast_to(readout.unusable, len(calibrations))
    if len(calibrations) <= _MOST_PANELS:
        _panels(ax, calibrations, edges, images, np.where(bad, np.nan, borders), labels)
    else:
        _rows(ax, edges, images, np.where(bad, np.nan, borders), labels)
    ax.set_xlabel("Photon count")
    misread = f", {readout.misread:.2%} misread" if readout.misread >= 1e-4 else ""
    lost = shape_of(readout.typical).lost
    misread += f", {lost:.1%} lost during the image" if lost else ""
    flags = "".join(f", flag: {flag}" for flag in readout.advice)
    left_out = f", {bad.sum()} left out" if bad.any() else ""
    ax.set_title(f"{len(calibrations)} sites{left_out}{misread}{flags}", size="medium")


def draw_crosstalk(ax: Axes, crosstalk: Crosstalk, labels: Sequence[Any]) -> None:
    """Draw the light that each site gets from each neighbour, and from all the others together."""
    sites, used = np.arange(len(labels)), crosstalk.neighbours >= 0
    ax.plot(sites, 100 * crosstalk.total, ".", color="tab:orange", label="all the other sites")
    if used.any():
        each = np.nonzero(used)[0], 100 * crosstalk.shares[used]
        ax.plot(*each, ".", color="tab:blue", markersize=3, label="one neighbour")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.locator_params("x", integer=True)
    ax.xaxis.set_major_formatter(lambda at, _: str(labels[int(at)]) if 0 <= at < len(sites) else "")
    ax.set(xlabel="Site", ylabel="Light that it gets (% of an atom's)")
    ax.set_title("Crosstalk, which is taken out of the counts", size="medium")
    ax.legend(fontsize="small")


def _panels(
    ax: Axes,
    calibrations: Sequence[PhotonCalibration],
    edges: Floats,
    images: Floats,
    borders: Floats,
    labels: Sequence[Any],
) -> None:
    bad = np.isnan(borders).tolist()
    titles = [
        f"{label}, left out" if no else f"{label}" for label, no in zip(labels, bad, strict=True)
    ]
    panels, span, top = Panels(ax, titles, bad), edges[-1] - edges[0], 2 * images.max() + 1

    def scaled(counts: Any, heights: Any) -> tuple[Floats, Floats]:
        return (counts - edges[0]) / span, np.log(np.clip(heights, 0.5, top) / 0.5) / np.log(
            2 * top
        )

    smooth = np.linspace(edges[0], edges[-1], 200)
    for k, heights in enumerate(images):
        ax.fill(
            *panels.place(k, *scaled(edges.repeat(2), np.r_[0, heights.repeat(2), 0])), "0.7", lw=0
        )
    peaks = [
        peak_densities(own, smooth).sum(axis=0) * heights.sum() * (edges[1] - edges[0])
        if own.widths and not no
        else smooth * np.nan
        for own, heights, no in zip(calibrations, images, bad, strict=True)
    ]
    panels.draw([scaled(smooth, np.where(p > 0.3, p, np.nan)) for p in peaks], "-", lw=1)
    panels.draw([scaled(np.r_[at, at], np.r_[0, top]) for at in borders], "--", c=GREY, lw=0.8)
    panels.ticks("x", round_marks(edges[0], edges[-1]))
    decades = 10 ** np.arange(math.floor(math.log10(top)) + 1)
    panels.ticks("y", dict(zip(scaled(0, decades)[1].tolist(), map(str, decades), strict=True)))
    ax.set_ylabel("Images")


def _rows(ax: Axes, edges: Floats, images: Floats, borders: Floats, labels: Sequence[Any]) -> None:
    from matplotlib.colors import LogNorm

    many = len(images) > _MOST_IN_ORDER
    if many:  # or else neighbouring rows blur into noise
        order = np.argsort(borders)
        images, borders, labels = images[order], borders[order], [labels[k] for k in order]
    sites, extent = np.arange(len(images)), (edges[0], edges[-1], len(images) - 0.5, -0.5)
    shades = LogNorm(0.5, max(images.max(), 2), clip=True)
    image = ax.imshow(np.maximum(images, 0.5), "Greys", shades, aspect="auto", extent=extent)
    ax.figure.colorbar(image, ax=ax, label="Images")
    size = 1.5 if many else 4
    ax.plot(borders, sites, ".", color="tab:blue", markersize=size, label="threshold")
    if (bad := np.isnan(borders)).any():
        ax.plot(np.full(bad.sum(), edges[-3]), sites[bad], "x", color="tab:red", label="left out")
    ax.locator_params("y", integer=True)
    ax.yaxis.set_major_formatter(lambda at, _: str(labels[int(at)]) if 0 <= at < len(sites) else "")
    ax.set_ylabel("Site, in the order of the thresholds" if many else "Site")
    ax.legend(loc="upper right", fontsize="small")
