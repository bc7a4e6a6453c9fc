"""Draw the README's figure: a fitted scan, and an adaptive run. The data are simulated."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pybayesrr as rr
from pybayesrr import plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", type=Path, nargs="?", default="figures/overview.png")
output = parser.parse_args().output

trap = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
model = rr.Model(trap, loading=rr.Poisson(), prior=("3 uK", "100 uK"), recapture="ballistic")
truth = replace(model, loading=rr.Poisson(1.65))
schedule = rr.Schedule(model, np.array([0, 0, 10, 20, 30, 45, 65, 90, 130]) * 1e-6)
scan = rr.simulate(schedule, "15 uK", 900, truth=truth, seed=1)
adaptive = rr.simulate(rr.Adaptive(model), "15 uK", 900, truth=truth, seed=1)

figure = Figure((9, 4.2), layout="constrained")
figure.suptitle("Simulated data: potassium-41 at 15 µK in a tweezer 290 µK deep")
(curve, history), (residuals, times) = figure.subplots(2, 2, sharex="col", height_ratios=(5, 2))
plot.fit(model, scan, ax=curve, residual_ax=residuals)
curve.set_title("A scan of 900 shots at fixed times", fontsize="medium")

history.axhline(15, color="0.3", linestyle="--", linewidth=1, label="truth")
plot.convergence(model, adaptive, ax=history)
history.set(xlabel="", xlim=(0, 900), ylim=(4, 34))
history.set_title("An adaptive run, which also calibrates itself at t = 0", fontsize="medium")
times.plot(np.arange(900) + 1, adaptive.times * 1e6, ".", color="tab:orange", markersize=2)
times.set(xlabel="Shots", ylabel="Release\ntime (µs)")
figure.align_ylabels()

output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(output, dpi=100)
