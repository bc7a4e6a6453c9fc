"""The spots that atoms make: their centres, their width, and the weights of their pixels."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.checks import Floats, Ints, Mask
from ..._base.errors import InputError
from .finding import NARROWEST, View
from ..frames import Picture
from .positions import neighbour_distances

WIDEST = 7.0  # pixels; anything broader is stray light
_WIDTHS = np.geomspace(NARROWEST, 1.5 * WIDEST, 24)
# Pixels, by which the weights are broader than the spot. Real spots have tails, and most of their
# shot noise in the middle. From the measured frames in bench/frames_accuracy.py.
_BLUR = 0.5
_REACH = 2.2  # widths, beyond which a pixel would add more of the neighbours' light than signal
_FIRST_WIDTH = 1.5  # pixels, from which the fit starts where the positions are given
_SHARP = 0.75  # pixels of width
_CLEAR = 3.5  # standard deviations of the noise, from which light is worth fitting
_ALIKE = 0.6  # a correlation with a spot that will do, however few the pixels
_MOST_FITTED = 200  # sites, which are plenty for one width


def _shares(pixels: Ints, centres: Floats, width: float, *, slope: bool = False) -> Floats:
    """Return a Gaussian's share in each pixel along one axis, or its change as that moves."""
    from scipy.special import ndtr

    low, high = ((pixels + side - centres[:, None]) / width for side in (-0.5, 0.5))
    if slope:
        change: Floats = np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)
        return change / (width * math.sqrt(2 * math.pi))
    return ndtr(high) - ndtr(low)


class _Patches:
    """The pixels around each site, for least squares. Those of no use have no weight."""

    def __init__(
        self,
        picture: Picture,
        bad: Mask,
        positions: Floats,
        width: float,
        some: slice = slice(None),
    ) -> None:
        # A patch stops halfway to the nearest site, but always holds 3 × 3 pixels.
        radii = np.clip(neighbour_distances(positions) / 2, 1.5, max(3 * width + 0.5, 1.5))
        radii, positions = radii[some], positions[some]
        self.positions = positions
        steps = np.arange(-math.ceil(radii.max()), math.ceil(radii.max()) + 1)
        self.rows, self.columns = np.rint(positions).astype(np.int64).T[:, :, None] + steps
        rows, columns = self.rows[:, :, None], self.columns[:, None, :]
        index = rows.clip(0, picture.shape[0] - 1), columns.clip(0, picture.shape[1] - 1)
        distances = np.hypot(rows - positions[:, :1, None], columns - positions[:, 1:, None])
        inside = (index[0] == rows) & (index[1] == columns)
        self.weights = (radii[:, None, None] + 0.5 - distances).clip(0, 1) * (inside & ~bad[index])
        self.values = self.less_mean(picture[index].astype(float))

    def dot(self, first: Floats, second: Floats) -> Floats:
        """Return each patch's weighted sum of products."""
        return np.asarray(np.einsum("sij,sij,sij->s", self.weights, first, second))

    def less_mean(self, values: Floats) -> Floats:
        """Take away each patch's mean, which fits its background."""
        total = np.maximum(self.weights.sum(axis=(1, 2), keepdims=True), 1e-300)
        return np.asarray(values - (self.weights * values).sum(axis=(1, 2), keepdims=True) / total)

    def spot(self, positions: Floats, width: float, axis: int | None = None) -> Floats:
        """Return each spot's shape, or its change as it moves along an axis."""
        down = _shares(self.rows, positions[:, 0], width, slope=axis == 0)
        across = _shares(self.columns, positions[:, 1], width, slope=axis == 1)
        return self.less_mean(down[:, :, None] * across[:, None, :])

    def likeness(self, width: float) -> float:
        """Return the patches' mean correlation with a spot."""
        shape = self.spot(self.positions, width)
        sizes = np.sqrt(self.dot(shape, shape) * self.dot(self.values, self.values))
        return float(np.mean(self.dot(shape, self.values) / np.maximum(sizes, 1e-300)))


def _fit_width(patches: _Patches) -> float | None:
    """Return the standard deviation of the spots in pixels, or None if there are none."""
    likeness = np.array([patches.likeness(width) for width in _WIDTHS])
    best = int(likeness.argmax())
    if likeness[best] < min(_CLEAR / math.sqrt(patches.weights.sum() + 1), _ALIKE):
        return None
    if not 0 < best < len(_WIDTHS) - 1:
        return float(_WIDTHS[best])
    before, top, after = likeness[best - 1 : best + 2]
    steps = (before - after) / (2 * (before - 2 * top + after))
    return float(_WIDTHS[best] * (_WIDTHS[1] / _WIDTHS[0]) ** steps)


def _centred(patches: _Patches, found: Floats, width: float, noise: Picture) -> Floats:
    """Return each spot's centre, by least squares. One too faint to fit stays where it is found."""
    moved, reach = patches.positions, max(width, 1.5)
    for _ in range(3):
        terms = [patches.spot(moved, width, axis) for axis in (None, 0, 1)]
        normal = np.array([[patches.dot(a, b) for a in terms] for b in terms]).T
        seen = np.array([patches.dot(term, patches.values) for term in terms]).T
        fitted = (np.linalg.pinv(normal, 1e-9) @ seen[:, :, None])[:, :, 0]
        clear = fitted[:, 0] * np.sqrt(normal[:, 0, 0]) > _CLEAR * noise[tuple(found.T.astype(int))]
        steps = fitted[:, 1:] / np.where(clear, fitted[:, 0], np.inf)[:, None]
        moved = np.clip(moved + steps.clip(-width / 2, width / 2), found - reach, found + reach)
    return np.clip(moved, -0.5, np.subtract(noise.shape, 0.5))


def measure_spots(
    view: View, dead: Mask, given: Floats, scale: float | None
) -> tuple[Floats, float | None, Mask]:
    """Return the spots' centres, their width (None if no spots show) and the bad pixels.

    With the `scale` at which they were found, the positions are refined. Without, they are kept.
    """
    from scipy import ndimage

    spacing = float(np.median(neighbour_distances(given)))
    positions, width = given, 0.7 * scale if scale else min(spacing / 4, _FIRST_WIDTH)
    bad = dead | view.hot_pixels(max(scale / 2, NARROWEST) if scale else NARROWEST)
    for _ in range(3):
        side = 2 * math.ceil(4 * width) + 1
        stray = ndimage.uniform_filter(ndimage.grey_opening(view.calm, (side, side)), side // 2 | 1)
        # A warm pixel would pull a spot aside. It can be told from the tip of any but a sharp one.
        picture = (view.cleaned(0.8 * width) if width > _SHARP else view.picture) - stray
        if scale:
            positions = _centred(_Patches(picture, bad, positions, width), given, width, view.noise)
        some = slice(None, None, math.ceil(len(given) / _MOST_FITTED))
        if (fitted := _fit_width(_Patches(picture, bad, positions, width, some))) is None:
            return positions, None, bad
        width, bad = fitted, dead | view.hot_pixels(0.8 * fitted)
    return positions, width, bad


def spot_weights(
    positions: Floats, width: float, bad: Mask
) -> tuple[NDArray[np.int32], NDArray[np.int16]]:
    """Return the corner of a box for each site and its weights, as `rr_spots` describes them."""
    width = math.hypot(width, _BLUR)
    reach = max(_REACH * width, 1.5)
    side = math.floor(2 * reach) + 1
    box = min(side, bad.shape[0]), _core.SPOT_STEP * math.ceil(side / _core.SPOT_STEP)
    corners = np.ceil(positions - reach).clip(0, np.maximum(np.subtract(bad.shape, box), 0))
    rows, columns = (corners[:, [i]].astype(np.int64) + np.arange(box[i]) for i in (0, 1))
    down, across = rows - positions[:, :1], columns - positions[:, 1:]
    used = np.hypot(down[:, :, None], across[:, None, :]) <= reach
    used &= ~np.pad(bad, [(0, 0), (0, box[1])], constant_values=True)[
        rows[:, :, None], columns[:, None, :]
    ]
    if not (seen := used.any(axis=(1, 2))).all():
        raise InputError(f"site {seen.argmin()} has no working pixel: leave it out of positions")
    shape = used * _shares(rows, positions[:, 0], width)[:, :, None]
    shape *= _shares(columns, positions[:, 1], width)[:, None, :]
    # Rounding the running total makes each site's weights add up exactly. So an even background
    # gives the same count at every site and in every fit, and a failed frame keeps its mark.
    totals = shape.reshape(len(shape), -1).cumsum(axis=1)
    weights = np.diff(np.rint(_core.SPOT_TOTAL * totals / totals[:, -1:]), prepend=0)
    return corners.astype(np.int32, order="C"), weights.astype(np.int16).reshape(shape.shape)
