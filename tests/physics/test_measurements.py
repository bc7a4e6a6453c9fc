"""A trap from whatever was measured of it."""

import itertools
import math

import numpy as np
import pytest
from scipy import constants, optimize

import pybayesrr as rr

LIGHT, ALPHA = 852e-9, 4 * math.pi * constants.epsilon_0 * 429e-30
MASS = rr.Trap("Rb87", depth=1e-3, waist=1e-6).mass


def measurable(depth, x, y):
    """What an ideal beam of these waists would show, from the textbook."""
    energy = constants.k * depth
    rayleigh = math.pi / LIGHT * math.sqrt(2 / (x**-4 + y**-4))
    return {
        "depth": depth,
        "waist": (x, y),
        "power": energy * math.pi * x * y * constants.epsilon_0 * constants.c / ALPHA,
        "radial_frequency": tuple(math.sqrt(4 * energy / MASS) / w / math.tau for w in (x, y)),
        "axial_frequency": math.sqrt(2 * energy / MASS) / rayleigh / math.tau,
    }


def trap_of(**given):
    alpha = {"polarisability": "429 Å^3"} if "power" in given else {}
    return rr.Trap.from_measurements("Rb87", wavelength=LIGHT, **alpha, **given)


def flags_in(trap):
    record = rr.Record([0, 2e-5], [9, 5], 10)
    return rr.estimate(rr.Model(trap, loading=rr.SingleAtom()), record).flags


@pytest.mark.parametrize("y", [0.9e-6, 1.2e-6])
def test_any_two_or_more_give_the_trap(y):
    truth = measurable(1.3e-3, 0.9e-6, y)
    for names in (c for size in range(2, 6) for c in itertools.combinations(truth, size)):
        if y == 0.9e-6 or {"waist", "radial_frequency"} & {*names}:
            trap = trap_of(**{name: truth[name] for name in names})
            assert (trap.depth, *trap.waists) == pytest.approx((1.3e-3, 0.9e-6, y), 1e-7), names
            assert trap.frequencies[2] == pytest.approx(truth["axial_frequency"], 1e-7)
            assert ("ideal" in repr(trap)) == (len(names) == 2 and "axial_frequency" in names)
            assert "trap-inconsistent" not in flags_in(trap)


def test_the_reference_values():
    trap = trap_of(radial_frequency="154.56 kHz", axial_frequency="36.64 kHz")
    assert (trap.depth, trap.waist) == pytest.approx((1.61e-3, 0.809e-6), 2e-3)
    depths = [
        rr.Trap.from_power("Rb87", power="1 mW", waist="1 um", polarisability=alpha).depth
        for alpha in ("2895 au", "429 Å^3", "429Å³", "429 A^3", "4.29e-22 cm^3")
    ]
    assert depths == pytest.approx([depths[0]] * 5, 2e-4)


def test_the_axial_frequency_sets_the_rayleigh_range_where_the_rest_is_known():
    trap = trap_of(depth="1 mK", radial_frequency="98 kHz", axial_frequency="14 kHz")
    assert trap.frequencies == pytest.approx((98e3, 98e3, 14e3))


def test_more_than_enough_are_combined_by_their_errors():
    given = {"depth": 1.05e-3, "waist": 1.04e-6, "radial_frequency": 98e3}
    errors = {"depth": 0.05, "waist": 0.08, "radial_frequency": 0.01}

    def misses(logs):
        seen = measurable(*np.exp(logs[[0, 1, 1]]))
        return [math.log(np.mean(seen[name]) / given[name]) / errors[name] for name in given]

    best = np.exp(optimize.least_squares(misses, np.log([1e-3, 1e-6]), xtol=1e-14).x)
    stated = {f"{name}_error": f"{100 * error}%" for name, error in errors.items()}
    trap = trap_of(**given, **stated)
    assert (trap.depth, trap.waist) == pytest.approx(best, 1e-6)
    assert "trap-inconsistent" not in flags_in(trap)
    assert "trap-inconsistent" in flags_in(trap_of(**given | {"waist": 1.5e-6}, **stated))
    assert "trap-inconsistent" in flags_in(trap_of(**given | {"depth": 1.4e-3}))


def test_measurements_that_agree_are_seldom_flagged():
    rng, truth = np.random.default_rng(0), measurable(1e-3, 1e-6, 1e-6)
    names = ("depth", "waist", "radial_frequency", "power")
    stated = {f"{name}_error": "5%" for name in names}
    drawn = ({n: np.mean(truth[n]) * rng.lognormal(0, 0.05) for n in names} for _ in range(150))
    assert sum("trap-inconsistent" in flags_in(trap_of(**each, **stated)) for each in drawn) <= 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give any two of"),
        ({"radial_frequency": 9e4, "axial_frequency": 2e4}, "axial_frequency with wavelength"),
        ({"depth": 1e-3, "power": 1e-3}, "go together"),
        ({"depth": 1e-3, "radial_frequency": 9e4, "waist_error": "5%"}, "waist_error needs waist"),
        ({"depth": 1e-3, "waist": 1e-6, "power_error": "5%"}, "power_error needs power"),
        ({"depth": (1e-3, 2e-3), "waist": 1e-6}, "one value"),
        ({"depth": 1e-3, "radial_frequency": 2e4, "axial_frequency": 9e4}, "lowest"),
    ],
)
def test_too_few_are_told_what_would_do(given, message):
    with pytest.raises(rr.InputError, match=message):
        rr.Trap.from_measurements("Rb87", **given)


def test_a_journal_keeps_how_the_trap_was_measured(tmp_path):
    errors = {"radial_frequency_error": "1%", "axial_frequency_error": "3%"}
    for k, more in enumerate([{}, {"depth": "1.5 mK", "depth_error": "5%"}]):
        trap = trap_of(radial_frequency="154 kHz", axial_frequency="36 kHz", **errors, **more)
        model = rr.Model(trap, loading=rr.SingleAtom(), time_offset_error="0.1 us")
        rr.Adaptive(model, journal=tmp_path / f"{k}.csv").close()
        with rr.resume(tmp_path / f"{k}.csv") as run:
            assert (run.model, repr(run.model)) == (model, repr(model))
