"""Photon calibrations, as the tables that the kernels read."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, Floats, packed
from .._data.shots import Shots
from .._imaging.calibration import PhotonCalibration, log_densities, quantiles
from .._imaging.classify import sound_range
from .._imaging.readout import Readout

_MARGIN = 8  # atoms in a table beyond the most that a count is rounded to
_MOST_POINTS = 8192
_CLASSES = 6, 3  # between two peaks, for single atoms and for several

# A single atom's images have the likelihood 1 - p + r p, or p where r is infinite.
READINGS = np.r_[0, np.exp(np.arange(-9.0, 10)), np.inf]


def binned_readings(shots: Shots, slots: Any, count: int) -> Floats:
    """Return weights on `READINGS` that give the shots' likelihood, as [slot, reading, site].

    `slots` says in which of `count` each shot falls. Some weights are negative.
    """
    shots, size = shots.usable(), len(READINGS)
    atoms, trials = (c.reshape(len(slots), -1) for c in (shots.atoms, shots.trials))
    sites, r = atoms.shape[1], np.full(atoms.shape, np.nan)
    if shots.readout and shots.readout.peaks and shots.photons is not None:
        before = None if shots.before is None else packed(shots.before).ravel()
        r = reader_of(shots.readout).readings(packed(shots.photons).ravel(), before)
        r = r.reshape(atoms.shape)
    imaged, first = ~np.isnan(r), (slots[:, None] * size * sites + np.arange(sites)).astype(int)
    x = np.log(np.where(imaged, r, 1))
    inside, below = imaged & (abs(x) < 8), np.floor(np.clip(x, -8, 7.5))
    d, node, near = x - below, below.astype(int) + 10, np.exp(8 - np.maximum(abs(x), 8))
    low, high = imaged & (x <= -8), imaged & (x >= 8)
    parts = [
        (0, low * (1 - near) + ~imaged * (trials - atoms.astype(float))),
        (2, low * near),
        (size - 3, high * near),
        (size - 1, high * (1 - near) + ~imaged * atoms),
        (node - 1, inside * d * (d - 1) * (d - 2) / -6),
        (node, inside * (d + 1) * (d - 1) * (d - 2) / 2),
        (node + 1, inside * (d + 1) * d * (d - 2) / -2),
        (node + 2, inside * (d + 1) * d * (d - 1) / 6),
    ]
    total = sum(
        np.bincount((first + at * sites).ravel(), weights.ravel(), count * size * sites)
        for at, weights in parts
    )
    weights = np.reshape(total, (count, size, sites))
    weights[:, size // 2] = 0  # r = 1 says nothing
    return weights


def detector_of(readout: Readout, single: bool, most: int | None = None) -> _core.Detector:
    """Return the detector for counts that round to at most `most` atoms, or for any.

    Beyond 32 atoms an image, counts are only rounded.
    """
    atoms = _core.MOST_SEEN if most is None else min(most + 1 + _MARGIN, _core.MOST_SEEN)
    steps = readout.thresholds(1 if single else atoms - _MARGIN + 1)
    lowest, highest = sound_range(readout)
    limit = readout.offset + MAX_COUNT * readout.spacing if single else steps[-1]
    highest = highest if single else limit
    detector = _core.Detector(readout, single, packed(steps[:, 0]), (lowest[0], highest[0]))
    if readout.peaks:
        highest = np.where(readout.unusable, -np.inf, highest)
        _give_tables(detector, 1 if single else atoms, limit, lowest, highest)
    return detector


def reader_of(readout: Readout) -> _core.Detector:
    """Return a detector that only gives the readings of single atoms, and is quicker to make."""
    detector = _core.Detector(readout, True, np.empty(0), (math.nan, math.nan))
    _give_tables(detector, 1, 0.0, 0.0, 0.0)
    return detector


def _give_tables(detector: _core.Detector, most: int, *bounds: Floats | float) -> None:
    readout = detector.readout
    tables, scales = [np.empty(0)] * len(readout), np.empty((len(readout), 5))
    scales[:, 2], scales[:, 3], scales[:, 4] = bounds
    for mould in sorted(readout.moulds, key=lambda mould: len(mould.sites)):
        first, step, logs, chances = _tabulate(mould.calibration, most)
        scales[mould.sites, 0] = mould.shift + mould.scale * first
        scales[mould.sites, 1] = mould.scale * step
        for site in mould.sites.tolist():
            tables[site] = logs
    # The chances of the commonest mould, which came last, serve to choose release times.
    detector.tabulate(tables, chances, scales)


@functools.lru_cache(maxsize=128)
def _tabulate(calibration: PhotonCalibration, most: int) -> tuple[float, float, Floats, Floats]:
    """Return the grid, the log densities on it, and the classes' chances."""
    offset, spacing = calibration.offset, calibration.spacing
    ends = quantiles(calibration, most, [1e-12, 1 - 1e-12])
    low, high = ends.min() - spacing, ends.max() + spacing
    # A power of two, so that whole counts lie on the grid.
    wanted = max(min(calibration.widths) / 64, (high - low) / _MOST_POINTS)
    step = 2.0 ** math.ceil(math.log2(wanted))
    counts = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    logs = packed(log_densities(calibration, counts, most))

    classes = _CLASSES[most > 1]
    edges = offset + spacing * (np.arange(classes * most) + 0.5) / classes
    starts = np.unique(np.r_[0, np.searchsorted(counts, edges[edges < counts[-1]])])
    chances = np.add.reduceat(np.exp(np.maximum(logs - logs.max(axis=0), -100)), starts)
    return counts[0], step, logs, packed(chances / chances.sum(axis=0))
