"""What a user's word for a column stands for: a name, a position, a pattern or an index."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import InputError
from ..tables.cells import fold
from ..tables.names import is_total, split_name, unit_in
from ..tables.table import Table

Index = tuple[Any, ...]  # of integers and slices, and at most one Ellipsis
AXES = ("time", "shot", "repeat", "site", "row", "column")  # words that an index takes for ":"
_INTEGER = r"\s*([-+]?[0-9]{1,18})?\s*"


class Pick(NamedTuple):
    """One column, or several side by side on a last axis, and the part that is wanted."""

    columns: tuple[int, ...]
    spelling: str
    part: Index | None = None
    sites: tuple[str, ...] = ()  # what the * of a pattern stood for in each column
    axes: tuple[str, ...] = ()  # the user's name for each entry of `part`, or ""

    @property
    def column(self) -> int:
        """The column whose name and unit speak for all."""
        return self.columns[0]

    @property
    def title(self) -> str:
        """What a message calls it."""
        return self.spelling if self.spelling.isdecimal() else repr(self.spelling[:80])

    def take(self, table: Table, arrays: Sequence[Any]) -> tuple[NDArray[Any], list[str]]:
        """Return its part of an array for each column, and the axes' names, or "" for none."""
        dims = ("row",) if table.flat else table.dims.get(self.column, ())
        if len({array.shape for array in arrays}) > 1:
            raise table.error(f"the columns of {self.title} differ in shape")
        if not self.sites:
            return self._cut(table, np.stack(arrays, -1) if len(arrays) > 1 else arrays[0], dims)
        parts = [self._cut(table, array, dims) for array in arrays]
        return np.stack([part for part, _ in parts], -1), [*parts[0][1], "site"]

    def dims(self, table: Table) -> list[str]:
        """Return the names of the axes that it takes, without loading anything."""
        return self.take(table, [np.broadcast_to(0, table.shape(c)) for c in self.columns])[1]

    def with_axes(self, table: Table, names: Sequence[str]) -> str:
        """Return its spelling with names for the axes that it takes and that are longer than 1."""
        if self.sites:
            return self.spelling
        stem, _, text = self.spelling.rpartition("[") if self.part else (self.spelling, "", "")
        words = [word.strip() for word in text.removesuffix("]").split(",") if word.strip()]
        shape = (*table.shape(self.column), *[len(self.columns)] * (len(self.columns) > 1))
        at = words.index("...") if "..." in words else len(words)
        rest = words[at + 1 :]
        words = [*words[:at], *[":"] * (len(shape) - at - len(rest)), *rest]
        left = iter(names)
        for axis, word in enumerate(words[: len(shape)]):
            if shape[axis] > 1 and (":" in word or word in AXES):
                name = next(left, "")
                words[axis] = name if name and (word == ":" or word in AXES) else word
        return f"{stem}[{', '.join(words)}]"

    def _cut(self, table: Table, array: Any, dims: Sequence[str]) -> tuple[Any, list[str]]:
        names = [*dims, *[""] * array.ndim][: array.ndim]
        if self.part is None:
            return array, names
        index, told = list(self.part), list(self.axes or [""] * len(self.part))
        if len(index) == 1 and array.ndim == 2 and 1 in array.shape:  # a row or a column vector
            array, names = array.reshape(-1), [names[array.shape[0] == 1]]
        if ... in index:
            at = index.index(...)
            told[at : at + 1] = [""] * (array.ndim - len(index) + 1)
            index[at : at + 1] = [slice(None)] * (array.ndim - len(index) + 1)
        try:
            part = np.asarray(array[tuple(index)])
        except IndexError:
            why = f"{self.title} does not fit the shape {array.shape}; indices count from 0"
            raise table.error(why) from None
        if not part.size:
            raise table.error(f"{self.title} selects nothing of the shape {array.shape}")
        # Files that are stacked may be a site each, but not those that are put end to end.
        is_joined = table.files is not None and len(table.files) > table.files[-1] + 1
        if table.files is not None and told[0] in ("row", "column", *["site"] * int(is_joined)):
            raise table.error(f"{self.title}: its first axis joins the files, and is no {told[0]}")
        names = [
            ours or theirs for ours, theirs in itertools.zip_longest(told, names, fillvalue="")
        ]
        dropped = {axis for axis, part in enumerate(index) if isinstance(part, int)}
        return part, [name for axis, name in enumerate(names) if axis not in dropped]


def whole(table: Table, column: int) -> Pick:
    """Return all of one column."""
    return Pick((column,), table.spelling(column))


def locate(table: Table, wanted: Any) -> Pick:
    """Return what the user's word stands for, or say that the table has no such thing."""
    if (pick := search(table, wanted)) is None:
        raise no_column(table, wanted)
    return pick


def no_column(table: Table, wanted: Any) -> InputError:
    """Return the error for a word that stands for no column."""
    import difflib

    close = difflib.get_close_matches(f"{wanted!s:.60}", [n[:60] for n in table.names[:5000]], 1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    unread = f"; it also holds {', '.join(table.unread[:5])}" if table.unread else ""
    return table.error(
        f"there is no column {wanted!r:.60}{hint}; give a position from 0, or one of "
        f"{table.listing()}{unread}"
    )


def search(table: Table, wanted: Any) -> Pick | None:
    """Return what the user's word stands for, or None. A column of that very name wins."""
    if not isinstance(wanted, str):
        is_integer = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
        return whole(table, int(wanted)) if is_integer and 0 <= wanted < len(table.names) else None
    if (column := _named(table, wanted, loosely=not re.search(r"[*\[]", wanted))) is not None:
        return whole(table, column)
    if re.fullmatch("[0-9]{1,9}", wanted):  # the command line has only text
        return search(table, int(wanted))
    name, bracket, rest = wanted.strip().rpartition("[")
    if bracket and rest.endswith("]"):
        return _indexed(table, name.strip(), rest[:-1], wanted)
    return _pattern(table, wanted)


def _named(table: Table, wanted: str, loosely: bool) -> int | None:
    folded, key = fold(wanted), split_name(wanted) if loosely else None
    tests: list[Callable[[str, str], bool]] = [
        lambda name, path: path == wanted,
        lambda name, path: name == wanted,
        lambda name, path: path.endswith((f"/{wanted}", f".{wanted}")),
        lambda name, path: fold(name) == folded,
        lambda name, path: key in (split_name(name), (split_name(name)[0], "")),
    ]
    for test in tests if wanted else ():
        pairs = enumerate(zip(table.names, table.paths, strict=True))
        found = [column for column, pair in pairs if test(*pair)]
        if len(found) > 1:
            raise table.error(
                f"{wanted!r:.60} could be any of {table.listing(found)}: "
                "give its full name or its position from 0"
            )
        if found:
            return found[0]
    return None


def _indexed(table: Table, name: str, text: str, wanted: str) -> Pick | None:
    if "[" in name and re.search(r"\[[\d\s:,+-]*\]$", name):
        raise table.error(f"write {wanted!r:.60} with one pair of brackets, as in counts[:, 0]")
    words = [word.strip() for word in text.strip().removesuffix(",").split(",")]
    axes = tuple(word if word in AXES else "" for word in words)
    index = parse_index(",".join(":" if word in AXES else word for word in words))
    if any(axes.count(word) > 1 for word in AXES):
        raise table.error(f"{wanted!r:.60} gives two axes one name")
    is_table = name in ("", table.matrix)
    base = None if is_table else search(table, name)
    if index is None:
        if (
            re.fullmatch(r"[^\W\d]+|%", text)
            and (column := _named(table, wanted, True)) is not None
        ):
            return whole(table, column)  # the brackets hold a unit
        if base or is_table:
            raise table.error(
                f"{wanted!r:.60} has no index that can be read: use integers and slices, as in "
                f"counts[:, 0] or counts[1::2], or name an axis as {', '.join(AXES)}"
            )
        return None
    if not is_table:
        return base and base._replace(spelling=wanted, part=index, axes=axes)
    width = len(table.names) - table.labels
    if width == 1 and (not table.flat or len(index) == 1):
        return Pick((0,), wanted, index, axes=axes)
    if not table.flat:
        raise table.error(f"{wanted!r:.60} needs the name of one of {table.listing()}")
    if len(index) == 2 and isinstance(index[1], int) and -width <= index[1] < width:
        return Pick((index[1] % width,), wanted, index[:1])  # which keeps its name and unit
    return Pick(tuple(range(width)), wanted, index, axes=axes)


def parse_index(text: str) -> Index | None:
    """Return the integers and slices in a text such as ``1::2, 0``, or None. Nothing is run."""
    index: list[Any] = []
    for part in text.strip().removesuffix(",").split(","):
        found = [re.fullmatch(_INTEGER, bound.strip()) for bound in part.split(":")]
        bounds = [None if match[1] is None else int(match[1]) for match in found if match]
        if part.strip() == "..." and ... not in index:
            index.append(...)
        elif len(bounds) < len(found) or len(bounds) > 3 or bounds == [None] or bounds[2:] == [0]:
            return None
        else:
            index.append(bounds[0] if len(bounds) == 1 else slice(*bounds))
    return tuple(index)


def _pattern(table: Table, wanted: str) -> Pick | None:
    if wanted.count("*") != 1:
        return None
    head, tail = wanted.split("*")
    for names, same in ((table.names, str), (table.paths, str), (table.names, str.lower)):
        sites = {
            column: name[len(head) : len(name) - len(tail)]
            for column, name in enumerate(names)
            if len(name) > len(head + tail)
            and same(name).startswith(same(head))
            and same(name).endswith(same(tail))
        }
        # A column such as site_total would count every atom twice.
        sites = {column: site for column, site in sites.items() if not is_total(site.strip("_"))}
        if len(set(sites.values())) < len(sites):
            raise table.error(f"{wanted!r:.60} matches one name twice in {table.listing(sites)}")
        if sites:
            return Pick(tuple(sites), wanted, None, tuple(sites.values()))
    return None


def unit_of(table: Table, column: int) -> str:
    """Return the unit that a source gives for a column, or ``""``."""
    return table.units.get(column) or unit_in(table.names[column]) or table.notes.get(column, "")
