"""Arrays are read only where they are used, and frames in pieces. The data are made up."""

import io
import os
import subprocess
import sys
import tracemalloc
import weakref
import zipfile
from contextlib import ExitStack

import numpy as np
import pytest
from made_up import KEPT, LOADED, TALLIES, TIMES, ods, tallies
from scipy.io import netcdf_file, savemat

from pybayesrr import InputError, read
from pybayesrr._io.formats import raw
from pybayesrr._io.sources import open_table
from pybayesrr._io.survey import survey

h5py = pytest.importorskip("h5py")
tifffile = pytest.importorskip("tifffile")
fits = pytest.importorskip("astropy.io.fits")
FRAMES = np.random.default_rng(0).integers(0, 2**15, (12, 70, 64), np.uint16)
SCAN = {"t_us": TIMES, "atoms": KEPT, "trials": LOADED}
INDICES = [np.s_[...], np.s_[1::2], np.s_[-1], np.s_[9:2:-3, 5, ::7], np.s_[..., 3], np.s_[4:4]]


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def matlab73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_(values.dtype.name)


def netcdf(path, **arrays):
    with netcdf_file(path, "w") as file:
        file.createDimension("shot", None)
        for name, values in arrays.items():
            dims = {f"{name}{axis}": n for axis, n in enumerate(values.shape)}
            for pair in dims.items():
                file.createDimension(*pair)
            axes = ("shot", *list(dims)[1:]) if name == "frames" else tuple(dims)
            variable = file.createVariable(name, "h", axes)
            variable[:], variable._Unsigned = values, "true"


def folder(path, **arrays):
    path.mkdir()
    for name, values in arrays.items():
        np.save(path / name, values)


def opened(save):
    def write(path, **arrays):
        with path.open("wb") as file:
            save(file, **arrays)

    return write


CONTAINERS = {
    "npz": opened(np.savez),
    "compressed npz": opened(np.savez_compressed),
    "MATLAB 5": opened(lambda file, **arrays: savemat(file, arrays, do_compression=True)),
    "MATLAB 7.3": matlab73,
    "HDF5": hdf5,
    "netCDF": netcdf,
    "folder": folder,
}


def appended_tiff(path):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True)


def file_for_each(suffix, write, size=1):
    def each(path):
        path.mkdir()
        (path / "notes.txt").write_text("Made up.")
        for k in range(0, 12, size):
            write(path / f"shot_{k}{suffix}", FRAMES[k : k + size].squeeze())

    return each


def labscript(path):
    def shot(file, frame):
        with h5py.File(file, "w") as root:
            root.create_group("globals").attrs["t_release"] = 1e-5
            root.create_group("results/count").attrs["atoms"] = 1
            root["images/side/after/atoms"] = frame

    path.mkdir()
    for k, frame in enumerate(FRAMES):
        shot(path / f"shot_{k:02}.h5", frame)


def structured(save):
    rows = np.zeros(12, [("t (μs)", "f8"), ("frames", "u2", FRAMES.shape[1:])])
    rows["frames"] = FRAMES
    return lambda path: save(path, rows)


def npy(path, array, version=(3, 0)):
    with path.open("wb") as file:
        np.lib.format.write_array(file, array, version)


STACKS = {
    **{name: lambda path, w=write: w(path, frames=FRAMES) for name, write in CONTAINERS.items()},
    "npy": lambda path: npy(path, FRAMES.astype(">u2"), (1, 0)),
    "npy by columns": lambda path: npy(path, np.asfortranarray(FRAMES)),
    "npy with fields": structured(npy),
    "HDF5 with fields": structured(lambda path, rows: hdf5(path, rows=rows)),
    "TIFF": lambda path: tifffile.imwrite(path, FRAMES, byteorder=">"),
    "TIFF of ImageJ": lambda path: tifffile.imwrite(path, FRAMES, imagej=True, truncate=True),
    "compressed TIFF": lambda path: tifffile.imwrite(path, FRAMES, compression="zlib"),
    "appended TIFF": appended_tiff,
    "FITS": lambda path: fits.writeto(path, FRAMES),
    "FITS extensions": lambda path: [fits.append(path, frame) for frame in FRAMES],
    "TIFF folder": file_for_each(".tif", tifffile.imwrite),
    "FITS folder": file_for_each(".fits", fits.writeto, 2),
    "labscript": labscript,
}


def assert_frames(source):
    with ExitStack() as stack:
        table = open_table(source, stack)
        (column,) = (c for c in range(len(table.names)) if len(table.shape(c)) == 3)
        frames = table.sliceable(column)
        assert (table.shape(column), frames.shape) == (FRAMES.shape, FRAMES.shape)
        for index in INDICES:
            np.testing.assert_array_equal(frames[index], FRAMES[index], strict=True)
        with pytest.raises(IndexError):
            frames[12]
        piece = frames[::2]
        memory = weakref.ref(piece if piece.base is None else piece.base)
        del piece
        # A piece is freed at once, unless it is a view of a stack that is all in memory.
        assert memory() is None or np.shares_memory(frames[0], frames[0])
        return table.names


@pytest.mark.parametrize("kind", STACKS)
def test_any_part_of_a_stack(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(raw, "BLOCK", 5000)
    monkeypatch.setattr("pybayesrr._io.tables.arrays.MAX_ROWS", 1000)
    STACKS[kind](path := tmp_path / "source")
    names = assert_frames(path)
    assert names == ["frames"] or not ("TIFF" in kind or "FITS" in kind)


def test_frames_in_memory_and_in_lists_of_files(tmp_path):
    xr = pytest.importorskip("xarray")
    np.save(tmp_path / "all.npy", FRAMES)
    mapped = np.load(tmp_path / "all.npy", "r")
    for source in (FRAMES, mapped, {"frames": list(FRAMES)}, xr.DataArray(FRAMES)):
        assert_frames(source)
    for suffix, save in ((".tif", tifffile.imwrite), (".npy", np.save)):
        for parts in (FRAMES, np.split(FRAMES, [5, 7])):
            files = [tmp_path / f"t_us={k}{suffix}" for k in range(len(parts))]
            for path, part in zip(files, parts, strict=True):
                save(path, part)
            assert assert_frames(files)[1] == "t_us"


def test_frames_beside_files_of_columns(tmp_path):
    np.save(tmp_path / "times.npy", np.zeros(12))
    tifffile.imwrite(tmp_path / "after.tif", FRAMES)
    assert assert_frames(tmp_path) == ["times", "after"]
    (tmp_path / "after.tif").unlink()
    for k, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"{k}.tif", frame)
    assert assert_frames(tmp_path) == ["times", "frames"]
    tifffile.imwrite(tmp_path / "12.tif", FRAMES[0, 1:])
    assert "12.tif: 'frames' has the shape (1, 69, 64)" in survey(tmp_path)["problem"]


def test_the_frames_of_labscript_are_not_taken_for_its_results(tmp_path):
    labscript(tmp_path / "run")
    for columns in (None, {"atoms": "atoms"}):
        assert read(tmp_path / "run", columns=columns).atoms.tolist() == [1] * 12


@pytest.mark.parametrize("kind", ["TIFF", "compressed TIFF", "appended TIFF", "FITS", "npy"])
def test_a_stack_that_was_cut_short_is_refused(tmp_path, capsys, kind):
    STACKS[kind](path := tmp_path / "source")
    path.write_bytes(path.read_bytes()[:60_000])
    with pytest.raises(InputError, match="cannot be read"):
        assert_frames(path)
    assert capsys.readouterr().err == ""


def test_colour_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((20, 20, 3), "u1"), photometric="rgb")
    with pytest.raises(InputError, match="it is in colour"):
        read(tmp_path / "a.tif")


def test_a_compressed_stack_is_gone_through_once_for_each_of_its_images(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", frames=FRAMES)
    with ExitStack() as stack:
        frames, starts = open_table(tmp_path / "a.npz", stack).sliceable(0), []
        begin = zipfile.ZipFile.open
        monkeypatch.setattr(zipfile.ZipFile, "open", lambda *a: starts.append(a) or begin(*a))
        for k in range(0, 12, 4):
            for part in (slice(k, k + 4, 2), slice(k + 1, k + 4, 2)):
                np.testing.assert_array_equal(frames[part], FRAMES[part])
    assert len(starts) == 2


def test_the_checksum_of_an_archive_is_still_checked():
    np.savez(file := io.BytesIO(), t=np.zeros(10**4), atoms=np.ones(10**4, "u1"))
    damaged = file.getvalue().replace(b"\1" * 9000, b"\1" * 8999 + b"\0")
    with pytest.raises(InputError, match="CRC"):
        read(io.BytesIO(damaged))


@pytest.mark.parametrize("kind", CONTAINERS)
def test_unused_frames_are_not_loaded(tmp_path, kind):
    frames = np.zeros((9, 1024, 512), np.uint16)
    CONTAINERS[kind](path := tmp_path / "source", frames=frames, **SCAN)
    read(path)  # which imports what it needs
    tracemalloc.start()
    try:
        found, peak = survey(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert tallies(found["record"]) == TALLIES
    assert "9 x 1024 x 512" in [column["shape"] for column in found["tables"][0]["columns"]]
    assert peak < frames.nbytes * 0.6


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (18 * 10**8,) * 2)
resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))
import pybayesrr as rr
for source in [*sys.argv[1:6], sys.argv[6:]]:
    try:
        print(rr.read(source, columns={"time": 0, "atoms": 1}).atoms.sum())
    except rr.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are set as Linux takes them")
def test_limits_come_before_memory_and_open_files(tmp_path):
    pytest.importorskip("python_calamine")
    far = {1: 'table:number-rows-repeated="1000000"', (2, 0): 'table:number-columns-repeated="999"'}
    (tmp_path / "far.ods").write_bytes(ods([[1, 2], [None], [None, 3]], far))
    (tmp_path / "copied.ods").write_bytes(ods([[1, 2], ["x" * 5000]], far))
    book = pytest.importorskip("xlwt").Workbook()
    for sheet in map(book.add_sheet, "abcd"):
        sheet.write(0, 0, 1)
        sheet.write(65535, 255, 2)
    book.save(tmp_path / "far.xls")
    fields = [("t", "f8"), ("atoms", "u1")]
    np.lib.format.open_memmap(tmp_path / "long.npy", "w+", fields, (3 * 10**8,))  # a sparse file
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["a (us)"], file["b"] = TIMES, KEPT
        file.create_dataset("frames", (10**4, 512, 512), "u2")
    many = [tmp_path / f"{k}.npz" for k in range(60)]
    for path in many:
        np.savez(path, t=[0, 1e-5], atoms=[1, 0])
    names = ("far.ods", "copied.ods", "far.xls", "long.npy", "frames.h5")
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *(tmp_path / name for name in names), *many],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each of which takes address space
    )
    said = done.stdout.splitlines()
    assert ["limit of" in line for line in said[:4]] + said[4:] == [True] * 4 + ["148", "60"]
