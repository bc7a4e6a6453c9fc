"""The contract of a recapture model: the share recaptured, at these temperatures and times."""

from __future__ import annotations

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import (
    MAX_FLIGHT,
    MAX_TEMPERATURE,
    Floats,
    as_instance,
    as_temperatures,
    as_times,
    broadcast,
    packed,
)
from .._base.frozen import altered
from .trap import Trap, scaled


class Rivalry(NamedTuple):
    """Better models of the same atoms, and the flag for when they would move a result."""

    flag: str
    facts: dict[str, Any]  # of its finding, besides the `least` and the `most` that they move it
    own: Curve  # the curve itself, or a rough form of it whose errors the rivals share
    rivals: list[Curve]


@dataclasses.dataclass(frozen=True)
class Curve(abc.ABC):
    """f(T, t). A new kind gives `compile`, and narrows the rest where it needs to.

    A floor and a time offset wrap any kind, which need not know of them.
    """

    trap: Trap | None
    floor: float = dataclasses.field(default=0.0, kw_only=True)
    time_offset: float = dataclasses.field(default=0.0, kw_only=True)

    built_in = True  # it follows from the trap, and is defined from t = 0
    longest = MAX_FLIGHT  # seconds
    hottest = MAX_TEMPERATURE  # kelvin

    @abc.abstractmethod
    def compile(self) -> _core.Curve:
        """Return the curve in the form that the kernels take."""

    @functools.cached_property
    def compiled(self) -> _core.Curve:
        """What `compile` gives, made on first use. It has neither floor nor time offset."""
        return self.compile()

    def rivalry(self) -> Rivalry | None:
        """Return the curves that this one's results are checked against, if there are any."""
        return None

    @property
    def tweezer(self) -> Trap:
        """The trap, for work that cannot do without one."""
        return self.trap or as_instance(self.trap, Trap, "the model's trap")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def in_trap(self, trap: Trap) -> Curve:
        """Return the same physics in another trap."""
        return altered(self, trap=trap)

    def deeper(self, ratio: float) -> Curve:
        """Return the same physics with the depth multiplied."""
        return self.in_trap(scaled(self.tweezer, ratio))

    def temperatures(self, values: Any, name: str = "temperature") -> Floats:
        """Return temperatures in kelvin, if the curve covers them."""
        return as_temperatures(values, name, self.hottest)

    def times(self, values: Any, name: str = "times") -> Floats:
        """Return release times in seconds, if the curve covers them."""
        return as_times(values, name, self.longest)

    def fraction(self, temperature: Floats, time: Floats) -> Floats:
        """Return f on arrays that are in range, and that broadcast."""
        f = self.bare_fraction(temperature, self.flight(time))
        return np.asarray(f + self.floor * (1 - f)) if self.floor else f

    def flight(self, time: Floats) -> Floats:
        """Return how long the atoms really fly, at some release times."""
        if not self.time_offset:
            return time
        return np.where(time > 0, np.maximum(time + self.time_offset, 0), 0)

    def bare_fraction(self, temperature: Floats, time: Floats) -> Floats:
        """Return f with neither floor nor time offset."""
        return evaluate(self.compiled, temperature, time)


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
