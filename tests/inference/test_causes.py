"""A slip is named first, and what it does to the fit is shown as following from it."""

import math

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._base.findings import causes

RADIAL = 100e3


def model_of(radial_frequency):
    measured = {"depth": "1 mK", "wavelength": "852 nm", "radial_frequency": radial_frequency}
    return rr.Model(rr.Trap.from_measurements("Rb87", **measured), loading=rr.SingleAtom())


@pytest.fixture(scope="module")
def images():
    """Simulated times, and the photon counts of 20 sites before and after each release."""
    random, times = np.random.default_rng(0), np.resize(np.linspace(0, 90e-6, 10), 1000)
    loaded = random.random((1000, 20)) < 0.55
    chance = 0.97 * model_of(RADIAL).fraction(25e-6, times)[:, None]
    kept = loaded & (random.random(loaded.shape) < chance)
    return times, *(random.normal(200 + 150 * full, 20 + 10 * full) for full in (loaded, kept))


@pytest.mark.parametrize(
    ("cause", "order", "radial_frequency"),
    [("stray-atoms", -1, RADIAL), ("trap-inconsistent", 1, math.tau * RADIAL)],
)
def test_every_other_flag_follows_from_the_slip(images, cause, order, radial_frequency):
    times, *pair = images
    table = {"time": times} | dict(zip(("photons_before", "photons"), pair[::order], strict=True))
    result = rr.estimate(model_of(radial_frequency), rr.read(table))
    first, *rest = result.flags
    assert first == cause == next(iter(result.advice))
    assert len(rest) > 2
    assert causes(result.flags) == dict.fromkeys(rest, cause)


def test_a_trap_names_the_way_to_give_a_frequency():
    with pytest.raises(TypeError, match=r"from_measurements\(\.\.\., radial_frequency="):
        rr.Trap("Rb87", depth="1 mK", radial_frequency="100 kHz")
