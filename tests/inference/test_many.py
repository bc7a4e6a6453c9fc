import os
import pickle
import tracemalloc

import numpy as np
import pytest
from reference import DEEP, LOADINGS, SCAN, UK, US, draw, exact_posterior, fraction, model_of

import pybayesrr as rr
from pybayesrr._inference.diagnostics import OF_ROWS
from pybayesrr._inference.posterior import GRID_ERROR
from pybayesrr._inference.shared_grid import make_grid, shared_grid, summarise_runs

MODEL = model_of(rr.SingleAtom(0.95))


def scans(loading, times, trials, runs=37):
    rng = np.random.default_rng(0)
    truths = np.exp(rng.uniform(np.log(8 * UK), np.log(200 * UK), (runs, 1)))
    return draw(rng, loading, fraction(DEEP, truths, times), trials)


def as_runs(times, atoms, trials):
    """As the kernels take them. On Windows, NumPy 1's own integers have 32 bits."""
    return times[None], atoms.astype(np.int64), trials.astype(np.int64)


def assert_matches(many, model, times, atoms, trials):
    for run, columns in enumerate(zip(times, atoms, trials, strict=True)):
        one = rr.estimate(model, rr.Record(*columns))
        for name in ("temperature", "error", "baseline", "baseline_error", "floor", "floor_error"):
            assert getattr(many, name)[run] == pytest.approx(getattr(one, name), rel=1e-6, abs=0)
        explained = {"misfit", "floor"} if "drift" in one.flags else set()  # by a closer look
        assert set(one.flags) - OF_ROWS <= set(many.flags[run]) <= set(one.flags) | explained


@pytest.mark.parametrize("trials", [1, 30, 2000, 10**7])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"prior": None}, {"recapture": "ballistic"}], ids=["paper", "wide", "ballistic"]
)
@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1)], ids=repr)
def test_it_matches_estimate(loading, options, shared, trials):
    model, rng = model_of(loading, **options), np.random.default_rng(1)
    times = SCAN if shared else rng.integers(0, 50, (37, 19)) * 2 * US
    atoms = scans(loading, times, trials)
    many = rr.estimate_many(model, times, atoms, trials)
    assert_matches(many, model, *np.broadcast_arrays(times, atoms, trials))


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_shared_times_that_repeat_with_trials_that_vary(loading):
    times = np.tile(SCAN[::-1], 3)
    trials = np.random.default_rng(2).integers(0, 40, (37, len(times)))
    atoms = scans(loading, times, trials)
    many = rr.estimate_many(model_of(loading), times, atoms, trials)
    assert_matches(many, model_of(loading), *np.broadcast_arrays(times, atoms, trials))


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYBAYESRR_TEST_SEEDS", 1)) * 12))
def test_a_shared_grid_is_trusted_only_where_it_is_right(seed):
    """Grids of every size meet runs of every width, so that many only just pass or fail."""
    rng = np.random.default_rng(seed)
    loading = [
        rr.Poisson(rng.uniform(0.1, 30)),
        rr.Poisson(),
        rr.SingleAtom(0.9),
        rr.SingleAtom(1),
    ][seed % 4]
    high = DEEP.depth * 10 ** rng.uniform(-1, 0.3)
    model = model_of(loading, prior=(high / 10 ** rng.uniform(0.3, 4), high))
    truths = np.exp(rng.uniform(np.log(0.7 * model.prior[0]), np.log(1.4 * high), (400, 1)))
    times = np.r_[0, np.sort(10 ** rng.uniform(-5.5, -3, rng.integers(1, 9)))]
    trials = np.rint(10 ** rng.uniform(0, 3, (400, 1)) * rng.random(len(times))).astype(int) + 1
    runs = as_runs(times, draw(rng, loading, fraction(DEEP, truths, times), trials), trials)
    expected = np.transpose(
        [
            exact_posterior(model, rr.Record(times, *run)).summary
            for run in zip(*runs[1:], strict=True)
        ]
    )
    trusted = 0
    for count in (0, 33, 60, 90, 150, 240):
        found = summarise_runs(model, runs, make_grid(model, times, count))
        np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-6)
        np.testing.assert_allclose(found[1] ** 0.5, expected[1] ** 0.5, rtol=1e-6)
        np.testing.assert_allclose(found[2:4], expected[2:4], rtol=1e-6)
        trusted += np.sum(found[-1] == 0)
    assert trusted > 400


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYBAYESRR_TEST_SEEDS", 1)) * 4))
def test_a_shared_grid_in_survival_is_trusted_only_where_it_is_right(seed):
    """Survivals near 0, near 1 and between, with and without shots at t = 0."""
    rng = np.random.default_rng(seed)
    high = DEEP.depth * 10 ** rng.uniform(-1, 0.3)
    model = model_of(rr.SingleAtom(), prior=(high / 10 ** rng.uniform(0.3, 3), high))
    truths = np.exp(rng.uniform(np.log(0.7 * model.prior[0]), np.log(1.4 * high), (200, 1)))
    times = np.r_[0, np.sort(10 ** rng.uniform(-5.5, -3, rng.integers(1, 9)))][seed % 2 :]
    trials = np.rint(10 ** rng.uniform(0, 3, (200, 1)) * rng.random(len(times))).astype(int) + 1
    survival = 1 - rng.random((200, 1)) ** rng.choice([1, 8], (200, 1))
    runs = as_runs(times, rng.binomial(trials, survival * fraction(DEEP, truths, times)), trials)
    records = [rr.Record(times, *run) for run in zip(*runs[1:], strict=True)]
    expected = np.transpose([exact_posterior(model, each).summary for each in records])
    trusted = 0
    for count, losses in (0, 9), (0, 30), (60, 18), (90, 42), (240, 24), (150, 120):
        grid = make_grid(model, times, count, losses=losses, centre=rng.random())
        found = summarise_runs(model, runs, grid)
        np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-6)
        np.testing.assert_allclose(found[1] ** 0.5, expected[1] ** 0.5, rtol=1e-6)
        np.testing.assert_allclose(found[2:4], expected[2:4], rtol=1e-6)
        trusted += np.sum(found[-1] == 0)
    assert trusted > 200


def test_the_usual_archive_of_single_atoms_goes_through_the_shared_grid():
    model, rng = model_of(rr.SingleAtom(), prior=None), np.random.default_rng(0)
    atoms = rng.binomial(30, 0.95 * fraction(DEEP, 20 * UK, SCAN), (300, len(SCAN)))
    runs = as_runs(SCAN, atoms, np.full((1, len(SCAN)), 30))
    summary = summarise_runs(model, runs, shared_grid(model, runs, len(atoms)))
    assert np.mean(summary[GRID_ERROR] == 0) > 0.97


@pytest.mark.parametrize(
    "options",
    [{"floor": 0.03}, {"floor": None}, {"time_offset": -7 * US}, {"floor": 0.1, "time_offset": US}],
    ids=str,
)
@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1)], ids=repr)
def test_floors_and_time_offsets(loading, options):
    model, rng = model_of(loading, **options), np.random.default_rng(3)
    truth = model_of(loading, **options | {"floor": 0.03})
    runs = 3 if model.floor is None else 37
    atoms = draw(rng, loading, truth.fraction(rng.uniform(20, 60, (runs, 1)) * UK, SCAN), 100)
    many = rr.estimate_many(model, SCAN, atoms, 100)
    assert_matches(many, model, *np.broadcast_arrays(SCAN, atoms, 100))


def test_no_atom_can_be_lost_before_a_delayed_release():
    model = model_of(rr.SingleAtom(1), time_offset=-1.5 * SCAN[1])
    atoms = np.tile(np.rint(30 * model.fraction(40 * UK, SCAN)), (37, 1))
    atoms[4, 1] -= 1
    assert list(np.flatnonzero(np.isnan(rr.estimate_many(model, SCAN, atoms, 30).error))) == [4]


def test_runs_whose_times_never_recur():
    times = np.random.default_rng(1).uniform(0, 80 * US, (37, 90))
    atoms = scans(MODEL.loading, times, 1)
    assert_matches(rr.estimate_many(MODEL, times, atoms), MODEL, times, atoms, np.ones_like(atoms))


def test_ragged_runs_as_lists_padded_or_masked():
    atoms, lengths = scans(MODEL.loading, SCAN, 30, 6), [8, 3, 5, 8, 2, 3]
    lists = [[row[:n] for row, n in zip(a, lengths, strict=True)] for a in ([SCAN] * 6, atoms)]
    beyond = np.arange(8) >= np.c_[lengths]
    for many in (
        rr.estimate_many(MODEL, *lists, 30),
        rr.estimate_many(MODEL, SCAN, atoms * ~beyond, 30 * ~beyond),
        rr.estimate_many(MODEL, np.where(beyond, np.nan, SCAN), atoms * ~beyond, 30 * ~beyond),
        rr.estimate_many(MODEL, SCAN, np.ma.array(atoms, mask=beyond), 30),
    ):
        assert_matches(many, MODEL, *lists, [30] * 6)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("bad", [-1, 31, 0.5, np.nan, 1e300])
def test_a_bad_run_gets_nan_and_the_rest_go_on(bad, shared):
    atoms = scans(MODEL.loading, SCAN, 30).astype(type(bad))
    times = SCAN if shared else np.tile(SCAN, (len(atoms), 1))
    clean = rr.estimate_many(MODEL, times, atoms, 30)
    atoms[5, 2] = atoms[36, 7] = bad
    many = rr.estimate_many(MODEL, times, atoms, 30)
    assert list(np.flatnonzero(np.isnan(many.temperature))) == [5, 36]
    assert many.flags[5] == ("bad-run",)
    assert "bad-run" in many.advice
    np.testing.assert_allclose(*(np.delete(m.error, [5, 36]) for m in (many, clean)), rtol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, -US, 22])
def test_a_bad_time_spoils_its_own_run_or_is_refused_for_all(bad):
    atoms, times = scans(MODEL.loading, SCAN, 30), np.tile(SCAN, (37, 1))
    times[1, 4] = bad
    assert list(np.flatnonzero(np.isnan(rr.estimate_many(MODEL, times, atoms, 30).error))) == [1]
    with pytest.raises(rr.InputError, match=r"times\[4\]"):
        rr.estimate_many(MODEL, times[1], atoms, 30)


@pytest.mark.parametrize(
    ("loading", "atoms", "trials"),
    [(rr.SingleAtom(1), 29, 30), (rr.Poisson(), 1, 0), (rr.Poisson(2), 10**6, 30)],
)
def test_each_loadings_own_impossible_row(loading, atoms, trials):
    counts = np.array([scans(loading, SCAN, 30), np.full((37, 8), 30)])
    counts[:, 20, 0] = atoms, trials
    many = rr.estimate_many(model_of(loading), SCAN, *counts)
    assert list(np.flatnonzero(np.isnan(many.error))) == [20]


def test_a_run_far_beyond_the_prior_among_ordinary_ones():
    atoms, trials = scans(MODEL.loading, SCAN, 30), np.full((37, 8), 30)
    atoms[9], trials[9] = [0] + [10**6] * 7, [0] + [10**6] * 7
    many = rr.estimate_many(MODEL, SCAN, atoms, trials)
    assert_matches(many, MODEL, [SCAN] * 37, atoms, trials)


def test_empty_runs_and_no_runs():
    assert rr.estimate_many(MODEL, SCAN, np.zeros((40, 8)), 0).flags[39] == ("bad-run",)
    assert len(rr.estimate_many(MODEL, SCAN, np.zeros((0, 8))).flags) == 0
    with pytest.raises(rr.InputError, match="runs, points"):
        rr.estimate_many(MODEL, SCAN, np.zeros(8))


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_results_do_not_depend_on_the_workers(loading):
    model, atoms = (
        model_of(loading),
        scans(loading, SCAN, 30, 20_001 if loading != rr.SingleAtom() else 1001),
    )
    one, three = (rr.estimate_many(model, SCAN, atoms, 30, workers=n) for n in (1, 3))
    backwards = pickle.loads(pickle.dumps(rr.estimate_many(model, SCAN, atoms[::-1], 30)))
    np.testing.assert_array_equal(one.temperature, three.temperature)
    np.testing.assert_allclose(one.error, backwards.error[::-1], rtol=1e-6)


def test_a_memory_mapped_archive_is_not_loaded_whole(tmp_path):
    times = np.repeat(SCAN, 250)
    archive = np.lib.format.open_memmap(tmp_path / "runs.npy", "w+", np.uint8, (8000, len(times)))
    archive[:] = np.tile(scans(MODEL.loading, times, 1, 40), (200, 1))
    tracemalloc.start()
    many = rr.estimate_many(MODEL, times, archive)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < archive.nbytes / 3
    assert many.temperature[-1] == pytest.approx(
        rr.estimate(MODEL, rr.Record(times, archive[-1])).temperature
    )


def test_a_misfit_is_traced_to_a_floor_or_a_drift():
    model, rng = model_of(rr.SingleAtom()), np.random.default_rng(0)
    times = np.array([0, 10, 20, 40, 70, 120, 250, 500]) * US
    f = fraction(DEEP, 30 * UK, times)
    floors = rr.estimate_many(model, times, rng.binomial(400, 0.9 * f + 0.06, (50, 8)), 400)
    assert np.mean(["floor" in flags for flags in floors.flags]) > 0.9
    assert "floor" in floors.advice["floor"]

    times = np.resize(times[:5], 1500)
    f = fraction(DEEP, np.geomspace(6, 200, 1500) * UK, times)
    atoms = rng.binomial(1, 0.95 * f, (20, 1500))
    drifts = rr.estimate_many(model, times, atoms)
    assert sum("drift" in flags for flags in drifts.flags) > 5
    assert_matches(drifts, model, *np.broadcast_arrays(times, atoms, 1))
