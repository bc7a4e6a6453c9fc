"""A temperature for each value of a column: a detuning, a hold time, a site."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.blocks import Doubts, as_html, as_text, flag_row
from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._base.findings import Findings, Flagged, flags_of_each
from ..._base.formatting import json_number
from ..._base.frozen import cached
from ..._data.record import record_of
from ..._data.rows import split_sites
from ..._data.shots import Shots
from ..display import with_flags
from ..estimate import Estimate, estimate_of
from ..evidence import evidence_of
from ..fits import Fits, estimates_of_sites
from ..groups import Listed
from ..likelihood import Likelihood
from ..loading import baseline_name
from ..posterior import BASELINE, BASELINE_ERROR, FLOOR, FLOOR_ERROR
from ..sites import SiteGroups
from . import display
from .analysis import Analysis
from .flags import series_findings
from .joint import Joint
from .line import Line, fit_line
from .points import Heading, Source, points_of, read_labels
from .unbiased import for_a_line

if TYPE_CHECKING:
    from ..surface.minimum import Minimum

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
    _fits: Fits
    _heading: Heading
    _analysis: Analysis
    _problems: dict[str, str]
    _advice: Findings

    @property
    def _by(self) -> str:
        return self._heading.name

    def __post_init__(self) -> None:
        if not self.estimates:  # they are made when they are first asked for
            del vars(self)["estimates"]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "estimates":
                raise AttributeError(
                    f"'Series' object has no attribute {name!r}", name=name, obj=self
                )
            return vars(self).setdefault(name, tuple(self._fits.estimates()))

    @property
    def temperature(self) -> Floats:
        """Each point's temperature, in kelvin."""
        return self._fits.temperature

    @property
    def error(self) -> Floats:
        """Each point's statistical error, in kelvin. A shared baseline makes them correlated."""
        return self._fits.error

    @cached
    def _spread(self) -> tuple[float, float]:
        return self._analysis.spread(self._fits)

    @cached
    def _chance_alike(self) -> float:
        return self._analysis.chance_alike(self._fits)

    @property
    def spread(self) -> float:
        """The sample standard deviation of the points' true temperatures, in kelvin."""
        return self._spread[0]

    @property
    def spread_error(self) -> float:
        """How well the spread of these very points is known, in kelvin."""
        return self._spread[1]

    def _coldest(self) -> int | None:
        """Return the index of the coldest point that says enough."""
        limited = ~np.isnan(self._fits.limits)
        kelvin = np.where(limited, self._fits.limits, self.temperature)
        relative, told = self.error / self.temperature, ~self._fits.has("uninformative")
        sure = limited | (told & (relative < _VAGUE * np.quantile(relative, 0.25)))
        if not sure.any():
            return None
        # A vague point may still be colder than all the others beyond doubt.
        sure |= told & (kelvin * np.exp(4 * relative) < kelvin[sure].min())
        return int(np.where(sure, kelvin, np.inf).argmin())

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
        return fit_line(analysis, np.array(self.labels, float), self._heading, inherited)

    def minimum(self) -> Minimum:
        """Find the coldest setting, in a series by one to eight columns of numbers.

        One smooth surface is fitted to all the points' whole likelihoods, so a lucky point does not
        win. An unknown λ or survival varies smoothly too, unless it is shared and the points agree.

        Returns
        -------
        Minimum
        """
        from .knobs import series_minimum

        return series_minimum(self._analysis.joint, self.labels, self._heading, self._advice)

    def to_dict(self) -> dict[str, Any]:
        """Return the series in SI units, ready for JSON."""
        points, coldest = zip(self.labels, self.estimates, strict=True), self._coldest()
        return {
            "by": self._by,
            "unit": self._heading.unit or None,
            "shared_baseline": self._analysis.joint.one_baseline,
            "points": [{"label": label, **result.to_dict()} for label, result in points],
            "left_out": [{"label": k, "problem": v} for k, v in self._problems.items()],
            "coldest": None if coldest is None else self.labels[coldest],
            "spread": json_number(self.spread),
            "spread_error": json_number(self.spread_error),
            "positions": self._heading.places_of(self.labels),
            "differ": self._chance_alike < _BEYOND_CHANCE,
            "p_value": self._chance_alike,
            "flags": list(self.flags),
            "advice": self.advice,
        }

    def to_columns(self) -> dict[str, NDArray[Any]]:
        """Return the points as arrays of one length, for ``DataFrame`` in pandas or polars.

        The labels come first, under the names of their columns, and then "row" and "column" for
        sites whose positions are known. The others are named as in an `Estimate`, in SI units. A
        missing upper limit is NaN, and a point's "flags" are one text, with spaces between them.
        """
        from ..many import as_columns

        shown, columns = self._shown(), {}
        if places := self._heading.places_of(self.labels):
            columns = dict(zip(("row", "column"), np.array(places).T, strict=True))
        variance = sum((shift**2 for shift in shown.systematics.values()), np.zeros(len(self)))
        columns |= as_columns(shown, self._fits.bits, systematic_error=np.sqrt(variance))
        labels = self.labels
        each = [*zip(*labels, strict=True)] if isinstance(labels[0], tuple) else [labels]
        names = self._by.split(", ") if len(each) > 1 else [self._by]
        if not len(each) == len(names) == len(set(names)):
            names = [f"label {k + 1}" for k in range(len(each))]
        names = [f"{name} label" if name in columns else name for name in names]
        return dict(zip(names, map(np.array, each), strict=True)) | columns

    def __len__(self) -> int:
        return len(self.labels)

    def _shown(self) -> display.Shown:
        fits, temperature = self._fits, self.temperature
        return display.Shown(
            self._by,
            self._heading.unit,
            self.labels,
            temperature,
            self.error,
            {cause: temperature * shift for cause, shift in fits.shifts.items()},
            fits.limits,
            baseline=fits.summary[BASELINE],
            baseline_error=fits.summary[BASELINE_ERROR],
            floor=fits.summary[FLOOR],
            floor_error=fits.summary[FLOOR_ERROR],
            flags=flags_of_each(fits.bits).tolist(),
            baseline_name=baseline_name(fits.likelihood.loading),
            shared_baseline=self._analysis.joint.one_baseline,
            left_out=[*self._problems],
            coldest=self._coldest(),
            spread=self.spread,
            spread_error=self.spread_error,
            p_value=self._chance_alike,
            differ=self._chance_alike < _BEYOND_CHANCE,
        )

    def __str__(self) -> str:
        return as_text(*display.blocks(self._shown()), flag_row(self.flags))

    def __repr__(self) -> str:
        return f"<{with_flags(f'Series: {len(self)} values of {self._by}', self.flags)}>"

    def _repr_html_(self) -> str:
        return as_html("Series", *display.blocks(self._shown()), Doubts(self._advice))


def make_series(likelihood: Likelihood, source: Source, heading: Heading, share: bool) -> Series:
    """Return the series of groups that have been read."""
    points = points_of(likelihood, source, share)
    if not points.labels:
        reasons = (f"for {display.show_label(k)}: {why}" for k, why in points.problems.items())
        reason = next(reasons, "every shot is at t = 0")
        raise InputError(f"no value of {heading.name} gives a temperature; {reason}")
    analysis = Analysis(Joint(likelihood, points.groups, points.references, share, share))
    fits = analysis.fits(sites=heading.name == "site" or heading.sites is not None)
    analysis, heading = (
        analysis.with_scatter(fits),
        heading._replace(unit=points.unit or heading.unit),
    )
    findings = series_findings(analysis, fits, points, heading.name)
    return Series(points.labels, (), fits, heading, analysis, points.problems, findings)


def site_estimates(likelihood: Likelihood, shots: Shots, share: Any) -> list[Estimate]:
    """Return an estimate for each site of a run, even for one that has no data yet."""
    whole = evidence_of(likelihood, record_of(shots), empty=True)
    sites: SiteGroups | Listed
    if shots.sites and whole.can_sum_sites:
        sites = SiteGroups(whole)
    else:
        each = map(record_of, split_sites(shots))
        sites = Listed([evidence_of(likelihood, record, empty=True) for record in each])
    if not as_switch(share):
        return estimates_of_sites(likelihood, sites)
    (told,) = np.nonzero(sites.were_released)
    untold = {k: sites.evidence(k) for k in np.flatnonzero(~sites.were_released).tolist()}
    found = {k: estimate_of(likelihood, evidence) for k, evidence in untold.items()}
    if len(told):
        references = [evidence for evidence in untold.values() if evidence.shots.trials.any()]
        joint = Joint(likelihood, sites.take(told), references, True, True)
        found |= zip(told.tolist(), Analysis(joint).fits(sites=True).estimates(), strict=True)
    return [found[k] for k in range(len(sites))]


def as_switch(shared_baseline: Any) -> bool:
    """Return whether the baseline is shared, if that is what was said."""
    if shared_baseline not in (True, False):
        raise InputError(f"shared_baseline must be True or False, not {shared_baseline!r:.60}")
    return bool(shared_baseline)


def parts_of(result: Series) -> tuple[Fits, Heading, list[Any]]:
    """Return a series' fits, what it goes by, and the labels that were left out."""
    return result._fits, result._heading, [*result._problems]  # noqa: SLF001 (its owner's door)


def shown_of(result: Series) -> display.Shown:
    """Return what is shown of a series."""
    return result._shown()  # noqa: SLF001 (as above)
