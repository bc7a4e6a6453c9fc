"""A model as plain JSON values, for the journal. Stored files depend on these keys."""

from typing import Any

import numpy as np

from .._base.checks import Floats, one_of
from .._base.errors import InputError
from .._physics.ballistic import Ballistic
from .._physics.curve import Function
from .._physics.trap import Trap
from .loading import Loading, Poisson, SingleAtom
from .model import Model


def model_to_json(model: Model, times: Floats) -> dict[str, Any]:
    """Return the whole model, in SI units."""
    trap = model.trap
    return {
        "trap": trap
        and {
            "species": trap.species,
            "mass": trap.mass,
            "depth": trap.depth,
            "waist": trap.waists,
            "wavelength": trap.wavelength,
            "rayleigh_range": trap._rayleigh,
            "uncertainties": trap._shifts,
        },
        "loading": _loading_to_json(model.loading),
        "prior": model.prior,
        "recapture": _recapture_to_json(model, times),
    }


def _loading_to_json(loading: Loading) -> dict[str, Any]:
    if isinstance(loading, SingleAtom):
        return {"kind": "single-atom", "survival": loading.survival}
    return {
        "kind": "poisson",
        "mean": loading.mean,
        "calibration_atoms": loading._calibration_atoms,
    }


def _recapture_to_json(model: Model, times: Floats) -> Any:
    physics = model.recapture
    if isinstance(physics, Ballistic):
        return {"kind": "ballistic", "gravity": physics.gravity, "zero_point": physics.zero_point}
    if isinstance(physics, str):
        return physics
    name = getattr(physics, "__name__", type(physics).__name__)
    return {"kind": "function", "name": name, "values": _fingerprint(model, times).tolist()}


def _fingerprint(model: Model, times: Floats) -> Floats:
    """Return a few values of the curve, by which a user's function can be recognised."""
    return model.fraction(np.geomspace(*model.prior, 5), np.quantile(times, [[0.5], [1]]))


def model_from_json(header: dict[str, Any], function: Function | None) -> Model:
    """Make the model again. A user's own recapture function has to be supplied."""
    trap = header["trap"]
    if trap is not None:
        values = dict(trap)
        shifts = tuple((float(depth), float(waist)) for depth, waist in values.pop("uncertainties"))
        if not np.all(np.abs(shifts) <= 1):
            raise InputError("the trap's uncertainties are out of range")
        trap = Trap(**values)._with(_shifts=shifts)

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
        one_of(physics["kind"], ("ballistic", "function"), "the recapture model")
        physics = Ballistic(gravity=physics["gravity"], zero_point=physics["zero_point"])
    model = Model(trap, loading=loading, prior=header["prior"], recapture=physics)
    if function is not None:
        found = _fingerprint(model, model._times(header["times"]))
        if not np.allclose(found, header["recapture"]["values"], rtol=1e-6, atol=1e-12):
            raise InputError("the recapture function is not the one that the run used")
    return model
