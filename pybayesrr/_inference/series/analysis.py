"""What is asked of a whole series: its estimates, and which simpler accounts of it hold."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base.checks import Floats
from ..._data.record import Record, checked_record
from ..._imaging.calibration import perturbations
from ..estimate import Estimate, estimate
from ..model import likelihood_of
from .joint import Fit, Joint, chance_of
from .shared import centres, shared_estimates


@dataclass(frozen=True)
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

    def systematic(self, values: Callable[[Joint], Floats]) -> Floats | float:
        """Return how far the trap's uncertainties move some values that follow from the series."""
        count = len(likelihood_of(self.joint.model).shifted)
        if count and callable(self.joint.model.recapture):  # which does not depend on the trap
            return math.nan
        sides = [
            [values(replace(self.joint, shift=(which, side))) for side in (0, 1)]
            for which in range(count)
        ]
        return np.sqrt(sum((up - down) ** 2 / 4 for down, up in sides))

    def recalibrated(self) -> list[Joint]:
        """Return the series with its photon calibration moved by each of its errors.

        They move all the points together, so unlike the shot noise they do not average out.
        """
        joint, likelihood = self.joint, likelihood_of(self.joint.model)
        records = [*(point.record for point in joint.points), *joint.references]
        used = {r.calibration for r in records if r.calibration and likelihood.uses_counts(r)}
        moves = {calibration: perturbations(calibration) for calibration in used}

        def moved(record: Record, axis: int) -> Record:
            if record.calibration not in moves or axis >= len(moves[record.calibration]):
                return record
            return checked_record(
                record.times,
                record.atoms,
                record.trials,
                photons=record.photons,
                photons_before=record.photons_before,
                calibration=moves[record.calibration][axis],
            )

        return [
            replace(
                joint,
                points=[p._replace(record=moved(p.record, axis)) for p in joint.points],
                references=[moved(record, axis) for record in joint.references],
            )
            for axis in range(max(map(len, moves.values()), default=0))
        ]

    def estimates(self) -> list[Estimate]:
        """Return each point's estimate."""
        if not self.shares:
            return [estimate(point.model, point.record) for point in self.joint.points]

        def again(joint: Joint) -> Floats:
            return centres(joint, joint.fit(joint.apart, self.apart))

        relative = self.systematic(lambda joint: again(joint)[:, 0])
        usual = centres(self.joint, self.apart)
        added = sum(((again(j) - usual) ** 2 for j in self.recalibrated()), 0 * usual)
        return shared_estimates(self.joint, self.apart, relative + np.zeros(len(usual)), added)
