"""How the photon counts of a record are read: with one calibration, or with one for each site."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Counts, Floats, Ints, Mask
from .._base.errors import InputError
from .._base.frozen import cached
from .calibration import (
    OWN_ERRORS,
    PeakFit,
    PhotonCalibration,
    borders_of,
    errors_of,
    exceeding,
    fit_of,
    misread_of,
    moved,
    peaks_advice,
    quantiles,
    round_counts,
    thresholds,
)

Calibrations = PhotonCalibration | Sequence[PhotonCalibration]

_MOULD_SPACING = 1000.0
_TAIL = 3.0  # widths from a peak, where images are misread


@dataclass(frozen=True)
class Mould:
    """Peaks that some sites share, once their counts are shifted and scaled.

    Densities are slow to work out, so this is done once for each mould, and not for each site.
    """

    calibration: PhotonCalibration
    sites: Ints
    weights: Floats  # (peaks, sites)
    shift: Floats  # a site's count is shift + scale × the mould's
    scale: Floats

    @cached
    def borders(self) -> Floats:
        """Each site's threshold above each fitted peak, in the mould's counts."""
        return borders_of(self.calibration, self.weights)


class Readout:
    """The calibration of each site, or a single one that serves them all.

    Its arrays have a last axis with an entry for each calibration, so that they broadcast against
    counts of shape (images, sites) in either case.
    """

    def __init__(self, calibrations: Sequence[PhotonCalibration]) -> None:
        alike = all(one == calibrations[0] for one in calibrations[1:])
        self.calibrations = tuple(calibrations[:1] if alike else calibrations)
        self.offset = np.array([one.offset for one in self.calibrations])
        self.spacing = np.array([one.spacing for one in self.calibrations])
        self.peaks = max(len(one.widths) for one in self.calibrations)  # 0 without widths
        self._known: dict[Any, Floats] = {}
        self._part_of: tuple[Readout, Any] | None = None  # a larger one, and these sites in it

    def __len__(self) -> int:
        return len(self.calibrations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Readout) and self.calibrations == other.calibrations

    def __reduce__(self) -> tuple[Any, ...]:
        return Readout, (self.calibrations,)

    def take(self, sites: Sequence[int] | Ints) -> Readout:
        """Return the readout of some sites."""
        is_all = len(self) == 1 or (len(sites) == len(self) and np.all(np.diff(sites) == 1))
        if is_all:
            return self
        part = Readout([self.calibrations[site] for site in sites])
        part._part_of = self, list(sites[: len(part)])
        return part

    @cached
    def unusable(self) -> Mask:
        """Which sites show no second peak, and are left out."""
        return np.array([bool((fit := fit_of(one)) and fit.unusable) for one in self.calibrations])

    @cached
    def typical(self) -> PhotonCalibration:
        """The calibration of the site that is nearest to the median background and brightness."""
        if len(self) == 1:
            return self.calibrations[0]
        distance = sum(abs(values - np.median(values)) for values in (self.offset, self.spacing))
        return self.calibrations[int(np.argmin(np.where(self.unusable, np.inf, distance)))]

    @cached
    def moulds(self) -> list[Mould]:
        """The sites, grouped by the form of their peaks."""
        if self._part_of and len(self) == 1:
            whole, (site,) = self._part_of
            mould, k = whole._places[site]  # noqa: SLF001 (of this very class)
            own = mould.weights[:, k : k + 1], mould.shift[k : k + 1], mould.scale[k : k + 1]
            return [Mould(mould.calibration, np.zeros(1, np.int64), *own)]
        groups: dict[PhotonCalibration, list[int]] = {}
        for site, calibration in enumerate(self.calibrations):
            groups.setdefault(_mould_of(calibration), []).append(site)
        moulds = []
        for form, sites in groups.items():
            weights = np.array([self.calibrations[site].weights for site in sites]).T
            scale = self.spacing[sites] / form.spacing
            shift = self.offset[sites] - scale * form.offset
            moulds.append(Mould(form, np.array(sites), weights, shift, scale))
        return moulds

    @cached
    def _places(self) -> dict[int, tuple[Mould, int]]:
        """Each site's mould, and which of its sites it is."""
        return {site: (m, k) for m in self.moulds for k, site in enumerate(m.sites.tolist())}

    def _each(self, name: Any, values: Callable[[Mould], Floats]) -> Floats:
        """Join what a function gives for the sites of each mould, and keep it under a name."""
        if name in self._known:
            return self._known[name]
        if self._part_of:  # the sites of an array are worked out together
            whole, sites = self._part_of
            joined = whole._each(name, values)[..., sites]  # noqa: SLF001 (of this very class)
        else:
            parts = [values(mould) for mould in self.moulds]
            joined = np.empty((*parts[0].shape[:-1], len(self)))
            for mould, part in zip(self.moulds, parts, strict=True):
                joined[..., mould.sites] = part
        return self._known.setdefault(name, joined)

    def thresholds(self, most: int) -> Floats:
        """Return the counts above which the reading goes up by one atom, as (most, sites)."""
        return self._each(
            ("thresholds", most),
            lambda m: m.shift + m.scale * thresholds(m.calibration, most, m.borders),
        )

    def quantiles(self, *chances: float) -> Floats:
        """Return the counts below which 0 and 1 atoms fall with some chances: (2, chance, site)."""
        return self._each(
            chances, lambda m: m.shift + m.scale * quantiles(m.calibration, 1, chances)[..., None]
        )

    def read_higher(self, most: int) -> Floats:
        """Return the chance that n atoms are read as more than k, as [n, k, site] for k < most."""
        return self._each(
            ("higher", most),
            lambda m: exceeding(m.calibration, thresholds(m.calibration, most, m.borders), most),
        )

    @cached
    def borders(self) -> Floats:
        """The threshold above each peak, as (peaks, sites)."""
        return self.thresholds(max(self.peaks, 1))

    def atoms(self, counts: Floats) -> Counts:
        """Return the likeliest number of atoms in each image. NaN gives 0."""
        return round_counts(counts, self.offset, self.spacing, self.borders)

    @cached
    def misread(self) -> float:
        """The chance that `atoms` misreads an image of a usable site. NaN without widths."""
        if not self.peaks or self.unusable.all():
            return math.nan
        each = self._each("misread", lambda m: misread_of(m.calibration, m.weights, m.borders))
        return float(each[0] if len(each) == 1 else each[~self.unusable].mean())

    @cached
    def advice(self) -> dict[str, str]:
        """What is doubtful about the peaks."""
        return peaks_advice(self.misread, self.calibrations)

    @cached
    def largest_error(self) -> float:
        """About how far the errors of a typical site move its peaks, in their widths."""
        typical = self.typical
        errors = errors_of(typical)
        errors = _pooled_errors(typical, errors, errors, int(np.count_nonzero(~self.unusable)))
        offset, spacing = 1 / min(typical.widths), typical.spacing / typical.widths[1]
        scales = [offset, spacing, *[_TAIL] * (errors.shape[1] - 2)]
        return math.hypot(*(errors * scales).ravel().tolist())

    def moved(self, pooled: int | None = None) -> list[Readout]:
        """Return the readout moved by a standard deviation along each of its errors.

        All the sites move together. What is each site's own averages out over the `pooled` sites,
        of which these may be a sample, so it is made smaller by the root of their number.
        """
        pooled = pooled or len(self)
        first = errors_of(self.typical)
        shifts = [_pooled_errors(one, errors_of(one), first, pooled) for one in self.calibrations]
        return [
            Readout(
                [
                    moved(one, own[axis]) if axis < len(own) else one
                    for one, own in zip(self.calibrations, shifts, strict=True)
                ]
            )
            for axis in range(max(map(len, shifts)))
        ]


def as_readout(given: Any, sites: int | None = None) -> Readout:
    """Return the readout of a calibration, or of a sequence with one for each of `sites`."""
    if isinstance(given, PhotonCalibration):
        return _of_one(given)
    listed = isinstance(given, Sequence | np.ndarray) and len(given) > 0
    if not (listed and all(isinstance(one, PhotonCalibration) for one in given)):
        raise InputError(
            f"calibration must be a PhotonCalibration, or one for each site, not {given!r:.60}"
        )
    if sites is not None and len(given) != sites:
        held = "one tweezer" if sites == 1 else f"{sites} sites"
        raise InputError(f"there are {len(given)} calibrations, and the counts are of {held}")
    if len({bool(one.widths) for one in given}) > 1:
        raise InputError("give widths for the calibration of every site, or for none")
    return Readout(list(given))


@functools.lru_cache(maxsize=32)
def _of_one(calibration: PhotonCalibration) -> Readout:
    return Readout([calibration])


def _mould_of(calibration: PhotonCalibration) -> PhotonCalibration:
    fit, size = fit_of(calibration), len(calibration.widths)
    if fit is None or not fit.sites:
        return calibration
    # Two peaks have the same densities whatever their weights.
    weights = (0.5, 0.5) if size == 2 else calibration.weights
    if fit.shape.step:  # a photon counter's whole numbers cannot be scaled
        peaks = calibration.offset, calibration.spacing, calibration.widths
    else:
        scale = _MOULD_SPACING / calibration.spacing
        peaks = 0.0, _MOULD_SPACING, tuple(round(scale * width, 7) for width in calibration.widths)
    return _made(*peaks, weights, PeakFit(fit.shape, (), fit.pairs_seen, False, bend=fit.bend))


@functools.lru_cache(maxsize=256)
def _made(offset: float, spacing: float, widths: Any, weights: Any, fit: Any) -> PhotonCalibration:
    return PhotonCalibration(offset, spacing, widths, weights, _fit=fit)


def _pooled_errors(
    calibration: PhotonCalibration, errors: Floats, typical: Floats, pooled: int
) -> Floats:
    """Return a site's errors, as they bear on an estimate from `pooled` sites."""
    if (fit := fit_of(calibration)) and fit.sites:
        own, common = errors[:OWN_ERRORS], errors[OWN_ERRORS:]
        # Beside one site's own errors, those of the array's shape are too small to matter.
        return own if pooled == 1 else np.vstack([own / math.sqrt(pooled), common])
    if errors.shape[1] == typical.shape[1]:
        # Separate fits give their errors either sign, and opposite ones would cancel.
        both = min(len(errors), len(typical))
        errors[:both][np.sum(errors[:both, 1:] * typical[:both, 1:], axis=1) < 0] *= -1
    return errors / math.sqrt(pooled)
