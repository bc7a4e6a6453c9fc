"""Frames as cameras' programs save them. Each frame is filled with its number, and is made up."""

import json
import logging
import os
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pybayesrr import InputError
from pybayesrr._io.formats.column_files import is_one_run
from pybayesrr._io.formats.file_names import in_order
from pybayesrr._io.sources import open_table
from pybayesrr._io.tables.names import usual_role

tifffile = pytest.importorskip("tifffile")
fits = pytest.importorskip("astropy.io.fits")
NAN = np.nan


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("run")


def frames(numbers, shape=(10, 12)):
    return np.add.outer(np.array(numbers, "u2"), np.zeros(shape, "u2"))


def assert_holds(source, *, unasked=("frames",), **expected):
    """Check the frames' numbers in each column, and which are taken without being named."""
    with ExitStack() as stack:
        table = open_table(source, stack)
        assert [name for name in table.names if usual_role(name) == "frames"] == list(unasked)
        for name, numbers in expected.items():
            found = table.sliceable(table.paths.index(name))[...]
            np.testing.assert_array_equal(found[..., 0, 0].astype(float), numbers, strict=False)
            assert found.shape[:-2] == np.shape(numbers)
        return table


def tiff_series(path, stacks, names):
    with tifffile.TiffWriter(path) as file:
        for stack, name in zip(stacks, names, strict=True):
            key = "Name" if ".ome" in path else "name"
            file.write(stack, photometric="minisblack", metadata={key: name} if name else {})


def fits_series(path, stacks, names):
    units = (fits.ImageHDU(stack, name=name) for stack, name in zip(stacks, names, strict=True))
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)


SERIES = {"a.tif": tiff_series, "a.ome.tif": tiff_series, "a.fits": fits_series}


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("path", SERIES)
def test_named_stacks_are_joined_only_on_request(path, count):
    numbers, names = np.arange(5 * count).reshape(count, 5), [f"cam{k}" for k in range(count)]
    SERIES[path](path, frames(numbers), names)
    assert_holds(path, unasked=(), frames=numbers.ravel(), **dict(zip(names, numbers, strict=True)))


@pytest.mark.parametrize("path", SERIES)
def test_each_named_stack_goes_on_in_the_next_file(path):
    numbers = np.arange(20).reshape(2, 2, 5)
    for k, stacks in enumerate(frames(numbers)):
        SERIES[path](f"run/{k}{path}", stacks, ["first", "second"])
    assert_holds("run", unasked=(), second=numbers[:, 1].ravel(), frames=range(20))


@pytest.mark.parametrize("path", SERIES)
def test_stacks_without_names_are_joined_unless_they_may_be_a_shots_images(path):
    SERIES[path](path, frames(numbers := np.arange(10).reshape(2, 5)), [None] * 2)
    assert_holds(path, unasked=(), frames=numbers.ravel())
    os.remove(path)
    SERIES[path](path, frames(numbers := np.arange(30).reshape(6, 5)), [None] * 6)
    assert_holds(path, frames=numbers.ravel())


@pytest.mark.parametrize("style", [{"ome": True}, {"imagej": True}, {}])
def test_channels_keep_their_axis(style):
    numbers = np.arange(12).reshape(6, 2)
    tifffile.imwrite("a.tif", frames(numbers), metadata={"axes": "TCYX"}, **style)
    assert assert_holds("a.tif", frames=numbers).dims[0] == ("", "channel", "row", "column")
    for shot, pair in enumerate(numbers):
        tifffile.imwrite(f"run/{shot}.tif", frames(pair), metadata={"axes": "CYX"}, **style)
    assert assert_holds("run", frames=numbers).dims[0][1:] == ("channel", "row", "column")


def pages(path, numbers, description=None, **options):
    with tifffile.TiffWriter(path) as file:
        for k, frame in enumerate(frames(numbers)):
            file.write(frame, metadata=None, description=None if k else description, **options)


@pytest.mark.parametrize("planned", [4, 10, 1000])
def test_the_frames_that_micro_manager_planned_do_not_count(planned):
    description = f"ImageJ=1.53c\nframes={planned}\nhyperstack=true\n"
    pages("run/a_MMStack.ome.tif", range(7), description)
    pages("run/a_MMStack_1.ome.tif", range(7, 10), description)
    for name in ("DisplaySettings.json", "comments.txt", "a_MMStack_metadata.txt"):
        Path("run", name).write_text('{"map": {}, "format": "Micro-Manager Property Map"}')
    assert_holds("run", frames=range(10))
    assert is_one_run("run")


def managed(path, header, numbers):
    """Write pages after a header of Micro-Manager's. Return where each one starts."""
    header += b"{   }\0"  # the metadata of every page
    size, start = 2 + 9 * 12 + 4, 8 + len(header)
    data, starts = b"II*\0" + struct.pack("<I", start) + header, []
    for k, frame in enumerate(frames(numbers)):
        starts.append(len(data))
        pixels = len(data) + size
        tags = {256: 12, 257: 10, 258: 16, 259: 1, 262: 1, 273: pixels, 278: 10, 279: frame.nbytes}
        data += struct.pack("<H", 9)
        data += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        data += struct.pack("<HHII", 51123, 2, 6, start - 6)
        data += (
            struct.pack("<I", (pixels + frame.nbytes) * (k < len(numbers) - 1)) + frame.tobytes()
        )
    Path(path).write_bytes(data)
    return starts


SPLIT = [range(5), range(5, 9)]  # of two channels: cut within a shot, and stopped within another
KEPT = [[0, 1], [2, 3], [4, NAN], [6, 7], [8, NAN]]


def test_channels_of_micro_manager_stay_in_step_across_files():
    for name, numbers in zip(("a_MMStack", "a_MMStack_1"), SPLIT, strict=True):
        header = struct.pack("<8I", 54773648, 42, 0, 0, 0, 0, 2355492, 2) + b"{}"
        header += struct.pack("<II", 3453623, len(numbers))
        header += b"".join(struct.pack("<5I", k % 2, 0, k // 2, 0, 1 + k) for k in numbers)
        managed(f"run/{name}.ome.tif", header, numbers)
    assert_holds("run", frames=KEPT)


@pytest.mark.parametrize("channels", [False, True])
def test_each_frame_of_a_split_ndtiff_run_counts_once(channels):
    index = b""
    for name, numbers in zip((b"NDTiffStack.tif", b"NDTiffStack_1.tif"), SPLIT, strict=True):
        header = struct.pack("<5I", 483729, 3, 3, 2355492, 2) + b"{}"
        for k, start in zip(numbers, managed(f"run/{name.decode()}", header, numbers), strict=True):
            axes = (
                {"channel": ["first", "after"][k % 2], "time": k // 2} if channels else {"time": k}
            )
            for text in (json.dumps(axes).encode(), name):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", start + 114, 12, 10, 1, 0, 0, 0, 0)
    Path("run/NDTiff.index").write_bytes(index)
    assert_holds("run", frames=KEPT if channels else range(9))


def test_channels_without_an_index_are_not_guessed_to_be_in_step():
    description = "ImageJ=1.53c\nchannels=2\nframes=50\nhyperstack=true\n"
    for name, numbers in (("a_MMStack", range(5)), ("a_MMStack_1", range(5, 10))):
        pages(f"run/{name}.ome.tif", numbers, description)
    assert_holds("run/a_MMStack.ome.tif", frames=KEPT[:3])
    with pytest.raises(InputError, match="in the middle of a shot"):
        assert_holds("run")


WRITERS = {
    "pages": lambda: pages("a.tif", range(6)),
    "compressed pages": lambda: pages("a.tif", range(6), compression="zlib"),
    "a stack": lambda: tifffile.imwrite("a.tif", frames(range(6))),
    "a compressed stack": lambda: tifffile.imwrite("a.tif", frames(range(6)), compression="zlib"),
    "ImageJ": lambda: tifffile.imwrite("a.tif", frames(range(6)), imagej=True, truncate=True),
    "OME": lambda: tifffile.imwrite("a.tif", frames(range(6)), ome=True),
    "BigTIFF": lambda: tifffile.imwrite("a.tif", frames(range(6)), bigtiff=True, metadata=None),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_tiff_is_whole_or_refused_though_its_log_is_silenced(kind, monkeypatch):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    WRITERS[kind]()
    assert_holds("a.tif", frames=range(6))
    with tifffile.TiffFile("a.tif") as file:
        cuts = {page.offset for page in file.pages} | {*range(9, os.path.getsize("a.tif"), 97)}
    refused = 0
    for size in sorted(cuts, reverse=True):
        os.truncate("a.tif", size)
        try:
            assert_holds("a.tif", frames=range(6))
        except InputError:
            refused += 1
    assert refused > len(cuts) / 2


def test_pages_keep_their_order_whatever_their_encoding():
    pytest.importorskip("imagecodecs")
    with tifffile.TiffWriter("a.tif") as file:
        for k, frame in enumerate(frames(range(6))):
            file.write(frame, metadata=None, compression=["lzw", None, "packbits"][k % 3])
    assert_holds("a.tif", frames=range(6))


@pytest.mark.parametrize("compressed", [False, True])
def test_fits_needs_its_pixels_but_not_its_padding(compressed):
    stack = np.random.default_rng(0).integers(0, 2**15, (20, 10, 12), "u2")
    kind = fits.CompImageHDU if compressed else fits.ImageHDU
    fits.HDUList([fits.PrimaryHDU(), kind(stack)]).writeto("a.fits")
    os.truncate("a.fits", len(Path("a.fits").read_bytes().rstrip(b"\0")) + 4)
    assert_holds("a.fits", frames=stack[:, 0, 0])
    os.truncate("a.fits", os.path.getsize("a.fits") - 100)
    with pytest.raises(InputError, match="cannot be read"):
        assert_holds("a.fits", frames=stack[:, 0, 0])


@pytest.mark.parametrize(
    "names",
    [
        ["run.tif", "run-1.tif", "run-2.tif", "run-10.tif"],
        ["run.tif", "run (2).tif", "run (10).tif"],
        ["a.ome.tif", "a_1.ome.tif", "a_10.ome.tif"],
        ["t17.tif", "t17.05.tif", "t17.25.tif", "t17.5.tif", "t18.0.tif"],
        ["1.2.tif", "1.9.tif", "1.10.tif", "1.11.tif", "2.1.tif"],
        ["2024.1.5.tif", "2024.1.12.tif", "2024.11.2.tif"],
    ],
)
def test_the_order_of_names(names):
    assert in_order(names[::-1]) == in_order(sorted(names)) == names


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 10**5), unique=True), st.sampled_from(["{}", "{:.3f}"]))
def test_time_stamps_sort_as_numbers(milliseconds, style):
    names = [f"img_{style.format(1.7e9 + ms / 1000)}.tif" for ms in sorted(milliseconds)]
    assert in_order(names[::-1]) == names


@pytest.mark.parametrize("count", [2, 6])
def test_a_folder_of_numbered_arrays(count):
    numbers = np.arange(3 * count).reshape(count, 3)
    for k, stack in enumerate(frames(numbers)):
        np.save(f"run/stack {17 + k / 4}.npy", stack)
    table = assert_holds("run", unasked=["frames"] * (count > 4), frames=numbers.ravel())
    assert table.paths[0] == "frames"


@pytest.mark.parametrize("footer", ["", "\n\nDate and Time:  Mon Jan 05 2026\nExposure (s): 0.02"])
@pytest.mark.parametrize(("separator", "each"), [(",", 1), ("\t", 2), (";", 1)])
def test_frames_as_text(separator, each, footer):
    for k in range(0, 12, each):
        rows = [[row + 1, *[n] * 12, ""] for n in range(k, k + each) for row in range(10)]
        text = "\r\n".join(separator.join(map(str, row)) for row in rows)
        Path(f"run/image_{k}.asc").write_text(text + footer)
    assert assert_holds("run", frames=range(12)).shape(0) == (12, 10, 12)


def test_matrices_in_text_are_frames_on_request():
    for k, frame in enumerate(frames(range(12))):
        np.savetxt(f"run/image_{k}.txt", frame)
    assert_holds("run", unasked=(), frames=range(12))


@pytest.mark.parametrize("count", [2, 6])
def test_the_parts_of_a_stack_beside_their_times_are_one_run(count):
    np.savetxt("run/time_s.txt", np.zeros(count))
    for k in range(count):
        pages(f"run/part{k}.tif", [2 * k, 2 * k + 1])
    assert_holds("run", unasked=["frames"] * (count > 4), frames=range(2 * count))
    assert is_one_run("run")


@pytest.mark.parametrize("source", ["run", "run/a.sif"])
def test_sif_is_refused_by_name(source):
    Path("run/a.sif").write_bytes(b"Andor Technology Multi-Channel File\n65538 1\n\0\0")
    with pytest.raises(InputError, match=r"\.sif cannot be read: export it .* TIFF"):
        assert_holds(source)
