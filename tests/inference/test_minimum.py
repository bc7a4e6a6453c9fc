"""`Series.minimum`, on simulated scans and on a measured one."""

import json
import pickle

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._inference.surface import fit, prior

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom())
TIMES = (0, 15e-6, 40e-6)


def bowl(x, y=0.6):
    return 12e-6 * (1 + 12 * (x - 0.4) ** 2 + 6 * (y - 0.6) ** 2)


def grid(*counts):
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts))
    return dict(zip("xyz", (axis.ravel() for axis in axes), strict=False))


def scan(kelvin, knobs, baseline=0.95, trials=300, times=TIMES, model=MODEL, floor=0, seed=0):
    """Return a simulated table, with every release time at every setting."""
    table = {name: np.repeat(values, len(times)) for name, values in knobs.items()}
    settings = list(table.values())
    t = np.resize(times, len(settings[0]))
    f = MODEL.fraction(kelvin(*settings), t)
    mean = (baseline(*settings) if callable(baseline) else baseline) * (f + floor * (1 - f))
    random = np.random.default_rng(seed)
    single = isinstance(model.loading, rr.SingleAtom)
    atoms = random.binomial(trials, mean) if single else random.poisson(trials * mean)
    return table | {"t_s": t, "atoms": atoms, "trials": np.full(len(t), trials)}


def minimum(kelvin, knobs, model=MODEL, shared_baseline=False, **options):
    table = scan(kelvin, knobs, model=model, **options)
    return rr.series(model, table, by=list(knobs), shared_baseline=shared_baseline).minimum()


def is_right(found, kelvin, sigmas=3):
    return abs(found.temperature - kelvin(*found.setting.values())) < sigmas * found.error


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {}),
        (MODEL, {"shared_baseline": True}),
        (rr.Model(TRAP, loading=rr.SingleAtom(0.95)), {"times": [30e-6]}),
        (rr.Model(TRAP, loading=rr.Poisson()), {"baseline": 4.0}),
        (
            rr.Model(TRAP, loading=rr.SingleAtom(), floor=None),
            {"floor": 0.1, "times": [*TIMES, 400e-6]},
        ),
    ],
)
def test_it_finds_the_bottom_of_a_bowl(model, options):
    found = minimum(bowl, grid(6, 5), model, **options)
    assert not {"at-limit", "no-baseline", "uninformative", "prior-bound"} & set(found.flags)
    assert is_right(found, bowl)
    assert found.error < 0.08 * found.temperature
    assert bowl(*found.setting.values()) / 12e-6 - 1 < found.excess < 0.1
    for name, true in {"x": 0.4, "y": 0.6}.items():
        assert abs(found.setting[name] - true) < 3 * found.setting_error[name] < 0.3


def test_its_errors_cover_where_the_luckiest_point_does_not():
    def shallow(x):
        return 12e-6 * (1 + 2 * (x - 0.4) ** 2)

    model = rr.Model(TRAP, loading=rr.SingleAtom(0.95))
    pulls, lucky, holds = [], [], []
    for seed in range(25):
        table = scan(shallow, grid(25), trials=60, times=[30e-6], seed=seed)
        found = (series := rr.series(model, table, by="x")).minimum()
        true = shallow(found.setting["x"])
        pulls.append((found.temperature - true) / found.error)
        lucky.append(series.temperature.min() / 12e-6)
        holds.append(true / 12e-6 - 1 <= found.excess)
    assert np.mean(lucky) < 0.8
    assert abs(np.mean(pulls)) < 0.7
    assert 0.5 < np.std(pulls) < 1.4
    assert np.mean(holds) >= 0.85


@pytest.mark.parametrize("shared", [False, True])
def test_lost_atoms_pass_neither_for_cold_nor_for_hot(shared):
    def survival(x):
        return 0.97 / (1 + np.exp((x - 0.5) / 0.08))

    found = minimum(bowl, grid(15), baseline=survival, trials=1000, shared_baseline=shared)
    assert abs(found.setting["x"] - 0.4) < 0.08
    assert is_right(found, bowl)
    assert found.to_dict()["baseline"] == pytest.approx(survival(found.setting["x"]), abs=0.04)


def test_a_minimum_at_a_limit_is_flagged_and_an_idle_knob_is_not():
    found = minimum(lambda x, y: 10e-6 * np.exp(-x + 1), grid(6, 5))
    assert found.setting["x"] == 1
    assert found.flags == ("at-limit",)
    assert "upper limit of x, 1," in found.advice["at-limit"]
    assert "of y" not in found.advice["at-limit"]
    assert found.setting_error["y"] == 1
    assert found.to_dict()["idle"] == ["y"]
    assert "no effect seen" in str(found)


def test_a_geometric_scan_is_smooth_in_the_logarithm():
    def kelvin(x):
        return 6e-6 * (np.sqrt(x / 0.5) + np.sqrt(0.5 / x))

    found = minimum(kelvin, {"x": np.geomspace(0.01, 100, 13)}, trials=1000)
    assert 0.3 < found.setting["x"] < 0.8
    assert is_right(found, kelvin)


def test_neighbours_are_merged_when_there_are_too_many(monkeypatch):
    knobs = dict(zip("xy", np.random.default_rng(0).random((2, 90)), strict=True))
    series = rr.series(MODEL, scan(bowl, knobs), by=["x", "y"])
    whole = series.minimum()
    monkeypatch.setattr(fit, "MOST_NODES", 45)
    merged = series.minimum()
    assert merged != whole
    assert merged.setting == pytest.approx(whole.setting, abs=0.04)
    assert merged.temperature == pytest.approx(whole.temperature, abs=2 * whole.error)


def test_the_traps_error_is_that_of_a_single_estimate():
    trap = rr.Trap("Rb87", depth="1 mK", waist="1 um", waist_error="5%")
    model = rr.Model(trap, loading=rr.SingleAtom())
    series = rr.series(model, scan(bowl, grid(11)), by="x")
    found, point = series.minimum().to_dict(), series.estimates[4]
    assert found["systematic_error"] / found["temperature"] == pytest.approx(
        point.systematic_error / point.temperature, rel=0.1
    )


@pytest.mark.parametrize(
    ("depth", "time", "survival"), [("1 mK", 10, None), ("2 mK", 3, 0.9), ("0.5 mK", 20, None)]
)
def test_a_measured_scan_lands_on_its_plateau(outside_data, depth, time, survival):
    row, _, loaded, kept = np.loadtxt(
        outside_data / "cooling_scan.csv", delimiter=",", skiprows=1
    ).T
    detuning, power = np.divmod(row - 1, 13)
    table = {"detuning": detuning + 1, "power": power + 1, "atoms": kept, "trials": loaded}
    model = rr.Model(rr.Trap("Na23", depth=depth, waist="0.8 um"), loading=rr.SingleAtom(survival))
    found = rr.series(model, table, by=["detuning", "power"], times=f"{time} us").minimum()
    assert 5 <= found.setting["detuning"] <= 9
    assert 8 <= found.setting["power"] <= 13
    assert ("no-baseline" in found.flags) == (survival is None)
    assert "depth-ignored" not in found.flags


@pytest.mark.parametrize(
    ("name", "flagged"), [("power", False), ("power_mW", False), ("trap_power", True)]
)
def test_a_knob_is_no_depth_unless_it_is_the_traps(name, flagged):
    found = minimum(lambda x: bowl(x - 1), {name: np.linspace(1, 2, 6)})
    assert ("depth-ignored" in found.flags) == flagged


@pytest.mark.parametrize(
    ("knobs", "words"),
    [
        ({"x": ["on", "off"]}, "a number for each x, and 'on' is not one"),
        ({"x": [1, 2], "y": [3, 3]}, "several values of y"),
        ({name: [1, 2] for name in "abcdefghj"}, "1 to 8 knobs, not 9"),
    ],
)
def test_what_is_no_scan_is_refused(knobs, words):
    with pytest.raises(rr.InputError, match=words):
        minimum(lambda *_: 1e-5, knobs)


def test_it_is_a_plain_result():
    found = minimum(bowl, grid(4, 3))
    assert pickle.loads(pickle.dumps(found)) == found == minimum(bowl, grid(4, 3))
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["setting"] == found.setting
    assert "coldest at" in found._repr_html_()


@pytest.mark.parametrize("field", [prior.Height(3), prior.Baseline(0, 1, 0.5, 3)])
def test_the_scales_derivatives_match_differences(field):
    random = np.random.default_rng(0)
    places, heights, logs = random.uniform(-1, 1, (7, 3)), random.random(7), field.logs

    def at(shift):
        field.logs = logs + shift
        covariance = field.between(places, places)
        assert field.variance(places) == pytest.approx(covariance.diagonal())
        return np.vstack([covariance + np.diag(field.roughness(heights)), field.mean(places)])

    changes, drifts = field._changes(places, heights), field._drifts(places)
    for step, change, drift in zip(1e-4 * np.eye(len(logs)), changes, drifts, strict=True):
        assert (at(step) - at(-step)) / 2e-4 == pytest.approx(np.vstack([change, drift]), abs=1e-5)


def test_a_dip_that_is_one_point_wide_is_allowed_for():
    def kelvin(x):
        return bowl(x) / (1 + 5 * np.exp(-(((x - 0.8) / 0.01) ** 2)))

    found = minimum(kelvin, grid(21), trials=2000)
    assert kelvin(found.setting["x"]) / kelvin(0.8) - 1 < 1.3 * found.excess
