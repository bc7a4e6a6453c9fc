"""Checks on what users pass in, and the limits on its size."""

import math
import operator
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .quantities import in_unit

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Counts = NDArray[np.integer[Any]]  # of any width, since an array has many
Mask = NDArray[np.bool_]
_T = TypeVar("_T")

MAX_TIME = 1.0  # seconds; from here on it is a slip of units
MAX_FLIGHT = 0.1  # the same for the built-in curves: by then an atom has fallen 5 cm
MAX_TEMPERATURE = 1.0  # kelvin, likewise
MAX_COUNT = 10**15  # atoms or trials in a row, so that a double holds them exactly
MAX_MEAN = 1e4  # atoms a shot
MAX_CANDIDATES = 10_000


def as_numbers(values: Any, name: str) -> NDArray[Any]:
    """Return real numbers as an array of the type they came in, without a copy."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values
    return _as_array(in_unit(values, name, ""), name)


def as_floats(values: Any, name: str, unit: str = "") -> Floats:
    """Return real numbers as an array of native doubles. Given a `unit`, they may bring theirs."""
    if type(values) is float or (type(values) is np.ndarray and values.dtype.kind == "f"):
        return np.asarray(values, np.float64)
    return _as_array(in_unit(values, name, unit), name).astype(np.float64, copy=False)


def _as_array(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or a regular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {values!r:.60}")
    return array


def require(good: Any, values: NDArray[Any], name: str, rule: str) -> None:
    """Name the first of `values` that is not `good`. `rule` may hold ``{}`` for the value."""
    if np.all(good):
        return
    index = np.unravel_index(np.argmin(good), values.shape)
    named = index[:1] if values.shape[1:] == (1,) else index  # one tweezer's site goes unsaid
    where = f"[{', '.join(map(str, named))}]" if values.size > 1 else ""
    value = "NaN" if np.isnan(values[index]) else f"{values[index]:.12g}"
    raise InputError(f"{name}{where} is {value}: {rule.format(value)}")


def as_times(values: Any, name: str = "time", longest: float = MAX_TIME) -> Floats:
    """Return release times in seconds, checked."""
    times = as_floats(values, name, "s")
    if times.size and not 0 <= times.min() <= times.max() < longest:
        require(np.isfinite(times), times, name, "a release time must be a finite number")
        require(times >= 0, times, name, "a release time cannot be negative")
        rule = "release times are in seconds, so this is implausible; for {0} µs write {0}e-6"
        require(times < longest, times, name, rule)
    return times


def as_candidates(values: Any, longest: float, most: int = MAX_CANDIDATES) -> Floats:
    """Return a list of release times as a new, read-only array."""
    times = np.atleast_1d(as_times(values, "times", longest))
    if times.ndim != 1 or not times.size:
        raise InputError("times must be one-dimensional, and not empty")
    if times.size > most:
        raise InputError(f"there are {times.size} times, and the limit is {most}")
    times = times + 0.0
    times.flags.writeable = False
    return times


def as_temperatures(values: Any, name: str = "temperature", hottest: float = np.inf) -> Floats:
    """Return temperatures in kelvin, checked."""
    kelvin = as_floats(values, name, "K")
    if kelvin.size and not 0 < kelvin.min() <= kelvin.max() < hottest:
        require(np.isfinite(kelvin) & (kelvin > 0), kelvin, name, "it must be positive and finite")
        rule = "temperatures are in kelvin, so this is implausible; for {0} µK write {0}e-6"
        require(kelvin < hottest, kelvin, name, rule)
    return kelvin


def as_counts(values: Any, name: str) -> Ints:
    """Return whole, non-negative numbers as a new array of integers."""
    counts = as_numbers(values, name)
    if counts.dtype.kind == "f":
        counts = counts.astype(np.float64, copy=False)
        require(np.isfinite(counts), counts, name, "a count must be a finite number")
        require(counts == np.rint(counts), counts, name, "a count must be a whole number")
    if counts.size and not 0 <= int(counts.min()) <= int(counts.max()) <= MAX_COUNT:
        require(counts >= 0, counts, name, "a count cannot be negative")
        require(counts <= float(MAX_COUNT), counts, name, f"the limit is {MAX_COUNT:.0e}")
    return counts.astype(np.int64)


def as_number(value: Any, name: str) -> float:
    """Return one finite number."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    number = as_floats(value, name)
    if number.ndim:
        raise InputError(f"{name} must be one number, not an array")
    require(np.isfinite(number), number, name, "it must be a finite number")
    return float(number)


def as_integer(value: Any, name: str, least: int = 1) -> int:
    """Return one whole number that is at least `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be an integer, not {value!r:.60}") from None
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}")
    return number


def one_of(value: Any, choices: Collection[str], name: str) -> str:
    """Return `value` if it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.60}")
    return value


def as_instance(value: Any, kind: type[_T], name: str) -> _T:
    """Return `value` if it is of the right class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def broadcast(**arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Broadcast arrays against each other, or name their shapes."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes do not match: {shapes}") from None


def packed(array: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
    """Return an array as the kernels need it: native, contiguous and aligned."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()
