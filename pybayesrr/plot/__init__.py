"""Plots, which need the ``plot`` extra.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns the
axes. Values are drawn in the unit that the axis label names, such as µs or µK. An axis whose label
names a unit already, or that is shared with one that does, keeps that unit.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_instance
from .._base.errors import InputError, optional
from .._base.formatting import prefix_for, show
from .._data.calibration import PhotonCalibration, _as_photons
from .._data.record import Record
from .._inference import estimate as _estimate
from .._inference.estimate import Estimate
from .._inference.least_squares import LeastSquares, sum_by_time
from .._inference.loading import Poisson, shot_variance
from .._inference.model import Model
from .._protocols.standard import Adaptive, APriori, Optimised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "fit", "information_gain", "photons", "posterior"]

_LEVEL = 0.95  # of the fitted curve's band
_DRAWS = 1000  # from the posterior, for that band
_FEW_POINTS, _MANY_POINTS = 8, 400  # release times are pooled beyond the first, down to the second
_FEWEST_TRIALS = 10  # in a pooled point
_MOST_VERTICES = 2000  # of a running estimate
_GREY = "0.55"
_SHADE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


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
    _estimate.check_record(model, record)
    result = _estimate.estimate(model, record) if estimate is None else estimate
    if not isinstance(result, LeastSquares):
        as_instance(result, Estimate, "estimate")
    if ax is None:
        if residual_ax is not None:
            raise InputError("residual_ax needs ax as well, for the data")
        ax, residual_ax = _new_axes(2, sharex=True, height_ratios=(3, 1))
    ax = _axes(ax)
    residual_ax = None if residual_ax is None else _axes(residual_ax, "residual_ax")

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
    smooth = np.linspace(times[0] if model._custom else 0, times[-1], 200)
    if _spans_decades(times):
        smooth = np.union1d(smooth, np.geomspace(times[times > 0][0], times[-1], 200))
    second = _time_axis(ax, times)
    curve = result.baseline * model.fraction(result.temperature, smooth)
    label = ("least squares: " if isinstance(result, LeastSquares) else "") + result._reading()
    (line,) = ax.plot(smooth / second, curve, label=label, zorder=3)
    if isinstance(result, Estimate):
        low, high = _band(model, result, smooth)
        label = f"{_LEVEL:.0%} credible band"
        ax.fill_between(smooth / second, low, high, color=line.get_color(), label=label, **_SHADE)

    pooled, size = len(starts) < len(times), 4 if len(starts) < 60 else 1.5
    dots: dict[str, Any] = {"color": "0.2", "markersize": size}
    x, y = centre / second, atoms / shots
    spans = np.array([centre - first, last - centre]) / second if pooled else None
    ax.errorbar(x, y, _error_bars(model, atoms, shots), spans, "none", color=_GREY, lw=size / 4)
    label = "data, nearby times pooled" if pooled else "data"
    ax.plot(x, y, "o", label=None if label in ax.get_legend_handles_labels()[1] else label, **dots)
    ax.set_ylabel("Atoms a shot" if isinstance(model.loading, Poisson) else "Share recaptured")
    _legend(ax, result.flags)

    if residual_ax is not None:
        residuals = (atoms - expected) / np.sqrt(np.maximum(variance, 1e-12))
        residual_ax.axhspan(-1, 1, color=_GREY, **_SHADE)
        residual_ax.axhline(0, color=line.get_color(), linewidth=1)
        residual_ax.plot(centre / _time_axis(residual_ax, times), residuals, "o", **dots)
        reach = max(3, 1.15 * np.abs(residuals).max())
        residual_ax.set(ylabel="Residual (σ)", ylim=(-reach, reach))
        ax.xaxis.label.set_visible(not ax.get_shared_x_axes().joined(ax, residual_ax))
    return ax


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
    ax = _axes(ax)
    prefix, kelvin = _unit(ax, "x", "Temperature", "K", estimate.temperature)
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
    (line,) = ax.plot(x, y, label=estimate._reading())
    ax.fill_between(*density(0.68), color=line.get_color(), label="68% credible", **_SHADE)
    mean = estimate.temperature / kelvin
    ax.vlines(mean, 0, np.interp(mean, x, y), color=line.get_color(), linewidth=1, linestyle="--")
    ax.update_datalim([(mean, (1.2 + 0.08 * len(estimate.flags)) * y.max())])  # room for the legend
    ax.set_ylabel(f"Posterior density ({'of log T' if logarithmic else f'1/{prefix}K'})")
    _legend(ax, estimate.flags)
    return ax


def convergence(
    model: Model, record: Record, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Draw the estimate and its error against the trials taken, in the order of the record.

    Parameters
    ----------
    model : Model
    record : Record
    ax : matplotlib.axes.Axes, optional
        Pass the same axes again to compare records.
    label : str, optional
        Names the record in the legend, before its final estimate.

    Returns
    -------
    matplotlib.axes.Axes
    """
    final = _estimate.estimate(model, record)
    rows = np.arange(len(record))
    if len(rows) > _MOST_VERTICES:  # the estimate moves fastest at the start
        rows = np.unique(np.rint(np.geomspace(1, len(rows), _MOST_VERTICES)).astype(int)) - 1
    temperature, error = (column[rows] for column in _estimate.running_estimate(model, record))
    trials = np.cumsum(record.trials, dtype=float)[rows]

    ax = _axes(ax)
    _, kelvin = _unit(ax, "y", "Temperature", "K", final.temperature)
    name = final._reading() if label is None else f"{label}: {final._reading()}"
    (line,) = ax.plot(trials, temperature / kelvin, "-" if len(rows) > 20 else ".-", label=name)
    low, high = np.maximum(temperature - error, 0), temperature + error
    span = trials if len(rows) > 1 else trials + np.array([-0.5, 0.5])  # or the band has no width
    ax.fill_between(span, low / kelvin, high / kelvin, color=line.get_color(), **_SHADE)
    if trials[-1] < 20 and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.set_xlabel("Shots" if isinstance(model.loading, Poisson) else "Atoms loaded")
    _legend(ax, final.flags)
    return ax


def information_gain(protocol: APriori | Adaptive, *, ax: Axes | None = None) -> Axes:
    """Draw what the next shot is expected to teach at each candidate time, and mark the best.

    Parameters
    ----------
    protocol : APriori or Adaptive
        As it stands: before any shot, the gain is that of the prior.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(protocol, Optimised):
        raise InputError(
            "only a protocol that chooses among times has an information gain: "
            f"give an APriori or an Adaptive, not a {type(protocol).__name__}"
        )
    times, where = np.unique(protocol.times, return_index=True)
    gain = protocol.information_gain()[where]
    ax = _axes(ax)
    second = _time_axis(ax, times)
    (line,) = ax.plot(times / second, gain, ".-", linewidth=1, markersize=3)
    if protocol._blind():
        line.set_label("no gain until an atom has been seen")
    else:
        best = gain.argmax()
        label = f"best: {show(times[best], 's')}"
        ax.plot(times[best] / second, gain[best], "o", color=line.get_color(), label=label)
    ax.set_ylabel("Information gain K")
    _legend(ax, ())
    return ax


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
    values = _as_photons(counts).ravel()
    if not values.size:
        raise InputError("counts is empty")
    edges = _photon_bins(calibration, values)
    images, _ = np.histogram(values, edges)
    wild = values.size - images.sum()

    ax = _axes(ax)
    label = f"images: {values.size}" + (f", {wild} out of view" if wild else "")
    ax.stairs(images, edges, fill=True, color="0.8", label=label)
    if calibration.widths:
        smooth = np.linspace(edges[0], edges[-1], 1000)
        peaks = calibration._density(smooth) * values.size * (edges[1] - edges[0])
        misread = f"{calibration.misread:.2%}" if calibration.misread >= 1e-4 else "under 0.01%"
        label = f"peaks, {misread} misread"
        (line,) = ax.plot(smooth, peaks.sum(axis=0), label=label, zorder=3)
        ax.plot(smooth, peaks.T, color=line.get_color(), linewidth=0.5)
    most = max(calibration.atoms(values[values <= edges[-1]].max(initial=edges[0])), 1)
    thresholds = calibration.offset + calibration.spacing * (np.arange(most) + 0.5)
    full_height = ax.get_xaxis_transform()
    ax.vlines(thresholds, 0, 1, color=_GREY, ls="--", label="thresholds", transform=full_height)
    ax.set(xlabel="Photon count", ylabel="Images")
    _legend(ax, calibration.flags)
    return ax


def _new_axes(rows: int = 1, **options: Any) -> Any:
    return optional("matplotlib.pyplot", "plot").subplots(rows, layout="constrained", **options)[1]


def _axes(ax: Axes | None, name: str = "ax") -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is None:
        return cast("Axes", _new_axes())
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(f"{name} must be one Matplotlib Axes, not a {type(ax).__name__}")
    return ax


def _unit(ax: Axes, side: str, name: str, unit: str, typical: float) -> tuple[str, float]:
    """Label the x or y axis, and return the prefix and its size. What is there keeps its unit."""
    axis = getattr(ax, f"{side}axis")
    # Shared axes have one set of limits, so two units on them would misplace the data.
    shared = getattr(ax, f"get_shared_{side}_axes")().get_siblings(ax)
    labels = [getattr(other, f"get_{side}label")() for other in (ax, *shared)]
    named = (size for label in labels if (size := _named_size(label, unit)))
    prefix, size = prefix_for(next(named, typical))
    if not _named_size(labels[0], unit):
        axis.set_label_text(f"{name} ({prefix}{unit})")
    if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
        formatter.set_useOffset(False)  # or 40.002 µK reads as 0.002
    return prefix, size


def _named_size(label: str, unit: str) -> float | None:
    """Return the size of the unit that a label ends in, as in "Time (ms)"."""
    sizes = {"": 1.0, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
    return next((size for p, size in sizes.items() if label.endswith(f"({p}{unit})")), None)


def _spans_decades(times: Floats) -> bool:
    """Whether most of these ascending times would crowd into a corner of a linear axis."""
    released = times[times > 0]
    return bool(released.size and np.median(released) < released[-1] / 8)


def _time_axis(ax: Axes, times: Floats) -> float:
    """Scale and label the axis for ascending times, and return the size of its unit."""
    _, second = _unit(ax, "x", "Release time", "s", float(np.median(times[len(times) // 2 :])))
    if _spans_decades(times):
        # Linear below the first decade, so that t = 0 has a place.
        decade = 10.0 ** round(math.log10(times[times > 0][0] / second))
        ax.set_xscale("symlog", linthresh=decade, linscale=0.3, subs=range(2, 10))
        ax.xaxis.set_major_formatter("{x:g}")
    return second


def _legend(ax: Axes, flags: tuple[str, ...]) -> None:
    for flag in flags:
        ax.plot([], [], "X", color="tab:red", label=f"flag: {flag}")
    ax.legend(loc="best", fontsize="small")  # spelt out, or Matplotlib warns when it is slow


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
    offset, _, weight, baseline, variance = (array.ravel() for array in estimate._nodes)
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
