"""A batch's output: which runs it has, and adding the others without losing anything in it."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import Any

from .._base.errors import InputError
from .._base.files import as_utf8
from .._base.guarded import GuardedFile, keep_copy
from .._base.outputs import check_output
from .._data.record import Record
from .digest import has_changed, is_newer
from .rows import COLUMNS, FROM_PHOTONS, JsonLines, Row, form_of, parse_rows

# Given a test for a source and a group, returns that run's temperature by rounding, or else NaN.
Redo = Callable[[Callable[[str, str | None], bool]], float]


class Counts(dict[str, int]):
    """How many rows there are of each kind."""

    def __init__(self) -> None:
        super().__init__(rows=0, new=0, flagged=0, failed=0)
        self.changed: list[tuple[str, str | None]] = []  # the source and group of each stale row


class OutputFile(GuardedFile):
    """An output is the user's to sort and to annotate, so their edits are taken over."""

    noun, writer, items = "batch's output", "batch", "rows"
    remedy = "move it away, and repeat the batch"
    needs_lock = False  # some clusters' file systems have no locks

    form: JsonLines  # with the columns that the file has now

    def merged(self, found: bytes) -> bytes | None:
        """Add the rows that an edited output lacks, or restore one that cannot be added to."""
        ours = parse_rows(bytes(self.text), self.name).rows
        settings = {row["settings"] for row in ours}
        try:
            form, theirs, torn = parse_rows(found, self.name)
        except ValueError:
            is_ours = any(name.encode() in as_utf8(found) for name in settings)
            return bytes(self.text) if is_ours else None
        if any(row["settings"] not in settings for row in theirs):
            return None
        if not (whole := found.removesuffix(torn)):
            return bytes(self.text)
        self.form, kept = form, set(map(_key, theirs))
        lacking = "".join(form.line(row) for row in ours if _key(row) not in kept)
        text = whole + _ending(whole) + lacking.encode()
        if (notes := _notes(ours)) and notes - _notes(parse_rows(text, self.name).rows):
            keep_copy(bytes(self.text), self.path, "rescued")  # an old copy may have come back
        return text


class Results:
    """The rows that a file has, and the one writer of more."""

    def __init__(self, file: OutputFile, settings: str, photons: str, redo: Redo) -> None:
        self._file, self._redo = file, redo
        self._settings = settings, settings + FROM_PHOTONS + photons
        self._digests: dict[tuple[Any, Any], Any] = {}  # of the source of each row
        self._date, self.counts = os.path.getmtime(file.path), Counts()
        self._torn, self._torn_copy = b"", ""
        file.text = bytearray(data := file.read())
        try:
            form, rows, torn = parse_rows(data, file.name)
        except ValueError as error:
            raise self._refusal(str(error)) from None
        if all(row["problem"] for row in rows):
            # No temperature is lost, and whatever was wrong may have been put right since.
            if _notes(rows) or set(form.columns) - set(COLUMNS):
                keep_copy(data, file.path, "edited")
            else:
                self._set_aside(b"" if file.form.header.encode().startswith(torn) else torn)
            file.rewind(0)
            file.check()
            file.append(file.form.header.encode())
            return
        self._check_settings(rows)
        file.form = form
        for row in rows:
            self._digests[_key(row)] = row.get("source_digest")
            self._count(row)
        self._set_aside(torn)
        file.rewind(len(data) - len(torn))
        file.check()
        file.append(_ending(file.text))

    def _set_aside(self, torn: bytes) -> None:
        """Keep a last line that is no row, until it proves to be the start of one of ours."""
        if torn.strip(b", \r"):
            self._torn, self._torn_copy = torn, keep_copy(torn, self._file.path, "edited")

    def _check_settings(self, rows: list[Row]) -> None:
        examples: dict[str, Row] = {}  # a row for each settings, if possible with a temperature
        for row in rows:
            if examples.get(row["settings"], {"problem": True})["problem"]:
                examples[row["settings"]] = row
        others = (row for name, row in examples.items() if name not in self._settings)
        if not all(map(self._was_rounded, others)):
            raise self._refusal(
                "its rows were made with another model or other options, or with a photon "
                "calibration that has come out differently since"
            )

    def _was_rounded(self, row: Row) -> bool:
        """Whether a row is what release 0.1 made of the same settings.

        Its name for them depends on how it fitted a calibration, and so cannot be made again.
        """
        if row["problem"] or FROM_PHOTONS in row["settings"]:
            return False
        temperature = self._redo(lambda source, group: self._key_of(source, group) == _key(row))
        try:
            return abs(temperature - float(row["temperature"])) < float(row["error"]) / 10
        except (TypeError, ValueError):
            return False

    def _key_of(self, source: str, group: str | None) -> tuple[Any, Any]:
        stored = self._file.form.stored
        return _key({"source": stored(source), "group": stored(group)})

    def _refusal(self, why: str) -> InputError:
        return InputError(f"{self._file.name}: {why}: choose another output, or delete this one")

    def _count(self, row: Row) -> None:
        self.counts["rows"] += 1
        self.counts["flagged"] += bool(row["flags"])
        self.counts["failed"] += bool(row["problem"])

    def has(self, source: str, group: str | None, data: str | Record | InputError) -> bool:
        """Whether a run had its row when the file was opened. A stale one is counted."""
        if not self._digests or (key := self._key_of(source, group)) not in self._digests:
            return False
        digest = self._digests[key]
        if has_changed(data, digest) if digest else is_newer(data, self._date):
            self.counts.changed.append((source, group))
            self.counts["changed"] = len(self.counts.changed)
        return True

    def add(self, given: Iterable[Row]) -> None:
        """Append rows, and hand them to the system."""
        file = self._file
        rows = [{"problem": None, **r, "settings": self._settings["photons" in r]} for r in given]
        file.check()  # first, since an edit may have moved the columns
        lines = [file.form.format(row).encode() for row in rows]
        file.append(b"".join(lines))
        for row in rows:
            self._count(row)
            self.counts["new"] += 1
        if self._torn and any(line.startswith(self._torn) for line in lines):
            self._torn = b""
            with contextlib.suppress(OSError):
                os.remove(self._torn_copy)


def _ending(text: bytes | bytearray) -> bytes:
    """Return the newline that an editor may have left off."""
    return b"\n" if text and not text.endswith(b"\n") else b""


def _notes(rows: list[Row]) -> set[tuple[Any, str]]:
    """Return the run and the column of each cell that the user has added."""
    return {(_key(row), name) for row in rows for name in row.keys() - COLUMNS if row[name]}


def _key(row: Row) -> tuple[Any, Any]:
    """Return what tells a row's run. It stays the same when a spreadsheet writes 010 as 10."""
    number, group = r"'?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)", row["group"]
    match = isinstance(group, str) and re.fullmatch(number, group)
    return row["source"], Decimal(match[1]) if match else group


@contextlib.contextmanager
def open_results(path: str, settings: str, photons: str, redo: Redo) -> Iterator[Results]:
    """Open or create the file, and keep other batches out of it meanwhile."""
    check_output(path, None)  # whether it holds a batch's rows shows when it is read
    form = form_of(path)
    with contextlib.closing(OutputFile(path, os.O_CREAT)) as file:
        file.form = form
        yield Results(file, settings, photons, redo)
        file.check()
