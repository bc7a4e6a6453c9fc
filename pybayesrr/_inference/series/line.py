"""A straight line through a series, from each point's whole likelihood."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._base.blocks import Doubts, as_html
from ..._base.checks import Floats
from ..._base.findings import Finding, Findings, Flagged, by_flag
from ..._base.formatting import json_number
from ..display import with_flags
from ..variations import Variation, calibration_shifts, systematic_shifts
from .analysis import Analysis
from .display import line_rows
from .joint import RARE, Joint, chance_of
from .points import Heading

_LEAST_CLEARANCE = 2.2  # as for a normal distribution that is cut at 2


class Ends(NamedTuple):
    """The posterior of a line, by its temperatures at the first and the last label."""

    temperature: Floats  # the exponential of the mean logarithm, as for an estimate
    covariance: Floats
    clearance: float  # standard deviations to the nearest bound of the prior
    log_peak: float


@dataclass(frozen=True, repr=False)
class Line(Flagged):
    """Temperature = intercept + slope × label. `Series.line` makes these.

    Attributes
    ----------
    slope, slope_error : float
        In kelvin for each unit of the column, with the statistical error.
    intercept, intercept_error : float
        In kelvin, where the label is 0.
    flags, advice
        What is doubtful, and what to do about it.
    """

    slope: float
    slope_error: float
    intercept: float
    intercept_error: float
    _heading: Heading
    _span: tuple[float, float]
    _systematics: dict[str, float] = field(compare=False)  # of the slope
    _chance: float
    _covariance: float  # of the slope and the intercept
    _advice: Findings = field(hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the line in SI units, ready for JSON."""
        names = ("slope", "slope_error", "intercept", "intercept_error")
        return {name: getattr(self, name) for name in names} | {
            "slope_systematic_error": json_number(math.hypot(*self._systematics.values())),
            "slope_systematics": {cause: json_number(x) for cause, x in self._systematics.items()},
            "covariance": self._covariance,
            "by": self._heading.name,
            "unit": self._heading.unit or None,
            "span": list(self._span),
            "p_value": self._chance,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def __str__(self) -> str:
        text = ", ".join(f"{name} {value}" for name, value in line_rows(self.to_dict()).items())
        return with_flags(text, self.flags)

    def __repr__(self) -> str:
        return f"<Line: {self}>"

    def _repr_html_(self) -> str:
        return as_html("Line", line_rows(self.to_dict()), Doubts(self._advice))


def fit_line(analysis: Analysis, x: Floats, heading: Heading, inherited: Findings) -> Line:
    """Fit points whose labels are numbers, and ascend."""
    span = x[-1] - x[0]
    mixture = np.column_stack([x[-1] - x, x - x[0]]) / span
    slope_and_intercept = np.array([[-1, 1], [x[-1], -x[0]]]) / span

    def again(change: Variation) -> Floats:
        return _ends(analysis, joint.varied(change), mixture).temperature

    ends = _ends(analysis, joint := analysis.joint, mixture)
    evidences = [*map(joint.groups.evidence, range(len(x))), *joint.references]
    trap = systematic_shifts(joint.likelihood, again)
    calibration = calibration_shifts(evidences, again, ends.temperature)
    moves = np.reshape(calibration, (-1, 2))
    covariance = slope_and_intercept @ (ends.covariance + moves.T @ moves) @ slope_and_intercept.T
    slope, intercept = (slope_and_intercept @ ends.temperature).tolist()
    slope_error, intercept_error = np.sqrt(covariance.diagonal()).tolist()
    systematics = {c: abs(float(np.sum(slope_and_intercept[0] * x))) for c, x in trap.items()}
    chance = chance_of(analysis.apart.log_peak - ends.log_peak, len(x) - 2)
    findings = by_flag(
        Finding("no-line-fits", chance=chance) if chance < RARE else None,
        Finding("prior-bound/line") if ends.clearance < _LEAST_CLEARANCE else None,
    )
    return Line(
        slope,
        slope_error,
        intercept,
        intercept_error,
        heading,
        (float(x[0]), float(x[-1])),
        systematics,
        chance,
        float(covariance[0, 1]),
        findings | inherited,
    )


def _ends(analysis: Analysis, joint: Joint, mixture: Floats) -> Ends:
    fit = joint.fit(functools.partial(joint.tied, mixture), analysis.apart)
    inner = fit.steps[-1].detail
    logs, weights = inner.nodes.reshape(-1, 2), (fit.shared.weights.T * inner.weights).ravel()
    mean = weights @ logs
    spread = np.sqrt(weights @ (logs - mean) ** 2)
    clearance = float((np.abs(joint.log_prior[:, None] - mean) / spread).min())
    covariance = np.cov(np.exp(logs.T), aweights=weights, ddof=0)
    return Ends(np.exp(mean), covariance, clearance, fit.log_peak)
