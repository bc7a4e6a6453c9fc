"""The CF conventions, by which netCDF packs its values and marks those that are missing.

xarray ignores the valid range, and neither it nor netCDF4 is needed to read a file.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..tables.cells import as_text
from ..tables.lazy import LazyArray, Slices, as_lazy

_PACKING = ("scale_factor", "add_offset")
_LIMITS = ("valid_min", "valid_max", "valid_range")
_MARKS = ("_FillValue", "missing_value")


def decoded(values: Any, attributes: Mapping[str, Any], unwritten: Any = None) -> Any:
    """Return an array unpacked, with NaN for what is missing. `unwritten` is the default fill."""
    if getattr(getattr(values, "dtype", None), "kind", "") not in ("i", "u", "f"):
        return values
    stored = kind = values.dtype.newbyteorder("=")
    unsigned = as_text(attributes.get("_Unsigned", "")).lower()
    if stored.kind in "iu" and unsigned in ("true", "false"):
        kind = np.dtype(f"{'u' if unsigned == 'true' else 'i'}{stored.itemsize}")
    given = {key: _numbers(attributes, key, stored, kind) for key in (*_MARKS, *_LIMITS)}
    marks = [*given["_FillValue"], *given["missing_value"]]
    # netCDF has no default for bytes, and in frames 65535 is a saturated pixel.
    if (
        unwritten is not None
        and not given["_FillValue"]
        and kind.itemsize > 1
        and len(values.shape) < 3
    ):
        marks.append(np.array(unwritten, stored).view(kind))
    lows = given["valid_min"] + given["valid_range"][:1]
    highs = given["valid_max"] + given["valid_range"][1:]
    scale, offset = _packing(attributes)
    is_packed = (scale, offset) != (1, 0)
    is_marked = bool(marks or lows or highs)
    if not is_packed and not is_marked and kind == stored:
        return values
    dtype = np.float64 if is_packed else np.promote_types(kind, np.float32) if is_marked else kind
    raw = as_lazy(values)

    def read(index: Slices) -> Any:
        part = np.asarray(raw[index]).view(kind)
        missing = np.isin(part, marks)
        missing |= part < max(lows) if lows else False
        missing |= part > min(highs) if highs else False
        part = part.astype(dtype) * scale + offset if is_packed else part.astype(dtype)
        return np.where(missing, np.nan, part) if missing.any() else part

    return LazyArray(values.shape, dtype, read)


def left_by_xarray(variable: Any) -> dict[str, Any]:
    """Return the attributes that xarray has not applied, for the values as it holds them."""
    attributes = dict(variable.attrs)
    scale, offset = _packing(variable.encoding)
    for key in attributes.keys() & _LIMITS:
        limits = np.asarray(attributes[key])
        if as_text(variable.encoding.get("_Unsigned", "")) == "true" and limits.dtype.kind == "i":
            limits = limits.view(f"u{limits.itemsize}")
        if (scale, offset) != (1, 0) and limits.dtype.kind in "iu":
            # Half a step of leeway keeps a value at the very limit, however it was rounded.
            leeway = {"valid_min": -0.5, "valid_max": 0.5, "valid_range": [-0.5, 0.5]}[key]
            limits = (limits + np.array(leeway)) * scale + offset
        attributes[key] = limits
    return attributes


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
