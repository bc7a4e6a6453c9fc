"""Text, JSON and figures, as every command gives them."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.blocks import Block, Doubts, as_text
from .._base.checks import one_of
from .._base.errors import InputError, optional
from .._base.findings import Advice
from .._base.formatting import show
from .._base.outputs import check_output, writing
from .._data.record import Record
from .._inference.estimate import Estimate
from .._inference.loading import SingleAtom, known_baseline
from .._inference.model import Model
from .._io.report import columns_text
from .._physics.recapture import describe_recapture
from .console import say

OUTPUT_FLAGS: dict[str, dict[str, Any]] = {
    "json": {"action": "store_true", "help": "print JSON, in SI units"},
    "plot": {"metavar": "FILE", "help": "save a figure, as .png, .pdf or .svg"},
}


def say_json(values: Mapping[str, Any]) -> None:
    """Print strict JSON, in ASCII."""
    say(json.dumps(values, indent=2, allow_nan=False))


def say_report(*blocks: Block, advice: Advice | None = None) -> None:
    """Print some blocks, and then each flag with its advice."""
    say(as_text(*blocks, Doubts(advice or {})))


def describe_model(model: Model) -> dict[str, str]:
    """Return what a result assumes, as labelled values."""
    single = isinstance(model.loading, SingleAtom)
    baseline = (
        "unknown" if known_baseline(model.loading) is None else f"{known_baseline(model.loading):g}"
    )
    recapture = [describe_recapture(model.recapture)]
    if model.floor != 0:
        recapture.append(
            "floor unknown" if model.floor is None else f"floor {100 * model.floor:g}%"
        )
    if model.time_offset or model.time_offset_error:
        error = f" ± {show(model.time_offset_error, 's')}" if model.time_offset_error else ""
        recapture.append(f"time offset {show(model.time_offset, 's')}{error}")
    return {
        "trap": repr(model.trap).removeprefix("<Trap: ").removesuffix(">"),
        "loading": f"single atoms, survival {baseline}" if single else f"Poisson, λ {baseline}",
        "recapture": ", ".join(recapture),
        "prior": " to ".join(show(bound, "K") for bound in model.prior),
    }


def describe_record(*records: Record) -> str:
    """Return the totals of some records."""
    atoms, trials = np.sum(
        [(r.atoms.sum(dtype=float), r.trials.sum(dtype=float)) for r in records], 0
    )
    ascending = np.sort(np.concatenate([r.times for r in records]))  # np.unique is slow to load
    times = counted(1 + float(np.count_nonzero(np.diff(ascending))), "release time")
    return f"{counted(atoms, 'atom')} in {counted(trials, 'trial')} at {times}"


def describe_data(name: str, *records: Record) -> dict[str, str]:
    """Return what was read from a file, and from which columns, as labelled values."""
    rows = {"data": f"{name}: {describe_record(*records)}", "columns": columns_text(records[0])}
    return {label: text for label, text in rows.items() if text}


def counted(count: float, noun: str) -> str:
    """Return a count with its noun, as in ``2 atoms``."""
    return f"{count:.0f} {noun}{'s' * bool(count != 1)}"


def check_figure(path: str) -> None:
    """Refuse a figure that cannot be saved, before any shots or minutes are spent on it."""
    one_of(os.path.splitext(path)[1].lower(), (".png", ".pdf", ".svg"), "the suffix of --plot")
    check_output(path, "plot")
    optional("matplotlib", "plot")


@contextlib.contextmanager
def figure(path: str, size: tuple[float, float] = (6.4, 4.4)) -> Iterator[Any]:
    """Yield a figure, and then save it. Commands print first, so that no result is lost."""
    try:
        sheet = optional("matplotlib.figure", "plot").Figure(size, layout="constrained")
        yield sheet
        with writing(path, "plot") as file:
            sheet.savefig(file, format=os.path.splitext(path)[1][1:].lower(), dpi=150)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"the plot was not made: {error}") from error


def plot_result(path: str, model: Model, record: Record, result: Estimate, live: bool) -> None:
    """Save the fitted curve beside the posterior or, for a `live` run, the estimate's history."""
    with figure(path, (10, 4.4)) as sheet:
        from .. import plot

        axes = sheet.subplot_mosaic("AC;BC", height_ratios=(3, 1), width_ratios=(3, 2))
        axes["B"].sharex(axes["A"])
        plot.fit(model, record, result, ax=axes["A"], residual_ax=axes["B"])
        if live:
            plot.convergence(model, record, ax=axes["C"])
        else:
            plot.posterior(result, ax=axes["C"])
