"""Trajectories from King's distribution in the real beam. The units are those of `trajectories`."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._base.checks import Floats
from .trajectories import Flights, unit_rays
from .trap import Trap


class EquilibriumFlights(Flights):
    """Atoms on shells of their true energy."""

    def __init__(self, trap: Trap, down: tuple[int, int, int], temperatures: Floats) -> None:
        super().__init__(trap, down, False, temperatures[:1])
        energies = 1 / (1 + np.exp(-np.arange(-17, 8, 0.25)))
        self.shells = [self._shell(energy, k) for k, energy in enumerate(energies)]
        self.loaded = np.array([shell[6].sum() for shell in self.shells])
        king = -np.exp(-energies / temperatures[:, None]) * np.expm1(
            (energies - 1) / temperatures[:, None]
        )
        self.thermal = king * energies * (1 - energies)

    def _shell(self, energy: float, index: int) -> Floats:
        rays, weight, _ = unit_rays(32768 if energy > 0.05 else 8192)
        share = (rays[:3] ** 2).sum(axis=0)
        potential = energy * share
        dimming = -np.log1p(-potential)
        along, scale = dimming * rays[2] ** 2 / share, np.sqrt(dimming / share / 2)
        a, b = self.rayleighs**-2.0
        grown = np.expm1(2 * along)
        square = 2 * grown / (a + b + np.sqrt((a + b) ** 2 + 4 * a * b * grown))
        wide = 1 + square * np.array([[a], [b]])
        across = rays[:2] * scale * np.sqrt(wide) * np.array(self.beam["waist"])[:, None]
        stretch = np.exp(3 * along) / (a * wide[1] + b * wide[0]) * np.sqrt(along / square)
        weight = weight * energy**2 * stretch * np.sqrt(dimming / potential) / (1 - potential)
        z = np.copysign(np.sqrt(square), rays[2])
        return np.vstack([across, z, rays[3:] * math.sqrt(energy / 2), weight, np.full_like(z, 2)])

    def logits(self, times: Floats) -> Floats:
        """Return log(recaptured / lost) at each time and each temperature."""
        one = np.ones(1)
        caught = np.array(
            [[_core.trajectories(self.beam, s, one, t)[0] for s in self.shells] for t in times]
        )
        kept, lost = caught @ self.thermal.T, np.maximum(self.loaded - caught, 0) @ self.thermal.T
        floor = 1e-9 * (kept + lost)
        return np.asarray(np.log((kept + floor) / (lost + floor)))
