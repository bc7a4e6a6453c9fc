"""The calls around a run's loop, for single atoms with the survival unknown."""

import itertools

import baselines
import numpy as np
import pytest
from baselines import GRID, PRIOR, SCAN, SURVIVAL, TRAP, TRIALS, TRUTH
from scipy import stats

import pybayesrr as rr

MODEL = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR)
RNG = np.random.default_rng(0)
ATOMS = RNG.binomial(TRIALS, SURVIVAL * baselines.fraction(TRUTH, SCAN))


def test_estimate(race, report):
    record = rr.Record(SCAN, ATOMS, TRIALS)

    def numpy():
        table = baselines.survival_table(baselines.on_grid(SCAN))
        return baselines.unknown_survival(table, ATOMS[None], TRIALS)[0][0]

    np.testing.assert_allclose(rr.estimate(MODEL, record).temperature, numpy(), rtol=1e-6)
    model = rr.Model(TRAP, loading=rr.SingleAtom())
    best = race(100, ours=lambda: rr.estimate(model, record), numpy=numpy)
    name = "`estimate`, 8 times, default prior"
    report(name, best["ours"], "NumPy, tables included", best["numpy"])


def test_making_a_protocol(race, report):
    best = race(
        30,
        ours=lambda: rr.Adaptive(rr.Model(TRAP, loading=rr.SingleAtom())),
        numpy=lambda: baselines.on_grid(GRID),
    )
    report(
        "a model and a protocol, default prior",
        best["ours"],
        "NumPy's table of f",
        best["numpy"],
    )


def test_ask_many(race, report):
    numpy = baselines.UnknownSurvival(GRID)

    def told():
        run = rr.Adaptive(MODEL, GRID)
        for row in zip(SCAN.tolist(), ATOMS.tolist(), TRIALS.tolist(), strict=True):
            run.tell(*row)
        run.ask()
        return run

    best = race(
        30,
        ours=(told, lambda run: run.ask_many(10)),
        numpy=lambda: [numpy.ask() for _ in range(10)],
    )
    report("`ask_many(10)`", best["ours"], "ten asks in NumPy", best["numpy"])


def test_tell_for_an_array(race, report):
    loaded = RNG.binomial(1, 0.6, (100, 100))
    shots = list(zip(SCAN.tolist() * 13, RNG.binomial(loaded, 0.5), loaded, strict=False))

    def ours(run):
        for shot in shots:
            run.tell(*shot)

    def numpy():
        tallies = {time: np.zeros((2, 100), int) for time in SCAN.tolist()}
        for time, atoms, trials in shots:
            tallies[time][0] += atoms
            tallies[time][1] += trials
            atoms.sum(), trials.sum()

    best = race(ours=(lambda: rr.TweezerArray(MODEL, 100, times=GRID), ours), numpy=numpy)
    ours, numpy = (time / len(shots) for time in best.values())
    report("`tell`, 100 sites", ours, "bare sums in NumPy", numpy)


def test_sites_with_their_own_depths(race, report):
    depths = TRAP.depth * RNG.lognormal(0, 0.1, 3000)
    ballistic = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR, recapture="ballistic")

    def told(model=MODEL):
        run, random = rr.TweezerArray(model, depths=depths, times=GRID), np.random.default_rng(0)
        for time, trials in zip(SCAN.tolist(), TRIALS.tolist(), strict=True):
            chance = SURVIVAL * baselines.fraction(TRUTH, time, depths)
            run.tell(time, random.binomial(trials, chance), np.full(3000, trials))
        return run

    best = race(
        7,
        pooled=(told, lambda run: run.estimate()),
        each=(told, lambda run: run.site_estimates()),
        ballistic=(lambda: told(ballistic), lambda run: run.site_estimates()),
        numpy=lambda: baselines.site_tables(depths, SCAN + 1e-7),
    )
    against = "NumPy's table of log f", best["numpy"]
    report("`estimate`, 3000 sites of their own depths", best["pooled"], *against)
    report("`site_estimates` of the same", best["each"], *against, at_most=3)
    report("`site_estimates` of the same, ballistic", best["ballistic"], *against, at_most=3)


def test_the_first_ask_with_many_atoms(race, report):
    model = rr.Model(TRAP, loading=rr.Poisson(1e4))
    logs, rule = baselines.gauss(128, *np.log(PRIOR))  # fewer would be far apart beside one shot

    def one_gain():
        means = 1e4 * baselines.fraction(np.exp(logs), 20e-6)
        return stats.poisson.pmf(np.arange(11_000)[:, None], means) @ np.c_[rule, rule * logs]

    best = race(2, ours=lambda: rr.Adaptive(model).ask(), numpy=one_gain)
    report(
        "a protocol and its first `ask`, λ = 10⁴, default prior",
        best["ours"],
        "one candidate in SciPy",
        best["numpy"],
    )


def test_a_shot_of_a_large_array(tmp_path, race, report):
    times, names = np.resize(SCAN, 300), itertools.count()
    loaded = RNG.random((300, 1000)) < 0.55
    kept = loaded & (RNG.random(loaded.shape) < baselines.fraction(TRUTH, times)[:, None] * 0.95)
    brightness = RNG.lognormal(0, 0.1, 1000)
    after, before = (RNG.normal(200 + 150 * brightness * n, 20 + 10 * n) for n in (kept, loaded))
    calibrations = rr.PhotonCalibration.fit_sites(before)

    def ours():
        with rr.TweezerArray(MODEL, 1000, times=GRID, journal=tmp_path / f"{next(names)}") as run:
            for time, second, first in zip(times.tolist(), after, before, strict=True):
                run.ask()
                run.tell_photons(time, second, calibrations, first)

    def log():
        with open(tmp_path / f"{next(names)}", "w") as file:
            for counts in np.hstack([after, before]).tolist():
                print(*counts, sep=",", file=file, flush=True)

    best = race(3, ours=ours, log=log)
    name = "`ask` and `tell_photons`, 1000 sites, with a journal"
    report(name, best["ours"] / 300, "printing the counts to a file", best["log"] / 300)


@pytest.mark.parametrize("loading", [rr.SingleAtom(), rr.Poisson()], ids=lambda x: type(x).__name__)
def test_plan_with_an_unknown_floor(loading, race, report):
    def plan(floor):
        model = rr.Model(TRAP, loading=loading, floor=floor)
        return lambda: rr.plan(model, temperature=TRUTH, precision=0.05)

    best = race(2, unknown=plan(None), known=plan(0.03))
    name = f"`plan` with an unknown floor, {type(loading).__name__}"
    report(name, best["unknown"], "with it known", best["known"])
