"""Where light blinks as an atom's does.

An atom lights the pixels on both sides of its centre in the same frames. A warm pixel does not,
even where a rotation of the frames has spread it over the pixels next to it.
"""

from __future__ import annotations

import math

import numpy as np

from ..frames import Picture, Sample
from .windows import opened

_FEWEST = 8  # frames, in which anything can be seen to blink
_AROUND = 3.0  # scales, beyond which a spot has no light
_SPOT, _OWN = 7, 0.25  # pixels across a spot, and a share of the changes of the whole frame's light


class Blinking:
    """How surely the two neighbours of each pixel change together, down and across."""

    def __init__(self, sample: Sample) -> None:
        self._scores = np.zeros((2, *sample.shape), np.float32)
        if sample.size < _FEWEST or min(sample.shape) < 3:
            return
        rows, columns = sample.shape
        sums, squares = np.zeros((2, 2, rows * columns), np.float32)
        variances = np.zeros(rows * columns, np.float32)
        levels, usual, flicker, unit = _common(sample)
        for (_, group), level in zip(sample.groups(), levels, strict=True):
            change = group.reshape(len(group), -1)
            change -= usual
            change -= level[:, None] * flicker
            if not 1e-6 < unit < 1e3:  # or else the fourth powers might not fit in 32 bits
                change *= unit
            variances += np.einsum("fp,fp->p", change, change)
            for axis, step in enumerate((columns, 1)):
                products = change[:, : -2 * step] * change[:, 2 * step :]
                sums[axis, step:-step] += products.sum(axis=0)
                squares[axis, step:-step] += np.einsum("fp,fp->p", products, products)
        # Each sum is measured against its own terms. So whatever the noise is like, chance gives
        # about a standard normal number, and one cosmic ray no more than 1. Where photons are so
        # rare that none have come together, the terms are what they would be on average.
        count = sum(map(len, levels))
        for own, step in zip(squares, (columns, 1), strict=True):
            expected = variances[: -2 * step] * variances[2 * step :] / count
            np.maximum(own[step:-step], expected, out=own[step:-step])
        self._scores[:] = (sums / np.sqrt(squares + 1e-36)).reshape(2, rows, columns)
        self._scores[1][:, [0, -1]] = 0

    def picture(self, scale: float) -> Picture:
        """Return how surely a spot of this scale blinks at each pixel, in standard deviations."""
        from scipy import ndimage

        width = 0.7 * scale  # the products are narrower than the spot
        gain = max(1.0, 2 * np.sqrt(np.pi) * width)  # by which that smoothing lowers their noise
        # The noise of whole rows or of whole columns shows in only one of the two.
        both = ndimage.gaussian_filter(self._scores, (0, width, width), mode="constant").min(axis=0)
        # A patch of stray light that flickers does so all around a spot as well.
        around = opened(both, 2 * math.ceil(_AROUND * scale) + 3)
        return np.asarray(gain * (both - np.maximum(around, 0)), np.float32)


def _common(sample: Sample) -> tuple[list[Picture], Picture, Picture, np.float32]:
    """Regress each pixel on its frame's mean, which stray light and the camera's offset follow.

    Return those means about their own, each pixel's mean and slope, and a factor for any unit.
    """
    from scipy import ndimage

    total, moment = np.zeros((2, np.prod(sample.shape)))
    means, first, reach, usual_change = [], None, 0.0, 0.0
    for _, group in sample.groups():
        pixels = group.reshape(len(group), -1)
        if first is None:
            first, reach = pixels[0].copy(), float(np.ptp(pixels)) or 1.0
        pixels -= first  # which keeps the digits of small changes on a large offset
        # Cosmic rays and flickering pixels must not set the mean.
        usual_change = usual_change or float(np.quantile(np.abs(pixels[-1]), 0.95))
        means.append(pixels[:, ::3].clip(-2 * usual_change, 2 * usual_change).mean(axis=1))
        total += pixels.sum(axis=0)
        moment += np.einsum("f,fp->p", means[-1], pixels)
    every = np.concatenate(means)
    middle, count = every.mean(), len(every)
    flicker = (moment - middle * total) / (count * every.var(dtype=float) + 1e-300)
    in_a_spot = ndimage.uniform_filter(flicker.reshape(sample.shape), _SPOT).max() * _SPOT**2
    if in_a_spot > _OWN * flicker.sum():
        flicker[:] = 0  # it is a few sites that move the mean, and they would lose their blinking
    usual = (total / count + first).astype(np.float32)
    return [m - middle for m in means], usual, flicker.astype(np.float32), np.float32(1 / reach)
