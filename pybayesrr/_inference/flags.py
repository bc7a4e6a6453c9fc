"""When a posterior is doubtful, by the kernels' summary: of one fit, or as columns of many."""

from __future__ import annotations

import math
from typing import Any

from .._base.findings import Finding, Findings
from .._physics.curve import Curve
from .._physics.flags import curve_findings, curve_verdicts
from .likelihood import Likelihood
from .loading import calibration_atoms
from .posterior import EDGE_DENSITY, GRID_ERROR, LOG_TEMPERATURE, MISFIT, RECAPTURED, VARIANCE

_AT_TWO_SIGMAS = 0.054  # the density of a normal distribution there
_LEFT_OUT = 0.2  # variance from fixing λ, as a share of that which is counted
_RESOLVED = 1e-4  # the quadrature's own estimate of its error


def verdicts(
    likelihood: Likelihood, summary: Any, curve: Curve | None = None, depths: Any = None
) -> dict[str, Any]:
    """Say whether each flag is raised. Among columns, one bool may stand for all.

    The temperature is judged in a `curve`, which is the likelihood's own unless it is given.
    Columns may have their own log `depths` instead.
    """
    low, high = likelihood.prior
    variance, log_temperature = summary[VARIANCE], summary[LOG_TEMPERATURE]
    atoms = calibration_atoms(likelihood.loading)
    return {
        "prior-bound": summary[EDGE_DENSITY] ** 2 * variance > _AT_TWO_SIGMAS**2,
        # An error of over half of the prior's own, or of over 50%.
        "uninformative": variance > min(math.log(high / low) ** 2 / 12, 1) / 4,
        "misfit": summary[MISFIT] > 0,
        # At one release time, this ratio is the variance left out over the variance counted.
        "few-calibration-shots": bool(atoms) and summary[RECAPTURED] / atoms > _LEFT_OUT,
        "unresolved": summary[GRID_ERROR] > _RESOLVED,
        "bad-run": log_temperature != log_temperature,  # NaN, in a float or a column
        **curve_verdicts(curve or likelihood.curve, log_temperature, depths),
    }


def finding_of(flag: str, curve: Curve) -> Finding:
    """Return the finding of a flag that `verdicts` raises."""
    return curve_findings(curve).get(flag) or Finding(flag)


def findings_in(raised: dict[str, Any], curve: Curve) -> Findings:
    """Return the findings of the verdicts on one fit."""
    return {flag: finding_of(flag, curve) for flag, verdict in raised.items() if verdict}


def physics_advice(curve: Curve, log_temperature: float) -> Findings:
    """Return the findings that a temperature raises, however it was found."""
    return findings_in(curve_verdicts(curve, log_temperature), curve)
