"""A calibration for each site of an array, on simulated and on measured counts."""

import numpy as np
import pytest
from reference import UK, US

import pybayesrr as rr

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
SCAN = np.array([0, 5, 10, 15, 20, 30, 40, 60]) * US
DETECTORS = {
    "camera": lambda rng, light: rng.normal(1000 + 140 * light, 20),
    "EMCCD": lambda rng, light: rng.normal(500 + rng.gamma(rng.poisson(5 + 40 * light), 100), 30),
    "counter": lambda rng, light: rng.poisson(1 + 20 * light),
}


def atoms(rng, shots, sites):
    times, before = np.resize(SCAN, shots), rng.random((shots, sites)) < 0.55
    kept = rng.random(before.shape) < 0.95 * MODEL.fraction(30 * UK, times)[:, None]
    return times, before & kept, before


def both(detect, times, after, before):
    """Return the estimates from the counts and from a perfect detector, and the record."""
    record = rr.read({"time": times, "photons": detect(after), "photons_before": detect(before)})
    perfect = rr.Record(times, after.sum(axis=1), before.sum(axis=1))
    return rr.estimate(MODEL, record), rr.estimate(MODEL, perfect), record


@pytest.mark.parametrize("kind", DETECTORS)
def test_unequal_sites_read_as_a_perfect_detector_does(kind):
    rng = np.random.default_rng(0)
    gain, background = rng.lognormal(0, 0.2, (2, 40))
    stray = background * (1 if kind == "camera" else 0.05)
    found, perfect, record = both(
        lambda held: DETECTORS[kind](rng, held * gain + stray), *atoms(rng, 104, 40)
    )
    assert abs(found.temperature - perfect.temperature) < 0.4 * perfect.error
    assert found.error == pytest.approx(perfect.error, rel=0.1)
    assert np.corrcoef([own.spacing for own in record.calibrations], gain)[0, 1] > 0.95
    assert record.calibration in record.calibrations


def test_sites_that_are_alike_share_the_calibration_of_all_their_counts():
    rng = np.random.default_rng(0)
    counts = DETECTORS["camera"](rng, rng.integers(0, 2, (200, 30)))
    assert set(rr.PhotonCalibration.fit_sites(counts)) == {rr.PhotonCalibration.fit(counts)}


def test_a_site_without_a_second_peak_is_left_out_and_stops_nothing(tmp_path):
    rng = np.random.default_rng(0)
    times, after, before = atoms(rng, 200, 12)
    after[:, 3] = before[:, 3] = False
    gain = np.where(np.arange(12) == 8, 0.05, 1)
    found, _, record = both(
        lambda held: DETECTORS["camera"](rng, held * gain), times, after, before
    )
    rest = (np.delete(image, [3, 8], axis=1).sum(axis=1) for image in (after, before))
    assert found.temperature == pytest.approx(
        rr.estimate(MODEL, rr.Record(times, *rest)).temperature, rel=0.005
    )
    assert "Sites 3, 8 " in found.advice["bad-site"]
    record.write(tmp_path / "a.csv")
    each = rr.series(MODEL, tmp_path / "a.csv", by="site")
    assert (len(each), "bad-site" in each.flags) == (10, True)


def test_a_journal_keeps_each_sites_calibration(tmp_path):
    rng = np.random.default_rng(0)
    counts = DETECTORS["camera"](rng, rng.integers(0, 2, (200, 3)) + np.array([0, 1, 2]) / 2)
    each = rr.PhotonCalibration.fit_sites(counts)
    for name, given in {"each": each, "one": each[0]}.items():
        with rr.TweezerArray(MODEL, 3, journal=tmp_path / name) as run:
            run.tell_photons(1e-5, counts[0], given, counts[1])
        version = 3 if name == "each" else 2
        assert (tmp_path / name).read_text().startswith(f"# pybayesrr journal {version}")
        assert rr.read(tmp_path / name).calibrations == (each if name == "each" else each[:1] * 3)
    with pytest.raises(rr.InputError, match="3 calibrations, and the counts are of 2 sites"):
        rr.TweezerArray(MODEL, 2).tell_photons(0, counts[0, :2], each)


def test_a_small_clear_peak_is_one_and_a_single_peak_is_not_two():
    rng = np.random.default_rng(0)
    counts = np.r_[rng.normal(100, 10, 83), rng.normal(220, 16, 17)]
    assert rr.PhotonCalibration.fit(counts).atoms(counts).sum() == 17
    for single in (rng.normal(100, 10, (300, 8)), rng.gamma(3, 30, (300, 8))):
        with pytest.raises(rr.InputError, match="peak"):
            rr.PhotonCalibration.fit_sites(single + 30 * np.arange(8))


def test_the_measured_arrays(outside_data):
    for name, spacings in {"array": (160, 290), "emccd": (870, 1230)}.items():
        counts = np.load(outside_data / f"{name}_counts.npz")["counts"]
        each = rr.PhotonCalibration.fit_sites(counts)
        found = [own.spacing for own in each]
        assert (min(found), max(found)) == pytest.approx(spacings, rel=0.08)
        assert not any("bad-site" in own.flags for own in each)


def test_pairs_of_images_correct_the_tails_of_a_real_camera(outside_data, tmp_path):
    file = np.load(outside_data / "emccd_counts.npz")
    counts, labels, rng = file["counts"], file["atoms"].reshape(900, -1), np.random.default_rng(0)

    def detect(held):
        drawn = [
            [rng.choice(counts[labels[:, site] == n, site], len(held)) for site in range(100)]
            for n in (0, 1)
        ]
        return np.where(held, np.transpose(drawn[1]), np.transpose(drawn[0]))

    runs = [both(detect, *atoms(rng, 160, 100)) for _ in range(3)]
    assert np.mean([a.temperature / b.temperature for a, b, _ in runs]) == pytest.approx(
        1, abs=0.03
    )
    runs[0][2].write(tmp_path / "a.npz")
    assert rr.estimate(MODEL, rr.read(tmp_path / "a.npz")).temperature == runs[0][0].temperature
