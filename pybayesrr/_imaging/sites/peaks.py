"""The peaks of the mean frame that have the shape of a spot."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..frames import Picture
from .blinking import Blinking
from .view import NARROWEST, View, bulge_noise, bulge_of
from .windows import highest, span

LIKELY = 4.0  # standard deviations of the noise, below which a peak is not looked at
_NOISY = 2.0  # the same, of the bumps that noise alone makes everywhere

_ROUND = 0.1  # the least ratio of a peak's two curvatures. A ridge's is zero.
_SHARP = 1.7  # a clump of hot pixels stands out this much more at the scale before
_BROAD = 1.25  # and stray light at the scale after
_ECHO = 0.1  # the least height, as a share of any nearby at the scale after
_RIPPLE = 0.22  # the least height near an edge, as a share of the range of the light around it
_COARSE = 2.0  # pixels of smoothing, beyond which a peak on the very edge is uneven light


class Peaks(NamedTuple):
    """Some peaks, from the highest down."""

    places: Ints  # (row, column)
    centres: Floats  # the same, to a fraction of a pixel
    heights: Floats
    sureness: Floats  # the heights over the noise
    sharpness: Floats  # the height at the scale before, over that at this one
    roundness: Floats  # the ratio of its two curvatures
    blinks: Floats  # in standard deviations

    def where(self, chosen: Any) -> Peaks:
        """Return some of the peaks."""
        return Peaks(*(column[chosen] for column in self))


def find_peaks(view: View, blinking: Blinking, scale: float) -> tuple[Peaks, Floats]:
    """Return the peaks that may be spots of about this scale, and the heights of all bumps.

    Those are of any shape. They descend, and end with one that stands for the noise.
    """
    from scipy import ndimage

    picture = view.cleaned(max(scale / 2, NARROWEST))
    scales = scale * 2 ** (np.arange(-1, 4) / 2)
    blurs = [ndimage.gaussian_filter(picture, each) for each in scales]
    details = [blurs[k] - blurs[k + 2] for k in range(3)]
    finer, bulge, coarser = map(bulge_of, details, scales.tolist())
    noise = bulge_noise(view.noise, scale)
    tops = bulge == highest(bulge, 3)
    # Too fine a scale shows the rim of a spot that is saturated, and echoes of one that is bright.
    beside, near = (highest(coarser, 2 * math.ceil(n * scale) + 1) for n in (1.7, 7))
    tops &= bulge > _ECHO * near
    sized = (finer < _SHARP * bulge) & (beside < _BROAD * bulge)
    # Where a slope of stray light meets the edge, the filters leave ripples.
    side = 2 * round(3 * scale) + 1
    prominent = bulge > _RIPPLE * span(blurs[1], side)
    inside = slice(math.ceil(4 * scale), -math.ceil(4 * scale))
    prominent[inside, inside] = True
    if scale > _COARSE:
        prominent[[0, -1]] = prominent[:, [0, -1]] = False
    places = summits(bulge, tops & sized & prominent & (bulge > LIKELY * noise), scale)

    around = _around(details[1], places)
    down, across = np.diff(around[:, 1], 2, axis=0)[0], np.diff(around[1], 2, axis=0)[0]
    twist = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    curvature, half_gap = -(down + across) / 2, np.hypot((down - across) / 2, twist)
    roundness = (curvature - half_gap) / np.maximum(curvature + half_gap, 1e-300)
    is_round = roundness > _ROUND
    slopes = np.transpose([around[2, 1] - around[0, 1], around[1, 2] - around[1, 0]])[is_round] / 2
    places = places[is_round]
    centres = places - np.clip(slopes / np.transpose([down, across])[is_round], -1, 1)

    at = tuple(places.T)
    heights = bulge.astype(float)
    heights[[0, -1]] /= 2  # the filters mirror the frame, so they see that light twice
    heights[1:-1, [0, -1]] /= 2
    ratios = (bulge[at] / noise[at]).astype(float), (finer[at] / bulge[at]).astype(float)
    peaks = Peaks(
        places,
        centres,
        heights[at],
        *ratios,
        roundness[is_round],
        blinking.picture(scale)[at].astype(float),
    )
    floor = _NOISY * float(noise.min())
    bumps = -np.sort(-np.append(heights[tops & (heights > floor)], floor))
    return peaks.where(np.argsort(-peaks.heights, kind="stable")), bumps


def _around(picture: Picture, places: Ints) -> Floats:
    """Return the 3 × 3 pixels around each place, as [row, column, place]."""
    padded, (row, column) = np.pad(picture, 1, "edge"), places.T
    return np.array([[padded[row + i, column + j] for j in range(3)] for i in range(3)], float)


def summits(picture: Picture, allowed: Mask, scale: float) -> Ints:
    """Return the local maxima, and only the highest of any that are too close to be two spots."""
    from scipy.spatial import KDTree

    places = np.argwhere(allowed)
    around = _around(picture, places)
    is_top = around[1, 1] == around.max(axis=(0, 1))
    places = places[is_top][np.argsort(-around[1, 1, is_top], kind="stable")]
    pairs = KDTree(places).query_pairs(max(2.3, 2 * scale), output_type="ndarray")
    return np.asarray(np.delete(places, pairs[:, 1], axis=0))
