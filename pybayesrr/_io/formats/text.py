"""Text of any usual encoding, within the limits on its size."""

import codecs
import re

from ..._base.errors import InputError
from ..tables.table import MAX_ROWS

MAX_LINE = 100_000  # bytes, which is within the csv module's own limit on a cell
_NUMERIC = b"0123456789+-.eE,; \tnaNTruFls"  # with nan, True and False
_SEPARATED = re.compile(rb"[,; \t]").search
_NOT_QUOTES = bytes(set(range(256)) - set(b'"\n'))
_QUOTED = rb'(?<![^,;|\t\n]) ?"[^"]*(?:""[^"]*)*"(?= *(?:[,;|\t\n]|\Z))'
_ROW = re.compile(rb"(?:^|[,;|\t]) *[-+.\d][-+.\deE]* *[,;|\t] *(?:[-+.\d]|$)").search


def plain_utf8(data: bytes, source: str) -> bytes:
    """Return text of any usual encoding as UTF-8 with plain line ends."""
    if not data.isascii() or b"\0" in data[:64]:
        data = _decode(data, source).replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def to_utf8(data: bytes, source: str) -> bytes:
    """Return the same as `plain_utf8`, for text whose lines must be within the limits."""
    data = plain_utf8(data, source)

    def refuse(offset: int, reason: str) -> InputError:
        line = data.count(b"\n", 0, offset) + 1
        return InputError(f"{source}, line {line}: {reason}")

    if b"\0" in data:
        raise refuse(data.index(b"\0"), "this is not text, nor a binary format that can be read")
    start = 0
    while len(data) - start > MAX_LINE:
        end = data.rfind(b"\n", start, start + MAX_LINE + 1)
        if end < 0:  # only a row of numbers may go on
            end = data.find(b"\n", start) % (len(data) + 1)
            rest = data[start + 200 : end]
            stretches = (rest[k : k + 1000] for k in range(0, len(rest) - 1000, 1000))
            if rest.translate(None, _NUMERIC) or not all(map(_SEPARATED, stretches)):
                raise refuse(start, f"the line is longer than the limit of {MAX_LINE:,} bytes")
        start = end + 1
    if len(data) > MAX_ROWS and data.count(b"\n") > MAX_ROWS:
        raise InputError(f"{source}: it has more than the limit of {MAX_ROWS:,} lines")
    return data


def unfolded(data: bytes) -> bytes:
    """Return text with each quoted cell on one line. Blank lines keep the others' numbers."""
    if b'"' not in data or b'"' not in data.translate(None, _NOT_QUOTES).replace(b'""', b""):
        return data

    def cell(found: re.Match[bytes]) -> bytes:
        lines = found[0].strip(b'"').split(b"\n")
        # Two stray quotes, such as ditto marks, must not swallow the rows between them.
        has_rows = len(lines) > 1 and any(map(_ROW, lines))
        return found[0] if has_rows else found[0].replace(b"\n", b"\0")

    def row(found: re.Match[bytes]) -> bytes:
        return found[0].replace(b"\0", b" ") + b"\n" * found[0].count(b"\0")

    return re.sub(rb"(?m)^[^\0\n]*\0.*", row, re.sub(_QUOTED, cell, data))


def is_code_page(data: bytes) -> bool:
    """Tell whether text is in none of Unicode's encodings."""
    if data.isascii() or b"\0" in data[:64]:
        return False
    return len(data.decode(errors="ignore").encode()) < len(data)


def _decode(data: bytes, source: str) -> str:
    opening = data[:64]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 3 * opening.count(0) > len(opening):  # UTF-16 without a mark is half zeros
        encoding = "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"
    else:
        # What is not UTF-8 is taken for Windows-1252. Digits are alike in all code pages, most
        # agree on µ, and a garbled unit is asked for.
        text = data.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", _western, text)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{source}: it is damaged {encoding.upper()} text, or not text") from None


def _western(stray: re.Match[str]) -> str:
    byte = ord(stray[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)
