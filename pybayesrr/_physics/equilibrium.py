"""King's distribution in the real beam. The units are those of `trajectories`.

An atom with potential energy V above the bottom, and kinetic energy K, has the weight
exp(-(V + K)/T) - exp(-1/T). Rays start at rest on shells of V, and run along the velocity.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.checks import Floats
from .trajectories import Beam, Cloud, gamma_ladder, lattice, sphere

# Evenly spaced in log(V / (1 - V)), where the trapezoid rule converges fast.
_POTENTIALS = 1 / (1 + np.exp(-np.arange(-17.0, 9)))
_RAYS = 1024  # a shell


def equilibrium_cloud(beam: Beam, temperatures: Floats) -> Cloud:
    """Return the cloud at each temperature."""
    shells = [_shell(beam, potential, index) for index, potential in enumerate(_POTENTIALS)]
    # The last column, for an infinite temperature, is the volume of phase space.
    ladder = gamma_ladder(1.5, np.append(temperatures, np.inf), 1e-3 * temperatures[0], 1.01)
    boltzmann = np.exp(np.maximum(np.outer(_POTENTIALS, -1 / temperatures), -100))
    edge = np.exp(-1 / temperatures)

    def bound(times: Floats) -> Floats:
        sums = np.array([beam.bound(rays, ladder, times) for rays in shells])
        return np.asarray(
            np.einsum("stk,sk->tk", sums[..., :-1], boltzmann) - sums[..., -1:].sum(axis=0) * edge
        )

    return bound


def _shell(beam: Beam, potential: float, index: int) -> Floats:
    """Return the rays at one potential energy, weighted by the volume of space at it."""
    u = (lattice(_RAYS) + index * np.sqrt([[2], [3], [5], [7]])) % 1  # so that errors average out
    (place, place_weight), (heading, heading_weight) = sphere(u[1], u[2]), sphere(u[0], u[3])
    # The logarithm of the intensity falls by `dimming`, and by `along` of that on the axis.
    dimming = -math.log1p(-potential)
    along = np.maximum(dimming * place[2] ** 2, 1e-30)
    a, b = beam.rayleighs**-2.0
    grown = np.expm1(2 * along)
    square = 2 * grown / (a + b + np.sqrt((a + b) ** 2 + 4 * a * b * grown))
    wide = 1 + square * np.array([[a], [b]])
    rays = np.zeros((13, _RAYS))
    rays[:2] = place[:2] * np.sqrt(dimming / 2 * wide) * beam.waists[:, None]
    rays[2] = np.copysign(np.sqrt(square), place[2])
    rays[9:12] = heading / math.sqrt(2)
    stretch = np.exp(3 * along) / (a * wide[1] + b * wide[0]) * np.sqrt(along / square)
    weight = place_weight * heading_weight
    rays[12] = weight / weight.sum() * stretch * math.sqrt(dimming) * potential
    return rays
