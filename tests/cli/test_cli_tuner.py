"""`run --knobs` and `simulate --knobs`."""

import io
import json
from pathlib import Path

import pytest

import pybayesrr as rr
from pybayesrr._cli import main

TRAP = "--species Rb87 --depth 1mK --waist 1um --single-atom"
KNOBS = "--knobs power=1:12:0.5,detuning=-60:-10"
MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def call(words, lines=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(lines))
        main(words.split())
        return "".join(capsys.readouterr()).splitlines()

    monkeypatch.chdir(tmp_path)
    return call


def words(setting):
    return " ".join(f"{name}={value!r}" for name, value in setting.items())


def test_a_program_is_asked_what_python_is(command):
    said = command(f"run {TRAP} {KNOBS} --journal a --seed 2", "9 20\n4 20 power=3.25 hour=1\n")
    Path("lab.toml").write_text("[tuner]\nknobs = { power = [1, 12, 0.5], detuning = [-60, -10] }")
    said = said[:2] + command("run --journal a --resume --config lab.toml", "stop\n")
    tuner = rr.Tuner(MODEL, {"power": (1, 12, 0.5), "detuning": (-60, -10)}, seed=2)
    for line, (atoms, really) in zip(said, [(9, {}), (4, {"power": 3.25})], strict=False):
        setting, time = tuner.ask()
        assert line == f"time {time!r} {words(setting)}"
        tuner.tell(setting | really, time, atoms, 20)
    found = tuner.minimum()
    assert said[-1].startswith(f"minimum {found.temperature!r} {found.error!r} ")
    assert said[-1].endswith(f" {found.excess!r} {words(found.setting)}")
    assert rr.read("a").labels["hour"][1] == 1
    assert "other knobs" in command("run --journal a --resume --knobs power=1:9")[0]


def test_fit_finds_what_was_simulated(command):
    said = command(f"simulate {TRAP} {KNOBS} --sites 200 --shots 40 --seed 1 --output a.csv")
    true = next(line for line in said if line.startswith("coldest at")).replace(",", "").split()
    fitted = command(f"fit a.csv {TRAP} --by power,detuning --minimum --json")
    found = json.loads("".join(fitted))["minimum"]["setting"]
    assert found["power"] == pytest.approx(float(true[4]), abs=1)
    assert found["detuning"] == pytest.approx(float(true[7]), abs=4)


@pytest.mark.parametrize("knobs", ["power", "power=1", "power=1:2,power=1:3", "power=1mW:2mW"])
def test_knobs_that_cannot_be_read_are_refused(command, knobs):
    assert "names each knob once" in command(f"run {TRAP} --knobs {knobs}")[0]
