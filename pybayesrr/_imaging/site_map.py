"""From camera frames to each site's photon count."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.checks import Floats, Mask, as_integer
from .._base.errors import InputError
from .._base.flags import Flagged, Flags
from .sites.finding import NARROWEST, View, find_sites
from .frames import Summary, as_frames, cut, pieces, summarise
from .sites.positions import as_positions, neighbour_distances, reading_order
from .sites.text_file import write_positions
from .sites.spots import WIDEST, measure_spots, spot_weights

# Spot widths, from the table of neighbours' light in bench/frames_accuracy.py. The bias starts at
# 3.5 true widths, but spots that overlap look narrower than they are.
_CLOSE = 4.5
_USUAL_WIDTH = 1.0  # pixels, for frames that show no light at the given positions
_GIVE_POSITIONS = "If you know where the sites are, give their positions, as (row, column)."

SITES = Flags()


@SITES.add(
    "close-sites",
    "{close} of the {sites} sites are within {limit:g} spot widths of another, and the closest "
    "are {least:.1f} apart. A neighbour's light can then bias the temperature. Move the tweezers "
    "apart, sharpen the focus, or load every other site.",
)
def _close_sites(positions: Floats, width: float) -> dict[str, float] | None:
    gaps = neighbour_distances(positions) / width
    if not (close := int(np.count_nonzero(gaps < _CLOSE))):
        return None
    return {"close": close, "sites": len(gaps), "limit": _CLOSE, "least": gaps.min()}


class SiteMap(Flagged):
    """Where an array's sites lie in camera frames, and how to count their light.

    Make one with `fit`, and keep it for as long as the sites stay put.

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

    _positions: Floats
    _shape: tuple[int, ...]  # of a frame
    _width: float  # a spot's standard deviation, in pixels
    _corners: NDArray[np.int32]
    _weights: NDArray[np.int16]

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
            pieces. Up to about 500 frames are looked at, from all over the stack.
        sites : int, optional
            How many sites to expect. Any other number is an error.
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
        shape = tuple(int(size) for size in frames.shape[-2:])
        expected = None if sites is None else as_integer(sites, "sites")
        given = None if positions is None else as_positions(positions, shape)
        if given is not None and expected not in (None, len(given)):
            raise InputError(f"sites is {expected}, but there are {len(given)} positions")
        if not math.prod(frames.shape):
            raise InputError(f"there are no frames: their shape is {frames.shape}")
        summary = summarise(frames)
        if given is None:
            places, width, bad = _found(frames, summary, expected)
        else:
            places, measured, bad = measure_spots(View(summary), summary.dead, given, None)
            width = measured or min(_USUAL_WIDTH, float(neighbour_distances(given).min()) / 6)
            width = max(width, NARROWEST)
        corners, weights = spot_weights(places, width, bad)
        site_map = object.__new__(cls)
        site_map.__setstate__((places, shape, width, corners, weights, SITES.raised(places, width)))
        return site_map

    @property
    def positions(self) -> Floats:
        """Each site's (row, column) in pixels, of shape (sites, 2). It is read-only.

        The first pixel's centre is (0, 0). Sites that were found are in reading order.
        """
        return self._positions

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
        if type(frames) is np.ndarray and frames.shape == self._shape:  # a control loop's frame
            counts = np.empty(len(self._positions))
            pixel_type = _core.PIXEL_TYPES.get(frames.dtype)
            if pixel_type is not None and frames.flags.aligned:
                self._kernel.sum(frames, pixel_type, counts)
                return counts
        return count_frames(self, frames)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the positions as plain text, so that each site keeps its number in later fits.

        Parameters
        ----------
        path : str or path
            The file, which `fit` takes as `positions`.
        """
        write_positions(self._positions, path)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._positions, self._shape, self._width, self._corners, self._weights, self._advice

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._positions, self._shape, self._width, self._corners, self._weights = state[:5]
        self._advice = state[5]
        self._positions.flags.writeable = False
        self._kernel = _core.Spots(self._corners, self._weights)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SiteMap):
            return NotImplemented
        return all(map(np.array_equal, self.__getstate__()[:5], other.__getstate__()[:5]))

    def __hash__(self) -> int:
        return hash((self._shape, self._width, len(self._positions)))

    def __repr__(self) -> str:
        sites = "1 site" if len(self._positions) == 1 else f"{len(self._positions)} sites"
        flags = "".join(f", {flag}" for flag in self.flags)
        return (
            f"<SiteMap: {sites} in {self._shape[0]} × {self._shape[1]} pixels, "
            f"spot width {self._width:.2f}{flags}>"
        )


def _found(frames: Any, summary: Summary, expected: int | None) -> tuple[Floats, float, Mask]:
    """Return the sites' positions, their width and the bad pixels, or say what is there instead."""
    if not summary.frames:
        raise InputError(f"found no sites: the frames are all blank. {_GIVE_POSITIONS}")
    seen = "the mean of {} frames of {} × {} pixels".format(summary.frames, *summary.mean.shape)
    view = View(summary)
    places, scale = find_sites(frames, summary, view)
    if not len(places):
        raise InputError(
            f"found no sites: {seen} shows no spot above its noise, single pixels aside. "
            f"Check that the frames hold atoms. {_GIVE_POSITIONS}"
        )
    places, width, bad = measure_spots(view, summary.dead, places, scale)
    if width is None or width > WIDEST:
        raise InputError(
            f"found no sites: {seen} shows only uneven light, and no spot under {WIDEST:g} pixels "
            f"wide. {_GIVE_POSITIONS}"
        )
    if expected not in (None, len(places)):
        raise InputError(
            f"expected {expected} sites, but {seen} shows {_described(places, width)}. "
            f"To see them, fit without sites and call plot.frame. {_GIVE_POSITIONS}"
        )
    # A thousandth of a pixel is finer than any fit, and keeps their file easy to read.
    return places[reading_order(places)].round(3), width, bad


def _described(positions: Floats, width: float) -> str:
    (top, left), (bottom, right) = positions.min(axis=0), positions.max(axis=0)
    if len(positions) == 1:
        return f"one spot of width {width:.1f}, at row {top:.0f} and column {left:.0f}"
    return (
        f"{len(positions)} spots of width {width:.1f}, about "
        f"{np.median(neighbour_distances(positions)):.1f} pixels apart, in rows {top:.0f} to "
        f"{bottom:.0f} and columns {left:.0f} to {right:.0f}"
    )


def spot_width(site_map: SiteMap) -> float:
    """Return a spot's standard deviation, in pixels."""
    return site_map._width  # noqa: SLF001


def frames_for(site_map: SiteMap, frames: Any) -> Any:
    """Return frames, if they have the size that the map was fitted to."""
    frames, shape = as_frames(frames), site_map._shape  # noqa: SLF001
    if tuple(frames.shape[-2:]) != shape:
        raise InputError(
            f"the frames have {frames.shape[-2]} × {frames.shape[-1]} pixels, but the site map "
            f"was fitted to {shape[0]} × {shape[1]}"
        )
    return frames


def count_frames(
    site_map: SiteMap, frames: Any, advance: Callable[[int], object] | None = None
) -> Floats:
    """Count a stack piece by piece. After each, `advance` gets that piece's number of frames."""
    frames, sites = frames_for(site_map, frames), len(site_map.positions)
    counts = np.empty((*frames.shape[:-2], sites))
    waiting = counts.reshape(-1)
    for piece in pieces(frames, cut(frames.shape)):
        native = piece.dtype.newbyteorder("=")
        usable = np.require(piece, native if native in _core.PIXEL_TYPES else np.float64, "A")
        filled, waiting = waiting[: len(piece) * sites], waiting[len(piece) * sites :]
        site_map._kernel.sum(usable, _core.PIXEL_TYPES[usable.dtype], filled)  # noqa: SLF001
        if advance:
            advance(len(piece))
    return counts
