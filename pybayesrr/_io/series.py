"""Reading a source as a series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._base.checks import as_instance
from .._base.errors import InputError
from .._data.record import Record, shots_of
from .._inference.model import Model, likelihood_of
from .._inference.series import Series, as_switch, make_series
from .._inference.series.points import Heading, Source
from . import read_groups
from .request import Request

if TYPE_CHECKING:
    from typing_extensions import Unpack

By = str | int | Sequence[str | int]


def series(
    model: Model, source: Any, *, by: By, shared_baseline: bool = False, **options: Unpack[Request]
) -> Series:
    """Estimate a temperature for each value of a column.

    A group of rows that gives no temperature is left out, and the flag "bad-group" says why.

    Parameters
    ----------
    model : Model
    source
        Anything that `read` takes, an array's `Record`, or a mapping from labels to records.
    by : str or int, or a list of them
        The column, by name or position. ``"site"`` splits an array, however its source holds it.
        Unknown survivals are then drawn from a distribution that is fitted to the array.
    shared_baseline : bool
        Whether λ or survival, and an unknown floor, are the same at every point. One release time
        is then enough, with some shots at t = 0 under any label or none.
    **options
        The keywords of `read`.

    Returns
    -------
    Series

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> table = {"hold_ms": [0, 0, 100, 100], "t_us": [0, 30, 0, 30], "atoms": [970, 505, 960, 350]}
    >>> heating = rr.series(model, table, by="hold_ms", trials=1000)
    >>> (heating.temperature * 1e6).round().tolist()
    [17.0, 28.0]
    >>> round(heating.line().slope * 1e6, 1)  # µK for each millisecond
    0.1
    """
    likelihood, share = likelihood_of(model), as_switch(shared_baseline)
    return make_series(likelihood, *read_series(source, by, **options), share)


def read_series(source: Any, by: By, **options: Any) -> tuple[Source, Heading]:
    """Return the groups of a source, with the rows that have no label, and what they go by."""
    given = [name for name, value in options.items() if name != "progress" and value is not None]
    if isinstance(source, Mapping) and any(isinstance(v, Record) for v in source.values()):
        if given:
            raise InputError(f"{given[0]}= does not apply to records")
        records = {str(k): as_instance(v, Record, f"source[{k!r}]") for k, v in source.items()}
        return records, Heading(str(by))
    if isinstance(source, Record) and source.sites and by == "site" and not given:
        return source, Heading("site", "", shots_of(source).sites)
    groups = read_groups(source, by, unlabelled=True, whole=True, **options)
    name = groups.name or str(by)
    name = f"column {name}" if name.isdecimal() else name
    heading = Heading(name, groups.unit.replace("us", "µs"), groups.sites)
    return groups if groups.whole is None else groups.whole, heading
