"""The journal's file: a header of JSON values in comments, and then a line for each result.

A line counts once its newline is written. This module knows nothing of what the header means.
"""

from __future__ import annotations

import codecs
import os
import re
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Ints
from ..._base.errors import InputError
from ..._data.record import Record, checked_record

SIGNATURE = "# pybayesrr journal "
VERSION = 1
COLUMNS = "time_s,atoms,trials"
SITE_COLUMNS = ",site_atoms,site_trials"
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_ROW = r"\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,3})?,\d{1,16},\d{1,16}"


class Journal(NamedTuple):
    """What a journal holds."""

    name: str
    header: dict[str, Any]
    record: Record
    sites: list[Ints]  # for an array of tweezers, each row's atoms and trials as (2, sites)
    torn: bytes  # what follows the last newline


def is_journal(opening: bytes) -> bool:
    """Whether a file that starts so is a journal."""
    return _as_utf8(opening[:64]).startswith(SIGNATURE.encode())


def _as_utf8(data: bytes) -> bytes:
    """Undo what an editor may have done to the encoding."""
    if data.startswith(UTF16_MARKS):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_journal(path: str | os.PathLike[str]) -> Journal:
    """Read a journal, which may be in use."""
    from ..._base.errors import reading

    name = os.fsdecode(path)
    with reading(name), open(path, "rb") as file:
        data = file.read()
    return parse_journal(data, name)


def parse_journal(data: bytes, name: str) -> Journal:
    """Parse a journal's bytes."""
    if not is_journal(data):
        raise InputError(f"{name}: it is not a journal, which starts with '{SIGNATURE}{VERSION}'")
    whole, _, torn = _as_utf8(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n").rpartition(b"\n")
    lines = [line.rstrip() for line in whole.decode(errors="replace").split("\n")]
    header, start = _parse_header(lines, name)
    has_sites = lines[start - 1] != COLUMNS
    is_row = re.compile(_ROW + (r"(?:,\d{1,16}(?: \d{1,16})*){2}" * has_sites), re.ASCII).fullmatch

    rows, advice = [], {}
    for number, line in enumerate(lines[start:], start + 1):
        if is_row(line):
            rows.append(line)
        elif flag := re.fullmatch(r"#flag (\S+): (.*)", line):
            advice[flag[1]] = flag[2]
        elif line.strip() and not line.startswith("#"):
            raise InputError(
                f"{name}, line {number}: {line!r:.60} is not a row of {lines[start - 1]}"
            )
    if torn.strip():
        advice["torn-line"] = (
            f"The journal's last line, {torn.decode(errors='replace')!r:.60}, was cut short and is "
            "left out: its shot had not been acknowledged, so take it again."
        )
    try:
        sites = [_parse_sites(row) for row in rows] if has_sites else []
        return Journal(name, header, _parse_rows(rows, advice), sites, torn)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _parse_header(lines: list[str], name: str) -> tuple[dict[str, Any], int]:
    """Return the header, and how many lines it takes."""
    import json

    version = lines[0].removeprefix(SIGNATURE).strip()
    if len(lines) > 1 and version != str(VERSION):
        raise InputError(
            f"{name}: this is journal format {version!r:.20}: upgrade pybayesrr to read it"
        )
    header: dict[str, Any] = {}
    for number, line in enumerate(lines[1:], 2):
        if line in (COLUMNS, COLUMNS + SITE_COLUMNS):
            return header, number
        key, _, value = line.removeprefix("# ").partition(": ")
        try:
            header[key] = json.loads(value)
        except (ValueError, RecursionError):
            raise InputError(f"{name}, line {number}: the journal's header is damaged") from None
    raise InputError(f"{name}: the journal ends within its header, so it holds no shots")


def _parse_rows(rows: list[str], advice: dict[str, str]) -> Record:
    if not rows:
        return checked_record(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), advice)
    record = Record(*np.loadtxt(rows, delimiter=",", usecols=(0, 1, 2), ndmin=2).T)
    return checked_record(record.times, record.atoms, record.trials, advice)


def _parse_sites(row: str) -> Ints:
    _, atoms, trials, *columns = row.split(",")
    sites = [[int(count) for count in column.split()] for column in columns]
    if len(sites[0]) != len(sites[1]) or [sum(s) for s in sites] != [int(atoms), int(trials)]:
        raise InputError(f"the sites of the row {row!r:.60} do not add up to its totals")
    return np.array(sites, np.int64)
