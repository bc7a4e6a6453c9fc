"""From photon counts to the calibration of each site, and of each kind of image."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.checks import Floats, as_integer
from ..._base.errors import InputError
from ..columns import Columns, PeakFit
from ..crosstalk import Crosstalk
from ..failures import without_failed
from ..peaks import Shape
from . import leaks
from .align import (
    FEW_STEPS,
    Start,
    chosen_start,
    earlier_start,
    median,
    plain_start,
    second_image,
    skewed,
    smears,
)
from .choose import Found, fit_images
from .clipped import unclipped
from .combs import MAX_PEAKS
from .evidence import CLOSEST, grouped_deviance, is_unlike
from .family import Family, family_of, histograms_of
from .results import are_alike, columns_from
from .solver import Solver

_MANY = 10_000  # counts, from which a good fit shows that no other shape need be tried
_PLAIN_ENOUGH = 48.0  # the deviance of 30 groups of bins
_SLIGHT = 1e-5  # more of it for each image, for a misfit that changes no reading
_OVERFIT = 4.0  # and for each site, over its images: its own parameters bend the peaks of a few
_WORTH_A_COUNTER = 0.04  # of an atom's light, which is worth the loss of its exact statistics
# No crosstalk is sought between closer peaks, nor if this share of the empty sites gain an atom.
_CLEAR_ENOUGH, _MOST_STRAYS = 2.0, 0.2
# Pairs. With fewer, a loss that the histogram does not show is small beside the error bar.
_WORTH_A_BRIDGE = 5000
_EMPTY_VALLEY = 1e-3  # of the images, in one width of it. A fifth as many are then misread.
_PLAINLY_APART = 2.7  # widths. Closer peaks must be weighed against a single one.


def fit_columns(
    images: Sequence[Floats],
    size: int | None = None,
    positions: Floats | None = None,
    earlier: Sequence[Columns] = (),
    atoms_vanish: bool = False,
) -> list[Columns]:
    """Return the calibrations of the first image, and then any other ones of the second.

    The `images` are those before the release and after it, or of one kind, each (shots, sites).
    There is a single row if the sites are alike. `size` is the number of peaks, if it is known.
    If `atoms_vanish` between the images even with no release, a bridge needs less evidence.
    """
    if size is not None and (size := as_integer(size, "peaks", least=2)) > MAX_PEAKS:
        raise InputError(f"peaks must be at most {MAX_PEAKS}, not {size}")
    sites, images = images[0].shape[1], unclipped(images)
    if sites == len(images) == 1 or images[0].size < 2 * sites:
        return [_pooled(fit_images(images, size, len(images) == 2), size)]
    clean, crosstalk = images, [columns.crosstalk for columns in earlier if columns.crosstalk]
    if crosstalk:
        clean = leaks.taken_out(images, crosstalk, earlier[0].widths.shape[1])
    fit = _Fit(clean, size, atoms_vanish, earlier)
    if not crosstalk and sites > 1 and fit.may_leak():
        crosstalk, fit = _without_crosstalk(images, fit, positions)
    return fit.completed(bool(crosstalk)).columns(crosstalk)


def _without_crosstalk(
    images: Sequence[Floats], fit: _Fit, positions: Floats | None
) -> tuple[list[Crosstalk], _Fit]:
    """Measure any light of the neighbours, and fit the counts that are left without it."""
    crosstalk, family = leaks.measured(images, fit.levels, positions), fit.solver.family
    if not crosstalk or (family.is_counter and crosstalk[0].total.max() < _WORTH_A_COUNTER):
        return [], fit
    # What is left of a few whole numbers is a row of spikes, which no shape fits. So for the fit
    # each count is smeared over its step.
    step = fit.start.step * (family.unit < FEW_STEPS * fit.start.step)
    smear = step and smears(images[0].shape) * step

    def without(crosstalk: list[Crosstalk]) -> _Fit:
        clean = leaks.taken_out(images, crosstalk, family.size)
        return _Fit(
            [image + smear for image in clean] if step else clean, fit.size, fit.atoms_vanish
        )

    rough = without(crosstalk)
    crosstalk = leaks.improved(rough.images, rough.levels, crosstalk, bool(step))
    return crosstalk, without(crosstalk)


class _Fit:
    """The quickest fit that finds the peaks. Their shape may still have to be chosen."""

    def __init__(
        self,
        images: Sequence[Floats],
        size: int | None,
        atoms_vanish: bool,
        earlier: Sequence[Columns] = (),
    ) -> None:
        self.images, self.size, self._earlier = images, size, earlier
        self.atoms_vanish = atoms_vanish
        self._second, self._is_complete = None, True
        self._refusal: InputError | None = None
        if (
            earlier
            and self._finds_peaks(earlier_start(images, earlier), CLOSEST)
            and not self._misfits()
        ):
            return
        self._second, self._earlier = second_image(images), ()
        is_large = images[0].shape[1] > 1 and len(images) * images[0].size >= _MANY
        start = plain_start(images, self._second) if is_large and (size or 2) == 2 else None
        if start and self._finds_peaks(start, _PLAINLY_APART):
            self._is_complete = self._is_close() or self._is_clear()
            # Lone images may hold several atoms, and two rough peaks would take those for haze.
            if self._is_complete or len(images) == 2:
                return
        try:
            self._choose()
        except InputError as error:
            # The neighbours' light may be what fills the valley, so rough peaks are worth having.
            if not (
                is_large and len(images) == 2 and (start := plain_start(images, self._second, True))
            ):
                raise
            if not self._finds_peaks(start, CLOSEST):
                raise
            self._is_complete, self._refusal = False, error

    def completed(self, has_atoms: bool) -> _Fit:
        """Choose the shape, unless that is settled. Crosstalk proves that an array `has_atoms`."""
        if not self._is_complete and not self._refusal:
            try:
                self._choose()
            except InputError as error:
                self._refusal = error
        if self._refusal and not (has_atoms and self._finds_peaks(skewed(self.start), CLOSEST)):
            raise self._refusal
        return self

    def _solve(self, start: Start, family: Family | None = None) -> None:
        family = family or family_of(start, self.images)
        histograms = histograms_of(family, self.images, start)
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                self.start, self.solver = (
                    start,
                    Solver(family, histograms, start, self.atoms_vanish),
                )
        except (FloatingPointError, np.linalg.LinAlgError):
            raise InputError("no peaks could be fitted to the photon counts") from None

    def _finds_peaks(self, start: Start, closest: float) -> bool:
        with contextlib.suppress(InputError):
            self._solve(start)
            if 2 * self.solver.usable.sum() > len(self.solver.usable):
                return median(self.levels[0].distance[self.solver.usable]) > closest
        return False

    def _choose(self) -> None:
        if self.images[0].shape[1] > 1:  # lining the sites up would hide the marks
            self.images = list(map(without_failed, self.images))
        self._is_complete = True
        self._shape(chosen_start(self.images, self._second, self.size))
        if self.start.second and self._misfits():  # the first look may have been misled
            first = self.start, self.solver
            with contextlib.suppress(InputError):
                self._shape(chosen_start(self.images, None, self.size))
                if not self._misfits():
                    return
            self.start, self.solver = first

    def _shape(self, start: Start) -> None:
        family = family_of(start, self.images)
        # Sites that were lined up only roughly can look as if their peaks had a tail.
        if len(start.shift) > 1 and (simpler := family.simpler()):
            self._solve(start, simpler)
            if self.solver.usable.any() and self._is_close():
                return
        self._solve(start, family)
        if not self.solver.usable.any():
            raise InputError(
                "no site's photon counts show a second peak: a calibration needs images both with "
                "and without atoms, and enough of each to tell the two apart"
            )

    def may_leak(self) -> bool:
        """Say whether there is room for crosstalk, and the atoms are clear enough to tell."""
        solver = self.solver
        if not leaks.may_leak(solver.histograms):
            return False
        come = median(1 - solver.scores.shares[1, 0, solver.usable]) if solver.is_paired else 0
        closest = min(median(own.distance[solver.usable]) for own in self.levels)
        return come < _MOST_STRAYS and closest > _CLEAR_ENOUGH

    def _sums(self) -> tuple[Floats, Floats]:
        """Return the images seen and expected at the usable sites, as [histogram, bin]."""
        usable = self.solver.usable.astype(float)
        return self.solver.histograms.seen @ usable, self.solver.scores.expected @ usable

    def _is_close(self) -> bool:
        """Say whether the peaks fit as well as true ones would."""
        seen, expected = self._sums()
        images, sites = float(seen.sum()), self.solver.histograms.sites
        bar = _PLAIN_ENOUGH + _SLIGHT * images + _OVERFIT * sites**2 / max(images, 1)
        return grouped_deviance(seen.sum(axis=0), expected.sum(axis=0)) < bar

    def _is_clear(self) -> bool:
        """Say whether so few images lie between the peaks that their shape changes no reading."""
        solver, bins = self.solver, self.solver.family.bins
        places = bins.first + bins.width * np.arange(bins.size)[:, None]
        for image, own in enumerate(self.levels):
            middle = own.offset + own.spacing * own.widths[0] / own.widths.sum(axis=0)
            below, above = np.maximum(own.widths, bins.width) / 2
            beyond = places + solver.family.shifts[image] - middle
            valley = own.usable & (beyond >= -below) & (beyond <= above)
            seen = solver.histograms.seen[slice(1, 3) if image else slice(1)]
            if np.sum(seen * valley) > _EMPTY_VALLEY * seen.sum():
                return False
        return not solver.has_bridge

    def _misfits(self) -> bool:
        (seen, expected), family = self._sums(), self.solver.family
        images = [slice(1), slice(1, 3)] if self.solver.is_unlike else [slice(None)]
        sums = ((seen[image].sum(axis=0), expected[image].sum(axis=0)) for image in images)
        return any(is_unlike(*pair, family.bins, family.typical) for pair in sums)

    @property
    def levels(self) -> list[leaks.Levels]:
        """Where each site's peaks lie, in each kind of image."""
        solver = self.solver
        each = map(solver.family.peaks, solver.parameters()[: len(self.images)])
        return [
            leaks.Levels(p.offset[:, 0], p.spacing[:, 0], p.widths.T, solver.usable) for p in each
        ]

    def columns(self, crosstalk: Sequence[Crosstalk]) -> list[Columns]:
        """Return the calibrations, which are for counts without this `crosstalk`."""
        solver, found, sites = self.solver, self.start.found, len(self.start.shift)
        is_one = not crosstalk and (sites == 1 or are_alike(solver))
        new_bridge = solver.has_bridge and not self.start.typical.shape.lost
        new_bridge &= self.atoms_vanish or self.images[0].size >= _WORTH_A_BRIDGE
        if found and is_one and not (solver.is_unlike or new_bridge):
            with contextlib.suppress(InputError):
                if sites > 1 or self.start.second:
                    found = fit_images(self.images, self.size, len(self.images) == 2)
                return [_pooled(found, self.size)]
        size = min(
            self.size or len((found.peaks if found else self.start.typical).widths),
            solver.family.size,
        )
        in_doubt = (
            found.empty_in_doubt
            if found
            else any(f.empty_in_doubt for c in self._earlier for f in c.fits)
        )
        mixed = bool(crosstalk) and leaks.is_left(self.levels, crosstalk)
        misfit = (found is not None) and self._misfits()
        fit = PeakFit(Shape(), (), size > 2, misfit, in_doubt, 0 if is_one else sites, mixed=mixed)
        columns = columns_from(solver, size, fit)
        return [
            replace(own, crosstalk=crosstalk[min(k, len(crosstalk) - 1)]) if crosstalk else own
            for k, own in enumerate(columns)
        ]


def _pooled(found: Found, size: int | None) -> Columns:
    """Return the calibration of one histogram."""
    most = (size or len(found.peaks.widths)) - 1
    kept, seen = found.peaks.up_to(most), max(len(found.peaks.widths), most + 1) > 2
    others = [other.up_to(most).coordinates() for other in found.mixture.perturbed()]
    errors = np.reshape(others, (1, -1, most + 7)) - kept.coordinates()
    return Columns.fitted(
        kept, errors, PeakFit(Shape(), (), seen, found.misfit, found.empty_in_doubt)
    )
