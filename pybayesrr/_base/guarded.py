"""Keeping a growing file's bytes at its path, whatever else touches the file."""

from __future__ import annotations

import abc
import contextlib
import itertools
import os
import sys

from .errors import InputError
from .locks import is_held, lock, sync_file, sync_folder, unlock
from .replace import cause_of, replacing

COPIES = r"\.(edited|rescued)-\d+"  # what follows a file's name in those of the copies beside it
_FLAGS = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
NEW = os.O_CREAT | os.O_EXCL


class GuardedFile(abc.ABC):
    """A locked file, and a copy in memory from which it is mended.

    The system releases the lock when the process dies. One thread at a time may use this.
    """

    # For messages: what the file is, who writes it, what it holds, and what to do once it is lost.
    noun: str
    writer: str
    items: str
    remedy: str
    needs_lock = True  # whether to refuse a file system that has no locks

    def __init__(self, path: str | os.PathLike[str], flags: int = 0) -> None:
        self._file: int | None = None
        self._process = os.getpid()
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a {self.noun} is given by its path, not by a {type(path).__name__}")
        self.name, self.text, self.sync, self.closed = os.fsdecode(path), bytearray(), False, False
        self._seen: tuple[int, ...] | None = None  # the file's status when it last held `text`
        self._rescued = 0, ""  # the size of the last rescue copy, and where it is
        try:
            # The working folder may change. Links are followed anew at each check.
            whole = os.path.isabs(self.name) or sys.platform == "win32"
            self.path = (
                os.path.abspath(self.name) if whole else os.path.join(os.getcwd(), self.name)
            )
            self._take(flags)
        except FileExistsError:
            raise InputError(
                f"{self.name} exists, and a {self.noun} is never overwritten: "
                "resume it, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.name}: cannot be written: cannot open the {self.noun}: {cause_of(error)}"
            ) from None

    @abc.abstractmethod
    def merged(self, found: bytes) -> bytes | None:
        """Return the text to go on with, now that the file holds `found`. None leaves it alone."""

    def forked(self) -> bool:
        """Whether this is a child's copy of its parent's file."""
        return os.getpid() != self._process

    def append(self, data: bytes) -> None:
        """Add to a file that has just been through `check`, or raise and leave it as it was."""
        assert self._file is not None
        text, size = self.text, len(self.text)
        try:
            text += data
            _write(self._file, data, self.sync)
            status = os.fstat(self._file)
            self._seen = _stamp(status)
            if status.st_size != len(text) or not status.st_nlink:
                self._mend()  # something came between the check and the write
        except BaseException:  # Ctrl-C too
            if self.text is text:  # or else it has been merged, and `size` means nothing in it
                self.rewind(size)
            raise

    def rewind(self, size: int) -> None:
        """Cut the text back, unless the file holds another's work by now."""
        self._seen = None
        try:
            with contextlib.suppress(OSError):
                found = b"" if self._file is None else self.read()
                if self._file is not None and len(found) > size and self.text.startswith(found):
                    os.ftruncate(self._file, size)
        finally:
            del self.text[size:]

    def replace(self, text: bytes) -> None:
        """Exchange the whole text, so that a crash leaves either the old one or the new."""
        self.check()
        self._put(text)
        self.text = bytearray(text)

    def check(self) -> None:
        """See that the open file is at the path and holds the text, and mend it if not."""
        if self.closed:
            raise InputError(f"{self.name}: the {self.noun} is closed: resume it to go on")
        try:
            sound = _stamp(os.stat(self.path)) == self._seen
        except OSError:
            sound = False
        if not sound:
            try:
                self._mend()
            except InputError as error:
                raise InputError(f"{error}{self._rescue()}") from None

    def _mend(self) -> None:
        self._seen = None
        target = os.path.realpath(self.path)
        if not os.path.lexists(target):
            os.makedirs(os.path.dirname(target), exist_ok=True)
            self._release()
            self._take(NEW, target)
        elif not os.path.isfile(target):
            raise self._foreign()
        elif self._file is None or not os.path.samestat(os.stat(target), os.fstat(self._file)):
            self._release()
            self._take()
        assert self._file is not None
        found, ours = self.read(), bytes(self.text)
        text = ours if ours.startswith(found) else self.merged(found)
        if text is None:
            self._release()  # so that Windows lets it be moved
            raise self._foreign()
        if text != ours:
            self.text = bytearray(text)
        if text.startswith(found):
            # In place, since an editor that has emptied the file may be about to fill it.
            _write(self._file, text[len(found) :], self.sync)
            if self.sync and not found:
                sync_folder(os.path.dirname(target))
        else:
            if not text.startswith(found.replace(b"\r\n", b"\n")):
                keep_copy(found, target, "edited")
            self._put(text)

    def _foreign(self) -> InputError:
        return InputError(
            f"{self.name} has been replaced, or its {self.items} have been changed, by something "
            f"other than this {self.writer}: {self.remedy}"
        )

    def _rescue(self) -> str:
        """Save the text beside the path, since the error may end the process. Say where."""
        size, path = self._rescued
        if size != len(self.text) or not os.path.exists(path):
            try:
                path = keep_copy(bytes(self.text), self.path, "rescued")
            except OSError:
                return ""
            self._rescued = len(self.text), path
        return f". The {self.items} so far are in {path}"

    def _put(self, text: bytes) -> None:
        try:
            with replacing(self.path) as draft:
                _write(draft.fileno(), text, sync=False)
                self._release()  # Windows replaces no file that is open
        except PermissionError:
            # Nor one that another program is reading, which must not stop the work.
            self._rewrite(text)
        else:
            self._take()
        if self.sync:
            sync_folder(os.path.dirname(os.path.realpath(self.path)))

    def _rewrite(self, text: bytes) -> None:
        """Write over the file itself. Until that is done, a whole copy lies beside it."""
        if self._file is None:
            self._take()
        assert self._file is not None
        copy, self._seen = keep_copy(text, self.path, "rescued"), None
        os.ftruncate(self._file, 0)
        _write(self._file, text, sync=True)
        os.remove(copy)

    def read(self) -> bytes:
        """Return what the file holds. Where a lock keeps others out, this still gets in."""
        assert self._file is not None
        with open(self._file, "rb", closefd=False) as file:
            file.seek(0)
            return file.read()

    def _take(self, flags: int = 0, path: str | None = None) -> None:
        file = os.open(path or self.path, flags | _FLAGS, 0o666)
        try:
            self._lock(file)
            self._file = file
        except BaseException:  # after Ctrl-C too, or the lock would never be let go
            self._file = None
            os.close(file)
            if flags == NEW:  # an empty file would block the next try
                with contextlib.suppress(OSError):
                    os.remove(path or self.path)
            raise

    def _lock(self, file: int) -> None:
        try:
            lock(file)
        except OSError as error:
            if is_held(error):
                why = f"another {self.writer} is writing to it"
            elif self.needs_lock:
                why = f"it cannot be locked there ({error.strerror}): keep it on a local disk"
            else:
                return
            raise InputError(f"{self.name}: a {self.noun} has one writer, and {why}") from None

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
    file = os.open(path, NEW | _FLAGS, 0o666)
    try:
        try:
            _write(file, data, sync=True)
        finally:
            os.close(file)
    except BaseException:
        os.remove(path)
        raise


def keep_copy(data: bytes, beside: str, why: str) -> str:
    """Write a new file such as run.csv.edited-1, and return its path."""
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            _create(path := f"{beside}.{why}-{number}", data)
            break
    return path
