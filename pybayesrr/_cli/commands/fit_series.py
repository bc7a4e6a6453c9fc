"""`fit --by`: a temperature for each value of a column."""

import argparse
import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._base.errors import InputError
from ..._base.formatting import text_table
from ..._base.frozen import altered
from ..._batch.sandbox import read_safely
from ..._data.record import Record
from ..._inference.model import Model, curve_of
from ..._inference.model_json import model_to_json
from ..._inference.result import reading_of
from ..._inference.series import Series, make_series, read_series, series_report
from ..._inference.series.groups import Column, Group, show_label
from ..._inference.series.line import Line, line_rows
from ..._io.formats.journal import Journal
from ..._io.report import columns_json
from ..._physics.trap import scaled
from ..._protocols.array import TweezerArray
from ..comparisons import SPREAD, attempt, three_readings
from ..data import read_options
from ..journals import under
from ..output import describe_data, describe_model, figure, say_json, say_report
from ..settings import Settings

_Groups = Callable[[Model], dict[str, Group]]
_Fitted = tuple[Series, Line | str | None]


def report_series(
    args: argparse.Namespace, settings: Settings, model: Model, journal: Journal | None
) -> None:
    """Print the table, the coldest point and, if it is wanted, the line."""
    column, groups = _sites(journal, settings["by"]) if journal else _split(args.file, settings)

    def fit(model: Model) -> _Fitted:
        series = make_series(groups(model), column, settings.get("shared-baseline", False))
        return series, attempt(series.line) if settings.get("line") else None

    series, line = fit(model)
    three = three_readings(model, fit) if "near-depth" in series.flags else {}
    records = [record for _, record in groups(model).values() if isinstance(record, Record)]
    if args.json:
        say_json(
            series.to_dict()
            | {
                "line": _line_json(line),
                "readings": {name: _reading_json(fitted) for name, fitted in three.items()} or None,
                "columns": columns_json(records[0]),
                "model": model_to_json(model, np.empty(0)),
            }
        )
    else:
        table, summary = series_report(series)
        say_report(
            describe_data(args.file, *records) | describe_model(model),
            table,
            summary | _line_text(line),
            _readings_table(series, three),
            SPREAD * bool(three),
            advice=series.advice | _line_advice(series, line),
        )
    if args.plot:
        with figure(args.plot) as sheet:
            from ... import plot

            plot.series(series, line if isinstance(line, Line) else None, ax=sheet.subplots())


def _split(path: str, settings: Settings) -> tuple[Column, _Groups]:
    reader = functools.partial(read_series, by=settings["by"], **read_options(settings))
    records, column = read_safely(reader, path)
    return column, lambda model: {label: (model, record) for label, record in records.items()}


def _sites(journal: Journal, by: Any) -> tuple[Column, _Groups]:
    if by != "site" or not journal.sites:
        raise InputError(f"{journal.name} is a journal: only an array's is split, by --by site")

    def groups(model: Model) -> dict[str, Group]:
        records = cast(TweezerArray, under(model, journal)).site_records()
        trap, depth = curve_of(model).tweezer, journal.header["trap"]["depth"]
        depths = journal.header.get("depths", [depth] * len(records))
        models = {own: altered(model, trap=scaled(trap, own / depth)) for own in set(depths)}
        return {str(site): (models[depths[site]], rows) for site, rows in enumerate(records)}

    return Column(by), groups


def _line_json(line: Line | str | None) -> dict[str, Any] | None:
    if isinstance(line, str):
        return {"problem": line}
    return line.to_dict() if line else None


def _line_text(line: Line | str | None) -> dict[str, str]:
    if isinstance(line, str):
        return {"line": f"none: {line}"}
    return line_rows(line) if line else {}


def _line_advice(series: Series, line: Line | str | None) -> dict[str, str]:
    """Return the advice of the line's own flags, after the points' where both have one."""
    advice = line.advice if isinstance(line, Line) else {}
    return {
        flag: f"{series.advice.get(flag, '')} {sentence}".lstrip()
        for flag, sentence in advice.items()
        if sentence != series.advice.get(flag)
    }


def _reading_json(fitted: _Fitted | str) -> dict[str, Any]:
    if isinstance(fitted, str):
        return {"problem": fitted}
    series, line = fitted
    columns = {name: getattr(series, name).tolist() for name in ("temperature", "error")}
    return columns | {"line": _line_json(line)}


def _readings_table(series: Series, three: dict[str, _Fitted | str]) -> str:
    """Return a column for each model, and below them why any has none."""
    columns, problems = [], []
    for name, fitted in three.items():
        if isinstance(fitted, str):
            problems.append(f"{name} model: none: {fitted}")
            continue
        slope = _line_text(fitted[1]).get("slope", "").partition(" per ")[0]
        columns.append([f"{name} model", *map(reading_of, fitted[0].estimates), slope])
    labels = ["", *map(show_label, series.labels), "slope" * any(c[-1] for c in columns)]
    table = text_table(zip(labels, *columns, strict=True)).rstrip() if columns else ""
    return "\n".join([table, *problems]).strip("\n")
