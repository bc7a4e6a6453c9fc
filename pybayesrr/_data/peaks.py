"""Choosing how many peaks photon counts show, and of what shape.

Likelihood alone cannot count peaks: it would tile one skewed peak with many Gaussians. So a second
peak needs a valley, which no single peak has, or else must stand well apart and beat every single
peak, skewed or flat. A third, and each feature of the shape, must earn its place likewise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats
from .._base.errors import InputError
from . import combs
from .combs import EVIDENCE, Comb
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
    Histogram,
    Mixture,
    deviance,
)
from .shapes import Bins, Peaks, Shape

_MAX_IMAGES = 100_000  # more add only time: their evenly spaced quantiles stand in for them
_MAX_BINS = 1500
_STRAYS = 0.1  # images a spacing that belong to no peak
_FURTHER = 10.0  # the deviance that a further peak must save, beyond its parameters' due
_CLOSEST = 2.3  # widths; slices of a single peak lie closer than this
_RESOLVED = 5.0  # widths, from which each peak can be measured on its own
_PRICES = {GAIN: 1.0, ATOM_TAIL: 1.0, LOST: 1.5}  # two or three stray images can mimic a bridge


class Found(NamedTuple):
    """Fitted peaks, and what else the fit has learnt."""

    peaks: Peaks
    perturbed: list[Peaks]
    empty_in_doubt: bool
    misfit: bool


def fit_peaks(counts: Floats, size: int | None) -> Found:
    """Return every peak that the counts show. `size` is how many the user expects."""
    x = np.sort(counts[~failed_images(counts)])
    if x[-1] == x[-2]:  # a saturated detector piles images up at its limit
        x = x[x < x[-1]]
    stride = max(-(-len(x) // _MAX_IMAGES), 1)
    x = x[stride // 2 :: stride]
    mixture = _choose(x, size)
    if mixture is None:
        raise InputError(
            f"the {len(counts)} photon counts show only one peak: a calibration needs images both "
            "with and without atoms, and enough of each to tell the two apart"
        )
    peaks = mixture.peaks()
    peaks = peaks.up_to(int(np.flatnonzero(peaks.weights > 1.5).max(initial=1)))
    peaks = peaks._replace(weights=peaks.weights / peaks.weights.sum())
    if np.sort(peaks.weights)[-2] < 0.01:
        raise InputError(
            "the photon counts show only one peak clearly: the rest are under 1% of the images"
        )
    misfit = _misfit(mixture) > 100 + 0.03 * len(x)
    return Found(peaks, mixture.perturbed(), _empty_in_doubt(x, peaks), misfit)


def failed_images(counts: Floats) -> NDArray[np.bool_]:
    """Mark each -1 that is a camera's word for a failure, and not part of the empty peak."""
    marked: NDArray[np.bool_] = counts == -1
    if not marked.any():
        return marked
    near = np.sum(abs(counts) < 1)
    usual = np.any(counts < -1) or marked.mean() > 0.5 or 0 < near < 2 * marked.sum()
    return np.asarray(marked & (not usual))


def _choose(counts: Floats, size: int | None) -> Mixture | None:
    """Return the mixture that the evidence favours, or None if that is a single peak."""
    if len(counts) < combs.MIN_IMAGES or counts[len(counts) // 200] == counts[-len(counts) // 200]:
        return None
    x, step = _spread_ties(counts)
    comb = combs.by_valleys(x, step)
    if comb is not None:
        # A clump of faulty images can outshine the real valleys, which then lie inside one peak.
        fullest = max((comb.near(counts, n) for n in range(comb.size)), key=len)
        if 0.9 * len(x) < len(fullest) < len(x) and (inner := _choose(fullest, size)):
            return inner
        comb = combs.completed(x, comb)
    split = combs.best_split(x) if comb is None else comb.offset + comb.spacing / 2
    low, high = _span(x, comb)
    x, counts = (c[(c >= low) & (c <= high)] for c in (x, counts))
    if not x[0] < split < x[-1]:
        return None

    pair = _pair(x, split)
    many = [combs.covering(x, comb)] if comb and comb.size > 2 else []
    histogram = _histogram(counts, x, [pair, *(_several(x, comb) for comb in many)])
    gaussian = Mixture.start(histogram, pair).fitted()
    plain = bool(many) and many[0].valleys(x, step)[1:].max() > EVIDENCE
    best = gaussian if plain else _shaped(gaussian)
    if size != 2 and not plain and _apart(best.peaks()) < _RESOLVED:
        many.append(combs.covering(x, comb or _comb(gaussian)))
        if _misfit(gaussian) > 50:
            # Two Gaussians on the peaks of Poisson loading lie about one and a half atoms apart.
            closer = _comb(gaussian)._replace(spacing=gaussian.peaks().spacing / 1.5)
            ripples = (combs.completed(x, ripple) for ripple in combs.by_ripple(x, step))
            many += [combs.covering(x, guess) for guess in (closer, *ripples)]
    if several := _fit_several(x, histogram, _distinct(many), _score(best)):
        favour = _FURTHER * ((size or 2) == 2)
        if _score(several) + favour < _score(best) and _has_third(x, several):
            best = several
    if best is gaussian and plain:
        best = _shaped(gaussian)
    return best if (comb and _comb(best).valleys(x).max() > 0) or _beats_one(x, best) else None


def _fit_several(x: Floats, histogram: Histogram, many: list[Comb], bar: float) -> Mixture | None:
    """Return the best fit of three peaks or more, unless none comes near the score `bar`."""
    fits = [fit for comb in many if (fit := _fit_comb(x, histogram, comb, bar + len(x) / 5))]
    if not fits:
        return None
    best = min(fits, key=_score)
    if _score(best) > bar and _misfit(best) < 60:  # no shape will do much better
        return None
    # The peaks have moved, and may need more company at either end, or less.
    comb = combs.covering(x, combs.completed(x, _comb(best)._replace(size=3)))
    if comb.size != best.size:
        best = min(best, _fit_comb(x, histogram, comb, math.inf) or best, key=_score)
    return _shaped(best)


def _fit_comb(x: Floats, histogram: Histogram, comb: Comb, to_beat: float) -> Mixture | None:
    """Return the peaks of a comb, unless the fit only uses them to tile a smooth histogram."""
    fit = Mixture.start(histogram, _several(x, comb)).fitted(to_beat=to_beat)
    peaks = fit.peaks()
    distinct = _apart(peaks) > _CLOSEST and peaks.spacing > 2 * peaks.widths[1]
    return fit if distinct and peaks.spacing > 0.7 * comb.spacing else None


def _comb(mixture: Mixture) -> Comb:
    offset, spacing, *_ = mixture.peaks()
    return Comb(offset, spacing, mixture.size)


def _spread_ties(x: Floats) -> tuple[Floats, float]:
    """Spread equal counts evenly over the detector's step, lest each integer pass for a peak."""
    values, first, repeats = np.unique(x, return_index=True, return_counts=True)
    step = float(np.quantile(np.diff(values), 0.25)) if len(values) > 1 else 0.0
    rank = np.arange(len(x)) - np.repeat(first, repeats)
    return np.sort(x + step * ((rank + 0.5) / np.repeat(repeats, repeats) - 0.5)), step


def _span(x: Floats, comb: Comb | None) -> tuple[float, float]:
    """Return the counts beyond which no peak reaches."""
    if comb is not None:
        top = comb.offset + comb.spacing * (comb.size + 2)
        last = x[np.searchsorted(x, top) * 99 // 100 - 1]
        return comb.offset - 2 * comb.spacing, max(top, last + (last - comb.offset) / 2)
    low, high = np.quantile(x, [0.02, 0.98])
    return low - (high - low), high + 1.5 * (high - low)


def _distinct(found: list[Comb]) -> list[Comb]:
    """Return the combs of three peaks or more, without repeats."""
    kept: list[Comb] = []
    for comb in found:
        if comb.size > 2 and not any(
            max(abs(comb.offset - other.offset) / 3, abs(comb.spacing - other.spacing))
            < 0.04 * comb.spacing
            for other in kept
        ):
            kept.append(comb)
    return kept


def _width(x: Floats) -> float:
    """Return a standard deviation that a few wild counts do not move."""
    return float(x[len(x) * 5 // 6] - x[len(x) // 6]) / 1.93 if len(x) else 0.0


def _pair(x: Floats, split: float) -> Peaks:
    """Guess at two peaks, one on each side of `split`."""
    groups = np.split(x, [np.searchsorted(x, split)])
    offset, atom = (group[len(group) // 2] for group in groups)
    widths = np.maximum([_width(group) for group in groups], 1e-3 * (atom - offset))
    return Peaks(offset, atom - offset, widths, np.array([len(group) for group in groups], float))


def _several(x: Floats, comb: Comb) -> Peaks:
    """Guess at the peaks of a comb. The widths are those of the first two."""
    cells = [comb.near(x, n) for n in range(comb.size)]
    images = np.array([len(cell) + 0.5 for cell in cells])
    usual = max(_width(cells[images.argmax()]), 1e-3 * comb.spacing)
    empty = max(_width(cells[0]), usual / 100) if images[0] > 10 else usual
    atom = max(_width(cells[1]), empty) if images[1] > 10 else usual
    return Peaks(comb.offset, comb.spacing, np.array([empty, atom]), images)


def _histogram(counts: Floats, spread: Floats, guesses: list[Peaks]) -> Histogram:
    """Bin the counts finely enough for the sharpest peak, with empty bins at both ends."""
    tenth = max(len(spread) // 10, 8) if len(spread) > 8 else 1
    narrowest = min(guess.widths.min() for guess in guesses)
    span = spread[-1] - spread[0]
    width = max(min(narrowest / 4, (spread[tenth:] - spread[:-tenth]).min()), span / _MAX_BINS)
    step = _lattice(counts)
    if step and width < 3 * step and span < 3 * _MAX_BINS * step:
        width = step  # as a photon counter needs
    elif step:
        width = step * math.ceil(width / step)
    else:
        counts = spread
    needed = 1.3 * span / width + 16
    size = min(base * 2 ** math.ceil(math.log2(needed / base)) for base in (4, 5, 6))
    edge = counts[0] - (step or width) / 2 - width * ((size - span / width) // 3)
    images = np.bincount(((counts - edge) / width).astype(np.intp), minlength=size)
    bins = Bins(edge + width / 2, width, size, step)
    return Histogram(bins, images.astype(float), _STRAYS * width / guesses[0].spacing)


def _lattice(counts: Floats) -> float:
    """Return the step of which the counts' differences are multiples, or 0 if there is none."""
    gaps = np.diff(counts)
    if not gaps.any():
        return 0.0
    span = counts[-1] - counts[0]
    step = span / round(span / max(gaps[gaps > 0].min(), 1e-7 * span))
    return float(step) if abs(gaps / step - np.rint(gaps / step)).max() < 1e-3 else 0.0


def _akaike(mixture: Mixture) -> float:
    """Return the deviance, plus 2 for each parameter. A peak of a few images comes free."""
    rare = np.sum(mixture.peaks().weights[3:] < 10)
    return float(mixture.deviance + 2 * (len(mixture.moving) - rare))


def _features(mixture: Mixture) -> float:
    """Count what the shape has beyond plain Gaussian or Poisson peaks."""
    broadened = mixture.counter and EMPTY_WIDTH in mixture.free
    return sum(_PRICES.get(parameter, 0) for parameter in mixture.free) + broadened / 2


def _score(mixture: Mixture) -> float:
    """Return Akaike's criterion, plus Schwarz's price for each feature of the shape."""
    price = max(math.log(mixture.histogram.images.sum()), 7)
    return _akaike(mixture) + price * _features(mixture)


def _apart(peaks: Peaks, lower: int = 0) -> float:
    """Return the distance from a peak to the next, in their mean width."""
    return float(peaks.spacing / peaks.widths[lower : lower + 2].mean())


def _shaped(gaussian: Mixture) -> Mixture:
    """Return the peaks with the shape that the evidence favours."""

    def better(best: Mixture, *rivals: Mixture) -> Mixture:
        for rival in rivals:
            price = _score(replace(rival, deviance=0))
            best = min(best, rival.fitted(to_beat=_score(best) - price), key=_score)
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
        if _apart(best.peaks(), 1) > _RESOLVED or _score(own) + _FURTHER < _score(best):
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
    shifted = [poisson(lowest - below * bins.step)] * (below > 0)
    cliff = bool(images[first] > 0.02 * images.max())
    return shifted + [poisson(lowest), counter(lowest)] * (cliff or not shifted)


def _has_third(x: Floats, mixture: Mixture) -> bool:
    """Say whether the peaks above one atom's are more than slices of its tail."""
    peaks = mixture.peaks()
    empty, one, two = peaks.weights[:3]
    if _comb(mixture).valleys(x)[1:].max() > EVIDENCE / 3:
        return True
    # Poisson loading, even with a mean that varies, gives at least one² / (2 empty) pairs.
    return bool(two > one**2 / (6 * empty) and _apart(peaks) > _CLOSEST)


def _beats_one(x: Floats, mixture: Mixture) -> bool:
    """Say whether peaks that show no clear valley are real all the same."""
    peaks, histogram = mixture.peaks(), mixture.histogram
    closest = min(_apart(peaks), _apart(peaks, mixture.size > 2))
    if closest < _CLOSEST or _misfit(mixture) > 70 + 0.003 * len(x):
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
    margin = _FURTHER + 2000 / images + 0.001 * images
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
    offset, spacing, _ = _comb(mixture)
    expected = mixture.expected()[mixture.histogram.bins.centres() < offset + 1.5 * spacing]
    filled = np.minimum(
        np.maximum.accumulate(expected), np.maximum.accumulate(expected[::-1])[::-1]
    )
    return bool(deviance(expected, filled) > EVIDENCE + 0.003 * expected.sum())


def _misfit(mixture: Mixture) -> float:
    """Return the deviance of 30 equally full groups of bins, about 25 if the peaks are right."""
    images, expected = mixture.histogram.images, mixture.expected()
    groups = (30 * (np.cumsum(expected) - expected / 2) / expected.sum()).astype(np.intp)
    seen, due = (np.bincount(groups, column).astype(float) for column in (images, expected))
    return deviance(seen[due > 0], due[due > 0])


def _empty_in_doubt(x: Floats, peaks: Peaks) -> bool:
    """Say whether there are images well below the lowest peak, or too few to rule one out there."""
    below = np.searchsorted(x, peaks.offset - max(0.75 * peaks.spacing, 3.5 * peaks.widths[0]))
    k = np.arange(len(peaks.weights))
    # Were the lowest peak one atom under Poisson loading, this many images would be empty.
    expected = len(x) * math.exp(-1 - k @ peaks.weights)
    return bool(below >= max(3, 0.01 * len(x) * peaks.weights[0]) or (len(k) > 2 and expected < 5))
