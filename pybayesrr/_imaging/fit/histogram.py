"""Binning photon counts for a fit. Every function takes its counts sorted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..peaks import Bins, Peaks

_MAX_BINS = 1500
_STRAYS = 0.1  # images a spacing that belong to no peak


class Histogram(NamedTuple):
    """Images by their photon count."""

    bins: Bins
    images: Floats
    strays: float  # images a bin, in a flat floor that takes cosmic rays off the peaks

    def mirrored(self) -> Histogram:
        """Return the histogram of the counts with their sign changed."""
        bins = self.bins._replace(first=-self.bins.centres()[-1])
        return Histogram(bins, self.images[::-1], self.strays)


def spread_ties(x: Floats) -> tuple[Floats, float]:
    """Spread equal counts evenly over the detector's step, lest each integer pass for a peak."""
    values, first, repeats = np.unique(x, return_index=True, return_counts=True)
    step = float(np.quantile(np.diff(values), 0.25)) if len(values) > 1 else 0.0
    rank = np.arange(len(x)) - np.repeat(first, repeats)
    return np.sort(x + step * ((rank + 0.5) / np.repeat(repeats, repeats) - 0.5)), step


def binned(counts: Floats, spread: Floats, guesses: list[Peaks]) -> Histogram:
    """Bin the counts finely enough for the sharpest peak, with empty bins at both ends."""
    tenth = max(len(spread) // 10, 8) if len(spread) > 8 else 1
    narrowest = min(guess.widths.min() for guess in guesses)
    span = spread[-1] - spread[0]
    width = max(min(narrowest / 4, (spread[tenth:] - spread[:-tenth]).min()), span / _MAX_BINS)
    step = lattice(counts)
    if step and width < 3 * step and span < 3 * _MAX_BINS * step:
        width = step  # as a photon counter needs
    elif step:
        width = step * math.ceil(width / step)
    else:
        counts = spread
    needed = 1.3 * span / width + 16
    size = min(base * 2 ** math.ceil(math.log2(needed / base)) for base in (4, 5, 6))
    edge = counts[0] - (step or width) / 2 - width * ((size - span / width) // 3)
    images = np.bincount(((counts - edge) / width).astype(np.intp), minlength=size)
    bins = Bins(edge + width / 2, width, size, step)
    return Histogram(bins, images.astype(float), _STRAYS * width / guesses[0].spacing)


def lattice(counts: Floats) -> float:
    """Return the step of which the counts' differences are multiples, or 0 if there is none."""
    gaps = np.diff(counts)
    if not gaps.any():
        return 0.0
    span = counts[-1] - counts[0]
    step = span / round(span / max(gaps[gaps > 0].min(), 1e-7 * span))
    return float(step) if abs(gaps / step - np.rint(gaps / step)).max() < 1e-3 else 0.0


def deviance(images: Floats, expected: Floats) -> float:
    """Return twice the log-likelihood that is lost against a perfect fit: nearly a χ²."""
    return 2 * float((expected - images + images * np.log((images + 1e-300) / expected)).sum())
