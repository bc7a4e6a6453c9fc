"""Trajectories out of a tweezer, averaged over a thermal cloud.

Atoms start on rays through the origin of phase space, at a ladder of harmonic energies. The share
that is recaptured at each energy does not depend on the temperature, and a thermal average over the
energies is exact. So the result is smooth in temperature, and its far tails are right too.

Here energies and temperatures are in units of the depth, lengths in mean waists, and times in
inverse radial angular frequencies.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats
from .._base.errors import InputError
from .._base.units import BOLTZMANN, GRAVITY, PLANCK
from .trap import Trap, angular_frequency

_ENERGY_STEP = 0.125  # in the logarithm
# Rank-1 lattices, from a search component by component. Low energies need fewer rays.
_LATTICES = {8192: (1, 3455, 1857, 665, 3579, 1479), 32768: (1, 12545, 5981, 727, 8543, 12369)}
_LOW_ENERGY = 0.3
_SCOUTS = 512
_FLOOR = 1e-9  # of the recaptured and of the lost fraction


class Ladder(NamedTuple):
    """Atoms at some energies, for the temperatures with one ratio between the axes."""

    rays: Floats  # as the kernel takes them
    scouts: Floats  # a few of those
    radii: Floats
    loaded: Floats  # the weight that is bound at release, at each radius
    thermal: Floats  # [temperature, radius]


def check_trap(trap: Trap) -> float:
    """Return the Rayleigh range, which trajectories cannot do without."""
    if trap.rayleigh_range is None:
        raise InputError("the ballistic model needs the trap's wavelength, or its Rayleigh range")
    return trap.rayleigh_range


class Flights:
    """Trajectories out of one trap, at some temperatures. `down` is gravity's direction, or 0."""

    def __init__(
        self,
        trap: Trap,
        down: tuple[int, int, int],
        zero_point: bool,
        temperatures: Floats,
        axial: float | None = None,
    ) -> None:
        rayleigh = check_trap(trap) / trap.waist
        waists = np.array(trap.waists) / trap.waist
        pull = GRAVITY / (angular_frequency(trap) ** 2 * trap.waist)
        # Each axis of an elliptical beam spreads at its own rate.
        self.rayleighs = rayleigh * waists**2 * np.sqrt(np.mean(waists**-4))
        self.beam = {
            "waist": waists.tolist(),
            "rayleigh": self.rayleighs.tolist(),
            "gravity": [pull * share for share in down],
        }
        self.omegas = 1 / np.r_[waists, math.sqrt(2) * rayleigh]
        half_quantum = PLANCK * angular_frequency(trap) / (2 * math.tau * BOLTZMANN * trap.depth)
        axes = np.repeat(temperatures[:, None], 3, axis=1)
        axes[:, 2] = axial or temperatures
        ratio = np.maximum(half_quantum * zero_point * self.omegas / axes, 1e-10)
        self.groups = self._group(axes * ratio / np.tanh(ratio))

    def _group(self, axes: Floats) -> list[list[Ladder]]:
        """Group the temperatures by the ratio of those along the three axes."""
        scales = axes[:, :2].mean(axis=1)
        shapes = axes / scales[:, None]
        # Far above and far below the zero-point energies, the shape stops changing.
        changes = np.abs(np.log(shapes[:, None] / shapes[[0, -1]])).max(axis=2).min(axis=1) > 2e-3
        starts = np.flatnonzero(np.abs(np.diff(np.log(shapes), axis=0)).max(axis=1) > 0.1)
        starts = np.union1d(starts, np.flatnonzero(changes[:-1] | changes[1:])) + 1
        return [
            self._ladders(shapes[group[len(group) // 2]], scales[group])
            for group in np.split(np.arange(len(scales)), starts)
        ]

    def _ladders(self, shape: Floats, scales: Floats) -> list[Ladder]:
        steps = np.log([0.1 * scales.min(), 20 * scales.max()]) / _ENERGY_STEP
        energies = np.exp(_ENERGY_STEP * np.arange(math.floor(steps[0]), math.ceil(steps[1])))
        border = _LOW_ENERGY if scales.max() > _LOW_ENERGY / 2 else math.inf
        parts = np.split(energies, [np.searchsorted(energies, border)])
        return [
            self._ladder(shape, scales, part, count)
            for part, count in zip(parts, _LATTICES, strict=True)
            if part.size
        ]

    def _ladder(self, shape: Floats, scales: Floats, energies: Floats, count: int) -> Ladder:
        rays, weight, shift = unit_rays(count)
        sizes = np.sqrt(shape / 2)
        rays = rays * np.r_[sizes / self.omegas, sizes][:, None]
        # Each ray's ladder is shifted by part of a step, so that together they leave no gaps.
        rays *= np.exp(_ENERGY_STEP * (shift - 0.5) / 2)
        x = energies / scales[:, None]
        # A shifted ladder smears the energies, which narrowing their distribution undoes.
        thermal = x**3 * np.exp(-x - _ENERGY_STEP**2 / 24 * ((3 - x) ** 2 - x))

        # In order of reach, the kernel leaves each block of rays as soon as it can.
        reach, radii = self._reach(rays), np.sqrt(energies)
        rays = np.vstack([rays, weight, reach]).take(np.argsort(reach, kind="stable"), axis=1)
        scouts = np.ascontiguousarray(rays[:, :: count // _SCOUTS])
        scouts[6] = 1
        loaded = _core.trajectories(self.beam, rays, radii, 0.0)
        return Ladder(rays, scouts, radii, loaded, thermal)

    def _reach(self, rays: Floats) -> Floats:
        """Find by bisection how far along each ray an atom is still bound at release."""
        kinetic = 2 * (rays[3:] ** 2).sum(axis=0)
        radial = (rays[:2] / np.array(self.beam["waist"])[:, None]) ** 2
        axial = (rays[2] / self.rayleighs[:, None]) ** 2
        square, step = np.zeros_like(kinetic), 1 / kinetic
        for _ in range(16):
            step = step / 2
            trial = square + step
            wide = 1 + trial * axial
            light = np.exp(-2 * trial * (radial / wide).sum(axis=0)) / np.sqrt(wide[0] * wide[1])
            square += step * (trial * kinetic < light)
        return np.asarray(np.sqrt(square + step / 2))

    def _caught(self, ladder: Ladder, time: float) -> Floats:
        """Return the weight recaptured at each radius. Well below any scout's loss, all is."""
        losing = _core.trajectories(self.beam, ladder.scouts, ladder.radii, time) < _SCOUTS
        first = max(int(np.argmax(np.r_[losing, True])) - 3, 0)
        flown = _core.trajectories(self.beam, ladder.rays, ladder.radii[first:], time)
        return np.concatenate([ladder.loaded[:first], flown])

    def logits(self, times: Floats) -> Floats:
        """Return log(recaptured / lost) at each time and each temperature."""
        columns = []
        for ladders in self.groups:
            caught = np.block([[self._caught(ladder, t) for ladder in ladders] for t in times])
            loaded = np.hstack([ladder.loaded for ladder in ladders])
            thermal = np.hstack([ladder.thermal for ladder in ladders])
            kept, lost = (
                np.einsum("tr,kr->tk", weight, thermal)
                for weight in (caught, np.maximum(loaded - caught, 0))
            )
            floor = _FLOOR * (kept + lost)
            columns.append(np.log((kept + floor) / (lost + floor)))
        return np.hstack(columns)


@functools.cache
def unit_rays(count: int) -> tuple[Floats, Floats, Floats]:
    """Return directions in phase space as (6, count), their weights, and a number in [0, 1) each.

    Slow atoms get more rays than their share, since only they stay bound in a hot cloud.
    """
    u = (np.outer(_LATTICES[count], np.arange(count)) % count + 0.5) / count
    share, polar, (around, heading) = math.pi / 2 * u[0] ** 1.5, math.pi * u[1], math.tau * u[4:]
    height = 2 * np.abs(2 * u[3] - 1 + 0.5 / count) - 1  # folded, as a lattice likes

    def sphere(height: Floats, angle: Floats) -> Floats:
        width = np.sqrt(1 - height**2)
        return np.array([width * np.cos(angle), width * np.sin(angle), height])

    position = np.cos(share) * sphere(height, around)
    velocity = np.sin(share) * sphere(np.cos(polar), heading)
    weight = np.sin(2 * share) ** 2 * np.sqrt(u[0]) * np.sin(polar)
    return np.vstack([position, velocity]), weight / weight.sum(), np.abs(2 * u[2] - 1)
