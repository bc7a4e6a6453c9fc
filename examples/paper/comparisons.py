"""Figs. 1, 3 and 6: the methods side by side."""

from dataclasses import replace

import numpy as np
from lab import (
    CALIBRATION,
    CANDIDATES,
    DEEP,
    MICRO,
    SHOTS,
    STYLES,
    TEMPERATURE,
    Lab,
    mark_truth,
    new_figure,
    protocol_for,
)
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pybayesrr as rr
from pybayesrr import plot

SHOWN = 10  # runs of each method
PLUG_IN = {"calibration_shots": CALIBRATION, "plug_in": True}


def one_atom(lab: Lab) -> Figure:
    """Fig. 1: exactly one atom a shot."""
    model = replace(DEEP, loading=rr.SingleAtom(1.0))
    lab.report_best_time(model, "14 µs")
    figure = new_figure("Four methods on 210 shots", 10, 6.5)
    axes = figure.subplot_mosaic([["all"] * 3, list(STYLES)[1:]], sharey=True)
    studies = {method: lab.study_method(method, model, SHOTS) for method in STYLES}
    compare(lab, axes.pop("all"), "one atom", studies)
    for method, ax in axes.items():
        ax.set_prop_cycle(color=[STYLES[method]["color"]])
        record = lab.simulate(protocol_for(method, model), SHOTS)
        plot.convergence(model, record, ax=ax, label=method)
        mark_truth(ax)
        ax.set_ylim(15, 70)
    return figure


def poisson_loading(lab: Lab) -> Figure:
    """Fig. 3, and a third panel that the paper leaves for later: λ integrated out."""
    lab.report_best_time(DEEP, "22 µs")
    figure = new_figure("Poisson loading: 210 shots, and 60 to calibrate an unknown λ", 11, 4)
    known, plug_in, integrated = figure.subplots(1, 3, sharey=True)
    compare(lab, known, "λ known", {m: lab.study_method(m, DEEP, SHOTS) for m in STYLES})

    studies = {method: lab.study_method(method, DEEP, SHOTS, **PLUG_IN) for method in STYLES}
    paper = dict(zip(STYLES, ["0.064", "0.057", "like adaptive", "0.034"], strict=True))
    compare(lab, plug_in, "λ from calibration", studies, paper)
    for other, claim in [("fixed times", "40%"), ("least squares", "over 50%")]:
        lab.report(f"adaptive below {other}", reduction(studies["adaptive"], studies[other]), claim)

    model = replace(DEEP, loading=rr.Poisson())
    studies = {
        method: lab.study_method(method, model, SHOTS, truth=DEEP, calibration_shots=CALIBRATION)
        for method in list(STYLES)[1:]
    }
    compare(lab, integrated, "λ integrated out", studies)
    protocol = rr.Adaptive(model, np.r_[0, CANDIDATES])
    free = lab.study(protocol, SHOTS + CALIBRATION - 10, truth=DEEP, calibration_shots=10)
    lab.report("λ integrated out, 10 calibration shots and 260 free", summary(free))
    lab.report("of the 260, chosen at t = 0", f"{free.calibration_shots - 10:.0f}")
    lab.report("Cramér–Rao bound, λ unknown", f"{cramer_rao(SHOTS + CALIBRATION):.4f}")
    for ax in figure.axes:
        ax.label_outer()
    return figure


def wide_prior(lab: Lab) -> Figure:
    """Fig. 6: with a prior that reaches ten times colder, the a priori time is a poor one."""
    model = replace(DEEP, prior=("1.45 uK", "125 uK"))
    best = lab.report_best_time(model, "nearly 60 µs")
    figure = new_figure("A prior from 1.45 to 125 µK", 11, 4)
    left, middle, right = figure.subplots(1, 3, width_ratios=(2, 2, 3))
    middle.sharey(left)
    studies = {m: lab.study_method(m, model, SHOTS, **PLUG_IN) for m in ("a priori", "adaptive")}
    compare(lab, left, "λ from calibration", studies)
    gain = reduction(studies["adaptive"], studies["a priori"])
    lab.report("λ from calibration, adaptive below a priori", gain, "lower")
    studies = {method: lab.study_method(method, model, SHOTS) for method in studies}
    compare(lab, middle, "λ known", studies)
    gain = reduction(studies["adaptive"], studies["a priori"])
    lab.report("λ known, adaptive below a priori", gain)

    protocol = protocol_for("adaptive", model)
    times = [lab.simulate(protocol, SHOTS, **PLUG_IN).times for _ in range(lab.runs // 10)]
    times = np.array(times)[:, CALIBRATION:] / MICRO
    low, median, high = np.percentile(times[:, -1], [16, 50, 84])
    settled = f"{median:.0f} µs ({low:.0f} to {high:.0f})"
    lab.report("last adaptive time, median (68% range)", settled, "around 20 µs")
    right.plot(np.arange(SHOTS) + 1, times[0], color=STYLES["adaptive"]["color"], label="adaptive")
    narrow = rr.APriori(DEEP, CANDIDATES).ask()
    for time, dashes, label in [(best, "--", "a priori"), (narrow, "-.", "a priori, narrow prior")]:
        right.axhline(time / MICRO, color=STYLES["a priori"]["color"], ls=dashes, label=label)
    right.set(xlabel="Shots", ylabel="Release time (µs)", title="one run", ylim=(0, None))
    right.legend(fontsize="small")
    return figure


def compare(
    lab: Lab,
    ax: Axes,
    case: str,
    studies: dict[str, rr.Study],
    paper: dict[str, str] | None = None,
) -> None:
    """Draw the first few estimates of each study, and report on all its runs."""
    labels = []
    for place, (method, study) in enumerate(studies.items()):
        estimates, errors = study.estimates[:SHOWN] / MICRO, study.errors[:SHOWN] / MICRO
        x = place + np.linspace(-0.35, 0.35, SHOWN)
        ax.errorbar(x, estimates, errors, ls="none", ms=3.5, lw=1, **STYLES[method])
        labels.append(f"{method}\n{study.variability:.3f}\n{study.coverage:.0%}")
        lab.report(f"{case}, {method}", summary(study), (paper or {}).get(method, ""))
    mark_truth(ax)
    ax.set_xticks(range(len(labels)), labels, fontsize="small")
    ax.set_xlabel(f"Variability and coverage over {lab.runs} runs", fontsize="small")
    ax.set(title=case, ylabel="Temperature (µK)")


def summary(study: rr.Study) -> str:
    """Write the variability and the coverage."""
    return (
        f"{study.variability:.4f} ± {study.variability_error:.4f}, "
        f"covers {100 * study.coverage:.1f} ± {study.coverage_error:.1%}"
    )


def reduction(better: rr.Study, worse: rr.Study) -> str:
    """Write how far one variability lies below another."""
    ratio = better.variability / worse.variability
    error = ratio * np.hypot(*(s.variability_error / s.variability for s in (better, worse)))
    return f"{100 * (1 - ratio):.0f} ± {error:.0%}"


def cramer_rao(shots: int) -> float:
    """Return the least variability of an unbiased estimate, from shots at 0 and one other time."""
    colder, f, hotter = DEEP.fraction(TEMPERATURE * np.exp([[-1e-4], [0], [1e-4]]), CANDIDATES)
    slope = np.log(hotter / colder) / 2e-4
    # The log ratio of the two means has this variance when the shots are shared out best.
    variance = (1 + f**-0.5) ** 2 / (shots * DEEP.loading.mean)
    return float(np.min(variance / np.maximum(slope**2, 1e-12)))
