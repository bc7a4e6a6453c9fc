"""Correcting fitted peaks by what pairs of images show.

No shape has a real camera's tails exactly, and where the peaks overlap, the tails bias the
temperature. But a site that was empty in the first image is empty in the second, so pairs show the
two peaks apart, with no shape assumed. Counts are classed by the odds of an atom that the fitted
peaks give them, and the true odds of each class are fitted to the table of pairs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints
from .lanes import spread_rows
from .ratios import loading_odds, plain_ratios
from .readout import Readout

_EDGES = np.array([-4.5, -3, -1.5, 0, 1.5, 3, 5, 8])  # between the classes
_CLASSES = len(_EDGES) + 1
_FEWEST_PAIRS, _SOME_PAIRS, _MOST_PAIRS = 2000, 30_000, 500_000
_OVERLAP = 3e-3  # the share of the images that is misread, below which the tails do not matter
_GROUPS = 3  # of release times. They tell a dim atom in the first image from a bright empty second.
_TRUST = 20  # images' worth, in the fitted peaks
# Deviances that true shapes hardly reach, with one correction for both images and with one each.
_BEYOND_CHANCE = 48.0, 64.0
_FIRST_STEPS, _STEPS = 12, 200  # The first few save well over a third of the deviance that all do.


class _Table(NamedTuple):
    """Pairs by their classes, and what the fitted peaks say of those."""

    pairs: Ints  # [group, class of the first image, class of the second]
    loaded: float
    stayed: Floats  # the chance that an atom of each class outlasts the first image
    fitted: Floats  # the chance of each class, as [first or second image, atoms, class]
    centres: Floats  # the mean log ratio of each, as [image, class], or NaN
    is_tied: bool  # both images have the same peaks

    def parts(self, chances: Floats, kept: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the chance of each pair where no atom was loaded, one was lost, and one was kept."""
        (empty, atom), (dark, bright) = chances
        held = self.loaded * atom * self.stayed * kept[:, None]
        never = (1 - self.loaded) * empty[:, None] * dark
        return never, (self.loaded * atom - held)[..., None] * dark, held[..., None] * bright


def corrected(readout: Readout, times: Floats, after: Floats, before: Floats) -> Readout:
    """Return the readout with the odds that the pairs show. Each image is (shots, sites)."""
    if readout.peaks != 2 or after.size < _FEWEST_PAIRS or not readout.misread > _OVERLAP:
        return readout
    # Gaussians have passed a close test against all the counts already.
    for most in (_SOME_PAIRS, _MOST_PAIRS)[readout.gaussians is None or after.size < _SOME_PAIRS :]:
        rows = spread_rows(len(times), -(-most // after.shape[1]))
        table = _table(readout, times[rows], after[rows], before[rows])
        if table is None or (fit := _fit(table)) is None:
            return readout
    shifts, ratios = _error(table, *fit), np.log(fit[0][:, 1] / fit[0][:, 0])

    def bent(own: Readout, image: int, first: Readout | None) -> Readout:
        seen = ~np.isnan(table.centres[image])
        bend = np.r_[table.centres[image, seen], np.maximum.accumulate(ratios[image, seen])]
        fields = {"bend": tuple(bend.tolist()), "bend_error": tuple(shifts[image, seen].tolist())}
        return Readout(own.columns.with_fits(**fields), first)

    return bent(readout, 1, readout.before and bent(readout.before, 0, None))


def _table(readout: Readout, times: Floats, after: Floats, before: Floats) -> _Table | None:
    readout, after, before = readout.unmixed(after, before)
    first, second = plain_ratios(readout.first, before), plain_ratios(readout, after)
    usable = ~np.isnan(first + second) & ~readout.unusable
    if np.count_nonzero(usable) < _FEWEST_PAIRS:
        return None
    rank = np.argsort(np.argsort(times, kind="stable"))
    group = np.repeat(rank * _GROUPS // len(times), usable.sum(axis=1))
    both = first[usable], second[usable]
    kinds = [sum((ratios > edge).view(np.uint8) for edge in np.exp(_EDGES)) for ratios in both]
    pairs = np.bincount(
        (group * _CLASSES + kinds[0]) * _CLASSES + kinds[1], minlength=_GROUPS * _CLASSES**2
    )

    is_tied, odds = readout.before is None, [loading_odds(both[0])]
    odds += [] if is_tied else [loading_odds(both[1])]
    fitted, centres = np.empty((2, 2, _CLASSES)), np.empty((2, _CLASSES))
    for image, (ratios, kind, own) in enumerate(zip(both, kinds, odds, strict=False)):
        images, empty = (
            np.bincount(kind, None, _CLASSES),
            np.bincount(kind, 1 / (1 + own * ratios), _CLASSES),
        )
        fitted[image:] = np.maximum([empty, images - empty], 1e-9)
        centres[image:] = np.bincount(kind, np.log(ratios).clip(-12, 12), _CLASSES) / np.where(
            images, images, math.nan
        )
    stayed = np.ones(_CLASSES)
    if readout.first.columns.shapes[:, 3].any():
        ratios = plain_ratios(readout.first, before, is_first=True)[usable]
        stayed = (
            np.bincount(kinds[0], 1 - 1 / (1 + loading_odds(ratios) * ratios), _CLASSES)
            / fitted[0, 1]
        )
    fitted /= fitted.sum(axis=2, keepdims=True)
    shape = _GROUPS, _CLASSES, _CLASSES
    return _Table(
        pairs.reshape(shape), odds[0] / (1 + odds[0]), stayed.clip(0, 1), fitted, centres, is_tied
    )


def _fit(table: _Table) -> tuple[Floats, Floats] | None:
    """Return the chances of the classes and the share kept in each group, or None if as fitted."""
    _, kept, usual = _maximised(table, table.fitted, np.full(_GROUPS, 0.5), _FIRST_STEPS, False)
    bar, chances = (
        _BEYOND_CHANCE[not table.is_tied],
        0.99 * table.fitted + 0.01 * table.fitted[:, ::-1],
    )
    for steps, part in ((_FIRST_STEPS, 1 / 3), (_STEPS, 1)):
        chances, kept, likelihood = _maximised(table, chances, kept, steps, True)
        if 2 * (likelihood - usual) < part * bar:
            return None
    return chances, kept


def _maximised(
    table: _Table, chances: Floats, kept: Floats, steps: int, free: bool
) -> tuple[Floats, Floats, float]:
    """Take steps of expectation-maximisation, in the `chances` too if they are `free`."""
    for _ in range(steps):
        never, lost, held = table.parts(chances, kept)
        total = never + lost + held
        weights = table.pairs / total
        never, lost, held = never * weights, (lost * weights), held * weights
        outlasted = table.stayed * (1 - kept[:, None]) / (1 - table.stayed * kept[:, None] + 1e-12)
        atoms = held.sum(axis=(1, 2))
        kept = atoms / (atoms + (lost.sum(axis=2) * outlasted).sum(axis=1) + 1e-9)
        if free:
            never, lost, held = never.sum(axis=0), lost.sum(axis=0), held.sum(axis=0)
            images = np.array(
                [[never.sum(1), (lost + held).sum(1)], [(never + lost).sum(0), held.sum(0)]]
            )
            chances = (images + images[::-1] if table.is_tied else images) + _TRUST * table.fitted
            chances /= chances.sum(axis=2, keepdims=True)
    return chances, kept, float(np.sum(table.pairs * np.log(total)))


def _error(table: _Table, chances: Floats, kept: Floats) -> Floats:
    """Return how the log ratios of the classes move with the one error that bears on a temperature.

    That is the error which moves the share kept at the latest times against that at the earliest.
    """
    size = chances.size // (1 + table.is_tied)

    def changed(logs: Floats) -> Floats:
        moved: Any = chances * np.exp(logs[:size].reshape(-1, 2, _CLASSES))
        return np.asarray(moved / moved.sum(axis=2, keepdims=True))

    nudge, total = 1e-6, sum(table.parts(chances, kept))
    nudged = [
        sum(table.parts(changed(logs), kept + logs[size:]))
        for logs in nudge * np.eye(size + _GROUPS)
    ]
    slopes = ((np.array(nudged) - total) / nudge).reshape(len(nudged), -1)
    information = slopes * (table.pairs.sum(axis=(1, 2), keepdims=True) / total).ravel() @ slopes.T
    # A class of less than an image is as poorly known as one of a single image.
    information += np.diag(np.r_[1 + _TRUST * chances.ravel()[:size], np.ones(_GROUPS)])
    contrast = np.array([-1 / max(kept[0], 0.05), 0, 1 / max(kept[-1], 0.05)])
    harm = information[:size, size:] @ np.linalg.solve(information[size:, size:], contrast)
    axis = np.linalg.inv(information)[:size, :size] @ harm
    logs = np.log(changed(nudge * axis / math.sqrt(axis @ harm + 1e-300)) / chances) / nudge
    return np.asarray(np.clip(logs[:, 1] - logs[:, 0], -3, 3))
