"""Photon counts in the likelihood, against a plain grid."""

import pickle

import numpy as np
import pytest
from brute_force import Grid, camera, image_record, take_images
from reference import CANDIDATES, LOADINGS, SCAN, UK, US, model_of

import pybayesrr as rr

CASES = [(loading, False) for loading in LOADINGS] + [(loading, True) for loading in LOADINGS[2:]]
cases = pytest.mark.parametrize(("loading", "paired"), CASES, ids=repr)
TIMES = np.r_[0, CANDIDATES[::6]]


def scan(loading, paired, apart=3.5, shots=200, seed=0, floor=0.0):
    rng, times, calibration = np.random.default_rng(seed), np.resize(SCAN, shots), camera(apart)
    images = take_images(rng, loading, calibration, times, paired, floor)
    return image_record(times, calibration, *images, isinstance(loading, rr.SingleAtom))


def told(run, record):
    for row, time in enumerate(record.times):
        before = None if record.photons_before is None else record.photons_before[row]
        run.tell_photons(time, record.photons[row], record.calibration, before)
        run.ask()
    return run


@cases
def test_every_route_gives_the_posterior_of_the_counts(loading, paired):
    model, record = model_of(loading), scan(loading, paired)
    grid, run = Grid(model, record), told(rr.Adaptive(model, TIMES), record)
    grid.check(rr.estimate(model, record))
    assert run.record == record
    assert run.estimate() == rr.estimate(model, record)
    running = rr.running_estimate(model, record)
    assert running.temperature[-1] == pytest.approx(grid.temperature, rel=2e-6)
    assert running.error[-1] == pytest.approx(grid.error, rel=1e-4)
    # The next count is sorted into a few classes, which lose a little of what it tells.
    gains = grid.gains(TIMES, record.calibration)
    np.testing.assert_allclose(run.information_gain(), gains, rtol=0, atol=0.05 * gains.max())
    assert gains[run.ask() == TIMES] > 0.99 * gains.max()


@pytest.mark.parametrize(("loading", "paired"), [CASES[1], CASES[-1]], ids=repr)
def test_with_an_unknown_floor_and_a_time_offset(loading, paired):
    model = model_of(loading, floor=None, time_offset="0.4 us")
    record = scan(loading, paired, shots=96, floor=0.05)
    Grid(model, record, (48, 40, 12), (0.3, 1) if paired else (0.4, 5)).check(
        rr.estimate(model, record)
    )


@cases
def test_peaks_ten_widths_apart_give_the_result_of_rounding(loading, paired):
    model, record = model_of(loading), scan(loading, paired, apart=10, shots=800)
    rounded = rr.estimate(model, rr.Record(record.times, record.atoms, record.trials))
    found = rr.estimate(model, record)
    assert (found.temperature, found.error) == pytest.approx(
        (rounded.temperature, rounded.error), rel=1e-6, abs=0
    )
    assert found.flags == rounded.flags


def test_rounding_is_biased_where_the_counts_are_not():
    model, record = model_of(rr.SingleAtom()), scan(rr.SingleAtom(), True, apart=3, shots=20_000)
    found = rr.estimate(model, record)
    rounded = rr.estimate(model, rr.Record(record.times, record.atoms, record.trials))
    assert abs(found.temperature - 40 * UK) < 2.5 * found.error
    assert abs(rounded.temperature - 40 * UK) > 5 * rounded.error
    assert set(found.flags) <= {"near-depth"}
    assert "misread-images" in record.calibration.flags


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_counted_atoms_and_photon_counts_mix(loading):
    model, record = model_of(loading), scan(loading, False, shots=80)
    run = rr.Adaptive(model, TIMES)
    run.tell(0, 40, 42)
    told(run, record).tell(30 * US, 9, 30)
    assert np.isnan(run.record.photons[[0, -1]]).all()
    Grid(model, run.record).check(run.estimate())


@cases
def test_a_run_of_counts_resumes_and_pickles(loading, paired, tmp_path):
    path, record = tmp_path / "run.journal", scan(loading, paired, shots=530)
    with told(rr.Adaptive(model_of(loading), TIMES, journal=path), record) as run:
        pass
    with rr.resume(path) as resumed:
        for twin in (resumed, pickle.loads(pickle.dumps(run))):
            assert twin.record.calibration == record.calibration
            assert (twin.ask(), twin.estimate()) == (run.ask(), run.estimate())
    assert rr.estimate(run.model, rr.read(path)) == run.estimate()


def test_nothing_is_learnt_before_an_atom_is_seen():
    run, calibration = rr.Adaptive(model_of(rr.Poisson())), camera(4)
    prior = run.estimate().temperature
    for count in (95, 110, 120):
        run.tell_photons(run.ask(), count, calibration)
    assert (run.ask(), run.estimate().temperature) == (0, pytest.approx(prior))
    run.tell_photons(0, 130, calibration)  # an atom, though hardly a clear one
    assert run.information_gain().max() > 0
    assert 0 < run.estimate().baseline < 1


def test_a_fitted_calibration_widens_the_error_bar():
    model, record = model_of(rr.SingleAtom()), scan(rr.SingleAtom(), False, apart=3, shots=2000)
    fitted = rr.PhotonCalibration.fit(record.photons, peaks=2)
    exact = rr.PhotonCalibration(fitted.offset, fitted.spacing, fitted.widths, fitted.weights)
    wide, narrow = (
        rr.estimate(model, image_record(record.times, one, record.photons, None, True))
        for one in (fitted, exact)
    )
    assert wide.temperature == pytest.approx(narrow.temperature)
    assert 1.02 * narrow.error < wide.error < 2 * narrow.error
    logs = np.log(wide.grid / wide.temperature)
    assert wide.weights @ logs**2 == pytest.approx(wide.mean_log_error)


def test_another_calibration_loses_no_count():
    run = told(rr.Schedule(model_of(rr.SingleAtom()), SCAN), scan(rr.SingleAtom(), False, shots=40))
    first = run.estimate()
    run.tell_photons(0, 150, camera(3))
    assert (run.record.atoms[-1], np.isnan(run.record.photons).any()) == (1, False)
    assert run.estimate().temperature == pytest.approx(first.temperature, abs=first.error / 2)


def test_a_failed_image_is_not_a_lost_atom():
    run = rr.Schedule(model_of(rr.SingleAtom()), SCAN)
    for count in (150, -1):
        run.tell_photons(0, count, camera(8), 150)
    assert run.record.trials.tolist() == [1, 0]
    assert "bad-images" in run.estimate().flags


def test_a_misread_image_is_no_loss_where_survival_is_one():
    run = rr.Schedule(model_of(rr.SingleAtom(1)), SCAN)
    run.tell_photons(0, 124, camera(4))
    with pytest.raises(rr.InputError, match="lost at t = 0"):
        run.tell_photons(0, 85, camera(4))
    assert len(run.record) == 1
    assert rr.estimate(run.model, run.record) == run.estimate()


@pytest.mark.parametrize("loading", LOADINGS[::2], ids=repr)
def test_a_simulation_keeps_its_counts_and_chooses_by_them(loading):
    model, calibration = model_of(loading), camera(3.5)
    record = rr.simulate(rr.Adaptive(model, TIMES), 40 * UK, 300, photons=calibration, seed=0)
    run = rr.Adaptive(model, TIMES)
    run.tell_photons(record.times[0], record.photons[0], calibration)
    for time, count in zip(record.times[1:], record.photons[1:], strict=True):
        assert run.ask() == time
        run.tell_photons(time, count, calibration)
    study = rr.study(run, 40 * UK, 300, 2, photons=calibration, seed=0)
    assert study.estimates[0] == pytest.approx(rr.estimate(model, record).temperature, rel=1e-6)


def test_a_bright_image_of_a_single_atom_is_one_atom():
    model, record = model_of(rr.SingleAtom()), scan(rr.SingleAtom(), False, apart=3, shots=400)
    rounded = image_record(record.times, record.calibration, record.photons, None, False)
    assert rounded.atoms.max() == 2
    assert rr.estimate(model, rounded) == rr.estimate(model, record)
    assert rr.least_squares(model, rounded) == rr.least_squares(model, record)
    with pytest.raises(rr.InputError, match="more atoms"):
        rr.estimate(model, scan(rr.Poisson(), False))


def test_a_journal_does_not_change_what_is_stored(tmp_path):
    model, record = model_of(rr.SingleAtom()), scan(rr.SingleAtom(), True, shots=30)
    with rr.Adaptive(model, TIMES, journal=tmp_path / "run") as run:
        told(run, record).tell_photons("5 us", np.int32(149), record.calibration, np.array(151.0))
    assert run.record[:30] == record
    assert rr.read(tmp_path / "run") == run.record
    assert (run.record.photons[-1], run.record.photons_before[-1]) == (149, 151)
