"""Where each frame of a TIFF file belongs, by the metadata of ImageJ and Micro-Manager.

A run may have been stopped, or split over files, in the middle of a shot. So the sizes that it
intended say nothing, and only the frames that the file holds are placed.
"""

import functools
import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Ints
from ..tables.lazy import LazyArray, Slices, lengths
from .file import File

_LETTERS = {"time": "T", "channel": "C", "z": "Z"}
_SPARSEST = 100  # places for each frame, beyond which the metadata are damaged


class Places(NamedTuple):
    """An index for each frame of a file, with a letter for each of its axes."""

    indices: Ints  # frames × axes
    letters: str
    inner: Sequence[int]  # the lengths of all axes but the first, in the whole run


def placed(frames: LazyArray, places: Places) -> tuple[LazyArray, str]:
    """Return a flat stack with its frames in their places, and the letters of its axes.

    A frame that is lacking is NaN. A shot that two files share counts in the first alone.
    """
    index, inner = places.indices.astype(np.int64), places.inner
    index[:, 0] -= (start := int(index[:, 0].min()))
    if (count := int(index[:, 0].max()) + 1) * math.prod(inner) > _SPARSEST * len(index):
        raise ValueError("it is damaged: its index has no frames for most of its places")
    numbers = np.full((count, *inner), -1)
    numbers[tuple(index.T)] = np.arange(len(index))
    if (numbers >= 0).sum() < len(index):
        raise ValueError("it is damaged: its index gives two frames one place")
    numbers = numbers[int(start > 0 and numbers.flat[0] < 0) :]

    dtype = np.promote_types(frames.dtype, np.float32) if (numbers < 0).any() else frames.dtype

    def read(index: Slices) -> Any:
        wanted, pixels = numbers[index[:-2]].ravel(), index[-2:]
        steps = np.unique(np.diff(wanted))
        if wanted[0] >= 0 and len(steps) == 1 and steps[0] > 0:  # as nearly always: one read
            part = frames[(slice(wanted[0], wanted[-1] + 1, steps[0]), *pixels)]
        else:
            lacking = np.full(lengths(pixels), np.nan, np.float32)
            part = np.stack([frames[(int(k), *pixels)] if k >= 0 else lacking for k in wanted])
        return part.reshape(lengths(index))

    return LazyArray((*numbers.shape, *frames.shape[1:]), dtype, read), places.letters


def places_in(file: File, tiff: Any, count: int) -> Places | None:
    """Return the places of a file's `count` frames, or None if they only follow one another."""
    manager = tiff.micromanager_metadata or {}
    if "IndexMap" in manager:
        rows = manager["IndexMap"]  # channel, slice, time, position, and the page's offset
        rows = rows[rows[:, 4] > 0]
        found = _varying(rows[:, [2, 3, 1, 0]], "TRZC", np.ones(len(rows), bool))
    elif manager.get("MajorVersion", 0) >= 2:
        found = _of_ndtiff(file.path)
    else:
        found = _of_imagej(tiff.imagej_metadata or {}, count, file.path)
    if found and len(found.indices) != count:
        raise ValueError(
            f"it is damaged: its index lists {len(found.indices)} of its {count} frames"
        )
    return found


def _varying(index: Any, letters: str, ours: Any) -> Places | None:
    """Return the places of `ours` among a run's frames, on those axes that have several."""
    axes = [axis for axis in range(len(letters)) if len(np.unique(index[:, axis])) > 1]
    if len(axes) < 2:
        return None
    first, *inner = (index[:, axis] for axis in axes)
    inner = [np.unique(values, return_inverse=True)[1] for values in inner]
    sizes = [int(values.max()) + 1 for values in inner]
    return Places(np.stack([first, *inner], 1)[ours], "".join(letters[a] for a in axes), sizes)


def _of_ndtiff(path: str) -> Places | None:
    folder, name = os.path.split(path)
    if not path or not os.path.isfile(index := os.path.join(folder, "NDTiff.index")):
        return None
    status = os.stat(index)
    places, letters, files = _ndtiff_index(index, status.st_size, status.st_mtime_ns)
    return _varying(places, letters, files == name) if name in files else None


@functools.lru_cache(1)  # the parts of a run share one index
def _ndtiff_index(path: str, *_version: int) -> tuple[Ints, str, Any]:
    """Return the places of all of a run's frames, the slowest axis first, and the file of each."""
    from tifffile.tifffile import read_ndtiff_index

    entries = list(read_ndtiff_index(path))
    columns = {}
    for axis in dict.fromkeys(axis for entry in entries for axis in entry[0]):
        values = [entry[0].get(axis, 0) for entry in entries]
        if any(isinstance(value, str) for value in values):
            order = {value: number for number, value in enumerate(dict.fromkeys(values))}
            values = [order[value] for value in values]
        columns[axis] = np.array(values, np.int64)
    axes = sorted(columns, key=lambda axis: np.count_nonzero(np.diff(columns[axis])))
    places = np.array([columns[axis] for axis in axes], np.int64).reshape(len(axes), len(entries))
    letters = "".join(_LETTERS.get(axis, "Q") for axis in axes)
    return places.T, letters, np.array([entry[1] for entry in entries])


def _of_imagej(description: dict[str, Any], count: int, path: str) -> Places | None:
    keys = {"C": "channels", "Z": "slices", "T": "frames"}
    order = str(description.get("order")).upper()  # the fastest axis first
    order = order if sorted(order) == sorted(keys) else "CZT"
    sizes = {
        axis: size for axis in order[::-1] if (size := int(description.get(keys[axis], 1))) > 1
    }
    if len(sizes) < 2:
        return None
    inner = list(sizes.values())[1:]
    if count % math.prod(inner) and re.search(r"_\d+\.ome\.tif$", path):
        raise ValueError("it may continue another file in the middle of a shot, and has no index")
    index = np.unravel_index(np.arange(count), (count, *inner))
    return Places(np.stack(index, 1), "".join(sizes), inner)
