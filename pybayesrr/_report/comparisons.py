"""What other recapture models make of the same data."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .._base.errors import InputError
from .._inference.likelihood import Likelihood
from .._inference.model import Model, curve_of, likelihood_of
from .._inference.variations import Variation, refit
from .._physics.ballistic import Ballistic
from .._physics.recapture import ballistic_options
from .._physics.trap import scaled

_T = TypeVar("_T")

SPREAD = "Near the depth the models differ: their spread is the uncertainty of the model."


def attempt(method: Callable[[], _T]) -> _T | str:
    """Return a result that is only for comparison, or why there is none."""
    try:
        return method()
    except InputError as error:
        return str(error)


def three_models(model: Model) -> dict[str, str | Ballistic]:
    """Return the formula and the ballistic model's two starts, for atoms near the depth.

    With a known axial temperature or a user's function, they would be reading another thing.
    """
    options = ballistic_options(model.recapture) or Ballistic()
    if options.axial_temperature is not None or callable(model.recapture):
        return {}
    starts = {s: Ballistic(gravity=options.gravity, start=s) for s in ("harmonic", "equilibrium")}
    return {"formula": "analytic", **starts}


def read_by(
    choices: Mapping[str, str | Ballistic], model: Model, fit: Callable[[Likelihood], _T]
) -> dict[str, _T | str]:
    """Return a fit with each of some other recapture models, or why there is none."""
    # The systematic errors have been given once already.
    exact: dict[str, Any] = {"trap": scaled(curve_of(model).tweezer, 1), "time_offset_error": 0}

    def variation(name: str) -> Variation:
        changes: dict[str, Any] = exact | {"recapture": choices[name]}
        return Variation(name, lambda _: likelihood_of(dataclasses.replace(model, **changes)))

    own = likelihood_of(model)
    return refit(map(variation, choices), lambda other: attempt(lambda: fit(other.likelihood(own))))
