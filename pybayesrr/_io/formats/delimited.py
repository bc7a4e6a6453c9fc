"""Tables in text: CSV, TSV and columns between spaces."""

import csv
import io
import itertools
from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.findings import Finding
from ..tables.cells import explain, parse_columns
from ..tables.names import is_total, usual_role
from ..tables.table import Table
from .file import File
from .layout import Layout, Line, comment_mark, find_layout, quantities_in_rows, split
from .text import is_code_page, to_utf8, unfolded

_OPENING = 300  # lines examined for the layout, not counting comments


def table(file: File) -> Table:
    """Return the table in a text."""
    found = text_table(unfolded(to_utf8(file.data, file.name)), file.name)
    found.code_page = is_code_page(file.data)
    return found


def text_table(data: bytes, source: str, place: str = "line") -> Table:
    """Return the table in text that has been through `to_utf8`, whichever way it lies."""
    upright = TextTable(data, source, place)
    if not upright.lying:
        return upright
    lines = (
        "\t".join(cell.replace("\t", " ") for cell in row)
        for row in zip(*upright.lying, strict=True)
    )
    turned = TextTable("\n".join(lines).encode(), source, "cell")
    turned.advice = upright.advice
    return turned


class TextTable(Table):
    """A table in lines of text. Messages call a line a `place`."""

    flat = True

    def __init__(self, data: bytes, source: str, place: str) -> None:
        self._data, self._place = data, place
        opening, layout = self._survey()
        left_out: list[int] = []
        # A time or a count is no label, so a row that starts with one may be commented out.
        has_labels = not layout or not usual_role(layout.names[0])
        if has_labels and (b"#" in data or b"%" in data or b"//" in data):
            from .marked import with_labels_quoted

            # Nobody comments out a row of a spreadsheet.
            self._data, left_out = with_labels_quoted(data, opening, layout, place == "row")
            if self._data is not data:
                opening, layout = self._survey()
        if layout is None:
            raise InputError(f"{source}: no rows of numbers were found in it")
        super().__init__(source, layout.names)
        texts = [text for _, _, text in opening]
        is_short = sum(not comment_mark(text) for text in texts) < _OPENING
        self.lying = quantities_in_rows(texts, layout) if is_short else None
        self.decimal = layout.decimal
        self._layout, self._opening = layout, texts[layout.start :]
        self._plain_rows: int | None = None  # how many, if NumPy can read them
        self._sample: tuple[Ints, list[list[str]]] | None = None
        self._first_line, self._first_offset, _ = opening[layout.start]
        if left_out:
            numbers = tuple(data.count(b"\n", 0, offset) + 1 for offset in left_out[:6])
            self.advice["missing-rows"] = Finding(
                "missing-rows/commented", count=len(left_out), place=place, numbers=numbers
            )

    def _survey(self) -> tuple[list[Line], Layout | None]:
        """Return the opening lines, and the layout that they show."""
        opening, plain = [], 0
        for line in self._lines(1, 0):
            opening.append(line)
            plain += not comment_mark(line[2])
            if plain == _OPENING:
                break
        return opening, find_layout([text for _, _, text in opening])

    def shape(self, column: int) -> tuple[int, ...]:
        return (len(self._index) if self._plain_rows is None else self._plain_rows,)

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        if not columns:
            return []
        plain = self._plain_numbers(columns) if self.decimal == "." else None
        if plain is not None:
            self._plain_rows = len(plain[0])
            return plain
        index = array("q")

        def rows() -> Iterator[list[str]]:
            for number, offset, cells in self._rows():
                index.extend((number, offset))
                yield cells

        values, units = parse_columns(rows(), columns, self.decimal)
        self.units.update(units)
        self._index = np.array(index).reshape(-1, 2)
        return values

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        if elements is not None:
            return np.array([cells[column] for cells in self._sampled(elements)], object)
        if self._plain_rows is not None and (plain := self._plain({column: "O"})):
            return plain[0]
        return np.array([cells[column] for _, _, cells in self._rows()], object)

    def place(self, column: int, element: int) -> str:
        return f"{self._place} {self._index[element, 0]}"

    def fault(self, column: int, element: int) -> str:
        return explain(self._sampled(np.array([element]))[0][column], self.decimal)

    def _sampled(self, rows: Ints) -> list[list[str]]:
        """Return the cells of some rows, without going through all the others."""
        if self._sample is None or not np.array_equal(self._sample[0], rows):
            data, separator = self._data, self._layout.separator
            starts = self._starts[rows].tolist()
            lines = (data[start : data.find(b"\n", start) % (len(data) + 1)] for start in starts)
            texts = b"\n".join(lines).decode().split("\n")
            cells = [split(text, separator) for text in texts]
            if self._plain_rows is None:
                cells = [self._filled(row) for row in cells]
            self._sample = rows, cells
        return self._sample[1]

    @cached_property
    def _starts(self) -> Ints:
        """The offset of each row."""
        if self._plain_rows is not None:
            text = np.frombuffer(self._data, np.uint8, offset=self._first_offset)
            starts = np.flatnonzero(text[:-1] == 10) + 1
            starts = np.append(0, starts[text[starts] != 10]) + self._first_offset
            if len(starts) == self._plain_rows:
                return np.asarray(starts)
        return self._index[:, 1]

    def _plain_numbers(self, columns: Sequence[int]) -> list[Floats] | None:
        """Read whole numbers as integers, which is several times quicker, if NumPy can tell."""
        types = dict.fromkeys(columns, "f8")
        # Before 2.4, NumPy may take 1.5 for the integer 1.
        is_strict = tuple(map(int, np.__version__.split(".")[:2])) >= (2, 4)
        if len(self._data) > 2**14 and (is_strict or self._is_digits()):
            rows = [split(line.replace('"', "?"), self._layout.separator) for line in self._opening]
            cells = itertools.zip_longest(*rows, fillvalue="")
            whole = [
                c
                for c, text in enumerate(cells)
                if c in types and "".join(text).replace(" ", "").isdecimal()
            ]
            if whole and (plain := self._plain(types | dict.fromkeys(whole, "i8"))):
                return [column.astype(np.float64) for column in plain]
        return self._plain(types)

    def _is_digits(self) -> bool:
        return not self._data[self._first_offset :].translate(None, b"0123456789,;\t \n")

    def _plain(self, types: Mapping[int, str]) -> list[NDArray[Any]] | None:
        """Read with NumPy, or return None if any row needs the care of `_rows`."""
        # One byte is far quicker to look for than two.
        marks = [mark for mark in (b'"', b"#", b"%", b"//") if mark[:1] in self._data]
        if any(self._data.find(mark, self._first_offset) >= 0 for mark in marks):
            return None
        # Parsing every column, if only to one letter, makes NumPy check the length of each row.
        fields = [(str(column), types.get(column, "U1")) for column in range(len(self.names))]
        lines = itertools.chain.from_iterable(self._stretches())
        try:
            rows = np.loadtxt(
                lines, fields, comments=None, delimiter=self._layout.separator, ndmin=1
            )
        except ValueError:
            return None
        return [rows[str(column)] for column in types]

    def _stretches(self) -> Iterator[list[str]]:
        """Yield the lines of the table many at a time, which is quicker than one by one."""
        start = self._first_offset
        while start < len(self._data):
            end = self._data.find(b"\n", start + 2**14) + 1 or len(self._data)
            yield self._data[start:end].decode().split("\n")
            start = end

    def _lines(self, first: int, offset: int) -> Iterator[Line]:
        """Yield the number, offset and text of each line that is more than a blank or a rule."""
        stream = io.BytesIO(self._data)
        stream.seek(offset)
        for number, line in enumerate(stream, first):
            text = line.decode().rstrip("\n")
            if text.strip(' \t,;|"-=').strip():
                yield number, offset, text
            offset += len(line)

    def _rows(self) -> Iterator[tuple[int, int, list[str]]]:
        """Yield the number, offset and cells of each row, with a cell for every column."""
        width = len(self.names)
        for number, offset, text in self._lines(self._first_line, self._first_offset):
            if comment_mark(text):
                continue
            try:
                cells = split(text, self._layout.separator)
            except csv.Error:
                raise InputError(
                    f"{self.source}, {self._place} {number}: a quoted cell is not closed"
                ) from None
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.source}, {self._place} {number}: it has {len(cells)} cells, "
                    f"but the table has {width} columns"
                )
            if cells != self.names:  # files that were joined repeat their header
                yield number, offset, self._filled(cells)

    def _filled(self, cells: list[str]) -> list[str]:
        if len(cells) < self._layout.least and not (cells and is_total(cells[0])):
            cells = []  # there is no telling which cell is gone, so the whole row is missing
        return cells + [""] * (len(self.names) - len(cells))

    @cached_property
    def _index(self) -> NDArray[np.int64]:
        """The line number and offset of each row."""
        index = array("q")
        for number, offset, _ in self._rows():
            index.extend((number, offset))
        return np.array(index).reshape(-1, 2)
