"""A simulated experiment on an array, whose sites may differ."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import Floats, as_floats, as_number
from .._base.errors import InputError
from .._data.shots import Shots, Sites
from .._imaging.calibration import quantiles, shape_of
from .._imaging.classify import classify
from .._imaging.ratios import stayed_on_grid
from .._imaging.readout import Calibrations, Readout, as_readout
from .._inference.loading import Poisson
from .._inference.model import Model, curve_of, likelihood_of
from .._physics.depths import bare_fraction_at
from .._protocols.array import TweezerArray, as_sites
from .._protocols.protocol import Protocol, settings_of
from .._protocols.standard import Adaptive
from .experiment import Experiment

USUAL_FILLING = 0.5
_MOST_CELLS = 2 * 10**8
_PIECE = 2**16  # cells whose luck is drawn at once


def as_filling(filling: float | None, model: Model) -> float:
    """Return the share of an array's sites that give a trial in each shot."""
    if isinstance(model.loading, Poisson):
        if filling is not None:
            raise InputError("filling is for single atoms: with Poisson loading, λ says it all")
        return 1.0
    share = USUAL_FILLING if filling is None else as_number(filling, "filling")
    if not 0 < share <= 1:
        raise InputError(f"filling is the share of the sites that load, as in 0.5, not {share:g}")
    return share


class ArrayExperiment:
    """A protocol on many sites, and a truth. The arguments are those of `simulate`."""

    def __init__(
        self,
        protocol: Protocol,
        temperature: Any,
        shots: int,
        truth: Model | None,
        calibration_shots: int,
        photons: Calibrations | None,
        seed: int | None,
        sites: int | None,
        filling: float | None,
    ) -> None:
        kelvin = as_floats(temperature, "temperature", "K")
        # One tweezer's experiment checks the protocol and the truth, and gives the script.
        self._one = Experiment(
            protocol, kelvin.max(initial=0), shots, truth, calibration_shots, False, None, seed
        )
        self._protocol, self._settings = protocol, settings_of(protocol)
        depths = self._settings.get("depths")
        own = self._settings.get("sites", depths and len(depths))
        if sites is not None and own not in (None, sites):
            raise InputError(f"the protocol has {own} sites, not {sites}")
        self.sites, self.shots, self.asks = as_sites(own or sites), self._one.shots, self._one.asks
        if self.sites * self.shots > _MOST_CELLS:
            raise InputError(f"a simulated array has at most {_MOST_CELLS:.0e} sites × shots")
        if kelvin.ndim and kelvin.size != self.sites:
            raise InputError(
                f"give one temperature, or one for each of {self.sites} sites, not {kelvin.size}"
            )
        truth = truth or protocol.model
        kelvin = curve_of(truth).temperatures(kelvin).reshape(1, -1)
        self.temperature = math.exp(np.log(kelvin).mean())
        self._filling = as_filling(filling, truth)
        self._poisson = isinstance(truth.loading, Poisson)
        self._single = likelihood_of(protocol.model).single
        self._readout = None if photons is None else as_readout(photons, self.sites)
        self._depths = None if depths is None else np.array([depths])
        self._means = self._mean_atoms(truth, kelvin)

    def _mean_atoms(self, truth: Model, kelvin: Floats) -> Floats:
        """Return the atoms that a trial leaves, as (candidate times, sites)."""
        curve, used = curve_of(truth), self._one.used
        times, means = self._one.times[used, None], np.zeros((len(used), self.sites))
        if self._depths is None:
            f = curve.fraction(kelvin, times)
        elif not curve.built_in:
            raise InputError("depths need a built-in recapture model: your own takes no depth")
        else:
            logs = np.log(self._depths / curve_of(self._protocol.model).tweezer.depth)
            f = bare_fraction_at(curve, logs, kelvin, curve.flight(times))
            f = f + curve.floor * (1 - f)
        means[used] = (likelihood_of(truth).baseline or 0) * f
        return means

    def run(self, number: int) -> Shots:
        """Simulate a run. Its luck depends only on its number."""
        random = np.random.Generator(np.random.PCG64(self._one.seed).jumped(number))
        adaptive = isinstance(self._protocol, Adaptive)
        pieces = list(self._adaptive(random) if adaptive else self._scripted(random))
        columns: Any = (
            None if column[0] is None else np.concatenate(column)
            for column in zip(*pieces, strict=True)
        )
        times, atoms, trials, after, before = columns
        shots = Shots(times, atoms, trials, sites=Sites(tuple(range(self.sites))), summed=True)
        if self._depths is not None:
            shots = shots.replace(depths=self._depths / curve_of(self._one.model).tweezer.depth)
        if self._readout is None or after is None:
            return shots
        found = classify(self._readout, times, after, before, self._single)
        shots = shots.replace(photons=after, before=before, readout=self._readout, images=found)
        return shots.replace(atoms=found.atoms, trials=found.trials, advice=self._readout.advice)

    def _pieces(self) -> Iterator[range]:
        size = _PIECE // self.sites + 1
        return (range(k, min(k + size, self.shots)) for k in range(0, self.shots, size))

    def _scripted(self, random: np.random.Generator) -> Iterator[tuple[Any, ...]]:
        for piece in self._pieces():
            choices = self._one.choices[piece.start : piece.stop]
            yield self._outcome(random, choices, self._images(random, len(piece)))

    def _adaptive(self, random: np.random.Generator) -> Iterator[tuple[Any, ...]]:
        settings = {key: self._settings[key] for key in self._settings.keys() - {"sites", "depths"}}
        run = TweezerArray(self._protocol.model, self.sites, **settings)
        given: Any = self._readout.calibrations if self._readout else ()
        given = given[0] if len(given) == 1 else given
        for piece in self._pieces():
            images = self._images(random, len(piece))
            for row, shot in enumerate(piece):
                choice = len(self._one.candidates)  # t = 0
                if shot >= self._one.calibration:
                    choice = int(self._one.candidates.searchsorted(run.ask()))
                own = None if images is None else images[:, :, row : row + 1]
                yield (outcome := self._outcome(random, np.array([choice]), own))
                (time,), atoms, trials, after, before = outcome
                if given:
                    run.tell_photons(time, after, given, before)
                else:
                    run.tell(time, atoms, trials)

    def _images(self, random: np.random.Generator, shots: int) -> Floats | None:
        """Return the count that each image would give, as (atoms, image, shots, sites)."""
        if self._readout is None:
            return None
        most = self._one.cumulative.shape[1] - 1
        luck = random.uniform(1e-7, 1 - 1e-7, (1 + self._single, shots, self.sites))
        images = np.empty((most + 1, *luck.shape))
        for mould in self._readout.moulds:
            sites = mould.sites if len(self._readout) > 1 else slice(None)
            counts = quantiles(mould.calibration, most, luck[..., sites])
            counts = counts.reshape(most + 1, *luck.shape[:2], -1)
            images[..., sites] = mould.shift + mould.scale * counts
        return images

    def _outcome(
        self, random: np.random.Generator, choices: Any, images: Floats | None
    ) -> tuple[Any, ...]:
        """Return the times, atoms, trials, and counts after and before, of some shots."""
        mean = self._means[choices]
        loaded = random.random(mean.shape) < self._filling
        atoms = (
            random.poisson(mean) if self._poisson else loaded & (random.random(mean.shape) < mean)
        )
        trials = loaded if self._single else np.ones_like(loaded)
        counts: list[Any] = [None, None]
        if images is not None and self._readout is not None:
            if images.shape[1] == 2 and self._readout.columns.shapes[:, 3].any():
                atoms = atoms * (random.random(mean.shape) < _stays(self._readout, images[1, 1]))
            crosstalk = self._readout.has_crosstalk and self._readout.columns.crosstalk
            for k, held in enumerate([atoms, loaded][: images.shape[1]]):
                held = np.minimum(held, len(images) - 1, dtype=np.int64)
                counts[k] = np.take_along_axis(images[:, k], held[None], 0)[0]
                if crosstalk:
                    counts[k] = crosstalk.put_in(counts[k], self._readout.peaks - 1)
        return self._one.times[choices], atoms.astype(np.int64), trials.astype(np.int64), *counts


def _stays(readout: Readout, counts: Floats) -> Floats:
    """Return the chance that an atom which gave each count outlasted its image."""
    chances = np.ones(counts.shape)
    for mould in readout.moulds:
        sites = mould.sites if len(readout) > 1 else slice(None)
        if shape_of(mould.calibration).lost:
            scaled = (counts[:, sites] - mould.shift) / mould.scale
            chances[:, sites] = np.exp(np.interp(scaled, *stayed_on_grid(mould.calibration)))
    return chances
