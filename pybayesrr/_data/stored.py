"""The files that `Record.write` makes, and what they keep beside the columns."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints, one_of
from .._base.errors import InputError
from .._base.files import refuse_journal

if TYPE_CHECKING:
    from .._imaging.calibration import PhotonCalibration

_SIGNATURE = "pybayesrr record "
_VERSIONS = ("1", "2")  # without photon counts, and with them
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_BLOCK = 65536  # rows formatted at a time


class Stored(NamedTuple):
    """What a file keeps of a record."""

    times: Floats
    atoms: Ints
    trials: Ints
    advice: Mapping[str, str]
    photons: Floats | None
    photons_before: Floats | None
    calibration: PhotonCalibration | None

    def signature(self) -> str:
        """Return the name of the oldest format that can hold the record."""
        return _SIGNATURE + _VERSIONS[self.photons is not None]

    def columns(self) -> dict[str, Any]:
        """Return the columns under their names in a file."""
        names = ("time_s", "atoms", "trials", "photons", "photons_before")
        columns = (self.times, self.atoms, self.trials, self.photons, self.photons_before)
        return {name: c for name, c in zip(names, columns, strict=True) if c is not None}


def write(record: Stored, path: str | os.PathLike[str], comment: str) -> None:
    """Write a record beside `path`, and move it there only once it is whole."""
    if not isinstance(path, str | os.PathLike) or not isinstance(comment, str):
        raise InputError("write takes a path, and a comment that is a string")
    suffix = one_of(os.path.splitext(path)[1].lower(), (*_SEPARATORS, ".npz"), "the file's suffix")
    if not len(record.times):
        raise InputError("the record is empty: there is nothing to write")
    refuse_journal(path)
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
    lines = [f"# {line}" for line in (record.signature(), *comment.replace("\0", "").splitlines())]
    lines += [f"#flag {flag}: {' '.join(text.split())}" for flag, text in record.advice.items()]
    # With no commas or quotes, these lines survive a spreadsheet.
    lines += [
        f"#calibration {key}: {json.dumps(value, separators=(' ', ':'))}"
        for key, value in _describe(record.calibration).items()
    ]
    columns = record.columns()
    file.write("\n".join([*lines, separator.join(columns), ""]).encode(errors="replace"))
    row = separator.join(["{!r}"] * len(columns)) + "\n"  # a float's repr reads back the same
    for start in range(0, len(record.times), _BLOCK):
        block = (column[start : start + _BLOCK].tolist() for column in columns.values())
        file.write("".join(map(row.format, *block)).encode())


def _write_arrays(record: Stored, file: IO[bytes], comment: str) -> None:
    arrays = record.columns()
    if record.calibration is not None:
        arrays["calibration"] = json.dumps(_describe(record.calibration))
    flags = np.array(list(record.advice.items()), dtype=str).reshape(-1, 2)
    np.savez_compressed(file, **arrays, flags=flags, comment=comment, format=record.signature())


def text_advice(lines: Sequence[str], source: str) -> dict[str, str]:
    """Return the flags in the opening lines of a text, if it is a written record."""
    if not _version(lines[0], source):
        return {}
    flags = (re.fullmatch(r"#flag (\S+): (.*)", line) for line in lines)
    return {flag[1]: flag[2] for flag in flags if flag}


def array_advice(arrays: Mapping[str, Any], source: str) -> dict[str, str]:
    """Return the flags among the arrays of an .npz file, if it is a written record."""
    if not _version(str(arrays.get("format")), source):
        return {}
    return {str(flag): str(text) for flag, text in arrays.get("flags", ())}


def text_calibration(lines: Sequence[str], source: str) -> PhotonCalibration | None:
    """Return the calibration in the opening lines of a text, if it is a record with counts."""
    if _version(lines[0], source) < 2:
        return None
    found = (re.match(r"#calibration (\w+): ([^,;\t]*)", line) for line in lines)
    pairs = (f'"{pair[1]}": {",".join(pair[2].split())}' for pair in found if pair)
    return _restore("{" + ",".join(pairs) + "}", source)


def array_calibration(arrays: Mapping[str, Any], source: str) -> PhotonCalibration | None:
    """Return the calibration among the arrays of an .npz file, if it is a record with counts."""
    if _version(str(arrays.get("format")), source) < 2:
        return None
    return _restore(str(arrays.get("calibration")), source)


def _describe(calibration: PhotonCalibration | None) -> dict[str, Any]:
    if calibration is None:
        return {}
    from .._imaging.calibration import calibration_to_json

    return calibration_to_json(calibration)


def _restore(text: str, source: str) -> PhotonCalibration:
    from .._imaging.calibration import calibration_from_json

    try:
        return calibration_from_json(json.loads(text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{source}: the stored photon calibration is damaged") from None


def _version(line: str, source: str) -> int:
    """Return the format that a signature names, or 0 if the line is none."""
    found = re.fullmatch(_SIGNATURE + r"(\d+)", line.lstrip("# ").rstrip(",;\t "))
    if found and found[1] not in _VERSIONS:
        raise InputError(f"{source}: a later pybayesrr wrote it, so upgrade to read it")
    return int(found[1]) if found else 0
