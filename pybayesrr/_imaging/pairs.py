"""Correcting an array's fitted peaks by what its pairs of images show.

No shape has a real camera's tails exactly, and where the peaks overlap, the tails bias the
temperature. But a site that was empty in the first image is empty in the second, so pairs show the
two peaks apart, with no shape assumed. Counts are classed by the odds of an atom that the fitted
peaks give them, and the true odds of each class are fitted to the table of pairs.
"""

from __future__ import annotations

import numpy as np

from .._base.checks import Floats, Ints
from .calibration import log_densities
from .readout import Readout

_EDGES = np.array([-4.5, -3, -1.5, 0, 1.5, 3, 5, 8])  # between the classes
_MOST_PAIRS, _FEWEST_PAIRS = 40_000, 2000
_OVERLAP = 3e-3  # the share of the images that is misread, below which the tails do not matter
_GROUPS = 3  # of release times. They tell a dim atom in the first image from a bright empty second.
_TRUST = 20  # images' worth, in the fitted peaks
_BEYOND_CHANCE = 48.0  # a deviance, which bench/detectors.py finds that true shapes hardly reach


def corrected(readout: Readout, times: Floats, after: Floats, before: Floats) -> Readout:
    """Return the readout with the odds that the pairs show. Each image is (shots, sites)."""
    if readout.peaks != 2 or not readout.misread > _OVERLAP:
        return readout
    shots = np.argsort(times, kind="stable")[:: 1 + after.size // _MOST_PAIRS]
    first, second = (_log_ratios(readout, image[shots]) for image in (before, after))
    usable = np.isfinite(first) & np.isfinite(second) & ~readout.unusable
    if usable.sum() < _FEWEST_PAIRS:
        return readout
    group = np.broadcast_to(np.arange(len(shots))[:, None] * _GROUPS // len(shots), first.shape)
    first, second, size = np.clip(first[usable], -12, 12), second[usable], len(_EDGES) + 1
    kind = _EDGES.searchsorted(first)
    cells = (group[usable] * size + kind) * size + _EDGES.searchsorted(second)
    pairs = np.bincount(cells, minlength=_GROUPS * size**2).reshape(_GROUPS, size, size)

    loaded = 0.5
    for _ in range(10):
        full = 1 / (1 + (1 / loaded - 1) * np.exp(-first))
        loaded = float(np.clip(full.mean(), 1e-3, 1 - 1e-3))
    fitted = np.array([np.bincount(kind, share, size) + 1e-9 for share in (1 - full, full)])
    fitted /= fitted.sum(axis=1, keepdims=True)
    (empty, atom), likelihood = _fit(pairs, loaded, fitted, free=True)
    if 2 * (likelihood - _fit(pairs, loaded, fitted, free=False)[1]) < _BEYOND_CHANCE:
        return readout
    seen = np.bincount(kind, minlength=size) > 0
    centres = np.bincount(kind, first, size)[seen] / np.bincount(kind, minlength=size)[seen]
    bend = (*centres.tolist(), *np.maximum.accumulate(np.log(atom / empty)[seen]).tolist())
    return readout.mapped(lambda columns: columns.with_fits(bend=bend))


def _log_ratios(readout: Readout, counts: Floats) -> Floats:
    """Return how much likelier each count is with an atom than without, as a logarithm, or NaN."""
    ratios = np.full(counts.shape, np.nan)
    for mould in readout.moulds:
        sites = mould.sites if len(readout) > 1 else slice(None)
        scaled = (counts[:, sites] - mould.shift) / mould.scale
        logs = log_densities(mould.calibration, np.nan_to_num(scaled), 1)
        ratios[:, sites] = np.diff(logs).reshape(scaled.shape) + 0 * scaled
    return ratios


def _fit(pairs: Ints, loaded: float, fitted: Floats, free: bool) -> tuple[Floats, float]:
    """Return each class's chance with no atom and with one, and the log-likelihood of the pairs.

    It is by expectation-maximisation. Unless the chances are `free`, only the recapture is fitted.
    """
    chances = 0.99 * fitted + 0.01 * fitted[::-1] if free else fitted
    kept = np.full((len(pairs), 1, 1), 0.5)
    for _ in range(150 if free else 20):
        empty, atom = chances
        never = (1 - loaded) * np.outer(empty, empty)
        lost, stayed = (
            loaded * (1 - kept) * np.outer(atom, empty),
            loaded * kept * np.outer(atom, atom),
        )
        total = never + lost + stayed
        never, lost, stayed = (part * pairs / total for part in (never, lost, stayed))
        kept = (stayed.sum((1, 2)) / ((lost + stayed).sum((1, 2)) + 1e-9))[:, None, None]
        if free:
            dark = never.sum((0, 2)) + (never + lost).sum((0, 1))
            bright = (lost + stayed).sum((0, 2)) + stayed.sum((0, 1))
            chances = np.array([dark, bright]) + _TRUST * fitted
            chances /= chances.sum(axis=1, keepdims=True)
    return chances, float(np.sum(pairs * np.log(total)))
