"""The plot of a series, and users' text in any figure."""

import io

import numpy as np
import pytest
from reference import flagged_record

import pybayesrr as rr
from pybayesrr import plot

matplotlib = pytest.importorskip("matplotlib")
Figure = pytest.importorskip("matplotlib.figure").Figure

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.Poisson())
TIMES = np.array([0, 10, 20, 40]) * 1e-6


def series_of(kelvin, by="hold_ms"):
    counts = {label: np.rint(500 * MODEL.fraction(value, TIMES)) for label, value in kelvin.items()}
    return rr.series(MODEL, {k: rr.Record(TIMES, n, 300) for k, n in counts.items()}, by=by)


def written(ax):
    """Return the figure as SVG in which text is still text."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return svg.getvalue()


def test_points_intervals_and_the_line_are_drawn_in_the_axis_unit():
    series = series_of({0: 20e-6, 50: 30e-6, 200: 60e-6})
    line = series.line()
    ax = plot.series(series, line, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("hold_ms", "Temperature (µK)")
    dots, bars, *_, straight = ax.lines
    np.testing.assert_allclose(dots.get_data(), [series.labels, series.temperature * 1e6])
    intervals = [point.interval(0.68) for point in series.estimates]
    np.testing.assert_allclose(bars.get_ydata().reshape(3, 3)[:, :2] / 1e6, intervals)
    x, y = straight.get_data()
    np.testing.assert_allclose(y / 1e6, line.intercept + line.slope * x)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 0, 1]) == pytest.approx(2e6 * line.intercept_error)


def test_a_second_series_keeps_to_the_first_ones_text_labels():
    ax = plot.series(series_of({"a": 20e-6, "b": 30e-6}), ax=Figure().subplots(), label="before")
    plot.series(series_of({"b": 25e-6, "c": 25e-6, "a": 15e-6}), ax=ax, label="after")
    places = {dots.get_label(): dots.get_xdata().tolist() for dots in ax.lines}
    assert (places["before"], places["after"]) == ([0, 1], [1, 2, 0])


@pytest.mark.parametrize("text", ["$x^$", "_a $b$", r"\$5 \frac$"])
def test_users_text_stays_text(text):
    before = dict(matplotlib.rcParams)
    left, right = Figure().subplots(1, 2)
    plot.series(series_of({text + "1": 20e-6}, by=text + "2"), ax=left, label=text + "3")
    record = flagged_record(TIMES, np.array([9, 8, 5, 2]), np.full(4, 9), {text + "4": "Mind."})
    plot.convergence(MODEL, record, ax=right, label=text + "5")
    svg = written(left)
    assert all(text + digit in svg for digit in "12345")
    assert dict(matplotlib.rcParams) == before
