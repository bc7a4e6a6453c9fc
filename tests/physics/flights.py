"""Plain trajectories in SI units, which share no code with the package."""

import numpy as np
from reference import normal_points
from scipy import constants, special

AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "axial": (0, 0, 1), None: (0, 0, 0)}


def spreads(trap, z):
    waists = np.array(trap.waists)[:, None]
    return 1 + (z / (trap.rayleigh_range * waists**2 * np.sqrt(np.mean(waists**-4.0)))) ** 2


def binding(trap, x, v):
    """How far below escape an atom is, in kelvin."""
    wide = spreads(trap, x[2])
    exponent = (x[:2] ** 2 / (np.array(trap.waists)[:, None] ** 2 * wide)).sum(axis=0)
    light = np.exp(-2 * exponent) / np.sqrt(wide[0] * wide[1])
    return trap.depth * light - trap.mass * (v**2).sum(axis=0) / (2 * constants.k)


def harmonic(trap, temperature, power, zero_point=False, axial=None):
    """Positions, velocities and weights of the bound part of a Gaussian cloud."""
    omegas = 2 * np.pi * np.array(trap.frequencies)
    energy = constants.k * np.array([temperature, temperature, axial or temperature])
    if zero_point:
        energy = constants.hbar * omegas / 2 / np.tanh(constants.hbar * omegas / (2 * energy))
    speed, normal = np.sqrt(energy / trap.mass)[:, None], normal_points(power)
    x, v = normal[3:] * speed / omegas[:, None], normal[:3] * speed
    return x, v, 1.0 * (binding(trap, x, v) > 0)


def king(trap, temperature, power):
    """The same for King's distribution, by importance sampling."""
    normal, share = normal_points(power), min(temperature / trap.depth, 0.3)
    slope = np.tan(np.pi * (special.ndtr(normal[0]) - 0.5))
    z = trap.rayleigh_range * np.sqrt(share) * slope
    wide = spreads(trap, z)
    sizes = np.array(trap.waists)[:, None] * np.sqrt(wide * share / 2.5)
    x = np.vstack([sizes * normal[4:], z])
    top = np.minimum(binding(trap, x, 0 * x), 16 * temperature)
    speed = np.sqrt(2 * constants.k * top / trap.mass) * special.ndtr(normal[1])
    polar, around = np.pi * special.ndtr(normal[2]), 2 * np.pi * special.ndtr(normal[3])
    v = speed * [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    below = binding(trap, x, v) / temperature
    weight = -np.expm1(-below) * np.exp(below - trap.depth / temperature)
    weight *= (1 + slope**2) * sizes.prod(axis=0) * np.exp((normal[4:] ** 2).sum(axis=0) / 2)
    return x, v, weight * speed**2 * np.sqrt(top) * np.sin(polar)


def recaptured(trap, cloud, times, gravity="x"):
    x, v, weight = cloud
    g = constants.g * np.array(AXES[gravity])[:, None]
    caught = (binding(trap, x + v * t + g * t**2 / 2, v + g * t) > 0 for t in times)
    return np.array([weight @ each for each in caught]) / weight.sum()


def tilted(trap, temperature, times, gravity, power):
    """The recaptured share where gravity also tilts the trap, and an atom must clear its rim."""
    down = np.array(AXES[gravity], float)[:, None]
    slope = trap.mass * constants.g / constants.k
    length = trap.rayleigh_range if gravity == "axial" else trap.waist
    line = length * np.geomspace(1e-7, 1e3, 20001)
    level = binding(trap, down * line, 0 * down) + slope * line
    bottom, rim = np.flatnonzero(np.diff(np.sign(np.diff(level))))[[0, -1]] + 1

    def bound(x, v):
        height = (down * x).sum(axis=0)
        return (binding(trap, x, v) + slope * height > level[rim]) & (height < line[rim])

    x, v, _ = harmonic(trap, temperature, power)
    x, g = x + down * line[bottom], constants.g * down
    loaded = bound(x, v)
    return np.array([bound(x + v * t + g * t**2 / 2, v + g * t)[loaded].mean() for t in times])
