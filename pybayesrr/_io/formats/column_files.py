"""A folder with a file for each column, which is named after its file."""

import os
import re
from collections import Counter
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.formatting import few
from ..tables.cells import fold
from ..tables.names import names_a_scan, split_name
from ..tables.table import Table
from ..tables.trees import from_leaves
from . import open_path

_SUFFIXES = (".npy", ".npz", ".txt", ".csv", ".tsv", ".dat", ".mat", ".json")


def column_files(path: str) -> dict[str, str]:
    """Return the name of each file that may hold a column, with the name of that column."""
    names = [n for n in sorted(os.listdir(path)) if n[0] != "." and n.lower().endswith(_SUFFIXES)]
    stems = {n: os.path.splitext(n)[0] for n in names if os.path.isfile(os.path.join(path, n))}
    # What several names start with, as in run7_times.npy, says nothing of any column.
    starts = {
        stem: [stem[: cut.end()] for cut in re.finditer("[-_. ]", stem)] for stem in stems.values()
    }
    shared = Counter(start for found in starts.values() for start in found)
    short = {
        name: stem.removeprefix(
            max((s for s in starts[stem] if shared[s] > 1), key=len, default="")
        )
        for name, stem in stems.items()
    }
    if len(set(short.values())) < len(short) or names_a_scan(list(stems.values())):
        return stems
    return short if names_a_scan(list(short.values())) else stems


def is_one_run(path: str) -> bool:
    """Tell whether a folder's files are named as the columns of one scan are."""
    return names_a_scan(list(column_files(path).values()))


def folder(path: str, name: str, stack: ExitStack) -> Table:
    """Return the columns in the files."""
    columns: list[tuple[str, Any, tuple[str, ...]]] = []
    unread, scans, units = [], [], {}
    for file, stem in column_files(path).items():
        try:
            part = open_path(os.path.join(path, file), stack)
            if names_a_scan(part.names):
                scans.append(file)
            elif (values := _values(part)) is not None:
                unit = part.units.get(0) or split_name(part.names[0])[1]
                units[len(columns)] = unit if len(part.names) == 1 else ""
                columns.append((stem, values, ()))
        except InputError as error:
            unread.append(f"{file} ({str(error).rpartition(': ')[2]})")
    if scans and not names_a_scan([stem for stem, _, _ in columns]):
        raise InputError(
            f"{name}: each of {few(scans, 3)} is a scan of its own: give one, or all to batch"
        )
    if not columns:
        raise InputError(
            f"{name}: the folder holds no labscript shot files (*.h5), nor a file for each column"
        )
    found = from_leaves(columns, name, nested=False)
    found.unread, found.units = unread, {k: u for k, u in units.items() if u and fold(u) != "-"}
    return found


def _values(part: Table) -> Any:
    """Return the one array in a file: as numbers, or as text if some cell is none."""
    width = len(part.names)
    if width > 1 and (any(part.names) or not part.flat):
        return None
    arrays: list[Any] = part.numbers(range(width))
    if any(np.isinf(array).any() for array in arrays):
        arrays = [part.cells(column) for column in range(width)]
    return arrays[0] if width == 1 else np.stack(arrays, -1)
