"""Finding the runs in files, folders and patterns."""

import contextlib
import functools
import glob
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .._base.errors import InputError, reading
from .._base.guarded import COPIES
from .._data.record import Record, shots_of
from .._io.formats.column_files import is_one_run
from .._io.formats.hdf5 import open_hdf5
from .sandbox import Sandbox

_SMALL = 2**14  # bytes


def find_runs(sources: Any, output: str) -> dict[str, str]:
    """Return the path of each run by its name, which does not depend on the working folder."""
    given = sources if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    real, seen = functools.cache(os.path.realpath), set[str]()  # many files share a folder
    own = re.compile(f"{re.escape(_identity(output, real))}({COPIES})?")
    home, paths = os.path.join(os.path.dirname(_resolved(output, real)), ""), []
    with contextlib.closing(Sandbox()) as sandbox:
        for source in given:
            if _is_plain_file(source):  # as thousands may be, so it is looked at only once
                folder, name = os.path.split(os.fsdecode(source))
                path = os.path.join(real(folder), name)
                paths.append((path, os.path.normcase(path)))
                continue
            found = (_resolved(path, real) for path in _expand(source))
            runs = (run for path in found for run in _walk(path, seen, sandbox))
            paths += [(run, _identity(run, real)) for run in runs]
    named = {
        path.removeprefix(home).replace(os.sep, "/"): path
        for path, identity in paths
        if not own.fullmatch(identity)
    }
    if not named:
        raise InputError("the sources hold no files")
    return named


def is_small(data: str | Record | InputError) -> bool:
    """Whether a run is a plain file or a group of so few rows that many are best taken together."""
    if not isinstance(data, str):
        return not isinstance(data, Record) or shots_of(data).size <= _SMALL // 8
    try:
        status = os.stat(data)
    except OSError:
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size <= _SMALL


def small_text(path: str) -> bytes | None:
    """Return all that a file holds, if it is small."""
    with contextlib.suppress(OSError):
        if is_small(path):
            with open(path, "rb", buffering=0) as file:
                return file.read()
    return None


def _is_plain_file(source: Any) -> bool:
    try:
        return isinstance(source, str | os.PathLike) and stat.S_ISREG(os.lstat(source).st_mode)
    except (OSError, ValueError):
        return False


def _expand(source: Any) -> list[str]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"sources are paths or patterns, not {type(source).__name__}")
    path = os.path.expanduser(os.fsdecode(source))
    found = [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))
    if not found:
        raise InputError(f"{path}: there is no such file or folder, and nothing matches it")
    return found


def _resolved(path: str, real: Callable[[str], str]) -> str:
    """Follow links to folders. A link to a file keeps its name, which may be all that labels it."""
    folder, name = (path, "") if os.path.isdir(path) else os.path.split(path)
    return os.path.normpath(os.path.join(real(folder), name))


def _identity(path: str, real: Callable[[str], str]) -> str:
    folder, name = os.path.split(path)
    return os.path.normcase(
        real(path) if os.path.islink(path) else os.path.join(real(folder), name)
    )


def _walk(path: str, seen: set[str], sandbox: Sandbox) -> Iterator[str]:
    if not os.path.isdir(path):
        if os.path.isfile(path) or not os.path.exists(path):  # a pipe would be waited on for ever
            yield path
        return
    path = os.path.realpath(path)
    if path in seen:
        return
    seen.add(path)
    try:
        inside = [os.path.join(path, name) for name in sorted(os.listdir(path)) if name[0] != "."]
    except OSError:
        yield path  # its row will say why
        return
    shots = [file for file in inside if file.endswith(".h5")]
    if any(_is_shot(file, sandbox) for file in shots[:3]):  # the first may be damaged
        yield path
        inside = [file for file in inside if not file.endswith(".h5")]
    elif is_one_run(path):
        yield path
        inside = [entry for entry in inside if os.path.isdir(entry)]
    for entry in inside:
        yield from _walk(entry, seen, sandbox)


def _is_shot(path: str, sandbox: Sandbox) -> bool:
    """Whether this is a labscript file, which is one shot of the run that its folder holds."""
    try:
        return os.path.isfile(path) and sandbox.call(_has_globals, path)
    except InputError:
        return False


def _has_globals(path: str) -> bool:
    with reading(path), open(path, "rb") as file, open_hdf5(file) as root:
        return "globals" in root
