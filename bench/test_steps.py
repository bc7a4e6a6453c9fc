"""`ask` and `tell` from Python, over a simulated run of 210 shots with 100 candidates."""

import functools
import itertools
import time

import baselines
import numpy as np
import pytest
from baselines import GRID, MEAN, PRIOR, SURVIVAL, TRAP, TRUTH
from scipy import stats

import pybayesrr as rr

SHOTS = 210
CASES = {
    "λ known": (rr.Poisson(MEAN), baselines.KnownMean, GRID[1:]),
    "λ unknown": (rr.Poisson(), baselines.UnknownMean, GRID[:-1]),
    "survival unknown": (rr.SingleAtom(), baselines.UnknownSurvival, GRID[:-1]),
}


def play(outcomes, run):
    for atoms in outcomes:
        run.tell(run.ask(), atoms)


def contenders(case, recapture="analytic", seed=0, **floor):
    """Return makers of our protocol and of NumPy's, and a record that both would take."""
    loading, baseline, times = CASES[case]
    options = {"prior": PRIOR, "recapture": recapture}
    ours = functools.partial(
        rr.Adaptive, rr.Model(TRAP, loading=loading, **options, **floor), times
    )
    truth = rr.Poisson(MEAN) if isinstance(loading, rr.Poisson) else rr.SingleAtom(SURVIVAL)
    truth = rr.Model(TRAP, loading=truth, **options)
    record = rr.simulate(ours(), TRUTH, SHOTS, truth=truth, seed=seed)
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

    known, _, known_record = contenders("λ known")
    other = entry(known, known_record)
    if case == "λ known":
        other = entry(functools.partial(baselines.KnownMeanInNumba, GRID[1:]), record)
    best = race(12, ours=entry(ours, record), numpy=entry(numpy, record), other=other)
    step, numpy_step, other_step = (best[name] / SHOTS for name in ("ours", "numpy", "other"))
    report(f"step, {case}", step, "NumPy", numpy_step)
    if case == "λ known":
        report(f"step, {case}", step, "Numba", other_step)
    else:
        report(f"step, {case}", step, "ours with λ known", other_step)

    records = [contenders(case, seed=seed)[2] for seed in range(20)]
    slow = np.percentile([step_times(ours, each) for each in records], 99)
    usual = np.median([step_times(numpy, each) for each in records[:3]])
    report(f"99th-percentile step, {case}", slow, "NumPy's median", usual)


def test_ballistic_step(race, report):
    pairs = {name: contenders("λ known", name)[::2] for name in ("ballistic", "analytic")}
    best = race(50, **{name: entry(*pair) for name, pair in pairs.items()})
    ballistic, analytic = (best[name] / SHOTS for name in pairs)
    report("step, ballistic", ballistic, "ours with the formula", analytic)


def play_until(outcomes, run):
    for release, atoms in zip(run.until(1e-3, len(outcomes)), outcomes, strict=True):
        run.tell(release, atoms)


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_step_inside_until(case, uncertain, race, report):
    make, _, record = contenders(case, "ballistic" if uncertain else "analytic")
    if uncertain:
        errors = {"depth_error": "5%", "waist_error": "2%", "wavelength": TRAP.wavelength}
        trap = rr.Trap("K41", depth=TRAP.depth, waist=TRAP.waist, **errors)
        model = rr.Model(trap, loading=CASES[case][0], prior=PRIOR, recapture="ballistic")
        make = functools.partial(rr.Adaptive, model, CASES[case][2])
    until = make, functools.partial(play_until, record.atoms.tolist())
    best = race(15, until=until, plain=entry(make, record))
    name = f"step in `until`, {case}" + ", ballistic with uncertainties" * uncertain
    report(name, best["until"] / SHOTS, "our plain step", best["plain"] / SHOTS)


@pytest.mark.parametrize("case", CASES)
def test_step_on_photon_counts(case, race, report):
    make, _, record = contenders(case)
    rng, single = np.random.default_rng(0), case == "survival unknown"
    weights = [0.5, 0.5] if single else stats.poisson.pmf(range(10), MEAN).tolist()
    calibration = rr.PhotonCalibration(0, 4, (1.0,) * len(weights), tuple(weights))
    after = rng.normal(4 * record.atoms).tolist()
    before = rng.normal(4, 1, SHOTS).tolist() if single else [None] * SHOTS

    def play_photons(run):
        for second, first in zip(after, before, strict=True):
            run.tell_photons(run.ask(), second, calibration, first)

    best = race(15, photons=(make, play_photons), plain=entry(make, record))
    name = f"step on photon counts, {case}"
    report(name, best["photons"] / SHOTS, "our plain step", best["plain"] / SHOTS)


def test_step_with_a_journal(tmp_path, race, report):
    make, _, record = contenders("survival unknown")
    camera, names = rr.PhotonCalibration(0, 4, (1.0, 1.0), (0.5, 0.5)), itertools.count()
    images = np.random.default_rng(0).normal(4 * np.c_[record.atoms, record.trials]).tolist()

    def journalled():
        return make(journal=tmp_path / f"{next(names)}.csv")

    def on_atoms(run):
        with run:
            play(record.atoms.tolist(), run)

    def on_photons(run):
        with run:
            for after, before in images:
                run.tell_photons(run.ask(), after, camera, before)

    best = race(
        8, atoms=(journalled, on_atoms), photons=(journalled, on_photons), plain=(make, on_atoms)
    )
    against = "our plain step", best["plain"] / SHOTS
    report("step with a journal", best["atoms"] / SHOTS, *against)
    report("step with a journal, on photon counts", best["photons"] / SHOTS, *against)


@pytest.mark.parametrize("case", CASES)
def test_step_with_the_floor_unknown(case, race, report):
    plain, _, plain_record = contenders(case)
    make, _, record = contenders(case, floor=None)
    best = race(10, floor=entry(make, record), plain=entry(plain, plain_record))
    name = f"step with the floor unknown, {case}"
    report(name, best["floor"] / SHOTS, "our plain step", best["plain"] / SHOTS)


def test_a_step_after_a_million_shots(race, report):
    make, _, record = contenders("λ known")
    old = make()
    for _ in range(10**6 // SHOTS):
        play(record.atoms.tolist(), old)
    best = race(25, old=entry(lambda: old, record), new=entry(make, record))
    report("step, after 10⁶ shots", best["old"] / SHOTS, "a new run's", best["new"] / SHOTS)


def test_study(race, report):
    run = contenders("λ known")[0]()
    best = race(1, ours=lambda: rr.study(run, TRUTH, SHOTS, 1000, seed=0))
    report("1000 simulated runs", best["ours"], "the limit", 2)
