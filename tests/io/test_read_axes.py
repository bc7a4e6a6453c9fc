"""Arrays whose sizes coincide, and sites with awkward labels. All data are simulated."""

import ast
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import chance, csv, light, summed, tallies

import pybayesrr as rr
from pybayesrr import InputError, read
from pybayesrr._data.record import shots_of
from pybayesrr._io import read_groups
from pybayesrr._io.records.imaged import Photons

PEAKS = rr.PhotonCalibration(200, 400, (25, 25), (0.5, 0.5))
SIZES = st.sampled_from([1, 2, 3, 6, 12, 36])  # each divides or equals another


def array(points, repeats, sites, order="blocks", seed=0):
    """Return the times of a scan, and whether atoms were loaded and kept, as (shots, sites)."""
    random, times = np.random.default_rng(seed), np.linspace(0, 60, points).round(2)
    each = np.repeat(times, repeats) if order == "blocks" else np.tile(times, repeats)
    loaded = random.random((len(each), sites)) < 0.6
    kept = loaded & (random.random(loaded.shape) < chance(each)[:, None])
    return times, each, loaded * 1, kept * 1


def read_or_refused(source, **options):
    try:
        return read(source, **options)
    except InputError as error:
        assert re.search(r"\[.*(time|shot)|order=", str(error)), error  # noqa: PT017
        return None


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from([2, 3, 6, 12]),
    SIZES,
    SIZES,
    st.sampled_from(["blocks", "sweeps"]),
    st.sampled_from(["shot, site", "site, shot"]),
    st.sampled_from(["each shot", "the scan"]),
    st.booleans(),
)
def test_sizes_that_coincide_are_read_right_or_refused(
    points, repeats, sites, order, axes, listed, photons
):
    times, each, loaded, kept = array(points, repeats, sites, order)
    first, second = ("photons_before", "photons") if photons else ("trials", "atoms")
    cells = (
        {first: light(loaded), second: light(kept, 1)} if photons else {first: loaded, second: kept}
    )
    source = {name: c if axes == "shot, site" else c.T for name, c in cells.items()}
    source["t_us"] = each if listed == "each shot" else times
    options = {"calibration": PEAKS if photons else None}
    options |= {} if listed == "each shot" else {"order": order}
    right = summed(each[:, None], kept, loaded)

    named = read(source, columns={second: f"{second}[{axes}]"}, **options)
    assert (tallies(named), len(named.sites or [0])) == (right, sites)
    # In a square, the order itself says which axis is meant.
    if listed == "each shot" or not len(each) == sites == points:
        found = read_or_refused(source, **options)
        assert found is None or tallies(found) == right


@pytest.mark.parametrize("files", [1, 2, 3])
@pytest.mark.parametrize("sites", [1, 2, 3])
@pytest.mark.parametrize("each_file", ["a time", "sweeps"])
def test_as_many_files_as_times_or_sites(files, sites, each_file, tmp_path):
    order = "blocks" if each_file == "a time" else "sweeps"
    times, each, loaded, kept = array(files, 30, sites, order)
    paths = [tmp_path / f"{k}.npz" for k in range(files)]
    for path, *cells in zip(paths, np.split(kept, files), np.split(loaded, files), strict=True):
        np.savez(path, atoms=cells[0], trials=cells[1])
    options = {"times": times, "time_unit": "us", "order": None if order == "blocks" else order}
    if sites == 1 < files and order == "sweeps":  # each file may be one shot of 30 sites too
        assert read_or_refused(paths, **options) is None
        options["columns"] = {"atoms": "atoms[repeat, shot]"}
    record = read(paths, **options)
    assert tallies(record) == summed(each[:, None], kept, loaded)


@pytest.mark.parametrize("sites", [6, 18])
@pytest.mark.parametrize("shots_last", [False, True])
def test_the_counts_tell_where_a_long_list_of_shots_lies(sites, shots_last):
    times, each, loaded, kept = array(6, 100, sites)
    counts = light(np.stack([loaded, kept], 1)).reshape(-1, sites)
    index = "[:, {}::2]" if shots_last else "[{}::2, :]"
    columns = {"photons_before": "data" + index.format(0), "photons": "data" + index.format(1)}
    source = {"data": counts.T if shots_last else counts}
    record = read(source, columns=columns, times=times, time_unit="us", order="blocks")
    assert (tallies(record), len(record.sites)) == (summed(each[:, None], kept, loaded), sites)


def test_an_order_that_is_left_out_is_asked_for_though_the_sites_are_as_many_as_the_times():
    times, _, loaded, kept = array(6, 100, 6)
    with pytest.raises(InputError, match="order='blocks'"):
        read({"t_us": times, "atoms": kept, "trials": loaded})


def test_each_way_out_of_a_refusal_works():
    source = {"t_us": [0, 10, 20], "atoms": np.ones((6, 3), int)}
    with pytest.raises(InputError) as caught:
        read(source, order="blocks")
    ways = [ast.literal_eval(way) for way in re.findall("columns=(.*)", str(caught.value))]
    found = [read(source, order="blocks", columns=columns) for columns in ways]
    assert [record.sites for record in found] == [None, (0, 1, 2)]


def test_a_depth_that_may_be_of_the_times_or_of_the_sites():
    times, _, loaded, kept = array(3, 1, 3)
    source = {"t_us": times, "atoms": kept, "trials": loaded, "u_mK": [1, 2, 3]}
    with pytest.raises(InputError, match=r"u_mK\[time\] .* u_mK\[site\]"):
        read(source, columns={"atoms": "atoms[time, site]", "depth": "u_mK"})
    for axis, shape in (("time", (3, 1)), ("site", (1, 3))):
        record = read(source, columns={"atoms": "atoms[time, site]", "depth": f"u_mK[{axis}]"})
        assert shots_of(record).depths.shape == shape


def test_sites_before_the_repeats_are_not_taken_for_those():
    times, _, _, kept = array(6, 40, 12)
    counts = light(kept, offset=np.linspace(200, 500, 12)[np.arange(12) * 5 % 12]).reshape(
        6, 40, 12
    )
    assert len(read({"t_us": times, "photons": counts}).sites) == 12
    source = {"t_us": times, "photons": counts.transpose(0, 2, 1)}
    with pytest.raises(InputError, match=r"photons\[:, site, :\]"):
        read(source)
    assert len(read(source, columns={"photons": "photons[:, site, :]"}).sites) == 12


@pytest.mark.parametrize("sites", [2, 3, 4, 5])
def test_sites_are_left_out_of_a_small_array(sites):
    _, each, loaded, kept = array(6, 50, sites)
    source = {"t_us": each, "photons": light(kept, 1), "photons_before": light(loaded)}
    right = summed(each[:, None], kept[:, 1:], loaded[:, 1:])
    assert tallies(read(source, exclude={"site": 0})) == right
    assert tallies(read(source, where={"site": range(1, sites)})) == right


def long_table(labels, offsets=200):
    _, each, loaded, kept = array(6, 50, len(labels))
    return {
        "t_us": each.repeat(len(labels)),
        "site": list(labels) * len(each),
        "photons": light(kept, 1, offsets).ravel(),
        "photons_before": light(loaded, 0, offsets).ravel(),
    }


@pytest.mark.parametrize(
    ("labels", "sites"),
    [
        (["1.1", "1.2", "1.10"], ("1.1", "1.10", "1.2")),
        (["1e1", "10", "2"], ("2", "1e1", "10")),
        (["1", "2", "2.0"], (1, 2)),
        (["1.5", "0.5"], (0.5, 1.5)),
    ],
)
def test_sites_are_one_only_if_their_labels_are_one_whole_number(labels, sites):
    source = csv(**long_table(labels)).getvalue()
    assert read(io.StringIO(source)).sites == sites
    assert len(read_groups(io.StringIO(source), "site")) == len(sites)
    assert len(read(io.StringIO(source), where={"site": labels[0]})) == 300


def test_a_blank_label_costs_only_its_row():
    source = long_table("abc", np.array([200, 600, 1000]))
    whole = read(source)
    source["site"][100] = ""
    record = read(source)
    assert (record.sites, record.flags) == (("a", "b", "c"), ("missing-rows",))
    assert record.atoms.tolist() == np.delete(whole.atoms, 100).tolist()


@pytest.mark.parametrize("role", ["atoms", "photons"])
def test_a_dead_column_costs_only_its_site(role):
    _, each, _, kept = array(6, 50, 4)
    cells = (light(kept) if role == "photons" else kept).astype(float)
    cells[:, 1] = np.nan
    source = {"t_us": each, "trials": np.ones(300)} | {f"s{k}": cells[:, k] for k in range(4)}
    record = read(source, columns={role: "s*"})
    assert record.sites == (0, 2, 3)
    assert tallies(record) == summed(each[:, None], kept[:, [0, 2, 3]], 1)


@pytest.mark.filterwarnings("error")
def test_a_dead_site_in_a_small_array_of_pairs():
    _, each, loaded, kept = array(6, 50, 4)
    source = {"t_us": each, "photons": light(kept, 1), "photons_before": light(loaded)}
    source["photons"][:, 2] = np.nan
    assert read(source).sites == (0, 1, 3)


def test_a_total_of_trials_does_not_outlive_a_missing_cell():
    source = {"t_us": [0, 9, 20], "s0": [9, 7, 3], "s1": [8, np.nan, 2], "loaded": [20] * 3}
    record = read(source, columns={"atoms": "s*"})
    assert (tallies(record), record.flags) == ([[0, 17, 20], [20, 5, 20]], ("missing-rows",))


def test_calibrations_go_by_label():
    offsets = np.array([200, 600, 1000])
    source = long_table("abc", offsets)
    own = [rr.PhotonCalibration(offset, 400, (25, 25), (0.5, 0.5)) for offset in offsets]
    assert read(source, calibration=dict(zip("cba", own[::-1], strict=True))) == read(
        source, calibration=own
    )
    with pytest.raises(InputError, match="no calibration for the site 'c'"):
        read(source, calibration=dict(zip("abd", own, strict=True)))


def test_memory_goes_with_the_rows():
    row = np.arange(20_000)
    source = {"site": row % 1000, "t_us": row // 1000 % 4 * 10, "atoms": row < 0}
    assert shots_of(read(source | {"shot": row})).shape == (20, 1000)
    with pytest.raises(InputError, match="too few for 1,000 sites in 19,001 shots"):
        read(source | {"site": np.where(row < 1000, row, 0), "t_us": 0 * row})


def test_a_time_in_an_unknown_unit_is_refused():
    xarray = pytest.importorskip("xarray")
    source = {"t": xarray.DataArray([0, 0.01], attrs={"units": "ticks"}), "atoms": [1, 0]}
    with pytest.raises(InputError, match="'ticks' is not a known unit"):
        read(source)
    assert read(source, time_unit="ms").times.tolist() == [0, 1e-5]


@pytest.mark.parametrize(
    ("source", "columns"),
    [
        (
            {"images": np.zeros((3, 2, 8, 9))},
            {"frames_before": "images[:, 0]", "frames": "images[:, 1]"},
        ),
        ({"camera": np.zeros((3, 8, 9))}, {"frames": "camera"}),
        ({f"site_{k}": [1, 0, 1] for k in range(10)}, {"atoms": "site_*"}),
        ({f"roi{k}": [512, 380, 901] for k in range(2)}, {"photons": "roi*"}),
        (
            {f"site{k}_{name}": [1, 1, 0] for k in range(3) for name in ("loaded", "kept")},
            {"trials": "site*_loaded", "atoms": "site*_kept"},
        ),
        ({f"dac_{k}": [1, 0, 1] for k in range(3)}, {"atoms": "NAME"}),
    ],
)
def test_a_refusal_suggests_frames_and_patterns(source, columns):
    with pytest.raises(InputError) as caught:
        read({"release_us": [0, 10, 20], **source})
    suggested = ast.literal_eval(str(caught.value).rpartition("columns=")[2])
    assert suggested == {"time": "release_us", **columns}


@pytest.mark.parametrize("faults", [[], [9e4], [np.nan], [9e4, np.nan, -1]], ids=str)
@pytest.mark.parametrize("image", ["photons", "photons_before"])
def test_an_array_taken_as_it_lies_is_what_its_rows_give(faults, image, monkeypatch):
    _, each, loaded, kept = array(6, 50, 5)
    source = {"t_us": each, "photons": light(kept, 1), "photons_before": light(loaded)}
    source[image].flat[7 : 7 + 100 * len(faults) : 100] = faults or 0
    with monkeypatch.context() as patch:
        patch.setattr(Photons, "as_they_lie", lambda self: None)
        by_rows = read(source)
    monkeypatch.delattr(Photons, "put_atoms")  # so that it cannot go by rows
    record = read(source)
    source[image][:] = 0  # which the record must not see
    assert (record, record.advice, len(record)) == (by_rows, by_rows.advice, 1500 - len(faults))
    ours, theirs = shots_of(record), shots_of(by_rows)
    np.testing.assert_equal(
        [ours.photons, ours.before, *ours.images], [theirs.photons, theirs.before, *theirs.images]
    )
