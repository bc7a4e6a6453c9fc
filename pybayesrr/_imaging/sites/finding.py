"""Finding the sites: the scale at which they show best, and the faint ones among the sure.

The mean frame shows sites that are always loaded as well as those that blink. The thresholds here
and in `peaks` and `vetting` are judged by the tables of found sites in bench/frames_accuracy.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..frames import Sample, Summary
from .blinking import Blinking
from .peaks import LIKELY, Peaks, find_peaks, summits
from .positions import neighbour_distances
from .vetting import BLINKS, CERTAIN, DIM, NEAR, STIRS, SURE, TELLING, next_below, typical, vetted
from .view import View, bulge, bulge_noise
from .windows import highest

_SCALES = 0.6 * 2 ** (np.arange(7) / 2)  # pixels, of the smoothing that is tried
_FAR_MORE = 4.0  # a ratio of two scales' merits
_TOO_COARSE = 1.3  # the sharpness of spots that are under half as wide as the scale
_ALONE = 6.0  # the ratio of heights that parts one expected site from a sensor's highest bump
_APART = 2.0  # a ratio of heights that parts the expected number of sites from the other peaks

# In units of the usual distance between neighbours.
_FAR = 1.3  # the distance up to which a site is a neighbour
_ASTRAY = 0.1  # how far a site may be from where the pattern puts it
_RIVALS = 3, 0.15  # peaks that are no sites, and more for each site, which a clean sensor may show

# Sites that are seldom loaded.
_HINT = 2.0  # their height, in standard deviations of the noise
_FAINT = 0.15  # and as a share of a typical site's
_SHORT = 100  # frames, up to which each is searched
_FEW_LOADS = 8  # atoms at a typical site, below which another may have had only one
_LIT = 0.35  # an atom's least light, as a share of the most that a typical site shows
_LONE = 0.5  # the same, for a site's only atom
_COSMIC = 2.5  # and its greatest


class Search(NamedTuple):
    """What the mean frame shows at one scale."""

    scale: float
    peaks: Peaks
    bumps: Floats
    sure: Mask  # of the peaks

    @property
    def sites(self) -> Peaks:
        """The peaks that are sites for sure."""
        return self.peaks.where(self.sure)


def search(
    sample: Sample, summary: Summary, view: View, expected: int | None
) -> tuple[Ints, float, int]:
    """Return the pixel of each site, the scale at which they show, and how many peaks there are."""
    blinking = Blinking(sample)
    best, tried = _at_best_scale(view, blinking)
    places = best.sites.places
    if len(places) > 1:
        places = _completed(
            best, blinking, _seldom_loaded(sample, summary, view, places, best.scale)
        )
    if expected not in (None, len(places)):
        for each in [best] if len(places) else tried:
            if (chosen := _standing_out(each, int(expected or 0))) is not None:
                return each.peaks.places[chosen], each.scale, len(chosen)
    return places, best.scale, max(int(np.sum(each.peaks.sureness > SURE)) for each in tried)


def _at_best_scale(view: View, blinking: Blinking) -> tuple[Search, list[Search]]:
    """Return the search that shows most sites, and all that were tried.

    Too fine a scale loses sites in the noise, and too coarse a one merges them.
    """
    tried: list[Search] = []
    best, most, any_blink = 0, 0.0, False
    for index, scale in enumerate(_SCALES.tolist()):
        peaks, bumps = find_peaks(view, blinking, scale)
        tried.append(Search(scale, peaks, bumps, vetted(peaks, bumps)))
        sites = tried[-1].sites
        # Each site adds to the merit, up to twice as much if it blinks.
        votes = 1 + np.clip(sites.blinks / BLINKS - 1, 0, 1)
        merit = float(votes @ np.log(np.minimum(sites.sureness, CERTAIN) / LIKELY))
        if merit:  # a tie goes to the scale that suits the spots' size
            height = np.median(bulge(view.calm, scale)[tuple(sites.places.T)])
            merit += 0.01 * math.log1p(max(height, 0) / view.noise.min())
            if most and np.median(sites.sharpness) > _TOO_COARSE:
                merit /= 2
        blink = bool(merit and np.median(sites.blinks) > BLINKS)
        # A coarser view that loses the sites so far shows stray light, unless it shows far more.
        if (
            merit > _FAR_MORE * most
            or (blink and not any_blink and merit > most / _FAR_MORE)
            or (merit > most and _are_among(tried[best].sites.places, sites.places, 2 * scale))
        ):
            best, most, any_blink = index, merit, blink
        if index and _is_past_the_best(tried[-2].sites, sites):
            break
    return tried[best], tried


def _are_among(places: Ints, others: Ints, reach: float) -> bool:
    return bool(np.median(_distances(places, others)) < reach)


def _is_past_the_best(before: Peaks, sites: Peaks) -> bool:
    """Whether two scales agree on sites that are beyond doubt, and smaller than the second."""
    if not len(sites.blinks) or len(sites.blinks) != len(before.blinks):
        return False
    return bool(np.quantile(sites.blinks, 0.25) > TELLING and np.median(sites.sharpness) > 1)


def _standing_out(found: Search, count: int) -> Ints | None:
    """Return so many peaks, if only they blink, or if they are far higher than all the others."""
    peaks = found.peaks
    sure = np.flatnonzero(found.sure if found.sure.sum() > count else peaks.sureness > SURE)
    if len(sure) < count:
        return None
    blinks = peaks.blinks[sure]
    if np.count_nonzero(blinks > BLINKS) == np.count_nonzero(blinks > STIRS) == count:
        return sure[blinks > BLINKS]
    lowest = peaks.heights[sure[count - 1 : count]]
    step = float((lowest / next_below(lowest, found.bumps))[0])
    return sure[:count] if step > max(_APART, _ALONE ** (1 / count)) else None


def _completed(found: Search, blinking: Blinking, seldom: Ints) -> Ints:
    """Return the sure sites, and the doubtful ones that continue their pattern.

    Where a sensor has many peaks of its own, some do that by chance, and more is asked of them.
    """
    peaks, sites = found.peaks, found.sites
    usual = typical(sites.heights)
    doubtful = peaks.heights > np.where(peaks.blinks > STIRS, _FAINT, DIM) * usual
    places = _fit_in(_fit_in(sites.places, peaks.places[doubtful], 1), seldom, 2)
    rivals = peaks.heights[_distances(peaks.places, places) > 2 * found.scale]
    if np.count_nonzero(rivals > _FAINT * usual) <= _RIVALS[0] + _RIVALS[1] * len(places):
        return places
    doubtful &= (peaks.heights > _APART * rivals[0]) | (peaks.blinks > STIRS)
    blinks = blinking.picture(found.scale)
    hidden = summits(blinks, blinks > BLINKS, found.scale)  # in the mean, by a warm pixel
    seldom = np.vstack([seldom[blinks[tuple(seldom.T)] > STIRS], hidden])
    return _fit_in(_fit_in(sites.places, peaks.places[doubtful], 1), seldom, 2)


def _distances(places: Ints, others: Ints) -> Floats:
    """Return each place's distance from the nearest of the others."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(places)[0])


def _fit_in(places: Ints, doubtful: Ints, least: int) -> Ints:
    """Add the doubtful places that continue the pattern, in their order.

    From at least `least` sites, one must lie a step away that also parts two known neighbours.
    """
    from scipy.spatial import KDTree

    spacing = float(np.median(neighbour_distances(places.astype(float))))
    lengths, nearest = map(np.asarray, KDTree(places).query(places, [2, 3]))
    site, which = np.nonzero(lengths <= _FAR * spacing)
    steps = places[nearest[site, which]] - places[site]
    steps, times = np.unique(np.vstack([steps, -steps]), axis=0, return_counts=True)
    steps = steps[times >= times.max() / 10]  # a rare step is from a site that noise has moved
    waiting = doubtful[_distances(doubtful, places) >= NEAR * spacing]
    while True:
        known = len(places)
        for place in waiting[_distances(waiting, places) <= 2 * spacing]:
            gaps = np.hypot(*(places - place).T)
            if gaps.min() >= NEAR * spacing:
                misses = _distances(places[gaps <= 2 * spacing] - place, steps)
                if np.count_nonzero(misses <= max(1, _ASTRAY * spacing)) >= least:
                    places = np.vstack([places, place])
        if len(places) == known:
            return places


def _seldom_loaded(sample: Sample, summary: Summary, view: View, sites: Ints, scale: float) -> Ints:
    """Return places that the mean leaves in doubt, but where a frame has an atom's worth of light.

    A very sharp spot looks like a hot pixel, and one that is loaded once like a cosmic ray.
    """
    best = np.zeros_like(summary.mean)
    frames = (group[0] for _, group in sample.groups(1))
    for frame in frames if summary.frames <= _SHORT else [summary.brightest]:
        change = np.nan_to_num(frame - summary.mean, posinf=0, neginf=0)
        np.maximum(best, bulge(change, scale), out=best)
    mean = bulge(np.where(view.hot_pixels(scale / 2), view.calm, view.picture), scale)
    at_sites = tuple(sites.T)
    usual, atom = np.median(mean[at_sites]), np.median((best + mean)[at_sites])
    noise = bulge_noise(summary.noise * math.sqrt(summary.frames), scale)
    struck = highest(best, 2 * round(4 * scale) + 1) > _COSMIC * atom
    lit = ~struck & (best > _LIT * atom) & (best > LIKELY * noise)
    faint = (mean > _FAINT * usual) & (mean > _HINT * bulge_noise(view.noise, scale))
    places = summits(mean, faint & highest(lit, 3), scale)
    if summary.frames * usual > _FEW_LOADS * atom:
        return places
    lone = lit & (best > _LONE * atom) & (best > SURE * noise)
    return np.vstack([summits(best, lone, scale), places])
