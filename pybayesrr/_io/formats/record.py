"""The files of `Record.write`.

Versions 1 and 2 are read as any other table is, and their head is added. Version 3 has sites or
depths, and is read strictly.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.stored import Head, text_head
from ..tables.table import Table
from . import delimited
from .file import File
from .own import from_cells, readout_in, shots_in, site_lists, table_of
from .text import plain_utf8


def table(file: File) -> Table | None:
    """Return the table in a record that was written as text."""
    text = plain_utf8(file.data, file.name).decode()
    if not (heading := re.search(r"(?im)^\W*time_s\W*?([,;\t]).*", text)):
        return None
    above = [line for line in text[: heading.start()].split("\n") if line.strip(',;\t "')]
    above = [from_cells(line, heading[1]) if line[0] == '"' else line for line in above]
    if not above or not (head := text_head(above, file.name)):
        return None
    if head.version < 3:
        return with_head(delimited.table(file), head)
    lines = text[heading.start() :].split("\n")
    if heading[1] == ";" or text.find('"', heading.start()) >= 0 or re.search(r"\t\d+,\d", text):
        lines = [from_cells(line, heading[1]) for line in lines]
    lines = [line.replace("\t", ",") for line in lines if line.strip(",\t ") and line[0] != "#"]
    names = [name.strip() for name in lines[0].lower().rstrip(", ").split(",")]
    try:
        columns = _columns(names, lines[1:], len(head.sites))
    except (ValueError, IndexError) as error:
        raise InputError(f"{file.name}: the record is damaged: {error}") from None
    return stored_table(head, columns, file.name)


def _columns(names: list[str], rows: list[str], sites: int) -> dict[str, Any]:
    if not rows:
        raise ValueError("it has no rows")
    plain = [k for k, name in enumerate(names) if not name.startswith("site_")]
    values = np.loadtxt(rows, delimiter=",", usecols=plain, ndmin=2).T
    columns = dict(zip((names[k] for k in plain), values, strict=True))
    for k in set(range(len(names))) - set(plain):
        columns[names[k]] = site_lists([row.split(",")[k] for row in rows], sites)
    return columns


def stored_table(head: Head, columns: Mapping[str, Any], source: str) -> Table:
    """Return the table of version 3."""
    try:
        return table_of(shots_in(head, columns), source)
    except (KeyError, TypeError, ValueError) as error:
        why = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: the record is damaged: {why}") from None


def with_head(found: Table, head: Head) -> Table:
    """Return the table of version 1 or 2, with its flags and its calibration."""
    found.stored, found.advice = True, head.advice
    try:
        found.readout = readout_in(head) if head.version == 2 else None
    except InputError as error:
        raise InputError(f"{found.source}: {error}") from None
    return found
