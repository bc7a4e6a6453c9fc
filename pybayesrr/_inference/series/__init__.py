"""A temperature for each value of a column: a detuning, a hold time, a site."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.checks import Floats, as_instance
from ..._base.errors import InputError
from ..._base.flags import Flagged
from ..._base.formatting import html_table, text_table
from ..._data.record import Record
from ..._io import read_groups
from ..estimate import Estimate
from ..loading import baseline_name
from ..model import Model
from ..result import reading_of, report_rows
from .analysis import Analysis
from .flags import SERIES, points_advice
from .groups import Column, Group, numbered, read_labels, show_label, sort_groups
from .line import Line, fit_line
from .unbiased import for_a_line

_BEYOND_CHANCE = 0.01
# A line takes a point's likelihood as it is, however wide or one-sided.
_OF_A_POINT_ALONE = ("uninformative", "prior-bound", "upper-limit")


@dataclass(frozen=True, repr=False, eq=False)
class Series(Flagged):
    """The result of `series`. Printing it gives a table, and names the coldest point.

    Attributes
    ----------
    labels : tuple
        Ascending numbers if every label is one, and otherwise text in the source's order.
    estimates : tuple of Estimate
        One for each label.
    temperature, error : ndarray
        Those of the estimates, in kelvin.
    flags, advice
        What is doubtful in the series or at any of its points, and what to do about it.
    """

    labels: tuple[Any, ...]
    estimates: tuple[Estimate, ...]
    _column: Column
    _analysis: Analysis
    _problems: dict[str, str]
    _advice: dict[str, str]

    @property
    def _by(self) -> str:
        return self._column.name

    @property
    def temperature(self) -> Floats:
        """Each point's temperature, in kelvin."""
        return np.array([result.temperature for result in self.estimates])

    @property
    def error(self) -> Floats:
        """Each point's statistical error, in kelvin. A shared baseline makes them correlated."""
        return np.array([result.error for result in self.estimates])

    def line(self) -> Line:
        """Fit a straight line to temperature against label, as for a heating rate.

        It uses each point's whole likelihood, and integrates out once a shared baseline and an
        unknown floor. The temperatures at the first and the last label have the model's prior.

        Returns
        -------
        Line
            With `slope`, in kelvin for each unit of the column, `intercept`, their `_error`,
            `flags` and `advice`.
        """
        if isinstance(self.labels[0], str):
            words = (label for label in self.labels if np.isnan(read_labels([label])[0]).any())
            text = next(words, None)
            fault = f"{text!r:.60} is not one" if text else "they repeat, or differ in their units"
            raise InputError(f"a line needs a number for each {self._by}, and {fault}")
        if len(self) < 2:
            raise InputError(f"a line needs two values of {self._by}, and there is only one")
        inherited = {f: s for f, s in self._advice.items() if f not in _OF_A_POINT_ALONE}
        joint = for_a_line(self._analysis.joint, self.estimates)
        analysis = self._analysis if joint.one_baseline else Analysis(joint)
        return fit_line(analysis, self._column, inherited)

    def to_dict(self) -> dict[str, Any]:
        """Return the series in SI units, ready for JSON."""
        points = zip(self.labels, self.estimates, strict=True)
        return {
            "by": self._by,
            "unit": self._column.unit or None,
            "shared_baseline": self._analysis.joint.one_baseline,
            "points": [
                {"label": label, **result.to_dict(), "interval_95": list(result.interval(0.95))}
                for label, result in points
            ],
            "left_out": [{"label": k, "problem": v} for k, v in self._problems.items()],
            "coldest": self.labels[self.temperature.argmin()],
            "differ": self._analysis.chance_alike < _BEYOND_CHANCE,
            "p_value": self._analysis.chance_alike,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def _varied(self) -> tuple[list[str], list[str]]:
        """Return which rows of a report the points have in common, and which each has its own."""
        joint, result = self._analysis.joint, self.estimates[0]
        errors = {
            baseline_name(joint.model.loading): result.baseline_error,
            "floor": result.floor_error,
        }
        fitted = [name for name, error in errors.items() if error]
        return (fitted, []) if joint.one_baseline else ([], fitted)

    def _table(self) -> str:
        names = ["temperature", *self._varied()[1]]
        flagged = any(result.flags for result in self.estimates)
        rows = [[self._column.title, *names, "flags" * flagged]]
        for label, result in zip(self.labels, self.estimates, strict=True):
            values = report_rows(result)
            rows.append([show_label(label), *(values[n] for n in names), ", ".join(result.flags)])
        rows += [[show_label(label), "left out"] for label in self._problems]
        return text_table(rows)

    def _summary(self) -> dict[str, str]:
        values = report_rows(self.estimates[0])
        rows = {name: f"{values[name]}, shared" for name in self._varied()[0]}
        if len(self) > 1:
            coldest, chance = int(self.temperature.argmin()), self._analysis.chance_alike
            where = f"{self._by} = {show_label(self.labels[coldest])}"
            rows["coldest"] = f"{where} ({reading_of(self.estimates[coldest])})"
            verdict = "differ by" if chance < _BEYOND_CHANCE else "differ by no"
            odds = f"p = {chance:.2g}" if chance > 1e-6 else "p < 1e-6"
            rows["the points"] = f"{verdict} more than chance ({odds})"
        return rows

    def __len__(self) -> int:
        return len(self.labels)

    def __str__(self) -> str:
        rows = self._summary() | ({"flags": ", ".join(self.flags)} if self.flags else {})
        return f"{self._table()}\n\n{text_table(rows.items())}".rstrip()

    def __repr__(self) -> str:
        flags = f" [{', '.join(self.flags)}]" if self.flags else ""
        return f"<Series: {len(self)} values of {self._by}{flags}>"

    def _repr_html_(self) -> str:
        points = zip(self.labels, self.estimates, strict=True)
        rows = {f"{self._by} = {show_label(label)}": str(result) for label, result in points}
        return html_table("Series", rows | self._summary(), self._advice)


def series(
    model: Model, source: Any, *, by: str | int, shared_baseline: bool = False, **options: Any
) -> Series:
    """Estimate a temperature for each value of a column.

    A group of rows that gives no temperature is left out, and the flag "bad-group" says why.

    Parameters
    ----------
    model : Model
    source
        Anything that `read` takes, or a mapping from labels to records.
    by : str or int
        The column, by name or position. ``"site"`` also splits columns given as ``"site_*"``.
    shared_baseline : bool
        Whether λ or survival, and an unknown floor, are the same at every point. One release time
        is then enough, with some shots at t = 0 under any label or none.
    **options
        The keywords of `read`.

    Returns
    -------
    Series
    """
    as_instance(model, Model, "model")
    if shared_baseline not in (True, False):
        raise InputError(f"shared_baseline must be True or False, not {shared_baseline!r:.60}")
    groups: Mapping[str, Record | InputError]
    column = Column(str(by))
    if isinstance(source, Mapping) and any(isinstance(v, Record) for v in source.values()):
        if options:
            raise InputError(f"{next(iter(options))}= does not apply to records")
        groups = {str(k): as_instance(v, Record, f"source[{k!r}]") for k, v in source.items()}
    else:
        groups, column = read_series(source, by, **options)
    return make_series({k: (model, v) for k, v in groups.items()}, column, bool(shared_baseline))


def read_series(
    source: Any, by: str | int, **options: Any
) -> tuple[Mapping[str, Record | InputError], Column]:
    """Return the groups of a source, with the rows that have no label, and their column."""
    groups = read_groups(source, by, unlabelled=True, **options)
    name = groups.name or str(by)
    return groups, Column("column " * name.isdecimal() + name, groups.unit.replace("us", "µs"))


def make_series(groups: Mapping[str, Group], column: Column, share: bool) -> Series:
    """Return the series of groups that have been read, each with its model."""
    name = column.name
    joint, problems = sort_groups(groups, share)
    if not joint.points:
        reasons = (f"for {show_label(label)}: {why}" for label, why in problems.items())
        reason = next(reasons, "every shot is at t = 0")
        raise InputError(f"no value of {name} gives a temperature; {reason}")
    joint, unit = numbered(joint)
    analysis, column = Analysis(joint), Column(name, unit or column.unit)
    estimates = analysis.estimates()
    advice = SERIES.raised(analysis, problems) | points_advice(analysis, estimates, name)
    labels = tuple(point.label for point in joint.points)
    return Series(labels, tuple(estimates), column, analysis, problems, advice)


def series_report(result: Series) -> tuple[str, dict[str, str]]:
    """Return a series' table, and what it comes to as labelled values."""
    return result._table(), result._summary()  # noqa: SLF001 (its owner's door)


def column_of(result: Series) -> str:
    """Return the title of the column that a series goes by."""
    return result._column.title  # noqa: SLF001 (its owner's door)
