"""The paper's formula for the recaptured fraction."""

from __future__ import annotations

from .. import _core
from .curve import Curve
from .trap import angular_frequency


class Formula(Curve):
    """Radial motion from a point. The arithmetic is in the kernels."""

    def compile(self) -> _core.Curve:
        """Return the curve in the form that the kernels take."""
        return _core.Curve.analytic(self.tweezer.depth, angular_frequency(self.tweezer))
