"""Which of the tables in a source is meant."""

from typing import Any

from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.syntax import typed
from ..columns.roles import assign_roles
from ..request import Request
from ..tables.cells import fold
from ..tables.names import COUNTED
from ..tables.table import Table


def choose_table(table: Table, request: Request) -> tuple[Table, Request]:
    """Return the table to read, and what is left of the request."""
    if not table.sheets:
        return _completed(table, request)
    found = sheets_with_scans(table, request)
    if len(found) > 1:
        first = next(iter(found))
        raise InputError(
            f"{table.source}: the sheets {few(map(repr, found), 12)} each hold a scan.\n"
            f"Fit all with {typed(by='sheet')}, or choose one with {typed(where={'sheet': first})}"
        )
    return next(iter(found.values()))


def _named(table: Table, wanted: Any) -> list[str]:
    """Return the sheets of a workbook that the user names."""
    sheets = {fold(name): name for name in table.sheets | table.hidden}
    names = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    for name in names:
        if fold(str(name)) not in sheets:
            held = few(map(repr, table.sheets), 12)
            raise table.error(f"there is no sheet {name!r:.60} with numbers, only {held}")
    return [sheets[fold(str(name))] for name in names]


def sheets_with_scans(table: Table, request: Request) -> dict[str, tuple[Table, Request]]:
    """Return the sheets that are wanted and have a scan, or say what the largest lacks."""
    sheets = table.sheets
    where, exclude = dict(request.get("where") or {}), dict(request.get("exclude") or {})
    chosen = "sheet" in where and "sheet" not in table.names
    if "sheet" not in table.names:
        wanted = _named(table, where.pop("sheet")) if chosen else list(sheets)
        unwanted = _named(table, exclude.pop("sheet", []))
        sheets = {name: (sheets | table.hidden)[name] for name in wanted if name not in unwanted}
    found, errors = {}, [(-1, table.error("every sheet is excluded"))]
    for name, sheet in sheets.items():
        try:
            sheet, own = _completed(sheet, request | {"where": where, "exclude": exclude})
            if not chosen:
                assign_roles(sheet, own.get("columns"), ())
            found[name] = sheet, own
        except InputError as error:
            errors.append((sheet.shape(0)[0] * len(sheet.names), error))
    if not found:
        raise max(errors, key=lambda pair: pair[0])[1]
    return found


def _completed(table: Table, request: Request) -> tuple[Table, Request]:
    """Return the table with the columns that it lacks, and the request that names those."""
    columns = dict(request.get("columns") or {})
    if "times" in request:
        from .added import with_times

        if "time" in columns:
            raise InputError(f"give {typed(times=...)}, or else a column of times, not both")
        columns["time"] = len(table.names)
        table, unit = with_times(table, request)
        request = request | {"columns": columns, "time_unit": unit}
    picks = {}
    if not table.flat or columns.keys() & COUNTED:
        from .frames import frame_picks, site_map_for, with_counts

        picks = frame_picks(table, columns)
    if not picks:
        if "site_map" in request:
            raise table.error("a site map was given, but no column is read as frames")
        return table, request
    # The first images hold the most atoms.
    site_map = site_map_for(table, [*picks.values()][-1], request.get("site_map"))
    counted = with_counts(table, picks, site_map, request.get("progress", False), columns.values())
    columns = {role: column for role, column in columns.items() if role not in picks}
    columns |= dict(zip(map(COUNTED.__getitem__, picks), counted.added, strict=True))
    return counted, request | {"columns": columns}
