"""The likelihood of a whole series, as an outer integral over what its points share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import MAX_MEAN, Floats, Ints, packed
from ..._base.frozen import altered
from ..evidence import Evidence, Reduced
from ..groups import Groups
from ..likelihood import MOST_FLOOR, Likelihood
from ..posterior import log_likelihood
from ..table import Table
from ..variations import Variation
from .quadrature import Integrals, integrate, moments, rough_box, summit

RARE = 0.002  # the chance below which a test raises a flag
_LEAST_MEAN = 1e-8  # atoms a shot
_MANY_NODES, _TRIED = 1024, 12
_MANY_POINTS = 24  # with more, two shared parameters are nearly normal, and one panel resolves each
_REACH = 8  # standard deviations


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
    edge: Floats  # the density at a bound of the prior


class JointFit(NamedTuple):
    """A hypothesis, with the shared parameters integrated out."""

    shared: Integrals
    steps: list[Conditional]  # on each set of nodes that was tried; the last are those of `shared`

    @property
    def log_peak(self) -> float:
        """The greatest log-likelihood."""
        return max(float(step.log_peak.sum(axis=0).max()) for step in self.steps)


class Given(NamedTuple):
    """The likelihood at each node of the shared parameters."""

    likelihood: Likelihood
    values: Floats | None = None  # (2, nodes): the baseline and the floor. None if none is shared.
    rough: bool = False  # whether these nodes only serve to find where the posterior is

    @property
    def size(self) -> int:
        """How many there are."""
        return 1 if self.values is None else self.values.shape[1]

    def logs(self, evidence: Evidence | Reduced, nodes: Any, x: Floats) -> Floats:
        """Return the log-likelihood at some nodes, and at a row of log temperatures for each."""
        if self.values is None:
            return log_likelihood(self.likelihood, evidence, x.ravel())[None]
        compiled, rows = evidence.for_kernels(self.likelihood)
        values = packed(self.values[:, nodes])
        x = np.broadcast_to(x, (values.shape[1], x.shape[-1]))
        return compiled.log_likelihoods(rows, values, packed(x))


LogLikelihood = Callable[[Any, Floats], Floats]  # as `Given.logs`, for one point


@dataclass(frozen=True)
class Joint:
    """Points, and rows at t = 0 that tell of the baseline alone.

    The shared parameters are the survival or log λ, and then the floor, each if there is one for
    all and the model leaves it unknown. Their priors are uniform, as in a single estimate. What is
    not shared, the kernels integrate out of each point.
    """

    likelihood: Likelihood
    groups: Groups
    references: Sequence[Evidence]
    one_baseline: bool
    one_floor: bool
    scatter: Floats | None = field(default=None, kw_only=True)  # divides each log-likelihood

    def varied(self, change: Variation) -> Joint:
        """Return the series under a variation."""
        return replace(
            self,
            likelihood=change.likelihood(self.likelihood),
            groups=self.groups.varied(change),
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

    def fixed(self, baseline: float, floor: float) -> Likelihood:
        """Return the likelihood with this floor, and this baseline if that is shared."""
        free = self.likelihood
        return replace(
            free,
            loading=type(free.loading)(baseline) if self.shares_baseline else free.loading,
            curve=altered(free.curve, floor=floor, compiled=free.curve.compiled),
            unknown_floor=False,
        )

    def at(self, node: Floats) -> Likelihood:
        """Return the likelihood at one node of the shared parameters."""
        return self.fixed(*self.values(node[None])[:, 0].tolist())

    def given(self, nodes: Floats) -> Given:
        """Return the likelihood with the shared parameters fixed at each node."""
        if not (self.shares_baseline or self.shares_floor):
            return Given(self.likelihood)
        values = self.values(nodes)
        return Given(self.fixed(float(values[0, 0]), 0.0), values)

    def own(self, given: Given, index: int) -> LogLikelihood:
        """Return one point's log-likelihood."""
        rows, scatter = self.groups.reduced(index), self.scatter_of(index)
        return lambda nodes, x: given.logs(rows, nodes, x) / scatter

    def scatter_of(self, index: int) -> float:
        """Return the factor by which one point's log-likelihood is divided."""
        return 1.0 if self.scatter is None else float(self.scatter[index])

    def conditional(
        self, hypothesis: Callable[[Given], Conditional], nodes: Floats, rough: bool = False
    ) -> Conditional:
        """Return what a hypothesis gives, with a further factor for each reference."""
        given, anywhere = self.given(nodes)._replace(rough=rough), self.log_prior[:1]
        found = hypothesis(given)
        logs = [given.logs(rows, slice(None), anywhere)[:, 0] for rows in self.references]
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

        def log_density(_: Ints, nodes: Floats, rough: bool = False) -> Floats:
            steps.append(self.conditional(hypothesis, nodes[0], rough))
            return np.asarray(steps[-1].log_weight.sum(axis=0, keepdims=True))

        bounds, box = np.array(sides, float).reshape(-1, 2).T, start and start.shared.boxes[0]
        if box is None and len(sides) > 1:
            box = rough_box(functools.partial(log_density, rough=True), bounds)
        panels = 1 if len(sides) > 1 and len(self.groups) > _MANY_POINTS else 2
        return JointFit(integrate(log_density, bounds, [panels] * len(sides), start=box), steps)

    def _table(self, given: Given) -> Table | None:
        """Return the points' table, if the kernels can take them all at once at some nodes."""
        is_known = given.values is not None and given.likelihood.baseline is not None
        if not (is_known and self.groups.is_tabulated and self.likelihood.curve.built_in):
            return None
        return (
            self.groups.table if self.scatter is None else self.groups.table.divided(self.scatter)
        )

    def apart(self, given: Given) -> Conditional:
        """Let each point have a temperature of its own.

        The detail is a `Marginals`. Each point counts at its best temperature: integrating them all
        out would let their priors, one for each point, outvote a few shots at t = 0 and drag the
        baseline down to the coldest point's share.
        """
        if (table := self._table(given)) is not None:
            peaks, *columns = table.fit_given(given.likelihood, given.values)
        else:
            each = (self._marginals(self.own(given, k), given) for k in range(len(self.groups)))
            peaks, *columns = np.array([*each]).transpose(1, 0, 2)
        return Conditional(peaks, peaks, Marginals(*columns))

    def alike(self, given: Given) -> Conditional:
        """Let all the points have one temperature."""
        if (table := self._table(given)) is None:
            return self.tied(np.ones((len(self.groups), 1)), given)
        peak, total, *_ = table.together().fit_given(given.likelihood, given.values)
        return Conditional(total, peak, None)

    def _marginals(self, own: LogLikelihood, given: Given) -> tuple[Floats, ...]:
        """Return one point's greatest log-likelihood and its `Marginals`, at each node."""
        bounds, count, start = self.log_prior[:, None], given.size, None
        if count >= _MANY_NODES:
            # On one grid for all, the curve is worked out once. A few nodes tell where to put it.
            tried = np.arange(_TRIED) * int(0.618 * count) % count  # spread over every axis
            few = integrate(lambda k, x: own(tried[k], x[..., 0]), bounds, [4], len(tried))
            mean, variance = moments(few.nodes[..., 0], few.weights)
            ends = mean + np.outer([-_REACH, _REACH], np.sqrt(variance))
            start = np.clip([[ends.min()], [ends.max()]], *bounds)
        panels = [2 if given.rough else 4]
        found = integrate(lambda k, x: own(k, x[..., 0]), bounds, panels, count, start)
        edge = np.exp(found.logs[:, [0, -1]].max(axis=1) - found.log_total)
        mean, variance = moments(found.nodes[..., 0], found.weights)
        return summit(found), found.log_total, mean, variance, *found.boxes[..., 0].T, edge

    def tied(self, mixture: Floats, given: Given) -> Conditional:
        """Let the temperatures be ``mixture @ free``, with the model's prior on each free one.

        The detail is the `Integrals` over the logarithms of those.
        """
        curves = [self.own(given, index) for index in range(len(mixture))]

        def log_density(nodes: Ints, x: Floats) -> Floats:
            free, total = np.exp(x), np.zeros(x.shape[:2])
            for curve, shares in zip(curves, mixture, strict=True):
                total += curve(nodes, np.log(free @ shares))
            return total

        count = mixture.shape[1]
        bounds = np.repeat(self.log_prior[:, None], count, axis=1)
        found = integrate(log_density, bounds, [4 // count] * count, given.size)
        return Conditional(found.log_total[None], found.logs.max(axis=1)[None], found)


def chance_of(gain: float, freedom: int) -> float:
    """Return how often so many needless parameters gain this much log-likelihood (Wilks)."""
    from scipy.special import chdtrc

    return float(chdtrc(freedom, max(2 * gain, 0))) if freedom > 0 else 1.0
