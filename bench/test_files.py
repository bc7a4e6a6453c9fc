"""From a file to an answer, beside the script that a laboratory would write."""

import dataclasses
import functools
import itertools

import baselines
import numpy as np
import pytest
import script
from baselines import PRIOR, SCAN, SURVIVAL, TRAP, TRIALS, TRUTH

import pybayesrr as rr

MODEL = rr.Model(TRAP, loading=rr.SingleAtom())
BALLISTIC = dataclasses.replace(MODEL, recapture="ballistic")


def write_array(path, sites, shots, brightness=150):
    """Simulate pairs of images of sites that differ by a tenth in brightness and background."""
    random = np.random.default_rng(0)
    times = np.resize(np.linspace(0, 90e-6, 10), shots)
    loaded = random.random((shots, sites)) < 0.55
    chance = SURVIVAL * baselines.fraction(TRUTH, times)[:, None]
    kept = loaded & (random.random(loaded.shape) < chance)
    gain, background = random.lognormal(0, 0.1, (2, sites))
    before, after = (
        random.normal(200 * background + brightness * gain * full, 20 + 10 * full)
        for full in (loaded, kept)
    )
    np.savez(path, time=times, photons=after, photons_before=before)
    return path


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    return write_array(tmp_path_factory.mktemp("array") / "array.npz", 300, 2000)


def pooled(path, model=MODEL):
    return rr.estimate(model, rr.read(path)).temperature


def by_site(path, model=MODEL):
    each = rr.series(model, path, by="site")
    return each.temperature, each.error, each.flags


def printed(path, model=MODEL, **options):
    return str(rr.series(model, path, by="site", **options))


def race_both_models(race, report, name, ours, theirs, faster):
    best = race(7, formula=lambda: ours(MODEL), ballistic=lambda: ours(BALLISTIC), script=theirs)
    report(name, best["formula"], "a script", best["script"], faster=faster)
    report(f"{name}, ballistic", best["ballistic"], "a script", best["script"], faster=faster)


def test_pooled(array, race, report):
    assert pooled(array) == pytest.approx(script.pooled(array), rel=0.02)
    name, ours = "300 sites × 2000 image pairs, to a temperature", functools.partial(pooled, array)
    race_both_models(race, report, name, ours, lambda: script.pooled(array), 10)


@pytest.mark.parametrize(
    ("name", "work", "faster"),
    [("the same, to one for each site", by_site, 10), ("the same, printed", printed, 5)],
)
def test_by_site(name, work, faster, array, race, report):
    assert np.median(by_site(array)[0] / script.by_site(array)) == pytest.approx(1, abs=0.02)
    ours = functools.partial(work, array)
    race_both_models(race, report, name, ours, lambda: script.by_site(array), faster)


@pytest.mark.parametrize(
    ("name", "floor", "shared"),
    [("an unknown floor", None, False), ("a shared baseline", 0.0, True), ("both", None, True)],
)
def test_further_unknowns(name, floor, shared, tmp_path, race, report):
    path = write_array(tmp_path / "array.npz", 200, 2000)

    def ours(model):
        return printed(path, dataclasses.replace(model, floor=floor), shared_baseline=shared)

    name = f"200 sites, printed, with {name}"
    race_both_models(race, report, name, ours, lambda: script.by_site(path), 1)


@pytest.mark.parametrize("work", [pooled, by_site])
def test_dim_peaks(work, array, tmp_path, race, report):
    dim = write_array(tmp_path / "dim.npz", 300, 2000, brightness=100)
    best = race(7, dim=lambda: work(dim), bright=lambda: work(array))
    name = f"peaks four widths apart, {work.__name__.replace('_', ' ')}"
    report(name, best["dim"], "six widths", best["bright"], at_most=2)


def test_memory(array, report, peak_memory):
    rr.read(array)  # so that imports are not counted
    peak, size = peak_memory(rr.read, array), array.stat().st_size
    report("peak memory of `read` on it", peak, "the file", size, unit="B")


@pytest.mark.parametrize("work", [pooled, by_site])
def test_ten_thousand_sites(work, tmp_path, race, report, request):
    if not request.config.getoption("limits"):
        pytest.skip("needs --limits")
    less, more = (write_array(tmp_path / f"{n}.npz", n, 5000) for n in (1000, 10**4))
    best = race(1, less=lambda: work(less), more=lambda: work(more))
    name = f"10⁴ sites and 10⁸ counts, {work.__name__.replace('_', ' ')}"
    report(name, best["more"], "a tenth", best["less"], at_most=15)


def test_batch_of_small_tables(tmp_path, race, report):
    random, names = np.random.default_rng(0), itertools.count()
    paths = [tmp_path / f"scan{k}.csv" for k in range(1000)]
    for path in paths:
        atoms = random.binomial(TRIALS, SURVIVAL * baselines.fraction(TRUTH, SCAN))
        table = np.column_stack([SCAN, atoms, TRIALS])
        np.savetxt(path, table, "%g", ",", header="time_s,atoms,trials", comments="")
    best = race(
        4,
        ours=lambda: rr.batch(MODEL, paths, tmp_path / f"rows{next(names)}.csv"),
        numpy=lambda: [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths],
    )
    against = "`numpy.loadtxt` alone", best["numpy"]
    report("`batch` of 1000 small tables", best["ours"], *against, at_most=4)


def test_series_with_a_shared_baseline_and_floor(race, report):
    random, chance = np.random.default_rng(0), {}
    for hold in range(10):
        f = baselines.fraction(TRUTH * (0.6 + 0.08 * hold), SCAN)
        chance[hold] = SURVIVAL * (f + 0.03 * (1 - f))
    points = {k: rr.Record(SCAN, random.binomial(200, p), 200) for k, p in chance.items()}
    model = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR, floor=None)
    best = race(
        5,
        ours=lambda: rr.series(model, points, by="hold", shared_baseline=True),
        apart=lambda: [rr.estimate(model, record) for record in points.values()],
    )
    name = "`series` of ten points, with a shared baseline and an unknown floor"
    report(name, best["ours"], "the points fitted apart", best["apart"])
