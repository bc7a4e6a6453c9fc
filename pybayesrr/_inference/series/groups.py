"""From labelled groups of rows to the points of a series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._data.record import Record
from ..evidence import evidence_of
from ..likelihood import Likelihood
from .joint import Joint, Point


class Heading(NamedTuple):
    """What a series goes by."""

    name: str
    unit: str = ""  # of its numbers, if the source gives one


def sort_groups(
    likelihood: Likelihood, groups: Mapping[Any, Record | InputError], share: bool
) -> tuple[Joint, dict[Any, str], str]:
    """Return the groups that can be used, why each of the others cannot, and the labels' unit."""
    points, references, problems = [], [], {}
    for label, record in groups.items():
        try:
            if isinstance(record, InputError):
                raise InputError(str(record))
            evidence = evidence_of(likelihood, record)
        except InputError as error:
            problems[label] = str(error)
            continue
        released = evidence.shots.times[evidence.shots.totals[1] > 0].any()
        if label != "" and released:
            points.append(Point(label, evidence))
        elif released:
            problems[label] = "these rows have no label"
        elif share:
            references.append(evidence)
        else:
            problems[label] = (
                "its shots are all at t = 0, which serve only a shared baseline (shared_baseline="
                "True, or --shared-baseline)"
            )
    points, unit = _numbered(points)
    return Joint(likelihood, points, references, share, share), problems, unit


def read_labels(texts: Sequence[object]) -> tuple[list[float], str]:
    """Return the number in each label, or NaN, and the unit that they are written with."""
    from ..._io.records.labels import encode

    found = encode(np.array(texts, object))
    return [found.numbers[code] for code in found.codes], found.unit


def _numbered(points: list[Point]) -> tuple[list[Point], str]:
    """Return the points with ascending numbers for labels, if each is one, and their unit."""
    numbers, unit = read_labels([point.label for point in points])
    if not all(map(math.isfinite, numbers)) or len(set(numbers)) < len(numbers):
        return points, ""
    if all(number.is_integer() and abs(number) < 2**53 for number in numbers):
        numbers = [int(number) for number in numbers]
    points = [Point(number, point.evidence) for point, number in zip(points, numbers, strict=True)]
    return sorted(points, key=lambda point: point.label), unit
