"""The data, the fitted curve and the residuals."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._base.frozen import altered
from .._data.record import Record
from .._inference.display import reading
from .._inference.estimate import Estimate, posterior_behind
from .._inference.estimate import estimate as bayesian_estimate
from .._inference.evidence import Evidence, evidence_of
from .._inference.least_squares import LeastSquares, sum_by_time
from .._inference.likelihood import MOST_FLOOR
from .._inference.loading import Poisson
from .._inference.model import Model, likelihood_of
from ._axes import as_axes, legend, new_axes, spans_decades, time_axis
from ._points import data_points
from ._style import GREY, SHADE, setting, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.95  # of the fitted curve's band
_DRAWS = 1000  # from the posterior, for that band


def fit(
    model: Model,
    record: Record,
    estimate: Estimate | LeastSquares | None = None,
    *,
    ax: Axes | None = None,
    residual_ax: Axes | None = None,
) -> Axes:
    """Draw the mean count at each release time, the fitted curve and the residuals.

    The error bars are one standard deviation (score intervals, which hold for few atoms too). The
    band is the curve's central 95% credible interval, with the uncertainty of λ or survival and of
    the floor. Where the times are many and their shots few, neighbours are pooled, and a bar shows
    their span. With photon counts, a point is the mean that its images make likeliest.

    Parameters
    ----------
    model : Model
    record : Record
    estimate : Estimate or LeastSquares, optional
        A result from this model. By default, the record's estimate. Least squares has no band.
    ax, residual_ax : matplotlib.axes.Axes, optional
        For the data, and for the residuals in standard deviations. With neither, a new figure has
        both. With only `ax`, the residuals are left out.

    Returns
    -------
    matplotlib.axes.Axes
        Those of the data.
    """
    evidence = evidence_of(likelihood_of(model), record)
    result = bayesian_estimate(model, record) if estimate is None else estimate
    if not isinstance(result, LeastSquares):
        as_instance(result, Estimate, "estimate")
    if ax is None:
        if residual_ax is not None:
            raise InputError("residual_ax needs ax as well, for the data")
        ax, residual_ax = new_axes(2, sharex=True, height_ratios=(5, 2))
    ax = as_axes(ax)
    residual_ax = None if residual_ax is None else as_axes(residual_ax, "residual_ax")

    fitted = likelihood_of(altered(model, floor=result.floor) if model.floor is None else model)
    curve_at = functools.partial(evidence.mean_curve(fitted), np.array(result.temperature))
    points, times = data_points(fitted, evidence, result), sum_by_time(evidence.shots)[0]

    # The user's own function need not be defined before the first time.
    smooth = np.linspace(times[0] if callable(model.recapture) else 0, times[-1], 200)
    if spans_decades(times):
        smooth = np.union1d(smooth, np.geomspace(times[times > 0][0], times[-1], 200))
    second = time_axis(ax, times)
    curve = result.baseline * curve_at(smooth)
    label = ("least squares: " if isinstance(result, LeastSquares) else "") + reading(
        result.to_dict()
    )
    (line,) = ax.plot(smooth / second, curve, label=label, zorder=3)
    if isinstance(result, Estimate):
        low, high = _band(model, evidence, result, smooth)
        label = f"{_LEVEL:.0%} credible band"
        ax.fill_between(smooth / second, low, high, color=line.get_color(), label=label, **SHADE)

    x, y = points.time / second, points.mean
    pooled, size = len(x) < len(times), 0.6 if len(x) < 60 else 0.25
    dots = thin(size) | {"color": setting("text.color")}
    spans = np.array([x - points.first / second, points.last / second - x]) if pooled else None
    ax.errorbar(x, y, points.bars, spans, "none", color=GREY, **thin(size))
    label = "data, nearby times pooled" if pooled else "data"
    ax.plot(x, y, "o", label=None if label in ax.get_legend_handles_labels()[1] else label, **dots)
    ax.set_ylabel("Atoms a shot" if isinstance(model.loading, Poisson) else "Share recaptured")
    legend(ax, result.flags)

    if residual_ax is not None:
        residuals = points.residuals
        residual_ax.axhspan(-1, 1, color=GREY, **SHADE)
        residual_ax.axhline(0, color=line.get_color(), **thin())
        residual_ax.plot(points.time / time_axis(residual_ax, times), residuals, "o", **dots)
        reach = max(3, 1.15 * np.abs(residuals).max())
        residual_ax.set(ylabel="Residual (σ)", ylim=(-reach, reach))
        ax.xaxis.label.set_visible(not ax.get_shared_x_axes().joined(ax, residual_ax))
    return ax


def _band(model: Model, evidence: Evidence, estimate: Estimate, times: Floats) -> Floats:
    """Return the lower and upper credible bound of the mean count at each time."""
    from scipy.special import gammaincinv

    # An even lattice of quantiles stands in for random draws from the joint posterior.
    u = (np.arange(_DRAWS) + 0.5) / _DRAWS
    v, w = np.outer([(math.sqrt(5) - 1) / 2, math.sqrt(2) - 1], u * _DRAWS) % 1
    posterior = posterior_behind(estimate)
    offset, _, weight, *moments = (a.ravel() for a in (*posterior.nodes, *posterior.floors))
    below = np.cumsum(weight) - weight / 2
    offset, baseline, variance, floor, spread, both = (
        np.interp(u, below, x) for x in (offset, *moments)
    )
    f = evidence.mean_curve(likelihood_of(model))(
        estimate.temperature * np.exp(offset), times[:, None]
    )
    if model.floor is None and estimate.floor_error > 0:
        spread = np.maximum(spread, 1e-18)
        drawn = MOST_FLOOR * _beta(floor / MOST_FLOOR, spread / MOST_FLOOR**2, w)
        f = f + drawn * (1 - f)
        baseline, variance = baseline + both / spread * (drawn - floor), variance - both**2 / spread
    if estimate.baseline_error > 0:
        # Given the rest, λ has a gamma distribution, and survival nearly a beta.
        baseline = np.maximum(baseline, 1e-12)
        variance = np.maximum(variance, 1e-12 * baseline**2)
        if isinstance(model.loading, Poisson):
            baseline = gammaincinv(baseline**2 / variance, v) * variance / baseline
        else:
            baseline = _beta(baseline, variance, v)
    return np.asarray(np.quantile(baseline * f, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=1))


def _beta(mean: Floats, variance: Floats, probability: Floats) -> Floats:
    """Return quantiles of the beta distributions with these moments."""
    from scipy.special import betaincinv

    mean = np.clip(mean, 1e-12, 1 - 1e-12)
    size = np.maximum(mean * (1 - mean) / variance - 1, 1)
    return np.asarray(betaincinv(size * mean, size * (1 - mean), probability), float)
