"""The guard on what is written: never over an input or another kind, and whole or not at all."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._base.outputs import check_output, writing

RELEASED = Path(__file__).parents[1] / "released"
KINDS = ("record", "plot", "site positions")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_no_file_of_the_users_is_replaced(kind):
    np.savez("scan.npz", format="raw", atoms=[1, 0])
    others = {
        "frames.tif": b"II*\0\x08\0\0\0",
        "frame.png": b"\x89PNG\r\n\x1a\n",
        "paper.pdf": b"%PDF-1.4\n",
        "scan.csv": b"t_us,atoms\n0,1\n",
        "draw.py": b"# needs Matplotlib v3\n",
        "cut.npz": b"PK\x03\x04",
        "scan.npz": Path("scan.npz").read_bytes(),
    }
    for name, data in others.items():
        Path(name).write_bytes(data)
        with pytest.raises(rr.InputError, match="never overwritten"), writing(name, kind):
            pass
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == others


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/record.*")), ids=lambda p: p.suffix)
def test_a_record_of_any_release_may_be_replaced_by_a_record_alone(path):
    check_output(path, "record")
    for kind in KINDS[1:]:
        with pytest.raises(rr.InputError, match=f"holds no {kind}"):
            check_output(path, kind)


@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.svg"])
def test_a_plot_may_be_replaced_by_a_plot_alone(name):
    pytest.importorskip("matplotlib.figure").Figure((1, 1)).savefig(name)
    check_output(name, "plot")
    with pytest.raises(rr.InputError, match="holds no record"):
        check_output(name, "record")


def test_an_input_is_known_under_any_name():
    Path("map.txt").write_text("# pybayesrr site positions\n1 2\n")
    os.link("map.txt", "other.txt")
    check_output("map.txt", "site positions", [None, "absent.txt", np.zeros(3)])
    for inputs in (["./map.txt"], [Path("other.txt")], [["absent.txt", "map.txt"]]):
        with pytest.raises(rr.InputError, match="is an input"):
            check_output("map.txt", "site positions", inputs)


def test_a_failure_leaves_the_old_file_and_no_draft():
    Path("map.txt").write_text(old := "# pybayesrr site positions\n1 2\n")

    def fill(file):
        file.write(b"half")
        raise OSError(28, "the disk is full")

    with pytest.raises(rr.InputError, match="full"), writing("map.txt", "site positions") as file:
        fill(file)
    assert os.listdir() == ["map.txt"]
    assert Path("map.txt").read_text() == old


def test_a_file_that_appears_meanwhile_is_kept():
    with pytest.raises(rr.InputError, match="never overwritten"), writing("a.csv", "record"):
        Path("a.csv").write_text("t_us,atoms\n")
    assert os.listdir() == ["a.csv"]
    assert Path("a.csv").read_text() == "t_us,atoms\n"


def test_an_empty_file_is_filled():
    Path("a.csv").touch()
    with writing("a.csv", "record") as file:
        file.write(b"new")
    assert Path("a.csv").read_bytes() == b"new"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such pipes")
def test_a_pipe_is_written_into_and_stays_one():
    os.mkfifo("pipe")
    end = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    with writing("pipe", "site positions") as file:
        file.write(b"1 2\n")
    assert os.read(end, 10) == b"1 2\n"
    assert Path("pipe").is_fifo()
    os.close(end)


@pytest.mark.parametrize(
    ("path", "cause"), [(".", "is a folder"), ("no/a", "no folder no"), (3, "int"), ("\0", "name")]
)
def test_what_is_no_place_for_a_file_is_refused(path, cause):
    with pytest.raises(rr.InputError, match=cause):
        check_output(path, "record")
