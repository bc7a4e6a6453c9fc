"""The files of `Record.write`.

Versions 1 and 2 are read as any other table is, and their head is added. Later ones have sites,
depths or labels, and no value may be missing from them.
"""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.files import own_kind
from ..._data.labels import is_label
from ..._data.stored import CELLS, CORRECTED, DEPTHS, SIGNATURE, Head, text_head
from ..tables.table import Table
from . import delimited
from .file import File
from .own import COMMENT, from_cells, readout_in, shots_in, site_lists, table_of
from .text import plain_utf8

_OF_CELLS = (*CELLS, *CORRECTED, *DEPTHS)
_PLAIN = ("time_s", *_OF_CELLS, "shot", "site")
_NAMES = {name.lower(): name for name in (*_PLAIN, *(f"site_{name}" for name in _OF_CELLS))}
_HEAD = re.compile(rf'# {SIGNATURE}.*\n?(?:(?:"?{COMMENT}.*|[,; \t"]*)\n)*'.encode())


def table(file: File) -> Table | None:
    """Return the table in a record that was written as text."""
    if own_kind(file.opening) != "record":
        return None
    data = plain_utf8(file.data, file.name)
    above = _HEAD.search(data)
    if not above:
        return None
    lines, body = above[0].decode().rstrip("\n").split("\n"), data[above.end() :]
    separator = found[0].decode() if (found := re.search(rb"[,;\t]", body)) else ","
    lines = [from_cells(line, separator) if line[:1] == '"' else line for line in lines]
    if not (head := text_head([line.rstrip(",;\t ") for line in lines], file.name)):
        return None
    # A comment can look like anything, so the table's reader sees only as many empty lines.
    blanks = b"\n" * data.count(b"\n", 0, above.end())
    if body[:1].isdigit():  # the names have been made a comment, as for numpy.loadtxt
        blanks = blanks[1:] + lines[-1].encode() + b"\n"
    rows = delimited.table(File(io.BytesIO(blanks + body), file.name, file.stack))
    rows.names[:] = [_NAMES.get("_".join(name.lower().split()), name) for name in rows.names]
    if head.version < 3:
        return with_head(rows, head)
    if f"# {SIGNATURE}".encode() in body:
        raise rows.error("it is several records joined, whose sites may differ: read each alone")
    return stored_table(head, _columns(rows, head), file.name)


def _columns(rows: Table, head: Head) -> dict[str, Any]:
    """Return the columns of version 3 or later, without any that the user has added."""
    labels = [name for name in rows.names if head.version > 3 and is_label(name)]
    if twice := [name for name in (*_NAMES.values(), *labels) if rows.names.count(name) > 1]:
        raise rows.error(f"there are two columns called {twice[0]}: remove or rename one")
    plain = [column for column, name in enumerate(rows.names) if name in (*_PLAIN, *labels)]
    columns = {}
    for column, values in zip(plain, rows.numbers(plain), strict=True):
        name = rows.names[column]
        may_lack = name.startswith("photons") or name in labels
        bad = np.isinf(values) if may_lack else ~np.isfinite(values)
        if bad.any():
            row = int(bad.argmax())
            why = "a value is missing" if np.isnan(values[row]) else rows.fault(column, row)
            raise rows.error(f"{rows.place(column, row)}: {why}", column)
        if rows.units.get(column):
            raise rows.error("its cells must be plain numbers, with no unit", column)
        columns[name] = values
    for column, name in enumerate(rows.names):
        if name.startswith("site_") and name in _NAMES.values():
            try:
                columns[name] = site_lists(rows.cells(column).tolist(), len(head.sites))
            except ValueError as error:
                raise rows.error(str(error), column) from None
    return columns


def stored_table(head: Head, columns: Mapping[str, Any], source: str) -> Table:
    """Return the table of version 3 or later."""
    try:
        return table_of(shots_in(head, columns), source)
    except (KeyError, TypeError, ValueError) as error:
        why = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: the record is damaged: {why}") from None


def with_head(found: Table, head: Head) -> Table:
    """Return the table of version 1 or 2, with its flags and its calibration."""
    # One whose columns have been removed or renamed needs the second look that any table gets.
    found.stored, found.advice = {"time_s", "atoms", "trials"} <= {*found.names}, dict(head.advice)
    try:
        found.readout = readout_in(head) if head.version == 2 else None
    except InputError as error:
        raise InputError(f"{found.source}: {error}") from None
    return found
