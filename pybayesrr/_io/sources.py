"""Opening whatever the user gives as a table."""

import os
from contextlib import ExitStack
from typing import Any

from .._base.errors import InputError
from .formats import open_path, open_stream
from .tables.table import Table


def open_table(source: Any, stack: ExitStack) -> Table:
    """Return the table in a source. It can be read for as long as `stack` stays open."""
    if isinstance(source, str | os.PathLike):
        return open_path(os.fsdecode(source), stack)

    from .formats.objects import from_object

    if (table := from_object(source)) is not None:
        return table
    if hasattr(source, "read"):
        return open_stream(source, stack)
    raise InputError(
        f"cannot read a {type(source).__name__}: "
        "give a path, an open file, a DataFrame or a mapping of arrays"
    )
