"""From camera frames to each site's photon count."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, as_integer
from .._base.errors import InputError
from .._base.findings import Finding, Flagged, by_flag
from .frames import as_frames, cut, pieces
from .sites.boxes import Boxes
from .sites.fitting import Still
from .sites.following import STRAIN, Follower
from .sites.matching import matched
from .sites.positions import as_positions, neighbour_distances, reading_order
from .sites.spots import Spots, are_centred, measure_spots
from .sites.text_file import write_positions
from .sites.view import NARROWEST

# Spot widths, from the table of neighbours' light in bench/frames_accuracy.py. The bias starts at
# 3.5 true widths, but spots that overlap look narrower than they are.
_CLOSE = 4.5
_USUAL_WIDTH = 1.0  # pixels, for frames that show no light at the given positions


class SiteMap(Flagged):
    """Where an array's sites lie in camera frames, and how to count their light.

    Make one with `fit`. If the spots have moved since, `aligned` gives the same sites anew.

    Examples
    --------
    >>> random = np.random.default_rng(0)  # simulated frames of two sites
    >>> frames = random.poisson(100, (50, 12, 20))
    >>> frames[::2, 4:7, 4:7] += 80
    >>> frames[::3, 4:7, 13:16] += 80
    >>> site_map = SiteMap.fit(frames)
    >>> site_map.positions.round().tolist()
    [[5.0, 5.0], [5.0, 14.0]]
    >>> (site_map.counts(frames[2]) > 140).tolist()
    [True, False]
    """

    _boxes: Boxes

    def __init__(self, *_: object, **__: object) -> None:
        raise InputError("make a SiteMap with SiteMap.fit(frames)")

    @classmethod
    def fit(
        cls,
        frames: Any,
        *,
        sites: int | None = None,
        positions: ArrayLike | str | os.PathLike[str] | None = None,
    ) -> SiteMap:
        """Find the sites in camera frames, in any pattern, and measure their spots.

        Parameters
        ----------
        frames : array_like
            Of shape (..., rows, columns), in any unit. An HDF5 dataset or the like is read in
            pieces. Up to about 500 frames are looked at, from all over the stack, or from its
            start if the spots move in it.
        sites : int, optional
            How many sites to expect. So many are taken if they stand clear of the other spots, and
            any other number is an error.
        positions : array_like or path, optional
            Each site's (row, column) in pixels from 0, or a file of them such as `write` makes.
            Their values and order are kept, and only the spots' width is measured.

        Returns
        -------
        SiteMap

        Raises
        ------
        InputError
            If no sites are found, or another number than `sites`.
        """
        frames = as_frames(frames)
        expected = None if sites is None else as_integer(sites, "sites")
        given = None if positions is None else as_positions(positions, frames.shape[-2:])
        if given is not None and expected not in (None, len(given)):
            raise InputError(f"sites is {expected}, but there are {len(given)} positions")
        still = Still(frames)
        if given is not None:
            return _made(still, *_at_positions(still, given))
        spots = still.spots(expected)
        return _made(
            still, spots._replace(positions=spots.positions[reading_order(spots.positions)])
        )

    def aligned(self, frames: Any) -> SiteMap:
        """Return the same sites, with the same numbers, where they are in these frames.

        The array may have shifted by any distance, and turned or grown a little. A site that shows
        no atom moves with the others. This map is not changed.

        Parameters
        ----------
        frames : array_like
            As for `fit`. They may be of another size than the map's.

        Returns
        -------
        SiteMap
            If it cannot be told which spot is which site, it has the old positions and the flag
            ``sites-moved``.

        Raises
        ------
        InputError
            If the frames show no sites, or a site has left them.
        """
        still = Still(as_frames(frames))
        spots = still.spots()
        match = matched(self.positions, spots.positions)
        positions = as_positions(
            match.positions.round(3) if match else self.positions, spots.bad.shape
        )
        doubt = Finding("sites-moved/unmatched", spots=len(spots.positions), sites=len(positions))
        return _made(still, spots._replace(positions=positions), None if match else doubt)

    @property
    def positions(self) -> Floats:
        """Each site's (row, column) in pixels, of shape (sites, 2). It is read-only.

        The first pixel's centre is (0, 0). Sites that were found are in reading order.
        """
        return self._boxes.spots.positions

    def counts(self, frames: Any) -> Floats:
        """Return each site's photon count: a sum over its spot, with weights that add up to one.

        Parameters
        ----------
        frames : array_like
            One frame, or any stack of shape (..., rows, columns), of the size that was fitted.
            An HDF5 dataset or the like is read in pieces.

        Returns
        -------
        numpy.ndarray
            Of shape (..., sites), in the frames' unit and with their background. It is NaN
            where a pixel of the spot is.
        """
        boxes = self._boxes
        if type(frames) is np.ndarray and frames.shape == boxes.shape:  # a control loop's frame
            return boxes.count(boxes.one(frames))
        frames = boxes.checked(frames)
        counts = np.empty((*frames.shape[:-2], len(self.positions)))
        waiting = counts.reshape(-1, len(self.positions))
        for piece in pieces(frames, cut(frames.shape)):
            boxes.count(piece, waiting[: len(piece)])
            waiting = waiting[len(piece) :]
        return counts

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the positions as plain text, so that each site keeps its number in later fits.

        Parameters
        ----------
        path : str or path
            The file, which `fit` takes as `positions`.
        """
        write_positions(self.positions, path)

    def __getstate__(self) -> tuple[Any, ...]:
        boxes = self._boxes
        positions, width, bad = boxes.spots
        weights = boxes.corners, boxes.weights
        return positions, boxes.shape, width, *weights, self._advice, np.flatnonzero(bad)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        positions, shape, width, corners, weights, self._advice = state[:6]
        bad = np.zeros(shape, bool)
        bad.flat[state[6] if state[6:] else []] = True  # not every release's pickle has them
        positions.flags.writeable = False
        self._boxes = Boxes(Spots(positions, width, bad), (corners, weights))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SiteMap):
            return NotImplemented
        return all(map(np.array_equal, self.__getstate__()[:5], other.__getstate__()[:5]))

    def __hash__(self) -> int:
        return hash((self._boxes.shape, self._boxes.spots.width, len(self.positions)))

    def __repr__(self) -> str:
        sites = "1 site" if len(self.positions) == 1 else f"{len(self.positions)} sites"
        rows, columns = self._boxes.shape
        flags = "".join(f", {flag}" for flag in self.flags)
        return (
            f"<SiteMap: {sites} in {rows} × {columns} pixels, "
            f"spot width {self._boxes.spots.width:.2f}{flags}>"
        )


def _at_positions(still: Still, given: Floats) -> tuple[Spots, Finding | None]:
    """Measure the spots at the positions that a user gave, and say if they are somewhere else."""
    _, width, bad = measure_spots(still.view, still.summary.dead, given, None)
    if width and are_centred(still.view, Spots(given, width, bad)):
        return Spots(given, width, bad), None
    if (found := still.any_spots()) and (match := matched(given, found.positions)):
        distance = math.hypot(*match.shift, match.strain)
        doubt = Finding("sites-moved/offset", pixels=distance)
        is_off = distance > 2 * STRAIN * max(found.width, 1)
        return found._replace(positions=given), doubt if is_off else None
    width = width or min(_USUAL_WIDTH, float(neighbour_distances(given).min()) / 6)
    return Spots(given, max(width, NARROWEST), bad), None


def _made(still: Still, spots: Spots, doubt: Finding | None = None) -> SiteMap:
    boxes = Boxes(spots)
    if len(boxes.blind):
        raise InputError(f"site {boxes.blind[0]} has no working pixel: leave it out of positions")
    if doubt is None and still.share < 1:
        doubt = Finding("sites-moved/moving", frames=still.sample.of)
    spots.positions.flags.writeable = False
    site_map = object.__new__(SiteMap)
    vars(site_map).update(_boxes=boxes, _advice=by_flag(doubt, _close_sites(boxes)))
    return site_map


def _close_sites(boxes: Boxes) -> Finding | None:
    gaps = boxes.gaps / boxes.spots.width
    if not (close := int(np.count_nonzero(gaps < _CLOSE))):
        return None
    return Finding(
        "close-sites", close=close, sites=len(gaps), limit=_CLOSE, least=float(gaps.min())
    )


def boxes_of(site_map: SiteMap) -> Boxes:
    """Return a map's spots and their weights."""
    return site_map._boxes  # noqa: SLF001 (its owner's door)


def follower(site_map: SiteMap, shift: tuple[float, float] = (0.0, 0.0)) -> Follower:
    """Return what counts a run's frames and follows their spots, from `shift` on."""
    return Follower(boxes_of(site_map), shift)
