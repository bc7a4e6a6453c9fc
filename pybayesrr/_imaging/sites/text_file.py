"""The text file of the sites' positions, as we write it and as people and their programs do."""

from __future__ import annotations

import math
import os
import re
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError, reading
from ..._base.files import as_utf8
from ..._base.outputs import writing

_KIND = "site positions"
# A last line, and not a count, shows that the file is whole. So people can add and delete sites.
_END, _UNTIL = "# end", "down to the line 'end'"
_LARGEST_FILE = 2**24  # bytes
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error
_DELIMITER = re.compile(r"[,;|\t]")

_ROW, _COLUMN, _NUMBER, _OTHER = "row", "column", "number", "other"
_MEANINGS = {
    **dict.fromkeys(["row", "rows", "y"], _ROW),
    **dict.fromkeys(["column", "columns", "col", "x"], _COLUMN),
    **dict.fromkeys(["site", "number", "no", "n", "id", "index", "tweezer", "trap"], _NUMBER),
}
# Words that may stand around the axes' names in a heading, as in "centres in pixels, as (x, y)".
_FILLING = re.compile(
    "(pixel|px|pix|pos|position|cent(re|er|roid)|coordinate|site|spot|tweezer|trap|atom)s?"
    "|in|of|as|for|each|the|and|then|order|format"
)


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]


def write_positions(positions: Floats, path: str | os.PathLike[str]) -> None:
    """Write a line for each site, with every digit, so that it reads back the same."""
    lines = [f"# pybayesrr {_KIND}, in pixels from 0: a line for each site, {_UNTIL}"]
    lines += ["# row column", *(f"{row} {column}" for row, column in positions.tolist()), _END]
    with writing(path, _KIND) as file:
        file.write("\n".join([*lines, ""]).encode())


def read_positions(path: str | os.PathLike[str]) -> Floats:
    """Read a line of ``row column`` for each site, or the columns that a heading names."""
    name = os.fspath(path)
    with reading(name), open(path, "rb") as file:
        data = file.read(_LARGEST_FILE)
    text = as_utf8(data).decode(errors="replace")
    if len(data) == _LARGEST_FILE or "\0" in text:
        raise InputError(f"{name} is not a text file of positions")
    lines = [
        _Line(number, line, _cells(_COMMENT.sub("", line)))
        for number, line in enumerate(text.splitlines(), 1)
    ]
    first = next((k for k, line in enumerate(lines) if _is_position(line.cells)), len(lines))
    above, body = lines[:first], [line for line in lines[first:] if line.cells]
    if not body:
        raise InputError(f"{name} holds no positions: write a row and a column on each line")
    _refuse_cut(name, text, above)
    meanings = _meanings(name, above, body)
    wanted = [meanings.index(_ROW), meanings.index(_COLUMN)]
    positions = np.full((len(body), 2), math.nan)
    for position, line in zip(positions, body, strict=True):
        if len(line.cells) == len(meanings):
            position[:] = [_number(line.cells[k]) for k in wanted]
        if not np.isfinite(position).all():
            raise _unexpected(name, line, len(meanings))
    if _NUMBER not in meanings:
        return positions
    numbers = np.array([_number(line.cells[meanings.index(_NUMBER)]) for line in body])
    if not _counts_up(np.sort(numbers)):
        raise InputError(
            f"{name}: its sites are not numbered 0, 1, 2, ... or 1, 2, 3, ..., and would lose "
            "their numbers. Give every site a line, or delete that column"
        )
    return positions[np.argsort(numbers)]


def _refuse_cut(name: str, text: str, above: list[_Line]) -> None:
    """Refuse a file of our own that lacks its end, since it would read as a smaller array."""
    ours = [line.text for line in above if f"pybayesrr {_KIND}" in line.text]
    if ours and _END not in text and (_UNTIL in ours[0] or not text.endswith(("\n", "\r"))):
        raise InputError(
            f"{name} is cut short, so sites may be missing. Save the site map again, or, if they "
            f"are all there, add the last line {_END!r}"
        )


def _meanings(name: str, above: list[_Line], body: list[_Line]) -> list[str]:
    """Return what each column holds. Only a heading decides that, and never a passing remark."""
    width = len(body[0].cells)
    headings = {line.number: found for line in above if (found := _heading(line.text, width))}
    if len({tuple(found) for found in headings.values()}) > 1:
        lines = " and ".join(map(str, headings))
        raise InputError(f"{name}: the headings in lines {lines} disagree. Keep one")
    if headings:
        for line in above:  # under a heading, a line that is skipped would renumber the sites
            if line.cells and line.number > max(headings) and above[max(headings) - 1].cells:
                raise _unexpected(name, line, width)
        return headings[max(headings)]
    for line in above:
        if line.cells and _DELIMITER.search(line.text) and {_ROW, _COLUMN} & {*_names(line.text)}:
            raise InputError(
                f"{name}, line {line.number}: this heading does not fit the {width} values in line "
                f"{body[0].number}. It must name each column, and one row and one column among them"
            )
        # "4 columns by 3 rows" and "3 x 4" tell of the array, and not of the file.
        words = _words(re.sub(r"\d+\s*[a-z]+", "", line.text.lower()))
        axes = [axis for word in words if (axis := _MEANINGS.get(word)) in (_ROW, _COLUMN)]
        if axes[:1] == [_COLUMN] and _ROW in axes:
            raise InputError(
                f"{name}, line {line.number}: it may mean that the column comes first. Put the "
                "heading 'row column' or 'column row' above the positions"
            )
    if width == 2:
        return [_ROW, _COLUMN]
    if width == 3 and len(body) > 1 and _counts_up(np.array([_number(b.cells[0]) for b in body])):
        return [_NUMBER, _ROW, _COLUMN]
    raise _unexpected(name, body[0], 2, ". Name any other columns in a heading, as 'site y x'")


def _heading(text: str, width: int) -> list[str] | None:
    """Return what a line calls each of so many columns, if it does that and nothing more."""
    named = _names(text)
    while named[width:] and named[-1] == "":
        named.pop()
    if not _DELIMITER.search(text) and len(named) == width - 1:
        named.insert(0, _OTHER)  # pandas and ImageJ give no name to their count of the lines
    if width == 2 and (len(named) <= 2 or "#" in text or not _DELIMITER.search(text)):
        named = [_MEANINGS.get(w, _OTHER) for w in _words(text) if not _FILLING.fullmatch(w)]
    fits = len(named) == width and named.count(_ROW) == named.count(_COLUMN) == 1
    return named if fits and not re.search(r"\b\d", text) else None


def _names(text: str) -> list[str]:
    """Return what the cells of a line mean, if they are the names of columns."""
    text = re.sub(r" *[(\[]\w+[)\]]", "", text).lstrip("#% ")  # without units
    cells = _DELIMITER.split(text) if _DELIMITER.search(text) else text.split()
    return [_meaning(_words(cell)) for cell in cells]


def _meaning(words: list[str]) -> str:
    telling = [word for word in words if not _FILLING.fullmatch(word)] or words
    return _MEANINGS.get(" ".join(telling), _OTHER) if words else ""


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _counts_up(numbers: Floats) -> bool:
    return numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _unexpected(name: str, line: _Line, width: int, cure: str = "") -> InputError:
    what = "two numbers," if width == 2 else f"{width} values, with"
    return InputError(
        f"{name}, line {line.number}: expected {what} a row and a column, "
        f"not {line.text.strip()!r:.60}{cure}"
    )


def _is_position(cells: list[str]) -> bool:
    """Whether a line is a position, even a spoilt one. Skipping that would renumber the sites."""
    numbers = [bool(re.match(r"[-+.]*\d|(?i:nan|inf)$", cell)) for cell in cells]
    return any(numbers[:1]) or (len(cells) in (2, 3) and all(numbers[1:]))


def _cells(line: str) -> list[str]:
    """Split a line. Where something else parts it, its commas are decimal marks."""
    line = line.replace("−", "-")
    cells = re.findall(r"""[^\s;|"'()\[\]]+""", line)
    cells = [cell.strip(",") for cell in cells if cell.strip(",")]
    if len(cells) > 1 and all(cell.count(",") + cell.count(".") < 2 for cell in cells):
        return [cell.replace(",", ".") for cell in cells]
    return [part for cell in cells for part in cell.split(",")]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
