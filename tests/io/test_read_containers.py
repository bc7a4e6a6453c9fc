"""Files that grow, that refer to others, or that are read as a list. The data are made up."""

import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from made_up import KEPT, LOADED, TALLIES, TIMES, tallies
from scipy.io import savemat

from pybayesrr import InputError, read
from pybayesrr._io.sources import open_table

h5py = pytest.importorskip("h5py")
xr = pytest.importorskip("xarray")
ROWS = np.rec.fromarrays([TIMES, KEPT, LOADED], names="t_us,atoms,trials")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def appended(arrays):
    with open("a.npy", "wb") as file:
        for array in arrays:
            np.save(file, array)
    return "a.npy"


def test_arrays_that_were_appended_to_one_file():
    for blocks in (np.split(ROWS, [2, 7]), list(ROWS)):
        assert tallies(read(appended(blocks))) == TALLIES
    columns = {"time": 0, "atoms": 1, "trials": 2}
    for arrays in ([TIMES, KEPT, LOADED], TALLIES):
        assert tallies(read(appended(arrays), columns=columns, time_unit="us")) == TALLIES
    os.truncate(appended([ROWS, ROWS]), os.path.getsize("a.npy") - 5)
    record = read("a.npy")
    assert tallies(record) == TALLIES
    assert "no whole array" in record.advice["missing-rows"]


@pytest.mark.parametrize("files", [1, 2, 3])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_few_large_files(files, suffix):
    scan = {name: np.tile(ROWS[name], 500) for name in ROWS.dtype.names}
    paths = [f"{k}{suffix}" for k in range(files)]
    for path in paths:
        savemat(path, scan) if suffix == ".mat" else np.savez(path, **scan)
    assert read(paths).atoms.sum() == files * 500 * KEPT.sum()


def atoms_by_site(record):
    each = {site: read(record, where={"site": site}) for site in record.sites}
    return {site: (own.atoms.sum(), own.trials.sum()) for site, own in each.items()}


def as_netcdf(path, times, atoms, labels, turned=False):
    values = xr.DataArray(atoms, dims=("shot", "site"), coords={"site": labels})
    scan = xr.Dataset({"atoms": values.T if turned else values, "t_us": ("shot", times)})
    scan.to_netcdf(path, engine="scipy")


def as_npz(path, times, atoms, labels):
    with open(path, "wb") as file:
        np.savez(file, t_us=times, atoms=atoms, site=labels)


def as_record(path, times, atoms, labels):
    as_netcdf("own.nc", times, atoms, labels)
    read("own.nc").write(path)


SITE_FILES = {
    "netCDF": as_netcdf,
    "netCDF by site": lambda *given: as_netcdf(*given, turned=True),
    "npz": as_npz,
    "record": as_record,
}


@pytest.mark.parametrize("second", [[7, 3, 5], [5, 3, 7], [9, 5], [9, 3, 5]])
@pytest.mark.parametrize("label", [int, "at {}".format])
@pytest.mark.parametrize("kind", SITE_FILES)
def test_sites_are_matched_by_label(kind, label, second):
    expected = {}
    for path, sites, shots in (("a.csv", [7, 3, 5], 18), ("b.csv", second, 27)):
        atoms = np.arange(shots)[:, None] < np.array(sites)  # a site keeps as many as its label
        SITE_FILES[kind](path, np.sort(np.resize(TIMES, shots)), atoms * 1, list(map(label, sites)))
        for site in sites:
            expected[label(site)] = tuple(np.add(expected.get(label(site), 0), (site, shots)))
    if kind == "npz" and len(second) != 3:  # which does not say what axis the labels belong to
        with pytest.raises(InputError, match=r"'site' has the shape \(2,\)"):
            read(["a.csv", "b.csv"])
    else:
        assert atoms_by_site(read(["a.csv", "b.csv"])) == expected


def test_text_labels_in_netcdf():
    cooling = ["pgc"] * 4 + ["raman"] * 5
    scan = xr.Dataset(
        {n: ("row", ROWS[n]) for n in ROWS.dtype.names} | {"cooling": ("row", cooling)}
    )
    scan.to_netcdf("a.nc", engine="scipy")
    assert tallies(read("a.nc", where={"cooling": "raman"})) == TALLIES[4:]


@pytest.mark.parametrize("scale", [1e-4, -1e-4])
@pytest.mark.parametrize("packed", [False, True])
def test_a_valid_range_is_that_of_its_type(scale, packed):
    limits = np.sort([0, round(0.95 / scale)]).astype("i2") if packed else [0.0, 0.95]
    survival = ("t_us", [0.95, 0.7, 1.5, 0.15, 0], {"valid_range": limits})
    scan = xr.Dataset({"survival": survival, "trials": ("t_us", [60] * 5)}, {"t_us": TIMES[:5]})
    packing = {"dtype": "i2", "scale_factor": scale, "_FillValue": -32000}
    scan.to_netcdf("a.nc", engine="scipy", encoding={"survival": packing})
    for source in ("a.nc", xr.load_dataset("a.nc", engine="scipy")):
        assert read(source).atoms.tolist() == [57, 42, 9, 0]


def virtual(source, length=9, part=np.s_[:], path="v.h5", name="atoms"):
    layout = h5py.VirtualLayout((9,), "i8")
    layout[:] = h5py.VirtualSource(source, "a", (length,))[part]
    with h5py.File(path, "w") as file:
        file["t_us"], file["trials"] = TIMES, LOADED
        file.create_virtual_dataset(name, layout)
    return path


def test_a_virtual_dataset_is_read_only_if_its_source_has_every_value():
    with h5py.File("source.h5", "w") as file:
        file["a"] = [0, 0, *KEPT]
    for source in ("source.h5", os.path.abspath("moved/source.h5")):
        assert tallies(read(virtual(source, 11, np.s_[2:]))) == TALLIES
    with h5py.File("v.h5"):
        assert tallies(read("v.h5")) == TALLIES
    virtual("source.h5", 13, np.s_[4:], "inner.h5", "a")
    for source in (("source.h5", 13, np.s_[4:]), ("inner.h5",)):
        with pytest.raises(InputError, match=r"source\.h5 lacks a, or part of it"):
            read(virtual(*source))


LIVE = """
import h5py, sys
file = h5py.File("a.h5", "w", libver="latest")
columns = [file.create_dataset(name, (0,), "f8", maxshape=(None,)) for name in ("t_us", "atoms")]
file.swmr_mode = True
for column, values in zip(columns, ([0, 10, 20, 30, 40], [1, 1, 0, 0])):
    column.resize((len(values),))
    column[:] = values
    column.flush()
print(flush=True)
sys.stdin.readline()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="HDF5 does not support SWMR on Windows")
def test_a_file_that_is_still_being_written():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", LIVE], **pipes) as writer:
        writer.stdout.readline()
        record = read("a.h5")
    assert (record.atoms.tolist(), record.flags) == ([1, 1, 0, 0], ("missing-rows",))


def labscript(failed):
    """Write 12 shots, in which some cameras `failed`. The atom is kept in the first six."""
    os.mkdir("run")
    for shot in range(12):
        with h5py.File(f"run/{shot}.h5", "w") as file:
            file.create_group("globals").attrs["t_release"] = 1e-6 * shot
            file.create_group("results/count").attrs["atoms"] = int(shot < 6)
            for camera in ("top", "side"):
                is_failed = shot in failed.get(camera, ())
                file[f"images/{camera}/fl/pair"] = np.full((2 - is_failed, 5, 5), shot)
                file[f"images/{camera}"].attrs["failed_shot"] = is_failed


def test_failed_shots_of_labscript_are_left_out():
    labscript({"top": [2, 7], "side": range(12)})
    record = read("run")
    assert np.round(record.times * 1e6).tolist() == [0, 1, 3, 4, 5, 6, 8, 9, 10, 11]
    assert "2 of 12 shots as failed_shot for the camera 'top' (2.h5, 7.h5)" in str(record.advice)
    with ExitStack() as stack:
        table = open_table("run", stack)
        pixels = table.sliceable(table.paths.index("images/top/fl/pair"))[:, 1, 0, 0]
    np.testing.assert_array_equal(pixels, [0, 1, np.nan, 3, 4, 5, 6, np.nan, 8, 9, 10, 11])
