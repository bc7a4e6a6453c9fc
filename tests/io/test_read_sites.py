"""Choosing and grouping the sites of a source, and the times and depths that go with its rows."""

import numpy as np
import pytest
from reference import UK, US

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom(0.95))  # known, so that each site stands alone
TIMES = np.resize([0, 8, 16, 24, 40], 200) * US
RNG = np.random.default_rng(0)
LOADED = RNG.integers(0, 2, (200, 4, 5))
KEPT = RNG.binomial(LOADED, 0.95 * MODEL.fraction(30 * UK, TIMES)[:, None, None])
GRID = {"time": TIMES, "atoms": KEPT, "trials": LOADED}


def of_sites(*sites):
    atoms, trials = (each.reshape(200, 20)[:, sites].sum(axis=1) for each in (KEPT, LOADED))
    return rr.estimate(MODEL, rr.Record(TIMES, atoms, trials)).temperature


def test_a_grid_is_numbered_in_c_order():
    record = rr.read(GRID)
    assert (record.sites, record.positions[7].tolist()) == (tuple(range(20)), [1, 2])
    for source in (GRID, record):
        each = rr.series(MODEL, source, by="site")
        assert each.temperature == pytest.approx([of_sites(k) for k in range(20)])
    by_both = rr.series(MODEL, GRID, by=["axis_1", "axis_2"])
    assert (by_both.labels[7], by_both.temperature[7]) == ((1, 2), pytest.approx(of_sites(7)))


def test_where_and_exclude_take_lists():
    for options, sites in [
        ({"where": {"site": [3, 7]}}, (3, 7)),
        ({"exclude": {"site": range(2, 20)}}, (0, 1)),
        ({"where": {"axis_1": 1}, "exclude": {"site": [5, 6]}}, (7, 8, 9)),
    ]:
        record = rr.read(GRID, **options)
        assert record.sites == sites
        assert rr.estimate(MODEL, record).temperature == pytest.approx(of_sites(*sites))
    with pytest.raises(rr.InputError, match="no row has site = 20"):
        rr.read(GRID, exclude={"site": [20]})


def test_an_axis_keeps_its_number_when_an_earlier_one_is_cut_away():
    source = {"time": TIMES, "seen": np.stack([LOADED, KEPT], axis=1)}
    columns = {"trials": "seen[:, 0]", "atoms": "seen[:, 1]"}
    assert len(rr.series(MODEL, source, by="axis_3", columns=columns)) == 5


def test_times_that_the_source_lacks(tmp_path):
    shots = {"atoms": KEPT[:, 0, 0], "trials": LOADED[:, 0, 0]}
    assert set(rr.read(shots, times="20 us").times) == {20e-6}
    swept = rr.read(shots, times=[0, 8, 16, 24, 40], time_unit="us", order="sweeps")
    assert swept.times == pytest.approx(TIMES)
    for k in range(2):
        (tmp_path / f"{k}.csv").write_text("atoms,trials\n5,9\n4,9\n3,9\n")
    listed = rr.read(sorted(tmp_path.iterdir()), times=["0 us", "20 us"])
    assert listed.times.tolist() == [0] * 3 + [20e-6] * 3
    with pytest.raises(rr.InputError, match="times= does not apply"):
        rr.read({"t_us": [0, 5], "atoms": [1, 0]}, times=1e-5)


@pytest.mark.parametrize("recapture", ["analytic", "ballistic"])
def test_each_row_is_fitted_at_its_own_depth(recapture):
    def model(depth):
        trap = rr.Trap("Rb87", depth=depth, waist="1 um", wavelength="852 nm")
        return rr.Model(trap, loading=rr.SingleAtom(), recapture=recapture, prior=(1e-6, 1e-4))

    depths, times = np.repeat([0.3, 0.55, 1], 5), np.tile([0, 10, 20, 40, 70], 3) * US
    f = [model(d * 1e-3).fraction(12 * UK, t) for d, t in zip(depths, times, strict=True)]
    source = {
        "time": times,
        "atoms": np.rint(950 * np.array(f)),
        "trials": [1000] * 15,
        "depth_mK": depths,
    }
    assert "depth-ignored" in rr.read(source).flags
    for name, unit in (("depth_mK", "mK"), ("depth", "")):
        named = {**source, name: source["depth_mK"]}
        each = rr.series(model(1e-3), named, by=name, columns={"depth": name})
        assert each.temperature == pytest.approx([12 * UK] * 3, rel=0.01), unit
    pooled = rr.estimate(model(1e-3), rr.read(source, columns={"depth": "depth_mK"}))
    assert pooled.temperature == pytest.approx(12 * UK, rel=0.01)
    assert "depth-ignored" not in pooled.flags


def test_a_steady_monitor_or_another_beam_is_no_scan_of_the_depth():
    source = {"time": TIMES, "atoms": KEPT[:, 0, 0], "trials": LOADED[:, 0, 0]}
    for more in ({"power_mW": RNG.normal(2, 0.02, 200)}, {"cooling_power": RNG.random(200)}):
        assert "depth-ignored" not in rr.read(source | more).flags
