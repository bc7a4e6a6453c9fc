"""Everything that is assumed about an experiment."""

from __future__ import annotations

import dataclasses
import functools
import os
from dataclasses import dataclass, fields
from typing import Any, overload

from numpy.typing import ArrayLike

from .._base.checks import (
    Floats,
    as_instance,
    as_number,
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
_LONGEST_OFFSET = 1e-3  # seconds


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
    floor : float or None
        The share of the baseline that is seen however long the release, as from false positives:
        f becomes floor + (1 − floor) f. None is unknown, and integrated out between 0 and 0.2.
    time_offset : float or str
        A measured delay of either sign, in seconds or with a unit. It is added to every release
        time but 0, and a sum below 0 is 0.
    time_offset_error : float or str
        Its standard error, which gives a line of an estimate's ``systematics``.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
    >>> model = Model(trap, loading=rr.SingleAtom(), recapture="ballistic")
    >>> round(model.fraction(30e-6, 20e-6), 2)
    0.53
    """

    trap: Trap | None
    loading: Loading
    prior: tuple[float, float]
    recapture: Recapture
    floor: float | None = 0.0
    time_offset: float = 0.0
    time_offset_error: float = 0.0

    def __init__(
        self,
        trap: Trap | None,
        *,
        loading: Loading,
        prior: tuple[Quantity, Quantity] | None = None,
        recapture: Recapture = "analytic",
        floor: float | None = 0.0,
        time_offset: Quantity = 0.0,
        time_offset_error: Quantity = 0.0,
    ) -> None:
        vars(self).update(floor=_as_floor(floor), time_offset=_as_delay(time_offset, "time_offset"))
        vars(self).update(time_offset_error=_as_delay(time_offset_error, "time_offset_error"))
        if self.time_offset_error < 0:
            raise InputError("time_offset_error cannot be negative")
        curve = make_curve(trap, recapture)
        vars(self).update(trap=trap, loading=as_loading(loading), recapture=recapture)
        if trap is not None or prior is None:
            as_instance(trap, Trap, "trap")
        vars(self).update(prior=self._checked_prior(prior, curve))

    @classmethod
    def from_config(cls, path: str | os.PathLike[str]) -> Model:
        """Return the model of a TOML file, as the command line's ``--config`` takes it.

        Parameters
        ----------
        path : path
            Its tables ``[trap]`` and ``[model]`` are read. As there, the loading is Poisson unless
            it says ``single-atom = true``.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "lab.toml")
        ...     _ = path.write_text('trap = { species = "Rb87", depth = "1 mK", waist = "1 um" }')
        ...     Model.from_config(path).trap.depth
        0.001
        """
        from .config.arguments import model_arguments
        from .config.settings import read_config

        settings = read_config(path)
        try:
            return cls(**model_arguments(settings))
        except InputError as error:
            raise InputError(f"{os.fsdecode(path)}: {error}") from None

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

        It includes the time offset, and the floor if that is known.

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
        bare = make_curve(self.trap, self.recapture)
        curve = dataclasses.replace(bare, floor=self.floor or 0.0, time_offset=self.time_offset)
        return Likelihood(
            curve, self.loading, self.prior, self.floor is None, self.time_offset_error
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        low, high = (show(bound, "K") for bound in self.prior)
        physics = getattr(self.recapture, "__name__", self.recapture)
        more = f", floor {self.floor or 'unknown'}" if self.floor != 0 else ""
        more += f", time offset {show(self.time_offset, 's')}" if self.time_offset else ""
        return f"<Model: {self.trap}, {self.loading}, prior {low} to {high}, {physics}{more}>"


def _as_floor(value: Any) -> float | None:
    if value is None:
        return None
    if not 0 <= (floor := as_number(value, "floor")) < 1:
        raise InputError(
            f"floor is a share from 0 to below 1, as in 0.015, or None if unknown, not {floor:g}"
        )
    return floor + 0.0


def _as_delay(value: Quantity, name: str) -> float:
    if not abs(delay := to_si(value, name, "s")) < _LONGEST_OFFSET:
        raise InputError(
            f"a {name} of {delay:g} s is implausible: a bare number is in seconds, so write it as "
            "in '0.3 us'"
        )
    return delay + 0.0


def likelihood_of(model: Model) -> Likelihood:
    """Return a model's likelihood."""
    return as_instance(model, Model, "model")._likelihood  # noqa: SLF001 (its owner's door)


def curve_of(model: Model) -> Curve:
    """Return a model's curve."""
    return likelihood_of(model).curve
