"""The shot files of labscript, with what lyse saved in them."""

import functools
import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._base.errors import InputError, reading
from ..._base.findings import Finding, by_flag
from ..._base.written import physical, symbol
from ..tables.arrays import ArrayTable
from ..tables.cells import as_text
from ..tables.lazy import LazyArray, Slices
from ..tables.names import usual_role
from ..tables.trees import leaves
from .file import HDF5_SIGNATURE, File
from .file_names import in_order
from .hdf5 import open_hdf5

_JSON = "Content-Type: application/json "  # how labscript marks what HDF5 cannot hold
_MOST_VALUES = 4096  # in a result; a larger one is an image or a trace


def table(file: File) -> None:
    """Refuse a shot on its own."""
    if "globals" in file.hdf5:
        raise InputError(f"{file.name}: a labscript file is one shot, so give the folder of them")


def folder(path: str, name: str, stack: ExitStack) -> ArrayTable | None:
    """Return the shots in a folder or, if it has none, in the folders below it."""
    files = shot_files(path)
    return _shots(name, files, [os.path.join(path, file) for file in files], {}) if files else None


def listed(paths: Sequence[str], source: str, labels: Mapping[str, list[str]]) -> ArrayTable:
    """Return the shots in a list of files, with a column for each label that they lack."""
    found = _shots(source, list(map(os.path.basename, paths)), paths, labels)
    found.files = np.arange(len(paths))
    return found


def is_shot(path: str) -> bool:
    """Tell whether a file is a shot of labscript's."""
    if not os.path.isfile(path):
        return False
    with reading(path), ExitStack() as stack:
        file = File(stack.enter_context(open(path, "rb")), path, stack)
        return file.opening.startswith(HDF5_SIGNATURE) and "globals" in file.hdf5


def _shots(
    source: str, names: list[str], paths: Sequence[str], labels: Mapping[str, list[str]]
) -> ArrayTable:
    shots, units, known = [], [], dict[Any, str | None]()
    failed: dict[str, list[int]] = {}  # the shots in which each camera missed an image
    for number, (name, path) in enumerate(zip(names, paths, strict=True)):
        with _opened(path) as root:
            if "globals" not in root:
                raise InputError(f"{source}: {name} is not a labscript shot file")
            values = _values(root)
            units.append(_units(root, values, known))
            images, cameras = _images(root, path)
        shots.append({key: value for key, value, _ in leaves(values, source)} | images)
        for camera in cameras:
            failed.setdefault(camera, []).append(number)
    for key, texts in labels.items():
        if f"globals/{key}" not in shots[0]:
            for shot, text in zip(shots, texts, strict=True):
                shot[f"globals/{key}"] = text
    finding = _forget_failed(shots, failed, names)
    table = ShotTable(source, names, shots, units)
    table.advice |= by_flag(finding)
    return table


def _forget_failed(
    shots: list[dict[str, Any]], failed: dict[str, list[int]], names: list[str]
) -> Finding | None:
    """Take out the images that may be in the wrong place, and what lyse made of them."""
    finding = None
    for camera, numbers in failed.items():
        # A camera that never worked is not the one whose images were analysed.
        spoilt = (f"images/{camera}/", *["results/"] * (len(numbers) < len(shots)))
        for number in numbers:
            shots[number] |= {path: None for path in shots[number] if path.startswith(spoilt)}
        for shot, is_failed in zip(
            shots, np.isin(range(len(shots)), numbers).tolist(), strict=True
        ):
            shot[f"images/{camera}/failed_shot"] = is_failed
        files = tuple(names[number] for number in numbers[:4])
        finding = Finding(
            "missing-rows/failed-shots",
            count=len(numbers),
            of=len(shots),
            camera=camera,
            files=files,
        ).along_with(finding)
    return finding


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    with reading(path), open(path, "rb") as stream, open_hdf5(stream) as root:
        yield root


def shot_files(path: str) -> list[str]:
    found: list[str] = []
    for parent, folders, names in os.walk(path):
        shots = in_order(name for name in names if re.fullmatch(r"[^.].*\.h5", name))
        found += (os.path.relpath(os.path.join(parent, name), path) for name in shots)
        folders[:] = [] if shots else in_order(name for name in folders if name[0] != ".")
    return found


class ShotTable(ArrayTable):
    """A row for each shot, and a column for each global, result or image."""

    def __init__(
        self,
        source: str,
        files: list[str],
        shots: list[dict[str, Any]],
        units: list[dict[str, str]],
    ) -> None:
        paths = sorted(dict.fromkeys(path for shot in shots for path in shot), key=_is_image)
        super().__init__(source, ((p, [shot.get(p) for shot in shots]) for p in paths), nested=True)
        # Cameras call a frame "atoms", which must not be taken for the count of them.
        self.names = [p if _is_image(p) else n for p, n in zip(paths, self.names, strict=True)]
        self._files = files
        self.dims = dict.fromkeys(range(len(paths)), ("shot",))
        for column, path in enumerate(paths):
            if _is_image(path) and (axes := len(self.shape(column))) > 2:
                self.dims[column] = ("shot", *[""] * (axes - 3), "row", "column")
        self.settings = {c for c, path in enumerate(paths) if path.startswith("globals/")}
        for column, path in enumerate(paths):
            stated = sorted({shot[path] for shot in units if path in shot})
            # Shots that disagree give a unit such as "ms or us", which is refused if it is used.
            if len(stated) > 1 and not _are_seconds([shot.get(path) for shot in shots], stated):
                self.units[column] = " or ".join(stated)
            elif stated:
                self.notes[column] = stated[0] if len(stated) == 1 else "s"

    def place(self, column: int, element: int) -> str:
        return f"shot {self._files[element // math.prod(self.shape(column)[1:])]}"


def _are_seconds(values: list[Any], units: list[str]) -> bool:
    """Tell whether a global that was first typed as 20*us, and then set as 2e-5, stayed in SI."""
    return (
        len(units) == 2 and "s" in units and all(isinstance(v, float) and v < 1e-3 for v in values)
    )


def _values(root: Any) -> dict[str, Any]:
    values = {f"globals/{name}": _decoded(value) for name, value in root["globals"].attrs.items()}

    def visit(path: str, node: Any) -> None:
        if not hasattr(node, "shape"):
            values.update({f"results/{path}/{k}": _decoded(v) for k, v in node.attrs.items()})
        elif node.shape is not None and node.size <= _MOST_VALUES:
            values[f"results/{path}"] = node[()]

    if "results" in root:
        root["results"].visititems(visit)
    return values


def _images(root: Any, file: str) -> tuple[dict[str, LazyArray], list[str]]:
    """Return a shot's frames, which open the file again if read, and the cameras that failed."""
    found, failed = {}, []

    def read(path: str, index: Slices) -> Any:
        with _opened(file) as again:
            return again[path][index]

    def visit(path: str, node: Any) -> None:
        if not hasattr(node, "shape"):
            if node.attrs.get("failed_shot"):
                failed.append(path)
        elif len(shape := node.shape or ()) > 1:
            path = f"images/{path}"
            found[path] = LazyArray(shape, node.dtype, functools.partial(read, path))

    if "images" in root:
        root["images"].visititems(visit)
    return found, failed


def _is_image(path: str) -> bool:
    return path.startswith("images/") and not path.endswith("/failed_shot")


def _decoded(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(_JSON):
        return json.loads(value[len(_JSON) :])
    if type(value).__name__ in ("Reference", "Empty"):  # a null reference stands for None
        return None
    return value.item() if isinstance(value, np.generic) and not value.dtype.names else value


def _units(root: Any, values: dict[str, Any], known: dict[Any, str | None]) -> dict[str, str]:
    """Return the unit of each global that has one.

    Looking one up takes as long as reading two values. So but for a time, a global that has a value
    which it had before is `known` to have the same unit.
    """
    units, groups = {}, None
    for path, value in values.items():
        folder, _, name = path.partition("/")
        if folder != "globals":
            continue
        key = name, value if isinstance(value, int | float | str) else repr(value)
        if key not in known or usual_role(name) == "time":
            if groups is None:
                groups = [
                    (g.attrs, g["units"].attrs) for g in root["globals"].values() if "units" in g
                ]
            noted = (
                _unit(notes[name], typed.get(name, "")) for typed, notes in groups if name in notes
            )
            known[key] = next(filter(None, noted), None)
        if unit := known[key]:
            units[path] = unit
    return units


def _unit(note: Any, typed: Any) -> str | None:
    """Return a global's unit, from the note beside it and from what was typed for it."""
    unit = symbol(as_text(note))
    if not (measure := physical(unit)):
        return None
    # The note changes nothing: 20*us is stored as 2e-5.
    expression = as_text(typed).partition("#")[0]
    words = re.findall(r"([*/]?)\s*\b([A-Za-z]{1,3})\b", expression[:10_000])
    signs = {sign for sign, word in words if (physical(word) or "-")[0] == measure[0]}
    return measure[0] if signs and "/" not in signs else unit
