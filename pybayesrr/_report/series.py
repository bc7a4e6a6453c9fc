"""The account of a series: a temperature for each value of a column."""

from typing import Any

from .._base.blocks import Block, Table
from .._base.findings import Finding, Findings, findings_of
from .._data.record import Record
from .._inference.likelihood import Likelihood
from .._inference.model import Model, likelihood_of
from .._inference.series import Series, display, make_series, shown_of
from .._inference.series.line import Line
from .._inference.series.points import Heading, Source
from .._inference.surface.minimum import Minimum, blocks_of
from .account import Account, Asked
from .comparisons import SPREAD, attempt, read_by, three_models

_Fitted = tuple[Series, Line | str | None]


def of_series(model: Model, name: str, groups: Source, heading: Heading, asked: Asked) -> Account:
    """Return the table, the coldest point and, if they are asked for, the line and the minimum."""

    def fit(likelihood: Likelihood) -> _Fitted:
        series = make_series(likelihood, groups, heading, asked.shared_baseline)
        return series, attempt(series.line) if asked.line else None

    series, line = fit(likelihood_of(model))
    minimum = attempt(series.minimum) if asked.minimum else None
    three = read_by(three_models(model), model, fit) if "near-depth" in series.flags else {}
    each = {"": groups} if isinstance(groups, Record) else groups
    table, *summary = display.blocks(shown_of(series), _line_text(line))
    return Account(
        model,
        name,
        {label: record for label, record in each.items() if isinstance(record, Record)},
        series,
        summary=[*summary, *_minimum_text(minimum)],
        comparisons=_readings(series, three),
        findings=_findings(series, line, minimum),
        beside={
            "line": _line_json(line),
            "minimum": _line_json(minimum),
            "readings": {name: _reading_json(fitted) for name, fitted in three.items()} or None,
        },
        table=table,
        line=line if isinstance(line, Line) else None,
        minimum=minimum if isinstance(minimum, Minimum) else None,
    )


def _line_json(line: Line | Minimum | str | None) -> dict[str, Any] | None:
    if isinstance(line, str):
        return {"problem": line}
    return line.to_dict() if line else None


def _line_text(line: Line | str | None) -> dict[str, str]:
    if isinstance(line, str):
        return {"line": f"none: {line}"}
    return display.line_rows(line.to_dict()) if line else {}


def _minimum_text(minimum: Minimum | str | None) -> list[Block]:
    if isinstance(minimum, str):
        return [{"minimum": f"none: {minimum}"}]
    return blocks_of(minimum) if minimum else []


def _findings(series: Series, *fits: Line | Minimum | str | None) -> Findings:
    """Return the series' findings, and after them those of its line and its minimum."""
    found = findings_of(series)
    others = [findings_of(fit) for fit in fits if isinstance(fit, Line | Minimum)]
    for flag, own in (pair for other in others for pair in other.items()):
        first = found.get(flag, own)
        first = Finding.stored(flag, first) if isinstance(first, str) else first
        found[flag] = first.along_with(own)
    return found


def _reading_json(fitted: _Fitted | str) -> dict[str, Any]:
    if isinstance(fitted, str):
        return {"problem": fitted}
    series, line = fitted
    columns = {name: getattr(series, name).tolist() for name in ("temperature", "error")}
    return columns | {"line": _line_json(line)}


def _readings(series: Series, three: dict[str, _Fitted | str]) -> list[Block]:
    """Return a column for each model, and below them why any has none."""
    columns, slopes, problems = {}, ["slope"], {}
    for name, fitted in three.items():
        if isinstance(fitted, str):
            problems[f"{name} model"] = f"none: {fitted}"
        else:
            columns[f"{name} model"] = display.readings(shown_of(fitted[0]))
            slopes.append(_line_text(fitted[1]).get("slope", "").partition(" per ")[0])
    rows = [*zip(map(display.show_label, series.labels), *columns.values(), strict=True)]
    rows += [tuple(slopes)] if any(slopes[1:]) else []
    return [Table(["", *columns], rows if columns else []), problems, SPREAD if three else ""]
