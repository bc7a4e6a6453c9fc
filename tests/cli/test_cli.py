"""The commands fit, calibrate, simulate and plan, and what all commands share."""

import io
import json
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pybayesrr as rr
from pybayesrr._cli import main
from pybayesrr._cli.settings import _TABLES

ROOT = Path(__file__).parents[2]
TRAP = "--species K41 --depth 290uK --waist 1.971um"
TOML = '[trap]\nspecies = "K41"\ndepth = "290 uK"\nwaist = "1.971 um"\n'
K41 = rr.Trap("K41", depth="290 uK", waist="1.971 um")
SCAN = rr.Record([0, 10e-6, 20e-6, 40e-6, 80e-6], [192, 152, 95, 37, 11], 200)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCAN.write("scan.csv")


@pytest.fixture
def command(capsys):
    def run(line, *paths):
        status = main([*shlex.split(line), *map(str, paths)])
        out, err = capsys.readouterr()
        assert (status, err) == (0, "")
        # Two files with the same data then give the same result.
        return (
            json.loads(out) | dict.fromkeys(["columns", "provenance"]) if "--json" in line else out
        )

    return run


@pytest.fixture
def refusal(capsys):
    def run(line, *paths):
        status = main([*shlex.split(line), *map(str, paths)])
        out, err = capsys.readouterr()
        assert (status, out) == (2, "")
        assert re.fullmatch(r"pybayesrr: (.+\n)+", err)
        return err

    return run


def microkelvin(result):
    return 1e6 * result["temperature"], 1e6 * result["error"]


def test_the_shipped_example_is_labelled_and_fits_its_truth(command):
    scan = ROOT / "examples" / "simulated_scan.csv"
    assert "# Simulated data, not a measurement.\n# temperature: 15 uK" in scan.read_text()
    result = command("fit --json --config", ROOT / "examples" / "lab.toml", scan)
    assert abs(result["temperature"] - 15e-6) < 2 * result["error"]
    assert result["flags"] == []
    assert result["systematic_error"] > 0
    assert result["other_recapture"]["recapture"] == "analytic"
    assert result["other_recapture"]["temperature"] > 1.1 * result["temperature"]


def test_measured_scan_log(command, outside_data):
    line = (
        "fit --species Rb87 --depth 700uK --waist 1.1um --wavelength 852nm --single-atom "
        "--columns time=X,fraction=OUT0 --trials 200 --time-unit us"
    )
    text = command(line, outside_data / "rb87_scan_log.dat")
    assert re.search(r"^temperature +41\.98 ± 0\.52 µK$", text, re.MULTILINE)
    assert "least squares" in text
    assert "ballistic model" in text
    result = command(line + " --json --recapture ballistic", outside_data / "rb87_scan_log.dat")
    assert microkelvin(result) == pytest.approx((38.9, 0.4), abs=0.1)
    assert result["baseline"] == pytest.approx(0.98, abs=0.01)


def test_measured_shares_with_error_bars(command, outside_data):
    result = command(
        "fit --species Rb87 --power 1.596mW --wavelength 814nm --waist 927.5nm --single-atom "
        "--polarisability 4760au --time-unit us --json",
        outside_data / "rb87_probabilities.csv",
    )
    assert result["model"]["trap"]["depth"] == pytest.approx(1.2647e-3, rel=1e-4)
    assert microkelvin(result) == pytest.approx((30.3, 2.0), abs=0.5)
    assert microkelvin(result["other_recapture"]) == pytest.approx((29.5, 1.8), abs=0.5)
    assert "trials-inferred" in result["advice"]


def test_measured_files_whose_columns_must_be_named(command, refusal, outside_data):
    line, tallies = f"fit {TRAP} --single-atom", outside_data / "tallies_three_columns.csv"
    assert "--columns time=" in refusal(line, tallies)
    text = command(f"{line} --columns time=Parameter,trials=Image2,atoms=Image3", tallies)
    *_, loaded, recaptured = np.loadtxt(tallies, delimiter=",", skiprows=1).sum(axis=0)
    assert f"{recaptured:.0f} atoms in {loaded:.0f} trials" in text

    headerless = outside_data / "headerless_scan.dat"
    text = command(f"{line} --columns time=0,fraction=1,error=2 --time-unit us", headerless)
    assert f"at {len(np.loadtxt(headerless))} release times" in text
    assert "[trials-inferred]" in text


def test_measured_photon_counts(command, refusal, outside_data):
    peaks = command("calibrate --json", outside_data / "photon_counts_two_peaks.csv")["peaks"]
    assert [peak["centre"] for peak in peaks] == pytest.approx([7038, 7492], abs=2)
    assert [peak["images"] for peak in peaks] == [236, 67]
    assert "only one peak" in refusal("calibrate", outside_data / "photon_counts_no_atoms.csv")


@pytest.mark.parametrize(
    ("flags", "loading"),
    [
        ("", rr.Poisson()),
        ("--mean 0.96", rr.Poisson(0.96)),
        ("--single-atom", rr.SingleAtom()),
        ("--survival 96%", rr.SingleAtom(0.96)),
    ],
)
def test_fit_gives_what_the_library_does(command, flags, loading):
    model = rr.Model(K41, loading=loading, prior=(5e-6, 125e-6))
    result = command(f"fit scan.csv {TRAP} {flags} --prior 5uK,125uK --json")
    expected = rr.estimate(model, SCAN)
    assert (result["temperature"], result["error"]) == (expected.temperature, expected.error)
    assert result["interval_95"] == list(expected.interval(0.95))
    assert result["least_squares"]["temperature"] == rr.least_squares(model, SCAN).temperature
    assert result["other_recapture"] is None


@pytest.mark.parametrize(
    "flags",
    [
        "--mass 40.96182526u --depth 6.04261955MHz --waist 1971nm",
        "--species 41K --radial-frequency {0}Hz --waist 1.971e-6",
        "--species K-41 --depth 0.29mK --frequencies {0}Hz,3kHz",
        "--species K41 --depth 290µK --waist 1.971um,1.971um",
    ],
)
def test_ways_to_describe_one_trap(command, flags):
    flags = flags.format(K41.frequencies[0])
    expected = rr.estimate(rr.Model(K41, loading=rr.Poisson()), SCAN).temperature
    result = command(f"fit scan.csv {flags} --json")
    assert result["temperature"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("flags", "keys", "options"),
    [
        ("--floor 1.5%", "floor = 0.015", {"floor": 0.015}),
        ("--floor unknown", 'floor = "Unknown"', {"floor": None}),
        ("--time-offset=-0.3us", 'time-offset = "-300 ns"', {"time_offset": -0.3e-6}),
    ],
)
def test_the_models_options_as_flags_keys_and_over_a_journal(command, flags, keys, options):
    plain, model = (rr.Model(K41, loading=rr.Poisson(), **given) for given in ({}, options))
    Path("lab.toml").write_text(f"{TOML}[model]\n{keys}")
    for name, stored in (("plain", plain), ("stored", model)):
        with rr.Schedule(stored, SCAN.times, journal=name) as run:
            for row in zip(SCAN.times, SCAN.atoms, SCAN.trials, strict=True):
                run.tell(*row)
    expected = pytest.approx(rr.estimate(model, SCAN).temperature, rel=1e-9)
    for line in (f"scan.csv {TRAP} {flags}", "scan.csv --config lab.toml", f"plain {flags}"):
        assert command(f"fit {line} --json")["temperature"] == expected
    assert command("fit stored --json")["temperature"] == expected
    assert command("fit stored --floor 0 --time-offset 0 --json") == command("fit plain --json")


def test_single_atoms_fitted_as_poisson_loading_are_flagged(command):
    for seed in range(5):
        for truth, expected in (("--single-atom", True), ("--baseline 0.9", False)):
            command(f"simulate {TRAP} {truth} --seed {seed} --output s.csv --overwrite")
            assert ("looks-single-atom" in command(f"fit s.csv {TRAP} --json")["flags"]) == expected


def test_a_flag_comes_with_its_advice(command):
    text = command(f"fit scan.csv {TRAP} --single-atom --prior 1uK,10uK")
    assert "[prior-bound] The posterior leans" in text


def test_a_failed_comparison_does_not_hide_the_estimate(command):
    SCAN[2:3].write("one.csv")
    result = command(f"fit one.csv {TRAP} --json")
    assert "two distinct release times" in result["least_squares"]["problem"]
    assert "uninformative" in result["flags"]


def test_fit_takes_pairs_of_images_with_or_without_a_calibration(command):
    random, model = np.random.default_rng(0), rr.Model(K41, loading=rr.SingleAtom())
    times, loaded = np.tile(SCAN.times, 100), random.random(500) < 0.6
    kept = loaded & (random.random(500) < model.fraction(40e-6, times))
    before, after = random.normal(100 + 200 * np.array([loaded, kept]), 10)
    header = "t_s,photons before,photons after"
    np.savetxt("images.csv", np.c_[times, before, after], delimiter=",", header=header)
    os.mkdir("lab")
    np.savetxt("lab/counts.txt", before)
    Path("lab/lab.toml").write_text(TOML + '[data]\ncalibration = "counts.txt"')

    expected = rr.estimate(model, rr.Record(times, kept, loaded)).temperature
    for flags in (TRAP, f"{TRAP} --calibration lab/counts.txt", "--config lab/lab.toml"):
        result = command(f"fit images.csv {flags} --single-atom --json")
        assert result["temperature"] == pytest.approx(expected, rel=1e-9)
    text = command("calibrate images.csv --column 1 --plot peaks.png")
    assert re.search(rf"1 atom +(299|300)\.\d+, width \S+, {loaded.sum()} images", text)
    assert Path("peaks.png").read_bytes().startswith(b"\x89PNG")


def test_fit_opens_a_journal_in_use_with_no_flags(command, refusal):
    model = rr.Model(K41, loading=rr.SingleAtom(), prior=(5e-6, 125e-6))
    with rr.Adaptive(model, journal="run.journal") as run:
        assert "empty" in refusal("fit run.journal")
        for row in zip(SCAN.times, SCAN.atoms, SCAN.trials, strict=True):
            run.tell(*row)
        result = command("fit run.journal --json")
        assert result["temperature"] == pytest.approx(run.estimate().temperature, rel=1e-9)
    corrected = command("fit run.journal --waist 2.2um --json")
    assert corrected == command(
        f"fit scan.csv {TRAP} --waist 2.2um --single-atom --prior 5uK,125uK --json"
    )
    assert "--trials does not apply" in refusal("fit run.journal --trials 200")


def test_fit_allows_for_the_depths_in_an_arrays_journal(command):
    model = rr.Model(K41, loading=rr.SingleAtom())
    with rr.TweezerArray(model, depths=["150 uK", "200 uK"], journal="run.journal") as run:
        for time, atoms in zip(SCAN.times, SCAN.atoms, strict=True):
            run.tell(time, [atoms, atoms], 200)
    result = command("fit run.journal --json")
    assert result["temperature"] == pytest.approx(run.estimate().temperature, rel=1e-9)
    assert result["temperature"] != pytest.approx(rr.estimate(model, SCAN).temperature, rel=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_config_says_what_flags_do(command, encoding):
    Path("bare.dat").write_text("0 0.96\n10 0.76\n20 0.475\n40 0.185\n80 0.055\n")
    text = TOML.replace("uK", "µK") + (
        '[model]\nsingle-atom = true\nprior = ["5 uK", 125e-6]\n'
        '[data]\ncolumns = { time = 0, fraction = 1 }\ntime-unit = "us"\ntrials = 200\n'
    )
    Path("lab.toml").write_text(text, encoding, newline="\r\n")
    expected = command(f"fit scan.csv {TRAP} --single-atom --prior 5uK,125uK --json")
    assert command("fit bare.dat --config lab.toml --json") == expected


def test_a_config_as_people_type_and_paste_it(command):
    text = "[Model]\nSingle_Atom\xa0= true\nrecapture = “Analytic”\ntime_offset = '−0.3\xa0µs'\n"
    Path("lab.toml").write_text(TOML + text, "utf-8")
    expected = command(f"fit scan.csv {TRAP} --single-atom --time-offset -0.3us --json")
    assert command("fit scan.csv --config lab.toml --json") == expected


def test_a_flag_sets_aside_the_configs_other_way_of_saying_it(command):
    Path("lab.toml").write_text(
        '[trap]\nmass = "220 u"\npower = "1 mW"\npolarisability = "4000 au"\nwaist = "1 um"\n'
        '[model]\nsurvival = 0.9\nrecapture = "ballistic"\ngravity = "axial"\n'
    )
    result = command(f"fit scan.csv --config lab.toml {TRAP} --poisson --recapture analytic --json")
    assert result == command(f"fit scan.csv {TRAP} --json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[trap]\ndepth = 290 uK", r"lab.toml: .*line 2.*quotes"),
        ('depth = "290 uK"', r"lab.toml: every key goes under \[trap\]"),
        (TOML + 'wavelenght = "790 nm"', "lab.toml: .*wavelength.*not 'wavelenght'"),
        (TOML + "single-atom = true", r"single-atom goes under \[model\]"),
        (TOML + '[model]\nsingle-atom = "false"', "must be true or false"),
        (TOML.replace('"290 uK"', "290"), "did you mean '290 uK'"),
        ("", "describe the trap"),
        (TOML + "depth-error = 0\ndepth_error = 0", "depth-error is given twice"),
        (TOML + '[data]\ncalibration = "C:\\data"', "single quotes"),
        (TOML + "[model]\nfloor = 1.5", "as in 0.015 or 1.5%"),
    ],
)
def test_mistakes_in_the_config(refusal, text, message):
    Path("lab.toml").write_text(text)
    assert re.search(message, refusal("fit scan.csv --config lab.toml"))


VALUES = st.sampled_from(
    ["0", "-1", "0.5", "nan", "inf", "1" + "0" * 400, "true", "false", '""', '"x"', '"5%"', '","']
)
VALUES |= st.sampled_from(["2024-01-01", "[]", "{}", '"\\u0000"', '"40 uK"', '"2 um"'])
VALUES |= st.tuples(VALUES, VALUES).map(lambda pair: f"[{', '.join(pair)}]") | VALUES.map(
    lambda value: f"{{ time = {value} }}"
)


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([(table, key) for table in _TABLES for key in _TABLES[table]]), VALUES)
def test_any_value_in_the_config_gives_a_result_or_one_line(capsys, place, value):
    tables = {"trap": {"species": '"K41"', "depth": "290e-6", "waist": "2e-6"}}
    tables.setdefault(place[0], {})[place[1]] = value
    lines = (f"{t}.{key} = {text}" for t, keys in tables.items() for key, text in keys.items())
    Path("lab.toml").write_text("\n".join(lines))
    status = main(["fit", "scan.csv", "--config", "lab.toml"])
    out, err = capsys.readouterr()
    assert (status, "temperature" in out, err.count("\n")) in [(0, True, 0), (2, False, 1)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("fit scan.csv", "describe the trap"),
        ("fit run.jornal", "no such file"),
        ("fit scan.csv --species K41 --depth 290uK", r"not fixed by --depth alone"),
        (f"fit scan.csv {TRAP} --power 1mW", "--polarisability go together"),
        (f"fit scan.csv {TRAP} --depth 290", "did you mean '290 uK'"),
        (f"fit scan.csv {TRAP} --depth 290 uK", "without spaces"),
        (f"fit scan.csv {TRAP} --polarizability 1au", "did you mean --polarisability"),
        (f"fit scan.csv {TRAP} --single", "did you mean --single-atom"),
        (f"fit scan.csv {TRAP} --species K4", "unknown isotope"),
        (f"fit scan.csv {TRAP} --prior 100uK,5uK", "wrong way round"),
        (f"fit scan.csv {TRAP} --mean 1 --single-atom", "not both"),
        (f"fit scan.csv {TRAP} --survival 1", "lost at t = 0"),
        (f"fit scan.csv {TRAP} --recapture ballistic", "wavelength"),
        (f"fit scan.csv {TRAP} --zero-point", "need --recapture ballistic"),
        (f"fit scan.csv {TRAP} --columns time=0,time=1", "each role once"),
        (f"fit scan.csv {TRAP} --time-unit us", "it is in s"),
        (f"fit scan.csv {TRAP} --plot scan.csv", "suffix of --plot"),
        (f"fit scan.csv {TRAP} --plot plots/fit.png", "no folder plots"),
        ("calibrate scan.csv", "which column"),
        (f"simulate {TRAP} --output scan.csv", "--overwrite"),
        (f"simulate {TRAP} --output s.csv --temperature 40", "in kelvin"),
        (f"simulate {TRAP} --output s.csv --times 0,10,20", "in seconds"),
        (f"simulate {TRAP} --output s.csv --times 0:100us:2", "a unit on each"),
        (f"simulate {TRAP} --output s.csv --protocol schedule", "needs --times"),
        (f"simulate {TRAP} --output s.csv --photons 350,200", "as in 200,350,25"),
        (f"simulate {TRAP} --output s.csv --protocol schedule --times 0 --explore 0.1", "schedule"),
        (f"plan {TRAP} --precision 5", "as in 0.05"),
        (f"plan {TRAP} --temperature 1mK", "within the prior"),
    ],
)
def test_a_mistake_is_one_line_and_changes_no_file(refusal, line, message):
    assert re.search(message, refusal(line))
    assert os.listdir() == ["scan.csv"]
    assert rr.read("scan.csv") == SCAN


def test_simulate_writes_what_fit_reads(command):
    line = f"simulate {TRAP} --temperature 30uK --baseline 2 --shots 2000 --protocol a-priori"
    command(f"{line} --seed 3 --output a.csv")
    result = command(f"fit a.csv {TRAP} --json")
    assert abs(result["temperature"] - 30e-6) < 3 * result["error"]
    assert abs(result["baseline"] - 2) < 3 * result["baseline_error"]
    assert "Simulated data" in Path("a.csv").read_text("ascii")

    seed = re.search(r"seed +(\d+)", command(f"{line} --output b.npz"))[1]
    command(f"{line} --seed {seed} --output c.tsv")
    assert rr.read("b.npz") == rr.read("c.tsv") != rr.read("a.csv")


def test_simulate_gives_what_the_library_does_with_a_floor_photons_and_exploration(command):
    Path("lab.toml").write_text(TOML + '[protocol]\nexplore = "20%"')
    line = "simulate --config lab.toml --temperature 20uK --seed 1 --true-floor 10%"
    assert "floor 10%" in command(f"{line} --photons 200,350,25 --output s.csv")
    run = rr.Adaptive(rr.Model(K41, loading=rr.Poisson()), explore=0.2)
    truth = rr.Model(K41, loading=rr.Poisson(1), floor=0.1)
    photons = rr.PhotonCalibration(200, 150, (25, 25), (0.5, 0.5))
    assert rr.read("s.csv") == rr.simulate(run, 20e-6, 200, truth=truth, photons=photons, seed=1)


def test_simulate_follows_a_schedule(command):
    command(
        f"simulate {TRAP} --protocol schedule --times 0,10us:30us:10us --shots 5 --output s.csv"
    )
    assert rr.read("s.csv").times.tolist() == [0, 10e-6, 20e-6, 30e-6, 0]


def test_plan_agrees_with_the_fisher_information(command):
    line = f"plan {TRAP} --mean 1.65 --prior 14.5uK,125uK --temperature 40uK --precision 15%"
    plan = command(f"{line} --times 10us:50us:4us --json")
    times, model = np.arange(10, 51, 4) * 1e-6, rr.Model(K41, loading=rr.Poisson(1.65))
    low, middle, high = 1.65 * model.fraction(40e-6 * np.exp([[-1e-4], [0], [1e-4]]), times)
    fisher = ((high - low) / 2e-4) ** 2 / middle
    shots = {name: design["shots"] for name, design in plan["designs"].items()}
    assert plan["best_time"] == pytest.approx(times[fisher.argmax()])
    assert shots["cramer_rao"] == math.ceil(1 / fisher.max() / 0.15**2)
    assert shots["adaptive"] == pytest.approx(shots["cramer_rao"], rel=0.15)
    assert shots["schedule"] == pytest.approx(1 / fisher.mean() / 0.15**2, rel=0.15)
    assert plan["designs"]["schedule"]["times"] == pytest.approx(times)


def test_plan_spends_shots_on_calibration_and_says_what_it_guessed(command):
    text = command(f"plan {TRAP} --prior 14.5uK,125uK --precision 50% --times 0,20us --plot k.svg")
    assert "set --temperature" in text
    assert "set --baseline" in text
    assert 20 < int(re.search(r"Rao bound +\d+ +(\d+)%", text)[1]) < 50
    assert "Information gain" in Path("k.svg").read_text("utf-8")


@pytest.mark.parametrize("line", ["fit scan.csv", "simulate --output s.csv --seed 1"])
def test_plot_of_a_fit(command, line):
    command(f"{line} {TRAP} --plot figure.svg")
    figure = Path("figure.svg").read_text("utf-8")
    assert all(label in figure for label in ("Release time", "Residual", "Posterior density"))


@pytest.mark.parametrize(
    ("package", "line", "extra"),
    [
        ("matplotlib", "fit scan.csv --plot a.png", "plot"),
        ("distributed", "batch scan.csv --output o.csv --scheduler inproc://none", "dask"),
    ],
)
def test_a_missing_extra_is_named(refusal, monkeypatch, package, line, extra):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"'{extra}' extra" in refusal(f"{line} {TRAP}")


@pytest.mark.parametrize(
    ("encoding", "reading"),
    [("ascii", r"\+/- \S+ uK"), ("cp1252", r"± \S+ µK"), ("cp932", r"± \S+ uK")],
)
def test_consoles_that_lack_a_character(monkeypatch, encoding, reading):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    assert main(f"fit scan.csv {TRAP}".split()) == 0
    assert main(["fit", "--help"]) == 0
    assert main(["fit", "данные.csv"]) == 2
    assert re.search(reading, console.buffer.getvalue().decode(encoding))


def test_python_m_reports_the_exit_status():
    done = subprocess.run([sys.executable, "-m", "pybayesrr", "fit", "none"], capture_output=True)
    assert (done.returncode, done.stdout) == (2, b"")
    assert done.stderr.splitlines() == [b"pybayesrr: none: there is no such file or folder"]
