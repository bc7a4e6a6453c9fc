"""The posterior density."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import Floats, as_instance
from .._inference.display import reading
from .._inference.estimate import Estimate
from ._axes import as_axes, label_axis, legend
from ._style import SHADE, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def posterior(estimate: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior density of the temperature, with its central 68% shaded.

    A posterior that spans decades gets a logarithmic axis. There the density is that of log
    temperature, so that areas still show probabilities.

    Parameters
    ----------
    estimate : Estimate
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from scipy.interpolate import CubicSpline

    grid = as_instance(estimate, Estimate, "estimate").grid
    ax = as_axes(ax)
    prefix, kelvin = label_axis(ax, "x", "Temperature", "K", estimate.temperature)
    coldest, hottest = estimate.interval(0.95)
    if hottest > 10 * coldest and not ax.has_data():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    elif hottest < 1.01 * coldest and ax.get_xscale() == "linear":
        ax.locator_params("x", nbins=4)  # the labels have many digits
    logarithmic = ax.get_xscale() == "log"
    spline = CubicSpline(np.log(grid), estimate.density * (grid if logarithmic else kelvin))

    def density(level: float) -> tuple[Floats, Floats]:
        temperatures = np.geomspace(*estimate.interval(level), 300)
        return temperatures / kelvin, np.maximum(spline(np.log(temperatures)), 0)

    x, y = density(0.9998)
    (line,) = ax.plot(x, y, label=reading(estimate.to_dict()))
    mark, colour = (estimate.upper_limit or estimate.temperature) / kelvin, line.get_color()
    if estimate.upper_limit:  # the mean and the central interval only reflect the prior
        ax.axvline(mark, color=colour, linestyle="--", label="95% upper limit", **thin())
    else:
        ax.fill_between(*density(0.68), color=colour, label="68% credible", **SHADE)
        height = np.interp(mark, x, y)
        ax.plot([mark, mark], [0, height], "--", color=colour, label="estimate", **thin())
    ax.set_ylabel(f"Posterior density ({'of log T' if logarithmic else f'1/{prefix}K'})")
    legend(ax, estimate.flags)
    return ax
