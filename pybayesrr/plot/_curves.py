"""Each point of a series with its data and its curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._base.formatting import prefix_for, show
from .._base.frozen import altered
from .._inference.estimate import Estimate
from .._inference.evidence import Evidence
from .._inference.likelihood import Likelihood
from .._inference.series import Series, parts_of
from .._inference.series.display import show_label
from ._axes import GREY, as_axes, plain
from ._panels import Panels, round_marks
from ._points import data_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_POINTS = 100, 16


def curves(series: Series, *, labels: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Draw each point's data and fitted curve, as small panels on the same scales.

    A point with a flag has a red title. Of more than 100 points, 100 are shown, spread evenly from
    the coldest to the hottest.

    Parameters
    ----------
    series : Series
    labels : sequence, optional
        The points to show.
    ax : matplotlib.axes.Axes, optional
        It holds all the panels.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fits, heading, _ = parts_of(as_instance(series, Series, "series"))
    chosen = _chosen(series, labels)
    ax = as_axes(ax, size=np.clip(1.3 * len(chosen) ** 0.5, 5, 10) * np.array([1.2, 1]))
    results = [series.estimates[k] for k in chosen]
    evidences = list(map(fits.groups.evidence, chosen))
    longest = max(evidence.shots.times.max() for evidence in evidences)
    times = np.linspace(0, longest, 60)
    drawn = [
        _drawn(fits.likelihood, evidence, result, times)
        for evidence, result in zip(evidences, results, strict=True)
    ]
    top = 1.04 if fits.likelihood.single else 1.1 * max(each[2].max() for each in drawn) or 1
    titles = [
        f"{show_label(series.labels[k])}: {_rough(result)}"
        for k, result in zip(chosen, results, strict=True)
    ]
    panels = Panels(ax, titles, [bool(result.flags) for result in results])

    def scaled(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return 0.03 + 0.94 * x / longest, np.clip(y / top, 0, 1)

    size = 3.5 if len(chosen) < 20 else 1.8
    bars = [(x.repeat(3), np.c_[low, high, x * np.nan].ravel()) for _, x, _, low, high in drawn]
    panels.draw([scaled(*bar) for bar in bars], "-", color=GREY, lw=size / 4)
    panels.draw([scaled(times, each[0]) for each in drawn], "-", lw=1)
    panels.draw([scaled(*each[1:3]) for each in drawn], "o", color="0.2", markersize=size)
    prefix, second = prefix_for(longest)
    panels.ticks("x", round_marks(-0.03 / 0.94 * longest / second, 0.97 / 0.94 * longest / second))
    panels.ticks("y", {0: "0", 1 / top: "1"} if fits.likelihood.single else round_marks(0, top))
    ax.set_xlabel(f"Release time ({prefix}s)")
    ax.set_ylabel("Share recaptured" if fits.likelihood.single else "Atoms a shot")
    title = f"By {heading.name}"
    if labels is None and len(chosen) < len(series):
        title += f": {len(chosen)} of {len(series)}, from the coldest to the hottest"
    flagged = any(result.flags for result in results)
    ax.set_title(plain(title + (" (red: flagged)" if flagged else "")), size="medium")
    return ax


def _chosen(series: Series, labels: Sequence[Any] | None) -> list[int]:
    if labels is not None:
        wanted = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
        if missing := [label for label in wanted if label not in series.labels] or not wanted:
            raise InputError(f"labels must be some of the series' own, unlike {missing!r:.60}")
        return [series.labels.index(label) for label in wanted]
    if len(series) <= _MOST_PANELS:
        return list(range(len(series)))
    ranks = np.rint(np.linspace(0, len(series) - 1, _MOST_PANELS)).astype(int)
    return [int(k) for k in np.argsort(series.temperature)[ranks]]


def _rough(result: Estimate) -> str:
    if result.upper_limit:
        return f"< {show(result.upper_limit, 'K', 2)}"
    return show(result.temperature, "K", 3 if result.error < 0.05 * result.temperature else 2)


def _drawn(
    likelihood: Likelihood, evidence: Evidence, result: Estimate, times: Floats
) -> tuple[Floats, ...]:
    """Return the curve, and the points' times, means and the two ends of their bars."""
    fitted = altered(likelihood, curve=altered(likelihood.curve, floor=result.floor))
    points = data_points(fitted, evidence, result, _MOST_POINTS)
    # The user's own function need not be defined before the first time.
    times = times if fitted.curve.built_in else np.maximum(times, points.first[0])
    curve = result.baseline * evidence.mean_curve(fitted)(np.array(result.temperature), times)
    below, above = points.bars
    return curve, points.time, points.mean, points.mean - below, points.mean + above
