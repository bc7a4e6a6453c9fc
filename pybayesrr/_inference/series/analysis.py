"""What is asked of a whole series: its estimates, and which simpler accounts of it hold."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..estimate import Estimate, estimate_of, make_estimate
from ..posterior import widened
from ..variations import Variation, calibration_shifts, trap_shifts
from .joint import Joint, JointFit, chance_of
from .shared import centres, shared_fits


@dataclass(frozen=True)
class Analysis:
    """A series' likelihood, and fits of it that are made when first needed."""

    joint: Joint

    @property
    def shares(self) -> bool:
        """Whether the points have a parameter in common, and so are correlated."""
        return self.joint.shares_baseline or self.joint.shares_floor

    @functools.cached_property
    def apart(self) -> JointFit:
        """The fit in which each point has its own temperature."""
        return self.joint.fit(self.joint.apart)

    @functools.cached_property
    def chance_alike(self) -> float:
        """How often points at one temperature would differ as much as these."""
        count = len(self.joint.points)
        alike = self.joint.fit(functools.partial(self.joint.tied, np.ones((count, 1))), self.apart)
        return chance_of(self.apart.log_peak - alike.log_peak, count - 1)

    @property
    def chance_one_baseline(self) -> float:
        """How often groups with one baseline would favour their own as much as these."""
        own = np.hstack([step.log_peak for step in self.apart.steps]).max(axis=1)
        unknown = self.joint.shares_baseline + self.joint.shares_floor
        return chance_of(own.sum() - self.apart.log_peak, unknown * (len(own) - 1))

    def shifts(
        self, values: Callable[[Joint], Floats], usual: Floats
    ) -> tuple[dict[str, Any], list[Floats]]:
        """Return how far the trap's errors move some values, and how far the calibrations' do."""

        def again(change: Variation) -> Floats:
            return values(self.joint.varied(change))

        joint = self.joint
        return trap_shifts(joint.likelihood, again), calibration_shifts(
            joint.evidences, again, usual
        )

    def estimates(self) -> list[Estimate]:
        """Return each point's estimate."""
        joint = self.joint
        if not self.shares:
            return [estimate_of(joint.likelihood, point.evidence) for point in joint.points]
        usual = centres(joint, self.apart)
        trap, calibration = self.shifts(lambda j: centres(j, j.fit(j.apart, self.apart)), usual)
        added = sum(np.square(calibration), 0 * usual)
        trap = {name: shift + 0 * usual for name, shift in trap.items()}
        return [
            make_estimate(
                fit._replace(posterior=widened(fit.posterior, *added[index].tolist())),
                {name: float(shift[index, 0]) for name, shift in trap.items()},
            )
            for index, fit in enumerate(shared_fits(joint, self.apart))
        ]
