"""How far a workbook's sheets reach, found before calamine asks for memory for all their cells.

It would end the interpreter if it got none, and one stray cell far away is enough for that.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from ..._base.errors import InputError
from .file import MAX_BYTES, File

MOST_CELLS = 2 * 10**7  # from A1 to the last row and column that hold anything
_CELL_BYTES, _VALUE_CELLS = 32, 4  # what an empty cell takes, and a value in empty cells
Merged = list[tuple[tuple[int, int], tuple[int, int]]]  # first and last cells, as (row, column)

_XLSX_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")
_XLS_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00(..[\0\1]\0..[\0\1]\0.\0.[\0\1])\0\0", re.DOTALL)


def check_extents(file: File) -> dict[str, Merged]:
    """Refuse a workbook that is too large. Return the merged cells that calamine will not give."""
    merged = {}
    if not file.opening.startswith(b"PK"):  # .xls, whose sheets are all loaded at once
        bounds = (struct.unpack("<IIHH", found) for found in _XLS_DIMENSIONS.findall(file.data))
        cells = sum(rows * columns for _, rows, _, columns in bounds)
    else:
        with zipfile.ZipFile(file.rewound()) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{file.name}: it unpacks to over {MAX_BYTES / 1e9:g} GB")
            if "content.xml" in archive.namelist():  # .ods, likewise
                sheets = _OpenDocument(archive.open("content.xml"))
                cells, merged = sum(sheets.cells.values()) + sheets.copied, sheets.merged
            else:
                names = (
                    n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", n)
                )
                cells = max((_xlsx_cells(archive.open(name)) for name in names), default=0)
    if cells > MOST_CELLS:
        raise InputError(
            f"{file.name}: it spans over the limit of {MOST_CELLS:,} cells: "
            "delete any stray cells far from the data"
        )
    return merged


def _xlsx_cells(sheet: IO[bytes]) -> int:
    height, letters = 0, b"@@@"
    for text in _whole_tags(sheet):
        if cells := _XLSX_CELL.findall(text):
            height = max(height, *(int(row) for _, row in cells))
            letters = max(letters, *(column.rjust(3, b"@") for column, _ in cells))
    return height * sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))


def _whole_tags(xml: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := xml.read(2**22):
        text, _, rest = (rest + block).rpartition(b">")
        yield text + b">"


class _OpenDocument:
    """The sheets of an .ods file, in which one element stands for any number of rows or cells."""

    def __init__(self, content: IO[bytes]) -> None:
        self.cells: dict[str, int] = {}
        self.merged: dict[str, Merged] = {}
        self.copied = 0  # the memory that repeated values take, in that of empty cells
        self._sheet = ""
        self._row = self._next_row = self._column = self._width = self._copies = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.CharacterDataHandler = self._text
        parser.ParseFile(content)

    def _text(self, text: str) -> None:
        self.copied += self._copies * len(text) // _CELL_BYTES

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return int(attributes.get(f"table:number-{name}", 1))

        if tag == "table:table":
            self._sheet, self._next_row, self._width = attributes.get("table:name", ""), 0, 0
        elif tag == "table:table-row":
            self._row, self._column = self._next_row, 0
            self._next_row += count("rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if (span := count("rows-spanned")) > 1:
                corners = (self._row, self._column), (self._row + span - 1, self._column)
                self.merged.setdefault(self._sheet, []).append(corners)
            self._column += count("columns-repeated")
            self._copies = 0
            if any(key.endswith(("value", "value-type", "formula")) for key in attributes):
                self._width = max(self._width, self._column)
                self.cells[self._sheet] = self._width * self._next_row
                self._copies = count("columns-repeated") * (self._next_row - self._row) - 1
                self.copied += self._copies * _VALUE_CELLS
                self._text(attributes.get("office:string-value", ""))
