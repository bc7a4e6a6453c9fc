"""Camera frames in FITS, as columns of shape (..., rows, columns)."""

import re
import warnings
from typing import Any

import numpy as np

from ..._base.errors import InputError, optional
from ..tables.arrays import ArrayTable
from ..tables.lazy import LazyArray, by_frame, joined
from .file import File


def table(file: File) -> ArrayTable:
    """Return the images as ``frames``, or under their extensions' names if those differ."""
    fits = optional("astropy.io.fits", "images")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cameras seldom keep to the standard in their headers
        warnings.filterwarnings("error", ".*(truncated|Error validating header)")
        units = list(fits.open(file.rewound(), memmap=False, lazy_load_hdus=False))
        images = [
            unit for unit in units if unit.is_image and len(unit.shape) > 1 and all(unit.shape)
        ]
        names = [unit.name.lower() for unit in images]
        if len(names) > 2:  # an extension for each frame, which may be numbered
            names = [re.sub(r"[-_ ]*\d+$", "", name) for name in names]
        stacks: dict[str, list[LazyArray]] = {}
        for name, unit in zip(names, images, strict=True):
            stacks.setdefault("frames" if name in ("", "primary") else name, []).append(
                _stack(unit)
            )
    if not stacks:
        raise InputError(f"{file.name}: it holds no frames, and FITS tables cannot be read")
    columns = [
        (name if len(stacks) > 1 else "frames", joined(parts, file.name))
        for name, parts in stacks.items()
    ]
    return ArrayTable(file.name, columns)


def _stack(unit: Any) -> LazyArray:
    """Return the frames of one unit, which astropy scales and makes unsigned as it says."""
    leading, section = unit.shape[:-2], unit.section

    def frame(number: int) -> Any:
        index = np.unravel_index(number, leading) if leading else ()
        return section[(*map(int, index), slice(None), slice(None))]

    corner = section[(0,) * len(leading) + (slice(1), slice(1))]
    return by_frame((*(leading or (1,)), *unit.shape[-2:]), corner.dtype, frame)
