"""HDF5: the results of ARTIQ and ndscan, MATLAB 7.3, and the shot files of labscript."""

import json
import math
import os
import re
from typing import Any

import numpy as np

from .._base.errors import InputError, optional, reading
from .arrays import ArrayTable, from_array, from_arrays
from .cells import PER_SECOND, UNITS, fold
from .table import MAX_ROWS

_JSON = "Content-Type: application/json "  # how labscript marks what HDF5 cannot hold
_NOT_NUMBERS = (b"char", b"string", b"table", b"duration", b"datetime", b"categorical", b"cell")


def open_hdf5(file: Any) -> Any:
    """Open a file object with h5py, which then takes no lock that a running lab could meet."""
    return optional("h5py", "hdf5").File(file, "r")


def read_hdf5(root: Any, source: str) -> ArrayTable:
    """Return the datasets of an open file as a table."""
    if "globals" in root:
        raise InputError(f"{source}: a labscript file is one shot, so give the folder of them")
    # ARTIQ's /archive holds what the experiment read, which is from earlier runs.
    datasets = _datasets(root.get("datasets", root))
    if any(re.search(r"points\.axis_0$", path) for path in datasets):
        return _read_ndscan(datasets, source)
    if len(datasets) == 1:
        (lone,) = datasets.values()
        if "MATLAB_class" in lone.attrs and lone.size <= MAX_ROWS and 1 not in lone.shape:
            return from_array(lone[()].T, source)  # MATLAB stores columns first
    return from_arrays(datasets, source)


def _datasets(group: Any) -> dict[str, Any]:
    found = {}

    def visit(path: str, node: Any) -> None:
        # MATLAB stores these as integers that only it can interpret.
        opaque = node.attrs.get("MATLAB_class") in _NOT_NUMBERS or "MATLAB_empty" in node.attrs
        if getattr(node, "shape", None) is not None and not opaque and not path.startswith("#"):
            found[path] = node

    group.visititems(visit)
    return found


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


class ShotTable(ArrayTable):
    """A folder of labscript shot files: a row for each, and a column for each global or result."""

    def __init__(self, folder: str, source: str) -> None:
        self._files = sorted(f for f in os.listdir(folder) if re.fullmatch(r"[^.].*\.h5", f))
        if not self._files:
            raise InputError(f"{source}: the folder holds no labscript shot files (*.h5)")
        shots, units = [], []
        for name in self._files:
            with (
                reading(os.path.join(source, name)),
                open(os.path.join(folder, name), "rb") as file,
                open_hdf5(file) as root,
            ):
                if "globals" not in root:
                    raise InputError(f"{source}: {name} is not a labscript shot file")
                shots.append(_shot_values(root))
                units.append(_shot_units(root))
        paths = dict.fromkeys(path for shot in shots for path in shot)
        columns = ((path, _objects([shot.get(path) for shot in shots])) for path in paths)
        super().__init__(source, columns, nested=True)
        self.settings = {c for c, path in enumerate(paths) if path.startswith("globals/")}
        for column, path in enumerate(paths):
            # Shots that disagree give a unit such as "ms or us", which is refused if it is used.
            if stated := sorted({shot[path] for shot in units if path in shot}):
                self.units[column] = " or ".join(stated)

    def place(self, row: int) -> str:
        return f"shot {self._files[row]}"


def _shot_values(root: Any) -> dict[str, Any]:
    groups = {f"results/{name}": group for name, group in root.get("results", {}).items()}
    values = {}
    for path, group in {"globals": root["globals"], **groups}.items():
        for name, value in group.attrs.items():
            is_json = isinstance(value, str) and value.startswith(_JSON)
            values[f"{path}/{name}"] = json.loads(value[len(_JSON) :]) if is_json else value
    return values


def _shot_units(root: Any) -> dict[str, str]:
    """Return the units of time that were typed beside the globals in runmanager."""
    return {
        f"globals/{name}": unit
        for group in root["globals"].values()
        if "units" in group
        for name, text in group["units"].attrs.items()
        if (unit := UNITS.get(fold(str(text)), "")) in PER_SECOND
    }


def _objects(values: list[Any]) -> Any:
    """Make a column with one cell a shot, whatever the cells hold."""
    cells = (math.nan if type(value).__name__ == "Reference" else value for value in values)
    return np.fromiter(cells, object, len(values))  # a null reference stands for None
