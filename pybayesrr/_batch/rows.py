"""The file of results, with a line for each run. A line counts once its newline is written."""

import codecs
import contextlib
import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, BinaryIO

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.files import UTF16_MARKS, refuse_journal
from .._protocols.journal.locks import lock, unlock

_NUMBERS = ("temperature", "error", "systematic_error", "baseline", "baseline_error")
_FIRST_COLUMNS = ("source", "group", *_NUMBERS, "flags", "problem", "advice", "settings")
COLUMNS = (
    *_FIRST_COLUMNS,  # every release's output has these, and programs may count on their places
    *("floor", "floor_error", "upper_limit"),
    *("ground_state_fraction", "ground_state_fraction_error"),
    *(f"occupation_{axis}{error}" for axis in "xyz" for error in ("", "_error")),
)
MARK = "rr-"  # starts the settings of every row
FROM_PHOTONS = "-photons-"  # in the settings of a row that is fitted to photon counts
Row = dict[str, Any]
# Given a test for a source and a group, returns that run's temperature by rounding, or else NaN.
Redo = Callable[[Callable[[str, str | None], bool]], float]


class JsonLines:
    """A row is an object."""

    header = ""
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
        values = {"settings": None} | {column: row.get(column) for column in COLUMNS}
        return json.dumps(values, allow_nan=False) + "\n"

    def parse(self, line: str) -> Row | None:
        """Return the row in a line, if it has one."""
        return json.loads(line) if line.strip() else None


class Csv(JsonLines):
    """A row is a line of cells that a spreadsheet can safely open. The file names its columns."""

    header = ",".join(COLUMNS) + "\n"
    opening = header.strip()

    def __init__(self) -> None:
        self._columns: Sequence[str] = COLUMNS

    def start(self, line: bytes) -> None:
        """Take the columns from a file's first line."""
        text = line.decode("utf-8-sig", "replace")
        if line.startswith(UTF16_MARKS):
            raise ValueError("it is in UTF-16, and rows can be added only in UTF-8")
        if "\r" in text.rstrip():
            raise ValueError("its lines end in CR alone, and must end in LF or CR LF")
        if set(_FIRST_COLUMNS) <= set(names := _cells(text)):
            self._columns = names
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
        text = "".join(c if c.isprintable() and c != "\\" else ascii(c)[1:-1] for c in text or "")
        if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
            return text
        # Where the comma is decimal, spreadsheets start a new cell after a semicolon.
        return re.sub(r"(^|;)(?=[ \"]*[-+=@'＋－＝＠])", r"\1'", text)

    def format(self, row: Row) -> str:
        """Return a row as a line."""
        row = row | {"flags": " ".join(row["flags"]), "advice": " ".join(row["advice"].values())}
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(
            self.stored(cell) if isinstance(cell, str) else cell
            for cell in map(row.get, self._columns)
        )
        return line.getvalue()

    def parse(self, line: str) -> Row | None:
        """Return the row in a line, if it has one."""
        cells = _cells(line)
        if not any(map(str.strip, cells)) or cells == list(self._columns):
            return None
        return dict(zip(self._columns, cells, strict=False))


def _cells(line: str) -> list[str]:
    return next(csv.reader([line]), [])


class Results:
    """The rows that a file has, and the one writer of more."""

    def __init__(
        self, file: BinaryIO, form: JsonLines, settings: str, photons: str, redo: Redo
    ) -> None:
        self._file, self._form, self._redo = file, form, redo
        self._settings = settings, settings + FROM_PHOTONS + photons
        self._done: set[tuple[Any, Any]] = set()
        self.counts = dict.fromkeys(("rows", "new", "flagged", "failed"), 0)
        whole = self._read()
        if self.counts["failed"] == self.counts["rows"]:
            # No temperature is lost, and whatever was wrong may have been put right since.
            whole, self._done, self.counts = 0, set(), dict.fromkeys(self.counts, 0)
            self._form = type(form)()
        file.truncate(whole)
        file.write(b"" if whole else form.header.encode())

    def _read(self) -> int:
        """Take in the rows that are there, and return how many bytes they fill."""
        settings: dict[str, Row] = {}  # a row for each, if possible with a temperature
        try:
            for row in _rows(self._file, self._form):
                self._done.add((row["source"], _label(row["group"])))
                if settings.get(row["settings"], {"problem": True})["problem"]:
                    settings[row["settings"]] = row
                self._count(row)
        except ValueError as error:
            raise self._refusal(str(error)) from None
        others = (row for name, row in settings.items() if name not in self._settings)
        if self.counts["failed"] < self.counts["rows"] and not all(map(self._was_rounded, others)):
            raise self._refusal(
                "its rows were made with another model or other options, or with a photon "
                "calibration that has come out differently since"
            )
        return self._file.tell()

    def _was_rounded(self, row: Row) -> bool:
        """Whether a row is what release 0.1 made of the same settings.

        Its name for them depends on how it fitted a calibration, and so cannot be made again.
        """
        if row["problem"] or FROM_PHOTONS in row["settings"]:
            return False
        key = row["source"], _label(row["group"])
        temperature = self._redo(lambda source, group: self._key(source, group) == key)
        try:
            return abs(temperature - float(row["temperature"])) < float(row["error"]) / 10
        except (TypeError, ValueError):
            return False

    def _key(self, source: str, group: str | None) -> tuple[Any, Any]:
        return self._form.stored(source), _label(self._form.stored(group))

    def _refusal(self, why: str) -> InputError:
        return InputError(f"{self._file.name}: {why}: choose another output, or delete this one")

    def _count(self, row: Row) -> None:
        self.counts["rows"] += 1
        self.counts["flagged"] += bool(row["flags"])
        self.counts["failed"] += bool(row["problem"])

    def has(self, source: str, group: str | None) -> bool:
        """Whether a run had its row when the file was opened."""
        return self._key(source, group) in self._done

    def add(self, rows: Iterable[Row]) -> None:
        """Append rows, and hand them to the system."""
        for given in rows:
            row = {"problem": None} | given | {"settings": self._settings["photons" in given]}
            self._file.write(self._form.format(row).encode())
            self._count(row)
            self.counts["new"] += 1
        self._file.flush()


def _rows(file: BinaryIO, form: JsonLines) -> Iterator[Row]:
    """Yield a file's rows, and leave it at the end of its last whole line."""
    file.seek(0)
    try:
        form.start(file.readline(2**16))
    except csv.Error:
        raise ValueError("it holds something other than the rows of a batch") from None
    file.seek(0)
    for number, line in enumerate(file, 1):
        if not line.endswith(b"\n"):
            file.seek(-len(line), os.SEEK_END)
            return
        try:
            if (row := form.parse(line.decode("utf-8-sig", "replace"))) is None:
                continue
            row = {column: row[column] for column in _FIRST_COLUMNS}
            if not (row["settings"].startswith(MARK) and isinstance(row["source"], str)):
                raise ValueError
            if "\ufffd" in row["source"] + (row["group"] or ""):
                line.decode()  # a name in another encoding would not be recognised
        except UnicodeDecodeError:
            raise ValueError(f"line {number} is not in UTF-8, as rows must be saved") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error):
            raise ValueError(f"line {number} is not a row of a batch") from None
        yield row


def _label(text: Any) -> Any:
    """Return a label so that it stays the same when a spreadsheet writes 010 as 10."""
    number = r"'?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)"
    match = isinstance(text, str) and re.fullmatch(number, text)
    return Decimal(match[1]) if match else text


def _format_of(path: str) -> JsonLines:
    formats = {".csv": Csv, ".jsonl": JsonLines}
    return formats[one_of(os.path.splitext(path)[1].lower(), formats, "the output's suffix")]()


def read_rows(path: str) -> list[Row]:
    """Return the rows of an output, as they are stored."""
    with open(path, "rb") as file:
        return list(_rows(file, _format_of(path)))


@contextlib.contextmanager
def open_results(path: str, settings: str, photons: str, redo: Redo) -> Iterator[Results]:
    """Open or create the file, and keep other batches out of it meanwhile."""
    refuse_journal(path)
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
        yield Results(file, form, settings, photons, redo)
