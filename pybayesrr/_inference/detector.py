"""A photon calibration, as the tables that the kernels read."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, Floats, packed
from .._imaging.calibration import PhotonCalibration, log_densities, quantiles, thresholds

_MARGIN = 8  # atoms in a table beyond the most that a count is rounded to
_MOST_POINTS = 8192
_CLASSES = 6, 3  # between two peaks, for single atoms and for several


def detector_of(
    calibration: PhotonCalibration, single: bool, most: int | None = None
) -> _core.Detector:
    """Return the detector for counts that round to at most `most` atoms, or for any.

    Beyond 32 atoms an image, counts are only rounded.
    """
    atoms = _core.MOST_SEEN if most is None else min(most + 1 + _MARGIN, _core.MOST_SEEN)
    table = _tabulate(calibration, 1 if single else atoms) if calibration.widths else None
    steps = thresholds(calibration, 1 if single else atoms - _MARGIN + 1)
    # A very bright image is still one atom.
    limit = calibration.offset + MAX_COUNT * calibration.spacing if single else steps[-1]
    lowest = calibration.offset - calibration.spacing if table is None else table[-1]
    # A negative count that no peak explains is a camera's word for a failed image.
    detector = _core.Detector(calibration, single, steps, min(lowest, -0.5), limit)
    if table is not None:
        detector.tabulate(*table[:-1])
    return detector


@functools.lru_cache(maxsize=32)
def _tabulate(
    calibration: PhotonCalibration, most: int
) -> tuple[float, float, Floats, Floats, float]:
    """Return the grid, the log densities on it, the classes' chances, and the lowest count."""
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
    return counts[0], step, logs, packed(chances / chances.sum(axis=0)), ends.min()
