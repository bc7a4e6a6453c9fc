"""What a record holds: columns with an entry for each site of each shot, and what the sites are.

A shot may also be a tally of several. One tweezer's columns have the shape (shots,), and an array's
(shots, sites). Where a source has nothing for some site in some shot, that cell has no trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Counts, Floats, Ints
from .._base.frozen import altered, cached

if TYPE_CHECKING:
    from .._imaging.classify import Classified
    from .._imaging.readout import Readout

Label = int | float | str


class Sites(NamedTuple):
    """The sites of an array."""

    labels: tuple[Label, ...]
    positions: Floats | None = None  # (sites, 2): row and column, on the camera or in a grid

    def take(self, sites: Sequence[int] | Ints) -> Sites:
        """Return some of them."""
        places = None if self.positions is None else self.positions[sites]
        return Sites(tuple(self.labels[site] for site in sites), places)


@dataclass(frozen=True, eq=False)
class Shots:
    """Columns that have been checked. Nothing writes to them."""

    times: Floats  # (shots,)
    atoms: Counts
    trials: Counts
    advice: Mapping[str, str] = field(default_factory=dict)  # from the source, or from the run

    photons: Floats | None = None  # NaN in a cell without an image
    before: Floats | None = None
    readout: Readout | None = None
    images: Classified | None = None  # if whoever made the columns has classified them already

    # As multiples of the model's depth, or in kelvin. An axis along which they stay has length 1.
    depths: Floats | None = None
    depths_in_kelvin: bool = False

    sites: Sites | None = None
    # The rows that an array's `Record` shows: a sum for each shot, these cells, or else every cell.
    summed: bool = False
    cells: Ints | None = None
    origin: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)  # column and unit
    # Some times and their `distinct`. It is a field so that an array's sites inherit it.
    sorted_times: tuple[Floats, Floats, Ints] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(altered(self, sorted_times=None))

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]], **fields: Any) -> Shots:
        """Return the shots with each column of cells changed alike, and other `fields` replaced."""
        for name in {"atoms", "trials", "photons", "before", "depths"} - fields.keys():
            if (column := getattr(self, name)) is not None:
                fields[name] = change(self.spread(column))
        if fields.get("depths") is not None:
            fields["depths"] = compact(fields["depths"])
        if "images" not in fields and (images := self.classified) is not None:
            fields["images"] = images.mapped(change)
        return altered(self, **{"cells": None} | fields)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each cell, from values that broadcast."""
        shape = self.atoms.shape
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def by_shot(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return values with a last axis of shots, so that they broadcast against the cells."""
        return values[..., None] if self.sites else values

    @cached
    def totals(self) -> tuple[Ints, Ints]:
        """The atoms and the trials of each shot, summed over the sites."""
        atoms, trials = self.atoms, self.trials
        if self.sites:
            return atoms.sum(axis=1, dtype=np.int64), trials.sum(axis=1, dtype=np.int64)
        return atoms.astype(np.int64, copy=False), trials.astype(np.int64, copy=False)

    @property
    def distinct(self) -> tuple[Floats, Ints]:
        """The distinct release times, and which of them each shot has."""
        if self.sorted_times is None or self.sorted_times[0] is not self.times:
            vars(self)["sorted_times"] = self.times, *np.unique(self.times, return_inverse=True)
        assert self.sorted_times is not None
        return self.sorted_times[1:]

    @cached
    def classified(self) -> Classified | None:
        """What the photon counts show, or None if there are none."""
        if self.images is not None or self.readout is None or self.photons is None:
            return self.images
        from .._imaging.classify import classify, outside_peaks

        found = classify(self.readout, self.times, self.photons, self.before)
        # A run of single atoms knows better what is too bright, and what it left out stays out.
        if (untried := (self.trials == 0) & (found.trials > 0)).any():
            bad = found.bad | (untried & outside_peaks(self.readout, self.photons))
            found = found._replace(bad=bad)
        return found

    def images_advice(self) -> dict[str, str]:
        """Return the advice on bad images and stray atoms."""
        if self.readout is None or self.classified is None:
            return {}
        from .._imaging.classify import images_advice

        labels = self.sites.labels if self.sites else ()
        return images_advice(self.readout, self.classified, self.before, labels)

    def usable(self) -> Shots:
        """Return the shots as they are fitted: without their bad images, and with advice."""
        return self if self.photons is None else self._without_bad_images

    @cached
    def _without_bad_images(self) -> Shots:
        assert self.classified is not None
        # A lone image in a row of no trials is of a shot that is known to have loaded nothing.
        unused = self.trials == 0
        if self.before is not None:
            unused &= np.isnan(self.before)
        unused |= self.classified.bad
        kept = {"advice": {**self.advice, **self.images_advice()}, "images": self.classified}
        if not unused.any():
            return altered(self, **kept)
        return self.mapped(
            lambda column: np.where(unused, blank(column), column),
            depths=self.depths,
            cells=self.cells,
            **kept,
        )

    def take(self, shots: Any) -> Shots:
        """Return some shots, by a slice, a mask or their numbers."""
        return self.mapped(lambda column: column[shots], times=self.times[shots])

    def take_sites(self, sites: Sequence[int] | Ints) -> Shots:
        """Return some sites of an array. A single one is a tweezer like any other."""
        assert self.sites is not None
        alone = len(sites) == 1
        which = sites[0] if alone else sites
        return self.mapped(
            lambda column: np.ascontiguousarray(column[:, which]),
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
        if self.photons is not None:
            imaged = ~np.isnan(self.photons).all(axis=1)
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
            atoms=summed(self.atoms),
            trials=summed(self.trials),
        )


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
