"""A folder with a file for each column, which is named after its file, or with camera frames."""

import os
import re
from collections import Counter
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.written import physical
from ..tables.arrays import ArrayTable
from ..tables.lazy import END_TO_END, joined, unreadable
from ..tables.names import is_numbers, is_site, names_a_scan, unit_in, usual_role
from ..tables.table import Table
from ..tables.trees import MatrixTable
from .file_list import OpenFiles, open_paths
from .file_names import gives_a_time, in_order, without_numbers
from .stacks import MOST_IMAGES, PIXELS

_SUFFIXES = (".npy", ".npz", ".txt", ".csv", ".tsv", ".dat", ".mat", ".json")
_IMAGES = (".tif", ".tiff", ".fits", ".fit", ".fts", ".asc", ".sif")
# What Micro-Manager leaves beside the frames of one run.
_SIDE_FILE = re.compile(
    r"(?i)display_?settings\.(json|txt)|(display_and_)?comments\.txt|(.*_)?metadata\.txt"
)
_OF_A_RUN = re.compile(r"_(MMStack|NDTiffStack)")


class _Column(NamedTuple):
    path: str
    values: Any
    unit: str = ""
    name: str = ""  # if that is not its path
    dims: tuple[str, ...] = ()  # if its format says that it is frames
    is_matlab: bool = False


def column_files(path: str) -> dict[str, str]:
    """Return the name of each file that may hold a column, with the name of that column."""
    names, images = data_files(path)
    if all(usual_role(os.path.splitext(name)[0]) == "time" for name in names):
        return _stems(names, []) | dict.fromkeys(images, "frames")
    return _stems(names, images)


def is_one_run(path: str) -> bool:
    """Tell whether a folder's files are named as the columns of one scan are, or as its parts."""
    files = column_files(path)
    is_split = len(set(map(without_numbers, files))) == 1 and all(map(_OF_A_RUN.search, files))
    return is_split or names_a_scan(list(files.values()))


def folder(path: str, name: str, stack: ExitStack) -> Table:
    """Return the columns in the files."""
    names, images = data_files(path)
    files = _stems(names, images)
    if files and all(map(gives_a_time, files)):  # a file for each time, and not for each column
        return open_paths(_paths(path, in_order(files)), stack, name)
    columns, unread = _columns(path, files, name, stack)
    if images and columns.keys() <= {*images}:
        return open_paths(_paths(path, images), stack, name)
    found = _with_numbered(columns, name)
    if images and (len(images) > MOST_IMAGES or _are_parts(images, columns)):
        try:
            parts = open_paths(_paths(path, images), stack, name)
            called = END_TO_END if len(images) <= MOST_IMAGES else ""
            found.append(_column(parts, "frames", parts.sliceable(0))._replace(name=called))
        except InputError as error:
            unread.append(f"the frames ({error})")
    if not found:
        raise InputError(
            f"{name}: the folder holds no labscript shot files (*.h5), nor frames, "
            "nor a file for each column"
        )
    table = ArrayTable(name, (column[:2] for column in found))
    table.names, table.unread = [column.name or column.path for column in found], unread
    for number, column in enumerate(found):
        if column.unit not in ("", "-"):
            is_note = (physical(column.unit) or "s")[0] != "s"
            (table.notes if is_note else table.units)[number] = column.unit
        if column.dims:
            table.dims[number] = column.dims
        if column.is_matlab:
            table.axis_order[number] = "matlab"
    return table


def data_files(path: str) -> tuple[list[str], list[str]]:
    """Return the names of the files that may hold numbers, and of those that hold frames."""
    with os.scandir(path) as entries:
        names = [entry.name for entry in entries if entry.name[0] != "." and entry.is_file()]
    images = in_order(name for name in names if name.lower().endswith(_IMAGES))
    if not all(name.lower().endswith(".sif") for name in images):  # they have been exported
        images = [name for name in images if not name.lower().endswith(".sif")]
    names = sorted(name for name in names if name.lower().endswith(_SUFFIXES))
    return [name for name in names if not (images and _SIDE_FILE.fullmatch(name))], images


def _stems(names: list[str], images: list[str]) -> dict[str, str]:
    """Return the name of the column in each file. A few files of frames are each one too."""
    stems = {name: os.path.splitext(name)[0] for name in names}
    if names and len(images) <= MOST_IMAGES:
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


def _paths(path: str, names: list[str]) -> list[str]:
    return [os.path.join(path, name) for name in names]


def _columns(
    path: str, files: dict[str, str], source: str, stack: ExitStack
) -> tuple[dict[str, _Column], list[str]]:
    """Return the column in each file that holds one, and what could not be read."""
    columns, unread, scans, opened = {}, [], [], stack.enter_context(OpenFiles())
    for file, stem in files.items():
        try:
            part = opened.detached(os.path.join(path, file))
            if names_a_scan(part.names):
                scans.append(file)
            elif (values := _values(part)) is not None:
                columns[file] = _column(part, stem, values)
        except InputError as error:
            unread.append(f"{file} ({(reason := str(error).rpartition(': ')[2])})")
            if usual_role(stem):
                columns[file] = _Column(stem, unreadable(reason))
    if scans and not names_a_scan([column.path for column in columns.values()]):
        raise InputError(
            f"{source}: each of {few(scans, 3)} is a scan of its own: give one, or all to batch"
        )
    return columns, unread


def _column(part: Table, path: str, values: Any) -> _Column:
    unit = (part.units.get(0) or unit_in(part.names[0])) if len(part.names) == 1 else ""
    dims = part.dims.get(0, ())
    dims = ("", *dims[1:]) if dims[-2:] == PIXELS else ()
    return _Column(path, values, unit, dims=dims, is_matlab=0 in part.axis_order)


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


def _are_parts(images: list[str], columns: dict[str, _Column]) -> bool:
    """Tell whether a few files of frames are named as the parts of one stack are."""
    is_free = all(column.path != "frames" for column in columns.values())
    return is_free and len(images) > 1 and len(set(map(without_numbers, images))) == 1


def _with_numbered(columns: dict[str, _Column], source: str) -> list[_Column]:
    """Return the columns, and one more of numbered files that may each be a frame or a stack."""
    shapes = {file: getattr(column.values, "shape", ()) for file, column in columns.items()}
    files = in_order(f for f in columns if len(shapes[f]) > 1 and not columns[f].dims)
    found, names = list(columns.values()), set(map(without_numbers, files))
    if len(files) < 2 or len(names) > 1 or any(column.path == "frames" for column in found):
        return found
    stem, is_stacks = os.path.splitext(names.pop())[0], len(shapes[files[0]]) > 2
    if is_stacks and columns[files[0]].is_matlab:  # whose shots may be on either end
        return found
    if is_site(stem) or is_numbers(stem) or len({shapes[f][is_stacks:] for f in files}) > 1:
        return found
    parts = [ArrayTable(file, [("", columns[file].values)]).sliceable(0) for file in files]
    frames = joined(parts if is_stacks else [p.reshaped((1, *p.shape)) for p in parts], source)
    # Matrices may also be counts, and a few stacks may be a run's first images and its second.
    if not is_stacks or len(files) <= MOST_IMAGES:
        frames_column = _Column("frames", frames, name=END_TO_END)
    else:
        frames_column = _Column("frames", frames)
        found = [columns[file] for file in sorted(columns.keys() - files)]
    return [frames_column, *found] if len(files) == len(columns) else [*found, frames_column]
