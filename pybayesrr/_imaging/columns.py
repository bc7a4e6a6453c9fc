"""The calibrations of many sites, as columns. Thousands of objects would take too long to make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints, Mask
from .crosstalk import Crosstalk, Leak
from .peaks import Peaks, Shape

OWN_ERRORS = 2  # of a site that was fitted with others: its background and its brightness
_ARRAYS = "offset", "spacing", "widths", "weights", "shapes", "errors", "unusable", "kind"


class PeakFit(NamedTuple):
    """What a fit knows beyond the public fields of a calibration."""

    shape: Shape
    # Each is a shift of `Peaks.coordinates` by a standard deviation.
    errors: tuple[tuple[float, ...], ...]
    pairs_seen: bool
    misfit: bool
    empty_in_doubt: bool = False
    sites: int = 0  # that were fitted together. All but the first OWN_ERRORS are common to them.
    unusable: bool = False  # the site shows no second peak
    # Some log ratios of an atom's density to no atom's, and then what pairs show them to be.
    bend: tuple[float, ...] = ()
    bend_error: tuple[float, ...] = ()  # a shift of the second half by a standard deviation
    leak: Leak | None = None  # the peaks are those that are left when this has been taken out
    mixed: bool = False  # there is more of the neighbours' light, which could not be taken out


class Kind(NamedTuple):
    """What the sites of one fit have in common."""

    peaks: int
    errors: int
    fit: PeakFit | None  # with nothing that is a site's own. None if the peaks were given.


@dataclass(frozen=True, eq=False)
class Columns:
    """A row for each site. One with fewer peaks or errors than the others is filled up."""

    offset: Floats
    spacing: Floats
    widths: Floats  # (sites, peaks)
    weights: Floats
    shapes: Floats  # (sites, field of Shape)
    errors: Floats  # (sites, error, coordinate)
    unusable: Mask
    kind: Ints  # which of the `kinds`
    kinds: tuple[Kind, ...]
    crosstalk: Crosstalk | None = None

    @staticmethod
    def fitted(peaks: Peaks, errors: Floats, fit: PeakFit, unusable: Any = False) -> Columns:
        """Return the peaks of one fit, whose `errors` are [site, error, coordinate]."""
        sites, size = len(errors), peaks.widths.shape[-1]
        shapes = np.empty((sites, len(peaks.shape)))
        for k, column in enumerate(peaks.shape):
            shapes[:, k] = np.ravel(column)
        weights = peaks.weights / peaks.weights.sum(axis=-1, keepdims=True) + np.zeros((sites, 1))
        return Columns(
            np.ravel(peaks.offset),
            np.ravel(peaks.spacing),
            peaks.widths.reshape(sites, size),
            weights,
            shapes,
            errors,
            unusable | np.zeros(sites, bool),
            np.zeros(sites, np.int64),
            (Kind(size, errors.shape[1], fit),),
        )

    @staticmethod
    def of(rows: Sequence[tuple[Any, ...]]) -> Columns:
        """Undo `row` for each site."""
        offset, spacing, widths, weights, fits = zip(*rows, strict=True)
        kinds: dict[Kind, int] = {}
        kind = [
            kinds.setdefault(_kind_of(len(own), fit), len(kinds))
            for own, fit in zip(widths, fits, strict=True)
        ]
        sites, size = len(rows), max(map(len, widths))
        lists = np.zeros((2, sites, size))
        errors = np.zeros((sites, max(kind.errors for kind in kinds), size + 6))
        for site, fit in enumerate(fits):
            lists[:, site, : len(widths[site])] = widths[site], weights[site]
            if fit and fit.errors:
                errors[site, : len(fit.errors)][:, _used(len(widths[site]), size)] = fit.errors
        return Columns(
            np.array(offset),
            np.array(spacing),
            lists[0],
            lists[1],
            np.array([fit.shape if fit else Shape() for fit in fits]),
            errors,
            np.array([bool(fit and fit.unusable) for fit in fits]),
            np.array(kind),
            tuple(kinds),
            Crosstalk.of([fit and fit.leak for fit in fits]),
        )

    def __len__(self) -> int:
        return len(self.offset)

    def row(self, site: int) -> tuple[Any, ...]:
        """Return a site's offset, spacing, widths, weights and `PeakFit`, as plain values."""
        size, count, fit = self.kinds[self.kind[site]]
        errors = self.errors[site, :count][:, _used(size, self.widths.shape[1])]
        return (
            *(column[site].item() for column in (self.offset, self.spacing)),
            *(tuple(column[site, :size].tolist()) for column in (self.widths, self.weights)),
            fit
            and fit._replace(
                shape=Shape(*self.shapes[site].tolist()),
                errors=tuple(map(tuple, errors.tolist())),
                unusable=bool(self.unusable[site]),
                leak=self.crosstalk and self.crosstalk.leak(site),
            ),
        )

    @property
    def fits(self) -> list[PeakFit]:
        """What is known of each kind of site that was fitted."""
        kinds = self.kinds if len(self.kinds) == 1 else [self.kinds[k] for k in set(self.kind)]
        return [kind.fit for kind in kinds if kind.fit]

    def with_fits(self, **fields: Any) -> Columns:
        """Return the columns with these fields in every `PeakFit`."""
        kinds = (kind._replace(fit=kind.fit and kind.fit._replace(**fields)) for kind in self.kinds)
        return replace(self, kinds=tuple(kinds))

    def take(self, sites: Ints) -> Columns:
        """Return the rows of some sites."""
        arrays = {name: getattr(self, name)[sites] for name in _ARRAYS}
        return Columns(
            **arrays, kinds=self.kinds, crosstalk=self.crosstalk and self.crosstalk.take(sites)
        )

    def pooled_errors(self, pooled: int, typical: int) -> Floats:
        """Return the errors as they bear on an estimate from `pooled` sites, as [error, site, :].

        What is each site's own averages out, so it is smaller by the root of their number.
        """
        errors = self.errors.copy()
        together = np.array([bool(kind.fit and kind.fit.sites) for kind in self.kinds])[self.kind]
        if not together.all():
            # Separate fits give their errors either sign, and opposite ones would cancel.
            opposite = np.sum(errors[..., 1:] * errors[typical, :, 1:], axis=2) < 0
            errors[opposite & ~together[:, None]] *= -1
        errors[:, :OWN_ERRORS] /= math.sqrt(pooled)
        errors[~together, OWN_ERRORS:] /= math.sqrt(pooled)
        # Beside one site's own errors, those of the array's shape are too small to matter.
        return errors[:, : OWN_ERRORS if pooled == 1 and together.all() else None].swapaxes(0, 1)

    def moved(self, shifts: Floats) -> Columns:
        """Return the peaks with each site's `Peaks.coordinates` shifted, and taken as exact."""
        factors, shapes = np.exp(shifts[:, 1:-4]), self.shapes.copy()
        shapes[:, :4] = np.maximum(shapes[:, :4] + shifts[:, -4:], 0)
        return replace(
            self.with_fits(bend_error=()),
            offset=self.offset + shifts[:, 0],
            spacing=self.spacing * factors[:, 0],
            widths=self.widths * factors[:, 1:],
            shapes=shapes,
        ).exact()

    def with_less_loss(self, factor: float) -> Columns:
        """Return the peaks with a part of their bridge."""
        return replace(self, shapes=self.shapes * [1, 1, 1, factor, 1, 1])

    def bent_further(self) -> Columns:
        """Return the peaks with the bend moved by its error, and taken as exact."""

        def further(fit: PeakFit) -> PeakFit:
            knots, ratios = np.reshape(fit.bend, (2, -1))
            ratios = np.maximum.accumulate(ratios + (fit.bend_error or 0))
            return fit._replace(bend=(*knots.tolist(), *ratios.tolist()), bend_error=())

        kinds = tuple(kind._replace(fit=kind.fit and further(kind.fit)) for kind in self.kinds)
        return replace(self, kinds=kinds).exact()

    def exact(self) -> Columns:
        """Return the peaks without their errors."""
        kinds = tuple(kind._replace(errors=0) for kind in self.kinds)
        return replace(self, errors=self.errors[:, :0], kinds=kinds)


def _kind_of(peaks: int, fit: PeakFit | None) -> Kind:
    shared = fit and fit._replace(shape=Shape(), errors=(), unusable=False, leak=None)
    return Kind(peaks, len(fit.errors) if fit else 0, shared)


def _used(peaks: int, most: int) -> Any:
    """Return which of the coordinates of `most` peaks belong to a site with fewer."""
    return slice(None) if peaks == most else np.r_[: peaks + 2, most + 2 : most + 6]
