"""The contract of a likelihood: a curve and a loading, and their form for the kernels.

There it answers two questions: the log-likelihood on some temperatures, with the baseline
integrated out, and the chances of the next outcome.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, MAX_MEAN
from .._base.errors import InputError
from .._base.frozen import altered
from .._physics.curve import Curve
from .._physics.trap import shifted
from .loading import Loading, SingleAtom, known_baseline

MOST_FLOOR = 0.2  # of one that is unknown
MOST_IN_A_SHOT = 2 * MAX_MEAN  # counts scatter about their mean


@dataclass(frozen=True)
class Likelihood:
    """A curve and a loading, over the temperatures of a prior."""

    curve: Curve
    loading: Loading
    prior: tuple[float, float]
    unknown_floor: bool = False  # the curve then has none
    time_offset_error: float = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(altered(self))

    @property
    def floor(self) -> float | None:
        """The floor, or None where it is unknown."""
        return None if self.unknown_floor else self.curve.floor

    @property
    def baseline(self) -> float | None:
        """λ or survival, or None where it is unknown."""
        return known_baseline(self.loading)

    @property
    def lossless(self) -> bool:
        """Whether an atom cannot be lost at t = 0."""
        if not (isinstance(self.loading, SingleAtom) and self.loading.survival == 1):
            return False
        if self.curve.built_in:
            return True
        try:
            with np.errstate(all="ignore"):
                return bool(np.all(self.curve.fraction(np.array(self.prior), np.zeros(())) == 1))
        except (InputError, ArithmeticError):  # it need not be defined where it is not used
            return False

    @functools.cached_property
    def single(self) -> bool:
        """Whether a trial is one atom."""
        return isinstance(self.loading, SingleAtom)

    @functools.cached_property
    def compiled(self) -> _core.Likelihood:
        """The form that the kernels take."""
        return self.compile(self.curve.compiled)

    def compile(self, curve: _core.Curve) -> _core.Likelihood:
        """Return the same with another form of the curve, such as that of sites at some depths."""
        code = 2 * self.single + (self.baseline is None)  # an rr_loading
        limits = (self.curve.longest, MAX_COUNT, MOST_IN_A_SHOT)
        wrapping = (self.curve.floor, self.curve.time_offset, MOST_FLOOR * self.unknown_floor)
        baseline = self.baseline or 0.0
        return _core.Likelihood(curve, code, baseline, self.prior, limits, self.lossless, wrapping)

    @functools.cached_property
    def shifted(self) -> dict[str, list[Likelihood]]:
        """The likelihood with each stated uncertainty taken away and added, by its cause."""
        curve, delay = self.curve, self.time_offset_error
        traps = shifted(curve.trap) if curve.trap else {}
        curves = {cause: list(map(curve.in_trap, pair)) for cause, pair in traps.items()}
        if delay:
            offsets = curve.time_offset - delay, curve.time_offset + delay
            curves["time_offset"] = [altered(curve, time_offset=offset) for offset in offsets]
        return {
            cause: [altered(self, curve=each, time_offset_error=0.0) for each in pair]
            for cause, pair in curves.items()
        }
