"""The files that `Record.write` makes, and the flags kept in them."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints, one_of
from .._base.errors import InputError

_SIGNATURE = "pybayesrr record "
_FORMAT = _SIGNATURE + "1"
_NAMES = ("time_s", "atoms", "trials")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_BLOCK = 65536  # rows formatted at a time


class Stored(NamedTuple):
    """What a file keeps of a record."""

    times: Floats
    atoms: Ints
    trials: Ints
    advice: Mapping[str, str]


def write(record: Stored, path: str | os.PathLike[str], comment: str) -> None:
    """Write a record beside `path`, and move it there only once it is whole."""
    if not isinstance(path, str | os.PathLike) or not isinstance(comment, str):
        raise InputError("write takes a path, and a comment that is a string")
    suffix = one_of(os.path.splitext(path)[1].lower(), (*_SEPARATORS, ".npz"), "the file's suffix")
    if not len(record.times):
        raise InputError("the record is empty: there is nothing to write")
    target = os.path.realpath(path)
    draft = f"{target}.{os.urandom(4).hex()}.tmp"
    try:
        with open(draft, "xb") as file:
            if suffix == ".npz":
                _write_arrays(record, file, comment)
            else:
                _write_text(record, file, comment, _SEPARATORS[suffix])
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def _write_text(record: Stored, file: IO[bytes], comment: str, separator: str) -> None:
    lines = [f"# {line}" for line in (_FORMAT, *comment.replace("\0", "").splitlines())]
    lines += [f"#flag {flag}: {' '.join(text.split())}" for flag, text in record.advice.items()]
    file.write("\n".join([*lines, separator.join(_NAMES), ""]).encode(errors="replace"))
    row = separator.join(["{!r}", "{}", "{}\n"])  # a float's repr reads back to the same bits
    for start in range(0, len(record.times), _BLOCK):
        columns = (column[start : start + _BLOCK].tolist() for column in record[:3])
        file.write("".join(map(row.format, *columns)).encode())


def _write_arrays(record: Stored, file: IO[bytes], comment: str) -> None:
    arrays: dict[str, Any] = dict(
        zip(_NAMES, (record.times, record.atoms, record.trials), strict=True)
    )
    flags = np.array(list(record.advice.items()), dtype=str).reshape(-1, 2)
    np.savez_compressed(file, **arrays, flags=flags, comment=comment, format=_FORMAT)


def text_advice(lines: Sequence[str], source: str) -> dict[str, str]:
    """Return the flags in the opening lines of a text, if it is a written record."""
    if not _is_record(lines[0].lstrip("# ").rstrip(",;\t "), source):
        return {}
    flags = (re.fullmatch(r"#flag (\S+): (.*)", line) for line in lines)
    return {flag[1]: flag[2] for flag in flags if flag}


def array_advice(arrays: Mapping[str, Any], source: str) -> dict[str, str]:
    """Return the flags among the arrays of an .npz file, if it is a written record."""
    if not _is_record(str(arrays.get("format")), source):
        return {}
    return {str(flag): str(text) for flag, text in arrays.get("flags", ())}


def _is_record(signature: str, source: str) -> bool:
    if re.fullmatch(_SIGNATURE + r"\d+", signature) and signature != _FORMAT:
        raise InputError(f"{source}: a later pybayesrr wrote it, so upgrade to read it")
    return signature == _FORMAT
