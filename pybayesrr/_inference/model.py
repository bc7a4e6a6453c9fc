"""Everything that is assumed about an experiment."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import Any, overload

from numpy.typing import ArrayLike

from .._base.checks import (
    Floats,
    as_instance,
)
from .._base.errors import InputError
from .._base.formatting import show
from .._base.units import Quantity, to_si
from .._physics.curve import Curve
from .._physics.recapture import Recapture, make_curve
from .._physics.trap import Trap
from .likelihood import Likelihood
from .loading import Loading, as_loading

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
    recapture: Recapture

    def __init__(
        self,
        trap: Trap | None,
        *,
        loading: Loading,
        prior: tuple[Quantity, Quantity] | None = None,
        recapture: Recapture = "analytic",
    ) -> None:
        curve = make_curve(trap, recapture)
        vars(self).update(trap=trap, loading=as_loading(loading), recapture=recapture)
        if trap is not None or prior is None:
            as_instance(trap, Trap, "trap")
        vars(self).update(prior=self._checked_prior(prior, curve))

    @staticmethod
    def _checked_prior(prior: Any, curve: Curve) -> tuple[float, float]:
        if prior is None:
            return _DEFAULT_PRIOR[0] * curve.tweezer.depth, _DEFAULT_PRIOR[1] * curve.tweezer.depth
        try:
            low, high = prior.split(",") if isinstance(prior, str) else prior
        except (TypeError, ValueError):
            raise InputError(f"prior must be a pair of bounds, not {prior!r:.60}") from None
        low, high = curve.temperatures([to_si(b, "prior", "K") for b in (low, high)], "prior")
        if high <= low * (1 + 1e-6):
            raise InputError(
                f"the prior's bounds are the wrong way round, or equal: the lower, "
                f"{show(low, 'K')}, must be below the upper, {show(high, 'K')}"
            )
        if high > 1e12 * low:
            raise InputError("the prior may span at most twelve decades")
        return float(low), float(high)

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
        curve = self._likelihood.curve
        result = curve.fraction(curve.temperatures(temperature), curve.times(time, "time"))
        return result if result.ndim else float(result)

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(make_curve(self.trap, self.recapture), self.loading, self.prior)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        low, high = (show(bound, "K") for bound in self.prior)
        physics = getattr(self.recapture, "__name__", self.recapture)
        return f"<Model: {self.trap}, {self.loading}, prior {low} to {high}, {physics}>"


def likelihood_of(model: Model) -> Likelihood:
    """Return a model's likelihood."""
    return as_instance(model, Model, "model")._likelihood  # noqa: SLF001 (its owner's door)


def curve_of(model: Model) -> Curve:
    """Return a model's curve."""
    return likelihood_of(model).curve
