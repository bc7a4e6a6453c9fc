"""Finding the datasets in HDF5, also behind links and in other files."""

import operator
import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ..tables.lazy import Deferred, LazyArray, Slices, unreadable
from ..tables.names import usual_role
from ..tables.trees import MAX_DEPTH
from .file import File

_ALL = 3  # HDF5's H5S_SEL_ALL
_LONGEST_STEP = 8  # for which the values in between are read too, and dropped


def datasets_in(file: File, top: str = "/") -> dict[str, Any]:
    """Return the datasets under a group by their paths.

    Those that links lead to come last. One whose values cannot be reached is a `Deferred`.
    """
    group, found = file.hdf5[top], {}

    def by_path() -> Any:
        return file.hdf5_by_path[top]  # from a file object, other files' values would be zeros

    def visit(path: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None:
            found[path] = node

    group.visititems(visit)
    # A second name for a dataset is listed only if it says something new.
    known = {(node, _meaning(path)) for path, node in found.items()}
    for path, node in _linked(group, "", by_path, set()):
        if (node, _meaning(path)) not in known:
            known.add((node, _meaning(path)))
            visit(path, node)
    for path, node in found.items():
        if getattr(node, "is_virtual", False):
            try:
                found[path] = _with_all_sources(node := by_path()[path], node.file.filename)
            except (OSError, KeyError, RuntimeError, ValueError) as error:
                found[path] = unreadable(f"its values are in other files: {error}", node.shape)
    return found


def as_array(dataset: Any) -> Any:
    """Return a dataset such that any part of it, or of one of its fields, is read quickly."""
    if isinstance(dataset, Deferred) or not dataset.shape or dataset.dtype.subdtype:
        return dataset
    if dataset.dtype.kind not in "biufV":  # text
        return dataset

    def read(index: Slices) -> Any:
        # HDF5 takes steps along the last axis a value at a time, which is many times slower.
        last = index[-1]
        if last.step > _LONGEST_STEP:
            return dataset[index]
        return dataset[(*index[:-1], slice(last.start, last.stop))][..., :: last.step]

    def field(name: str) -> LazyArray:
        kind, axes = dataset.dtype[name], dataset.ndim
        return LazyArray(
            (*dataset.shape, *kind.shape),
            kind.base,
            lambda index: dataset.fields(name)[index[:axes]][(..., *index[axes:])],
        )

    array = LazyArray(dataset.shape, dataset.dtype, read)
    array.fields = {name: field(name) for name in dataset.dtype.names or ()}
    return array


def _meaning(path: str) -> str:
    name = path.rpartition("/")[2]
    return usual_role(name) or name


def _linked(group: Any, prefix: str, by_path: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield every dataset under every name, also through the links that h5py does not visit."""
    seen.add(group)
    for name in group:
        path, link = f"{prefix}{name}", group.get(name, getlink=True)
        try:
            node = by_path()[path] if hasattr(link, "filename") else group[name]
        except (OSError, KeyError, RuntimeError) as error:
            target = f"{getattr(link, 'filename', '')} {getattr(link, 'path', '')}".strip()
            why = error if isinstance(error, OSError) else "it is not there"
            node = unreadable(f"it is a link to {target}: {why}")
        if not hasattr(node, "keys"):
            yield path, node
        elif node not in seen:
            yield from _linked(node, f"{path}/", by_path, seen)


def _with_all_sources(virtual: Any, home: str, depth: int = 0) -> Any:
    """Return a virtual dataset once it is sure that HDF5 will not fill in any of its values."""
    if depth > MAX_DEPTH:
        raise OSError("they refer to each other")
    mappings = virtual.virtual_sources()
    for space, name, dataset, part in mappings:
        path = home if name == "." else _source_file(name, home)
        with ExitStack() as stack:
            root = File(stack.enter_context(open(path, "rb")), name, stack, path).hdf5
            if dataset not in root or not _holds(root[dataset], part, space.get_select_npoints()):
                raise OSError(f"{name} lacks {dataset}, or part of it")
            if root[dataset].is_virtual:
                _with_all_sources(root[dataset], path, depth + 1)
    if sum(mapping.vspace.get_select_npoints() for mapping in mappings) < virtual.size:
        raise OSError("some of them are in none")
    return virtual


def _source_file(name: str, home: str) -> str:
    """Return the file that HDF5 will take. If an absolute path is gone, it tries others."""
    relative = os.path.basename(name) if os.path.isabs(name) else name
    paths = [name] * os.path.isabs(name) + [os.path.join(os.path.dirname(home), relative), relative]
    for path in filter(os.path.isfile, paths):
        return path
    raise OSError(f"{name} is not there")


def _holds(source: Any, part: Any, count: int) -> bool:
    """Tell whether a dataset has the `count` values that are selected of it."""
    if part.get_select_type() == _ALL:
        return bool(source.size == count)
    last = part.get_select_bounds()[1]
    return len(last) == source.ndim and all(map(operator.lt, last, source.shape))
