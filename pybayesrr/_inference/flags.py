"""When a posterior is doubtful.

Each rule takes the likelihood and the kernels' summary: of one run, or as columns of many.
"""

from __future__ import annotations

import math
from typing import Any

from .._base.flags import Flags
from .._physics.curve import Curve
from .._physics.flags import PHYSICS
from .likelihood import Likelihood
from .loading import calibration_atoms
from .posterior import EDGE_DENSITY, GRID_ERROR, LOG_TEMPERATURE, MISFIT, RECAPTURED, VARIANCE

POSTERIOR = Flags()


@POSTERIOR.add(
    "prior-bound",
    "The posterior leans on a bound of the prior, which biases it: check the units and the trap, "
    "then widen the prior.",
)
def _prior_bound(likelihood: Likelihood, summary: Any) -> Any:
    # A normal distribution has this density two standard deviations out.
    return summary[EDGE_DENSITY] ** 2 * summary[VARIANCE] > 0.054**2


@POSTERIOR.add(
    "uninformative",
    "The data taught little beyond the prior: take more shots, at times where about half of the "
    "atoms are lost, and at t = 0 if λ or survival is unknown.",
)
def _uninformative(likelihood: Likelihood, summary: Any) -> Any:
    low, high = likelihood.prior
    return summary[VARIANCE] > min(math.log(high / low) ** 2 / 12, 1) / 4


@POSTERIOR.add(
    "misfit",
    "The curve misses the data by more than chance allows, so the error bar is too small: look at "
    "the residuals, and check the trap, the loading and the recapture model.",
)
def _misfit(likelihood: Likelihood, summary: Any) -> Any:
    return summary[MISFIT] > 0


@POSTERIOR.add(
    "few-calibration-shots",
    "λ was fixed from too few calibration shots, so the error bar is too small: leave λ unknown, "
    "and it is integrated out.",
)
def _few_calibration_shots(likelihood: Likelihood, summary: Any) -> Any:
    atoms = calibration_atoms(likelihood.loading)
    # At one release time, this ratio is the variance left out over the variance counted.
    return bool(atoms) and summary[RECAPTURED] / atoms > 0.2


@POSTERIOR.add(
    "unresolved",
    "The posterior could not be integrated accurately: check that your recapture function is "
    "smooth and free of sampling noise.",
)
def _unresolved(likelihood: Likelihood, summary: Any) -> Any:
    return summary[GRID_ERROR] > 1e-4


@POSTERIOR.add(
    "bad-run", "The run is empty or has an impossible row: pass it to estimate to see which."
)
def _bad_run(likelihood: Likelihood, summary: Any) -> Any:
    return summary[LOG_TEMPERATURE] != summary[LOG_TEMPERATURE]  # NaN


ADVICE = POSTERIOR.advice | PHYSICS.advice


def find_doubts(likelihood: Likelihood, summaries: Any) -> dict[str, Any]:
    """Say for columns of summaries whether each flag is raised. One bool may stand for all."""
    doubts, curve = POSTERIOR.judge(likelihood, summaries), likelihood.curve
    return doubts | PHYSICS.judge(curve, summaries[LOG_TEMPERATURE]) if curve.built_in else doubts


def physics_advice(curve: Curve, log_temperature: float) -> dict[str, str]:
    """Return the advice of the flags that a temperature raises, however it was found."""
    return PHYSICS.raised(curve, log_temperature) if curve.built_in else {}
