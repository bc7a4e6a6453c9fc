"""The points of a series as a scan of some knobs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.findings import Advice
from ..surface.knobs import Knobs
from ..surface.minimum import Minimum
from ..surface.search import Scan, minimum_of
from .display import axis_title
from .joint import Joint
from .points import Heading, read_labels


def series_minimum(joint: Joint, labels: Sequence[Any], heading: Heading, found: Advice) -> Minimum:
    """Return the minimum of a series, in which some things have been `found`."""
    columns = list(zip(*labels, strict=True)) if isinstance(labels[0], tuple) else [labels]
    names = heading.name.split(", ") if len(columns) > 1 else [heading.name]
    if len(set(names)) != len(columns) or len(names) != len(columns):
        names = [f"knob {k + 1}" for k in range(len(columns))]
    if heading.sites is not None or names == ["site"]:
        raise InputError("a minimum is sought along knobs, and sites are none")
    for name, column in zip(names, columns, strict=True):
        _check(name, column)
    settings = np.array(columns, float).T
    knobs = Knobs.scanned(names, settings)
    evidences = list(map(joint.groups.evidence, range(len(labels))))
    scatter = np.ones(len(labels)) if joint.scatter is None else joint.scatter

    # A shared baseline that the points reject would make the fullest of them look colder.
    shared = joint.one_baseline and "baselines-differ" not in found
    found = {flag: finding for flag, finding in found.items() if flag != "baselines-differ"}
    if shared and (extra := len(joint.references)):  # where those were taken does not matter
        evidences += joint.references
        settings, scatter = settings[np.r_[: len(labels), [0] * extra]], np.r_[scatter, [1] * extra]
    titles = tuple(axis_title(name, heading.unit) for name in names)
    return minimum_of(
        joint.likelihood, Scan(knobs, settings, evidences, scatter, shared, titles), found
    )


def _check(name: str, column: Sequence[Any]) -> None:
    if isinstance(column[0], str):
        text = next((label for label in column if np.isnan(read_labels([label])[0]).any()), None)
        fault = f"{text!r:.60} is not one" if text else "they repeat, or differ in their units"
        raise InputError(f"a minimum needs a number for each {name}, and {fault}")
    if len(set(column)) < 2:
        raise InputError(f"a minimum needs several values of {name}, and there is only one")
