"""From columns of photon counts to atoms."""

import itertools
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._imaging.calibration import PhotonCalibration
from ..._imaging.classify import stray_advice, wild_counts
from ..tables.table import Mask
from .rows import Rows
from .tallies import Tally

_MOST_IMAGES = 4  # of one shot: two species, before and after
_MARKS = (65535, 2**31 - 1, 2**32 - 1)  # a -1 that was stored without its sign, or a full sensor


class Images:
    """The photon counts of some rows, whose values it replaces with atoms."""

    def __init__(self, rows: Rows, calibration: Any, split_axes: Collection[int | None]) -> None:
        if calibration is not None and not hasattr(calibration, "spacing"):
            raise InputError(f"calibration must be a PhotonCalibration, not {calibration!r:.60}")
        self._rows = rows
        self._counts: dict[str, Floats] = {
            r: rows.values[r] for r in ("photons", "photons_before") if r in rows.roles
        }
        if "photons" in rows.roles and rows.roles["photons"].part is None:
            self._check_axes([axis for axis in rows.spare_axes() if axis not in split_axes])
        counts = np.concatenate(list(self._counts.values()))
        known, bad = np.isfinite(counts), failed_images(counts)
        is_pair = "photons_before" in self._counts
        with self._blaming():
            fit = _fit_pairs if is_pair else PhotonCalibration.fit
            self.calibration: PhotonCalibration = calibration or fit(counts[known & ~bad])
            bad |= known & wild_counts(self.calibration, np.where(known & ~bad, counts, math.nan))
            atoms = np.where(bad, 0, counts)
            atoms[known & ~bad] = self.calibration.atoms(counts[known & ~bad])
        if is_pair and len(self.calibration.widths) == 2:
            atoms[known] = np.minimum(atoms[known], 1)
        rows.values.update(zip(self._counts, np.split(atoms, len(self._counts)), strict=True))
        self.bad: Mask = np.asarray(bad.reshape(len(self._counts), -1).any(axis=0))

    def kept(self, tally: Tally) -> dict[str, Any]:
        """Return what a record keeps of the images. A row of several atoms loaded keeps none."""
        if "photons" not in self._counts:
            return {}
        single = tally.trials <= 1
        counts = {r: np.where(single, c[tally.rows], math.nan) for r, c in self._counts.items()}
        return {**counts, "calibration": self.calibration}

    def advice(self, tally: Tally) -> dict[str, str]:
        """Return the tally's advice, with stray atoms only beyond what misreading explains."""
        advice = self.calibration.advice | tally.advice
        if len(self._counts) == 2 and advice.pop("stray-atoms", ""):
            after, before = (counts[tally.rows] for counts in self._counts.values())
            if stray := stray_advice(self.calibration, before, after):
                advice["stray-atoms"] = stray
        return advice

    def _check_axes(self, axes: list[int]) -> None:
        """Refuse an axis that holds the images or the species of a shot, and not more shots."""
        rows, counts = self._rows, self._counts["photons"]
        for axis in axes:
            if rows.shape[axis] > _MOST_IMAGES or rows.dims[axis] == "site":
                continue
            along = rows.along(axis)
            if slices_differ([counts[along == k] for k in range(rows.shape[axis])]):
                from ..columns.guess import paste

                names, pick = list(rows.slices(axis)), rows.roles["photons"]
                pair = {"time": rows.roles["time"].spelling}
                pair |= {"photons_before": names[0], "photons": names[len(names) // 2]}
                raise rows.error(
                    f"{', '.join(names)} differ, so they are not more shots of one kind. Give "
                    f"{pick.spelling}[...] to pool them all the same. If they are images, "
                    + paste(pair),
                    "photons",
                )

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._rows.error(str(error), next(iter(self._counts))) from None


def _fit_pairs(counts: Floats) -> PhotonCalibration:
    """Fit two peaks, as a pair of images is taken of single atoms, unless more stand well apart."""
    try:
        free = PhotonCalibration.fit(counts)
    except InputError:
        return PhotonCalibration.fit(counts, peaks=2)
    is_many = sum(free.weights[2:]) > 0.1 * free.weights[1] and free.misread < 0.02
    return free if is_many or len(free.weights) == 2 else PhotonCalibration.fit(counts, peaks=2)


def failed_images(counts: Floats) -> Mask:
    """Mark the values that a camera writes in place of a count, which could pass for a peak."""
    failed = np.isin(counts, _MARKS)
    rest = np.sort(counts[np.isfinite(counts) & ~failed])
    if len(rest) < 20 or rest[0] > 0 or rest[0] == rest[-1]:
        return failed
    lowest = rest[0]
    others = rest[rest > lowest]
    share = 1 - len(others) / len(rest)
    # Far below the peaks. Many zeros are the empty trap of a counter with no background.
    width = others[len(others) // 5] - others[0]
    is_apart = others[0] - lowest > max(width * (1 + 100 / len(rest)), 5)
    is_mark = lowest == -1 or re.fullmatch(r"-9+\.0|-32768\.0", str(lowest))
    is_failure = is_apart and (is_mark or (lowest == 0 and share < 0.1))
    return failed | (counts == lowest) if is_failure else failed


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
