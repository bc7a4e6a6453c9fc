"""The plots of fits with a floor, a time offset, photon counts or an upper limit."""

import numpy as np
import pytest
from reference import UK, US, fraction
from scipy.special import logsumexp, xlogy

import pybayesrr as rr
from pybayesrr import plot

Figure = pytest.importorskip("matplotlib.figure").Figure

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
TIMES = np.array([0, 5, 10, 20, 40, 80, 200]) * US


def draw(model, record, result=None):
    """Return the axes, the points and their residuals."""
    ax, below = Figure().subplots(2)
    plot.fit(model, record, result, ax=ax, residual_ax=below)
    (points,) = (line for line in ax.lines if line.get_label() == "data")
    return ax, points.get_ydata(), below.lines[-1].get_ydata()


@pytest.mark.parametrize("fit", [rr.estimate, rr.least_squares])
@pytest.mark.parametrize("floor", [0.08, None])
def test_the_curve_has_the_floor_and_the_time_offset(floor, fit):
    def share(times):
        return 0.95 * (0.08 + 0.92 * fraction(TRAP, 40 * UK, (times + 2 * US) * (times > 0)))

    model = rr.Model(TRAP, loading=rr.SingleAtom(), floor=floor, time_offset="2 us")
    record = rr.Record(TIMES, np.rint(1e5 * share(TIMES)), 10**5)
    ax, _, residuals = draw(model, record, fit(model, record))
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, share(x * US), atol=2e-4)
    assert np.abs(residuals).max() < 0.1


def test_the_band_has_the_doubt_of_an_unknown_floor():
    model = rr.Model(TRAP, loading=rr.SingleAtom(), floor=None)
    atoms = np.array([90, 91, 76, 45, 19, 12, 6])
    band = draw(model, rr.Record(TIMES, atoms, 100))[0].collections[0].get_paths()[0].vertices

    axes = np.geomspace(15, 90, 50) * UK, np.linspace(0.8, 0.999, 40), np.linspace(0.001, 0.199, 50)
    kelvin, survival, floor = (axis.ravel()[:, None] for axis in np.meshgrid(*axes))
    mean = survival * (floor + (1 - floor) * fraction(TRAP, kelvin, TIMES))
    logs = (xlogy(atoms, mean) + xlogy(100 - atoms, 1 - mean)).sum(axis=1)
    for column in (0, 3, 6):
        order = np.argsort(mean[:, column])
        below = np.cumsum(np.exp(logs - logsumexp(logs))[order])
        expected = np.interp([0.025, 0.975], below, mean[order, column])
        x = band[np.abs(band[:, 0] - TIMES[column] / US).argmin(), 0]
        drawn = band[band[:, 0] == x, 1]
        assert [drawn.min(), drawn.max()] == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize("loading", [rr.SingleAtom(), rr.Poisson()], ids=repr)
def test_points_from_photon_counts_have_no_bias_from_rounding(loading):
    random, times = np.random.default_rng(0), np.repeat(TIMES, 4000)
    mean = 0.95 * fraction(TRAP, 40 * UK, times)
    single = isinstance(loading, rr.SingleAtom)
    counts = random.normal(100 * (random.binomial(1, mean) if single else random.poisson(mean)), 33)
    calibration = rr.PhotonCalibration(0, 100, (33, 33), (0.5, 0.5))
    atoms = np.minimum(calibration.atoms(counts), 1 if single else 99)
    record = rr.Record(times, atoms, photons=counts, calibration=calibration)
    _, points, residuals = draw(rr.Model(TRAP, loading=loading), record)
    assert atoms[-4000:].mean() > mean[-1] + 0.05
    assert points[-1] == pytest.approx(mean[-1], abs=0.008)
    assert 0.4 < np.sqrt(np.mean(residuals**2)) < 1.6


def test_an_upper_limit_is_drawn_as_one():
    trap = rr.Trap("Sr88", depth="150 uK", waist="0.6 um", wavelength="540 nm")
    model = rr.Model(trap, loading=rr.SingleAtom(0.98), recapture=rr.Ballistic(zero_point=True))
    counts = {n: np.rint(294 * model.fraction(n * UK, TIMES)) for n in (0.2, 6)}
    series = rr.series(model, {n: rr.Record(TIMES, k, 300) for n, k in counts.items()}, by="x")
    limit = series.estimates[0].upper_limit / UK

    ax = plot.series(series, ax=Figure().subplots())
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [True, False]
    assert ax.containers[0].lines[0].get_ydata() == pytest.approx([limit])
    ax = plot.posterior(series.estimates[0], ax=Figure().subplots())
    assert ax.lines[1].get_xdata()[0] * (1e-3 if "nK" in ax.get_xlabel() else 1) == pytest.approx(
        limit
    )
    assert "<" in ax.get_legend().get_texts()[0].get_text()
