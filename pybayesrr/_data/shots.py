"""What a record holds: columns with an entry for each site of each shot, and what the sites are.

A shot may also be a tally of several. Every column of cells has the shape (shots, sites), and one
tweezer is a single site. A cell for which the source has nothing has no trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.checks import Counts, Floats, Ints
from .._base.findings import Advice
from .._base.frozen import cached

if TYPE_CHECKING:
    from .._imaging.classify import Classified
    from .._imaging.readout import Readout

Label = int | float | str
_Column = TypeVar("_Column", bound=NDArray[Any] | None)


class Sites(NamedTuple):
    """The sites of an array."""

    labels: tuple[Label, ...]
    positions: Floats | None = None  # (sites, 2): row and column, on the camera or in a grid

    def take(self, sites: Sequence[int] | Ints) -> Sites:
        """Return some of them."""
        places = None if self.positions is None else self.positions[sites]
        return Sites(tuple(self.labels[site] for site in sites), places)


_CELLS = ("atoms", "trials", "photons", "before", "measured", "measured_before", "depths")


class Shots:
    """Columns that have been checked. Nothing writes to them.

    A column of cells that is given with one axis is one tweezer's.

    Attributes
    ----------
    times : (shots,)
    atoms, trials : (shots, sites)
        If they are not given, they are read from the photon counts when first wanted.
    advice
        From the source, or from the run.
    photons, before : (shots, sites) or None
        The counts after the release and before it, which `readout` reads. NaN without an image.
    measured, measured_before : (shots, sites) or None
        The counts as they were taken, if those above have been corrected, as for drifting light.
    images
        What the counts show, if whoever made the columns has classified them already.
    depths : (shots or 1, sites or 1) or None
        As multiples of the model's depth, or `depths_in_kelvin`.
    labels
        Named extra columns, each (shots,), with NaN for a shot that has no value.
    sites
        None for one tweezer.
    summed, cells
        The rows that an array's `Record` shows: a sum for each shot, these cells, or every cell.
    origin
        The column and the unit that filled each role.
    """

    def __init__(
        self,
        times: Floats,
        atoms: Counts | None = None,
        trials: Counts | None = None,
        advice: Advice | None = None,
        photons: Floats | None = None,
        before: Floats | None = None,
        readout: Readout | None = None,
        images: Classified | None = None,
        *,
        measured: Floats | None = None,
        measured_before: Floats | None = None,
        depths: Floats | None = None,
        depths_in_kelvin: bool = False,
        labels: Mapping[str, Floats] | None = None,
        sites: Sites | None = None,
        summed: bool = False,
        cells: Ints | None = None,
        origin: Mapping[str, tuple[str, str | None]] | None = None,
        totals: tuple[Ints, Ints] | None = None,
        sorted_times: tuple[Floats, Ints] | None = None,
    ) -> None:
        self.times, self.labels = times, labels or {}
        self._atoms, self._trials = _by_site(atoms), _by_site(trials)
        self.photons, self.before, self.readout = _by_site(photons), _by_site(before), readout
        self.measured, self.measured_before = _by_site(measured), _by_site(measured_before)
        self.images = images.mapped(_by_site) if images and images.bad.ndim == 1 else images
        self.depths, self.depths_in_kelvin = _by_site(depths), depths_in_kelvin
        self.sites, self.summed, self.cells = sites, summed, cells
        self.advice, self.origin = advice or {}, origin or {}
        self._totals, self._distinct = totals, sorted_times
        column = self.photons if self._atoms is None else self._atoms
        assert column is not None
        self.shape: tuple[int, ...] = column.shape
        self.size: int = column.size

    def __getstate__(self) -> dict[str, Any]:
        """Return the arguments that make these shots."""
        return {
            "times": self.times,
            "atoms": self._atoms,
            "trials": self._trials,
            "advice": self.advice,
            "photons": self.photons,
            "before": self.before,
            "readout": self.readout,
            "images": self.images,
            "measured": self.measured,
            "measured_before": self.measured_before,
            "depths": self.depths,
            "depths_in_kelvin": self.depths_in_kelvin,
            "labels": self.labels,
            "sites": self.sites,
            "summed": self.summed,
            "cells": self.cells,
            "origin": self.origin,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Shots.__init__(self, **state)

    def replace(self, **fields: Any) -> Shots:
        """Return the shots with some fields changed. What has been worked out and holds is kept."""
        kept = self.__getstate__()
        if "times" not in fields:
            kept["sorted_times"] = self._distinct
        if fields.keys().isdisjoint(("atoms", "trials", "photons", "before", "readout", "images")):
            kept["totals"] = self._totals
            if self._atoms is None:
                kept["images"] = vars(self).get("classified", self.images)
        elif fields.get("photons", ()) is None:
            kept |= {"atoms": self.atoms, "trials": self.trials}
            kept |= {"measured": None, "measured_before": None}
        return Shots(**kept | fields)

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]], **fields: Any) -> Shots:
        """Return the shots with each column of cells changed alike, and other `fields` replaced."""
        held = self.__getstate__()
        for name in _CELLS:
            if name not in fields and held[name] is not None:
                fields[name] = change(self.spread(held[name]))
        if fields.get("depths") is not None:
            fields["depths"] = compact(fields["depths"])
        if "images" not in fields and (images := self.classified) is not None:
            fields["images"] = images.mapped(change)
        return self.replace(**{"cells": None} | fields)

    def of_shots(self, change: Callable[[Floats], Floats]) -> dict[str, Any]:
        """Return the fields that have a value for each shot, changed alike."""
        labels = {name: change(column) for name, column in self.labels.items()}
        return {"times": change(self.times), "labels": labels}

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each cell, from values that broadcast."""
        return values if values.shape == self.shape else np.broadcast_to(values, self.shape)

    @property
    def atoms(self) -> Counts:
        """The atoms counted in each cell."""
        return cast("Classified", self.classified).atoms if self._atoms is None else self._atoms

    @property
    def trials(self) -> Counts:
        """The trials that each cell is summed over."""
        return cast("Classified", self.classified).trials if self._trials is None else self._trials

    @property
    def totals(self) -> tuple[Ints, Ints]:
        """The atoms and the trials of each shot, summed over the sites."""
        if self._totals is None:
            self._totals = _over_sites(self.atoms), _over_sites(self.trials)
        return self._totals

    @property
    def distinct(self) -> tuple[Floats, Ints]:
        """The distinct release times, and which of them each shot has."""
        if self._distinct is None:
            self._distinct = np.unique(self.times, return_inverse=True)
        return self._distinct

    @cached
    def classified(self) -> Classified | None:
        """What the photon counts show, or None if there are none."""
        if self.images is not None or self.readout is None or self.photons is None:
            return self.images
        from .._imaging.classify import classify, outside_peaks

        found = classify(self.readout, self.times, self.photons, self.before)
        # A run of single atoms knows better what is too bright, and what it left out stays out.
        if self._trials is not None and (untried := (self._trials == 0) & (found.trials > 0)).any():
            bad = found.bad | (untried & outside_peaks(self.readout, self.photons))
            found = found._replace(bad=bad)
        return found

    def images_advice(self) -> Advice:
        """Return the advice on bad images and stray atoms."""
        if self.readout is None or self.classified is None:
            return {}
        from .._imaging.classify import images_advice

        labels = self.sites.labels if self.sites else ()
        return images_advice(self.readout, self.classified, self.before, labels)

    def unmixed(self) -> Shots:
        """Return the shots with the neighbours' light taken out, so that sites can be parted."""
        return self._unmixed if self.readout and self.readout.has_crosstalk else self

    @cached
    def _unmixed(self) -> Shots:
        assert self.readout is not None
        readout, after, before = self.readout.unmixed(self.photons, self.before)
        taken = self.photons, self.before
        if self.measured is not None:
            taken = self.measured, self.measured_before
        shots = self.replace(photons=after, before=before, readout=readout)
        return shots.replace(measured=taken[0], measured_before=taken[1])

    def usable(self) -> Shots:
        """Return the shots as they are fitted: without their bad images, and with advice."""
        return self if self.photons is None else self._without_bad_images

    @cached
    def _without_bad_images(self) -> Shots:
        if (unmixed := self.unmixed()) is not self:
            return unmixed.usable()
        assert self.classified is not None
        unused = self.classified.bad
        if self._trials is not None:
            # A lone image in a row of no trials is of a shot that is known to have loaded nothing.
            lone = self._trials == 0
            unused = unused | (lone if self.before is None else lone & np.isnan(self.before))
        advice = {**self.advice, **self.images_advice()}
        if getattr(self.advice.get("stray-atoms"), "case", "") == "out-of-step":  # it says more
            advice["stray-atoms"] = self.advice["stray-atoms"]
        kept = {"advice": advice, "images": self.classified}
        if not unused.any():
            return self.replace(**kept)
        return self.mapped(
            lambda column: np.where(unused, blank(column), column),
            measured=None,
            measured_before=None,
            depths=self.depths,
            cells=self.cells,
            **kept,
        )

    def take(self, shots: Any) -> Shots:
        """Return some shots, by a slice, a mask or their numbers."""
        return self.mapped(lambda column: column[shots], **self.of_shots(lambda c: c[shots]))

    def take_sites(self, sites: Sequence[int] | Ints) -> Shots:
        """Return some sites of an array. A single one is a tweezer like any other."""
        assert self.sites is not None
        if (unmixed := self.unmixed()) is not self:
            return unmixed.take_sites(sites)
        alone = len(sites) == 1
        return self.mapped(
            lambda column: np.ascontiguousarray(column[:, sites]),
            sites=None if alone else self.sites.take(sites),
            summed=self.summed and not alone,
            **self.readout_of(sites),
        )

    def readout_of(self, sites: Sequence[int] | Ints) -> dict[str, Any]:
        """Return the `readout` of some sites, and the `advice` that bears on them."""
        if self.readout is None or self.photons is None:
            return {}
        whole, own = self.readout.advice, self.readout.take(sites)
        advice = {f: own.advice.get(f) if whole.get(f) == s else s for f, s in self.advice.items()}
        if len(sites) == 1 and self.sites:
            # One site's own images tell these again, unless the reader has left some out.
            gaps = np.isnan(self.photons[:, sites[0]]).any()
            advice |= dict.fromkeys(["bad-site", "stray-atoms", *([] if gaps else ["bad-images"])])
        return {"readout": own, "advice": {flag: text for flag, text in advice.items() if text}}

    def tallied(self) -> Shots:
        """Return an array's shots summed at each time, and then those that have images."""
        imaged: Any = np.zeros(len(self.times), bool)
        if (counts := self.photons if self.measured is None else self.measured) is not None:
            imaged = ~np.isnan(counts).all(axis=1)
        if imaged.all() or (self.depths is not None and len(self.depths) > 1):
            return self
        (counted,) = np.nonzero(~imaged)
        counted = counted[np.argsort(self.times[counted], kind="stable")]
        starts = np.flatnonzero(np.diff(self.times[counted], prepend=-1))
        rows = np.r_[counted[starts], np.flatnonzero(imaged)]

        def summed(column: Counts) -> Ints:
            sums = np.add.reduceat(column[counted], starts, dtype=np.int64)
            return np.concatenate([sums, column[imaged]])

        return self.mapped(
            lambda column: column[rows],
            times=self.times[rows],
            labels={},
            atoms=summed(self.atoms),
            trials=summed(self.trials),
        )


def _by_site(column: _Column) -> _Column:
    return column if column is None or column.ndim == 2 else cast(_Column, column[:, None])


def _over_sites(column: Counts) -> Ints:
    if column.shape[1] == 1:
        return column[:, 0].astype(np.int64, copy=False)
    if column.dtype == np.uint8 and column.flags.c_contiguous and column.size:
        return _core.sum_bytes(column.view(np.uint8))[0].astype(np.int64)
    return np.asarray(column.sum(axis=1, dtype=np.int64))


def blank(column: NDArray[Any]) -> Any:
    """Return what a column holds in a cell without data."""
    return column.dtype.type(math.nan if column.dtype.kind == "f" else 0)


def compact(depths: Floats) -> Floats:
    """Return the cells' depths with no gaps, and with length 1 along each axis where they stay."""
    for axis in range(depths.ndim if depths.size else 0):
        if not depths.strides[axis]:
            depths = depths[(*[slice(None)] * axis, slice(1))]
        elif not np.any(depths < (highest := np.fmax.reduce(depths, axis, keepdims=True))):
            depths = highest
    gaps = np.isnan(depths)
    return np.where(gaps, np.fmax.reduce(depths, None), depths) if gaps.any() else depths
