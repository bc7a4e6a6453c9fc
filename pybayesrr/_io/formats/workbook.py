"""The workbooks of Excel and LibreOffice. Each sheet is read as its text would be."""

import contextlib
import itertools
import re
import zipfile
from typing import Any

from ..._base.errors import InputError, optional
from ..tables.cells import as_text
from ..tables.table import Table
from .delimited import text_table
from .file import MAX_BYTES, File
from .text import to_utf8

_MOST_CELLS = 2 * 10**7  # from A1 to the last row and column that hold anything


def table(file: File) -> Table | None:
    """Return the first sheet that has numbers, with all those in its `sheets`."""
    if file.opening.startswith(b"PK"):
        with zipfile.ZipFile(file.rewound()) as archive:
            if not any(n == "content.xml" or n.startswith("xl/") for n in archive.namelist()):
                return None
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{file.name}: it unpacks to over {MAX_BYTES / 1e9:g} GB")
            _check_extents(archive, file.name)
    calamine = optional("python_calamine", "excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(file.rewound())
    except calamine.CalamineError as error:
        raise InputError(f"{file.name}: cannot be read ({error!s:.99}): save it as CSV") from None
    sheets = {}
    for name in book.sheet_names:
        sheet, source = book.get_sheet_by_name(name), f"{file.name}, sheet {name!r}"
        if sheet.height and (sheet.total_height + 1) * (sheet.total_width + 1) > _MOST_CELLS:
            raise InputError(f"{source}: it has more than the limit of {_MOST_CELLS:,} cells")
        rows = _without_margins(sheet.to_python(skip_empty_area=False))
        text = "\n".join("\t".join(map(_cell, row)) for row in rows).encode(errors="replace")
        with contextlib.suppress(InputError):  # a sheet of notes
            sheets[name] = text_table(to_utf8(text, source), source, "row")
    if not sheets:
        raise InputError(f"{file.name}: no sheet has rows of numbers")
    first = next(iter(sheets.values()))
    first.sheets = sheets
    return first


def _check_extents(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse a stray cell far away, as calamine would ask for memory for all those between."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            cells = re.findall(rb'c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*>', archive.read(name))
            letters = max((column.rjust(3, b"@") for column, _ in cells), default=b"@@@")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
            if width * max((int(row) for _, row in cells), default=0) > _MOST_CELLS:
                raise InputError(f"{source}: a sheet spans over the limit of {_MOST_CELLS:,} cells")


def _cell(value: Any) -> str:
    text = " ".join(as_text(value).split()).replace('"', "'")
    return f'"{text}"' if text.startswith(("%", "//")) else text


def _without_margins(rows: list[list[Any]]) -> list[list[Any]]:
    """Leave out empty columns at the left, and a few notes that an empty column sets apart."""
    columns = list(zip(*rows, strict=True))
    filled = [sum(cell != "" for cell in column) for column in columns]
    runs = [
        list(run)
        for used, run in itertools.groupby(range(len(filled)), lambda k: filled[k] > 0)
        if used
    ]
    kept = [run for run in runs if 2 * max(filled[k] for k in run) > max(filled)]
    return [row[kept[0][0] : kept[-1][-1] + 1] for row in rows] if kept else []
