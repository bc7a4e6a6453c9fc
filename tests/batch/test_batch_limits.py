"""What must not hang a batch or mix its rows: slow files, workers, spreadsheets."""

import contextlib
import csv
import io
import os
import pickle
import sys
import time
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._batch import cluster, sandbox

MODEL = rr.Model(rr.Trap("K41", depth="290 uK", waist="1.971 um"), loading=rr.SingleAtom())
TABLE = "hold,t_us,atoms,trials\n" + "".join(
    f"{hold},{row},100\n" for hold in ("010", "-1.50", "b") for row in ("0,95", "30,60", "60,25")
)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text(TABLE)


def rows():
    with open("out.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def saved(change=lambda row: row, **dialect):
    """The output of two groups as a spreadsheet saves it, with its numbers tidied."""
    rr.batch(MODEL, "table.csv", "out.csv", by="hold")
    text = Path("out.csv").read_text("utf-8").replace(",010,", ",10,").replace(",-1.50,", ",-1.5,")
    sheet = io.StringIO()
    csv.writer(sheet, **dialect).writerows(map(change, csv.reader(text.splitlines()[:-1])))
    return sheet.getvalue()


@pytest.mark.parametrize("change", [list, lambda row: [*row[::-1], "note"]])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_an_output_that_a_spreadsheet_saved_resumes(change, quoting):
    Path("out.csv").write_bytes(
        data := (saved(change, quoting=quoting) + ",,\r\n").encode("utf-8-sig")
    )
    assert rr.batch(MODEL, "table.csv", "out.csv", by="hold")["new"] == 1
    assert Path("out.csv").read_bytes().startswith(data)
    first, *_, last = rows()
    assert (last["group"], last["temperature"]) == ("b", first["temperature"])


@pytest.mark.parametrize(
    ("options", "encoding", "cause"),
    [
        ({"delimiter": ";"}, "utf-8", "comma-separated"),
        ({"lineterminator": "\r"}, "utf-8", "CR alone"),
        ({}, "utf-16", "UTF-16"),
        (
            {"change": lambda row: [cell.replace("table", "µ") for cell in row]},
            "cp1252",
            "not in UTF-8",
        ),
        ({"change": lambda row: row[:3] + row[4:]}, "utf-8", "'error' has been removed"),
    ],
)
def test_or_else_the_cause_is_named(options, encoding, cause):
    Path("out.csv").write_bytes(data := saved(**options).encode(encoding))
    with pytest.raises(rr.InputError, match=cause):
        rr.batch(MODEL, "table.csv", "out.csv", by="hold")
    assert Path("out.csv").read_bytes() == data


def test_a_journal_is_no_output():
    rr.Adaptive(MODEL, journal="out.csv").close()
    with pytest.raises(rr.InputError, match="journal"):
        rr.batch(MODEL, "table.csv", "out.csv")


def test_a_reader_that_never_ends_costs_only_its_own_file(monkeypatch):
    with contextlib.closing(sandbox.Sandbox()) as box:
        assert box.call(len, "file") == 4
        with monkeypatch.context() as patch:  # only the call that never ends is in a hurry
            patch.setattr(sandbox, "_PATIENCE", 0.1)
            with pytest.raises(rr.InputError, match="given up"):
                box.call(eval, "sum(range(10**18))")  # it keeps the GIL, as a parser would
        assert box.call(len, "file") == 4


def test_ctrl_c_does_not_wait_for_the_files_in_hand(monkeypatch):
    call, ended = sandbox.Sandbox.call, []

    def never_ends(box, reader, path):
        try:
            call(box, exec, f"open({path + '.begun'!r}, 'w').close(); sum(range(10**18))")
        except Exception as error:
            ended.append(type(error))
            raise

    def press_once_both_have_begun(future, timeout=None):
        while len(list(Path().glob("*.begun"))) < 2:
            time.sleep(0.01)
        raise KeyboardInterrupt

    monkeypatch.setattr(sandbox.Sandbox, "call", never_ends)
    monkeypatch.setattr(Future, "result", press_once_both_have_begun)
    Path("other.csv").write_text(TABLE)
    with pytest.raises(KeyboardInterrupt):
        rr.batch(MODEL, ["table.csv", "other.csv"], "out.csv", workers=2)
    # Had they been waited for, they would have been given up with an InputError.
    assert (ended, rows()) == ([InterruptedError] * 2, [])


def test_what_goes_to_a_worker_needs_no_package_and_says_what_is_wrong(monkeypatch):
    cloudpickle = pytest.importorskip("cloudpickle")
    task = pickle.dumps(os.getcwd)
    sent = cloudpickle.dumps(cluster._on_worker(["table.csv"], task))
    assert pickle.loads(sent)() == ("", os.getcwd())
    os.remove("table.csv")
    assert pickle.loads(sent)() == ("does not see table.csv", None)
    monkeypatch.setattr(rr, "__version__", "0.0.1")
    assert "has pybayesrr 0.0.1" in pickle.loads(sent)()[0]
    for name in [name for name in sys.modules if name.startswith("pybayesrr")]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "cannot import" in pickle.loads(sent)()[0]


def test_where_picks_rows_and_is_a_setting():
    rr.batch(MODEL, "table.csv", "out.csv", where={"hold": 10})
    expected = rr.estimate(MODEL, rr.Record([0, 30e-6, 60e-6], [95, 60, 25], 100))
    assert abs(float(rows()[0]["temperature"]) - expected.temperature) < expected.error / 100
    assert rr.batch(MODEL, "table.csv", "out.csv", where={"hold": "10.0"})["new"] == 0
    with pytest.raises(rr.InputError, match="other options"):
        rr.batch(MODEL, "table.csv", "out.csv", where={"hold": "b"})


def test_a_folder_with_a_file_for_each_column_is_one_run():
    os.mkdir("run")
    for name, text in {"t_us": "0 30 60", "atoms": "95 60 25", "trials": "100 100 100"}.items():
        Path(f"run/{name}.txt").write_text(text.replace(" ", "\n"))
    assert rr.batch(MODEL, "run", "out.csv")["failed"] == 0
    assert [row["source"] for row in rows()] == ["run"]


def test_rows_from_photon_counts_say_so_and_depend_on_the_shapes_of_the_peaks():
    counts = np.random.default_rng(0).normal([150, 150, 100, 100] * 99, 3)
    shots = zip([0, 30, 30, 60] * 99, counts, strict=True)
    Path("counts.csv").write_text("t_us,photons\n" + "".join(f"{t},{c:.1f}\n" for t, c in shots))
    Path("table.csv").write_text("t_us,atoms,trials\n0,95,100\n30,60,100\n")
    narrow, wide = (rr.PhotonCalibration(100, 50, (w, w), (0.5, 0.5)) for w in (5, 9))
    rr.batch(MODEL, "counts.csv", "out.csv", calibration=narrow)
    with pytest.raises(rr.InputError, match="calibration"):
        rr.batch(MODEL, "counts.csv", "out.csv", calibration=wide)
    for source in ("counts.csv", "table.csv"):
        rr.batch(MODEL, source, "both.csv")
    os.replace("both.csv", "out.csv")
    assert ["-photons-" in row["settings"] for row in rows()] == [True, False]


@pytest.mark.parametrize("output", ["table.csv", "folder.csv", "nowhere/out.csv", "a\0.csv"])
def test_an_output_is_never_written_over_anything_else(output):
    os.mkdir("folder.csv")
    Path("other.csv").write_text(TABLE)
    with pytest.raises(rr.InputError, match=r"other than the rows|folder|name of a file"):
        rr.batch(MODEL, ["table.csv", "other.csv"], output)
    assert (Path("table.csv").read_text(), len(os.listdir())) == (TABLE, 3)
