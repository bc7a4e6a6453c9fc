"""The files that `Record.write` makes, and what they keep beside the columns.

A record has the oldest version that can hold it: 1 for atoms, 2 with photon counts, 3 with sites or
depths, and 4 with labels, with counts that are corrected or have no calibration yet, or with a
calibration that has more parts. Every version has the columns of those before it.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.findings import Advice, worded
from .._base.formulas import defused, restored
from .._base.outputs import writing
from .labels import column_of
from .rows import held, in_rows, of_rows, places_of_rows
from .shots import Shots

SIGNATURE = "pybayesrr record "
CELLS = {"atoms": "atoms", "trials": "trials", "photons": "photons", "photons_before": "before"}
CORRECTED = {"photons_corrected": "photons", "photons_before_corrected": "before"}
DEPTHS = ("depth_ratio", "depth_K")  # of the model's depth, or in kelvin
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_BLOCK = 65536  # cells formatted at a time


class Head(NamedTuple):
    """What a file has beside its columns. The values are those of JSON."""

    version: int
    advice: Advice
    calibration: dict[str, Any]  # if one serves all the rows
    sites: list[dict[str, Any]]  # each with its label, and any position and calibration


def head_of(shots: Shots) -> Head:
    """Return the head of a record's file."""
    calibrations: list[dict[str, Any]] = []
    is_fourth = bool(shots.labels) or shots.measured is not None
    if shots.readout is not None:
        from .._imaging.calibration_json import is_extended, readout_to_json

        calibrations = readout_to_json(shots.readout)
        is_fourth |= is_extended(shots.readout)
    sites: list[dict[str, Any]] = []
    for site, label in enumerate(shots.sites.labels if shots.sites else ()):
        sites.append({"label": label} | (calibrations[site] if len(calibrations) > 1 else {}))
        if shots.sites and shots.sites.positions is not None:
            sites[-1]["position"] = shots.sites.positions[site].tolist()
    version = 3 if sites or shots.depths is not None else 2 if calibrations else 1
    version = 4 if is_fourth else version
    return Head(
        version, worded(shots.advice), calibrations[0] if len(calibrations) == 1 else {}, sites
    )


def site_numbers(labels: Sequence[Any]) -> list[int]:
    """Return what stands for each site in the column `site`: its label, if all are integers."""
    return list(labels if all(type(label) is int for label in labels) else range(len(labels)))


def columns_of(shots: Shots) -> dict[str, NDArray[Any]]:
    """Return the columns under their names in a file. Those of each site have a second axis."""
    own = CELLS | {DEPTHS[shots.depths_in_kelvin]: "depths"}
    cells = {name: held(shots, field) for name, field in own.items()}
    if shots.measured is not None:
        cells |= {name: getattr(shots, field) for name, field in CORRECTED.items()}
    known = {name: column for name, column in cells.items() if column is not None}
    columns: dict[str, NDArray[Any]] = {"time_s": of_rows(shots, shots.times)}
    if shots.sites and shots.summed:
        columns |= {"atoms": shots.totals[0], "trials": shots.totals[1]}
        columns |= {f"site_{name}": shots.spread(column) for name, column in known.items()}
    else:
        columns |= {name: in_rows(shots, column) for name, column in known.items()}
        if shots.sites:
            columns["shot"], site = places_of_rows(shots)
            columns["site"] = np.array(site_numbers(shots.sites.labels))[site]
    columns |= {column_of(name): of_rows(shots, label) for name, label in shots.labels.items()}
    return {
        name: column if column.dtype.kind == "f" else column.astype(np.int64, copy=False)
        for name, column in columns.items()
    }


def write(shots: Shots, path: str | os.PathLike[str], comment: str) -> None:
    """Write a record beside `path`, and move it there only once it is whole."""
    if not isinstance(path, str | os.PathLike) or not isinstance(comment, str):
        raise InputError("write takes a path, and a comment that is a string")
    suffix = one_of(os.path.splitext(path)[1].lower(), (*_SEPARATORS, ".npz"), "the file's suffix")
    if not len(shots.times):
        raise InputError("the record is empty: there is nothing to write")
    head, columns = head_of(shots), columns_of(shots)
    with writing(path, "record") as file:
        if suffix == ".npz":
            _write_arrays(file, head, columns, comment)
        else:
            _write_text(file, head, columns, comment, _SEPARATORS[suffix])


def _write_text(
    file: IO[bytes], head: Head, columns: dict[str, Any], comment: str, separator: str
) -> None:
    lines = [f"# {SIGNATURE}{head.version}"]
    lines += [f"# {line}" for line in comment.replace("\0", "").splitlines()]
    lines += [f"#flag {flag}: {' '.join(str(text).split())}" for flag, text in head.advice.items()]
    lines += [f"#calibration {key}: {_plain(value)}" for key, value in head.calibration.items()]
    lines += ["#site " + " ".join(f"{k}:{_plain(v)}" for k, v in s.items()) for s in head.sites]
    file.write(
        "\n".join([*map(defused, lines), separator.join(columns), ""]).encode(errors="replace")
    )
    rows = len(columns["time_s"])
    step = max(1, _BLOCK * rows // max(column.size for column in columns.values()))
    line = separator.join(["{}"] * len(columns)) + "\n"  # a float's text reads back the same
    for start in range(0, rows, step):
        block = (_cells(column[start : start + step]) for column in columns.values())
        file.write("".join(map(line.format, *block)).encode())


def _cells(column: NDArray[Any]) -> list[Any]:
    values: list[Any] = column.tolist()
    return values if column.ndim == 1 else [" ".join(map(str, sites)) for sites in values]


def _plain(value: Any) -> str:
    """Write a value with no comma or quotation mark, so that it survives a spreadsheet."""
    if isinstance(value, str):
        return f"({quote(value, safe='', errors='surrogatepass')})"
    return json.dumps(value, separators=(" ", ":"))


def _from_plain(text: str) -> Any:
    if text.startswith("("):
        return unquote(text[1:-1], errors="surrogatepass")
    return json.loads(",".join(text.split()))


def _write_arrays(file: IO[bytes], head: Head, columns: dict[str, Any], comment: str) -> None:
    described = {"calibration": head.calibration, "sites": head.sites}
    columns |= {name: json.dumps(value) for name, value in described.items() if value}
    flags = np.array(list(head.advice.items()), dtype=str).reshape(-1, 2)
    signature = f"{SIGNATURE}{head.version}"
    np.savez_compressed(file, **columns, flags=flags, comment=comment, format=signature)


def text_head(lines: Sequence[str], source: str) -> Head | None:
    """Return the head in the opening lines of a text, if that is a written record."""
    if not (version := _version(lines[0], source)):
        return None
    flags = (re.fullmatch(r"#flag (\S+): (.*)", line) for line in lines)
    keys = (re.match(r"#calibration (\w+): ([^,;\t]*)", line) for line in lines)
    pair = re.compile(r"(\w+):(\[[^\]]*\]|[^\s,;]+)")
    sites = (pair.findall(line) for line in lines if line.startswith("#site "))
    with _undamaged(source):
        return Head(
            version,
            {flag[1]: restored(flag[2]) for flag in flags if flag},
            {key[1]: _from_plain(key[2]) for key in keys if key and version > 1},
            [{key: _from_plain(text) for key, text in site} for site in sites],
        )


def array_head(arrays: Mapping[str, Any], source: str) -> Head | None:
    """Return the head among the arrays of an .npz file, if that is a written record."""
    if not (version := _version(str(arrays.get("format")), source)):
        return None
    with _undamaged(source):
        return Head(
            version,
            {str(flag): str(text) for flag, text in arrays.get("flags", ())},
            json.loads(str(arrays.get("calibration", "{}"))),
            json.loads(str(arrays.get("sites", "[]"))),
        )


@contextlib.contextmanager
def _undamaged(source: str) -> Any:
    try:
        yield
    except (ValueError, RecursionError):
        raise InputError(f"{source}: the stored photon calibration is damaged") from None


def _version(line: str, source: str) -> int:
    """Return the format that a signature names, or 0 if the line is none."""
    found = re.fullmatch(SIGNATURE + r"(\d+)", line.lstrip("# ").rstrip(',;\t "'))
    if found and found[1] not in ("1", "2", "3", "4"):
        raise InputError(f"{source}: a later pybayesrr wrote it, so upgrade to read it")
    return int(found[1]) if found else 0
