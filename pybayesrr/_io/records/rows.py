"""Columns of different shapes, lined up as rows."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask
from ..._base.errors import InputError
from ..._base.syntax import typed
from ..columns.picks import Pick
from ..columns.roles import Roles, outcome_of
from ..tables.names import is_shot, is_site
from ..tables.table import Table
from .order import fold_shots
from .time_axis import are_of_single_shots, time_axis

_MOST_AXES = 8


class Rows:
    """A row for each element of the outcome, with the value that every other role has there.

    Another column has one value, the outcome's shape, or the shape of some of its axes.
    """

    def __init__(self, table: Table, roles: Roles, order: str | None) -> None:
        self.table, self.roles, self.outcome = table, roles, outcome_of(roles)
        self.units: dict[str, str] = {}  # those that the values had before they were scaled
        self._order = order
        self._length, self._short = 0, set[int]()  # first axes of these lengths are filled out
        self._fold: dict[str, int] = {}  # the two axes that a flat list of shots becomes
        self._shots_axis = 0, 0  # where that list lies, among how many axes
        self._kept: Ints | None = None
        self._origins: dict[str, Ints] = {}
        self._time_axes: tuple[int, ...] = ()

        columns = list(dict.fromkeys(c for pick in roles.values() for c in pick.columns))
        numbers = dict(zip(columns, table.numbers(columns), strict=True))
        if order and table.flat and roles["time"].part is None:
            # In a table, a short list of times is a column that ends early.
            known = ~np.isnan(numbers[roles["time"].column])
            if 0 < 2 * (count := int(known.sum())) <= len(known) and known[:count].all():
                roles["time"] = roles["time"]._replace(part=(slice(count),))
        taken = {r: p.take(table, [numbers[c] for c in p.columns]) for r, p in roles.items()}
        if not taken[self.outcome][0].size:
            raise table.error("it has no rows")
        self.has_a_time_for_each_shot = are_of_single_shots(taken["time"][0])
        self._plan({role: _squeezed(*pair) for role, pair in taken.items()})
        outcome, self.dims = self._reshaped(*taken[self.outcome], math.nan)
        self.shape = outcome.shape or (1,)
        self.dims = self.dims or [""]
        if outcome.ndim > _MOST_AXES:
            raise self.error(f"it has more than {_MOST_AXES} axes", self.outcome)
        if any(array.size > outcome.size for array, _ in taken.values()) and not self._short:
            raise self.error("it has fewer values than the other columns", self.outcome)
        self._time_axes = self._axes(*self._reshaped(*taken["time"], 0), roles["time"])
        self._axis_numbers = self._numbered_axes(taken[self.outcome][0])
        # A large array has few times, so values are spread over the rows only on demand.
        self._compact = {role: self._placed(*taken[role], p, math.nan) for role, p in roles.items()}
        self._values: dict[str, Floats] = {}
        pick = roles[self.outcome]
        if not pick.sites and (gaps := table.gaps(pick.column)) is not None:
            self.keep(~self.spread(pick, [gaps], False))

    def __len__(self) -> int:
        return math.prod(self.shape) if self._kept is None else len(self._kept)

    def __getitem__(self, role: str) -> Floats:
        """Return a role's value in each row."""
        if role not in self._values:
            self._values[role] = self._flat(self._compact[role])
        return self._values[role]

    def __setitem__(self, role: str, values: Floats) -> None:
        """Replace a role's values, once no more rows will be forgotten."""
        self._values[role] = values

    def compact(self, role: str) -> Floats:
        """Return a role's values: if no row is forgotten, so that they broadcast to the outcome."""
        return self._compact[role] if self._kept is None else self[role]

    def convert(self, role: str, change: Callable[[Floats], Floats]) -> None:
        """Change each of a role's values."""
        self._compact[role] = change(self._compact[role])
        self._values.pop(role, None)

    def keep(self, wanted: Mask) -> None:
        """Forget all other rows."""
        if wanted.all():
            return
        self._kept = np.flatnonzero(wanted) if self._kept is None else self._kept[wanted]
        self._values.clear()
        self._origins.clear()

    def spread(self, pick: Pick, arrays: Sequence[Any], fill: Any) -> NDArray[Any]:
        """Return a value for each row, out of arrays in the shapes of the pick's columns."""
        return self.line_up(*pick.take(self.table, arrays), pick, fill)

    def line_up(self, array: Any, dims: list[str], pick: Pick, fill: Any) -> NDArray[Any]:
        """Return a value for each row, out of what a pick has taken."""
        return self._flat(self._placed(array, dims, pick, fill))

    def _placed(self, array: Any, dims: list[str], pick: Pick, fill: Any) -> NDArray[Any]:
        """Return what a pick has taken with the axes of the outcome, of length 1 if it has none."""
        array, dims = self._reshaped(array, dims, fill)
        axes = self._axes(array, dims, pick)
        ordered: NDArray[Any] = array.transpose(sorted(range(array.ndim), key=axes.__getitem__))
        return ordered.reshape([n if axis in axes else 1 for axis, n in enumerate(self.shape)])

    def _flat(self, placed: NDArray[Any]) -> NDArray[Any]:
        whole = placed if placed.shape == self.shape else np.broadcast_to(placed, self.shape)
        return whole.reshape(-1) if self._kept is None else whole.reshape(-1)[self._kept]

    def position(self, rows: Ints) -> Ints:
        """Return the numbers that some rows had before any were forgotten."""
        return rows if self._kept is None else self._kept[rows]

    def elements(self, pick: Pick, rows: Ints) -> Ints:
        """Return which element of a single column some rows hold, or -1 for none."""
        if self.table.flat and pick.part is None and self.shape == self.table.shape(pick.column):
            return self.position(rows)
        return self._origin(pick)[rows]

    def along(self, axis: int, rows: Ints | None = None) -> Ints:
        """Return where some rows, or all, lie on an axis of the outcome."""
        numbers = self.position(np.arange(len(self)) if rows is None else rows)
        return np.asarray(numbers // math.prod(self.shape[axis + 1 :]) % self.shape[axis])

    def spare_axes(self) -> list[int]:
        """Return the axes of the outcome along which the time does not run."""
        spare = [axis for axis in range(len(self.shape)) if axis not in self._time_axes]
        return spare if self._time_axes or len(spare) > 1 or "site" in self.dims else []

    def axis_name(self, axis: int) -> str:
        """Return what a user types for an axis of the outcome."""
        return f"axis_{self._axis_numbers[axis]}"

    def axis_called(self, name: Any) -> int | None:
        """Return the axis that a name such as ``axis_2`` stands for, if any."""
        if not (found := re.fullmatch(r"axis_([0-9])", str(name))):
            return None
        number, spare = int(found[1]), self.spare_axes()
        own = self._axis_numbers.index(number) if number in self._axis_numbers else None
        # Counting only the axes that are longer than 1 does too, where nothing else can be meant.
        return own if own in spare or number not in spare else number

    def _numbered_axes(self, taken: NDArray[Any]) -> list[int]:
        """Return the number that each axis of the outcome has in its source."""
        pick = self.roles[self.outcome]
        count, part = len(self.table.shape(pick.column)), list(pick.part or ())
        if ... in part:
            part[(at := part.index(...)) : at + 1] = [slice(None)] * (count - len(part) + 1)
        left = [a for a in range(count) if a >= len(part) or not isinstance(part[a], int)]
        if self._fold or len(left) != taken.ndim or taken.size == 1:
            return list(range(len(self.shape)))
        return [axis for axis, length in zip(left, taken.shape, strict=True) if length != 1]

    def time_runs_along(self, axes: Sequence[int]) -> bool:
        """Tell whether the time may change along any of some axes."""
        return any(axis in self._time_axes for axis in axes)

    def slices(self, axis: int) -> Iterator[str]:
        """Yield how a user writes each slice of the outcome along one of its axes."""
        pick, length = self.roles[self.outcome], self.shape[axis]
        name = self.table.paths[pick.column]
        if self._fold and axis < 2:
            step, lead = self._length // length, ":, " * self._shots_axis[0]
            for k in range(length if pick.part is None else 0):
                part = f"{k}::{length}" if axis else f"{k * step}:{(k + 1) * step}"
                yield f"{name}[{lead}{part}]"
        elif len(pick.columns) == 1:
            if self._fold:  # whose two axes are one in the source
                axis -= 1 if axis - 1 > self._shots_axis[0] else 2
            shape = self.table.shape(pick.column)
            parts = [*(pick.part or ()), *[slice(None)] * len(shape)][: len(shape)]
            if all(part == slice(None) or isinstance(part, int) for part in parts):
                index = [":" if isinstance(part, slice) else str(part) for part in parts]
                at = [i for i, n in enumerate(shape) if n != 1 and index[i] == ":"][axis]
                for k in range(length):
                    yield f"{name}[{', '.join([*index[:at], str(k), *index[at + 1 :]])}]"

    def place(self, row: int, pick: Pick | None = None) -> str:
        """Say where a row is in the source."""
        column, element = self._cell(row, pick or self.roles[self.outcome])
        if element < 0:
            return f"row {self.position(np.array([row]))[0]}"
        return self.table.place(column, element)

    def fault(self, row: int, role: str) -> str:
        """Say what is wrong with a value that is inf."""
        return self.table.fault(*self._cell(row, self.roles[role]))

    def error(self, message: str, what: str | Pick, row: int | None = None) -> InputError:
        """Return an error that names the column of a role, and the row if given."""
        pick = self.roles[what] if isinstance(what, str) else what
        place, title = "", pick.title
        if row is not None:
            place = f", {self.place(row, pick)}"
            title = self.table.title(self._cell(row, pick)[0]) if pick.sites else title
        return InputError(f"{self.table.source}{place}, column {title}: {message}")

    def _origin(self, pick: Pick) -> Ints:
        """Return each row's element, times the number of columns, plus which of them it is in."""
        if pick.spelling not in self._origins:
            shape, count = self.table.shape(pick.column), len(pick.columns)
            elements = count * np.arange(math.prod(shape)).reshape(shape)
            self._origins[pick.spelling] = self.spread(
                pick, [elements + k for k in range(count)], -1
            )
        return self._origins[pick.spelling]

    def _cell(self, row: int, pick: Pick) -> tuple[int, int]:
        is_outcome = pick == self.roles[self.outcome] and pick.part is None and not pick.sites
        if is_outcome and not self.table.flat and self.table.shape(pick.column) == self.shape:
            return pick.column, int(self.position(np.array([row]))[0])
        element, which = divmod(int(self._origin(pick)[row]), len(pick.columns))
        return pick.columns[which], element

    def _plan(self, taken: dict[str, tuple[NDArray[Any], list[str]]]) -> None:
        """Allow for a flat list of shots beside its times, and for a run that was stopped."""
        times, outcome = taken["time"][0], taken[self.outcome][0]
        if times.ndim != 1 or not outcome.ndim or not times.size:
            return
        reading = time_axis(self.table, self.roles, taken, self._order)
        if reading and not reading.folded:
            self._time_axes = (reading.axis,)
        lengths = {len(array) for array, _ in taken.values() if array.ndim}
        fits = len(times) in outcome.shape
        if reading and reading.folded:
            self._shots_axis = reading.axis, outcome.ndim
            outcome = np.moveaxis(outcome, reading.axis, 0)
            self._fold = fold_shots(self.table, self.roles, times, outcome, self._order)
            self._length = math.prod(self._fold.values())
            if not self.table.appended:
                lengths = {len(outcome)}
            self._short = {n for n in lengths if abs(n - len(outcome)) <= 1 and n < self._length}
        elif self.table.appended and len(lengths) > 1 and not (fits and outcome.ndim > 1):
            # Lists that are appended to differ by one. Those set in advance are simply longer.
            is_plan = len(np.unique(times)) == len(times) or len(times) % len(outcome)
            if max(lengths) - min(lengths) == 1 or (not fits and is_plan and outcome.ndim == 1):
                self._length = max(lengths)
                self._short = {n for n in lengths if len(outcome) - 1 <= n < self._length}

    def _reshaped(self, array: Any, dims: list[str], fill: Any) -> tuple[NDArray[Any], list[str]]:
        array, dims = _squeezed(array, dims)
        if (axis := self._shots_axis[0]) and array.ndim == self._shots_axis[1]:
            array, dims = np.moveaxis(array, axis, 0), [dims[axis], *dims[:axis], *dims[axis + 1 :]]
        if array.ndim and len(array) in self._short:
            filling = np.full((self._length - len(array), *array.shape[1:]), fill)
            array = np.concatenate([array, filling])
        if self._fold and array.ndim and len(array) == self._length:
            return array.reshape(*self._fold.values(), *array.shape[1:]), [*self._fold, *dims[1:]]
        if self._fold and array.shape == (self._fold["time"],):
            return array, ["time"]
        return array, dims

    def _axes(self, array: NDArray[Any], dims: list[str], pick: Pick) -> tuple[int, ...]:
        """Return the axis of the outcome that each axis of an array runs along."""
        if array.shape == self.shape and (dims == self.dims or not all(dims)):
            return tuple(range(array.ndim))
        if pick == self.roles["time"] and self._time_axes:
            return self._time_axes
        # Only a depth, or what is named for them, can be one for each site.
        named = self.table.names[pick.column]
        of_sites = pick == self.roles.get("depth") or is_site(named) or "site" in dims
        options = [
            [self.dims.index(name)]
            if name and name in self.dims
            else [a for a in range(len(self.shape)) if self.dims[a] != "site" or of_sites]
            for name in dims[: _MOST_AXES + 1]
        ]
        if all(len(axes) == 1 for axes in options):
            ways = [tuple(axes[0] for axes in options)]
        else:
            ordered = itertools.combinations(range(len(self.shape)), array.ndim)
            ways = [w for w in ordered if all(a in o for a, o in zip(w, options, strict=True))]
        ways = [w for w in ways if len(set(w)) == array.ndim]
        ways = [w for w in ways if tuple(self.shape[axis] for axis in w) == array.shape]
        if len(ways) > 1 and self._time_axes:
            if (timed := self._goes_with_times(pick, dims)) is not None:
                ways = [way for way in ways if (way == self._time_axes) == timed] or ways
        elif len(ways) > 1 and self._order:
            ways = [ways[0 if self._order == "blocks" else -1]]
        if len(ways) == 1:
            return ways[0]
        hint = ""
        if ways and not self._time_axes:
            blocks, sweeps = typed(order="blocks"), typed(order="sweeps")
            hint = f".\nGive {blocks} if it runs along the first, or else {sweeps}"
        elif ways and array.ndim == 1:
            timed_one, other = (pick.with_axes(self.table, [name]) for name in ("time", "site"))
            hint = f".\nName it as {timed_one} if it goes with the times, or else as {other}"
        raise self.error(
            f"its shape {array.shape} is neither the shape {self.shape} of "
            f"{self.roles[self.outcome].title} nor that of exactly one of their axes{hint}",
            pick,
        )

    def _goes_with_times(self, pick: Pick, dims: list[str]) -> bool | None:
        """Tell whether a column that fits several axes runs along the times, if anything says."""
        names = [*dims, self.table.names[pick.column]]
        if "time" in dims or "shot" in dims:
            return True
        if any(map(is_site, names)):
            return False
        if pick in self.roles.values():
            return None if pick == self.roles.get("depth") else True
        # Beside the points of a scan it is a second variable. Beside shots it may be anything.
        return (any(map(is_shot, names)) or None) if self.has_a_time_for_each_shot else False


def _squeezed(array: NDArray[Any], dims: list[str]) -> tuple[NDArray[Any], list[str]]:
    return array.squeeze(), [name for name, n in zip(dims, array.shape, strict=True) if n != 1]
