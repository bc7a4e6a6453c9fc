"""Layouts of text, JSON, workbooks, MATLAB, Octave and lab systems, with simulated data."""

import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import KEPT, LOADED, TALLIES, TIMES, csv, shots, summed, tallies
from scipy.io import savemat

from pybayesrr import InputError, Record, read
from pybayesrr._io import read_groups
from pybayesrr._io.formats.column_files import is_one_run

COLUMNS = {"t_us": TIMES.tolist(), "loaded": LOADED.tolist(), "recaptured": KEPT.tolist()}
LISTS = [list(row) for row in zip(*COLUMNS.values(), strict=True)]
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in LISTS]
TEXT = csv(**COLUMNS).read() + "\n"
LYING = "".join(f"{name},{','.join(map(str, values))}\n" for name, values in COLUMNS.items())
OUTCOMES = [[1] * kept + [0] * (loaded - kept) for _, loaded, kept in LISTS]
T, L, K = shots()


def assert_right(source, expected=TALLIES, **options):
    record = read(io.StringIO(source) if isinstance(source, str) else source, **options)
    assert (tallies(record), record.flags) == (expected, ())


@pytest.mark.parametrize(
    "text",
    [
        *(TEXT + last for last in ("Total,310,148", "\nSUM:,310,148\nMean,34.4,16.4", "Total,310")),
        *(TEXT + last for last in (",310,148", "265,310,148", "Totaal,310,148")),
        csv(run=["a"] * 9, **COLUMNS).read() + "\nTotal,,310,148",
        "power,waist,depth\n1.6,1.0,1.0\n" + TEXT,
        "power,waist\nmW,um\n1.6,1.0\n1.7,1.1\n\nData\n" + TEXT,
        "time,atoms,depth\n1200,5,3\n" + TEXT,
        "power,waist,depth\n1.6,1,1\n# " + TEXT,
        csv(t_us=TIMES, p=KEPT / LOADED, trials=LOADED).read() + "\n265,0.477,310",
        csv(t_us=TIMES, trials=LOADED, **{"survival (%)": KEPT / LOADED}).read(),
        "a,b,c,d,e\n1,2,3,4,5\n" + TEXT,
        "[settings]\n" + "".join(f"gain {k},{k}\n" for k in range(60)) + "[data]\n" + TEXT,
        '{"depth": 290}\n' + TEXT,
        "[1] scan\n" + TEXT,
        "# name: scan\n# type: release\n" + TEXT,
        csv(**COLUMNS, **{"P (mW)": [1.6] * 9, "T (uK)": [35] * 9, "P": [0.5] * 9}).read(),
        csv(t_us=TIMES, p=[0.5] * 9, survival=KEPT / LOADED, trials=LOADED).read(),
        LYING,
        "Scan\ndepth,290\n" + LYING,
        ",0,1,2,3,4,5,6,7,8\n" + LYING,
        LYING.replace("t_us", "release time (us)").replace(",", " "),
        LYING.replace("t_us", "time,us").replace("ed,", "ed,,").replace(",", ";"),
    ],
)
def test_layouts_of_text(text):
    assert_right(text)


def test_two_scans_in_one_text_are_not_cut_down_to_one():
    with pytest.raises(InputError, match="line 11"):
        read(io.StringIO(TEXT + TEXT.replace("t_us", "t_ms")))
    with pytest.raises(InputError, match="line 10"):
        read(
            io.StringIO(TEXT.partition("\n")[2] + TEXT),
            columns={"time": 0, "atoms": 2},
            time_unit="us",
        )


@pytest.mark.parametrize(
    "document",
    [
        COLUMNS,
        {"settings": {"delay": 3, "atoms": "Rb"}, "run": {"data": COLUMNS}, "odd": [[1], {"a": 2}]},
        ROWS,
        {"points": [{"t_us": row["t_us"], "result": row | {"t_us": None}} for row in ROWS]},
        [list(COLUMNS), *LISTS],
        {"columns": list(COLUMNS), "index": list(range(9)), "data": LISTS},
        {name: dict(enumerate(values)) for name, values in COLUMNS.items()},
        dict(enumerate(ROWS)),
        {"t_us": COLUMNS["t_us"], "survived": OUTCOMES},
        [
            {"t_us": t, "shots": [{"survived": k > 0} for k in ks]}
            for t, ks in zip(COLUMNS["t_us"], OUTCOMES, strict=True)
        ],
    ],
)
def test_json(document):
    assert_right(json.dumps(document))
    assert_right(io.BytesIO(json.dumps(document, indent=1).encode("utf-16")))


def test_json_lines():
    lines = "".join(json.dumps(row) + "\r\n" for row in ROWS)
    assert_right(lines)
    assert_right('{"species": "Rb87", "depth": 290}\n' + lines)
    assert read(io.StringIO(lines + '{"t_us": 9')).flags == ("missing-rows",)
    assert read(io.StringIO(lines + '{"t_us": 9}')).flags == ("missing-rows",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"t_us": [0, 5],\n"atoms": [1, 0,]}', "line 2: it is not valid JSON"),
        ("{'t_us': [0, 5], 'atoms': [1, 0]}", "not valid JSON"),
        ('{"t_us": [0, 5], "atoms": [1, "x"]}', "row 1, column 'atoms': 'x'"),
        ('{"t_us": [0, 5], "atoms": [1, 1' + "0" * 400 + "]}", "not a finite number"),
        ("[" * 10**5, "nested more than"),
        ('{"a":' * 50 + "1" + "}" * 50, "nested more than"),
        (json.dumps([{str(k): 1} for k in range(1000)]), "too few names in common"),
        (json.dumps({"t": [0] * 999, "atoms": [[1] * 999] + [[1]] * 998}), "too unequal"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(io.StringIO(text))


def test_the_roles_of_one_run_stay_together():
    text = json.dumps({"cold": COLUMNS, "hot": COLUMNS | {"recaptured": (KEPT // 2).tolist()}})
    assert_right(text, columns={"time": "cold.t_us"})
    with pytest.raises(InputError, match="could each be"):
        read(io.StringIO(text))


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip("python_calamine")
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_workbooks():
    table = [list(COLUMNS), *LISTS]
    notes = [["depth", 290], ["waist", 1.1]]
    beside = [[None, *row, None, *(notes[k] if k < 2 else [])] for k, row in enumerate(table)]
    for rows in (
        [*table, ["Total", 310, 148]],
        [["Title"], [], *beside],
        list(zip(*table, strict=True)),
    ):
        assert_right(io.BytesIO(workbook(notes=notes, scan=rows)))
    with pytest.raises(InputError, match="sheet 'scan', row 4, column 'loaded': 'x'"):
        read(io.BytesIO(workbook(scan=[[], *table[:2], [5, "x", 1], *table[3:]])))

    both = workbook(notes=notes, **{"5": table[:4], "10": table})
    with pytest.raises(InputError, match=r"'5', '10' each hold a scan.\n.*where="):
        read(io.BytesIO(both))
    assert_right(io.BytesIO(both), where={"sheet": 10})
    groups = read_groups(io.BytesIO(both), "sheet")
    assert (list(groups), len(groups["5"])) == (["5", "10"], 3)


def test_a_stray_cell_far_away_asks_for_no_memory():
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read(io.BytesIO(file.getvalue()))


def test_a_folder_with_a_file_for_each_column(tmp_path):
    np.savetxt(tmp_path / "run7_times_us.txt", TIMES)
    np.savetxt(tmp_path / "run7_loaded.csv", [LOADED], delimiter=",")
    np.save(tmp_path / "run7_recaptured.npy", KEPT)
    (tmp_path / "notes.txt").write_text("Simulated.")
    (tmp_path / "plot.png").write_bytes(b"\0")
    assert is_one_run(str(tmp_path))
    assert_right(tmp_path)
    (runs := tmp_path / "runs").mkdir()
    (runs / "a.csv").write_text(TEXT)
    assert not is_one_run(str(runs))
    with pytest.raises(InputError, match="a scan of its own"):
        read(runs)


def test_xarray(tmp_path):
    xr = pytest.importorskip("xarray")
    kept, loaded = K[: 9 * 60].reshape(9, 60)[:, :9], L.reshape(9, 60)[:, :9]
    data = xr.Dataset(
        {"survived": (("t", "site"), kept), "loaded": (("site", "t"), loaded.T)},
        {"t": ("t", TIMES / 1000, {"units": "ms"})},
    )
    data.to_netcdf(tmp_path / "scan.nc", engine="scipy")
    for source in (data, data.transpose(), tmp_path / "scan.nc"):
        assert_right(source, summed(TIMES[:, None], kept, loaded))
        assert read_groups(source, "site")["4"].trials.tolist() == loaded[:, 4].tolist()
    assert_right(data["survived"].T, summed(TIMES[:, None], kept, 1))


OCTAVE = """
t_us = {t_us}; loaded = {loaded}; recaptured = int32({recaptured});
note = sprintf('a\\n# name: x'); f = @(x) x + t_us; z = 1i; e = []; on = true; s = sparse(eye(2));
for k = 1:9
  scan(k).t_us = t_us(k); scan(k).note = 'n';
  scan(k).survived = (1:loaded(k)) <= recaptured(k);
end
cells = {{scan.survived}};
nested.data = struct('t_us', t_us', 'loaded', loaded', 'recaptured', recaptured');
nested.c = {{1, 'a'}};
cube = reshape([loaded; double(recaptured)], 2, 1, 9);
matrix = [t_us; loaded; double(recaptured)]';
steps = 0:10:80;
for form = {{'-text', '-v7', '-hdf5'}}
  save(form{{1}}, ['plain' form{{1}}], 'note', 'z', 't_us', 'e', 'on', 's', 'loaded', 'recaptured');
  for name = {{'scan', 'nested', 'matrix'}}
    save(form{{1}}, [name{{1}} form{{1}}], name{{1}});
  end
  save(form{{1}}, ['cells' form{{1}}], 't_us', 'cells', 'cube', 'steps');
end
save('handle', 'f', 't_us', 'loaded', 'recaptured'); save('-binary', 'binary', 't_us');
"""


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_what_octave_writes(tmp_path):
    pytest.importorskip("h5py")
    command = ["octave-cli", "--norc", "--no-history", "--eval", OCTAVE.format(**COLUMNS)]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for form in ("-text", "-v7", "-hdf5"):
        for name in ("plain", "scan", "nested"):
            assert_right(tmp_path / (name + form))
        columns = {"time": 0, "trials": "matrix[:, 1]", "atoms": 2}
        assert_right(tmp_path / f"matrix{form}", columns=columns, time_unit="us")
        assert_right(tmp_path / f"cells{form}", columns={"atoms": "cells"})
        columns = {"time": "steps", "trials": "cube[0, 0, :]", "atoms": "cube[1]"}
        expected = summed(np.arange(0, 90, 10), KEPT, LOADED)
        assert_right(tmp_path / f"cells{form}", expected, columns=columns, time_unit="us")
    assert_right(tmp_path / "handle")
    with pytest.raises(InputError, match="save with -v7"):
        read(tmp_path / "binary")


RANGE = "# name: t_us\n# type: double_range\n# base, limit, increment\n0 {} 5\n\n"
ATOMS = "# name: atoms\n# type: matrix\n# rows: 1\n# columns: {}\n 2 NA 0\n"
CELL = "# name: c\n# type: cell\n# rows: {}\n# columns: 1\n"


def test_octave_text_and_its_limits():
    record = read(io.StringIO(RANGE.format(10) + ATOMS.format(3)))
    assert (record, record.flags) == (Record([0, 1e-5], [2, 0]), ("missing-rows",))
    for text, message in [
        (RANGE.format(10) + ATOMS.format(4), "line 6: 'atoms' cannot be read: it has 3 values"),
        (RANGE.format(1e12), "longer than the limit"),
        (CELL.format(1) * 99, "nested more than"),
        (CELL.format(10**8), "ends within it"),
    ]:
        with pytest.raises(InputError, match=message):
            read(io.StringIO(text))


def test_an_opaque_object_does_not_stop_the_other_variables(tmp_path):
    def element(kind, data):
        return np.array([kind, len(data)], "=u4").tobytes() + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, np.array([kind, 0], "=u4").tobytes())

    inner = flags(13) + element(5, np.int32([1, 1]).tobytes()) + element(1, b"")
    inner = element(14, inner + element(6, bytes(4)))
    words = (element(1, word) for word in (b"note", b"MCOS", b"string"))
    opaque = element(14, flags(17) + b"".join(words) + inner)
    savemat(file := io.BytesIO(), COLUMNS)
    header, variables = file.getvalue()[:128], file.getvalue()[128:]
    assert_right(io.BytesIO(header + opaque + variables + opaque))
    with pytest.raises(InputError, match="only a MATLAB table, string or other object"):
        read(io.BytesIO(header + opaque))


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


def test_structs_cells_and_objects_of_matlab_73(tmp_path, h5py):
    def put(group, name, values, kind="double", **options):
        node = group.create_dataset(name, data=np.atleast_2d(values).T, **options)
        node.attrs.update({"MATLAB_class": np.bytes_(kind)} if kind else {})
        return node

    def refer(group, name, cells, kind):
        store = group.file.require_group("#refs#")
        links = [put(store, str(len(store)), cell).ref for cell in cells]
        return put(group, name, links, kind, dtype=h5py.ref_dtype)

    with h5py.File(tmp_path / "struct.mat", "w", userblock_size=512) as file:
        scan = file.create_group("scan")
        scan.attrs["MATLAB_class"] = np.bytes_("struct")
        refer(scan, "t_us", TIMES, None)
        refer(scan, "survived", OUTCOMES, None)
        put(file, "trials", [7] * 6, "string").attrs["MATLAB_object_decode"] = 3
    with h5py.File(tmp_path / "cell.mat", "w", userblock_size=512) as file:
        put(file, "t_us", TIMES)
        refer(file, "survived", OUTCOMES, "cell")
    assert_right(tmp_path / "struct.mat")
    assert_right(tmp_path / "cell.mat")
    with h5py.File(tmp_path / "cell.mat", "a") as file:
        file["survived"][...] = np.full((9, 1), file["survived"].ref)
    with pytest.raises(InputError, match="refers to"):
        read(tmp_path / "cell.mat")


def artiq(h5py, attributes=None, **datasets):
    with h5py.File(file := io.BytesIO(), "w") as root:
        for name, values in datasets.items():
            root[f"datasets/{name}"] = values
        root["datasets/times"].attrs.update(attributes or {"unit": "us"})
    file.seek(0)
    return file


@pytest.mark.parametrize(
    ("factor", "attributes"),
    [
        (1e-6, {"unit": "ms"}),
        (1e-6, {"unit": "us", "scale": 1e-6}),
        (1e-3, {"unit": "ms", "scale": 1}),
        (1, {"unit": "us", "scale": 1.0}),
        (1, {"unit": "ms", "scale": 1e3}),
        (1e3, {"unit": "us", "scale": 1e3}),
        (1, {"unit": "µs"}),
    ],
)
def test_artiq_units(h5py, factor, attributes):
    file = artiq(h5py, attributes, times=factor * TIMES[:5], atoms=KEPT[:5], trials=LOADED[:5])
    assert_right(file, TALLIES[:5])


@pytest.mark.parametrize(
    "summary",
    [
        {"survival": K.reshape(9, 60).mean(axis=1)},
        {"atoms": K.reshape(9, 60).sum(axis=1), "trials": [60] * 9},
        {"n_shots": 60, "atoms": K.sum()},
    ],
)
def test_a_matrix_beside_its_summary(h5py, summary):
    file = artiq(h5py, times=TIMES * 1e-6, survived=K.reshape(9, 60), **summary)
    assert_right(file, summed(T, K, 1))


@pytest.mark.parametrize(
    "lengths", [(401, 400, 400), (401, 401, 400), (400, 401, 400), (540, 400, 400)]
)
def test_a_run_that_was_stopped_between_appends(h5py, lengths):
    times, loaded, kept = (column[:n] for column, n in zip((T, L, K), lengths, strict=True))
    record = read(artiq(h5py, times=times * 1e-6, loaded=loaded, atoms=kept))
    assert (tallies(record), record.flags) == (summed(T[:400], kept, L[:400]), ("missing-rows",))


def test_a_matrix_that_was_stopped_between_appends(h5py):
    record = read(artiq(h5py, times=TIMES[:7] * 1e-6, survived=K.reshape(9, 60)[:6]))
    assert (tallies(record), record.flags) == (summed(T, K, 1)[:6], ("missing-rows",))


@pytest.mark.parametrize(
    ("typed", "note", "factor"),
    [
        ("20*us", "us", 1e-6),
        ("20 * us", "ms", 1e-6),
        ("2e-5", "us", 1e-6),
        ("2e-5", "ms", 1e-6),
        ("20", "us", 1),
        ("0.02", "ms", 1e-3),
        ("t/us", "us", 1),
    ],
)
def test_labscript_shots_in_a_folder_for_each_engage(
    tmp_path, h5py, monkeypatch, typed, note, factor
):
    for k, (time, loaded, kept) in enumerate(LISTS[:5]):
        (folder := tmp_path / "day" / f"{k:04}").mkdir(parents=True)
        with h5py.File(folder / "shot.h5", "w") as file:
            file.create_group("globals/g/units").attrs.update(t_release=note, hold="ms")
            file["globals/g"].attrs.update(t_release=typed, hold="200*ms")
            file["globals"].attrs.update(t_release=time * factor, hold=0.2)
            file["results/count/pair"] = [loaded, kept]
            nested = "Content-Type: application/json " + json.dumps({"recaptured": kept})
            file.create_group("results/count/roi").attrs.update(loaded=loaded, fit=nested)

    class Locking(h5py.File):  # as importing lyse leaves it
        def __init__(self, name, mode):
            super().__init__(name + "", mode)

    monkeypatch.setattr(h5py, "File", Locking)
    assert_right(tmp_path, TALLIES[:5])
    groups = read_groups(tmp_path, "hold", columns={"trials": "pair[:, 0]", "atoms": "pair[:, 1]"})
    assert (tallies(groups["0.2"]), groups.unit) == (TALLIES[:5], "s")


NAMES = st.sampled_from(["t_us", "atoms", "trials", "p", "photons", "0", "1", "data", "columns"])
LEAVES = (
    st.none() | st.booleans() | st.integers(-1, 3) | st.floats() | st.sampled_from(["", "5 us"])
)
TREES = st.recursive(
    LEAVES, lambda t: st.lists(t, max_size=3) | st.dictionaries(NAMES, t), max_leaves=8
)


def gives_a_record_or_an_input_error(text):
    try:
        record = read(io.StringIO(text))
    except InputError as error:
        return len(str(error).splitlines()) < 16
    return record == Record(record.times, record.atoms, record.trials)


@settings(max_examples=30)
@given(TREES, TREES, TREES)
def test_any_json(times, atoms, other):
    assert gives_a_record_or_an_input_error(json.dumps({"t_us": times, "atoms": atoms, "x": other}))
    # Whatever else a file holds, a scan in it is read. Nested usual names may compete with its own.
    scan = {"t_us": [0, 9, 20, 35], "atoms": [9, 7, 4, 1], "trials": [9] * 4}
    record = read(
        io.StringIO(json.dumps(scan | {"x": other})), columns={"time": 0, "atoms": 1, "trials": 2}
    )
    assert tallies(record) == [[0, 9, 9], [9, 7, 9], [20, 4, 9], [35, 1, 9]]


@settings(max_examples=30)
@given(
    st.lists(
        st.sampled_from((RANGE + CELL + ATOMS + "# length: 1").replace("{}", "3").split("\n")),
        max_size=9,
    )
)
def test_any_octave_text(lines):
    assert gives_a_record_or_an_input_error(
        RANGE.format(10) + "\n".join(lines) + "\n" + ATOMS.format(3)
    )
