"""A report is some blocks, and is laid out here: as text, or as HTML.

A block is a mapping of labelled values, a `Table`, a `Paragraph`, `Doubts`, or a string of lines
that are kept as they are. An empty one takes no room. Everything in a block is plain text.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from .findings import Advice, causes, ranked

_WIDTH, _LABEL, _GAP = 80, 18, 3  # characters: of prose, of labels at the least, between columns
_LEFT = 'style="text-align:left;vertical-align:top;white-space:pre-wrap"'
_RIGHT = 'style="text-align:right;vertical-align:top"'


@dataclass(frozen=True)
class Table:
    """Cells in columns, under a heading. A row may be short."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    right: Sequence[int] = ()  # the columns that are set flush right

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Paragraph:
    """Prose, which is wrapped."""

    text: str

    def __bool__(self) -> bool:
        return bool(self.text)


@dataclass(frozen=True)
class Doubts:
    """Each flag with its advice. One that may follow from another is set under that cause."""

    findings: Advice

    def __bool__(self) -> bool:
        return bool(self.findings)

    def __iter__(self) -> Iterator[tuple[str, bool, str]]:
        """Yield each flag, whether it follows from a cause, and its sentence."""
        cause_of, flags = causes(self.findings), ranked(self.findings)
        for cause in (flag for flag in flags if flag not in cause_of):
            yield cause, False, str(self.findings[cause])
            for flag in flags:
                if cause_of.get(flag) == cause:
                    yield flag, True, f"May follow from {cause}. If not: {self.findings[flag]}"


Block = Mapping[str, str] | Table | Paragraph | Doubts | str


def flag_row(flags: Iterable[str]) -> dict[str, str]:
    """Return flags as a labelled value, for a report too short for their advice."""
    text = ", ".join(flags)
    return {"flags": text} if text else {}


def as_text(*blocks: Block) -> str:
    """Lay blocks out for a terminal. All their labelled values line up."""
    labels = (label for block in blocks if isinstance(block, Mapping) for label in block)
    width = max([_LABEL, *(len(label) + 2 for label in labels)])
    return "\n\n".join(_text(block, width) for block in blocks if block)


def _text(block: Block, width: int) -> str:
    match block:
        case str():
            return block
        case Table():
            return aligned([block.heading, *block.rows], block.right)
        case Paragraph():
            return _wrapped(block.text, "", "")
        case Doubts():
            return "\n\n".join(
                _wrapped(f"[{flag}] {sentence}", "    " * follows, "    " * follows + "  ")
                for flag, follows, sentence in block
            )
    below = "\n" + " " * width
    return "\n".join(
        (label.ljust(width) + value.replace("\n", below)).rstrip() for label, value in block.items()
    )


def _wrapped(text: str, first: str, rest: str) -> str:
    import textwrap

    # The name of a flag, an option or a file must stay whole, to be searched for or pasted.
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def aligned(rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Lay cells out in columns of text."""
    columns = []
    for index, cells in enumerate(itertools.zip_longest(*rows, fillvalue="")):
        width, pad = max(map(len, cells)), str.rjust if index in right else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join((" " * _GAP).join(row).rstrip() for row in zip(*columns, strict=True))


def as_html(title: str, *blocks: Block) -> str:
    """Lay blocks out for a notebook or a page, under a title if there is one."""
    parts = [_tag("p", _tag("b", _escaped(title)))] if title else []
    return _tag("div", "".join(parts + [_html(block) for block in blocks if block]))


def _html(block: Block) -> str:
    match block:
        case str():
            return _tag("pre", _escaped(block))
        case Paragraph():
            return _tag("p", _escaped(block.text))
        case Table():
            rows = [_row(block.heading, len(block.heading), block.right)]
            rows += [_row(row, 0, block.right) for row in block.rows]
        case Doubts():
            rows = [
                _row((f"{'    ↳' if follows else '⚠'} {flag}", sentence), 1)
                for flag, follows, sentence in block
            ]
        case _:
            rows = [_row(row, 1) for row in block.items()]
    return _tag("table", "".join(rows))


def _row(cells: Sequence[str], headers: int, right: Sequence[int] = ()) -> str:
    return _tag(
        "tr",
        "".join(
            _tag("th" if k < headers else "td", _escaped(cell), _RIGHT if k in right else _LEFT)
            for k, cell in enumerate(cells)
        ),
    )


def _tag(name: str, inside: str, style: str = "") -> str:
    return f"<{name}{' ' if style else ''}{style}>{inside}</{name}>"


def _escaped(text: str) -> str:
    import html

    return html.escape(text)
