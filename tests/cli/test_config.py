"""A file of settings gives one model, in Python and on the command line."""

import json
import shlex
from pathlib import Path

import pytest

import pybayesrr as rr
from pybayesrr._cli import main, parser
from pybayesrr._inference.model_json import model_to_json

TRAP = '[trap]\nspecies = "Rb87"\ndepth = "1.05 mK"\nwaist = "1.1 um"\n'


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_of(text):
    Path("lab.toml").write_text(text, "utf-8")
    return rr.Model.from_config(Path("lab.toml"))


def test_the_example_gives_the_model_that_fit_uses(capsys):
    path = Path(__file__).parents[2] / "examples" / "lab.toml"
    (record := rr.Record([0, 2e-5, 6e-5], [95, 60, 25], 100)).write("scan.csv")
    assert main(["fit", "scan.csv", "--json", "--config", str(path)]) == 0
    ours = model_to_json(rr.Model.from_config(path), record.times)
    assert json.loads(capsys.readouterr().out)["model"] == json.loads(json.dumps(ours))


@pytest.mark.parametrize(
    ("old", "new", "more"),
    [
        ("1.05 mK", "1,05 mK", {}),
        ("1.1 um", "1,1 µm", {}),
        ("1.1 um", "1.1 ± 0.1 um", {"waist_error": "0.1 um"}),
        ("1.1 um", "1,1 +/- 0,1 um", {"waist_error": "0.1 um"}),
    ],
)
def test_values_as_people_write_them(old, new, more):
    rest = "[model]\nsingle-atom = True\n[data]\ntrials = 5\n"
    trap = rr.Trap("Rb87", depth="1.05 mK", waist="1.1 um", **more)
    found, right = model_of(TRAP.replace(old, new) + rest), rr.Model(trap, loading=rr.SingleAtom())
    assert model_to_json(found, []) == model_to_json(right, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRAP + "[data]\nfloor = 0.1", r"floor goes under \[model\]"),
        (TRAP + "[modle]\nfloor = 0.1", "unlike 'modle'"),
        (TRAP + '[model]\nsingle-atom = "true"', "true or false, without quotes"),
        (TRAP.replace('"1.05 mK"', "1"), "lab.toml: depth of 1 K .*'1 mK'"),
        ("", "describe the trap"),
    ],
)
def test_nothing_about_the_model_is_passed_over(text, message):
    with pytest.raises(rr.InputError, match=message):
        model_of(text)


@pytest.mark.parametrize("command", parser._COMMANDS)
def test_each_help_has_an_example_that_is_taken(command, capsys):
    assert main([command, "--help"]) == 0
    line = capsys.readouterr().out.rpartition("example:")[2]
    program, *words = shlex.split(line)
    assert (program, words[0]) == ("pybayesrr", command)
    assert parser.parse(words).parser.prog.endswith(command)
