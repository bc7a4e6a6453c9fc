"""Numbers as they are typed."""

import math
import re
from typing import Any

from .._base.checks import MAX_CANDIDATES
from .._base.errors import InputError
from .._base.syntax import NUMBER as NUMBER
from .._base.syntax import number as number
from .._base.units import to_si


def typed_times(value: Any) -> Any:
    """Return a list such as ``0,5us,10us:60us:10us``, with each range filled in."""
    if not isinstance(value, str):
        return value
    parts = value.split(",")
    if all(re.fullmatch(rf"\s*{NUMBER}\s*", part) for part in parts):
        return [float(part) for part in parts]  # which --time-unit may apply to
    return [f"{time!r} s" for part in parts for time in _expand(part)]


def _expand(text: str) -> list[float]:
    values = [to_si(value, "--times", "s") for value in text.split(":")]
    if len(values) == 1:
        return values
    first, last, step = values if len(values) == 3 else (0, 0, 0)
    # A step beyond the end has lost its unit.
    if not (step > 0 and 1 - 1e-9 <= (last - first) / step < MAX_CANDIDATES):
        raise InputError(
            f"a range of --times is FIRST:LAST:STEP with a unit on each, as in 0:100us:2us, and "
            f"holds 2 to {MAX_CANDIDATES} times, unlike {text!r:.60}"
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    return [float(f"{first + step * index:.12g}") for index in range(count)]
