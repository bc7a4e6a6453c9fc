"""Finding the sites: round peaks of the mean frame that stand clear of its noise.

The mean shows sites that are always loaded as well as those that blink. The thresholds were set by
the table of found sites in bench/frames_accuracy.py.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..frames import Picture, Summary, rank, roughness, sample
from .positions import neighbour_distances

NARROWEST = 0.42  # pixels, a spot's standard deviation. A narrower one looks like a hot pixel.
_SCALES = 0.6 * 2 ** (np.arange(7) / 2)  # pixels, of the smoothing that is tried
_LINE = 12  # pixels; a shorter row or column may be all spot

# A peak's height, in standard deviations of the noise.
_HINT = 2.0  # if it fills a gap, and one frame shows an atom there
_LIKELY = 4.0  # if it continues the pattern
_SURE = 6.0  # if it stands alone
_BEST = 7.0  # if it is the highest of all
_CERTAIN = 15.0  # from here on, only the number of sites matters

# A peak's height, as a share of a typical site's.
_FAINT = 0.15  # if it fills a gap
_CLEAR = 0.2  # if it is certain
_DIM = 0.3  # otherwise
_BRIGHT = 0.5  # if it is unusually close to another

# A peak's shape.
_ROUND = 0.1  # the least ratio of its two curvatures. A ridge's is zero.
_SHARP = 1.7  # a clump of hot pixels stands out this much more at the scale before
_BROAD = 1.25  # and stray light at the scale after
_ECHO = 0.1  # the least height, as a share of any nearby at the scale after
_RIPPLE = 0.22  # the least height near an edge, as a share of the range of the light around it
_COARSE = 2.0  # pixels of smoothing, beyond which a peak on the very edge is uneven light

# In units of the usual distance between neighbours.
_NEAR, _FAR = 0.7, 1.3  # the distances at which a site is a neighbour
_ASTRAY = 0.1  # how far a site may be from where the pattern puts it

# Sites that are seldom loaded.
_SHORT = 100  # frames, up to which each is searched
_FEW_LOADS = 8  # atoms at a typical site, below which another may have had only one
_LIT = 0.35  # an atom's least light, as a share of the most that a typical site shows
_LONE = 0.5  # the same, for a site's only atom
_COSMIC = 2.5  # and its greatest


class Peaks(NamedTuple):
    """Some peaks of a picture."""

    places: Ints  # (row, column)
    heights: Floats
    sureness: Floats  # the heights over the noise

    def where(self, chosen: Mask | Ints) -> Peaks:
        """Return some of the peaks."""
        return Peaks(self.places[chosen], self.heights[chosen], self.sureness[chosen])


def find_sites(frames: Any, summary: Summary, view: View) -> tuple[Floats, float]:
    """Return the pixel of each site, and the scale in pixels at which they show best."""
    peaks, sites, scale = _at_best_scale(view)
    places = sites.places
    if len(places) > 1:
        doubtful = peaks.where(peaks.heights > _DIM * _typical(sites.heights))
        places = _fit_in(places, doubtful.places, 1)
        places = _fit_in(places, _seldom_loaded(frames, summary, view, sites, scale), 2)
    return places.astype(float), scale


def _at_best_scale(view: View) -> tuple[Peaks, Peaks, float]:
    """Return the peaks, the sure sites among them, and the smoothing that shows most of those.

    Too fine a scale loses sites in the noise, and too coarse a one merges them.
    """
    tried: list[tuple[Peaks, Peaks, float]] = []
    best, most = 0, 0.0
    for index, scale in enumerate(_SCALES.tolist()):
        peaks = _peaks(view.cleaned(max(scale / 2, NARROWEST)), view.noise, scale)
        sites = _sure_sites(peaks)
        tried.append((peaks, sites, scale))
        merit = np.log(np.minimum(sites.sureness, _CERTAIN) / _LIKELY).sum()
        if merit:  # a tie goes to the scale that suits the spots' size
            height = np.median(_bulge(view.calm, scale)[tuple(sites.places.T)])
            merit += 0.01 * math.log1p(max(height, 0) / view.noise.min())
        # A coarser view that loses the sites so far shows stray light, unless it shows far more.
        if merit > 4 * most or (
            merit > most and np.median(_distances(tried[best][1].places, sites.places)) < 2 * scale
        ):
            best, most = index, merit
    return tried[best]


def _distances(places: Ints, others: Ints) -> Floats:
    """Return each place's distance from the nearest of the others."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(places)[0])


def levelled(picture: Picture) -> Picture:
    """Take away what whole rows and columns have in common: offsets, and slopes of light."""
    picture = picture - np.median(picture)
    if min(picture.shape) >= _LINE:  # a slope that changes along the lines would outlast them
        twist = np.outer(*(np.linspace(-1, 1, size) for size in picture.shape))
        calm = without_spikes(picture)
        picture -= twist * np.sum(twist * calm) / np.sum(twist**2)
    for lines in (picture, picture.T):
        if len(lines) >= _LINE:
            # A line's darker pixels lie between the spots, even along a row of the array.
            lines -= np.sort(lines, axis=0)[len(lines) // 12 : len(lines) // 3].mean(axis=0)
    return picture


def without_spikes(picture: Picture) -> Picture:
    """Hold each pixel between the second lowest and the second highest of its eight neighbours.

    That removes hot and dead pixels, alone or in pairs. A spot only loses its tip.
    """
    rows, columns = picture.shape
    padded = np.pad(picture, 1, "reflect")
    highs, lows = ([np.full_like(picture, -np.inf) for _ in range(2)] for _ in range(2))
    for row, column in np.ndindex(3, 3):
        if (row, column) != (1, 1):
            neighbour = padded[row : row + rows, column : column + columns]
            rank(highs, neighbour)
            rank(lows, -neighbour)
    return np.clip(picture, -lows[1], highs[1])


def _noise(picture: Picture, changing: Picture) -> Picture:
    """Return the mean frame's noise: that of its frames, or the sensor's fixed pattern if more."""
    from scipy import ndimage

    light = ndimage.uniform_filter(picture, 2, origin=-1)  # over the same 2 × 2 pixels
    dark = roughness(picture)[light <= np.quantile(light, 0.25)]
    fixed = float(np.median(np.abs(dark))) / 0.6745
    if min(picture.shape) < _LINE and changing.any():  # there may be no dark pixels
        fixed = min(fixed, 1.5 * float(changing.max()))
    rounding = 1e-5 * float(np.ptp(picture)) + 1e-30
    return np.maximum(changing, max(fixed, rounding))


class View:
    """The mean frame, made ready to be searched."""

    def __init__(self, summary: Summary) -> None:
        from scipy import ndimage

        self.picture = levelled(summary.mean)
        self.noise = _noise(self.picture, summary.noise)
        self.calm = without_spikes(self.picture)
        # How far a pixel's neighbours are lit, above any slope that they lie on.
        beside = self.calm + ndimage.laplace(self.calm) / 4  # the mean of four
        self.relief = beside - ndimage.grey_opening(self.calm, (5, 5))

    def cleaned(self, width: float) -> Picture:
        """Return the picture with no tip sharper than a spot of this width has, and none if hot."""
        # Noise alone gives a hot pixel some relief, which must not earn it a tip.
        tips = _tip(width) * np.maximum(self.relief - 2.5 * self.noise, 0)
        excess = self.picture - self.calm
        hot = excess > 3 * _tip(width) * self.relief
        return self.calm + np.where(hot, 0, np.clip(excess, 0, tips))

    def hot_pixels(self, width: float) -> Mask:
        """Mark the pixels that stand out from their neighbours far more than a spot's tip would."""
        from scipy import ndimage

        slope = ndimage.morphological_gradient(self.calm, (3, 3))
        allowed: Picture = (1 + 2 * _tip(width)) * slope + 8 * self.noise
        return np.asarray(np.abs(self.picture - self.calm) > allowed)


def _tip(width: float) -> float:
    """Return how much brighter a spot's middle pixel is than the next, as a share of that."""
    inner, outer = (math.erf(edge / (math.sqrt(2) * width)) for edge in (0.5, 1.5))
    return 2 * inner / (outer - inner) - 1


def _bulge(picture: Picture, scale: float) -> Picture:
    """Return how far each pixel stands above its surroundings, even where those are curved."""
    from scipy import ndimage

    detail = ndimage.gaussian_filter(picture, scale) - ndimage.gaussian_filter(picture, 2 * scale)
    bulge: Picture = -(scale**2) * ndimage.laplace(detail)
    return bulge


def _bulge_noise(noise: Picture, scale: float) -> Picture:
    """Return what the pixels' noise makes of `_bulge`. Near an edge, a pixel counts twice."""
    one_pixel = np.pad(np.ones((1, 1), np.float32), math.ceil(5 * scale))
    inward = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in noise.shape)
    down, across = (np.sqrt(1 + np.exp(-((0.7 * pixels / scale) ** 2))) for pixels in inward)
    gain = np.outer(down * np.linalg.norm(_bulge(one_pixel, scale)), across)
    return np.asarray(noise * gain, np.float32)


def _peaks(picture: Picture, noise: Picture, scale: float) -> Peaks:
    """Return the peaks that may be spots of about this scale, from the highest down."""
    from scipy import ndimage

    finer, bulge, coarser = (_bulge(picture, scale * 2**step) for step in (-0.5, 0, 0.5))
    noise, smooth = _bulge_noise(noise, scale), ndimage.gaussian_filter(picture, scale)
    # Too fine a scale shows the rim of a spot that is saturated, and echoes of one that is bright.
    beside, near = (ndimage.maximum_filter(coarser, 2 * math.ceil(n * scale) + 1) for n in (1.7, 7))
    sized = (finer < _SHARP * bulge) & (beside < _BROAD * bulge) & (bulge > _ECHO * near)
    # Where a slope of stray light meets the edge, the filters leave ripples.
    side = 2 * round(3 * scale) + 1
    prominent = bulge > _RIPPLE * ndimage.morphological_gradient(smooth, (side, side))
    inside = slice(math.ceil(4 * scale), -math.ceil(4 * scale))
    prominent[inside, inside] = True
    if scale > _COARSE:
        prominent[[0, -1]] = prominent[:, [0, -1]] = False
    places = _summits(bulge, sized & prominent & (bulge > _LIKELY * noise), scale)
    row, column = places.T
    heights = bulge[row, column].astype(float)
    sureness = heights / noise[row, column]
    on_edge = ((places == 0) | (places == np.subtract(picture.shape, 1))).any(axis=1)
    heights[on_edge] /= 2  # the filters mirror the frame, so they see that light twice

    padded = np.pad(smooth - ndimage.gaussian_filter(picture, 2 * scale), 1, "edge")
    around = np.array([[padded[row + i, column + j] for j in range(3)] for i in range(3)], float)
    down, across = np.diff(around[:, 1], 2, axis=0)[0], np.diff(around[1], 2, axis=0)[0]
    twist = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    curvature, half_gap = -(down + across) / 2, np.hypot((down - across) / 2, twist)
    is_round = curvature - half_gap > _ROUND * (curvature + half_gap)
    return Peaks(places, heights, sureness).where(is_round)


def _summits(picture: Picture, allowed: Mask, scale: float) -> Ints:
    """Return the local maxima, and only the highest of any that are too close to be two spots."""
    from scipy import ndimage
    from scipy.spatial import KDTree

    highest = allowed & (picture == ndimage.maximum_filter(picture, 3))
    places = np.argwhere(highest)[np.argsort(-picture[highest], kind="stable")]
    pairs = KDTree(places).query_pairs(max(2.3, 2 * scale), output_type="ndarray")
    return np.delete(places, pairs[:, 1], axis=0)


def _typical(heights: Floats) -> float:
    """Return a site's usual height, which neither many faint peaks nor one glaring one sets."""
    ranked = np.sort(heights)
    votes = np.cumsum(np.sqrt(ranked))
    return float(ranked[np.searchsorted(votes, votes[-1] / 2)])


def _spacing(places: Ints) -> float:
    return float(np.median(neighbour_distances(places.astype(float))))


def _sure_sites(peaks: Peaks) -> Peaks:
    """Return the peaks that need no neighbours to vouch for them."""
    if peaks.sureness.max(initial=0) < _BEST:
        return peaks.where(np.zeros(0, np.int64))
    sure = peaks.where(peaks.sureness > _SURE)
    typical = _typical(sure.heights)
    sure = sure.where(sure.heights > np.where(sure.sureness > _CERTAIN, _CLEAR, _DIM) * typical)
    bright = sure.heights > _BRIGHT * typical
    apart = neighbour_distances(sure.places.astype(float)) >= _NEAR * _spacing(sure.places)
    return sure.where(bright | apart)


def _fit_in(places: Ints, doubtful: Ints, least: int) -> Ints:
    """Add the doubtful places that continue the pattern, in their order.

    From at least `least` sites, one must lie a step away that also parts two known neighbours.
    """
    from scipy.spatial import KDTree

    spacing = _spacing(places)
    lengths, nearest = map(np.asarray, KDTree(places).query(places, [2, 3]))
    site, which = np.nonzero(lengths <= _FAR * spacing)
    steps = places[nearest[site, which]] - places[site]
    steps, times = np.unique(np.vstack([steps, -steps]), axis=0, return_counts=True)
    steps = steps[times >= times.max() / 10]  # a rare step is from a site that noise has moved
    waiting = doubtful[_distances(doubtful, places) >= _NEAR * spacing]
    while True:
        known = len(places)
        for place in waiting[_distances(waiting, places) <= 2 * spacing]:
            gaps = np.hypot(*(places - place).T)
            if gaps.min() >= _NEAR * spacing:
                misses = _distances(places[gaps <= 2 * spacing] - place, steps)
                if np.count_nonzero(misses <= max(1, _ASTRAY * spacing)) >= least:
                    places = np.vstack([places, place])
        if len(places) == known:
            return places


def _seldom_loaded(frames: Any, summary: Summary, view: View, sites: Peaks, scale: float) -> Ints:
    """Return places that the mean leaves in doubt, but where a frame has an atom's worth of light.

    A very sharp spot looks like a hot pixel, and one that is loaded once like a cosmic ray.
    """
    from scipy import ndimage

    best = np.zeros_like(summary.mean)
    for frame in sample(frames) if summary.frames <= _SHORT else [summary.brightest]:
        change = np.nan_to_num(frame - summary.mean, posinf=0, neginf=0)
        np.maximum(best, _bulge(change, scale), out=best)
    mean = _bulge(np.where(view.hot_pixels(scale / 2), view.calm, view.picture), scale)
    at_sites = tuple(sites.places.T)
    usual, atom = np.median(mean[at_sites]), np.median((best + mean)[at_sites])
    noise = _bulge_noise(summary.noise * math.sqrt(summary.frames), scale)
    struck = ndimage.maximum_filter(best, 2 * round(4 * scale) + 1) > _COSMIC * atom
    lit = ~struck & (best > _LIT * atom) & (best > _LIKELY * noise)
    faint = (mean > _FAINT * usual) & (mean > _HINT * _bulge_noise(view.noise, scale))
    places = _summits(mean, faint & ndimage.maximum_filter(lit, 3), scale)
    if summary.frames * usual > _FEW_LOADS * atom:
        return places
    lone = lit & (best > _LONE * atom) & (best > _SURE * noise)
    return np.vstack([_summits(best, lone, scale), places])
