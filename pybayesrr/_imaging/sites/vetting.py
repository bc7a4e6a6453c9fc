"""Which peaks are sites.

A real sensor's faults are far from Gaussian, so a height of many standard deviations proves
nothing. But their heights run on without a break, they lie at random, and they do not blink. So
sites must blink, or stand clear of all the other bumps, or be evenly spaced. And they have one
width.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.checks import Floats, Mask
from .peaks import Peaks
from .positions import neighbour_distances

# A peak's height, in standard deviations of the noise.
SURE = 6.0  # if it stands alone
_BEST = 7.0  # if it is the highest of all
CERTAIN = 15.0  # from here on, only the number of sites matters

# A peak's height, as a share of a typical site's.
_CLEAR = 0.2  # if it is certain
DIM = 0.3  # otherwise
_GLARING = 3.0  # above which it must blink if they do
_BRIGHT = 0.5  # if it is unusually close to another
NEAR = 0.7  # of the usual distance between neighbours, within which it is so close

# Its blinking, in standard deviations.
BLINKS = 5.0  # which vouches for it alone
TELLING = 10.0  # of a typical site, beside which no other is steady by chance
STIRS = 2.5  # which vouches for it if it is like others that blink, or lies in their pattern
_STEADY = 1.5  # below which it may not blink at all

# A break in the heights.
_STEP = 1.4  # the least ratio across it
_ROUGH_STEP = 2.0  # if the bumps below it are more than noise
_LEAP = 8.0  # which is enough whatever they are like
_TAIL = 30  # bumps below it, which show how steeply their heights fall off
_STEEPNESS = (1.5, 8.0)  # powers, from the worst warm pixels' to that of Gaussian noise
_CROWD, _RANGE = 10, 4.0  # peaks above it, of which most must be within this ratio of heights

# An even pattern.
_EVEN = 0.12  # how far from the usual distance a site's neighbour may be, as a share of it
_BY_CHANCE = 0.4  # the share of a sensor's bumps that are so, as they cannot lie on each other
_IN_PATTERN = 0.7  # the least share of the sites that are

# A site's shape. The logarithm of its sharpness may differ from that of the others:
_UNLIKE = 0.3, 0.1  # on a clean sensor, and on one with peaks of its own
_SCATTER = 4.0  # by so many times their median distance
_BLURRED = 2.0  # and by noise, over its sureness
_ROUNDER = 0.5  # the least roundness, as a share of theirs. Bumps on a streak have less.

_SURPRISE = 8.0  # minus the logarithm of the greatest chance of a break or a pattern
_FEW, _MOST = 3, 0.75  # peaks, and a share of them


def vetted(peaks: Peaks, bumps: Floats) -> Mask:
    """Mark the peaks that need no neighbours to vouch for them."""
    sure = peaks.sureness > SURE
    if peaks.sureness.max(initial=0) < _BEST:
        return sure & False
    sites, blinking = _as_a_group(peaks, sure, bumps), sure & (peaks.blinks > BLINKS)
    is_rough = bool(np.sum(sure & ~sites) > _FEW)
    if not (models := blinking if blinking.any() else sites).any():
        return sites
    if blinking.any():
        shares = peaks.heights / typical(peaks.heights[blinking])
        if np.sum(peaks.blinks[sites] > STIRS) >= sites.sum() / 2:
            # A steady spot among these is a reflection, unless it is one of a fully loaded zone.
            is_odd = (shares > _GLARING) | (is_rough & (shares < _BRIGHT))
            is_telling = np.median(peaks.blinks[blinking]) > TELLING
            steady = sites & (peaks.blinks < _STEADY) & (is_telling | is_odd)
            sites = (sites & ~steady) | _evenly_spaced(peaks.centres, steady)
        sites = sites | (sure & (shares > _BRIGHT) & (peaks.blinks > STIRS))
    return _in_proportion(peaks, blinking | (sites & _alike(peaks, models, _UNLIKE[is_rough])))


def _as_a_group(peaks: Peaks, sure: Mask, bumps: Floats) -> Mask:
    """Mark the sure peaks that vouch for each other."""
    if sure.sum() > _FEW and np.mean(peaks.blinks[sure] > _STEADY) > _MOST:
        return sure
    even = _evenly_spaced(peaks.centres, peaks.heights > 0)
    if even.any():
        # Among many bumps a few are even by chance, and so are the steps of a slanted edge.
        beyond = bumps[min(2 * even.sum(), len(bumps) - 1)]
        is_high = np.median(peaks.heights[even]) > _ROUGH_STEP * beyond
        even &= is_high and np.median(peaks.roundness[even]) > _ROUNDER
    if even.mean() > _MOST:
        return sure
    clear = _above_a_break(peaks, bumps)
    return sure & (even | clear if 2 * even.sum() > clear.sum() else clear)


def _alike(peaks: Peaks, models: Mask, tolerance: float) -> Mask:
    """Mark the peaks that have the shape of some others, to within their scatter and the noise."""
    if models.sum() <= _FEW:  # the highest is the least likely to be a fault
        models = np.arange(len(models)) == models.argmax()
    logs = np.log(np.maximum(peaks.sharpness, 0.1))
    unlike = abs(logs - np.median(logs[models]))
    scatter = np.hypot(_SCATTER * np.median(unlike[models]), _BLURRED / peaks.sureness)
    is_round = peaks.roundness > _ROUNDER * np.median(peaks.roundness[models])
    return np.asarray(is_round & (unlike < np.hypot(tolerance, scatter)))


def next_below(heights: Floats, bumps: Floats) -> Floats:
    """Return the highest bump under each of some heights."""
    return np.asarray(bumps[np.searchsorted(-bumps, -heights, "right").clip(0, len(bumps) - 1)])


def _above_a_break(peaks: Peaks, bumps: Floats) -> Mask:
    """Mark the peaks above a break in the heights that chance would not leave.

    If heights fall off as a power, then the k-th is a factor r above the next with a chance of
    r^(-k × power).
    """
    heights = peaks.heights
    best, most = np.zeros(len(heights), bool), 0.0
    steps = heights / next_below(heights, bumps)
    is_rough = peaks.sureness / steps > SURE
    for last in np.flatnonzero(steps > np.where(is_rough, _ROUGH_STEP, _STEP))[::-1]:
        above = heights >= heights[last]
        rest = np.append(bumps[bumps < heights[last]], bumps[-1])[:_TAIL]
        power = np.clip(1 / (np.log(rest / rest[-1]).mean() + 1e-9), *_STEEPNESS)
        surprise = above.sum() * power * np.log(steps[last])
        is_break = surprise > max(most, _SURPRISE) or (steps[last] > _LEAP and not most)
        are_spots = 2 * above.sum() >= np.count_nonzero(bumps >= heights[last])
        are_spots &= not is_rough[last] or np.median(peaks.roundness[above]) > _ROUNDER
        if is_break and are_spots and not _are_grains(peaks.where(above)):
            best, most = above, surprise
            if not is_rough[last]:  # with only noise below it, all that is above is real
                break
    return best


def _are_grains(peaks: Peaks) -> bool:
    """Whether many peaks come in all heights or shapes, as in stray light that fills the frame."""
    low, high = np.quantile([peaks.heights, peaks.sharpness, peaks.roundness], [0.1, 0.9], axis=1)
    widths = math.exp(_UNLIKE[0] + 2 * _BLURRED / np.median(peaks.sureness))
    return len(peaks.heights) > _CROWD and bool(np.any(high > low * (_RANGE, widths, widths)))


def _evenly_spaced(centres: Floats, chosen: Mask) -> Mask:
    """Mark those among the highest peaks whose nearest neighbours are all about as far."""
    members, best, most = np.flatnonzero(chosen), chosen & False, _SURPRISE
    while (count := len(members)) > 2:
        gaps = neighbour_distances(centres[members])
        even = abs(gaps / np.median(gaps) - 1) < _EVEN
        share = min(even.mean(), 0.999)
        # The log odds against chance. Neighbours come in pairs, so only some of them count.
        odds = share * np.log(share / _BY_CHANCE + 1e-9)
        odds += (1 - share) * np.log((1 - share) / (1 - _BY_CHANCE))
        if share > _IN_PATTERN and count * odds > most:
            best, most = np.isin(np.arange(len(chosen)), members[even]), count * odds
        if even.all():
            break
        members = members[: int(0.8 * count)]
    return best


def _in_proportion(peaks: Peaks, chosen: Mask) -> Mask:
    """Unmark the peaks that are too faint beside the others, as their ghosts and echoes are."""
    if chosen.any():
        shares = peaks.heights / typical(peaks.heights[chosen])
        chosen = chosen & (shares > np.where(peaks.sureness > CERTAIN, _CLEAR, DIM))
        gaps = neighbour_distances(peaks.places[chosen].astype(float))
        chosen[chosen] = (shares[chosen] > _BRIGHT) | (gaps >= NEAR * np.median(gaps))
    return chosen


def typical(heights: Floats) -> float:
    """Return a site's usual height, which neither many faint peaks nor one glaring one sets."""
    ranked = np.sort(heights)
    votes = np.cumsum(np.sqrt(ranked))
    return float(ranked[np.searchsorted(votes, votes[-1] / 2)])
