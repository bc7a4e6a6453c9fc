import numpy as np
import pytest
from reference import DEEP, SCAN, UK, draw, fraction, model_of
from scipy.optimize import curve_fit

import pybayesrr as rr


def test_the_reference_fit():
    record = rr.Record(SCAN, [97, 51, 38, 27, 14, 9, 4, 3], [60] + [30] * 7)
    fit = rr.least_squares(model_of(rr.Poisson()), record)
    found = fit.temperature / UK, fit.error / UK, fit.baseline, fit.baseline_error
    assert found == pytest.approx((41.19756, 4.03509, 1.66254, 0.05358), abs=5e-5)


@pytest.mark.parametrize("truth", [0.05, 3, 40])
@pytest.mark.parametrize("survival", [0.9, None])
def test_it_finds_what_scipy_finds_from_a_good_guess(truth, survival):
    loading, times = rr.SingleAtom(survival), SCAN * np.sqrt(40 / truth)
    atoms = draw(np.random.default_rng(0), loading, fraction(DEEP, truth * UK, times), 200, 0.9)
    fit = rr.least_squares(model_of(loading), rr.Record(times, atoms, 200))

    def curve(time, temperature, baseline=0.9):
        return baseline * fraction(DEEP, temperature * UK, time)

    best, covariance = curve_fit(curve, times, atoms / 200, [truth] if survival else [truth, 0.9])
    expected = best[0], np.sqrt(covariance[0, 0])
    assert (fit.temperature / UK, fit.error / UK) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("times", "atoms", "flag"),
    [(SCAN, [50] * 8, "no-minimum"), (SCAN[[0, 3]], [50, 25], "no-error-bar")],
)
def test_a_fit_that_means_nothing_is_flagged(times, atoms, flag):
    assert flag in rr.least_squares(model_of(rr.Poisson()), rr.Record(times, atoms, 50)).flags


def test_one_time_cannot_fix_two_parameters():
    with pytest.raises(rr.InputError, match="two distinct"):
        rr.least_squares(model_of(rr.Poisson()), rr.Record(2e-5, [1, 0, 2]))
