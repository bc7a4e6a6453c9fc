"""The likelihood for a line, in which no prior is counted once for each point.

The uniform priors of survival and floor move one estimate by a fraction of its error bar, but move
every point the same way, so that a line through many would be biased by more than its own.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..estimate import Estimate
from ..loading import SingleAtom
from .joint import Given, Joint, LogLikelihood
from .quadrature import unit_rule

_REACH = 7  # standard deviations of survival


@dataclasses.dataclass(frozen=True)
class _BestSurvival(Joint):
    """Each point with the survival that fits it best at each temperature."""

    estimates: Sequence[Estimate]  # which say where to look

    def own(self, given: Given, index: int) -> LogLikelihood:
        result, evidence = self.estimates[index], self.groups.reduced(index)
        low, high = np.clip(result.baseline + result.baseline_error * _REACH * np.r_[-1, 1], 0, 1)
        first, last = np.transpose([np.log(result.interval(1 - 1e-6)), self.log_prior])
        x = np.unique(np.linspace(first, last, 129))
        survivals = low + (high - low) * unit_rule((2,))[0][:, 0]
        floors = [given.likelihood.curve.floor] if given.values is None else given.values[1]
        bare = dataclasses.replace(self.fixed(0.0, 0.0), loading=SingleAtom(0.5))  # any known one
        cases = np.array(np.meshgrid(survivals, floors)).reshape(2, -1)
        logs = Given(bare, cases).logs(evidence, slice(None), x)
        best = logs.reshape(len(floors), len(survivals), -1).max(axis=1)
        best /= self.scatter_of(index)
        return lambda nodes, at: np.array(
            [np.interp(row, x, own) for row, own in zip(at, best[nodes], strict=True)]
        )


def for_a_line(joint: Joint, estimates: Sequence[Estimate]) -> Joint:
    """Return the series with one floor for all, and each survival of its own at its best."""
    parts = joint.likelihood, joint.groups, joint.references, joint.one_baseline, True
    if joint.likelihood.loading == SingleAtom() and not joint.one_baseline:
        return _BestSurvival(*parts, estimates, scatter=joint.scatter)
    return Joint(*parts, scatter=joint.scatter)
