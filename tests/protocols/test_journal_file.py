"""A journal whose file something else touches during the run."""

import csv
import io
import os
import re
import shutil
import sys
import time

import pytest
from reference import SCAN, US, drive, model_of

import pybayesrr as rr

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps an open file in place")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "today").mkdir()
    return tmp_path / "today" / "run.csv"


@pytest.fixture
def run(path):
    with drive(rr.Adaptive(model_of(rr.Poisson()), SCAN, journal=path), 30) as run:
        time.sleep(0.02)  # some systems stamp files with a clock that ticks this slowly
        yield run


def swap(path, data):
    path.with_name("draft").write_bytes(data)
    os.replace(path.with_name("draft"), path)


def as_spreadsheet(data, separator=",", quoting=csv.QUOTE_MINIMAL):
    def cell(text):
        if not re.fullmatch(r" ?[\d.e-]+", text):
            return text
        shown = f"{float(text):.2E}" if "e" in text else f"{float(text):.10g}"
        return shown.replace(".", ",") if separator == ";" else shown

    rows = [[cell(text) for text in line.split(",")] for line in data.decode().splitlines()]
    width, sheet = max(map(len, rows)), io.StringIO()
    writer = csv.writer(sheet, delimiter=separator, quoting=quoting)
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return sheet.getvalue().encode("utf-8-sig")


def others(path):
    return [file.read_bytes() for file in path.parent.iterdir() if file != path]


COPIES = {
    "the same": lambda data: data,
    "stale": lambda data: b"".join(data.splitlines(keepends=True)[:-7]),
    "cut": lambda data: data[:-3],
    "empty": lambda data: b"",
    "CR LF": lambda data: data.replace(b"\n", b"\r\n"),
}
EDITS = {
    "a note": lambda data: data + b"# the laser unlocked\n",
    "a stray line": lambda data: data + b"the laser unlocked\n",
    "a setting": lambda data: data.replace(b"0.00029", b"0.00031"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "a spreadsheet": as_spreadsheet,
}
FOREIGN = {
    "a table": lambda data: b"time_s,atoms\n0,1\n",
    "a count of the same size": lambda data: data[:-4] + b"9,1\n",
    "more shots": lambda data: data + b"0.0,1,1\n",
}
SAVES = [lambda path, data: path.write_bytes(data), pytest.param(swap, marks=posix)]


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("change", COPIES | EDITS)
def test_a_journal_that_was_saved_again_is_mended(change, save, run, path):
    ours = path.read_bytes()
    save(path, theirs := (COPIES | EDITS)[change](ours))
    for _ in range(2):
        assert drive(run, 1).record == rr.read(path)
    assert path.read_bytes().startswith(ours)
    assert others(path) == [theirs] * (change in EDITS)
    with pytest.raises(rr.InputError, match="one writer"):
        rr.resume(path)


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("change", FOREIGN)
def test_other_data_are_left_alone_and_the_shots_are_rescued(change, save, run, path):
    ours = path.read_bytes()
    save(path, theirs := FOREIGN[change](ours))
    for _ in range(2):
        with pytest.raises(rr.InputError, match=r"move it away.*run\.csv\.rescued-1"):
            run.tell(0, 1)
    assert (path.read_bytes(), others(path), len(run.record)) == (theirs, [ours], 30)
    path.unlink()
    assert drive(run, 1).record == rr.read(path)


@posix
@pytest.mark.parametrize(
    "remove",
    [
        os.remove,
        lambda path: path.rename(path.with_name("old.csv")),
        lambda path: path.parent.rename(path.parent.with_name("yesterday")),
        lambda path: shutil.rmtree(path.parent),
    ],
)
def test_a_journal_that_has_gone_is_written_anew(remove, run, path, tmp_path):
    ours = path.read_bytes()
    remove(path)
    moved = list(tmp_path.rglob("*.csv"))
    assert drive(run, 2).record == rr.read(path)
    assert [file.read_bytes() for file in moved] == [ours] * len(moved)


@posix
def test_another_run_keeps_the_path_that_it_has_taken(run, path):
    path.unlink()
    with rr.Adaptive(run.model, SCAN, journal=path) as other:
        with pytest.raises(rr.InputError, match=r"another run.*rescued"):
            run.tell(0, 1)
        assert drive(other, 2).record == rr.read(path)
    assert rr.read(f"{path}.rescued-1") == run.record


@posix
def test_a_pipe_at_the_path_is_not_waited_for(run, path):
    path.unlink()
    os.mkfifo(path)
    with pytest.raises(rr.InputError, match="replaced"):
        run.tell(0, 1)


def test_a_relative_path_outlasts_a_change_of_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with drive(rr.Adaptive(model_of(rr.Poisson()), journal=path.name), 3) as run:
        monkeypatch.chdir(tmp_path)
        assert drive(run, 3).record == rr.read(path)
    assert list(tmp_path.rglob("*.csv")) == [path]


@posix
def test_a_link_stays_a_link(run, path, tmp_path):
    run.close()
    (link := tmp_path / "latest.csv").symlink_to(path)
    with rr.resume(link) as run:
        path.write_bytes(EDITS["a note"](path.read_bytes()))
        assert drive(run, 1).record == rr.read(path)
        path.unlink()
        assert drive(run, 1).record == rr.read(path)
    assert link.is_symlink()


def test_a_change_between_the_check_and_the_write_is_seen(run, path, monkeypatch):
    def write(file, data):
        monkeypatch.undo()
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
        return os.write(file, data)

    monkeypatch.setattr(os, "write", write)
    assert drive(run, 1).record == rr.read(path)


def test_a_shot_costs_one_look_at_the_path(run, monkeypatch):
    looks, look = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path: looks.append(path) or look(path))
    monkeypatch.setattr(os, "open", None)
    drive(run, 10)
    monkeypatch.undo()
    assert len(looks) == 10


@posix
def test_sync_flushes_the_drive_where_fsync_does_not(path, monkeypatch):
    import fcntl

    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda file, command, *_: calls.append(command))
    with rr.Adaptive(model_of(rr.Poisson()), journal=path, sync=True) as run:
        calls.clear()
        run.tell(20 * US, 1)
        assert calls == [51]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_journal_that_a_spreadsheet_saved_resumes(separator, quoting, run, path):
    run.close()
    path.write_bytes(as_spreadsheet(path.read_bytes(), separator, quoting))
    with rr.resume(path) as resumed:
        assert resumed.model == run.model
        assert resumed.estimate().temperature == pytest.approx(run.estimate().temperature)
        assert drive(resumed, 2).record == rr.read(path)


def test_a_journal_that_a_person_tidied_reads(run, path):
    head = path.read_text().partition("time_s")[0]
    other = path.with_name("tidied.csv")
    other.write_text(head + "Time_s, Atoms, Trials\n2E-05, 2.0, 3E+00\n,,\n0,10,10.00\n")
    assert rr.read(other) == rr.Record([2e-5, 0], [2, 10], [3, 10])
    other.write_text(head + "time_s,atoms,trials\n0,1,1.23E+11\n")
    with pytest.raises(rr.InputError, match="line 10"):
        rr.read(other)
