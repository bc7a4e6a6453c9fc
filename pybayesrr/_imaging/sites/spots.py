"""The spots that atoms make: their centres and their width."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..frames import Picture
from .positions import neighbour_distances
from .view import NARROWEST, View
from .windows import opened

WIDEST = 7.0  # pixels; anything broader is stray light
_WIDTHS = np.geomspace(NARROWEST, 1.5 * WIDEST, 24)
_FIRST_WIDTH = 1.5  # pixels, from which the fit starts where the positions are given
_SHARP = 0.75  # pixels of width
_CLEAR = 3.5  # standard deviations of the noise, from which light is worth fitting
_ALIKE = 0.6  # a correlation with a spot that will do, however few the pixels
_MOST_FITTED = 200  # sites, which are plenty for one width
_SETTLED = 0.03  # a relative change of the width, after which another round gains nothing
_CENTRED = 0.75  # pixels, which allows for positions that are rounded
_ROOM = 2.5  # widths


class Spots(NamedTuple):
    """An array's spots in a camera's frames."""

    positions: Floats
    width: float  # their standard deviation, in pixels
    bad: Mask  # the pixels that are of no use


def shares(pixels: Ints, centres: Floats, width: Any, *, slope: bool = False) -> Floats:
    """Return a Gaussian's share in each pixel along one axis, or its change as that moves."""
    from scipy.special import ndtr

    edges = (pixels[:, :1] + np.arange(-0.5, pixels.shape[1]) - centres[:, None]) / width
    below = -np.exp(-(edges**2) / 2) / (width * math.sqrt(2 * math.pi)) if slope else ndtr(edges)
    return np.asarray(below[..., 1:] - below[..., :-1])


class _Patches:
    """The pixels around each site, for least squares. Those of no use have no weight."""

    def __init__(self, spots: Spots, gaps: Floats, picture: Picture | None = None) -> None:
        positions, width, bad = spots
        # A patch stops halfway to the nearest site, but always holds 3 × 3 pixels.
        self.radii = radii = np.clip(gaps / 2, 1.5, max(3 * width + 0.5, 1.5))
        self.positions = positions
        steps = np.arange(-math.ceil(radii.max()), math.ceil(radii.max()) + 1)
        self.rows, self.columns = np.rint(positions).astype(np.int64).T[:, :, None] + steps
        rows, columns = self.rows[:, :, None], self.columns[:, None, :]
        self.index = index = rows.clip(0, bad.shape[0] - 1), columns.clip(0, bad.shape[1] - 1)
        distances = np.hypot(rows - positions[:, :1, None], columns - positions[:, 1:, None])
        inside = (index[0] == rows) & (index[1] == columns)
        self.weights = (radii[:, None, None] + 0.5 - distances).clip(0, 1) * (inside & ~bad[index])
        if picture is not None:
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
        down = shares(self.rows, positions[:, 0], width, slope=axis == 0)
        across = shares(self.columns, positions[:, 1], width, slope=axis == 1)
        return self.less_mean(down[:, :, None] * across[:, None, :])

    def likeness(self, widths: Floats) -> Floats:
        """Return the patches' mean correlation with a spot of each width."""
        down = shares(self.rows, self.positions[:, 0], widths[:, None, None]).swapaxes(0, 1)
        across = shares(self.columns, self.positions[:, 1], widths[:, None, None]).swapaxes(0, 1)

        def summed(values: Floats, power: int) -> Floats:  # a spot is a product of its two axes
            return np.asarray(np.einsum("swj,swj->sw", down**power @ values, across**power))

        total = np.maximum(self.weights.sum(axis=(1, 2)), 1e-300)[:, None]
        sizes = summed(self.weights, 2) - summed(self.weights, 1) ** 2 / total
        sizes *= self.dot(self.values, self.values)[:, None]
        likeness = summed(self.weights * self.values, 1) / np.sqrt(np.maximum(sizes, 1e-200))
        return np.asarray(likeness.clip(-1, 1).mean(axis=0))


def _fit_width(patches: _Patches) -> float | None:
    """Return the standard deviation of the spots in pixels, or None if there are none."""
    likeness = patches.likeness(_WIDTHS)
    best = int(likeness.argmax())
    if likeness[best] < min(_CLEAR / math.sqrt(patches.weights.sum() + 1), _ALIKE):
        return None
    if not 0 < best < len(_WIDTHS) - 1:
        return float(_WIDTHS[best])
    before, top, after = likeness[best - 1 : best + 2]
    steps = (before - after) / (2 * (before - 2 * top + after))
    return float(_WIDTHS[best] * (_WIDTHS[1] / _WIDTHS[0]) ** steps)


def _solved(normal: Floats, seen: Floats) -> Floats:
    """Solve each patch's normal equations. A term that its pixels cannot show comes out as 0."""
    ridge = 1e-9 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-200
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(normal.shape[-1]), seen))


def _centred(patches: _Patches, found: Floats, width: float, noise: Picture) -> Floats:
    """Return each spot's centre, by least squares. One too faint to fit stays where it is found."""
    moved, reach = patches.positions, max(width, 1.5)
    for _ in range(3):
        terms = [patches.spot(moved, width, axis) for axis in (None, 0, 1)]
        normal = np.array([[patches.dot(a, b) for a in terms] for b in terms]).T
        seen = np.array([patches.dot(term, patches.values) for term in terms]).T
        fitted = _solved(normal, seen[:, :, None])[:, :, 0]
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

    gaps = neighbour_distances(given)
    positions, width = given, 0.7 * scale if scale else min(np.median(gaps) / 4, _FIRST_WIDTH)
    bad = dead | view.hot_pixels(max(scale / 2, NARROWEST) if scale else NARROWEST)
    some = slice(None, None, math.ceil(len(given) / _MOST_FITTED))
    for _ in range(3):
        side = 2 * math.ceil(4 * width) + 1
        stray = ndimage.uniform_filter(opened(view.calm, side), side // 2 | 1)
        # A warm pixel would pull a spot aside. It can be told from the tip of any but a sharp one.
        picture = (view.cleaned(0.8 * width) if width > _SHARP else view.picture) - stray
        if scale:
            patches = _Patches(Spots(positions, width, bad), gaps, picture)
            positions = _centred(patches, given, width, view.noise)
            gaps = neighbour_distances(positions)
        fitted = _fit_width(_Patches(Spots(positions[some], width, bad), gaps[some], picture))
        if fitted is None:
            return positions, None, bad
        has_settled = abs(fitted / width - 1) < _SETTLED
        width, bad = fitted, dead | view.hot_pixels(0.8 * fitted)
        if has_settled:
            break
    return positions, width, bad


def are_centred(view: View, spots: Spots) -> bool:
    """Whether the mean frame has most of the spots close to their positions."""
    patches = _Patches(spots, neighbour_distances(spots.positions), view.calm)
    moves = _centred(patches, spots.positions, spots.width, view.noise) - spots.positions
    distances = np.hypot(*moves.T)
    return bool(np.mean((distances > 0) & (distances < _CENTRED)) > 0.5)


def offset_filters(spots: Spots, some: Ints, gaps: Floats) -> tuple[Ints, Floats]:
    """Return the pixels around some sites, and the weights that fit a spot to them.

    The pixels are numbered, as [site, pixel]. The weights are [site, term, pixel], for the spot's
    light, and for that times its offset down and across.
    """
    positions, width = spots.positions[some], spots.width
    patches = _Patches(spots._replace(positions=positions), gaps[some])
    # A slope of stray light would pass for an offset. Only a wide patch can tell the two apart.
    is_wide = (patches.radii > _ROOM * width)[:, None, None]
    slopes = (patches.less_mean(is_wide * (index + 0 * patches.weights)) for index in patches.index)
    shapes = [*(patches.spot(positions, width, axis) for axis in (None, 0, 1)), *slopes]
    terms = np.stack(shapes, 1).reshape(len(some), len(shapes), -1)
    weighted = terms * patches.weights.reshape(len(some), 1, -1)
    filters = _solved(weighted @ terms.swapaxes(1, 2), weighted)[:, :3]
    index = (patches.index[0] * spots.bad.shape[1] + patches.index[1]).reshape(len(some), -1)
    # A pixel of no weight may be NaN, so another is read in its place.
    weights = patches.weights.reshape(index.shape)
    used = weights.any(axis=0)
    index = np.where(weights > 0, index, np.take_along_axis(index, weights.argmax(1)[:, None], 1))
    return np.ascontiguousarray(index[:, used]), np.ascontiguousarray(filters[:, :, used])
