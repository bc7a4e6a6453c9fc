"""What is asked of a whole series: its points' fits, and which simpler accounts of it hold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.frozen import cached
from ..fits import Fits, fit_groups, with_alike_survivals
from .joint import Joint, JointFit, chance_of
from .shared import fit_shared
from .spread import Curves, gain_apart, spread_of

# Where a group loses only an atom or two at t = 0, its own baseline gains this much more by chance
# than Wilks's law says. Over hundreds of groups, that adds up.
_FEW_COUNTS = 0.08


@dataclass(frozen=True)
class Analysis:
    """A series' likelihood, and fits of it that are made when first needed."""

    joint: Joint

    @property
    def shares(self) -> bool:
        """Whether the points have a parameter in common, and so are correlated."""
        return self.joint.shares_baseline or self.joint.shares_floor

    @cached
    def apart(self) -> JointFit:
        """The fit in which each point has its own temperature."""
        return self.joint.fit(self.joint.apart)

    def fits(self, sites: bool) -> Fits:
        """Return each point's results. If they are `sites`, their own survivals are alike."""
        if self.shares:
            return fit_shared(self.joint, self.apart)
        return fit_groups(self.joint.likelihood, self.joint.groups, sites)

    def with_scatter(self, fits: Fits) -> Analysis:
        """Return the analysis in which each point counts only as much as its scatter allows."""
        if fits.scatter.max() == 1:
            return self
        return Analysis(replace(self.joint, scatter=fits.scatter))

    def chance_alike(self, fits: Fits) -> float:
        """Return how often points at one temperature would differ as much as these."""
        if self.shares:
            gain = self.apart.log_peak - self.joint.fit(self.joint.alike, self.apart).log_peak
        else:
            gain = gain_apart(Curves(fits.own, fits.scatter), self.joint.log_prior)
        return chance_of(gain, len(fits) - 1)

    @property
    def chance_one_baseline(self) -> float:
        """How often groups with one baseline would favour their own as much as these."""
        own = np.max([step.log_peak.max(axis=1) for step in self.apart.steps], axis=0)
        unknown = self.joint.shares_baseline + self.joint.shares_floor
        freedom = unknown * (len(own) - 1)
        return chance_of(own.sum() - self.apart.log_peak - _FEW_COUNTS * freedom, freedom)

    def spread(self, fits: Fits) -> tuple[float, float]:
        """Return the spread of the true temperatures and its error, in kelvin."""
        if self.shares:  # what the points share moves them all alike, and so does not spread them
            return spread_of(Curves(fits.own, fits.scatter))
        # A uniform prior of survival would widen each posterior beyond the points' real scatter.
        groups = with_alike_survivals(fits.likelihood, fits.groups)
        own = fits.own if groups is fits.groups else groups.fit(fits.likelihood, rough=True)
        return spread_of(Curves(own, fits.widening))
