"""Each public call at its usual size and at ten times that. With --limits, at its limit too.

A job takes a size and a kind of data, prepares what is not timed, and returns the call to time.
"""

import functools
import itertools
from pathlib import Path

import baselines
import numpy as np
import pytest
from baselines import GRID, PRIOR, SCAN, SURVIVAL, TRAP, TRUTH
from conftest import CLOCK

import pybayesrr as rr

MODEL = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR)
TRUE = rr.Model(TRAP, loading=rr.SingleAtom(SURVIVAL), prior=PRIOR)
CAMERA = rr.PhotonCalibration(0, 4, (1.0, 1.0), (0.4, 0.6))
PLAIN, JITTERED, PHOTONS = KINDS = ("plain", "jittered", "photon counts")
FILES = itertools.count()
JOBS = []


def job(name, usual, limit=None, kinds=KINDS):
    def keep(prepare):
        for kind in kinds:
            label = name if kind == PLAIN else f"{name}, {kind}"
            JOBS.append(
                pytest.param(label, functools.partial(prepare, kind=kind), usual, limit, id=label)
            )
        return prepare

    return keep


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots(size, kind):
    """Return a record of single shots, in sweeps over eight times."""
    rng = np.random.default_rng(0)
    times = np.resize(SCAN, size) + (kind == JITTERED) * rng.uniform(0, 5e-8, size)
    loaded = rng.binomial(1, 0.6, size)
    atoms = rng.binomial(loaded, TRUE.fraction(TRUTH, times) * SURVIVAL)
    if kind != PHOTONS:
        return rr.Record(times, atoms, loaded)
    after, before = rng.normal(4 * np.array([atoms, loaded]))
    loaded = (before > 2).astype(int)
    images = {"photons": after, "photons_before": before, "calibration": CAMERA}
    return rr.Record(times, loaded * (after > 2), loaded, **images)


def write_table(size, kind, labels=1):
    """Write shots to a file. A long one repeats itself, which is quicker to make."""
    repeats = max(1, size // 10**4) if labels == 1 else 1
    record, path = shots(size // repeats, kind), Path(f"{next(FILES)}.csv")
    columns = {"time_s": record.times, "atoms": record.atoms, "trials": record.trials}
    if kind == PHOTONS:
        columns = {"time_s": record.times, "photons": record.photons}
        columns["photons_before"] = record.photons_before
    if labels > 1:
        columns["hold"] = np.arange(size) * labels // size
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.9g", ",")
    path.write_text(",".join(columns) + "\n" + path.read_text() * repeats)
    return path


def drive(run, size, kind, times=None):
    """Take shots at the times that a protocol asks for, with the outcomes drawn ahead."""
    rng = np.random.default_rng(0)
    chance = dict(
        zip(run.times.tolist(), (SURVIVAL * TRUE.fraction(TRUTH, run.times)).tolist(), strict=True)
    )
    draws = zip(rng.random(size).tolist(), rng.normal(0, 1, (size, 2)).tolist(), strict=True)

    def work():
        for (luck, noise), asked in zip(draws, times or iter(run.ask, None), strict=False):
            atoms = int(luck < chance[asked])
            if kind == PHOTONS:
                run.tell_photons(asked, 4 * atoms + noise[0], CAMERA, 4 + noise[1])
            else:
                run.tell(asked + (kind == JITTERED) * 1e-8 * abs(noise[0]), atoms)

    return work


@job("shots of `Adaptive`", 1000, 10**5)
def adaptive(size, kind):
    return drive(rr.Adaptive(MODEL, GRID), size, kind)


@job("shots in `until`", 300, 10**5)
def until(size, kind):
    run = rr.Adaptive(MODEL, GRID)
    return drive(run, size, kind, run.until(1e-4))


@job("shots of `APriori`", 1000, 10**6)
def a_priori(size, kind):
    return drive(rr.APriori(MODEL, GRID), size, kind)


@job("shots of a journal to `resume`", 1000, 10**5)
def resume(size, kind):
    with rr.Adaptive(MODEL, GRID, journal=(path := f"{next(FILES)}.csv")) as run:
        drive(run, size, kind)()

    def work():
        with rr.resume(path) as again:
            again.ask()

    return work


@job("times of a `Schedule`", 1000, 10**6, [JITTERED])
def schedule(size, kind):
    times = shots(size, kind).times
    return lambda: drive(rr.Schedule(MODEL, times), size, PLAIN)()


@job("candidates", 100, 10**4, [PLAIN])
def candidates(size, kind):
    return lambda: drive(rr.Adaptive(MODEL, np.linspace(0, 2e-4, size)), 200, kind)()


@job("shots of `ask_many`", 10, 10**4, [PLAIN])
def ask_many(size, kind):
    drive(run := rr.Adaptive(MODEL, GRID), 100, kind)()
    return lambda: run.ask_many(size)


@job("λ, for 20 steps", 10, 10**4, [PLAIN])
def many_atoms(size, kind):
    model, rng = rr.Model(TRAP, loading=rr.Poisson(size), prior=PRIOR), np.random.default_rng(0)
    run = rr.Adaptive(model, GRID[1:])
    return lambda: [
        run.tell(t := run.ask(), rng.poisson(size * model.fraction(TRUTH, t))) for _ in range(20)
    ]


for function in rr.estimate, rr.running_estimate, rr.least_squares:

    @job(f"rows of `{function.__name__}`", 1000, 10**6)
    def fit(size, kind, function=function):
        return functools.partial(function, MODEL, shots(size, kind))


for picture in "fit", "convergence":

    @job(f"rows of `plot.{picture}`", 1000, 10**5)
    def plot(size, kind, picture=picture):
        figure = pytest.importorskip("matplotlib.figure").Figure()
        draw, record = getattr(rr.plot, picture), shots(size, kind)
        return lambda: draw(MODEL, record, ax=figure.subplots())


@job("runs of `estimate_many`", 100, 10**4, [PLAIN, JITTERED])
def estimate_many(size, kind):
    record = shots(80 * size, kind)
    columns = (column.reshape(size, -1) for column in (record.times, record.atoms, record.trials))
    return functools.partial(rr.estimate_many, MODEL, *columns)


for method in "estimate", "site_estimates":

    @job(f"sites of `TweezerArray.{method}`", 100, 10**5, [PLAIN, JITTERED])
    def sites(size, kind, method=method):
        rng = np.random.default_rng(0)
        depths = TRAP.depth * rng.lognormal(0, 0.1, size)

        def work():
            run = rr.TweezerArray(MODEL, depths=depths, times=GRID)
            for release, chance in rows:
                run.tell(release, rng.random(size) < chance)
            getattr(run, method)()

        rows = [(t, SURVIVAL * baselines.fraction(TRUTH, t, depths)) for t in shots(48, kind).times]
        return work


@job("shots of `simulate`", 1000, 10**7, [PLAIN, PHOTONS])
def simulate(size, kind):
    run, camera = rr.Adaptive(MODEL, GRID), CAMERA if kind == PHOTONS else None
    return lambda: rr.simulate(run, TRUTH, size, truth=TRUE, photons=camera, seed=0)


@job("runs of `study`", 20, 10**4, [PLAIN, PHOTONS])
def study(size, kind):
    run, camera = rr.Adaptive(MODEL, GRID), CAMERA if kind == PHOTONS else None
    return lambda: rr.study(run, TRUTH, 200, size, truth=TRUE, photons=camera, seed=0)


@job("shots that `plan` needs", 1000, None, [PLAIN])
def plan(size, kind):
    return lambda: rr.plan(MODEL, temperature=TRUTH, precision=3 / size**0.5)


@job("rows of `read`", 10**4, 10**7)
def read(size, kind):
    return functools.partial(rr.read, write_table(size, kind))


@job("rows of `Record.write`", 10**4, 10**7)
def write(size, kind):
    return functools.partial(shots(size, kind).write, "record.csv")


@job("labels of `series`", 5, 1000)
def series(size, kind):
    return functools.partial(rr.series, MODEL, write_table(400 * size, kind, size), by="hold")


@job("labels of `series`, with a shared baseline", 5, 1000, [PLAIN])
def shared_series(size, kind):
    return functools.partial(series(size, kind), shared_baseline=True)


@job("files of `batch`", 3, 1000, [PLAIN, PHOTONS])
def batch(size, kind):
    paths = [write_table(2000, kind) for _ in range(size)]
    return lambda: rr.batch(MODEL, paths, f"{next(FILES)}.csv")


@job("images of `PhotonCalibration.fit`", 2000, 10**7, [PLAIN])
def calibrate(size, kind):
    return functools.partial(rr.PhotonCalibration.fit, shots(size, PHOTONS).photons_before)


def seconds(prepare, size, budget=0.4):
    """Return the least time of as many tries as fit the budget, up to five."""
    times, end = [], CLOCK() + budget
    while not times or (len(times) < 5 and CLOCK() < end):
        work, start = prepare(size), CLOCK()
        work()
        times.append(CLOCK() - start)
    return min(times)


@pytest.mark.parametrize(("name", "prepare", "usual", "limit"), JOBS)
def test_ten_times_the_size(name, prepare, usual, limit, report):
    prepare(usual)()  # so that imports and tables are not timed
    less, more = seconds(prepare, usual), seconds(prepare, 10 * usual)
    report(f"{10 * usual} {name}", more, "a tenth", less, at_most=15)


@pytest.mark.parametrize(("name", "prepare", "usual", "limit"), JOBS)
def test_at_the_limit(name, prepare, usual, limit, report, request):
    """The limit is the stated one or, where there is none, more than anyone is likely to need."""
    if not (limit and request.config.getoption("limits")):
        pytest.skip("needs --limits, and a limit")
    prepare(usual)()
    expected = seconds(prepare, 10 * usual) * limit / (10 * usual)
    report(f"{limit} {name}", seconds(prepare, limit), "in proportion", expected, at_most=3)


@pytest.mark.parametrize(
    ("prepare", "size"), [(adaptive, 2100), (candidates, 100), (estimate_many, 1000)]
)
def test_memory(prepare, size, report, peak_memory):
    more, less = (peak_memory(prepare(n, kind=PLAIN)) for n in (10 * size, size))
    report(
        f"memory, {10 * size} in {prepare.__name__}", more, "a tenth", less, at_most=11, unit="B"
    )
