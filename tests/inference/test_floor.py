"""A floor, known or unknown, and a time offset."""

import numpy as np
import pytest
from brute_force import Grid
from reference import CANDIDATES, DEEP, LOADINGS, SCAN, UK, US, draw, fraction, model_of
from scipy import optimize

import pybayesrr as rr

TRIALS = [60] + [30] * 7
POISSON = rr.Record(SCAN, [97, 51, 38, 27, 14, 9, 4, 3], TRIALS)
SINGLE = rr.Record(SCAN, [58, 28, 25, 14, 10, 4, 3, 2], TRIALS)
TIMES = np.r_[0, CANDIDATES[::6], 1e-3]


def record_of(loading):
    return POISSON if isinstance(loading, rr.Poisson) else SINGLE


@pytest.mark.parametrize(
    ("loading", "floor", "temperature", "error"),
    [
        (rr.Poisson(), 0.02, 44.1040, 9.5498),
        (rr.Poisson(), None, 46.0141, 11.0558),
        (rr.SingleAtom(), 0.02, 39.9222, 6.2393),
        (rr.SingleAtom(), None, 41.5521, 7.1945),
    ],
)
def test_reference_estimates(loading, floor, temperature, error):
    found = rr.estimate(model_of(loading, floor=floor), record_of(loading))
    assert (found.temperature / UK, found.error / UK) == pytest.approx(
        (temperature, error), abs=1e-4
    )


@pytest.mark.parametrize("floor", [0.03, None])
@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_every_route_agrees_with_a_plain_grid(loading, floor):
    model, record = model_of(loading, floor=floor, time_offset=-0.3 * US), record_of(loading)
    grid, run = Grid(model, record), rr.Adaptive(model, TIMES)
    for time, atoms, trials in zip(record.times, record.atoms, record.trials, strict=True):
        for shot in range(trials):
            run.tell(time, atoms // trials + (shot < atoms % trials))
            run.ask()
    grid.check(rr.estimate(model, record))
    grid.check(run.estimate())
    many = rr.estimate_many(model, record.times, [record.atoms] * 40, record.trials)
    running = rr.running_estimate(model, run.record)
    assert many.temperature[-1] == pytest.approx(grid.temperature, rel=1e-6)
    assert running.temperature[-1] == pytest.approx(grid.temperature, rel=1e-5)
    # With the floor unknown, Poisson counts are predicted from their mean at each temperature.
    exact = floor or isinstance(loading, rr.SingleAtom)
    gains = grid.gains(TIMES[:-1] if not exact else TIMES)
    tolerance = (1e-5 if exact else 0.1) * gains.max()
    np.testing.assert_allclose(run.information_gain()[: len(gains)], gains, rtol=0, atol=tolerance)
    assert grid.gains([run.ask()])[0] > 0.99 * gains.max()


@pytest.mark.parametrize("loading", LOADINGS[1::2], ids=repr)
@pytest.mark.parametrize("trials", [2000, 10**6, 10**9])
def test_a_narrow_posterior_finds_the_floor(loading, trials):
    times = np.r_[SCAN, 200 * US, 400 * US]
    f = 0.015 + 0.985 * fraction(DEEP, 40 * UK, times)
    record = rr.Record(times, draw(np.random.default_rng(0), loading, f, trials), trials)
    found = rr.estimate(model_of(loading, floor=None), record)
    assert abs(found.temperature - 40 * UK) < 3 * found.error < 5 * 40 * UK * trials**-0.5 * 3
    assert abs(found.floor - 0.015) < 3 * found.floor_error < trials**-0.5
    assert set(found.flags) <= {"near-depth"}


def test_an_adaptive_run_spends_shots_at_long_times_to_learn_the_floor():
    truth = model_of(rr.SingleAtom(0.97), floor=0.05)
    late = [
        np.mean(
            rr.simulate(rr.Adaptive(model), 40 * UK, 1000, truth=truth, seed=0).times > 100 * US
        )
        for model in (model_of(rr.SingleAtom(), floor=floor) for floor in (0.05, None))
    ]
    assert late[0] == 0
    assert 0.02 < late[1] < 0.4


def test_they_wrap_any_curve():
    def own(temperature, time):
        return fraction(DEEP, temperature, time)

    options = {"floor": 0.02, "time_offset": "-6 us"}
    expected = 0.02 + 0.98 * fraction(DEEP, 40 * UK, np.array([0, 0, 4 * US]))
    results = []
    for recapture in ("analytic", own):
        model = model_of(rr.SingleAtom(), recapture=recapture, **options)
        np.testing.assert_allclose(model.fraction(40 * UK, SCAN[:3]), expected)
        results.append(rr.estimate(model, SINGLE).temperature)
    assert results[0] == pytest.approx(results[1])
    late = rr.Record(np.where(SCAN > 0, SCAN + US, 0), SINGLE.atoms, TRIALS)
    found = rr.estimate(model_of(rr.SingleAtom(), recapture="ballistic", time_offset=US), SINGLE)
    shifted = rr.estimate(model_of(rr.SingleAtom(), recapture="ballistic"), late)
    assert found.temperature == pytest.approx(shifted.temperature)


def test_least_squares_fits_an_unknown_floor():
    def curve(time, temperature, baseline, floor):
        return baseline * (floor + (1 - floor) * fraction(DEEP, temperature * UK, time))

    best, covariance = optimize.curve_fit(curve, SCAN, POISSON.atoms / TRIALS, (40, 1.6, 0))
    found = rr.least_squares(model_of(rr.Poisson(), floor=None), POISSON)
    errors = found.error / UK, found.baseline_error, found.floor_error
    assert (found.temperature / UK, found.baseline, found.floor) == pytest.approx(best, rel=1e-3)
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_a_journal_keeps_them(tmp_path):
    model = model_of(rr.SingleAtom(), floor=None, time_offset="0.3 us")
    with rr.Adaptive(model, journal=tmp_path / "run") as run:
        run.tell(run.ask(), 1)
    with rr.resume(tmp_path / "run") as resumed:
        assert (resumed.model, resumed.ask()) == (model, run.ask())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"floor": 1.5}, "share"), ({"floor": -0.1}, "share"), ({"time_offset": 0.3}, "0.3 us")],
)
def test_slips_are_refused(options, cause):
    with pytest.raises(rr.InputError, match=cause):
        model_of(rr.Poisson(), **options)
