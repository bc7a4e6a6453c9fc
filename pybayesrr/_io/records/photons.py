"""From columns of photon counts to atoms: fitting their calibration, and classifying them."""

import itertools
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._imaging.calibration import PhotonCalibration
from ..._imaging.classify import classify
from ..._imaging.failures import failed_images
from ..._imaging.readout import Readout, as_readout
from ..columns.guess import paste
from ..tables.names import is_site
from .rows import Rows
from .site_axes import SiteAxes

_MOST_IMAGES = 4  # of one shot: two species, before and after


class Photons:
    """The photon counts of some rows, whose values it replaces with atoms.

    Its readout is that of all the source's sites, even those whose rows have been left out.
    """

    def __init__(self, rows: Rows, sites: SiteAxes | None, given: Any) -> None:
        self._after, self._before = rows.values.get("photons"), rows.values.get("photons_before")
        roles = [role for role in ("photons", "photons_before") if role in rows.roles]
        counts, times = [rows.values[role] for role in roles], rows.values["time"]
        grid = sites and sites.grid(rows, np.arange(len(rows)), times)
        # What is no number stays among the values, where it is refused with its place.
        images = [np.where(np.isinf(c), math.nan, c) if np.isinf(c).any() else c for c in counts]
        if grid:
            images, times = [grid.spread(image) for image in images], grid.times(times)
        try:
            self.readout = _readout(given, images, len(sites.sites.labels) if sites else 1)
        except InputError as error:
            raise rows.error(str(error), roles[0]) from None
        readout = self.readout.take(grid.sites) if grid else self.readout
        paired = "photons_before" in roles
        found = classify(readout, times, images[0], images[-1] if paired else None)
        self.classified = found.mapped(grid.gather) if grid else found
        for role, count in zip(roles, counts, strict=True):
            atoms = self.classified.atoms if role == "photons" else self.classified.trials
            rows.values[role] = np.where(np.isfinite(count), atoms, count)

    def columns(self, some: Ints, trials: Ints) -> dict[str, Any]:
        """Return what a record keeps of some rows. One of several atoms loaded keeps no counts."""
        if self._after is None:
            return {}
        counts = {"photons": self._after, "before": self._before}
        kept: dict[str, Any] = {
            name: np.where(trials <= 1, column[some], math.nan)
            for name, column in counts.items()
            if column is not None
        }
        images = self.classified.mapped(lambda column: column[some])
        return kept | {"readout": self.readout, "images": images}


def _readout(given: Any, images: list[Floats], sites: int) -> Readout:
    """Return the calibrations that were given, or else fit one to the counts."""
    if given is not None:
        return given if isinstance(given, Readout) else as_readout(given, sites)
    counts = np.concatenate(images).ravel()
    counts = counts[~(np.isnan(counts) | failed_images(counts))]
    return as_readout(_fit_pairs(counts) if len(images) > 1 else PhotonCalibration.fit(counts))


def _fit_pairs(counts: Floats) -> PhotonCalibration:
    """Fit two peaks, as a pair of images is taken of single atoms, unless more stand well apart."""
    try:
        free = PhotonCalibration.fit(counts)
    except InputError:
        return PhotonCalibration.fit(counts, peaks=2)
    is_many = sum(free.weights[2:]) > 0.1 * free.weights[1] and free.misread < 0.02
    return free if is_many or len(free.weights) == 2 else PhotonCalibration.fit(counts, peaks=2)


def check_axes(rows: Rows, split_axes: Collection[int]) -> None:
    """Refuse an axis that holds the images or the species of a shot, and not more shots."""
    pick = rows.roles.get("photons")
    if pick is None or pick.part is not None:
        return
    for axis in rows.spare_axes():
        if rows.shape[axis] > _MOST_IMAGES or is_site(rows.dims[axis]) or axis in split_axes:
            continue
        along, counts = rows.along(axis), rows.values["photons"]
        if slices_differ([counts[along == k] for k in range(rows.shape[axis])]):
            names = list(rows.slices(axis))
            pair = {"time": rows.roles["time"].spelling}
            pair |= {"photons_before": names[0], "photons": names[len(names) // 2]}
            raise rows.error(
                f"{', '.join(names)} differ, so they are not more shots of one kind. Give "
                f"{pick.spelling}[...] to pool them all the same. If they are images, "
                + paste(pair),
                "photons",
            )


def slices_differ(slices: list[Floats]) -> bool:
    """Tell whether counts that lie side by side cannot be samples of one histogram."""
    for a, b in itertools.combinations(slices, 2):
        shots = min(len(a), len(b))
        known = np.isfinite(a[:shots]) & np.isfinite(b[:shots])
        if (shots := int(known.sum())) < 20:
            continue
        a, b = a[: len(known)][known], b[: len(known)][known]
        both = np.sort(np.concatenate([a, b]))
        ranks = [np.searchsorted(np.sort(counts), both, "right") for counts in (a, b)]
        if abs(ranks[0] - ranks[1]).max() > 2.5 * math.sqrt(shots):  # Kolmogorov and Smirnov
            return True
        # Atoms that go between two images never come, which shows in far fewer shots.
        step = both[-1 - shots // 10] / 2 - both[shots // 10] / 2
        with np.errstate(over="ignore"):
            falls, rises = np.sum(a - b > step), np.sum(b - a > step)
        if abs(falls - rises) > 4.3 * math.sqrt(falls + rises):
            return True
    return False
