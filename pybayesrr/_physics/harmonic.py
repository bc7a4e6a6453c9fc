"""The Gaussian cloud of the harmonic approximation. The units are those of `trajectories`."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.checks import Floats
from .trajectories import Beam, Cloud, Ladder, gamma_ladder, lattice, sphere


def harmonic_cloud(
    beam: Beam, temperatures: Floats, zero_point: bool, axial: float | None, rough: float = 0
) -> Cloud:
    """Return the cloud at each temperature. With an `axial` one, these are the radial ones.

    A `rough` cloud has fewer rays, and an axis that is so many times as hot as the radial motion.
    """
    axes = np.repeat(temperatures[:, None], 3, axis=1)
    axes[:, 2] = axial or temperatures
    if zero_point:
        axes = beam.quanta / 2 / np.tanh(beam.quanta / 2 / axes)
    scales = axes[:, :2].mean(axis=1)
    if rough > 1:
        axes[:, 2] = rough * scales
    shapes = axes[:, : 2 if axial else 3] / scales[:, None]
    bundles = [
        _bundle(
            beam, shapes[group[len(group) // 2]], scales[group], axial and axes[0, 2], rough > 0
        )
        for group in _groups(np.log(shapes))
    ]
    return lambda times: np.hstack([beam.bound(*bundle, times) for bundle in bundles])


def _groups(shapes: Floats) -> list[Floats]:
    """Group the temperatures that have one ratio between the axes, and so can share rays."""
    # Far above and far below the zero-point energies, the shape stops changing.
    changes = np.abs(shapes[:, None] - shapes[[0, -1]]).max(axis=2).min(axis=1) > 2e-3
    jumps = np.abs(np.diff(shapes, axis=0)).max(axis=1) > 2e-3
    return np.split(np.arange(len(shapes)), np.flatnonzero(changes[:-1] | changes[1:] | jumps) + 1)


def _bundle(
    beam: Beam, shape: Floats, scales: Floats, axial: float | None, rough: bool
) -> tuple[Floats, Ladder]:
    """Return the rays of one shape of cloud, and their ladder for its sizes."""
    # A cold cloud is easier to average, unless gravity soon takes it.
    easy = rough or (scales.max() < 0.05 and beam.tilt < 1e-3)
    rays = radial_rays(16384) if axial else rays_from_origin(4096 if easy else 8192)
    speeds = np.sqrt(np.append(shape, axial or []) / 2)
    sizes = np.concatenate([speeds / beam.omegas, speeds] * 2 + [[1]])
    low, high = min(scales.min(), 0.3) * (2e-3 if axial else 0.02), scales.max() * 30
    return rays * sizes[:, None], gamma_ladder(len(shape), scales, low, high)


@functools.cache
def rays_from_origin(count: int) -> Floats:
    """Return rays from the origin, in every direction."""
    u = lattice(count)
    share = math.pi / 2 * u[0] ** 1.5  # more slow atoms, since only they stay bound in a hot cloud
    (place, place_weight), (heading, heading_weight) = sphere(u[2], u[3]), sphere(u[1], u[4])
    weight = np.sin(2 * share) ** 2 * np.sqrt(u[0]) * place_weight * heading_weight
    return np.vstack([np.zeros((6, count)), np.cos(share) * place, np.sin(share) * heading, weight])


@functools.cache
def radial_rays(count: int) -> Floats:
    """Return rays in every radial direction, from origins that are Gaussian along the axis."""
    u, rays = lattice(count), np.zeros((13, count))
    rays[[5, 2]] = logistic = 0.45 * np.log(u[:2] / (1 - u[:2]))
    gaussian = np.prod(np.exp(-(logistic**2)) / (u[:2] * (1 - u[:2])), axis=0)
    share, angles = math.pi / 2 * u[2] ** 1.5, math.tau * u[3:]
    rays[[6, 9]] = np.cos(angles) * [np.cos(share), np.sin(share)]
    rays[[7, 10]] = np.sin(angles) * [np.cos(share), np.sin(share)]
    rays[12] = np.sin(2 * share) * np.sqrt(u[2]) * gaussian
    return rays
