"""The two ways in to the recapture kernels: a compiled curve on arrays, and a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, as_floats, as_temperatures, as_times, broadcast, packed
from .._base.errors import InputError

Function = Callable[[Any, Any], Any]


def evaluate(
    curve: _core.Curve,
    temperature: Floats,
    time: Floats,
    hottest: float = np.inf,
    longest: float = np.inf,
) -> Floats:
    """Evaluate a compiled curve on arrays that broadcast. It checks them as it goes."""
    kelvin, seconds = broadcast(temperature=temperature, time=time)
    out = np.empty(seconds.shape)
    arrays = packed(kelvin).ravel(), packed(seconds).ravel(), out.reshape(-1)
    if not curve.fraction(*arrays, hottest, longest):
        as_temperatures(temperature, "temperature", hottest)  # one of the two names the fault
        as_times(time, "time", longest)
    return out


def call_checked(function: Function, temperature: Floats, time: Floats) -> Floats:
    """Call a user's ``f(temperature, time)``, and check that it gave probabilities."""
    temperature, time = broadcast(temperature=temperature, time=time)
    try:
        result = function(temperature.copy(), time.copy())
    except (TypeError, ValueError):  # how a function written for plain numbers fails on arrays
        pairs = zip(temperature.ravel().tolist(), time.ravel().tolist(), strict=True)
        result = np.reshape([function(*pair) for pair in pairs], time.shape)
    values = as_floats(result, "the result of the recapture function")
    if values.shape != time.shape:
        raise InputError(
            f"the recapture function gave shape {values.shape} for arguments of shape {time.shape}"
        )
    bad = ~(np.abs(values - 0.5) <= 0.5 + 1e-12)
    if bad.any():
        raise InputError(
            f"the recapture function gave {values[bad][0]:g} at temperature "
            f"{temperature[bad][0]:g} K and time {time[bad][0]:g} s: it must be between 0 and 1"
        )
    return np.array(np.clip(values, 0, 1), order="C")
