"""From labelled groups of rows to the points of a series."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from ..._base.errors import InputError
from ..._data.record import Record
from ..estimate import check_record
from ..model import Model
from .joint import Joint, Point

Group = tuple[Model, Record | InputError]

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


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
    return Joint(_numbered(points), references, share, share), problems


def is_number(text: str) -> bool:
    """Whether a label is a number."""
    return _NUMBER.fullmatch(text) is not None and math.isfinite(float(text))


def _numbered(points: list[Point]) -> list[Point]:
    """Return the points with numbers for labels, ascending, if every label is a distinct one."""
    texts = [str(point.label) for point in points]
    if not all(map(is_number, texts)) or len(set(map(float, texts))) < len(texts):
        return points
    numbers = [float(text) for text in texts]
    if all(number.is_integer() and abs(number) < 2**53 for number in numbers):
        numbers = [int(number) for number in numbers]
    numbered = (p._replace(label=number) for p, number in zip(points, numbers, strict=True))
    return sorted(numbered, key=lambda point: point.label)


def show_label(label: float | str) -> str:
    """Write a label on one line."""
    if isinstance(label, float):
        return f"{label:.12g}"
    return " ".join(str(label).split()) or "(no label)"
