import pickle

import numpy as np
import pytest
from brute_force import Grid, camera, image_record, take_images
from reference import DEEP, LOADINGS, PRIOR, SCAN, UK, US, draw, fraction, model_of

import pybayesrr as rr

COLUMNS = ("times", "atoms", "trials")
DEPTHS = np.linspace(200, 380, 6) * UK
TRAPS = [rr.Trap("K41", depth=d, waist=DEEP.waist, wavelength=DEEP.wavelength) for d in DEPTHS]


def fill(run, traps, shots=150):
    rng = np.random.default_rng(0)
    for _ in range(shots):
        time, loaded = run.ask(), rng.random(len(traps)) < 0.6
        chance = [0.95 * fraction(trap, 40 * UK, time) for trap in traps]
        run.tell(time, loaded & (rng.random(len(traps)) < chance), loaded)
    return run


def test_equal_sites_pool_into_one_record():
    run = fill(rr.TweezerArray(model_of(rr.SingleAtom()), 6), [DEEP] * 6)
    records = run.site_records()
    assert sum(record.atoms.sum() for record in records) == run.record.atoms.sum()
    assert run.estimate() == rr.estimate(run.model, run.record)
    known = fill(rr.TweezerArray(model_of(rr.SingleAtom(0.95)), 6), [DEEP] * 6)
    for found, record in zip(known.site_estimates(), known.site_records(), strict=True):
        alone = rr.estimate(known.model, record)
        assert found.temperature == pytest.approx(alone.temperature, abs=1e-3 * alone.error)
        assert (found.error, found.advice) == (pytest.approx(alone.error, rel=1e-3), alone.advice)


def test_each_site_is_fitted_at_its_own_depth():
    loading = rr.SingleAtom(0.95)
    run = fill(rr.TweezerArray(model_of(loading), depths=DEPTHS), TRAPS)
    grid, log_p = np.geomspace(*PRIOR, 2001), 0
    for trap, record, found in zip(TRAPS, run.site_records(), run.site_estimates(), strict=True):
        expected = rr.estimate(rr.Model(trap, loading=loading, prior=PRIOR), record)
        assert found.temperature == pytest.approx(expected.temperature)
        chance = 0.95 * fraction(trap, grid[:, None], record.times)
        log_p += np.log(chance) @ record.atoms + np.log1p(-chance) @ (record.trials - record.atoms)
    pooled = np.exp(np.average(np.log(grid), weights=np.exp(log_p - log_p.max())))
    assert run.estimate().temperature == pytest.approx(pooled)


def test_a_ballistic_site_between_the_tabulated_depths():
    options = {"loading": rr.SingleAtom(0.95), "prior": PRIOR, "recapture": "ballistic"}
    depths = np.linspace(280, 300, 5) * UK
    trap = rr.Trap("K41", depth=depths[1], waist=DEEP.waist, wavelength=DEEP.wavelength)
    run = fill(rr.TweezerArray(rr.Model(DEEP, **options), depths=depths), [DEEP] * 5)
    expected = rr.estimate(rr.Model(trap, **options), run.site_records()[1])
    assert run.site_estimates()[1].temperature == pytest.approx(expected.temperature, rel=1e-3)


def test_an_array_resumes_and_pickles(tmp_path):
    path, model = tmp_path / "array.csv", model_of(rr.SingleAtom())
    with rr.TweezerArray(model, depths=DEPTHS, times=SCAN, journal=path) as run:
        fill(run, TRAPS, 30)
    with rr.resume(path) as resumed:
        for twin in (resumed, pickle.loads(pickle.dumps(run))):
            assert (twin.ask(), twin.estimate()) == (run.ask(), run.estimate())
            assert twin.site_records() == run.site_records()
    assert rr.estimate(model, rr.read(path)) == run.estimate()


@pytest.mark.parametrize(
    ("atoms", "trials", "cause"),
    [([1, 0], 1, "each of 3"), ([1, 1, 0], [2, 0, 1], r"atoms\[1\]"), ([2, 0, 0], 1, "more atoms")],
)
def test_a_bad_site_refuses_the_whole_shot(atoms, trials, cause):
    run = rr.TweezerArray(model_of(rr.SingleAtom()), 3)
    with pytest.raises(rr.InputError, match=cause):
        run.tell(20 * US, atoms, trials)
    assert len(run.record) == len(run.site_records()[0]) == 0


def test_an_atom_that_the_first_image_missed_is_flagged_and_not_counted(tmp_path):
    with rr.TweezerArray(model_of(rr.SingleAtom()), 3, journal=tmp_path / "run") as run:
        run.tell("20 us", np.array([True, True, False]), [1, 0, 1])
    assert (run.record.atoms[0], run.record.trials[0]) == (1, 2)
    with rr.resume(tmp_path / "run") as resumed:
        assert "stray-atoms" in resumed.estimate().flags


def traps_at(depths):
    return [rr.Trap("K41", depth=depth, waist=DEEP.waist) for depth in depths]


@pytest.mark.parametrize("loading", LOADINGS[1::2], ids=repr)
def test_many_depths_are_condensed_without_loss(loading):
    rng = np.random.default_rng(0)
    traps, model = traps_at(rng.uniform(230, 350, 60) * UK), model_of(loading, floor=0.01)
    run = rr.TweezerArray(model, depths=[trap.depth for trap in traps])
    for time in SCAN[::2]:
        run.tell(time, draw(rng, loading, np.array([fraction(t, 40 * UK, time) for t in traps])))
    columns = (np.concatenate([getattr(r, name) for r in run.site_records()]) for name in COLUMNS)
    Grid(model, rr.Record(*columns), traps=np.repeat(traps, 4).tolist()).check(run.estimate())


@pytest.mark.parametrize("depths", [None, DEPTHS], ids=["alike", "depths"])
def test_an_array_fits_photon_counts(depths, tmp_path):
    rng, calibration, model = np.random.default_rng(0), camera(3.5), model_of(rr.SingleAtom())
    traps, path, shots = [DEEP] * 6 if depths is None else TRAPS, tmp_path / "run", []
    with rr.TweezerArray(model, 6 if depths is None else None, depths=depths, journal=path) as run:
        for time in np.tile(SCAN, 6):
            sites = [
                take_images(rng, model.loading, calibration, time, True, trap=t) for t in traps
            ]
            shots += [(time, *site) for site in sites]
            run.tell_photons(time, [site[0] for site in sites], calibration, [s[1] for s in sites])
    times, after, before = np.array(shots).T
    record = image_record(times, calibration, after, before, True)
    Grid(model, record, traps=traps * 48).check(run.estimate())
    assert (len(run.record), run.record.atoms.sum()) == (48, record.atoms.sum())
    assert run.site_records()[1] == record[1::6]
    known = rr.SingleAtom(0.95)  # so that no site tells of another's survival
    own = rr.estimate(rr.Model(traps[1], loading=known, prior=PRIOR), record[1::6])
    among = rr.series(model_of(known), run.record, by="site").temperature[1]
    assert among == pytest.approx(own.temperature, abs=0.1 * own.error)
    with rr.resume(path) as resumed:
        for twin in (resumed, pickle.loads(pickle.dumps(run))):
            assert (twin.ask(), twin.estimate()) == (run.ask(), run.estimate())


def test_an_array_refuses_one_photon_count_for_all_its_sites():
    run, calibration = rr.TweezerArray(model_of(rr.SingleAtom()), 3), camera(5)
    run.tell_photons(0, [150, 100, 150], calibration)
    with pytest.raises(rr.InputError, match="each of 3 sites"):
        run.tell_photons(0, 150.0, calibration)
    assert len(run.record) == 1


@pytest.mark.parametrize("survival", [None, 0.95])
@pytest.mark.parametrize("images", [False, True])
def test_the_chooser_follows_a_large_array_as_the_estimate_does(survival, images):
    """The chooser takes in a whole shot at once, and the estimate starts afresh from the cells."""
    trap = rr.Trap("K41", depth="290 uK", waist="1.971 um")
    run = rr.TweezerArray(rr.Model(trap, loading=rr.SingleAtom(survival)), 1500)
    random, camera = np.random.default_rng(1), rr.PhotonCalibration(0, 5, (1, 1), (0.5, 0.5))
    for _ in range(30):
        time, loaded = run.ask(), random.random(1500) < 0.5
        kept = loaded & (random.random(1500) < 0.95 * run.model.fraction(20e-6, time))
        if images:
            run.tell_photons(time, random.normal(5 * kept), camera, random.normal(5 * loaded))
        else:
            run.tell(time, kept, loaded)
    (mean, variance), result = run._belief().summary, run.estimate()
    assert np.exp(mean) == pytest.approx(result.temperature, abs=0.03 * result.error)
    assert variance == pytest.approx(result.mean_log_error, rel=0.01)
