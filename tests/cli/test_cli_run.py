"""The command run, for a program on a pipe and for a person at a terminal."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

FLAGS = "--species K41 --depth 290uK --waist 1.971um --mean 1.65 --prior 14.5uK,125uK"
TRAP = rr.Trap("K41", depth="290 uK", waist="1.971 um")
MODEL = rr.Model(TRAP, loading=rr.Poisson(1.65), prior=(14.5e-6, 125e-6))


@pytest.fixture
def talk(tmp_path, monkeypatch, capsys):
    """Run the command on some input, and return the lines of its output or its error."""
    monkeypatch.chdir(tmp_path)

    def run(flags, data=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data), "ascii"))
        assert main(["run", *flags.split()]) == status
        out, err = capsys.readouterr()
        assert err.count("\n") == (status == 2)
        return (out + err).splitlines()

    return run


def test_a_program_on_a_pipe_is_answered_line_by_line_and_survives_a_kill(tmp_path, talk):
    twin, random = rr.Adaptive(MODEL), np.random.default_rng(0)
    line = [sys.executable, "-m", "pybayesrr", "run", *FLAGS.split(), "--journal", "run.journal"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        try:
            for _ in range(30):
                assert child.stdout.readline() == f"time {twin.ask()!r}\n"
                atoms = random.poisson(1.65 * MODEL.fraction(40e-6, twin.ask()))
                twin.tell(twin.ask(), atoms)
                print(atoms, file=child.stdin, flush=True)
            unanswered = child.stdout.readline().strip()
        finally:
            child.kill()

    asked, result = talk("--journal run.journal --resume")
    assert asked == unanswered
    word, temperature, error, _ = result.split()
    expected = twin.estimate()
    assert word == "estimate"
    assert (float(temperature), float(error)) == pytest.approx(
        (expected.temperature, expected.error)
    )


@pytest.mark.parametrize(
    "bad",
    [
        b"",
        b"two",
        b"1.5",
        b"-1",
        b"nan",
        b"1e999",
        b"1,1",
        b"1 1 1",
        b"1 0",
        b"\xb5\xff",
        b"1" * 300,
    ],
)
def test_a_bad_line_gets_an_error_and_the_same_time_again(talk, bad):
    clean = talk(FLAGS, b"2\n0\n")
    lines = talk(FLAGS, b"2\n" + bad + b"\n0\n")
    assert lines[2].startswith("error ")
    assert lines[2].isascii()
    assert lines[1] == lines[3]
    assert lines[:2] + lines[4:] == clean


def test_counts_as_other_programs_write_them(talk):
    data = b"\xef\xbb\xbf1.000000\r\n 2.0E+0\t3 \r\n0 0\nSTOP\n5\n"
    talk(f"{FLAGS} --journal j --sync --protocol schedule --times 0,10us", data)
    assert rr.read("j") == rr.Record([0, 10e-6, 0], [1, 2, 0], [1, 3, 0])


def test_it_stops_at_the_shots_counting_those_of_the_journal(talk):
    assert len(talk(f"{FLAGS} --journal j --shots 3", b"1\n" * 9)) == 4
    assert len(talk(f"{FLAGS} --journal j --shots 5 --resume --plot run.svg", b"1\n" * 9)) == 3
    assert len(rr.read("j")) == 5
    assert "Shots" in Path("run.svg").read_text("utf-8")


def test_it_stops_at_the_precision(talk):
    counts = "\n".join(map(str, np.random.default_rng(0).poisson(0.85, 999)))
    lines = talk(f"{FLAGS} --journal j --precision 20% --protocol a-priori", counts.encode())
    temperature, error = rr.running_estimate(MODEL, rr.read("j"))
    assert (error / temperature)[-1] <= 0.2 < (error / temperature)[-2]
    assert lines[-1].endswith(" none")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{FLAGS} --journal j", "give --resume"),
        ("--journal j --resume --depth 300uK", "another model"),
        ("--journal j --resume --protocol a-priori", "another protocol"),
        ("--journal j --resume --explore 10%", "another share"),
        ("--journal j --resume --times 10us,20us", "other times"),
        (f"{FLAGS} --journal k --resume", "cannot open"),
        (f"{FLAGS} --resume", "need --journal"),
        (f"{FLAGS} --journal k --precision 5", "as in 0.05"),
        (f"{FLAGS} --journal k --plot run", "suffix"),
    ],
)
def test_a_run_that_is_refused_takes_no_shot(talk, flags, message):
    talk(f"{FLAGS} --journal j", b"1\n")
    before = Path("j").read_bytes()
    (line,) = talk(flags, b"1\n", status=2)
    assert message in line
    assert (os.listdir(), Path("j").read_bytes()) == (["j"], before)


def test_a_full_disk_ends_the_run_with_the_estimate_so_far(talk, monkeypatch):
    expected = talk(f"{FLAGS} --journal j", b"1\n")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    lines = talk("--journal j --resume --sync", b"2\n", status=2)
    assert lines[:2] == expected[1:]
    assert "No space" in lines[2]
    assert len(rr.read("j")) == 1


def test_a_person_gets_prompts_and_after_ctrl_c_the_result(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def readline(self):
            if line := super().readline():
                return line
            raise KeyboardInterrupt

    screen = Terminal()
    monkeypatch.setattr(sys, "stdin", Terminal("1\nx\n"))
    monkeypatch.setattr(sys, "stdout", screen)
    assert main(f"run {FLAGS} --protocol schedule --times 22us".split()) == 130
    result = rr.estimate(MODEL, rr.Record([22e-6], [1]))
    before, _, after = screen.getvalue().partition("Not taken")
    assert "shot 1, release for 22 µs: " in before
    assert "shot 2, release for 22 µs: " in after
    assert f"temperature       {str(result).partition(' [')[0]}\n" in after


def test_exploration_is_kept_in_the_journal(talk):
    lines = talk(f"{FLAGS} --journal j --explore 50%", b"1\n" * 6)
    lines[-2:] = talk("--journal j --resume --explore 0.5", b"1\n" * 6)[:-1]
    twin = rr.Adaptive(MODEL, explore=0.5)
    for line in lines:
        assert line == f"time {twin.ask()!r}"
        twin.tell(twin.ask(), 1)


def test_photon_counts_with_a_calibration(talk):
    random = np.random.default_rng(0)
    for name, offset in (("images.txt", 100), ("other.txt", 120)):
        np.savetxt(name, random.normal(offset + 400 * (random.random(400) < 0.5), 40))
    single = FLAGS.replace("--mean 1.65", "--single-atom")
    lines = talk(f"{single} --journal j --calibration images.txt", b"512 489\n1 2 3\n-3.5 520\n")
    assert lines[2].startswith("error expected PHOTONS")
    assert (
        "another calibration" in talk("--journal j --resume --calibration other.txt", status=2)[0]
    )
    talk("--journal j --resume --calibration images.txt", b"95 110\n")
    last = talk("--journal j --resume", b"480\n")[-1]
    record = rr.read("j")
    np.testing.assert_equal(record.photons, [512, -3.5, 95, 480])
    np.testing.assert_equal(record.photons_before, [489, 520, 110, np.nan])
    assert (record.atoms.tolist(), record.trials.tolist()) == ([1, 0, 0, 1], [1, 1, 0, 1])
    model = rr.Model(TRAP, loading=rr.SingleAtom(), prior=MODEL.prior)
    assert float(last.split()[1]) == pytest.approx(rr.estimate(model, record).temperature)


def test_a_calibration_in_the_settings_file_leaves_the_lines_as_atoms(talk):
    Path("lab.toml").write_text('[data]\ncalibration = "images.txt"\n')
    assert talk(f"{FLAGS} --config lab.toml", b"2\n") == talk(FLAGS, b"2\n")
