"""Reprocessing an archive: the rows, resuming, executors and Dask."""

import csv
import functools
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import pybayesrr as rr
from pybayesrr._batch.sandbox import Sandbox
from pybayesrr._cli import main

FLAGS = ["--species", "K41", "--depth", "290uK", "--waist", "1.971um", "--mean", "1.65"]
MODEL = rr.Model(rr.Trap("K41", depth="290 uK", waist="1.971 um"), loading=rr.Poisson(1.65))
TIMES = np.array([0, 10, 20, 40, 80]) / 1e6


def scan(seed):
    mean = 100 * 1.65 * MODEL.fraction((20 + seed % 30) * 1e-6, TIMES)
    return rr.Record(TIMES, np.random.default_rng(seed).poisson(mean), 100)


def save(path, record):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = np.c_[record.times, record.atoms, record.trials]
    np.savetxt(path, rows, delimiter=",", header="t_s,atoms,trials")


def save_table(labels):
    with open("table.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["site", "t_s", "atoms", "trials"])
        for point, time in enumerate(TIMES.tolist()):
            for seed, label in enumerate(labels):
                writer.writerow([label, time, int(scan(seed).atoms[point]), 100])


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file) if path.endswith(".csv") else map(json.loads, file))


def temperature(record):
    return pytest.approx(rr.estimate(MODEL, record).temperature, rel=1e-12)


@pytest.fixture(autouse=True)
def _archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(6):
        save(f"data/day{seed // 3}/{seed}.csv", scan(seed))


@pytest.fixture(params=["out.csv", "out.jsonl"])
def output(request):
    return request.param


def test_a_row_for_each_run_and_a_reason_for_each_failure(output, capsys):
    Path("data/notes.txt").write_text("laser unlocked\n")
    Path("data/.hidden").write_text("")
    Path("data/partial.csv").write_text("t_us,atoms\n0,2\n10,\n")
    assert rr.batch(MODEL, "data", output) == {"rows": 8, "new": 8, "flagged": 7, "failed": 1}
    *good, notes, partial = rows(output)
    assert [row["source"] for row in good] == [f"data/day{n // 3}/{n}.csv" for n in range(6)]
    assert [float(row["temperature"]) for row in good] == [temperature(scan(n)) for n in range(6)]
    assert not notes["temperature"]
    assert "no rows of numbers" in notes["problem"]
    assert "missing-rows" in partial["flags"]
    assert "1 of 2 rows" in str(partial["advice"])
    assert capsys.readouterr() == ("", "")


def test_sources_that_overlap_give_each_run_once_and_never_the_output():
    sources = ["data/**/*.csv", Path("data/day0"), os.path.abspath("data/day1/3.csv"), "data"]
    assert rr.batch(MODEL, sources, "data/out.csv")["rows"] == 6
    assert rr.batch(MODEL, sources, "data/out.csv")["rows"] == 6


def test_a_folder_of_labscript_shots_is_one_run():
    h5py = pytest.importorskip("h5py")
    os.mkdir("shots")
    record = rr.Record(TIMES, [2, 1, 1, 0, 0])
    for number, (time, atoms) in enumerate(zip(record.times, record.atoms, strict=True)):
        with h5py.File(f"shots/{number}.h5", "w") as file:
            file.create_group("globals").attrs["release_time"] = time
            file.create_group("results/count").attrs["atoms"] = atoms
    rr.batch(MODEL, "shots", "out.jsonl")
    (row,) = rows("out.jsonl")
    assert (row["source"], row["temperature"]) == ("shots", temperature(record))


def test_one_table_split_by_a_column(output):
    save_table(["b", "a", "7"])
    with open("table.csv", "a") as file:
        file.write("broken,0,-1,100\n")
    assert rr.batch(MODEL, "table.csv", output, by="site")["failed"] == 1
    *good, broken = rows(output)
    assert [row["group"] for row in good] == ["b", "a", "7"]
    assert [float(row["temperature"]) for row in good] == [temperature(scan(n)) for n in range(3)]
    assert "line 17" in broken["problem"]


def test_no_text_becomes_a_formula_and_such_rows_still_resume():
    labels = ["=1+1", "'=1+1", "+A1", "-A1", "@SUM(A1)", "a;=1", 'b,"=1', "＝1", "c\t=1", "-3"]
    save_table(labels)
    os.rename("table.csv", "=table.csv")
    assert rr.batch(MODEL, "=table.csv", "out.csv", by="site")["rows"] == len(labels)
    assert len({row["group"] for row in rows("out.csv")}) == len(labels)
    for separator in ",;\t":
        with open("out.csv", newline="", encoding="utf-8") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=separator) for cell in row]
        assert {cell for cell in cells if cell.startswith(tuple("=+-@＝"))} <= {"-3"}
    assert rr.batch(MODEL, "=table.csv", "out.csv", by="site")["new"] == 0
    rr.batch(MODEL, "=table.csv", "out.jsonl", by="site")
    assert [row["group"] for row in rows("out.jsonl")] == labels


def test_a_batch_cut_off_at_any_byte_resumes_to_the_same_file(output):
    Path("data/a-note.txt").write_text("µ", "utf-8")
    rr.batch(MODEL, "data", output)
    whole = Path(output).read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for cut in {*range(0, len(whole), 53), *ends, *(end + 1 for end in ends), 1, 14}:
        Path(output).write_bytes(whole[:cut])
        rr.batch(MODEL, "data", output)
        assert Path(output).read_bytes() == whole


def test_new_files_are_added_from_any_working_folder(output, monkeypatch):
    rr.batch(MODEL, "data", output)
    save("data/day2/6.csv", scan(6))
    monkeypatch.chdir("data")
    counts = rr.batch(MODEL, ".", f"../{output}")
    assert (counts["rows"], counts["new"]) == (7, 1)


class Inline:
    """An executor that works at once, and calls a function when a row is due."""

    def __init__(self, on_result):
        self.on_result = on_result

    def submit(self, work):
        future = Future()
        future.result = lambda: (self.on_result(), work())[1]
        return future


def test_ctrl_c_keeps_the_rows_so_far(output):
    def interrupt():
        if len(rows(output)) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rr.batch(MODEL, "data", output, executor=Inline(interrupt))
    assert rr.batch(MODEL, "data", output) == {"rows": 6, "new": 2, "flagged": 6, "failed": 0}


def test_a_second_writer_is_refused():
    def intrude():
        with pytest.raises(rr.InputError, match="another batch"):
            rr.batch(MODEL, "data", "out.csv")

    assert rr.batch(MODEL, "data", "out.csv", executor=Inline(intrude))["rows"] == 6
    assert len(rows("out.csv")) == 6


def test_a_file_that_workers_cannot_see_stops_the_batch_and_gets_no_row():
    hide = Inline(functools.partial(os.rename, "data", "elsewhere"))
    with pytest.raises(rr.InputError, match="workers do not see it"):
        rr.batch(MODEL, "data", "out.csv", executor=hide)
    assert rows("out.csv") == []


def test_rows_of_other_settings_are_never_mixed(output):
    rr.batch(MODEL, "data/day0", output)
    before = Path(output).read_bytes()
    for model, options in [
        (rr.Model(MODEL.trap, loading=rr.Poisson()), {}),
        (MODEL, {"trials": 100}),
    ]:
        with pytest.raises(rr.InputError, match="another model or other options"):
            rr.batch(model, "data", output, **options)
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize("text", ["t,atoms\n0,1\n", "no newline", '{"settings": "mine"}'])
def test_someone_elses_file_is_left_alone(output, text):
    Path(output).write_text(text)
    with pytest.raises(rr.InputError, match="something other than"):
        rr.batch(MODEL, "data", output)
    assert Path(output).read_text() == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sources": "data/*.dat"}, "nothing matches"),
        ({"sources": []}, "no files"),
        ({"sources": [scan(0)]}, "paths or patterns"),
        ({"output": "out.xlsx"}, "suffix"),
        ({"output": "none/out.csv"}, "cannot be written"),
        ({"by": "site"}, "splits one table"),
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "executor": Inline(None)}, "not both"),
        ({"executor": ThreadPoolExecutor}, "must be an Executor"),
        ({"model": MODEL.trap}, "must be a Model"),
    ],
)
def test_mistakes_leave_no_output(change, message):
    with pytest.raises(rr.InputError, match=message):
        rr.batch(**{"model": MODEL, "sources": "data", "output": "out.csv"} | change)
    assert os.listdir() == ["data"]


def test_the_command_names_the_problem_and_can_then_be_corrected(output, capsys):
    line = ["batch", "data", "--output", output, *FLAGS]
    assert main([*line, "--time-unit", "us"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "the time unit given is us" in err
    assert main(line) == 0
    assert f"6 in {output}, of which 6 are new" in capsys.readouterr().out
    assert float(rows(output)[0]["temperature"]) == temperature(scan(0))


def test_a_corrupt_matlab_file_takes_nothing_down(capsys):
    record = scan(0)
    savemat("data/b.mat", {"t_s": record.times, "atoms": record.atoms, "trials": record.trials})
    data = bytearray(Path("data/b.mat").read_bytes())
    data[data.index(b"t_s") + 4] = 0xEE  # the type of the first array's values
    Path("data/a.mat").write_bytes(data)
    rr.batch(MODEL, "data", "out.jsonl")
    corrupt, sound, *others = rows("out.jsonl")
    assert "a.mat" in corrupt["problem"]
    assert sound["temperature"] == others[0]["temperature"] == temperature(record)
    assert main(["fit", "data/a.mat", *FLAGS]) == 2
    assert "a.mat" in capsys.readouterr().err


def test_the_sandbox_outlives_a_reader_that_ends_its_process():
    sandbox = Sandbox()
    try:
        with pytest.raises(rr.InputError, match="crashed the reader"):
            sandbox.call(sys.exit, "file")
        assert sandbox.call(rr.read, "data/day0/0.csv") == scan(0)
    finally:
        sandbox.close()


def test_workers_and_executors_give_the_same_bytes():
    Path("data/notes.txt").write_text("laser unlocked\n")
    rr.batch(MODEL, "data", "one.csv")
    rr.batch(MODEL, "data", "two.csv", workers=2)
    with ThreadPoolExecutor(2) as executor:
        rr.batch(MODEL, "data", "pool.csv", executor=executor)
    assert len({Path(name).read_bytes() for name in ("one.csv", "two.csv", "pool.csv")}) == 1


# A cluster leaves threads and sockets behind, so it gets a process of its own.
CLUSTER = """
import os, sys
from distributed import Client, LocalCluster, WorkerPlugin
from pybayesrr._cli import main

class Killer(WorkerPlugin):
    '''Ends one worker without warning, in the middle of its tenth task.'''
    tasks = 0
    def transition(self, key, start, finish, **_):
        self.tasks += finish == "executing"
        if self.tasks == 10:
            try:
                os.mkdir("killed")
            except FileExistsError:
                return
            os._exit(1)

options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
    with Client(cluster) as client:
        client.register_plugin(Killer())
    sys.exit(main([*sys.argv[1:], "--scheduler", cluster.scheduler_address]))
"""


def test_dask_gives_the_same_rows_though_a_worker_is_killed():
    pytest.importorskip("distributed")
    for seed in range(6, 150):
        save(f"data/more/{seed}.csv", scan(seed))
    Path("data/notes.txt").write_text("laser unlocked\n")
    assert rr.batch(MODEL, "data", "here.csv")["rows"] == 151
    line = [sys.executable, "-c", CLUSTER, "batch", "data", "--output", "dask.csv", *FLAGS]
    done = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert os.path.isdir("killed")
    assert Path("dask.csv").read_bytes() == Path("here.csv").read_bytes()


@pytest.mark.parametrize("scheme", ["tcp", "http"])
def test_a_scheduler_that_is_not_there_is_one_line(scheme):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"{scheme}://127.0.0.1:{closed.getsockname()[1]}"
        line = ["-m", "pybayesrr", "batch", "data", "--output", "out.csv", "--scheduler", address]
        impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.2s"}
        done = subprocess.run(
            [sys.executable, *line, *FLAGS], capture_output=True, text=True, env=impatient
        )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot reach the Dask scheduler" in done.stderr
