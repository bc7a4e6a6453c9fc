"""Which sites of an array show a second peak, and so can be read."""

from __future__ import annotations

import math

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from .align import median
from .family import BRIGHTNESS, Family, Histograms
from .scores import Scores

# A second peak needs this deviance, this share of the images, and this distance in widths.
_SECOND_PEAK, _LEAST_SHARE, _CLOSEST = 20.0, 0.015, 1.3
_MANY_ATOMS = 40  # which leave no doubt, if they are nearly as bright as a typical site's
_NEARLY = 0.75
# The deviance that two peaks must save against one wide one is at most this, and a site that is as
# bright as others has as much in its favour. A working site saves about 0.1 with each pair of
# images, of which a part is asked for.
_MOST_NEEDED, _OF_A_PAIR = 15.0, 0.035


def usable_sites(
    family: Family, histograms: Histograms, parameters: Floats, scores: Scores
) -> Mask:
    """Mark the sites that load, and whose atoms stand out. `parameters` are of both images."""
    seen, peaks = histograms.seen[0].astype(float), family.peaks(parameters[0])
    loaded, distance = (
        1 - scores.shares[0, 0],
        2 * peaks.spacing[:, 0] / (peaks.widths[:, 0] + peaks.widths[:, 1]),
    )
    usable = (loaded > _LEAST_SHARE) & (distance > _CLOSEST) & seen.any(axis=0)
    if not usable.any():
        return np.asarray(usable)
    misfit = np.einsum("bs->s", (seen - scores.expected[0]) ** 2 / (scores.expected[0] + 1))
    is_odd = (distance < _NEARLY * median(distance[usable])) | (
        misfit > 2 * median(misfit[usable]) + 15
    )
    if len(few := np.flatnonzero(usable & (loaded * seen.sum(axis=0) < _MANY_ATOMS))):
        empty = family.chances(parameters[0][:, few], family.shifts[0, few])[:, 0].T
        usable[few] = (
            _saved(seen[:, few], scores.expected[0][:, few], empty, family.strays) > _SECOND_PEAK
        )
    if len(odd := np.flatnonzero(usable & is_odd)):
        # One wide peak, as of a noisy pixel, passes for two. But a dim site is the likelier the
        # less it stands out among the others.
        brightness = parameters[0, BRIGHTNESS] - median(parameters[0, BRIGHTNESS, usable])
        spread = (1.48 * median(abs(brightness[usable])) + brightness[usable].std()) / 2
        needed = (brightness[odd] / max(spread, 0.05)) ** 2 - _MOST_NEEDED
        if len(scores.expected) > 1:
            needed += np.minimum(_OF_A_PAIR * seen[:, odd].sum(axis=0), 1.4 * _MOST_NEEDED)
        usable[odd] = _against_one_peak(histograms, scores, odd, family.strays) > np.minimum(
            needed, _MOST_NEEDED
        )
    return np.asarray(usable)


def _against_one_peak(histograms: Histograms, scores: Scores, sites: Ints, strays: float) -> Floats:
    """Return the deviance that the peaks save, against one Gaussian for each kind of image."""
    seen, expected = histograms.seen[..., sites].astype(float), scores.expected[..., sites]
    saved, bins = np.zeros(len(sites)), np.arange(seen.shape[1])[:, None]
    for image in (slice(1), slice(1, 3))[: 1 + (len(seen) > 1)]:
        weights = seen[image].sum(axis=0) + 1e-9
        squares = (bins - np.average(bins + 0 * weights, 0, weights)) ** 2
        variance = np.average(squares, 0, weights) + 1e-3
        wide = np.exp(-np.minimum(squares / (2 * variance), 200)) / np.sqrt(math.tau * variance)
        saved += _saved(seen[image], expected[image], wide / wide.sum(axis=0), strays).sum(axis=0)
    return saved


def _saved(seen: Floats, expected: Floats, chances: Floats, strays: float) -> Floats:
    """Return the deviance that is saved against other chances. Arrays are [..., bin, site]."""
    other = seen.sum(axis=-2, keepdims=True) * chances + strays
    return np.asarray(2 * np.sum(seen * np.log(expected / other) + other - expected, axis=-2))
