"""From a stack of frames to the spots in it, or to a refusal that says what it shows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..frames import Picture, Sample, Summary, summarise
from .finding import search
from .positions import neighbour_distances
from .spots import WIDEST, Spots, measure_spots
from .view import View, bulge, without_spikes

_FEWEST_STILL = 48  # frames, below which a stack is not shortened for the spots' moving
_SMEAR = 1.15  # how much better two pictures agree once shifted, if spots moved by 0.6 widths
_AGREE = 0.5  # the correlation that they then reach, unless they show only noise
_GIVE_POSITIONS = "If you know where the sites are, give their positions, as (row, column)."


class Still:
    """A sample of a stack. If the spots move in it, it is of the start, where they have not yet."""

    def __init__(self, frames: Any) -> None:
        if not math.prod(frames.shape):
            raise InputError(f"there are no frames: their shape is {frames.shape}")
        self.sample, self.share = Sample(frames), 1.0
        self.summary = summarise(self.sample)
        while self.sample.of >= 2 * _FEWEST_STILL and _is_smeared(self.summary.parts):
            self.share /= 2
            self.sample = Sample(frames, self.share)
            self.summary = summarise(self.sample)
        self.view = View(self.summary)

    def spots(self, expected: int | None = None) -> Spots:
        """Find the sites, in no order."""
        summary = self.summary
        if not summary.frames:
            raise InputError(f"found no sites: the frames are all blank. {_GIVE_POSITIONS}")
        seen = _seen(summary)
        places, scale, peaks = search(self.sample, summary, self.view, expected)
        if not len(places) and peaks:
            raise InputError(
                f"found no sites: {seen} shows {peaks} {'peak' if peaks == 1 else 'peaks'} above "
                "its noise, as warm pixels and stray light do, but none that blinks, stands clear "
                f"of the rest or lies in an even pattern. More frames may help. {_GIVE_POSITIONS}"
            )
        if not len(places):
            raise InputError(
                f"found no sites: {seen} shows no spot above its noise, single pixels aside. "
                f"Check that the frames hold atoms. {_GIVE_POSITIONS}"
            )
        centres, width, bad = measure_spots(self.view, summary.dead, places.astype(float), scale)
        if width is None or width > WIDEST:
            raise InputError(
                f"found no sites: {seen} shows only uneven light, and no spot under {WIDEST:g} "
                f"pixels wide. {_GIVE_POSITIONS}"
            )
        if expected not in (None, len(centres)):
            raise InputError(
                f"expected {expected} sites, but {seen} shows {_described(centres, width)}. "
                f"To see them, fit without sites and call plot.frame. {_GIVE_POSITIONS}"
            )
        # A thousandth of a pixel is finer than any fit, and keeps their file easy to read.
        return Spots(centres.round(3), width, bad)

    def any_spots(self) -> Spots | None:
        """Find the sites, if any show."""
        try:
            return self.spots()
        except InputError:
            return None


def _is_smeared(parts: tuple[Picture, ...]) -> bool:
    """Whether the last part of a stack is more like the first once it is shifted."""
    from scipy import fft

    if len(parts) < 2:
        return False
    first, last = (bulge(without_spikes(parts[k] - parts[k].mean()), 1.0) for k in (0, -1))
    size = math.sqrt(np.sum(first**2, dtype=float) * np.sum(last**2, dtype=float))
    likeness = fft.irfft2(fft.rfft2(first).conj() * fft.rfft2(last), first.shape)
    return bool(likeness.max() > max(_SMEAR * likeness[0, 0], _AGREE * size))


def _seen(summary: Summary) -> str:
    return "the mean of {} frames of {} × {} pixels".format(summary.frames, *summary.mean.shape)


def _described(positions: Floats, width: float) -> str:
    (top, left), (bottom, right) = positions.min(axis=0), positions.max(axis=0)
    if len(positions) == 1:
        return f"one spot of width {width:.1f}, at row {top:.0f} and column {left:.0f}"
    return (
        f"{len(positions)} spots of width {width:.1f}, about "
        f"{np.median(neighbour_distances(positions)):.1f} pixels apart, in rows {top:.0f} to "
        f"{bottom:.0f} and columns {left:.0f} to {right:.0f}"
    )
