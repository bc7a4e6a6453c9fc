"""When a result is doubtful, and what to do about it."""

import math
from typing import Any

import numpy as np

from .._base.units import BOLTZMANN, PLANCK
from .loading import Poisson
from .model import Model

# The columns of the kernels' summary.
LOG_TEMPERATURE, VARIANCE, BASELINE, BASELINE_ERROR = range(4)
EDGE_DENSITY, MISFIT, RECAPTURED, GRID_ERROR, SUMMARY_COLUMNS = range(4, 9)

ADVICE = {
    "prior-bound": "The posterior leans on a bound of the prior, which biases it: check the units "
    "and the trap, then widen the prior.",
    "uninformative": "The data taught little beyond the prior: take more shots, at times where "
    "about half of the atoms are lost, and at t = 0 if λ or survival is unknown.",
    "misfit": "The curve misses the data by more than chance allows, so the error bar is too "
    "small: look at the residuals, and check the trap, the loading and the recapture model.",
    "near-depth": "The temperature is too near the trap depth for this model: use the ballistic "
    "model up to a third of the depth, and a deeper trap beyond that.",
    "zero-point": "The temperature is low enough that zero-point motion makes it read high: use "
    "the ballistic model with zero-point motion.",
    "few-calibration-shots": "λ was fixed from too few calibration shots, so the error bar is too "
    "small: leave λ unknown, and it is integrated out.",
    "unresolved": "The posterior could not be integrated accurately: check that your recapture "
    "function is smooth and free of sampling noise.",
    "bad-run": "The run is empty or has an impossible row: pass it to estimate to see which.",
}


def find_doubts(model: Model, summary: Any) -> dict[str, Any]:
    """Say whether each flag is raised, for one summary or for columns of many."""
    log_temperature, variance = summary[LOG_TEMPERATURE], summary[VARIANCE]
    prior_variance = math.log(model.prior[1] / model.prior[0]) ** 2 / 12
    doubts = {
        # A normal distribution has this density two standard deviations out.
        "prior-bound": summary[EDGE_DENSITY] ** 2 * variance > 0.054**2,
        "uninformative": variance > min(prior_variance, 1) / 4,
        "misfit": summary[MISFIT] > 0,
        **doubt_physics(model, log_temperature),
        "unresolved": summary[GRID_ERROR] > 1e-4,
        "bad-run": np.isnan(log_temperature),
    }
    if isinstance(model.loading, Poisson) and model.loading._calibration_atoms:
        # At one release time, this ratio is the variance left out over the variance counted.
        doubts["few-calibration-shots"] = (
            summary[RECAPTURED] / model.loading._calibration_atoms > 0.2
        )
    return doubts


def doubt_physics(model: Model, log_temperature: Any) -> dict[str, Any]:
    """Say whether a temperature is outside what a built-in recapture model describes."""
    if model._custom:
        return {}
    trap, ballistic = model._trap, model._ballistic
    doubts = {"near-depth": log_temperature > math.log(trap.depth / (3 if ballistic else 4))}
    if not (ballistic and ballistic.zero_point):
        # At kT = ħω, zero-point motion adds 8% to the energy.
        quantum = PLANCK * trap._omega / (math.tau * BOLTZMANN)
        doubts["zero-point"] = log_temperature < math.log(quantum)
    return doubts


def advise(doubts: dict[str, Any]) -> dict[str, str]:
    """Return the advice for the flags that one result raised."""
    return {flag: sentence for flag, sentence in ADVICE.items() if doubts.get(flag)}
