"""Traps that the models would get wrong: tilted, shallow, or impossible."""

import math
import pickle

import numpy as np
import periodictable
import pytest
from flights import harmonic, recaptured, tilted
from reference import DEEP, UK
from scipy import constants

import pybayesrr as rr
from pybayesrr._inference.flags import physics_advice
from pybayesrr._inference.model import curve_of
from pybayesrr._physics.isotopes import USUAL
from pybayesrr._physics.occupations import occupations
from pybayesrr._physics.tilt import coldest_unbiased

HEAVY = rr.Trap("Cs133", depth="5 uK", waist="50 um", wavelength="1064 nm")


def model_of(trap, physics="analytic"):
    return rr.Model(trap, loading=rr.SingleAtom(), recapture=physics)


def flags(trap, temperature, physics="analytic"):
    return set(physics_advice(curve_of(model_of(trap, physics)), math.log(temperature)))


def tilt_bias(trap, temperature, gravity):
    """How high the untilted trajectories read, to first order."""
    times = np.array([0.6, 1, 1.5, 2.5]) * math.sqrt(trap.depth / temperature)
    times /= math.pi * trap.frequencies[0]
    f, warmer = (
        recaptured(trap, harmonic(trap, kelvin, 16), times, gravity)
        for kelvin in (temperature, temperature * 1.1)
    )
    slope, weight = (warmer - f) / 0.1, 1 / (f * (1 - f))
    change = tilted(trap, temperature, times, gravity, 16) - f
    return np.sum(weight * slope * change) / np.sum(weight * slope**2)


@pytest.mark.parametrize(
    ("depth", "gravity"), [("60 uK", "x"), ("1 mK", "x"), ("8 mK", "axial")], ids=str
)
def test_the_tilt_is_flagged_where_its_bias_passes_two_percent(depth, gravity):
    trap = rr.Trap("Cs133", depth=depth, waist="1 um", wavelength="850 nm")
    edge, physics = coldest_unbiased(trap, gravity), rr.Ballistic(gravity=gravity)
    assert tilt_bias(trap, edge, gravity) == pytest.approx(0.02, abs=0.005)
    assert "gravity-tilt" in flags(trap, 0.9 * edge, physics)
    assert "gravity-tilt" not in flags(trap, 1.1 * edge, physics)
    assert "gravity-tilt" not in flags(trap, 0.9 * edge, rr.Ballistic(gravity=None))


def test_zero_point_energy_keeps_atoms_above_a_slight_tilt():
    trap = rr.Trap("Rb87", depth="1 mK", waist="0.8 um", wavelength="850 nm")
    assert flags(trap, 1 * UK, "ballistic") == {"gravity-tilt", "zero-point"}
    assert flags(trap, 1 * UK, rr.Ballistic(zero_point=True)) == set()


def test_a_trap_with_no_minimum_is_refused_unless_gravity_is_not_at_work():
    for physics in ("analytic", "ballistic", rr.Ballistic(gravity="axial")):
        with pytest.raises(rr.InputError, match="no minimum"):
            model_of(HEAVY, physics)
    assert 0 < model_of(HEAVY, rr.Ballistic(gravity=None)).fraction(1e-7, 1e-2) < 1
    assert model_of(HEAVY, lambda kelvin, time: 0.5 + 0 * time).fraction(1e-7, 1e-2) == 0.5


@pytest.mark.parametrize("gravity", ["x", "axial"])
def test_the_refusal_is_where_the_greatest_force_is_the_weight(gravity):
    line = np.linspace(0, 3, 10**4)
    light, length = np.exp(-2 * line**2), HEAVY.waist
    if gravity == "axial":
        light, length = 1 / (1 + line**2), HEAVY.rayleigh_range
    least = HEAVY.mass * constants.g * length / constants.k / -np.gradient(light, line).min()
    above, below = (
        rr.Trap("Cs133", depth=least * ratio, waist="50 um", wavelength="1064 nm")
        for ratio in (1.01, 0.99)
    )
    assert "gravity-tilt" in flags(above, least / 20, rr.Ballistic(gravity=gravity))
    with pytest.raises(rr.InputError, match="no minimum"):
        model_of(below, rr.Ballistic(gravity=gravity))


def test_a_journal_of_such_a_trap_still_opens(tmp_path):
    path, sound = tmp_path / "j", rr.Trap("Cs133", depth="500 uK", waist="50 um")
    with rr.Adaptive(model_of(sound), journal=path) as run:
        run.tell(1e-3, 1)
    path.write_text(path.read_text().replace('"depth": 0.0005', '"depth": 5e-06'))
    with rr.resume(path) as run:
        assert "gravity-tilt" in run.estimate().flags
        assert (
            "gravity-tilt" in rr.estimate(pickle.loads(pickle.dumps(run.model)), run.record).flags
        )


def measured(radial=1.0, axial=1.0, **light):
    ideal = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm").frequencies
    frequencies = radial * ideal[0], axial * ideal[2]
    return rr.Trap.from_frequencies("Rb87", depth="1 mK", frequencies=frequencies, **light)


@pytest.mark.parametrize(
    ("trap", "sound"),
    [
        (measured(wavelength="852 nm"), True),
        (measured(), True),
        (measured(axial=0.5, wavelength="852 nm"), True),  # badly aberrated
        (measured(axial=0.25, wavelength="852 nm"), False),
        (measured(axial=4, wavelength="852 nm"), False),
        (measured(math.tau, math.tau, wavelength="852 nm"), False),
        (measured(math.tau, math.tau), False),
        (measured(1 / math.tau, 1 / math.tau, wavelength="852 nm"), False),
        (rr.Trap("Rb87", depth="1 mK", waist="160 nm", wavelength="852 nm"), False),
    ],
)
def test_a_focus_that_cannot_be_is_flagged_also_after_a_journal(trap, sound, tmp_path):
    with rr.Adaptive(model_of(trap), journal=tmp_path / "j") as run:
        run.tell(1e-5, 1)
    with rr.resume(tmp_path / "j") as again:
        for found in (run.estimate(), again.estimate()):
            assert ("trap-inconsistent" not in found.flags) == sound


@pytest.mark.parametrize(("depth", "few"), [("100 uK", True), ("1 mK", False)])
def test_few_levels(depth, few):
    trap = rr.Trap("Li6", depth=depth, waist="0.9 um")
    assert (trap.depth * constants.k < 30 * constants.h * trap.frequencies[0]) == few
    assert ("few-levels" in flags(trap, trap.depth / 20)) == few


@pytest.mark.parametrize("physics", ["analytic", "ballistic", rr.Ballistic(start="equilibrium")])
def test_near_depth_starts_at_a_tenth(physics):
    assert flags(DEEP, 28 * UK, physics) == set()
    assert flags(DEEP, 30 * UK, physics) == {"near-depth"}


def test_a_hot_axis_is_near_the_depth_too():
    assert flags(DEEP, 10 * UK, rr.Ballistic(axial_temperature="40 uK")) == {"near-depth"}


def test_occupations_are_sums_over_levels():
    curve = curve_of(model_of(DEEP, rr.Ballistic(axial_temperature="4 uK")))
    ratios = constants.h * np.array(DEEP.frequencies) / constants.k / (np.array([1, 1, 4]) * UK)
    chances = np.exp(-np.outer(ratios, np.arange(2000)))
    chances /= chances.sum(axis=1, keepdims=True)
    expected = [*(chances @ np.arange(2000)), chances[:, 0].prod()]
    np.testing.assert_allclose(occupations(curve, np.array([1 * UK]))[:, 0], expected)
    assert occupations(curve_of(model_of(rr.Trap("K41", depth=1e-3, waist=1e-6))), 1e-6) is None


def test_the_usual_masses_are_those_of_periodictable():
    for name, mass in USUAL.items():
        symbol = name.rstrip("0123456789")
        theirs = periodictable.elements.symbol(symbol)[int(name.removeprefix(symbol))].mass
        assert mass == pytest.approx(theirs, rel=1e-12)
