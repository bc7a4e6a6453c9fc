"""Wild counts, stray atoms, and records that keep their photon counts."""

import pickle

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._base.findings import worded
from pybayesrr._imaging.classify import classify, images_advice
from pybayesrr._imaging.readout import as_readout
from pybayesrr._io.report import columns_json

CLOSE = rr.PhotonCalibration(1000, 40, (10, 10), (0.6, 0.4))
COLUMNS = ([0, 1e-5, 2e-5], [1, 0, 7], [1, 0, 9])
IMAGES = {"photons": [1041.1, 1 / 3, np.nan], "photons_before": [1039, 999, np.nan]}


def pairs(rng, appear=0.0):
    before = rng.random(2000) < 0.55
    after = np.where(before, rng.random(2000) < 0.5, rng.random(2000) < appear)
    return rng.normal(1000 + 40 * before, 10), rng.normal(1000 + 40 * after, 10)


def stray_advice(calibration, before, after):
    found = classify(readout := as_readout(calibration), np.zeros(len(after)), after, before)
    return worded(images_advice(readout, found, before)).get("stray-atoms")


def wild_counts(calibration, counts):
    return classify(as_readout(calibration), np.zeros(len(counts)), counts, None).bad


def test_stray_atoms_are_those_that_misreading_does_not_explain():
    rng = np.random.default_rng(1)
    assert sum(stray_advice(CLOSE, *pairs(rng)) is not None for _ in range(100)) <= 1
    assert "misreading explains about" in stray_advice(CLOSE, *pairs(rng, appear=0.05))
    sharp = rr.PhotonCalibration(0, 12, (1, 1), (1, 1))
    assert "1 of 2 shots" in stray_advice(sharp, np.array([0.0, 12]), np.array([12.0, 12]))


def test_the_strays_expected_are_those_seen_whatever_the_calibrations_weights():
    rng = np.random.default_rng(6)
    rarely_loaded = rr.PhotonCalibration(1000, 40, (10, 10), (0.95, 0.05))
    assert not any(stray_advice(rarely_loaded, *pairs(rng)) for _ in range(20))


def test_wild_counts():
    counts = np.r_[pairs(np.random.default_rng(2))[0], np.nan, -1, 0, 1200, 65535]
    assert counts[wild_counts(CLOSE, counts)].tolist() == [-1, 0, 1200, 65535]


def test_more_atoms_than_the_calibration_saw_are_not_wild():
    assert not wild_counts(CLOSE, 1000 + 40.0 * np.random.default_rng(3).poisson(4, 5000)).any()


@pytest.mark.parametrize(("shift", "failures"), [(0, 5), (-1, 0), (-3, 0)])
def test_minus_one_is_wild_unless_a_background_was_subtracted(shift, failures):
    rng = np.random.default_rng(4)
    counts = np.r_[rng.poisson(1 + 20 * rng.integers(0, 2, 1000)) + shift, [-1.0] * failures]
    assert wild_counts(rr.PhotonCalibration.fit(counts), counts).sum() == failures


def test_selections_and_copies_keep_the_counts():
    record = rr.Record(*COLUMNS, **IMAGES, calibration=CLOSE)
    assert (record[1:].photons_before[0], record[1:].calibration) == (999, CLOSE)
    twin = pickle.loads(pickle.dumps(record))
    assert (twin, twin.photons[0], twin.photons.flags.writeable) == (record, 1041.1, False)
    assert record != rr.Record(*COLUMNS, photons=IMAGES["photons"], calibration=CLOSE)
    assert record != rr.Record(*COLUMNS, **IMAGES, calibration=rr.PhotonCalibration(1000, 40))
    assert record == rr.Record(*COLUMNS)
    assert "photon counts of two images" in repr(record)


def test_selections_keep_what_was_read():
    record = rr.read({"t_us": [0, 5], "atoms": [1, 0]})[:1]
    assert record.columns == {"time": "t_us", "atoms": "atoms"}
    assert columns_json(record)["time"] == {"column": "t_us", "unit": "us"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calibration": None}, "need a calibration"),
        ({"calibration": 3}, "must be a PhotonCalibration"),
        ({"photons": None}, "need photons"),
        ({"photons": [1, 2]}, "shape"),
        ({"photons": [1, np.inf, np.nan]}, "finite"),
        ({"photons": [1, 2, 3]}, "one shot"),
        ({"photons": [1, np.nan, np.nan]}, "needs one after it"),
    ],
)
def test_bad_counts_are_refused(changes, message):
    with pytest.raises(rr.InputError, match=message):
        rr.Record(*COLUMNS, **IMAGES | {"calibration": CLOSE} | changes)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".npz"])
def test_counts_and_calibration_read_back_exactly(tmp_path, suffix):
    path = tmp_path / f"scan{suffix}"
    fitted = rr.PhotonCalibration.fit(pairs(np.random.default_rng(5)))
    for record in (
        rr.Record(*COLUMNS, **IMAGES, calibration=fitted),
        rr.Record(*COLUMNS, photons=IMAGES["photons"], calibration=rr.PhotonCalibration(1000, 40)),
    ):
        record.write(path, comment="simulated\n#calibration offset: 5")
        again = rr.read(path)
        assert (again, again.calibration, again.flags) == (record, record.calibration, ())


def test_format_two_stays_as_documented(tmp_path):
    text = (
        "# pybayesrr record 2\n#calibration offset: 1000.0\n#calibration spacing: 40.0\n"
        "#calibration widths: [10.0 10.0]\n#calibration weights: [0.6 0.4]\n"
        "#calibration empty_in_doubt: 0\ntime_s,atoms,trials,photons\n0.0,1,1,1041.5\n"
    )
    path = tmp_path / "scan.csv"
    rr.Record(0, [1], photons=[1041.5], calibration=CLOSE).write(path)
    assert path.read_bytes() == text.encode()
    path.write_text(text.replace("[10.0 10.0]", "[10.0"))
    with pytest.raises(rr.InputError, match="calibration is damaged"):
        rr.read(path)


def test_a_record_does_not_replace_a_journal(tmp_path):
    path = tmp_path / "run.csv"
    model = rr.Model(rr.Trap("K41", depth=290e-6, waist=2e-6), loading=rr.SingleAtom())
    with rr.Schedule(model, [0, 1e-5], journal=path) as run:
        run.tell(0, 1)
        before = path.read_bytes()
        with pytest.raises(rr.InputError, match="journal"):
            run.record.write(path)
        assert path.read_bytes() == before
