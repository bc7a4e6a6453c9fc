"""The estimate against the shots taken."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.record import Record
from .._inference.display import reading
from .._inference.estimate import estimate, running_estimate
from .._inference.loading import Poisson
from .._inference.model import Model
from ._axes import as_axes, label_axis, legend
from ._style import SHADE, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VERTICES = 2000  # of a running estimate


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
    final = estimate(model, record)
    rows = np.arange(len(record))
    if len(rows) > _MOST_VERTICES:  # the estimate moves fastest at the start
        rows = np.unique(np.rint(np.geomspace(1, len(rows), _MOST_VERTICES)).astype(int)) - 1
    temperature, error = (column[rows] for column in running_estimate(model, record))
    trials = np.cumsum(record.trials, dtype=float)[rows]

    ax = as_axes(ax)
    _, kelvin = label_axis(ax, "y", "Temperature", "K", final.temperature)
    name = (
        reading(final.to_dict()) if label is None else plain(f"{label}: {reading(final.to_dict())}")
    )
    (line,) = ax.plot(trials, temperature / kelvin, "-" if len(rows) > 20 else ".-", label=name)
    low, high = np.maximum(temperature - error, 0), temperature + error
    span = trials if len(rows) > 1 else trials + np.array([-0.5, 0.5])  # or the band has no width
    ax.fill_between(span, low / kelvin, high / kelvin, color=line.get_color(), **SHADE)
    if trials[-1] < 20 and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.set_xlabel("Shots" if isinstance(model.loading, Poisson) else "Atoms loaded")
    legend(ax, final.flags)
    return ax
