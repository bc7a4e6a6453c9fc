"""The workbooks of Excel and LibreOffice. Each sheet is read as its text would be."""

import contextlib
import itertools
import zipfile
from typing import Any

from ..._base.errors import InputError, optional
from ..tables.cells import as_text
from ..tables.table import Table
from .delimited import text_table
from .extents import MOST_CELLS, Merged, check_extents
from .file import File
from .text import to_utf8

Cells = dict[int, dict[int, Any]]  # those that are not empty, by column and then by row
_SHORTEST_CURVE = 16  # points, over which measured shares do not fall without once rising
_SHORTEST_SCAN = 4  # rows of numbers


def table(file: File) -> Table | None:
    """Return the first sheet that has numbers, with all those in its `sheets`."""
    if file.opening.startswith(b"PK"):
        with zipfile.ZipFile(file.rewound()) as archive:
            if not any(n == "content.xml" or n.startswith("xl/") for n in archive.namelist()):
                return None
    merged = check_extents(file)
    calamine = optional("python_calamine", "excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(file.rewound())
    except calamine.CalamineError as error:
        raise InputError(f"{file.name}: cannot be read ({error!s:.99}): save it as CSV") from None
    visible: dict[str, Table] = {}
    hidden: dict[str, Table] = {}
    for about in book.sheets_metadata:
        found = visible if about.visible == calamine.SheetVisibleEnum.Visible else hidden
        cells = _cells(book, about.name, merged.get(about.name, []), file.name)
        for name, columns in _tables(about.name, cells).items():
            source = f"{file.name}, sheet {name!r}"
            with contextlib.suppress(InputError):  # a sheet of notes
                found[name] = text_table(to_utf8(_text(cells, columns), source), source, "row")
    if not (sheets := visible or hidden):
        raise InputError(f"{file.name}: no sheet has rows of numbers")
    first = next(iter(sheets.values()))
    first.sheets, first.hidden = sheets, hidden
    if visible:
        first.unread += [f"the hidden sheet {name!r}" for name in hidden]
    return first


def _cells(book: Any, name: str, merged: Merged, source: str) -> Cells:
    sheet = book.get_sheet_by_name(name)
    if not sheet.height:
        return {}
    if (sheet.total_height + 1) * (sheet.total_width + 1) > MOST_CELLS:
        raise InputError(f"{source}: sheet {name!r} spans over the limit of {MOST_CELLS:,} cells")
    cells: Cells = {}
    numeric = set()
    for row, values in enumerate(sheet.to_python(), sheet.start[0]):
        if values.count("") < len(values):
            for column, value in enumerate(values, sheet.start[1]):
                if value != "":
                    cells.setdefault(column, {})[row] = value
                    if not isinstance(value, str):
                        numeric.add(row)
    # A merged cell shows its value beside every row that it spans, but holds it only in the first.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or merged:
        if top in cells.get(column, ()):
            rows = numeric.intersection(range(top, min(bottom, sheet.end[0]) + 1))
            cells[column].update(dict.fromkeys(rows, cells[column][top]))
    return cells


def _tables(sheet: str, cells: Cells) -> dict[str, range]:
    """Return the columns of a sheet's table, without the notes that an empty column sets apart.

    Beside a model's curve, the short block is the data. Each is then named as a sheet would be.
    """
    runs = itertools.groupby(range(max(cells, default=-1) + 1), cells.__contains__)
    blocks = [list(run) for is_used, run in runs if is_used]
    heights = [max(len(cells[column]) for column in block) for block in blocks]
    long = [b for b, height in zip(blocks, heights, strict=True) if 2 * height > max(heights)]
    if not long:
        return {}
    main = range(long[0][0], long[-1][-1] + 1)
    scans = [
        range(block[0], block[-1] + 1)
        for block in blocks
        if block[0] not in main
        and sum(len(_numbers(cells[column])) >= _SHORTEST_SCAN for column in block) > 1
    ]
    if not scans or not any(_is_curve(_numbers(cells.get(column, {}))) for column in main):
        return {sheet: main}
    ordered = sorted([main, *scans], key=lambda block: block[0])
    return {f"{sheet}!{_letters(block[0])}:{_letters(block[-1])}": block for block in ordered}


def _numbers(column: dict[int, Any]) -> list[float]:
    return [value for value in column.values() if isinstance(value, int | float)]


def _is_curve(values: list[float]) -> bool:
    steps = [b - a for a, b in itertools.pairwise(values)]
    is_smooth = sum(step < 0 for step in steps) >= _SHORTEST_CURVE and max(steps) <= 0
    return is_smooth and any(value % 1 for value in values)


def _letters(column: int) -> str:
    """Return the name of a column, as AA is that of number 26."""
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _text(cells: Cells, columns: range) -> bytes:
    """Return some columns as text, with a line for each row of the sheet."""
    own = [cells.get(column, {}) for column in columns]
    lines = {
        row: "\t".join(_cell(column[row]) if row in column else "" for column in own)
        for row in set().union(*own)
    }
    return "\n".join(lines.get(row, "") for row in range(max(lines) + 1)).encode(errors="replace")


def _cell(value: Any) -> str:
    text = " ".join(as_text(value).split()).replace('"', "'")
    return f'"{text}"' if text.startswith(("%", "//")) else text
