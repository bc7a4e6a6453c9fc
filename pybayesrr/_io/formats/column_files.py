"""A folder with a file for each column, which is named after its file, or with camera frames."""

import os
import re
from collections import Counter
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.written import physical
from ..tables.arrays import ArrayTable
from ..tables.lazy import unreadable
from ..tables.names import is_numbers, names_a_scan, unit_in, usual_role
from ..tables.table import Table
from ..tables.trees import MatrixTable
from . import open_path
from .file_list import open_paths
from .file_names import gives_a_time, natural

_SUFFIXES = (".npy", ".npz", ".txt", ".csv", ".tsv", ".dat", ".mat", ".json")
_IMAGES = (".tif", ".tiff", ".fits", ".fit", ".fts")
_MOST_STACKS = 4  # files of frames that are each a column. More are the shots of one.


def column_files(path: str) -> dict[str, str]:
    """Return the name of each file that may hold a column, with the name of that column."""
    names, images = sorted(_files(path, _SUFFIXES)), _files(path, _IMAGES)
    stems = {name: os.path.splitext(name)[0] for name in names}
    if names and len(images) <= _MOST_STACKS:
        # A plot called survival.tif keeps its suffix, so that it is not taken for the data.
        own = {name: os.path.splitext(name)[0] for name in images}
        stems |= {n: n if s in stems.values() or is_numbers(s) else s for n, s in own.items()}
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
    files = column_files(path)
    if files and all(map(gives_a_time, files)):  # a file for each time, and not for each column
        return open_paths(_paths(path, sorted(files, key=natural)), stack, name)
    columns: list[tuple[str, Any, str]] = []  # a name, its values and their unit
    unread, scans = [], []
    for file, stem in files.items():
        try:
            part = open_path(os.path.join(path, file), stack)
            if names_a_scan(part.names):
                scans.append(file)
            elif (values := _values(part)) is not None:
                unit = part.units.get(0) or unit_in(part.names[0])
                columns.append((stem, values, unit if len(part.names) == 1 else ""))
        except InputError as error:
            unread.append(f"{file} ({(reason := str(error).rpartition(': ')[2])})")
            if usual_role(stem):
                columns.append((stem, unreadable(reason), ""))
    images = _files(path, _IMAGES)
    if scans and not names_a_scan([stem for stem, _, _ in columns]):
        raise InputError(
            f"{name}: each of {few(scans, 3)} is a scan of its own: give one, or all to batch"
        )
    if images and len(columns) <= len(files.keys() & images):
        return open_paths(_paths(path, images), stack, name)
    if images and not files.keys() & images:
        try:
            columns.append(
                ("frames", open_paths(_paths(path, images), stack, name).sliceable(0), "")
            )
        except InputError as error:
            unread.append(f"the frames ({error})")
    if not columns:
        raise InputError(
            f"{name}: the folder holds no labscript shot files (*.h5), nor frames, "
            "nor a file for each column"
        )
    found = ArrayTable(name, (column[:2] for column in columns))
    found.unread = unread
    for column, (_, _, unit) in enumerate(columns):
        if unit not in ("", "-"):
            is_note = (physical(unit) or "s")[0] != "s"
            (found.notes if is_note else found.units)[column] = unit
    return found


def _files(path: str, suffixes: tuple[str, ...]) -> list[str]:
    names = (n for n in os.listdir(path) if n[0] != "." and n.lower().endswith(suffixes))
    return sorted((n for n in names if os.path.isfile(os.path.join(path, n))), key=natural)


def _paths(path: str, names: list[str]) -> list[str]:
    return [os.path.join(path, name) for name in names]


def _values(part: Table) -> Any:
    """Return the one array in a file, unread. Text gives numbers, unless some cell is none."""
    part = part.whole if isinstance(part, MatrixTable) else part
    width = len(part.names)
    if width > 1 and (any(part.names) or not part.flat):
        return None
    if isinstance(part, ArrayTable):
        return part.held(0)
    arrays: list[Any] = part.numbers(range(width))
    if any(np.isinf(array).any() for array in arrays):
        arrays = [part.cells(column) for column in range(width)]
    return arrays[0] if width == 1 else np.stack(arrays, -1)
