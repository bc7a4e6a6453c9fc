"""Stopping: at a precision, and for Ctrl-C."""

import contextlib
import signal

import numpy as np
import pytest
from brute_force import camera
from reference import DEEP, LOADINGS, SCAN, UK, US, draw, fraction, model_of

import pybayesrr as rr

MODELS = [model_of(loading) for loading in LOADINGS] + [model_of(rr.SingleAtom(), floor=None)]


@pytest.mark.parametrize("make", [rr.Adaptive, lambda model: rr.Schedule(model, SCAN)])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.loading}, {model.floor}")
def test_until_stops_at_the_first_estimate_that_is_precise_enough(model, make):
    run, rng = make(model), np.random.default_rng(0)
    for time in run.until(0.12):
        time *= rng.uniform(0.99, 1.01)  # as the hardware really took it
        run.tell(time, draw(rng, model.loading, fraction(DEEP, 40 * UK, time)))
    running = rr.running_estimate(model, run.record)
    assert np.argmax(running.error / running.temperature <= 0.12) == len(run.record) - 1


def test_until_ends_although_the_calibration_cannot_reach_the_target():
    rng, model = np.random.default_rng(0), model_of(rr.SingleAtom(0.95))
    calibration = rr.PhotonCalibration.fit(rng.normal(100 + 50 * (np.arange(150) % 2), 13), peaks=2)
    run = rr.Adaptive(model)
    for time in run.until(0.025, max_shots=60_000):
        atom = rng.random() < 0.95 * model.fraction(40 * UK, time)
        run.tell_photons(time, rng.normal(100 + 50 * atom, 13), calibration)
    assert len(run.record) < 60_000
    assert run.estimate().error > 0.025 * run.estimate().temperature


@contextlib.contextmanager
def alarm(handler):
    """Call a handler after a few milliseconds of work, as Python would for Ctrl-C."""
    before = signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def long_run(rows, path=None):
    run, rng = rr.Adaptive(MODELS[-1], SCAN, journal=path), np.random.default_rng(0)
    for time in rng.uniform(0, 100 * US, rows):
        run.tell_photons(time, rng.normal(100 + 50 * (time < 30 * US), 12), camera(4))
    return run


signals = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")


@signals
def test_ctrl_c_stops_a_kernel_that_would_take_minutes():
    times = np.random.default_rng(0).uniform(0, 100 * US, 300_000)
    record = rr.Record(times, times < 30 * US)
    for call in (rr.estimate, rr.running_estimate):
        with pytest.raises(KeyboardInterrupt), alarm(signal.default_int_handler):
            call(MODELS[-1], record)


@signals
def test_ctrl_c_leaves_the_run_and_its_journal_whole(tmp_path):
    with long_run(400, tmp_path / "run") as run:
        with pytest.raises(KeyboardInterrupt), alarm(signal.default_int_handler):
            run.ask()
        time = run.ask()
    with rr.resume(tmp_path / "run") as resumed:
        assert (resumed.ask(), resumed.record) == (time, run.record)


@signals
def test_a_handler_may_use_the_run_that_it_interrupted():
    run, asked = long_run(400), []
    with alarm(lambda *_: asked.append(run.ask())):
        time = run.ask()
    assert asked == [time]
