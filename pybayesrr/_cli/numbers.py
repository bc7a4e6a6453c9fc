"""Numbers as they are typed."""

import re
from typing import Any

from .._base.errors import InputError

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def number(value: Any, name: str = "the value") -> float:
    """Return a number that may be written as a percentage."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*(%?)\s*", str(value))):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return float(match[1]) / (100 if match[2] else 1)
