"""Immutable objects: changed copies of them, and values that they work out once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")


def altered(original: _T, **fields: Any) -> _T:
    """Return a copy of a dataclass, with some fields changed and nothing cached or checked."""
    changed, state = object.__new__(type(original)), vars(original).copy()
    kept: Any = getattr(original, "__dataclass_fields__")  # noqa: B009 (so that types stay generic)
    for name in state.keys() - kept.keys():
        del state[name]
    state.update(fields)
    object.__setattr__(changed, "__dict__", state)
    return changed


class cached(Generic[_T]):
    """As `functools.cached_property`, which before Python 3.12 holds one lock for all instances.

    That is slow, and makes threads that fit different records wait for each other.
    """

    def __init__(self, method: Callable[[Any], _T]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._method.__name__] = self._method(instance)
        return value
