"""The compiled routines, on plain arrays, for microbenchmarks and for your own loops.

All release the GIL. They use the paper's formula, and the grid of temperatures is yours to choose.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._base.checks import (
    MAX_FLIGHT,
    MAX_TEMPERATURE,
    Floats,
    as_candidates,
    as_floats,
    as_instance,
    as_temperatures,
    as_times,
    packed,
    require,
)
from ._base.errors import InputError
from ._data.record import Record
from ._inference.evidence import evidence_of
from ._inference.likelihood import Likelihood
from ._inference.loading import Loading, as_loading, known_baseline
from ._physics.curve import evaluate
from ._physics.formula import Formula
from ._physics.trap import Trap

__all__ = [
    "backend",
    "information_gain",
    "lambert_w",
    "log_likelihood",
    "posterior_moments",
    "recaptured_fraction",
]


def backend() -> str:
    """Name the instruction set in use: "avx512", "avx2", "neon" or "portable".

    It is the widest that the processor runs, unless the environment variable ``PYBAYESRR_BACKEND``
    names another before the import. ``PYBAYESRR_PORTABLE=1`` also gives the last.
    """
    return _core.BACKEND


def lambert_w(x: ArrayLike) -> Floats:
    """Return the principal branch of Lambert's W, to 4 units in the last place.

    Parameters
    ----------
    x : array_like
        Finite, and 0 or more.
    """
    values = as_floats(x, "x")
    out = np.empty(values.shape)
    if not _core.lambert_w(packed(values).ravel(), out.reshape(-1)):
        good = np.isfinite(values) & (values >= 0)
        require(good, values, "x", "it must be finite, and 0 or more")
    return out[()]


def recaptured_fraction(trap: Trap, temperature: ArrayLike, time: ArrayLike) -> Floats:
    """Return the paper's f(T, t).

    Parameters
    ----------
    trap : Trap
    temperature, time : array_like
        In kelvin and seconds. They broadcast.
    """
    kelvin = as_floats(temperature, "temperature", "K")
    seconds = as_floats(time, "time", "s")
    return evaluate(_curve(trap).compiled, kelvin, seconds, MAX_TEMPERATURE, MAX_FLIGHT)[()]


def log_likelihood(
    trap: Trap,
    loading: Loading,
    temperatures: ArrayLike,
    times: ArrayLike,
    atoms: ArrayLike,
    trials: ArrayLike | None = None,
) -> Floats:
    """Return the log-likelihood at each temperature, up to a constant.

    Parameters
    ----------
    trap : Trap
    loading : Poisson or SingleAtom
        An unknown λ or survival is integrated out.
    temperatures : array_like
        The grid, in kelvin.
    times, atoms, trials : array_like
        The data, as for a `Record`.
    """
    record = Record(as_times(times, "times", MAX_FLIGHT), atoms, trials)
    likelihood = _likelihood(trap, loading)
    evidence_of(likelihood, record, empty=True)  # which checks it
    posterior = _core.Posterior(likelihood.compiled)
    return posterior.log_likelihood(record.times, record.atoms, record.trials, _logs(temperatures))


def posterior_moments(
    temperatures: ArrayLike, log_weights: ArrayLike
) -> tuple[float, float, Floats]:
    """Return the paper's estimate in kelvin, its mean logarithmic error, and normalised weights.

    Parameters
    ----------
    temperatures : array_like
        The grid, in kelvin.
    log_weights : array_like
        The logarithm of each node's weight. On a grid that is even in log temperature, and with
        Jeffreys's prior, that is the log-likelihood.
    """
    logs = _logs(temperatures)
    values = _on_grid(log_weights, logs, "log_weights")
    if not np.isfinite(values.max()):
        raise InputError("log_weights must hold a finite value, and neither NaN nor +inf")
    weights = np.empty_like(logs)
    mean, variance = _core.moments(logs, values, weights)
    return float(np.exp(mean)), variance, weights


def information_gain(
    trap: Trap,
    loading: Loading,
    temperatures: ArrayLike,
    weights: ArrayLike,
    times: ArrayLike,
) -> Floats:
    """Return the paper's K, the expected fall of the mean logarithmic error, at each time.

    Parameters
    ----------
    trap : Trap
    loading : Poisson or SingleAtom
        With λ or survival known. For the unknown cases, use a protocol.
    temperatures, weights : array_like
        The grid in kelvin, and each node's posterior weight. They need not sum to one.
    times : array_like
        Release times, in seconds.
    """
    logs = _logs(temperatures)
    values = _on_grid(weights, logs, "weights")
    require(np.isfinite(values) & (values >= 0), values, "weights", "it must be 0 or more")
    if not values.any():
        raise InputError("the weights cannot all be zero")
    seconds = as_candidates(times, MAX_FLIGHT)
    distinct, where = np.unique(seconds, return_inverse=True)
    posterior = _core.Posterior(_likelihood(trap, loading).compiled, distinct)
    if known_baseline(loading) is None:
        raise InputError("this kernel needs λ or survival to be known: use a protocol instead")
    return posterior.gains_on_grid(logs, values / values.max())[where]


def _curve(trap: Trap) -> Formula:
    return Formula(as_instance(trap, Trap, "trap"))


def _likelihood(trap: Trap, loading: Loading) -> Likelihood:
    unused_prior = (1.0, 2.0)
    return Likelihood(_curve(trap), as_loading(loading), unused_prior)


def _logs(temperatures: ArrayLike) -> Floats:
    kelvin = as_temperatures(temperatures, "temperatures", MAX_TEMPERATURE)
    if kelvin.ndim != 1 or not kelvin.size:
        raise InputError("temperatures must be one-dimensional, and not empty")
    return np.log(kelvin)


def _on_grid(values: ArrayLike, logs: Floats, name: str) -> Floats:
    array = as_floats(values, name)
    if array.shape != logs.shape:
        raise InputError(f"{name} has shape {array.shape}, and temperatures {logs.shape}")
    return packed(array)
