"""The peaks of all the sites of an array, as one model of their histograms.

Sites share a camera, and so the shape of their peaks. An image of a site is described by a few
parameters, which say how it departs from the typical peaks. They are rows, with sites last.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.checks import Floats, packed
from ..failures import may_have_failed, without_failed
from ..lanes import in_blocks, spread_rows
from ..peaks import Bins, Peaks, Shape, masses
from .align import Start

# The BACKGROUND is in widths of the empty peak. On a photon counter, whose peaks widen with it, it
# is a logarithm, as are the BRIGHTNESS and the empty peak's NOISE. ADDED is to the variance of each
# atom, which grows with a POWER of the brightness: 1 more than that for shot noise, and 2 for a
# flickering light. LOST is a chance. Only skewed peaks have the last three.
BACKGROUND, BRIGHTNESS, NOISE, ADDED, LOST, POWER, GAIN, EMPTY_TAIL, ATOM_TAIL = range(9)
BRIGHTEST = 3.0  # times the typical site, and its inverse the dimmest
_CLEAR_SKEW = 0.7
_MOST_BINS = 1024
_STRAYS = 0.05  # images a spacing and a site that belong to no peak
_EMPTY_REACH = 2.5  # widths, up to which the count of an empty site is taken as it is


class Family(NamedTuple):
    """A typical site's peaks, and the bins in which all the sites are compared with them."""

    typical: Peaks
    bins: Bins
    shifts: Floats  # of each site's bins, in whole ones, as [first or second image, site]

    @property
    def size(self) -> int:
        """The number of peaks."""
        return len(self.typical.widths)

    @property
    def is_counter(self) -> bool:
        """Whether the peaks are a photon counter's."""
        return bool(self.typical.shape.step)

    @property
    def is_plain(self) -> bool:
        """Whether there are two Gaussian peaks, with or without a bridge."""
        return self.size == 2 and not (self.is_counter or self.typical.shape.gain)

    @property
    def rows(self) -> int:
        """The number of an image's parameters."""
        return ATOM_TAIL + 1 if self.typical.shape.gain else POWER + 1

    @property
    def shaping(self) -> list[int]:
        """The parameters of the widths and the tails that are fitted."""
        shape = self.typical.shape
        if not _beyond_shot_noise(self.typical).any():
            return []
        tails = (
            [GAIN, EMPTY_TAIL, *[ATOM_TAIL] * bool(shape.atom_tail < 1 - 1e-9)]
            if shape.gain
            else []
        )
        return [NOISE, ADDED, *tails]

    @property
    def unit(self) -> float:
        """The width of the empty peak, roughly."""
        return float(self.typical.widths[0])

    @property
    def strays(self) -> float:
        """Images a bin, in a flat floor that takes cosmic rays off the peaks."""
        return float(_STRAYS * self.bins.width / self.typical.spacing)

    def simpler(self) -> Family | None:
        """Return the family with no tail or bursts, unless it has none or a clear one."""
        peaks, shape = self.typical, self.typical.shape
        if self.is_counter:
            shot_noise = np.sqrt(peaks.widths**2 - _beyond_shot_noise(peaks))
            return (
                self._replace(typical=peaks._replace(widths=shot_noise)) if self.shaping else None
            )
        skew = 3 * shape.gain * peaks.spacing * peaks.tail_variances() / peaks.widths**3
        if not 0 < skew.max() < _CLEAR_SKEW:
            return None
        return self._replace(typical=peaks._replace(shape=Shape(lost=shape.lost)))

    def background(self, shift: Any) -> Any:
        """Return the parameter that moves the empty peak by so many counts."""
        if not self.is_counter:
            return shift / self.unit
        return np.log(
            np.maximum(1 + shift / (self.typical.offset - self.typical.shape.origin), 0.2)
        )

    def peaks(self, parameters: Floats) -> Peaks:
        """Return the peaks at parameters of shape (rows, ...). They have no weights."""
        offset, spacing, widths, _, shape = self.typical
        rest, bright = _beyond_shot_noise(self.typical), np.exp(parameters[BRIGHTNESS])
        noise, spacing = rest[0] * np.exp(2 * parameters[NOISE]), spacing * bright
        if shape.step:
            growth = np.exp(parameters[BACKGROUND])
            offset, noise = shape.origin + (offset - shape.origin) * growth, noise * growth
        else:
            offset = offset + self.unit * parameters[BACKGROUND]
        power = np.exp((1 + parameters[POWER]) * parameters[BRIGHTNESS])
        added = bool(rest.any()) * widths[1] ** 2 * parameters[ADDED]
        variances = np.empty((self.size, *bright.shape))
        variances[0] = noise
        for n in range(1, self.size):
            variances[n] = noise + (rest[n] - rest[0] + n * added) * power
            np.maximum(
                variances[n], noise * min(rest[n] / (rest[0] + 1e-300), 1) / 4, out=variances[n]
            )
        for n in range(self.size if shape.step else 0):
            variances[n] += shape.step * (offset - shape.origin + spacing * n)
        columns = parameters[..., None]
        shape = shape._replace(lost=columns[LOST])
        if shape.gain:
            shape = shape._replace(
                gain=shape.gain * np.exp(columns[GAIN] - columns[BRIGHTNESS]),
                empty_tail=_with_odds(shape.empty_tail, columns[EMPTY_TAIL]),
                atom_tail=_with_odds(shape.atom_tail, columns[ATOM_TAIL]),
            )
        widths = np.sqrt(variances).transpose(*range(1, variances.ndim), 0)
        return Peaks(offset[..., None], spacing[..., None], widths, np.empty(0), shape)

    def chances(self, parameters: Floats, shifts: Any = 0.0) -> Floats:
        """Return the chance of each bin, as [site, atoms, bin], for bins with these `shifts`."""
        peaks, bins = self.peaks(parameters), self.bins
        peaks = peaks._replace(offset=peaks.offset - np.asarray(shifts)[..., None])
        if peaks.shape.step or np.any(peaks.shape.gain) or np.any(peaks.shape.lost):
            return masses(peaks, bins)
        widths = self.binned_widths(peaks)[..., None]
        centres = (peaks.offset + peaks.spacing * np.arange(self.size) - bins.first) / bins.width
        chances = np.square((np.arange(bins.size) - centres[..., None]) / widths)
        np.exp(-0.5 * np.minimum(chances, 200), out=chances)
        return np.asarray(chances / (math.sqrt(math.tau) * widths))

    def binned_widths(self, peaks: Peaks) -> Floats:
        """Return widths in bins. Summed over a bin, a Gaussian is nearly a wider one."""
        _, width, _, step = self.bins
        return np.asarray(np.sqrt(peaks.widths**2 / width**2 + (1 - (step / width) ** 2) / 12))


class Histograms(NamedTuple):
    """What one pass over the counts has found."""

    # Of the first image, and then of the second where the first seemed empty and where it seemed
    # full. So the second image's empty peak is seen by itself, whatever its atoms' is like.
    images: NDArray[np.uint32]  # [histogram, bin, site], with a bin at each end for the rest
    sites: int
    # Of each shot: the sites that were surely empty, their last image's sum in spacings, and the
    # share of all the sites that end with an atom.
    empty: Floats
    light: Floats
    full: Floats

    @property
    def seen(self) -> NDArray[np.uint32]:
        """The images in the bins of the family."""
        return self.images[:, 1:-1, : self.sites]


def histograms_of(family: Family, images: Sequence[Floats], start: Start) -> Histograms:
    """Return each site's histograms."""
    typical, (first, width, size, _), sites = family.typical, family.bins, len(start.shift)
    spacings = typical.spacing * np.exp(
        np.zeros(sites) if start.brightness is None else start.brightness
    )
    both = np.array([spacings * (start.second.gain if start.second else 1), spacings])
    empty = (typical.offset - first) / width + 1.5  # in the kernel's bins
    splits = empty + both * (typical.widths[0] / typical.widths[:2].sum() / width)
    places = in_blocks(np.array([family.shifts[::-1] + (first - width / 2), splits]))
    noise = family.unit * (start.second.noise if start.second else 1)
    scales = width, empty, empty + _EMPTY_REACH * noise / width

    def counted(images: Sequence[Floats]) -> Any:
        before = packed(images[0]) if len(images) == 2 else None
        return _core.histograms(packed(images[-1]), before, places, scales, size)

    counts, by_shot, extremes = counted(images)
    if may_have_failed(extremes):
        sound = list(map(without_failed, images))
        if any(map(operator.is_not, sound, images)):
            counts, by_shot, _ = counted(sound)
    return Histograms(counts, sites, *(by_shot * [1, width / both[0].mean(), 1 / sites]).T)


def family_of(start: Start, images: Sequence[Floats]) -> Family:
    """Return the family, with bins that are fine enough for its sharpest peak, and no finer."""
    peaks, step, second = start.typical, start.step, start.second
    gain, noise = (second.gain, second.noise) if second else (1.0, 1.0)
    shifts = np.array([start.shift, start.shift + (second.shift if second else 0)])
    is_counter = bool(peaks.shape.step)
    core = math.sqrt(max((peaks.widths**2 - peaks.tail_variances()).min(), 0)) * min(noise, 1)
    low = peaks.offset - 8 * peaks.widths[0] * max(noise, 1) - peaks.spacing / 2
    reach = (peaks.spacing * (len(peaks.widths) - 1) + 5 * peaks.widths[-1]) * max(gain, 1)
    if start.brightness is None or len(peaks.widths) > 2 or is_counter:
        sample = images[0][spread_rows(len(images[0]), 200)] - shifts[0] * (not is_counter)
        seen = np.where(sample < peaks.offset + BRIGHTEST * reach, sample - peaks.offset, -np.inf)
        # The third highest count of the brightest site, since a cosmic ray may be among them.
        third = np.sort(seen, axis=0)[-min(3, len(seen))].max()
        reach = max(reach, (third + 4 * peaks.widths[-1]) * max(gain, 1))
    else:
        reach *= min(max(math.exp(start.brightness.max()), 1), BRIGHTEST)
        reach += 12 * peaks.shape.gain * peaks.spacing
    high = peaks.offset + reach + is_counter * max((shifts[1] - shifts[0]).max(), 0)
    # A core that is far sharper than its peak, as of an EMCCD, need not be resolved.
    width = max(
        core / 1.5, min(1.5 * core, peaks.widths[0] * min(noise, 1) / 4), (high - low) / _MOST_BINS
    )
    if step:
        width = step if is_counter else step * max(math.floor(width / step), 1)
        anchor = float(np.fmax.reduce(images[0][spread_rows(len(images[0]), 200)], None))
        low += (anchor - low) % step + (width - step) / 2
    needed = (high - low) / width
    size = min(base * 2 ** math.ceil(math.log2(needed / base)) for base in (4, 5, 6, 7))
    return Family(
        peaks, Bins(low, width, int(size), step), width * np.rint(shifts / width) * (not is_counter)
    )


def _beyond_shot_noise(peaks: Peaks) -> Floats:
    """Return each peak's variance, less any that a photon counter must have."""
    variances, shape = peaks.widths**2, peaks.shape
    if not shape.step:
        return variances
    means = peaks.offset - shape.origin + peaks.spacing * np.arange(len(variances))
    rest = variances - shape.step * means
    return np.where(rest > 1e-6 * variances, rest, 0)


def _with_odds(share: float, log_factor: Floats) -> Floats:
    more = share * np.exp(log_factor)
    return np.asarray(more / (1 - share + more))
