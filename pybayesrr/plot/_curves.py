"""Each point of a series with its data and its curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import Floats, as_instance
from .._base.errors import InputError
from .._base.formatting import prefix_for
from .._base.frozen import altered
from .._inference.estimate import Estimate
from .._inference.evidence import Evidence
from .._inference.likelihood import Likelihood
from .._inference.series import Series, parts_of
from .._inference.series.display import show_label
from ._axes import title
from ._grid import cells
from ._panels import Panels, most_panels, round_marks
from ._points import data_points
from ._style import GREY, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_POINTS = 100, 16


def curves(series: Series, *, labels: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Draw each point's data and fitted curve, as small panels on the same scales.

    An array's panels lie as its sites do, and a point with a flag has a star. Of more than fit
    legibly, or than 100, some are shown, spread evenly from the coldest to the hottest.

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
    letters = max(len(show_label(label)) for label in series.labels) + len(": 20.0* ")
    chosen = _chosen(series, labels, min(most_panels(ax, letters), _MOST_PANELS))
    results = [series.estimates[k] for k in chosen]
    evidences = list(map(fits.groups.evidence, chosen))
    longest = max(evidence.shots.times.max() for evidence in evidences)
    times = np.linspace(0, longest, 60)
    drawn = [
        _drawn(fits.likelihood, evidence, result, times)
        for evidence, result in zip(evidences, results, strict=True)
    ]
    top = 1.04 if fits.likelihood.single else 1.1 * max(each[2].max() for each in drawn) or 1
    unit, kelvin = prefix_for(float(np.median(series.temperature)))
    titles = [
        f"{show_label(series.labels[k])}: {_rough(result, kelvin)}{'*' * bool(result.flags)}"
        for k, result in zip(chosen, results, strict=True)
    ]
    is_whole = labels is None and len(chosen) == len(series)
    positions = heading.places_of(series.labels) if is_whole else None
    panels = Panels(ax, titles, cells(len(chosen), positions))
    ax = panels.ax

    def scaled(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return 0.03 + 0.94 * x / longest, np.clip(y / top, 0, 1)

    bars = [(x.repeat(3), np.c_[low, high, x * np.nan].ravel()) for _, x, _, low, high in drawn]
    panels.draw([scaled(*bar) for bar in bars], "-", color=GREY)
    panels.draw([scaled(times, each[0]) for each in drawn], "-")
    panels.draw([scaled(*each[1:3]) for each in drawn], "o", color=setting("text.color"), mew=0)
    prefix, second = prefix_for(longest)
    panels.ticks("x", round_marks(-0.03 / 0.94 * longest / second, 0.97 / 0.94 * longest / second))
    panels.ticks("y", {0: "0", 1 / top: "1"} if fits.likelihood.single else round_marks(0, top))
    ax.set_xlabel(f"Release time ({prefix}s)")
    ax.set_ylabel("Share recaptured" if fits.likelihood.single else "Atoms a shot")
    some = labels is None and not is_whole
    title(
        ax,
        f"Temperature ({unit}K)",
        f"by {heading.name}",
        f"{len(chosen)} of {len(series)}, coldest to hottest" * some,
        "* flagged" * any(result.flags for result in results),
    )
    return ax


def _chosen(series: Series, labels: Sequence[Any] | None, most: int) -> list[int]:
    if labels is not None:
        wanted = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
        if missing := [label for label in wanted if label not in series.labels] or not wanted:
            raise InputError(f"labels must be some of the series' own, unlike {missing!r:.60}")
        return [series.labels.index(label) for label in wanted]
    if len(series) <= most:
        return list(range(len(series)))
    ranks = np.rint(np.linspace(0, len(series) - 1, most)).astype(int)
    return [int(k) for k in np.argsort(series.temperature)[ranks]]


def _rough(result: Estimate, kelvin: float) -> str:
    digits = 3 if result.error < 0.05 * result.temperature and not result.upper_limit else 2
    value = float(f"{(result.upper_limit or result.temperature) / kelvin:.{digits}g}")
    return f"{'< ' * bool(result.upper_limit)}{value:g}"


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
