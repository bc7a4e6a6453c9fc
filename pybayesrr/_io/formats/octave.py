"""The text that Octave's `save` writes by default, whatever the suffix."""

import math
import re
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..tables.lazy import Deferred
from ..tables.table import Table
from ..tables.trees import MAX_DEPTH, nest
from .file import File
from .matlab import variables_table
from .text import plain_utf8

_MOST_IN_RANGES = 10**7  # values, which take no room in the file
_MOST_AT_ONCE = 10**5  # values. A larger array is parsed only if it is used.
_VARIABLE = re.compile(rb"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(rb"\s*# (\w+): (\d{1,9})[ \t]*\n")
_KINDS = rb"matrix|scalar|struct|cell|bool|range|string|handle|object"
_DENSE = r"((float|bool|u?int\d+) )?(matrix|scalar)|bool"


def table(file: File) -> Table | None:
    """Return the table in the variables."""
    if file.opening.startswith(b"Octave-1-"):
        raise InputError(f"{file.name}: Octave's own binary format cannot be read: save with -v7")
    data = plain_utf8(file.data, file.name) + b"\n"
    first = _VARIABLE.search(data, 0, 2048)
    if not first or not re.search(_KINDS, first[2]):
        return None
    parser, variables = _Parser(data, file.name), {}
    while found := parser.variable(0):
        variables[found[0]] = found[1]
    return variables_table(variables, parser.unread, file.name)


def expand_range(base: float, limit: float, step: float) -> Floats:
    """Return the values of ``base:step:limit``, as a row."""
    count = (limit - base) / step * (1 + 1e-12) + 1 if step else 0
    if not count < _MOST_IN_RANGES:
        raise ValueError(f"a range is longer than the limit of {_MOST_IN_RANGES:,}")
    return base + step * np.arange(float(int(max(count, 0))))[None, :]


class _Parser:
    """Reads from the start to the end, and never goes back."""

    def __init__(self, data: bytes, source: str) -> None:
        self.unread: list[str] = []
        self._data, self._source, self._at, self._in_ranges = data, source, 0, 0

    def variable(self, depth: int) -> tuple[str, Any] | None:
        """Return the name and value of the next variable, field or cell."""
        found = _VARIABLE.search(self._data, self._at)
        if not found:
            return None
        self._at = found.end()
        name, kind = (text.decode(errors="replace").strip() for text in found.groups())
        try:
            if depth > MAX_DEPTH:
                raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
            return name, self._value(name, kind, depth)
        except InputError:
            raise
        except ValueError as error:
            line = self._data.count(b"\n", 0, found.start()) + 1
            raise InputError(
                f"{self._source}, line {line}: {name!r:.60} cannot be read: {error!s:.100}"
            ) from None

    def _value(self, name: str, kind: str, depth: int) -> Any:
        if re.fullmatch(_DENSE, kind):
            shape, order = self._shape() if "matrix" in kind else ((1, 1), "C")
            size, text = math.prod(shape), self._until_keyword()
            if size > _MOST_AT_ONCE:
                return Deferred(shape, lambda: _matrix(text, shape, order))
            values = _matrix(text, shape, order)
            return values if size > 1 else values.item() if size else None
        if kind.endswith("range"):
            self._line()
            values = expand_range(*_numbers(self._until_keyword(), None)[:3].tolist())
            self._in_ranges += values.size
            if self._in_ranges > _MOST_IN_RANGES:
                raise ValueError(f"the ranges are longer than the limit of {_MOST_IN_RANGES:,}")
            return values
        if kind in ("string", "sq_string") and (count := self._keyword("elements")) is not None:
            texts = [self._text() for _ in range(count)]
            return texts[0] if count == 1 else texts
        if kind == "cell":
            shape, _ = self._shape()
            cells = [self._member(depth)[1] for _ in range(math.prod(shape))]
            return nest(cells, shape) if cells else None
        if kind in ("scalar struct", "struct"):
            shape, _ = self._shape()
            fields = dict(self._member(depth) for _ in range(self._count("length")))
            return fields if math.prod(shape) == 1 else _rows(fields, sum(n != 1 for n in shape))
        if kind == "function handle":
            self._skip_captured(depth)
        if "null" not in kind:
            self.unread.append(f"{name!r:.60} (a {kind:.40}, which is not read)")
        return None

    def _member(self, depth: int) -> tuple[str, Any]:
        if (found := self.variable(depth + 1)) is None:
            raise ValueError("the file ends within it")
        return found

    def _skip_captured(self, depth: int) -> None:
        following = _VARIABLE.search(self._data, self._at)
        text = self._data[self._at : following.start() if following else None]
        if captured := re.search(rb"# length: (\d{1,9})\n", text):
            for _ in range(int(captured[1])):
                self._member(depth)

    def _keyword(self, name: str) -> int | None:
        found = _KEYWORD.match(self._data, self._at)
        if not found or found[1] != name.encode():
            return None
        self._at = found.end()
        return int(found[2])

    def _count(self, name: str) -> int:
        if (count := self._keyword(name)) is None:
            raise ValueError(f"'# {name}:' is missing")
        return count

    def _line(self) -> bytes:
        start, self._at = self._at, self._data.find(b"\n", self._at) + 1 or len(self._data)
        return self._data[start : self._at]

    def _shape(self) -> tuple[tuple[int, ...], str]:
        """Return the shape, and the order in which numbers are listed."""
        if (axes := self._keyword("ndims")) is None:
            return (self._count("rows"), self._count("columns")), "C"
        words = self._line().split()
        if not len(words) == axes <= 16 or not all(w.isdigit() and len(w) < 10 for w in words):
            raise ValueError("its shape is damaged")
        return tuple(map(int, words)), "F"

    def _until_keyword(self) -> memoryview:
        start, self._at = self._at, self._data.find(b"#", self._at) % (len(self._data) + 1)
        return memoryview(self._data)[start : self._at]

    def _text(self) -> str:
        length = self._count("length")
        start, self._at = self._at, min(self._at + length, len(self._data))
        return self._data[start : self._at].decode(errors="replace")


def _matrix(text: memoryview, shape: tuple[int, ...], order: str) -> Floats:
    values = _numbers(text, math.prod(shape))
    return values.reshape(shape[::-1]).T if order == "F" else values.reshape(shape)


def _numbers(text: memoryview, count: int | None) -> Floats:
    words = bytes(text).replace(b"NA", b"nan").split()
    if len(words) != count if count is not None else len(words) < 3:
        raise ValueError(f"it has {len(words)} values where there should be {count or 3}")
    return np.fromiter(map(float, words), np.float64, len(words))


def _rows(fields: dict[str, Any], axes: int) -> Any:
    """Turn the cells of each field into a struct for each element."""
    if not axes or not fields or any(cells is None for cells in fields.values()):
        return fields if not axes else None
    if not all(isinstance(cells, list) for cells in fields.values()):
        raise ValueError("its fields are not of its shape")
    rows = zip(*fields.values(), strict=True)
    return [_rows(dict(zip(fields, row, strict=True)), axes - 1) for row in rows]
