"""From a source to its account."""

import functools
from collections.abc import Callable
from typing import Any

from .._data.record import Record
from .._inference.model import Model
from .._io import read
from .account import Account, Asked
from .single import of_record

# Gives the source to a reader, and returns what that does. The command line's is a sandbox.
WithSource = Callable[[Callable[[Any], Any]], Any]


def account_for(
    model: Model, name: str, with_source: WithSource, options: dict[str, Any], asked: Asked
) -> Account:
    """Read a source with some `options` of `read`, and fit it."""
    if asked.by is None:
        return of_record(model, name, with_source(functools.partial(_record, **options)))
    from .._io.series import read_series
    from .series import of_series

    groups, heading = with_source(functools.partial(read_series, by=asked.by, **options))
    return of_series(model, name, groups, heading, asked)


def _record(source: Any, **options: Any) -> Record:
    is_ready = isinstance(source, Record) and options.keys() <= {"progress"}
    return source if is_ready else read(source, **options)
