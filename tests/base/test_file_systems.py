"""Journals, records and outputs on network shares, without locks, and on Windows."""

import builtins
import contextlib
import errno
import os
import stat
import sys
import time
from pathlib import Path

import pytest
from reference import SCAN, drive, model_of

import pybayesrr as rr
from pybayesrr._cli import main

if sys.platform == "win32":
    import _winapi
else:
    import fcntl

MODEL, RECORD = model_of(rr.Poisson()), rr.Record([0, 3e-5], [160, 90], 100)
CAMERA = rr.PhotonCalibration(100, 50, (8, 12), (0.5, 0.5))
linux = pytest.mark.skipif(sys.platform != "linux", reason="about the locks of Linux")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has other locks, and no modes")
windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows lets a file be held")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(shots=3):
    return drive(rr.Adaptive(MODEL, SCAN, journal="run.csv"), shots)


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def smb(monkeypatch):
    """As flock(2) says of CIFS: while a file is locked whole, no other opening can read it."""
    locked, flock, plain_open = {}, fcntl.flock, open

    def mandatory(file, operation):
        flock(file, operation)
        locked[os.fstat(file).st_ino] = operation != fcntl.LOCK_UN

    def guarded_open(path, *arguments, **options):
        if not isinstance(path, int) and os.path.exists(path) and locked.get(os.stat(path).st_ino):
            failing(errno.EACCES)()
        return plain_open(path, *arguments, **options)

    monkeypatch.setattr(fcntl, "flock", mandatory)
    monkeypatch.setattr(builtins, "open", guarded_open)


@linux
def test_mandatory_locks_keep_out_a_second_writer_and_no_reader(smb):
    start().close()
    with rr.resume("run.csv") as run:
        assert drive(run, 2).record == rr.read("run.csv")
        assert main(["fit", "run.csv"]) == 0
        with pytest.raises(rr.InputError, match="never overwritten"):
            RECORD.write("run.csv")
        with pytest.raises(rr.InputError, match="another run"):
            rr.resume("run.csv")
        with open("run.csv", "rb") as file:  # nor is any byte that a reader could want locked
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 2**32)


@linux
def test_a_journal_resumes_where_only_whole_files_can_be_locked(smb, monkeypatch):
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.EINVAL))
    start().close()
    with rr.resume("run.csv") as run:
        drive(run, 2)
        with pytest.raises(rr.InputError, match="Permission denied"):  # so the mock does bite
            rr.read("run.csv")
        with pytest.raises(rr.InputError, match="another run"):
            rr.resume("run.csv")
    assert run.record == rr.read("run.csv")


@posix
def test_the_lock_of_an_earlier_release_is_heeded():
    start().close()
    with open("run.csv") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(rr.InputError, match="another run"):
            rr.resume("run.csv")


@posix
def test_without_locks_a_journal_is_refused_and_leaves_nothing_and_a_batch_goes_on(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with pytest.raises(rr.InputError, match="cannot be locked"):
        start()
    assert os.listdir() == []
    RECORD.write("scan.csv")
    assert rr.batch(MODEL, "scan.csv", "out.csv")["new"] == 1


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_replaced_keeps_its_mode_and_its_links(mode):
    RECORD.write("scan.npz")
    os.symlink("scan.npz", "latest.npz")
    with start() as run:
        for name in ("run.csv", "scan.npz"):
            os.chmod(name, mode)
        run.tell_photons(0, 150, CAMERA)
        run.record.write("latest.npz")
    assert rr.read("scan.npz") == run.record
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("run.csv", "scan.npz")] == [mode] * 2


def test_a_journal_that_cannot_be_exchanged_has_a_copy_while_it_is_rewritten(monkeypatch):
    with start() as run:
        monkeypatch.setattr(os, "replace", failing(errno.EACCES))
        with monkeypatch.context() as patch:
            patch.setattr(os, "ftruncate", failing(errno.EIO))
            with pytest.raises(OSError, match=os.strerror(errno.EIO)):
                run.tell_photons(0, 150, CAMERA)
        assert rr.read("run.csv") == rr.read("run.csv.rescued-1") == run.record
        run.tell_photons(0, 150, CAMERA)
        assert (rr.read("run.csv"), rr.read("run.csv").calibration) == (run.record, CAMERA)
    assert sorted(os.listdir()) == ["run.csv", "run.csv.rescued-1"]


@contextlib.contextmanager
def in_a_spreadsheet(name):
    """Hold a file as Excel does: others may only read it."""
    handle = _winapi.CreateFile(name, _winapi.GENERIC_READ, 1, 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        yield
    finally:
        _winapi.CloseHandle(handle)


@windows
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("run.csv", lambda: rr.resume("run.csv").close()),
        ("scan.csv", lambda: RECORD.write("scan.csv")),
        ("out.csv", lambda: rr.batch(MODEL, "scan.csv", "out.csv")),
    ],
)
def test_a_file_that_a_spreadsheet_holds_is_left_alone_and_the_cause_is_named(name, write):
    start().close()
    RECORD.write("scan.csv")
    write()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with in_a_spreadsheet(name):
        with pytest.raises(rr.InputError, match="another program"):
            write()
        assert rr.read("scan.csv") == RECORD
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    write()


@windows
def test_a_run_goes_on_while_a_viewer_has_its_journal_open():
    with start() as run, open("run.csv", "rb") as viewer:
        run.tell_photons(0, 150, CAMERA)  # which exchanges the file
        Path("run.csv").write_bytes(noted := Path("run.csv").read_bytes() + b"# a note\n")
        assert drive(run, 2).record == rr.read(viewer)
        with pytest.raises(rr.InputError, match="one writer"):
            rr.resume("run.csv")
    assert sorted(os.listdir()) == ["run.csv", "run.csv.edited-1"]
    assert Path("run.csv.edited-1").read_bytes() == noted


@windows
def test_a_record_waits_for_a_program_that_holds_its_file_for_a_moment(monkeypatch):
    RECORD.write("scan.csv")
    with open("scan.csv", "rb") as scanner:
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
        RECORD[:1].write("scan.csv")
    assert rr.read("scan.csv") == RECORD[:1]
