"""Indices, patterns, `where`, `order`, losses, bounds and labels. The data are simulated."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import KEPT, LOADED, TALLIES, TIMES, csv, light, shots, summed, tallies

from pybayesrr import InputError, Model, PhotonCalibration, SingleAtom, TweezerArray, read
from pybayesrr._inference.series.points import read_labels
from pybayesrr._io import read_groups
from pybayesrr._io.columns.picks import parse_index
from pybayesrr._io.report import columns_json, columns_text

T, L, K = shots()
SHOTS = summed(T, K, L)
PAIRS = np.column_stack([L, K])


@pytest.mark.parametrize(
    ("array", "first", "second"),
    [
        (PAIRS, "x[:, 0]", "x[:,-1]"),
        (PAIRS.T, "x[0]", "X [1, :]"),
        (PAIRS.ravel(), "x[::2]", "x[1::2]"),
        (PAIRS.reshape(1, -1), "x[0::2]", "x[0, 1::2]"),
        (PAIRS.reshape(-1, 1), "x[0::2]", "x[1::2]"),
        (PAIRS.T.ravel(), "x[:540]", "1[540:]"),
        (PAIRS.T[:, None], "x[0, 0, :]", "x[1, ...]"),
    ],
)
def test_an_index_takes_part_of_an_array(array, first, second):
    record = read({"t_us": T, "x": array}, columns={"trials": first, "atoms": second})
    assert (tallies(record), record.flags) == (SHOTS, ())
    assert record.columns == {"time": "t_us", "atoms": second, "trials": first}


def test_an_index_without_a_name_takes_part_of_the_table(tmp_path):
    rows = {"time": "[0, :]", "trials": "[1]", "atoms": "[2, :]"}
    for matrix in (np.array([T, L, K]), np.array([TIMES, LOADED, KEPT])):
        np.savetxt(tmp_path / "rows.txt", matrix)
        np.savez(tmp_path / "rows.npz", data=matrix)
        for source in (matrix, tmp_path / "rows.txt", tmp_path / "rows.npz"):
            assert tallies(read(source, columns=rows, time_unit="us")) == summed(*matrix[[0, 2, 1]])
    named = {role: "data" + index for role, index in rows.items()}
    assert tallies(read(tmp_path / "rows.npz", columns=named, time_unit="us")) == TALLIES
    text = csv(t_us=np.repeat(T, 2), x=PAIRS.ravel())
    columns = {"time": "[::2, 0]", "trials": "x[::2]", "atoms": "x[1::2]"}
    assert tallies(read(text, columns=columns)) == SHOTS


def test_a_column_of_that_very_name_wins():
    source = {"t [us]": TIMES, "n[0]": KEPT, "n": LOADED, "n*": LOADED, "n[1]": 0 * KEPT}
    columns = {"time": "T[µs]", "atoms": "n[0]", "trials": "n*"}
    assert tallies(read(source, columns=columns)) == TALLIES


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("x[:, 2]", r"does not fit the shape \(540, 2\)"),
        ("x[0, 0, 0]", "does not fit"),
        ("x[9:3]", "selects nothing"),
        ("x[::0]", "no index that can be read"),
        ("x[1+1]", "no index that can be read"),
        ("x[__import__('os')]", "no index that can be read"),
        ("x[:][0]", "one pair of brackets"),
        ("y[0]", "no column"),
        ("[0]", "needs the name"),
        ("y_*", "no column"),
    ],
)
def test_a_bad_index_is_refused(wanted, message):
    with pytest.raises(InputError, match=message):
        read({"t_us": T, "x": PAIRS}, columns={"atoms": wanted})


BOUND = st.none() | st.integers(-5, 5)
PART = st.integers(-3, 3) | st.builds(slice, BOUND, BOUND, BOUND.filter(lambda step: step != 0))


@settings(max_examples=50)
@given(st.lists(PART, min_size=1, max_size=3), st.sampled_from([",", " , "]))
def test_an_index_is_read_as_python_writes_it(parts, comma):
    def written(part):
        bounds = (part.start, part.stop, part.step) if isinstance(part, slice) else (part,)
        return ":".join("" if bound is None else str(bound) for bound in bounds)

    assert parse_index(comma.join(map(written, parts))) == tuple(parts)


def test_a_bad_cell_is_found_through_an_index():
    text = io.StringIO("t_us,x\n0,1\n0,1\n5,1\n5,oops\n")
    with pytest.raises(InputError, match=r"line 5, column 'x\[1::2\]': 'oops'"):
        read(text, columns={"time": "t_us[::2]", "atoms": "x[1::2]"})


def sites():
    runs = {name: shots(seed=seed) for seed, name in enumerate(["1", "2", "10"])}
    source = {"t_us": T} | {f"load_{name}": run[1] for name, run in runs.items()}
    source |= {f"keep_{name}": runs[name][2] for name in sorted(runs)}
    return source | {"keep_total": sum(run[2] for run in runs.values())}, runs


def test_sites_are_summed_or_split_and_are_matched_by_name():
    source, runs = sites()
    columns = {"trials": "load_*", "atoms": "keep_*"}
    record = read(csv(**source), columns=columns)
    assert record.atoms.tolist() == source["keep_total"].tolist()
    assert (record.trials.tolist(), record.flags) == (sum(r[1] for r in runs.values()).tolist(), ())
    groups = read_groups(source, "site", columns=columns)
    assert {k: tallies(v) for k, v in groups.items()} == {
        name: summed(T, kept, loaded) for name, (_, loaded, kept) in runs.items()
    }
    assert read(source, columns=columns, where={"site": 10}) == groups["10"]
    del source["load_2"]
    with pytest.raises(InputError, match="has a site '2'"):
        read(source, columns=columns)


def test_one_column_of_trials_beside_sites():
    source = {"t_us": TIMES, "a1": KEPT, "a2": KEPT}
    assert read(source, columns={"atoms": "a*"}).trials.tolist() == [2] * 9
    assert read(source | {"shots": [80] * 9}, columns={"atoms": "a*"}).trials.tolist() == [160] * 9
    total = source | {"loaded": 2 * LOADED}
    assert read(total, columns={"atoms": "a*"}).trials.tolist() == (2 * LOADED).tolist()
    with pytest.raises(InputError, match="total"):
        read_groups(total, "site", columns={"atoms": "a*"})


def test_sites_with_photon_counts_keep_them():
    source, runs = sites()
    source = {k: v if k == "t_us" else light(v, len(k) + int(v.sum())) for k, v in source.items()}
    columns = {"photons_before": "load_*", "photons": "keep_*"}
    assert len(read(source, columns=columns).photons) == 3 * len(T)
    group = read_groups(source, "site", columns=columns)["2"]
    assert tallies(group) == summed(T, runs["2"][2], runs["2"][1])
    assert group.photons_before.tolist() == source["load_2"].tolist()


def test_an_axis_of_an_array_can_be_the_sites():
    kept = np.array([shots(seed=seed)[2] for seed in range(3)])
    for array in (kept, kept.T):
        groups = read_groups({"t_us": T, "atoms": array}, "site")
        assert [group.atoms.tolist() for group in groups.values()] == kept.tolist()
    cube = {"t_us": TIMES, "atoms": kept.reshape(3, 9, 60)}
    with pytest.raises(InputError, match=r"axis_0 \(3 long\) or axis_2"):
        read_groups(cube, "site")
    assert read_groups(cube, "axis_0")["1"].atoms.tolist() == kept[1].tolist()


@pytest.mark.parametrize(
    ("labels", "value"),
    [
        ([-20, -40], -20.0),
        (["-20.0", "-40"], "-2e1"),
        (["−20", "−40"], -20),
        (np.float32([0.1, 0.2]), 0.1),
        ([0.1 + 0.2, 0.4], 0.3),
        (["Cold ", "hot"], "cold"),
        ([True, False], 1),
        (["20 MHz", "40 MHz"], 20),
        ([20, 40], "0.02 GHz"),
        ([20240101120000, 20240101120001], 20240101120000),
    ],
)
def test_where_selects_rows(labels, value):
    source = {"d (MHz)": np.repeat(labels, 9), "t_us": np.tile(TIMES, 2)}
    source |= {"atoms": [*KEPT, *KEPT // 3], "trials": np.tile(LOADED, 2)}
    for form in (source, csv(**source)):
        record = read(form, where={"d": value})
        assert (tallies(record), record.flags) == (TALLIES, ())


def test_where_says_what_there_is_and_ignores_faults_elsewhere():
    text = "run,site,t_us,atoms\na,1,0,1\nb,1,5,oops\na,2,5,0\n"
    assert len(read(io.StringIO(text), where={"run": "a", "site": 2})) == 1
    for where, message in [
        ({"run": "c"}, "no row has run = 'c'; there are 'a', 'b'"),
        ({"rum": "a"}, "did you mean 'run'"),
        ({"run": ["a", "c"]}, "no row has run = 'c'"),
        ("run=a", "must map"),
    ]:
        with pytest.raises(InputError, match=message):
            read(io.StringIO(text), where=where)


@pytest.mark.parametrize(("order", "other"), [("blocks", "sweeps"), ("sweeps", "blocks")])
def test_a_flat_list_of_shots_needs_its_order(order, other):
    times, loaded, kept = shots(order=order)
    source = {"t_us": TIMES, "loaded": loaded, "survived": kept}
    text = csv(**source | {"t_us": [*TIMES, *[""] * 531]})
    for record in (
        read(source, order=order),
        read(source | {"n_shots": 60}),
        read(text, order=order),
    ):
        assert (tallies(record), record.flags) == (summed(times, kept, loaded), ())
    with pytest.raises(InputError, match=f"look like {order}"):
        read(source)
    assert tallies(read(source, order=other)) != summed(times, kept, loaded)
    for count in (400, 360):  # stopped early
        cut = {"t_us": TIMES, "loaded": loaded[:count], "survived": kept[:count], "n_repeats": 60}
        assert tallies(read(cut, order=order)) == summed(
            times[:count], kept[:count], loaded[:count]
        )


def test_an_order_is_not_inferred_from_blocks_within_sweeps():
    kept = np.concatenate([shots(100, seed)[2] for seed in (1, 2)])
    with pytest.raises(InputError, match="order='blocks'"):
        read({"t_us": TIMES, "atoms": kept, "n_shots": 200})
    with pytest.raises(InputError, match="order must be one of"):
        read({"t_us": TIMES, "atoms": kept}, order="rows")


def test_the_order_settles_a_square_matrix():
    times, _, kept = shots(9)
    matrix = kept.reshape(9, 9)
    assert tallies(read({"t_us": TIMES, "atoms": matrix}, order="blocks")) == summed(times, kept, 1)
    assert tallies(read({"t_us": TIMES, "atoms": matrix.T}, order="sweeps")) == summed(
        times, kept, 1
    )


LOST = LOADED - KEPT


@pytest.mark.parametrize(
    "columns",
    [
        {"loaded": LOADED, "Atoms lost": LOST},
        {"loaded": LOADED, "loss": LOST},
        {"n_lost": LOST, "survived": KEPT},
        {"trials": LOADED, "loss": LOST / LOADED},
        {"trials": LOADED, "Loss probability": (LOST / LOADED).round(3)},
        {"trials": LOADED, "lost (%)": (100 * LOST / LOADED).round(1)},
    ],
)
def test_losses(columns):
    record = read(csv(t_us=TIMES, **columns))
    assert (tallies(record), record.flags) == (TALLIES, ())


def test_losses_of_single_shots_and_losses_without_trials():
    assert tallies(read(csv(t_us=T, loaded=L, lost=1 - K))) == SHOTS
    with pytest.raises(InputError, match="need the number loaded"):
        read(csv(t_us=TIMES, lost=LOST))
    with pytest.raises(InputError, match="more than the trials"):
        read(csv(t_us=TIMES, lost=LOST), trials=20)


def wilson(atoms, trials, z):
    half = z * np.sqrt(atoms * (trials - atoms) / trials + z**2 / 4)
    return [(atoms + z**2 / 2 + sign * half) / (trials + z**2) for sign in (-1, 1)]


def test_wilson_bounds_give_the_trials():
    kept = np.array([34, *KEPT[1:-1], 0])
    for role, count, scale in (("p", kept, 1), ("loss", LOADED - kept, 1), ("p (%)", kept, 100)):
        share = {role: scale * count / LOADED}
        low, high = (scale * bound.round(6) for bound in wilson(count, LOADED, 1))
        record = read(csv(t_us=TIMES, **share, lower=low, upper=high))
        assert (tallies(record), record.flags) == (summed(TIMES, kept, LOADED), ())
    low, high = wilson(KEPT, LOADED, 1.96)
    assert read(csv(t_us=TIMES, p=KEPT / LOADED, lo=low, hi=high)).flags == ("trials-inferred",)
    with pytest.raises(InputError, match="not their distances"):
        read(
            csv(t_us=TIMES, p=KEPT / LOADED, lower=KEPT / LOADED - low, upper=high - KEPT / LOADED)
        )


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"survival": KEPT / LOADED / 0.91, "trials": LOADED}, {}),
        ({"normalized survival": KEPT / LOADED / 0.91}, {}),
        ({"survival (%)": 110 * KEPT / LOADED}, {"trials": 30}),
    ],
)
def test_normalised_shares_are_called_so(columns, options):
    with pytest.raises(InputError, match="normalised to a baseline"):
        read(csv(t_us=TIMES, **columns), **options)


def test_labels_are_neither_split_nor_garbled():
    cells = ["10", " 10.0", "1e1", "0,5", "0.50", "Jos\u00e9", "Jose\u0301\u200b", "a b", "a\xa0b"]
    text = "hold_ms;t_us;atoms\n" + "".join(f"{cell};0;1\n" for cell in [*cells, "NaN", ""])
    groups = read_groups(io.StringIO(text), "hold", unlabelled=True)
    assert {k: len(v) for k, v in groups.items()} == {"10": 3, "0.5": 2, "José": 2, "a b": 2, "": 2}
    assert (groups.name, groups.unit) == ("hold_ms", "ms")
    text = "run,t_us,atoms\nZoë’s – 1,0,1\n".encode("cp1252")
    assert list(read_groups(io.BytesIO(text), "run")) == ["Zoë’s – 1"]


def test_groups_know_their_unit_also_in_another_process():
    source = {"detuning_MHz": [0.1 + 0.2, 0.3, 2, np.nan], "t": [0] * 4, "atoms": [1] * 4}
    groups = pickle.loads(pickle.dumps(read_groups(source, 0)))
    assert (groups.unit, list(groups)) == ("MHz", ["0.3", "2", ""])
    assert "no label" in str(groups[""])


def test_a_report_names_each_column_and_unit():
    record = read(
        csv(**{"t/us": TIMES, "p (%)": 100 * KEPT / LOADED}, n0=LOADED), columns={"trials": 2}
    )
    assert columns_text(record) == "time = t/us in µs, fraction = p (%) in %, trials = n0"
    assert columns_json(record[:2])["time"] == {"column": "t/us", "unit": "us"}


def test_labels_with_separators_of_thousands_or_in_an_unknown_code_page():
    for text in (
        'run,t_us,atoms\n"1,200",0.5,1\n"1,200.0",0,1',
        "run;t_us;atoms\n1.200;0,5;1\n1 200,0;0;1",
    ):
        assert read_labels(list(read_groups(io.StringIO(text), "run")))[0] == [1200]
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_groups(io.BytesIO("run,t_us,atoms\nхолод,0,1".encode("cp1251")), "run")


def test_the_journal_of_an_array_splits_into_sites_with_their_counts(tmp_path, deep):
    calibration = PhotonCalibration(200, 400, (25, 25), (0.5, 0.5))
    model = Model(deep, loading=SingleAtom())
    with TweezerArray(model, sites=2, journal=tmp_path / "run") as run:
        run.tell_photons(1e-5, [610, 190], calibration)
    groups = read_groups(tmp_path / "run", "site")
    assert [(g.atoms[0], g.photons[0]) for g in groups.values()] == [(1, 610), (0, 190)]


@pytest.mark.parametrize("twin", ["NORD", "Nord.", "Ｎord"])
def test_a_label_typed_in_two_ways_is_flagged(twin):
    table = {"site": ["Nord", twin, "Süd"], "t_us": [5] * 3, "atoms": [1, 0, 1]}
    flags = {label: record.flags for label, record in read_groups(table, "site").items()}
    assert flags == {"Nord": ("similar-labels",), twin: ("similar-labels",), "Süd": ()}
