"""The equilibrium start and a known axial temperature."""

import numpy as np
import pytest
from flights import harmonic, king, recaptured
from reference import DEEP, SCAN, UK, US

import pybayesrr as rr
from pybayesrr._physics.trap_json import ballistic_from_json, ballistic_to_json

EQUILIBRIUM = rr.Ballistic(start="equilibrium")
STRONTIUM = rr.Trap("Sr88", depth="150 uK", waist="0.6 um", wavelength="540 nm")
OVAL = rr.Trap("Sr88", depth="50 uK", waist=("1 um", "2 um"), wavelength="850 nm")
ROWS = {
    10: [1, 1.0000, 0.9980, 0.9261, 0.7637, 0.4755, 0.3092, 0.1832],
    40: [1, 0.9465, 0.7926, 0.4960, 0.3241, 0.1684, 0.1045, 0.0619],
    70: [1, 0.9045, 0.7198, 0.4458, 0.3011, 0.1699, 0.1132, 0.0730],
}


def model_of(trap, physics):
    return rr.Model(trap, loading=rr.SingleAtom(1), recapture=physics)


@pytest.mark.parametrize("temperature", ROWS)
def test_the_equilibrium_rows(temperature):
    found = model_of(DEEP, EQUILIBRIUM).fraction(temperature * UK, SCAN)
    np.testing.assert_allclose(found, ROWS[temperature], atol=1e-3)


def test_equilibrium_in_an_elliptical_beam_that_gravity_soon_empties():
    model = model_of(OVAL, rr.Ballistic(start="equilibrium", gravity="axial"))
    times = np.array([10, 50, 300, 1500]) * US
    for temperature in OVAL.depth * np.array([0.01, 0.3]):
        expected = recaptured(OVAL, king(OVAL, temperature, 19), times, "axial")
        np.testing.assert_allclose(model.fraction(temperature, times), expected, atol=1e-3)


def test_atoms_that_gravity_brings_back_or_that_meet_the_wider_beam_are_counted():
    trap = rr.Trap("Na23", depth="500 uK", waist="0.8 um", wavelength="850 nm")
    times = np.array([400, 500, 700]) * US  # an atom at rest has just fallen out
    expected = recaptured(trap, harmonic(trap, 0.05 * UK, 19), times)
    found = model_of(trap, "ballistic").fraction(0.05 * UK, times)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_atoms_that_fall_along_the_beam_are_counted_on_both_sides_of_the_focus():
    trap = rr.Trap("Na23", depth="240 uK", waist="0.8 um", wavelength="940 nm")
    times = np.array([1200, 1400, 1800]) * US
    model = model_of(trap, rr.Ballistic(gravity="axial"))
    expected = recaptured(trap, harmonic(trap, 0.26 * UK, 19), times, "axial")
    np.testing.assert_allclose(model.fraction(0.26 * UK, times), expected, atol=5e-4)


@pytest.mark.parametrize(
    ("truth", "readings"), [(10, (10.9, 10.0)), (40, (42.6, 34.9)), (70, (50.0, 40.3))]
)
def test_what_the_other_models_read_for_atoms_at_equilibrium(truth, readings):
    record = rr.Record(SCAN, np.rint(1e6 * np.array(ROWS[truth])), 10**6)
    for physics, reading in zip(("analytic", "ballistic"), readings, strict=True):
        found = rr.estimate(model_of(DEEP, physics), record)
        assert found.temperature == pytest.approx(reading * UK, rel=0.01)
        assert ("near-depth" in found.flags) == (truth > 29)


def test_a_hotter_axis():
    model = model_of(STRONTIUM, rr.Ballistic(zero_point=True, axial_temperature="10 uK"))
    found = model.fraction(2.5 * UK, np.array([10, 20, 40]) * US)
    np.testing.assert_allclose(found, [0.9974, 0.8973, 0.5419], atol=1e-3)


@pytest.mark.parametrize(("radial", "axial"), [(0.05, 8), (12, 1)])
def test_any_ratio_of_the_two_temperatures(radial, axial):
    model = model_of(OVAL, rr.Ballistic(gravity="y", axial_temperature=axial * UK))
    times = np.array([10, 40, 150, 600]) * US
    expected = recaptured(OVAL, harmonic(OVAL, radial * UK, 19, axial=axial * UK), times, "y")
    np.testing.assert_allclose(model.fraction(radial * UK, times), expected, atol=1e-3)


@pytest.mark.parametrize(
    "physics", [EQUILIBRIUM, rr.Ballistic(zero_point=True, axial_temperature="10 uK")], ids=repr
)
def test_sites_of_other_depths_agree_with_their_own_tables(physics):
    depths, times = np.array([120, 135, 150, 170, 190]) * UK, np.array([0, 10, 20, 40]) * US
    own = [
        model_of(rr.Trap("Sr88", depth=depth, waist="0.6 um", wavelength="540 nm"), physics)
        for depth in depths
    ]
    run = rr.TweezerArray(model_of(STRONTIUM, physics), depths=depths)
    for time in times:
        run.tell(time, [round(1e6 * model.fraction(5 * UK, time)) for model in own], 10**6)
    for found in (run.estimate(), *run.site_estimates()):
        assert found.temperature == pytest.approx(5 * UK, rel=3e-3)


def test_the_depths_uncertainty_is_that_of_fits_in_other_traps():
    def fit(depth, **error):
        trap = rr.Trap("K41", depth=depth, waist="1.971 um", wavelength="790 nm", **error)
        record = rr.Record(SCAN, np.rint(1e4 * np.array(ROWS[10])), 10**4)
        return rr.estimate(model_of(trap, "ballistic"), record)

    down, up = (fit(DEEP.depth * np.exp(shift)).temperature for shift in (-0.1, 0.1))
    found = fit(DEEP.depth, depth_error="10%").systematic_error
    assert found == pytest.approx(abs(up - down) / 2, rel=0.03)


def test_only_a_later_option_changes_what_is_stored():
    plain = {"kind": "ballistic", "gravity": "radial", "zero_point": False}
    assert ballistic_to_json(rr.Ballistic(start="harmonic", axial_temperature=None)) == plain
    for physics in (EQUILIBRIUM, rr.Ballistic(axial_temperature="3 uK")):
        assert ballistic_to_json(physics)["kind"] != "ballistic"
        assert ballistic_from_json(ballistic_to_json(physics)) == physics


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "king"}, "harmonic, equilibrium"),
        ({"start": "equilibrium", "zero_point": True}, "classical"),
        ({"start": "equilibrium", "axial_temperature": 1e-5}, "one temperature"),
        ({"axial_temperature": 10}, "10 uK"),
        ({"axial_temperature": 0}, "positive"),
        ({"axial_temperature": "9 mK"}, "times the depth"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(rr.InputError, match=cause):
        model_of(DEEP, rr.Ballistic(**options))
