"""The mean frame, made ready to be searched, and the filter that shows its spots."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..._base.checks import Mask
from ..frames import Picture, Summary, rank, roughness
from .windows import opened, span

NARROWEST = 0.42  # pixels, a spot's standard deviation. A narrower one looks like a hot pixel.
_LINE = 12  # pixels; a shorter row or column may be all spot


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
    rounding = 1e-5 * float(np.ptp(picture)) + 1e-30
    if fixed < rounding and not changing.any():  # one frame of a few photons, with dark pixels of 0
        fixed = float(np.quantile(np.abs(roughness(picture)), 0.9))
    if min(picture.shape) < _LINE and changing.any():  # there may be no dark pixels
        fixed = min(fixed, 1.5 * float(changing.max()))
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
        self.relief = beside - opened(self.calm, 5)

    def cleaned(self, width: float) -> Picture:
        """Return the picture with no tip sharper than a spot of this width has, and none if hot."""
        # Noise alone gives a hot pixel some relief, which must not earn it a tip.
        tips = _tip(width) * np.maximum(self.relief - 2.5 * self.noise, 0)
        excess = self.picture - self.calm
        hot = excess > 3 * _tip(width) * self.relief
        return self.calm + np.where(hot, 0, np.clip(excess, 0, tips))

    def hot_pixels(self, width: float) -> Mask:
        """Mark the pixels that stand out from their neighbours far more than a spot's tip would."""
        slope = span(self.calm, 3)
        allowed: Picture = (1 + 2 * _tip(width)) * slope + 8 * self.noise
        return np.asarray(np.abs(self.picture - self.calm) > allowed)


def _tip(width: float) -> float:
    """Return how much brighter a spot's middle pixel is than the next, as a share of that."""
    inner, outer = (math.erf(edge / (math.sqrt(2) * width)) for edge in (0.5, 1.5))
    return 2 * inner / (outer - inner) - 1


def bulge(picture: Picture, scale: float) -> Picture:
    """Return how far each pixel stands above its surroundings, even where those are curved."""
    from scipy import ndimage

    detail = ndimage.gaussian_filter(picture, scale) - ndimage.gaussian_filter(picture, 2 * scale)
    return bulge_of(detail, scale)


def bulge_of(detail: Picture, scale: float) -> Picture:
    """Return `bulge`, from the picture blurred at this scale less that at twice the scale."""
    bend = np.zeros_like(detail)
    for own, values in ((bend, detail), (bend.T, detail.T)):
        steps = values[1:] - values[:-1]
        own[1:] += steps
        own[:-1] -= steps
    return bend * np.float32(scale**2)


def bulge_noise(noise: Picture, scale: float) -> Picture:
    """Return what the pixels' noise makes of `bulge`. Near an edge, a pixel counts twice."""
    inward = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in noise.shape)
    down, across = (np.sqrt(1 + np.exp(-((0.7 * pixels / scale) ** 2))) for pixels in inward)
    return np.asarray(noise * np.outer(down * _gain(scale), across), np.float32)


@functools.lru_cache(32)
def _gain(scale: float) -> float:
    one_pixel = np.pad(np.ones((1, 1), np.float32), math.ceil(5 * scale))
    return float(np.linalg.norm(bulge(one_pixel, scale)))
