"""The contract of a likelihood: which data it can produce, and its form for the kernels.

There it answers two questions: the log-likelihood on some temperatures, with the baseline
integrated out, and the chances of the next outcome.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, MAX_MEAN, as_instance, require
from .._base.errors import InputError
from .._data.record import Record
from .._physics.curve import Curve
from .._physics.function import UserCurve
from .._physics.trap import Trap, shifted
from .loading import Loading, Poisson, SingleAtom, known_baseline

MOST_FLOOR = 0.2  # of one that is unknown
_MOST_IN_A_SHOT = 2 * MAX_MEAN  # counts scatter about their mean


@dataclass(frozen=True)
class Likelihood:
    """A curve and a loading, over the temperatures of a prior."""

    curve: Curve
    loading: Loading
    prior: tuple[float, float]
    unknown_floor: bool = False  # the curve then has none

    @property
    def floor(self) -> float | None:
        """The floor, or None where it is unknown."""
        return None if self.unknown_floor else self.curve.floor

    @property
    def baseline(self) -> float | None:
        """λ or survival, or None where it is unknown."""
        return known_baseline(self.loading)

    @functools.cached_property
    def lossless(self) -> bool:
        """Whether an atom cannot be lost at t = 0."""
        if self.loading != SingleAtom(1.0) or self.curve.built_in:
            return self.loading == SingleAtom(1.0)
        try:
            with np.errstate(all="ignore"):
                return bool(np.all(self.curve.fraction(np.array(self.prior), np.zeros(())) == 1))
        except (InputError, ArithmeticError):  # it need not be defined where it is not used
            return False

    @functools.cached_property
    def compiled(self) -> _core.Likelihood:
        """The form that the kernels take."""
        code = 2 * isinstance(self.loading, SingleAtom) + (self.baseline is None)  # an rr_loading
        limits = (self.curve.longest, MAX_COUNT, _MOST_IN_A_SHOT)
        curve = self.curve.compiled
        if self.curve.floor or self.curve.time_offset:
            curve = UserCurve(None, self.curve.fraction).compiled
        return _core.Likelihood(
            curve, code, self.baseline or 0.0, self.prior, limits, self.lossless
        )

    @functools.cached_property
    def shifted(self) -> list[tuple[Likelihood, Likelihood]]:
        """The likelihood with each of the trap's uncertainties taken away and added."""
        pairs = shifted(self.curve.trap) if self.curve.trap else []
        return [(self.in_trap(down), self.in_trap(up)) for down, up in pairs]

    def in_trap(self, trap: Trap) -> Likelihood:
        """Return the likelihood in another trap."""
        return dataclasses.replace(self, curve=self.curve.in_trap(trap))

    def check(self, record: Record) -> None:
        """Raise an error that names the first row that cannot have happened."""
        self.curve.times(as_instance(record, Record, "record").times)
        atoms, trials = record.atoms, record.trials
        if isinstance(self.loading, Poisson):
            rule = f"the limit is {_MOST_IN_A_SHOT:g} atoms a shot; are these photon counts?"
            require(atoms <= _MOST_IN_A_SHOT * trials, atoms, "atoms", rule)
            return
        rule = (
            "more atoms were recaptured than loaded (for single atoms, trials counts those loaded)"
        )
        require(atoms <= trials, atoms, "atoms", rule)
        if self.lossless:
            rule = "an atom was lost at t = 0, yet survival is fixed at 1; leave survival unknown"
            require((self.curve.flight(record.times) > 0) | (atoms == trials), atoms, "atoms", rule)
