"""What is asked of a whole series: its estimates, and which simpler accounts of it hold."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from ..._base.frozen import altered
from ..estimate import Estimate, estimate
from ..likelihood import Likelihood
from ..model import likelihood_of
from .joint import Fit, Joint, Point, chance_of
from .shared import log_temperatures, shared_estimates


@dataclasses.dataclass(frozen=True)
class Analysis:
    """A series' likelihood, and fits of it that are made when first needed."""

    joint: Joint

    @property
    def shares(self) -> bool:
        """Whether the points have a parameter in common, and so are correlated."""
        return self.joint.shares_baseline or self.joint.shares_floor

    @functools.cached_property
    def apart(self) -> Fit:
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

    def shifted(self) -> list[tuple[Joint, Joint]]:
        """Return the series with each of the trap's uncertainties taken away and added."""

        def moved(point: Point, likelihood: Likelihood) -> Point:
            return point._replace(model=altered(point.model, trap=likelihood.curve.trap))

        def joint(which: int, side: int) -> Joint:
            points = [moved(p, likelihood_of(p.model).shifted[which][side]) for p in every]
            return dataclasses.replace(self.joint, points=points)

        every = self.joint.points
        count = len(likelihood_of(self.joint.model).shifted)
        return [(joint(which, 0), joint(which, 1)) for which in range(count)]

    def estimates(self) -> list[Estimate]:
        """Return each point's estimate."""
        if not self.shares:
            return [estimate(point.model, point.record) for point in self.joint.points]
        squares = np.zeros(len(self.joint.points))
        for pair in self.shifted():
            down, up = (log_temperatures(j, j.fit(j.apart, self.apart)) for j in pair)
            squares += math.nan if callable(self.joint.model.recapture) else (up - down) ** 2 / 4
        return shared_estimates(self.joint, self.apart, np.sqrt(squares))
