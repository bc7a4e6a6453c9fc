"""How well a family's peaks fit each site's histograms, and which way they should move."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.checks import Floats
from ..lanes import in_blocks
from .family import BACKGROUND, BRIGHTNESS, LOST, NOISE, Family, Histograms

_NUDGE = 1e-5
_TOGETHER = 256  # sites whose densities are in memory at once
_SHAPING = 512  # sites, which are enough to give a shape whose densities are slow to work out
_PRIOR_IMAGES = 0.1  # in each peak
_SHARE_STEPS = 8
_ATOMS_AT_FIRST = np.array([0.5, 0.05, 0.5])  # the share of each histogram


class Scores(NamedTuple):
    """The fit at some parameters. Each histogram's shares of the peaks are those that fit best."""

    # The slope of the log likelihood and then Fisher's information, of each image's parameters.
    scores: Floats  # [first or second image, parameter, 1 + parameter, site]
    expected: Floats  # [histogram, bin, site]
    shares: Floats  # [histogram, atoms, site]


class Scorer:
    """Scores a family's parameters. It keeps the shares of the peaks from one call to the next."""

    def __init__(self, family: Family, histograms: Histograms) -> None:
        self._family, self._histograms = family, histograms
        atoms, weights = _ATOMS_AT_FIRST[: len(histograms.images), None], family.typical.weights[1:]
        shares = np.column_stack([1 - atoms, atoms * (weights + 1e-3) / (weights + 1e-3).sum()])
        self._shares = np.repeat(shares[..., None], histograms.images.shape[2], axis=2)
        groups = -(-histograms.sites // _SHAPING)
        # The sites that are scored by the parameters of the shape, and not only by their own.
        self.shaping = family.is_plain | (np.arange(histograms.sites) % groups == 0)

    def __call__(self, parameters: Floats, moving: Sequence[int]) -> Scores:
        """Score parameters of shape (first or second image, count, sites), of which some move."""
        score, shifts = self._plain if self._family.is_plain else self._any, self._family.shifts
        if len(self._shares) == 1 or (np.array_equal(*parameters) and np.array_equal(*shifts)):
            scores, expected = score(parameters[0], shifts[0], slice(None), moving)
        else:
            first = score(parameters[0], shifts[0], slice(1), moving)
            second = score(parameters[1], shifts[1], slice(1, 3), moving)
            scores = np.array([first[0][0], second[0].sum(axis=0)])
            expected = np.concatenate([first[1], second[1]])
        return Scores(*(a[..., : self._histograms.sites] for a in (scores, expected, self._shares)))

    def _plain(
        self, parameters: Floats, shifts: Floats, which: slice, _: Any
    ) -> tuple[Floats, Floats]:
        family, count = self._family, len(parameters)
        nudged = in_blocks(parameters)[:, None] + _NUDGE * np.eye(count, count + 1, 1)[..., None]
        peaks, numbers = family.peaks(nudged), np.empty((5, *nudged.shape[1:]))
        numbers[0] = (
            peaks.offset[..., 0] - (in_blocks(shifts) + family.bins.first)
        ) / family.bins.width
        numbers[2] = numbers[0] + peaks.spacing[..., 0] / family.bins.width
        numbers[1::2] = np.log(family.binned_widths(peaks).transpose(2, 0, 1))
        numbers[4] = nudged[LOST]
        slopes = (numbers[:, 1:] - numbers[:, :1]) * (1 / _NUDGE)
        images, shares = self._histograms.images[which], self._shares[which, 1].copy()
        found = _core.score_peaks(images, numbers[:, 0].copy(), slopes, family.strays, shares)
        self._shares[which, 0], self._shares[which, 1] = 1 - shares, shares
        return found

    def _any(
        self, parameters: Floats, shifts: Floats, which: slice, moving: Sequence[int]
    ) -> tuple[Floats, Floats]:
        seen, count = self._histograms.seen[which], len(parameters)
        scores, expected = np.zeros((2, count, 1 + count, len(shifts))), np.empty(seen.shape)
        own = [k for k in moving if k in (BACKGROUND, BRIGHTNESS, NOISE)]
        for sites, rows in (
            (np.flatnonzero(self.shaping), moving),
            (np.flatnonzero(~self.shaping), own),
        ):
            for first in range(0, len(sites), _TOGETHER):
                some = sites[first : first + _TOGETHER]
                found, due = self._some(parameters[:, some], shifts[some], which, some, rows)
                place = np.ix_(np.array(rows), np.r_[0, np.add(rows, 1)], some)
                scores[0][place], scores[1][place] = found[0], found[1:].sum(axis=0)
                expected[..., some] = due
        return scores, expected

    def _some(
        self, parameters: Floats, shifts: Floats, which: slice, sites: Any, rows: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """Score peaks of any shape and number. Arrays are [site, histogram, ...] until the end."""
        family, size = self._family, len(rows)
        seen = self._histograms.seen[which][..., sites].transpose(2, 0, 1).astype(float)
        images = self._shares[which][..., sites].transpose(2, 0, 1) * (
            seen.sum(axis=2, keepdims=True) + 1
        )
        chances = family.chances(parameters, shifts)
        for _ in range(_SHARE_STEPS):  # of expectation-maximisation
            images *= seen / (images @ chances + family.strays) @ chances.swapaxes(1, 2)
            images += _PRIOR_IMAGES
        self._shares[which][..., sites] = (images / images.sum(axis=2, keepdims=True)).transpose(
            1, 2, 0
        )
        expected = images @ chances + family.strays
        slopes = np.empty((*seen.shape[:2], size + family.size, seen.shape[2]))
        slopes[:, :, size:] = images[..., None] * chances[:, None]
        for k, nudge in enumerate(_NUDGE * np.eye(len(parameters))[list(rows), :, None]):
            slopes[:, :, k] = (
                images @ (family.chances(parameters + nudge, shifts) - chances) / _NUDGE
            )
        against = (
            np.concatenate([(seen - expected)[:, :, None], slopes], axis=2) / expected[:, :, None]
        )
        scores = slopes @ against.swapaxes(2, 3)
        scores[..., size:, 0] += _PRIOR_IMAGES
        stiffness = scores[..., size:, 1 + size :] + _PRIOR_IMAGES * np.eye(family.size)
        swept = scores[..., :size, 1 + size :] @ np.linalg.solve(
            stiffness, scores[..., size:, : 1 + size]
        )
        return (scores[..., :size, : 1 + size] - swept).transpose(1, 2, 3, 0), expected.transpose(
            1, 2, 0
        )
