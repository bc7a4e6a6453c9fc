"""Arrays, data frames and binary files, made up here in the layouts of their programs."""

import json
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from pybayesrr import InputError, Record
from pybayesrr._io import read, read_groups

TIMES, ATOMS = [0, 5e-6, 22e-6], [2, 1, 0]
RECORD = Record(TIMES, ATOMS)
MATRIX = np.column_stack([TIMES, ATOMS])
POSITIONS = {"time": 0, "atoms": 1}


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


@pytest.mark.parametrize(
    "source",
    [
        {"t": TIMES, "atoms": ATOMS, "image": np.zeros((4, 4, 4)), "note": "x", 5: [[1], []]},
        {"t": np.array(TIMES, ">f8"), "atoms": np.array([[2], [1], [0]], "u1")},
        {"t_us": ["0", "5", "22"], "atoms": [b"2", b"1", b"0"]},
        {"t": np.array([0, 5, 22], "m8[us]"), "atoms": ATOMS},
        np.rec.fromarrays([TIMES, ATOMS], names="time,atoms"),
    ],
)
def test_arrays(source):
    assert read(source) == RECORD


def test_the_arrays_given_are_left_alone():
    times = np.array(TIMES)
    record = read({"t": times, "atoms": ATOMS})
    times[0] = 1e-3
    assert record == RECORD


@pytest.mark.parametrize(
    "atoms", [[2, None, 0], [2, np.nan, 0], np.ma.array(ATOMS, mask=[0, 1, 0])]
)
def test_missing_values_in_arrays_are_reported(atoms):
    record = read({"t": TIMES, "atoms": atoms})
    assert record == RECORD[::2]
    assert "(row 1)" in record.advice["missing-rows"]


def test_a_matrix_of_shots_runs_along_the_times():
    shots, expected = np.array([[1, 1], [1, 0], [0, 0]]), [1, 1, 1, 0, 0, 0]
    assert read({"t": TIMES, "atoms": shots}) == Record(np.repeat(TIMES, 2), expected)
    assert read({"t": TIMES, "atoms": shots.T}) == Record(TIMES * 2, shots.T.ravel())
    assert read_groups({"t": TIMES, "site": [7, 8], "atoms": shots}, "site")["8"] == Record(
        TIMES, [1, 0, 0]
    )


def test_a_setting_is_taken_for_the_trials_only_on_request():
    source = {"t": TIMES, "atoms": ATOMS, "n_shots": 3}
    with pytest.raises(InputError, match="'n_shots' may count"):
        read(source)
    assert read(source, trials=1) == RECORD
    assert read(source, columns={"trials": "n_shots"}) == Record(TIMES, ATOMS, 3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (7, "cannot read a int"),
        ({}, "no arrays"),
        ({"t": [], "atoms": []}, "no rows"),
        ({"t": TIMES[:2], "atoms": ATOMS}, r"column 't': its shape \(2,\)"),
        ({"t": TIMES, "atoms": [1]}, "column 'atoms': it has fewer values"),
        ({"t": 1e-5, "x": TIMES, "atoms": ATOMS}, "column 't': it is one value"),
        ({"t": TIMES, "atoms": np.eye(3)}, r"name its axes(?s:.*)atoms\[time, repeat\]"),
        ({"t": TIMES, "atoms": [1, 1j, 0]}, "not a finite number"),
        ({"t": TIMES, "atoms": [1, "x", 0]}, "row 1, column 'atoms': 'x'"),
        ({"t": TIMES, "atoms": [[1, 0], [1, -1], [0, 0]]}, r"element \[1, 1\]"),
        ({"t": 0, "atoms": np.broadcast_to(1, 10**9)}, "limit"),
        (np.zeros((2, 30)), "transpose"),
        ("absent.csv", "absent.csv: cannot be read: No such file"),
    ],
)
def test_bad_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_quantities_keep_their_unit():
    units = pytest.importorskip("pint").UnitRegistry()
    assert read({"t": np.array([0, 5, 22]) * units.us, "atoms": ATOMS}) == RECORD
    with pytest.raises(InputError, match="meter"):
        read({"t": np.array(TIMES) * units.m, "atoms": ATOMS}, time_unit="s")


def test_data_frames():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"t_us": [0, 5, 22], "atoms": ATOMS, "run": ["a", "b", "a"]})
    assert read(frame) == read(frame.set_index("t_us")) == RECORD
    assert read_groups(frame, "run") == {"a": RECORD[::2], "b": RECORD[1]}
    frame["atoms"] = pd.array([2, None, 0], "Int64")
    assert (read(frame), read(frame).flags) == (RECORD[::2], ("missing-rows",))


def test_numpy_files(tmp_path):
    np.save(tmp_path / "scan.npy", MATRIX)
    np.savez(tmp_path / "matrix.npz", MATRIX)
    np.savez(tmp_path / "scan.npz", release_time=TIMES, atoms=ATOMS, depth=290e-6)
    assert read(tmp_path / "scan.npy", columns=POSITIONS) == RECORD
    assert read(tmp_path / "matrix.npz", columns=POSITIONS) == RECORD
    assert read(tmp_path / "scan.npz") == RECORD


def test_pickles_and_spreadsheets_are_refused(tmp_path):
    np.save(tmp_path / "scan.npy", MATRIX.astype(object))
    np.savez(tmp_path / "scan.npz", t=TIMES, atoms=np.array(ATOMS, object))
    for name in ("scan.npy", "scan.npz"):
        with pytest.raises(InputError, match="pickle"):
            read(tmp_path / name, columns=POSITIONS)
    with zipfile.ZipFile(tmp_path / "scan.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="save it as CSV"):
        read(tmp_path / "scan.xlsx")


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"t": TIMES, "atoms": ATOMS, "note": "made up"}, None),
        ({"scan": {"t": TIMES, "atoms": ATOMS}}, {"time": "scan.t"}),
        ({"shots": np.rec.fromarrays([TIMES, ATOMS], names="t,atoms")}, None),
        ({"data": MATRIX}, POSITIONS),
    ],
)
def test_matlab_files(tmp_path, variables, columns):
    savemat(tmp_path / "scan.mat", variables)
    assert read(tmp_path / "scan.mat", columns=columns) == RECORD


@pytest.mark.parametrize(
    ("variables", "columns"),
    [({"t": [TIMES], "atoms": [ATOMS]}, None), ({"m": MATRIX.T}, POSITIONS)],
)
def test_matlab_73_files(tmp_path, h5py, variables, columns):
    with h5py.File(tmp_path / "scan.mat", "w", userblock_size=512) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("shots", data=[[51]]).attrs["MATLAB_class"] = np.bytes_("char")
    with open(tmp_path / "scan.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read(tmp_path / "scan.mat", columns=columns) == RECORD


@pytest.fixture
def artiq_file(tmp_path, h5py):
    with h5py.File(tmp_path / "000000012-Scan.h5", "w") as file:
        file["rid"] = 12
        file["archive/atoms"] = [9, 9, 9]
        file["datasets/scan.t_release"] = TIMES
        file["datasets/scan.t_release"].attrs.update(unit="us", scale=1e-6)
        file["datasets/scan.atoms"] = ATOMS
    return tmp_path / "000000012-Scan.h5"


def test_artiq_results(artiq_file):
    assert read(artiq_file) == read(artiq_file, columns={"atoms": "scan.atoms"}) == RECORD


def test_hdf5_without_h5py_says_what_to_install(artiq_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="'hdf5' extra"):
        read(artiq_file)


def test_truncated_files_are_refused(artiq_file, tmp_path):
    np.save(tmp_path / "scan.npy", MATRIX)
    RECORD.write(tmp_path / "scan.npz")
    savemat(tmp_path / "scan.mat", {"t": TIMES, "atoms": ATOMS})
    for path in (artiq_file, *tmp_path.glob("scan.*")):
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(InputError, match=f"{path.name}.*cannot be read"):
            read(path, columns=POSITIONS)


def write_ndscan(h5py, path, prefix, axes):
    spec = {"unit": "us", "scale": 1e-6}
    schema = [{"param": {"fqn": f"lab.Scan.{name}", "spec": spec}, "path": "*"} for name in axes]
    with h5py.File(path, "w") as file:
        file[f"datasets/{prefix}ndscan_schema_revision"] = 2
        file[f"datasets/{prefix}axes"] = json.dumps(schema)
        file[f"datasets/{prefix}points.channel_atoms"] = ATOMS
        for i, values in enumerate(axes.values()):
            file[f"datasets/{prefix}points.axis_{i}"] = values
    return path


@pytest.mark.parametrize("prefix", ["ndscan.", "ndscan.rid_12."])
def test_ndscan_results(tmp_path, h5py, prefix):
    path = write_ndscan(h5py, tmp_path / "scan.h5", prefix, {"release_time": TIMES})
    assert (read(path), read(path).flags) == (RECORD, ())
    assert read(path, columns={"time": "axis_0", "atoms": "channel_atoms"}) == RECORD


def test_a_second_ndscan_axis_is_flagged_or_split(tmp_path, h5py):
    path = write_ndscan(h5py, tmp_path / "scan.h5", "ndscan.", {"phase": [1, 2, 1], "t": TIMES})
    assert read(path).flags == ("axes-pooled",)
    group = read_groups(path, "phase")["1"]
    assert (group, group.flags) == (RECORD[::2], ())


def write_shot(h5py, path, time, unit, atoms):
    with h5py.File(path, "w") as file:
        units = file.create_group("globals/timing/units")
        units.attrs["t_release"] = unit
        file["globals/timing"].attrs["t_release"] = "linspace(0, 22, 3)"
        file["globals"].attrs.update(t_release=time, unset=h5py.Reference(), roi=[1, 2])
        if atoms is not None:
            file.create_group("results/count").attrs["atoms"] = atoms


def test_a_labscript_global_is_not_taken_for_the_trials(tmp_path, h5py):
    write_shot(h5py, tmp_path / "scan_0.h5", 5e-6, "", 1)
    with h5py.File(tmp_path / "scan_0.h5", "a") as file:
        file["globals"].attrs["repetitions"] = 50
    with pytest.raises(InputError, match="'globals/repetitions' may count"):
        read(tmp_path)
    assert read(tmp_path, trials=1) == RECORD[1]


def test_labscript_folders(tmp_path, h5py):
    with pytest.raises(InputError, match="no labscript shot files"):
        read(tmp_path)
    outcomes = [2, np.True_, "Content-Type: application/json 0", None]
    for i, (time, atoms) in enumerate(zip([0, 5, 22, 30], outcomes, strict=True)):
        write_shot(h5py, tmp_path / f"scan_{i}.h5", time, "us", atoms)
    record = read(tmp_path)
    assert record == read(tmp_path, columns={"atoms": "count/atoms"}) == RECORD
    assert "(shot scan_3.h5)" in record.advice["missing-rows"]
    with pytest.raises(InputError, match="give the folder"):
        read(tmp_path / "scan_0.h5")
    write_shot(h5py, tmp_path / "scan_4.h5", 0.04, "ms", 0)
    with pytest.raises(InputError, match="ms or us"):
        read(tmp_path, time_unit="us")
