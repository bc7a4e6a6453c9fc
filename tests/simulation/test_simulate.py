import io
import signal
import subprocess
import sys

import numpy as np
import pytest
from reference import CANDIDATES, DEEP, LOADINGS, SCAN, UK, baseline_of, fraction, model_of

import pybayesrr as rr

TRUTH = model_of(rr.Poisson(1.65))
UNKNOWN = model_of(rr.Poisson())


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
@pytest.mark.parametrize("protocol", [rr.Schedule, rr.APriori, rr.Adaptive])
def test_the_compiled_loop_chooses_as_a_real_run_does(protocol, loading):
    run = protocol(model_of(loading), SCAN)
    options = {"truth": model_of(type(loading)(baseline_of(loading))), "calibration_shots": 7}
    record = rr.simulate(run, "40 uK", 80, seed=5, **options)
    first = rr.study(run, "40 uK", 80, 2, seed=5, **options).estimates[0]
    for shot, (time, atoms) in enumerate(zip(record.times, record.atoms, strict=True)):
        assert time == (run.ask() if shot >= 7 else 0)
        run.tell(time, atoms)
    assert first == pytest.approx(run.estimate().temperature)


@pytest.mark.parametrize("loading", [rr.Poisson(1.65), rr.Poisson(300), rr.SingleAtom(0.9)])
def test_counts_have_the_truths_mean_and_variance(loading):
    run = rr.Schedule(model_of(type(loading)()), SCAN)
    atoms = rr.simulate(run, 40 * UK, 160_000, truth=model_of(loading), seed=0).atoms.reshape(-1, 8)
    mean = baseline_of(loading) * fraction(DEEP, 40 * UK, SCAN)
    variance = mean if isinstance(loading, rr.Poisson) else mean * (1 - mean)
    assert np.abs((atoms.mean(axis=0) - mean) / np.sqrt(variance / len(atoms))).max() < 3.5
    np.testing.assert_allclose(atoms.var(axis=0), variance, rtol=0.1)


def test_the_plug_in_lambda_is_each_runs_own():
    run, options = rr.Adaptive(UNKNOWN), {"truth": TRUTH, "calibration_shots": 30, "plug_in": True}
    record = rr.simulate(run, 40 * UK, 60, seed=2, **options)
    expected = rr.estimate(model_of(rr.Poisson.from_calibration(record)), record)
    found = rr.study(run, 40 * UK, 60, 2, seed=2, **options).estimates[0]
    assert found == pytest.approx(expected.temperature)


@pytest.mark.parametrize(
    ("protocol", "options", "variability", "coverage"),
    [
        (rr.Schedule(UNKNOWN, SCAN[1:]), {"method": "least-squares"}, 0.060, None),
        (rr.Schedule(UNKNOWN, SCAN[1:]), {"plug_in": True}, 0.051, 0.52),
        (rr.APriori(UNKNOWN, CANDIDATES), {"plug_in": True}, 0.033, 0.46),
        (rr.Adaptive(UNKNOWN, CANDIDATES), {"plug_in": True}, 0.035, 0.44),
        (rr.Schedule(UNKNOWN, SCAN[1:]), {}, 0.043, 0.68),
        (rr.Adaptive(UNKNOWN, CANDIDATES), {}, 0.028, 0.69),
        (rr.Adaptive(TRUTH, CANDIDATES), {}, 0.013, 0.68),
    ],
    ids=lambda value: type(value).__name__,
)
def test_studies_agree_with_independent_ones(protocol, options, variability, coverage):
    found = rr.study(
        protocol, 40 * UK, 210, 600, truth=TRUTH, calibration_shots=60, seed=0, **options
    )
    assert abs(found.variability - variability) < 3 * found.variability_error < 0.4 * variability
    assert coverage is None or abs(found.coverage - coverage) < 3 * found.coverage_error < 0.07


def test_sampling_errors_are_the_scatter_between_studies():
    studies = [rr.study(rr.APriori(TRUTH), 40 * UK, 100, 200, seed=seed) for seed in range(150)]
    for name in ("variability", "bias", "coverage"):
        values, errors = np.transpose(
            [[getattr(s, name), getattr(s, f"{name}_error")] for s in studies]
        )
        assert values.std() == pytest.approx(errors.mean(), rel=0.2)


def test_other_physics_shows_as_bias():
    truth = model_of(TRUTH.loading, recapture="ballistic")
    assert rr.study(rr.Schedule(TRUTH, SCAN), 40 * UK, 4000, 50, truth=truth, seed=0).bias > 0.15


def test_photon_noise_misreads_counts_at_the_calibrations_rate():
    rng = np.random.default_rng(0)
    photons = rr.PhotonCalibration.fit(rng.normal(100 + 40 * rng.integers(0, 2, 20_000), 10))
    run, truth = rr.Schedule(model_of(rr.SingleAtom()), [0]), model_of(rr.SingleAtom(1))
    record = rr.simulate(run, 40 * UK, 50_000, truth=truth, photons=photons, seed=0)
    assert 1 - record.atoms.mean() == pytest.approx(0.02275, abs=0.004)  # two standard deviations


def test_results_do_not_depend_on_the_workers():
    run, options = rr.Adaptive(UNKNOWN), {"truth": TRUTH, "calibration_shots": 9, "plug_in": True}
    one, three = (rr.study(run, 40 * UK, 50, 101, seed=1, workers=n, **options) for n in (1, 3))
    np.testing.assert_array_equal(one.estimates, three.estimates)
    assert len(set(one.estimates)) == 101


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "must be known"),
        ({"truth": TRUTH, "plug_in": True}, "calibration shots"),
        ({"truth": TRUTH, "temperature": 40}, "40e-6"),
        ({"truth": TRUTH, "runs": 0}, "runs"),
        ({"truth": TRUTH, "method": "least-squares"}, "Schedule"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.study(rr.Adaptive(UNKNOWN), **{"temperature": 4e-5, "shots": 9, "runs": 9} | options)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_only_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("pybayesrr._base.parallel._DELAY", 0)
    rr.study(rr.APriori(TRUTH), 40 * UK, 10, 77, progress=True)
    assert ("/77" in screen.getvalue()) == terminal


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(("shots", "runs", "workers"), [(210, 10**7, 1), (10**7, 1000, 2)])
def test_ctrl_c_stops_hours_of_work(shots, runs, workers):
    code = f"""if True:
        import os, signal, threading, time, pybayesrr as rr
        signal.signal(signal.SIGINT, signal.default_int_handler)
        trap = rr.Trap("K41", depth="290 uK", waist="2 um")
        run = rr.Adaptive(rr.Model(trap, loading=rr.Poisson(500)))
        rr.study(run, 4e-5, 10, 2)  # so that no import is left to be interrupted

        def interrupt(start):  # once the work is under way, however fast or busy the machine
            while time.process_time() < start + 0.3:
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        threading.Thread(target=interrupt, args=[time.process_time()], daemon=True).start()
        rr.study(run, 4e-5, {shots}, {runs}, workers={workers})
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=40)
    assert done.returncode == -signal.SIGINT
