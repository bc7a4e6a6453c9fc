"""Unlike images, loss and crosstalk, all simulated, beside a perfect detector."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import UK, US
from scipy import integrate, stats

import pybayesrr as rr
from pybayesrr._cli import main
from pybayesrr._data.record import shots_of
from pybayesrr._imaging.calibrate import calibrated
from pybayesrr._imaging.calibration import shape_of
from pybayesrr._imaging.calibration_json import is_extended, readout_from_json, readout_to_json
from pybayesrr._imaging.classify import classify
from pybayesrr._imaging.crosstalk import Crosstalk
from pybayesrr._imaging.fit import scores
from pybayesrr._imaging.fit.align import plain_start
from pybayesrr._imaging.fit.family import BRIGHTNESS, LOST, Family, family_of, histograms_of
from pybayesrr._imaging.ratios import pairs_of
from pybayesrr._imaging.readout import as_readout

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
SCAN = np.array([0, 5, 10, 20, 30, 50]) * US


def camera(rng, light):
    """Peaks that are five widths apart."""
    return rng.normal(900 + 200 * light, 33 * np.sqrt(np.maximum(1 + light, 0.5)))


def counter(rng, light):
    return rng.poisson(1 + 10 * light).astype(float)


def run(seed=0, sites=35, shots=900, gain=1, stray=0, leak=0, loss=0, detect=camera):
    """Return a table of a triangular array with rows of seven, and a perfect detector's record."""
    rng, times = np.random.default_rng(seed), np.resize(SCAN, shots)
    loaded = rng.random((shots, sites)) < 0.55
    kept = loaded & (rng.random(loaded.shape) < 0.96 * MODEL.fraction(30 * UK, times)[:, None])
    gone = rng.random((2, shots, sites)) < loss
    light = np.array([loaded, gain * (kept & ~gone[0])]) * np.where(gone, rng.random(gone.shape), 1)
    row, column = np.divmod(np.arange(sites), 7)
    place = column + row % 2 / 2 + 1j * row * 0.75**0.5
    light = light * rng.lognormal(0, 0.12, sites)
    light += leak * light @ np.isclose(abs(place[:, None] - place), 1)
    before, after = detect(rng, light[0]), detect(rng, light[1] + stray)
    table = {"time_s": times, "photons_before": before.squeeze(), "photons": after.squeeze()}
    return table, rr.Record(times, kept.sum(axis=1), loaded.sum(axis=1))


def distance(record, perfect):
    """Return how far the counts' estimate is from the perfect one, in its own error bars."""
    ours = rr.estimate(MODEL, record)
    return abs(ours.temperature - rr.estimate(MODEL, perfect).temperature) / ours.error


@pytest.mark.parametrize(
    "camera",
    [
        {"gain": 0.75},
        {"gain": 2.2, "stray": 1},
        {"stray": -0.15},
        {"gain": 0.7, "sites": 1, "shots": 3000},
        {"gain": 2.2, "stray": 1, "sites": 1, "shots": 3000},
        {"gain": 1.6, "stray": 0.2, "detect": counter, "sites": 7},
    ],
    ids=str,
)
def test_a_second_image_gets_its_own_peaks(camera):
    table, perfect = run(**camera)
    record = rr.read(table)
    first, second = record.calibration_before, record.calibration
    ratio = np.median(
        [
            b.spacing / a.spacing
            for a, b in zip(record.calibrations_before, record.calibrations, strict=True)
        ]
        if record.sites
        else second.spacing / first.spacing
    )
    assert ratio == pytest.approx(camera.get("gain", 1), rel=0.05)
    assert distance(record, perfect) < 0.7


@pytest.mark.parametrize("sites", [1, 2, 35])
def test_a_plain_camera_gets_nothing_more(sites):
    for seed in range(3):
        readout = shots_of(rr.read(run(seed, sites)[0])).readout
        assert (is_extended(readout), shape_of(readout.typical).lost) == (False, 0)


@pytest.mark.parametrize("gain", [1, 0.9])
def test_narrow_peaks_are_found_despite_cosmic_rays(gain):
    table, _ = run(
        sites=1, shots=500, gain=gain, detect=lambda rng, light: rng.normal(200 * light, 4)
    )
    table["photons"][[7, 99]] = 9000, 1100
    record = rr.read(table)
    assert record.flags == ("bad-images",)
    first = record.calibration_before or record.calibration
    assert record.calibration.spacing / first.spacing == pytest.approx(gain, abs=0.01)


def test_the_measured_pairs_share_their_peaks(outside_data):
    with pytest.importorskip("h5py").File(outside_data / "two_species_images.mat") as file:
        images = np.squeeze(file["Counts"]).T
    skewed = np.loadtxt(outside_data / "photon_counts_skewed.csv", delimiter=",", skiprows=1).T
    for before, after in (images[[0, 2]], images[[1, 3]], skewed[:2]):
        readout, together = calibrated(after, before), rr.PhotonCalibration.fit([before, after])
        assert readout.before is None
        np.testing.assert_array_equal(readout.typical.atoms(after), together.atoms(after))


@pytest.mark.parametrize("shuffled", [False, True])
def test_neighbours_light_is_measured_and_taken_out(shuffled, tmp_path):
    table, perfect = run(leak=0.06, shots=1500)
    order = np.random.default_rng(0).permutation(35) if shuffled else np.arange(35)
    table |= {role: table[role][:, order] for role in ("photons", "photons_before")}
    record = rr.read(table)
    crosstalk, centre = shots_of(record).readout.columns.crosstalk, list(order).index(17)
    assert {*order[crosstalk.neighbours[centre, :6]].tolist()} == {9, 10, 16, 18, 23, 24}
    assert crosstalk.total[centre] == pytest.approx(6 * 0.06, rel=0.2)
    assert distance(record, perfect) < 0.5
    assert "crosstalk" not in record.flags
    assert np.array_equal(record.photons, table["photons"].ravel())
    record.write(tmp_path / "a.npz")
    assert rr.estimate(MODEL, rr.read(tmp_path / "a.npz")) == rr.estimate(MODEL, record)


def test_a_calibration_that_lacks_its_neighbours_says_so():
    table, _ = run(leak=0.08, shots=600)
    each = rr.PhotonCalibration.fit_sites(table["photons_before"])
    assert "crosstalk" not in rr.read(table, calibration=each).flags
    table |= {role: table[role][:, ::3] for role in ("photons", "photons_before")}
    assert "crosstalk" in rr.read(table, calibration=each[::3]).flags


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(2, 9), st.floats(0, 0.1))
def test_unmixing_solves_the_linear_system(seed, sites, haze):
    rng = np.random.default_rng(seed)
    neighbours = (np.arange(sites)[:, None] + rng.integers(1, sites, (sites, 2))) % sites
    rest, unit, shares = (
        rng.normal(500, 50, sites),
        rng.uniform(99, 300, sites),
        rng.uniform(0, 0.05, (sites, 2)),
    )
    mixing = np.eye(sites) + haze * (1 - np.eye(sites)) / (sites - 1)
    np.add.at(mixing, (np.arange(sites)[:, None], neighbours), shares)
    light = rng.random((5, sites))
    crosstalk = Crosstalk(np.arange(sites), rest, unit, np.full(sites, haze), neighbours, shares)
    clean = crosstalk.taken_out(rest + unit * (light @ mixing.T), 1)
    np.testing.assert_allclose((clean - rest) / unit, light, atol=0.2**5)


def test_an_atom_that_is_lost_during_the_first_image_is_no_trial():
    table, perfect = run(loss=0.12, shots=2400)
    record = rr.read(table)
    assert shape_of(record.calibration).lost == pytest.approx(0.12, abs=0.02)
    assert rr.estimate(MODEL, record).baseline == pytest.approx(0.96, abs=0.025)
    assert distance(record, perfect) < 1.2

    # The reading of each pair, from the densities as integrals over the moment of the loss.
    own, loaded = record.calibrations[0], record.calibrations[0].weights[1]
    lost, (narrow, wide) = shape_of(own).lost, own.widths

    def density(counts, shone):
        width = math.sqrt(narrow**2 + shone * (wide**2 - narrow**2))
        return stats.norm.pdf(counts, own.offset + shone * own.spacing, width)

    counts = np.array([table["photons_before"][:, 0], table["photons"][:, 0]])
    empty, whole = density(counts, 0), (1 - lost) * density(counts, 1)
    bridge = lost * integrate.quad_vec(lambda shone: density(counts, shone), 0, 1)[0]
    there = loaded * whole[0] / ((1 - loaded) * empty[0] + loaded * (whole + bridge)[0])
    right = 1 + there * ((whole + bridge)[1] / empty[1] - 1)
    pairs = pairs_of(as_readout(own), *counts[::-1, :, None], np.zeros((2400, 1), bool))
    plain = (right > 0.02) & (right < 1e4)
    np.testing.assert_allclose(pairs.readings()[plain, 0], right[plain], rtol=0.05)


def test_a_simulation_has_the_crosstalk_and_the_loss_of_its_calibration():
    each = rr.PhotonCalibration.fit_sites(run(leak=0.06, loss=0.15)[0]["photons_before"])
    truth = rr.Model(MODEL.trap, loading=rr.SingleAtom(0.9))
    record = rr.simulate(
        rr.Schedule(MODEL, SCAN), 30 * UK, 900, truth=truth, sites=35, photons=each, seed=0
    )
    found = rr.estimate(MODEL, record)
    assert found.temperature == pytest.approx(30 * UK, abs=3 * found.error)
    assert found.baseline == pytest.approx(0.9, abs=0.03)


def test_several_atoms_an_image_are_not_taken_for_crosstalk():
    rng = np.random.default_rng(0)
    means = 1.6 * MODEL.fraction(30 * UK, np.resize(4 * SCAN, 320))[:, None]
    for _ in range(3):
        counts = rng.normal(120 * rng.poisson(means, (320, 40)) * rng.lognormal(0, 0.1, 40), 20)
        readout = calibrated(counts)
        assert (readout.peaks > 2, readout.has_crosstalk) == (True, False)


def test_sites_may_differ_in_their_noise():
    noise = np.geomspace(12, 36, 35)
    table, perfect = run(
        detect=lambda rng, light: rng.normal(200 * light, np.hypot(noise, 30 * light))
    )
    record = rr.read(table)
    np.testing.assert_allclose([own.widths[0] for own in record.calibrations], noise, rtol=0.15)
    assert distance(record, perfect) < 0.3


def test_dim_sites_are_kept_and_a_noisy_pixel_is_not():
    rng, (table, _) = np.random.default_rng(1), run(shots=300, detect=lambda _, light: light)
    gain = np.r_[0.55, 0.65, 0, rng.lognormal(0, 0.15, 32)]
    before, after = (
        rng.normal(4 * gain * table[role], np.where(gain, 1, 1.7))
        for role in ("photons_before", "photons")
    )
    assert np.flatnonzero(calibrated(after, before).unusable).tolist() == [2]


def test_a_readout_is_stored_whole_and_serves_as_a_start():
    table, _ = run(gain=0.7, leak=0.05, shots=600)
    readout = calibrated(table["photons"], table["photons_before"], times=table["time_s"])
    assert is_extended(readout)
    assert readout_from_json(json.loads(json.dumps(readout_to_json(readout)))) == readout
    dimmer = (900 + 0.9 * (table[role] - 900) for role in ("photons", "photons_before"))
    renewed = calibrated(*dimmer, start=readout)
    assert renewed.has_crosstalk
    assert np.median(renewed.spacing / readout.spacing) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("lost", [0.0, 0.15])
def test_the_scores_in_closed_form_are_those_of_the_transform(lost, monkeypatch):
    table, _ = run(sites=9, loss=lost)
    images = table["photons_before"], table["photons"]
    family = family_of(start := plain_start(images, None), images)
    histograms, parameters = histograms_of(family, images, start), np.zeros((2, family.rows, 9))
    parameters[:, 0], parameters[:, BRIGHTNESS] = family.background(start.shift), start.brightness
    parameters[:, LOST] = lost + 0.01
    found = []
    for is_plain in (True, False):
        monkeypatch.setattr(Family, "is_plain", is_plain)
        scorer = scores.Scorer(family, histograms)
        found.append([scorer(parameters, range(family.rows)) for _ in range(3)][-1])
    np.testing.assert_allclose(found[0].expected, found[1].expected, rtol=0.02, atol=0.02)
    scale = np.sqrt(np.einsum("ipps->ips", found[1].scores[:, :, 1:]))
    bound = 0.1 * scale[:, :, None] * np.concatenate([1 + 0 * scale[:, :1], scale], axis=1)[:, None]
    assert np.all(abs(found[0].scores - found[1].scores) <= 2 * bound + 1e-6)


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 5), st.sampled_from([1, 2, 7, 8, 9, 130]), st.booleans())
def test_classifying_agrees_with_numpy(seed, shots, sites, alike):
    rng = np.random.default_rng(seed)
    offsets = np.full((2, sites), 100.0) if alike else rng.uniform(50, 150, (2, sites))
    after, before = ([rr.PhotonCalibration(x, 40) for x in image] for image in offsets)
    light = rng.choice([0.1, 0.9, 1.2, 9, -3, math.nan], (2, shots, sites))
    found = classify(
        as_readout(after, sites, before), np.zeros(shots), *(offsets[:, None] + 40 * light), True
    )
    imaged, full = ~np.isnan(light), light > 0.5
    bad = imaged[0] & (abs(light) > 2).any(axis=0)
    trials, seen = imaged[0] & ~bad & (full[1] | ~imaged[1]), full[0] & ~bad
    np.testing.assert_array_equal(found, [seen & trials, trials, bad, seen & ~trials])


def test_calibrate_shows_both_images_the_crosstalk_and_the_loss(tmp_path, capsys):
    table, _ = run(gain=1.5, leak=0.05, loss=0.1)
    np.savez(path := tmp_path / "a.npz", one=table["photons_before"], two=table["photons"])
    (tmp_path / "lab.toml").write_text('[data]\ncolumns = "photons_before=one,photons=two"\n')
    assert main(["calibrate", str(path), "--config", str(tmp_path / "lab.toml"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["spacing"] / report["before"]["spacing"] == pytest.approx(1.5, rel=0.03)
    assert report["crosstalk"]["nearest"] == pytest.approx(0.05, abs=0.01)
    assert (report["lost"], report["before"]["lost"]) == pytest.approx((0.1, 0.1), abs=0.035)
    pytest.importorskip("matplotlib")
    words = ["--column", "two", "--before", "one", "--plot", str(tmp_path / "a.svg")]
    assert main(["calibrate", str(path), *words]) == 0
    assert "before the release" in capsys.readouterr().out
    assert "Crosstalk" in (tmp_path / "a.svg").read_text()
