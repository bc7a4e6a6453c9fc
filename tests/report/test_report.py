"""A report states enough to make its result again, and its page is whole and safe."""

import hashlib
import json
import os
import pickle
import re
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from drawn_frames import draw, framed, grid
from reference import UK, US

import pybayesrr as rr
from pybayesrr._cli import main
from pybayesrr._report import page
from pybayesrr._report.inputs import Inputs

TRAP = {"depth": "1 mK", "waist": "1 um", "wavelength": "852 nm", "waist_error": "3%"}
MODEL = rr.Model(rr.Trap("Rb87", **TRAP), loading=rr.SingleAtom(), time_offset="0.2 us")
TOML = "[trap]\nspecies = 'Rb87'\n" + "".join(f"{k} = '{v}'\n" for k, v in TRAP.items())
RNG = np.random.default_rng(0)
TIMES, HOLD = np.tile([0, 15, 30, 50], 5), np.repeat([0, 10, 20, 30, 40], 4)
ATOMS = RNG.binomial(400, 0.95 * MODEL.fraction((20 + (HOLD - 20) ** 2 / 20) * UK, TIMES * US))
TABLE = {"X": TIMES, "hold_ms": HOLD, "kept": ATOMS}
READ = {"columns": {"time": "X", "atoms": "kept"}, "time_unit": "us", "trials": 400}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "_DPI", 20)
    rows = np.column_stack([*TABLE.values()])
    for name, part in {"a scan.csv": rows, "1.csv": rows[:8], "2.csv": rows[8:]}.items():
        np.savetxt(name, part, "%d", ",", header=",".join(TABLE), comments="")
    os.mkdir("folder")
    for name, column in TABLE.items():
        np.save(f"folder/{name}.npy", column)


@pytest.fixture
def fit(capsys):
    def run(words):
        assert main([*shlex.split(words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.pictures = [tag["alt"] for name, tag in self.tags if name == "img"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def results(values):
    return json.loads(json.dumps(values | {"provenance": None}))


def assert_digests(values, *files):
    found = {Path(each["path"]): each["sha256"] for each in values["provenance"]["inputs"]}
    assert found == {Path(f): hashlib.sha256(Path(f).read_bytes()).hexdigest() for f in files}


@pytest.mark.parametrize(
    ("source", "files", "more"),
    [
        (Path("a scan.csv"), ["a scan.csv"], {"where": {"hold_ms": np.array([10, 20])}}),
        (["1.csv", "2.csv"], ["1.csv", "2.csv"], {"by": "hold_ms", "line": True}),
        ("folder", [f"folder/{name}.npy" for name in TABLE], {"by": "hold_ms", "minimum": True}),
    ],
)
def test_the_script_makes_the_result_again(source, files, more):
    values = rr.report(MODEL, source, **READ, **more).to_dict()
    assert_digests(values, *files)
    assert values["provenance"]["version"] == rr.__version__
    exec(values["provenance"]["recipe"], names := {})
    assert json.dumps(names["report"].to_dict()) == json.dumps(values)
    stated = json.loads(json.dumps(values))
    again = rr.report(stated["model"], source, **stated["provenance"]["settings"])
    assert results(again.to_dict()) == results(values)


@pytest.mark.parametrize("loading", ["single-atom = true", "poisson = false"])
def test_the_command_makes_the_result_again(fit, loading):
    Path("lab.toml").write_text(
        f"{TOML}[model]\n{loading}\nprior = ['2 uK', 2e-4]\ntime-offset = -1e-7\n[data]\n"
        "columns = { time = 0, atoms = 'kept' }\ntime-unit = 'us'\ntrials = 400\n"
        "exclude = { hold_ms = [0, 30] }\n[series]\nby = ['hold_ms']\nshared-baseline = true"
    )
    values = fit("fit 'a scan.csv' --config lab.toml --waist 1.1um --line")
    assert_digests(values, "a scan.csv", "lab.toml")
    assert [point["label"] for point in values["points"]] == [10, 20, 40]
    if "true" in loading:  # then the command spells all of it out
        os.remove("lab.toml")
    again = fit(values["provenance"]["recipe"].removeprefix("pybayesrr "))
    assert results(again) == results(values)


def test_data_in_memory_is_known_by_its_numbers():
    def digest(source, **options):
        (only,) = rr.report(MODEL, source, **options).to_dict()["provenance"]["inputs"]
        return only["sha256"]

    record, frame = rr.read(TABLE, **READ), pytest.importorskip("pandas").DataFrame(TABLE)
    assert digest(TABLE, **READ) == digest(record) == digest(frame, **READ) != digest(record[1:])
    report = rr.report(MODEL, record)
    assert report.to_dict()["temperature"] == rr.estimate(MODEL, record).temperature
    exec(report.to_dict()["provenance"]["recipe"], names := {"source": record})
    assert str(pickle.loads(pickle.dumps(names["report"]))) == str(report)


def test_a_file_that_grew_while_it_was_read_has_no_digest():
    inputs = Inputs({"data": "1.csv"})
    account = rr.report(MODEL, "1.csv", **READ)._account
    with open("1.csv", "a") as file:
        file.write("0,0,380\n")
    file, shots = inputs.provenance(account, {}, "")["inputs"]
    assert (file["sha256"], shots["role"], len(shots["sha256"])) == (None, "shots", 64)


def test_an_arrays_page_from_frames(fit):
    pytest.importorskip("matplotlib")
    places, shape = framed(grid(1, 3, 7), 5)
    times, loaded = np.resize([0, 8, 16, 24, 40], 120) * US, RNG.integers(0, 2, (120, 3))
    kept = RNG.binomial(loaded, 0.95 * MODEL.fraction(30 * UK, times)[:, None])
    before, after = (draw(RNG, places, shape, atoms) for atoms in (loaded, kept))
    np.savez("run.npz", time=times, frames_before=before, frames=after)
    (site_map := rr.SiteMap.fit(before)).write("sites.txt")
    Path("lab.toml").write_text(f"{TOML}[data]\nsite-map = 'sites.txt'")
    values = fit("fit run.npz --config lab.toml --single-atom --by site --report run.html")
    assert_digests(values, "run.npz", "lab.toml", "sites.txt")
    found = Page("run.html")
    captions = "posterior.*each site.*curves.*mean frame.*before the release.*after the release"
    assert re.search(captions, " ".join(found.pictures))
    assert all(each["sha256"] in found.text for each in values["provenance"]["inputs"])
    assert values["provenance"]["recipe"] in found.text
    assert re.search(r"occupationsx [^\n]+\(syst\)", found.text)
    links = [tag[key] for _, tag in found.tags for key in ("src", "href") if key in tag]
    assert all(link.startswith("data:image/png") for link in links)

    calibration = rr.read("run.npz").calibrations
    stated = rr.report(MODEL, "run.npz", site_map=site_map, calibration=calibration).to_dict()
    settings = json.loads(json.dumps(stated, allow_nan=False))["provenance"]["settings"]
    assert settings["site_map"]["positions"] == site_map.positions.tolist()
    assert settings["calibration"][2]["offset"] == calibration[2].offset


def test_labels_and_names_stay_text():
    pytest.importorskip("matplotlib")
    name, column, label = "a&amp;b $^$.csv", "<i>$_$", r"</td><script>$\bad$"
    rows = (f"{t},{label}{h // 30},{n}\n" for t, h, n in zip(*TABLE.values(), strict=True))
    Path(name).write_text(f"X,{column},kept\n{''.join(rows)}")
    (report := rr.report(MODEL, name, by=column, **READ)).write("a.html")
    found = Page("a.html")
    assert not {"script", "i"} & {tag for tag, _ in found.tags}
    assert all(text in found.text for text in (name, column, label, report.methods))
    assert len(found.pictures) == 2
    assert report.to_dict()["flags"]
    assert all(advice in found.text for advice in report.to_dict()["advice"].values())


def test_without_matplotlib_the_page_says_what_pictures_need(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    rr.report(MODEL, TABLE, **READ).write("a.html")
    assert re.search("temperature.*'plot' extra.*PRX Quantum 3", Page("a.html").text, re.DOTALL)


def test_only_a_report_is_overwritten(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    report = rr.report(MODEL, "1.csv", **READ)
    report.write("a.html")
    report.write("a.html")
    for name, why in {"1.csv": "is an input", "2.csv": "holds no report"}.items():
        with pytest.raises(rr.InputError, match=why):
            report.write(name)
        # The columns are not named, so reading would fail if it came first.
        words = f"fit 1.csv --species Rb87 --depth 1mK --waist 1um --report {name}"
        assert main(words.split()) == 2
        assert why in capsys.readouterr().err


def test_a_users_function_needs_no_trap():
    def own(temperature, time):
        return MODEL.fraction(temperature, time)

    model = rr.Model(None, loading=rr.SingleAtom(), prior=MODEL.prior, recapture=own)
    report = rr.report(model, TABLE, by="hold_ms", **READ)
    assert "the function own" in str(report)
    assert "# model was in memory" in report.to_dict()["provenance"]["recipe"]
    assert "our own function" in rr.report(model, TABLE, **READ).methods
    with pytest.raises(rr.InputError, match="give the Model"):
        rr.report(report.to_dict()["model"], TABLE, **READ)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"trap": None}, {}, 'whole "model"'),
        ("lab.toml", {}, "model must be a Model"),
        (MODEL, {"line": True}, "needs by="),
        (MODEL, {"by": "hold_ms", "minimum": "no"}, "True or False"),
    ],
)
def test_mistakes_are_named(model, options, message):
    with pytest.raises(rr.InputError, match=message):
        rr.report(model, TABLE, **READ, **options)


def test_a_fit_loads_no_matplotlib_and_a_page_no_pyplot():
    pytest.importorskip("matplotlib")
    rr.read(TABLE, **READ).write("a.csv")
    code = """import sys; from pybayesrr._cli import main
words = "fit a.csv --species Rb87 --depth 1mK --waist 1um".split()
assert not main(words) and not {"matplotlib", "pybayesrr._report.page"} & {*sys.modules}
assert not main([*words, "--report", "a.html"]) and "matplotlib.pyplot" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)
    assert Page("a.html").pictures
