"""A first look at an array: roughly where each site's peaks lie, and their common shape.

The `images` are those before the release and after it, or else of one kind. Each is (shots, sites).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Mask
from ..._base.errors import InputError
from ..columns import Columns
from ..lanes import GOLDEN, spread_rows
from ..peaks import Peaks, Shape
from .choose import Found, fit_images, guessed_pair
from .combs import best_split
from .evidence import apart
from .histogram import lattice

_LOW, _HIGH = 0.06, 0.93  # quantiles that lie in the empty peak, and among the atoms
_MOST_IMAGES = 512  # of a site, for those
_POOLED = 20_000  # counts, which show the peaks' number and shape
_GLANCE = 4096  # counts, which show where two plain peaks lie
_FEWEST_SHOTS = 48  # in a glance at a large array
FEW_STEPS = 3  # an empty peak that is narrower than so many whole counts is a photon counter's
_FEWEST_PAIRS, _ONE_WILD_IN, _WELL_APART = 20, 70, 6.0  # the last in widths
_SHARP = 30.0  # widths between peaks. Then a site's reach is its spacing, which a grid could miss.
_MOST_OUTSIDE = 0.005  # of the counts, far from both of two plain peaks
# How far a second image may be from the first for a fit that starts alike to find it: its empty
# peak in widths, and the logarithms of its brightness and its noise.
_NEAR_SHIFT, _NEAR_GAIN, _NEAR_NOISE = 0.5, 0.15, 0.35


class Second(NamedTuple):
    """How the second image differs from the first."""

    shift: Floats  # of each site's empty peak, in counts
    gain: float
    noise: float


class Start(NamedTuple):
    """The peaks of a typical site in the first image, and how each site differs from it."""

    typical: Peaks
    shift: Floats  # of the empty peak, in counts
    brightness: Floats | None  # a logarithm, or None if it is still to be found
    second: Second | None  # None if it looks like the first
    step: float  # of which the counts' differences are multiples, or 0
    found: Found | None = None  # if the number and the shape of the peaks were chosen


class _Ranges(NamedTuple):
    """A sample of the images, with each site's low counts, and its reach to the high ones."""

    some: list[Floats]
    low: Floats
    scale: Floats  # of the reach, against that of a typical site
    reach: float
    step: float
    is_counter: bool

    def lined_up(self, image: Floats) -> Floats:
        return np.asarray(median(self.low) + (image - self.low) / self.scale)


def second_image(images: Sequence[Floats]) -> Second | None:
    """Return how the second image differs, if that is plain to see.

    A site that was empty stays so, which shows the second image's empty peak by itself.
    """
    if len(images) < 2:
        return None
    rows = spread_rows(len(images[0]), max(_GLANCE // images[0].shape[1], _FEWEST_SHOTS))
    both = np.array([image[rows] for image in images])
    # Some of a large array's sites will show that there is no difference.
    if (stride := both[0].size // _GLANCE) > 1 and _difference(both[..., ::stride]) is None:
        return None
    return _difference(both)


def _difference(both: Floats) -> Second | None:
    low, high = _quantiles(both[0], (_LOW, _HIGH))
    known = (high > low) & ~np.isnan(both).any(axis=0)
    dark = known & (both[0] < (low + high) / 2)
    bright, sites = known & ~dark, dark.any(axis=0)
    if min(np.count_nonzero(dark), np.count_nonzero(bright)) < _FEWEST_PAIRS:
        return None
    edge, centre = _quantiles(np.where(dark, both, math.nan), (0.16, 0.5))
    widths = np.maximum((centre - edge)[:, sites].mean(axis=1), 1e-3 * median((high - low)[sites]))
    light = (both - centre[:, None]) / np.where(sites, high - low, math.nan)
    empty, held = (
        light.reshape(2, -1).compress((cells & sites).ravel(), 1) for cells in (dark, bright)
    )
    if (atom := _atoms_light(empty, held)) is None:
        return None
    shifts, each = centre[1] - centre[0], dark.sum() / sites.sum()
    usual, error = median(shifts[sites]), 1.25 * math.hypot(*widths) / math.sqrt(each)
    unequal = (1.48 * median(abs(shifts[sites] - usual))) ** 2 - 2 * error**2
    is_unequal = unequal > (_NEAR_SHIFT * widths[1]) ** 2
    gain, noise = atom[1] / atom[0], float(np.clip(widths[1] / widths[0], 0.2, 5))
    near_gain = min(_NEAR_GAIN, 3 * _NEAR_SHIFT * widths[0] / median((high - low)[sites]))
    is_near = abs(math.log(gain)) < near_gain and abs(math.log(noise)) < _NEAR_NOISE
    if is_near and abs(usual) < _NEAR_SHIFT * widths[0] and not is_unequal:
        return None
    return Second(np.where(sites & is_unequal, shifts, usual), float(gain), noise)


def _atoms_light(empty: Floats, held: Floats) -> Floats | None:
    """Return an atom's light in each image, from those whose first seemed empty and seemed full."""
    if min(empty.shape[1], held.shape[1]) < _FEWEST_PAIRS:
        return None
    # The few highest and lowest are cut down, since one cosmic ray would decide a moment.
    empty, held = np.sort(empty), np.sort(held)
    for cells in (empty, held):
        wild = 1 + cells.shape[1] // _ONE_WILD_IN
        cells[:, :wild], cells[:, -wild:] = cells[:, wild, None], cells[:, -wild - 1, None]
    # Whatever the share of the atoms that is left, these moments give the light of one.
    rest, noise = empty.mean(axis=1, keepdims=True), empty.var(axis=1)
    held = held - rest
    more = held.mean(axis=1)
    if not np.all(more > 5 * np.sqrt(noise / empty.shape[1] + noise / held.shape[1])):
        return None
    atom = (np.square(held).mean(axis=1) - noise) / more
    came, stayed = np.mean(empty[1] - rest[1] > atom[1] / 2), np.mean(held[1] > atom[1] / 2)
    if not (atom.min() > 0 and came < stayed / 3):  # then the first image did not part the sites
        return None
    if np.all(atom > _WELL_APART * np.sqrt(noise)):  # Narrow peaks need a closer guess.
        return np.array(
            [median(cells[cells > own / 2]) for cells, own in zip(held, atom, strict=True)]
        )
    return np.asarray(atom)


def plain_start(
    images: Sequence[Floats], second: Second | None, anyway: bool = False
) -> Start | None:
    """Guess at two Gaussian peaks. If the counts are plainly not those, only `anyway`."""
    sites = images[0].shape[1]
    ranges = _ranges(images[:1] if second else images, max(_GLANCE // sites, 2 * _FEWEST_SHOTS))
    rows = spread_rows(len(ranges.some[0]), -(-_GLANCE // (len(ranges.some) * sites)))
    x = np.sort(ranges.lined_up(np.array([image[rows] for image in ranges.some])), axis=None)
    x = x[: np.searchsorted(x, math.inf)]
    if (
        (ranges.is_counter and not anyway)
        or len(x) < 100
        or not ranges.reach > 0
        or x[len(x) // 50] == x[-len(x) // 50]
    ):
        return None
    peaks = guessed_pair(x, best_split(x))
    low, high = np.searchsorted(
        x, peaks.offset + np.array([-6, 6]) * peaks.widths + [0, peaks.spacing]
    )
    if not (peaks.spacing > 0 and (anyway or high - low > (1 - _MOST_OUTSIDE) * len(x))):
        return None
    # A site's reach is its spacing, and a part of each peak that is the same for all.
    beyond = ranges.reach - peaks.spacing
    brightness = np.log(np.maximum((ranges.scale * ranges.reach - beyond) / peaks.spacing, 0.3))
    return Start(peaks, ranges.low - median(ranges.low), brightness, second, ranges.step)


def skewed(start: Start) -> Start:
    """Return a start with the tails of shot noise."""
    peaks = start.typical
    added = max(peaks.widths[1] ** 2 - peaks.widths[0] ** 2, peaks.widths[0] * peaks.spacing / 2)
    return start._replace(
        typical=peaks._replace(shape=Shape(added / peaks.spacing**2 / 3, 0.6, 0.9))
    )


def chosen_start(images: Sequence[Floats], second: Second | None, size: int | None) -> Start:
    """Bring the sites' counts into line, and choose the number and the shape of their peaks."""
    if second:
        try:
            start = _chosen(images[:1], size, True)
            if len(start.typical.widths) == 2:
                return start._replace(second=second)
        except InputError:
            pass  # as where nearly every site loads, or where only the second image is clear
    return _chosen(images, size, len(images) == 2)


def _chosen(images: Sequence[Floats], size: int | None, paired: bool) -> Start:
    if images[0].shape[1] == 1:
        found = fit_images(images, size, paired)
        step = found.mixture.histogram.bins.step
        return Start(found.mixture.peaks(), np.zeros(1), np.zeros(1), None, step, found)
    ranges = _ranges(images, _MOST_IMAGES)
    low, counter = ranges.low, ranges.is_counter
    rows = spread_rows(len(ranges.some[0]), -(-_POOLED // (len(images) * len(low))))
    raw = [image[rows] for image in ranges.some]
    # Shifting and scaling would spoil a photon counter's few whole numbers. If they must be
    # shifted, each is first smeared over its step, lest they pass for peaks, or for a counter's.
    smear = (counter or np.ptp(low) > 0) * ranges.step * smears(raw[0].shape)
    lined_up = [ranges.lined_up(image + smear) for image in raw], low - median(low)
    as_they_are = raw, np.zeros(len(low))
    first, other = (as_they_are, lined_up) if counter else (lined_up, as_they_are)
    try:
        found, shift = fit_images(first[0], size, paired), first[1]
    except InputError:
        if not counter and np.ptp(low) > ranges.reach / 2:  # such backgrounds could pass for peaks
            raise
        found, shift = fit_images(other[0], size, paired), other[1]
    typical = found.mixture.peaks()
    is_sharp = len(typical.widths) == 2 and not counter and apart(typical) > _SHARP
    brightness = np.log(ranges.scale) if is_sharp else None
    return Start(typical, shift, brightness, None, ranges.step, found)


def earlier_start(images: Sequence[Floats], earlier: Sequence[Columns]) -> Start:
    """Start from an earlier fit of the same sites, with columns for each of its kinds of image."""
    first, sites = earlier[0], np.zeros(images[0].shape[1])
    site = int(np.argmin(first.unusable * 1e9 + abs(np.log(first.spacing / median(first.spacing)))))
    shape = Shape(*first.shapes[site].tolist())
    typical = Peaks(
        first.offset[site], first.spacing[site], first.widths[site], first.weights[site], shape
    )
    second = None
    if len(images) == len(earlier) == 2:
        gain, noise = earlier[1].spacing / first.spacing, earlier[1].widths / first.widths
        second = Second(sites + earlier[1].offset - first.offset, median(gain), median(noise[:, 0]))
    brightness = sites + np.log(first.spacing / typical.spacing)
    return Start(
        typical, sites + first.offset - typical.offset, brightness, second, _step(images[0])
    )


def smears(shape: tuple[int, ...]) -> Floats:
    """Return numbers that are spread evenly between -1/2 and 1/2."""
    return np.asarray(np.arange(math.prod(shape)).reshape(shape) * GOLDEN % 1 - 0.5)


def _step(counts: Floats) -> float:
    some = counts[spread_rows(len(counts), -(-_GLANCE // 2 // counts.shape[1]))]
    return lattice(np.sort(some[np.isfinite(some)]))


def _ranges(images: Sequence[Floats], most: int) -> _Ranges:
    some = [image[spread_rows(len(image), most // len(images))] for image in images]
    counts, step = np.concatenate(some), _step(some[0])
    if len(counts) < 2:
        counts = np.tile(counts, (2, 1))
    halves = _quantiles(np.array([counts[:-1:2], counts[1::2]]), (_LOW, _HIGH))
    low, reach = _shrunk(halves[0]), _shrunk(halves[1] - halves[0])
    typical = median(reach)
    # A site that seldom loads has no count among the atoms there, and is left as it is.
    scale = (
        np.where(reach > 0.4 * typical, reach, typical) / typical if typical > 0 else 1 + 0 * low
    )
    few = (
        step > typical / 200
        and np.nanmedian(_quantiles(counts, (0.3,))[0] - low) < FEW_STEPS * step
    )
    return _Ranges(some, low, scale, typical, step, bool(few))


def _quantiles(counts: Floats, chances: Any) -> Floats:
    """Return quantiles of counts [..., shot, site] as [chance, ..., site], or else NaN."""
    ordered = counts.swapaxes(-1, -2).copy()
    ordered.sort()
    rows = ordered.reshape(-1, ordered.shape[-1])
    last = np.maximum(np.isnan(rows).argmax(axis=1) - 1, 0)
    last[~np.isnan(rows[:, -1])] = rows.shape[1] - 1
    places = np.rint(np.multiply.outer(chances, last)).astype(np.intp)
    return np.asarray(rows[np.arange(len(rows)), places].reshape(-1, *ordered.shape[:-1]))


def median(values: Floats) -> float:
    """Return the median of a short list, in a tenth of NumPy's time."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _shrunk(halves: Floats) -> Floats:
    """Return each site's value from two halves of its images, drawn towards the array's."""
    known = np.asarray(~np.isnan(halves).any(axis=0))
    if not known.any():
        return np.zeros(halves.shape[1])
    # The mean of the halves has half their difference for its error.
    error, means = 1.48 * median(abs(halves[0] - halves[1])[known]) / 2, halves.sum(axis=0) / 2
    values = np.where(known, means, median(means[known]))
    return shrunk(values, np.full(len(values), error + 1e-300), known)


def shrunk(values: Floats, errors: Floats, trusted: Mask) -> Floats:
    """Draw values towards their mean, as far as their spread beyond their errors allows.

    None moves by more than its own error, so a site that is unlike all others stays so.
    """
    away = median(values[trusted]) - values
    spread = max(away[trusted] @ away[trusted] / trusted.sum() - median(errors[trusted]) ** 2, 0)
    pull = away * (errors / np.hypot(errors, spread**0.5)) ** 2
    return np.asarray(values + np.minimum(np.maximum(pull, -errors), errors))
