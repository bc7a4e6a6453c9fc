"""The paper's experiment, and what every figure needs in order to simulate it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pybayesrr as rr

MICRO = 1e-6
TEMPERATURE = 40e-6
SHOTS, CALIBRATION = 210, 60

DEEP, SHALLOW = (
    rr.Model(
        rr.Trap("K41", depth=depth, waist="1.971 um", wavelength="790 nm"),
        loading=rr.Poisson(mean),
        prior=prior,
    )
    for depth, mean, prior in [
        ("290 uK", 1.65, ("14.5 uK", "125 uK")),
        ("110 uK", 1.88, ("5.5 uK", "30 uK")),
    ]
)
DEEP_TIMES = np.array([5, 10, 20, 30, 50, 70, 100]) * MICRO
SHALLOW_TIMES = np.array([5, 10, 15, 20, 30, 40, 50]) * MICRO
CANDIDATES = np.arange(2, 202, 2) * MICRO

# The paper's colours and markers.
STYLES: dict[str, dict[str, Any]] = {
    "least squares": {"color": "tab:red", "marker": "o"},
    "fixed times": {"color": "tab:blue", "marker": "^"},
    "a priori": {"color": "tab:orange", "marker": "D"},
    "adaptive": {"color": "tab:green", "marker": "s"},
}

Protocol = rr.Schedule | rr.APriori | rr.Adaptive


class Lab:
    """Simulates with a fresh seed each time, and collects rows for the table."""

    def __init__(self, quick: bool, workers: int, seed: Sequence[int]) -> None:
        self.quick, self.workers = quick, workers
        self.runs = 100 if quick else 5000
        self.random = np.random.default_rng(seed)
        self.rows: list[tuple[str, str, str]] = []

    def simulate(
        self, protocol: Protocol, shots: int, temperature: float = TEMPERATURE, **options: Any
    ) -> rr.Record:
        """Simulate one run."""
        return rr.simulate(protocol, temperature, shots, seed=self._seed(), **options)

    def study(
        self, protocol: Protocol, shots: int, temperature: float = TEMPERATURE, **options: Any
    ) -> rr.Study:
        """Simulate many runs."""
        options |= {"seed": self._seed(), "workers": self.workers}
        return rr.study(protocol, temperature, shots, self.runs, **options)

    def study_method(self, method: str, model: rr.Model, shots: int, **options: Any) -> rr.Study:
        """Simulate many runs of one of the paper's four methods."""
        estimator = "least-squares" if method == "least squares" else "bayes"
        return self.study(protocol_for(method, model), shots, method=estimator, **options)

    def report(self, quantity: str, ours: str, paper: str = "") -> None:
        """Add a row to the table."""
        self.rows.append((quantity, paper, ours))

    def report_best_time(self, model: rr.Model, paper: str) -> float:
        """Report and return the a priori release time."""
        best = rr.APriori(model, CANDIDATES).ask()
        self.report("a priori time", f"{best / MICRO:.0f} µs", paper)
        return best

    def _seed(self) -> int:
        return int(self.random.integers(2**63))


def protocol_for(method: str, model: rr.Model) -> Protocol:
    """Return the protocol behind one of the paper's four methods."""
    if method == "adaptive":
        return rr.Adaptive(model, CANDIDATES)
    if method != "a priori":
        return rr.Schedule(model, DEEP_TIMES)
    if model.loading == rr.Poisson():  # APriori would add calibration shots of its own
        known = replace(model, loading=DEEP.loading)
        return rr.Schedule(model, [rr.APriori(known, CANDIDATES).ask()])
    return rr.APriori(model, CANDIDATES)


def new_figure(title: str, width: float, height: float) -> Figure:
    """Return a figure that says that its data are simulated. Sizes are in inches."""
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(f"{title} (simulated)")
    return figure


def mark_truth(ax: Axes, temperature: float = TEMPERATURE) -> None:
    """Draw the true temperature across axes in µK."""
    ax.axhline(temperature / MICRO, color="0.4", linestyle="--", linewidth=1)
