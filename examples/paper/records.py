"""Figs. 2 and 5: single records.

The paper's are measured. These are simulated, with its schedules and at the temperatures it found.
"""

from dataclasses import replace

import numpy as np
from lab import (
    CALIBRATION,
    CANDIDATES,
    DEEP,
    DEEP_TIMES,
    MICRO,
    SHALLOW,
    SHALLOW_TIMES,
    SHOTS,
    STYLES,
    Lab,
    mark_truth,
    new_figure,
)
from matplotlib.figure import Figure

import pybayesrr as rr
from pybayesrr import plot

SHALLOW_RUN = {"shots": 350, "temperature": 15e-6, "calibration_shots": 100}
DEEP_RUN = {"shots": SHOTS, "temperature": 45e-6, "calibration_shots": CALIBRATION}


def scans(lab: Lab) -> Figure:
    """Fig. 2: a conventional scan of each trap, fitted both ways."""
    figure = new_figure("Scans at fixed times", 10, 4.8)
    panels = figure.subplots(2, 2, sharex="col", height_ratios=(3, 1)).T
    cases = [
        ("shallow", rr.Schedule(SHALLOW, SHALLOW_TIMES), SHALLOW_RUN, ("3.2 µK", "1.7 µK")),
        ("deep", rr.Schedule(DEEP, DEEP_TIMES), DEEP_RUN, ("11 µK", "7 µK")),
    ]
    for (ax, residual_ax), (name, schedule, run, paper) in zip(panels, cases, strict=True):
        record = lab.simulate(schedule, **run)
        fit = rr.least_squares(replace(schedule.model, loading=rr.Poisson()), record)
        times = np.linspace(0, record.times.max(), 200)
        curve = fit.baseline * schedule.model.fraction(fit.temperature, times)
        ax.plot(times / MICRO, curve, "--", color="tab:red", label=f"least squares: {fit}")
        plot.fit(calibrated(schedule.model, record), record, ax=ax, residual_ax=residual_ax)
        ax.set_title(f"{name} trap at {run['temperature'] / MICRO:.0f} µK")
        for method, claim in zip(("least-squares", "bayes"), paper, strict=True):
            study = lab.study(schedule, **run, plug_in=True, method=method)
            lab.report(f"error bar (68% range), {name}, {method}", error_bar(study), claim)
    return figure


def reordered(lab: Lab) -> Figure:
    """Fig. 5: the shallow scan, taken from the time nearest the best outwards, and in reverse."""
    best = lab.report_best_time(SHALLOW, "42 µs")
    figure = new_figure("One record of the shallow trap at 15 µK, in two orders", 10, 4)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    left.set_prop_cycle(color=[STYLES[method]["color"] for method in ("a priori", "fixed times")])
    whole = lab.simulate(rr.Schedule(SHALLOW, SHALLOW_TIMES), **SHALLOW_RUN)
    model, released = calibrated(SHALLOW, whole), whole[whole.times > 0]
    order = np.argsort(abs(released.times - best), kind="stable")
    nearest = released[order]
    plot.convergence(model, nearest, ax=left, label="nearest first")
    plot.convergence(model, released[order[::-1]], ax=left, label="reversed")
    mark_truth(left, SHALLOW_RUN["temperature"])
    plot.information_gain(rr.APriori(SHALLOW, CANDIDATES), ax=right)

    for name, times, paper in [
        ("the nearest 200 shots", nearest.times[:200], "1.7 µK"),
        ("the farthest 200 shots", nearest.times[-200:], ""),
        ("all 350 shots", nearest.times, "1.7 µK"),
    ]:
        run = SHALLOW_RUN | {"shots": len(times)}
        study = lab.study(rr.Schedule(SHALLOW, times), **run, plug_in=True)
        lab.report(f"error bar (68% range), {name}", error_bar(study), paper)
    return figure


def calibrated(model: rr.Model, record: rr.Record) -> rr.Model:
    """Fix λ from the record's calibration shots, as the paper does."""
    return replace(model, loading=rr.Poisson.from_calibration(record))


def error_bar(study: rr.Study) -> str:
    """Write the median error bar, and the range that holds 68% of them."""
    low, middle, high = np.nanpercentile(study.errors / MICRO, [16, 50, 84])
    return f"{middle:.2f} µK ({low:.2f} to {high:.2f})"
