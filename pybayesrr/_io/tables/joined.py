"""The tables of several files as one."""

import functools
import itertools
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask
from ..._base.findings import Finding
from ..._base.formatting import few
from .arrays import ArrayTable
from .lazy import END_TO_END, LazyArray, as_lazy, joined
from .names import COUNTED, is_numbers, is_shot, is_site, usual_role
from .table import MAX_ROWS, Table

Shape = tuple[int, ...]
_NARROWEST_FRAME = 16  # pixels


class JoinedTable(Table):
    """Tables with the same columns, and after those a column for each of their `labels`.

    Where all the arrays of each file run along one first axis, the files follow one another on
    it. Otherwise, and where a file is one shot, they get a new first axis. A single value stands
    for its whole file. The labels of an axis of sites must be the same in all, and are kept once.
    """

    files: Ints

    def __init__(self, source: str, parts: list[Table], labels: Mapping[str, list[str]]) -> None:
        first = parts[0]
        labels = {key: values for key, values in labels.items() if key not in first.names}
        super().__init__(source, [*first.names, *labels], [*first.paths, *labels])
        self._parts, self._width, self.labels = parts, len(first.names), len(labels)
        self._labels = ArrayTable(source, labels.items()) if labels else None
        # For each column, every file's table and the column's position there.
        positions = zip(*(_positions(part, first) for part in parts), strict=True)
        self._places = [list(zip(parts, where, strict=True)) for where in positions]
        self._shapes = [_own_shapes(places) for places in self._places]
        self._sites = site_coordinate(first)
        # Stacks that are end to end in each file are so across the files, beside the rows.
        self._chained = first.names.index(END_TO_END) if END_TO_END in first.names else None
        apart = self._sites, self._chained
        self._arrays = [c for c, shapes in enumerate(self._shapes) if shapes[0] and c not in apart]
        self._has_times = any(usual_role(self.names[c]) == "time" for c in self._arrays)
        self._by_rows = self._share_first_axis() and not self._are_single_shots()
        self._check_sites()
        counts = (
            [s[0] for s in self._shapes[self._arrays[0]]] if self._by_rows else [1] * len(parts)
        )
        self.files = np.repeat(np.arange(len(parts)), counts)
        self._starts = np.cumsum([0, *counts])
        self._cells: dict[int, NDArray[Any]] = {}
        self._inherit(first)

    def shape(self, column: int) -> Shape:
        if column == self._sites:
            return self._parts[0].shape(column)
        if column == self._chained:
            return (sum(own[0] for own in self._shapes[column]), *self._shapes[column][0][1:])
        if column not in self._arrays:
            return (len(self.files),)
        longest = tuple(map(max, zip(*self._shapes[column], strict=True)))
        return (len(self.files), *longest[self._by_rows :])

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        own = [column for column in columns if column < self._width]
        self._check(own)
        # Text is parsed once for all its columns.
        read = [
            part.numbers([self._places[column][file][1] for column in own])
            for file, part in enumerate(self._parts)
        ]
        found = {
            c: self._join(c, pieces, math.nan)
            for c, pieces in zip(own, zip(*read, strict=True), strict=True)
        }
        return [found[c] if c in found else self._label_numbers(c) for c in columns]

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        if column not in self._cells:
            if self._labels and column >= self._width:
                self._cells[column] = self._labels.cells(column - self._width)[self.files]
            else:
                self._check([column])
                pieces = [part.cells(k) for part, k in self._places[column]]
                self._cells[column] = self._join(column, pieces, math.nan)
        return self._cells[column] if elements is None else self._cells[column].flat[elements]

    def gaps(self, column: int) -> Mask | None:
        if column not in self._arrays:
            return None
        own = [part.gaps(k) for part, k in self._places[column]]
        shapes = self._shapes[column]
        pieces = [np.zeros(s, bool) if g is None else g for g, s in zip(own, shapes, strict=True)]
        gaps = self._filled(column, pieces, True, bool)
        return gaps if gaps.any() else None

    def sliceable(self, column: int) -> LazyArray:
        if column == self._chained:
            return joined([part.sliceable(k) for part, k in self._places[column]], self.source)
        if column not in self._arrays:
            return as_lazy(self.numbers([column])[0])
        pieces = [
            part.sliceable(k).reshaped(shape if self._by_rows else (1, *shape))
            for (part, k), shape in zip(self._places[column], self._shapes[column], strict=True)
        ]
        self._check_shapes(column, first_axis=int(self._by_rows))
        return joined(pieces, self.source)

    def detach(self, reopen: Callable[[], Any]) -> None:
        def again(file: int) -> Any:
            return reopen()._parts[file]  # noqa: SLF001 (a table of this very class)

        for file, part in enumerate(self._parts):
            part.detach(functools.partial(again, file))

    def place(self, column: int, element: int) -> str:
        file, within = self._origin(column, element)
        name = os.path.basename(self._parts[file].source)
        if within is None:
            return name
        part, position = self._places[column][file]
        return f"{name} {part.place(position, within)}"

    def fault(self, column: int, element: int) -> str:
        file, within = self._origin(column, element)
        if self._labels and column >= self._width:
            return self._labels.fault(column - self._width, file)
        part, position = self._places[column][file]
        return part.fault(position, within or 0)

    def _share_first_axis(self) -> bool:
        """Tell whether each file has arrays, and leaves no doubt that their first axes are one."""
        names = {self._dims(column)[:1] for column in self._arrays} - {()}
        shapes = [self._shapes[column] for column in self._arrays]
        # A list beside square matrices may run along either of their axes.
        is_square = not names and any(all(s[0] in s[1:] for s in each) for each in shapes)
        if any(is_site(name) for (name,) in names):
            return False
        if not shapes or len(names) > 1 or (is_square and any(len(s[0]) == 1 for s in shapes)):
            return False
        return all(len({shape[0] for shape in own}) == 1 for own in zip(*shapes, strict=True))

    def _are_single_shots(self) -> bool:
        """Tell whether every file may be one shot: a list of its sites, or its frames."""
        if self._has_times or any(len(set(self._shapes[c])) > 1 for c in self._arrays):
            return False
        shapes = {c: self._shapes[c][0] for c in self._arrays}
        if all(len(shape) == 1 for shape in shapes.values()):
            return not self._parts[0].flat
        return all(
            len(shape) == 2
            and (min(shape) >= _NARROWEST_FRAME or usual_role(self.names[column]) in COUNTED)
            and not is_numbers(self.names[column])
            and not any(map(is_shot, self._dims(column)))
            for column, shape in shapes.items()
        )

    def _check_sites(self) -> None:
        """Refuse lists of sites that would be filled out, since their labels would then be lost."""
        for column in self._arrays:
            if is_site(self.names[column]) and not self._by_rows:
                self._check_shapes(column, first_axis=0)

    def _dims(self, column: int) -> tuple[str, ...]:
        """Return the names of a column's axes within a file, which all files must give alike."""
        found = {part.dims.get(k, ()) for part, k in self._places[column]}
        if len(found) > 1:
            axes = " and ".join(map(str, sorted(found)[:2]))
            raise self.error(f"the files give it different axes: {axes}", column)
        return found.pop()

    def _inherit(self, first: Table) -> None:
        """Take over what the files say of themselves and of their columns."""
        parts = self._parts
        self.flat = all(part.flat for part in parts) and (self._by_rows or not self._arrays)
        self.decimal = first.decimal if len({part.decimal for part in parts}) == 1 else ""
        self.code_page = any(part.code_page for part in parts)
        self.stored = all(part.stored for part in parts)
        self.axes, self.unread, self.settings = first.axes, first.unread, set(first.settings)
        for part in reversed(parts):
            for flag, found in part.advice.items():
                finding = found if isinstance(found, Finding) else Finding.stored(flag, found)
                self.advice[flag] = finding.found_in(part.source)
        names = (dims[0] for column in self._arrays if any((dims := self._dims(column))[:1]))
        axis = next(names, "entry") if self._by_rows else "file"
        for column in range(len(self.names)):
            own = self._dims(column) if column in self._arrays else ()
            self.dims[column] = (axis, *own[self._by_rows :])
            if column in (self._sites, self._chained):
                self.dims[column] = first.dims.get(column, ())
            elif column not in self._arrays and self._arrays:
                self.settings.add(column)
            if column < self._width:
                order, *others = {part.axis_order.get(k) for part, k in self._places[column]}
                if order and not others:
                    self.axis_order[column] = order
                self._note_unit(column, self._places[column])

    def _label_numbers(self, column: int) -> Floats:
        assert self._labels is not None
        (values,) = self._labels.numbers([column - self._width])
        if unit := self._labels.units.get(column - self._width):
            self.units[column] = unit
        return values[self.files]

    def _check(self, columns: Sequence[int]) -> None:
        """Refuse columns that are too large, or that filling out would make seem to match."""
        arrays = [column for column in columns if column in self._arrays]
        for column in arrays:
            if math.prod(self.shape(column)) > MAX_ROWS:
                raise self.error(f"it has more than the limit of {MAX_ROWS:,} values", column)
            if not self._has_times:  # else one scan may have more repeats than another
                self._check_shapes(column, first_axis=1)
        for a, b in itertools.combinations(arrays, 2):
            shapes = zip(self._parts, self._shapes[a], self._shapes[b], strict=True)
            uneven = (part for part, ours, theirs in shapes if ours[0] != theirs[0])
            if self.shape(a)[1:2] == self.shape(b)[1:2] and (part := next(uneven, None)):
                raise part.error(f"{self.title(a)} and {self.title(b)} differ in length")

    def _check_shapes(self, column: int, first_axis: int) -> None:
        shapes = self._shapes[column]
        for part, shape in zip(self._parts, shapes, strict=True):
            if shape[first_axis:] != shapes[0][first_axis:]:
                raise part.error(
                    f"{self.title(column)} has the shape {shape}, but in "
                    f"{self._parts[0].source} it has {shapes[0]}"
                )

    def _join(self, column: int, pieces: Sequence[NDArray[Any]], fill: Any) -> NDArray[Any]:
        """Return a column from its piece in each file, once those are known to have one unit."""
        places = zip(self._places[column], pieces, strict=True)
        # Zero is the same in any unit, so it may have been written without one.
        telling = [
            at for at, piece in places if piece.dtype.kind != "f" or np.nan_to_num(piece).any()
        ]
        if len(units := self._note_unit(column, telling)) > 1:
            where = few((f"{unit or 'none'} in {source}" for unit, source in units.items()), 3)
            raise self.error(f"the files give it different units: {where}", column)
        is_numeric = all(piece.dtype.kind in "biuf" for piece in pieces)
        dtype = np.result_type(*{piece.dtype for piece in pieces}) if is_numeric else object
        return self._filled(column, pieces, fill, dtype)

    def _note_unit(self, column: int, places: list[tuple[Table, int]]) -> dict[str, str]:
        """Note a column's unit, if the files agree on it. Return a file for each that they give."""
        units = {p.units.get(k) or p.notes.get(k, ""): p.source for p, k in places}
        if len(units) == 1 and (unit := next(iter(units))):
            (self.units if all(k in p.units for p, k in places) else self.notes)[column] = unit
        return units

    def _filled(self, column: int, pieces: Sequence[Any], fill: Any, dtype: Any) -> NDArray[Any]:
        if column == self._sites:
            return np.asarray(pieces[0])
        if column == self._chained:
            return self.sliceable(column)[...]
        shape, shapes = self.shape(column), self._shapes[column]
        is_uneven = len({own[self._by_rows :] for own in shapes}) > 1
        array = (
            np.full(shape, fill, np.result_type(dtype, type(fill)))
            if is_uneven
            else np.empty(shape, dtype)
        )
        for file, (piece, own) in enumerate(zip(pieces, shapes, strict=True)):
            rows = slice(*self._starts[file : file + 2])
            array[(rows, *map(slice, own[self._by_rows :]))] = piece.reshape(own or 1)
        return array

    def _origin(self, column: int, element: int) -> tuple[int, int | None]:
        """Return the file of an element, and which one it is there, if the file has several."""
        if column in (self._sites, self._chained):
            return 0, element if column == self._sites else None
        row, *rest = np.unravel_index(element, self.shape(column))
        file = int(self.files[row])
        if column not in self._arrays:
            return file, None
        index = (row - self._starts[file], *rest) if self._by_rows else rest
        return file, int(np.ravel_multi_index(index, self._shapes[column][file], "clip"))


def site_coordinate(table: Table) -> int | None:
    """Return the column that labels an axis of sites, as one of xarray's coordinates does."""
    columns = (c for c, dims in table.dims.items() if dims == (table.names[c],))
    return next((column for column in columns if is_site(table.names[column])), None)


def _positions(part: Table, first: Table) -> list[int]:
    """Return where a table has each of the columns of the first."""
    if part.paths == first.paths and part.names == first.names:
        return list(range(len(first.paths)))
    ours, theirs = ([_word(table, c) for c in range(len(table.names))] for table in (part, first))
    if sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours) or "" in ours:
        raise part.error(
            f"its columns are {part.listing()}, but those of {first.source} are {first.listing()}"
        )
    return [ours.index(word) for word in theirs]


def _word(table: Table, column: int) -> str:
    """Return what a column is known by in every file. ndscan's paths hold the number of the run."""
    name = table.names[column]
    return name if table.names.count(name) == 1 else re.sub(r"rid_\d+", "", table.paths[column])


def _own_shapes(places: list[tuple[Table, int]]) -> list[Shape]:
    """Return a column's shape in each file, all with as many axes: none for single values."""
    shapes = [part.shape(k) for part, k in places]
    if all(math.prod(shape) == 1 for shape in shapes):
        return [()] * len(shapes)
    has_names = len(places[0][0].dims.get(places[0][1], ())) > 1
    if not has_names and all(len(s) < 3 and sum(n != 1 for n in s) < 2 for s in shapes):
        return [(math.prod(shape),) for shape in shapes]  # MATLAB's vectors have two axes
    axes = max(map(len, shapes))
    return [(1,) * (axes - len(shape)) + shape for shape in shapes]
