"""A recapture function of the user's own."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import MAX_TIME, Floats, as_floats, broadcast
from .._base.errors import InputError
from .curve import Curve

Function = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class UserCurve(Curve):
    """A Python function, which the kernels call back."""

    function: Function

    built_in = False
    longest = MAX_TIME
    hottest = np.inf

    def compile(self) -> _core.Curve:
        """Return the curve in the form that the kernels take."""
        return _core.Curve.callback(functools.partial(_call_checked, self.function))

    def bare_fraction(self, temperature: Floats, time: Floats) -> Floats:
        """Return f with neither floor nor time offset."""
        return _call_checked(self.function, temperature, time)


def _call_checked(function: Function, temperature: Floats, time: Floats) -> Floats:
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
