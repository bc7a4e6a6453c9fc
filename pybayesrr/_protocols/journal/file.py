"""Keeping a journal's bytes at its path, whatever else touches the file."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
import stat
import sys

import numpy as np

from ..._base.errors import InputError
from ..._base.files import is_journal
from ..._io.formats.journal import parse_journal
from .locks import lock, sync_file, sync_folder, unlock

_FLAGS = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
_NEW = os.O_CREAT | os.O_EXCL
_ROUNDING = 0.01  # a spreadsheet saves a time with three digits


class JournalFile:
    """A locked file, and a copy in memory from which it is mended.

    The system releases the lock when the process dies. One thread at a time may use this.
    """

    def __init__(self, path: str | os.PathLike[str], create: bool) -> None:
        self._file: int | None = None
        self._process = os.getpid()
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a journal is given by its path, not by a {type(path).__name__}")
        self.name, self.text, self.sync, self.closed = os.fsdecode(path), bytearray(), False, False
        self._seen: tuple[int, ...] | None = None  # the file's status when it last held `text`
        self._rescued = 0, ""  # the size of the last rescue copy, and where it is
        try:
            # The working folder may change. Links are followed anew at each shot.
            whole = os.path.isabs(self.name) or sys.platform == "win32"
            self.path = (
                os.path.abspath(self.name) if whole else os.path.join(os.getcwd(), self.name)
            )
            self._take(_NEW * create)
        except FileExistsError:
            raise InputError(
                f"{self.name} exists, and a journal is never overwritten: "
                "resume it, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(f"{self.name}: cannot open the journal: {error.strerror}") from None

    def forked(self) -> bool:
        """Whether this is a child's copy of its parent's file."""
        return os.getpid() != self._process

    def append(self, data: bytes) -> None:
        """Add to the journal at the path, or raise and leave it as it was."""
        file, size = self._checked(), len(self.text)
        try:
            self.text += data
            _write(file, data, self.sync)
            status = os.fstat(file)
            self._seen = _stamp(status)
            if status.st_size != len(self.text) or not status.st_nlink:
                self._mend()  # something came between the check and the write
        except BaseException:  # Ctrl-C too
            self.rewind(size)
            raise

    def rewind(self, size: int) -> None:
        """Cut the journal back, unless the file holds another's work by now."""
        self._seen = None
        try:
            with contextlib.suppress(OSError):
                found = b"" if self._file is None else self._read()
                if self._file is not None and len(found) > size and self.text.startswith(found):
                    os.ftruncate(self._file, size)
        finally:
            del self.text[size:]

    def replace(self, text: bytes) -> None:
        """Exchange the whole journal, so that a crash leaves either the old one or the new."""
        self._checked()
        self._put(text)
        self.text = bytearray(text)

    def _checked(self) -> int:
        """Return the open file, which is at the path and holds the text."""
        if self.closed:
            raise InputError(f"{self.name}: the journal is closed: resume it to go on")
        try:
            sound = _stamp(os.stat(self.path)) == self._seen
        except OSError:
            sound = False
        if not sound:
            try:
                self._mend()
            except InputError as error:
                raise InputError(f"{error}{self._rescue()}") from None
        assert self._file is not None
        return self._file

    def _mend(self) -> None:
        self._seen = None
        target = os.path.realpath(self.path)
        if not os.path.lexists(target):
            os.makedirs(os.path.dirname(target), exist_ok=True)
            self._release()
            self._take(_NEW, target)
        elif not os.path.isfile(target):
            raise self._foreign()
        elif self._file is None or not os.path.samestat(os.stat(target), os.fstat(self._file)):
            self._release()
            self._take()
        assert self._file is not None
        found = self._read()
        if self.text.startswith(found):
            # In place, since an editor that has emptied the file may be about to fill it.
            _write(self._file, bytes(self.text[len(found) :]), self.sync)
            if self.sync and not found:
                sync_folder(os.path.dirname(target))
        elif self._is_ours(found):
            if not self.text.startswith(found.replace(b"\r\n", b"\n")):
                _keep(found, target, "edited")
            self._put(bytes(self.text))
        else:
            self._release()  # so that Windows lets it be moved
            raise self._foreign()

    def _is_ours(self, found: bytes) -> bool:
        """Whether a file is a journal with no shot that this one lacks, or a damaged journal."""
        try:
            theirs = parse_journal(found, self.name).shots
        except InputError:
            return is_journal(found)
        ours = parse_journal(bytes(self.text), self.name).shots.take(slice(len(theirs.times)))
        same = all(map(np.array_equal, ours.totals, theirs.totals))
        return same and np.allclose(ours.times, theirs.times, rtol=_ROUNDING, atol=0)

    def _foreign(self) -> InputError:
        return InputError(
            f"{self.name} has been replaced, or its shots have been changed, by something other "
            "than this run: move it away and tell the shot again, and the journal is written anew"
        )

    def _rescue(self) -> str:
        """Save the shots beside the path, since the error may end the process. Say where."""
        size, path = self._rescued
        if size != len(self.text) or not os.path.exists(path):
            try:
                path = _keep(bytes(self.text), self.path, "rescued")
            except OSError:
                return ""
            self._rescued = len(self.text), path
        return f". The shots so far are in {path}"

    def _put(self, text: bytes) -> None:
        target = os.path.realpath(self.path)
        folder, name = os.path.split(target)
        draft = os.path.join(folder, f".{name}.{os.urandom(4).hex()}.tmp")
        try:
            _create(draft, text)
            with contextlib.suppress(OSError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            self._release()  # Windows replaces no file that is open
            os.replace(draft, target)
        finally:
            with contextlib.suppress(OSError):
                os.remove(draft)
        self._take()
        if self.sync:
            sync_folder(folder)

    def _read(self) -> bytes:
        assert self._file is not None
        with open(self._file, "rb", closefd=False) as file:
            file.seek(0)
            return file.read()

    def _take(self, flags: int = 0, path: str | None = None) -> None:
        file = os.open(path or self.path, flags | _FLAGS, 0o666)
        try:
            lock(file)
            self._file = file
        except BaseException as error:  # after Ctrl-C too, or the lock would never be let go
            self._file = None
            os.close(file)
            if not isinstance(error, OSError):
                raise
            held = error.errno in (errno.EWOULDBLOCK, errno.EACCES)
            why = (
                "another run is writing to it" if held else f"it cannot be locked: {error.strerror}"
            )
            raise InputError(f"{self.name}: a journal has one writer, and {why}") from None

    def _release(self) -> None:
        file, self._seen = self._file, None
        if file is None:
            return
        try:
            # Only the parent unlocks, and it must, or a forked child's copy would keep the lock.
            if not self.forked():
                with contextlib.suppress(OSError):
                    unlock(file)
        finally:
            self._file = None
            os.close(file)

    def close(self) -> None:
        """Let go of the file, for good."""
        self.closed = True
        self._release()

    __del__ = close


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    # The change time shows even a writer that restores the modification time. Windows has none.
    changed = 0 if sys.platform == "win32" else status.st_ctime_ns
    return status.st_ino, status.st_size, status.st_mtime_ns, changed


def _write(file: int, data: bytes, sync: bool) -> None:
    if not data:
        return
    written = os.write(file, data)
    while written < len(data):
        written += os.write(file, data[written:])
    if sync:
        sync_file(file)


def _create(path: str, data: bytes) -> None:
    file = os.open(path, _NEW | _FLAGS, 0o666)
    try:
        try:
            _write(file, data, sync=True)
        finally:
            os.close(file)
    except BaseException:
        os.remove(path)
        raise


def _keep(data: bytes, beside: str, why: str) -> str:
    """Write a new file such as run.csv.edited-1, and return its path."""
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            _create(path := f"{beside}.{why}-{number}", data)
            break
    return path
