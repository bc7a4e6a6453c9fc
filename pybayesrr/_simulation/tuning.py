"""A simulated search for the coldest setting."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import Floats, as_instance, as_integer, as_number
from .._base.errors import InputError
from .._base.units import to_si
from .._imaging.calibration import quantiles
from .._imaging.readout import as_readout
from .._inference.loading import Poisson, known_baseline
from .._inference.model import Model, curve_of
from .._inference.surface.knobs import Knobs
from .._protocols.tuner import Tuner
from .experiment import MAX_SHOTS

_TRIED, _STARTS = 2048, 4  # settings among which the lowest is sought, and those that are polished
_CLOSING_IN = 0.3 * 0.7 ** np.arange(16)  # the steps of that
_FILLING = 0.5


class Tuning:
    """A tuner and a truth. The arguments are those of `simulate`."""

    def __init__(
        self,
        tuner: Tuner,
        temperature: Any,
        shots: int,
        truth: Model | None,
        calibration_shots: int,
        plug_in: bool,
        photons: Any,
        seed: int | None,
        sites: int | None,
        filling: float | None,
    ) -> None:
        if not callable(temperature):
            raise InputError(
                "a Tuner is simulated with a function for the temperature, which takes each knob "
                "by its name, as in lambda power: 20e-6 * (1 + (power - 3) ** 2)"
            )
        if calibration_shots or plug_in:
            raise InputError("a Tuner chooses its own shots at t = 0, and takes no plug-in λ")
        self._model, self._settings = tuner.model, tuner.__getstate__()["settings"]
        self._sites = self._settings.get("sites")
        if sites not in (None, self._sites):
            raise InputError("give the number of sites to the Tuner")
        self._landscape: Callable[..., Any] = temperature
        self._truth = self._model if truth is None else as_instance(truth, Model, "truth")
        self._single = not isinstance(self._truth.loading, Poisson)
        if (baseline := known_baseline(self._truth.loading)) is None or self._truth.floor is None:
            raise InputError(
                "to simulate, λ or survival and the floor must be known: give a truth model that "
                "fixes them"
            )
        if not self._single and not isinstance(self._model.loading, Poisson):
            raise InputError("a model of single atoms cannot take the counts of Poisson loading")
        self._baseline, self.shots = baseline, as_integer(shots, "shots")
        if self.shots > MAX_SHOTS:
            raise InputError(f"a simulated run has at most {MAX_SHOTS:.0e} shots")
        self._is_paired = bool(self._sites) and not isinstance(self._model.loading, Poisson)
        if filling is not None and not (self._is_paired and 0 < as_number(filling, "filling") <= 1):
            raise InputError("filling is a share above 0 and up to 1, for an array of single atoms")
        self._filling = (filling or _FILLING) if self._is_paired else 1.0
        self._photons = photons
        self._peaks = (
            None if photons is None else as_readout(photons, self._sites or 1).calibrations
        )
        self._seed = np.random.SeedSequence(None if seed is None else as_integer(seed, "seed", 0))

    def kelvin(self, setting: dict[str, float]) -> float:
        """Return the true temperature at a setting."""
        value = to_si(self._landscape(**setting), "temperature", "K")
        return float(curve_of(self._truth).temperatures(value))

    def lowest(self) -> float:
        """Return the lowest true temperature that a random search finds among the settings."""
        knobs, random = Knobs.given(self._settings["knobs"]), np.random.default_rng(0)

        def ranked(places: Floats) -> tuple[Floats, float]:
            kelvin = [self.kelvin(knobs.named(knobs.setting(place))) for place in places]
            return places[np.argsort(kelvin)].clip(-1, 1), min(kelvin)

        starts, lowest = ranked(random.uniform(-1, 1, (_TRIED, len(knobs))))
        for best in starts[:_STARTS]:
            for size in _CLOSING_IN:
                steps = size * random.normal(size=(12 * len(knobs), len(knobs)))
                (best, *_), kelvin = ranked(np.vstack([best, best + steps]))
                lowest = min(lowest, kelvin)
        return lowest

    def run(self, number: int, stopped: Callable[[], bool] = bool) -> Tuner:
        """Return a fresh tuner after its shots. A run's luck depends only on its number."""
        random = np.random.Generator(np.random.PCG64(self._seed).jumped(number))
        tuner = Tuner(self._model, **self._settings)
        for _ in range(self.shots):
            if stopped():
                break
            setting, time = tuner.ask()
            mean = self._baseline * self._truth.fraction(self.kelvin(setting), time)
            loaded = 1 * (random.random(self._sites or 1) < self._filling)
            atoms = random.binomial(loaded, mean) if self._single else random.poisson(mean * loaded)
            if self._photons is None:
                tuner.tell(setting, time, *(n if self._sites else n[0] for n in (atoms, loaded)))
            else:
                before = self._image(loaded, random) if self._is_paired else None
                tuner.tell_photons(setting, time, self._image(atoms, random), self._photons, before)
        return tuner

    def _image(self, atoms: Any, random: np.random.Generator) -> Any:
        """Return photon counts of some atoms, one for each site."""
        assert self._peaks is not None
        luck, most = random.random(len(atoms)), int(atoms.max())
        if len(self._peaks) == 1:
            counts = quantiles(self._peaks[0], most, luck)[atoms, np.arange(len(atoms))]
        else:
            each = zip(self._peaks, atoms.tolist(), luck[:, None], strict=True)
            counts = np.array([quantiles(own, n, share)[n, 0] for own, n, share in each])
        return counts if self._sites else counts.item()
