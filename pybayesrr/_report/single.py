"""The account of one estimate, with what other methods make of the same data."""

import functools
from typing import Any

from .._base.errors import InputError
from .._base.findings import findings_of
from .._base.syntax import SYNTAX
from .._data.record import Record
from .._inference import display
from .._inference.estimate import estimate_of
from .._inference.evidence import Evidence, evidence_of
from .._inference.least_squares import least_squares
from .._inference.model import Model, likelihood_of
from .._inference.result import Result
from .._physics.recapture import ballistic_options
from .account import Account
from .comparisons import SPREAD, attempt, read_by, three_models


def of_record(model: Model, name: str, record: Record) -> Account:
    """Return the Bayesian estimate, and beside it least squares and the other recapture models."""
    fit = functools.partial(estimate_of, evidence=_evidence(name, model, record))
    result, fitted = fit(likelihood_of(model)), attempt(lambda: least_squares(model, record))
    other = "analytic" if ballistic_options(model.recapture) else "ballistic"
    second = None
    if model.trap and model.trap.rayleigh_range is not None and not callable(model.recapture):
        second = read_by({other: other}, model, fit)[other]
    three = read_by(three_models(model), model, fit) if "near-depth" in result.flags else {}

    models = three or ({other: second} if second else {})
    others = {"least squares": fitted} | {f"{name} model": v for name, v in models.items()}
    return Account(
        model,
        name,
        {"": record},
        result,
        summary=display.blocks(result.to_dict()),
        comparisons=[{label: _to_text(v) for label, v in others.items()}, SPREAD if three else ""],
        findings=findings_of(result),
        beside={
            "least_squares": _to_json(fitted),
            "other_recapture": second and {"recapture": other, **_to_json(second)},
            "readings": {name: _to_json(outcome) for name, outcome in three.items()} or None,
        },
    )


def _evidence(name: str, model: Model, record: Record) -> Evidence:
    likelihood = likelihood_of(model)
    try:
        return evidence_of(likelihood, record)
    except InputError as error:
        several = likelihood.single and bool((record.atoms > record.trials).any())
        hint = "; give --trials, or --poisson if a shot can load several atoms" if several else ""
        raise InputError(f"{name}: {error}{hint * (SYNTAX.get() == 'shell')}") from None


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
