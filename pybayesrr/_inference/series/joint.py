"""The likelihood of a whole series, as an outer integral over what its points share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import MAX_MEAN, Floats
from ..._base.frozen import altered
from ..evidence import Evidence
from ..likelihood import MOST_FLOOR, Likelihood
from ..posterior import log_likelihood
from ..variations import Variation
from .quadrature import Integrals, integrate, moments, summit

RARE = 0.002  # the chance below which a test raises a flag
_LEAST_MEAN = 1e-8  # atoms a shot


class Point(NamedTuple):
    """One group of rows."""

    label: Any
    evidence: Evidence
    scatter: float = 1.0  # by which its log-likelihood is divided


class Conditional(NamedTuple):
    """The temperatures under some hypothesis, at each node of the shared parameters."""

    log_weight: Floats  # (factors, nodes): what each factor of the likelihood says for the node
    log_peak: Floats  # the same, with the temperatures at their best
    detail: Any


class Marginals(NamedTuple):
    """Each point's own log temperature, given the shared parameters, as (points, nodes)."""

    log_total: Floats
    mean: Floats
    variance: Floats
    low: Floats
    high: Floats


class JointFit(NamedTuple):
    """A hypothesis, with the shared parameters integrated out."""

    shared: Integrals
    steps: list[Conditional]  # on each set of nodes that was tried; the last are those of `shared`

    @property
    def log_peak(self) -> float:
        """The greatest log-likelihood."""
        return max(float(step.log_peak.sum(axis=0).max()) for step in self.steps)


Given = list[Likelihood]  # for each node of the shared parameters
LogLikelihood = Callable[[Floats], Floats]  # of log temperatures


@dataclass(frozen=True)
class Joint:
    """Points, and rows at t = 0 that tell of the baseline alone.

    The shared parameters are the survival or log λ, and then the floor, each if there is one for
    all and the model leaves it unknown. Their priors are uniform, as in a single estimate. What is
    not shared, the kernels integrate out of each point.
    """

    likelihood: Likelihood
    points: Sequence[Point]
    references: Sequence[Evidence]
    one_baseline: bool
    one_floor: bool

    @property
    def evidences(self) -> list[Evidence]:
        """Those of the points, and then the references."""
        return [*(point.evidence for point in self.points), *self.references]

    def varied(self, change: Variation) -> Joint:
        """Return the series under a variation."""
        return replace(
            self,
            likelihood=change.likelihood(self.likelihood),
            points=[p._replace(evidence=change.evidence(p.evidence)) for p in self.points],
            references=list(map(change.evidence, self.references)),
        )

    @property
    def shares_baseline(self) -> bool:
        """Whether the first shared parameter is the baseline."""
        return self.one_baseline and self.likelihood.baseline is None

    @property
    def shares_floor(self) -> bool:
        """Whether the last shared parameter is the floor."""
        return self.one_floor and self.likelihood.floor is None

    @property
    def log_prior(self) -> Floats:
        """The bounds of log temperature."""
        return np.log(self.likelihood.prior)

    def values(self, nodes: Floats) -> Floats:
        """Return λ or survival, and the floor, as (2, nodes). A point's own is given as 0."""
        known = [self.likelihood.baseline or 0.0, self.likelihood.floor or 0.0]
        values = np.outer(known, np.ones(len(nodes)))
        if self.shares_baseline:
            poisson = not self.likelihood.single
            values[0] = np.exp(nodes[:, 0]) if poisson else nodes[:, 0]
        if self.shares_floor:
            values[1] = nodes[:, -1]
        return values

    def given(self, nodes: Floats) -> Given:
        """Return the likelihood with the shared parameters fixed at each node."""
        free = self.likelihood

        def fixed(baseline: float, floor: float) -> Likelihood:
            changes: dict[str, Any] = {}
            if self.shares_baseline:
                changes["loading"] = type(free.loading)(baseline)
            if self.shares_floor:
                curve = altered(free.curve, floor=floor, compiled=free.curve.compiled)
                changes.update(curve=curve, unknown_floor=False)
            return replace(free, **changes)

        return [fixed(*values) for values in self.values(nodes).T.tolist()]

    def own(self, likelihood: Likelihood, index: int) -> LogLikelihood:
        """Return one point's log-likelihood."""
        _, evidence, scatter = self.points[index]
        return lambda x: log_likelihood(likelihood, evidence, x) / scatter

    def conditional(self, hypothesis: Callable[[Given], Conditional], nodes: Floats) -> Conditional:
        """Return what a hypothesis gives, with a further factor for each reference."""
        given, anywhere = self.given(nodes), self.log_prior[:1]
        found = hypothesis(given)
        logs = [[log_likelihood(g, rows, anywhere)[0] for g in given] for rows in self.references]
        weights, peaks = (np.vstack([part, *logs]) for part in found[:2])
        return Conditional(weights, peaks, found.detail)

    def fit(
        self, hypothesis: Callable[[Given], Conditional], start: JointFit | None = None
    ) -> JointFit:
        """Integrate the shared parameters out, starting where an earlier fit found them."""
        poisson = not self.likelihood.single
        baseline = (math.log(_LEAST_MEAN), math.log(MAX_MEAN)) if poisson else (0, 1)
        sides = [baseline] if self.shares_baseline else []
        sides += [(0, MOST_FLOOR)] if self.shares_floor else []
        steps = []

        def log_density(_: int, nodes: Floats) -> Floats:
            steps.append(self.conditional(hypothesis, nodes))
            return np.asarray(steps[-1].log_weight.sum(axis=0))

        bounds, box = np.array(sides, float).reshape(-1, 2).T, start and start.shared.boxes[0]
        return JointFit(integrate(log_density, bounds, [2] * len(sides), start=box), steps)

    def apart(self, given: Given) -> Conditional:
        """Let each point have a temperature of its own.

        The detail is a `Marginals`. Each point counts at its best temperature: integrating them all
        out would let their priors, one for each point, outvote a few shots at t = 0 and drag the
        baseline down to the coldest point's share.
        """

        def log_density(curves: list[LogLikelihood], node: int, x: Floats) -> Floats:
            return curves[node](x[:, 0])

        rows = []
        for index in range(len(self.points)):
            own = functools.partial(log_density, [self.own(each, index) for each in given])
            found = integrate(own, self.log_prior[:, None], [4], len(given))
            mean, variance = moments(found.nodes[..., 0], found.weights)
            rows.append((summit(found), found.log_total, mean, variance, *found.boxes[..., 0].T))
        peaks, *columns = np.array(rows).transpose(1, 0, 2)
        return Conditional(peaks, peaks, Marginals(*columns))

    def tied(self, mixture: Floats, given: Given) -> Conditional:
        """Let the temperatures be ``mixture @ free``, with the model's prior on each free one.

        The detail is the `Integrals` over the logarithms of those.
        """
        curves = [[self.own(each, index) for index in range(len(mixture))] for each in given]

        def log_density(node: int, x: Floats) -> Floats:
            free, total = np.exp(x), np.zeros(len(x))
            for curve, shares in zip(curves[node], mixture, strict=True):
                total += curve(np.log(free @ shares))
            return total

        count = mixture.shape[1]
        bounds = np.repeat(self.log_prior[:, None], count, axis=1)
        found = integrate(log_density, bounds, [4 // count] * count, len(given))
        return Conditional(found.log_total[None], found.logs.max(axis=1)[None], found)


def chance_of(gain: float, freedom: int) -> float:
    """Return how often so many needless parameters gain this much log-likelihood (Wilks)."""
    from scipy.special import chdtrc

    return float(chdtrc(freedom, max(2 * gain, 0))) if freedom > 0 else 1.0
