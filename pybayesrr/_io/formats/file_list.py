"""A list of files with the same columns, whose names may give more."""

import functools
import os
from collections.abc import Sequence
from contextlib import ExitStack

from ..._base.errors import InputError
from ..tables.joined import JoinedTable
from ..tables.table import Table
from ..tables.trees import MatrixTable
from . import labscript, open_path
from .file_names import settings_in
from .site_labels import with_same_sites

_MOST_OPEN = 2  # so that two readers can pass from one file to the next
_WIDEST_TABLE = 8  # columns without names. A wider matrix holds sites or pixels.


def open_paths(paths: Sequence[str], stack: ExitStack, source: str = "") -> Table:
    """Return the one table in some files."""
    source = source or f"the list of {len(paths)} files"
    seen: dict[str, int] = {}
    for number, path in enumerate(paths):
        if seen.setdefault(os.path.normcase(os.path.abspath(path)), number) != number:
            raise InputError(f"{path}: it is in the list twice")
    labels = settings_in(paths)
    if labscript.is_shot(paths[0]):
        return labscript.listed(paths, source, labels)
    files = stack.enter_context(OpenFiles())
    parts = [files.detached(path) for path in paths]
    if all(len(part.sheets) < 2 for part in parts):
        return _joined(source, parts, labels)
    names = [name for name in parts[0].sheets if all(name in part.sheets for part in parts)]
    if not names:
        raise InputError(f"{source}: they have no sheet in common")
    sheets: dict[str, Table] = {
        name: _joined(f"{source}, sheet {name!r}", [part.sheets[name] for part in parts], labels)
        for name in names
    }
    sheets[names[0]].sheets = sheets
    return sheets[names[0]]


def _joined(source: str, parts: list[Table], labels: dict[str, list[str]]) -> JoinedTable:
    for part in parts:
        shots = part.shots  # whose corrected photon counts are no column of the table
        is_own = shots is not None and not (shots.depths is None and shots.measured is None)
        if is_own or part.readout != parts[0].readout or len(part.readout or ()) > 1:
            raise part.error("it has depths or calibrations of its own, so read it on its own")
    # A matrix is its columns only if it has no name, and if that is so in every file.
    matrices = [part for part in parts if isinstance(part, MatrixTable)]
    has_arrays = any(not part.flat for part in parts)
    if has_arrays or any(part.matrix or len(part.names) > _WIDEST_TABLE for part in matrices):
        parts = [part.whole if isinstance(part, MatrixTable) else part for part in parts]
    table = JoinedTable(source, with_same_sites(parts), labels)
    table.readout = parts[0].readout
    return table


class OpenFiles(ExitStack):
    """The tables in the last few files. A system lets a process hold only so many open."""

    def __init__(self) -> None:
        super().__init__()
        self._open: dict[str, tuple[Table, ExitStack]] = {}
        self.callback(self._close_all_but, 0)

    def detached(self, path: str) -> Table:
        """Return the table in a file, which is opened again when its large arrays are read."""
        with ExitStack() as stack:
            table = open_path(path, stack)
            table.detach(functools.partial(self._table, path))
        return table

    def _table(self, path: str) -> Table:
        if path not in self._open:
            self._close_all_but(_MOST_OPEN - 1)
            with ExitStack() as stack:
                self._open[path] = open_path(path, stack), stack.pop_all()
        return self._open[path][0]

    def _close_all_but(self, count: int) -> None:
        while len(self._open) > count:
            self._open.pop(next(iter(self._open)))[1].close()
