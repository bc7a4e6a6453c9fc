"""An output that something else saves, during a batch or between two, and sources that change."""

import csv
import json
import os
import shutil
import sys
from concurrent.futures import Future
from pathlib import Path

import pytest

import pybayesrr as rr
from pybayesrr._batch import digest
from pybayesrr._cli import main

MODEL = rr.Model(rr.Trap("K41", depth="290 uK", waist="1.971 um"), loading=rr.SingleAtom(0.95))
SCAN = "t_us,atoms,trials\n0,95,100\n30,{},100\n"
OUT, SOURCES = Path("out.csv"), [f"{n}.txt" for n in range(4)]
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps an open file in place")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n, name in enumerate(SOURCES):
        Path(name).write_text(SCAN.format(50 + n))


class Meddler:
    """An executor that does something before the tasks with these numbers."""

    def __init__(self, actions):
        self.actions, self.tasks = actions, 0

    def submit(self, work):
        action, future = self.actions.get(self.tasks, int), Future()
        future.result = lambda: (action(), work())[1]
        self.tasks += 1
        return future


def rows(path=OUT):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file) if path.suffix == ".csv" else map(json.loads, file))


def copies():
    return {path.name: path.read_bytes() for path in Path().glob("*out.*.*")}


def in_place(data, path=OUT):
    path.write_bytes(data)


def swapped(data, path=OUT):
    Path("draft").write_bytes(data)
    os.replace("draft", path)


def annotated(data):
    """Sorted the other way, with a new first column, CR LF, and no final newline."""
    header, *lines = data.splitlines()
    return b"\r\n".join([b"notes," + header, *(b'"good, this",' + line for line in lines[::-1])])


SAVES = [in_place, pytest.param(swapped, marks=posix)]
COPIES = {
    "the same": lambda data: data,
    "stale": lambda data: b"".join(data.splitlines(keepends=True)[:-1]),
    "cut": lambda data: data[:-30],
    "empty": lambda data: b"",
}
UNUSABLE = {
    "semicolons": lambda data: data.replace(b",", b";"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "a stray line": lambda data: data + b"look at these\n",
    "a stray end": lambda data: data + b"look at these",
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("change", COPIES | UNUSABLE)
def test_an_output_that_is_saved_during_the_batch_gets_every_row(change, save):
    rr.batch(MODEL, SOURCES, "alone.csv")
    saved = []

    def meddle():
        saved.append((COPIES | UNUSABLE)[change](OUT.read_bytes()))
        save(saved[0])

    assert rr.batch(MODEL, SOURCES, OUT, executor=Meddler({2: meddle}))["rows"] == 4
    assert OUT.read_bytes() == Path("alone.csv").read_bytes()
    assert copies() == ({"out.csv.edited-1": saved[0]} if change in UNUSABLE else {})
    assert rr.batch(MODEL, [*SOURCES, *Path().glob("out*")], OUT)["new"] == 0


@posix
def test_an_output_that_is_deleted_during_the_batch_is_written_anew():
    rr.batch(MODEL, SOURCES, OUT, executor=Meddler({3: OUT.unlink}))
    assert [row["source"] for row in rows()] == SOURCES


@pytest.mark.parametrize("save", SAVES)
def test_notes_that_are_made_in_an_editor_which_has_an_old_copy_stay_in_the_output(save):
    opened = []
    actions = {2: lambda: opened.append(OUT.read_bytes()), 3: lambda: save(annotated(opened[0]))}
    rr.batch(MODEL, SOURCES, OUT, executor=Meddler(actions))
    rr.batch(MODEL, SOURCES, alone := Path("alone.csv"))
    expected = zip((1, 0, 2, 3), ["good, this"] * 2 + [""] * 2, strict=True)
    assert rows() == [{"notes": note} | rows(alone)[n] for n, note in expected]
    assert copies() == {}


def test_notes_in_json_lines_stay_too():
    path = Path("out.jsonl")

    def meddle():
        in_place(json.dumps(rows(path)[0] | {"notes": "good"}).encode(), path)

    rr.batch(MODEL, SOURCES[:3], path, executor=Meddler({2: meddle}))
    in_place(path.read_bytes().removesuffix(b"}\n") + b', "notes": "last"}', path)
    assert rr.batch(MODEL, SOURCES, path)["new"] == 1
    notes = {row["source"]: row.get("notes") for row in rows(path)}
    assert notes == dict(zip(SOURCES, ["good", None, "last", None], strict=True))


def test_notes_that_an_old_copy_displaces_are_rescued():
    rr.batch(MODEL, SOURCES[:2], OUT)
    in_place(noted := annotated(old := OUT.read_bytes()))
    rr.batch(MODEL, SOURCES, OUT, executor=Meddler({0: lambda: in_place(old)}))
    assert (len(rows()), copies()) == (4, {"out.csv.rescued-1": noted + b"\n"})


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("kind", ["a table", "other settings"])
def test_other_data_at_the_path_are_left_alone_and_the_rows_are_rescued(kind, save):
    rr.batch(MODEL, SOURCES[0], "other.csv", time_unit="us")
    theirs = Path("other.csv" if kind == "other settings" else SOURCES[0]).read_bytes()
    with pytest.raises(rr.InputError, match=r"move it away.*out\.csv\.rescued-1"):
        rr.batch(MODEL, SOURCES, OUT, executor=Meddler({2: lambda: save(theirs)}))
    assert OUT.read_bytes() == theirs
    os.replace("out.csv.rescued-1", OUT)
    assert rr.batch(MODEL, SOURCES, OUT)["new"] == 2


@pytest.mark.parametrize(
    "edit",
    [
        annotated,
        lambda data: data.rstrip() + b",a note with no heading",
        lambda data: data.replace(b"\n", b",notes\n", 1).rstrip(),
        lambda data: b"\n".join(line.rpartition(b",")[0] for line in annotated(data).splitlines()),
    ],
    ids=["first column", "no heading", "no cell", "an earlier release's columns"],
)
def test_a_whole_last_row_without_a_newline_is_kept(edit):
    rr.batch(MODEL, SOURCES[:2], OUT)
    in_place(edited := edit(OUT.read_bytes()))
    assert rr.batch(MODEL, SOURCES, OUT) == {"rows": 4, "new": 2, "flagged": 0, "failed": 0}
    assert OUT.read_bytes().startswith(edited + b"\n")
    assert (len(rows()), copies()) == (4, {})


@pytest.mark.parametrize("end", [b"look at these", None])
def test_a_last_line_that_is_no_row_is_kept_aside_unless_it_is_the_start_of_one(end):
    rr.batch(MODEL, SOURCES, OUT)
    whole = OUT.read_bytes()
    in_place(whole + end if end else whole[:-5])
    rr.batch(MODEL, SOURCES, OUT)
    assert (OUT.read_bytes(), copies()) == (whole, {"out.csv.edited-1": end} if end else {})


def test_starting_afresh_keeps_a_copy_of_notes():
    rr.batch(MODEL, SOURCES, OUT, time_unit="ms")
    in_place(noted := annotated(OUT.read_bytes()))
    assert rr.batch(MODEL, SOURCES, OUT)["failed"] == 0
    assert copies() == {"out.csv.edited-1": noted}


@pytest.mark.parametrize("output", ["out.csv", "out.jsonl"])
def test_a_source_that_has_changed_is_named_until_its_row_is_deleted(output, capsys):
    trap = ["--species", "K41", "--depth", "290uK", "--waist", "1.971um", "--single-atom"]
    line = ["batch", *SOURCES, "--output", output, *trap]
    assert main(line) == 0
    before, status = Path(output).read_bytes(), os.stat("3.txt")
    os.utime("0.txt", (2e9, 2e9))  # only the date
    Path("3.txt").write_text(SCAN.format(20))
    os.utime("3.txt", ns=(status.st_atime_ns, status.st_mtime_ns))  # only the contents
    assert "changed" not in capsys.readouterr().out
    for _ in range(2):
        assert main(line) == 0
        report = capsys.readouterr().out
        assert "1 since their rows were made; delete a row to renew it: 3.txt\n" in report
    assert Path(output).read_bytes() == before
    Path(output).write_bytes(b"".join(before.splitlines(keepends=True)[:-1]))
    assert main(line) == 0
    assert "changed" not in capsys.readouterr().out


def test_only_the_groups_whose_rows_have_changed_are_counted():
    table = Path("table.csv")
    table.write_text("hold,t_us,atoms,trials\na,0,95,100\na,30,50,100\nb,0,95,100\nb,30,60,100\n")
    rr.batch(MODEL, table, OUT, by="hold")
    table.write_text(table.read_text() + "b,60,20,100\nc,0,95,100\n")
    counts = rr.batch(MODEL, table, OUT, by="hold")
    assert (counts["new"], counts["changed"], counts.changed) == (1, 1, [("table.csv", "b")])


@pytest.mark.parametrize("most", [0, 1000], ids=["by sizes and dates", "by contents"])
def test_a_change_in_a_folder_is_seen(most, monkeypatch):
    monkeypatch.setattr(digest, "_MOST_READ", most)
    os.mkdir("run")
    Path("run/t_us.txt").write_text("0\n30\n")
    Path("run/atoms.txt").write_text("1\n0\n")
    first = digest.source_digest("run")
    assert digest.source_digest(shutil.copytree("run", "the copy")) == first
    Path("run/atoms.txt").write_text("1\n1\n")
    os.utime("run/atoms.txt", (2e9, 2e9))
    assert digest.source_digest("run") != first


def test_rows_of_an_earlier_release_are_judged_by_the_date():
    rr.batch(MODEL, SOURCES, OUT)
    in_place(b"".join(line.rpartition(b",")[0] + b"\n" for line in OUT.read_bytes().splitlines()))
    os.utime("1.txt", (later := OUT.stat().st_mtime + 10, later))
    for _ in range(2):
        assert rr.batch(MODEL, SOURCES, OUT).changed == [("1.txt", None)]
