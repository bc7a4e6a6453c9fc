"""Counts from which a background was subtracted, and which were then cut off at zero.

The pile at zero would pass for the whole empty peak, and the rest of that peak for atoms. So for
the fit, the pile is spread out again into the lower tail that it stands for.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.checks import Floats
from ..densities import normal_quantiles
from ..lanes import GOLDEN, spread_rows
from .histogram import lattice

_SAMPLE = 4096  # counts
_LEAST_PILE, _FEWEST_ABOVE = 0.01, 20  # of the counts, and counts of empty sites above the pile
_MOST_CUT = 0.9  # of the empty peak. More zeros are those of a counter with no background.
_VALLEY = 0.4  # of a high count, below which a site is taken to be empty
_TOUCHING = 0.2  # widths. Zeros that are farther from the other counts mark failed images.
_HEAPED = 3  # times as many zeros as ones. The peaks of a counter can fit fewer.
_LEVELS = 256  # in the tail


def unclipped(images: Sequence[Floats]) -> Sequence[Floats]:
    """Return each kind of image, as (shots, sites), without any such pile."""
    samples = [each[spread_rows(len(each), -(-_SAMPLE // each.shape[1]))] for each in images]
    some = np.concatenate(samples)
    if (zeros := np.count_nonzero(some == 0)) <= _LEAST_PILE * some.size or (some < 0).any():
        return images
    step = lattice(np.sort(some[np.isfinite(some)]))
    if step and zeros < _HEAPED * np.count_nonzero(some == step):
        return images
    return [_spread(*pair, step) for pair in zip(images, samples, strict=True)]


def _spread(counts: Floats, some: Floats, step: float) -> Floats:
    valley = _VALLEY * np.nanquantile(np.r_[some.ravel(), 0], 0.9)
    above, zeros = some[(some > 0) & (some < valley)], np.count_nonzero(some == 0)
    share = zeros / (zeros + len(above) + 1e-9)
    if len(above) < _FEWEST_ABOVE or not 0 < share < _MOST_CUT:
        return counts
    if not 2 * step <= np.median(above) < valley / 2:  # then they are a counter's, or dim atoms
        return counts
    cut, middle = normal_quantiles([share, (1 + share) / 2])
    width = np.median(above) / (middle - cut)
    if above.min() > _TOUCHING * width + step:
        return counts
    is_zero = counts == 0
    own = (is_zero.sum(axis=0) + share) / ((counts < valley).sum(axis=0) + 1)
    shares = own[np.nonzero(is_zero)[1]]
    levels = np.geomspace(1e-6, 1, _LEVELS)
    drawn = shares * ((np.arange(len(shares)) + 0.5) * GOLDEN % 1)
    places, cuts = np.interp([drawn, shares], levels, normal_quantiles(levels).clip(max=4))
    tail, spread = width * (places - cuts), counts.copy()
    spread[is_zero] = step * np.rint(tail / step) if step else tail
    return spread
