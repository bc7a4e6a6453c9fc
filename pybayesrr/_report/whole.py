"""A fit with all that it takes to judge it, to publish it and to make it again."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._base.checks import as_instance
from .._base.errors import InputError
from .._base.frozen import cached
from .._base.outputs import check_output, writing
from .._inference.model import Model
from .._inference.model_json import model_from_json, model_to_json
from .._io.request import Request, as_request, takes_request
from .account import Account, Asked
from .comparisons import attempt
from .fitting import WithSource, account_for
from .inputs import Inputs, literal, paths_in

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .._io.series import By
    from .pictures import Frame


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The result of `report`. It prints as the command ``fit`` does, and a notebook shows its page.

    Attributes
    ----------
    methods : str
        A few sentences for a paper's methods, with the citation.
    """

    _account: Account
    _provenance: dict[str, Any]
    _frame: Frame | None

    @property
    def methods(self) -> str:
        """A few sentences for a paper's methods, with the citation."""
        from .methods import methods_of

        return methods_of(self._account)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``fit --json`` prints, in SI units. "provenance" says how to repeat it."""
        return copy.deepcopy(self._account.to_dict() | {"provenance": self._provenance})

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page, which needs no other file. Its pictures need the ``plot`` extra.

        Parameters
        ----------
        path : path
            A file that is already there is replaced only if it is a report too.
        """
        from .page import document

        inputs = [each["path"] for each in self._provenance["inputs"]]
        check_output(path, "report", inputs)
        page = document(self._account.name, self._body).encode(errors="backslashreplace")
        with writing(path, "report", inputs) as file:
            file.write(page)

    @cached
    def _body(self) -> str:
        from .page import body_of

        return body_of(self._account, self._provenance, self._frame)

    def __str__(self) -> str:
        return self._account.text()

    def __repr__(self) -> str:
        return f"<Report of {self._account.name}: {repr(self._account.result)[1:]}"

    def _repr_html_(self) -> str:
        return self._body


@takes_request
def report(
    model: Model | Mapping[str, Any],
    source: Any,
    *,
    by: By | None = None,
    shared_baseline: bool = False,
    line: bool = False,
    minimum: bool = False,
    **read: Unpack[Request],
) -> Report:
    """Read and fit a source, and report the result with its pictures, flags and origin.

    Parameters
    ----------
    model : Model
        Or the mapping that an earlier report states as its "model".
    source
        Anything that `read` or `series` takes, or a `Record`.
    by : str or int, or a list of them, optional
        Report a `series` by this column, or by ``"site"``.
    shared_baseline : bool
        As for `series`.
    line, minimum : bool
        Whether to add the series' `Series.line` and `Series.minimum`.
    **read
        The keywords of `read`.

    Returns
    -------
    Report

    Examples
    --------
    >>> import pybayesrr as rr
    >>> model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    >>> table = {"t_us": [0, 20, 40, 60], "atoms": [192, 118, 51, 25]}
    >>> found = rr.report(model, table, trials=200)
    >>> round(found.to_dict()["temperature"] * 1e6), "PRX Quantum 3, 040330" in found.methods
    (26, True)
    """
    model, asked = _as_model(model), Asked(by, shared_baseline, line, minimum)
    wanted = {name: value for name, value in asked._asdict().items() if value not in (None, False)}
    for name in Asked._fields[1:]:
        if getattr(asked, name) not in (True, False):
            raise InputError(f"{name} must be True or False, not {getattr(asked, name)!r:.60}")
        if name in wanted and by is None:
            raise InputError(f"{name}=True needs by=, the column of a series")
    if isinstance(source, Iterator) and not hasattr(source, "read"):  # as from Path.glob
        source = list(source)
    options, paths = dict(as_request(read)), paths_in(source)
    name = f"{paths[0]} and {len(paths) - 1} more" if paths[1:] else "".join(paths)
    inputs = Inputs({"data": source, "site-map": options.get("site_map")})

    def with_source(reader: Any) -> Any:
        return reader(source)

    account = account_for(model, name or "data in memory", with_source, options, asked)
    settings = ({} if by is None else {"by": by} | wanted) | options
    settings.pop("progress", None)
    recipe = _script(account, source if paths else account.first, settings)
    return assembled(account, inputs.provenance(account, settings, recipe), with_source, options)


def assembled(
    account: Account, provenance: dict[str, Any], with_source: WithSource, options: dict[str, Any]
) -> Report:
    """Return the report of an account. Any frames are looked at again, for their picture."""
    frame = None
    if account.first.positions is not None and account.first.calibration is not None:
        from .pictures import read_frame

        where = {key: options.get(key) for key in ("columns", "site_map")}
        frame = attempt(lambda: with_source(functools.partial(read_frame, **where)))
    return Report(account, provenance, None if isinstance(frame, str) else frame)


def _as_model(model: Any) -> Model:
    if not isinstance(model, Mapping):
        return as_instance(model, Model, "model")
    if isinstance(physics := model.get("recapture"), Mapping) and physics.get("kind") == "function":
        raise InputError("no report can hold a recapture function: give the Model that has it")
    try:
        return model_from_json(dict(model), None)
    except (KeyError, TypeError, AttributeError):
        raise InputError('model must be a Model, or the whole "model" of a report') from None


def _script(account: Account, source: Any, settings: dict[str, Any]) -> str:
    """Return Python that makes the report again. What only memory held goes by its keyword."""
    import pprint

    model, lines = account.model, ["import pybayesrr as rr"]
    stored = model if callable(model.recapture) else model_to_json(model, account.first.times)
    for name, value in {"model": stored, "source": source, **settings}.items():
        try:
            text = pprint.pformat(literal(value), compact=True, sort_dicts=False)
            lines.append(f"{name} = {text}")
        except TypeError:
            lines.append(f"# {name} was in memory: supply the same")
    keywords = "".join(f", {name}={name}" for name in settings)
    return "\n".join([*lines, f"report = rr.report(model, source{keywords})"])
