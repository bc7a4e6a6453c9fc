"""The photon counts of a run whose calibration is not fixed, and a quick reading of them.

That reading only serves to choose release times, so it looks at no more than a window of shots.
The record and the estimate read all the counts anew, in `_data.stretches`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.checks import Counts, Floats
from .._data.shots import Shots
from .._data.stretches import Stretch, own_readout, rung, window
from .._imaging import calibration_json  # noqa: F401 (so that no shot waits for it)
from .._imaging.classify import classify, outside_peaks
from .._imaging.readout import Readout
from .growing import Growing

# Shots between renewals. Up to the first, each renewal also reads the earlier shots again.
_PERIOD = 256
_SECOND_LOOK = 64  # shots, since the very first calibration is rough
_WIDEST = 8  # windows, which are searched for peaks while none have been found


class Images:
    """Every count, the calibrations that they came with, and the `readout` for the next shot."""

    def __init__(self, sites: int, single: bool) -> None:
        self._sites, self._single = sites, single
        self._after, self._before, self._is_paired = Growing(sites), Growing(sites), False
        self.stretches: tuple[Stretch, ...] = ()
        self.readout: Readout | None = None
        self._tried = 0  # the number of shots at the last renewal
        self._early: tuple[int, Readout] | None = None  # so many shots are read again with this

    @classmethod
    def of(cls, told: Shots, single: bool, stretches: Sequence[Stretch] = ()) -> Images:
        """Return the images of some shots, as they would be after telling each."""
        images, count = cls(told.shape[1], single), len(told.times)
        after, before = told.measured, told.measured_before
        if told.readout is not None:
            after, before, stretches = told.photons, told.before, [Stretch(0, told.readout)]
        if after is None:
            return images
        images.stretches = tuple(stretches)
        images._put(0, after, before)
        starts = [stretch.start for stretch in stretches]
        imaged = np.flatnonzero(~np.isnan(after).all(axis=1))
        for shot, which in zip(imaged, np.searchsorted(starts, imaged, "right"), strict=True):
            given = stretches[which - 1].readout
            # Of the later renewals, only the last are still in use.
            if given or not images.readout or not _PERIOD <= shot < count - 2 * _PERIOD:
                images.renew(told.times[: shot + 1], given)
            else:
                images._tried = int(shot) + 1
        return images

    def _put(self, first: int, after: Floats, before: Floats | None) -> None:
        self._after.put(first, after, len(after))
        if before is not None:
            self._before.put(first, before, len(before))
            self._is_paired = True

    def keep(self, shot: int, after: Floats, before: Floats | None, given: Readout | None) -> None:
        """Keep a shot's counts, and note the calibration that they came with."""
        self._put(shot, after, before)
        if not self.stretches or self.stretches[-1].readout != given:
            self.stretches += (Stretch(shot if self.stretches else 0, given),)

    def forget(self, shot: int) -> None:
        """Take back a shot that was refused. A stretch without counts does no harm."""
        self._after.forget(shot)
        self._before.forget(shot)

    def counts(self, shots: int) -> tuple[Floats, Floats | None]:
        """Return the counts of so many shots, after the release and before it."""
        return self._after.first(shots), self._before.first(shots) if self._is_paired else None

    def rounded(
        self, readout: Readout | None, times: Floats, after: Floats, before: Floats | None
    ) -> tuple[Counts, Counts]:
        """Return the atoms and the trials that some counts show. Without a readout, none."""
        if readout is None:
            return np.zeros(after.shape, np.uint8), np.zeros(after.shape, np.uint8)
        if readout.peaks > 2:  # a lone image cannot tell a cosmic ray from a crowd of atoms
            after = np.where(outside_peaks(readout, after), np.nan, after)
        found = classify(readout, times, after, before, self._single)
        return found.atoms, found.trials

    def renew(self, times: Floats, given: Readout | None) -> bool:
        """Renew the readout after the last of some shots, if that is due.

        Returns whether there are shots to `read_again`.
        """
        shots, is_blind = len(times), self.readout is None
        if given is None:
            tried, self._tried = self._tried, shots
            if _step(shots, is_blind) == _step(tried, is_blind):
                return False
            recent = slice(-window(self._sites) * (_WIDEST if is_blind else 1), None)
            images = [None if each is None else each[recent] for each in self.counts(shots)]
            start = self._early[1] if self._early and shots > _PERIOD else None
            if (own := own_readout(times[recent], *images, self._single, start=start)) is None:
                return False
        self.readout = given or own
        if is_early := is_blind or (given is None and shots <= _PERIOD):
            self._early = shots, self.readout
        return is_early

    def read_again(self, times: Floats) -> Iterator[tuple[int, int, int]]:
        """Yield the number, the atoms and the trials of each of the first shots that has counts."""
        if self._early is not None:
            shots, readout = self._early
            after, before = self.counts(shots)
            atoms, trials = self.rounded(readout, times[:shots], after, before)
            for shot in np.flatnonzero(~np.isnan(after).all(axis=1)).tolist():
                yield shot, int(atoms[shot].sum()), int(trials[shot].sum())


def _step(shots: int, is_blind: bool) -> int:
    """Return a number that changes whenever a renewal is due."""
    if shots >= _PERIOD:
        return shots - shots % _PERIOD
    return rung(shots) if is_blind else _SECOND_LOOK * (shots >= _SECOND_LOOK)
