import copy
import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from pybayesrr._base.errors import InputError
from pybayesrr._imaging.calibration import PhotonCalibration, exceeding, peak_densities

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="other laboratories' files are absent")
quick = settings(
    derandomize=True, deadline=None, database=None, max_examples=8, phases=[Phase.generate]
)

KNOWN = PhotonCalibration(100, 50, widths=(9, 12, 15), weights=(0.5, 0.3, 0.2))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def camera(atoms, rng, width=20.0, growth=15.0):
    """Gaussian peaks at 1000 + 200 k."""
    return rng.normal(1000 + 200 * atoms, np.sqrt(width**2 + growth**2 * atoms))


def assert_peaks(calibration, offset, spacing, within=0.03):
    assert calibration.offset == pytest.approx(offset, abs=within * spacing)
    assert calibration.spacing == pytest.approx(spacing, rel=within)


@needs_data
def test_real_camera_counts():
    table = np.loadtxt(DATA / "photon_counts_two_peaks.csv", delimiter=",")
    calibration = PhotonCalibration.fit(table[:, 1])
    assert calibration.offset == pytest.approx(7038, abs=1)
    assert calibration.offset + calibration.spacing == pytest.approx(7492, abs=1)
    assert len(calibration.widths) == 2
    assert calibration.flags == ()
    assert calibration.atoms(table[:, 1]).sum() == 67
    np.testing.assert_array_equal(calibration.atoms(table[:, 1]), table[:, 2])


@needs_data
@pytest.mark.parametrize("peaks", [None, 2])
def test_real_counts_without_atoms_are_refused(peaks):
    counts = np.loadtxt(DATA / "photon_counts_no_atoms.csv", skiprows=1)
    with pytest.raises(InputError, match="only one peak"):
        PhotonCalibration.fit(counts, peaks=peaks)


def test_fit_recovers_widths_and_weights(rng):
    calibration = PhotonCalibration.fit(camera(rng.poisson(1.65, 250_000), rng))
    k = np.arange(6)
    assert_peaks(calibration, 1000, 200, within=0.002)
    assert calibration.widths[:6] == pytest.approx(np.sqrt(400 + 225 * k), rel=0.04)
    assert calibration.weights[:6] == pytest.approx(stats.poisson.pmf(k, 1.65), abs=0.003)


def test_fit_agrees_with_a_general_optimiser(rng):
    counts = camera(rng.binomial(2, 0.4, 3000), rng, width=30)

    def cost(p):
        weights = np.array([p[5], p[6], 1 - p[5] - p[6]])
        density = stats.norm.pdf(counts[:, None], p[0] + p[1] * np.arange(3), p[2:5])
        return -np.log(density @ weights).sum()

    truth = [1000, 200, 30, 33, 37, 0.36, 0.48]
    best = optimize.minimize(cost, truth, method="Nelder-Mead").x
    found = PhotonCalibration.fit(counts)
    assert [found.offset, found.spacing, *found.widths] == pytest.approx(best[:5], abs=0.2)


@quick
@given(st.floats(0.2, 4), st.floats(1, 25), st.integers(0, 2**32))
def test_poisson_loading(mean, width, seed):
    rng = np.random.default_rng(seed)
    calibration = PhotonCalibration.fit(camera(rng.poisson(mean, 1500), rng, width, width / 2))
    assert_peaks(calibration, 1000, 200)


@quick
@given(st.floats(-1e4, 1e4), st.integers(-20, 20), st.booleans())
def test_offset_scale_and_order_do_not_matter(shift, power, whole):
    rng = np.random.default_rng(2)
    atoms = rng.poisson(1.2, 400)
    counts = rng.poisson(3 + 60 * atoms) if whole else camera(atoms, rng)
    scale = 3.7**power
    plain = PhotonCalibration.fit(counts)
    moved = PhotonCalibration.fit((counts[::-1] + shift) * scale)
    assert_peaks(moved, (plain.offset + shift) * scale, plain.spacing * scale, within=1e-4)
    assert moved.weights == pytest.approx(plain.weights, abs=1e-4)


@pytest.mark.parametrize(("background", "signal"), [(0, 30), (0.05, 12), (5, 30)])
def test_photon_counter(rng, background, signal):
    counts = rng.poisson(background + signal * rng.binomial(1, 0.5, 2000))
    assert_peaks(PhotonCalibration.fit(counts), background, signal)


@pytest.mark.parametrize("loaded", [0.03, 0.97])
def test_rare_peak(rng, loaded):
    calibration = PhotonCalibration.fit(camera(rng.binomial(1, loaded, 1000), rng))
    assert_peaks(calibration, 1000, 200, within=0.06)
    assert calibration.weights == pytest.approx([1 - loaded, loaded], abs=0.015)


@pytest.mark.parametrize("loaded", [0.05, 0.5])
def test_skewed_peaks_are_not_split(rng, loaded):
    electrons = rng.poisson(3 + 40 * rng.binomial(1, loaded, 20_000))
    calibration = PhotonCalibration.fit(rng.normal(rng.gamma(electrons, 100), 30))
    assert_peaks(calibration, 300, 4000)
    assert len(calibration.widths) == 2


def test_broad_peak_beside_a_narrow_one_is_not_split():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        counts = camera(rng.binomial(1, 0.5, 400), rng, width=5, growth=60)
        assert_peaks(PhotonCalibration.fit(counts), 1000, 200, within=0.1)


def test_atoms_lost_during_imaging_make_no_peak(rng):
    atoms = rng.binomial(1, 0.5, 20_000)
    exposure = np.minimum(rng.exponential(7, atoms.size), 1)
    calibration = PhotonCalibration.fit(camera(atoms * exposure, rng, width=8, growth=8))
    assert_peaks(calibration, 1000, 200, within=0.07)
    assert len(calibration.widths) == 2


@pytest.mark.parametrize(
    "wild",
    [[3e3, 9e3, 5e4, 1e300], [-1e6, 0], [65535] * 30, np.arange(60_000, 60_030)],
    ids=["cosmic rays", "dropouts", "saturated", "clump"],
)
def test_wild_counts_are_ignored(rng, wild):
    counts = camera(rng.binomial(1, 0.5, 1000), rng, width=40)
    clean, spoilt = PhotonCalibration.fit(counts), PhotonCalibration.fit(np.r_[counts, wild])
    assert_peaks(spoilt, clean.offset, clean.spacing, within=0.003)
    assert spoilt.widths == pytest.approx(clean.widths, rel=0.01)


def test_a_few_low_images_are_flagged_and_make_no_peak(rng):
    counts = camera(rng.binomial(1, 0.5, 1000), rng)
    calibration = PhotonCalibration.fit(np.r_[counts, [750, 790, 800, 815, 840, 700]])
    assert_peaks(calibration, 1000, 200)
    assert calibration.flags == ("doubtful-empty-peak",)


def test_missing_empty_peak_is_flagged(rng):
    atoms = rng.poisson(7, 300)
    calibration = PhotonCalibration.fit(camera(atoms[atoms > 0], rng, growth=0))
    assert calibration.flags == ("doubtful-empty-peak",)
    assert pickle.loads(pickle.dumps(calibration)).advice == calibration.advice


@pytest.mark.parametrize("peaks", [2, 3, 6])
def test_told_number_of_peaks(rng, peaks):
    calibration = PhotonCalibration.fit(camera(rng.binomial(3, 0.4, 2000), rng), peaks=peaks)
    assert_peaks(calibration, 1000, 200)
    assert len(calibration.widths) == len(calibration.weights) == peaks


ONE_PEAK = {
    "normal": lambda rng, n: rng.normal(size=n),
    "sparse poisson": lambda rng, n: rng.poisson(0.3, n),
    "poisson": lambda rng, n: rng.poisson(20, n),
    "uneven steps": lambda rng, n: np.rint(2.5 * rng.poisson(50, n)),
    "gamma": lambda rng, n: rng.gamma(1.5, size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "uniform": lambda rng, n: rng.random(n),
    "saturated": lambda rng, n: np.where(rng.random(n) < 0.03, 99, rng.normal(size=n)),
}


@pytest.mark.parametrize("shape", ONE_PEAK)
@pytest.mark.parametrize("images", [200, 20_000])
def test_one_peak_is_refused(rng, shape, images):
    with pytest.raises(InputError, match="only one peak"):
        PhotonCalibration.fit(ONE_PEAK[shape](rng, images))


@pytest.mark.parametrize(
    ("counts", "peaks", "message"),
    [
        ([], None, "too few images"),
        ([0, 100] * 5, None, "too few images"),
        ([7] * 50, None, "every photon count is 7"),
        ([0] + [7] * 50, None, "only one peak"),
        ([1, 2, math.nan] * 20, None, r"counts\[2\] is NaN"),
        (["a"] * 50, None, "real numbers"),
        (range(50), 1, "at least 2"),
        (range(50), 2.5, "integer"),
        (range(50), 1000, "at most"),
    ],
)
def test_bad_input_to_fit(counts, peaks, message):
    with pytest.raises(InputError, match=message):
        PhotonCalibration.fit(counts, peaks=peaks)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((math.nan, 1), "offset is NaN"),
        ((0, 0), "spacing must be positive"),
        ((0, 1, (1, 1)), "one number a peak"),
        ((0, 1, (1, 0), (1, 1)), r"widths\[1\] is 0"),
        ((0, 1, (1, 1), (1, -1)), r"weights\[1\] is -1"),
        ((0, 1, (1, 1), (0, 0)), "all be zero"),
    ],
)
def test_bad_calibration(arguments, message):
    with pytest.raises(InputError, match=message):
        PhotonCalibration(*arguments)


@pytest.mark.parametrize("kind", [int, float, np.uint8, np.float32, np.array])
def test_atoms_of_a_scalar(kind):
    atoms = [KNOWN.atoms(kind(count)) for count in (0, 124, 126, 255)]
    assert atoms == [0, 0, 1, 3]
    assert {type(n) for n in atoms} == {int}


@pytest.mark.parametrize("dtype", [">f8", ">u2", "f2", "i8"])
def test_atoms_of_an_array(dtype):
    atoms = KNOWN.atoms(np.array([[0, 9, 140], [210, 9, 1000]], dtype)[:, ::2])
    assert atoms.dtype == np.int64
    assert atoms.tolist() == [[0, 1], [2, 18]]


@pytest.mark.parametrize("count", [math.nan, [1, -math.inf], 1e300, "12", None])
def test_atoms_refuses(count):
    with pytest.raises(InputError, match="counts"):
        KNOWN.atoms(count)


def test_atoms_imports_nothing():
    script = (
        "import sys; from pybayesrr import PhotonCalibration as P; c = P(0, 1);"
        "before = set(sys.modules); c.atoms(2.2); c.atoms([1, 2]); print(set(sys.modules) - before)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert output.strip() == b"set()"


def test_misread_matches_a_direct_count(rng):
    atoms = rng.choice(3, 400_000, p=KNOWN.weights)
    counts = rng.normal(100 + 50 * atoms, 9 + 3 * atoms)
    assert KNOWN.misread == pytest.approx(np.mean(KNOWN.atoms(counts) != atoms), rel=0.03)
    fitted = PhotonCalibration.fit(counts)
    assert fitted.misread == pytest.approx(np.mean(fitted.atoms(counts) != atoms), rel=0.05)
    assert fitted.misread < KNOWN.misread
    assert KNOWN.flags == tuple(KNOWN.advice) == ("misread-images",)


def test_density():
    counts = np.linspace(50, 250, 9)
    expected = stats.norm.pdf(counts[:, None], [100, 150, 200], KNOWN.widths) * KNOWN.weights
    np.testing.assert_allclose(peak_densities(KNOWN, counts), expected.T)


def test_confusion_extends_the_widths():
    borders = 125.0 + 50 * np.arange(12)
    confusion = 1 - exceeding(PhotonCalibration(100, 50, (12, 20), (1, 1)), borders, 4)
    for atoms, variance in [(0, 144), (1, 400), (4, 1168)]:
        expected = stats.norm.cdf(borders, 100 + 50 * atoms, math.sqrt(variance))
        np.testing.assert_allclose(confusion[atoms], expected)
    assert confusion[:, -1] == pytest.approx(1, abs=1e-10)


def test_without_widths():
    bare = PhotonCalibration(np.float32(100), 50)
    assert math.isnan(bare.misread)
    assert bare.flags == ()
    assert repr(bare) == "<PhotonCalibration: offset 100, spacing 50>"
    with pytest.raises(InputError, match="no widths"):
        exceeding(bare, np.zeros(1), 1)


def test_is_an_immutable_value():
    twin = PhotonCalibration(100, 50, np.array([9, 12, 15]), [5, 3, 2])
    assert twin == KNOWN == copy.deepcopy(KNOWN) == pickle.loads(pickle.dumps(KNOWN))
    assert hash(twin) == hash(KNOWN)
    assert dataclasses.replace(KNOWN, offset=0) != KNOWN
    assert "3 peaks" in str(KNOWN)
    with pytest.raises(dataclasses.FrozenInstanceError):
        KNOWN.offset = 0
