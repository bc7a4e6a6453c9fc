"""What is asked of a whole series: its estimates, and which simpler accounts of it hold."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..._base.frozen import altered
from ..._base.parallel import progress_bar
from ..estimate import Estimate, estimate_of, make_estimate, posterior_behind
from ..evidence import Evidence
from ..likelihood import Likelihood
from ..loading import SingleAtom
from ..posterior import posterior_of, scattered
from ..variations import Variation, calibration_shifts, systematic_shifts
from .joint import Joint, JointFit, chance_of
from .shared import centres, shared_fits
from .spread import spread_of
from .survivals import with_fitted_survivals

_TOGETHER = 64  # points
_POORLY_KNOWN = 0.05  # a baseline's relative error
_SHARE = (
    "Too few of these shots are at t = 0 to tell the temperature from λ or survival, so it "
    "reads low. If the points have the same λ or survival, share it: shared_baseline=True "
    "(--shared-baseline)."
)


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

    def with_scatter(self, estimates: Sequence[Estimate]) -> Analysis:
        """Return the analysis in which each point counts only as much as its scatter allows."""
        factors = [posterior_behind(result).scatter for result in estimates]
        if max(factors) == 1:
            return self
        points = [p._replace(scatter=f) for p, f in zip(self.joint.points, factors, strict=True)]
        return Analysis(replace(self.joint, points=points))

    def spread(self, estimates: Sequence[Estimate]) -> tuple[float, float]:
        """Return the spread of the true temperatures and its error, in kelvin."""
        if not self.shares:
            own = [posterior_behind(result) for result in estimates]
            has_survivals = self.joint.likelihood.loading == SingleAtom() and len(own) > 1
            return spread_of(with_fitted_survivals(own) if has_survivals else own)
        # What the points share moves them all alike, and so does not spread them.
        shared = self.apart.shared
        best = self.joint.at(shared.weights[0] @ shared.nodes[0])
        each = ((posterior_of(best, p.evidence), np.full(3, p.scatter)) for p in self.joint.points)
        return spread_of([scattered(*pair) for pair in each])

    def shifts(
        self, values: Callable[[Joint], Floats], usual: Floats
    ) -> tuple[dict[str, Any], list[Floats]]:
        """Return how far the trap's errors move some values, and how far the calibrations' do."""

        def again(change: Variation) -> Floats:
            return values(self.joint.varied(change))

        joint = self.joint
        return systematic_shifts(joint.likelihood, again), calibration_shifts(
            joint.evidences, again, usual
        )

    def estimates(self, progress: bool = False) -> list[Estimate]:
        """Return each point's estimate."""
        found = []
        with progress_bar(len(self.joint.points), "point", progress) as advance:
            for result in self._each_estimate():
                found.append(result)
                advance(1)
        return found

    def _each_estimate(self) -> Iterator[Estimate]:
        joint = self.joint
        if not self.shares:
            return estimates_alone(joint.likelihood, (point.evidence for point in joint.points))
        usual = centres(joint, self.apart)
        trap, calibration = self.shifts(lambda j: centres(j, j.fit(j.apart, self.apart)), usual)
        added = sum(np.square(calibration), 0 * usual)
        trap = {name: shift + 0 * usual for name, shift in trap.items()}
        return (
            make_estimate(
                fit,
                {name: float(shift[index, 0]) for name, shift in trap.items()},
                added[index].tolist(),
            )
            for index, fit in enumerate(shared_fits(joint, self.apart))
        )


def estimates_alone(likelihood: Likelihood, evidences: Iterable[Evidence]) -> Iterator[Estimate]:
    """Yield an estimate from each evidence, with nothing shared."""
    rest = iter(evidences)
    # Taking each step for many points in a row keeps its code in the processor's cache.
    while some := list(itertools.islice(rest, _TOGETHER)):
        _ = [one.reduced for one in some]
        posteriors = [posterior_of(likelihood, one) for one in some]
        for one, posterior in zip(some, posteriors, strict=True):
            result = estimate_of(likelihood, one, posterior)
            yield _with_advice_to_share(result) if one.was_released else result


def _with_advice_to_share(result: Estimate) -> Estimate:
    """If an estimate is vague for want of a baseline, make its advice say so."""
    vague = result.advice.keys() & {"prior-bound", "uninformative"}
    if not vague or result.baseline_error <= _POORLY_KNOWN * result.baseline:
        return result
    return altered(result, _advice=result.advice | dict.fromkeys(vague, _SHARE))
