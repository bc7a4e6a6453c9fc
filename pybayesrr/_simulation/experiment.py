"""A simulated experiment, in the form that the compiled shot loop takes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, as_instance, as_integer
from .._base.errors import InputError
from .._base.frozen import altered
from .._base.units import Quantity, to_si
from .._data.calibration import PhotonCalibration, confusion_of
from .._inference.loading import Poisson, known_baseline
from .._inference.model import Model, curve_of, likelihood_of
from .._protocols.array import TweezerArray
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive, APriori, Schedule, script_of

MAX_SHOTS = 10**7
_TOLERANCE = 1e-7
_MOST_OUTCOMES_WITH_PHOTONS = 1000


class Experiment:
    """A protocol and a truth. The arguments are those of `simulate`."""

    def __init__(
        self,
        protocol: Protocol,
        temperature: Quantity,
        shots: int,
        truth: Model | None,
        calibration_shots: int,
        plug_in: bool,
        photons: PhotonCalibration | None,
        seed: int | None,
    ) -> None:
        if not isinstance(protocol, Schedule | APriori | Adaptive) or isinstance(
            protocol, TweezerArray
        ):
            raise InputError(
                f"protocol must be a Schedule, APriori or Adaptive, not {protocol!r:.60}"
            )
        model = protocol.model
        self.calibration = as_integer(calibration_shots, "calibration_shots", 0)
        self.shots = self.calibration + as_integer(shots, "shots")
        if self.shots > MAX_SHOTS:
            raise InputError(f"a simulated run has at most {MAX_SHOTS:.0e} shots")
        if plug_in and not (isinstance(model.loading, Poisson) and self.calibration):
            raise InputError("a plug-in λ needs Poisson loading and calibration shots")
        self.plug_in = bool(plug_in)
        self.model = altered(model, loading=Poisson(1.0)) if plug_in else model
        self.seed = np.random.SeedSequence(None if seed is None else as_integer(seed, "seed", 0))
        self.candidates = np.unique(protocol.times)
        self.times = np.r_[self.candidates, 0.0]
        choices, self.explored = script_of(protocol, self.calibration, shots, self.plug_in)
        first = np.full(self.calibration, len(self.candidates))
        self.choices = np.r_[first, choices].astype(np.int32)
        self.asks = bool((choices < 0).any())

        truth = model if truth is None else as_instance(truth, Model, "truth")
        self.temperature = float(
            curve_of(truth).temperatures(to_si(temperature, "temperature", "K"))
        )
        self.cumulative = self._outcomes(truth, photons)

    def _outcomes(self, truth: Model, photons: PhotonCalibration | None) -> Floats:
        """Return the chance of counting each number of atoms or fewer, at each time."""
        if (baseline := known_baseline(truth.loading)) is None:
            raise InputError(
                "to simulate, λ or survival must be known: give a truth model that fixes it"
            )
        poisson = isinstance(self.model.loading, Poisson)
        if isinstance(truth.loading, Poisson) and not poisson:
            raise InputError("a model of single atoms cannot take the counts of Poisson loading")
        used = np.ones(len(self.times), bool)
        used[-1] = self.calibration or (self.asks and self.model.loading == Poisson())
        mean = np.zeros((len(self.times), 1))
        mean[used, 0] = baseline * truth.fraction(self.temperature, self.times[used])
        if isinstance(truth.loading, Poisson):
            from scipy.special import pdtr

            cumulative = pdtr(np.arange(math.ceil(mean.max() + 8 * mean.max() ** 0.5 + 12)), mean)
        else:
            cumulative = np.hstack([1 - mean, np.ones_like(mean)])
        if photons is not None:
            if cumulative.shape[1] > _MOST_OUTCOMES_WITH_PHOTONS:
                raise InputError("photon noise can be simulated only up to about 700 atoms a shot")
            confusion = confusion_of(
                as_instance(photons, PhotonCalibration, "photons"), cumulative.shape[1] - 1
            )
            cumulative = np.einsum("tn,nk->tk", np.diff(cumulative, prepend=0), confusion)
        if (
            likelihood_of(self.model).lossless
            and (cumulative[used & (self.times == 0), 0] > 1e-12).any()
        ):
            raise InputError(
                "the truth loses atoms at t = 0, yet the model's survival is fixed at 1"
            )
        return np.ascontiguousarray(cumulative if poisson else cumulative[:, :2])

    def run(self, runs: range, stopped: Callable[[], bool] = bool) -> tuple[Floats, Ints, Floats]:
        """Return each run's times, atoms and summary. A run's luck depends only on its number."""
        stream = np.random.PCG64(self.seed).advance(runs.start * self.shots)
        uniform = np.random.Generator(stream).random((len(runs), self.shots))
        posterior = _core.Posterior(
            likelihood_of(self.model).compiled, self.candidates if self.asks else None
        )
        chosen, atoms, summaries = posterior.simulate(
            self.times,
            self.cumulative,
            self.choices,
            self.explored,
            self.calibration * self.plug_in,
            uniform,
            _TOLERANCE,
            stopped,
        )
        if self.plug_in:
            summaries[~atoms[:, : self.calibration].any(axis=1)] = math.nan
        return self.times[chosen], atoms, summaries
