"""How the photon counts of a record are read: with one calibration, or with one for each site."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Counts, Floats, Ints
from .._base.errors import InputError
from .._base.findings import Findings
from .._base.frozen import cached
from .calibration import (
    PhotonCalibration,
    borders_of,
    calibration_at,
    columns_of,
    exceeding,
    fit_of,
    misread_of,
    odds_of,
    peaks_findings,
    quantiles,
    round_counts,
    thresholds,
)
from .columns import Columns, PeakFit
from .gaussians import Gaussians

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
    counts of shape (images, sites) in either case. They are those of the image after the release.
    `before` is the readout of the image before it, or None if that has the same peaks.
    """

    def __init__(self, columns: Columns, before: Readout | None = None) -> None:
        self.columns, self.before = columns, before
        self.offset, self.spacing, self.unusable = columns.offset, columns.spacing, columns.unusable
        self.peaks: int = columns.widths.shape[1]  # 0 without widths
        self._known: dict[Any, Floats] = {}

    @staticmethod
    def of(after: Sequence[PhotonCalibration], before: Sequence[PhotonCalibration] = ()) -> Readout:
        """Return the readout of some calibrations. Either image may have one for all its sites."""
        images = [tuple(each) for each in (after, before) if len(each)]
        images = [each[:1] if all(one == each[0] for one in each) else each for each in images]
        sites, readout = max(map(len, images)), None
        for each in reversed(images[: 1 + (images[0] != images[-1])]):
            each *= sites // len(each)
            columns = columns_of(each)
            if readout is not None:  # a site that either image cannot read is left out
                columns = replace(columns, unusable=columns.unusable | readout.unusable)
            readout = Readout(columns, readout)
            readout._made = each
        assert readout is not None
        return readout

    _made: tuple[PhotonCalibration, ...] = ()

    @property
    def calibrations(self) -> tuple[PhotonCalibration, ...]:
        """That of each site."""
        if not self._made:
            self._made = tuple(calibration_at(self.columns, site) for site in range(len(self)))
        return self._made

    def calibration(self, site: int) -> PhotonCalibration:
        """Return that of one site."""
        return self._made[site] if self._made else calibration_at(self.columns, site)

    @property
    def first(self) -> Readout:
        """The readout that serves the image before the release."""
        return self.before or self

    def __len__(self) -> int:
        return len(self.offset)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Readout)
            and np.array_equal(self.offset, other.offset)
            and (self.calibrations, self.before) == (other.calibrations, other.before)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Readout, (self.columns, self.before)

    def mapped(self, change: Callable[[Columns], Columns]) -> Readout:
        """Return the readout with the columns of both images changed alike."""
        return Readout(change(self.columns), self.before and self.before.mapped(change))

    def take(self, sites: Sequence[int] | Ints) -> Readout:
        """Return the readout of some sites. Counts that lose neighbours should be `unmixed`."""
        is_all = len(self) == 1 or (len(sites) == len(self) and np.all(np.diff(sites) == 1))
        return self if is_all else self.mapped(lambda columns: columns.take(np.asarray(sites)))

    @property
    def has_crosstalk(self) -> bool:
        """Whether `unmixed` changes anything."""
        return len(self) > 1 and bool(self.columns.crosstalk or self.first.columns.crosstalk)

    def unmixed(self, after: Any, before: Any) -> tuple[Readout, Any, Any]:
        """Return a readout and counts from which the neighbours' light has been taken out.

        The counts are (shots, sites), or None.
        """
        if not self.has_crosstalk:
            return self, after, before

        def clean(readout: Readout, counts: Floats | None) -> Floats | None:
            if counts is None or (crosstalk := readout.columns.crosstalk) is None:
                return counts
            return crosstalk.taken_out(counts, readout.peaks - 1)

        return self._without_crosstalk, clean(self, after), clean(self.first, before)

    @cached
    def _without_crosstalk(self) -> Readout:
        return self.mapped(lambda columns: replace(columns, crosstalk=None))

    @cached
    def typical_site(self) -> int:
        """The site that is nearest to the median background and brightness."""
        if len(self) == 1:
            return 0
        distance = sum(abs(values - np.median(values)) for values in (self.offset, self.spacing))
        return int(np.argmin(np.where(self.unusable, np.inf, distance)))

    @cached
    def typical(self) -> PhotonCalibration:
        """The calibration of the `typical_site`."""
        return self.calibration(self.typical_site)

    @cached
    def gaussians(self) -> Gaussians | None:
        """The peaks in closed form, if they were fitted as Gaussians to single atoms."""
        columns = self.columns
        fits = [kind.fit for kind in columns.kinds]
        if self.peaks != 2 or columns.shapes.any() or not all(f and not f.pairs_seen for f in fits):
            return None
        return Gaussians(self.offset, self.spacing, np.ascontiguousarray(columns.widths.T))

    @cached
    def moulds(self) -> list[Mould]:
        """The sites, grouped by the form of their peaks."""
        columns, groups = self.columns, dict[bytes, list[int]]()
        together = np.array([bool(kind.fit and kind.fit.sites) for kind in columns.kinds])
        # A photon counter's whole numbers cannot be scaled.
        is_fixed = (~together[columns.kind] | (columns.shapes[:, 4] > 0))[:, None]
        widths = np.round(_MOULD_SPACING / self.spacing[:, None] * columns.widths, 7)
        forms = np.column_stack(
            [
                is_fixed * np.column_stack([self.offset, self.spacing, columns.widths]),
                *(widths, columns.shapes, columns.kind, (self.peaks > 2) * columns.weights),
            ]
        )
        for site, form in enumerate(forms):
            groups.setdefault(form.tobytes(), []).append(site)
        moulds = []
        for sites in groups.values():
            shared = _mould_of(self.calibration(sites[0]))
            weights = columns.weights[sites, : len(shared.widths)].T
            scale = self.spacing[sites] / shared.spacing
            shift = self.offset[sites] - scale * shared.offset
            moulds.append(Mould(shared, np.array(sites), weights, shift, scale))
        return moulds

    def kept(self, name: Any, make: Callable[[], Floats]) -> Floats:
        """Return what follows from the peaks, which is made once and kept under a name."""
        if name not in self._known:
            self._known[name] = make()
        return self._known[name]

    def _each(self, name: Any, values: Callable[[Mould], Floats]) -> Floats:
        """Join what a function gives for the sites of each mould, and keep it."""

        def join() -> Floats:
            parts = [values(mould) for mould in self.moulds]
            joined = np.empty((*parts[0].shape[:-1], len(self)))
            for mould, part in zip(self.moulds, parts, strict=True):
                joined[..., mould.sites] = part
            return joined

        return self.kept(name, join)

    def thresholds(self, most: int) -> Floats:
        """Return the counts above which the reading goes up by one atom, as (most, sites)."""
        return self._each(
            ("thresholds", most),
            lambda m: m.shift + m.scale * thresholds(m.calibration, most, m.borders),
        )

    @cached
    def threshold(self) -> Floats:
        """The count above which an image holds an atom."""
        if self.gaussians:
            return self.gaussians.crossing(np.log(odds_of(self.columns.weights.T)[0]))
        return np.asarray(self.thresholds(1)[0])

    def quantiles(self, *chances: float) -> Floats:
        """Return the counts below which 0 and 1 atoms fall with some chances: (2, chance, site)."""
        if self.gaussians:
            return self.gaussians.quantiles(chances)
        return self._each(
            chances, lambda m: m.shift + m.scale * quantiles(m.calibration, 1, chances)[..., None]
        )

    def read_higher(self, most: int) -> Floats:
        """Return the chance that n atoms are read as more than k, as [n, k, site] for k < most."""
        if (gaussians := self.gaussians) and most == 1:
            return self.kept("seen", lambda: gaussians.above(self.threshold)[:, None])
        return self._each(
            ("higher", most),
            lambda m: exceeding(m.calibration, thresholds(m.calibration, most, m.borders), most),
        )

    def atoms(self, counts: Floats) -> Counts:
        """Return the likeliest number of atoms in each image. NaN gives 0."""
        return round_counts(counts, self.offset, self.spacing, self.thresholds(max(self.peaks, 1)))

    @cached
    def misread_at_sites(self) -> Floats:
        """The chance that `atoms` misreads an image of each site. NaN without widths."""
        if not self.peaks:
            return np.full(len(self), math.nan)
        if not self.gaussians:
            return self._each("misread", lambda m: misread_of(m.calibration, m.weights, m.borders))
        (false, seen), (empty, full) = self.read_higher(1)[:, 0], self.columns.weights.T
        return np.asarray(empty * false + full * (1 - seen))

    @cached
    def misreads(self) -> Floats:
        """The same, in whichever image is the worse."""
        return np.maximum(self.misread_at_sites, self.first.misread_at_sites)

    @cached
    def misread(self) -> float:
        """The mean of `misreads` over the usable sites."""
        return math.nan if self.unusable.all() else float(self.misreads[~self.unusable].mean())

    @cached
    def advice(self) -> Findings:
        """What is doubtful about the peaks."""
        fits, crosstalk = self.columns.fits + self.first.columns.fits, self.columns.crosstalk
        return peaks_findings(
            self.misread, fits, float(crosstalk.unseen.mean()) if crosstalk else 0
        )

    def error_sizes(self, pooled: int = 1) -> Floats:
        """Return about how far errors move each site's peaks, in their widths. See `moved`."""
        if not self.peaks:
            return np.zeros(len(self))
        errors, widths = self.columns.pooled_errors(pooled, self.typical_site), self.columns.widths
        errors[..., 0] /= widths[:, :2].min(axis=1)
        errors[..., 1] *= self.spacing / widths[:, 1]
        errors[..., 2:] *= _TAIL
        sizes: Floats = np.sqrt(np.square(errors).sum(axis=(0, 2)))
        # The log odds of an atom rise by about the distance between the peaks in each width.
        bends = [abs(shift) for fit in self.columns.fits for shift in fit.bend_error]
        sizes = np.hypot(sizes, max(bends, default=0) * widths[:, 1] / self.spacing)
        return np.maximum(sizes, self.before.error_sizes(pooled)) if self.before else sizes

    @cached
    def largest_error(self) -> float:
        """The `error_sizes` of a typical site, as they bear on an estimate from all."""
        pooled = max(int(np.count_nonzero(~self.unusable)), 1)
        return float(self.error_sizes(pooled)[self.typical_site])

    def moved(self, pooled: int | None = None) -> list[Readout]:
        """Return the readout moved by a standard deviation along each of its errors.

        All the sites move together. What is each site's own averages out over the `pooled` sites,
        of which these may be a sample, so it is made smaller by the root of their number.
        """
        images = [readout.columns for readout in (self, self.before) if readout]
        shifts = [own.pooled_errors(pooled or len(self), self.typical_site) for own in images]
        if self.gaussians and len({len(errors) for errors in shifts}) == 1 and len(shifts[0]) > 2:
            turns = self.gaussians.harmful(shifts[0], self.threshold)
            shifts = [np.tensordot(turns, errors, 1) for errors in shifts]
        moved = []
        for axis in range(max(map(len, shifts))):
            after, *before = (
                own.moved(errors[axis]) if axis < len(errors) else own
                for own, errors in zip(images, shifts, strict=True)
            )
            moved.append(Readout(after, *map(Readout, before)))
        if any(fit.bend_error for own in images for fit in own.fits):
            moved.append(self.mapped(Columns.bent_further))
        return moved


def as_readout(given: Any, sites: int | None = None, before: Any = None) -> Readout:
    """Return the readout of a calibration, or of a sequence with one for each of `sites`.

    `before` is the same for the image before the release, if that has peaks of its own.
    """
    if isinstance(given, PhotonCalibration) and isinstance(before, PhotonCalibration | None):
        return _of_one(given, before)
    if isinstance(given, Readout) and before is None:
        return given
    after = _listed(given, sites, "calibration")
    if before is None:
        return Readout.of(after)
    first = _listed(before, sites or (len(after) if len(after) > 1 else None), "calibration_before")
    return Readout.of(after, _checked_pair(after[0], first))


def _listed(given: Any, sites: int | None, name: str) -> Sequence[PhotonCalibration]:
    if isinstance(given, PhotonCalibration | Readout):
        return given.calibrations if isinstance(given, Readout) else [given]
    listed = isinstance(given, Sequence | np.ndarray) and len(given) > 0
    if not (listed and all(isinstance(one, PhotonCalibration) for one in given)):
        raise InputError(
            f"{name} must be a PhotonCalibration, or one for each site, not {given!r:.60}"
        )
    if sites is not None and len(given) != sites:
        held = "one tweezer" if sites == 1 else f"{sites} sites"
        raise InputError(f"there are {len(given)} calibrations, and the counts are of {held}")
    if len({bool(one.widths) for one in given}) > 1:
        raise InputError("give widths for the calibration of every site, or for none")
    return list(given)


def _checked_pair(
    after: PhotonCalibration, before: Sequence[PhotonCalibration]
) -> Sequence[PhotonCalibration]:
    if bool(after.widths) != bool(before[0].widths):
        raise InputError("give widths for the calibrations of both images, or for neither")
    return before


@functools.lru_cache(maxsize=32)
def _of_one(after: PhotonCalibration, before: PhotonCalibration | None) -> Readout:
    return Readout.of([after], _checked_pair(after, [before]) if before else ())


def _mould_of(calibration: PhotonCalibration) -> PhotonCalibration:
    fit, size = fit_of(calibration), len(calibration.widths)
    if fit is None or not fit.sites:
        return calibration
    # Two peaks have the same densities whatever their weights.
    weights = (0.5, 0.5) if size == 2 else calibration.weights
    if fit.shape.step:
        peaks = calibration.offset, calibration.spacing, calibration.widths
    else:
        scale = _MOULD_SPACING / calibration.spacing
        peaks = 0.0, _MOULD_SPACING, tuple(round(scale * width, 7) for width in calibration.widths)
    return _made(*peaks, weights, PeakFit(fit.shape, (), fit.pairs_seen, False, bend=fit.bend))


@functools.lru_cache(maxsize=256)
def _made(offset: float, spacing: float, widths: Any, weights: Any, fit: Any) -> PhotonCalibration:
    return PhotonCalibration(offset, spacing, widths, weights, _fit=fit)
