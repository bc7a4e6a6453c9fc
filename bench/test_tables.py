"""Trajectories, and the tables that they fill."""

import numpy as np
import pytest
from baselines import TRAP

import pybayesrr as rr
from pybayesrr import _core
from pybayesrr._physics import ballistic, harmonic

RAYLEIGH, PULL = 8, 1e-4
DIRECTIONS = np.random.default_rng(0).normal(0, 0.3, (6, 8192))
RADII = np.geomspace(1e-3, 20, 1024)
TIMES = np.r_[0, np.geomspace(0.1, 100, 30)]


def last_rung(time):
    """Bisect every ray for the last atom that is bound after a flight, in the kernel's units."""
    flown, speeds = DIRECTIONS[:3] + time * DIRECTIONS[3:], DIRECTIONS[3:]
    rest, across = speeds[1] ** 2 + speeds[2] ** 2, flown[1] ** 2
    along, rung = (flown[2] / RAYLEIGH) ** 2, np.zeros(len(rest), int)
    for step in 2 ** np.arange(9, -1, -1):
        radius = RADII[rung + step]
        square = radius**2
        spread = 1 + square * along
        off_axis = (radius * flown[0] + PULL * time**2 / 2) ** 2 + square * across
        kinetic = (radius * speeds[0] + PULL * time) ** 2 + square * rest
        rung += step * (np.log(2 * kinetic * spread) * spread < -2 * off_axis)
    return rung


def in_numpy():
    rungs = np.array([last_rung(time) for time in TIMES])
    return RADII[np.minimum(rungs, rungs[0])].sum(axis=1)


def test_trajectories(race, report):
    rays = np.vstack([0 * DIRECTIONS, DIRECTIONS, np.ones(8192)])
    beam = {"waist": [1, 1], "rayleigh": [RAYLEIGH] * 2, "gravity": [PULL, 0, 0]}

    def ours():
        return _core.trajectories(beam, rays, RADII, RADII[:, None], TIMES)[:, 0]

    np.testing.assert_allclose(ours(), in_numpy(), rtol=1e-3)
    best = race(ours=ours, numpy=in_numpy)
    report("8192 rays, 31 times", best["ours"], "NumPy", best["numpy"])


@pytest.mark.parametrize("options", [{}, {"zero_point": True}, {"start": "equilibrium"}], ids=str)
def test_ballistic_table(options, race, report):
    def forget():
        ballistic.spline_of.cache_clear()
        harmonic.rays_from_origin.cache_clear()
        return rr.Model(TRAP, loading=rr.Poisson(), recapture=rr.Ballistic(**options))

    best = race(3, ours=(forget, lambda model: model.fraction(1e-5, 1e-5)), numpy=in_numpy)
    work = ", ".join(["ballistic table", *(f"{key}={value}" for key, value in options.items())])
    report(work, best["ours"], "NumPy's 8192 rays, 31 times", best["numpy"])
