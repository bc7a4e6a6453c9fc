"""Camera frames in a table, which become columns of photon counts before its rows are read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._base.parallel import progress_bar
from ..._base.syntax import typed
from ..columns.picks import Pick, locate, whole
from ..tables.lazy import LazyArray
from ..tables.names import COUNTED, OUTCOMES, usual_role
from ..tables.table import Table
from .added import Added

if TYPE_CHECKING:
    from ..._imaging.site_map import SiteMap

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
    if len(pick.columns) > 1:
        raise table.error(f"{pick.title} is several columns, and frames must be one array")
    try:
        stack = table.sliceable(pick.column).view(pick.part or ())
    except IndexError:
        why = f"does not fit the shape {table.shape(pick.column)}; indices count from 0"
        raise table.error(f"{pick.title} {why}") from None
    shape = stack.shape
    if len(shape) < 3 or not math.prod(shape):
        raise table.error(
            f"{pick.title} has the shape {shape}, and frames are shots × rows × columns"
        )
    # MATLAB puts the rows and the columns first.
    shots = {table.size(c) for c, name in enumerate(table.names) if usual_role(name) == "time"}
    if shots & set(shape[:-2]) or not (shots & set(shape[2:]) or shape[0] == shape[1] != shape[2]):
        return stack
    return stack.transposed((*range(2, len(shape)), 0, 1))


def site_map_for(table: Table, pick: Pick, given: Any, sites: int | None = None) -> SiteMap:
    """Return the map that was given, or else fit one, to any positions that were."""
    from ..._imaging.site_map import SiteMap

    if isinstance(given, SiteMap):
        return given
    stack = stack_of(table, pick)
    try:
        return SiteMap.fit(stack, positions=given, sites=sites)
    except InputError as error:
        raise table.error(str(error), pick.column) from None


def counts_of(table: Table, picks: list[Pick], site_map: SiteMap, progress: bool) -> list[Floats]:
    """Return the photon counts in some frames, with a last axis of sites."""
    from ..._imaging.site_map import count_frames

    stacks = [stack_of(table, pick) for pick in picks]
    frames = sum(math.prod(stack.shape[:-2]) for stack in stacks)
    with progress_bar(frames, "frame", progress) as advance:
        try:
            return [count_frames(site_map, stack, advance) for stack in stacks]
        except InputError as error:
            raise table.error(str(error).removeprefix(f"{table.source}, ")) from None


def with_counts(table: Table, picks: dict[str, Pick], site_map: SiteMap, progress: bool) -> Added:
    """Return the table with the counts of some frames as its last columns, in their place."""
    counts = counts_of(table, list(picks.values()), site_map, progress)
    names = [pick.spelling for pick in picks.values()]
    found = Added(table, dict(zip(names, counts, strict=True)), {p.column for p in picks.values()})
    for column, pick, own in zip(found.added, picks.values(), counts, strict=True):
        dims = table.dims.get(pick.column, ()) if pick.part is None else ()
        found.dims[column] = (*(*dims[:-2], *[""] * own.ndim)[: own.ndim - 1], "site")
    found.flat, found.positions = False, site_map.positions
    found.advice = table.advice | site_map.advice
    return found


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
    most = int(np.clip(_SAMPLE_PIXELS // (rows * columns), 16, _SAMPLE))
    some = stack[: -(-most // math.prod(leading[1:]))].reshape(-1, rows, columns)[:most]
    some = np.nan_to_num(some.astype(np.float32))
    some -= some.mean(axis=0)
    variance = np.mean(some**2, axis=0) + 1e-30
    if min(rows, columns) >= _WIDE and np.mean(variance < np.quantile(variance, 0.99) / 4) > _DARK:
        return True
    # What all the sites share, as the loss after a long release, must not count.
    some -= some.mean(axis=(1, 2), keepdims=True)
    some /= np.sqrt(np.mean(some**2, axis=0) + 1e-30)
    lively = variance >= np.quantile(variance, 0.9)
    across = np.mean(some[:, :, 1:] * some[:, :, :-1], axis=0)[lively[:, 1:] | lively[:, :-1]]
    down = np.mean(some[:, 1:] * some[:, :-1], axis=0)[lively[1:] | lively[:-1]]
    return bool(len(some) >= 16 and min(np.median(across), np.median(down)) > _TOGETHER)
