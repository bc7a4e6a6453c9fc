"""A temperature for each value of a column: a detuning, a hold time, a site."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.checks import Floats, as_instance
from ..._base.errors import InputError
from ..._base.flags import Flagged
from ..._base.formatting import html_table, json_number, text_table
from ..._data.record import Record, record_of, shots_of
from ..._data.rows import split_sites
from ..._data.shots import Shots
from ..._io import read_groups
from ..display import with_flags
from ..estimate import Estimate, estimate_of
from ..evidence import evidence_of
from ..likelihood import Likelihood
from ..model import Model, likelihood_of
from . import display
from .analysis import Analysis, estimates_alone
from .flags import SERIES, left_out_advice, points_advice
from .groups import Heading, read_labels, sort_groups
from .joint import Joint, Point
from .line import Line, fit_line
from .unbiased import for_a_line

By = str | int | Sequence[str | int]
Groups = Mapping[Any, Record | InputError]

_BEYOND_CHANCE = 0.01
_VAGUE = 3.0  # times the relative error of the better points
# A line takes a point's likelihood as it is, however wide or one-sided.
_OF_A_POINT_ALONE = ("uninformative", "prior-bound", "upper-limit")


@dataclass(frozen=True, repr=False, eq=False)
class Series(Flagged):
    """The result of `series`. Printing it gives a table, and names the coldest point.

    Attributes
    ----------
    labels : tuple
        Ascending numbers if every label is one, and otherwise text in the source's order. By
        several columns, each is a tuple of such.
    estimates : tuple of Estimate
        One for each label.
    temperature, error : ndarray
        Those of the estimates, in kelvin.
    spread, spread_error : float
        The standard deviation of the true temperatures, in kelvin, without the points' own errors.
    flags, advice
        What is doubtful in the series or at any of its points, and what to do about it.
    """

    labels: tuple[Any, ...]
    estimates: tuple[Estimate, ...]
    _heading: Heading
    _analysis: Analysis
    _problems: dict[str, str]
    _advice: dict[str, str]

    @property
    def _by(self) -> str:
        return self._heading.name

    @property
    def temperature(self) -> Floats:
        """Each point's temperature, in kelvin."""
        return np.array([result.temperature for result in self.estimates])

    @property
    def error(self) -> Floats:
        """Each point's statistical error, in kelvin. A shared baseline makes them correlated."""
        return np.array([result.error for result in self.estimates])

    @functools.cached_property
    def _spread(self) -> tuple[float, float]:
        return self._analysis.spread(self.estimates)

    @property
    def spread(self) -> float:
        """The sample standard deviation of the points' true temperatures, in kelvin."""
        return self._spread[0]

    @property
    def spread_error(self) -> float:
        """How well the spread of these very points is known, in kelvin."""
        return self._spread[1]

    def _coldest(self) -> Any:
        """Return the label of the coldest point that says enough, or None."""
        kelvin = np.array([result.upper_limit or result.temperature for result in self.estimates])
        limited = np.array([result.upper_limit is not None for result in self.estimates])
        relative = self.error / self.temperature
        told = np.array(["uninformative" not in result.flags for result in self.estimates])
        sure = limited | (told & (relative < _VAGUE * np.quantile(relative, 0.25)))
        if not sure.any():
            return None
        # A vague point may still be colder than all the others beyond doubt.
        sure |= told & (kelvin * np.exp(4 * relative) < kelvin[sure].min())
        return self.labels[np.where(sure, kelvin, np.inf).argmin()]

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
        if isinstance(self.labels[0], tuple):
            raise InputError(f"a line goes along one column, and this series is by {self._by}")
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
        return fit_line(analysis, self._heading, inherited)

    def to_dict(self) -> dict[str, Any]:
        """Return the series in SI units, ready for JSON."""
        points = zip(self.labels, self.estimates, strict=True)
        return {
            "by": self._by,
            "unit": self._heading.unit or None,
            "shared_baseline": self._analysis.joint.one_baseline,
            "points": [{"label": label, **result.to_dict()} for label, result in points],
            "left_out": [{"label": k, "problem": v} for k, v in self._problems.items()],
            "coldest": self._coldest(),
            "spread": json_number(self.spread),
            "spread_error": json_number(self.spread_error),
            "positions": self._heading.places_of(self.labels),
            "differ": self._analysis.chance_alike < _BEYOND_CHANCE,
            "p_value": self._analysis.chance_alike,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def __len__(self) -> int:
        return len(self.labels)

    def __str__(self) -> str:
        values = self.to_dict()
        rows = display.summary(values) | display.typical_budget(values)
        rows |= {"flags": ", ".join(self.flags)} if self.flags else {}
        return f"{display.table(values)}\n\n{text_table(rows.items())}".rstrip()

    def __repr__(self) -> str:
        return f"<{with_flags(f'Series: {len(self)} values of {self._by}', self.flags)}>"

    def _repr_html_(self) -> str:
        points = zip(map(display.show_label, self.labels), self.estimates, strict=True)
        rows = {f"{self._by} = {label}": str(result) for label, result in points}
        return html_table("Series", rows | display.summary(self.to_dict()), self._advice)


def series(
    model: Model, source: Any, *, by: By, shared_baseline: bool = False, **options: Any
) -> Series:
    """Estimate a temperature for each value of a column.

    A group of rows that gives no temperature is left out, and the flag "bad-group" says why.

    Parameters
    ----------
    model : Model
    source
        Anything that `read` takes, an array's `Record`, or a mapping from labels to records.
    by : str or int, or a list of them
        The column, by name or position. ``"site"`` splits an array, however its source holds it.
    shared_baseline : bool
        Whether λ or survival, and an unknown floor, are the same at every point. One release time
        is then enough, with some shots at t = 0 under any label or none.
    **options
        The keywords of `read`. With `progress`, fitting many points shows a bar too.

    Returns
    -------
    Series

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> table = {"hold_ms": [0, 0, 100, 100], "t_us": [0, 30, 0, 30], "atoms": [970, 505, 960, 350]}
    >>> heating = rr.series(model, table, by="hold_ms", trials=1000)
    >>> (heating.temperature * 1e6).round().tolist()
    [17.0, 28.0]
    >>> round(heating.line().slope * 1e6, 1)  # µK for each millisecond
    0.1
    """
    likelihood, share = likelihood_of(model), _as_switch(shared_baseline)
    groups, heading = read_series(source, by, **options)
    return make_series(likelihood, groups, heading, share, bool(options.get("progress")))


def read_series(source: Any, by: By, **options: Any) -> tuple[Groups, Heading]:
    """Return the groups of a source, with the rows that have no label, and what they go by."""
    progress = options.pop("progress", False)
    if isinstance(source, Mapping) and any(isinstance(v, Record) for v in source.values()):
        if options:
            raise InputError(f"{next(iter(options))}= does not apply to records")
        records = {str(k): as_instance(v, Record, f"source[{k!r}]") for k, v in source.items()}
        return records, Heading(str(by))
    if isinstance(source, Record) and source.sites and by == "site" and not options:
        each = map(record_of, split_sites(shots_of(source)))
        heading = Heading("site", "", shots_of(source).sites)
        return dict(zip(map(str, source.sites), each, strict=True)), heading
    groups = read_groups(source, by, unlabelled=True, progress=progress, **options)
    name = groups.name or str(by)
    name = f"column {name}" if name.isdecimal() else name
    return groups, Heading(name, groups.unit.replace("us", "µs"), groups.sites)


def make_series(
    likelihood: Likelihood, groups: Groups, heading: Heading, share: bool, progress: bool
) -> Series:
    """Return the series of groups that have been read."""
    joint, problems, unit = sort_groups(likelihood, groups, share)
    if not joint.points:
        reasons = (f"for {display.show_label(label)}: {why}" for label, why in problems.items())
        reason = next(reasons, "every shot is at t = 0")
        raise InputError(f"no value of {heading.name} gives a temperature; {reason}")
    analysis, heading = Analysis(joint), heading._replace(unit=unit or heading.unit)
    estimates = analysis.estimates(progress)
    analysis = analysis.with_scatter(estimates)
    advice = left_out_advice(problems, heading.name) | SERIES.raised(analysis)
    advice |= points_advice(analysis, estimates, heading.name)
    labels = tuple(point.label for point in joint.points)
    return Series(labels, tuple(estimates), heading, analysis, problems, advice)


def estimates_of(likelihood: Likelihood, sites: Iterable[Shots], share: bool) -> list[Estimate]:
    """Return an estimate for each site of a run, even for one that has no data yet."""
    evidences = (evidence_of(likelihood, record_of(shots), empty=True) for shots in sites)
    if not _as_switch(share):
        return list(estimates_alone(likelihood, evidences))
    each = list(evidences)
    told = [k for k, one in enumerate(each) if one.was_released]
    untold = [one for one in each if not one.was_released and one.shots.trials.any()]
    joint = Joint(likelihood, [Point(k, each[k]) for k in told], untold, True, True)
    found = dict(zip(told, Analysis(joint).estimates() if told else [], strict=True))
    return [found.get(k) or estimate_of(likelihood, one) for k, one in enumerate(each)]


def _as_switch(shared_baseline: Any) -> bool:
    if shared_baseline not in (True, False):
        raise InputError(f"shared_baseline must be True or False, not {shared_baseline!r:.60}")
    return bool(shared_baseline)


def parts_of(result: Series) -> tuple[Joint, Heading, list[Any]]:
    """Return a series' likelihood, what it goes by, and the labels that were left out."""
    return result._analysis.joint, result._heading, [*result._problems]  # noqa: SLF001 (for plots)
