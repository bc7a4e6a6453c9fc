"""Text, JSON and figures, as every command gives them."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from .._base.blocks import Block, Doubts, as_text
from .._base.checks import one_of
from .._base.errors import InputError, optional
from .._base.findings import Advice
from .._base.outputs import check_output, writing
from .._data.record import Record
from .._inference.estimate import Estimate
from .._inference.model import Model
from .console import say

if TYPE_CHECKING:
    from .._report.pictures import Picture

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


def check_figure(path: str) -> None:
    """Refuse a figure that cannot be saved, before any shots or minutes are spent on it."""
    one_of(os.path.splitext(path)[1].lower(), (".png", ".pdf", ".svg"), "the suffix of --plot")
    check_output(path, "plot")
    optional("matplotlib", "plot")


@contextlib.contextmanager
def figure(path: str, size: tuple[float, float] = (6.4, 4.4)) -> Iterator[Any]:
    """Yield a figure, and then save it. Commands print first, so that no result is lost."""
    try:
        from ..plot._axes import new_sheet

        yield (sheet := new_sheet(*size))
        dpi = optional("matplotlib", "plot").rcParams["savefig.dpi"]
        dpi = max(sheet.dpi, 150) if dpi == "figure" else dpi
        with writing(path, "plot") as file:
            sheet.savefig(file, format=os.path.splitext(path)[1][1:].lower(), dpi=dpi)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"the plot was not made: {error}") from error


def plot_result(path: str, model: Model, record: Record, result: Estimate, live: bool) -> None:
    """Save the fitted curve beside the posterior or, for a `live` run, the estimate's history."""
    from .._report.pictures import of_fit

    save_picture(path, of_fit(model, record, result, live))


def save_picture(path: str, picture: "Picture") -> None:
    """Save one of a report's pictures."""
    with figure(path, picture.size) as sheet:
        picture.draw(sheet)
