"""Appending to a journal so that no acknowledged line is lost, and no other line is kept."""

from __future__ import annotations

import os
import sys
import threading
from typing import Any

from .._base.errors import InputError
from .._io.formats.journal import COLUMNS, SIGNATURE, SITE_COLUMNS, UTF16_MARKS, VERSION, Journal

_BINARY = getattr(os, "O_BINARY", 0)


class Writer:
    """The one writer of a journal. The system releases its lock when its process dies."""

    def __init__(self, path: str | os.PathLike[str], flags: int) -> None:
        self._file: int | None = None
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a journal is given by its path, not by a {type(path).__name__}")
        self.name, self.size, self.sync = os.fsdecode(path), 0, False
        self._process, self._mutex = os.getpid(), threading.RLock()
        try:
            self._file = os.open(path, flags | os.O_RDWR | _BINARY, 0o666)
        except FileExistsError:
            raise InputError(
                f"{self.name} exists, and a journal is never overwritten: "
                "resume it, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(f"{self.name}: cannot open the journal: {error.strerror}") from None
        try:
            _lock(self._file)
        except OSError as error:
            os.close(self._file)
            self._file = None
            held = isinstance(error, BlockingIOError | PermissionError)
            why = (
                "another run is writing to it" if held else f"it cannot be locked: {error.strerror}"
            )
            raise InputError(f"{self.name}: a journal has one writer, and {why}") from None

    @classmethod
    def create(cls, path: str | os.PathLike[str], header: dict[str, Any], sync: bool) -> Writer:
        """Start a journal where there is no file."""
        import json

        lines = [f"# {key}: {json.dumps(value)}" for key, value in {**header, "sync": sync}.items()]
        columns = COLUMNS + SITE_COLUMNS * ("sites" in header or "depths" in header)
        writer = cls(path, os.O_CREAT | os.O_EXCL)
        writer.sync = sync
        try:
            writer.append("\n".join([f"{SIGNATURE}{VERSION}", *lines, columns]))
            if sync:
                _sync_folder(os.path.dirname(os.path.abspath(path)))
        except BaseException:
            writer.close()
            os.remove(path)
            raise
        return writer

    @classmethod
    def reopen(cls, path: str | os.PathLike[str]) -> Writer:
        """Take hold of an existing journal. Call `continue_after` before writing."""
        return cls(path, 0)

    def continue_after(self, journal: Journal, sync: bool | None) -> None:
        """Go to the end. A torn line is turned into a comment, in case someone wants it."""
        os.lseek(self._open(), 0, os.SEEK_SET)
        if os.read(self._open(), 2) in UTF16_MARKS:
            raise InputError(f"{self.name} was saved as UTF-16: save it as UTF-8 to go on with it")
        self.sync = bool(journal.header.get("sync") if sync is None else sync)
        self.size = os.fstat(self._open()).st_size - len(journal.torn)
        if journal.torn:
            self.rewind(self.size)
            self.append(f"# cut short: {journal.torn[:200].decode(errors='replace')!a}")

    def lock(self) -> threading.RLock:
        """Return the lock that a thread holds while it writes."""
        if os.getpid() != self._process:
            raise InputError(
                f"{self.name}: a journal has one writer, and that is the process this one was "
                "forked from: tell a copy of the protocol, which has no journal"
            )
        return self._mutex

    def append(self, line: str) -> None:
        """Write a line whole, or raise and leave the file as it was."""
        file, data = self._open(), (line + "\n").encode()
        try:
            os.lseek(file, self.size, os.SEEK_SET)
            written = 0
            while written < len(data):
                written += os.write(file, data[written:])
            if self.sync:
                os.fsync(file)
        except BaseException:
            self.rewind(self.size)
            raise
        self.size += written

    def rewind(self, size: int) -> None:
        """Cut the file back. If even that fails, write no more, so that nothing follows a stub."""
        try:
            if self._file is not None:
                os.ftruncate(self._file, size)
            self.size = size
        except OSError:
            self.close()

    def _open(self) -> int:
        if self._file is None:
            raise InputError(f"{self.name}: the journal is closed: resume it to go on")
        return self._file

    def close(self) -> None:
        """Let go of the file."""
        if self._file is None:
            return
        owner = os.getpid() == self._process
        with self._mutex if owner else threading.RLock():
            file, self._file = self._file, None
            if file is not None:
                if owner:  # or else a forked child's copy of the file would keep it locked
                    _unlock(file)
                os.close(file)

    __del__ = close


if sys.platform == "win32":
    import msvcrt

    # Windows locks keep readers out too, so the lock is on a byte far beyond the end.
    _LOCKED_BYTE = 2**40

    def _lock(file: int, mode: int = msvcrt.LK_NBLCK) -> None:
        os.lseek(file, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(file, mode, 1)

    def _unlock(file: int) -> None:
        _lock(file, msvcrt.LK_UNLCK)

    def _sync_folder(folder: str) -> None:
        """Do nothing: Windows cannot open a folder as a file, and NTFS logs its changes."""

else:
    import fcntl

    def _lock(file: int) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _unlock(file: int) -> None:
        fcntl.flock(file, fcntl.LOCK_UN)

    def _sync_folder(folder: str) -> None:
        """Make a new file's name survive a power cut."""
        file = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(file)
        finally:
            os.close(file)
