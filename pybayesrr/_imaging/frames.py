"""Stacks of camera frames, which may be too large to hold: their pieces, and a sample of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats, Mask, as_numbers
from .._base.errors import InputError
from .._base.mapped import forget_pages

Picture = NDArray[np.float32]  # one value for each pixel
Index = tuple[int | slice, ...]

PIECE = 2**23  # pixels that are read at once: 17 MB from most cameras
_SAMPLE_PIXELS = 2**27
_SAMPLE_FRAMES = (128, 512)  # however large the frames are, and however small
_RUN = 16  # frames in a row, so that a sample holds both images of a shot and opens few chunks
_TILE = 8  # pixels, over which the noise is taken to be even
_FRAMES_A_RAY = 50  # a pixel's brightest value is distrusted, and one more for each so many frames


def as_frames(frames: Any) -> Any:
    """Return frames that can be sliced, without reading those that are still in a file."""
    in_pieces = all(hasattr(frames, name) for name in ("shape", "dtype", "__getitem__"))
    if not in_pieces or not isinstance(frames.dtype, np.dtype):
        frames = as_numbers(frames, "frames")
    if frames.dtype.kind not in "biuf":
        raise InputError(f"frames must be real numbers, not {frames.dtype}")
    if len(frames.shape) < 2 or 0 in frames.shape[-2:]:
        raise InputError(f"frames must have the shape (..., rows, columns), not {frames.shape}")
    return frames


def cut(shape: tuple[int, ...], most: int = PIECE) -> list[Index]:
    """Return indices that cut a stack, in order, into pieces of at most `most` frames."""
    *leading, rows, columns = shape
    most = max(1, min(most, PIECE // (rows * columns)))
    if not leading:
        return [(slice(0, rows),)]
    if 0 in leading:
        return []
    axis = next(i for i in range(len(leading)) if math.prod(leading[i + 1 :]) <= most)
    step, length = most // math.prod(leading[axis + 1 :]), leading[axis]
    return [
        (*outer, slice(start, min(start + step, length)))
        for outer in np.ndindex(*leading[:axis])
        for start in range(0, length, step)
    ]


def pieces(frames: Any, indices: list[Index]) -> Iterator[NDArray[Any]]:
    """Read pieces one at a time, each as (frames, rows, columns)."""
    for index in indices:
        piece = as_numbers(frames[index], "frames")
        yield piece.reshape(-1, *frames.shape[-2:])
        forget_pages(piece)


def _sample_size(shape: tuple[int, ...]) -> int:
    wanted = int(np.clip(_SAMPLE_PIXELS // math.prod(shape[-2:]), *_SAMPLE_FRAMES))
    return min(wanted, math.prod(shape[:-2]))


def sample(frames: Any) -> Iterator[Picture]:
    """Yield a bounded number of frames from all over the stack, but none that failed."""
    runs = cut(frames.shape, _RUN)
    if runs:
        wanted = math.ceil(len(runs) * _sample_size(frames.shape) / math.prod(frames.shape[:-2]))
        # One run from each equal part. Steps of the golden ratio fall in with no scan's period.
        edges = np.arange(wanted + 1) * len(runs) // wanted
        chosen = edges[:-1] + np.diff(edges) * (np.arange(wanted) * 0.618034 % 1)
        runs = [runs[int(i)] for i in chosen]
    for piece in pieces(frames, runs):
        for stored in piece:
            with np.errstate(over="ignore"):
                frame = stored.astype(np.float32)
            if not _failed(frame):
                yield frame


def _failed(frame: Picture) -> bool:
    """Whether a frame is blank, or mostly saturated. Frames of zeros and ones are neither."""
    values = frame[np.isfinite(frame)]
    if not values.size:
        return True
    highest = values.max()
    full = np.count_nonzero(values == highest)
    return bool(full == values.size or (highest > 1 and full > max(values.size / 2, 9)))


class Summary(NamedTuple):
    """What a sample of frames shows in each pixel."""

    frames: int  # in the sample
    mean: Picture  # without cosmic rays
    brightest: Picture
    noise: Picture  # of the mean, from the changes between frames
    dead: Mask  # seldom or never a number


def summarise(frames: Any) -> Summary:
    """Average a sample, with each pixel's few brightest values lowered to the next one."""
    shape, size = frames.shape[-2:], _sample_size(frames.shape)
    total, squares, missing = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int32)
    ranked = [np.full(shape, -np.inf, np.float32) for _ in range(2 + size // _FRAMES_A_RAY)]
    count, previous = 0, None
    for frame in sample(frames):
        if not (known := np.isfinite(frame)).all():
            missing += ~known
            frame[~known] = np.median(frame[known])
        total += frame
        rank(ranked, frame)
        if previous is not None:
            squares += np.square(roughness(frame - previous), dtype=float) / 2
        count, previous = count + 1, frame
    if not count:
        nothing = np.zeros(shape, np.float32)
        return Summary(0, nothing, nothing, nothing, missing > 0)
    *distrusted, ceiling = ranked[: max(1, min(len(ranked), count // 2))]
    for values in distrusted:
        total -= values.astype(float) - ceiling
    # Where photons are so rare that most pixels never change, the noise is still one of them.
    photon = np.quantile(distrusted[-1] - ceiling, 0.98) / 2 if distrusted else 0.0
    noise = np.maximum(np.sqrt(_between_spots(squares)), photon) / count
    mean = (total / count).astype(np.float32)
    return Summary(count, mean, ranked[0], noise.astype(np.float32), missing > count / 2)


def roughness(picture: Picture) -> Picture:
    """Return a difference over 2 × 2 pixels that keeps their noise, but no slope or stripe."""
    padded = np.pad(picture, (0, 1), "reflect")
    return np.diff(np.diff(padded, axis=0), axis=1) * np.float32(0.5)


def _between_spots(values: Floats) -> Floats:
    """Return the lower quartile around each pixel, which a spot or a bad pixel hardly raises."""
    from scipy import ndimage

    padded = np.pad(values, [(0, -size % _TILE) for size in values.shape], "symmetric")
    tiles = np.quantile(padded.reshape(len(padded) // _TILE, _TILE, -1, _TILE), 0.25, axis=(1, 3))
    tiles = np.maximum(tiles, ndimage.uniform_filter(tiles, 3))
    return np.asarray(tiles.repeat(_TILE, 0).repeat(_TILE, 1)[: len(values), : values.shape[1]])


def rank(ranked: list[Picture], values: Picture) -> None:
    """Keep each pixel's highest values so far in `ranked`, from the highest down."""
    for kept in ranked:
        lower = np.minimum(kept, values)
        np.maximum(kept, values, out=kept)
        values = lower
