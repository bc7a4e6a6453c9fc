"""Stacks of camera frames as columns, and when several of them are the parts of one."""

import math
import re
from collections.abc import Sequence

from ..tables.arrays import ArrayTable
from ..tables.lazy import END_TO_END, LazyArray, joined

PIXELS = ("row", "column")  # the last axes, whose names say that the format has fixed their order
MOST_IMAGES = 4  # of one shot: before and after, with a background or a second species
Named = tuple[str, LazyArray, tuple[str, ...]]  # a stack, and the names of its axes before the rows


def frame_table(stacks: Sequence[Named], source: str) -> ArrayTable:
    """Return a column for each kind of stack in one file. The only kind is called ``frames``."""
    kinds: dict[str, list[Named]] = {}
    for kind, stack in zip(_kinds(stacks), stacks, strict=True):
        kinds.setdefault(kind, []).append(stack)
    columns = [
        (kind if len(kinds) > 1 and kind else "frames", _end_to_end(parts, source), parts[0][2])
        for kind, parts in kinds.items()
    ]
    is_alike = len({stack.shape[1:] for _, stack, _ in stacks}) == 1
    if is_offered := is_alike and all(name != "frames" for name, _, _ in columns):
        columns.append(("frames", _end_to_end(stacks, source), stacks[0][2]))
    table = ArrayTable(source, (column[:2] for column in columns))
    if is_offered:
        table.names = [*table.paths[:-1], END_TO_END]
    for column, (_, _, dims) in enumerate(columns):
        table.dims[column] = (*dims, *PIXELS)
    return table


def _end_to_end(stacks: Sequence[Named], source: str) -> LazyArray:
    return stacks[0][1] if len(stacks) == 1 else joined([stack[1] for stack in stacks], source)


def _kinds(stacks: Sequence[Named]) -> list[str]:
    """Return a name for each stack, which is the same for those that surely continue each other."""
    names, shapes = [name for name, _, _ in stacks], [stack.shape for _, stack, _ in stacks]
    if all(math.prod(shape[:-2]) == 1 for shape in shapes):
        # A frame at a time, which may be numbered.
        return [re.sub(r"[-_ ]*\d+$", "", name) for name in names] if len(names) > 2 else names
    # A few equal stacks may be a run's first images and its second, though no name says so.
    if 1 < len(stacks) <= MOST_IMAGES and len(set(shapes)) == len(set(names)) == 1:
        return [f"{name or 'stack'}_{number}" for number, name in enumerate(names)]
    return names
