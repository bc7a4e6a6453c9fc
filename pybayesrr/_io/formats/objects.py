"""What Python holds in memory: arrays, mappings and data frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import reading
from ..arrays import ArrayTable, from_array
from ..table import Table


def from_object(source: Any) -> Table | None:
    """Return the table in an object, or None if it is of no kind that holds one."""
    if isinstance(source, np.ndarray):
        return from_array(source, "the array")
    if isinstance(source, Mapping):
        return ArrayTable("the mapping", ((str(key), source[key]) for key in source))
    return _from_frame(source) if hasattr(source, "columns") else None


def _from_frame(frame: Any) -> Table:
    with reading("the DataFrame"):
        # pandas may repeat a name, and moves the column that was grouped by into its index.
        pairs = list(
            frame.items() if hasattr(frame, "items") else ((c, frame[c]) for c in frame.columns)
        )
        for level in getattr(getattr(frame, "index", None), "names", ()):
            if level is not None and level not in frame.columns:
                pairs.append((level, frame.index.get_level_values(level)))
    words = ((key if isinstance(key, tuple) else (key,), values) for key, values in pairs)
    return ArrayTable("the DataFrame", ((" ".join(map(str, k)).strip(), v) for k, v in words))
