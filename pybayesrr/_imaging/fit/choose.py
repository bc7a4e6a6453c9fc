"""Choosing how many peaks photon counts show, and of what shape.

Likelihood alone cannot count peaks: it would tile one skewed peak with many Gaussians. So a second
peak needs a valley, which no single peak has, or else must stand well apart and beat every single
peak, skewed or flat. A third, and each feature of the shape, must earn its place likewise.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..failures import failed_images
from ..peaks import Peaks
from . import combs
from .combs import EVIDENCE, Comb
from .evidence import (
    CLOSEST,
    FURTHER,
    RESOLVED,
    apart,
    beats_one,
    comb_of,
    has_third,
    is_unlike,
    misfit,
    score,
    shaped,
)
from .histogram import Histogram, binned, spread_ties
from .mixture import (
    Mixture,
)

_MAX_IMAGES = 100_000  # more add only time: their evenly spaced quantiles stand in for them
_MANY_APART = 4.3  # widths, at which 2% of the images are misread
_LARGEST = 1e50  # and its inverse the smallest, so that powers of a count stay finite


class Found(NamedTuple):
    """Fitted peaks, and what else the fit has learnt."""

    peaks: Peaks
    mixture: Mixture
    empty_in_doubt: bool
    misfit: bool


def fit_images(images: Sequence[Floats], size: int | None, paired: bool) -> Found:
    """Return the peaks of some images. If `paired`, those before the release come first."""
    counts = np.concatenate([image.ravel() for image in images])
    if not paired:
        return fit_peaks(counts, size)
    try:
        return _fit_singles(counts)
    except InputError:
        if len(images) == 1:
            raise
        # After long releases few images hold an atom, which fills in the valley.
        return _fit_singles(images[0].ravel())


def _fit_singles(counts: Floats) -> Found:
    """Fit two peaks, as a pair of images is taken of single atoms, unless more stand well apart."""
    try:
        free = fit_peaks(counts, None)
    except InputError:
        return fit_peaks(counts, 2)
    weights = free.peaks.weights
    is_many = weights[2:].sum() > 0.1 * weights[1] and apart(free.peaks, 1) > _MANY_APART
    return free if is_many or len(weights) == 2 else fit_peaks(counts, 2)


def fit_peaks(counts: Floats, size: int | None) -> Found:
    """Return every peak that the counts show. `size` is how many the user expects."""
    counts = counts[~np.isnan(counts)]
    if counts.size < combs.MIN_IMAGES:
        raise InputError(
            f"too few images: a calibration needs at least {combs.MIN_IMAGES}, not {counts.size}"
        )
    if counts.min() == counts.max():
        raise InputError(f"every photon count is {counts[0]:g}: there are no peaks to fit")
    x = np.sort(counts[~failed_images(counts) & (abs(counts) < _LARGEST)])
    if len(x) > 1 and x[-1] == x[-2]:  # a saturated detector piles images up at its limit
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
    bins, images, _ = mixture.histogram
    unlike = is_unlike(images, mixture.expected(), bins, peaks)
    return Found(peaks, mixture, _empty_in_doubt(x, peaks), unlike)


def _choose(counts: Floats, size: int | None) -> Mixture | None:
    """Return the mixture that the evidence favours, or None if that is a single peak."""
    if len(counts) < combs.MIN_IMAGES:
        return None
    low, high = np.quantile(counts, [0.005, 0.995], method="nearest")
    if high - low < 1e-9 * abs(low) + 1 / _LARGEST:  # they differ only by rounding
        return None
    x, step = spread_ties(counts)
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

    pair = guessed_pair(x, split)
    many = [combs.covering(x, comb)] if comb and comb.size > 2 else []
    histogram = binned(counts, x, [pair, *(_several(x, comb) for comb in many)])
    gaussian = Mixture.start(histogram, pair).fitted()
    plain = bool(many) and many[0].valleys(x, step)[1:].max() > EVIDENCE
    best = gaussian if plain else shaped(gaussian)
    if size != 2 and not plain and apart(best.peaks()) < RESOLVED:
        many.append(combs.covering(x, comb or comb_of(gaussian)))
        if misfit(gaussian) > 50:
            # Two Gaussians on the peaks of Poisson loading lie about one and a half atoms apart.
            closer = comb_of(gaussian)._replace(spacing=gaussian.peaks().spacing / 1.5)
            ripples = (combs.completed(x, ripple) for ripple in combs.by_ripple(x, step))
            many += [combs.covering(x, guess) for guess in (closer, *ripples)]
    if several := _fit_several(x, histogram, _distinct(many), score(best)):
        # Two peaks have the benefit of the doubt, less so if they are too close to be believed.
        doubt = 0 if (size or 2) > 2 else 1 if apart(best.peaks()) > CLOSEST else 0.4
        favour = doubt * (FURTHER + 0.001 * len(x))
        if score(several) + favour < score(best) and has_third(x, several):
            best = several
    if best is gaussian and plain:
        best = shaped(gaussian)
    return best if (comb and comb_of(best).valleys(x).max() > 0) or beats_one(x, best) else None


def _fit_several(x: Floats, histogram: Histogram, many: list[Comb], bar: float) -> Mixture | None:
    """Return the best fit of three peaks or more, unless none comes near the score `bar`."""
    fits = [fit for comb in many if (fit := _fit_comb(x, histogram, comb, bar + len(x) / 5))]
    if not fits:
        return None
    best = min(fits, key=score)
    if score(best) > bar and misfit(best) < 60:  # no shape will do much better
        return None
    # The peaks have moved, and may need more company at either end, or less.
    comb = combs.covering(x, combs.completed(x, comb_of(best)._replace(size=3)))
    if comb.size != best.size:
        best = min(best, _fit_comb(x, histogram, comb, math.inf) or best, key=score)
    if apart(best.peaks(), 1) > 2 * RESOLVED and not best.histogram.bins.step and misfit(best) < 50:
        return replace(best, own_widths=True).fitted()  # no shape would change a reading
    return shaped(best)


def _fit_comb(x: Floats, histogram: Histogram, comb: Comb, to_beat: float) -> Mixture | None:
    """Return the peaks of a comb, unless the fit only uses them to tile a smooth histogram."""
    fit = Mixture.start(histogram, _several(x, comb)).fitted(to_beat=to_beat)
    peaks = fit.peaks()
    distinct = apart(peaks) > CLOSEST and peaks.spacing > 2 * peaks.widths[1]
    return fit if distinct and peaks.spacing > 0.7 * comb.spacing else None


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


def guessed_pair(x: Floats, split: float) -> Peaks:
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


def _empty_in_doubt(x: Floats, peaks: Peaks) -> bool:
    """Say whether there are images well below the lowest peak, or too few to rule one out there."""
    below = np.searchsorted(x, peaks.offset - max(0.75 * peaks.spacing, 3.5 * peaks.widths[0]))
    k = np.arange(len(peaks.weights))
    # Were the lowest peak one atom under Poisson loading, this many images would be empty.
    expected = len(x) * math.exp(-1 - k @ peaks.weights)
    return bool(below >= max(3, 0.01 * len(x) * peaks.weights[0]) or (len(k) > 2 and expected < 5))
