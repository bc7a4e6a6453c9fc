"""Camera frames in TIFF, as columns of shape (..., rows, columns).

tifffile only logs that a file is damaged, and a program may have silenced its log. So the file's
structure is checked here.
"""

import functools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._base.errors import InputError, optional
from ..tables.arrays import ArrayTable
from ..tables.lazy import LazyArray, by_frame
from .file import File
from .planes import placed, places_in
from .raw import raw_array, strides_of
from .stacks import MOST_IMAGES, Named, frame_table

# These would have tifffile look into other files, or trust a count of frames that was only planned.
_PAGES_ALONE = {"is_mmstack": False, "is_ndtiff": False, "is_ome": False, "is_imagej": False}


def table(file: File) -> ArrayTable:
    """Return the frames in this one file, whichever others its metadata may name."""
    with _quietly():
        tiff = _opened(file)
        if not (count := len(tiff.pages)):
            raise InputError(f"{file.name}: it holds no frames")
        end = file.read_at(tiff.pages.next_page_offset, tiff.tiff.offsetsize)
        if end != bytes(tiff.tiff.offsetsize):  # where the last page would point to a next one
            raise ValueError(f"it is cut short, or damaged after {count} frames")
        _check(file, tiff.pages[count - 1])
        first = tiff.pages.first
        if first.is_imagej or first.is_micromanager or not tiff.is_shaped:
            stacks = (first.is_ome and not first.is_imagej and _of_ome(file)) or _of_pages(
                file, tiff
            )
        else:
            stacks = _of_series(file, tiff.series, count)
    return frame_table(stacks, file.name)


def _opened(file: File, **flags: bool | None) -> Any:
    tifffile = optional("tifffile", "images")
    tiff = tifffile.TiffFile(file.rewound(), name="", _multifile=False, **_PAGES_ALONE | flags)
    return file.stack.enter_context(tiff)


def _of_pages(file: File, tiff: Any) -> list[Named]:
    """Return a file's pages in their order, or where its metadata place them."""
    first, series = tiff.pages.first, _full_size(file, tiff.series)
    tiff.is_imagej = first.is_imagej  # for its description alone
    if len(tiff.pages) == 1 and (count := (tiff.imagej_metadata or {}).get("images", 1)) > 1:
        # Beyond 4 GB, ImageJ describes only the first frame, and the others follow it.
        frames = _side_by_side(file, first.dataoffsets[0], (count, *first.shape), first)
    elif len(series) > 1:  # tifffile sorts pages by their encoding, which may vary
        pages = sorted((page for each in series for page in each), key=lambda page: page.treeindex)
        if len(shapes := list(dict.fromkeys(page.shape for page in pages))) > 1:
            raise ValueError(f"its frames differ in shape, as {shapes[0]} and {shapes[1]}")
        dtype = np.result_type(*(each.dtype for each in series))
        frames = _paged(file, pages, (len(pages), *shapes[0]), dtype)
    else:
        frames = _stack(file, series[0])
    if len(frames.shape) == 3 and (places := places_in(file, tiff, frames.shape[0])):
        return [_named("", *placed(frames, places))]
    is_channels = (tiff.imagej_metadata or {}).get("channels") == frames.shape[0]
    return [_named("", frames, "C" if is_channels else series[0].axes[:-2])]


def _of_ome(file: File) -> list[Named] | None:
    """Return the images that OME's metadata list, if those are just the pages of this file."""
    tiff = _opened(file, is_ome=None)
    series = [each for each in tiff.series if each.kind == "ome"]
    pages = [page for each in series for page in each]
    if len(pages) != len(tiff.pages) or any(page is None for page in pages):
        return None
    stacks = _of_series(file, series, len(pages))
    # tifffile numbers the images that it appends.
    if len(stacks) > MOST_IMAGES and all(re.fullmatch(r"image\d+", s[0]) for s in stacks):
        return [("", *stack[1:]) for stack in stacks]
    return stacks


def _of_series(file: File, series: Sequence[Any], pages: int) -> list[Named]:
    """Return the series that a file describes, which must account for all its `pages`."""
    levels = (level for each in series for level in each.levels)
    if sum(level.size // level.keyframe.size for level in levels) < pages:
        raise ValueError("it is damaged: its description does not fit its frames")
    for each in series:
        stated = re.search(r'"shape": \[([\d, ]+)\]', each.keyframe.description)
        if stated and math.prod(map(int, stated[1].split(","))) != each.size:
            raise ValueError(f"it is cut short, or damaged: it should have the shape [{stated[1]}]")
    return [
        _named(each.name.lower(), _stack(file, each), each.axes[:-2])
        for each in _full_size(file, series)
    ]


def _full_size(file: File, series: Sequence[Any]) -> list[Any]:
    """Leave out thumbnails."""
    if not (series := [each for each in series if not each.keyframe.is_reduced]):
        raise InputError(f"{file.name}: it holds no frames")
    if not all(each.axes.endswith("YX") for each in series):
        raise InputError(f"{file.name}: it is in colour, and frames have one count for each pixel")
    return series


def _named(name: str, stack: LazyArray, letters: str) -> Named:
    """Name the axes that hold no further shots."""
    leading = stack.shape[:-2]
    dims = [{"C": "channel", "Z": "z"}.get(c, "") for c in letters.rjust(len(leading))]
    # Programs call the first axis anything, but a few channels on their own are one shot's.
    if dims == ["channel"] and 1 < leading[0] <= MOST_IMAGES:
        return name, stack.reshaped((1, *stack.shape)), ("", "channel")
    is_channels = dims[0] == "channel" and len(leading) > 1 and leading[0] <= MOST_IMAGES
    return name, stack, ("channel" if is_channels else "", *dims[1:])


def _stack(file: File, series: Any) -> LazyArray:
    shape = series.shape if len(series.shape) > 2 else (1, *series.shape)
    if series.dataoffset is not None:
        return _side_by_side(file, series.dataoffset, shape, series.keyframe)
    return _paged(file, series, shape, series.dtype)


def _side_by_side(file: File, offset: int, shape: tuple[int, ...], page: Any) -> LazyArray:
    """Return frames that follow one another in the file, and are not compressed."""
    dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
    if not page.is_final or offset + math.prod(shape) * dtype.itemsize > file.size:
        raise ValueError("it is cut short")
    return raw_array(file.read_into, offset, shape, dtype, strides_of(shape, dtype))


def _paged(file: File, pages: Any, shape: tuple[int, ...], dtype: Any) -> LazyArray:
    in_a_page = math.prod(pages[0].shape) // math.prod(shape[-2:])

    @functools.lru_cache(1)
    def page(number: int) -> Any:
        with _quietly():
            _check(file, found := pages[number])
            return found.asarray(maxworkers=1).reshape(-1, *shape[-2:])

    return by_frame(shape, dtype, lambda k: page(k // in_a_page)[k % in_a_page])


def _check(file: File, page: Any) -> None:
    """Refuse a page that lacks some of its pixels, for which tifffile would give zeros."""
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    is_whole = page.keyframe.is_contiguous or len(pieces) >= math.prod(page.keyframe.chunked)
    if not is_whole or not all(0 < start < start + size <= file.size for start, size in pieces):
        raise ValueError(f"it is cut short, or frame {page.index} is damaged")


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep tifffile from printing."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as filters:
        for logger in map(logging.getLogger, ("tifffile", "tifffile.tifffile")):  # new and old
            logger.addFilter(drop)
            filters.callback(logger.removeFilter, drop)
        yield
