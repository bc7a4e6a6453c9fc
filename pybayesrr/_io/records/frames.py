"""Camera frames in a table, which become columns of photon counts before its rows are read."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.findings import findings_of
from ..._base.parallel import progress_bar
from ..._base.syntax import typed
from ..columns.picks import Pick, locate, search, whole
from ..tables.lazy import LazyArray, Slices
from ..tables.names import COUNTED, OUTCOMES, usual_role
from ..tables.table import MAX_ROWS, Table
from .added import Added
from .time_axis import GIVEN_TIMES

if TYPE_CHECKING:
    from ..._imaging.site_map import SiteMap

_MOST_FRAMES = 10**7
_SHOTS, _CHANNELS = ("shot", "time", "repeat"), [("channel",), ("z",)]  # names of axes
_FEW, _SIDE = 36, 512  # frames, and pixels of each side, that show which axes are the pixels'
_SMOOTH, _SMOOTHER = 5.0, 2.5  # standard deviations, and times those of the other reading

_NARROWEST, _SAMPLE, _SAMPLE_PIXELS = 5, 200, 2**22
# Pixels of one spot blink together, and most pixels lie between the spots. Neither is so of sites.
_TOGETHER, _DARK, _WIDE = 0.4, 0.75, 12


def frame_picks(table: Table, columns: Mapping[str, Any]) -> dict[str, Pick]:
    """Return the frames that the user names, or else those of usual names if nothing else is."""
    picks = {role: locate(table, columns[role]) for role in COUNTED if role in columns}
    if columns.keys() & {*OUTCOMES, "photons_before"}:
        if picks:
            raise InputError("columns may name frames or else what was counted in them, not both")
        return {}
    usual = [usual_role(name) for name in table.names]
    if picks or not set(usual) & set(OUTCOMES):
        taken = {pick.column for pick in picks.values()}
        for role in COUNTED.keys() - picks.keys():
            found = [c for c, own in enumerate(usual) if own == role and len(table.shape(c)) > 2]
            if len(found) == 1 and found[0] not in taken:
                picks[role] = whole(table, found[0])
    if "frames" not in picks and "frames_before" in columns:
        raise InputError("frames_before goes with frames")
    return {role: picks[role] for role in COUNTED if role in picks} if "frames" in picks else {}


def stack_of(table: Table, pick: Pick) -> LazyArray:
    """Return a pick's frames, unread, with the rows and the columns last."""
    return _oriented(table, pick)[0]


def _oriented(
    table: Table, pick: Pick, array: LazyArray | None = None
) -> tuple[LazyArray, list[str]]:
    """Return a pick's frames, and the names of the axes that come before their pixels."""
    if len(pick.columns) > 1:
        raise table.error(f"{pick.title} is several columns, and frames must be one array")
    pick = _by_channel(table, pick)
    names = pick.dims(table)
    stack = (array or table.sliceable(pick.column)).view(pick.part or ())
    if len(stack.shape) < 3 or not math.prod(stack.shape):
        raise table.error(
            f"{pick.title} has the shape {stack.shape}, and frames are shots × rows × columns"
        )
    pixels = _named_pixels(names) or _unnamed_pixels(table, pick, stack)
    if names[0] == "entry" and 0 in pixels:
        raise table.error(
            f"{pick.title} has its shots last, and files are joined along their first axis: "
            "read each on its own, or save the release times in each"
        )
    others = [axis for axis in range(len(names)) if axis not in pixels]
    if others + pixels != sorted(others + pixels):
        stack = stack.transposed(others + pixels)
    return stack, [names[axis] for axis in others]


def _by_channel(table: Table, pick: Pick) -> Pick:
    """Take a slice such as ``[1::2]`` of shots × channels as one of their frames in a row."""
    shape, part = table.shape(pick.column), pick.part or ()
    is_channels = len(shape) == 4 and table.dims.get(pick.column, ())[1:2] in _CHANNELS
    if not is_channels or len(part) != 1 or not isinstance(part[0], slice):
        return pick
    pages = range(shape[0] * shape[1])[part[0]]
    if not pages or pages.step < 0 or pages.step % shape[1]:
        return pick
    shots = slice(pages[0] // shape[1], pages[-1] // shape[1] + 1, pages.step // shape[1])
    return pick._replace(part=(shots, pages[0] % shape[1]), axes=())


def _named_pixels(names: list[str]) -> list[int] | None:
    """Return the axes of the rows and the columns, if the format or the user has named enough."""
    if "row" in names and "column" in names:
        return [names.index("row"), names.index("column")]
    for are_pixels in ([n in ("x", "y") for n in names], [n not in _SHOTS for n in names]):
        if sum(are_pixels) == 2:
            return np.flatnonzero(are_pixels).tolist()
    return None


def _unnamed_pixels(table: Table, pick: Pick, stack: LazyArray) -> list[int]:
    """Return the last two axes, as NumPy has them, or the first two, as MATLAB mostly does.

    Sizes only raise the question. The light in the frames answers it, or else the user must.
    """
    shape, is_matlab = stack.shape, table.axis_order.get(pick.column) == "matlab"
    start = int(len(shape) > 3 and pick.dims(table)[0] == "file")  # of each file's own axes
    first, last = [start, start + 1], [len(shape) - 2, len(shape) - 1]
    times = {table.size(c) for c, name in enumerate(table.names) if usual_role(name) == "time"}
    may_be_last = any(length % count == 0 for count in times - {0, 1} for length in shape[2:])
    if not (is_matlab or may_be_last or shape[0] == shape[1]):
        return last
    # A spot lights pixels that lie side by side, while one shot is no more like the next than any.
    across = _smoothness(stack)
    down = _smoothness(
        stack.transposed((*range(start), *range(start + 2, len(shape)), *first[::-1]))
    )
    if max(across, down) > max(_SMOOTH, _SMOOTHER * min(across, down)):
        return last if across > down else first
    if not is_matlab:
        return last
    name, index = (
        table.paths[pick.column],
        [":" if isinstance(p, slice) else p for p in pick.part or ()],
    )
    ways = [
        typed(columns={"frames": _with_names(name, index, len(shape), p)}) for p in (first, last)
    ]
    raise table.error(
        f"{pick.title} has the shape {shape}, and its shots may come last or first.\n"
        f"Name its axes, as in {ways[0]} or {ways[1]}"
    )


def _with_names(name: str, index: list[Any], axes: int, pixels: list[int]) -> str:
    """Write an index in which two of the axes that it leaves are called the row and the column."""
    words = [":"] * axes
    words[pixels[0] : pixels[1] + 1] = "row", "column"
    left = iter(words)
    at = index.index(...) if ... in index else len(index)
    index = [*index[:at], *[":"] * (axes - index.count(":")), *index[at + 1 :]]
    return f"{name}[{', '.join(next(left) if part == ':' else str(part) for part in index)}]"


def _smoothness(stack: LazyArray) -> float:
    """Return by how many standard deviations neighbours along the last axis are alike."""
    *leading, rows, columns = stack.shape
    middle = (slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in (rows, columns))
    some = stack[(*[slice(round(_FEW ** (1 / len(leading))))] * len(leading), *middle)]
    if some.dtype.kind not in "biuf":
        return 0.0
    some = np.nan_to_num(some.astype(np.float32), posinf=0, neginf=0).reshape(-1, some.shape[-1])
    some -= some.mean(axis=0)  # what all lines share may be a drift of the camera's offset
    some -= some.mean(axis=1, keepdims=True)
    products = (some[:, 1:] * some[:, :-1]).astype(float)
    return float(products.sum() / math.sqrt(np.sum(products**2) + 1e-300))


def _stack_of_shots(
    table: Table, pick: Pick, array: LazyArray | None = None
) -> tuple[LazyArray, list[str]]:
    """Return what `_oriented` does, if the frames are all of one kind and not too many."""
    stack, names = _oriented(table, pick, array)
    for axis, name in enumerate(names):
        if (name,) in _CHANNELS and (length := stack.shape[axis]) > 1:
            each = [f"{table.paths[pick.column]}[{':, ' * axis}{k}]" for k in (0, length // 2)]
            raise table.error(
                f"{pick.title} has {length} images along its axis {name!r}, which are not more "
                f"shots.\nGive {typed(columns={'frames_before': each[0], 'frames': each[1]})}"
            )
    if math.prod(stack.shape[:-2]) > _MOST_FRAMES:
        why = f"has the shape {stack.shape}, which is over the limit of {_MOST_FRAMES:,} frames"
        raise table.error(f"{pick.title} {why}")
    return stack, names


def site_map_for(table: Table, pick: Pick, given: Any, sites: int | None = None) -> SiteMap:
    """Return the map that was given, or else fit one, to any positions that were."""
    from ..._imaging.site_map import SiteMap

    if isinstance(given, SiteMap):
        return given
    stack, _ = _stack_of_shots(table, pick)
    try:
        return SiteMap.fit(stack, positions=given, sites=sites)
    except InputError as error:
        raise table.error(str(error), pick.column) from None


def with_counts(
    table: Table,
    picks: dict[str, Pick],
    site_map: SiteMap,
    progress: bool,
    named: Iterable[Any] = (),
) -> Added:
    """Return the table with the counts of some frames as its last columns, in their place.

    `named` are the user's words for its other columns.
    """
    from ..._imaging.site_map import follower
    from ..._imaging.sites.run import count_run

    columns = {pick.column for pick in picks.values()}
    shared = _in_pairs(table.sliceable(*columns)) if len(columns) < len(picks) else None
    stacks, dims = zip(*(_stack_of_shots(table, p, shared) for p in picks.values()), strict=True)
    frames, sites = [math.prod(stack.shape[:-2]) for stack in stacks], len(site_map.positions)
    if max(frames) * sites > MAX_ROWS:
        why = f"are over the limit of {MAX_ROWS:,} counts: read a part of the run"
        raise table.error(f"{max(frames):,} frames of {sites:,} sites {why}")
    with progress_bar(sum(frames), "frame", progress) as advance:
        try:
            counts, findings = count_run(follower(site_map), stacks, advance)
        except InputError as error:
            raise table.error(str(error).removeprefix(f"{table.source}, ")) from None
    more = dict(zip((pick.spelling for pick in picks.values()), counts, strict=True))
    found = _Counted(table, more, columns)
    for column, pick, names in zip(found.added, picks.values(), dims, strict=True):
        is_named = pick.part is None or any(pick.axes)
        found.dims[column] = (*(name * is_named for name in names), "site")
    found.flat, found.positions = False, site_map.positions
    found.keep_entries_of(list(picks.values()), named)
    # Whether the map's spots moved no longer matters, once they have been followed.
    of_the_map = {flag: f for flag, f in findings_of(site_map).items() if flag != "sites-moved"}
    found.advice = table.advice | of_the_map | findings
    return found


def _in_pairs(array: LazyArray) -> LazyArray:
    """Return an array that reads both of two alternating images when it is asked for one.

    The other is asked for next, and one dense read takes a third as long as two that skip.
    """
    last = functools.lru_cache(1)(lambda spans: array[tuple(slice(*span) for span in spans)])

    def read(index: Slices) -> Any:
        spans, within = [], []
        for part, length in zip(index, array.shape, strict=True):
            if part.step == 2 or length == 2:
                start = part.start - part.start % 2
                spans.append((start, part.stop + part.stop % 2, 1))
                within.append(slice(part.start - start, part.stop - start, part.step))
            else:
                spans.append((part.start, part.stop, part.step))
                within.append(slice(None))
        return last(tuple(spans))[tuple(within)]

    return LazyArray(array.shape, array.dtype, read)


class _Counted(Added):
    """A table whose frames have become counts.

    In a list of files, what each file says of itself, such as a time in its name, is repeated for
    each of its frames. Where only every other frame is a shot, only every other value is.
    """

    _entries: Ints  # of the list's first axis
    _cut: Collection[int] = ()  # the columns that have only those

    def keep_entries_of(self, picks: list[Pick], named: Iterable[Any]) -> None:
        files, slices = self.files, [pick.part[0] for pick in picks if pick.part]
        if files is None or [type(each) for each in slices] != [slice] * len(picks):
            return
        self._entries = np.arange(len(files))[slices[0]]
        columns = range(len(self.names) - len(picks))
        cut = {c for c in columns if c in self.settings or self.names[c] == GIVEN_TIMES}
        indexed = {p.column for word in named if (p := search(self, word)) and p.part is not None}
        self._cut = {c for c in cut - indexed if self.shape(c) == files.shape}
        self.files = files[self._entries]

    def shape(self, column: int) -> tuple[int, ...]:
        return self._entries.shape if column in self._cut else super().shape(column)

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        pairs = zip(columns, super().numbers(columns), strict=True)
        return [values[self._entries] if c in self._cut else values for c, values in pairs]

    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        if column in self._cut:
            elements = self._entries if elements is None else self._entries[elements]
        return super().cells(column, elements)

    def place(self, column: int, element: int) -> str:
        return super().place(column, self._entries[element] if column in self._cut else element)

    def fault(self, column: int, element: int) -> str:
        return super().fault(column, self._entries[element] if column in self._cut else element)


def refuse_frames(table: Table, roles: Mapping[str, Pick]) -> None:
    """Refuse frames that were given as photon counts, whose pixels would be taken for sites."""
    pick = roles.get("photons_before") or roles.get("photons")
    if pick and table.positions is None and looks_like_frames(table, pick):
        names = {photons: frames for frames, photons in COUNTED.items()}
        columns = {names.get(role, role): pick.spelling for role, pick in roles.items()}
        raise table.error(
            "these are camera frames, and not the photon counts of sites.\n"
            f"Give {typed(columns=columns)}",
            pick.column,
        )


def looks_like_frames(table: Table, pick: Pick) -> bool:
    """Tell whether the last two axes of an array behave as pixels do."""
    shape, dims = table.shape(pick.column), table.dims.get(pick.column, ())
    if len(pick.columns) > 1 or sum(n >= _NARROWEST for n in shape) < 3 or "site" in dims:
        return False
    try:
        stack = stack_of(table, pick)
    except InputError:
        return False
    *leading, rows, columns = stack.shape
    if min(rows, columns) < _NARROWEST or stack.dtype.kind not in "iuf":
        return False
    if rows * columns > _SAMPLE_PIXELS:  # no array has so many sites
        return True
    most = int(np.clip(_SAMPLE_PIXELS // (rows * columns), 16, _SAMPLE))
    # From both ends, since the atoms may be all there at the start, or all gone at the end.
    half = -(-most // (2 * math.prod(leading[1:])))
    ends = stack[:half], stack[max(leading[0] - half, half) :]
    some = np.concatenate([end.reshape(-1, rows, columns)[: most // 2] for end in ends])
    some = np.nan_to_num(some.astype(np.float32))
    some -= some.mean(axis=0)
    variance = np.mean(some**2, axis=0) + 1e-30
    if rows * columns >= _WIDE**2 and np.mean(variance < np.quantile(variance, 0.99) / 4) > _DARK:
        return True
    # What all the sites share, as the loss after a long release, must not count.
    some -= some.mean(axis=(1, 2), keepdims=True)
    some /= np.sqrt(np.mean(some**2, axis=0) + 1e-30)
    lively = variance >= np.quantile(variance, 0.9)
    across = np.mean(some[:, :, 1:] * some[:, :, :-1], axis=0)[lively[:, 1:] | lively[:, :-1]]
    down = np.mean(some[:, 1:] * some[:, :-1], axis=0)[lively[1:] | lively[:-1]]
    return bool(len(some) >= 16 and min(np.median(across), np.median(down)) > _TOGETHER)
