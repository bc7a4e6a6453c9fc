"""Finding the separator, the header and the first row among the opening lines of a text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._base.written import UNITS, fold, physical
from ..tables.cells import decimal_mark, is_missing, is_number
from ..tables.names import names_a_scan

COMMENT = r"\s*(?:#(?!N/A|[A-Z/0]+[!?])#*|%+|//|```)"  # #N/A and #DIV/0! are cells
comment_mark = re.compile(COMMENT).match
_SEPARATORS = ("\t", ";", "|", ",", None)  # None is any whitespace
Line = tuple[int, int, str]  # a number, an offset and a text


class Layout(NamedTuple):
    """How a text holds its table."""

    separator: str | None
    decimal: str  # the mark, or "" if the text does not show which it uses
    names: list[str]
    start: int  # which of the lines examined is the first of the data
    least: int  # a row with fewer cells is cut short
    numeric: tuple[bool, ...]  # which cells of a usual row are numbers, up to the last that is


def split(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line. Raises `csv.Error` if a quotation is not closed."""
    if separator is None:
        if '"' not in line and "#" not in line:
            return line.split()
        cells = re.findall(r'"[^"]*"|#\s.*|\S+', line)
        return [cell.strip('"') for cell in cells if not re.match(r"#\s", cell)]
    if '"' not in line:
        return line.split(separator)
    line = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))


def find_layout(lines: Sequence[str]) -> Layout | None:
    """Work out the layout from lines that are not blank. None if they hold no numbers."""
    plain = {i: line for i, line in enumerate(lines) if not comment_mark(line)}
    separator = _separator(list(plain.values())[-30:])
    rows = {i: cells_of(line, separator) for i, line in plain.items()}
    shapes = {i: shape for i, cells in rows.items() if (shape := _shape(cells))}
    if not shapes:
        return None
    # The table has the shape that holds the most numbers; lines such as "depth,290" hold few.
    tally = Counter(shapes.values())
    usual = max(tally, key=lambda shape: tally[shape] * sum(shape))
    first = next(i for i, s in shapes.items() if s == usual or (s[0] and sum(s) > 1))
    width = Counter(len(rows[i]) for i in shapes if shapes[i] == usual).most_common(1)[0][0]
    least = len(usual) if separator else width

    if (below := _table_below_settings(lines, rows, shapes, first)) is not None:
        layout = find_layout(lines[below:])
        return layout and layout._replace(start=layout.start + below)

    headings = [i for i in rows if i < first and _is_heading(rows[i], usual)]
    names, start = _header(lines, headings, separator, least)
    if not names:
        names = _commented_header(lines[:first], separator, least, width) or [""] * width
        # Above the table, only what cannot be one of its rows is a title.
        start = next(i for i in rows if i == first or _may_be_row(rows[i], usual, width))
    marks = {
        decimal_mark(cell) for i in rows if i >= start for cell in rows[i] if not cell.isdecimal()
    }
    marks.discard("")
    if not marks and separator != ";":  # semicolons suggest a locale where 1.000 is a thousand
        marks = {"."}
    return Layout(separator, marks.pop() if len(marks) == 1 else "", names, start, least, usual)


def _table_below_settings(
    lines: Sequence[str], rows: dict[int, list[str]], shapes: dict[int, Any], first: int
) -> int | None:
    """Return the line of a heading that starts the real table, if one of settings comes first."""
    earlier = [cells for i, cells in rows.items() if i < first and i not in shapes]
    later = [i for i in rows if i > first and i not in shapes and rows[i] not in earlier]
    notes = {i: re.split(r"[\s,;#%]+", line) for i, line in enumerate(lines) if i not in rows}
    if not later and max(notes, default=0) < first:
        return None
    if any(names_a_scan(words) for i, words in notes.items() if i < first):
        return None
    is_scan = any(map(names_a_scan, earlier))
    if earlier and not is_scan:
        headers = [i for i in notes if first < i < first + 4 and names_a_scan(notes[i])]
        widths = {len(rows[i]) for i in shapes}  # a sentence may speak of times and atoms too
        if headers := [i for i in headers if len(list(filter(None, notes[i]))) in widths]:
            return headers[0]
    for i in sorted(later, key=lambda i: not names_a_scan(rows[i])):
        above, below = [shapes[k] for k in shapes if k < i], [shapes[k] for k in shapes if k > i]
        if not below or sum(not is_missing(cell) for cell in rows[i]) < max(sum(below[0]), 2):
            continue
        is_other = bool(earlier) or above[-1] != below[0]  # and not more rows of the same table
        if names_a_scan(rows[i]):
            is_start = len(above) == 1 or (is_other and not is_scan)
        else:
            is_start = is_other and not is_scan and len(above) <= 3 < len(below)
        # The same names with another unit start a second scan.
        if is_start and not any(rows[i][1:] == cells[1:] for cells in earlier):
            return i
    return None


def quantities_in_rows(lines: Sequence[str], layout: Layout) -> list[list[str]] | None:
    """Return the cells of each line that is a name and its values, if the table lies that way."""
    if names_a_scan(layout.names):
        return None
    found = []
    for line in lines:
        cells = [] if comment_mark(line) else cells_of(line, layout.separator)
        while cells and not cells[-1]:
            cells.pop()
        start = next((k for k, cell in enumerate(cells) if is_number(cell)), 0)
        while start and is_missing(cells[start - 1]):
            start -= 1
        if start and len(cells) - start > 1:
            found.append((start, cells))
    if layout.separator:  # the values line up, though only some names have a unit beside them
        longest = max((len(cells) for _, cells in found), default=0)
        first = max((start for start, cells in found if len(cells) == longest), default=0)
        found = [(first, cells) for _, cells in found]
    rows = [[" ".join(filter(None, cells[:start])), *cells[start:]] for start, cells in found]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows if 2 * len(row) > width + 1]
    names = [row[0] for row in rows]
    is_all = len(rows) == sum(bool(_shape(cells_of(line, layout.separator))) for line in lines[-9:])
    is_wide = not any(layout.names) and is_all and 0 < len(rows) < 9 and width > max(len(rows), 6)
    return rows if len(set(names)) == len(names) and (is_wide or names_a_scan(names)) else None


def cells_of(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line, stripped, even if a quotation is not closed."""
    try:
        return [cell.strip() for cell in split(line, separator)]
    except csv.Error:  # harmless in a title, and reported later in a row
        return cells_of(line.replace('"', "?"), separator)


def _shape(cells: Sequence[str]) -> tuple[bool, ...]:
    """Tell which cells are numbers, up to the last one that is."""
    shape = list(map(is_number, cells))
    while shape and not shape[-1]:
        shape.pop()
    return tuple(shape)


def _separator(lines: Sequence[str]) -> str | None:
    def numbers(line: str, separator: str | None) -> int:
        words = line.split()
        if not separator and len(words) < 2:
            return 0
        if separator == "," and len(words) > 1 and all(map(is_number, words)):
            return 0  # the commas of "0,5 0,25" are decimal
        cells = cells_of(line, separator)
        return sum(map(is_number, cells)) if len(cells) > 1 else 0

    text = "".join(lines)
    present = [s for s in _SEPARATORS if (s in text if s else len(text.split()) > 1)]
    found = {s: [numbers(line, s) for line in lines] for s in present}
    for needed in (2, 1):
        votes = {s: sum(count >= needed for count in each) for s, each in found.items()}
        if best := max(votes.values(), default=0):
            return next(s for s in present if 2 * votes[s] > best)
    return None


def _is_heading(cells: Sequence[str], usual: Sequence[bool]) -> bool:
    """Tell whether a line has words where the table has numbers, and no numbers itself."""
    if len(cells) > 2 and list(cells) == ["", *map(str, range(len(cells) - 1))]:
        return True  # as pandas heads columns that have no names
    above_numbers = (cell for cell, number in zip(cells, usual, strict=False) if number)
    return not _shape(cells) and not all(map(is_missing, above_numbers))


def _may_be_row(cells: Sequence[str], usual: Sequence[bool], width: int) -> bool:
    return is_number(cells[0]) or (len(cells) == width and not _is_heading(cells, usual))


def _header(
    lines: Sequence[str], headings: Sequence[int], separator: str | None, least: int
) -> tuple[list[str], int]:
    """Return the names in the lowest heading that fits, and the line that follows it."""
    units: list[str] = []
    for i in reversed(headings):
        names = cells_of(lines[i], separator) if separator else _spaced_names(lines[i], least)
        bare = [name.strip("()[]") for name in names]
        if i == headings[-1] != headings[0] and any(map(_is_unit, bare)):
            units = bare
        elif any(names[min(least, 2) - 1 :]):  # a title fills only the first cell
            for column, unit in enumerate(units[: len(names)]):
                names[column] += "" if is_missing(unit) else f" ({unit})"
            return names, (headings[-1] if units else i) + 1
    return [], 0


def _is_unit(cell: str) -> bool:
    return fold(cell) in UNITS or (len(cell) > 1 and physical(cell) is not None)


def _commented_header(
    lines: Sequence[str], separator: str | None, least: int, width: int
) -> list[str]:
    """Return the names in the lowest comment that has one for each column."""
    for line in reversed(lines):
        mark = comment_mark(line)
        # "atoms against time" describes three columns no better than it does two.
        if not mark or re.search(r"\s(vs\.?|versus|against|and)\s", line):
            continue
        text = re.sub(r"(?i)^\s*(columns?:)?\s*", "", line[mark.end() :])
        delimited = (cells_of(text, s) for s in (separator, ",", ";") if s)
        for names in (*delimited, _spaced_names(text, width)):
            if least <= len(names) <= width and not _shape(names) and re.search(r"\w", text):
                return names + [""] * (width - len(names))
    return []


def _spaced_names(line: str, width: int) -> list[str]:
    """Split a header of names that may hold spaces themselves, if that gives `width` of them."""
    ways = (
        re.split(r"\s{2,}|\t", line.strip()),
        re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line),
        line.split(),
    )
    return next(([name.strip('"') for name in way] for way in ways if len(way) == width), [])
