"""From simulated camera frames in a source to an array's record."""

import csv
import json

import numpy as np
import pytest
from drawn_frames import draw, framed, grid
from reference import UK, US
from scipy.io import savemat

import pybayesrr as rr
from pybayesrr._cli import main

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
FLAGS = ["--species", "Rb87", "--depth", "1mK", "--waist", "1um", "--single-atom"]
RNG = np.random.default_rng(0)
PLACES, SHAPE = framed(grid(2, 3, 7), 5)
TIMES = np.resize([0, 8, 16, 24, 40], 120) * US
LOADED = RNG.integers(0, 2, (120, 6))
KEPT = RNG.binomial(LOADED, 0.95 * MODEL.fraction(30 * UK, TIMES)[:, None])
IMAGES = draw(RNG, PLACES, SHAPE, np.stack([LOADED, KEPT], axis=1))
PARTED = {"frames_before": "images[:, 0]", "frames": "images[:, 1]"}
PERFECT = rr.estimate(MODEL, rr.Record(TIMES, KEPT.sum(axis=1), LOADED.sum(axis=1)))


def is_right(record):
    return (
        np.array_equal(record.atoms, KEPT.ravel())
        and np.array_equal(record.trials, LOADED.ravel())
        and abs(record.positions - PLACES).max() < 0.2
        and record.flags == ()
    )


def test_frames_as_they_are_kept(tmp_path):
    source, stack = {"time": TIMES, "images": IMAGES}, IMAGES.reshape(-1, *SHAPE)
    record = rr.read(source, columns=PARTED)
    assert is_right(record)
    assert record.columns == {"time": "time", **PARTED}
    assert rr.estimate(MODEL, record).temperature == pytest.approx(PERFECT.temperature, rel=1e-3)
    assert is_right(rr.read({"t": TIMES, "frames_before": IMAGES[:, 0], "frames": IMAGES[:, 1]}))

    np.save(tmp_path / "stack.npy", stack)
    alternate = {"frames_before": "0[0::2]", "frames": "0[1::2]"}
    sweeps = {"times": TIMES[:5], "order": "sweeps"}
    assert is_right(rr.read(tmp_path / "stack.npy", columns=alternate, **sweeps))
    savemat(tmp_path / "a.mat", {"time": TIMES, "im": np.moveaxis(IMAGES, (0, 1), (3, 2))})
    columns = {"frames_before": "im[:, :, 0]", "frames": "im[:, :, 1]"}
    assert is_right(rr.read(tmp_path / "a.mat", columns=columns))
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", stack)
    columns = {"frames_before": "frames[0::2]", "frames": "frames[1::2]"}
    assert is_right(rr.read(tmp_path / "a.tif", columns=columns, times=TIMES))


def test_labscript_images(tmp_path):
    h5py = pytest.importorskip("h5py")
    for shot, (time, images) in enumerate(zip(TIMES, IMAGES, strict=True)):
        with h5py.File(tmp_path / f"{shot:03}.h5", "w") as file:
            file.create_group("globals").attrs["t_release"] = time
            file["images/top/first"], file["images/top/atoms"] = images
    columns = {"frames_before": "images/top/first", "frames": "images/top/atoms"}
    assert is_right(rr.read(tmp_path, columns=columns))


def test_a_site_keeps_its_number_by_its_map():
    source = {"time": TIMES, "images": IMAGES}
    given = rr.SiteMap.fit(IMAGES, positions=PLACES[::-1])
    assert rr.read(source, columns=PARTED, site_map=given).atoms.tolist() == [*KEPT[:, ::-1].flat]
    assert rr.read(source, columns=PARTED, exclude={"site": [1]}).sites == (0, 2, 3, 4, 5)
    with pytest.raises(rr.InputError, match="no column is read as frames"):
        rr.read({"time": TIMES, "atoms": KEPT}, site_map=given)


def test_frames_are_never_taken_for_sites_nor_two_images_for_shots():
    source = {"time": TIMES, "images": IMAGES}
    as_counts = {"photons_before": "images[:, 0]", "photons": "images[:, 1]"}
    with pytest.raises(rr.InputError, match=r"camera frames.*\n.*'frames': 'images\[:, 1\]'"):
        rr.read(source, columns=as_counts)
    with pytest.raises(rr.InputError, match="camera frames"):
        rr.read({"time": TIMES, "photons": IMAGES[:, 1, 2:9, 2:9]})
    with pytest.raises(rr.InputError, match=r"'frames_before': 'images\[:, 0"):
        rr.read(source, columns={"frames": "images"})
    sites = RNG.random((120, 14, 14)) < 0.5 * MODEL.fraction(30 * UK, TIMES)[:, None, None]
    assert len(rr.read({"time": TIMES, "photons": RNG.normal(8 * sites)}).sites) == 196


def test_the_commands_take_frames(tmp_path, monkeypatch, capsys):
    h5py = pytest.importorskip("h5py")
    monkeypatch.chdir(tmp_path)
    with h5py.File("run.h5", "w") as file:
        file["time"], file["images"] = TIMES, IMAGES
    calibrate = ["calibrate", "run.h5", "--frames", "images[:, 0]", "--save-site-map", "sites.txt"]
    assert main([*calibrate, "--sites", "6", "--plot", "a.png"]) == 0
    assert np.loadtxt("sites.txt") == pytest.approx(PLACES, abs=0.2)
    (tmp_path / "lab.toml").write_text(
        '[data]\nsite-map = "sites.txt"\n[data.columns]\nframes = "images[:, 1]"\n'
        'frames_before = "images[:, 0]"'
    )
    capsys.readouterr()
    assert main(["fit", "run.h5", "--config", "lab.toml", "--json", *FLAGS]) == 0
    found = json.loads(capsys.readouterr().out)["temperature"]
    assert found == pytest.approx(PERFECT.temperature, rel=1e-3)
    rr.batch(MODEL, "run.h5", "rows.csv", columns=PARTED, site_map="sites.txt")
    with open("rows.csv", encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (float(row["temperature"]), row["sites"]) == (pytest.approx(found), "6")
