"""Photon counts as they are told, and the atoms that they round to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints
from .._base.errors import InputError
from .._data.record import Record, checked_record
from .._imaging.calibration import PhotonCalibration, as_photons
from .._inference.likelihood import Likelihood
from .._inference.loading import Loading, Poisson, SingleAtom

_BAD_IMAGES = (
    "Some images had a negative count that an empty trap cannot give, as when a camera fails, and "
    "their shots were left out: check the camera."
)


class Images(NamedTuple):
    """One shot's photon counts, with an entry for each site."""

    detector: _core.Detector
    counts: Floats  # (after or before, sites), with NaN for none, and for a failed image
    rounded: Ints  # (atoms or trials, sites)
    paired: bool  # there is an image before the release
    advice: dict[str, str]

    def check(self, likelihood: Likelihood, time: float) -> None:
        """Raise an error if the shot cannot have happened."""
        if likelihood.compiled.sum_sites(time, self.rounded) is None:
            times = np.full(self.counts.shape[1], time)
            likelihood.check(
                image_record(times, self.rounded, self.counts, self.detector.calibration)
            )


def as_images(
    detector: _core.Detector, loading: Loading, photons: Any, before: Any, sites: int
) -> Images:
    """Return a shot's photon counts, checked and rounded."""
    if before is not None and isinstance(loading, Poisson):
        raise InputError("an image before the release counts the trials of SingleAtom loading")
    after = as_photons(photons)
    first = np.full(after.shape, np.nan) if before is None else as_photons(before)
    if after.size != sites or first.shape != after.shape:
        each = "one count" if sites == 1 else f"a count for each of {sites} sites"
        wrong = after if after.size != sites else first
        raise InputError(f"an image needs {each}, not the shape {wrong.shape}")
    counts = np.array([after.ravel(), first.ravel()])
    failed = (counts < detector.lowest).any(axis=0)
    counts[:, failed] = np.nan
    advice = detector.calibration.advice | ({"bad-images": _BAD_IMAGES} if failed.any() else {})
    rounded = round_images(detector.calibration, loading, counts)
    return Images(detector, counts, rounded, before is not None, advice)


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
