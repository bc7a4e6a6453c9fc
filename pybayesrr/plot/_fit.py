"""The data, the fitted curve and the residuals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._data.record import Record
from .._inference.estimate import Estimate, check_record, nodes_of
from .._inference.estimate import estimate as bayesian_estimate
from .._inference.least_squares import LeastSquares, sum_by_time
from .._inference.loading import Poisson, shot_variance
from .._inference.model import Model
from .._inference.result import reading_of
from ._axes import GREY, SHADE, as_axes, legend, new_axes, spans_decades, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_POINTS, _MANY_POINTS = 8, 400  # release times are pooled beyond the first, down to the second
_LEVEL = 0.95  # of the fitted curve's band
_DRAWS = 1000  # from the posterior, for that band
_FEWEST_TRIALS = 10  # in a pooled point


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
    band is the curve's central 95% credible interval, with the uncertainty of λ or survival. Where
    the times are many and their shots few, neighbours are pooled, and a bar shows their span.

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
    check_record(model, record)
    result = bayesian_estimate(model, record) if estimate is None else estimate
    if not isinstance(result, LeastSquares):
        as_instance(result, Estimate, "estimate")
    if ax is None:
        if residual_ax is not None:
            raise InputError("residual_ax needs ax as well, for the data")
        ax, residual_ax = new_axes(2, sharex=True, height_ratios=(3, 1))
    ax = as_axes(ax)
    residual_ax = None if residual_ax is None else as_axes(residual_ax, "residual_ax")

    times, atoms, trials = sum_by_time(record)
    fraction = model.fraction(result.temperature, times)
    starts = _pool(times, trials, fraction)
    first, last = times[starts], np.maximum.reduceat(times, starts)
    mean = result.baseline * fraction
    columns = (atoms, trials, trials * times, trials * mean)
    atoms, shots, moment, expected = (np.add.reduceat(column, starts) for column in columns)
    variance = np.add.reduceat(trials * shot_variance(model.loading, mean), starts)
    centre = np.clip(moment / shots, first, last)

    # The user's own function need not be defined before the first time.
    smooth = np.linspace(times[0] if callable(model.recapture) else 0, times[-1], 200)
    if spans_decades(times):
        smooth = np.union1d(smooth, np.geomspace(times[times > 0][0], times[-1], 200))
    second = time_axis(ax, times)
    curve = result.baseline * model.fraction(result.temperature, smooth)
    label = ("least squares: " if isinstance(result, LeastSquares) else "") + reading_of(result)
    (line,) = ax.plot(smooth / second, curve, label=label, zorder=3)
    if isinstance(result, Estimate):
        low, high = _band(model, result, smooth)
        label = f"{_LEVEL:.0%} credible band"
        ax.fill_between(smooth / second, low, high, color=line.get_color(), label=label, **SHADE)

    pooled, size = len(starts) < len(times), 4 if len(starts) < 60 else 1.5
    dots: dict[str, Any] = {"color": "0.2", "markersize": size}
    x, y = centre / second, atoms / shots
    spans = np.array([centre - first, last - centre]) / second if pooled else None
    ax.errorbar(x, y, _error_bars(model, atoms, shots), spans, "none", color=GREY, lw=size / 4)
    label = "data, nearby times pooled" if pooled else "data"
    ax.plot(x, y, "o", label=None if label in ax.get_legend_handles_labels()[1] else label, **dots)
    ax.set_ylabel("Atoms a shot" if isinstance(model.loading, Poisson) else "Share recaptured")
    legend(ax, result.flags)

    if residual_ax is not None:
        residuals = (atoms - expected) / np.sqrt(np.maximum(variance, 1e-12))
        residual_ax.axhspan(-1, 1, color=GREY, **SHADE)
        residual_ax.axhline(0, color=line.get_color(), linewidth=1)
        residual_ax.plot(centre / time_axis(residual_ax, times), residuals, "o", **dots)
        reach = max(3, 1.15 * np.abs(residuals).max())
        residual_ax.set(ylabel="Residual (σ)", ylim=(-reach, reach))
        ax.xaxis.label.set_visible(not ax.get_shared_x_axes().joined(ax, residual_ax))
    return ax


def _pool(times: Floats, trials: Floats, fraction: Floats) -> list[int]:
    """Return where each run of neighbouring times that share a point starts."""
    if len(times) <= _FEW_POINTS:
        return list(range(len(times)))
    enough = max(_FEWEST_TRIALS, trials.sum() / _MANY_POINTS if len(times) > _MANY_POINTS else 0)
    before = np.r_[0, np.cumsum(trials)]
    # A point covers so little of the curve that its mean still lies on it.
    path = np.r_[0, np.cumsum(np.abs(np.diff(fraction)))] + times / times[-1]
    starts = [0]
    while starts[-1] < len(times):
        full = np.searchsorted(before, before[starts[-1]] + enough)
        far = np.searchsorted(path, path[starts[-1]] + 0.15)
        starts.append(int(max(min(full, far), starts[-1] + 1)))
    return starts[:-1]


def _error_bars(model: Model, atoms: Floats, trials: Floats) -> Floats:
    """Return how far below and above the mean a curve can pass within one standard deviation."""
    mean = atoms / trials
    half = np.sqrt(trials * shot_variance(model.loading, mean) + 0.25)
    total = trials + (not isinstance(model.loading, Poisson))
    return np.asarray(np.abs((atoms + 0.5 + np.array([-half, half])) / total - mean))


def _band(model: Model, estimate: Estimate, times: Floats) -> Floats:
    """Return the lower and upper credible bound of the mean count at each time."""
    from scipy.special import betaincinv, gammaincinv

    # An even lattice of quantiles stands in for random draws from the joint posterior.
    u = (np.arange(_DRAWS) + 0.5) / _DRAWS
    v = (u * _DRAWS * (math.sqrt(5) - 1) / 2) % 1
    offset, _, weight, baseline, variance = (array.ravel() for array in nodes_of(estimate))
    below = np.cumsum(weight) - weight / 2
    offset, baseline, variance = (np.interp(u, below, x) for x in (offset, baseline, variance))
    if estimate.baseline_error > 0:
        # Given the temperature, λ has a gamma distribution, and survival nearly a beta.
        variance = np.maximum(variance, 1e-12 * baseline**2)
        if isinstance(model.loading, Poisson):
            baseline = gammaincinv(baseline**2 / variance, v) * variance / baseline
        else:
            size = np.maximum(baseline * (1 - baseline) / variance - 1, 1)
            baseline = betaincinv(size * baseline, size * (1 - baseline), v).astype(float)
    curves = baseline * model.fraction(estimate.temperature * np.exp(offset), times[:, None])
    return np.asarray(np.quantile(curves, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=1))
