"""Exploring, schedules, and the choice of several shots at once."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import CANDIDATES, DEEP, LOADINGS, UK, US, baseline_of, drive, fraction, model_of

import pybayesrr as rr

OPTIMISED = [rr.APriori, rr.Adaptive]


def truth_of(loading, **options):
    return model_of(type(loading)(baseline_of(loading)), **options)


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
@pytest.mark.parametrize("protocol", OPTIMISED)
def test_an_exploring_run_is_the_same_simulated_live_resumed_and_copied(
    protocol, loading, tmp_path
):
    model, path = model_of(loading), tmp_path / "run.csv"
    with protocol(model, explore=0.15, journal=path) as run:
        record = rr.simulate(
            run, 40 * UK, 300, truth=truth_of(loading), calibration_shots=3, seed=1
        )
        rows = list(zip(record.times, record.atoms, strict=True))
        for row in rows[:100]:
            run.tell(*row)
    with rr.resume(path) as resumed:
        for twin in (resumed, pickle.loads(pickle.dumps(run))):
            for time, atoms in rows[100:]:
                assert twin.ask() == twin.ask_many(2)[0] == time
                twin.tell(time, atoms)


def test_exploring_shots_are_on_the_shoulder_and_the_tail_of_the_fitted_curve():
    run = drive(
        rr.Adaptive(model_of(rr.SingleAtom(0.95), prior=None), explore=0.2), 1000, 0, 5 * UK
    )
    batch = run.ask_many(40)
    for times in (run.record.times[500:], batch, [*batch[:3], *run.ask_many(37, batch[:3])]):
        f = fraction(DEEP, 5 * UK, np.reshape(times, (-1, 5)))
        assert np.all(np.abs(f[:, :4] - 0.6) < 0.2)
        assert f[:, 4].min() < 0.2
        assert f[:, 4].max() > 0.85


@pytest.mark.parametrize("plug_in", [False, True])
def test_a_priori_explores_its_share_and_keeps_its_time(plug_in):
    run = rr.APriori(model_of(rr.Poisson(1.65)), CANDIDATES, explore=0.25)
    times = rr.simulate(run, 40 * UK, 400, calibration_shots=50, plug_in=plug_in, seed=0).times
    best, explored = np.split(times[50:].reshape(-1, 4), [3], axis=1)
    assert len(set(best.flat)) == 1
    assert len(set(explored.flat)) == 12


def test_exploring_finds_two_populations():
    def mixture(_, time):
        return (fraction(DEEP, 10 * UK, time) + fraction(DEEP, 100 * UK, time)) / 2

    model, truth = model_of(rr.SingleAtom(1)), model_of(rr.SingleAtom(1), recapture=mixture)
    found = []
    for run in (rr.Adaptive(model), rr.Adaptive(model, explore=0.15)):
        records = (rr.simulate(run, 40 * UK, 2000, truth=truth, seed=seed) for seed in range(30))
        found.append(np.mean(["misfit" in rr.estimate(model, each).flags for each in records]))
    assert found[0] < 0.4
    assert found[1] >= 0.9


def test_an_array_explores_and_a_plain_journal_does_not_say_so(tmp_path):
    model = model_of(rr.SingleAtom(1))
    with rr.TweezerArray(model, 3, explore=1, journal=tmp_path / "a.csv") as array:
        array.tell(array.ask(), [1, 0, 1])
    with rr.resume(tmp_path / "a.csv") as resumed:
        assert resumed.ask_many(4) == array.ask_many(4)
        assert len(set(resumed.ask_many(4))) == 4
    rr.Adaptive(model, journal=tmp_path / "b.csv").close()
    assert "explore" not in (tmp_path / "b.csv").read_text("utf-8")


@pytest.mark.parametrize("explore", [-0.1, 15, np.nan, "some", None])
def test_a_bad_share_is_refused(explore):
    with pytest.raises(rr.InputError, match="explore"):
        rr.Adaptive(model_of(rr.Poisson()), explore=explore)


TIMES = st.lists(st.integers(0, 9), max_size=30)


@given(TIMES.filter(len), TIMES, TIMES)
def test_each_row_ticks_off_the_first_open_entry_of_the_nearest_time(schedule, told, pending):
    schedule, told, pending = (
        [4 * t + k * (t > 0) for t in each]
        for k, each in zip((0, 1, -1), (schedule, told, pending), strict=True)
    )
    run, left = rr.Schedule(model_of(rr.Poisson()), np.array(schedule) * US), schedule * 80
    for time in told:
        assert run.ask() == left[0] * US
        run.tell(time * US, 1)
        if time or 0 in schedule:
            left.remove(min(schedule, key=lambda entry: abs(entry - time)))
    first = left[0]
    for time in pending:
        if time or 0 in schedule:
            left.remove(min(schedule, key=lambda entry: abs(entry - time)))
    assert run.ask_many(12, np.array(pending) * US) == [time * US for time in left[:12]]
    assert run.ask() == first * US


def test_the_longest_schedule_can_be_run_with_an_entry_left_open():
    times = np.linspace(US, 200 * US, 10**6)
    run = rr.Schedule(model_of(rr.Poisson()), times)
    for _ in range(5000):
        for time in run.ask_many(11)[1:]:
            run.tell(time + 1e-11, 1)
    assert run.ask_many(2) == [times[0], times[50_001]]


@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom()], ids=repr)
def test_a_long_batch_brings_the_run_to_the_best_share_of_calibration(loading):
    run = drive(rr.Adaptive(model_of(loading)), 1000)
    found, times = run.estimate(), run.times
    low, mean, high = found.baseline * fraction(
        DEEP, found.temperature * np.exp([[-1e-4], [0], [1e-4]]), times
    )
    variance = mean if isinstance(loading, rr.Poisson) else mean * (1 - mean)
    scores = np.array([(high - low) / 2e-4, mean]) / np.sqrt(variance)
    shots = np.bincount(
        np.searchsorted(times, np.r_[run.record.times, run.ask_many(9000)]), minlength=len(times)
    )
    reached = np.linalg.inv(scores * shots @ scores.T)[0, 0]
    best = min(
        np.abs(np.linalg.solve(scores[:, [0, k]], [1, 0])).sum() for k in range(1, len(times))
    )
    assert reached == pytest.approx(best**2 / shots.sum(), rel=0.02)


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_a_priori_pins_an_unknown_floor_at_long_times(loading):
    run = rr.APriori(model_of(loading, floor=None))
    cycle = np.array(run.ask_many(20))
    assert fraction(DEEP, run.model.prior[0], run.times[-1]) < 0.002
    assert 0 < np.mean(cycle == run.times[-1]) < 0.3
    assert (0 in cycle) == (loading == type(loading)())


@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom(0.95)], ids=repr)
def test_an_adaptive_run_gains_by_long_times_if_the_floor_is_unknown(loading):
    model, truth = model_of(loading, floor=None), truth_of(loading, floor=0.02)
    run, variances = rr.Adaptive(model), []
    for each in (rr.Adaptive(model, run.times[run.times < 40 * US]), run):
        record = rr.simulate(each, 40 * UK, 1000, truth=truth, seed=0)
        variances.append(rr.estimate(model, record).mean_log_error)
    assert variances[1] < 0.8 * variances[0]
    for row in zip(record.times, record.atoms, strict=True):
        run.tell(*row)
    for times in (record.times, np.array(run.ask_many(500))):
        assert 0.01 < np.mean(times > 200 * US) < 0.3
