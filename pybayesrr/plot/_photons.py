"""A histogram of photon counts, with its peaks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_floats
from .._base.errors import InputError
from .._imaging.calibration import (
    PhotonCalibration,
    as_photons,
    peak_densities,
    shape_name,
    shape_of,
    thresholds,
)
from .._imaging.readout import Calibrations, as_readout
from ._axes import as_axes, legend
from ._site_photons import draw_sites
from ._style import GREY, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def photons(
    calibration: Calibrations,
    counts: ArrayLike,
    *,
    ax: Axes | None = None,
    labels: Sequence[Any] | None = None,
) -> Axes:
    """Draw a histogram of photon counts, the fitted peaks, and the thresholds between them.

    Wild counts, such as cosmic rays, are left out, and the legend says how many. Where one
    peak towers over the next, the scale is logarithmic. For an array it always is: up to 36 sites
    get a small panel each, and more get a row of shades each.

    Parameters
    ----------
    calibration : PhotonCalibration, or one for each site
        If it has no widths, there are no peaks to draw.
    counts : array_like
        Photon count of each image. With a calibration for each site, of shape (images, sites),
        or (images, rows, columns) to have the panels in the array's shape.
    ax : matplotlib.axes.Axes, optional
    labels : sequence, optional
        Those of the sites. By default they are numbered from 0.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(calibration, PhotonCalibration):
        as_readout(calibration)  # which checks it
        each, sites = as_floats(counts, "counts"), len(calibration)
        names = range(sites) if labels is None else labels
        grid = each.shape[1:]
        if each.size % sites or (grid and math.prod(grid) != sites) or len(names) != sites:
            raise InputError(
                f"there are {sites} calibrations, so counts and labels need as many sites"
            )
        if not np.isfinite(each).any():
            raise InputError("counts is empty")
        positions = np.indices(grid).reshape(2, -1).T if len(grid) == 2 else None
        return draw_sites(ax, calibration, each.reshape(-1, sites), names, positions)
    values = as_photons(counts).ravel()
    if not values.size:
        raise InputError("counts is empty")
    edges = _photon_bins(calibration, values)
    images, _ = np.histogram(values, edges)
    wild = values.size - images.sum()

    ax = as_axes(ax)
    label = f"images: {values.size}" + (f", {wild} out of view" if wild else "")
    ax.stairs(images, edges, fill=True, color=GREY, alpha=0.45, label=label)
    if calibration.widths:
        _draw_peaks(ax, calibration, edges, values.size)
    most = max(calibration.atoms(values[values <= edges[-1]].max(initial=edges[0])), 1)
    borders, full_height = thresholds(calibration, most), ax.get_xaxis_transform()
    ax.vlines(borders, 0, 1, color=GREY, ls="--", label="thresholds", transform=full_height)
    ax.set(xlabel="Photon count", ylabel="Images")
    legend(ax, calibration.flags)
    return ax


def _draw_peaks(ax: Axes, calibration: PhotonCalibration, edges: Floats, images: int) -> None:
    counts = np.linspace(edges[0], edges[-1], 1000)
    *_, step, origin = shape_of(calibration)
    if step:  # a counter has no counts in between
        counts = origin + step * np.unique(np.rint((counts - origin) / step))
    peaks = peak_densities(calibration, counts) * images * (edges[1] - edges[0])
    misread = f"{calibration.misread:.2%}" if calibration.misread >= 1e-4 else "under 0.01%"
    name, lost = shape_name(calibration), shape_of(calibration).lost
    misread = f"{lost:.1%} lost, {misread}" if lost else misread
    label = (
        f"peaks, {misread} misread" if name == "Gaussian" else f"peaks ({name}), {misread} misread"
    )
    style = "steps-mid" if step else "default"
    (line,) = ax.plot(counts, peaks.sum(axis=0), label=label, zorder=3, drawstyle=style)
    ax.plot(counts, peaks.T, color=line.get_color(), drawstyle=style, **thin(0.3))
    second, tallest = np.sort(peaks.max(axis=1))[-2:]
    if tallest > 12 * second:
        ax.set(yscale="log", ylim=(0.5, 2 * tallest))


def _photon_bins(calibration: PhotonCalibration, values: Floats) -> Floats:
    """Return even bin edges that resolve the peaks and leave wild counts out."""
    offset, spacing = calibration.offset, calibration.spacing
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    low = max(min(low, offset) - spacing / 2, offset - 10 * spacing)
    top = offset + spacing * max(len(calibration.widths) - 1, 1)
    high = min(max(high, top) + spacing, offset + 100 * spacing)
    width = max(min(calibration.widths, default=spacing / 6) / 2, (high - low) / 300)
    *_, step, origin = shape_of(calibration)
    if step:
        low = origin + step * (max(math.floor((low - origin) / step), -2) - 0.5)
        width = step * math.ceil((high - low) / step / 300)
    elif np.array_equal(values, np.rint(values)):  # or some bins hold more integers than others
        low, width = math.floor(low) - 0.5, math.ceil(width)
    return np.arange(low, high + width, width, dtype=float)
