"""A model as plain JSON values, for the journal. Stored files depend on these keys."""

from typing import Any

import numpy as np

from .._base.checks import Floats, one_of
from .._base.errors import InputError
from .._physics.ballistic import Ballistic
from .._physics.function import Function
from .._physics.trap_json import (
    BALLISTIC_KINDS,
    ballistic_from_json,
    ballistic_to_json,
    trap_from_json,
    trap_to_json,
)
from .loading import Loading, Poisson, SingleAtom, calibration_atoms
from .model import Model, curve_of

_OPTIONAL = ("floor", "time_offset", "time_offset_error")


def model_to_json(model: Model, times: Floats) -> dict[str, Any]:
    """Return the whole model, in SI units."""
    return {
        "trap": model.trap and trap_to_json(model.trap),
        "loading": _loading_to_json(model.loading),
        "prior": model.prior,
        "recapture": _recapture_to_json(model, times),
        # Left out at their defaults, so that what earlier releases stored stays the same.
        **{key: getattr(model, key) for key in _OPTIONAL if getattr(model, key) != 0},
    }


def _loading_to_json(loading: Loading) -> dict[str, Any]:
    if isinstance(loading, SingleAtom):
        return {"kind": "single-atom", "survival": loading.survival}
    return {
        "kind": "poisson",
        "mean": loading.mean,
        "calibration_atoms": calibration_atoms(loading),
    }


def _recapture_to_json(model: Model, times: Floats) -> Any:
    physics = model.recapture
    if isinstance(physics, Ballistic):
        return ballistic_to_json(physics)
    if isinstance(physics, str):
        return physics
    name = getattr(physics, "__name__", type(physics).__name__)
    return {"kind": "function", "name": name, "values": _fingerprint(model, times).tolist()}


def _fingerprint(model: Model, times: Floats) -> Floats:
    """Return a few values of the curve, by which a user's function can be recognised."""
    return model.fraction(np.geomspace(*model.prior, 5), np.quantile(times, [[0.5], [1]]))


def model_from_json(header: dict[str, Any], function: Function | None) -> Model:
    """Make the model again. A user's own recapture function has to be supplied."""
    trap = None if header["trap"] is None else trap_from_json(header["trap"])

    stored = header["loading"]
    loading: Loading
    if one_of(stored["kind"], ("poisson", "single-atom"), "the loading") == "poisson":
        atoms = stored["calibration_atoms"]
        loading = Poisson(stored["mean"], _calibration_atoms=atoms and int(atoms))
    else:
        loading = SingleAtom(stored["survival"])

    physics = header["recapture"]
    if isinstance(physics, dict) and physics["kind"] == "function":
        if function is None:
            raise InputError(
                f"the run used the recapture function {physics['name']!r}, which a file cannot "
                "hold: pass it to resume as recapture="
            )
        physics = function
    elif function is not None:
        raise InputError("the run used a built-in recapture model, so recapture= does not apply")
    elif isinstance(physics, dict):
        one_of(physics["kind"], (*BALLISTIC_KINDS, "function"), "the recapture model")
        physics = ballistic_from_json(physics)
    optional = {key: header[key] for key in _OPTIONAL if key in header}
    model = Model(trap, loading=loading, prior=header["prior"], recapture=physics, **optional)
    if function is not None:
        found = _fingerprint(model, curve_of(model).times(header["times"]))
        if not np.allclose(found, header["recapture"]["values"], rtol=1e-6, atol=1e-12):
            raise InputError("the recapture function is not the one that the run used")
    return model
