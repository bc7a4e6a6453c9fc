"""Estimate the temperature from a file of data, or from a run's journal."""

import argparse
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.errors import InputError, reading
from .._batch.sandbox import read_safely
from .._data.record import Record
from .._inference.estimate import Estimate, estimate
from .._inference.least_squares import least_squares
from .._inference.loading import SingleAtom
from .._inference.model import Model, curve_of
from .._inference.result import Result, reading_of, report_rows
from .._inference.stored import model_to_json
from .._io import read
from .._io.formats.journal import Journal, is_journal, read_journal
from .._physics.recapture import ballistic_options
from .._physics.trap import with_shifts
from .._protocols.resume import restore
from .build import make_model
from .data import read_options
from .options import add_options
from .output import describe_model, describe_record, plot_result, say_json, say_report
from .settings import DATA, Settings, add_settings, flags, gather


class Data(NamedTuple):
    """A record, its model, and the journal if it is that of an array of tweezers."""

    model: Model
    record: Record
    array: Journal | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("file", metavar="FILE", help="a table, a journal, or a folder of shots")
    add_options(parser, "json", "plot")
    add_settings(parser, data=True)


def main(args: argparse.Namespace) -> None:
    """Print the Bayesian estimate, and beside it what other methods give."""
    data = _open(args)
    model, record = data.model, data.record
    result = _estimate(args.file, data, model)
    fitted = _attempt(functools.partial(_least_squares, data))
    other = "analytic" if ballistic_options(model.recapture) else "ballistic"
    second = None
    if curve_of(model).tweezer.rayleigh_range is not None:
        second = _attempt(lambda: _estimate(args.file, data, _with_recapture(model, other)))

    if args.json:
        say_json(
            result.to_dict()
            | {
                "interval_95": result.interval(0.95),
                "least_squares": _to_json(fitted),
                "other_recapture": second and {"recapture": other, **_to_json(second)},
                "model": model_to_json(model, record.times),
            }
        )
    else:
        rows = report_rows(result)
        others = {"least squares": fitted} | ({f"{other} model": second} if second else {})
        say_report(
            {"data": f"{args.file}: {describe_record(record)}", **describe_model(model)},
            dict.fromkeys(("temperature", "95% interval"), "") | rows,
            {label: _to_text(outcome, record) for label, outcome in others.items()},
            advice=result.advice | _unsaid(result, *others.values()),
        )
    if args.plot:
        plot_result(args.plot, model, record, result, live=False)


def _open(args: argparse.Namespace) -> Data:
    settings = gather(args)
    if not _is_journal_file(args.file):
        if not os.path.exists(args.file):  # or a mistyped journal would be said to need a trap
            raise InputError(f"{args.file}: there is no such file or folder")
        model, reader = make_model(settings), functools.partial(read, **read_options(settings))
        return Data(model, read_safely(reader, args.file))
    if needless := sorted(flags(args).keys() & DATA):
        raise InputError(f"{args.file} is a journal, to which --{needless[0]} does not apply")
    journal = read_journal(args.file)
    model = make_model(settings, _stored_model(journal, settings))
    return Data(model, journal.record, journal if journal.sites else None)


def _is_journal_file(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    with reading(path), open(path, "rb") as file:
        return is_journal(file.read(64))


def _stored_model(journal: Journal, settings: Settings) -> Model:
    physics = journal.header.get("recapture")
    if isinstance(physics, dict) and physics.get("kind") == "function":
        if "recapture" not in settings or not journal.header.get("trap"):
            raise InputError(
                f"{journal.name}: the run used a recapture function of its own: open it from "
                "Python or, if it has a trap, choose a built-in model with --recapture"
            )
        journal = journal._replace(header=journal.header | {"recapture": "analytic"})
    return restore(journal).model


def _estimate(name: str, data: Data, model: Model) -> Estimate:
    record, array = data.record, data.array
    if array:
        defaults = {"floor": 0, "time_offset": 0}  # which a model's JSON leaves out
        header = array.header | defaults | model_to_json(model, record.times)
        if "depths" in header:  # a corrected depth corrects every site's
            scale = curve_of(model).tweezer.depth / array.header["trap"]["depth"]
            header["depths"] = [depth * scale for depth in header["depths"]]
        return restore(array._replace(header=header)).estimate()
    try:
        return estimate(model, record)
    except InputError as error:
        several = isinstance(model.loading, SingleAtom) and (record.atoms > record.trials).any()
        hint = "; give --trials, or --poisson if a shot can load several atoms" * bool(several)
        raise InputError(f"{name}: {error}{hint}") from None


def _least_squares(data: Data) -> Result:
    if data.array and "depths" in data.array.header:
        raise InputError("least squares cannot pool sites of different depths")
    return least_squares(data.model, data.record)


def _with_recapture(model: Model, recapture: str) -> Model:
    trap = with_shifts(curve_of(model).tweezer)  # the systematic error has been given once already
    return dataclasses.replace(model, trap=trap, recapture=recapture)


def _attempt(method: Callable[[], Result]) -> Result | str:
    """Return a result that is only for comparison, or why there is none."""
    try:
        return method()
    except InputError as error:
        return str(error)


def _to_json(outcome: Result | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return {"problem": outcome}
    names = ("temperature", "error", "baseline", "baseline_error", "flags", "advice")
    values = outcome.to_dict()
    return {name: values[name] for name in names}


def _to_text(outcome: Result | str, record: Record) -> str:
    if isinstance(outcome, str):
        return f"none: {outcome}"
    own = (f" [{flag}]" for flag in outcome.flags if flag not in record.flags)
    return reading_of(outcome) + "".join(own)


def _unsaid(result: Result, *others: Result | str) -> dict[str, str]:
    """Return the advice that only the comparisons need, marked as such."""
    return {
        flag: f"(Of the comparison only.) {sentence}"
        for other in others
        if not isinstance(other, str)
        for flag, sentence in other.advice.items()
        if flag not in result.flags
    }
