"""Everything that is assumed about an experiment."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, fields
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import (
    MAX_FLIGHT,
    MAX_TEMPERATURE,
    MAX_TIME,
    Floats,
    as_instance,
    as_temperatures,
    as_times,
    one_of,
    require,
)
from .._base.errors import InputError
from .._base.formatting import show
from .._base.units import Quantity, to_si
from .._data.record import Record
from .._physics.ballistic import COLDEST, HOTTEST, Ballistic, ballistic_curve
from .._physics.curve import Function, call_checked, evaluate
from .._physics.trajectories import check_trap
from .._physics.trap import Trap
from .loading import (
    Loading,
    SingleAtom,
    as_loading,
    check_counts,
    compile_likelihood,
    known_baseline,
)

_DEFAULT_PRIOR = (1e-3, 0.5)  # of the depth


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A trap, its loading, the recapture physics, and a prior on the temperature. Immutable.

    Parameters
    ----------
    trap : Trap
        May be None if `recapture` is your own function and `prior` is given.
    loading : Poisson or SingleAtom
    prior : pair of float or str, optional
        Bounds of Jeffreys's prior, in kelvin or with units. By default, 0.1% and 50% of the depth.
    recapture : "analytic", "ballistic", Ballistic or callable
        The paper's formula, trajectories in three dimensions, or your own
        ``f(temperature, time)``. That takes kelvin and seconds, as arrays if it can, and must be a
        smooth function that gives the same result each time.
    """

    trap: Trap | None
    loading: Loading
    prior: tuple[float, float]
    recapture: str | Ballistic | Function

    def __init__(
        self,
        trap: Trap | None,
        *,
        loading: Loading,
        prior: tuple[Quantity, Quantity] | None = None,
        recapture: str | Ballistic | Function = "analytic",
    ) -> None:
        if isinstance(recapture, type) or not (
            callable(recapture) or isinstance(recapture, Ballistic)
        ):
            one_of(
                recapture, ("analytic", "ballistic"), "recapture, unless Ballistic() or a function,"
            )
        vars(self).update(trap=trap, loading=as_loading(loading), recapture=recapture)
        if trap is not None or not self._custom or prior is None:
            as_instance(trap, Trap, "trap")
        if self._ballistic:
            check_trap(self._trap)
        vars(self).update(prior=self._checked_prior(prior))

    def _checked_prior(self, prior: Any) -> tuple[float, float]:
        if prior is None:
            return _DEFAULT_PRIOR[0] * self._trap.depth, _DEFAULT_PRIOR[1] * self._trap.depth
        try:
            low, high = prior.split(",") if isinstance(prior, str) else prior
        except (TypeError, ValueError):
            raise InputError(f"prior must be a pair of bounds, not {prior!r:.60}") from None
        low, high = self._temperatures([to_si(b, "prior", "K") for b in (low, high)], "prior")
        if high <= low * (1 + 1e-6):
            raise InputError(
                f"the prior's bounds are the wrong way round, or equal: the lower, "
                f"{show(low, 'K')}, must be below the upper, {show(high, 'K')}"
            )
        if high > 1e12 * low:
            raise InputError("the prior may span at most twelve decades")
        return float(low), float(high)

    def _temperatures(self, values: Any, name: str = "temperature") -> Floats:
        kelvin = as_temperatures(values, name, math.inf if self._custom else MAX_TEMPERATURE)
        if self._ballistic:
            share = kelvin / self._trap.depth
            rule = f"the ballistic model covers {COLDEST:g} to {HOTTEST:g} times the depth"
            require((share > 0.999 * COLDEST) & (share < 1.001 * HOTTEST), kelvin, name, rule)
        return kelvin

    @overload
    def fraction(self, temperature: float, time: float) -> float: ...
    @overload
    def fraction(self, temperature: ArrayLike, time: ArrayLike) -> Floats: ...
    def fraction(self, temperature: ArrayLike, time: ArrayLike) -> float | Floats:
        """Return the share of the atoms that is recaptured, without the factor of λ or survival.

        Parameters
        ----------
        temperature, time : array_like
            In kelvin and seconds. They broadcast.
        """
        kelvin, seconds = self._temperatures(temperature), self._times(time, "time")
        if callable(self.recapture):
            result = call_checked(self.recapture, kelvin, seconds)
        else:
            result = evaluate(self._curve, kelvin, seconds)
        return result if result.ndim else float(result)

    @property
    def _trap(self) -> Trap:
        return as_instance(self.trap, Trap, "the model's trap")

    @property
    def _custom(self) -> bool:
        return callable(self.recapture)

    @property
    def _ballistic(self) -> Ballistic | None:
        if isinstance(self.recapture, Ballistic):
            return self.recapture
        return Ballistic() if self.recapture == "ballistic" else None

    @property
    def _baseline(self) -> float | None:
        return known_baseline(self.loading)

    @property
    def _longest(self) -> float:
        return MAX_TIME if self._custom else MAX_FLIGHT

    @functools.cached_property
    def _curve(self) -> _core.Curve:
        if callable(self.recapture):
            return _core.Curve.callback(functools.partial(call_checked, self.recapture))
        if self._ballistic:
            return ballistic_curve(self._trap._with(_shifts=()), self._ballistic)
        return _core.Curve.analytic(self._trap.depth, self._trap._omega)

    @functools.cached_property
    def _lossless(self) -> bool:
        """Whether an atom cannot be lost at t = 0."""
        if self.loading != SingleAtom(1.0) or not self._custom:
            return self.loading == SingleAtom(1.0)
        try:
            with np.errstate(all="ignore"):
                return bool(np.all(self.fraction(self.prior, 0.0) == 1))
        except (
            InputError,
            ArithmeticError,
        ):  # it need not be defined there if it is not used there
            return False

    @functools.cached_property
    def _likelihood(self) -> _core.Likelihood:
        return compile_likelihood(
            self._curve, self.loading, self.prior, self._longest, self._lossless
        )

    @functools.cached_property
    def _shifted(self) -> list[tuple[Model, Model]]:
        """The model with each of the trap's uncertainties taken away and added."""
        return [
            (
                self._with(trap=self._trap._scaled(math.exp(-depth), math.exp(-waist))),
                self._with(trap=self._trap._scaled(math.exp(depth), math.exp(waist))),
            )
            for depth, waist in (self.trap._shifts if self.trap else ())
        ]

    def _with(self, **changes: Any) -> Model:
        """Return a model with some fields changed, unchecked."""
        model = Model.__new__(Model)
        vars(model).update(self.__getstate__(), **changes)
        return model

    def _times(self, values: Any, name: str = "times") -> Floats:
        return as_times(values, name, self._longest)

    def _check(self, record: Record) -> None:
        """Raise an error that names the first row that this model cannot have produced."""
        self._times(as_instance(record, Record, "record").times)
        check_counts(self.loading, self._lossless, record)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        low, high = (show(bound, "K") for bound in self.prior)
        physics = getattr(self.recapture, "__name__", self.recapture)
        return f"<Model: {self.trap}, {self.loading}, prior {low} to {high}, {physics}>"
