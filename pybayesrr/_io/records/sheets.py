"""Which of the tables in a source is meant."""

from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError
from ..._base.formatting import few
from ..columns.roles import assign_roles
from ..tables.cells import fold
from ..tables.table import Table
from .scan import Request


def choose_table(table: Table, request: Request) -> tuple[Table, Request]:
    """Return the table to read, and what is left of the request."""
    if request.where is not None and not isinstance(request.where, Mapping):
        raise InputError("where must map columns to values, as in {'detuning': -20}")
    where = dict(request.where or {})
    if not table.sheets:
        return table, request
    if "sheet" in where and "sheet" not in table.names:
        return named_sheet(table, where.pop("sheet")), request._replace(where=where)
    found = sheets_with_scans(table, request)
    if len(found) > 1:
        first = next(iter(found))
        raise InputError(
            f"{table.source}: the sheets {few(map(repr, found), 12)} each hold a scan: fit them "
            f"all with by='sheet' (--by sheet), or choose one with where={{'sheet': {first!r}}} "
            f"(--where 'sheet={first}')"
        )
    return next(iter(found.values())), request


def named_sheet(table: Table, wanted: Any) -> Table:
    """Return the sheet of a workbook that the user names."""
    for name, sheet in table.sheets.items():
        if fold(name) == fold(str(wanted)):
            return sheet
    names = few(map(repr, table.sheets), 12)
    raise table.error(f"there is no sheet {wanted!r:.60} with numbers, only {names}")


def sheets_with_scans(table: Table, request: Request) -> dict[str, Table]:
    """Return the sheets that have the columns of a scan, or say what the largest lacks."""
    found, errors = {}, []
    for name, sheet in table.sheets.items():
        try:
            assign_roles(sheet, request.columns, ())
            found[name] = sheet
        except InputError as error:
            errors.append((sheet.shape(0)[0] * len(sheet.names), error))
    if not found:
        raise max(errors, key=lambda pair: pair[0])[1]
    return found
