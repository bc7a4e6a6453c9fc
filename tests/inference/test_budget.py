"""The error budget, and the flags that say what a model leaves out."""

import math
import re

import numpy as np
import pytest
from reference import UK, US

import pybayesrr as rr

TIMES = np.array([0, 4, 8, 12, 16, 22, 30, 40, 55]) * US
STRONTIUM = rr.Trap("Sr88", depth="150 uK", waist="0.6 um", wavelength="540 nm")


def single(trap, **options):
    return rr.Model(trap, loading=rr.SingleAtom(), **options)


def scan(truth, kelvin, times=TIMES, trials=600, seed=None):
    chance = 0.95 * truth.fraction(kelvin, times)
    atoms = np.random.default_rng(seed).binomial(trials, chance)
    return rr.Record(times, np.rint(trials * chance) if seed is None else atoms, trials)


def test_each_line_is_the_shift_from_a_changed_measurement():
    values = {"depth": 1e-3, "radial_frequency": 98e3, "axial_frequency": 15e3}
    errors = {"depth": 0.05, "radial_frequency": 0.02, "axial_frequency": 0.1}

    def fit(given, **options):
        trap = rr.Trap.from_measurements("Rb87", **given)
        return rr.estimate(
            single(trap, recapture="ballistic", prior=(1e-6, 3e-4), **options), record
        )

    record = scan(single(rr.Trap.from_measurements("Rb87", **values)), 30 * UK)
    stated = {f"{name}_error": values[name] * error for name, error in errors.items()}
    found = fit(values | stated, time_offset_error="0.2 us")
    expected = {
        name: [fit(values | {name: values[name] * math.exp(s * error)}) for s in (-1, 1)]
        for name, error in errors.items()
    }
    expected["time_offset"] = [fit(values, time_offset=s * 0.2 * US) for s in (-1, 1)]
    shifts = {name: abs(b.temperature - a.temperature) / 2 for name, (a, b) in expected.items()}
    assert found.systematics == pytest.approx(shifts, rel=0.02)
    assert found.systematic_error == pytest.approx(math.hypot(*shifts.values()), rel=0.02)
    assert found.to_dict()["systematics"] == found.systematics
    # At a fixed frequency, the temperature goes nearly as the depth.
    assert found.systematics["depth"] / found.temperature == pytest.approx(0.05, rel=0.1)


def test_the_total_error_covers_when_the_trap_is_as_uncertain_as_stated():
    rng, covered = np.random.default_rng(1), []
    stated = {"depth_error": "6%", "radial_frequency_error": "2%"}
    trap = rr.Trap.from_measurements("Rb87", depth=1e-3, radial_frequency=98e3, **stated)
    model = single(trap, time_offset_error="0.3 us")
    for seed in range(600):
        depth, frequency = rng.lognormal(np.log([1e-3, 98e3]), [0.06, 0.02])
        true = rr.Trap.from_measurements("Rb87", depth=depth, radial_frequency=frequency)
        truth = single(true, time_offset=rng.normal(0, 0.3 * US))
        found = rr.estimate(model, scan(truth, 30 * UK, seed=seed))
        total = math.hypot(found.error, found.systematic_error) / found.temperature
        covered.append(abs(math.log(found.temperature / (30 * UK))) < total)
    assert np.mean(covered) == pytest.approx(0.683, abs=0.045)


@pytest.mark.parametrize(
    ("trap", "share"),
    [
        (("Rb87", 0.6e-3, 1.05e-6, 820e-9), 0.012),
        (("Rb87", 0.6e-3, 1.05e-6, 820e-9), 0.07),
        (("Cs133", 1.8e-3, 0.8e-6, 935e-9), 0.005),
        (("Cs133", 1.8e-3, 0.8e-6, 935e-9), 0.03),
        (("K41", 0.29e-3, 1.971e-6, 790e-9), 0.03),
    ],
)
def test_formula_bias_says_what_a_fit_with_trajectories_gives(trap, share):
    species, depth, waist, light = trap
    trap = rr.Trap(species, depth=depth, waist=waist, wavelength=light)
    ballistic, times = single(trap, recapture="ballistic"), np.linspace(0, 2e-3, 4000)
    half = times[np.argmax(ballistic.fraction(share * depth, times) < 0.5)]
    for trials in (40, 600):
        record = scan(ballistic, share * depth, np.linspace(0, 3 * half, 9), trials)
        found = rr.estimate(single(trap), record)
        shift = rr.estimate(ballistic, record).temperature / found.temperature - 1
        sigmas = abs(math.log1p(shift)) * found.temperature / found.error
        assert ("formula-bias" in found.flags) == (sigmas > 1) or 0.7 < sigmas < 1.3
        if size := re.search(r"about (\d+)% (\w+)", found.advice.get("formula-bias", "")):
            said = int(size[1]) / (100 if size[2] == "higher" else -100)
            assert said == pytest.approx(shift, abs=0.02, rel=0.15)
    assert "formula-bias" not in rr.estimate(ballistic, record).flags


def test_without_a_wavelength_the_usual_ones_are_tried():
    model = single(rr.Trap("Rb87", depth="0.6 mK", waist="1.05 um"))
    advice = rr.estimate(model, scan(model, 42 * UK)).advice["formula-bias"]
    assert re.search(r"\d+% to \d+% lower.*wavelength", advice)


@pytest.mark.parametrize("own_times", [False, True])
def test_many_runs_have_the_flag_where_one_would(own_times):
    rng = np.random.default_rng(0)
    model = single(rr.Trap("Rb87", depth="1 mK", waist="1 um"))
    times = rng.choice(TIMES, (80, 9)) if own_times else np.tile(TIMES, (80, 1))
    atoms = rng.binomial(300, 0.95 * model.fraction(rng.uniform(5, 130, (80, 1)) * UK, times))
    many = rr.estimate_many(model, times if own_times else TIMES, atoms, 300)
    each = [rr.estimate(model, rr.Record(t, n, 300)) for t, n in zip(times, atoms, strict=True)]
    raised = ["formula-bias" in one.flags for one in each]
    assert ["formula-bias" in flags for flags in many.flags] == raised
    assert 10 < sum(raised) < 70
    assert "ballistic" in many.advice["formula-bias"]


def test_a_cold_axis_is_flagged_as_assumed_where_it_matters():
    assumed = single(STRONTIUM, recapture=rr.Ballistic(zero_point=True))
    known = single(STRONTIUM, recapture=rr.Ballistic(zero_point=True, axial_temperature="12 uK"))
    record = scan(known, 3 * UK, 2 * TIMES, 2000)
    found, right = rr.estimate(assumed, record), rr.estimate(known, record)
    said = int(re.search(r"about (\d+)% lower", found.advice["axial-assumed"])[1])
    assert said / 100 == pytest.approx(1 - right.temperature / found.temperature, abs=0.06)
    assert "axial-assumed" not in right.flags
    assert "axial-assumed" not in rr.estimate(assumed, scan(known, 3 * UK, 2 * TIMES, 4)).flags


def test_many_runs_have_the_upper_limits_that_one_would():
    model = single(STRONTIUM, recapture=rr.Ballistic(zero_point=True))
    records = [scan(model, t * UK, 3 * TIMES, 100, seed) for seed, t in enumerate([0.2, 1, 4] * 14)]
    many = rr.estimate_many(model, 3 * TIMES, [record.atoms for record in records], 100)
    each = [rr.estimate(model, record) for record in records]
    limits = [one.upper_limit or math.nan for one in each]
    np.testing.assert_allclose(many.upper_limit, limits, rtol=1e-6)
    assert 10 < np.isnan(limits).sum() < 30
    for flags, one in zip(many.flags, each, strict=True):
        assert set(flags) == set(one.flags) - {"outlier", "drift", "floor"}


def test_a_floor_that_cannot_be_fitted_is_not_recommended():
    model = single(rr.Trap("Rb87", depth="1 mK", waist="1 um"))
    times = np.array([0, 5, 10, 20, 40, 80, 200, 400]) * US
    for floor, recommended in ((0.05, True), (0.7, False)):
        record = scan(single(model.trap, floor=floor), 30 * UK, times, 2000)
        assert ("--floor unknown" in rr.estimate(model, record).advice["floor"]) == recommended


def test_the_formulas_bias_is_the_same_shot_by_shot_as_in_tallies():
    model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    times = np.array([0, 5e-6, 10e-6, 20e-6, 40e-6, 80e-6])
    atoms = np.random.default_rng(0).binomial(1, 0.95 * model.fraction(20e-6, times), (3000, 6))
    tallies = rr.estimate(model, rr.Record(times, atoms.sum(axis=0), 3000))
    shots = rr.estimate(model, rr.Record(np.tile(times, 3000), atoms.ravel()))
    assert shots.advice["formula-bias"] == tallies.advice["formula-bias"]
