"""Estimate the temperature from a file of data or a run's journal, or one for each of a series."""

import argparse
import functools
from typing import Any

from ..._base.errors import InputError
from ..._base.findings import findings_of
from ..._batch.sandbox import read_safely
from ..._data.record import Record
from ..._inference import display
from ..._inference.estimate import estimate_of
from ..._inference.evidence import Evidence, evidence_of
from ..._inference.least_squares import least_squares
from ..._inference.model import Model, curve_of, likelihood_of
from ..._inference.model_json import model_to_json
from ..._inference.result import Result
from ..._io import read
from ..._io.report import columns_json
from ..._physics.recapture import ballistic_options
from ..comparisons import SPREAD, attempt, read_by, three_models
from ..data import one_source, read_options
from ..output import OUTPUT_FLAGS, describe_data, describe_model, plot_result, say_json, say_report
from ..settings import SERIES, add_settings, flags
from ..source import open_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "file",
        nargs="+",
        metavar="FILE",
        help="data, a journal, or a folder; several files are read as one",
    )
    for name, options in OUTPUT_FLAGS.items():
        parser.add_argument(f"--{name}", **options)
    add_settings(parser, "data", "series")


def main(args: argparse.Namespace) -> None:
    """Print one estimate, or with --by a series."""
    args.source, args.file = one_source(args.file)
    model, settings = open_model(args)
    if settings.get("by", "") != "":
        from .fit_series import report_series

        report_series(args, settings, model)
    elif needless := sorted(key for key in SERIES if flags(args).get(key)):
        raise InputError(f"--{needless[0]} needs --by COLUMN")
    else:
        reader = functools.partial(read, progress=True, **read_options(settings))
        _report(args, model, read_safely(reader, args.source, terminal=True))


def _evidence(name: str, model: Model, record: Record) -> Evidence:
    likelihood = likelihood_of(model)
    try:
        return evidence_of(likelihood, record)
    except InputError as error:
        several = likelihood.single and bool((record.atoms > record.trials).any())
        hint = "; give --trials, or --poisson if a shot can load several atoms" if several else ""
        raise InputError(f"{name}: {error}{hint}") from None


def _report(args: argparse.Namespace, model: Model, record: Record) -> None:
    """Print the Bayesian estimate, and beside it what other methods give."""
    fit = functools.partial(estimate_of, evidence=_evidence(args.file, model, record))
    result, fitted = fit(likelihood_of(model)), attempt(lambda: least_squares(model, record))
    other = "analytic" if ballistic_options(model.recapture) else "ballistic"
    second = None
    if curve_of(model).tweezer.rayleigh_range is not None:
        second = read_by({other: other}, model, fit)[other]
    three = read_by(three_models(model), model, fit) if "near-depth" in result.flags else {}

    if args.json:
        say_json(
            result.to_dict()
            | {
                "least_squares": _to_json(fitted),
                "other_recapture": second and {"recapture": other, **_to_json(second)},
                "readings": {name: _to_json(outcome) for name, outcome in three.items()} or None,
                "columns": columns_json(record),
                "model": model_to_json(model, record.times),
            }
        )
    else:
        models = three or ({other: second} if second else {})
        others = {"least squares": fitted} | {f"{name} model": v for name, v in models.items()}
        say_report(
            describe_data(args.file, record) | describe_model(model),
            *display.blocks(result.to_dict()),
            {label: _to_text(outcome) for label, outcome in others.items()},
            SPREAD if three else "",
            advice=findings_of(result),
        )
    if args.plot:
        plot_result(args.plot, model, record, result, live=False)


def _to_json(outcome: Result | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return {"problem": outcome}
    names = ("temperature", "error", "baseline", "baseline_error", "flags", "advice")
    values = outcome.to_dict()
    return {name: values[name] for name in names}


def _to_text(outcome: Result | str) -> str:
    """Return a comparison on one line. Its flags are in the JSON, and only a poor fit is said."""
    if isinstance(outcome, str):
        return f"none: {outcome}"
    poor = ", but it fits badly" if "misfit" in outcome.flags else ""
    return display.reading(outcome.to_dict()) + poor
