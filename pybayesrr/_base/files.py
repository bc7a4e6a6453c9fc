"""Knowing a journal by its first line, so that nothing is ever written over one."""

import codecs
import os
import re

from .errors import InputError

SIGNATURE = "# pybayesrr journal "
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_OPENING = 128  # bytes


def as_utf8(data: bytes) -> bytes:
    """Undo what an editor may have done to the encoding."""
    if data.startswith(UTF16_MARKS):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def is_journal(opening: bytes) -> bool:
    """Whether a file that starts so is a journal, even one that a spreadsheet has saved."""
    return bool(re.match(rb'(?:sep=.)?[\s,;"]*' + SIGNATURE.encode(), as_utf8(opening[:_OPENING])))


def is_journal_file(path: str | os.PathLike[str]) -> bool:
    """Whether there is a journal at this path. A pipe is not looked into, which would drain it."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return is_journal(file.read(_OPENING))
    except OSError:
        return False


def refuse_journal(path: str | os.PathLike[str]) -> None:
    """Raise if writing to this path would replace a journal."""
    if is_journal_file(path):
        raise InputError(
            f"{os.fsdecode(path)} is a run's journal, which is never overwritten: "
            "choose another name"
        )
