"""The CF conventions, by which netCDF packs its values and marks those that are missing.

xarray ignores the valid range, and neither it nor netCDF4 is needed to read a file.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..tables.cells import as_text
from ..tables.lazy import Deferred, LazyArray, Slices, as_lazy

_PACKING = ("scale_factor", "add_offset")
_LIMITS = ("valid_min", "valid_max", "valid_range")
_MARKS = ("_FillValue", "missing_value")


def decoded(values: Any, attributes: Mapping[str, Any], unwritten: Any = None) -> Any:
    """Return an array unpacked, with NaN for what is missing. `unwritten` is the default fill."""
    if getattr(getattr(values, "dtype", None), "kind", "") not in ("i", "u", "f"):
        return values
    stored = values.dtype.newbyteorder("=")
    kind = _kind(attributes, stored)
    given = {key: _numbers(attributes, key, stored, kind) for key in _MARKS}
    marks = [*given["_FillValue"], *given["missing_value"]]
    # netCDF has no default for bytes, and in frames 65535 is a saturated pixel.
    if (
        unwritten is not None
        and not given["_FillValue"]
        and kind.itemsize > 1
        and len(values.shape) < 3
    ):
        marks.append(np.array(unwritten, stored).view(kind))
    low, high = _valid_range(attributes, stored, kind)
    scale, offset = _packing(attributes)
    is_packed = (scale, offset) != (1, 0)
    is_marked = bool(marks) or (low, high) != (-math.inf, math.inf)
    if not is_packed and not is_marked and kind == stored:
        return values
    dtype = np.float64 if is_packed else np.promote_types(kind, np.float32) if is_marked else kind
    raw = as_lazy(values)

    def read(index: Slices) -> Any:
        part = np.asarray(raw[index]).view(kind)
        missing = np.isin(part, marks) | (part < low) | (part > high)
        part = part.astype(dtype) * scale + offset if is_packed else part.astype(dtype)
        return np.where(missing, np.nan, part) if missing.any() else part

    return LazyArray(values.shape, dtype, read)


def left_by_xarray(variable: Any) -> dict[str, Any]:
    """Return the attributes that xarray has not applied, for the values as it holds them."""
    attributes, encoding = dict(variable.attrs), variable.encoding
    if attributes.keys() & _LIMITS and encoding.keys() & {*_PACKING, "_Unsigned"}:
        stored = np.dtype(encoding.get("dtype", variable.dtype)).newbyteorder("=")
        as_stored = encoding | attributes
        ends = np.array(_valid_range(as_stored, stored, _kind(as_stored, stored)), float)
        # Half a step of leeway keeps a value at the very limit, however it was rounded.
        ends += (-0.5, 0.5) if stored.kind in "iu" else 0
        scale, offset = _packing(encoding)
        attributes = {key: value for key, value in attributes.items() if key not in _LIMITS}
        attributes["valid_range"] = np.sort(ends * scale + offset)
    return attributes


def with_text(variables: Mapping[str, tuple[Any, Sequence[str]]]) -> dict[str, tuple[Any, Any]]:
    """Return values and the names of their axes, with rows of characters made into strings."""

    def is_characters(values: Any) -> bool:
        return bool(getattr(values, "dtype", None) == "S1")

    # An axis that anything else lies along has one letter for each entry.
    shared = {
        d for v, dims in variables.values() for d in (dims[:-1] if is_characters(v) else dims)
    }
    found = dict(variables)
    for name, (values, dims) in variables.items():
        if is_characters(values) and dims and dims[-1] not in shared and values.shape[-1]:
            found[name] = (
                Deferred(values.shape[:-1], functools.partial(_strings, values)),
                dims[:-1],
            )
    return found


def _strings(characters: Any) -> Any:
    return np.ascontiguousarray(characters).view(f"S{characters.shape[-1]}")[..., 0]


def _kind(attributes: Mapping[str, Any], stored: Any) -> Any:
    """Return the type of the stored values. Classic netCDF has no unsigned ones of its own."""
    unsigned = as_text(attributes.get("_Unsigned", "")).lower()
    if stored.kind in "iu" and unsigned in ("true", "false"):
        return np.dtype(f"{'u' if unsigned == 'true' else 'i'}{stored.itemsize}")
    return stored


def _valid_range(attributes: Mapping[str, Any], stored: Any, kind: Any) -> tuple[Any, Any]:
    """Return the lowest and the highest of the values that may be stored."""
    scale, offset = _packing(attributes)
    low, high = -math.inf, math.inf
    for key in attributes.keys() & _LIMITS:
        if not (limits := _numbers(attributes, key, stored, kind)):
            continue
        ends = {"valid_min": [limits[0], math.inf], "valid_max": [-math.inf, limits[0]]}
        first, last, *_ = ends.get(key, [*limits, math.inf])
        # Limits in a wider type than the packed values' are those of the unpacked ones.
        given = np.asarray(attributes[key]).dtype
        is_wider = given.kind == "f" and (stored.kind != "f" or given.itemsize > stored.itemsize)
        if is_wider and scale and (scale, offset) != (1, 0):
            first, last = sorted((float(end) - offset) / scale for end in (first, last))
            first, last = np.rint([first, last]) if stored.kind != "f" else (first, last)
        low, high = max(low, first), min(high, last)
    return low, high


def _numbers(attributes: Mapping[str, Any], key: str, stored: Any, kind: Any) -> list[Any]:
    """Return the numbers in an attribute, with their sign read as that of the values is."""
    numbers = np.ravel(attributes.get(key, ()))
    if numbers.dtype.kind not in "iuf":
        return []
    if stored.kind == "f" or (kind != stored and numbers.dtype.kind == stored.kind):
        with np.errstate(over="ignore"):
            numbers = numbers.astype(stored).view(kind)
    return list(numbers[numbers == numbers])


def _packing(attributes: Mapping[str, Any]) -> tuple[float, float]:
    # By way of its digits, a scale of 0.1 in single precision is 0.1, and not 0.10000000149.
    scale, offset = (
        float(str(np.ravel(attributes.get(key, default))[0]))
        for key, default in zip(_PACKING, (1, 0), strict=True)
    )
    return scale, offset
