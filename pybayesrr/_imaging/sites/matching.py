"""Which of the spots in some frames is which site of a map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from .positions import neighbour_distances

# In units of the distance between neighbours.
_SAME = 0.25  # how far a spot may be from where its site is expected
_UNMOVED = 0.4  # a shift that is preferred to any other that fits as well
_MOST_SAME = 3.0  # pixels, however sparse the sites are
_TRIED = 12  # shifts
_VOTERS = 2**20  # pairs of a site and a spot
_FEWEST_TO_TURN = 5  # sites, from which the array may also have turned and grown
_ROUNDS = 8  # in which a match spreads outward over an array that has


class Match(NamedTuple):
    """Where the sites of a map are now."""

    positions: Floats  # of their spots, or where the others put those that show none
    shift: Floats  # of them all, as (rows, columns)
    strain: float  # pixels, by which a shift alone misses them, as a root mean square
    seen: int  # sites that show a spot


def matched(sites: Floats, spots: Floats) -> Match | None:
    """Return the move that puts most sites on spots, or None if none does, or several do.

    A lattice that is shifted by one step fits nearly as well. Only its edges tell.
    """
    spacing = min(float(np.median(neighbour_distances(each))) for each in (sites, spots))
    reach = min(_SAME * spacing, _MOST_SAME)
    matches = [_grown(sites, spots, shift, reach) for shift in _shifts(sites, spots, reach)]
    most = max(match.seen for match in matches)
    best = [match for match in matches if match.seen == most]
    nearest = min(best, key=lambda match: float(np.hypot(*match.shift)))
    is_alone = all(np.hypot(*(match.shift - nearest.shift)) < reach for match in best)
    if 2 * most <= min(len(sites), len(spots)):
        return None
    return nearest if is_alone or np.hypot(*nearest.shift) < _UNMOVED * spacing else None


def _shifts(sites: Floats, spots: Floats, reach: float) -> Floats:
    """Return the shifts that most pairs of a site and a spot agree on, and the least of any."""
    from scipy import ndimage
    from scipy.spatial import KDTree

    voters = sites[:: 1 + len(sites) * len(spots) // _VOTERS]
    steps = (spots[:, None] - voters).reshape(-1, 2)
    cells = ((steps - steps.min(axis=0)) / reach).astype(int)
    shape = tuple(cells.max(axis=0) + 1)
    number = np.ravel_multi_index(tuple(cells.T), shape)
    votes, down, across = (
        ndimage.correlate(
            np.bincount(number, weights, np.prod(shape)).reshape(shape),
            np.ones((2, 2)),
            mode="constant",
        )
        for weights in (np.ones(len(steps)), *steps.T)
    )
    tops = (votes == ndimage.maximum_filter(votes, 3)) & (votes > 0)
    shifts = np.transpose([down[tops], across[tops]]) / votes[tops][:, None]
    shifts = shifts[np.lexsort((np.hypot(*shifts.T), -votes[tops]))]
    shifts = shifts[np.sort(np.unique(shifts.round(6), axis=0, return_index=True)[1])][:_TRIED]
    least = np.median(spots[KDTree(spots).query(sites)[1]] - sites, axis=0)
    return np.vstack([shifts, least])


def _grown(sites: Floats, spots: Floats, shift: Floats, reach: float) -> Match:
    """Pair the sites with spots, starting from a shift, and refit the move until no more join."""
    from scipy.spatial import KDTree

    tree, expected = KDTree(spots), sites + shift
    paired: Ints = np.zeros(0, np.int64)
    positions = expected
    for _ in range(_ROUNDS):
        gaps, nearest = map(np.asarray, tree.query(expected))
        if np.count_nonzero(gaps < reach) <= len(paired):
            break
        paired = np.flatnonzero(gaps < reach)
        found = spots[nearest[paired]]
        # As complex numbers, a turn and a change of size are one factor.
        old, new = sites @ [1, 1j], found @ [1, 1j]
        old -= old[paired].mean()
        factor = 1.0
        if len(paired) >= _FEWEST_TO_TURN:
            factor = np.vdot(old[paired], new) / np.vdot(old[paired], old[paired])
        moved = new.mean() + factor * old
        expected = np.column_stack([moved.real, moved.imag])
        positions = expected.copy()
        positions[paired] = found
    moves = expected - sites
    return Match(
        positions, moves.mean(axis=0), float(np.sqrt(moves.var(axis=0).sum())), len(paired)
    )
