"""fit --by, and what fit says beside its estimate."""

import json
import re
import runpy
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

ROOT = Path(__file__).parents[2]
TRAP = "--species Rb87 --depth 1mK --waist 1um --single-atom"
MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
TIMES = np.array([0, 10, 20, 40]) * 1e-6


def write(name, kelvin, column="hold_ms"):
    rows = (
        f"{label},{time},{round(190 * MODEL.fraction(value, time))},200\n"
        for label, value in kelvin.items()
        for time in TIMES
    )
    Path(name).write_text(f"{column},time_s,atoms,trials\n" + "".join(rows))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("holds.csv", {100: 40e-6, 0: 20e-6, 50: 30e-6})


@pytest.fixture
def command(capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run


@pytest.mark.parametrize("shared", [False, True])
def test_flags_and_keys_give_what_the_library_does(command, shared):
    series = rr.series(MODEL, "holds.csv", by="hold_ms", shared_baseline=shared)
    Path("lab.toml").write_text(
        f'[series]\nby = "hold_ms"\nline = true\nshared-baseline = {str(shared).lower()}'
    )
    for flags in ("--by hold_ms --line" + " --shared-baseline" * shared, "--config lab.toml"):
        result = command(f"fit holds.csv {TRAP} {flags} --json")
        assert result.items() >= series.to_dict().items()
        assert result["line"] == series.line().to_dict()
    assert result["line"]["slope"] == pytest.approx(0.2e-6, rel=0.05)
    assert "temperature" in command(f'fit holds.csv {TRAP} --config lab.toml --by "" --json')


def test_the_report_has_the_table_the_coldest_point_and_the_bad_group(command):
    with open("holds.csv", "a") as file:
        file.write("70,1e-5,500,200\n")
    text = command(f"fit holds.csv {TRAP} --by hold_ms --line")
    assert re.search(r"\n0 +(19|20)\.\d ± .*\n50 .*\n100 .*\n70 +left out\n", text)
    assert re.search(r"coldest +hold_ms = 0.*\nthe points +differ by more than chance", text)
    assert re.search(r"slope +(19|20)\d ± \d+ µK/s", text)
    assert "[bad-group]" in text


def test_every_report_says_which_columns_were_read(command):
    for flags in ("--by hold_ms", "--where hold_ms=50 --columns time=time_s --columns atoms=2"):
        line = f"fit holds.csv {TRAP} {flags}"
        assert re.search(r"\ncolumns +time = time_s in s, atoms = atoms", command(line))
        assert command(f"{line} --json")["columns"]["time"] == {"column": "time_s", "unit": "s"}


def test_text_labels_are_tabulated_and_drawn_as_they_are(command):
    write("modes.csv", {"$a_$": 20e-6, "\\frac$": 30e-6}, column="$\\beam$")
    text = command(f"fit modes.csv {TRAP} --by '$\\beam$' --line --plot modes.svg")
    assert "none: a line needs a number" in text
    assert "$a_$" in Path("modes.svg").read_text("utf-8").replace("\\$", "$")


def test_the_sites_of_an_arrays_journal_keep_their_depths(command):
    with rr.TweezerArray(MODEL, depths=["0.6 mK", "1.4 mK"], journal="run.journal") as run:
        for time, atoms in zip(TIMES, (190, 180, 120, 50), strict=True):
            run.tell(time, [atoms, atoms], 200)
    points = command("fit run.journal --by site --json")["points"]
    expected = [site.temperature for site in run.site_estimates()]
    assert [point["temperature"] for point in points] == pytest.approx(expected, rel=1e-6)
    assert "--by site" in command("fit run.journal --by hold", 2)


def test_options_of_a_series_need_a_column(command):
    assert "--line needs --by" in command(f"fit holds.csv {TRAP} --line", 2)
    assert "hold_ms" in command(f"fit holds.csv {TRAP} --by wait", 2)


def test_near_the_depth_three_models_are_read(command):
    write("hot.csv", {0: 300e-6, 1: 320e-6})
    line = f"fit hot.csv {TRAP} --wavelength 852nm"
    trap = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
    choices = ("analytic", "ballistic", rr.Ballistic(start="equilibrium"))
    models = [replace(MODEL, trap=trap, recapture=choice) for choice in choices]
    expected = [rr.estimate(model, rr.read("hot.csv")).temperature for model in models]
    readings = command(f"{line} --json")["readings"]
    assert list(readings) == ["formula", "harmonic", "equilibrium"]
    assert [reading["temperature"] for reading in readings.values()] == expected
    own = command(f"{line} --recapture ballistic --start equilibrium --json")
    assert own["temperature"] == expected[2]
    for flags in ("", "--by hold_ms --line"):
        text = command(f"{line} {flags}")
        assert "equilibrium model" in text
        assert "their spread is the uncertainty of the model" in text
    assert command(f"fit holds.csv {TRAP} --json")["readings"] is None


@pytest.mark.parametrize(
    "line", ["simulate --output run.png --overwrite", "fit holds.csv --plot run.png"]
)
def test_no_output_replaces_a_journal(command, line):
    rr.Adaptive(MODEL, journal="run.png").close()
    before = Path("run.png").read_bytes()
    assert "journal" in command(f"{line} {TRAP}", 2)
    assert Path("run.png").read_bytes() == before


def test_the_example_finds_its_heating_rate(monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.setattr(sys, "argv", ["heating_rate.py"])
    line = runpy.run_path(str(ROOT / "examples" / "heating_rate.py"))["line"]
    pyplot.close("all")
    assert abs(line.slope - 0.1e-6) < 3 * line.slope_error < 0.04e-6
    assert Path("simulated_holds.csv").read_text().startswith("# Simulated data")
    assert Path("heating_rate.png").exists()
