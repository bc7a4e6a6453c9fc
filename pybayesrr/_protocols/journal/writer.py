"""Writing a run's journal so that no acknowledged shot is lost, and no other shot is kept."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError, reading
from ..._base.files import UTF16_MARKS
from ..._base.findings import Finding
from ..._base.guarded import NEW
from ..._base.locks import sync_folder
from ..._imaging.readout import Readout
from ..._io.formats.journal import Journal, JournalHead, head_in, parse_journal, widened
from ..._io.formats.journal_lines import (
    Layout,
    calibration_keys,
    format_change,
    format_flag,
    format_header,
    format_spots,
)
from .file import JournalFile

# What the last photon counts came with, where None is the run's own. Empty before the first.
_Calibrated = tuple[Readout | None, ...]


class Writer:
    """The one writer of a journal. Hold `lock` around `add`, and the `keep` that may undo it."""

    def __init__(self, file: JournalFile) -> None:
        self._file, self._mutex = file, threading.RLock()
        self._head: JournalHead | None = None  # as the file has it, once that has been looked at
        self._rows = 0
        self._calibrated: _Calibrated = ()
        self._before: tuple[int, _Calibrated, int] | None = (
            None  # those two and the size, a row ago
        )

    @classmethod
    def create(cls, path: str | os.PathLike[str], header: dict[str, Any], sync: bool) -> Writer:
        """Start a journal where there is no file."""
        layout = Layout("sites" in header or "depths" in header, labels=(*header.get("knobs", ()),))
        text = format_header({**header, "sync": sync}, layout)
        file = JournalFile(path, NEW)
        file.sync = sync
        try:
            file.check()
            file.append(f"{text}\n".encode())
            if sync:
                sync_folder(os.path.dirname(file.path))
        except BaseException:
            file.close()
            os.remove(file.path)
            raise
        return cls(file)

    @classmethod
    def reopen(cls, path: str | os.PathLike[str]) -> Writer:
        """Take hold of an existing journal. Call `continue_after` before writing."""
        if (
            isinstance(path, str | os.PathLike)
            and os.path.exists(path)
            and not os.path.isfile(path)
        ):
            raise InputError(f"{os.fsdecode(path)}: it is not a journal, nor any plain file")
        return cls(JournalFile(path))

    def read(self) -> Journal:
        """Return what the file holds."""
        with reading(self._file.name):
            data = self._file.read()
        return parse_journal(data, self._file.name)

    def continue_after(self, journal: Journal, sync: bool | None) -> None:
        """Go to the end. A torn line is turned into a comment, in case someone wants it."""
        file = self._file
        if journal.data.startswith(UTF16_MARKS):
            raise InputError(f"{file.name} was saved as UTF-16: save it as UTF-8 to go on with it")
        file.sync = bool(journal.header.get("sync") if sync is None else sync)
        file.text = bytearray(journal.data)
        self._rows = len(journal.shots.times)
        if journal.stretches or journal.shots.readout:
            self._calibrated = (journal.shots.readout or journal.stretches[-1].readout,)
        if journal.torn:
            file.rewind(len(journal.data) - len(journal.torn))
            self._append(f"# cut short: {journal.torn[:200].decode(errors='replace')!a}")

    def lock(self) -> threading.RLock:
        """Return the lock that a thread holds while it writes."""
        if self._file.forked():
            raise InputError(
                f"{self._file.name}: a journal has one writer, and that is the process this one "
                "was forked from: tell a copy of the protocol, which has no journal"
            )
        return self._mutex

    def add(
        self,
        time: float,
        atoms: int,
        trials: int,
        sites: Ints | None = None,
        photons: Any = None,
        before: Any = None,
        readout: Readout | None = None,
        *,
        labels: Mapping[str, float] | None = None,
    ) -> None:
        """Write a checked row. With `sites`, as (2, sites), each image has a count for each.

        The first photon count brings the journal its columns for them, and the first value of a
        label brings that one's. Counts with no `readout` are for the run to calibrate.
        """
        head, change = self._head or self._look(), ""
        calibrated = self._calibrated if photons is None else (readout,)
        if labels or calibrated != self._calibrated:
            head, change = self._prepare(head, labels or (), calibrated)
        self._before = self._rows, self._calibrated, len(self._file.text)
        self._append(change + head.layout.row(time, atoms, trials, sites, photons, before, labels))
        self._rows, self._calibrated = self._rows + 1, calibrated

    def _prepare(
        self, head: JournalHead, labels: Iterable[str], calibrated: _Calibrated
    ) -> tuple[JournalHead, str]:
        """Give the file the head that a row needs. Returns it, and any line to go first."""
        (version, header, layout, _), change = head, ""
        if new := [name for name in labels if name not in layout.labels]:
            layout = layout._replace(labels=(*layout.labels, *new))
        if calibrated and not self._calibrated:
            keys, needed = calibration_keys(calibrated[0])
            header = {k: v for k, v in header.items() if not k.startswith("calibration")} | keys
            version, layout = max(version, needed), layout._replace(photons=True)
        elif calibrated != self._calibrated:
            version, change = 4, format_change(calibrated[0]) + "\n"
        if header is not head.header or (version, layout) != (head.version, head.layout):
            self._rewrite(header, layout, version)
        return self._head or self._look(), change

    def _look(self) -> JournalHead:
        self._head = head_in(bytes(self._file.text))
        return self._head

    def _rewrite(self, header: dict[str, Any], layout: Layout, version: int) -> None:
        """Replace the file, in one step, by one with this header and these columns."""
        self._head = None
        self._file.replace(widened(bytes(self._file.text), header, layout, version))

    def keep(self, rows: int) -> None:
        """Take back the last `add`, however far it came, if the run has only so many rows."""
        before, self._before = self._before, None
        if before is not None and before[0] == rows:
            self._rows, self._calibrated, size = before
            if len(self._file.text) > size:
                self._file.rewind(size)

    def place(self, positions: Floats) -> None:
        """Put the positions of an array's sites into the header."""
        with self.lock():
            _, header, layout, _ = self._head or self._look()
            self._rewrite(header | {"positions": positions.tolist()}, layout, 4)

    def flag(self, name: str, advice: Finding | str) -> None:
        """Note a flag."""
        self._note(format_flag(name, advice))

    def spots(self, note: dict[str, Any], moved: Finding | str | None) -> None:
        """Note where the spots are, and whether they could be followed."""
        self._note(format_spots(note, moved))

    def _note(self, line: str) -> None:
        """Write a line if that can be done: its shot is in by now, and must not look refused."""
        with self.lock(), contextlib.suppress(OSError, InputError):
            self._append(line)

    @property
    def state(self) -> str:
        """The file's name, and whether it is closed."""
        return self._file.name + " (closed)" * self._file.closed

    def _append(self, line: str) -> None:
        """Write a line whole, or raise and leave the file as it was."""
        self._file.check()
        self._file.append((line + "\n").encode())

    def close(self) -> None:
        """Let go of the file."""
        with threading.RLock() if self._file.forked() else self._mutex:
            self._file.close()
