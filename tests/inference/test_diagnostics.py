"""The flags that a record's rows raise. bench/false_alarms.py measures their rates closely."""

import re

import numpy as np
import pytest
from reference import DEEP, LOADINGS, SCAN, UK, US, baseline_of, draw, fraction, model_of
from scipy import optimize, stats

import pybayesrr as rr
from pybayesrr._inference.evidence import evidence_of
from pybayesrr._inference.model import likelihood_of
from pybayesrr._inference.posterior import posterior_of
from pybayesrr._inference.residuals import Fit

FLAGS = {"outlier", "drift", "floor"}
COLD = 20 * UK
LONG = np.r_[SCAN, 200 * US, 400 * US]
SWEEPS = np.resize(SCAN, 16_000)
each_loading = pytest.mark.parametrize("loading", LOADINGS, ids=repr)


def record_of(loading, times, trials=1, f=None, seed=0):
    f = fraction(DEEP, COLD, times) if f is None else f
    return rr.Record(times, draw(np.random.default_rng(seed), loading, f, trials), trials)


def advice_on(loading, record, **options):
    advice = rr.estimate(model_of(loading, prior=None, **options), record).advice
    return {flag: advice[flag] for flag in FLAGS & set(advice)}


def fit_of(loading, record):
    likelihood = likelihood_of(model_of(loading, prior=None))
    evidence = evidence_of(likelihood, record)
    return Fit(likelihood, evidence, posterior_of(likelihood, evidence))


def with_row(record, row, atoms):
    changed = record.atoms.copy()
    changed[row] = atoms
    return rr.Record(record.times, changed, record.trials)


def number_after(words, text):
    return float(re.search(rf"{words} ([-+\d.]+)", text)[1])


def log_chance(loading, record, mean):
    if isinstance(loading, rr.Poisson):
        return stats.poisson.logpmf(record.atoms, record.trials * mean)
    return stats.binom.logpmf(record.atoms, record.trials, mean)


def least_deviance(loading, record, free_floor=False):
    """Return the deviance at the likelihood's peak, and the floor there."""

    def cost(x):
        baseline = baseline_of(loading) * (1 + x[1] * (loading == type(loading)()))
        f = fraction(DEEP, COLD * np.exp(x[0]), record.times)
        return -2 * log_chance(loading, record, baseline * (f + x[2] * free_floor * (1 - f))).sum()

    best = optimize.minimize(cost, [0.01, 0.001, 0.001], method="Nelder-Mead", tol=1e-3)
    return best.fun + 2 * log_chance(loading, record, record.atoms / record.trials).sum(), best.x[2]


@each_loading
def test_surprises_and_the_floor_match_fits_made_again(loading):
    record = record_of(loading, LONG, 5000, 0.006 + 0.994 * fraction(DEEP, COLD, LONG))
    residuals = fit_of(loading, record).residuals()
    whole = least_deviance(loading, record)[0]
    surprise, deviance = residuals.rows()
    assert deviance.sum() == pytest.approx(whole, abs=0.1)
    for row in (3, 9):
        left = least_deviance(loading, record[np.arange(10) != row])[0]
        assert surprise[row] == pytest.approx(whole - left, rel=0.1, abs=0.5)
    left, floor = least_deviance(loading, record, free_floor=True)
    assert residuals.statistics()[1] == pytest.approx(whole - left, rel=0.1)
    assert residuals.floor()[0] == pytest.approx(floor, rel=0.1)


@each_loading
def test_drifts_match_a_regression_within_each_time(loading):
    times = SWEEPS[:8000]
    x = np.linspace(-1, 1, len(times))
    record = record_of(loading, times, 1, fraction(DEEP, COLD * np.exp(0.1 * x), times))
    fit = fit_of(loading, record)
    mean = fit.mean(fit.tangent[0].ravel())
    slope = mean * np.log(fraction(DEEP, fit.temperature * 1.001, times) / (mean / mean[0])) / 1e-3
    deviation = np.sqrt(mean if isinstance(loading, rr.Poisson) else mean * (1 - mean))
    levels = times[:, None] == SCAN
    shapes = np.transpose([change * p for p in (x, x**2) for change in (slope, mean)])

    def squares(count):
        design = np.c_[levels, shapes[:, :count]] / deviation[:, None]
        return np.linalg.lstsq(design, record.atoms / deviation, rcond=None)[1][0]

    expected = -np.diff([squares(count) for count in (0, 2, 4)])
    np.testing.assert_allclose(fit.residuals().statistics()[2:], expected, rtol=0.05, atol=0.1)


def test_the_evidence_for_single_atoms_is_a_ratio_of_likelihoods():
    record = record_of(rr.SingleAtom(0.9), LONG, np.array([1, 2, 3, 4, 5, 9, 30, 200, 1, 10**6]))
    many, single = (fit_of(loading, record) for loading in (rr.Poisson(), rr.SingleAtom()))
    chances = [
        log_chance(fit.likelihood.loading, record, fit.mean(fit.tangent[0].ravel())).sum()
        for fit in (many, single)
    ]
    found, _ = many.residuals().single_evidence(single.residuals())
    assert found == pytest.approx(chances[1] - chances[0], abs=1e-4)


@each_loading
def test_sound_runs_are_seldom_flagged(loading):
    model, truth = model_of(loading, prior=None), model_of(type(loading)(baseline_of(loading)))
    runs = rr.Adaptive(model), rr.APriori(model), rr.Schedule(model, LONG)
    raised = []
    for seed in range(50):
        records = [
            rr.simulate(run, COLD, (30, 300)[seed % 2], truth=truth, seed=seed) for run in runs
        ]
        records += [record_of(loading, np.tile(LONG, n), 10**n, seed=seed) for n in (1, 2, 4)]
        raised += [flag for record in records for flag in rr.estimate(model, record).flags]
    assert all(raised.count(flag) <= 3 for flag in FLAGS)  # of 300


@pytest.mark.parametrize("atoms", [99, 9999])
@pytest.mark.parametrize("row", [0, 5, 209])
@pytest.mark.parametrize("loading", LOADINGS[:2], ids=repr)
def test_a_slip_in_one_shot_is_named_with_its_effect(loading, row, atoms):
    record = record_of(loading, SWEEPS[:210])
    (flag, text), *others = advice_on(loading, with_row(record, row, atoms)).items()
    assert (flag, others) == ("outlier", [])
    assert f"row {row} is" in text
    assert str(rr.estimate(model_of(loading, prior=None), record[np.arange(210) != row])) in text


@pytest.mark.parametrize("row", range(len(SCAN)))
@each_loading
def test_a_tally_that_drags_the_fit_is_still_the_one_named(loading, row):
    record = record_of(loading, SCAN, 300)
    wrong = record.atoms[row] * 10 if isinstance(loading, rr.Poisson) else 300 * (row > 3)
    assert f"row {row} is" in advice_on(loading, with_row(record, row, wrong))["outlier"]


def test_outliers_do_not_hide_each_other():
    loading = rr.Poisson()
    scan = with_row(record_of(loading, LONG, 300), [2, 5], [900, 20])
    assert "rows 2 and 5 are" in advice_on(loading, scan)["outlier"]
    shots = with_row(record_of(loading, SWEEPS[:2000]), slice(7, None, 100), np.arange(20) * 9 + 30)
    assert "and 15 more" in advice_on(loading, shots)["outlier"]


@each_loading
def test_a_drift_is_named_with_its_size(loading):
    x, f = np.linspace(0, 1, len(SWEEPS)), fraction(DEEP, COLD, SWEEPS)
    for words, size, faulty in [
        ("(?:loading|survival) fell by", 20, f * (1 - 0.2 * x)),
        ("temperature rose by", 80, fraction(DEEP, COLD * 1.8**x, SWEEPS)),
        ("(?:loading|survival) was", 30, f * (1 - 1.2 * x * (1 - x))),
    ]:
        text = advice_on(loading, record_of(loading, SWEEPS, 1, faulty))["drift"]
        assert number_after(words, text) == pytest.approx(size, rel=0.35)


def test_a_drift_shows_in_an_adaptive_run_with_jittered_times():
    rng, run = np.random.default_rng(0), rr.Adaptive(model_of(rr.SingleAtom(), prior=None))
    for temperature in np.geomspace(10 * UK, 20 * UK, 3000):
        time = run.ask() * rng.uniform(0.99, 1.01)
        run.tell(time, draw(rng, run.model.loading, fraction(DEEP, temperature, time)))
    assert "temperature rose" in run.estimate().advice["drift"]


@pytest.mark.parametrize("order", [np.sort, np.random.default_rng(0).permutation])
@pytest.mark.parametrize("times", [SCAN, np.arange(100) * US, SWEEPS[:800]], ids=len)
@each_loading
def test_a_misfit_is_neither_a_drift_nor_an_outlier(loading, times, order):
    times = order(times)
    f = (fraction(DEEP, 10 * UK, times) + fraction(DEEP, 100 * UK, times)) / 2
    record = record_of(loading, times, 10**6 // len(times), f)
    flags = set(rr.estimate(model_of(loading), record).flags)
    assert flags & {"misfit", "drift", "outlier"} == {"misfit"}


@pytest.mark.parametrize("known", [0, 0.005])
@each_loading
def test_a_floor_is_named_with_its_effect(loading, known):
    record = record_of(loading, LONG, 20_000, 0.015 + 0.985 * fraction(DEEP, COLD, LONG))
    (flag, text), *others = advice_on(loading, record, floor=known).items()
    assert (flag, others) == ("floor", [])
    floor = number_after("floor of", text) / 100
    assert floor == pytest.approx(0.015, abs=0.002)
    now, then = (rr.estimate(model_of(loading, floor=each), record) for each in (known, floor))
    change = 100 * (then.temperature / now.temperature - 1)
    assert number_after("temperature by", text) == pytest.approx(change, abs=0.15)
    assert not advice_on(loading, record, floor=0.015)


def test_the_rules_follow_a_time_offset_and_a_function_of_your_own():
    loading, times = rr.SingleAtom(), np.tile(LONG, 3)
    record = record_of(loading, times, 10**5, fraction(DEEP, COLD, times - 2 * US * (times > 0)))
    for recapture in ("analytic", lambda kelvin, time: fraction(DEEP, kelvin, time)):
        options = {"recapture": recapture, "time_offset": -2 * US}
        assert not advice_on(loading, record, **options)
        assert "row 13 is" in advice_on(loading, with_row(record, 13, 0), **options)["outlier"]


def photon_record(atoms, times):
    calibration = rr.PhotonCalibration(100, 4, (1, 1), (0.5, 0.5))
    photons = np.random.default_rng(1).normal(100 + 4 * atoms)
    return rr.Record(times, calibration.atoms(photons), photons=photons, calibration=calibration)


def test_misread_images_are_no_floor_but_a_real_one_is():
    loading, times = rr.Poisson(), np.resize(LONG, 12_000)
    f = fraction(DEEP, COLD, times)
    sound, faulty = (
        photon_record(record_of(loading, times, 1, floor + (1 - floor) * f).atoms, times)
        for floor in (0, 0.03)
    )
    assert not advice_on(loading, sound)
    assert "floor" in advice_on(loading, rr.Record(times, sound.atoms))
    assert number_after("floor of", advice_on(loading, faulty)["floor"]) == pytest.approx(3, abs=1)


def test_photon_counts_can_look_like_single_atoms():
    times = SWEEPS[:200]
    atoms = record_of(rr.SingleAtom(), times).atoms
    record = photon_record(np.where(atoms, 0.7, 0), times)  # dim, so that none rounds to two
    assert "looks-single-atom" in rr.estimate(model_of(rr.Poisson()), record).flags
