"""The one guard on the files that we write.

Nothing is written over an input, nor over a file that is not of the same kind as the new one, and
a file is written whole or not at all.
"""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator
from typing import IO, Any

from .errors import InputError
from .files import as_utf8, is_journal_file, own_kind
from .replace import cause_of, replacing

_OPENING = 4096  # bytes, within which a file says what it is
_PDF_ENDING = 2**20  # bytes. A PDF names its maker last, but for its index.


@contextlib.contextmanager
def writing(path: Any, kind: str, inputs: Iterable[Any] = ()) -> Iterator[IO[bytes]]:
    """Give a binary file, which takes the place of `path` once it is whole.

    `kind` is "record", "plot", or any words that follow "pybayesrr " near the top of such a file,
    as "site positions" do. Those of `inputs` that are paths are never written over.
    """
    inputs = list(inputs)
    check_output(path, kind, inputs)
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe, or a device
            with open(path, "wb") as file:
                yield file
        else:
            with replacing(path) as file:
                yield file
                check_output(path, kind, inputs)  # a run may have begun its journal there since
    except OSError as error:
        raise InputError(f"{os.fsdecode(path)}: cannot be written: {cause_of(error)}") from error


def check_output(path: Any, kind: str | None, inputs: Iterable[Any] = ()) -> None:
    """Refuse what `writing` would refuse, before any work is spent on it.

    `kind` is None for a file that is only added to, by a writer that reads all that it holds.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file to write is given by its path, not by a {type(path).__name__}")
    if "\0" in (name := os.fsdecode(path)):
        raise InputError(f"{name!r:.200} cannot be the name of a file")
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name} is a folder: name a file to write")
        if not stat.S_ISREG(status.st_mode) or not status.st_size:
            return  # there is nothing to lose
        if is_journal_file(path):
            raise InputError(
                f"{name} is a run's journal, which is never overwritten: choose another name"
            )
        if any(_is_same(status, source) for source in inputs):
            raise InputError(f"{name} is an input, which is never overwritten: choose another name")
        with open(path, "rb") as file:
            if kind and not _is_of_kind(file, kind):
                raise InputError(
                    f"{name} exists and holds no {kind} that pybayesrr wrote, so it is never "
                    "overwritten: choose another name, or delete it"
                )
    except FileNotFoundError:
        if not os.path.isdir(folder := os.path.dirname(name) or os.curdir):
            raise InputError(f"{name}: cannot be written: there is no folder {folder}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be written: {cause_of(error)}") from error


def _is_same(status: os.stat_result, source: Any) -> bool:
    if isinstance(source, list | tuple):
        return any(_is_same(status, path) for path in source if not isinstance(path, list | tuple))
    try:
        return isinstance(source, str | os.PathLike) and os.path.samestat(status, os.stat(source))
    except (OSError, ValueError):
        return False


def _is_of_kind(file: IO[bytes], kind: str) -> bool:
    opening = file.read(_OPENING)
    if kind == "record":
        return _is_stored_record(file) if opening.startswith(b"PK") else own_kind(opening) == kind
    if kind != "plot":
        return f"pybayesrr {kind}".encode() in as_utf8(opening)
    # Matplotlib's mark is all that every release's plots bear. No camera's picture has it.
    if opening.startswith(b"%PDF"):
        file.seek(max(0, file.seek(0, os.SEEK_END) - _PDF_ENDING))
        return b"/Creator (Matplotlib" in file.read()
    return opening.startswith((b"\x89PNG", b"<?xml")) and b"Matplotlib v" in opening


def _is_stored_record(file: IO[bytes]) -> bool:
    """Whether an .npz file has a record's signature, which NumPy keeps in UTF-32."""
    import zipfile

    try:
        with zipfile.ZipFile(file) as archive, archive.open("format.npy") as member:
            return b"pybayesrr record " in member.read(_OPENING).replace(b"\0", b"")
    except Exception:  # on a damaged archive, zipfile raises almost anything
        return False
