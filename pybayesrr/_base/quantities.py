"""Values that carry a unit or a mask, both of which NumPy would drop in silence.

This is the one place that knows pint, astropy, xarray and time spans. None of them is imported.
"""

import contextlib
import functools
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .written import physical, symbol, with_error, written_in

_NUMBERS = frozenset({float, int, bool, type(None), np.float64, np.int64, np.int32, np.bool_})
_CELLS = _NUMBERS | {str, bytes}
_DEEPEST = 32  # lists within lists
_NO_UNIT = ("", "1", "-", "dimensionless")
COUNTS = ("count", "ct", "adu", "DN", "electron", "ph", "photon")  # what detectors give


class Measured(NamedTuple):
    """Bare values and the symbol of their unit, with their library's way to convert them."""

    values: Any
    unit: str
    convert: Callable[[str], Any] | None = None

    def to(self, unit: str) -> Any:
        """Return the values in another unit, or as pure numbers for ``""``. None if they cannot."""
        if unit == self.unit or (not unit and self.unit in COUNTS):
            return self.values
        if self.convert is not None:
            # Each library has errors of its own for a unit that it does not know or cannot reach.
            with contextlib.suppress(AttributeError, TypeError, ValueError):
                return self.convert(unit)
            return None
        ours, theirs = physical(self.unit), physical(unit)
        if ours and theirs and ours[0] == theirs[0]:
            return _scaled(self.values, ours[1] / theirs[1])
        if unit or ours:
            return None
        # What is no physical unit only describes the numbers, as "atoms" does.
        return _scaled(self.values, 0.01) if self.unit == "%" else self.values


def measured(values: Any, name: str) -> Measured | None:
    """Part one value or one array from its unit. None if it has none."""
    if type(values) in _NUMBERS or isinstance(values, str | list | tuple | date):
        return None
    if isinstance(values, timedelta):
        return Measured(values / timedelta(microseconds=1) * 1e3, "ns")
    if is_xarray(values):
        return measured(values.data, name) or _labelled(values.data, unit_attribute(values.attrs))
    if hasattr(values, "iloc"):  # pandas, where a row or a column may be called "unit"
        values = getattr(getattr(values, "array", None), "quantity", values.values)
    if hasattr(type(values), "jd1"):  # astropy's TimeDelta, or its Time, which is a date
        if not hasattr(type(values), "to"):
            raise InputError(f"{name} is a date, and no span of time")
        # It counts in days, so what is below a picosecond is rounding.
        return Measured(np.round(values.sec * 1e9, 3), "ns")
    if hasattr(values, "m_as"):
        return _labelled(values.magnitude, f"{values.units:D}", functools.partial(_pint_in, values))
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", "") == "m":
        return _from_spans(np.asanyarray(values), name)
    if getattr(dtype, "kind", "") in ("M", "V"):
        return None
    unit: Any = getattr(values, "unit", None)
    if hasattr(unit, "is_equivalent"):  # astropy
        return _labelled(values.value, str(unit), lambda wanted: unit.to(wanted, values.value))
    unit = getattr(values, "units", unit)  # as unyt and others have it
    if unit is None:
        return None
    # Only its symbol can be understood. If that is not, it still is a unit and no description.
    is_known = isinstance(unit, str) or physical(str(unit)) or str(unit) in (*_NO_UNIT, "%")
    return _labelled(np.asarray(values), str(unit), None if is_known else lambda wanted: None)


def in_unit(values: Any, name: str, unit: str, masks: bool = False, depth: int = 0) -> Any:
    """Return values as bare numbers in `unit`, or pure numbers for ``""``, in the same lists.

    Numbers without a unit are taken to be in it. Masked ones are refused, unless `masks`.
    """
    if type(values) in _NUMBERS or (type(values) is np.ndarray and values.dtype.kind in "biuf"):
        return values
    if isinstance(values, str) and unit:
        if (number := written_in(values, unit)) is None:
            refuse_stated_error(values, name)
            raise InputError(f"cannot read {name} {values!r:.60}: write it as in '20 u{unit}'")
        return number
    if isinstance(values, list | tuple):
        if _NUMBERS.issuperset(map(type, values)):
            return values
        if depth > _DEEPEST:
            raise InputError(f"{name} must be a number or a regular array of numbers")
        return [in_unit(value, name, unit, masks, depth + 1) for value in values]
    if found := measured(values, name):
        if (values := found.to(unit)) is None:
            raise InputError(
                f"{name} is in {found.unit or 'no unit'}, which does not convert to {unit}"
                if unit
                else f"{name} must be plain numbers, not a quantity in {found.unit}"
            )
    elif not is_masked(values) and hasattr(values, "__array__"):
        return _array_in(np.asarray(values), name, unit, masks, depth)
    if not masks and is_masked(values) and np.any(values.mask):
        raise InputError(f"{name} has masked values: leave those rows out")
    return values


def refuse_stated_error(text: str, name: str) -> None:
    """Refuse a value such as "852 ± 1 nm", whose error would otherwise be dropped."""
    if stated := with_error(text):
        raise InputError(f"{name} takes no error, so for {text!r} write {stated[0]!r}")


def split_unit(column: Any, name: str) -> Measured:
    """Part a column from its unit, which in a list is that of the first value that has one.

    Masked values become NaN.
    """
    units: list[Measured] = []
    others: list[Any] = []
    values = _bare(column, name, units, others, 0)
    if not units:
        return Measured(values, "")
    if units[0].unit and any(_needs_unit(value) for row in others for value in row):
        raise ValueError(f"some values are in {units[0].unit}, and some have no unit")
    return units[0]._replace(values=values)


def is_masked(values: Any) -> bool:
    """Tell whether this is a masked array, without importing `numpy.ma`, which is slow."""
    return hasattr(type(values), "filled")  # in xarray or pandas, data may be called so


def is_xarray(values: Any) -> bool:
    """Tell whether this is a `DataArray` or a `Variable`."""
    return isinstance(getattr(values, "dims", None), tuple) and hasattr(values, "attrs")


def unit_attribute(attributes: Any) -> str:
    """Return the unit among the attributes of an array, as it is written, or ``""``."""
    for key in attributes:
        if str(key).lower() in ("unit", "units") and np.size(attributes[key]) == 1:
            unit = np.asarray(attributes[key]).item()
            unit = (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()
            return "" if unit in (*_NO_UNIT, "None") else unit
    return ""


def _labelled(
    values: Any, unit: str, convert: Callable[[str], Any] | None = None
) -> Measured | None:
    unit = "" if unit in _NO_UNIT else symbol(unit)
    return Measured(values, unit, convert) if unit or convert else None


def _bare(values: Any, name: str, units: list[Measured], others: list[Any], depth: int) -> Any:
    """Return values in the first of the `units` met. Lists of those with none go to `others`."""
    if isinstance(values, list | tuple):
        if depth > _DEEPEST or _CELLS.issuperset(map(type, values)):
            others.append(values)
            return values
        return [_bare(value, name, units, others, depth + 1) for value in values]
    if found := measured(values, name):
        units.append(found)
        if (values := found.to(units[0].unit)) is None:
            raise ValueError(f"some values are in {units[0].unit}, and some in {found.unit}")
    else:
        others.append([values])
    if not is_masked(values):
        return values
    array = np.asarray(values)
    array = array if array.dtype.kind in "biuf" else array.astype(object)
    return np.where(values.mask, np.nan, array)[()] if np.any(values.mask) else array[()]


def _needs_unit(value: Any) -> bool:
    """Tell whether a value is neither zero nor missing."""
    if isinstance(value, int | float | np.number):
        return bool(value != 0 and value == value)
    return isinstance(value, str) or bool(getattr(value, "shape", ()))


def _pint_in(quantity: Any, unit: str) -> Any:
    # pint takes 1 rad/s for 1 Hz, which is out by 2π.
    is_angular = unit.endswith("Hz") and "radian" in dict(quantity.to_root_units().to_tuple()[1])
    return None if is_angular else quantity.m_as(unit)


def _from_spans(spans: Any, name: str) -> Measured:
    if np.datetime_data(spans.dtype)[0] in ("generic", "Y", "M"):
        raise InputError(f"{name} is a {spans.dtype}: give it in s, ms, us, ns or ps")
    return Measured(spans / np.timedelta64(1, "ns"), "ns")


def _array_in(array: Any, name: str, unit: str, masks: bool, depth: int) -> Any:
    """Convert an array whose elements may each bring a unit."""
    if array.dtype.kind == "m":  # as those of pyarrow and polars turn out to be
        return in_unit(array, name, unit, masks, depth)
    if array.dtype.kind != "O" and not (unit and array.dtype.kind == "U"):
        return array
    items = in_unit(array.ravel().tolist(), name, unit, masks, depth + 1)
    return np.fromiter(items, object, len(items)).reshape(array.shape)


def _scaled(values: Any, power: float) -> Any:
    """Multiply by a power of ten. Dividing by its inverse makes 20 µs the same double as 20e-6."""
    if power < 1:
        return np.divide(values, float(round(1 / power)), dtype=np.float64)
    return np.multiply(values, float(round(power)), dtype=np.float64)
