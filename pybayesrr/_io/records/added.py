"""Columns that a source lacks: release times that the user gives, and the counts in its frames."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask, as_floats, as_numbers, as_times
from ..._base.errors import InputError
from ..._base.syntax import typed
from ..request import Request
from ..tables.lazy import LazyArray
from ..tables.names import is_vague, split_name, usual_role
from ..tables.table import Table
from .time_axis import GIVEN_TIMES


class Added(Table):
    """A table, and after its own columns some more. Those that are `spent` are no longer seen."""

    def __init__(
        self, table: Table, more: Mapping[str, Floats], spent: Collection[int] = ()
    ) -> None:
        vars(self).update(vars(table), flat=table.flat, decimal=table.decimal)
        self.code_page, self.dims = table.code_page, dict(table.dims)
        self.labels += len(more)
        self.spent = {*table.spent, *spent}
        self.names, self.paths = (
            [*("" if c in spent else name for c, name in enumerate(own)), *more]
            for own in (table.names, table.paths)
        )
        self._table, self.added = table, dict(enumerate(more.values(), len(table.names)))

    def shape(self, column: int) -> tuple[int, ...]:
        if column in self.spent:
            return ()
        return self.added[column].shape if column in self.added else self._table.shape(column)

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        others = iter(self._table.numbers([c for c in columns if c not in self.added]))
        return [self.added[column] if column in self.added else next(others) for column in columns]

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        if column not in self.added:
            return self._table.cells(column, elements)
        return self.added[column] if elements is None else self.added[column].flat[elements]

    def place(self, column: int, element: int) -> str:
        return f"element {element}" if column in self.added else self._table.place(column, element)

    def fault(self, column: int, element: int) -> str:
        return "it is not finite" if column in self.added else self._table.fault(column, element)

    def sliceable(self, column: int) -> LazyArray:
        return super().sliceable(column) if column in self.added else self._table.sliceable(column)

    def gaps(self, column: int) -> Mask | None:
        return None if column in self.added else self._table.gaps(column)


def with_times(table: Table, request: Request) -> tuple[Added, str]:
    """Return the table with the times last, and their unit. Bare numbers are in any `time_unit`."""
    times, unit = request["times"], request.get("time_unit")
    for column, name in enumerate(table.names):
        # A column that is only called "time" may be the clock's.
        is_clear = not is_vague(name) or split_name(name)[1] in ("ms", "us", "ns")
        if usual_role(name) == "time" and is_clear:
            raise table.error(
                f"it holds release times, so {typed(times=...)} does not apply", column
            )
    values = as_floats(times, "times", "s")
    if (unit := unit if unit and _is_bare(times) else "s") == "s":
        as_times(values, "times")
    if values.ndim > 1 or not values.size:
        raise InputError("times must be one release time, or a list of them")
    # As many times as files are one for each, unless they are said to be swept.
    is_swept = request.get("order") == "sweeps"
    if table.files is None or values.size != table.files.max() + 1 or is_swept:
        return Added(table, {GIVEN_TIMES: values}), unit
    found = Added(table, {GIVEN_TIMES: values.reshape(-1)[table.files]})
    found.dims[len(table.names)] = next(iter(table.dims.values()), ())[:1]
    return found, unit


def _is_bare(times: Any) -> bool:
    try:
        as_numbers(times, "times")
    except InputError:
        return False
    return True
