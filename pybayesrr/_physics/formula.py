"""The paper's formula for the recaptured fraction."""

from __future__ import annotations

import math

from .. import _core
from .curve import Curve
from .trap import angular_frequency


class Formula(Curve):
    """Radial motion from a point. The arithmetic is in the kernels."""

    def compile(self, deeper: float = 1.0) -> _core.Curve:
        """Return the curve in the form that the kernels take, in a trap so many times as deep."""
        trap = self.tweezer
        return _core.Curve.analytic(
            deeper * trap.depth, math.sqrt(deeper) * angular_frequency(trap)
        )
