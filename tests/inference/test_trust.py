"""Whether error bars cover as they claim, and flags are raised when, and only when, they should."""

import json

import numpy as np
import pytest
from reference import (
    CANDIDATES,
    DEEP,
    LOADINGS,
    PRIOR,
    SCAN,
    UK,
    US,
    draw,
    flags_of,
    fraction,
    model_of,
)

import pybayesrr as rr

RUNS = 1200
TRIALS = np.array([60] + [30] * 7)
TWENTY = np.linspace(0, 95, 20) * US


def coverage(loading, plug_in=False):
    """Return how many standard deviations the 68% and 95% intervals are from their rates."""
    rng, inside = np.random.default_rng(0), np.zeros(2)
    trials = np.array([20] + [60] * 7)
    for _ in range(RUNS):
        truth, baseline = np.exp(rng.uniform(*np.log(PRIOR))), None
        if loading == rr.Poisson():
            baseline = np.exp(rng.uniform(np.log(0.7), np.log(20)))
        elif loading == rr.SingleAtom():
            baseline = rng.uniform()
        atoms = draw(rng, loading, fraction(DEEP, truth, SCAN), trials, baseline)
        record = rr.Record(SCAN, atoms, trials)
        assumed = rr.Poisson.from_calibration(record) if plug_in else loading
        found = rr.estimate(model_of(assumed), record)
        inside += [low < truth < high for low, high in map(found.interval, (0.68, 0.95))]
    rates = np.array([0.68, 0.95])
    return (inside / RUNS - rates) / np.sqrt(rates * (1 - rates) / RUNS)


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_intervals_cover_at_their_stated_rates(loading):
    assert np.abs(coverage(loading)).max() < 3


def test_they_do_not_with_lambda_from_calibration():
    assert coverage(rr.Poisson(), plug_in=True).max() < -10


def misfit_rate(model, times, atoms, trials=None):
    return np.mean(
        ["misfit" in flags for flags in rr.estimate_many(model, times, atoms, trials).flags]
    )


@pytest.mark.parametrize("trials", [1, 5, 200, 10**6])
@pytest.mark.parametrize("times", [SCAN, TWENTY, np.arange(150) * US], ids=len)
@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1)], ids=repr)
def test_sound_scans_are_seldom_misfits(loading, times, trials):
    slow = loading == rr.SingleAtom() and len(times) > len(SCAN)
    rng, runs = np.random.default_rng(trials), 200 if slow else 1000
    truths = np.exp(rng.uniform(*np.log(PRIOR), (runs, 1)))
    atoms = draw(rng, loading, fraction(DEEP, truths, times), trials)
    assert misfit_rate(model_of(loading), times, atoms, trials) <= 0.02


@pytest.mark.parametrize("shots", [30, 210])
@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_sparse_adaptive_runs_are_seldom_misfits(loading, shots):
    model, truth = (
        model_of(loading),
        model_of(type(loading)(0.95) if loading != LOADINGS[0] else loading),
    )
    run = rr.Adaptive(model, np.r_[0, CANDIDATES])
    records = [rr.simulate(run, 40 * UK, shots, truth=truth, seed=seed) for seed in range(300)]
    assert misfit_rate(model, [r.times for r in records], [r.atoms for r in records]) <= 0.02


@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1)], ids=repr)
def test_two_populations_are_a_misfit(loading):
    f = (fraction(DEEP, 10 * UK, TWENTY) + fraction(DEEP, 100 * UK, TWENTY)) / 2
    atoms = draw(np.random.default_rng(0), loading, np.tile(f, (200, 1)), 200)
    rate = misfit_rate(model_of(loading, prior=None), TWENTY, atoms, 200)
    assert rate > (0.95 if isinstance(loading, rr.SingleAtom) else 0.5)


def ideal(temperature, trials=1000, scale=1):
    atoms = np.rint(trials * fraction(DEEP, temperature * UK, SCAN * scale))
    return rr.Record(SCAN * scale, atoms, trials)


def noisy_curve(temperature, time):
    return fraction(DEEP, temperature, time) * (0.99 + 0.01 * np.sin(1e15 * temperature))


@pytest.mark.parametrize(
    ("flag", "record", "options"),
    [
        (None, ideal(22), {"loading": rr.SingleAtom()}),
        ("looks-single-atom", ideal(40), {}),
        ("prior-bound", ideal(14), {}),
        ("uninformative", rr.Record([0, 0.1 * US], [1, 1]), {}),
        ("misfit", rr.Record(SCAN, [999, 970, 820, 300, 322, 163, 99, 56], 1000), {}),
        ("near-depth", ideal(90), {}),
        ("zero-point", ideal(1, scale=6), {"prior": None}),
        ("few-calibration-shots", ideal(40), {"loading": rr.Poisson.from_calibration(ideal(40))}),
        ("unresolved", ideal(40), {"loading": rr.Poisson(1), "recapture": noisy_curve}),
    ],
)
def test_each_flag_comes_with_advice_in_every_form(flag, record, options):
    found = rr.estimate(model_of(**{"loading": rr.Poisson()} | options), record)
    if flag is None:
        assert flags_of(found) == ()
        return
    assert flag in found.flags
    assert flag in str(found)
    assert flag in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["advice"][flag].endswith(".")


def test_plenty_of_calibration_raises_no_flag():
    record = rr.Record(SCAN[[0, 3]], [20_000, 1400], [10_000, 1000])
    assert flags_of(rr.estimate(model_of(rr.Poisson.from_calibration(record)), record)) == ()


def test_a_result_is_rounded_to_its_error():
    record = rr.Record(SCAN, [97, 51, 38, 27, 14, 9, 4, 3], TRIALS)
    assert str(rr.estimate(model_of(rr.Poisson(1.65)), record)) == "40.5 ± 6.3 µK [near-depth]"


def test_vague_results_read_plainly():
    prior = rr.Adaptive(model_of(rr.Poisson(), prior=None)).estimate()._repr_html_()
    assert "0.34 to 124.13 µK" in prior
    assert "fixed" not in prior
    assert "nan" not in str(rr.least_squares(model_of(rr.Poisson()), ideal(40)[[0, 3]]))
