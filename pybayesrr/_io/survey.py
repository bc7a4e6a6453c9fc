"""All that a source holds, and what `read` would make of it."""

from contextlib import ExitStack
from typing import Any

from .._base.errors import InputError
from .columns.guess import likeliest, preview, shape_text
from .columns.picks import unit_of
from .columns.roles import assign_roles
from .records.frames import frame_picks
from .records.scan import Scan
from .records.sheets import choose_table
from .request import Request, as_request
from .sources import open_table
from .tables.table import Table


def survey(source: Any, **options: Any) -> dict[str, Any]:
    """Return the ``tables`` of a source, and its ``record`` or else the ``problem`` with it."""
    request = as_request(options)
    with ExitStack() as files:
        table = open_table(source, files)
        found: dict[str, Any] = {"record": None, "problem": None}
        try:
            found["record"] = Scan(*choose_table(table, request)).record()
        except InputError as error:
            found["problem"] = str(error)
        found["tables"] = [_describe(part, request) for part in table.sheets.values() or [table]]
        return found


def _describe(table: Table, request: Request) -> dict[str, Any]:
    try:
        frames = {} if table.flat else frame_picks(table, request.get("columns") or {})
        picks = frames or assign_roles(table, request.get("columns"), ())
    except InputError:
        picks = {}
    roles: dict[int, list[str]] = {}
    for role, pick in picks.items():
        for column in pick.columns:
            roles.setdefault(column, []).append(role)
    order = range(len(table.names)) if table.flat else likeliest(table, list(roles))
    columns = [
        {
            "position": column,
            "name": table.paths[column],
            "parameter": table.names[column] if column in table.axes else None,
            "shape": shape_text(table, column),
            "unit": unit_of(table, column) or None,
            "roles": roles.get(column, []),
            "values": preview(table, column, 4),
        }
        for column in order
    ]
    return {"source": table.source, "columns": columns, "unread": table.unread}
