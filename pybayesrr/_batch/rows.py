"""The file of results, with a line for each run. A line counts once its newline is written."""

import contextlib
import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from .._base.checks import one_of
from .._base.errors import InputError
from .._protocols.locks import lock, unlock

NUMBERS = ("temperature", "error", "systematic_error", "baseline", "baseline_error")
COLUMNS = ("source", "group", *NUMBERS, "flags", "problem", "advice", "settings")
MARK = "rr-"  # starts the settings of every row
Row = dict[str, Any]


class JsonLines:
    """A row is an object."""

    header = ""
    opening = f'{{"settings": "{MARK}'  # how a file of ours starts

    def stored(self, text: str | None) -> str | None:
        """Return text as `parse` will give it back."""
        return text

    def format(self, row: Row) -> str:
        """Return a row as a line. The settings come first, to mark even a torn line as ours."""
        return json.dumps({"settings": None} | row, allow_nan=False) + "\n"

    def parse(self, line: str) -> Row:
        """Return the row in a line."""
        row = json.loads(line)
        return {column: row[column] for column in COLUMNS}


class Csv(JsonLines):
    """A row is a line of cells that a spreadsheet can safely open."""

    header = ",".join(COLUMNS) + "\n"
    opening = header.strip()

    def stored(self, text: str | None) -> str:
        """Return text on one line and as no formula. Different texts stay different."""
        text = "".join(c if c.isprintable() and c != "\\" else ascii(c)[1:-1] for c in text or "")
        if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
            return text
        # Where the comma is decimal, spreadsheets start a new cell after a semicolon.
        return re.sub(r"(^|;)(?=[ \"]*[-+=@'＋－＝＠])", r"\1'", text)

    def format(self, row: Row) -> str:
        """Return a row as a line."""
        words = {"flags": " ".join(row["flags"]), "advice": " ".join(row["advice"].values())}
        cells = (row | words).values()
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(
            self.stored(cell) if isinstance(cell, str) else cell for cell in cells
        )
        return line.getvalue()

    def parse(self, line: str) -> Row:
        """Return the row in a line."""
        return dict(zip(COLUMNS, next(csv.reader([line])), strict=True))


_FORMATS = {".csv": Csv(), ".jsonl": JsonLines()}


class Results:
    """The rows that a file has, and the one writer of more."""

    def __init__(self, file: BinaryIO, form: JsonLines, settings: str) -> None:
        self._file, self._form, self._settings = file, form, settings
        self._done: set[tuple[str | None, str | None]] = set()
        self.counts = dict.fromkeys(("rows", "new", "flagged", "failed"), 0)
        whole = self._read()
        if self.counts["failed"] == self.counts["rows"]:
            # No temperature is lost, and whatever was wrong may have been put right since.
            whole, self._done, self.counts = 0, set(), dict.fromkeys(self.counts, 0)
        file.truncate(whole)
        file.write(b"" if whole else form.header.encode())

    def _read(self) -> int:
        """Take in the rows that are there, and return how many bytes they fill."""
        file, form = self._file, self._form
        file.seek(0)
        opening, whole = form.opening.encode(), 0
        if not opening.startswith(file.read(len(opening))):
            raise self._refusal("it holds something other than the rows of a batch")
        file.seek(0)
        settings = {self._settings}
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break
            whole += len(line)
            if not line.strip() or line.strip() == form.header.strip().encode():
                continue
            try:
                row = form.parse(line.decode())
                self._done.add((row["source"], row["group"]))
                settings.add(row["settings"])
            except (ValueError, KeyError, TypeError, csv.Error):
                raise self._refusal(f"line {number} is not a row of a batch") from None
            self._count(row)
        if len(settings) > 1 and self.counts["failed"] < self.counts["rows"]:
            raise self._refusal("its rows were made with another model or other options")
        return whole

    def _refusal(self, why: str) -> InputError:
        return InputError(f"{self._file.name}: {why}: choose another output, or delete this one")

    def _count(self, row: Row) -> None:
        self.counts["rows"] += 1
        self.counts["flagged"] += bool(row["flags"])
        self.counts["failed"] += bool(row["problem"])

    def has(self, source: str, group: str | None) -> bool:
        """Whether a run had its row when the file was opened."""
        return (self._form.stored(source), self._form.stored(group)) in self._done

    def add(self, rows: Iterable[Row]) -> None:
        """Append rows, and hand them to the system."""
        for given in rows:
            row = {column: given.get(column) for column in COLUMNS} | {"settings": self._settings}
            self._file.write(self._form.format(row).encode())
            self._count(row)
            self.counts["new"] += 1
        self._file.flush()


def _format_of(path: str) -> JsonLines:
    return _FORMATS[one_of(os.path.splitext(path)[1].lower(), _FORMATS, "the output's suffix")]


def first_problem(path: str) -> str:
    """Return why the first run of a batch failed."""
    form = _format_of(path)
    with open(path, encoding="utf-8") as file:
        return str(form.parse(next(line for line in file if line != form.header))["problem"])


@contextlib.contextmanager
def open_results(path: str, settings: str) -> Iterator[Results]:
    """Open or create the file, and keep other batches out of it meanwhile."""
    form = _format_of(path)
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "a+b"))
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        try:
            lock(file.fileno())
        except (BlockingIOError, PermissionError):
            raise InputError(f"{path}: another batch is writing to it") from None
        except OSError:
            pass  # some clusters' file systems have no locks
        else:
            stack.callback(unlock, file.fileno())  # or else an executor's forked workers keep it
        stack.callback(file.flush)
        yield Results(file, form, settings)
