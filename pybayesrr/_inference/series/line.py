"""A straight line through a series, from each point's whole likelihood."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.flags import Flagged, Flags
from ..._base.formatting import html_table, json_number
from ..display import with_flags
from .analysis import Analysis
from .display import line_rows
from .groups import Heading
from .joint import RARE, Joint, chance_of

_FLAGS = Flags()


class Ends(NamedTuple):
    """The posterior of a line, by its temperatures at the first and the last label."""

    temperature: Floats  # the exponential of the mean logarithm, as for an estimate
    covariance: Floats
    clearance: float  # standard deviations to the nearest bound of the prior
    log_peak: float


@_FLAGS.add(
    "no-line-fits",
    "The points miss the best line by more than chance allows (p = {chance:.1g}), so its slope is "
    "only an average and its error bar is too small: plot the series, and fit a narrower range.",
)
def _no_line_fits(ends: Ends, chance: float) -> dict[str, float] | None:
    return {"chance": chance} if chance < RARE else None


@_FLAGS.add(
    "prior-bound",
    "An end of the line leans on a bound of the prior, which biases the slope: take more shots, or "
    "widen the prior.",
)
def _prior_bound(ends: Ends, chance: float) -> bool:
    return ends.clearance < 2.2  # as for a normal distribution that is cut at 2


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
    _advice: dict[str, str] = field(hash=False)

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
        return html_table("Line", line_rows(self.to_dict()), self._advice)


def fit_line(analysis: Analysis, heading: Heading, inherited: dict[str, str]) -> Line:
    """Fit points whose labels are numbers, and ascend."""
    x = np.array([point.label for point in analysis.joint.points], float)
    span = x[-1] - x[0]
    mixture = np.column_stack([x[-1] - x, x - x[0]]) / span
    slope_and_intercept = np.array([[-1, 1], [x[-1], -x[0]]]) / span

    def again(joint: Joint) -> Floats:
        return _ends(analysis, joint, mixture).temperature

    ends = _ends(analysis, analysis.joint, mixture)
    trap, calibration = analysis.shifts(again, ends.temperature)
    moves = np.reshape(calibration, (-1, 2))
    covariance = slope_and_intercept @ (ends.covariance + moves.T @ moves) @ slope_and_intercept.T
    slope, intercept = (slope_and_intercept @ ends.temperature).tolist()
    slope_error, intercept_error = np.sqrt(covariance.diagonal()).tolist()
    systematics = {c: abs(float(np.sum(slope_and_intercept[0] * x))) for c, x in trap.items()}
    chance = chance_of(analysis.apart.log_peak - ends.log_peak, len(x) - 2)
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
        _FLAGS.raised(ends, chance) | inherited,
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
