"""Flags as bits, so that those of many groups are one column."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .catalogue import FLAGS

Bits = NDArray[np.uint64]

BIT = {flag: 1 << rank for rank, flag in enumerate(FLAGS)}


def bits_of(flags: Iterable[str]) -> int:
    """Return the bits of some flags. One that a stored record made up has none."""
    return sum(BIT.get(flag, 0) for flag in set(flags))


@functools.lru_cache(maxsize=1024)
def flags_of(bits: int) -> tuple[str, ...]:
    """Return the flags of some bits, with causes first."""
    return tuple(flag for flag, bit in BIT.items() if int(bits) & bit)


def bits_where(verdicts: Mapping[str, Any], groups: int) -> Bits:
    """Return a column of bits from whether each flag is raised: a mask, or one bool for all."""
    bits = np.zeros(groups, np.uint64)
    for flag, raised in verdicts.items():
        count = np.count_nonzero(raised) if isinstance(raised, np.ndarray) else groups * raised
        # Most flags are raised for few groups, or for nearly all.
        if 2 * count > groups:
            bits |= np.uint64(BIT[flag])
        if 0 < count < groups:
            bits[(~raised if 2 * count > groups else raised).nonzero()] ^= np.uint64(BIT[flag])
    return bits


def flags_of_each(bits: Bits) -> NDArray[np.object_]:
    """Return a tuple of flags for each entry of a column."""
    flagged = np.flatnonzero(bits)
    distinct, which = np.unique(bits[flagged], return_inverse=True)
    table: NDArray[np.object_] = np.empty(len(distinct) + 1, object)
    for index, value in enumerate([0, *distinct.tolist()]):
        table[index] = flags_of(value)
    entries = np.zeros(len(bits), np.intp)
    entries[flagged] = which + 1
    return table.take(entries)


def raising(bits: Bits) -> dict[str, NDArray[np.intp]]:
    """Return each flag that any entry of a column has, with the indices of those that do."""
    present = flags_of(int(np.bitwise_or.reduce(bits)))
    return {flag: np.flatnonzero(bits & np.uint64(BIT[flag])) for flag in present}
