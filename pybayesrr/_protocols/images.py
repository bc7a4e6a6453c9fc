"""The photon counts of a run whose calibration is not fixed, and a quick reading of them.

That reading only serves to choose release times, so it looks at a sample of the sites and at the
latest shots. The record and the estimate read all the counts anew, in `_data.stretches`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.checks import Counts, Floats, Ints
from .._data.light import BothImages, Level, Leveller, cut
from .._data.shots import Shots
from .._data.stretches import Stretch, own_readout, rung
from .._imaging.classify import classify, outside_peaks
from .._imaging.lanes import spread_sites
from .._imaging.readout import Readout
from .growing import Growing

Sums = tuple[int, int, int]  # a shot's number, atoms and trials

_SAMPLE = 24  # sites. They soon give the temperature to some percent, which fixes the best time.
_PERIOD = 256  # shots: those that are calibrated, and the fewest between two late calibrations
_WIDEST = 2048  # shots, which are searched for peaks while none have been found
# The first calibration is rough, so it is made again after these shots, unless it had many counts.
_SECOND_LOOKS, _ENOUGH = (64, 256), 1024
_BETWEEN_LOOKS = 16  # shots at the least, between two fits of the light


class Images:
    """Every count, the calibrations that they came with, and the peaks that the run has found."""

    def __init__(self, sites: int, single: bool) -> None:
        self._single = single
        self._after, self._before, self._is_paired = Growing(sites), Growing(sites), False
        self.stretches: tuple[Stretch, ...] = ()
        self.is_waiting = True  # for any calibration at all
        self._sample = np.sort(spread_sites(sites, _SAMPLE))
        self._weight = sites / len(self._sample)
        self._leveller: Leveller | None = None
        self._level = Level()
        self._tried = self._calibrated = self._levelled = 0  # after so many shots

    @classmethod
    def of(cls, told: Shots, single: bool, stretches: Sequence[Stretch] = ()) -> Images:
        """Return the images of some shots. Any that came with no readout must be `replayed`."""
        images = cls(told.shape[1], single)
        if told.readout is not None and told.photons is not None:
            images.stretches, images.is_waiting = (Stretch(0, told.readout),), False
            images._put(0, told.photons, told.before)
        elif told.measured is not None:
            images.stretches = tuple(stretches)
            images._put(0, told.measured, told.measured_before)
        return images

    def replayed(self, times: Floats) -> Iterator[Sums]:
        """Go through the shots as the run did, and yield what it read in them, in that order."""
        counts = self.counts(len(times))
        imaged = np.flatnonzero(~np.isnan(counts[0]).all(axis=1))
        starts = [stretch.start for stretch in self.stretches]
        for shot, k in zip(imaged.tolist(), np.searchsorted(starts, imaged, "right"), strict=True):
            if (given := self.stretches[k - 1].readout) is None:
                yield shot, *self.sums(cut(counts, slice(shot, shot + 1)))
            yield from self.renew(times[: shot + 1], given)

    def _put(self, first: int, after: Floats, before: Floats | None) -> None:
        self._after.put(first, after, len(after))
        if before is not None:
            self._before.put(first, before, len(before))
            self._is_paired = True

    def keep(self, shot: int, counts: BothImages, given: Readout | None) -> None:
        """Keep a shot's counts, and note the calibration that they came with."""
        self._put(shot, *counts)
        if not self.stretches or self.stretches[-1].readout != given:
            self.stretches += (Stretch(shot if self.stretches else 0, given),)

    def forget(self, shot: int) -> None:
        """Take back a shot that was refused. A stretch without counts does no harm."""
        self._after.forget(shot)
        self._before.forget(shot)

    def counts(self, shots: int) -> BothImages:
        """Return the counts of so many shots."""
        return self._after.first(shots), self._before.first(shots) if self._is_paired else None

    def rounded(self, given: Readout, times: Floats, counts: BothImages) -> tuple[Counts, Counts]:
        """Return each site's atoms and trials, under a readout that was given."""
        after, before = counts
        if given.peaks > 2:  # a lone image cannot tell a cosmic ray from a crowd of atoms
            after = np.where(outside_peaks(given, after), np.nan, after)
        found = classify(given, times, after, before, self._single)
        return found.atoms, found.trials

    def sums(self, counts: BothImages) -> tuple[int, int]:
        """Return about how many atoms and trials one shot has, by the run's own peaks."""
        if self._leveller is None:
            return 0, 0
        atoms, trials = self._sums(self._sampled(counts), np.array([self._level[:2]]))
        return int(atoms[0]), int(trials[0])

    def _sampled(self, counts: BothImages) -> BothImages:
        return cut(counts, (slice(None), self._sample))

    def _sums(self, sampled: BothImages, levels: Floats) -> Ints:
        assert self._leveller is not None
        atoms, before = self._leveller.atoms(sampled, levels, self._single)
        trials = np.ones_like(atoms) if before is None else before
        if before is not None:  # a shot may lack its first image, while others have one
            trials[np.isnan(sampled[1])] = 1  # type: ignore[arg-type]
        # Either is NaN in a cell that is bad, and then so are both of these.
        sums = np.nansum(
            [np.minimum(atoms, trials) if self._single else atoms, trials + 0 * atoms], 2
        )
        return np.asarray(np.rint(self._weight * sums), np.int64)

    def renew(self, times: Floats, given: Readout | None) -> list[Sums]:
        """Do what is due after the last of some shots. Returns any that have been read again."""
        shots = len(times)
        if given is not None:
            was_waiting, self.is_waiting = self.is_waiting, False
            if not was_waiting:
                return []
            cells = self.rounded(given, times, counts := self.counts(shots))
            return _listed(0, counts[0], np.sum(cells, axis=2, dtype=np.int64))
        tried, self._tried = self._tried, shots
        if self._leveller is None:
            return self._calibrate(times, _WIDEST) if _step(shots) != _step(tried) else []
        is_rough = self._calibrated * len(self._sample) < _ENOUGH
        if is_rough and any(tried < look <= shots for look in _SECOND_LOOKS):
            return self._calibrate(times, _PERIOD)
        if shots - self._levelled >= max(self._leveller.block, _BETWEEN_LOOKS):
            latest = cut(self.counts(shots), slice(max(self._levelled, shots - _PERIOD), None))
            blocks, _ = self._leveller.follow(self._sampled(latest), self._level)
            self._level, self._levelled = blocks[-1], shots
            if self._level.is_lost and shots - self._calibrated >= _PERIOD:
                self._calibrate(times, _PERIOD // 2)
        return []

    def _calibrate(self, times: Floats, most: int) -> list[Sums]:
        """Find the peaks in the latest shots, and return those as they then read."""
        shots, first = len(times), max(len(times) - most, 0)
        counts = cut(self.counts(shots), slice(first, None))
        sampled, self._calibrated = self._sampled(counts), shots
        if (readout := own_readout(times[first:], *sampled, self._single)) is None:
            return []
        leveller = Leveller(readout, sampled)
        blocks, levels = leveller.follow(sampled, Level())
        self._leveller, self._level, self._levelled = leveller, blocks[-1], shots
        self.is_waiting = False
        return _listed(first, counts[0], self._sums(sampled, levels))


def _listed(first: int, after: Floats, sums: Ints) -> list[Sums]:
    """Return the sums of those shots, from the `first` on, that have counts."""
    imaged = np.flatnonzero(~np.isnan(after).all(axis=1))
    return list(zip((first + imaged).tolist(), *sums[:, imaged].tolist(), strict=True))


def _step(shots: int) -> int:
    """Return a number that changes whenever the peaks are to be sought again."""
    return rung(shots) if shots < _WIDEST else shots - shots % _PERIOD
