"""The shot files of labscript."""

import json
import math
import os
import re
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._base.errors import InputError, reading
from ..arrays import ArrayTable
from ..cells import PER_SECOND, UNITS, fold
from ..file import File
from ..hdf5 import open_hdf5

_JSON = "Content-Type: application/json "  # how labscript marks what HDF5 cannot hold


def table(file: File) -> None:
    """Refuse a shot on its own."""
    if "globals" in file.hdf5:
        raise InputError(f"{file.name}: a labscript file is one shot, so give the folder of them")


def folder(path: str, name: str, stack: ExitStack) -> ArrayTable:
    """Return the shots in a folder."""
    return ShotTable(path, name)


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
