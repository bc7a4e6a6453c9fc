import copy
import pickle

import numpy as np
import pytest
from reference import CANDIDATES, DEEP, LOADINGS, SCAN, UK, US, draw, drive, fraction, model_of

import pybayesrr as rr

PROTOCOLS = [rr.Schedule, rr.APriori, rr.Adaptive]


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_run_finds_the_temperature_and_can_be_copied(protocol, loading):
    run = drive(protocol(model_of(loading), SCAN), 600)
    found = run.estimate()
    assert type(run.ask()) is float
    assert found == rr.estimate(run.model, run.record)
    assert abs(found.temperature - 40 * UK) < 3 * found.error < 25 * UK
    twins = [copy.copy(run), copy.deepcopy(run), pickle.loads(pickle.dumps(run))]
    drive(run, 30)
    for twin in twins:
        assert len(twin.record) == 600
        assert drive(twin, 30).record == run.record


def test_a_schedule_repeats_and_ticks_off_late_results():
    times = np.array([0, 10, 10, 30]) * US
    run = rr.Schedule(model_of(rr.Poisson()), times)
    assert run.ask_many(6) == [*times, *times[:2]]
    run.tell(30.001 * US, 1)
    run.tell(0, 2)
    assert run.ask_many(3) == [times[1], times[2], 0]
    assert run.ask_many(1, pending=times[1:3]) == [0]


def test_the_a_priori_time_stays_and_the_adaptive_one_moves():
    model = model_of(rr.Poisson(1.65))
    assert set(drive(rr.APriori(model, CANDIDATES), 50).record.times) == {CANDIDATES[10]}
    cold, hot = (drive(rr.Adaptive(model), 300, 0, t * UK).ask() for t in (17, 100))
    assert cold > 1.5 * hot


@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom()], ids=repr)
@pytest.mark.parametrize("protocol", [rr.APriori, rr.Adaptive])
def test_an_unknown_baseline_is_calibrated_by_default(protocol, loading):
    run = drive(protocol(model_of(loading)), 300)
    assert run.times[0] == 0
    assert 0.03 < np.mean(run.record.times == 0) < 0.6


def test_until_an_atom_is_seen_the_time_is_zero():
    run = rr.Adaptive(model_of(rr.Poisson()), CANDIDATES)
    for _ in range(5):
        assert run.ask() == 0
        run.tell(0, 0)
    run.tell(0, 2)
    assert run.ask() in CANDIDATES


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_the_next_time_depends_on_the_record_and_not_on_when_it_was_asked(loading):
    run = drive(rr.Adaptive(model_of(loading)), 1100)
    late, record = rr.Adaptive(run.model), run.record
    for shot, (time, atoms) in enumerate(zip(record.times, record.atoms, strict=True)):
        if shot % 97 == 0:
            late.estimate()
            assert late.ask() == time
        late.tell(time, atoms)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_long_run_catches_up_to_the_same_state(jitter):
    rng, model = np.random.default_rng(0), model_of(rr.Poisson())
    live, late = rr.Adaptive(model), rr.Adaptive(model)
    for shot in range(14_000):
        time = live.ask() * (1 + jitter * rng.random())
        row = time, draw(rng, model.loading, fraction(DEEP, 40 * UK, time))
        for run in (live, late):
            run.tell(*row)
        if shot in (8191, 12_900, 13_999):
            assert late.ask() == live.ask()
            gains = late.information_gain()
            assert gains[late.times == late.ask()][0] >= (1 - 1e-4) * gains.max()


def test_until_stops_at_the_target():
    model, rng = model_of(rr.SingleAtom(1)), np.random.default_rng(0)
    run = rr.Adaptive(model)
    for time in run.until(0.1):
        run.tell(time, draw(rng, model.loading, fraction(DEEP, 40 * UK, time)))
    temperature, error = rr.running_estimate(model, run.record)
    assert (error / temperature)[-1] <= 0.1 < (error / temperature)[:-1].min()
    assert len(list(run.until(0.01, max_shots=7))) == 7


@pytest.mark.parametrize("journalled", [False, True])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((np.nan, 1), "NaN"),
        ((-US, 1), "negative"),
        ((22, 1), "22e-6"),
        ((US, np.nan), "NaN"),
        ((US, -1), "negative"),
        ((US, 0.5), "whole"),
        ((US, 1, 1.5), "whole"),
        ((US, 1, 0), "zero trials"),
        ((US, 2), "more atoms"),
        ((0, 0), "lost at t = 0"),
        ((US, None), "atoms"),
        ((US, "1"), "real numbers"),
        ((US, 1, 10**30), "limit"),
        ((US, [1, 0]), "one result"),
    ],
    ids=str,
)
def test_a_refused_result_leaves_the_run_as_it_was(row, cause, journalled, tmp_path):
    path = tmp_path / "run.csv" if journalled else None
    with drive(rr.Adaptive(model_of(rr.SingleAtom(1)), journal=path), 5) as run:
        before = run.ask(), run.estimate(), run.record
        with pytest.raises(rr.InputError, match=cause):
            run.tell(*row)
        assert (run.ask(), run.estimate(), run.record) == before
        assert not journalled or rr.read(path) == run.record


@pytest.mark.parametrize(
    ("times", "cause"),
    [([], "empty"), ([2, 4], "2e-6"), (np.full(10_001, US), "limit"), ([[US]], "one-dimensional")],
)
def test_bad_candidates(times, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.Adaptive(model_of(rr.Poisson()), times)


def test_what_control_systems_hand_over_is_accepted():
    model = model_of(rr.SingleAtom())
    run = rr.Adaptive(model, np.repeat(SCAN, 2).astype(">f8")[::2])
    for one in (True, np.True_, np.int32(1), np.uint64(1), 1.0, np.float32(1), np.array(1, ">i4")):
        run.tell(np.array(2e-5, ">f8"), one, one)
    assert run.record == rr.Record(2e-5, [1] * 7)
    np.testing.assert_array_equal(run.times, SCAN)


def test_gains_follow_the_order_of_the_candidates():
    model = model_of(rr.Poisson(2))
    plain, mixed = (rr.Adaptive(model, t).information_gain() for t in (SCAN, SCAN[[5, 1, 5, 0]]))
    np.testing.assert_allclose(mixed, plain[[5, 1, 5, 0]], atol=1e-9)


@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom()], ids=repr)
def test_batches_told_late_and_shuffled_do_nearly_as_well(loading):
    rng, model = np.random.default_rng(0), model_of(loading)
    run, pending = rr.Adaptive(model), []
    for step in range(30):
        batch = run.ask_many(20, pending)
        if step in (0, 15):
            assert 0 < np.sum(np.r_[pending, batch] == 0) < 0.7 * len(pending + batch)
        for time in rng.permutation(pending):
            run.tell(time, draw(rng, loading, fraction(DEEP, 40 * UK, time)))
        pending = batch
    one_by_one = drive(rr.Adaptive(model), len(run.record)).estimate()
    assert run.estimate().mean_log_error < 1.25 * one_by_one.mean_log_error


def test_photon_counts_can_be_told():
    rng = np.random.default_rng(0)
    calibration = rr.PhotonCalibration.fit(rng.normal(100 + 50 * rng.poisson(1, 2000), 4))
    many, single = (rr.Adaptive(model_of(loading)) for loading in (rr.Poisson(), rr.SingleAtom()))
    for after, before in ((203, 149), (80, 152), (151, 98)):
        many.tell_photons(US, after, calibration)
        single.tell_photons(US, after, calibration, before)
    assert many.record == rr.Record(US, [2, 0, 1])
    assert single.record == rr.Record(US, [1, 0, 0], [1, 1, 0])
