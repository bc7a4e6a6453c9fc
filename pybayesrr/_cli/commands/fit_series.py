"""`fit --by`: a temperature for each value of a column."""

import argparse
import functools
from typing import Any

import numpy as np

from ..._base.blocks import Block, Table
from ..._base.findings import Finding, Findings, findings_of
from ..._batch.sandbox import read_safely
from ..._data.record import Record
from ..._inference.likelihood import Likelihood
from ..._inference.model import Model, likelihood_of
from ..._inference.model_json import model_to_json
from ..._inference.series import Series, display, make_series, shown_of
from ..._inference.series.line import Line
from ..._inference.surface.minimum import Minimum, blocks_of
from ..._io.report import columns_json
from ..._io.series import read_series
from ..comparisons import SPREAD, attempt, read_by, three_models
from ..data import read_options
from ..output import describe_data, describe_model, figure, say_json, say_report
from ..settings import Settings
from .tuning import plot_minimum

_Fitted = tuple[Series, Line | str | None]


def report_series(args: argparse.Namespace, settings: Settings, model: Model) -> None:
    """Print the table, the coldest point and, if they are wanted, the line and the minimum."""
    reader = functools.partial(
        read_series, by=settings["by"], progress=True, **read_options(settings)
    )
    groups, heading = read_safely(reader, args.source, terminal=True)

    def fit(likelihood: Likelihood) -> _Fitted:
        share = settings.get("shared-baseline", False)
        series = make_series(likelihood, groups, heading, share)
        return series, attempt(series.line) if settings.get("line") else None

    series, line = fit(likelihood_of(model))
    minimum = attempt(series.minimum) if settings.get("minimum") else None
    three = read_by(three_models(model), model, fit) if "near-depth" in series.flags else {}
    each = [groups] if isinstance(groups, Record) else groups.values()
    records = [record for record in each if isinstance(record, Record)]
    if args.json:
        say_json(
            series.to_dict()
            | {
                "line": _line_json(line),
                "minimum": _line_json(minimum),
                "readings": {name: _reading_json(fitted) for name, fitted in three.items()} or None,
                "columns": columns_json(records[0]),
                "model": model_to_json(model, np.empty(0)),
            }
        )
    else:
        say_report(
            describe_data(args.file, *records) | describe_model(model),
            *display.blocks(shown_of(series), _line_text(line)),
            *_readings(series, three),
            *_minimum_text(minimum),
            advice=_findings(series, line, minimum),
        )
    if args.plot and isinstance(minimum, Minimum):
        plot_minimum(args.plot, minimum)
    elif args.plot:
        _plot(args.plot, series, line if isinstance(line, Line) else None, bool(heading.sites))


def _plot(path: str, series: Series, line: Line | None, of_sites: bool) -> None:
    """Save the temperatures, as a map for an array, beside each point's data and curve."""
    side = float(np.clip(1.3 * len(series) ** 0.5, 5, 9))
    with figure(path, (6.4 + 1.2 * side, side)) as sheet:
        from ... import plot

        left, right = sheet.subplots(1, 2, width_ratios=(6.4, 1.2 * side))
        if of_sites and line is None:
            plot.sites(series, ax=left)
        else:
            plot.series(series, line, ax=left)
        plot.curves(series, ax=right)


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
