"""The one pipeline for many fits: a table of groups goes in, and columns come out.

The kernels fit all the groups, and take a first look at their rows. Their flags are then a column
of bits. Only a group that looks suspect is judged as a single fit is, and an `Estimate` of any
other is made when someone asks for it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints, Mask, packed
from .._base.findings import (
    BIT,
    Bits,
    Finding,
    Findings,
    bits_of,
    bits_where,
    findings_of,
    flags_of,
)
from .._base.frozen import altered
from . import rivals, upper_limit
from .estimate import (
    Among,
    Estimate,
    estimate_from,
    estimate_later,
    make_estimate,
    posterior_behind,
)
from .flags import finding_of, verdicts
from .groups import Columns, Groups
from .likelihood import Likelihood
from .posterior import (
    BASELINE,
    BASELINE_ERROR,
    CENTRES,
    EDGE_DENSITY,
    FLOOR_ERROR,
    LOG_TEMPERATURE,
    MISFIT,
    VARIANCE,
    Posterior,
    Posteriors,
    widened,
)
from .residuals import Fit
from .survivals import needs_priors, survival_priors
from .suspects import allowance, suspicions
from .variations import Variation, systematic_shifts

_POORLY_KNOWN = 0.05  # a baseline's relative error
_VAGUE = "prior-bound", "uninformative"


class Unjudged(NamedTuple):
    """Some groups' posteriors, and what their assumptions leave in doubt."""

    summary: Floats  # (columns, groups)
    panels_of: Callable[[int], Floats]
    shifts: dict[str, Floats]  # of log temperature, by each stated uncertainty
    added: Floats  # (3, groups): the variances that the photon calibrations add to the `CENTRES`


def fit_groups(likelihood: Likelihood, groups: Groups, sites: bool = False) -> Fits:
    """Fit each group with nothing shared. If they are `sites`, their survivals are alike."""
    return Fits(likelihood, *_fitted(likelihood, groups, sites))


def estimates_of_sites(likelihood: Likelihood, sites: Groups) -> list[Estimate]:
    """Return only the estimates, of which a suspect one is judged when it is first looked at."""
    return Fits(likelihood, *_fitted(likelihood, sites, True), settled=False).estimates()


def _fitted(
    likelihood: Likelihood, groups: Groups, sites: bool
) -> tuple[Groups, Unjudged, Posteriors]:
    if sites:
        groups = with_alike_survivals(likelihood, groups)

    def centres(some: Groups, change: Variation) -> Floats:
        return some.varied(change).fit(change.likelihood(likelihood), rough=True).summary[CENTRES]

    found = groups.fit(likelihood)
    shifts = systematic_shifts(likelihood, lambda change: centres(groups, change)[0])
    added = groups.calibration_variances(centres, found.summary[CENTRES])
    return groups, Unjudged(found.summary, found.panels_of, shifts, added), found


def with_alike_survivals(likelihood: Likelihood, groups: Groups) -> Groups:
    """Return the groups with priors that are fitted to them all, where those apply."""
    if groups.priors is not None or not needs_priors(likelihood, len(groups)):
        return groups
    return groups.with_priors(survival_priors(likelihood, groups.table))


def judge(
    likelihood: Likelihood, summary: Floats, times: Floats, trials: Ints, depths: Floats | None
) -> tuple[dict[str, Any], Floats | None, Any]:
    """Return the verdicts on some summaries, the rivals' shifts, and which may be upper limits."""
    raised, shifts = verdicts(likelihood, summary, depths=depths), None
    log_temperatures = summary[LOG_TEMPERATURE]
    in_doubt: Any = False
    if upper_limit.can_be_limit(likelihood.curve):
        in_doubt = upper_limit.may_be_limit(summary[EDGE_DENSITY], summary[VARIANCE])
    if depths is not None:  # a trap r times as deep is the same at T/r and t√r
        log_temperatures, times = log_temperatures - depths, times * np.exp(depths / 2)[:, None]
    if rival := rivals.rivals_of(likelihood):
        shifts = rivals.shifts_of(rival, log_temperatures, packed(times), trials)
        moved = np.maximum(-shifts[0], shifts[1]) ** 2 > summary[VARIANCE]
        # Near the depth, trajectories are no surer than the formula.
        raised[rival.flag] = moved & ~raised["near-depth"]
    return raised, shifts, in_doubt


class Fits:
    """The results for some groups, as columns. Unless `settled`, only the `estimates` are good.

    Attributes
    ----------
    summary : (columns, groups)
        That of the kernels, widened for the photon calibrations and for any extra scatter.
    shifts : dict
        How far each stated uncertainty moves each log temperature.
    bits : (groups,)
        The flags.
    limits : (groups,)
        Upper limits in kelvin, or NaN.
    scatter : (groups,)
        The factor by which extra scatter has raised each variance.
    own : Posteriors
        Each group's alone, not widened, with anything that they share fixed at its best.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        groups: Groups,
        found: Unjudged,
        own: Posteriors,
        is_shared: bool = False,
        settled: bool = True,
    ) -> None:
        self.likelihood, self.groups, self._found, self.own = likelihood, groups, found, own
        count = len(groups)
        self.shifts = {cause: shift + np.zeros(count) for cause, shift in found.shifts.items()}
        self.limits, self.scatter = np.full(count, math.nan), np.ones(count)
        self.bits: Bits = np.zeros(count, np.uint64)
        self._made: dict[int, Estimate] = {}

        # A baseline that the others tell of is no longer free to follow a group's own rows.
        is_held = groups.priors is not None or is_shared
        held = altered(likelihood, loading=type(likelihood.loading)(1.0)) if is_held else likelihood
        looks, self._allowance = (
            groups.looks(held, own),
            allowance(count, groups.are_related),
        )
        suspected = suspicions(looks, found.summary[MISFIT], self._allowance)
        found.summary[MISFIT] *= suspected["misfit"]
        could_be_single = not likelihood.single and groups.could_be_single
        suspected["looks-single-atom"] = np.broadcast_to(could_be_single, count)
        self.summary = summary = found.summary.copy()
        summary[VARIANCE] += found.added[0]
        errors = [BASELINE_ERROR, FLOOR_ERROR]
        summary[errors] = np.sqrt(summary[errors] ** 2 + found.added[1:])

        # Such a group is vague for want of a baseline, which the others could give it.
        self._wants_baseline = summary[BASELINE_ERROR] > _POORLY_KNOWN * summary[BASELINE]
        if self._wants_baseline.any():
            self._wants_baseline &= groups.are_related and not is_shared and groups.were_released

        self._columns, alone = groups.columns(), np.ones(count, bool)
        if self._columns:
            alone = self._judge_together(self._columns) | np.any([*suspected.values()], axis=0)
        self._suspected, self._alone = suspected, alone
        for group in np.flatnonzero(alone).tolist() if settled else ():
            self._judge_alone(group)

    def _judge_together(self, columns: Columns) -> Mask:
        """Set the bits, and return the groups that need more than that."""
        raised, self._rival_shifts, in_doubt = judge(self.likelihood, self.summary, *columns[:3])
        self._raised = bits_where(raised, len(self))
        self.bits = self._raised | np.uint64(bits_of(columns.common))
        for group, findings in columns.own.items():
            self.bits[group] = self._raised[group] | np.uint64(bits_of(findings))
        return np.broadcast_to(in_doubt, len(self))

    def _judge_alone(self, group: int) -> Estimate:
        cleared = {flag for flag, mask in self._suspected.items() if not mask[group]}
        fit = Fit(self.likelihood, self.groups.evidence(group), self._posterior(group))
        shifts = {cause: float(shift[group]) for cause, shift in self.shifts.items()}
        added, data = self._found.added[:, group].tolist(), self._data_findings(group)
        result = make_estimate(fit, shifts, added, Among(cleared, self._allowance, data))
        if better := self._on_sharing(group, result.flags):
            result = altered(result, _advice=findings_of(result) | better)
        self._made[group] = result
        posterior = posterior_behind(result)
        self.summary[:, group], self.scatter[group] = posterior.summary, posterior.scatter
        self.bits[group], self.limits[group] = bits_of(result.flags), result.upper_limit or math.nan
        return result

    def _on_sharing(self, group: int, flags: Iterable[str]) -> Findings:
        vague = (flag for flag in flags if flag in _VAGUE and self._wants_baseline[group])
        return {flag: Finding(f"{flag}/baseline") for flag in vague}

    def _posterior(self, group: int) -> Posterior:
        panels = functools.partial(self._found.panels_of, group)
        return Posterior(self._found.summary[:, group].tolist(), panels)

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def temperature(self) -> Floats:
        """Each group's, in kelvin, to the last digit as its `Estimate` has it."""
        return np.fromiter(map(math.exp, self.summary[LOG_TEMPERATURE].tolist()), float, len(self))

    @property
    def error(self) -> Floats:
        """Its statistical error."""
        return np.asarray(self.temperature * np.sqrt(self.summary[VARIANCE]))

    @property
    def widening(self) -> Floats:
        """The factor by which the calibrations and any extra scatter have raised each variance."""
        return np.asarray(self.summary[VARIANCE] / self._found.summary[VARIANCE])

    def has(self, flag: str) -> Mask:
        """Return whether each group has a flag."""
        return np.asarray(self.bits & np.uint64(BIT[flag]) > 0)

    def _data_findings(self, group: int) -> Findings | None:
        return self._columns and self._columns.own.get(group, self._columns.common)

    def findings(self, group: int) -> Findings:
        """Return what is doubtful about one group."""
        if group in self._made:
            return findings_of(self._made[group])
        raised = {flag: self._finding(flag, group) for flag in flags_of(int(self._raised[group]))}
        return {**raised, **self._on_sharing(group, raised), **(self._data_findings(group) or {})}

    def _finding(self, flag: str, group: int) -> Finding:
        rival = rivals.rivals_of(self.likelihood)
        if rival and flag == rival.flag and self._rival_shifts is not None:
            return rivals.finding_on(rival, *self._rival_shifts[:, group].tolist())
        return finding_of(flag, self._shallowest)

    @functools.cached_property
    def _shallowest(self) -> Any:
        depths, curve = self._columns and self._columns.depths, self.likelihood.curve
        return curve if depths is None else curve.deeper(math.exp(depths.min()))

    def estimates(self) -> list[Estimate]:
        """Return each group's estimate. It is filled in when it is first looked at."""
        made, make = self._made, self._make
        return [made.get(group) or estimate_later(make, group) for group in range(len(self))]

    def _make(self, group: int) -> Estimate:
        if self._alone[group]:
            return self._judge_alone(group)
        assert self._columns is not None
        posterior = widened(self._posterior(group), *self._found.added[:, group].tolist())
        shifts = {cause: float(shift[group]) for cause, shift in self.shifts.items()}
        depths = self._columns.depths
        depth = 0.0 if depths is None else float(depths[group % len(depths)])
        return estimate_from(self.likelihood, posterior, self.findings(group), shifts, depth)
