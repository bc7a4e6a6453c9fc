"""Lines that start as comments do, but may be rows whose label starts with #, % or //."""

import re
from collections.abc import Iterator, Sequence

from ..tables.cells import is_missing, is_number
from ..tables.names import names_a_scan, usual_role
from .layout import COMMENT, Layout, Line, cells_of, find_layout

_MARKED = re.compile(rb"^[ \t]*(?:#|%|//).*", re.MULTILINE)
_EXAMINED = 600  # lines
_TIGHT_MARK = r"^\s*(?:#+|%+|//)(?=.*[,;|\s][-+.]?\d)"  # before a cell that may be a number


def with_labels_quoted(
    data: bytes, opening: Sequence[Line], layout: Layout | None, keep_all: bool
) -> tuple[bytes, list[int]]:
    """Return a text with quotes around such labels, and the offsets of the lines still in doubt."""
    texts = [text for _, _, text in opening]
    if not (layout and names_a_scan(layout.names)) and (marked := _layout_if_labels(texts)):
        layout, keep_all = marked, True
    if not layout:
        return data, []
    start = layout.start
    if any(layout.names) or not layout.numeric[0]:  # the first rows may be among them
        while start and _is_row(texts[start - 1], layout):
            start -= 1
    pieces, done, doubtful = [], 0, []
    for first, end, label in _marked_rows(data, opening[start][1], layout):
        if keep_all or _must_be_label(label, layout):
            pieces += [data[done:first], b'"%b"' % label.replace('"', '""').encode()]
            done = end
        else:
            doubtful.append(first)
    return b"".join([*pieces, data[done:]]) if pieces else data, doubtful


def _layout_if_labels(lines: Sequence[str]) -> Layout | None:
    """Return the layout of a table below a header, if all its rows have such labels."""
    lines = lines[:_EXAMINED]
    plain = [re.sub(_TIGHT_MARK, "label", line) for line in lines]
    layout = find_layout(plain) if plain != list(lines) else None
    if not layout or not any(layout.names) or usual_role(layout.names[0]):
        return None
    rows = [line for line in lines[layout.start :] if _is_row(line, layout)]
    return layout if rows and all(re.match(COMMENT, line) for line in rows) else None


def _marked_rows(data: bytes, offset: int, layout: Layout) -> Iterator[tuple[int, int, str]]:
    """Yield the start, the end and the text of the first cell of each such line from `offset`."""
    for found in _MARKED.finditer(data, offset):
        if re.match(COMMENT, line := found[0].decode()) and _is_row(line, layout):
            label = line.split(layout.separator)[0]
            start = found.start() + len(line[: line.index(label)].encode())
            yield start, start + len(label.encode()), label.strip()


def _is_row(line: str, layout: Layout) -> bool:
    """Tell whether a line mostly has numbers where the table has, whatever its first cell holds."""
    cells = cells_of(line, layout.separator)
    if len(cells) < len(layout.numeric) or any(cells[len(layout.names) :]):
        return False
    values = [cell for cell, number in zip(cells[1:], layout.numeric[1:], strict=False) if number]
    numbers = sum(map(is_number, values))
    return numbers > sum(not is_missing(value) for value in values) - numbers  # one may be bad


def _must_be_label(cell: str, layout: Layout) -> bool:
    """Tell whether a first cell would be no label without its mark, as ``#2`` among words."""
    return not layout.numeric[0] and is_number(re.sub(COMMENT, "", cell, count=1))
