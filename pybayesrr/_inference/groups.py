"""Groups of shots that are fitted together: the points of a series, or the sites of an array."""

from __future__ import annotations

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.checks import Floats, Ints, Mask, packed
from .._base.findings import Findings
from .._base.frozen import cached
from . import condense, diagnostics
from .evidence import Evidence, Reduced
from .likelihood import Likelihood
from .posterior import (
    BASELINE,
    FLOOR,
    MISFIT,
    RECAPTURED,
    TOLERANCE,
    Posterior,
    Posteriors,
    posterior_of,
)
from .residuals import Fit
from .suspects import residuals_of
from .table import ATOMS, Table
from .variations import REFIT_TOLERANCE, Variation, calibration_shifts

_G = TypeVar("_G", bound="Groups")
_FEW = 32  # groups, up to which each is worth its own panels

# Each group's log temperature, baseline and floor, as (3, groups), under a variation.
Refit = Callable[["Groups", Variation], Floats]


class Columns(NamedTuple):
    """What the flags need to know of groups that are judged all at once, as (1 or groups, ...)."""

    times: Floats  # (..., times)
    trials: Ints
    depths: Floats | None  # logarithms, as in `Evidence`
    common: Findings  # of the data
    own: dict[int, Findings]  # in place of those, for a few groups


class Groups(abc.ABC):
    """The contract of a table of groups. Each kind gives its shots; the fits are made here.

    Attributes
    ----------
    priors : (2, groups) or None
        Atoms kept and lost at t = 0 that stand for each group's prior of its survival.
    is_tabulated
        Whether `table` has their likelihood, as it has but for Poisson loading with photon counts.
    are_related
        Whether they are parts of one result, so that their flags allow for their number.
    """

    priors: Floats | None = None
    is_tabulated = are_related = True
    single: bool

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reduced"}

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def evidence(self, group: int) -> Evidence:
        """Return one group's shots."""

    @property
    @abc.abstractmethod
    def table(self) -> Table:
        """The tallies of them all."""

    @abc.abstractmethod
    def looks(self, likelihood: Likelihood, fitted: Posteriors) -> Floats:
        """Return the first look at each group's rows, as `suspicions` takes it."""

    def calibration_variances(
        self, refit: Refit, usual: Floats, references: Sequence[Evidence] | None = None
    ) -> Floats:
        """Return what the errors of photon calibrations add to the `usual` values' variances.

        Groups that share a baseline have `references`, if only an empty list.
        """
        return np.zeros_like(usual)

    @property
    @abc.abstractmethod
    def could_be_single(self) -> Any:
        """Whether no trial holds more than one atom: of each group, or of all if related."""

    def varied(self, change: Variation) -> Groups:
        """Return the groups with a variation's change to their evidence, if they take any."""
        return self

    def columns(self) -> Columns | None:
        """Return what the flags need, or None if each group must be judged as a single fit is."""
        return None

    def with_priors(self: _G, priors: Floats | None) -> _G:
        """Return the same groups with these priors."""
        groups = copy.copy(self)
        groups.priors = priors
        vars(groups).pop("table_with_priors", None)
        return groups

    @cached
    def table_with_priors(self) -> Table:
        """The table that is fitted."""
        return self.table if self.priors is None else self.table.with_shots_at_zero(*self.priors)

    def fit(self, likelihood: Likelihood, rough: bool = False) -> Posteriors:
        """Return each group's own posterior. A `rough` one serves only for its centres."""
        table = self.table_with_priors
        found = table.fit(likelihood, self.are_related)
        if rough:
            return found
        summary, times = found.summary, table.times
        tangent = found.tangent
        assert tangent is not None
        baseline, floor = summary[[BASELINE, FLOOR]][:, table.groups]
        counts = table.expected(baseline * (tangent[0] + floor * (1 - tangent[0])))
        rows = np.array(np.broadcast_arrays(times, *counts, *tangent))
        rows, starts = (rows, table.starts) if table.begins_a_time.all() else _by_time(rows, table)
        summary[MISFIT] = residuals_of(likelihood, summary, rows, starts).misfits()
        summary[RECAPTURED] = table.sums(table.tallies[:, ATOMS] * (times > 0))
        return found

    @cached
    def _reduced(self) -> dict[int, Reduced]:
        return {}

    def reduced(self, group: int) -> Evidence | Reduced:
        """Return one group as the panels take it, with the very likelihood that `table` has."""
        if not self.is_tabulated:
            return self.evidence(group)
        if group not in self._reduced:
            self._reduced[group] = self.table.reduced(group, self.single)
        return self._reduced[group]

    @property
    def were_released(self) -> Mask:
        """Whether each group has a trial after a release, and so tells of the temperature."""
        return self.table.sums(self.table.times > 0) > 0

    @property
    def has_one_time(self) -> Mask:
        """Whether each group's trials are all at the same release time."""
        return np.asarray(self.table.sums(self.table.begins_a_time) == 1)


def _by_time(rows: Floats, table: Table) -> tuple[Floats, Ints]:
    """Return the rows of `residuals_of` summed over their depths, and where each group's start."""
    (firsts,) = np.nonzero(table.begins_a_time)
    rows[4:] *= rows[2]
    sums = np.add.reduceat(rows, firsts, axis=1)
    sums[0], sums[4:] = rows[0, firsts], sums[4:] / np.maximum(sums[2], 1e-300)
    return packed(sums), np.searchsorted(firsts, table.starts)


class Listed(Groups):
    """Groups that each have evidence of their own, of any kind."""

    def __init__(self, evidences: Sequence[Evidence]) -> None:
        self.evidences, self.single = evidences, all(one.single for one in evidences)
        self.is_tabulated = all(one.single or not one.uses_counts for one in evidences)

    def __len__(self) -> int:
        return len(self.evidences)

    def evidence(self, group: int) -> Evidence:
        """Return one group's shots."""
        return self.evidences[group]

    def take(self, groups: Ints) -> Listed:
        """Return some of the groups."""
        return Listed([self.evidences[group] for group in groups])

    @cached
    def table(self) -> Table:
        """The tallies of them all. Photon counts of Poisson loading are rounded."""
        parts, own = zip(*(one.weighted for one in self.evidences), strict=True)
        rows, sizes = condense.joined(parts), np.array([len(part.times) for part in parts])
        if all(levels is None for levels in own):
            return Table.of_rows(rows, sizes, None)
        each = [np.zeros(1) if levels is None else levels for levels in own]
        firsts = np.repeat(np.cumsum([0, *map(len, each[:-1])]), sizes)
        return Table.of_rows(
            rows._replace(depths=rows.depths + firsts), sizes, np.concatenate(each)
        )

    @property
    def could_be_single(self) -> bool:
        """Whether no trial of any group holds more than one atom."""
        return all((one.shots.atoms <= one.shots.trials).all() for one in self.evidences)

    def varied(self, change: Variation) -> Groups:
        """Return the groups with a variation's change to their evidence."""
        evidences = list(map(change.evidence, self.evidences))
        if all(new is old for new, old in zip(evidences, self.evidences, strict=True)):
            return self
        return Listed(evidences).with_priors(self.priors)

    def fit(self, likelihood: Likelihood, rough: bool = False) -> Posteriors:
        """Return each group's own posterior. Those of a few are the very ones of `estimate`."""
        if self.priors is not None or (self.is_tabulated and len(self) > _FEW):
            return super().fit(likelihood, rough)
        tolerance = REFIT_TOLERANCE if rough else TOLERANCE
        return Posteriors.of([posterior_of(likelihood, one, tolerance) for one in self.evidences])

    def looks(self, likelihood: Likelihood, fitted: Posteriors) -> Floats:
        """Return the first look at each group's rows, as `suspicions` takes it."""
        looks = np.zeros((len(self), 5))
        for look, evidence, own in zip(
            looks, self.evidences, fitted.summary.T.tolist(), strict=True
        ):
            if rows := len(evidence.shots.times):
                least = diagnostics.SUSPECT * diagnostics.outlier_limit(rows)
                residuals = Fit(likelihood, evidence, Posterior(own, np.empty(0))).residuals(least)
                outlier, *others = residuals.statistics()
                look[:] = outlier - least, *others, residuals.scatter()
        return looks.T

    def calibration_variances(
        self, refit: Refit, usual: Floats, references: Sequence[Evidence] | None = None
    ) -> Floats:
        """Return what the errors of photon calibrations add to the `usual` values' variances."""
        evidences, again = [*self.evidences, *(references or ())], functools.partial(refit, self)
        shifts = calibration_shifts(evidences, again, usual, together=references is not None)
        return np.asarray(sum(np.square(shifts), np.zeros_like(usual)))
