"""Files that are easy to misread in silence. All are made up, and hold simulated data."""

import io
import json

import numpy as np
import pytest
from made_up import KEPT, LOADED, TALLIES, TIMES, chance, csv, ods, tallies
from scipy.io import netcdf_file, savemat

from pybayesrr import InputError, read
from pybayesrr._io import read_groups
from pybayesrr._io.survey import survey

h5py = pytest.importorskip("h5py")
COLUMNS = {"t_us": TIMES.tolist(), "atoms": KEPT.tolist(), "trials": LOADED.tolist()}
TEXT = csv(**COLUMNS).read()


def found(source, **options):
    record = read(io.StringIO(source) if isinstance(source, str) else source, **options)
    return tallies(record), record.flags


def test_the_shared_files(outside_data):
    pytest.importorskip("python_calamine")
    folder = outside_data.parent / "misreads"
    for name, case in json.loads((folder / "answers.json").read_text()).items():
        path = folder / name
        try:
            sums, flags = found(
                sorted(path.iterdir()) if path.is_dir() else path, **case.get("read", {})
            )
        except InputError:
            assert "or_refused" in case, name
        else:
            if flags and "or_flagged" in case:
                # A flag excuses nothing but leaving out the last row, and must say so.
                assert (flags, sums) == (("missing-rows",), case["tallies"][:-1]), name
            else:
                assert (sums, bool(flags)) == (case.get("tallies"), "flagged" in case), name
    assert "read cold" in read(folder / "smoothed_shares.csv").advice["shares-rounded"]
    for name in ("matlab_text_variable.mat", "note_of_two_lines.csv", "commented.json"):
        assert read(folder / name).flags == ()
    for name in ("point_index_even.mat", "hold_seconds.csv", "modulation.csv"):
        assert "'time': 'NAME'" in survey(folder / name)["problem"]


def workbook(rows, change=lambda book: None):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(file := io.BytesIO())
    file.seek(0)
    return file


def labelled(labels):
    return [["run", *COLUMNS], *([label, *row] for label, row in zip(labels, TALLIES, strict=True))]


def as_text(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize("mark", ["#", "%", "//"])
@pytest.mark.parametrize("labels", ["{0}1 " * 9, "{0}a " * 9, "{0}1 {0}1 a a {0}2 b b b {0}3"])
def test_rows_whose_label_starts_as_a_comment_does_are_kept(mark, labels):
    rows = labelled(labels := labels.format(mark).split())
    for source in (as_text(rows), "# run 7\ndepth,290\n" + as_text(rows), as_text(rows, " ")):
        assert found(source) == (TALLIES, ())
    assert list(read_groups(workbook(rows), "run")) == list(dict.fromkeys(labels))


def test_a_row_that_may_have_been_commented_out_is_flagged():
    rows = labelled([1, 2, "#3", *range(4, 10)])
    record = read(io.StringIO(as_text(rows)))
    assert tallies(record) == TALLIES[:2] + TALLIES[3:]
    assert "comments (line 4)" in record.advice["missing-rows"]
    assert found(workbook(rows)) == (TALLIES, ())
    with pytest.raises(InputError, match="line 3, column 't_us': 'oops'"):
        found(as_text(labelled(["#1"] * 9)).replace("#1,5,", "#1,oops,"))
    assert found(TEXT.replace("\n80,", "\n#80,")) == (TALLIES[:-1], ())


def test_cells_of_several_lines():
    notes = ['"relocked,\n""twice""\n\nat 5 pm"', *["ok"] * 8]
    text = csv(**COLUMNS, note=notes).read().replace("t_us", '"time\n(us)"')
    assert found(text) == found(text.replace("\n", "\r\n")) == (TALLIES, ())
    with pytest.raises(InputError, match="line 15, column 'atoms'"):
        found(text + "\n90,x,3,ok")
    with pytest.raises(InputError, match="line 3: a quoted cell"):  # ditto marks
        found(csv(**COLUMNS, note=["ok", *'"' * 8]).read())


def test_labels_that_look_like_missing_numbers():
    text = as_text(labelled(["Na", "Na", "", "none", "-", "NaN", "Cs", "n/a", "Na"]))
    groups = read_groups(io.StringIO(text), "run", unlabelled=True)
    assert {k: len(v) for k, v in groups.items()} == {"Na": 3, "": 3, "none": 1, "-": 1, "Cs": 1}
    text = as_text(labelled([1, 1, "NA", "", "-", 2, 2, 2, 2]))
    assert list(read_groups(io.StringIO(text), "run")) == ["1", "", "2"]


def test_a_last_row_that_may_be_data_or_sums_is_flagged():
    record = read(csv(t_us=[0, 5, 10, 15, 30], lost=[0, 1, 2, 3, 6], trials=[10] * 4 + [40]))
    assert "(line 6) equals the sums" in record.advice["missing-rows"]
    rows = [*labelled("a" * 9)[:5], ["Total", *np.sum(TALLIES[:4], axis=0)]]
    assert found(as_text(rows)) == (TALLIES[:4], ())


@pytest.mark.parametrize("digits", [6, 17])
def test_smoothed_shares_are_flagged_and_counted_ones_are_not(digits):
    def flags(share, count):
        error = np.sqrt(share * (1 - share) / count)
        return read(csv(t_us=TIMES, p=share.round(digits), error=error.round(digits))).flags

    laplace, jeffreys = (KEPT + 1) / (LOADED + 2), (KEPT + 0.5) / (LOADED + 1)
    for share, count in ((laplace, LOADED + 3), (laplace, LOADED), (jeffreys, LOADED + 2)):
        assert flags(share, count) == ("trials-inferred", "shares-rounded")
    for count in (LOADED, LOADED - 1, LOADED + 1.4):
        assert flags(KEPT / LOADED, count) == ("trials-inferred",)


def test_json_with_comments_repeated_names_or_numbered_rows():
    text = json.dumps(COLUMNS | {"url": "file://a#b"}, indent=1)
    for comment in ("// exported\n", "# by: me\n", "/* two\n[lines] */\n"):
        assert found(comment + text) == found(text.replace("\n", comment, 3)) == (TALLIES, ())
    with pytest.raises(InputError, match="line 3: it is not valid JSON"):
        found('/* two\nlines */\n{"t_us": [0,]}')
    assert found(text[:-1] + ', "url": "c"}') == (TALLIES, ())
    with pytest.raises(InputError, match="two values have the name 'atoms'"):
        found(text[:-1] + f', "atoms": {LOADED.tolist()}}}')
    tasks = [[k, dict(zip(COLUMNS, row, strict=True))] for k, row in enumerate(TALLIES)]
    assert found(json.dumps({"tasks": tasks})) == (TALLIES, ())


def test_merged_cells():
    rows = labelled([20, None, None, None, 40, *[None] * 4])

    def merge(book):
        book.active.merge_cells("A2:A5")
        book.active.merge_cells("A6:A10")

    spans = {(1, 0): 'table:number-rows-spanned="4"', (5, 0): 'table:number-rows-spanned="5"'}
    for file in (workbook(rows, merge), io.BytesIO(ods(rows, spans))):
        assert found(file, where={"run": 40}) == (TALLIES[4:], ())


def test_a_hidden_sheet_is_read_only_by_name():
    def hide(book):
        old = book.create_sheet("old", 0)
        old.sheet_state = "hidden"
        for row in (list(COLUMNS), *TALLIES[:5]):
            old.append(row)

    assert found(workbook([list(COLUMNS), *TALLIES], hide)) == (TALLIES, ())
    with pytest.raises(InputError, match="cannot tell which column"):
        read(workbook([["X", "Y", "Z"], *TALLIES], hide))
    assert found(workbook([["X"], [1]], hide), where={"sheet": "old"}) == (TALLIES[:5], ())


def test_a_curve_beside_the_data_is_not_taken_for_them():
    def beside(*heading):
        data = [list(COLUMNS), *TALLIES, *[[None] * 3] * 51]
        curve = [heading, *([time, chance(time)] for time in range(60))]
        return workbook([[*left, None, *right] for left, right in zip(data, curve, strict=True)])

    assert found(beside("x", "model")) == (TALLIES, ())
    with pytest.raises(InputError, match="'Sheet!A:C', 'Sheet!E:F' each hold a scan"):
        read(beside("t_us", "survival"), trials=200)
    assert found(beside("t_us", "survival"), where={"sheet": "Sheet!A:C"}) == (TALLIES, ())


def test_a_matlab_text_that_scipy_cannot_read_is_passed_over():
    savemat(file := io.BytesIO(), {"note": "abcdefgh", **COLUMNS})
    # MATLAB counts a character beyond 16 bits as two, and SciPy as one.
    data = file.getvalue().replace(b"abcdefgh", "🙂🙂".encode())
    assert found(io.BytesIO(data)) == (TALLIES, ())
    assert "'note'" in survey(io.BytesIO(data))["tables"][0]["unread"][0]


def netcdf(path, kind, **variables):
    """Write the scan, with some variables given as their stored values and attributes."""
    variables = {name: (np.int32(values), {}) for name, values in COLUMNS.items()} | variables
    if kind == "xarray":
        xr = pytest.importorskip("xarray")
        return xr.Dataset({name: ("row", *pair) for name, pair in variables.items()})
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            for name, (values, attributes) in variables.items():
                file.create_dataset(name, data=values).attrs.update(attributes)
        return path
    with netcdf_file(path, "w") as file:
        file.createDimension("row", None if kind == "appended" else 9)
        for name, (values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, ("row",))
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    if kind == "decoded":
        return pytest.importorskip("xarray").load_dataset(path, engine="scipy")
    return path


@pytest.mark.parametrize("kind", ["classic", "appended", "hdf5", "xarray", "decoded"])
def test_the_conventions_of_netcdf(tmp_path, kind):
    path = tmp_path / "scan.nc"
    packing = {"scale_factor": 0.5, "add_offset": 10.0, "valid_range": np.int16([-20, 140])}
    times = np.int16(2 * TIMES - 20), packing
    trials = np.uint8(LOADED + 100).view("i1"), {"_Unsigned": "true"}
    right = [[time, atoms, trials + 100] for time, atoms, trials in TALLIES]
    assert found(netcdf(path, kind, t_us=times, trials=trials)) == (right, ())
    for mark, attributes in [
        (99, {"_FillValue": np.int16(99)}),
        (99, {"missing_value": np.int16(99)}),
        (99, {"valid_max": np.int16(40)}),
        (0, {"valid_min": np.int16(1)}),
        (99, {"valid_range": np.int16([0, 40])}),
    ]:
        atoms = np.int16([*KEPT[:-1], mark]), attributes
        assert found(netcdf(path, kind, atoms=atoms)) == (TALLIES[:-1], ("missing-rows",))


def test_units_in_attributes_and_a_user_block(tmp_path):
    with h5py.File(path := tmp_path / "scan.h5", "w", userblock_size=4096) as file:
        file.create_dataset("t", data=TIMES / 1e4).attrs["Units"] = [b"milliseconds"]
        file.create_dataset("p", data=100 * KEPT / LOADED).attrs["UNIT"] = "percent"
        file.create_dataset("depth", data=[1] * 9).attrs["units"] = "millikelvin"
        file["trials"] = LOADED
    with path.open("r+b") as file:
        file.write(TEXT.encode())
    record = read(path)
    assert (record.times, record.atoms.tolist()) == (pytest.approx(TIMES / 1e7), KEPT.tolist())
    assert read_groups(path, "depth").unit == "mK"
    with pytest.raises(InputError, match="it is in mK"):
        read(path, columns={"time": "depth"}, time_unit="us")


@pytest.mark.parametrize("unit", ["mK", "uK", "MHz"])
def test_a_depth_keeps_its_unit_in_text(tmp_path, unit):
    below = csv(**COLUMNS, depth=[1] * 9).read().replace("depth", f"depth\n,,,{unit}")
    (tmp_path / "depth.txt").write_text(f"depth ({unit})\n" + "1\n" * 9)
    for name, values in COLUMNS.items():
        np.save(tmp_path / name, values)
    for source in (io.StringIO(below), csv(**COLUMNS, depth=[f"1 {unit}"] * 9), tmp_path):
        assert read_groups(source, "depth").unit == unit


def test_links_and_virtual_datasets(tmp_path):
    with h5py.File(part := tmp_path / "part.h5", "w") as file:
        file["a"], file["b"] = KEPT, LOADED
    with h5py.File(path := tmp_path / "scan.h5", "w") as file:
        file["raw/x"], file["t_us"] = TIMES, h5py.SoftLink("/raw/x")
        file["raw/t_us"], file["raw/loop"] = h5py.SoftLink("/raw/x"), h5py.SoftLink("/")
        file["trials"] = h5py.ExternalLink("part.h5", "b")
        file["unused"] = h5py.ExternalLink("absent.h5", "c")
        layout = h5py.VirtualLayout((9,), int)
        layout[:] = h5py.VirtualSource("part.h5", "a", (9,))
        file.create_virtual_dataset("atoms", layout)
    assert found(path) == (TALLIES, ())
    with pytest.raises(InputError, match="give the path of the file"):
        read(io.BytesIO(path.read_bytes()))
    with h5py.File(part, "a") as file:
        del file["b"]
    with pytest.raises(InputError, match=r"'trials'.*a link to part\.h5"):
        read(path)
    part.unlink()
    with pytest.raises(InputError, match=r"'atoms'.*part\.h5 is not there"):
        read(path)
