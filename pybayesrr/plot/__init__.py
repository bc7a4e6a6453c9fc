"""Plots, which need the ``plot`` extra.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns the
axes. Values are drawn in the unit that the axis label names, such as µs or µK. An axis whose label
names a unit already, or that is shared with one that does, keeps that unit.

Colours, fonts and sizes are those of the current Matplotlib style. A new figure has its width, and
the height that the picture needs. The legend stands above the axes, and names any flags.
"""

from ._convergence import convergence
from ._curves import curves
from ._fit import fit
from ._frame import frame
from ._information_gain import information_gain
from ._minimum import minimum
from ._photons import photons
from ._posterior import posterior
from ._series import series
from ._sites import sites

__all__ = [
    "convergence",
    "curves",
    "fit",
    "frame",
    "information_gain",
    "minimum",
    "photons",
    "posterior",
    "series",
    "sites",
]
