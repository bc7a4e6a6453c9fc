"""The plots, checked by reading back what they drew."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import betaincinv, gammaincinv

import pybayesrr as rr
from pybayesrr import plot

matplotlib = pytest.importorskip("matplotlib")
Figure = pytest.importorskip("matplotlib.figure").Figure

TIMES = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6
TRIALS = np.array([60] + [30] * 7)
POISSON = rr.Record(TIMES, [97, 51, 38, 27, 14, 9, 4, 3], TRIALS)
SINGLE = rr.Record(TIMES, [58, 28, 25, 14, 10, 4, 3, 2], TRIALS)


@pytest.fixture
def model(deep):
    return rr.Model(deep, loading=rr.Poisson(1.65), prior=(14.5e-6, 125e-6))


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    """Return the legend's entries, and then the flags that head it."""
    flags = re.findall(r"flag: [\w-]+", ax.get_legend().get_title().get_text())
    return [text.get_text() for text in ax.get_legend().get_texts()] + flags


def drawn(ax, label):
    """Return the one artist whose label starts like this."""
    (artist,) = (a for a in ax.get_legend_handles_labels()[0] if a.get_label().startswith(label))
    return artist


def trapezoid(y, x):
    return np.sum((y[1:] + y[:-1]) * np.diff(x)) / 2


def edges(shade):
    """Return x, and the lower and upper edge of a shaded band."""
    x, y = shade.get_paths()[0].vertices.T
    distinct = np.unique(x)
    return distinct, *(np.array([f(y[x == at]) for at in distinct]) for f in (np.min, np.max))


def test_fit_draws_the_means_the_curve_and_the_residuals(model):
    ax, below = Figure().subplots(2, sharex=True)
    assert plot.fit(model, POISSON, ax=ax, residual_ax=below) is ax
    assert legend(ax) == ["40.5 ± 6.3 µK", "95% credible band", "data", "flag: near-depth"]
    assert below.get_xlabel() == "Release time (µs)"
    np.testing.assert_allclose(drawn(ax, "data").get_data(), [TIMES * 1e6, POISSON.atoms / TRIALS])

    temperature = rr.estimate(model, POISSON).temperature
    x, y = drawn(ax, "40.5").get_data()
    np.testing.assert_allclose(y, 1.65 * model.fraction(temperature, x * 1e-6))
    expected = 1.65 * TRIALS * model.fraction(temperature, TIMES)
    residuals = (POISSON.atoms - expected) / np.sqrt(expected)
    np.testing.assert_allclose(below.lines[-1].get_ydata(), residuals)


@pytest.mark.parametrize(
    ("loading", "record"),
    [(rr.Poisson(), POISSON), (rr.SingleAtom(), SINGLE), (rr.SingleAtom(), SINGLE[[1, 3, 5]])],
)
def test_the_band_is_that_of_the_joint_posterior(model, ax, loading, record):
    model = replace(model, loading=loading)
    x, low, high = edges(drawn(plot.fit(model, record, ax=ax), "95%"))

    poisson = loading == rr.Poisson()
    temperature = np.geomspace(*model.prior, 300)[:, None]
    baseline = (np.arange(600) + 0.5) / 600 * (3 if poisson else 1)
    log = np.zeros((300, 600)) - poisson * np.log(baseline)
    for time, atoms, trials in zip(record.times, record.atoms, record.trials, strict=True):
        mean = baseline * model.fraction(temperature, time)
        log += atoms * np.log(mean)
        log += -trials * mean if poisson else (trials - atoms) * np.log1p(-mean)
    weight = np.exp(log - log.max()).ravel()
    for i in (0, 20, 60, 199):
        curve = (baseline * model.fraction(temperature, x[i] * 1e-6)).ravel()
        below = [weight[curve < edge].sum() / weight.sum() for edge in (low[i], high[i])]
        assert below == pytest.approx([0.025, 0.975], abs=0.012)


@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom()])
def test_error_bars_reach_one_standard_deviation_and_stay_possible(model, ax, loading):
    record = rr.Record([0, 2e-5, 1e-4], [400, 200, 0], 400)
    plot.fit(replace(model, loading=loading), record, ax=ax)
    full, half, none = (bar[:, 1] for bar in ax.containers[0][2][0].get_segments())
    tails = [0.1587, 0.8413]
    exact = gammaincinv(200.5, tails) / 400, betaincinv(200.5, 200.5, tails)
    assert half == pytest.approx(exact[loading == rr.SingleAtom()], abs=5e-4)
    assert none == pytest.approx([0, 1 / 400], abs=1e-5)
    assert (full[1] > 1 + 1e-9) == (loading == rr.Poisson())


def test_least_squares_is_named_and_has_no_band(model, ax):
    free = replace(model, loading=rr.Poisson())
    plot.fit(free, POISSON, ax=ax)
    plot.fit(free, POISSON, rr.least_squares(free, POISSON), ax=ax)
    assert [text for text in legend(ax)[1:] if text != "flag: near-depth"] == [
        "95% credible band",
        "data",
        "least squares: 41.2 ± 4.0 µK",
    ]


def test_shots_at_distinct_times_are_pooled_and_thinned(model):
    random = np.random.default_rng(0)
    times = random.uniform(0, 2e-4, 20_000)
    record = rr.Record(times, random.poisson(1.65 * model.fraction(40e-6, times)))
    ax, below, history = Figure().subplots(3)
    plot.fit(model, record, ax=ax, residual_ax=below)
    assert "data, nearby times pooled" in legend(ax)
    residuals = below.lines[-1].get_ydata()
    assert 100 < len(residuals) < 450
    assert residuals.std() == pytest.approx(1, abs=0.12)
    shots = plot.convergence(model, record[:3000], ax=history).lines[0].get_xdata()
    assert len(shots) <= 2000
    assert (shots[0], shots[-1]) == (1, 3000)


@pytest.mark.parametrize(
    ("prior", "record", "scale"),
    [
        (("14.5 uK", "125 uK"), POISSON, "linear"),
        (("5 uK", "10 uK"), POISSON, "linear"),  # pressed on a bound
        (None, rr.Record([22e-6], [1]), "log"),
    ],
)
def test_areas_under_the_posterior_are_probabilities(model, ax, prior, record, scale):
    estimate = rr.estimate(replace(model, prior=prior), record)
    assert plot.posterior(estimate, ax=ax).get_xscale() == scale
    position = np.log if scale == "log" else np.asarray
    x, y = ax.lines[0].get_data()
    assert trapezoid(y, position(x)) == pytest.approx(1, abs=2e-3)
    x, _, y = edges(drawn(ax, "68%"))
    assert trapezoid(y, position(x)) == pytest.approx(0.68, abs=2e-3)


def test_convergence_follows_the_record_in_its_order(model, ax):
    plot.convergence(model, POISSON, ax=ax, label="scan")
    assert legend(ax) == ["scan: 40.5 ± 6.3 µK", "flag: near-depth"]
    estimates = [rr.estimate(model, POISSON[: k + 1]) for k in range(len(POISSON))]
    middle, error = np.array([(e.temperature, e.error) for e in estimates]).T * 1e6
    np.testing.assert_allclose(ax.lines[0].get_data(), [np.cumsum(TRIALS), middle], rtol=1e-5)
    band = edges(ax.collections[0])[1:]
    np.testing.assert_allclose(band, [middle - error, middle + error], rtol=1e-3)


def test_one_shot_keeps_its_error_bar(model, ax):
    record = rr.Record([22e-6], [1])
    x, low, high = edges(plot.convergence(model, record, ax=ax).collections[0])
    assert x[0] < 1 < x[-1]
    assert high - low == pytest.approx(2e6 * rr.estimate(model, record).error, rel=1e-3)


def test_information_gain_is_sorted_and_marks_the_best_time(model, ax):
    run = rr.Adaptive(model, np.arange(200, 0, -2) * 1e-6)
    plot.information_gain(run, ax=ax)
    assert legend(ax) == ["best: 22 µs"]
    expected = [np.arange(2, 202, 2), run.information_gain()[::-1]]
    np.testing.assert_allclose(ax.lines[0].get_data(), expected)


def test_no_time_is_best_before_an_atom_has_been_seen(model, ax):
    plot.information_gain(rr.Adaptive(replace(model, loading=rr.Poisson())), ax=ax)
    assert legend(ax) == ["no gain until an atom has been seen"]
    assert ax.get_xscale() == "symlog"


def test_photons_draws_peaks_of_the_histograms_area_and_owns_up_to_wild_counts(ax):
    random = np.random.default_rng(0)
    counts = np.r_[np.rint(random.normal(100 + 60 * random.integers(3, size=999), 5)), 1e9]
    plot.photons(rr.PhotonCalibration(100, 60, (5, 5, 5), (1, 1, 1)), counts, ax=ax)
    assert legend(ax)[:2] == ["images: 1000, 1 out of view", "peaks, under 0.01% misread"]
    images, bins, _ = drawn(ax, "images").get_data()
    assert images.sum() == 999
    assert np.all(bins % 1 == 0.5)
    x, y = drawn(ax, "peaks").get_data()
    assert trapezoid(y, x) == pytest.approx(1000 * (bins[1] - bins[0]), rel=1e-3)
    assert [line[0, 0] for line in drawn(ax, "thresholds").get_segments()] == [130, 190]


def test_a_calibration_without_widths_has_only_thresholds(ax):
    plot.photons(rr.PhotonCalibration(100, 60), [90], ax=ax)
    assert legend(ax) == ["images: 1", "thresholds"]


@pytest.mark.parametrize(
    "record",
    [
        rr.Record([22e-6], [1]),
        rr.Record([0], [1]),
        rr.Record([0, 2e-5], [0, 0]),
        rr.Record([0, 1e-6, 1e-3], [0, 10**9, 0], [0, 10**9, 10**9]),
    ],
    ids=["one shot", "no release", "no atoms", "all or none"],
)
@pytest.mark.parametrize("loading", [rr.Poisson(), rr.SingleAtom()])
def test_awkward_records_are_drawn_with_their_flags(deep, loading, record):
    model = rr.Model(deep, loading=loading)
    estimate = rr.estimate(model, record)
    axes = Figure().subplots(3)
    plot.fit(model, record, ax=axes[0])
    plot.posterior(estimate, ax=axes[1])
    plot.convergence(model, record, ax=axes[2])
    assert estimate.flags
    for ax in axes:
        assert legend(ax)[-len(estimate.flags) :] == [f"flag: {flag}" for flag in estimate.flags]
        assert all(np.isfinite(line.get_xydata()).all() for line in ax.lines)
        assert all(shade.get_paths() for shade in ax.collections)


def test_a_users_function_is_not_called_before_the_first_time(ax):
    def curve(temperature, time):
        return np.where(time > 0, np.exp(-time * temperature / 4e-8), np.nan)

    model = rr.Model(None, loading=rr.Poisson(1.0), prior=(1e-6, 1e-3), recapture=curve)
    plot.fit(model, rr.Record([1e-3, 2e-3], [37, 14], 100), ax=ax)
    assert ax.get_xlabel() == "Release time (ms)"
    assert ax.lines[0].get_xdata()[[0, -1]] == pytest.approx([1, 2])


@pytest.mark.parametrize(("label", "size"), [("Flight (ms)", 1e-3), ("t (us)", 1e-6)])
def test_a_unit_on_the_axes_is_kept_and_holds_for_shared_axes(model, label, size):
    ax, below = Figure().subplots(2, sharex=True)
    below.set_xlabel(label)
    plot.fit(model, POISSON, ax=ax, residual_ax=below)
    assert below.get_xlabel() == label
    for points in (drawn(ax, "data"), below.lines[-1]):
        np.testing.assert_allclose(points.get_xdata() * size, TIMES)


def test_a_real_scan_scatters_as_its_error_bars_say(outside_data):
    columns = {"time": "X", "fraction": "OUT0"}
    record = rr.read(
        outside_data / "rb87_scan_log.dat", columns=columns, trials=200, time_unit="us"
    )
    model = rr.Model(rr.Trap("Rb87", depth="700 uK", waist="1.1 um"), loading=rr.SingleAtom())
    ax, below = Figure().subplots(2)
    plot.fit(model, record, ax=ax, residual_ax=below)
    assert legend(ax)[0] == "41.98 ± 0.52 µK"
    assert below.lines[-1].get_ydata().std() == pytest.approx(1, abs=0.2)


def test_mistakes_are_named_before_anything_is_drawn(model, ax):
    for message, mistake in {
        "needs ax as well": lambda: plot.fit(model, POISSON, residual_ax=ax),
        "residual_ax must be one": lambda: plot.fit(model, POISSON, ax=ax, residual_ax=[ax]),
        "not a Figure": lambda: plot.convergence(model, POISSON, ax=ax.figure),
        "estimate must be": lambda: plot.posterior(rr.least_squares(model, POISSON), ax=ax),
        "not a Schedule": lambda: plot.information_gain(rr.Schedule(model, TIMES), ax=ax),
        "counts is empty": lambda: plot.photons(rr.PhotonCalibration(0, 1), [], ax=ax),
    }.items():
        with pytest.raises(rr.InputError, match=message):
            mistake()
    assert not ax.has_data()


def test_without_matplotlib_the_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(rr.InputError, match="'plot' extra"):
        plot.fit(model, POISSON)


def test_given_axes_no_plot_needs_pyplot_or_changes_a_setting(model, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    before = matplotlib.rcParams.copy()
    axes = Figure().subplots(5)
    plot.fit(model, POISSON, ax=axes[0])
    plot.posterior(rr.estimate(model, POISSON), ax=axes[1])
    plot.convergence(model, POISSON, ax=axes[2])
    plot.information_gain(rr.Adaptive(model), ax=axes[3])
    plot.photons(rr.PhotonCalibration(0, 1), [0, 1], ax=axes[4])
    assert all(ax.has_data() for ax in axes)
    assert dict.__eq__(matplotlib.rcParams, before)  # a plain == would choose a backend
    assert capsys.readouterr() == ("", "")


def test_without_axes_a_new_figure_has_the_residuals_too(model):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plot.fit(model, POISSON).figure
    pyplot.close(figure)
    assert [ax.get_ylabel() for ax in figure.axes] == ["Atoms a shot", "Residual (σ)"]
