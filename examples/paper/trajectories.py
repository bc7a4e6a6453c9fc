"""The appendix figure: the formula against trajectories."""

from dataclasses import replace

import numpy as np
from lab import DEEP, DEEP_TIMES, MICRO, SHALLOW, TEMPERATURE, Lab, new_figure
from matplotlib.figure import Figure

import pybayesrr as rr

SHOWN = np.array([10, 30, 70]) * MICRO


def trajectories(lab: Lab) -> Figure:
    """Draw both recaptured fractions against temperature, in each trap at three times."""
    figure = new_figure("The formula against trajectories", 10, 5.5)
    rows = figure.subplots(2, len(SHOWN), sharex="row", sharey=True)
    for axes, name, model in zip(rows, ("deep", "shallow"), (DEEP, SHALLOW), strict=True):
        ballistic = replace(model, recapture="ballistic")
        limit = model.prior[1]  # the paper ends its prior where it finds the formula to fail
        temperatures = np.linspace(0.002, 1, 300) * model.trap.depth
        for ax, time in zip(axes, SHOWN, strict=True):
            for label, physics in [("formula", model), ("trajectories", ballistic)]:
                ax.plot(temperatures / MICRO, physics.fraction(temperatures, time), label=label)
            ax.axvline(limit / MICRO, color="0.4", ls="--", lw=1, label="the paper's limit")
            ax.set_title(f"{name} trap, {time / MICRO:.0f} µs", fontsize="medium")
            ax.set_xlabel("Temperature (µK)")
        axes[0].set_ylabel("Recaptured fraction")

        for tolerance in (0.05, 0.1):
            ours = rr.Ballistic().formula_limit(model.trap, tolerance)
            quantity = f"formula within {tolerance} up to, {name}"
            lab.report(quantity, f"{ours / MICRO:.0f} µK", f"about {limit / MICRO:.0f} µK")
        below, times = temperatures[temperatures <= limit, None], np.arange(201) * MICRO
        gap = np.abs(model.fraction(below, times) - ballistic.fraction(below, times)).max()
        lab.report(f"largest gap below the paper's limit, {name}", f"{gap:.3f}")
    rows[0, -1].legend(fontsize="small")

    trials = 10**9  # so that the counts are the curve itself
    fraction = replace(DEEP, recapture="ballistic").fraction(TEMPERATURE, DEEP_TIMES)
    record = rr.Record(DEEP_TIMES, np.rint(trials * fraction), trials)
    fit = rr.least_squares(replace(DEEP, loading=rr.SingleAtom(1.0)), record)
    lab.report(
        "formula fitted to a harmonic cloud at 40 µK, deep", f"{fit.temperature / MICRO:.1f} µK"
    )
    return figure
