"""Opening whatever the user gives as a table."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from .._base.errors import InputError
from .formats import open_path, open_stream
from .tables.cells import parse
from .tables.table import Table


def open_table(source: Any, stack: ExitStack) -> Table:
    """Return the table in a source. It can be read for as long as `stack` stays open."""
    if isinstance(source, str | os.PathLike):
        return open_path(os.fsdecode(source), stack)

    if isinstance(source, Iterator) and not hasattr(source, "read"):  # as from Path.glob
        source = list(source)
    if isinstance(source, list | tuple) and _are_paths(source):
        from .formats.file_list import open_paths

        return open_paths([os.fsdecode(path) for path in source], stack)

    from .formats.objects import from_object

    if (table := from_object(source)) is not None:
        table.borrowed = True
        return table
    if hasattr(source, "read"):
        return open_stream(source, stack)
    raise InputError(
        f"cannot read a {type(source).__name__}: "
        "give a path, a list of paths, an open file, a DataFrame or a mapping of arrays"
    )


def _are_paths(items: Sequence[Any]) -> bool:
    """Tell whether these name files. Numbers that are written as text are a column."""
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return False
    return any(not isinstance(item, str) or math.isinf(parse(item, ".,")[0]) for item in items)
