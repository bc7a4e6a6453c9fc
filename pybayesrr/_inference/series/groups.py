"""From labelled groups of rows to the points of a series."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._data.record import Record
from ..estimate import check_record
from ..model import Model
from .joint import Joint, Point

Group = tuple[Model, Record | InputError]


class Column(NamedTuple):
    """What a series goes by."""

    name: str
    unit: str = ""  # of its numbers, if the source gives one

    @property
    def title(self) -> str:
        """The name, with the unit unless the name ends in it."""
        said = self.name.rstrip(")] ").replace("µ", "u").endswith(self.unit.replace("µ", "u"))
        return self.name if said else f"{self.name} ({self.unit})"


def sort_groups(groups: Mapping[str, Group], share: bool) -> tuple[Joint, dict[str, str]]:
    """Return the groups that can be used, and why each of the others cannot."""
    points, references, problems = [], [], {}
    for label, (model, record) in groups.items():
        try:
            if isinstance(record, InputError):
                raise InputError(str(record))
            check_record(model, record)
        except InputError as error:
            problems[label] = str(error)
            continue
        released = record.times[record.trials > 0].any()
        if label and released:
            points.append(Point(label, model, record))
        elif released:
            problems[label] = "these rows have no label"
        elif share:
            references.append(record)
        else:
            problems[label] = (
                "its shots are all at t = 0, which serve only a shared baseline (shared_baseline="
                "True, or --shared-baseline)"
            )
    return Joint(points, references, share, share), problems


def read_labels(texts: Sequence[object]) -> tuple[list[float], str]:
    """Return the number in each label, or NaN, and the unit that they are written with."""
    from ..._io.records.labels import encode

    found = encode(np.array(texts, object))
    return [found.numbers[code] for code in found.codes], found.unit


def numbered(joint: Joint) -> tuple[Joint, str]:
    """Return the series with ascending numbers for labels, if each is one, and their unit."""
    numbers, unit = read_labels([point.label for point in joint.points])
    if not all(map(math.isfinite, numbers)) or len(set(numbers)) < len(numbers):
        return joint, ""
    if all(number.is_integer() and abs(number) < 2**53 for number in numbers):
        numbers = [int(number) for number in numbers]
    points = (p._replace(label=number) for p, number in zip(joint.points, numbers, strict=True))
    return dataclasses.replace(joint, points=sorted(points, key=lambda p: p.label)), unit


def show_label(label: float | str) -> str:
    """Write a label on one line."""
    if isinstance(label, float):
        return f"{label:.12g}"
    return " ".join(str(label).split()) or "(no label)"
