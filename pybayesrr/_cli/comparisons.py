"""What other recapture models make of the same data."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

from .._base.errors import InputError
from .._inference.model import Model, curve_of
from .._physics.ballistic import Ballistic
from .._physics.recapture import ballistic_options
from .._physics.trap import with_shifts

_T = TypeVar("_T")

SPREAD = "Near the depth the models differ: their spread is the uncertainty of the model."


def attempt(method: Callable[[], _T]) -> _T | str:
    """Return a result that is only for comparison, or why there is none."""
    try:
        return method()
    except InputError as error:
        return str(error)


def three_readings(model: Model, fit: Callable[[Model], _T]) -> dict[str, _T | str]:
    """Return what the formula and the ballistic model's two starts read, for atoms near the depth.

    With a known axial temperature they would not be reading the same thing, and there are none.
    """
    options = ballistic_options(model.recapture) or Ballistic()
    if options.axial_temperature is not None:
        return {}
    starts = {s: Ballistic(gravity=options.gravity, start=s) for s in ("harmonic", "equilibrium")}
    choices: dict[str, str | Ballistic] = {"formula": "analytic", **starts}
    return {name: read_by(choice, model, fit) for name, choice in choices.items()}


def read_by(recapture: str | Ballistic, model: Model, fit: Callable[[Model], _T]) -> _T | str:
    """Return a fit with another recapture model, or why there is none."""
    trap = with_shifts(curve_of(model).tweezer)  # the systematic error has been given once already
    return attempt(lambda: fit(dataclasses.replace(model, trap=trap, recapture=recapture)))
