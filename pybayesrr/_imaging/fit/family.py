"""The peaks of all the sites of an array, as one model of their histograms.

Sites share a camera, and so the shape of their peaks. Each has its own background, its own
brightness, and its own number of images in each peak.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..peaks import Bins, Peaks, masses
from .align import Aligned
from .mixture import ABSENT, ATOM_WIDTH, EMPTY_WIDTH, GAUSSIAN, LOST, OFFSET, SPACING, Mixture

BACKGROUND, BRIGHTNESS, IMAGES = range(3)  # a site's parameters. The last starts a list.
BRIGHTEST = 3.0  # times the typical site, and its inverse the dimmest
_CLEAR_BRIDGE, _CLEAR_SKEW = 0.3, 0.7
_MOST_BINS = 1024
_STRAYS = 0.05  # images a spacing and a site that belong to no peak


class Family(NamedTuple):
    """A typical site's peaks, and the bins in which all the sites are compared with them.

    The common parameters are those of the mixture's shape, and last the power of the brightness
    with which the variance that an atom adds grows: 1 for shot noise, and 2 for a flickering light.
    """

    mixture: Mixture
    bins: Bins
    shift: Floats  # taken off each site's counts, in whole bins

    @property
    def shaping(self) -> list[int]:
        """The mixture's parameters that are common to the sites."""
        return [parameter for parameter in self.mixture.free if parameter not in (OFFSET, SPACING)]

    @property
    def strays(self) -> float:
        """Images a bin, in a flat floor that takes cosmic rays off the peaks."""
        return float(_STRAYS * self.bins.width / self.mixture.guess.spacing)

    def plain(self) -> Family | None:
        """Return the family with no tail, bridge or bursts, unless it has none or clear ones."""
        mixture, peaks = self.mixture, self.mixture.peaks()
        skew = 3 * peaks.shape.gain * peaks.spacing * peaks.tail_variances() / peaks.widths**3
        absent = [LOST, EMPTY_WIDTH, ATOM_WIDTH] if mixture.counter else [LOST]
        free = tuple(k for k in mixture.free if k in GAUSSIAN and k not in absent)
        if free == mixture.free or peaks.shape.lost > _CLEAR_BRIDGE or skew.max() > _CLEAR_SKEW:
            return None
        values = mixture.values.copy()
        values[absent] = -ABSENT
        return self._replace(mixture=replace(mixture, values=values, free=free))

    def start(self) -> Floats:
        """Return the common parameters as the pooled counts gave them."""
        return np.append(self.mixture.values[self.shaping], 1.0)

    def peaks(self, common: Floats, background: Floats, brightness: Floats) -> Peaks:
        """Return the peaks of some sites, less their `shift`.

        The brightness is a logarithm. The background is one too for a photon counter, whose peaks
        widen with it, and otherwise in widths of the empty peak.
        """
        values = self.mixture.values.copy()
        values[self.shaping] = common[:-1]
        offset, spacing, widths, _, shape = self.mixture.peaks(values)
        atoms, bright = np.arange(len(widths)), np.exp(brightness)[:, None]
        shot_noise = shape.step * (offset - shape.origin + spacing * atoms)
        rest = np.maximum(widths**2 - shot_noise, 0)
        if shape.step:
            growth = np.exp(background)[:, None]
            offsets = shape.origin + (offset - shape.origin) * growth
        else:
            growth = np.ones((len(background), 1))
            offsets = offset + self.unit * background[:, None]
        variances = shape.step * (offsets - shape.origin + spacing * bright * atoms)
        added = (rest - rest[0]) * bright ** np.where(rest > rest[0], common[-1], 0)
        variances = variances + np.maximum(rest[0] * growth + added, rest.min() * growth / 4)
        shape = shape._replace(gain=shape.gain / bright) if shape.gain else shape
        return Peaks(offsets, spacing * bright, np.sqrt(variances), np.empty(0), shape)

    @property
    def unit(self) -> float:
        """The width of the empty peak, roughly."""
        return float(self.mixture.peaks().widths[0])

    def chances(self, common: Floats, background: Floats, brightness: Floats) -> Floats:
        """Return the chance of each bin, as [site, atoms, bin]."""
        peaks, bins = self.peaks(common, background, brightness), self.bins
        if peaks.shape.step or np.any(peaks.shape.gain) or np.any(peaks.shape.lost):
            return masses(peaks, bins)
        # Summed over a bin, a Gaussian is nearly a wider one, which is five times as quick.
        widths = np.sqrt(peaks.widths**2 + (bins.width**2 - bins.step**2) / 12)[..., None]
        centres = peaks.offset + peaks.spacing * np.arange(widths.shape[1])
        chances = np.square((bins.centres() - centres[..., None]) / widths)
        np.exp(-0.5 * np.minimum(chances, 200), out=chances)
        return np.asarray(chances * (bins.width / math.sqrt(math.tau) / widths))

    def histograms(self, images: Sequence[Floats], sites: slice) -> Floats:
        """Return the images in each bin, as [site, kind of image, bin]."""
        first, width, size, _ = self.bins
        edges = self.shift[sites] + first - 1.5 * width
        starts = (size + 2) * np.arange(len(edges))
        found = np.zeros((len(images), len(edges) * (size + 2)))
        step = max(1, 2**16 // len(edges))  # so that each piece stays in the cache
        for kind, image in enumerate(images):
            pieces = []
            for row in range(0, len(image), step):
                # The bins at both ends take what is out of range, or NaN.
                place = (image[row : row + step, sites] - edges) * (1 / width)
                place = np.fmin(np.fmax(place, 0, out=place), size + 1, out=place)
                pieces.append(place.astype(np.int32) + starts.astype(np.int32))
            found[kind] = np.bincount(np.concatenate(pieces, axis=None), minlength=found.shape[1])
        return found.reshape(len(images), len(edges), -1)[..., 1:-1].transpose(1, 0, 2).copy()


def family_of(first: Aligned, images: Sequence[Floats]) -> Family:
    """Return the family, with bins that are fine enough for its sharpest peak, and no finer."""
    mixture, step = first.found.mixture, first.step
    peaks = mixture.peaks()
    core = math.sqrt(max((peaks.widths**2 - peaks.tail_variances()).min(), 0))
    low = peaks.offset - 8 * peaks.widths[0] - peaks.spacing / 2
    top = peaks.offset + peaks.spacing * (mixture.size - 1) + 5 * peaks.widths[-1]
    sample = images[-1][:: 1 + len(images[-1]) // 200] - first.shift
    seen = np.where(sample < peaks.offset + BRIGHTEST * (top - peaks.offset), sample, -np.inf)
    # The third highest count of the brightest site, since a cosmic ray may be among them.
    high = max(top, np.sort(seen, axis=0)[-min(3, len(seen))].max() + 4 * peaks.widths[-1])
    width = max(core / 1.5, (high - low) / _MOST_BINS)
    if step:
        width = step if mixture.counter else step * max(math.floor(width / step), 1)
        anchor = float(np.fmax.reduce(images[-1][:200], None))
        low += (anchor - low) % step + (width - step) / 2
    needed = (high - low) / width
    size = min(base * 2 ** math.ceil(math.log2(needed / base)) for base in (4, 5, 6, 7))
    shift = 0 * first.shift if mixture.counter else width * np.rint(first.shift / width)
    return Family(mixture, Bins(low, width, int(size), step), shift)
