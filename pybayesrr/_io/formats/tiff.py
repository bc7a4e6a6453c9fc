"""Camera frames in TIFF, as one column of shape (..., rows, columns)."""

import functools
import logging
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._base.errors import InputError, optional
from ..tables.arrays import ArrayTable
from ..tables.lazy import LazyArray, by_frame, joined
from .file import File
from .raw import raw_array, strides_of

_DAMAGE = r"invalid page offset|corrupt"  # of which older versions of tifffile only warn


def table(file: File) -> ArrayTable:
    """Return the frames in this one file, whichever others its metadata may name."""
    tifffile = optional("tifffile", "images")
    with _strictly():
        tiff = tifffile.TiffFile(file.rewound(), name="", is_ome=False, is_mmstack=False)
        file.stack.enter_context(tiff)
        # A program that appends its frames may start a series with each.
        series = [each for each in tiff.series if not each.keyframe.is_reduced]
        stacks = [_stack(file, each, tiff.byteorder) for each in series]
    if not stacks:
        raise InputError(f"{file.name}: it holds no frames")
    return ArrayTable(
        file.name, [("frames", stacks[0] if len(stacks) == 1 else joined(stacks, file.name))]
    )


def _stack(file: File, series: Any, byte_order: str) -> LazyArray:
    if not series.axes.endswith("YX"):
        raise InputError(f"{file.name}: it is in colour, and frames have one count for each pixel")
    shape = series.shape if len(series.shape) > 2 else (1, *series.shape)
    if series.dataoffset is not None:  # the frames lie side by side, and are not compressed
        dtype = np.dtype(series.dtype).newbyteorder(byte_order)
        if series.dataoffset + math.prod(shape) * dtype.itemsize > file.size:
            raise ValueError("it is cut short")
        return raw_array(file.read_at, series.dataoffset, shape, dtype, strides_of(shape, dtype))
    in_a_page = math.prod(series.keyframe.shape) // math.prod(shape[-2:])

    @functools.lru_cache(1)
    def page(number: int) -> Any:
        with _strictly():
            return series[number].asarray(maxworkers=1).reshape(-1, *shape[-2:])

    return by_frame(shape, series.dtype, lambda k: page(k // in_a_page)[k % in_a_page])


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise the errors that tifffile only logs, as for lost frames, and keep it from printing."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or re.search(_DAMAGE, record.getMessage()):
            errors.append(record.getMessage())
        return False

    with ExitStack() as filters:
        for logger in map(logging.getLogger, ("tifffile", "tifffile.tifffile")):  # new and old
            logger.addFilter(note)
            filters.callback(logger.removeFilter, note)
        yield
    if errors:
        raise ValueError(f"it is damaged: {errors[0]}")
