"""The ballistic table against trajectories that share no code with it."""

import numpy as np
import pytest
from reference import DEEP, LOADINGS, SCAN, UK, US, draw, fraction, model_of, trajectories

import pybayesrr as rr
from pybayesrr._physics import ballistic as _ballistic

BALLISTIC = model_of(rr.SingleAtom(), prior=None, recapture="ballistic")
ROWS = {
    10: [1.0000, 0.9981, 0.9264, 0.7637, 0.4752, 0.3088, 0.1828],
    40: [0.9373, 0.7634, 0.4457, 0.2746, 0.1308, 0.0761, 0.0418],
    125: [0.7406, 0.4888, 0.2328, 0.1319, 0.0585, 0.0328, 0.0174],
}
AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "axial": (0, 0, 1), None: (0, 0, 0)}


@pytest.mark.parametrize("temperature", ROWS)
def test_the_reference_rows(temperature):
    found = BALLISTIC.fraction(temperature * UK, SCAN)
    np.testing.assert_allclose(found, [1, *ROWS[temperature]], atol=1e-3)


@pytest.mark.parametrize(
    ("species", "depth", "waist", "gravity", "zero_point"),
    [
        ("Rb87", "1.2 mK", "0.6 um", None, False),
        ("Cs133", "10 uK", "10 um", "x", False),  # gravity rules here
        ("Sr88", "50 uK", ("1 um", "3 um"), "axial", False),
        ("Na23", "500 uK", ("0.7 um", "0.9 um"), "y", True),
    ],
)
def test_any_trap_is_within_a_thousandth(species, depth, waist, gravity, zero_point):
    trap = rr.Trap(species, depth=depth, waist=waist, wavelength="850 nm")
    physics = rr.Ballistic(gravity=gravity, zero_point=zero_point)
    model = rr.Model(trap, loading=rr.Poisson(), recapture=physics)
    times = np.geomspace(0.03, 12, 8) / trap.frequencies[0]
    for temperature in trap.depth * np.array([1e-4, 0.013, 0.09, 0.4]):
        expected = trajectories(trap, temperature, times, AXES[gravity], zero_point, power=19)
        np.testing.assert_allclose(model.fraction(temperature, times), expected, atol=1e-3)


def test_the_table_is_deterministic_and_smooth():
    kelvin, times = np.geomspace(1, 145, 600)[:, None] * UK, np.geomspace(1, 300, 600) * US
    f = BALLISTIC.fraction(kelvin, times)
    for axis in (0, 1):
        assert np.diff(f, axis=axis).max() < 1e-6
        assert np.abs(np.diff(f, 2, axis=axis)).max() < 2e-4
    _ballistic.spline_of.cache_clear()
    again = model_of(rr.Poisson(), recapture=rr.Ballistic())
    np.testing.assert_array_equal(again.fraction(kelvin, times), f)


@pytest.mark.parametrize("truth", [10, 40, 80])
def test_the_estimate_is_unbiased_where_the_formula_is_not(truth):
    f = trajectories(DEEP, truth * UK, SCAN)
    atoms = np.random.default_rng(truth).binomial(1000, 0.97 * f, (300, len(f)))
    for model, unbiased in ((BALLISTIC, True), (model_of(rr.SingleAtom(), prior=None), False)):
        mean = rr.estimate_many(model, SCAN, atoms, 1000).temperature.mean()
        assert (abs(mean / (truth * UK) - 1) < 0.01) == unbiased


@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1)], ids=repr)
def test_every_loading_runs_on_it(loading):
    model, rng = model_of(loading, recapture="ballistic"), np.random.default_rng(3)
    run = rr.Adaptive(model)
    for _ in range(300):
        time = run.ask()
        run.tell(time, draw(rng, loading, model.fraction(40 * UK, time), 5), 5)
    found = run.estimate()
    assert abs(found.temperature - 40 * UK) < 3 * found.error < 10 * UK
    slow = rr.estimate(model_of(loading, recapture=model.fraction), run.record)
    assert found.temperature == pytest.approx(slow.temperature, rel=1e-6)


def test_the_formulas_limit_is_where_the_gap_reaches_the_tolerance():
    limit = rr.Ballistic().formula_limit(DEEP, 0.05, SCAN)
    gap = np.abs(fraction(DEEP, limit, SCAN) - trajectories(DEEP, limit, SCAN)).max()
    assert gap == pytest.approx(0.05, abs=1e-3)
    assert rr.Ballistic().formula_limit(DEEP, 0.1, SCAN) > limit


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rr.Ballistic(gravity="down"), "radial"),
        (lambda: BALLISTIC.fraction(0.1, 1e-5), "times the depth"),
        (lambda: rr.Ballistic().formula_limit(DEEP, 1e-9), "never within"),
        (
            lambda: rr.Ballistic().formula_limit(rr.Trap("K41", depth=1e-3, waist=1e-6)),
            "wavelength",
        ),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(rr.InputError, match=cause):
        make()
