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
MOST_PIXELS = 2**26  # in a frame. The search for sites holds some tens of pictures of its size.
_SAMPLE_PIXELS = 2**27
_SAMPLE_FRAMES = (128, 512)  # however large the frames are, and however small
_RUN = 16  # frames in a row, so that a sample holds both images of a shot and opens few chunks
_IN_CACHE = 2**17  # pixels that are worked on at once
_GROUPS = 64  # of frames in a sample. One frame of each is plenty for the noise.
_PARTS = 4  # of a stack, whose means show whether the spots moved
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
    if math.prod(frames.shape[-2:]) > MOST_PIXELS:
        raise InputError(
            f"frames of {frames.shape[-2]} × {frames.shape[-1]} pixels are larger than the limit "
            f"of {MOST_PIXELS:,}: take the region around the sites"
        )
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


class Sample:
    """A bounded number of frames from all over a stack, or from a `share` at its start."""

    def __init__(self, frames: Any, share: float = 1.0) -> None:
        self._frames, self.shape = frames, tuple(frames.shape[-2:])
        self.of = math.ceil(share * math.prod(frames.shape[:-2]))  # the frames that it stands for
        pixels = math.prod(self.shape)
        self.size = min(int(np.clip(_SAMPLE_PIXELS // pixels, *_SAMPLE_FRAMES)), self.of)
        runs = cut(frames.shape, _RUN)
        runs = runs[: math.ceil(share * len(runs))]
        wanted = math.ceil(len(runs) * self.size / max(self.of, 1))
        # One run from each equal part. Steps of the golden ratio fall in with no scan's period.
        edges = np.arange(wanted + 1) * len(runs) // max(wanted, 1)
        chosen = edges[:-1] + np.diff(edges) * (np.arange(wanted) * 0.618034 % 1)
        self._runs = [runs[int(i)] for i in chosen]
        self._held = list(self._read()) if self.size * pixels <= PIECE else None

    def _read(self) -> Iterator[NDArray[Any]]:
        return map(_without_failed, pieces(self._frames, self._runs))

    def groups(self, most: int = _RUN) -> Iterator[tuple[float, NDArray[np.float32]]]:
        """Yield copies of a few frames at a time, each after its place in the stack, 0 to 1.

        Where a frame has no number, it gets its median, and `missing` counts that.
        """
        most = max(1, min(most, _IN_CACHE // math.prod(self.shape)))
        self.missing = np.zeros(self.shape, np.int32)
        for number, run in enumerate(self._held or self._read()):
            for start in range(0, len(run), most):
                group = run[start : start + most].astype(np.float32)
                if run.dtype.kind == "f" and not (known := np.isfinite(group)).all():
                    self.missing += np.count_nonzero(~known, axis=0)
                    for frame, usable in zip(group, known, strict=True):
                        frame[~usable] = np.median(frame[usable])
                yield number / len(self._runs), group


def _without_failed(run: NDArray[Any]) -> NDArray[Any]:
    """Leave out frames that are blank, or mostly saturated. Those of zeros and ones are neither."""
    if run.dtype.kind == "f":
        with np.errstate(over="ignore"):
            run = run.astype(np.float32, copy=False)
    highest = run.max(axis=(1, 2), keepdims=True)
    suspect = (run[:, ::3, ::3] == highest).mean(axis=(1, 2)) > 0.25
    sound = np.ones(len(run), bool)
    for number in np.flatnonzero(suspect | ~np.isfinite(highest.ravel())):
        values = run[number][np.isfinite(run[number])]
        top = values.max() if values.size else 0
        full = np.count_nonzero(values == top)
        sound[number] = full < values.size and (top <= 1 or full <= max(values.size / 2, 9))
    return run if sound.all() else run[sound]


class Summary(NamedTuple):
    """What a sample of frames shows in each pixel."""

    frames: int  # in the sample
    mean: Picture  # without cosmic rays
    brightest: Picture
    noise: Picture  # of the mean, from the changes between frames
    dead: Mask  # seldom or never a number
    parts: tuple[Picture, ...] = ()  # the means of the stack's parts, in their order


def summarise(frames: Any) -> Summary:
    """Average a sample, with each pixel's few brightest values lowered to the next one."""
    sample = frames if isinstance(frames, Sample) else Sample(frames)
    shape = sample.shape
    totals, counts = np.zeros((_PARTS, *shape)), np.zeros(_PARTS, int)
    squares = np.zeros(shape)
    ranked = [np.full(shape, -np.inf, np.float32) for _ in range(2 + sample.size // _FRAMES_A_RAY)]
    changes, previous = 0, None
    for place, group in sample.groups(sample.size // _GROUPS):
        totals[int(place * _PARTS)] += group.sum(axis=0)
        counts[int(place * _PARTS)] += len(group)
        rank(ranked, group.max(axis=0))
        if previous is not None:
            squares += np.square(roughness(group[0] - previous), dtype=float)
            changes += 1
        previous = group[-1]
    if not (count := int(counts.sum())):
        nothing = np.zeros(shape, np.float32)
        return Summary(0, nothing, nothing, nothing, sample.missing > 0)
    total = totals.sum(axis=0)
    *distrusted, ceiling = ranked[: max(1, min(len(ranked), (changes + 1) // 2))]
    for values in distrusted:
        total -= values.astype(float) - ceiling
    # Where photons are so rare that most pixels never change, the noise is still one of them.
    photon = np.quantile(distrusted[-1] - ceiling, 0.98) / 2 if distrusted else 0.0
    variance = _between_spots(squares) / (2 * max(changes, 1))
    noise = np.maximum(np.sqrt(variance / count), photon / count).astype(np.float32)
    parts = tuple((t / n).astype(np.float32) for t, n in zip(totals, counts, strict=True) if n)
    mean = (total / count).astype(np.float32)
    return Summary(count, mean, ranked[0], noise, sample.missing > count / 2, parts)


def roughness(picture: Picture) -> Picture:
    """Return a difference over 2 × 2 pixels that keeps their noise, but no slope or stripe."""
    rough = np.zeros_like(picture)
    if min(picture.shape) > 1:
        down = picture[1:] - picture[:-1]
        rough[:-1, :-1] = (down[:, 1:] - down[:, :-1]) / 2
        rough[-1], rough[:, -1] = rough[-2], rough[:, -2]
    return rough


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
