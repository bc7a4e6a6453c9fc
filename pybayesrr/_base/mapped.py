"""Arrays that are mapped from a file."""

import contextlib
import mmap
from typing import Any

import numpy as np


def forget_pages(piece: Any) -> None:
    """Hand back the pages of a file that is mapped read-only, which count as our memory."""
    while isinstance(piece, np.ndarray):
        piece = piece.base
    if isinstance(piece, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with memoryview(piece) as view, contextlib.suppress(OSError):
            if view.readonly:  # a copy-on-write map would lose its changes
                piece.madvise(mmap.MADV_DONTNEED)
