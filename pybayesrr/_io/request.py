"""The options of reading, declared once.

A line of `Request` makes a keyword of `read` and of every function that `takes_request`, an option
of the commands that read, a key under [data] in TOML, and a row of the manual's table. The
docstring of `read` explains them. One that is left out, or is None, has its default.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict, TypeVar, cast

from .._base.checks import as_counts, as_integer, as_number, one_of
from .._base.errors import InputError

if TYPE_CHECKING:
    from .._imaging.readout import Calibrations

_F = TypeVar("_F", bound=Callable[..., Any])


class Option(NamedTuple):
    """How a keyword is typed on the command line, and checked."""

    metavar: str  # "" if only Python has it. A FILE in TOML is relative to that file.
    help: str
    check: Callable[[Any, str], Any] = lambda value, name: value
    default: Any = None


def _as_roles(columns: Any, name: str) -> dict[str, Any]:
    if not isinstance(columns, Mapping):
        raise InputError(f"{name} must map roles to columns, as in {{'time': 'X', 'atoms': 1}}")
    return dict(columns)


def _as_values(pairs: Any, name: str) -> dict[Any, Any]:
    if not isinstance(pairs, Mapping):
        raise InputError(f"{name} must map columns to values, as in {{'site': [3, 7]}}")
    return dict(pairs)


def _as_order(order: Any, name: str) -> str:
    return one_of(order, ("blocks", "sweeps"), name)


def _as_trials(trials: Any, name: str) -> int:
    return as_integer(int(as_counts(as_number(trials, name), name)), name)


class Request(TypedDict, total=False):
    """The keywords of `read`."""

    columns: Annotated[
        Mapping[str, str | int] | None,
        Option("ROLE=NAME,...", "as in time=X,photons=counts[:,1]; or positions from 0", _as_roles),
    ]
    where: Annotated[
        Mapping[Any, Any] | None,
        Option(
            "NAME=VALUE,...",
            "only the rows with these values; sheet=NAME in a workbook",
            _as_values,
        ),
    ]
    exclude: Annotated[
        Mapping[Any, Any] | None,
        Option(
            "NAME=VALUE,...", "leave out the rows with these values, as in site=7,12", _as_values
        ),
    ]
    times: Annotated[
        Any, Option("TIME,...", "release times that the file lacks, as in 20us or 0:60us:5us")
    ]
    order: Annotated[
        str | None,
        Option(
            "ORDER", "blocks or sweeps: how a flat list of shots goes with its times", _as_order
        ),
    ]
    time_unit: Annotated[str | None, Option("UNIT", "s, ms, us or ns, if the file does not say")]
    trials: Annotated[int | None, Option("N", "the trials behind every row", _as_trials)]
    site_map: Annotated[
        Any, Option("FILE", "the sites' positions in the frames (default: they are found)")
    ]
    calibration: Annotated[
        "Calibrations | Mapping[Any, Any] | None",
        Option("FILE", "photon counts to calibrate with (default: the data's own)"),
    ]
    calibration_before: Annotated[
        "Calibrations | Mapping[Any, Any] | None",
        Option("FILE", "the same for the first image, if it differs from the second"),
    ]
    progress: Annotated[bool, Option("", "", default=False)]


OPTIONS: dict[str, Option] = {
    name: annotation.__metadata__[0] for name, annotation in Request.__annotations__.items()
}
CALIBRATIONS = ("calibration", "calibration_before")


def as_request(options: Mapping[str, Any]) -> Request:
    """Return those of some keywords that are given, checked as far as can be without a source."""
    for name in options.keys() - OPTIONS.keys():
        raise TypeError(f"there is no keyword {name!r}; those of read are {', '.join(OPTIONS)}")
    given = {name: value for name, value in options.items() if value is not None}
    if "calibration_before" in given and "calibration" not in given:
        raise InputError("the first image's calibration needs that of the second too")
    return cast(Request, {name: OPTIONS[name].check(value, name) for name, value in given.items()})


def takes_request(function: _F) -> _F:
    """Spell out a function's ``**request`` in its signature, for `help` and for editors."""
    signature = inspect.signature(function)
    own = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    more = [keyword(name, default=o.default) for name, o in OPTIONS.items() if name not in own]
    vars(function)["__signature__"] = signature.replace(parameters=[*own.values(), *more])
    return function
