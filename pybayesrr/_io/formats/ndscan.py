"""The results of ndscan."""

import json
import re
from typing import Any

from ..arrays import ArrayTable
from ..file import File
from ..hdf5 import datasets_in


def table(file: File) -> ArrayTable | None:
    """Return the points of a scan."""
    datasets = datasets_in(file.hdf5)
    is_scan = any(re.search(r"points\.axis_0$", path) for path in datasets)
    return _read_ndscan(datasets, file.name) if is_scan else None


def _read_ndscan(datasets: dict[str, Any], source: str) -> ArrayTable:
    """Name the axes after their parameters. Values are SI; `unit` and `scale` are for display."""
    pattern = r"(.*)points\.(axis|channel)_(.+)"
    points = [match for path in datasets if (match := re.fullmatch(pattern, path))]
    table = ArrayTable(source, [(point[0], datasets[point[0]]) for point in points])
    table.names = [point[3] for point in points]
    for column, (prefix, kind, name) in enumerate(point.groups() for point in points):
        if kind == "axis":
            axis = json.loads(datasets[prefix + "axes"][()])[int(name)]
            table.names[column] = axis["param"]["fqn"].rpartition(".")[2]
            table.axes.append(column)
    return table
