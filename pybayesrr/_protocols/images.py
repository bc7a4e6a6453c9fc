"""Photon counts as they are told, and the atoms that they round to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints
from .._base.errors import InputError
from .._data.calibration import PhotonCalibration, as_photons
from .._data.record import Record, checked_record
from .._inference.loading import Loading, Poisson, SingleAtom

BAD_IMAGES = (
    "Some images had a negative count that an empty trap cannot give, as when a camera fails, and "
    "their shots were left out: check the camera."
)


class Images(NamedTuple):
    """One shot's photon counts, with an entry for each site."""

    counts: Floats  # (after or before, sites), with NaN for none
    paired: bool  # there is an image before the release
    failed: bool  # some site's image is not a real one, and its counts are NaN


def as_images(detector: _core.Detector, loading: Loading, photons: Any, before: Any) -> Images:
    """Return a shot's photon counts, checked."""
    if before is not None and isinstance(loading, Poisson):
        raise InputError("an image before the release counts the trials of SingleAtom loading")
    after = as_photons(photons)
    first = np.full(after.shape, np.nan) if before is None else as_photons(before)
    if first.shape != after.shape:
        raise InputError(f"photons has shape {after.shape}, and before has {first.shape}")
    counts = np.array([after.ravel(), first.ravel()])
    failed = (counts < detector.lowest).any(axis=0)
    counts[:, failed] = np.nan
    return Images(counts, before is not None, bool(failed.any()))


def round_images(calibration: PhotonCalibration, loading: Loading, counts: Floats) -> Ints:
    """Return the likeliest atoms and trials of counts after and before, which come first."""
    after, before = calibration.atoms(np.where(np.isnan(counts), calibration.offset, counts))
    trials = np.where(np.isnan(counts[1]), ~np.isnan(counts[0]), before > 0)
    # A very bright image is still one atom.
    most = trials if isinstance(loading, SingleAtom) else after * trials
    return np.array([np.minimum(after, most), trials], np.int64)


def image_record(
    times: Floats,
    rounded: Ints,
    counts: Floats,
    calibration: PhotonCalibration,
    advice: dict[str, str] | None = None,
) -> Record:
    """Return the record of some images. Their atoms and trials and their counts are (2, rows)."""
    before = None if np.isnan(counts[1]).all() else counts[1]
    return checked_record(
        times,
        rounded[0],
        rounded[1],
        advice,
        photons=counts[0],
        photons_before=before,
        calibration=calibration,
    )
