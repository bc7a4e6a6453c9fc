"""`estimate_many` on simulated archives, and how the work grows."""

import functools
from concurrent.futures import ThreadPoolExecutor

import baselines
import numpy as np
import pytest
from baselines import MEAN, PRIOR, TRAP, TRUTH
from test_steps import GRID, contenders, entry

import pybayesrr as rr

MODEL = rr.Model(TRAP, loading=rr.Poisson(MEAN), prior=PRIOR)
SCAN, TRIALS = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6, np.array([60] + [30] * 7)


def scans(runs):
    mean = MEAN * TRIALS * baselines.fraction(TRUTH, SCAN)
    return SCAN, np.random.default_rng(0).poisson(mean, (runs, len(SCAN))), TRIALS


def shots(runs, count=270):
    rng = np.random.default_rng(0)
    chosen = rng.integers(0, len(GRID), (runs, count))
    return GRID[chosen], rng.poisson(MEAN * baselines.fraction(TRUTH, GRID)[chosen])


def ours(*data, workers=1):
    found = rr.estimate_many(MODEL, *data, workers=workers)
    return found.temperature, found.error


def agreeing(**work):
    results = [function() for function in work.values()]
    for result in results[1:]:
        np.testing.assert_allclose(results[0], result, rtol=1e-6)
    return work


def test_shared_times(race, report):
    data, f = scans(10**5), baselines.on_grid(SCAN)
    work = agreeing(
        ours=lambda: ours(*data),
        numpy=lambda: baselines.shared_times(f, *data[1:]),
        numba=lambda: baselines.shared_times_in_numba(f, *data[1:]),
    )
    best = race(10, **work)
    report("1e5 runs, 8 shared times", best["ours"], "NumPy", best["numpy"], faster=4)
    report("1e5 runs, 8 shared times", best["ours"], "Numba", best["numba"], faster=2)


@pytest.mark.parametrize("unknown", ["lambda", "survival"])
def test_unknown_baseline(unknown, race, report):
    loading = rr.Poisson() if unknown == "lambda" else rr.SingleAtom()
    model, known = rr.Model(TRAP, loading=loading, prior=PRIOR), scans(2000)
    chance = 0.95 * baselines.fraction(TRUTH, SCAN)
    data = SCAN, np.random.default_rng(0).binomial(TRIALS, chance, known[1].shape), TRIALS
    best = race(5, ours=lambda: rr.estimate_many(model, *data), known=lambda: ours(*known))
    report(f"2000 runs, {unknown} unknown", best["ours"], "our known lambda", best["known"])


def test_own_times(race, report):
    data, f = shots(10**4), baselines.on_grid(GRID)
    work = agreeing(ours=lambda: ours(*data), numpy=lambda: baselines.own_times(f, 2e-6, *data))
    best = race(10, **work)
    report("1e4 runs, 270 own times", best["ours"], "NumPy", best["numpy"], faster=10)


@pytest.mark.parametrize("job", ["1e6 runs, 8 shared times", "4e4 runs, 270 own times", "a study"])
def test_two_workers(job, race, report):
    if job == "a study":
        work = functools.partial(rr.study, rr.Adaptive(MODEL, GRID), TRUTH, 210, 1000, seed=0)
    else:
        work = functools.partial(ours, *(scans(10**6) if "shared" in job else shots(40_000)))
    best = race(8, two=lambda: work(workers=2), one=work)
    report(f"two workers: {job}", best["two"], "one worker", best["one"], faster=1.8)


def test_two_threads_that_share_nothing(race, report):
    x = np.linspace(0, 1, 10**6)

    def work(mapper):
        return list(mapper(lambda _: rr.kernels.lambert_w(x)[0], range(24)))

    with ThreadPoolExecutor(2) as pool:
        best = race(8, two=lambda: work(pool.map), one=lambda: work(map))
    report("two threads, lambert_w (the machine's limit)", best["two"], "one thread", best["one"])


def grown(what, factor):
    if what == "runs":
        data = scans(100_000 * factor)
        return (lambda: data), (lambda data: ours(*data))
    options = {"shots": 2100 * factor}
    if what == "candidates":
        options = {"times": np.linspace(2e-6, 200e-6, 100 * factor)}
    return entry(*contenders("lambda known", **options)[::2])


@pytest.mark.parametrize("what", ["runs", "shots", "candidates"])
def test_ten_times_the_work(what, race, report, peak_memory):
    work = {"more": grown(what, 10), "less": grown(what, 1)}
    best = race(8, **work)
    report(f"ten times the {what}", best["more"], "a tenth", best["less"], at_most=11)
    more, less = (peak_memory(lambda s=setup, w=run: w(s())) for setup, run in work.values())
    report(f"memory, ten times the {what}", more, "a tenth", less, at_most=11, unit="B")
