"""Knowing our own files by their first line, so that nothing is ever written over a journal."""

import codecs
import os
import re

SIGNATURE = "# pybayesrr journal "
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_OPENING = 1024  # bytes
# Someone may have put a title above the signature. A row of numbers, or binary data, is no title.
_TITLE = rb'(?![-+\d.eE"]+[,;\t ]+"?\d+\b)[^\x01-\x08\x0e-\x1f\r\n]*[\r\n]'
_SIGNED = re.compile(rb'(?:%b)*?[ \t,;"]*# pybayesrr (journal|record) ' % _TITLE)


def as_utf8(data: bytes) -> bytes:
    """Undo what an editor may have done to the encoding."""
    if data.startswith(UTF16_MARKS):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def own_kind(opening: bytes) -> str | None:
    """Return "journal" or "record" if a text starts as one, even if a spreadsheet has saved it."""
    # Without its zeros and its mark, ASCII is the same in all of Unicode's encodings.
    found = _SIGNED.match(opening[:_OPENING].translate(None, b"\0\xfe\xff" + codecs.BOM_UTF8))
    return found[1].decode() if found else None


def is_journal(opening: bytes) -> bool:
    """Whether a file that starts so is a journal."""
    return own_kind(opening) == "journal"


def is_journal_file(path: str | os.PathLike[str]) -> bool:
    """Whether there is a journal at this path. A pipe is not looked into, which would drain it."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return is_journal(file.read(_OPENING))
    except OSError:
        return False
