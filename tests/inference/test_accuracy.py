"""Estimates, gains and choices against a dense grid in extended precision."""

import os

import numpy as np
import pytest
from reference import CANDIDATES, DEEP, LOADINGS, SCAN, UK, US, Dense, draw, fraction, model_of
from scipy import constants

import pybayesrr as rr

TRIALS = [60] + [30] * 7
POISSON = rr.Record(SCAN, [97, 51, 38, 27, 14, 9, 4, 3], TRIALS)
SINGLE = rr.Record(SCAN, [58, 28, 25, 14, 10, 4, 3, 2], TRIALS)
EVERY_LOADING = [*LOADINGS, rr.SingleAtom(1.0)]
SEEDS = int(os.environ.get("PYBAYESRR_TEST_SEEDS", 1))  # more make a longer hunt for faults


@pytest.mark.parametrize(
    ("record", "loading", "temperature", "error"),
    [
        (POISSON, rr.Poisson(1.65), 40.490341, 6.289982),
        (POISSON, rr.Poisson.from_calibration(POISSON), 39.231740, 6.121856),
        (POISSON, rr.Poisson(), 40.289011, 8.168012),
        (SINGLE, rr.SingleAtom(0.97), 39.236546, 5.466774),
        (SINGLE, rr.SingleAtom(), 37.896837, 5.746473),
    ],
)
def test_reference_estimates(record, loading, temperature, error):
    found = rr.estimate(model_of(loading), record)
    assert (found.temperature / UK, found.error / UK) == pytest.approx(
        (temperature, error), abs=2e-6
    )


@pytest.mark.parametrize("protocol", [rr.APriori, rr.Adaptive])
@pytest.mark.parametrize(
    ("depth", "loading", "prior", "time", "gain"),
    [
        (290, rr.SingleAtom(1), (14.5, 125), 14, 0.06545895),
        (290, rr.Poisson(1.65), (14.5, 125), 22, 0.04333771),
        (110, rr.Poisson(1.88), (5.5, 30), 42, None),
        (290, rr.Poisson(1.65), (1.45, 125), 60, None),
    ],
)
def test_the_papers_first_release_times(protocol, depth, loading, prior, time, gain):
    trap = rr.Trap("K41", depth=depth * UK, waist="1.971 um")
    run = protocol(rr.Model(trap, loading=loading, prior=np.array(prior) * UK), CANDIDATES)
    assert run.ask() == pytest.approx(time * US)
    assert gain is None or run.information_gain().max() == pytest.approx(gain, abs=1e-8)


def check(model, record, candidates):
    """Hold every route to a temperature, a gain and a time to the documented accuracy."""
    run, dense = rr.Adaptive(model, candidates), Dense(model, record, 601)
    for row in zip(record.times, record.atoms, record.trials, strict=True):
        run.tell(*row)
    many = rr.estimate_many(model, record.times, [record.atoms] * 9, record.trials)
    running = rr.running_estimate(model, record)
    for found in (rr.estimate(model, record), run.estimate(), many, running):
        assert np.ravel(found.temperature)[-1] == pytest.approx(dense.temperature, rel=1e-6, abs=0)
        assert np.ravel(found.error)[-1] == pytest.approx(dense.error, rel=1e-4, abs=0)
    assert "unresolved" not in run.estimate().flags
    assert run.estimate().baseline == pytest.approx(float(dense.weights @ dense.baseline), rel=1e-6)
    if model.loading == rr.Poisson() and not record.atoms.any():
        assert run.ask() == 0
        return
    gains = dense.gains(candidates)
    np.testing.assert_allclose(run.information_gain(), gains, rtol=0, atol=1e-6 * gains.max())
    assert gains[candidates == run.ask()][0] >= (1 - 1e-4) * gains.max()


def scan(rng, loading, temperature, trials, baseline=None):
    times = np.r_[0, np.sqrt(40 * UK / temperature) * rng.uniform(3, 80, rng.integers(1, 5)) * US]
    atoms = draw(rng, loading, fraction(DEEP, temperature, times), trials, baseline)
    return times, atoms, np.full(len(times), trials)


def candidates_for(temperature):
    return np.r_[0, np.sqrt(40 * UK / temperature) * np.geomspace(5, 90, 9) * US]


@pytest.mark.parametrize("seed", range(2 * SEEDS))
@pytest.mark.parametrize("trials", [1, 30, 10**4, 10**9])
@pytest.mark.parametrize("loading", EVERY_LOADING, ids=repr)
def test_from_one_trial_to_a_billion_under_wide_priors(loading, trials, seed):
    rng = np.random.default_rng([seed, trials])
    high = DEEP.depth * 10 ** rng.uniform(-1, 0.3)
    prior = (high / 10 ** (rng.uniform(0.3, 4) if seed % 2 else 4), high)
    truth = np.exp(rng.uniform(*np.log(prior)))
    record = rr.Record(*scan(rng, loading, truth, trials))
    check(model_of(loading, prior=prior), record, candidates_for(truth))


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("trials", [1, 1000, 10**9])
@pytest.mark.parametrize("mean", [0.01, 20, 1000])
def test_from_few_atoms_to_many(mean, trials, known, seed):
    rng, loading = np.random.default_rng([seed, trials]), rr.Poisson(mean if known else None)
    record = rr.Record(*scan(rng, loading, 30 * UK, trials, mean))
    check(model_of(loading, prior=(1e-7, 1e-3)), record, candidates_for(30 * UK)[::3])


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("trials", [100, 10**5, 10**9])
@pytest.mark.parametrize("truth", [5 * UK, 250 * UK])
@pytest.mark.parametrize("loading", EVERY_LOADING, ids=repr)
def test_pressed_against_a_bound(loading, truth, trials, seed):
    record = rr.Record(*scan(np.random.default_rng([seed, trials]), loading, truth, trials))
    check(model_of(loading), record, candidates_for(40 * UK))
    assert "prior-bound" in rr.estimate(model_of(loading), record).flags


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(("early", "late"), [(300, 10**4), (10**6, 10**6), (10**6, 10**9)])
@pytest.mark.parametrize("loading", EVERY_LOADING, ids=repr)
def test_late_data_contradict_early_data(loading, early, late, seed):
    rng = np.random.default_rng([seed, late])
    halves = scan(rng, loading, 3 * UK, early), scan(rng, loading, 90 * UK, late)
    record = rr.Record(*map(np.concatenate, zip(*halves, strict=True)))
    check(model_of(loading, prior=(1e-7, 1e-3)), record, candidates_for(40 * UK))


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("survival", np.linspace(0.7, 0.98, 8).round(2))
def test_survival_meets_its_bound_on_the_flank_of_the_posterior(survival, seed):
    times, rng = np.array([30, 45, 60, 90]) * US, np.random.default_rng(seed)
    atoms = rng.binomial(20_000, survival * fraction(DEEP, 30 * UK, times))
    check(model_of(rr.SingleAtom()), rr.Record(times, atoms, 20_000), candidates_for(30 * UK))


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("prior", [(14.5 * UK, 125 * UK), None], ids=["paper", "default"])
@pytest.mark.parametrize("loading", EVERY_LOADING, ids=repr)
def test_choices_along_a_run_whose_temperature_jumps(loading, prior, seed):
    rng, model = np.random.default_rng(seed), model_of(loading, prior=prior)
    candidates = np.r_[0, CANDIDATES[:30]]
    run = rr.Adaptive(model, candidates)
    for shot in range(700):
        time = run.ask()
        if shot in (2, 7, 20, 60, 200, 330, 699) and run.record.atoms.any():
            gains = Dense(model, run.record, 241).gains(candidates)
            assert gains[candidates == time][0] >= (1 - 1e-4) * gains.max()
        run.tell(time, draw(rng, loading, fraction(DEEP, (20 if shot < 250 else 100) * UK, time)))


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_intervals_and_the_grid(loading):
    found = rr.estimate(model_of(loading), SINGLE)
    u = np.linspace(*np.log(model_of(loading).prior), 4001)
    log_p = Dense(model_of(loading), SINGLE).log_likelihood(u).astype(float)
    density = np.exp(log_p - log_p.max())
    below = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    for level in (0.68, 0.95, 0.999):
        expected = np.exp(np.interp([(1 - level) / 2, (1 + level) / 2], below / below[-1], u))
        assert found.interval(level) == pytest.approx(expected, rel=1e-5)
    assert np.exp(found.weights @ np.log(found.grid)) == pytest.approx(found.temperature)
    density *= 2 / (below[-1] * (u[1] - u[0]) * np.exp(u))
    expected = np.interp(np.log(found.grid), u, density)
    np.testing.assert_allclose(found.density, expected, atol=1e-5 * density.max())


def test_order_and_grouping_of_rows_change_nothing():
    times = np.repeat(SCAN, TRIALS)
    atoms = np.concatenate([np.arange(m) < n for n, m in zip(SINGLE.atoms, TRIALS, strict=True)])
    shots = rr.Record(times, atoms)[np.random.default_rng(0).permutation(len(times))]
    for model in map(model_of, LOADINGS):
        results = [rr.estimate(model, each).to_dict() for each in (shots, SINGLE, SINGLE[::-1])]
        for found in results:  # two flags are about the rows themselves
            found["flags"] = set(found.pop("advice")) - {"looks-single-atom", "outlier"}
        assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_the_running_estimate_is_that_of_each_beginning(loading):
    rng, model = np.random.default_rng(1), model_of(loading)
    times = rng.choice(SCAN, 2500)
    record = rr.Record(times, draw(rng, loading, fraction(DEEP, 40 * UK, times)))
    running = rr.running_estimate(model, record)
    for rows in (1, 2, 15, 100, 511, 512, 513, 2049, 2500):
        found = rr.estimate(model, record[:rows])
        assert running.temperature[rows - 1] == pytest.approx(found.temperature, rel=1e-6)
        assert running.error[rows - 1] == pytest.approx(found.error, rel=1e-4)


def test_occupations_are_averaged_over_the_posterior():
    found = rr.estimate(model_of(rr.SingleAtom()), SINGLE)
    dense = Dense(model_of(rr.SingleAtom()), SINGLE, 601)
    kelvin, weights = np.exp(dense.u).astype(float), dense.weights.astype(float)
    ratios = constants.h * np.array(DEEP.frequencies)[:, None] / (constants.k * kelvin)
    values = np.vstack([1 / np.expm1(ratios), np.prod(-np.expm1(-ratios), axis=0)])
    mean = values @ weights
    assert (*found.occupations, found.ground_state_fraction) == pytest.approx(mean, rel=1e-5)
    errors = *found.occupations_error, found.ground_state_fraction_error
    assert errors == pytest.approx(np.sqrt((values - mean[:, None]) ** 2 @ weights), rel=1e-4)
    bare = rr.Model(rr.Trap("K41", depth="290 uK", waist="2 um"), loading=rr.SingleAtom())
    assert rr.estimate(bare, SINGLE).to_dict()["occupations"] is None
