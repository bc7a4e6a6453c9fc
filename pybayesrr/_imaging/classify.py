"""Which images the peaks of a calibration cannot explain."""

import math

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats, Ints
from .calibration import (
    PhotonCalibration,
    exceeding,
    log_densities,
    perturbations,
    quantiles,
    thresholds,
)
from .fit.choose import failed_images

_FALSE_ALARMS = 0.003
_MOST_ATOMS = 100  # whose misreading is worked out


def wild_counts(calibration: PhotonCalibration, counts: Floats) -> NDArray[np.bool_]:
    """Mark failed images and cosmic rays: counts far outside every plausible peak. NaN is not."""
    known = counts[np.isfinite(counts)]
    if not known.size:
        return np.isinf(counts)
    offset, spacing = calibration.offset, calibration.spacing
    # The counts may hold more atoms than the calibration's did, so they have a say in the limit.
    usual = (float(np.quantile(known, 0.9, method="lower")) - offset) / spacing
    usual = max(usual, len(calibration.widths) - 1, 1)
    single = len(calibration.widths) <= 2 and (
        usual < 1.5 or calibration.atoms(offset + spacing * min(usual, _MOST_ATOMS)) < 2
    )
    most = 2.0 if single else usual + 3 + 3 * math.sqrt(usual)
    low, high = offset - spacing, offset + (most + 0.5) * spacing
    if calibration.widths:
        edges = quantiles(calibration, 1, [1e-12, 1 - 1e-9])
        low = min(edges[:, 0].min(), offset - spacing / 2)
        high = max(high, edges[1, 1])
    return np.asarray((counts < low) | (counts > high) | failed_images(counts))


def stray_advice(calibration: PhotonCalibration, before: Floats, after: Floats) -> str | None:
    """Return the advice of `stray-atoms`, if more atoms appear than misreading explains.

    The counts are those of the same shots, and finite.
    """
    loaded, seen = calibration.atoms(before), calibration.atoms(after)
    strays = int(np.sum(seen > loaded))
    if not strays:
        return None
    expected = 0.0
    if calibration.widths:
        kept = np.minimum(seen, loaded).sum(dtype=float) / max(loaded.sum(dtype=float), 1)
        most = max(min(int(loaded.max()), _MOST_ATOMS), len(calibration.widths) - 1)
        borders, kept = thresholds(calibration, most + 1), min(1.1 * kept + 0.02, 1)
        expected, *moved = (
            _expected_strays(one, borders, before, np.minimum(loaded, most), kept)
            for one in (calibration, *perturbations(calibration))
        )
        error = math.hypot(*(math.log((other + 0.1) / (expected + 0.1)) for other in moved))
        if _poisson_tail(strays, expected * math.exp(min(1.5 * error, 9))) > _FALSE_ALARMS:
            return None
    explained = f", where misreading explains about {expected:.0f}" * (expected >= 0.5)
    return (
        f"{strays} of {len(seen)} shots ended with an atom that had not been loaded{explained}; "
        "check the order of the images, and that no atom is loaded between them."
    )


def _expected_strays(
    calibration: PhotonCalibration, borders: Floats, before: Floats, loaded: Ints, kept: float
) -> float:
    """Return how many second images should read higher than their first, by misreading alone."""
    most = len(borders) - 1
    logs = log_densities(calibration, before, most)
    densities = np.exp(logs - logs.max(axis=1, keepdims=True))
    # First images hold more atoms than the calibration's weights say, so theirs are refitted.
    weights = np.bincount(loaded, minlength=most + 1) + 0.01
    for _ in range(10):
        chances = densities * weights / (densities @ weights)[:, None]
        weights = chances.sum(axis=0) + 0.01
    higher = exceeding(calibration, borders, most)
    higher[1:] = kept * higher[1:] + (1 - kept) * higher[:-1]
    return float(np.sum(chances * higher.T[loaded]))


def _poisson_tail(count: int, mean: float) -> float:
    """Return a close upper bound on the chance of `count` or more."""
    if count <= mean:
        return 1.0
    term = math.exp(count * math.log(max(mean, 1e-300)) - mean - math.lgamma(count + 1))
    return term / (1 - mean / (count + 1))
