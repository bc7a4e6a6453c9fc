"""The results of ndscan, with its subscans."""

import json
import re
from typing import Any

from ..._base.findings import Finding
from ..tables.arrays import ArrayTable
from .file import File
from .hdf5 import note_artiq_unit
from .hdf5_tree import datasets_in


def table(file: File) -> ArrayTable | None:
    """Return the points of a scan, with each axis named after its parameter."""
    datasets = datasets_in(file)
    # A run that scans nothing itself has one "point", which may hold a subscan.
    pattern = r"(.*)(?:points\.(axis|channel)_|point\.)(.+)"
    points = [match for path in datasets if (match := re.fullmatch(pattern, path))]
    points = [point for point in points if point[1] + "axes" in datasets]
    if not any(point[2] == "axis" or re.search(r"_axis_\d$", point[3]) for point in points):
        return None
    paths = [point[0].removeprefix("datasets/") for point in points]
    found = ArrayTable(file.name, zip(paths, (datasets[point[0]] for point in points), strict=True))
    found.names, found.appended = [point[3] for point in points], True
    for column, point in enumerate(points):
        prefix, kind, name = point.groups()
        found.dims[column] = ("point",) if kind else ()
        inner = re.fullmatch(r"(.+?)_(axis|channel)_(.+)", name)
        specs = datasets.get(f"{point[0].removesuffix(name)}{inner[1]}_spec") if inner else None
        if kind == "axis":
            _name_axis(found, column, json.loads(datasets[prefix + "axes"][()])[int(name)])
        elif inner and specs is not None and specs.size:
            found.names[column] = inner[3]
            if inner[2] == "axis":
                spec = json.loads(specs[0] if specs.shape else specs[()])
                _name_axis(found, column, spec["axes"][int(inner[3])])
        if (done := datasets.get(prefix + "completed")) is not None and not done[()]:
            found.advice["missing-rows"] = Finding("missing-rows/stopped")
    return found


def _name_axis(found: ArrayTable, column: int, axis: dict[str, Any]) -> None:
    spec = axis["param"].get("spec", {})
    found.names[column] = axis["param"]["fqn"].rpartition(".")[2]
    found.axes.append(column)
    note_artiq_unit(found, column, spec.get("unit"), spec.get("scale"))
