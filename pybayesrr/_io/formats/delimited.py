"""Tables in text: CSV, TSV and columns between spaces."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._data.stored import text_advice
from ..cells import explain, parse_columns
from ..file import File
from ..layout import COMMENT, find_layout, split
from ..table import Table
from ..text import to_utf8

_OPENING = 300  # lines examined for the layout, not counting comments


def table(file: File) -> Table:
    """Return the table in a text."""
    return TextTable(to_utf8(file.data, file.name), file.name)


class TextTable(Table):
    """A table in text that has been through `to_utf8`."""

    def __init__(self, data: bytes, source: str) -> None:
        self._data = data
        opening, plain = [], 0
        for line in self._lines(1, 0):
            opening.append(line)
            plain += not re.match(COMMENT, line[2])
            if plain == _OPENING:
                break
        texts = [text for _, _, text in opening]
        layout = find_layout(texts)
        if layout is None:
            raise InputError(f"{source}: no rows of numbers were found in it")
        super().__init__(source, layout.names)
        self.advice = text_advice(texts, source)
        self._layout = layout
        self._is_plain = False
        self._first_line, self._first_offset, _ = opening[layout.start]

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        plain = self._plain(dict.fromkeys(columns, "f8")) if self._layout.decimal == "." else None
        self._is_plain = plain is not None
        if plain is not None:
            return plain
        rows = (cells for _, _, cells in self._rows())
        values, self.units = parse_columns(rows, columns, self._layout.decimal)
        return values

    def labels(self, column: int) -> list[str]:
        plain = self._plain({column: "O"}) if self._is_plain else None  # the same rows
        labels = (cells[column] for _, _, cells in self._rows()) if plain is None else plain[0]
        return [label.strip() for label in labels]

    def place(self, row: int) -> str:
        return f"line {self._index[row, 0]}"

    def fault(self, row: int, column: int) -> str:
        _, _, text = next(self._lines(*self._index[row]))
        return explain(split(text, self._layout.separator)[column], self._layout.decimal)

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

    def _lines(self, first: int, offset: int) -> Iterator[tuple[int, int, str]]:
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
        width, is_comment = len(self.names), re.compile(COMMENT).match
        for number, offset, text in self._lines(self._first_line, self._first_offset):
            if is_comment(text):
                continue
            try:
                cells = split(text, self._layout.separator)
            except csv.Error:
                raise InputError(
                    f"{self.source}, line {number}: a quoted cell must end on its line"
                ) from None
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.source}, line {number}: it has {len(cells)} cells, "
                    f"but the table has {width} columns"
                )
            if len(cells) < self._layout.least:
                cells = []  # there is no telling which cell is gone, so the whole row is missing
            if cells != self.names:  # files that were joined repeat their header
                yield number, offset, cells + [""] * (width - len(cells))

    @cached_property
    def _index(self) -> NDArray[np.int64]:
        """The line number and offset of each row, which only messages need."""
        index = array("q")
        for number, offset, _ in self._rows():
            index.extend((number, offset))
        return np.array(index).reshape(-1, 2)
