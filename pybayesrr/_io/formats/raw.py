"""Arrays that lie in a file as they would in memory, as those of NumPy and netCDF do.

They are read in blocks, and not through a memory map. A map takes address space for the whole
file, keeps every page that was touched, and crashes the interpreter if the file shrinks.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tables.lazy import LazyArray, Slices, lengths

ReadInto = Callable[[int, Any], int]  # fills a buffer from an offset on, and counts the bytes
BLOCK = 2**22  # bytes that are read at once
_SLACK = 2**16  # bytes that are quicker to read and drop than to step over


def strides_of(shape: Sequence[int], dtype: Any, fortran: bool = False) -> list[int]:
    """Return the bytes from one element to the next along each axis of a dense array."""
    faster = (shape[:axis] if fortran else shape[axis + 1 :] for axis in range(len(shape)))
    return [np.dtype(dtype).itemsize * math.prod(axes) for axes in faster]


def raw_array(
    read_into: ReadInto, offset: int, shape: Sequence[int], dtype: Any, strides: Sequence[int]
) -> LazyArray:
    """Return the array at an offset. Each part of it is read from its front to its back."""
    dtype = np.dtype(dtype)

    def fill(block: NDArray[Any], start: int, steps: list[int]) -> None:
        reaches = [(length - 1) * step for length, step in zip(block.shape, steps, strict=True)]
        span = sum(reaches) + dtype.itemsize
        if block.size == 1 or span <= min(BLOCK, 2 * block.nbytes + _SLACK):
            is_as_stored = (
                block.flags.c_contiguous
                and block.dtype == dtype
                and all(
                    step == own or not reach
                    for step, own, reach in zip(steps, block.strides, reaches, strict=True)
                )
            )
            data = block.reshape(-1).view(np.uint8) if is_as_stored else np.empty(span, np.uint8)
            if read_into(start, data) < span:
                raise ValueError("it is cut short")
            if not is_as_stored:
                block[...] = np.ndarray(block.shape, dtype, data, strides=steps)
            return
        # Too long or too sparse for one read, so halve it along the axis that changes slowest.
        axis = max(range(block.ndim), key=lambda axis: steps[axis] if reaches[axis] else 0)
        front, back = np.array_split(block, 2, axis)
        fill(front, start, steps)
        fill(back, start + front.shape[axis] * steps[axis], steps)

    def read(index: Slices) -> Any:
        block = np.empty(lengths(index), array.dtype)
        pairs = list(zip(index, strides, strict=True))
        start = offset + sum(part.start * stride for part, stride in pairs)
        steps = [min(part.step, part.stop) * stride for part, stride in pairs]
        fill(block, start, steps)
        return block

    array = LazyArray(shape, dtype, read)
    for name in dtype.names or ():
        field, at = dtype.fields[name][:2]
        inner = strides_of(field.shape, field.base)
        array.fields[name] = raw_array(
            read_into, offset + at, (*shape, *field.shape), field.base, (*strides, *inner)
        )
    return array
