"""A first look at an array: roughly where each site's peaks lie, and their common shape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from .choose import Found, fit_images
from .histogram import lattice

_LOW, _HIGH = 0.06, 0.93  # quantiles that lie in the empty peak, and among the atoms
_MOST_IMAGES = 512  # of a site, for those
_POOLED = 20_000  # counts, which show the peaks' number and shape
_GOLDEN = (5**0.5 - 1) / 2
_FEW_STEPS = 3  # an empty peak that is narrower than so many whole counts is a photon counter's


class Aligned(NamedTuple):
    """The peaks of a typical site, and how far each site's background lies above its own."""

    found: Found
    shift: Floats
    step: float  # of which the counts' differences are multiples, or 0


def aligned(images: Sequence[Floats], size: int | None) -> Aligned:
    """Bring the sites' counts into line, and fit them as one. Each image is (shots, sites)."""
    some = [image[_spread(len(image), _MOST_IMAGES // len(images))] for image in images]
    counts = np.concatenate(some)
    known = counts[~np.isnan(counts)]
    step = lattice(np.sort(known[:: 1 + len(known) // 4096])) if len(known) else 0.0
    halves = np.array([_quantiles(counts[start::2]) for start in (0, 1)])
    low = _shrunk(halves[:, 0])
    reach = _shrunk(halves[:, 1] - halves[:, 0])
    typical = float(np.median(reach))
    # A site that seldom loads has no count among the atoms there, and is left as it is.
    scale = (
        np.where(reach > 0.4 * typical, reach, typical) / typical if typical > 0 else 1 + 0 * low
    )

    rows = _spread(len(some[0]), -(-_POOLED // (len(images) * len(low))))
    raw, centre = [image[rows] for image in some], float(np.median(low))
    # Shifting and scaling would spoil a photon counter's few whole numbers.
    counter = step and np.median(_quantiles(counts, (0.02, 0.3))[1] - low) < _FEW_STEPS * step
    # If they must be shifted, each is first smeared over its step, lest it pass for a peak.
    smear = counter * step * (np.arange(raw[0].size).reshape(raw[0].shape) * _GOLDEN % 1 - 0.5)
    lined_up = [centre + (image + smear - low) / scale for image in raw], low - centre
    as_they_are = raw, np.zeros(len(low))
    first, second = (as_they_are, lined_up) if counter else (lined_up, as_they_are)
    try:
        return Aligned(fit_images(first[0], size), first[1], step)
    except InputError:
        if not counter and np.ptp(low) > typical / 2:  # unequal backgrounds could pass for peaks
            raise
    return Aligned(fit_images(second[0], size), second[1], step)


def _spread(count: int, most: int) -> slice | np.typing.NDArray[np.intp]:
    """Return up to `most` of so many rows, in steps that fall in with no period of the scan."""
    if count <= most:
        return slice(None)
    return np.sort((np.arange(most) * _GOLDEN % 1 * count).astype(np.intp))


def _quantiles(counts: Floats, chances: tuple[float, float] = (_LOW, _HIGH)) -> Floats:
    """Return two quantiles of each site, which are NaN if it has no counts."""
    if not len(counts):
        return np.full((2, counts.shape[1]), np.nan)
    last = np.maximum(np.count_nonzero(~np.isnan(counts), axis=0) - 1, 0)
    places = np.rint(np.outer(chances, last)).astype(np.intp)
    return np.take_along_axis(np.sort(counts, axis=0), places, axis=0)


def _shrunk(halves: Floats) -> Floats:
    """Return each site's value from two halves of its images, drawn towards the array's."""
    known = np.asarray(~np.isnan(halves).any(axis=0))
    if not known.any():
        return np.zeros(halves.shape[1])
    # The mean of the halves has half their difference for its error.
    error = 1.48 * float(np.median(abs(halves[0] - halves[1])[known])) / 2
    values = np.where(known, halves.mean(axis=0), np.median(halves[:, known]))
    return shrunk(values, np.full(len(values), error + 1e-300), known)


def shrunk(values: Floats, errors: Floats, trusted: np.typing.NDArray[np.bool_]) -> Floats:
    """Draw values towards their mean, as far as their spread beyond their errors allows.

    None moves by more than its own error, so a site that is unlike all others stays so.
    """
    centre = np.median(values[trusted])
    spread = max(np.mean((values - centre)[trusted] ** 2) - np.median(errors[trusted]) ** 2, 0)
    pull = (centre - values) * (errors / np.hypot(errors, spread**0.5)) ** 2
    return np.asarray(values + np.clip(pull, -errors, errors))
