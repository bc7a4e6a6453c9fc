"""Arrays that stay in their files until some part of them is asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import InputError, reading
from ..._base.mapped import forget_pages
from ..._base.quantities import is_masked, split_unit

Slices = tuple[slice, ...]  # one for each axis, forwards, within its bounds and not empty
# The name of stacks that are joined only on request. Their path is still "frames", but this name
# has no usual role, so they are read only if the user names them.
END_TO_END = "frames end to end"


class LazyArray:
    """An array that takes integers, slices and ``...``, and reads only what they select."""

    def __init__(self, shape: Sequence[int], dtype: Any, read: Callable[[Slices], Any]) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype: np.dtype[Any] = np.dtype(dtype).newbyteorder("=")
        self.fields: dict[str, LazyArray] = {}  # of a structured array
        self._read = read

    def __getitem__(self, index: Any) -> NDArray[Any]:
        chosen = self._chosen(index)
        ranges = [range(c, c + 1) if isinstance(c, int) else c for c in chosen]
        if all(ranges):
            forwards = (r if r.step > 0 else r[::-1] for r in ranges)
            block = self._read(tuple(slice(r[0], r[-1] + 1, r.step) for r in forwards))
        else:
            block = np.empty([len(r) for r in ranges], self.dtype)
        last = [0 if isinstance(c, int) else slice(None, None, np.sign(c.step)) for c in chosen]
        part: NDArray[Any] = np.asarray(block, self.dtype)[tuple(last)]
        return part

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def _chosen(self, index: Any) -> list[Any]:
        """Return the integer or the range that an index selects on each axis."""
        parts = list(index) if isinstance(index, tuple) else [index]
        if len(parts) - parts.count(...) > len(self.shape):
            raise IndexError(f"too many indices for the shape {self.shape}")
        at = parts.index(...) if ... in parts else len(parts)
        rest = parts[at + 1 :]
        parts[at:] = [slice(None)] * (len(self.shape) - at - len(rest)) + rest
        return [range(length)[part] for length, part in zip(self.shape, parts, strict=True)]

    def view(self, index: Any) -> LazyArray:
        """Return a part of the array, without reading it."""
        chosen = self._chosen(index)

        def read(inner: Slices) -> Any:
            parts = iter(inner)
            within = (c if isinstance(c, int) else _as_slice(c[next(parts)]) for c in chosen)
            return self[tuple(within)]

        return LazyArray([len(c) for c in chosen if isinstance(c, range)], self.dtype, read)

    def transposed(self, axes: Sequence[int] | None = None) -> LazyArray:
        """Return the array with its axes in another order, or else reversed."""
        order = list(range(len(self.shape))[::-1] if axes is None else axes)

        def read(index: Slices) -> Any:
            return self[tuple(index[axis] for axis in np.argsort(order))].transpose(order)

        return LazyArray([self.shape[axis] for axis in order], self.dtype, read)

    def reshaped(self, shape: Sequence[int]) -> LazyArray:
        """Return the array in a shape that differs only by axes of length 1."""

        def read(index: Slices) -> Any:
            long = (part for part, length in zip(index, shape, strict=True) if length != 1)
            own = tuple(0 if length == 1 else next(long) for length in self.shape)
            return np.reshape(self[own], lengths(index))

        return LazyArray(shape, self.dtype, read)

    def named(self, source: str) -> LazyArray:
        """Return the array such that a failure to read it is an `InputError` about `source`."""

        def read(index: Slices) -> Any:
            with reading(source):
                return self._read(index)

        return LazyArray(self.shape, self.dtype, read)


class Deferred:
    """An array of known shape that can be loaded only whole, which is done if it is used."""

    def __init__(self, shape: tuple[int, ...], load: Callable[[], Any]) -> None:
        self.shape, self.load = shape, load

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.load(), dtype)


def unreadable(reason: str, shape: tuple[int, ...] = ()) -> Deferred:
    """Return a column that is refused if it is used. Left out, it might not be missed."""

    def refuse() -> Any:
        raise ValueError(reason)

    return Deferred(shape, refuse)


def _as_slice(chosen: range) -> slice:
    return slice(chosen.start, None if chosen.stop < 0 else chosen.stop, chosen.step)


def lengths(index: Slices) -> tuple[int, ...]:
    """Return the shape of what some slices select."""
    return tuple(len(range(part.start, part.stop, part.step)) for part in index)


def as_lazy(values: Any) -> LazyArray:
    """Return any array that takes slices, such as xarray's. Masked values become NaN."""
    if isinstance(values, LazyArray):
        return values
    if isinstance(values, Deferred):
        values = values.load()

    def read(index: Slices) -> Any:
        part = split_unit(values[index], "it").values
        if isinstance(values, np.memmap) and values.mode == "r":
            part = np.array(part)
            forget_pages(values)
        return part

    has_gaps = is_masked(values) and np.any(values.mask)
    dtype = np.promote_types(values.dtype, np.float32) if has_gaps else values.dtype
    return LazyArray(values.shape, dtype, read)


def joined(parts: Sequence[LazyArray], source: str) -> LazyArray:
    """Return arrays one after another along their first axis."""
    if len(shapes := list(dict.fromkeys(part.shape[1:] for part in parts))) > 1:
        raise InputError(f"{source}: its arrays differ in shape, as {shapes[0]} and {shapes[1]}")
    dtype = np.result_type(*{part.dtype for part in parts})
    starts = np.cumsum([0, *(part.shape[0] for part in parts)])

    def read(index: Slices) -> Any:
        rows = np.arange(index[0].start, index[0].stop, index[0].step)
        owners, firsts = np.unique(np.searchsorted(starts, rows, "right") - 1, return_index=True)
        block = np.empty(lengths(index), dtype)
        for owner, first, end in zip(owners, firsts, [*firsts[1:], len(rows)], strict=True):
            own = rows[first:end] - starts[owner]
            block[first:end] = parts[owner][(slice(own[0], own[-1] + 1, index[0].step), *index[1:])]
        return block

    return LazyArray((starts[-1], *shapes[0]), dtype, read)


def by_frame(shape: Sequence[int], dtype: Any, frame: Callable[[int], Any]) -> LazyArray:
    """Return a stack that is read a frame at a time, by the frame's number in C order."""

    def read(index: Slices) -> Any:
        numbers = np.arange(math.prod(shape[:-2])).reshape(shape[:-2])[index[:-2]]
        block = np.empty(lengths(index), dtype)
        for at, number in np.ndenumerate(numbers):
            block[at] = frame(int(number))[index[-2:]]
        return block

    return LazyArray(shape, dtype, read)
