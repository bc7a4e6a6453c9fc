"""What was read and what was assumed, in words."""

import numpy as np

from .._base.formatting import show
from .._data.record import Record
from .._inference.loading import SingleAtom, known_baseline
from .._inference.model import Model
from .._io.report import columns_text
from .._physics.recapture import describe_recapture


def describe_model(model: Model) -> dict[str, str]:
    """Return what a result assumes, as labelled values."""
    single = isinstance(model.loading, SingleAtom)
    baseline = (
        "unknown" if known_baseline(model.loading) is None else f"{known_baseline(model.loading):g}"
    )
    recapture = [describe_recapture(model.recapture)]
    if callable(model.recapture):
        recapture = [f"the function {getattr(model.recapture, '__name__', 'of the user')}"]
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
