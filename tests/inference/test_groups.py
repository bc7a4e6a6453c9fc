"""Groups that are fitted in bulk, against sums over plain grids and against single fits."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import DEEP, UK, US, flags_of, fraction, model_of
from scipy.special import logsumexp, xlogy

import pybayesrr as rr
from pybayesrr._inference import condense
from pybayesrr._inference.model import likelihood_of
from pybayesrr._inference.runs import fit_records
from pybayesrr._inference.table import Table

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
PRIOR = (2 * UK, 300 * UK)
SINGLE = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR)
KNOWN = dataclasses.replace(SINGLE, loading=rr.SingleAtom(0.97))
SCAN = np.array([0, 5, 10, 15, 20, 30, 45, 70]) * US
AXES = {"atoms": "atoms[shot, site]", "trials": "trials[shot, site]"}


def chances(shots, survivals, kelvin=25 * UK):
    return survivals * fraction(TRAP, kelvin, np.resize(SCAN, shots)[:, None])


def scanned(chance, seed=0, widths=None):
    random, times = np.random.default_rng(seed), {"time_s": np.resize(SCAN, len(chance))}
    loaded = random.random(chance.shape) < 0.55
    kept = loaded & (random.random(chance.shape) < chance)
    if widths is None:
        return rr.read(times | {"atoms": 1 * kept, "trials": 1 * loaded}, columns=AXES)
    before, after = (random.normal(100 + 10 * widths * full, 10) for full in (loaded, kept))
    camera = rr.PhotonCalibration(100, 10 * widths, (10, 10), (0.45, 0.55))
    return rr.read(times | {"photons": after, "photons_before": before}, calibration=camera)


def assert_alike(found, expected, share=0.01):
    assert found.temperature == pytest.approx(expected.temperature, abs=share * expected.error)
    assert found.error == pytest.approx(expected.error, rel=share)
    for name in ("baseline", "floor"):
        error = getattr(expected, f"{name}_error")
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=3 * share * error)


def test_a_window_gives_the_posterior_of_a_plain_grid():
    random = np.random.default_rng(0)
    trials = np.array([3, 20, 300])
    atoms = random.binomial(trials, chances(8, np.array([0.97, 0.4, 1.0])))
    table = Table.of_sites(SCAN, np.array([atoms, atoms * 0 + trials], float), None)
    summary = table.fit(likelihood_of(SINGLE)).summary

    x = np.log(PRIOR[0]) + np.log(PRIOR[1] / PRIOR[0]) * (np.arange(1000) + 0.5) / 1000
    u = (np.arange(600) + 0.5) / 600
    s = 1 - u[:, None] ** 2  # which is close where the loss is small
    chance = s[..., None] * fraction(TRAP, np.exp(x)[:, None], SCAN)
    for site, (mean, variance, survival, error) in enumerate(summary[:4].T):
        kept, lost = atoms[:, site], trials[site] - atoms[:, site]
        logs = (xlogy(kept, chance) + xlogy(lost, 1 - chance)).sum(axis=2) + np.log(u)[:, None]
        weights = np.exp(logs - logsumexp(logs))
        assert mean == pytest.approx(np.sum(weights * x), abs=2e-3 * variance**0.5)
        assert variance == pytest.approx(np.sum(weights * (x - mean) ** 2), rel=4e-3)
        assert survival == pytest.approx(np.sum(weights * s), abs=5e-3 * error)
        assert error**2 == pytest.approx(np.sum(weights * (s - survival) ** 2), rel=0.02)


@settings(max_examples=15)
@given(
    st.sampled_from([rr.SingleAtom(), rr.SingleAtom(0.9), rr.Poisson(), rr.Poisson(0.9)]),
    st.sampled_from([{}, {"floor": None}, {"floor": 0.02}, {"recapture": "ballistic"}]),
    st.lists(st.sampled_from([*SCAN, 400 * US]), min_size=1, max_size=6),
    st.sampled_from([1, 7, 100, 3000]),
    st.integers(0, 1000),
)
def test_records_in_bulk_are_their_single_fits(loading, options, times, trials, seed):
    model, random = (
        dataclasses.replace(SINGLE, loading=loading, **options),
        np.random.default_rng(seed),
    )
    means = 0.9 * model.fraction(25 * UK * random.lognormal(0, 0.7, (3, 1)), times)
    single = isinstance(loading, rr.SingleAtom)
    atoms = random.binomial(trials, means) if single else random.poisson(trials * means)
    records = [rr.Record(times, row, trials) for row in atoms]
    for found, record in zip(fit_records(likelihood_of(model), records), records, strict=True):
        alone = rr.estimate(model, record)
        assert_alike(found, alone)
        assert found.flags == alone.flags
        assert found.interval(0.9) == pytest.approx(alone.interval(0.9), abs=0.03 * alone.error)


def test_a_record_in_bulk_depends_on_no_other():
    random, likelihood = np.random.default_rng(0), likelihood_of(SINGLE)
    atoms = random.binomial(50, chances(8, 0.9, np.geomspace(5, 90, 12) * UK)).T
    records = [rr.Record(SCAN, row, 50) for row in atoms]
    wrong = [rr.Record(SCAN, [51] * 8, 50), rr.Record(SCAN, [0] * 8, 0)]
    together = fit_records(likelihood, [*wrong, *records[::-1], rr.Record(SCAN[:3], [9, 7, 5], 9)])
    assert together[2:-1][::-1] == [fit_records(likelihood, [one])[0] for one in records]
    assert "more atoms were recaptured" in str(together[0])
    assert "no trials" in str(together[1])


@pytest.mark.parametrize("chance", [0.03, 0.5, 0.97])
def test_two_readings_and_the_clear_ones_stand_for_many(chance):
    random = np.random.default_rng(0)
    counts = random.normal(3.0 * (random.random(400) < chance))
    readings = np.exp(3 * counts - 4.5)
    rows = condense.counted(np.zeros(400), 1 * (readings > 1), np.ones(400, int))
    kept, tried, *unclear = condense.tallies_of(rows._replace(readings=readings), np.zeros(1, int))
    odds = chance / (1 - chance) * np.geomspace(0.6, 1.7, 9)[:, None]
    p = odds / (1 + odds)
    exact = np.log(1 - p + readings * p).sum(axis=1)
    short = kept * np.log(p) + (tried - kept) * np.log(1 - p)
    short += sum(w * np.log(1 - p + r * p) for w, r in zip(unclear[:2], unclear[2:], strict=True))
    assert np.ptp(exact) > 1
    assert np.ptp(short[:, 0] - exact) < 0.02


@pytest.mark.parametrize("widths", [None, 4, 7])
@pytest.mark.parametrize("shots", [16, 200])
@pytest.mark.parametrize("sites", [2, 9])
def test_sites_that_share_nothing_are_their_single_fits(sites, shots, widths):
    record = scanned(chances(shots, np.full(sites, 0.97)), widths=widths)
    each = rr.series(KNOWN, record, by="site")
    for site, found in zip(each.labels, each.estimates, strict=True):
        # A lone site knows less well how often it loads, which bears on its unclear images.
        alone = rr.estimate(KNOWN, rr.read(record, where={"site": site}))
        assert_alike(found, alone, 0.15 if widths == 4 else 0.01)
        assert set(found.flags) <= set(alone.flags)


def test_each_site_is_flagged_at_its_own_depth():
    depths = np.geomspace(0.08, 2, 14) * TRAP.depth
    run, random = rr.TweezerArray(KNOWN, depths=depths), np.random.default_rng(0)
    traps = [rr.Trap("Rb87", depth=depth, waist="1 um", wavelength="852 nm") for depth in depths]
    for time in SCAN:
        chance = [0.97 * fraction(trap, 25 * UK, time) for trap in traps]
        run.tell(time, random.binomial(300, chance), np.full(14, 300))
    found = run.site_estimates()
    for result, trap, record in zip(found, traps, run.site_records(), strict=True):
        alone = rr.estimate(dataclasses.replace(KNOWN, trap=trap), record)
        assert_alike(result, alone)
        assert flags_of(result) == flags_of(alone)
        assert result.occupations == pytest.approx(alone.occupations, rel=1e-3)
    assert len({"near-depth" in result.flags for result in found}) == 2


@pytest.mark.parametrize(
    "survivals",
    [np.full(400, 0.97), np.linspace(0.8, 1, 400), np.r_[0.4, np.full(399, 0.97)]],
    ids=["alike", "unequal", "dying"],
)
def test_sites_with_few_trials_do_not_read_cold(survivals):
    record = scanned(chances(80, survivals))
    each, pooled = rr.series(SINGLE, record, by="site"), rr.estimate(SINGLE, record)
    assert np.mean(np.log(each.temperature / pooled.temperature)) == pytest.approx(0, abs=0.03)
    covered = abs(np.log(each.temperature / (25 * UK))) < each.error / each.temperature
    assert 0.62 < covered.mean() < 0.76
    labelled = rr.series(
        SINGLE, {k: rr.read(record, where={"site": k}) for k in range(30)}, by="run"
    )
    assert np.mean(np.log(labelled.temperature / each.temperature[:30])) < -0.08


def test_a_dying_site_keeps_its_own_survival():
    pulls = []
    for seed in range(30):
        record = scanned(chances(400, np.r_[0.4, np.full(19, 0.97)]), seed)
        dying, *others = rr.series(SINGLE, record, by="site").estimates
        pulls.append(np.log(dying.temperature / (25 * UK)) * dying.temperature / dying.error)
        assert dying.baseline == pytest.approx(0.4, abs=3.5 * dying.baseline_error)
        assert np.mean([one.baseline for one in others]) == pytest.approx(0.97, abs=0.03)
    assert np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_the_sites_of_an_adaptive_run_do_not_read_cold():
    run, random = rr.TweezerArray(SINGLE, 200), np.random.default_rng(0)
    assert len({one.temperature for one in run.site_estimates()}) == 1
    for _ in range(150):
        loaded, time = random.integers(0, 2, 200), run.ask()
        run.tell(time, random.binomial(loaded, 0.97 * fraction(TRAP, 25 * UK, time)), loaded)
    mean = np.mean([one.temperature for one in run.site_estimates()])
    assert mean == pytest.approx(run.estimate().temperature, rel=0.03)


def test_chance_flags_no_large_array_but_a_wrong_site_stands_out():
    sound = chances(800, np.full(300, 0.97))
    flagged = [flags_of(rr.series(SINGLE, scanned(sound, seed), by="site")) for seed in range(12)]
    assert sum(map(bool, flagged)) <= 1
    wrong = chances(2000, np.full(300, 0.97))
    wrong[:, 7] = chances(2000, 0.485, np.array([3, 200]) * UK).sum(axis=1)
    wrong[:, 9] = chances(2000, 0.97, np.geomspace(10, 60, 2000)[:, None] * UK)[:, 0]
    each = rr.series(SINGLE, scanned(wrong), by="site")
    assert [k for k, one in enumerate(each.estimates) if flags_of(one)] == [7, 9]
    assert each.advice["drift"].startswith("(At site = 9.)")


def test_a_fault_that_the_sites_have_in_common_is_not_put_down_to_chance():
    two = chances(800, 0.485, np.array([14, 45]) * UK).sum(axis=1, keepdims=True)
    record = scanned(np.repeat(two, 300, axis=1))
    each = rr.series(SINGLE, record, by="site")
    alone = [rr.estimate(SINGLE, rr.read(record, where={"site": k})) for k in range(50)]
    among, apart = (
        sum("misfit" in one.flags for one in these) for these in (each.estimates[:50], alone)
    )
    assert among > apart / 2 > 1


@pytest.mark.parametrize("shared", [False, True])
def test_an_estimate_that_is_made_later_is_like_any_other(shared):
    record = scanned(chances(200, np.full(3, 0.97)), widths=6)
    fresh = [
        rr.series(SINGLE, record, by="site", shared_baseline=shared).estimates[1] for _ in range(4)
    ]
    size = len(stored := pickle.dumps(fresh[0]))
    assert pickle.loads(stored).to_dict() == fresh[1].to_dict()
    assert size < 20_000  # and so without the array
    assert copy.deepcopy(fresh[2]) == fresh[0] == dataclasses.replace(fresh[3])
    assert fresh[0].weights @ np.log(fresh[0].grid) == pytest.approx(np.log(fresh[0].temperature))
    with pytest.raises(AttributeError, match="temprature"):
        _ = fresh[0].temprature


@pytest.mark.parametrize("shared", [False, True])
def test_sites_without_a_release_are_left_out_or_serve_the_baseline(shared):
    random, times = np.random.default_rng(0), np.resize(SCAN, 160)
    trials = random.integers(0, 2, (160, 5))
    trials[:, 1], trials[times > 0, 3] = 0, 0
    atoms = random.binomial(trials, chances(160, 0.97))
    record = rr.read({"time_s": times, "atoms": atoms, "trials": trials})
    each = rr.series(SINGLE, record, by="site", shared_baseline=shared)
    assert each.labels == (0, 2, 4)
    assert "Site 1 was left out" in each.advice["bad-site"]
    assert ("bad-group" in each.flags) != shared


@pytest.mark.parametrize("times", [[25e-6], [24e-6, 26e-6]])
def test_points_on_a_ridge_do_not_misfit(times):
    model, rng = model_of(rr.SingleAtom(), prior=None), np.random.default_rng(0)
    times, point = (np.ravel(x) for x in np.meshgrid(times, np.arange(49)))
    f = fraction(DEEP, np.geomspace(12 * UK, 90 * UK, 49)[point], times)
    table = {"time": times, "atoms": rng.binomial(300, 0.9 * f), "point": point}
    assert "misfit" not in rr.series(model, table, by="point", trials=300).flags
