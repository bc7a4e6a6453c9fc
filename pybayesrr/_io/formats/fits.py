"""Camera frames in FITS, as columns of shape (..., rows, columns)."""

import warnings
from typing import Any

import numpy as np

from ..._base.errors import InputError, optional
from ..tables.arrays import ArrayTable
from ..tables.lazy import LazyArray, by_frame
from .file import File
from .stacks import frame_table

_BLOCK = 2880  # bytes


def table(file: File) -> ArrayTable:
    """Return the images as ``frames``, or under their extensions' names if those differ."""
    fits = optional("astropy.io.fits", "images")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cameras seldom keep to the standard in their headers
        warnings.filterwarnings("error", ".*Error validating header")
        stacks = []
        for unit in fits.open(file.rewound(), memmap=False, lazy_load_hdus=False):
            # Not every camera fills the last block, as the standard asks.
            if unit.fileinfo()["datLoc"] + _stored_size(unit) > file.size:
                raise ValueError("it is cut short")
            if unit.is_image and len(unit.shape) > 1 and all(unit.shape):
                name, stack = unit.name.lower(), _stack(unit)
                stacks.append(
                    ("" if name == "primary" else name, stack, ("",) * len(stack.shape[2:]))
                )
    if not stacks:
        raise InputError(f"{file.name}: it holds no frames, and FITS tables cannot be read")
    return frame_table(stacks, file.name)


def _stored_size(unit: Any) -> int:
    """Return the bytes of a unit's data. Of a compressed one, astropy tells only its blocks."""
    if hasattr(unit, "compression_type"):
        return int(unit.fileinfo()["datSpan"]) - _BLOCK + 1
    return int(unit.size)


def _stack(unit: Any) -> LazyArray:
    """Return the frames of one unit, which astropy scales and makes unsigned as it says."""
    leading, section = unit.shape[:-2], unit.section

    def frame(number: int) -> Any:
        index = np.unravel_index(number, leading) if leading else ()
        return section[(*map(int, index), slice(None), slice(None))]

    corner = section[(0,) * len(leading) + (slice(1), slice(1))]
    return by_frame((*(leading or (1,)), *unit.shape[-2:]), corner.dtype, frame)
