"""Arrays as the passes over photon counts take them, and samples of their shots."""

from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints

GOLDEN = (5**0.5 - 1) / 2


def in_blocks(values: Any) -> Floats:
    """Return values whose last axis, of sites, is filled up to whole blocks with its last entry."""
    sites = values.shape[-1]
    filled = np.empty((*values.shape[:-1], sites + -sites % _core.SITE_BLOCK))
    filled[..., :sites], filled[..., sites:] = values, values[..., -1:]
    return filled


def spread_rows(count: int, most: int) -> slice | Ints:
    """Return up to `most` of so many rows, in steps that fall in with no period of the scan."""
    if count <= most:
        return slice(None)
    return np.sort((np.arange(most) * GOLDEN % 1 * count).astype(np.int64))


def spread_sites(count: int, most: int) -> Ints:
    """Return up to `most` sites. Steps of the golden ratio spread them over any lattice."""
    return np.argsort(np.arange(count) * 0.618034 % 1)[:most]
