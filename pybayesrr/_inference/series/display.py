"""Series and lines written for people."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.blocks import Block, Table
from ..._base.checks import Floats
from ..._base.formatting import show_with_error
from ..display import Values, kelvin, quoted

_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}
_FREQUENCIES = ((1.0, "Hz"), (1e3, "kHz"), (1e6, "MHz"), (1e9, "GHz"))
_LEAST_CHANCE = 1e-6  # that is written out


class Shown(NamedTuple):
    """What is shown of a series. Each column has an entry for each label, in SI units."""

    by: str
    unit: str
    labels: Sequence[Any]
    temperature: Floats
    error: Floats
    systematics: Mapping[str, Floats]  # by cause
    upper_limit: Floats  # NaN where there is none
    baseline: Floats
    baseline_error: Floats
    floor: Floats
    floor_error: Floats
    flags: Sequence[tuple[str, ...]]
    baseline_name: str
    shared_baseline: bool
    left_out: Sequence[Any]  # labels
    coldest: int | None  # the index of that point
    spread: float
    spread_error: float
    p_value: float
    differ: bool


def show_label(label: Any) -> str:
    """Write a label on one line."""
    if isinstance(label, float):
        return f"{label:.12g}"
    if isinstance(label, tuple | list):
        return f"({', '.join(map(show_label, label))})"
    return " ".join(str(label).split()) or "(no label)"


def axis_title(name: str, unit: str | None) -> str:
    """Return the name of what a series goes by, with the unit unless the name ends in it."""
    said = name.rstrip(")] ").replace("µ", "u").endswith((unit or "").replace("µ", "u"))
    return name if said else f"{name} ({unit})"


def blocks(series: Shown, line: Mapping[str, str] | None = None) -> list[Block]:
    """Return a row for each point, what they come to with any `line`, and their common errors."""
    return [_table(series), {**_summary(series), **(line or {})}, _common_errors(series)]


def readings(series: Shown) -> list[str]:
    """Return each point's temperature and error, or its upper limit."""
    # The errors that move all points alike are given once, below the table.
    columns = series.temperature, series.error, np.nan_to_num(series.upper_limit)
    points = zip(*(column.tolist() for column in columns), strict=True)
    return [quoted(temperature, error, 0, limit) for temperature, error, limit in points]


def _fitted(series: Shown) -> dict[str, tuple[Floats, Floats]]:
    """Return the baseline and the floor with their errors, where they were fitted."""
    both = {
        series.baseline_name: (series.baseline, series.baseline_error),
        "floor": (series.floor, series.floor_error),
    }
    return {name: pair for name, pair in both.items() if pair[1].any()}


def _table(series: Shown) -> Table:
    columns = {"temperature": readings(series)}
    if not series.shared_baseline:
        for name, (values, errors) in _fitted(series).items():
            columns[name] = list(map(show_with_error, values.tolist(), errors.tolist()))
    if any(series.flags):
        columns["flags"] = list(map(", ".join, series.flags))
    lines = [*zip(map(show_label, series.labels), *columns.values(), strict=True)]
    lines += [(show_label(label), "left out") for label in series.left_out]
    return Table([axis_title(series.by, series.unit), *columns], lines)


def _summary(series: Shown) -> dict[str, str]:
    found = {}
    if series.shared_baseline:
        for name, (values, errors) in _fitted(series).items():
            found[name] = f"{show_with_error(values[0], errors[0])}, shared"
    if len(series.labels) < 2:
        return found
    found["coldest"] = "none: every point says too little"
    if (k := series.coldest) is not None:
        limit = np.nan_to_num(series.upper_limit[k])
        text = quoted(series.temperature[k], series.error[k], 0, limit)
        found["coldest"] = f"{series.by} = {show_label(series.labels[k])} ({text})"
    verdict = "differ by" if series.differ else "differ by no"
    odds = f"p = {series.p_value:.2g}" if series.p_value > _LEAST_CHANCE else "p < 1e-6"
    found["the points"] = f"{verdict} more than chance ({odds})"
    found["spread"] = f"{kelvin(series.spread, series.spread_error)}, without their own errors"
    return found


def _common_errors(series: Shown) -> dict[str, str]:
    """Return the systematic errors, as shares of a temperature that are typical of the points."""
    measured = np.isnan(series.upper_limit)
    shares = {
        cause.replace("_", " "): float(np.median(abs(errors / series.temperature)[measured]))
        for cause, errors in series.systematics.items()
        if measured.any() and np.isfinite(errors[measured]).all()
    }
    if not shares:
        return {}
    total = math.hypot(*shares.values())
    causes = sorted(shares, key=shares.__getitem__, reverse=True)
    return {
        "systematic error": f"{total:.1%} more, which moves all the points together",
        **{f"  {cause}": f"{shares[cause]:.1%}" for cause in causes},
    }


def line_rows(line: Values) -> dict[str, str]:
    """Return a line's `to_dict` as labelled values."""
    step, unit, (first, last) = 1.0, line["unit"], line["span"]
    if unit == "Hz":  # in which control systems store a detuning
        step, unit = max((s, u) for s, u in _FREQUENCIES if s <= max(last - first, 1))
    if unit in _PER_SECOND:  # a heating rate
        step, unit = _PER_SECOND[unit], "s"
    numbers = line["slope"], line["slope_error"], line["slope_systematic_error"] or 0
    per = "/s" if unit == "s" else " per " + (unit or f"unit of {line['by']}")
    return {
        "slope": f"{kelvin(*(step * number for number in numbers))}{per}",
        "intercept": kelvin(line["intercept"], line["intercept_error"]),
    }
