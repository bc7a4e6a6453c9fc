"""The rows of a batch as lines of text, in CSV or JSON Lines."""

import codecs
import csv
import functools
import io
import json
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base.checks import one_of
from .._base.files import UTF16_MARKS
from .._base.formulas import SIGNS
from .._physics.measurements import MEASURED

_NUMBERS = ("temperature", "error", "systematic_error", "baseline", "baseline_error")
_FIRST_COLUMNS = ("source", "group", *_NUMBERS, "flags", "problem", "advice", "settings")
_OF_THE_MOTION = ("ground_state_fraction", "occupation_x", "occupation_y", "occupation_z")
COLUMNS = (
    *_FIRST_COLUMNS,  # every release's output has these, and programs may count on their places
    *("floor", "floor_error", "upper_limit"),
    *("ground_state_fraction", "ground_state_fraction_error"),
    *(f"occupation_{axis}{error}" for axis in "xyz" for error in ("", "_error")),
    *(f"systematic_{cause}" for cause in (*MEASURED, "time_offset")),
    *("sites", "spread", "spread_error"),
    *(f"{name}_systematic_error" for name in _OF_THE_MOTION),
    "source_digest",
)
_OURS = frozenset(COLUMNS)  # a user may have added others
_TEXTS = ("source", "group", "flags", "problem", "advice")
MARK = "rr-"  # starts the settings of every row
FROM_PHOTONS = "-photons-"  # in the settings of a row that is fitted to photon counts
_is_formula = re.compile(rf"[ \"]*[{SIGNS}']").match
Row = dict[str, Any]
# What a row's last cell holds if it was not cut short. Nothing tells that of a number.
_WHOLE_CELLS = {
    "settings": rf"{MARK}\w{{10}}({FROM_PHOTONS}\w{{4}})?",
    "source_digest": r"sha-\w{12}",
}


class JsonLines:
    """A row is an object."""

    header = ""
    columns: Sequence[str] = COLUMNS
    opening = f'{{"settings": "{MARK}'  # how a file of ours starts

    def start(self, line: bytes) -> None:
        """Take in a file's first line, or raise a `ValueError` that says why it is not ours."""
        opening = self.opening.encode()
        if line.startswith(UTF16_MARKS):
            raise ValueError("it is in UTF-16, and rows can be added only in UTF-8")
        if not opening.startswith(line.removeprefix(codecs.BOM_UTF8)[: len(opening)]):
            raise ValueError("it holds something other than the rows of a batch")

    def stored(self, text: str | None) -> str | None:
        """Return text as `parse` will give it back."""
        return text

    def format(self, row: Row) -> str:
        """Return a row as a line. The settings come first, to mark even a torn line as ours."""
        return self.line({"settings": None} | {column: row.get(column) for column in COLUMNS})

    def line(self, row: Row) -> str:
        """Return the line of a row as `parse` gives it."""
        return json.dumps(row, allow_nan=False) + "\n"

    def parse(self, line: str) -> Row | None:
        """Return the row in a line, if it has one."""
        return json.loads(line) if line.strip() else None

    def is_whole(self, line: str) -> bool:
        """Whether a line without a newline has all of its row, as when an editor has saved it."""
        try:
            self.parse(line)
        except (ValueError, RecursionError):
            return False
        return True


class Csv(JsonLines):
    """A row is a line of cells that a spreadsheet can safely open. The file names its columns."""

    header = ",".join(COLUMNS) + "\n"
    opening = header.strip()

    def start(self, line: bytes) -> None:
        """Take the columns from a file's first line."""
        text = line.decode("utf-8-sig", "replace")
        if line.startswith(UTF16_MARKS):
            raise ValueError("it is in UTF-16, and rows can be added only in UTF-8")
        if "\r" in text.rstrip():
            raise ValueError("its lines end in CR alone, and must end in LF or CR LF")
        if set(_FIRST_COLUMNS) <= set(names := _cells(text)):
            self.columns = names
        elif set(_FIRST_COLUMNS) <= set(re.findall(r"\w+", text)) or text.startswith("sep="):
            raise ValueError(
                "it has semicolons, tabs or spaces, and must be plainly comma-separated"
            )
        elif "settings" in names and "source" in names:
            gone = next(column for column in _FIRST_COLUMNS if column not in names)
            raise ValueError(f"its column {gone!r} has been removed or renamed")
        else:
            super().start(line)

    def stored(self, text: str | None) -> str:
        """Return text on one line and as no formula. Different texts stay different."""
        return _safe(text or "")

    def format(self, row: Row) -> str:
        """Return a row as a line."""
        row = row | {"flags": " ".join(row["flags"]), "advice": " ".join(row["advice"].values())}
        for name in _TEXTS:
            row[name] = _cell(row.get(name) or "")
        cells = [row.get(name) if name in _OURS else None for name in self.columns]
        return ",".join(["" if cell is None else str(cell) for cell in cells]) + "\n"

    def line(self, row: Row) -> str:
        """Return the line of a row as `parse` gives it."""
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(map(row.get, self.columns))
        return line.getvalue()

    def parse(self, line: str) -> Row | None:
        """Return the row in a line, if it has one."""
        cells = _cells(line)
        if not any(map(str.strip, cells)) or cells == list(self.columns):
            return None
        beyond = cells[len(self.columns) :]  # notes that have no heading
        return dict(zip(self.columns, cells, strict=False)) | (
            {"": ",".join(beyond)} if any(beyond) else {}
        )

    def is_whole(self, line: str) -> bool:
        """Whether a line without a newline has all of its row, as when an editor has saved it."""
        cells = _cells(line)
        last = max(place for place, name in enumerate(self.columns) if name in COLUMNS)
        if len(cells) == last + 1 and cells != list(self.columns):
            return bool(re.fullmatch(_WHOLE_CELLS.get(self.columns[last], ""), cells[last]))
        return len(cells) > last


def _safe(text: str) -> str:
    if "\\" in text or not text.isprintable():
        text = "".join(c if c.isprintable() and c != "\\" else ascii(c)[1:-1] for c in text)
    if text[:1] == "-" and re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
        return text
    # Where the comma is decimal, spreadsheets start a new cell after a semicolon.
    return ";".join(f"'{cell}" if _is_formula(cell) else cell for cell in text.split(";"))


@functools.lru_cache(256)  # most rows share their flags
def _cell(text: str) -> str:
    """Return text as the `csv` module would write it, which takes longer over it than a fit."""
    text = _safe(text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _cells(line: str) -> list[str]:
    return next(csv.reader([line]), [])


class Contents(NamedTuple):
    """What an output holds."""

    form: JsonLines  # with the columns that it has
    rows: list[Row]  # as they are stored
    torn: bytes  # a last line that was cut short


def form_of(path: str) -> JsonLines:
    """Return the form of a new output."""
    forms = {".csv": Csv, ".jsonl": JsonLines}
    return forms[one_of(os.path.splitext(path)[1].lower(), forms, "the output's suffix")]()


def parse_rows(data: bytes, path: str) -> Contents:
    """Parse an output's bytes, or raise a `ValueError` that says why they are not ours."""
    form, lines, rows = form_of(path), data.split(b"\n"), []
    try:
        form.start(lines[0][: 2**16] + (b"\n" if len(lines) > 1 else b""))
        whole = form.is_whole(lines[-1].decode("utf-8-sig", "replace"))
    except csv.Error:
        raise ValueError("it holds something other than the rows of a batch") from None
    torn = b"" if whole else lines.pop()
    for number, line in enumerate(lines, 1):
        try:
            if (row := form.parse(line.decode("utf-8-sig", "replace"))) is None:
                continue
            source, group, *_, settings = (row[column] for column in _FIRST_COLUMNS)
            if not (settings.startswith(MARK) and isinstance(source, str)):
                raise ValueError
            if "\ufffd" in source + (group or ""):
                line.decode()  # a name in another encoding would not be recognised
        except UnicodeDecodeError:
            raise ValueError(f"line {number} is not in UTF-8, as rows must be saved") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error):
            raise ValueError(f"line {number} is not a row of a batch") from None
        rows.append(row)
    return Contents(form, rows, torn)


def read_rows(path: str) -> list[Row]:
    """Return the rows of an output, as they are stored."""
    with open(path, "rb") as file:
        return parse_rows(file.read(), path).rows
