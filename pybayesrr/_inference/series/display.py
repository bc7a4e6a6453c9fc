"""Series and lines written for people. Each function takes what their `to_dict` gives."""

from __future__ import annotations

from typing import Any

from ..._base.formatting import text_table
from ..display import Values, budget, kelvin, reading, rows

_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}
_FREQUENCIES = ((1.0, "Hz"), (1e3, "kHz"), (1e6, "MHz"), (1e9, "GHz"))


def show_label(label: Any) -> str:
    """Write a label on one line."""
    if isinstance(label, tuple | list):
        return f"({', '.join(map(show_label, label))})"
    if isinstance(label, float):
        return f"{label:.12g}"
    return " ".join(str(label).split()) or "(no label)"


def title(series: Values) -> str:
    """Return the name of what a series goes by, with the unit unless the name ends in it."""
    name, unit = series["by"], series["unit"] or ""
    said = name.rstrip(")] ").replace("µ", "u").endswith(unit.replace("µ", "u"))
    return str(name) if said else f"{name} ({unit})"


def _fitted(series: Values) -> list[str]:
    """Return which of the baseline and the floor were fitted."""
    point = series["points"][0]
    errors = {point["baseline_name"]: point["baseline_error"], "floor": point["floor_error"]}
    return [name for name, error in errors.items() if error]


def table(series: Values) -> str:
    """Return a row for each point."""
    names = ["temperature", *([] if series["shared_baseline"] else _fitted(series))]
    flagged = any(point["flags"] for point in series["points"])
    lines = [[title(series), *names, "flags" if flagged else ""]]
    for point in series["points"]:
        values = map(rows(point).get, names, [""] * len(names))
        lines.append([show_label(point["label"]), *values, ", ".join(point["flags"])])
    return text_table(
        lines + [[show_label(group["label"]), "left out"] for group in series["left_out"]]
    )


def summary(series: Values) -> dict[str, str]:
    """Return what the points come to, as labelled values."""
    points, found = series["points"], {}
    if series["shared_baseline"]:
        found = {name: f"{rows(points[0])[name]}, shared" for name in _fitted(series)}
    if len(points) > 1:
        found["coldest"] = "none: every point says too little"
        for point in points:
            if point["label"] == series["coldest"]:
                found["coldest"] = (
                    f"{series['by']} = {show_label(point['label'])} ({reading(point)})"
                )
        verdict = "differ by" if series["differ"] else "differ by no"
        odds = f"p = {series['p_value']:.2g}" if series["p_value"] > 1e-6 else "p < 1e-6"
        found["the points"] = f"{verdict} more than chance ({odds})"
        found["spread"] = (
            f"{kelvin(series['spread'], series['spread_error'])}, without their own errors"
        )
    return found


def typical_budget(series: Values) -> dict[str, str]:
    """Return the error budget of the middle point. Its systematic errors move all points alike."""
    points = sorted(series["points"], key=lambda point: point["temperature"])
    lines = budget(middle := points[len(points) // 2])
    which = f"of {series['by']} = {show_label(middle['label'])}; only the statistics are its own"
    return lines and lines | {"error budget": which}


def line_rows(line: Values) -> dict[str, str]:
    """Return a line as labelled values."""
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
