"""When a series is doubtful as a whole, and the findings of its points in one list."""

from __future__ import annotations

import numpy as np

from ..._base.findings import Finding, Findings, by_flag, raising
from ..fits import Fits
from .analysis import Analysis
from .display import show_label
from .joint import RARE
from .points import Points

_MOST_NAMED = 8


def series_findings(analysis: Analysis, fits: Fits, points: Points, by: str) -> Findings:
    """Return all that is doubtful."""
    chance = analysis.chance_one_baseline if analysis.shares else 1.0
    findings = by_flag(
        *_left_out(points, by),
        _no_baseline(analysis, fits, points),
        Finding("baselines-differ", chance=chance) if chance < RARE else None,
    )
    for reference in points.references:
        findings |= reference.shots.advice
    for flag, groups in raising(fits.bits).items():
        findings[flag] = first = fits.findings(int(groups[0]))[flag]
        if len(groups) < len(fits):
            named = _named([points.labels[group] for group in groups.tolist()])
            findings[flag] = Finding(f"{flag}/at", by=by, labels=named, finding=first)
    return findings


def _left_out(points: Points, by: str) -> list[Finding]:
    dark = points.empty if by == "site" else []
    found = [Finding("bad-site/no-peak", sites=tuple(dark))] if dark else []
    if rest := [label for label in points.problems if label not in dark]:
        first, why = show_label(rest[0]), points.problems[rest[0]]
        found.append(Finding("bad-group", labels=_named(rest), first=first, why=why))
    return found


def _no_baseline(analysis: Analysis, fits: Fits, points: Points) -> Finding | None:
    joint = analysis.joint
    if joint.likelihood.baseline is not None:
        return None
    lone = np.flatnonzero(points.groups.has_one_time).tolist()
    helped = joint.one_baseline or fits.groups.priors is not None
    if not lone or (helped and (len(lone) < len(fits) or joint.references)):
        return None
    return Finding("no-baseline", labels=_named([points.labels[group] for group in lone]))


def _named(labels: list[object]) -> str:
    first, more = ", ".join(map(show_label, labels[:_MOST_NAMED])), len(labels) - _MOST_NAMED
    return f"{first} and {more} more" if more > 0 else first
