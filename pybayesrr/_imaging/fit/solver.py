"""Fitting a family to the histograms, with no more freedom than they call for.

Each site has its own background and brightness. A bridge, a second image that is unlike the first,
and a noise of each site's own must each earn their place, which one more row of the scores shows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.chance import sigmas
from ..._base.checks import Floats
from ..densities import normal_tail
from .align import Start, median
from .evidence import apart
from .family import BACKGROUND, BRIGHTEST, BRIGHTNESS, LOST, NOISE, POWER, Family, Histograms
from .mixed import Linearised
from .scores import Scorer
from .usable import usable_sites

# Priors about the starting values, so wide that they matter only where the counts say nothing.
_LEEWAY = np.array([3.0, 0.5, 1.0, 1.0, 0.3, 0.7, 1.5, 1.5, 1.5])
_REACH = np.array([1.0, 0.3, 0.3, 0.3, 0.15, 1.0, 0.5, 1.0, 1.0])  # of one step
_MOST_LOST = 0.9, 0.35  # A bridge that is fitted on a guess must not stand in for a tail.
# Standard deviations that a bridge needs with pairs of images and without, that a second image
# needs for its own peaks, and that sites need to differ in more than background and brightness.
_BRIDGE, _LONE_BRIDGE, _UNLIKE, _UNEQUAL = 2.5, 3.5, 2.9, 4.5
_LIKELY_BRIDGE = 1.0  # if many atoms vanish between the images, even with no release
_LEAST_SCATTER = 0.04  # among the sites, in widths or as a share, below which no reading changes
# Images are unlike if their peaks differ by this share of the spacing, or of their widths. Closer
# peaks are, if one calibration would misread this share more of them.
_FAR, _WIDER, _HARMFUL = 0.05, 0.15, 2e-3
_MOST_TURNS = 60


class Solver:
    """The parameters of every site, as [row, site]. See `mixed.py` for the rows."""

    def __init__(
        self, family: Family, histograms: Histograms, start: Start, atoms_vanish: bool = False
    ) -> None:
        self.family, self.histograms, count = family, histograms, family.rows
        self._scorer, sites = Scorer(family, histograms), histograms.sites
        self.is_paired = len(histograms.images) > 1
        self._bridge = (
            _LIKELY_BRIDGE if atoms_vanish else _BRIDGE if self.is_paired else _LONE_BRIDGE
        )
        self.common, self._centres = np.zeros(2 * count), np.zeros((2 * count, sites))
        self.common[LOST] = family.typical.shape.lost
        self._centres[:2] = _first_guess(family, histograms, start)
        self.own = self._centres.copy()
        self._scatters = {row: _LEEWAY[row] ** 2 for row in (BACKGROUND, BRIGHTNESS)}
        self._variances: dict[int, Floats | float] = dict(self._scatters)
        self.has_bridge, self.is_unlike = bool(self.common[LOST]), start.second is not None
        self._tried: set[str] = set()  # what has been taken away, and so is not added again
        self.usable = np.ones(sites, bool)
        self._reach = np.tile(_REACH[:count], 2)
        # A step may move no peak by much more than its width.
        self._reach[BRIGHTNESS::count] = min(0.3, 1.5 / (apart(family.typical) * (family.size - 1)))
        if second := start.second:
            shifts = family.background(start.shift + second.shift) - family.background(start.shift)
            noise = math.log(second.noise) * (NOISE in family.shaping and not family.is_counter)
            self.common[count : count + 3] = median(shifts), math.log(second.gain), noise
            self.own[count] = shifts - median(shifts)
            if (scatter := self.own[count].var()) > _LEAST_SCATTER**2:
                self._scatters[count] = self._variances[count] = scatter
            else:
                self.own[count] = 0
        self._start, self._most_lost = (
            self.common.copy(),
            _MOST_LOST[not (start.found or self.has_bridge)],
        )
        self._solve()

    def parameters(self, common: Floats | None = None, own: Floats | None = None) -> Floats:
        """Return those of each image, as [first or second, parameter, ..., site]."""
        rows = (self.common if common is None else common)[..., None] + (
            self.own if own is None else own
        )
        both = rows.reshape(2, self.family.rows, *rows.shape[1:])
        both[1] += both[0]
        both[:, LOST] = np.maximum(both[:, LOST], 0)
        return both

    @property
    def _differences(self) -> list[int]:
        """The rows in which a second image may differ."""
        rows = [BACKGROUND, BRIGHTNESS, *self.family.shaping, *[LOST] * self.has_bridge]
        return [self.family.rows + row for row in rows]

    @property
    def free(self) -> list[int]:
        """The common rows that are fitted."""
        shaping = self.family.shaping
        power = [POWER] if shaping and self.histograms.sites > 1 else []
        return [*shaping, *power, *[LOST] * self.has_bridge, *self._differences * self.is_unlike]

    def _linearised(self, rows: Sequence[int]) -> Linearised:
        """Return the log likelihood about the parameters that were last scored."""
        counted = self.usable & self._scorer.shaping
        return Linearised(
            self.scores.scores, rows, self._departures, dict(self._variances), counted
        )

    def _system(self, model: Linearised, rows: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the slope and the information of some common rows, with their priors."""
        slope, information = model.common(rows)
        precision = _LEEWAY[np.remainder(rows, self.family.rows).astype(int)] ** -2
        return slope - precision * (self.common - self._start)[rows], information + np.diag(
            precision
        )

    def _solve(self) -> None:
        family, calm, damping, last = self.family, 0, 1.0, math.inf
        for turn in range(_MOST_TURNS):
            could_bridge = self.has_bridge or (family.size == 2 and calm > 0)
            moving = sorted(
                {
                    BACKGROUND,
                    BRIGHTNESS,
                    *(row % family.rows for row in self.free),
                    *[LOST] * could_bridge,
                }
            )
            self.scores = self._scorer(self.parameters(), moving)
            self._departures = self.own - self._centres
            gains, common_gain = self._step(damping)
            # Peaks of the wrong shape can make the steps overshoot, and swing to and fro.
            damping = 0.5 if calm >= 10 or (calm > 1 and common_gain > max(last, 1)) else damping
            calm, last = calm + 1, common_gain
            # A site without atoms can wander for long, and nothing depends on where it ends.
            gains = np.sort(gains[self.usable])[: math.ceil(self.usable.sum() * (1 - calm / 100))]
            is_settled = (
                common_gain < 1
                and gains.mean() < 0.1
                and gains[-1] < 4
                and (could_bridge or family.size > 2)
            )
            is_settled |= calm == _MOST_TURNS // 3
            if is_settled or calm % 8 == 0:
                if turn < _MOST_TURNS - 10 and self._reconsidered(is_settled):
                    calm = 0
                elif is_settled:
                    break
                if not self.usable.any():
                    return

    def _step(self, damping: float) -> tuple[Floats, float]:
        """Move the parameters, and return the deviance that each site saves, and that all do."""
        free = self.free
        model = self._linearised(free)
        slope, information = self._system(model, free)
        step = self._bounded(free, slope, information)
        gain = float(step @ information @ step)
        step *= damping / max(1, (abs(step) / self._reach[free]).max(initial=0))
        self.common[free] += step
        moves = model.departures(free, step) + (self._centres - self.own)[model.own]
        gains = np.sum(moves**2 * model.stiffness, axis=0)
        moves *= damping / np.maximum(1, (abs(moves) / self._reach[model.own, None]).max(axis=0))
        self.own[model.own] += moves
        self.own[BRIGHTNESS] = np.minimum(
            np.maximum(self.own[BRIGHTNESS], -2), math.log(BRIGHTEST) + 0.3
        )
        self.model, self.covariance, self._last = model, np.linalg.inv(information), (free, step)
        for row in model.own[2:]:
            gain += self._rescatter(model, row)
        return gains, gain

    def _bounded(self, free: list[int], slope: Floats, information: Floats) -> Floats:
        """Return the best step that leaves each image's chance of a loss in its range."""
        step = np.linalg.solve(information, slope)
        for rows in ([LOST], [LOST, LOST + self.family.rows])[
            : self.has_bridge * (1 + self.is_unlike)
        ] * 2:
            along, lost = 1.0 * np.isin(free, rows), self.common[rows].sum()
            if not -1e-6 <= lost + along @ step <= self._most_lost + 1e-6:
                stiff, bound = 1e6 * information.max(), self._most_lost * (lost + along @ step > 0)
                information = information + stiff * np.outer(along, along)
                slope = slope + stiff * along * (bound - lost)
                step = np.linalg.solve(information, slope)
        return np.asarray(step)

    def _rescatter(self, model: Linearised, row: int) -> float:
        """Set how far the sites may differ in a row, and return the deviance that this saves."""
        more, significance, outliers = model.scatter(row, *self._last)
        old = self._scatters.get(row, 0)
        self._scatters[row] = min(max(old + more, old / 4, 1e-4), 25)
        # A site that is unlike all the others is not drawn towards them.
        self._variances[row] = np.maximum(
            self._scatters[row], np.minimum(outliers + self._variances.get(row, 0), 25)
        )
        return significance**2 if self._scatters[row] > 1e-4 else 0.0

    def _reconsidered(self, is_settled: bool) -> bool:
        """Leave sites out, or add or take away one freedom. Return whether anything changed."""
        usable = usable_sites(self.family, self.histograms, self.parameters(), self.scores)
        if not np.array_equal(usable, self.usable) and self.histograms.sites > 1:
            self.usable = usable
            return True
        count, free = self.family.rows, self.free
        own = [NOISE] * (NOISE in free) + [count + BACKGROUND, count + BRIGHTNESS] * self.is_paired
        own = [row for row in own if row not in self._variances and usable.sum() > 1]
        wanted = {
            "bridge": [LOST] * (self.family.size == 2),
            "unlike": self._differences * self.is_paired,
        }
        wanted = {
            name: rows
            for name, rows in wanted.items()
            if rows and rows[0] not in free and name not in self._tried
        }
        model = self._linearised([*free, *(row for rows in wanted.values() for row in rows), *own])
        margins: dict[str | int, float] = {
            name: self._margin(model, name, rows) for name, rows in wanted.items()
        }
        for row in own:
            variance, significance, outliers = model.scatter(row, *self._last)
            matters = max(variance, outliers[usable].max() / 25) > _LEAST_SCATTER**2
            margins[row] = matters * significance / _UNEQUAL
        if max(margins.values(), default=0) <= 1:
            return is_settled and self._pruned()
        best = max(margins, key=margins.__getitem__)
        if isinstance(best, int):
            self._rescatter(model, best)
        self.has_bridge |= best == "bridge"
        self.is_unlike |= best in ("unlike", count + BACKGROUND, count + BRIGHTNESS)
        return True

    def _margin(self, model: Linearised, name: str, rows: list[int]) -> float:
        """Return how significant some more rows are, as a share of what they need."""
        free = self._last[0]
        slope, information = self._system(model, [*free, *rows])
        step = np.linalg.solve(information, slope)[len(free) :]
        return self._significance(name, step, np.linalg.inv(information)[len(free) :, len(free) :])

    def _significance(self, name: str, values: Any, covariance: Any) -> float:
        squares = float(values @ np.linalg.solve(covariance, values))
        if name == "unlike":
            return sigmas(squares, len(values)) / _UNLIKE
        return math.sqrt(squares) * bool(values.max() > 0) / self._bridge

    def _pruned(self) -> bool:
        """Take away a freedom that has not earned its place, and return whether there was one."""
        free, count = self.free, self.family.rows

        def margin(name: str, rows: list[int]) -> float:
            at = [free.index(row) for row in rows]
            return self._significance(name, self.common[rows], self.covariance[np.ix_(at, at)])

        losses = [row for row in (LOST, count + LOST) if row in free]
        if self.has_bridge and margin("bridge", losses) < 0.9:
            self.has_bridge, self.common[losses] = False, 0
            self._tried.add("bridge")
            return True
        is_unequal = any(
            scatter > _LEAST_SCATTER**2 for row, scatter in self._scatters.items() if row >= count
        )
        if (
            self.is_unlike
            and not is_unequal
            and (margin("unlike", self._differences) < 0.9 or not self._matters())
        ):
            self.is_unlike, self.common[count:], self.own[count:] = False, 0, 0
            self._variances = {row: own for row, own in self._variances.items() if row < count}
            self._scatters = {row: own for row, own in self._scatters.items() if row < count}
            self._tried.add("unlike")
            return True
        return False

    def _matters(self) -> bool:
        """Say whether the two images differ by enough to be told apart."""
        own = np.array([[median(row[self.usable])] for row in self.own])
        peaks = self.family.peaks(self.parameters(own=own)[..., 0].T)
        centres, widths = peaks.offset + peaks.spacing * [0, 1], peaks.widths[:, :2]
        threshold = np.average(centres[0], weights=widths[0, ::-1])
        misread = normal_tail(abs(centres - threshold) / widths) + peaks.shape.lost * [0, 0.5]
        # An atom that is missed at every release time costs little more than survival.
        harm = (abs(misread[1] - misread[0]) * [1, 0.3]).max()
        return bool(
            np.ptp(centres, axis=0).max() > _FAR * peaks.spacing.min()
            or np.ptp(np.log(widths), axis=0).max() > _WIDER
            or harm > min(_HARMFUL, 0.15 / math.sqrt(self.histograms.seen[0].sum()))
        )


def _first_guess(family: Family, histograms: Histograms, start: Start) -> tuple[Floats, Floats]:
    """Return each site's background and brightness, if need be from the best of a coarse grid."""
    if start.brightness is not None:
        return family.background(start.shift), start.brightness
    typical = family.typical
    step = min(0.1, 1 / (1.5 * apart(typical) * (family.size - 1)))
    rungs = step * np.arange(-(reach := min(math.log(BRIGHTEST) // step, 40)), reach + 1)
    grid = np.zeros((family.rows, 3 * len(rungs)))
    grid[:2], grid[LOST] = (
        np.reshape(np.meshgrid([-1.0, 0.0, 1.0], rungs), (2, -1)),
        typical.shape.lost,
    )
    mixed = typical.weights @ family.chances(grid) / typical.weights.sum() + 1e-3 / family.bins.size
    seen = histograms.seen[: 1 if start.second else 3].sum(axis=0, dtype=float).T
    best = (seen @ np.log(mixed).T - (grid[BRIGHTNESS] / 0.3) ** 2 / 2).argmax(axis=1)
    return grid[BACKGROUND, best] + family.shifts[0] / family.unit, grid[BRIGHTNESS, best]
