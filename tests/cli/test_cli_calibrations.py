"""Calibrations from another file, for each image and by the sites' labels. All are simulated."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
TRAP = "--species Rb87 --depth 1mK --waist 1um --single-atom"
OFFSETS = {"a": 200, "b": 900, "c": 1600}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, sites, seed):
    """Write pairs whose first image is twice as bright. Return the true atoms' temperature."""
    random, times = np.random.default_rng(seed), np.tile([0, 15e-6, 30e-6, 50e-6], 100)
    loaded = random.random((len(times), 3)) < 0.55
    kept = loaded & (random.random(loaded.shape) < 0.97 * MODEL.fraction(25e-6, times)[:, None])
    offsets = np.array([OFFSETS[site] for site in sites])
    after, before = (random.normal(offsets + light, 10) for light in (150 * kept, 300 * loaded))
    rows = zip(times.repeat(3), sites * len(times), after.flat, before.flat, strict=True)
    lines = (",".join(map(str, row)) for row in rows)
    Path(path).write_text("\n".join(["time_s,site,photons,photons_before", *lines]))
    return rr.estimate(MODEL, rr.Record(times, kept.sum(1), loaded.sum(1))).temperature


def test_each_image_and_each_site_gets_its_own(capsys):
    write("earlier.csv", "abc", 0)
    right = pytest.approx(write("scan.csv", "cab", 1), rel=2e-3)
    options = "--calibration earlier.csv --calibration-before earlier.csv"
    assert main(f"fit scan.csv {TRAP} {options} --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["temperature"] == right

    Path("lab").mkdir()
    keys = "".join(f'calibration{key} = "../earlier.csv"\n' for key in ("", "-before"))
    Path("lab/lab.toml").write_text("[data]\n" + keys)
    line = f"batch scan.csv {TRAP} --output out.csv"
    assert main(f"{line} --config lab/lab.toml".split()) == 0
    with open("out.csv", encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["temperature"]) == right
    assert main(f"{line} {options}".split()) == 0
    assert main(f"{line} --calibration earlier.csv".split()) == 2
    assert "other options" in capsys.readouterr().err


def test_the_first_image_alone_cannot_be_calibrated():
    peaks = rr.PhotonCalibration(200, 150)
    with pytest.raises(rr.InputError, match="needs that of the second"):
        rr.read({"t": [0], "photons": [200], "photons_before": [200]}, calibration_before=peaks)
    with pytest.raises(rr.InputError, match="no column is read as it"):
        rr.read({"t": [0], "photons": [200]}, calibration=peaks, calibration_before=peaks)
