"""A simulated experiment, in the form that the compiled shot loop takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, as_instance, as_integer, packed
from .._base.errors import InputError
from .._base.frozen import altered
from .._base.units import Quantity, to_si
from .._imaging.calibration import PhotonCalibration, quantiles
from .._imaging.readout import as_readout
from .._inference.detector import detector_of
from .._inference.loading import Poisson, known_baseline
from .._inference.model import Model, curve_of, likelihood_of
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive, APriori, Schedule, script_of

MAX_SHOTS = 10**7
_TOLERANCE = 1e-7
_MOST_OUTCOMES_WITH_PHOTONS = 1000
_DRAWS, _LOGIT_RANGE = 4096, 16  # counts of each outcome, even in the logit of their quantile


class Runs(NamedTuple):
    """Simulated runs. Each array has a row for each."""

    times: Floats
    atoms: Ints
    photons: Floats  # with no columns, unless images were taken
    summaries: Floats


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
        if not isinstance(protocol, Schedule | APriori | Adaptive):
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
        self.used = np.ones(len(self.times), bool)  # the user's own curve may be undefined at 0
        self.used[-1] = self.calibration or (self.asks and self.model.loading == Poisson())

        truth = model if truth is None else as_instance(truth, Model, "truth")
        self.temperature = float(
            curve_of(truth).temperatures(to_si(temperature, "temperature", "K"))
        )
        self.cumulative = self._outcomes(truth)
        self.images = None if photons is None else self._images(photons)

    def _outcomes(self, truth: Model) -> Floats:
        """Return the chance of each number of atoms or fewer, at each time."""
        if (baseline := known_baseline(truth.loading)) is None:
            raise InputError(
                "to simulate, λ or survival must be known: give a truth model that fixes it"
            )
        if truth.floor is None:
            raise InputError(
                "to simulate, the floor must be known: give a truth model that fixes it"
            )
        poisson = isinstance(self.model.loading, Poisson)
        if isinstance(truth.loading, Poisson) and not poisson:
            raise InputError("a model of single atoms cannot take the counts of Poisson loading")
        used, mean = self.used, np.zeros((len(self.times), 1))
        mean[used, 0] = baseline * truth.fraction(self.temperature, self.times[used])
        if isinstance(truth.loading, Poisson):
            from scipy.special import pdtr

            cumulative = pdtr(np.arange(math.ceil(mean.max() + 8 * mean.max() ** 0.5 + 12)), mean)
        else:
            cumulative = np.hstack([1 - mean, np.ones_like(mean)])
        if (
            likelihood_of(self.model).lossless
            and (cumulative[used & (curve_of(self.model).flight(self.times) == 0), 0] > 1e-12).any()
        ):
            raise InputError(
                "the truth loses atoms at t = 0, yet the model's survival is fixed at 1"
            )
        return np.ascontiguousarray(cumulative)

    def _images(self, photons: PhotonCalibration) -> tuple[_core.Detector, Floats, Ints]:
        """Return the detector, some photon counts for each number of atoms, and their rounding."""
        as_instance(photons, PhotonCalibration, "photons")
        if (outcomes := self.cumulative.shape[1]) > _MOST_OUTCOMES_WITH_PHOTONS:
            raise InputError("photon noise can be simulated only up to about 700 atoms a shot")
        logits = np.linspace(-_LOGIT_RANGE, _LOGIT_RANGE, _DRAWS)
        counts = packed(quantiles(photons, outcomes - 1, 1 / (1 + np.exp(-logits))))
        single = not isinstance(self.model.loading, Poisson)
        atoms = np.minimum(photons.atoms(counts), 1) if single else photons.atoms(counts)
        return (
            detector_of(as_readout(photons), single, int(atoms.max())),
            counts,
            packed(atoms, np.int64),
        )

    def _uniform(self, runs: range, stream: int) -> Floats:
        bits = np.random.PCG64(self.seed).jumped(stream).advance(runs.start * self.shots)
        return np.random.Generator(bits).random((len(runs), self.shots))

    def run(self, runs: range, stopped: Callable[[], bool] = bool, summarise: bool = True) -> Runs:
        """Simulate some runs. A run's luck depends only on its number."""
        images = None
        if self.images:
            luck = np.clip(self._uniform(runs, 1), 1e-300, None)
            places = (np.log(luck / (1 - luck)) / _LOGIT_RANGE + 1) * (_DRAWS - 1) / 2
            images = (*self.images, np.clip(np.rint(places), 0, _DRAWS - 1).astype(np.int32))
        posterior = _core.Posterior(
            likelihood_of(self.model).compiled, self.candidates if self.asks else None
        )
        chosen, atoms, photons, summaries = posterior.simulate(
            self.times,
            self.cumulative,
            self.choices,
            self.explored,
            self.calibration * self.plug_in,
            self._uniform(runs, 0),
            images,
            _TOLERANCE * summarise,
            stopped,
        )
        if self.plug_in:
            summaries[~atoms[:, : self.calibration].any(axis=1)] = math.nan
        return Runs(self.times[chosen], atoms, photons, summaries)
