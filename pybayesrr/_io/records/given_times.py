"""Release times that the user gives, as one more column of a table that lacks them."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask, as_floats, as_numbers, as_times
from ..._base.errors import InputError
from ..tables.lazy import LazyArray
from ..tables.names import is_vague, split_name, usual_role
from ..tables.table import Table

NAME = "times="


class WithTimes(Table):
    """A table, and after its own columns the times. Bare numbers are in `unit`, or else seconds."""

    def __init__(self, table: Table, times: Any, unit: str | None) -> None:
        for column, name in enumerate(table.names):
            # A column that is only called "time" may be the clock's.
            is_clear = not is_vague(name) or split_name(name)[1] in ("ms", "us", "ns")
            if usual_role(name) == "time" and is_clear:
                raise table.error("it holds release times, so times= does not apply", column)
        vars(self).update(vars(table), flat=table.flat, decimal=table.decimal)
        self.code_page = table.code_page
        self.names, self.paths = [*table.names, NAME], [*table.paths, NAME]
        self._table, self._own = table, len(table.names)
        self._times = as_floats(times, "times", "s")
        self.unit = unit if unit and _is_bare(times) else "s"
        if self.unit == "s":
            as_times(self._times, "times")
        if self._times.ndim > 1 or not self._times.size:
            raise InputError("times must be one release time, or a list of them")
        if table.files is not None and self._times.size == table.files.max() + 1:
            self._times = self._times.reshape(-1)[table.files]
            self.dims = {**table.dims, self._own: next(iter(table.dims.values()), ())[:1]}

    def shape(self, column: int) -> tuple[int, ...]:
        return self._times.shape if column == self._own else self._table.shape(column)

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        others = iter(self._table.numbers([c for c in columns if c != self._own]))
        return [self._times if column == self._own else next(others) for column in columns]

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        if column != self._own:
            return self._table.cells(column, elements)
        return self._times if elements is None else self._times.flat[elements]

    def place(self, column: int, element: int) -> str:
        return f"time {element}" if column == self._own else self._table.place(column, element)

    def fault(self, column: int, element: int) -> str:
        return "it is not finite" if column == self._own else self._table.fault(column, element)

    def sliceable(self, column: int) -> LazyArray:
        return self._table.sliceable(column)

    def gaps(self, column: int) -> Mask | None:
        return None if column == self._own else self._table.gaps(column)


def _is_bare(times: Any) -> bool:
    try:
        as_numbers(times, "times")
    except InputError:
        return False
    return True
