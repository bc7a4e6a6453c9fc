"""`ask` and `tell` from Python, over a simulated run of 210 shots with 100 candidates."""

import functools
import time

import baselines
import numpy as np
import pytest
from baselines import MEAN, PRIOR, SURVIVAL, TRAP, TRUTH

import pybayesrr as rr

SHOTS = 210
GRID = np.arange(101) * 2e-6
CASES = {
    "lambda known": (rr.Poisson(MEAN), baselines.KnownMean, GRID[1:]),
    "lambda unknown": (rr.Poisson(), baselines.UnknownMean, GRID[:-1]),
    "survival unknown": (rr.SingleAtom(), baselines.UnknownSurvival, GRID[:-1]),
}


def play(outcomes, run):
    for atoms in outcomes:
        run.tell(run.ask(), atoms)


def contenders(case, recapture="analytic", shots=SHOTS, times=None, seed=0):
    """Return makers of our protocol and of NumPy's, and a record that both would take."""
    loading, baseline, candidates = CASES[case]
    times = candidates if times is None else times
    options = {"prior": PRIOR, "recapture": recapture}
    ours = functools.partial(rr.Adaptive, rr.Model(TRAP, loading=loading, **options), times)
    truth = rr.Poisson(MEAN) if isinstance(loading, rr.Poisson) else rr.SingleAtom(SURVIVAL)
    truth = rr.Model(TRAP, loading=truth, **options)
    record = rr.simulate(ours(), TRUTH, shots, truth=truth, seed=seed)
    return ours, functools.partial(baseline, times), record


def entry(make, record):
    return make, functools.partial(play, record.atoms.tolist())


def step_times(make, record):
    run, times, clock = make(), [], time.perf_counter
    for atoms in record.atoms.tolist():
        start = clock()
        run.tell(run.ask(), atoms)
        times.append(clock() - start)
    return times


@pytest.mark.parametrize("case", CASES)
def test_step(case, race, report):
    ours, numpy, record = contenders(case)
    run, chosen = numpy(), []
    for atoms in record.atoms.tolist():
        chosen.append(run.ask())
        run.tell(chosen[-1], atoms)
    assert np.mean(chosen == record.times) > 0.95  # the baseline does the same job

    known, _, known_record = contenders("lambda known")
    other = entry(known, known_record)
    if case == "lambda known":
        other = entry(functools.partial(baselines.KnownMeanInNumba, GRID[1:]), record)
    best = race(25, ours=entry(ours, record), numpy=entry(numpy, record), other=other)
    step, numpy_step, other_step = (best[name] / SHOTS for name in ("ours", "numpy", "other"))
    report(f"step, {case}", step, "NumPy", numpy_step, faster=25)
    if case == "lambda known":
        report(f"step, {case}", step, "Numba", other_step)
    else:
        report(f"step, {case}", step, "our known-lambda step", other_step, at_most=10)

    records = [contenders(case, seed=seed)[2] for seed in range(20)]
    slow = np.percentile([step_times(ours, each) for each in records], 99)
    usual = np.median([step_times(numpy, each) for each in records[:3]])
    report(f"99th-percentile step, {case}", slow, "NumPy's median", usual, faster=1)


def test_ballistic_step(race, report):
    pairs = {name: contenders("lambda known", name)[::2] for name in ("ballistic", "analytic")}
    best = race(50, **{name: entry(*pair) for name, pair in pairs.items()})
    ballistic, analytic = (best[name] / SHOTS for name in pairs)
    report("step, ballistic", ballistic, "our analytic step", analytic, at_most=1.5)


def test_a_step_after_a_million_shots(race, report):
    make, _, record = contenders("lambda known")
    old = make()
    for _ in range(10**6 // SHOTS):
        play(record.atoms.tolist(), old)
    best = race(25, old=entry(lambda: old, record), new=entry(make, record))
    report("step, after 1e6 shots", best["old"] / SHOTS, "a new run's", best["new"] / SHOTS)


def test_study(race, report):
    run = contenders("lambda known")[0]()
    best = race(1, ours=lambda: rr.study(run, TRUTH, SHOTS, 5000, seed=0))
    report("5000 simulated runs", best["ours"], "the limit", 10, at_most=1)
