"""Version 2 of the journal, as its writer and its parser see it."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pybayesrr as rr
from pybayesrr._data.record import record_of
from pybayesrr._imaging.readout import as_readout
from pybayesrr._io.formats.journal import parse_journal, read_journal
from pybayesrr._io.formats.journal_lines import Layout, calibration_keys, format_header
from pybayesrr._protocols.journal.writer import Writer

CAMERA = rr.PhotonCalibration(100, 50, (8, 12), (0.5, 0.5))
READOUT = as_readout(CAMERA)
HEADER = {"protocol": "Schedule", "times": [2e-5]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def version(path):
    return int(path.read_text().splitlines()[0].split()[-1])


def resumed(path):
    writer = Writer.reopen(path)
    writer.continue_after(read_journal(path), None)
    return writer


@pytest.mark.parametrize("more", [{}, {"floor": None}, {"explore": 0.1}])
def test_a_key_that_version_1_would_ignore_makes_version_2(more, path):
    Writer.create(path, HEADER | more, False).close()
    assert version(path) == 1 + len(more)
    assert read_journal(path).header == HEADER | more | {"sync": False}


@pytest.mark.parametrize("resume", [False, True])
def test_the_first_photon_count_makes_version_2(resume, path):
    writer = Writer.create(path, HEADER, False)
    writer.add(0.0, 7, 9)
    writer.flag("a-flag", "Kept, commas and all.")
    assert version(path) == 1
    if resume:
        writer.close()
        writer = resumed(path)
    writer.add(2e-5, 1, 1, None, 151.25, None, READOUT)
    assert record_of(read_journal(path).shots).photons_before is None
    writer.close()
    writer = resumed(path)
    writer.add(2e-5, 0, 1, None, -1e-7, 1e16, READOUT)
    writer.add(0.0, 2, 3)
    writer.close()
    record, nan = record_of(read_journal(path).shots), np.nan
    assert record == rr.Record(
        *([0, 2e-5, 2e-5, 0], [7, 1, 0, 2], [9, 1, 1, 3]),
        photons=[nan, 151.25, -1e-7, nan],
        photons_before=[nan, nan, 1e16, nan],
        calibration=CAMERA,
    )
    assert (version(path), record.advice) == (2, {"a-flag": "Kept, commas and all."})
    assert {line.count(",") for line in path.read_text().splitlines() if line[0] != "#"} == {4}
    assert os.listdir(path.parent) == [path.name]


def test_an_array_keeps_the_counts_of_each_site(path):
    writer = Writer.create(path, HEADER | {"sites": 2}, False)
    sites = np.array([[1, 0], [1, 1]])
    writer.add(0.0, 1, 2, sites)
    writer.add(0.0, 1, 2, sites, np.array([150.5, np.nan]), None, READOUT)
    writer.add(0.0, 1, 2, sites, np.array([150, 99]), np.array([149, 152]), READOUT)
    writer.close()
    shots, none = read_journal(path).shots, [np.nan] * 2
    np.testing.assert_equal(shots.photons, [none, [150.5, np.nan], [150, 99]])
    np.testing.assert_equal(shots.before, [none, none, [149, 152]])
    np.testing.assert_equal(np.stack([shots.atoms, shots.trials], axis=1), [sites] * 3)
    assert (shots.readout, record_of(shots)) == (READOUT, rr.Record(0, [1] * 3, 2))


@pytest.mark.parametrize("step", ["write", "fsync", "replace"])
def test_a_failure_on_the_way_to_version_2_leaves_version_1(step, path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    writer = Writer.create(path, HEADER, False)
    writer.add(0.0, 7, 9)
    text = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, step, fail)
        with pytest.raises(KeyboardInterrupt):
            writer.add(2e-5, 1, 1, None, 151.0, None, READOUT)
    writer.keep(1)
    assert (path.read_bytes(), os.listdir(path.parent)) == (text, [path.name])
    writer.add(0.0, 1, 1)
    writer.close()
    assert path.read_bytes() == text + b"0.0,1,1\n"


def test_a_shot_that_is_taken_back_takes_its_calibration_with_it(path):
    writer = Writer.create(path, HEADER, False)
    writer.add(2e-5, 1, 1, None, 5.0, None, as_readout(rr.PhotonCalibration(0, 5)))
    writer.keep(0)
    writer.add(2e-5, 1, 1, None, 151.0, None, READOUT)
    writer.keep(1)
    writer.close()
    assert record_of(read_journal(path).shots) == rr.Record(
        2e-5, [1], photons=[151], calibration=CAMERA
    )


ROWS = {"times": "\n0.0,1,1,150.5,149\n", "sites": "\n0.0,1,2,1 0,1 1,150 -3,149 nan\n"}
PIECES = ["", ",", ";", '"', " ", "\n", "nan", "1e999", "-", "null", "[]"]


def sound_text(key):
    header = {"protocol": "Adaptive", key: 2} | calibration_keys(READOUT)[0]
    return format_header(header, Layout(key == "sites", photons=True)) + ROWS[key]


@pytest.mark.parametrize(("key", "after"), [("times", [150.5]), ("sites", [150, -3])])
def test_the_text_that_is_damaged_below_is_sound(key, after):
    np.testing.assert_equal(parse_journal(sound_text(key).encode(), "run").shots.photons, [after])


@settings(max_examples=150)
@given(st.sampled_from(list(ROWS)), st.integers(1, 200), st.integers(0, 9), st.sampled_from(PIECES))
def test_damage_gives_the_counts_that_the_text_holds_or_an_input_error(key, back, length, piece):
    sound = sound_text(key)
    text = sound[:-back] + piece + sound[-back:][length:]
    harmless = [line.rstrip() for line in text.split("\n")] == sound.split("\n")
    try:
        shots = parse_journal(text.encode(), "run").shots
    except rr.InputError:
        assert not harmless
        return
    if shots.photons is not None:
        row = next(line for line in text.split("\n")[::-1] if line.count(",") > 2)
        cell = row.replace('"', "").split(",")[3 if key == "times" else 5]
        np.testing.assert_equal(shots.photons, [list(map(float, cell.split()))])
        assert not np.isinf(shots.photons).any()
        assert shots.readout is not None
