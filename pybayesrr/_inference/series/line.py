"""A straight line through a series, from each point's whole likelihood."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats
from ..._base.flags import Flagged, Flags
from ..._base.formatting import html_table, json_number, prefix_for, show_with_error
from .analysis import Analysis
from .groups import Column
from .joint import RARE, Joint, chance_of

_FLAGS = Flags()
_FREQUENCIES = ((1.0, "Hz"), (1e3, "kHz"), (1e6, "MHz"), (1e9, "GHz"))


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
    _column: Column
    _span: tuple[float, float]
    _systematic: float = field(compare=False)  # of the slope
    _chance: float
    _ends: Ends = field(compare=False)
    _advice: dict[str, str] = field(hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the line in SI units, ready for JSON."""
        names = ("slope", "slope_error", "intercept", "intercept_error")
        return {name: getattr(self, name) for name in names} | {
            "slope_systematic_error": json_number(self._systematic),
            "p_value": self._chance,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def __str__(self) -> str:
        text = ", ".join(f"{name} {value}" for name, value in line_rows(self).items())
        return text + (f" [{', '.join(self.flags)}]" if self.flags else "")

    def __repr__(self) -> str:
        return f"<Line: {self}>"

    def _repr_html_(self) -> str:
        return html_table("Line", line_rows(self), self._advice)


def line_rows(line: Line) -> dict[str, str]:
    """Return a line as labelled values, for a person."""

    def kelvin(value: float, error: float, systematic: float = 0) -> str:
        prefix, size = prefix_for(max(abs(value), error))
        return f"{show_with_error(value / size, error / size, '', systematic / size)} {prefix}K"

    (name, unit), span, systematic = line._column, line._span, line._systematic  # noqa: SLF001 (its owner's door)
    step = 1.0
    if unit == "Hz":  # in which control systems store a detuning
        step, unit = max((s, u) for s, u in _FREQUENCIES if s <= max(span[1] - span[0], 1))
    slope = kelvin(step * line.slope, step * line.slope_error, step * systematic)
    return {
        "slope": f"{slope} per {unit or f'unit of {name}'}",
        "intercept": kelvin(line.intercept, line.intercept_error),
    }


def line_band(line: Line) -> tuple[Floats, Floats, Floats]:
    """Return labels from the first to the last, and the line and its error there, in kelvin."""
    ends, span = line._ends, line._span  # noqa: SLF001 (its owner's door)
    mixture = np.linspace([1, 0], [0, 1], 50)
    return mixture @ span, mixture @ ends.temperature, _error(ends, mixture)


def fit_line(analysis: Analysis, column: Column, inherited: dict[str, str]) -> Line:
    """Fit points whose labels are numbers, and ascend."""
    x = np.array([point.label for point in analysis.joint.points], float)
    span = x[-1] - x[0]
    mixture = np.column_stack([x[-1] - x, x - x[0]]) / span
    slope_and_intercept = np.array([[-1, 1], [x[-1], -x[0]]]) / span

    def again(joint: Joint) -> Floats:
        return _ends(analysis, joint, mixture).temperature

    ends = _ends(analysis, analysis.joint, mixture)
    moves = np.reshape([again(j) - ends.temperature for j in analysis.recalibrated()], (-1, 2))
    ends = ends._replace(covariance=ends.covariance + moves.T @ moves)
    slope, intercept = (slope_and_intercept @ ends.temperature).tolist()
    slope_error, intercept_error = _error(ends, slope_and_intercept).tolist()
    systematic = float(analysis.systematic(lambda joint: slope_and_intercept[0] @ again(joint)))
    chance = chance_of(analysis.apart.log_peak - ends.log_peak, len(x) - 2)
    advice = _FLAGS.raised(ends, chance) | inherited
    numbers = slope, slope_error, intercept, intercept_error
    return Line(*numbers, column, (x[0], x[-1]), systematic, chance, ends, advice)


def _ends(analysis: Analysis, joint: Joint, mixture: Floats) -> Ends:
    fit = joint.fit(functools.partial(joint.tied, mixture), analysis.apart)
    inner = fit.steps[-1].detail
    logs, weights = inner.nodes.reshape(-1, 2), (fit.shared.weights.T * inner.weights).ravel()
    mean = weights @ logs
    spread = np.sqrt(weights @ (logs - mean) ** 2)
    clearance = float((np.abs(joint.log_prior[:, None] - mean) / spread).min())
    covariance = np.cov(np.exp(logs.T), aweights=weights, ddof=0)
    return Ends(np.exp(mean), covariance, clearance, fit.log_peak)


def _error(ends: Ends, mixture: Floats) -> Floats:
    return np.asarray(np.sqrt((mixture @ ends.covariance * mixture).sum(axis=1)))
