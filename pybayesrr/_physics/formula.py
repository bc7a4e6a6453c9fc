"""The paper's formula for the recaptured fraction."""

from __future__ import annotations

import math

from .. import _core
from .._base.frozen import altered
from .ballistic import Ballistic, BallisticCurve
from .curve import Curve, Rivalry
from .trap import angular_frequency

_USUAL_LIGHT = 532e-9, 1064e-9
_TIGHTEST = 0.6  # a waist, in wavelengths


class Formula(Curve):
    """Radial motion from a point. The arithmetic is in the kernels."""

    def compile(self, deeper: float = 1.0) -> _core.Curve:
        """Return the curve in the form that the kernels take, in a trap so many times as deep."""
        trap = self.tweezer
        return _core.Curve.analytic(
            deeper * trap.depth, math.sqrt(deeper) * angular_frequency(trap)
        )

    def rivalry(self) -> Rivalry:
        """Return trajectories: in the usual kinds of light, if the trap's own is not known."""
        traps, known = [self.tweezer], self.tweezer.rayleigh_range is not None
        if not known:
            usual = dict.fromkeys(min(each, traps[0].waist / _TIGHTEST) for each in _USUAL_LIGHT)
            traps = [altered(traps[0], wavelength=wavelength) for wavelength in usual]
        flown: list[Curve] = [
            BallisticCurve(
                trap, Ballistic(), rough=1.0, floor=self.floor, time_offset=self.time_offset
            )
            for trap in traps
        ]
        return Rivalry("formula-bias", {"has_wavelength": known}, self, flown)
