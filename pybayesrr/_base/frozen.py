"""Changed copies of immutable objects."""

from typing import Any, TypeVar

_T = TypeVar("_T")


def altered(original: _T, **fields: Any) -> _T:
    """Return a copy of a dataclass, with some fields changed and nothing cached or checked."""
    changed, state = object.__new__(type(original)), vars(original)
    kept: Any = getattr(original, "__dataclass_fields__")  # noqa: B009 (so that types stay generic)
    vars(changed).update({name: state[name] for name in kept if name in state}, **fields)
    return changed
