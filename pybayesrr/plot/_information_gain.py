"""What the next shot would teach at each time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import InputError
from .._base.formatting import show
from .._protocols.standard import Adaptive, APriori, Optimised
from ._axes import as_axes, legend, time_axis
from ._style import thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ax = as_axes(ax)
    second = time_axis(ax, times)
    (line,) = ax.plot(times / second, gain, ".-", **thin(0.6))
    if not gain.any():
        line.set_label("no gain until an atom has been seen")
    else:
        best = gain.argmax()
        label = f"best: {show(times[best], 's')}"
        ax.plot(times[best] / second, gain[best], "o", color=line.get_color(), label=label)
    ax.set_ylabel("Information gain K")
    legend(ax)
    return ax
