"""Following the light through a run, so that one calibration can read all its photon counts.

All the sites share a change: their backgrounds rise by one shift, and their atoms' light by one
gain. Both are fitted to each block of shots in turn, starting from those of the block before.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats
from .._base.findings import Finding
from .._imaging.failures import failed_images, without_failed
from .._imaging.readout import Readout

BothImages = tuple[Floats, Floats | None]  # after the release and before it, each (shots, sites)

_BLOCK = 240  # counts, which place each peak to a tenth of its width
_MOST_BLOCKS, _MOST_COUNTS, _MOST_SITES = 128, 1024, 128  # so that the work has a bound
_STEPS, _SETTLED = 12, 0.03  # of expectation-maximisation, and in widths of a peak
# A peak with fewer counts, or a smaller share of them, may be only the other's tail. It is held
# where it was, as when no atoms are loaded for a while. The first steps only find those shares.
_FEWEST_IN_PEAK, _LEAST_SHARE, _FIRST_STEPS = 8, 0.05, 2
_FARTHEST = 4.0  # widths, beyond which a count belongs to no peak
_LOST = 2.0  # twice the misfit of counts that lie as they should
_FEWEST = 24  # counts, among which peaks that are lost can be sought
_LIKELIER = 0.2  # in the log-likelihood of a count, for the peaks that are so found
_UNSEEN = 3  # atoms that an image may hold, beyond the peaks that were fitted
_LEFT_OUT = 2.0  # in the same, for a count of a site that a readout cannot use
_CLOSEST = 2.0  # widths between the peaks, below which they are one
# A drift within half a width, and a fifth on average, only broadens the peaks a little, which their
# calibration allows for. A larger one passes for neighbours' light, as it moves all sites together.
_HARMLESS, _HARMLESS_RMS = 0.5, 0.2
_SURE, _SURE_RMS = 4.0, 1.7  # standard errors, which chance hardly reaches
# Steadying scales the noise too, so one calibration then stands for peaks of unlike widths. With
# gains that differ by more, and peaks fewer widths apart, that can bias a temperature by over 1%.
_UNLIKE, _CLEAR = 1.5, 6.0
_JUMP = 1.5  # widths between two blocks, at which the very shot of the change is sought


def cut(counts: Any, part: Any) -> BothImages:
    """Return the same part of both images."""
    return counts[0][part], None if counts[1] is None else counts[1][part]


class Level(NamedTuple):
    """A site's peaks are at its offset + shift + gain × its spacing × atoms."""

    shift: float = 0.0
    gain: float = 1.0
    error: float = 0.0  # of a peak's place, in its widths
    misfit: float = 0.0  # the counts' mean squared distance from the peaks, likewise
    likelihood: float = math.nan  # their mean log density

    @property
    def is_lost(self) -> bool:
        """Whether the peaks are not where the counts are."""
        return self.misfit > _LOST


class Light(NamedTuple):
    """The light during a run's first shots. Without a `leveller`, it is taken as steady."""

    leveller: Leveller | None = None
    levels: Floats = np.empty((0, 2))  # each shot's shift and gain
    target: Level = Level()  # the light into which counts are brought
    drifts: bool = False
    merit: float = -math.inf  # how well the readout, so moved, explains the counts

    @classmethod
    def followed(cls, readout: Readout, counts: BothImages, backwards: bool) -> Light:
        """Follow the light from the first shots, or the last, where the `readout` suits it."""
        leveller = Leveller(readout, counts)
        blocks, levels = leveller.follow(counts, Level(), backwards)
        merit = float(np.nanmean(levels[:, 2]) - _LEFT_OUT * readout.unusable.mean())
        usual = Level(*np.median(blocks, axis=0))
        if leveller.departs(blocks, usual):
            return cls(leveller, levels[:, :2], blocks[-1], True, merit)
        return cls(leveller, np.broadcast_to(usual[:2], (len(levels), 2)), usual, False, merit)

    def steadied(self, counts: BothImages) -> tuple[BothImages, Finding | None]:
        """Return the counts of these shots and any later ones, and any doubt about them.

        In a steady light they stay as they are.
        """
        if self.leveller is None:
            return counts, None
        levels, drifts, (after, before) = self.levels, self.drifts, counts
        if len(after) > len(levels):
            blocks, more = self.leveller.follow(cut(counts, slice(len(levels), None)), self.target)
            levels = np.concatenate([levels, more[:, :2]])
            drifts = drifts or self.leveller.departs(blocks, self.target)
        if not drifts:
            return counts, None
        dim, bright = np.quantile(levels[:, 1], [0.05, 0.95]).tolist()
        doubt = None
        if bright > _UNLIKE * dim and dim * self.leveller.separation < _CLEAR:
            doubt = Finding("misfit-peaks/light", factor=bright / dim)
        shift, scale = levels[:, :1], self.target.gain / levels[:, 1:]

        def steady(image: Floats, readout: Readout) -> Floats:
            moved = (image - readout.offset - shift) * scale + (readout.offset + self.target.shift)
            return np.where(failed_images(image), image, moved)

        readout = self.leveller.readout
        first = None if before is None else steady(before, readout.first)
        return (steady(after, readout), first), doubt


class Leveller:
    """Fits the level of blocks of shots, with the peaks of a readout taken as Gaussians."""

    def __init__(self, readout: Readout, counts: BothImages) -> None:
        self.readout, (shots, sites) = readout, counts[0].shape
        (usable,) = np.nonzero(~np.broadcast_to(readout.unusable, sites))
        self._sites = usable[:: math.ceil(len(usable) / _MOST_SITES)]
        in_a_shot = len(self._sites) * (1 + (counts[1] is not None))
        self.block = max(math.ceil(_BLOCK / in_a_shot), math.ceil(shots / _MOST_BLOCKS))
        own = self._sites if len(readout) > 1 else [0]
        self._spacing = float(np.median(readout.spacing[own]))
        widths = readout.columns.widths[own] / readout.spacing[own, None]
        # A site that showed fewer peaks than another has no width for the last.
        self._widths = np.array([[np.median(peak[peak > 0])] for peak in widths.T if peak.any()])
        self.separation = 1 / float(self._widths[:2].mean())  # of the first peaks, in widths
        self._dimmest = min(_CLOSEST / self.separation, 1.0)  # gain
        self._atoms = np.arange(len(self._widths))[:, None]

    def follow(
        self, counts: BothImages, level: Level, backwards: bool = False
    ) -> tuple[list[Level], Floats]:
        """Return the level of each block, and each shot's shift, gain and likelihood."""
        above, spacings = self._above_background(counts)
        count, step = max(round(len(above) / self.block), 1), -1 if backwards else 1
        bounds = np.linspace(0, len(above), count + 1).astype(int).tolist()
        waiting, fitted = list(itertools.pairwise(bounds))[::-step], []
        while waiting:
            start, end = waiting.pop()
            some = above[start : end : math.ceil((end - start) * above.shape[1] / _MOST_COUNTS)]
            known = np.isfinite(some)
            own = self._level(some[known], np.broadcast_to(spacings, some.shape)[known], level)
            if own.is_lost and end - start > max(self.block // 3, 1):  # a step may lie within
                middle = (start + end) // 2
                waiting += [(start, middle), (middle, end)][::-step]
            else:
                fitted.append((start, level := own))
        edges = [start for start, _ in fitted[::step]] + [len(above)]
        blocks = [own for _, own in fitted[::step]]
        levels = np.repeat(
            [(own.shift, own.gain, own.likelihood) for own in blocks], np.diff(edges), axis=0
        )
        for k, pair in enumerate(itertools.pairwise(blocks)):
            if self._apart(*pair) > _JUMP:
                rows = slice(edges[k], edges[k + 2])
                sides = blocks[max(k - 1, 0)], blocks[min(k + 2, len(blocks) - 1)]
                levels[rows, :2] = self._split(above[rows], spacings, levels[rows, :2], sides)
        return blocks, levels

    def atoms(self, counts: BothImages, levels: Floats, single: bool) -> BothImages:
        """Return the nearest peak to each count, in each shot's light, or NaN if it is far off."""
        readout, *images = self.readout.unmixed(*counts)
        most = 1 if single else readout.peaks + _UNSEEN

        def nearest(image: Floats, own: Readout) -> Floats:
            atoms = (image - own.offset - levels[:, :1]) / (own.spacing * levels[:, 1:2])
            is_sound = (atoms > -1) & (atoms < most + 1.5) & ~own.unusable
            return np.where(is_sound, np.minimum(np.maximum(np.rint(atoms), 0), most), np.nan)

        after, before = images
        return nearest(after, readout), None if before is None else nearest(before, readout.first)

    def departs(self, blocks: list[Level], usual: Level) -> bool:
        """Whether the blocks' peaks are elsewhere, beyond chance and by enough to matter."""
        apart, errors = np.transpose([(self._apart(one, usual), one.error) for one in blocks])
        excess = np.mean(np.maximum(apart**2 - (_SURE_RMS * errors) ** 2, -(_HARMLESS_RMS**2)))
        return bool(excess > _HARMLESS_RMS**2 or np.any(apart > _HARMLESS + _SURE * errors))

    def _apart(self, one: Level, other: Level) -> float:
        """Return how far the first two peaks move between two levels, in their widths."""
        moves = (one.shift - other.shift) / self._spacing + (one.gain - other.gain) * self._atoms
        return float(abs(moves / self._widths)[:2].max())

    def _above_background(self, counts: BothImages) -> tuple[Floats, Floats]:
        """Return the chosen sites of both images side by side, and the spacing of each."""
        readout, *images = self.readout.unmixed(*counts)
        which = self._sites if len(readout) > 1 else 0 * self._sites
        pairs = zip((readout, readout.first), images, strict=True)
        taken = [(own, image) for own, image in pairs if image is not None]
        above = np.hstack(
            [without_failed(image[:, self._sites]) - own.offset[which] for own, image in taken]
        )
        return above, np.concatenate([own.spacing[which] for own, _ in taken])

    def _squares(self, above: Floats, spacings: Floats, shift: Floats, gain: Floats) -> Floats:
        """Return each count's squared distance from each peak, in widths, on a first axis."""
        shape = (-1, *[1] * above.ndim)
        off = (above - shift) / spacings - gain * self._atoms.reshape(shape)
        return np.asarray(np.clip(off / self._widths.reshape(shape), -30, 30) ** 2)

    def _level(self, above: Floats, spacings: Floats, last: Level) -> Level:
        if not above.size:
            return last._replace(misfit=0.0, likelihood=math.nan)
        level = self._fit(above, spacings, last)
        if level.is_lost and above.size >= _FEWEST:  # as after a step, so they are sought anew
            low, middle, high = np.quantile(above, [0.1, 0.5, 0.9])
            gain = max((high - low) / np.mean(spacings), self._dimmest)
            for start in (Level(middle, last.gain), Level(low, gain)):  # one peak, and then two
                other = self._fit(above, spacings, start)
                level = other if other.likelihood > level.likelihood + _LIKELIER else level
        return level

    def _fit(self, above: Floats, spacings: Floats, start: Level) -> Level:
        """Return the level that is nearest to a start."""
        level, widths, light = start, self._widths, self._atoms * spacings
        weights, stray = np.full(widths.shape, 1 / len(widths)), math.exp(-(_FARTHEST**2) / 2)
        enough = max(_FEWEST_IN_PEAK, _LEAST_SHARE * above.size)
        for step in range(_STEPS):
            squares = self._squares(above, spacings, *np.array(level[:2]))
            chances = weights / widths * np.exp(-squares / 2)
            total = chances.sum(axis=0) + stray / widths.max()
            shares = chances / total
            held = shares.sum(axis=1, keepdims=True)
            weights = (held + 1) / (above.size + len(widths))
            if step < _FIRST_STEPS:
                continue
            # Weighted least squares: a shift + b gain = x, and b shift + c gain = y.
            precision = shares / (widths * spacings) ** 2
            lit = precision * light
            a, b, c = precision.sum(), lit.sum(), np.vdot(lit, light)
            x, y = precision.sum(axis=0) @ above, lit.sum(axis=0) @ above
            (shift, gain), (empty, full) = start[:2], (held[0, 0], held[1:].sum())
            if min(empty, full) >= enough:
                gain = max((a * y - b * x) / (a * c - b * b), self._dimmest)
            if empty >= enough:
                shift = (x - b * gain) / a
            elif full >= enough:
                gain = max((y - b * shift) / c, self._dimmest)
            error = min((n for n in (empty, full) if n >= enough), default=1) ** -0.5
            level, last = Level(shift, gain, error), level
            if self._apart(level, last) < _SETTLED:
                break
        misfit = np.minimum(squares.min(axis=0), _FARTHEST**2).mean()
        return level._replace(
            misfit=float(misfit), likelihood=float(np.log(total / spacings).mean())
        )

    def _split(
        self, above: Floats, spacings: Floats, levels: Floats, sides: tuple[Level, Level]
    ) -> Floats:
        """Return each shot's level with a step between two `sides`, if that beats the `levels`."""

        def misfits(each: Floats) -> Floats:
            squares = self._squares(above, spacings, each[..., :1], each[..., 1:2]).min(axis=0)
            return np.asarray(np.nansum(np.minimum(squares, _FARTHEST**2), axis=1))

        ends = np.array(sides)[:, :2]
        old, new = map(misfits, ends)
        totals = np.r_[0, np.cumsum(old - new)] + new.sum()
        stepped = ends[1 * (np.arange(len(above)) >= totals.argmin())]
        return stepped if totals.min() < misfits(levels).sum() else levels
