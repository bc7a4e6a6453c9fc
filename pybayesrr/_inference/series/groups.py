"""From labelled groups of rows to the points of a series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, one_line
from ..._data.record import Record
from ..._data.shots import Sites
from ..evidence import evidence_of
from ..likelihood import Likelihood
from .joint import Joint, Point


class Heading(NamedTuple):
    """What a series goes by."""

    name: str
    unit: str = ""  # of its numbers, if the source gives one
    sites: Sites | None = None  # if it goes by the sites of an array

    def places_of(self, labels: Sequence[Any]) -> list[list[float]] | None:
        """Return the row and the column of some sites, if those are known."""
        if self.sites is None or self.sites.positions is None:
            return None
        places = dict(zip(map(str, self.sites.labels), self.sites.positions.tolist(), strict=True))
        return [places[str(label)] for label in labels]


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
            problems[label] = one_line(error)
            continue
        released = evidence.was_released
        if "" not in (label if isinstance(label, tuple) else [label]) and released:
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
    if all(isinstance(text, str) and text.isascii() and text.isdecimal() for text in texts):
        return [float(str(text)) for text in texts], ""  # as an array's thousands of sites are
    from ..._base.labels import encode

    found = encode(np.array(texts, object))
    return [found.numbers[code] for code in found.codes], found.unit


def _numbered(points: list[Point]) -> tuple[list[Point], str]:
    """Return the points with ascending numbers for labels, if each is one, and their unit."""
    several = bool(points) and isinstance(points[0].label, tuple)
    texts = [point.label if several else (point.label,) for point in points]
    columns: list[Any] = []
    ranks: list[Any] = []
    unit = ""
    for column in zip(*texts, strict=True):
        numbers, unit = read_labels(column)
        if not all(map(math.isfinite, numbers)) or len(set(numbers)) < len(set(column)):
            first = {text: rank for rank, text in enumerate(dict.fromkeys(column))}
            columns.append(column)
            ranks.append([first[text] for text in column])
            unit = ""
            continue
        whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers)
        columns.append(tuple(map(int, numbers) if whole else numbers))
        ranks.append(numbers)
    labels = list(zip(*columns, strict=True)) if several or not points else columns[0]
    order = sorted(range(len(points)), key=list(zip(*ranks, strict=True)).__getitem__)
    return [Point(labels[k], points[k].evidence) for k in order], "" if several else unit
