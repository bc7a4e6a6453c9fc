"""Changed copies of immutable objects."""

import copy
from typing import Any, TypeVar

_T = TypeVar("_T")


def altered(original: _T, **fields: Any) -> _T:
    """Return a copy with some fields changed. Nothing is checked."""
    changed = copy.copy(original)
    vars(changed).update(fields)
    return changed
