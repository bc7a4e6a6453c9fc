"""A table of groups as the kernels take it: a tally for each release time and depth of each."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, Mask, packed
from .._base.frozen import cached
from .._physics.curve import Curve
from .._physics.depths import bare_fraction_at, compiled_at
from . import condense
from .evidence import Reduced
from .likelihood import Likelihood
from .posterior import GRID_ERROR, LOG_TEMPERATURE, Posteriors, posterior_of

# The columns of an rr_tally. The counts are those from ATOMS up to the readings.
TIME, LEVEL, ATOMS, TRIALS = range(4)
WEIGHTS, READINGS, COUNTS = slice(4, 6), slice(6, 8), slice(2, 6)
COLUMNS = 8

TANGENT = np.exp([[0.0], [_core.TANGENT_STEP]])
_TOLERANCE = 1e-6  # of the panels


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Groups of tallies, end to end. Within a group, the times ascend."""

    tallies: Floats  # (rows, COLUMNS)
    starts: Ints  # (groups + 1,)
    levels: Floats | None = None  # the log depths, among which LEVEL chooses

    @classmethod
    def of_sites(cls, times: Floats, counts: Floats, levels: Floats | None) -> Table:
        """Return a group for each site, from the columns from ATOMS on as (columns, times, sites).

        The `levels` are one for each site, or one for all.
        """
        _, settings, sites = counts.shape
        tallies = np.zeros((sites, settings, COLUMNS))
        tallies[..., TIME], tallies[..., ATOMS : ATOMS + len(counts)] = times, counts.T
        if levels is not None:
            tallies[..., LEVEL] = np.arange(len(levels))[:, None]
        used = tallies[..., TRIALS] + tallies[..., WEIGHTS.start] > 0
        starts = np.r_[0, np.cumsum(np.count_nonzero(used, axis=1))]
        return cls(tallies.reshape(-1, COLUMNS) if used.all() else tallies[used], starts, levels)

    @classmethod
    def of_rows(cls, rows: condense.Weighted, sizes: Ints, levels: Floats | None) -> Table:
        """Return groups that have so many of some rows each, in turn."""
        group, level = np.repeat(np.arange(len(sizes)), sizes), rows.depths
        (used,) = np.nonzero((rows.trials > 0) | (rows.atoms > 0) | ~np.isnan(rows.readings))
        used = used[np.lexsort((level[used], rows.times[used], group[used]))]
        keys = np.array([group[used], rows.times[used], level[used]])
        (firsts,) = np.nonzero(np.diff(keys, prepend=-1).any(axis=0))
        tallies = np.zeros((len(firsts), COLUMNS))
        tallies[:, :ATOMS] = keys[1:, firsts].T
        if len(firsts):
            tallies[:, ATOMS:] = condense.tallies_of(rows.take(used), firsts).T
        return cls(tallies, np.searchsorted(keys[0, firsts], np.arange(len(sizes) + 1)), levels)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached
    def groups(self) -> Ints:
        """The group of each tally."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @property
    def times(self) -> Floats:
        """The release time of each tally."""
        return self.tallies[:, TIME]

    @cached
    def begins_a_time(self) -> Mask:
        """Whether each tally is its group's first at its time. Others there differ in depth."""
        return np.logical_or(np.diff(self.times, prepend=-1), np.diff(self.groups, prepend=-1))

    @property
    def worth(self) -> Floats:
        """About how many clear trials each tally is worth."""
        if not self.tallies[:, WEIGHTS].any():
            return self.tallies[:, TRIALS]
        readings = self.tallies[:, READINGS]
        clarity = np.abs(readings - 1) / (readings + 1)
        return np.asarray(self.tallies[:, TRIALS] + (self.tallies[:, WEIGHTS] * clarity**2).sum(1))

    def sums(self, values: Floats | Mask) -> Floats:
        """Return each group's sum of a value for each tally."""
        return np.asarray(np.bincount(self.groups, values, len(self)))

    def take(self, groups: Ints) -> Table:
        """Return some of the groups."""
        sizes = np.diff(self.starts)[groups]
        starts = np.r_[0, np.cumsum(sizes)]
        rows = np.arange(starts[-1]) + np.repeat(self.starts[groups] - starts[:-1], sizes)
        tallies = self.tallies[rows]
        if self.levels is None or not len(tallies):
            return Table(tallies, starts)
        used, tallies[:, LEVEL] = np.unique(tallies[:, LEVEL], return_inverse=True)
        return Table(tallies, starts, self.levels[used.astype(int)])

    def together(self) -> Table:
        """Return all the tallies as one group, in their present order."""
        return Table(self.tallies, self.starts[[0, -1]], self.levels)

    def divided(self, factors: Floats) -> Table:
        """Return the table with each group's log-likelihood divided by a factor."""
        tallies = self.tallies.copy()
        tallies[:, COUNTS] /= factors[self.groups, None]
        return Table(tallies, self.starts, self.levels)

    def with_shots_at_zero(self, kept: Floats, lost: Floats) -> Table:
        """Return the table with so many more atoms kept and lost at t = 0 in each group."""
        lacks = self.sums(self.times == 0) == 0
        tallies = np.insert(self.tallies, self.starts[:-1][lacks], 0.0, axis=0)
        starts = self.starts + np.r_[0, np.cumsum(lacks)]
        tallies[starts[:-1], ATOMS] += kept
        tallies[starts[:-1], TRIALS] += kept + lost
        return Table(tallies, starts, self.levels)

    def _for_kernels(self, likelihood: Likelihood) -> _core.Groups:
        compiled = likelihood.compiled
        if self.levels is not None:
            compiled = likelihood.compile(compiled_at(likelihood.curve, self.levels))
        return _core.Groups(compiled, self.tallies, self.starts)

    def fit(self, likelihood: Likelihood, alike: bool = False) -> Posteriors:
        """Return each group's own posterior. One that its window fails goes to the panels.

        It is quicker if the groups are `alike`, but each one's last digits then depend on the rest.
        """
        summary, panels, ends, tangent = self._for_kernels(likelihood).fit(alike)
        fails = summary[GRID_ERROR] > 0
        if not likelihood.single:  # where no atom was seen, λ has no peak
            fails |= self.sums(self.tallies[:, ATOMS]) == 0
        others = {
            group: posterior_of(likelihood, self.reduced(group, likelihood.single), _TOLERANCE)
            for group in np.flatnonzero(fails).tolist()
        }
        found = Posteriors(summary, panels, np.r_[0, ends[:-1]], ends, tangent).replaced(others)
        if others:
            failed = self.take(np.flatnonzero(fails))
            log_temperatures = found.summary[LOG_TEMPERATURE, fails]
            tangent[:, fails[self.groups]] = failed.tangent(likelihood.curve, log_temperatures)
        return found

    def fit_given(self, likelihood: Likelihood, values: Any) -> Floats:
        """Return rr_fit_groups_given's columns, for baselines and floors as (2, cases)."""
        return self._for_kernels(likelihood).fit_given(packed(values))

    def reduced(self, group: int, single: bool) -> Reduced:
        """Return one group as the panels take it."""
        own = self.take(np.array([group]))
        time, level, *counts = own.tallies.T
        rows = condense.rows_of(time, level.astype(np.int64), np.array(counts), single)
        return Reduced(rows.for_kernels(), own.levels)

    def tangent(self, curve: Curve, log_temperatures: Floats, rough: bool = False) -> Floats:
        """Return each tally's f without the floor: at its group's temperature, and just above."""
        kelvin = np.exp(log_temperatures)[self.groups] * TANGENT
        flights = curve.flight(packed(self.times))
        if self.levels is None:
            return curve.bare_fraction(kelvin, flights)
        depths = self.levels[self.tallies[:, LEVEL].astype(int)]
        if rough:  # a trap r times as deep is nearly the same at T/r and t√r
            return curve.bare_fraction(kelvin * np.exp(-depths), flights * np.exp(depths / 2))
        return bare_fraction_at(curve, depths, kelvin, flights)

    def expected(self, mean: Floats) -> tuple[Floats, Floats, Any]:
        """Return each tally's atoms, trials and doubt, as `Evidence.expected` does each cell's."""
        if not self.tallies[:, WEIGHTS].any():
            return self.tallies[:, ATOMS], self.tallies[:, TRIALS], 0.0
        return condense.expected(self.tallies[:, ATOMS:].T, mean)
