"""MATLAB's files of version 7.3, and Octave's with -hdf5. Both keep their axes reversed."""

from typing import Any

from ..tables.cells import as_text
from ..tables.lazy import as_lazy, unreadable
from ..tables.table import Table
from ..tables.trees import MAX_DEPTH, nest
from .file import File
from .hdf5_tree import as_array
from .matlab import OBJECT, variables_table

_MOST_TEXT = 10**5  # characters in a variable


def table(file: File) -> Table | None:
    """Return the table in the variables, with their axes as MATLAB shows them."""
    root = file.hdf5
    nodes = {name: root.get(name) for name in root if not name.startswith("#")}
    nodes = {name: node for name, node in nodes.items() if node is not None}
    marks = ("MATLAB_class", "OCTAVE_NEW_FORMAT")
    if not any(mark in node.attrs for node in nodes.values() for mark in marks):
        return None
    workspace = _Workspace(root, file.size)
    variables = {name: workspace.value(node, 0) for name, node in nodes.items()}
    texts = {name: text for name, text in variables.items() if isinstance(text, str)}
    unread = workspace.unread + [
        f"{name!r} (the text {text!r:.40})" for name, text in texts.items()
    ]
    return variables_table(
        {n: v for n, v in variables.items() if n not in texts}, unread, file.name
    )


class _Workspace:
    def __init__(self, root: Any, size: int) -> None:
        self.unread: list[str] = []
        self._root = root
        self._visits = size // 8  # no sound file refers to more, so this ends any that loops

    def value(self, node: Any, depth: int) -> Any:
        self._visits -= 1
        if depth > MAX_DEPTH or self._visits < 0:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep, or refers to itself")
        attributes = set(node.attrs)
        kind = as_text(node.attrs["MATLAB_class"]) if "MATLAB_class" in attributes else ""
        if "OCTAVE_NEW_FORMAT" in attributes:
            return self._octave(node, depth)
        if "MATLAB_empty" in attributes:
            return None
        if attributes & {"MATLAB_object_decode", "MATLAB_sparse"} or kind in _OPAQUE:
            self.unread.append(OBJECT)
            return None
        if not hasattr(node, "shape"):
            return self._struct(node, depth)
        if node.shape is None:
            return None
        if node.dtype.kind == "O":
            return nest(self._referred(node, depth), node.shape[::-1])
        if kind == "char":
            codes = node[()].T.reshape(node.shape[-1], -1) if node.size < _MOST_TEXT else ()
            lines = ["".join(map(chr, row.tolist())) for row in codes]
            return lines[0] if len(lines) == 1 else lines
        if node.size == 1:
            return node[()].item()
        if node.dtype.names:  # complex numbers
            return unreadable("its numbers are complex", node.shape[::-1])
        return as_lazy(as_array(node)).transposed()

    def _referred(self, node: Any, depth: int) -> list[Any]:
        if node.size > self._visits:
            raise ValueError("it refers to more than it holds")
        return [self.value(self._root[link], depth + 1) for link in node[()].flat]

    def _struct(self, group: Any, depth: int) -> Any:
        fields = dict(group.items())
        # In an array of structs, each field is an array of references that has no class.
        arrays = [
            node
            for node in fields.values()
            if hasattr(node, "shape")
            and node.dtype.kind == "O"
            and "MATLAB_class" not in node.attrs
        ]
        if not arrays or len(arrays) < len(fields):
            return {name: self.value(node, depth + 1) for name, node in fields.items()}
        columns = [self._referred(node, depth) for node in arrays]
        rows = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        return nest(rows, arrays[0].shape[::-1])

    def _octave(self, group: Any, depth: int) -> Any:
        kind, node = as_text(group["type"][()]), group["value"]
        if kind.endswith("range"):
            from .octave import expand_range

            return expand_range(*node[()].item()[:3])
        if kind == "cell":
            shape = tuple(node["dims"][()].tolist()[::-1])
            return nest(
                [self.value(node[k], depth + 1) for k in sorted(node) if k != "dims"], shape
            )
        if "string" in kind or "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return None
        value = self.value(node, depth + 1)
        if kind == "struct" and all(isinstance(field, list) for field in value.values()):
            return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
        return value


_OPAQUE = ("string", "table", "duration", "datetime", "categorical", "function_handle")
