"""The values that a camera writes in place of a count."""

import re

import numpy as np

from .._base.checks import Floats, Mask

_FULL = (65535, 2**31 - 1, 2**32 - 1)  # a -1 that was stored without its sign, or a full sensor
_FEWEST = 20  # images, to tell a mark from the lower tail of the empty peak


def failed_images(counts: Floats) -> Mask:
    """Mark the failed images. A mark is the highest or the lowest of the counts, and stands out."""
    failed = np.zeros(counts.shape, bool)
    if not counts.size:
        return failed
    if (highest := np.fmax.reduce(counts, None)) in _FULL:
        failed |= counts == highest
    if _is_low_mark(lowest := float(np.fmin.reduce(counts, None))):
        rest = counts[np.isfinite(counts) & ~failed]
        if _is_apart(rest, lowest) or (lowest == -1 and not _ends_a_peak(rest)):
            failed |= counts == lowest
    return failed


def without_failed(counts: Floats) -> Floats:
    """Return the counts with NaN for failed images, or the very same if there are none."""
    return np.where(failed, np.nan, counts) if (failed := failed_images(counts)).any() else counts


def may_have_failed(extremes: Floats) -> bool:
    """Say whether any image can have failed, from the lowest and highest count of each kind."""
    return any(_is_low_mark(lowest) or highest in _FULL for lowest, highest in extremes.tolist())


def _is_low_mark(count: float) -> bool:
    return count in (0, -1, -32768) or bool(re.fullmatch(r"-9+\.0", str(count)))


def _is_apart(counts: Floats, lowest: float) -> bool:
    """Whether the lowest value lies far below the others."""
    others = counts[counts > lowest]
    # Many zeros are the empty trap of a counter with no background.
    if (
        len(counts) < _FEWEST
        or not others.size
        or (lowest == 0 and len(others) <= 0.9 * len(counts))
    ):
        return False
    fifth = np.partition(others, len(others) // 5)[len(others) // 5]
    width = fifth - others.min()
    return bool(others.min() - lowest > max(width * (1 + 100 / len(counts)), 5))


def _ends_a_peak(counts: Floats) -> bool:
    """Whether -1 is part of the empty peak, as it is once a background has been subtracted."""
    marked, near = np.count_nonzero(counts == -1), np.count_nonzero(abs(counts) < 1)
    return bool(2 * marked > len(counts) or 0 < near < 2 * marked)
