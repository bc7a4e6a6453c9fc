"""The light that each site of an array gets from the others, and taking it out of the counts.

A site's light is its count less its `rest`, in its `unit`, and so about its atoms. Each site reads
its own light, a share of each neighbour's, and a haze from all the rest. `fit/leaks.py` measures
those shares.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats, Ints

_ROUNDS = 4  # each leaves a share of the last one's error that is the sum of a site's shares
_CELLS = 2**15  # at a time, which stay in the cache
_UNKNOWN = 0.5  # atoms, in an image that is missing or wild


class Leak(NamedTuple):
    """One site's row of a `Crosstalk`."""

    site: int
    rest: float
    unit: float
    haze: float
    neighbours: tuple[int, ...]
    shares: tuple[float, ...]


class Crosstalk(NamedTuple):
    """What reaches each site. Sites go by their numbers in the array that was calibrated."""

    sites: Ints
    rest: Floats  # the count with no atom anywhere
    unit: Floats  # what an atom of its own adds
    haze: Floats  # the share that it gets of the mean light of all the others
    neighbours: Ints  # (sites, most), filled up with -1
    shares: Floats  # of each neighbour's light

    @staticmethod
    def of(leaks: Sequence[Leak | None]) -> Crosstalk | None:
        """Return the crosstalk of some sites, unless none of them has any."""
        if not any(leaks):
            return None
        rows = [leak or Leak(-1, 0.0, 1.0, 0.0, (), ()) for leak in leaks]
        shape = len(rows), max(len(row.shares) for row in rows)
        neighbours, shares = np.full(shape, -1), np.zeros(shape)
        for k, row in enumerate(rows):
            neighbours[k, : len(row.shares)], shares[k, : len(row.shares)] = row[4:]
        sites, rest, unit, haze = (np.array([row[k] for row in rows]) for k in range(4))
        return Crosstalk(sites, rest, unit, haze, neighbours, shares)

    def leak(self, site: int) -> Leak | None:
        """Return the row of a site."""
        if self.sites[site] < 0:
            return None
        used = self.neighbours[site] >= 0
        lists = (tuple(column[site, used].tolist()) for column in self[4:])
        return Leak._make([*(column[site].item() for column in self[:4]), *lists])

    def take(self, sites: Ints) -> Crosstalk:
        """Return the rows of some sites."""
        return Crosstalk._make(column[sites] for column in self)

    @property
    def total(self) -> Floats:
        """The light that reaches each site when every other holds an atom."""
        return np.asarray(self.haze + self.shares.sum(axis=1))

    @property
    def unseen(self) -> Floats:
        """The part of the `total` that comes from sites that are not among these."""
        alone = np.all(self.sites == self.sites[0])
        return np.asarray((self.shares * (self._places() < 0)).sum(axis=1) + alone * self.haze)

    def _places(self) -> Ints:
        """Return where each neighbour is among these sites, or -1."""
        order = np.argsort(self.sites, kind="stable")
        found = order[np.minimum(self.sites[order].searchsorted(self.neighbours), len(order) - 1)]
        return np.where((self.sites[found] == self.neighbours) & (self.neighbours >= 0), found, -1)

    def taken_out(self, counts: Floats, most: int) -> Floats:
        """Return counts of shape (shots, sites) without the others' light, of up to `most` atoms.

        It is linear in the counts, so it needs no decision on what each neighbour holds.
        """
        return counts - self._stray(counts, most, _ROUNDS)

    def put_in(self, counts: Floats, most: int) -> Floats:
        """Undo `taken_out`."""
        return counts + self._stray(counts, most, 1)

    def _stray(self, counts: Floats, most: int, rounds: int) -> Floats:
        """Return what each count gets from the others. Each round corrects those by the last."""
        size, places = len(self.sites), self._places()
        rest, unit, haze = (column[:, None] for column in self[1:4])
        shares, known = self.shares * (places >= 0), self.sites[:, None] >= 0
        out, step = np.empty(counts.shape), _CELLS // size + 1
        for first in range(0, len(counts), step):
            rows = slice(first, first + step)
            read = np.ascontiguousarray((counts[rows].T - rest) / unit)
            sound = known & (read > -1.5) & (read < 2 * most + 2)
            stray: Floats = np.zeros_like(read)
            for _ in range(rounds):
                light = np.where(sound, read - stray, _UNKNOWN)
                stray = (light.sum(axis=0) - light) * (haze / max(size - 1, 1))
                for place, share in zip(places.T, shares.T, strict=True):
                    stray += light[place] * share[:, None]
            out[rows] = (stray * unit).T
        return out
