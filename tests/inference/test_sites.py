"""What is asked of an array: its scatter from shot to shot, its spread, its coldest point."""

import numpy as np
import pytest
from reference import UK, US, flags_of

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom())
TRUTH = rr.Model(TRAP, loading=rr.SingleAtom(0.95))
SCAN = np.array([0, 5, 10, 15, 20, 30, 40, 60]) * US


def scanned(kelvin, shots=400, seed=0):
    return rr.simulate(
        rr.Schedule(MODEL, SCAN), kelvin, shots, truth=TRUTH, sites=len(kelvin), seed=seed
    )


@pytest.mark.parametrize(
    ("loading", "temperature", "baseline"),
    [
        (rr.SingleAtom(), 0.2, 0),
        (rr.SingleAtom(), 0, 0.05),
        (rr.Poisson(), 0, 0.1),
        (rr.SingleAtom(), 0, 0),
    ],
)
def test_jitter_that_a_shot_shares_widens_the_error_until_it_covers(loading, temperature, baseline):
    rng, times, model = (
        np.random.default_rng(0),
        np.resize(SCAN, 160),
        rr.Model(TRAP, loading=loading),
    )
    found = []
    for _ in range(200):
        f = model.fraction(30 * UK * rng.lognormal(0, temperature, 160), times)
        mean = np.minimum(0.85 * f * rng.normal(1, baseline, 160), 1)
        atoms = rng.poisson(220 * mean) if loading == rr.Poisson() else rng.binomial(220, mean)
        found.append(rr.estimate(model, rr.Record(times, atoms, 220)))
    pulls = [np.log(one.temperature / (30 * UK)) * one.temperature / one.error for one in found]
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
    flagged = np.mean(["extra-scatter" in one.flags for one in found])
    assert flagged > 0.9 if temperature or baseline else flagged <= 0.01


def test_a_pooled_fit_says_how_its_sites_differ():
    kelvin = np.linspace(15, 45, 20) * UK
    unequal, alike = (rr.estimate(MODEL, scanned(t)) for t in (kelvin, np.full(20, 30 * UK)))
    sites = unequal.to_dict()["sites"]
    assert sites["count"] == 20
    assert sites["spread"] == pytest.approx(kelvin.std(ddof=1), rel=0.25)
    assert ("axes-pooled" in unequal.flags, flags_of(alike)) == (True, ())
    slight = rr.estimate(MODEL, scanned(np.linspace(28, 32, 20) * UK, 40_000))
    assert slight.to_dict()["sites"]["spread"] > 3 * slight.to_dict()["sites"]["spread_error"]
    assert "axes-pooled" not in slight.flags


def test_overlapping_peaks_do_not_make_sites_differ():
    camera = rr.PhotonCalibration(0, 3.5, (1, 1), (0.5, 0.5))
    for seed in range(5):
        run = rr.Schedule(MODEL, SCAN)
        record = rr.simulate(run, 30 * UK, 160, truth=TRUTH, sites=100, photons=camera, seed=seed)
        assert "axes-pooled" not in rr.estimate(MODEL, record).flags


@pytest.mark.parametrize("width", [0, 0.25])
def test_the_spread_leaves_out_the_points_own_errors(width):
    rng, pulls = np.random.default_rng(0), []
    for seed in range(12):
        kelvin = 30 * UK * rng.lognormal(0, width, 30)
        each = rr.series(MODEL, scanned(kelvin, seed=seed), by="site")
        pulls.append((each.spread - kelvin.std(ddof=1)) / each.spread_error)
        assert each.spread < each.temperature.std(ddof=1)
    assert np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_a_setting_that_loses_its_atoms_is_never_the_coldest():
    rng = np.random.default_rng(0)
    means = np.array([[0.95], [0.95], [0.02]]) * MODEL.fraction(
        np.array([[30], [15], [40]]) * UK, SCAN
    )
    for _ in range(40):
        records = {k: rr.Record(SCAN, atoms, 50) for k, atoms in enumerate(rng.binomial(50, means))}
        assert rr.series(MODEL, records, by="setting").to_dict()["coldest"] != 2


def test_the_sites_of_an_adaptive_run_need_a_shared_baseline():
    run, rng = rr.TweezerArray(MODEL, 20), np.random.default_rng(0)
    for _ in range(200):
        loaded, time = rng.integers(0, 2, 20), run.ask()
        run.tell(time, rng.binomial(loaded, 0.95 * MODEL.fraction(25 * UK, time)), loaded)
    shared = run.site_estimates(shared_baseline=True)
    same = rr.series(MODEL, run.record, by="site", shared_baseline=True)
    assert [one.temperature for one in shared] == pytest.approx(same.temperature, rel=1e-6)
    assert np.mean(same.temperature) == pytest.approx(run.estimate().temperature, rel=0.04)
    vague = rr.TweezerArray(MODEL, 2)
    vague.tell(20 * US, [30, 28], [50, 50])
    assert "shared_baseline=True" in vague.site_estimates()[0].advice["uninformative"]


def test_the_spread_of_many_sites_with_few_shots_and_their_own_survivals():
    model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    random, times = np.random.default_rng(0), np.array([0, 5, 10, 20, 30, 50, 80]) * 1e-6
    truth = 30e-6 * random.lognormal(0, 0.15, 1000)
    atoms = random.binomial(8, 0.97 * model.fraction(truth[:, None], times))
    sites = rr.series(
        model, {k: rr.Record(times, row, 8) for k, row in enumerate(atoms)}, by="site"
    )
    assert abs(sites.spread - truth.std(ddof=1)) < 2 * sites.spread_error < truth.std() / 4


def test_the_running_estimate_ends_as_wide_as_the_estimate():
    model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    random, times = np.random.default_rng(0), np.resize([0, 15e-6, 30e-6], 90)
    jittering = 30e-6 * random.lognormal(0, 0.2, 90)
    record = rr.Record(times, random.binomial(400, 0.95 * model.fraction(jittering, times)), 400)
    result = rr.estimate(model, record)
    assert "extra-scatter" in result.flags
    assert rr.running_estimate(model, record).error[-1] == pytest.approx(result.error, rel=1e-4)
