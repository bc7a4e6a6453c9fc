"""A histogram of photon counts, with its peaks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._data.calibration import PhotonCalibration, as_photons, peak_densities
from ._axes import GREY, as_axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def photons(calibration: PhotonCalibration, counts: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw a histogram of photon counts, the fitted peaks, and the thresholds between them.

    Wild counts, such as cosmic rays, are left out, and the legend says how many.

    Parameters
    ----------
    calibration : PhotonCalibration
        If it has no widths, there are no peaks to draw.
    counts : array_like
        Photon count of each image.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    as_instance(calibration, PhotonCalibration, "calibration")
    values = as_photons(counts).ravel()
    if not values.size:
        raise InputError("counts is empty")
    edges = _photon_bins(calibration, values)
    images, _ = np.histogram(values, edges)
    wild = values.size - images.sum()

    ax = as_axes(ax)
    label = f"images: {values.size}" + (f", {wild} out of view" if wild else "")
    ax.stairs(images, edges, fill=True, color="0.8", label=label)
    if calibration.widths:
        smooth = np.linspace(edges[0], edges[-1], 1000)
        peaks = peak_densities(calibration, smooth) * values.size * (edges[1] - edges[0])
        misread = f"{calibration.misread:.2%}" if calibration.misread >= 1e-4 else "under 0.01%"
        label = f"peaks, {misread} misread"
        (line,) = ax.plot(smooth, peaks.sum(axis=0), label=label, zorder=3)
        ax.plot(smooth, peaks.T, color=line.get_color(), linewidth=0.5)
    most = max(calibration.atoms(values[values <= edges[-1]].max(initial=edges[0])), 1)
    thresholds = calibration.offset + calibration.spacing * (np.arange(most) + 0.5)
    full_height = ax.get_xaxis_transform()
    ax.vlines(thresholds, 0, 1, color=GREY, ls="--", label="thresholds", transform=full_height)
    ax.set(xlabel="Photon count", ylabel="Images")
    legend(ax, calibration.flags)
    return ax


def _photon_bins(calibration: PhotonCalibration, values: Floats) -> Floats:
    """Return even bin edges that resolve the peaks and leave wild counts out."""
    offset, spacing = calibration.offset, calibration.spacing
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    low = max(min(low, offset) - spacing / 2, offset - 10 * spacing)
    top = offset + spacing * max(len(calibration.widths) - 1, 1)
    high = min(max(high, top) + spacing, offset + 100 * spacing)
    width = max(min(calibration.widths, default=spacing / 6) / 2, (high - low) / 300)
    if np.array_equal(values, np.rint(values)):  # or some bins would hold more integers than others
        low, width = math.floor(low) - 0.5, math.ceil(width)
    return np.arange(low, high + width, width, dtype=float)
