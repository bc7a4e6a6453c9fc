"""A live run on simulated camera frames, from Python and from a pipe."""

import functools
import io
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from drawn_frames import draw, framed, grid
from reference import SCAN, model_of

import pybayesrr as rr
from pybayesrr._cli import main

MODEL = model_of(rr.SingleAtom())
POSITIONS, SHAPE = framed(grid(4, 5, 7.0), 8)
FLAGS = "run --species Rb87 --depth 1mK --waist 1um --single-atom"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@functools.cache
def first_frames():
    random = np.random.default_rng(1)
    return draw(random, POSITIONS, SHAPE, random.random((40, 20)) < 0.55, brightness=100)


@functools.cache
def site_map():
    return rr.SiteMap.fit(first_frames())


def shot(random, time, moved=0.0, light=1.0, positions=POSITIONS):
    """Return the atoms and the frames, each after the release and before it."""
    loaded = random.random(20) < 0.55
    atoms = np.array([loaded & (random.random(20) < 0.97 * MODEL.fraction(2e-5, time)), loaded])
    places = positions + moved * np.array([0.6, 0.8])
    return atoms, draw(random, places, SHAPE, atoms, brightness=100 * light)


def test_spots_that_drift_and_dim_are_followed_through_a_kill():
    random, positions = np.random.default_rng(0), site_map().positions.copy()
    run, perfect = rr.TweezerArray(MODEL, 20, journal="run.journal"), rr.TweezerArray(MODEL, 20)
    for k in range(900):
        if k == 700:  # by when the map alone would miss most of the light
            stood = run.estimate()
            run.close()
            run = rr.resume("run.journal")
            assert run.estimate() == stood
        atoms, (after, before) = shot(random, time := run.ask(), k / 300, 1 - k / 4500)
        run.tell_frames(time, after, site_map(), before=before, labels={"hour": k // 100})
        perfect.tell(time, *atoms)
    run.close()
    found, right = run.estimate(), perfect.estimate()
    assert abs(found.temperature - right.temperature) < right.error / 2
    assert set(found.flags) <= {"formula-bias"}
    assert abs(run.record.trials - perfect.record.trials)[700:716].sum() <= 2
    np.testing.assert_array_equal(site_map().positions, positions)
    for record in (rr.read("run.journal"), pickle.loads(pickle.dumps(run)).record):
        assert record == run.record
        np.testing.assert_array_equal(record.positions, positions)
    page = run._repr_html_()
    assert all(part in page for part in ("900, with", "calibrated", "hour", "(closed)", "µK"))


def test_spots_that_cannot_be_followed_are_flagged_in_the_journal_too():
    random, turned = np.random.default_rng(0), framed(grid(4, 5, 5.6, 20), 8)[0]
    with rr.TweezerArray(MODEL, 20, journal="run.journal") as run:
        for k in range(200):
            after, before = shot(random, 1e-5, positions=POSITIONS if k < 40 else turned)[1]
            run.tell_frames(1e-5, after, site_map(), before=before)
    with rr.resume("run.journal") as again:
        again.tell_frames(1e-5, after, site_map(), before=before)
    for result in (run.estimate(), rr.read("run.journal"), again.record):
        assert "sites-moved" in result.flags


def test_a_refused_shot_leaves_the_run_as_it_was():
    frame = first_frames()[0]
    with rr.TweezerArray(MODEL, 20, journal="run.journal") as run:
        text = Path("run.journal").read_bytes()
        for arguments, why in [
            ((20, frame, site_map()), "seconds"),
            ((0, frame.T, site_map()), "shape|pixels"),
            ((0, first_frames()[:2], site_map()), "one frame"),
            ((0, frame, POSITIONS), "must be a SiteMap"),
            ((0, frame, rr.SiteMap.fit(first_frames(), positions=POSITIONS[:3])), "has 3 sites"),
        ]:
            with pytest.raises(rr.InputError, match=why):
                run.tell_frames(*arguments)
        assert (len(run.record), run.record.positions) == (0, None)
        assert "no estimate yet" in run._repr_html_()
    assert Path("run.journal").read_bytes() == text


@pytest.fixture
def talk(monkeypatch, capsys):
    def run(flags, lines):
        data = "".join(f"{line}\n" for line in lines).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert main(flags.split()) == 0
        return [line for line in capsys.readouterr().out.splitlines() if line[:4] != "time"]

    return run


def test_a_pipe_gives_photon_counts_with_no_calibration_and_asks_for_the_status(talk):
    random = np.random.default_rng(0)
    loaded = random.random((60, 3)) < 0.6
    counts = random.normal(
        500 + 100 * np.hstack([loaded & (random.random((60, 3)) < 0.7), loaded]), 9
    )
    lines = [" ".join(map(str, row)) + f" hour={k // 30}" for k, row in enumerate(counts)]
    early, end = talk(f"{FLAGS} --sites 3 --photons --journal j", [*lines[:3], "status"])
    assert early == end
    assert "uninformative" in early.split()[3]
    status, end = talk("run --journal j --resume", [*lines[3:], " Status"])
    record = rr.read("j")
    with rr.resume("j") as run:
        assert status == end
        assert float(status.split()[1]) == run.estimate().temperature
    np.testing.assert_array_equal(record.trials, loaded.sum(axis=1))
    np.testing.assert_array_equal(record.photons, counts[:, :3])
    np.testing.assert_array_equal(record.labels["hour"], np.arange(60) // 30)


@pytest.mark.parametrize("form", ["npy", "text", "one file"])
def test_a_pipe_names_frames_on_disk(form, talk):
    random, lines, loaded = np.random.default_rng(0), [], []
    np.save("sites.npy", first_frames())
    site_map().write("map.txt")
    for k, time in enumerate(np.resize(SCAN, 24)):
        atoms, frames = shot(random, time)
        loaded.append(atoms[1].sum())
        if form == "one file":
            np.savez(f"{k}.npz", images=frames[::-1])
            lines.append(f"frames {k}.npz")
            continue
        for name, frame in zip(("after", "be fore"), frames, strict=True):
            (np.save if form == "npy" else np.savetxt)(f"{name} {k}.{form}", frame)
        lines.append(f'frames "after {k}.{form}" "be fore {k}.{form}"')
    sites = "--site-map map.txt" if form == "text" else "--site-frames sites.npy"
    columns = "--columns frames=images[1],frames_before=images[0]" * (form == "one file")
    bad = ["frames", "frames absent.npy", "frames sites.npy", "frames map.txt"]
    answers = talk(f"{FLAGS} {sites} {columns} --journal j", [*lines[:12], *bad])
    assert [answer.split()[0] for answer in answers] == ["error"] * len(bad) + ["estimate"]
    assert len(talk(f"run --journal j --resume {columns}", lines[12:])) == 1
    assert abs(rr.read("j").trials - loaded).sum() <= 3
