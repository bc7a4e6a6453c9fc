"""Peak shapes against simulated detectors and closed forms, and their choice by evidence."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from pybayesrr import InputError, PhotonCalibration
from pybayesrr._imaging.calibration import (
    PeakFit,
    errors_of,
    exceeding,
    log_densities,
    moved,
    quantiles,
    shape_name,
    shape_of,
    thresholds,
)
from pybayesrr._imaging.calibration_json import calibration_from_json, calibration_to_json
from pybayesrr._imaging.peaks import Shape

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="other laboratories' files are absent")


def bridged(rng, atoms):
    shone = np.where(rng.random(atoms.size) < 0.15, rng.random(atoms.size), 1)
    return rng.normal(100 * atoms * shone, 11)


# The name of each shape, its offset and spacing, and a detector that has it.
DETECTORS = {
    "Gaussian": (500, 90, lambda rng, n: rng.normal(500 + 90 * n, 30)),
    "skewed": (50, 2000, lambda rng, n: rng.normal(rng.gamma(rng.poisson(0.5 + 20 * n), 100), 25)),
    "Poisson": (0.05, 5, lambda rng, n: rng.poisson(0.05 + 5 * n)),
    "Gaussian with a bridge": (0, 100, bridged),
}


@functools.cache
def fitted(name):
    rng = np.random.default_rng(3)
    return PhotonCalibration.fit(DETECTORS[name][2](rng, rng.binomial(1, 0.4, 4000)))


def perturbations(calibration):
    return [moved(calibration, error) for error in errors_of(calibration)]


def shaped(offset, spacing, widths, **shape):
    fit = PeakFit(Shape(**shape), (), pairs_seen=False, misfit=False)
    return PhotonCalibration(offset, spacing, widths, (1, 1), _fit=fit)


@pytest.mark.parametrize("name", DETECTORS)
def test_the_shape_follows_the_detector(name):
    offset, spacing, detect = DETECTORS[name]
    calibration, rng = fitted(name), np.random.default_rng(4)
    assert shape_name(calibration) == name
    assert len(calibration.widths) == 2
    assert calibration.offset == pytest.approx(offset, abs=0.03 * spacing)
    assert calibration.spacing == pytest.approx(spacing, rel=0.03)
    atoms = rng.binomial(1, 0.4, 100_000)
    counts = detect(rng, atoms)
    wrong = np.mean(calibration.atoms(counts) != atoms)
    assert calibration.misread == pytest.approx(wrong, rel=0.15, abs=5 / 4000)  # 5 images
    assert calibration.atoms(counts).max() == 1
    chances = [0.05, 0.5, 0.95]
    seen = [np.quantile(counts[atoms == n], chances) for n in (0, 1)]
    np.testing.assert_allclose(quantiles(calibration, 1, chances), seen, atol=0.08 * spacing)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_higher_count_never_favours_fewer_atoms(name):
    calibration = fitted(name)
    ordinary = calibration.offset + calibration.spacing * np.linspace(-4, 12, 4000)
    logs = log_densities(calibration, np.r_[-1e300, ordinary, 1e300], 4)
    steps = np.diff(logs, axis=1)
    assert np.isfinite(logs).all()
    assert np.diff(steps, axis=0).min() > -1e-9
    assert steps[0].max() < 0 < steps[-1].min()
    borders = thresholds(calibration, 20)
    assert (calibration.atoms(ordinary) == np.searchsorted(borders, ordinary)).all()
    assert exceeding(calibration, borders, 3)[:, -1] == pytest.approx(0, abs=1e-9)


def test_gaussian_densities():
    counts, calibration = np.linspace(85, 165, 17), PhotonCalibration(100, 50, (9, 10), (1, 1))
    expected = stats.norm.logpdf(counts[:, None], [100, 150], [9, 10])
    np.testing.assert_allclose(log_densities(calibration, counts, 1), expected)
    apart = log_densities(PhotonCalibration(0, 10, (1, 1), (1, 1)), [-3, 2.5, 7.5, 13], 1)
    assert abs(np.diff(apart)).min() > np.log(1e9)


def test_a_counters_densities():
    calibration = shaped(0.4, 6, np.sqrt([0.4, 6.4]), step=1.0)
    expected = stats.poisson.logpmf(np.arange(9)[:, None], 0.4 + 6 * np.arange(3))
    np.testing.assert_allclose(log_densities(calibration, np.arange(9), 2), expected, atol=1e-5)


def test_an_emccds_densities():
    """Against the Bessel-function form of Poisson electrons under an exponential gain of 1."""
    electrons, counts = np.array([12.0, 32.0]), np.linspace(8, 45, 12)[:, None]
    calibration = shaped(12, 20, np.sqrt(2 * electrons), gain=0.05, empty_tail=1.0, atom_tail=1.0)
    bessel = special.iv(1, 2 * np.sqrt(electrons * counts))
    expected = np.log(np.sqrt(electrons / counts) * bessel) - electrons - counts
    np.testing.assert_allclose(log_densities(calibration, counts, 1), expected, atol=1e-4)


def test_a_bridges_density():
    counts = np.linspace(-0.1, 1.2, 14)
    bridge = stats.norm.cdf(counts, 0, 0.1) - stats.norm.cdf(counts, 1, 0.1)
    expected = np.log(0.8 * stats.norm.pdf(counts, 1, 0.1) + 0.2 * bridge)
    found = log_densities(shaped(0, 1, (0.1, 0.1), lost=0.2), counts, 1)[:, 1]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_three_widths_are_fitted_without_bias_and_with_honest_errors():
    rng, found, errors = np.random.default_rng(5), [], []
    for _ in range(24):
        counts = rng.normal(3.0 * rng.binomial(1, 0.3, 2000))
        calibration = PhotonCalibration.fit(counts, peaks=2)
        all_ = (calibration, *perturbations(calibration))
        values = np.array([[c.offset, c.spacing, *c.widths, thresholds(c, 1)[0]] for c in all_])
        found.append(values[0])
        errors.append(np.linalg.norm(values[1:, 4] - values[0, 4]))
    means, scatter = np.mean(found, axis=0), np.std(found, axis=0)
    assert (abs(means[:4] - [0, 3, 1, 1]) < 3 * scatter[:4] / np.sqrt(24)).all()
    assert np.mean(errors) == pytest.approx(scatter[4], rel=0.4)


def test_poisson_loading_at_three_widths():
    rng = np.random.default_rng(6)
    calibration = PhotonCalibration.fit(rng.normal(3.0 * rng.poisson(1.65, 2000)))
    assert [calibration.offset, calibration.spacing] == pytest.approx([0, 3], abs=0.15)
    assert calibration.weights[:4] == pytest.approx(stats.poisson.pmf(range(4), 1.65), abs=0.04)


def test_a_chance_ripple_makes_no_peaks():
    rng = np.random.default_rng(9)
    counts = rng.normal(3.0 * rng.poisson(1.65 * rng.random(2000)))
    counts += 0.035 * np.sin(2 * np.pi * counts / 1.15)  # a ripple of a fifth in the histogram
    assert PhotonCalibration.fit(counts).spacing == pytest.approx(3, rel=0.06)


def test_a_broad_skewed_peak_is_not_tiled_however_many_images_show_it():
    rng = np.random.default_rng(0)
    counts = np.r_[rng.normal(0, 6, 25_000), rng.gamma(6, 15, 25_000)]
    calibration = PhotonCalibration.fit(counts)
    assert (len(calibration.widths), calibration.spacing) == (2, pytest.approx(90, rel=0.02))


@pytest.mark.parametrize(("scale", "shift"), [(1e200, 0), (1e-200, 0), (1e-10, 1e6)])
def test_counts_beyond_a_doubles_reach_are_refused(scale, shift):
    with pytest.raises(InputError, match="only one peak"):
        PhotonCalibration.fit(np.random.default_rng(0).normal([0, 9] * 50) * scale + shift)


def test_only_a_fit_of_close_peaks_has_errors_that_matter():
    rng = np.random.default_rng(7)
    assert not perturbations(PhotonCalibration(0, 3, (1, 1), (1, 1)))
    assert not perturbations(PhotonCalibration.fit(rng.normal(14.0 * rng.integers(0, 2, 1000))))


def test_a_counter_may_be_shifted_and_scaled():
    rng = np.random.default_rng(8)
    calibration = PhotonCalibration.fit(0.02 * rng.poisson(2 + 9 * rng.integers(0, 2, 2000)) - 0.04)
    assert shape_name(calibration) == "Poisson"
    assert shape_of(calibration)[-2:] == pytest.approx((0.02, -0.04))


@pytest.mark.parametrize("name", DETECTORS)
def test_a_stored_calibration_is_the_same(name):
    again = calibration_from_json(json.loads(json.dumps(calibration_to_json(fitted(name)))))
    assert (again, hash(again)) == (fitted(name), hash(fitted(name)))
    assert perturbations(again) == perturbations(fitted(name)) != []


@pytest.mark.parametrize("name", ["skewed", "Poisson"])
def test_a_damaged_calibration_is_refused_or_still_works(name):
    stored = calibration_to_json(fitted(name))
    for key in stored:
        with pytest.raises(InputError, match=f"lacks its {key}"):
            calibration_from_json({k: v for k, v in stored.items() if k != key})
        for value in (None, "x", -1, 0, 1e-300, 1e300, [], [1e300] * 8, [[1]], {}, float("nan")):
            try:
                calibration = calibration_from_json(stored | {key: value})
            except InputError:
                continue
            assert np.isfinite(log_densities(calibration, [0, 1e3], 1)).all(), (key, value)
            assert 0 <= calibration.misread <= 1, (key, value)


@needs_data
def test_a_real_emccd_has_no_pairs():
    table = np.loadtxt(DATA / "photon_counts_skewed.csv", delimiter=",", skiprows=1)
    calibration = PhotonCalibration.fit(table[:, :2])
    atoms, in_valley = calibration.atoms(table[:, :2]), abs(table[:, :2] - 30) < 8
    assert (len(calibration.widths), calibration.flags) == (2, ())
    assert ((atoms == table[:, 2:]) | in_valley).all()


@needs_data
def test_real_counts_on_one_line():
    counts = np.array((DATA / "photon_counts_one_row.csv").read_text().replace(",", " ").split())
    calibration = PhotonCalibration.fit(counts.astype(float))
    centres = calibration.offset + calibration.spacing * np.arange(len(calibration.widths))
    assert centres == pytest.approx([16_500, 27_600], rel=0.01)


@needs_data
def test_two_real_species_apart_and_pooled():
    with pytest.importorskip("h5py").File(DATA / "two_species_images.mat") as file:
        counts = file["Counts"][()].reshape(-1, 4)
    for first, owners in enumerate([(1555, 1391), (2146, 2089)]):
        calibration = PhotonCalibration.fit(counts[:, first::2])
        atoms = calibration.atoms(counts[:, first::2])
        assert (atoms.max(), calibration.flags) == (1, ())
        assert atoms.sum(axis=0) == pytest.approx(owners, rel=0.01)
    assert "misfit-peaks" in PhotonCalibration.fit(counts).flags
