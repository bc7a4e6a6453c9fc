"""Labels: named numbers that go with a shot, such as the hour or a setting."""

import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from .._base.checks import as_floats
from .._base.errors import InputError

MOST_LABELS = 100
_PREFIX = "label_"
# The other columns of a record's table, which `by` and `where` take too.
_TAKEN = {"time_s", "atoms", "trials", "photons", "photons_before", "shot", "site"}
_TAKEN |= {"depth_ratio", "depth_k"}


def as_labels(labels: Any) -> dict[str, float]:
    """Return a shot's labels, checked. NaN stands for no value, and is left out."""
    if not isinstance(labels, Mapping):
        raise InputError(f'labels must be a dict, such as {{"hour": 3.2}}, not {labels!r:.60}')
    checked = {}
    for name, value in labels.items():
        number = as_floats(value, f"the label {as_name(name)!r}")
        if number.ndim or math.isinf(number):
            raise InputError(f"the label {name!r} must be one finite number, not {value!r:.60}")
        if not math.isnan(number):
            checked[name] = float(number) + 0.0
    return checked


def as_name(name: Any) -> str:
    """Return the name of a label, checked."""
    if not (isinstance(name, str) and name.isprintable() and name and name == name.strip()):
        raise InputError(f"a label's name must be a word or a few, not {name!r:.60}")
    if name.lower() in _TAKEN:
        raise InputError(f"a label cannot be called {name!r}, which is a column of every record")
    return name


def column_of(name: str) -> str:
    """Return the heading of a label's column in a file. It survives a spreadsheet."""
    return _PREFIX + quote(name, safe="")


def is_label(heading: str) -> bool:
    """Whether a column of a file holds a label."""
    return heading.lower().startswith(_PREFIX)


def name_in(heading: str) -> str:
    """Return the name of the label that a column holds."""
    return as_name(unquote(heading[len(_PREFIX) :]))
