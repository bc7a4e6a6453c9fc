"""`estimate_many` on simulated archives."""

import functools
from concurrent.futures import ThreadPoolExecutor

import baselines
import numpy as np
import pytest
from baselines import GRID, MEAN, PRIOR, SCAN, SURVIVAL, TRAP, TRIALS, TRUTH

import pybayesrr as rr

MODEL = rr.Model(TRAP, loading=rr.Poisson(MEAN), prior=PRIOR)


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


def agreeing(tolerance=1e-6, **work):
    results = [function() for function in work.values()]
    for result in results[1:]:
        np.testing.assert_allclose(results[0], result, rtol=tolerance)
    return work


def test_shared_times(race, report):
    data, f = scans(10**5), baselines.on_grid(SCAN)
    work = agreeing(
        ours=lambda: ours(*data),
        numpy=lambda: baselines.shared_times(f, *data[1:]),
        numba=lambda: baselines.shared_times_in_numba(f, *data[1:]),
    )
    best = race(10, **work)
    report("10⁵ runs, λ known", best["ours"], "NumPy", best["numpy"], faster=2.5)
    report("10⁵ runs, λ known", best["ours"], "Numba", best["numba"])


def test_unknown_survival(race, report):
    chance = SURVIVAL * baselines.fraction(TRUTH, SCAN)
    atoms = np.random.default_rng(0).binomial(TRIALS, chance, (10**4, len(SCAN)))
    table = baselines.survival_table(baselines.on_grid(SCAN))

    def single(prior):
        model = rr.Model(TRAP, loading=rr.SingleAtom(), prior=prior)
        found = rr.estimate_many(model, SCAN, atoms, TRIALS)
        return found.temperature, found.error

    work = agreeing(
        ours=lambda: single(PRIOR),
        numpy=lambda: baselines.unknown_survival(table, atoms, TRIALS),
    )
    best = race(4, **work, wide=lambda: single(None))
    name = "10⁴ runs, survival unknown"
    report(name, best["ours"], "NumPy", best["numpy"])
    report(f"{name}, default prior", best["wide"], "NumPy", best["numpy"])


def test_unknown_lambda(race, report):
    model, data = rr.Model(TRAP, loading=rr.Poisson(), prior=PRIOR), scans(10**5)
    best = race(5, ours=lambda: rr.estimate_many(model, *data), known=lambda: ours(*data))
    report("10⁵ runs, λ unknown", best["ours"], "ours with λ known", best["known"])


def test_own_times(race, report):
    data, f = shots(10**4), baselines.on_grid(GRID)
    work = agreeing(ours=lambda: ours(*data), numpy=lambda: baselines.own_times(f, 2e-6, *data))
    best = race(10, **work)
    report("10⁴ runs of 270 shots each, λ known", best["ours"], "NumPy", best["numpy"])


@pytest.mark.parametrize("job", ["10⁶ runs", "runs of 270 shots", "a study"])
def test_two_workers(job, race, report):
    if job == "a study":
        work = functools.partial(rr.study, rr.Adaptive(MODEL, GRID), TRUTH, 210, 1000, seed=0)
    else:
        work = functools.partial(ours, *(scans(10**6) if job == "10⁶ runs" else shots(40_000)))
    best = race(4, wall=True, two=lambda: work(workers=2), one=work)
    report(f"two workers: {job}", best["two"], "one worker", best["one"])


def test_two_threads_that_share_nothing(race, report):
    x = np.linspace(0, 1, 10**6)

    def work(mapper):
        return list(mapper(lambda _: rr.kernels.lambert_w(x)[0], range(24)))

    with ThreadPoolExecutor(2) as pool:
        best = race(8, wall=True, two=lambda: work(pool.map), one=lambda: work(map))
    report("two threads, lambert_w (the machine's limit)", best["two"], "one thread", best["one"])
