import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import DEEP, LOADINGS, SCAN, UK, US, drive, fraction, model_of

import pybayesrr as rr

VERSION_1 = Path(__file__).parent / "journal_v1.csv"
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
@pytest.mark.parametrize("protocol", [rr.Schedule, rr.APriori, rr.Adaptive])
def test_a_resumed_run_goes_on_as_if_nothing_had_happened(protocol, loading, path):
    unbroken = drive(protocol(model_of(loading), SCAN), 43)
    drive(protocol(model_of(loading), SCAN, journal=path), 43).close()
    with rr.resume(path) as run:
        assert (type(run), run.model) == (protocol, unbroken.model)
        assert (run.ask(), run.estimate()) == (unbroken.ask(), unbroken.estimate())
        assert drive(run, 20).record == drive(unbroken, 20).record == rr.read(path)


def test_the_whole_model_is_kept(path):
    trap = rr.Trap.from_frequencies(
        "NaCs", mass="156 u", depth="1 mK", frequencies=(9e4, 7e4, 1e4), depth_error="4%"
    )
    loading = rr.Poisson.from_calibration(rr.Record(0, [1, 2, 4]))
    model = rr.Model(trap, loading=loading, prior=(UK / 3, 100 * UK))
    rr.Adaptive(model, journal=path).close()
    with rr.resume(path) as run:
        assert run.model == model


def test_a_version_1_journal_opens(path):
    """The file holds simulated shots. It must open in every release."""
    shutil.copy(VERSION_1, path)
    with rr.resume(path) as run:
        assert run.model == model_of(rr.SingleAtom(), recapture=rr.Ballistic(gravity="axial"))
        assert (type(run), list(run.times)) == (rr.Adaptive, list(SCAN))
        rows = np.loadtxt(VERSION_1.read_text().split("trials\n")[-1].splitlines(), delimiter=",")
        assert run.record == rr.Record(*rows.T) == rr.read(VERSION_1)
        assert len(run.record) == 40


def test_a_users_function_must_be_handed_back(path):
    def curve(temperature, time):
        return fraction(DEEP, temperature, time)

    drive(rr.Adaptive(model_of(rr.Poisson(), recapture=curve), journal=path), 5).close()
    with pytest.raises(rr.InputError, match="recapture="):
        rr.resume(path)
    with pytest.raises(rr.InputError, match="not the one"):
        rr.resume(path, recapture=lambda temperature, time: curve(2 * temperature, time))
    with rr.resume(path, recapture=curve) as run:
        assert len(run.record) == 5


@pytest.mark.parametrize("stub", ["2", "2e-05,1", "2e-05,1,1", "\0\0\0"])
def test_a_torn_line_is_dropped_and_reported(stub, path):
    with drive(rr.Adaptive(model_of(rr.Poisson()), journal=path), 9) as run:
        record = run.record
    path.write_bytes(path.read_bytes() + stub.encode())
    assert (rr.read(path), rr.read(path).flags) == (record, ("torn-line",))
    with rr.resume(path) as run:
        assert run.record == record
        assert "torn-line" in run.estimate().flags
        assert drive(run, 2).record == rr.read(path)


def test_a_journal_is_never_overwritten_and_has_one_writer(path):
    model = model_of(rr.Poisson())
    with drive(rr.Adaptive(model, journal=path), 3) as run:
        text = path.read_bytes()
        with pytest.raises(rr.InputError, match="never overwritten"):
            rr.Adaptive(model, journal=path)
        with pytest.raises(rr.InputError, match="one writer"):
            rr.resume(path)
        code = "import sys, pybayesrr; pybayesrr.resume(sys.argv[1])"
        other = subprocess.run([sys.executable, "-c", code, path], capture_output=True)
        assert b"one writer" in other.stderr
    with pytest.raises(rr.InputError, match="closed"):
        run.tell(0, 1)
    assert path.read_bytes() == text


def test_sync_waits_for_the_disk_and_is_remembered(path, monkeypatch):
    rr.Adaptive(model_of(rr.Poisson()), journal=path, sync=True).close()
    synced = []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(len(rr.read(path))))
    drive(rr.resume(path), 3).close()
    drive(rr.resume(path, sync=False), 3).close()
    assert synced == [1, 2, 3]


def test_a_full_disk_leaves_memory_and_file_in_agreement(path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with drive(rr.Adaptive(model_of(rr.Poisson()), journal=path), 3) as run:
        text = path.read_bytes()
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(text) + 4, limits[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                run.tell(20 * US, 1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (path.read_bytes(), len(run.record)) == (text, 3)
        assert drive(run, 2).record == rr.read(path)


def fork():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about other libraries' threads
        return os.fork()


@needs_fork
def test_two_hundred_kills_lose_no_acknowledged_shot(tmp_path):
    rng, model = np.random.default_rng(0), model_of(rr.Poisson())
    total = 0
    for kill in range(200):
        path = tmp_path / f"{kill // 10}.csv"
        if kill % 10 == 0:
            rr.Adaptive(model, journal=path).close()
            kept = 0
        reader, writer = os.pipe()
        if (child := fork()) == 0:
            try:
                os.write(writer, b"!")
                run = rr.resume(path)
                while True:
                    run.tell(run.ask(), len(run.record) % 3)
                    os.write(writer, b".")
            finally:
                os._exit(1)
        os.close(writer)
        with open(reader, "rb", buffering=0) as pipe:
            for _ in range(1 + kill % 2):  # half of the kills may come while it resumes
                heard = pipe.read(1)
            time.sleep(rng.uniform(0, 0.004))
            os.kill(child, signal.SIGKILL)
            assert os.WTERMSIG(os.waitpid(child, 0)[1]) == signal.SIGKILL
            acknowledged = (heard + pipe.read()).count(b".")
        with rr.resume(path) as run:
            assert 0 <= len(run.record) - kept - acknowledged <= 1
            kept, total = len(run.record), total + acknowledged
            np.testing.assert_array_equal(run.record.atoms, np.arange(kept) % 3)
    assert total >= 100


@needs_fork
def test_a_forked_child_may_not_write_to_its_parents_journal(path):
    with drive(rr.Adaptive(model_of(rr.Poisson()), journal=path), 3) as run:
        if (child := fork()) == 0:
            try:
                run.tell(0, 1)
            except rr.InputError:
                os._exit(7)
            finally:
                os._exit(1)
        assert os.WEXITSTATUS(os.waitpid(child, 0)[1]) == 7
        assert drive(run, 1).record == rr.read(path)


@pytest.mark.parametrize("ending", ["\r\n", "\r", " \n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_journal_that_an_editor_saved_again(encoding, ending, path):
    run = drive(rr.Adaptive(model_of(rr.Poisson()), journal=path), 9)
    run.close()
    path.write_bytes(path.read_text().replace("\n", ending).encode(encoding))
    assert (rr.read(path), rr.read(path).flags) == (run.record, ())
    if encoding == "utf-16":
        with pytest.raises(rr.InputError, match="UTF-8"):
            rr.resume(path)
    else:
        with rr.resume(path) as resumed:
            assert drive(resumed, 2).record == rr.read(path)


def test_a_later_format_asks_for_an_upgrade(path):
    path.write_bytes(VERSION_1.read_bytes().replace(b"journal 1", b"journal 9"))
    with pytest.raises(rr.InputError, match="upgrade"):
        rr.read(path)


SOUND = VERSION_1.read_bytes().replace(
    b'{"kind": "ballistic", "gravity": "axial", "zero_point": false}', b'"analytic"'
)
PIECES = [b"\n", b",", b"-", b"null", b"[]", b"{}", b"NaN", b"1e999", b"9" * 30, b'"', b"#", b"0"]
EDITS = st.tuples(
    st.integers(0, len(SOUND)), st.integers(0, 30), st.sampled_from(PIECES) | st.binary(max_size=4)
)


@given(st.integers(0, 39), st.sampled_from([b"", b"\n", b"# a note\n", b",,\n", b"\r\n"]))
@settings(max_examples=20)
def test_what_is_no_damage_is_not_refused(tmp_path_factory, row, line):
    lines, path = SOUND.splitlines(keepends=True), tmp_path_factory.getbasetemp() / "noted.csv"
    lines.insert(len(lines) - row, line)
    path.write_bytes(b"".join(lines))
    with rr.resume(path) as run:
        assert run.record == rr.read(path) == rr.read(VERSION_1)


@settings(max_examples=400)
@example([(0, 0, b"")])
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_any_damage_gives_a_record_or_an_input_error(tmp_path_factory, edits):
    data, path = SOUND, tmp_path_factory.getbasetemp() / "damaged.csv"
    for start, length, piece in edits:
        data = data[:start] + piece + data[start + length :]
    path.write_bytes(data)
    try:
        record = rr.read(path)
        with rr.resume(path) as run:
            assert run.record == record
            assert np.isfinite([run.ask(), run.estimate().temperature]).all()
    except rr.InputError:
        assert data != SOUND
        assert path.read_bytes() == data
    else:  # no row that is whole is lost
        whole = set(SOUND.split(b"trials\n")[-1].split()) & set(data.split(b"\n")[:-1])
        rows = set(zip(record.times, record.atoms, record.trials, strict=True))
        assert {tuple(map(float, line.split(b","))) for line in whole} <= rows
