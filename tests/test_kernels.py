"""The public kernels against mpmath, plain NumPy and published values."""

import os
import platform
import subprocess
import sys
import zlib
from pathlib import Path

import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import CANDIDATES, DEEP, LOADINGS, SCAN, UK, US, Dense, model_of

import pybayesrr as rr
from pybayesrr import _core, kernels


def ulps(x, w):
    with mpmath.workdps(40):
        exact = mpmath.lambertw(mpmath.mpf(float(x))).real
        return float(abs(mpmath.mpf(float(w)) - exact) / float(np.spacing(float(exact))))


def test_lambert_w_is_within_four_ulp():
    rng = np.random.default_rng(0)
    edges = [0, 5e-324, 1e-308, 1e-17, 1e-6, np.e, 1e300, np.finfo(float).max]
    x = np.r_[edges, 10 ** rng.uniform(-300, 300, 1000), 10 ** rng.uniform(-18, 3, 3000)]
    assert max(map(ulps, x, kernels.lambert_w(x))) <= 4


@given(st.floats(0, 1e300))
def test_lambert_w_of_any_number(x):
    assert ulps(x, kernels.lambert_w(x)) <= 4


@pytest.mark.parametrize("size", [0, 1, 3, 127, 128, 129, 1001])
def test_values_do_not_depend_on_length_or_layout(size):
    x = np.geomspace(1e-3, 1e3, 2002)
    expected = kernels.lambert_w(x)[::2][:size]
    unaligned = np.zeros(8 * size + 1, np.uint8)[1:].view(float)
    unaligned[:] = x[::2][:size]
    for values in (x[::2][:size], unaligned, unaligned.astype(">f8")):
        np.testing.assert_array_equal(kernels.lambert_w(values), expected)


@pytest.mark.parametrize("bad", [-1e-3, np.nan, np.inf])
def test_lambert_w_names_a_value_outside_its_domain(bad):
    with pytest.raises(rr.InputError, match=r"x\[200\]"):
        kernels.lambert_w(np.r_[np.ones(200), bad])


def test_fraction_has_the_reference_values():
    expected = [1, 0.970292543, 0.821614929, 0.503449775, 0.32238543, 0.162756983, 0.098562416]
    found = kernels.recaptured_fraction(DEEP, 40 * UK, SCAN[:-1])
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_fraction_matches_numpy_over_many_decades():
    kelvin, times = np.geomspace(1e-10, 0.1, 61)[:, None], np.r_[0, np.geomspace(1e-9, 0.09, 70)]
    found = kernels.recaptured_fraction(DEEP, kelvin, times)
    np.testing.assert_allclose(found, reference.fraction(DEEP, kelvin, times), rtol=1e-13)
    assert (found[:, 0] == 1).all()
    assert (found <= 1).all()


@pytest.mark.parametrize(
    ("temperature", "time", "cause"),
    [
        (40, 1e-5, "kelvin"),
        (0, 1e-5, "positive"),
        (np.nan, 1e-5, "NaN"),
        (4e-5, 22, "22e-6"),
        (4e-5, -1e-6, "negative"),
        (4e-5, np.nan, "NaN"),
    ],
)
def test_fraction_refuses_one_bad_pair_among_many(temperature, time, cause):
    for where in (0, 150, 299):
        kelvin, seconds = np.full(300, 4e-5), np.full(300, 1e-5)
        kelvin[where], seconds[where] = temperature, time
        with pytest.raises(rr.InputError, match=cause):
            kernels.recaptured_fraction(DEEP, kelvin, seconds)


@pytest.mark.parametrize("loading", [*LOADINGS, rr.SingleAtom(1.0)], ids=repr)
def test_log_likelihood_and_moments(loading):
    record = rr.Record(SCAN, [60, 28, 25, 14, 10, 4, 3, 2], [60] + [30] * 7)
    prior = (5 * UK, 5000 * UK)
    dense, grid = Dense(model_of(loading, prior=prior), record), np.geomspace(*prior, 201)
    found = kernels.log_likelihood(DEEP, loading, grid, SCAN, record.atoms, record.trials)
    expected = dense.log_likelihood(np.log(grid)).astype(float)
    np.testing.assert_allclose(found - found[100], expected - expected[100], atol=1e-7)
    found[[0, -1]] -= np.log(2)  # the trapezoidal rule
    temperature, variance, weights = kernels.posterior_moments(grid, found)
    assert (temperature, variance) == pytest.approx((dense.temperature, dense.variance), rel=1e-5)
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("loading", [rr.Poisson(1.65), rr.Poisson(400), rr.SingleAtom(0.9)])
def test_information_gain_with_uneven_weights(loading):
    dense = Dense(
        model_of(loading), rr.Record([20 * US], [1 if loading == rr.SingleAtom(0.9) else 9], 3)
    )
    times = CANDIDATES[::-7]
    kelvin, weights = np.exp(dense.u).astype(float), 7 * dense.weights.astype(float)
    found, expected = (
        kernels.information_gain(DEEP, loading, kelvin, weights, times),
        dense.gains(times),
    )
    np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())


def backend_with(**variables):
    code = "import pybayesrr; print(pybayesrr.kernels.backend())"
    env = {k: v for k, v in os.environ.items() if not k.startswith("PYBAYESRR_")} | variables
    done = subprocess.run([sys.executable, "-c", code], env=env, text=True, capture_output=True)
    return (done.stdout or done.stderr).strip().splitlines()[-1]


def test_the_portable_path_can_be_forced():
    assert backend_with(PYBAYESRR_PORTABLE="1") == "portable"


@pytest.mark.parametrize("name", _core.BACKENDS)
def test_each_back_end_can_be_forced(name):
    assert backend_with(PYBAYESRR_BACKEND=name.upper(), PYBAYESRR_PORTABLE="1") == name


def test_a_back_end_that_the_processor_lacks_is_refused():
    lacking = next(name for name in ("avx512", "neon") if name not in _core.BACKENDS)
    message = backend_with(PYBAYESRR_BACKEND=lacking)
    assert message.startswith(f"ImportError: PYBAYESRR_BACKEND is '{lacking}'")
    assert ", ".join(_core.BACKENDS) in message


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads x86 flags from Linux"
)
def test_the_widest_vectors_that_the_processor_has_are_chosen():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"avx512": {"avx512f", "avx512dq", "avx512vl"}, "avx2": {"avx2", "fma"}}
    expected = [name for name in needs if needs[name] <= flags] + ["portable"]
    assert list(_core.BACKENDS) == expected
    assert backend_with() == expected[0]


@pytest.mark.parametrize("size", [0, 1, 2399, 2400, 2401, 2408, 2400 + 8 * 2048, 100_003])
def test_the_checksum_is_zlibs(size):
    message = np.random.default_rng(size).integers(0, 256, size + 1, np.uint8)[1:]
    for start in (0, 0x12345678, 2**32 - 1):
        assert _core.crc32(message, start) == zlib.crc32(message, start)
