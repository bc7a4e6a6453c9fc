"""Weighing one mixture against another: which shape, and whether a single peak would do."""

import math
from dataclasses import replace

import numpy as np

from ..._base.checks import Floats
from ..peaks import Bins, Peaks, Shape
from .combs import EVIDENCE, Comb
from .histogram import Histogram, deviance
from .mixture import (
    ABSENT,
    ATOM_TAIL,
    ATOM_WIDTH,
    EMPTY_TAIL,
    EMPTY_WIDTH,
    GAIN,
    LOST,
    OFFSET,
    SPACING,
    Mixture,
)

FURTHER = 10.0  # the deviance that a further peak must save, beyond its parameters' due
CLOSEST = 2.3  # widths; slices of a single peak lie closer than this
RESOLVED = 5.0  # widths, from which each peak can be measured on its own
_CLEAR = 4.5  # widths. Chance seldom parts one peak so far: see tests/data/test_calibration.py.
_PRICES = {GAIN: 1.0, ATOM_TAIL: 1.0, LOST: 1.5}  # two or three stray images can mimic a bridge


def _akaike(mixture: Mixture) -> float:
    """Return the deviance, plus 2 for each parameter.

    A peak of a few images comes free. Beyond six, full ones cost more: so many can follow noise.
    """
    rare = int(np.sum(mixture.peaks().weights[3:] < 10))
    crowd = max(mixture.size - rare - 6, 0)
    return mixture.deviance + 2 * (len(mixture.moving) - rare) + 3 * crowd


def _features(mixture: Mixture) -> float:
    """Count what the shape has beyond plain Gaussian or Poisson peaks."""
    broadened = mixture.counter and EMPTY_WIDTH in mixture.free
    return sum(_PRICES.get(parameter, 0) for parameter in mixture.free) + broadened / 2


def score(mixture: Mixture) -> float:
    """Return Akaike's criterion, plus Schwarz's price for each feature of the shape."""
    price = max(math.log(mixture.histogram.images.sum()), 7)
    return _akaike(mixture) + price * _features(mixture)


def misfit(mixture: Mixture) -> float:
    """Return the `grouped_deviance` of a fit, which is about 25 if the peaks are right."""
    return grouped_deviance(mixture.histogram.images, mixture.expected())


def is_unlike(images: Floats, expected: Floats, bins: Bins, peaks: Peaks) -> bool:
    """Say whether a histogram is far from what was fitted to it."""
    # The form of the empty peak's core matters to no reading, and a clipped one fits no shape.
    core = np.count_nonzero(bins.centres() < peaks.offset + peaks.spacing / 10)
    return bool(grouped_deviance(images, expected, int(core)) > 100 + 0.03 * images.sum())


def grouped_deviance(images: Floats, expected: Floats, pooled: int = 0) -> float:
    """Return the deviance of 30 equally full groups of bins, with the first `pooled` as one."""
    groups = (30 * (np.cumsum(expected) - expected / 2) / expected.sum()).astype(np.intp)
    groups[:pooled] = 0
    seen, due = (np.bincount(groups, column).astype(float) for column in (images, expected))
    return deviance(seen[due > 0], due[due > 0])


def apart(peaks: Peaks, lower: int = 0) -> float:
    """Return the distance from a peak to the next, in their mean width."""
    return float(peaks.spacing / peaks.widths[lower : lower + 2].mean())


def comb_of(mixture: Mixture) -> Comb:
    offset, spacing, *_ = mixture.peaks()
    return Comb(offset, spacing, mixture.size)


def shaped(gaussian: Mixture) -> Mixture:
    """Return the peaks with the shape that the evidence favours."""

    def better(best: Mixture, *rivals: Mixture) -> Mixture:
        for rival in rivals:
            price = score(replace(rival, deviance=0))
            best = min(best, rival.fitted(to_beat=score(best) - price), key=score)
        return best

    best = better(gaussian, *_counters(gaussian))
    best = better(best, _skewed(gaussian), best.freeing({LOST: -3}))
    if GAIN in best.free:
        best = better(best, best.freeing({LOST: -3}))
    elif LOST in best.free:
        best = better(best, _skewed(gaussian.freeing({LOST: -3}) if best.counter else best))
    if GAIN in best.free:
        best = better(best, best.freeing({ATOM_TAIL: 0}))
    if best.size > 2 and EMPTY_WIDTH in best.free:
        own = replace(best, own_widths=True).fitted()
        if apart(best.peaks(), 1) > RESOLVED or score(own) + FURTHER < score(best):
            return own
    return best


def _skewed(mixture: Mixture) -> Mixture:
    peaks = mixture.peaks()
    # An EMCCD's gain doubles the variance of shot noise.
    added = peaks.widths[min(1, mixture.size - 1)] ** 2 - peaks.widths[0] ** 2
    gain = max(added / (2 * peaks.spacing), peaks.widths[0] / 4) / peaks.spacing
    return mixture.freeing({GAIN: math.log(gain), EMPTY_TAIL: 0.5})


def _counters(gaussian: Mixture) -> list[Mixture]:
    """Return Poisson peaks and wider ones, if the counts could be a photon counter's."""
    bins, images, _ = gaussian.histogram
    if bins.step != bins.width:
        return []
    peaks, first = gaussian.peaks(), np.flatnonzero(images)[0]
    lowest = bins.centres()[first]

    def counter(origin: float) -> Mixture:
        offset = max(peaks.offset, origin + 0.05 * bins.step)
        shape = Shape(step=bins.step, origin=origin)
        guess = Peaks(offset, peaks.spacing, peaks.widths[:2] / 2, peaks.weights, shape)
        return replace(Mixture.start(gaussian.histogram, guess), free=gaussian.free)

    def poisson(origin: float) -> Mixture:
        narrow = counter(origin).freeing({EMPTY_WIDTH: -ABSENT, ATOM_WIDTH: -ABSENT})
        return replace(narrow, free=tuple(sorted({OFFSET, SPACING} & {*gaussian.free})))

    # A background may have been subtracted. Then no photons is where shot noise says it is.
    below = round((lowest - peaks.offset) / bins.step + (peaks.widths[0] / bins.step) ** 2)
    shifted = [poisson(lowest - below * bins.step)] if below > 0 else []
    cliff = bool(images[first] > 0.02 * images.max())
    return [*shifted, poisson(lowest), counter(lowest)] if cliff or not shifted else shifted


def has_third(x: Floats, mixture: Mixture) -> bool:
    """Say whether the peaks above one atom's are more than slices of its tail."""
    peaks = mixture.peaks()
    empty, one, two = peaks.weights[:3]
    valley = comb_of(mixture).valleys(x)[1:].max()
    if one < min(empty, two):  # as where many slices make up one broad peak
        return bool(valley > EVIDENCE)
    # Poisson loading, even with a mean that varies, gives at least one² / (2 empty) pairs.
    return bool(valley > EVIDENCE / 3 or two > one**2 / (6 * empty))


def beats_one(x: Floats, mixture: Mixture) -> bool:
    """Say whether peaks that show no clear valley are real all the same."""
    peaks, histogram = mixture.peaks(), mixture.histogram
    closest = min(apart(peaks), apart(peaks, mixture.size > 2))
    if closest < CLOSEST or misfit(mixture) > 70 + 0.003 * len(x):
        return False
    # Peaks with many parameters can mimic any single one, unless they have a dip between them.
    simple = not _features(mixture) and (mixture.counter or peaks.widths[1] < 1.8 * peaks.widths[0])
    if peaks.shape.lost > 0.5 or not (simple or _dips(mixture)):
        return False
    mean, width, images = x.mean(), x.std(), float(len(x))

    def single(histogram: Histogram, centre: float) -> Mixture:
        guess = Peaks(centre, width, np.array([width]), np.array([images]))
        return replace(Mixture.start(histogram, guess), free=(OFFSET, EMPTY_WIDTH))

    one = single(histogram, mean)
    leaning = one if mean >= x[len(x) // 2] else single(histogram.mirrored(), -mean)
    rivals = [leaning.freeing({GAIN: -1.2, EMPTY_TAIL: 1.5}), *_counters(one)]
    # Few images fall into clumps by chance, and many show up any fault in the rival's shape.
    clumps = 0 if simple and closest > _CLEAR and peaks.weights[:2].min() > 8 else 2000 / images
    margin = FURTHER + clumps + 0.001 * images
    bar = _akaike(mixture) + margin - 2 * min(mixture.size - 2, 3)  # further weights are not free
    if any(_akaike(rival.fitted(to_beat=bar)) < bar for rival in rivals):
        return False
    # A background that drifts gives a flat top, all bridge. That is rare, so a tie will do.
    guess = Peaks(mean - 1.5 * width, 3 * width, np.full(2, width / 2), np.array([1e-9, images]))
    flat = Mixture.start(histogram, guess).freeing({LOST: ABSENT})
    flat = replace(flat, free=(OFFSET, SPACING, EMPTY_WIDTH, ATOM_WIDTH), own_weights=False)
    return _akaike(flat.fitted(to_beat=bar)) + 4 > _akaike(mixture) + 2000 / images


def _dips(mixture: Mixture) -> bool:
    """Say whether the two lowest peaks have a dip between them that is well beyond the noise."""
    offset, spacing, _ = comb_of(mixture)
    expected = mixture.expected()[mixture.histogram.bins.centres() < offset + 1.5 * spacing]
    filled = np.minimum(
        np.maximum.accumulate(expected), np.maximum.accumulate(expected[::-1])[::-1]
    )
    return bool(deviance(expected, filled) > EVIDENCE + 0.003 * expected.sum())
