"""The weights of each site's pixels, and the sums over them."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ... import _core
from ..._base.checks import Floats, as_numbers
from ..._base.errors import InputError
from ..frames import as_frames
from .positions import neighbour_distances
from .spots import Spots, shares

# Pixels, by which the weights are broader than the spot. Real spots have tails, and most of their
# shot noise in the middle. From the measured frames in bench/frames_accuracy.py.
_BLUR = 0.5
_REACH = 2.2  # widths, beyond which a pixel would add more of the neighbours' light than signal

Weights = tuple[NDArray[np.int32], NDArray[np.int16]]


class Boxes:
    """A box of weights for each spot. A site that has no working pixel counts as NaN."""

    def __init__(self, spots: Spots, weights: Weights | None = None) -> None:
        self.spots, self.shape = spots, spots.bad.shape
        self.corners, self.weights = weights or _weights(spots)
        self.blind = np.flatnonzero(~self.weights.any(axis=(1, 2)))
        self._kernel = _core.Spots(self.corners, self.weights)

    @functools.cached_property
    def gaps(self) -> Floats:
        """Each site's distance from the nearest other."""
        return neighbour_distances(self.spots.positions)

    def checked(self, frames: Any) -> Any:
        """Return frames, unread, if they have the size that the spots were fitted in."""
        frames = as_frames(frames)
        if tuple(frames.shape[-2:]) != self.shape:
            raise InputError(
                f"the frames have {frames.shape[-2]} × {frames.shape[-1]} pixels, but the site map "
                f"was fitted to {self.shape[0]} × {self.shape[1]}"
            )
        return frames

    def one(self, frame: Any) -> NDArray[Any]:
        """Return a single frame as an array, or refuse it."""
        if type(frame) is np.ndarray and frame.shape == self.shape and frame.dtype.kind in "uif":
            return frame
        frame = self.checked(frame)
        if math.prod(frame.shape[:-2]) != 1:
            raise InputError(f"a shot has one frame for each image, not the shape {frame.shape}")
        return as_numbers(frame[...], "frames").reshape(self.shape)

    def count(self, frames: NDArray[Any], out: Floats | None = None) -> Floats:
        """Return the counts in one frame, or fill `out` with those in (frames, rows, columns)."""
        counts = np.empty(len(self.corners)) if out is None else out
        if (pixel_type := _core.PIXEL_TYPES.get(frames.dtype)) is None or not frames.flags.aligned:
            native = frames.dtype.newbyteorder("=")
            frames = np.require(frames, native if native in _core.PIXEL_TYPES else np.float64, "A")
            pixel_type = _core.PIXEL_TYPES[frames.dtype]
        self._kernel.sum(frames, pixel_type, counts if out is None else counts.reshape(-1))
        if len(self.blind):
            counts[..., self.blind] = math.nan
        return counts


def _weights(spots: Spots) -> Weights:
    """Return the corner of a box for each site and its weights, as `rr_spots` describes them."""
    positions, bad, width = spots.positions, spots.bad, math.hypot(spots.width, _BLUR)
    reach = max(_REACH * width, 1.5)
    side = math.floor(2 * reach) + 1
    box = min(side, bad.shape[0]), _core.SPOT_STEP * math.ceil(side / _core.SPOT_STEP)
    corners = np.ceil(positions - reach).clip(0, np.maximum(np.subtract(bad.shape, box), 0))
    corners = corners.astype(np.int32, order="C")
    rows, columns = (corners[:, [i]] + np.arange(box[i]) for i in (0, 1))
    down, across = (rows - positions[:, :1]) ** 2, (columns - positions[:, 1:]) ** 2
    if box[1] > bad.shape[1]:
        bad = np.pad(bad, [(0, 0), (0, box[1])], constant_values=True)
    unused = sliding_window_view(bad, box)[tuple(corners.T)]
    unused |= down[:, :, None] > reach**2 - across[:, None, :]
    down, across = shares(rows, positions[:, 0], width), shares(columns, positions[:, 1], width)
    shape = np.einsum("si,sj->sij", down, across)
    shape[unused] = 0
    # Rounding the running total makes each site's weights add up exactly. So an even background
    # gives the same count at every site and in every fit, and a failed frame keeps its mark.
    totals = shape.reshape(len(shape), -1).cumsum(axis=1)
    totals *= _core.SPOT_TOTAL / np.maximum(totals[:, -1:], 1e-200)
    weights = np.rint(totals, out=totals).astype(np.int16)
    weights[:, 1:] -= weights[:, :-1].copy()
    return corners, weights.reshape(shape.shape)
