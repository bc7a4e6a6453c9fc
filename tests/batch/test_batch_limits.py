"""What must not hang a batch or mix its rows: slow files, workers, spreadsheets."""

import csv
import io
import os
import pickle
import sys
from pathlib import Path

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
    monkeypatch.setattr(sandbox, "_PATIENCE", 0.3)
    box = sandbox.Sandbox()
    try:
        assert box.call(len, "file") == 4
        with pytest.raises(rr.InputError, match="given up"):
            box.call(eval, "sum(range(10**18))")  # it keeps the GIL, as a parser would
        assert box.call(len, "file") == 4
    finally:
        box.close()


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
