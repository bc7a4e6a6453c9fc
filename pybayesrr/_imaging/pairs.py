"""Correcting fitted peaks by what pairs of images show.

No shape has a real camera's tails exactly, and where the peaks overlap, the tails bias the
temperature. But a site that was empty in the first image is empty in the second, so pairs show the
two peaks apart, with no shape assumed. Counts are classed by the odds of an atom that the fitted
peaks give them, and the true odds of each class are fitted to the table of pairs.
"""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats, Ints
from .lanes import spread_rows
from .ratios import loading_odds, pairs_of, plain_ratios
from .readout import Readout

_EDGES = np.array([-4.5, -3, -1.5, 0, 1.5, 3, 5, 8])  # between the classes
_CLASSES = len(_EDGES) + 1
_FEWEST_PAIRS, _SOME_PAIRS, _MOST_PAIRS = 2000, 20_000, 500_000
_OVERLAP = 3e-3  # the share of the images that is misread, below which the tails do not matter
_GROUPS = 3  # of release times. They tell a dim atom in the first image from a bright empty second.
_SUREST = 9.0  # log odds. A class that was surer could not be seen to be less so.
_LEEWAY, _REACH = 2.0, 1.0  # of the log odds of a class: their prior, and one step
_BEYOND_CHANCE = 24.0  # a deviance, which bench/detectors.py finds that true shapes hardly reach
_NUDGE = 1e-6
_FEWEST_SHOTS, _USUALLY_KEPT = 40, 0.85  # by a threshold, with its misreading
_BRIEF = 0.2  # of the longest release time
_LEAST_LOSS = 0.015  # between the images, which is left to the survival


class _Table(NamedTuple):
    """Pairs by their classes, and what the fitted peaks say of those.

    Its parameters are a change of the log odds of each class, which both images share since they
    have one camera, and then the log of the share that is kept in each group.
    """

    pairs: Floats  # [group, class of the first image, class of the second]
    unrelated: Floats  # the same of any two shots at one site, which holds the sites' differences
    odds: Floats  # the log odds that an image holds an atom, as [first or second, class]
    stayed: Floats  # the chance that an atom of each class outlasts the first image
    centres: Floats  # the mean log ratio of each class, or NaN, like the odds

    def held(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the chance of an atom as [..., image, class], and its mean as [..., image, 1]."""
        held = 1 / (1 + np.exp(-self.odds - parameters[..., None, :_CLASSES]))
        shares = np.array([self.pairs.sum(axis=(0, 2)), self.pairs.sum(axis=(0, 1))])
        return held, np.sum(held * shares, axis=-1, keepdims=True) / self.pairs.sum()

    def expected(self, parameters: Floats) -> Floats:
        """Return the pairs that are expected, for each row of parameters."""
        held, mean = self.held(parameters)
        atom, empty = (held / mean)[:, 1, None, None], ((1 - held) / (1 - mean))[:, 1, None, None]
        kept = np.exp(parameters[:, _CLASSES:, None]) * (held[:, :1] * self.stayed)
        chances = self.unrelated * np.maximum(empty + kept[..., None] * (atom - empty), 1e-9)
        totals = self.pairs.sum(axis=(1, 2), keepdims=True)
        return np.asarray(chances * (totals / chances.sum(axis=(2, 3), keepdims=True)) + 1e-9)

    def scored(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the slope of the log posterior, and its information."""
        size = len(parameters)
        both = self.expected(parameters + _NUDGE * np.eye(size + 1, size, -1)).reshape(size + 1, -1)
        slopes, precision = (both[1:] - both[0]) / _NUDGE, _LEEWAY**-2
        slope = slopes @ (self.pairs.ravel() / both[0] - 1)
        slope[:_CLASSES] -= precision * parameters[:_CLASSES]
        return slope, slopes / both[0] @ slopes.T + precision * np.eye(size)

    def log_ratios(self, parameters: Floats) -> Floats:
        """Return how much likelier each class is with an atom than without, like the odds."""
        held, mean = self.held(parameters)
        return np.asarray(np.log(held / (1 - held) * (1 - mean) / mean))


def atoms_vanish(times: Floats, after: Floats, before: Floats) -> bool:
    """Say whether many atoms are gone even at the earliest times, in a run of few pairs.

    A few thousand images seldom prove a bridge between close peaks, yet it biases the temperature.
    """
    if after.size > _SOME_PAIRS or not len(rows := _earliest(times)):
        return False
    if times[rows].max() > _BRIEF * np.nanmax(times):  # then the release may have lost them
        return False
    both = np.array([before, after])[:, rows]
    if (both := both[:, ~np.isnan(both).any(axis=(0, 2))]).shape[1] < _FEWEST_SHOTS:
        return False
    loaded, kept = both > np.quantile(both, [0.1, 0.9], axis=1, keepdims=True).mean(axis=0)
    return bool(np.count_nonzero(loaded & kept) < _USUALLY_KEPT * np.count_nonzero(loaded))


def _earliest(times: Floats) -> Ints:
    known = np.sort(times[~np.isnan(times)])
    return np.flatnonzero(times <= (known[len(known) // 20] if len(known) else -math.inf))


def with_possible_losses(readout: Readout, times: Floats, after: Floats, before: Floats) -> Readout:
    """Return the readout with no more loss during the images than the earliest pairs allow.

    Peaks of a slightly wrong shape fill their valley with a bridge. If that stood for more atoms
    than ever went missing, the survival would have to exceed 1, and the temperature would give way.
    """
    for _ in range(3):
        lost = sum(float(own.columns.shapes[:, 3].mean()) for own in (readout, readout.first))
        if not lost or not len(rows := _earliest(times)):
            break
        rows = rows[spread_rows(len(rows), -(-_SOME_PAIRS // after.shape[1]))]
        bad = np.isnan(before[rows]) | readout.unusable
        readings = pairs_of(readout, after[rows], before[rows], bad).readings()
        slopes = 1 - 1 / readings[~np.isnan(readings)]  # of the log likelihood, by p at 1
        if not slopes.sum() > 0:
            break
        excess = slopes.sum() / (slopes @ slopes) + _LEAST_LOSS
        readout = readout.mapped(operator.methodcaller("with_less_loss", max(1 - excess / lost, 0)))
    return readout


def corrected(readout: Readout, times: Floats, after: Floats, before: Floats) -> Readout:
    """Return the readout with the odds that the pairs show. Each image is (shots, sites)."""
    if readout.peaks != 2 or after.size < _FEWEST_PAIRS or not readout.misread > _OVERLAP:
        return readout

    def fitted(most: int) -> tuple[_Table, Floats, Floats] | None:
        rows = spread_rows(len(times), -(-most // after.shape[1]))
        table = _table(readout, times[rows], after[rows], before[rows])
        return (table, *fit) if table and (fit := _fit(table)) else None

    # Gaussians have passed a close test against all the counts, so a sample comes first.
    is_sampled = readout.gaussians and after.size > _SOME_PAIRS
    if (is_sampled and not fitted(_SOME_PAIRS)) or not (found := fitted(_MOST_PAIRS)):
        return readout
    table, parameters, error = found
    ratios = table.log_ratios(parameters)
    changes, shifts = (
        ratios - table.log_ratios(0 * parameters),
        table.log_ratios(parameters + error) - ratios,
    )

    def bent(own: Readout, image: int, first: Readout | None) -> Readout:
        seen = ~np.isnan(table.centres[image])
        knots, reach = table.centres[image, seen], _SUREST - abs(table.odds[image, seen])
        # Where the odds were cut off, the class's own mean ratio stands for all its counts.
        values = np.where(reach > 0, knots + changes[image, seen], ratios[image, seen])
        bend = (*knots.tolist(), *np.maximum.accumulate(values).tolist())
        columns = own.columns.with_fits(bend=bend, bend_error=tuple(shifts[image, seen].tolist()))
        return Readout(columns, first)

    return bent(readout, 1, readout.before and bent(readout.before, 0, None))


def _table(readout: Readout, times: Floats, after: Floats, before: Floats) -> _Table | None:
    readout, after, before = readout.unmixed(after, before)
    both = np.array([plain_ratios(readout.first, before), plain_ratios(readout, after)])
    usable = ~np.isnan(both[0] + both[1]) & ~readout.unusable
    if np.count_nonzero(usable) < _FEWEST_PAIRS:
        return None
    (shot, site), sites = np.nonzero(usable), usable.shape[1]
    both = both.reshape(2, -1).compress(usable.ravel(), axis=1)
    first, second = kinds = np.add.reduce(both > np.exp(_EDGES)[:, None, None], 0, np.uint8).astype(
        np.intp
    )
    group = (np.argsort(np.argsort(times, kind="stable")) * _GROUPS // len(times))[shot]
    cells, size = first * _CLASSES + second, _CLASSES**2
    pairs = np.bincount(group * size + cells, None, _GROUPS * size).reshape(_GROUPS, _CLASSES, -1)
    own = np.bincount(site * size + cells, None, sites * size).reshape(sites, _CLASSES, -1)
    others = 1 / np.maximum(own.sum(axis=(1, 2)) - 1, 1)
    unrelated = own.sum(axis=2).T * others @ own.sum(axis=1) - np.tensordot(others, own, 1)

    def means(kind: Floats, values: Floats) -> Floats:
        images = np.bincount(kind, None, _CLASSES)
        return np.asarray(np.bincount(kind, values, _CLASSES) / np.where(images, images, math.nan))

    def held(kind: Floats, ratios: Floats) -> Floats:
        return np.nan_to_num(1 - means(kind, 1 / (1 + loading_odds(ratios) * ratios)), nan=0.5)

    chances, stayed = (
        np.array(list(map(held, kinds, both))).clip(1e-12, 1 - 1e-12),
        np.ones(_CLASSES),
    )
    if readout.first.columns.shapes[:, 3].any():
        outlasted = held(first, plain_ratios(readout.first, before, is_first=True)[usable])
        stayed = np.minimum(outlasted / chances[0], 1)
    odds = np.log(chances / (1 - chances)).clip(-_SUREST, _SUREST)
    centres = np.array(list(map(means, kinds, np.log(both).clip(-12, 12))))
    return _Table(pairs.astype(float), np.maximum(unrelated, 0) + 1e-6, odds, stayed, centres)


def _fit(table: _Table) -> tuple[Floats, Floats] | None:
    """Return the parameters and their one error that matters, or None if the peaks will do."""
    parameters = np.zeros(_CLASSES + _GROUPS)
    held = table.held(parameters)[0]
    loaded, kept = (
        table.pairs.sum(axis=2) @ (held[0] * table.stayed),
        table.pairs.sum(axis=1) @ held[1],
    )
    parameters[_CLASSES:] = np.log(np.clip(kept / (loaded + 1e-9), 1e-3, 0.98))

    def maximise(rows: slice) -> tuple[float, Floats, Floats]:
        for turn in range(30):
            slope, information = table.scored(parameters)
            step = np.linalg.solve(information[rows, rows], slope[rows])
            if step @ slope[rows] < 0.1:
                break
            parameters[rows] += step / max(1 + (turn > 10), abs(step).max() / _REACH)
            parameters[_CLASSES:] = np.minimum(parameters[_CLASSES:], 0)
        expected = table.expected(parameters[None])[0]
        return 2 * float(np.sum(table.pairs * np.log(expected))), slope, information

    usual, slope, information = maximise(slice(_CLASSES, None))
    if slope @ np.linalg.solve(information, slope) < _BEYOND_CHANCE / 2:
        return None
    best, _, information = maximise(slice(None))
    if best - usual < _BEYOND_CHANCE:
        return None
    # A temperature rests on the share kept at the latest times against that at the earliest.
    contrast, kept = np.array([-1.0, 0, 1]), slice(_CLASSES, None)
    harm = information[:, kept] @ np.linalg.solve(information[kept, kept], contrast)
    harm[kept] = 0
    axis = np.linalg.solve(information, harm)
    return parameters, np.clip(axis / math.sqrt(axis @ harm + 1e-300), -3, 3)
