"""Photon counts without release times, as a calibration needs them: by group, and by site."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._base.findings import Advice, Finding, by_flag, worded
from ..._base.syntax import quoted
from ..._data.shots import Sites
from ..._imaging.failures import failed_images
from ..columns.guess import overview
from ..columns.picks import Pick, locate, whole
from ..tables.names import COUNTED, is_counts, is_shot, usual_role
from ..tables.table import Table
from .frames import looks_like_frames, site_map_for, stack_of, with_counts
from .groups import words_of
from .histogram import from_histogram
from .imaged import slices_differ
from .rows import Rows
from .selection import Selection
from .site_axes import MOST_IMAGES, SiteAxes, along_axes, named_sites

if TYPE_CHECKING:
    from ..._imaging.frames import Summary
    from ..._imaging.site_map import SiteMap

_MOST_IMAGES = 8  # of one shot
_FEWEST = 20  # images of a site
_CLEARLY = 3.0  # times the variance, by which the means along another axis must differ more


class CountsRead(NamedTuple):
    """The counts of some images. Those that were marked as failed are NaN."""

    counts: Floats  # (images,), or (images, sites) with NaN where a site has fewer
    column: str
    advice: Advice
    sites: Sites | None = None
    frames: tuple[SiteMap, Summary] | None = None  # if they were counted in frames
    before: Floats | None = None  # the same shots' images before the release


class CountsRequest(NamedTuple):
    """Which counts to read. Most fields are as for `read`."""

    column: Any = None
    frames: Any = None  # a column that is known to hold frames
    where: Mapping[Any, Any] | None = None
    exclude: Mapping[Any, Any] | None = None
    by: Any = None
    site_map: Any = None
    sites: int | None = None  # that the frames must show
    progress: bool = False
    role: str = "photons"  # which image to take by its usual name, if the source has both
    before: Any = None  # the column of the images before the release, or True for any by its name


def grouped_counts(table: Table, request: CountsRequest) -> dict[Any, CountsRead]:
    """Return the counts under each label of the columns `by`, or else under None."""
    if (pair := _both_images(table, request)) is not None:
        first = grouped_counts(table, pair[0])
        mapped = next(iter(first.values())).frames
        second = grouped_counts(table, pair[1]._replace(site_map=mapped and mapped[0]))
        return {label: _paired(first.get(label), found) for label, found in second.items()}
    if (frames := _frames(table, request)) is None:
        if request.sites is not None:
            raise table.error("no column holds frames, in which to look for sites")
        return _grouped(table, request)
    from ..._imaging.frames import summarise

    site_map = site_map_for(table, frames, request.site_map, request.sites)
    counted = with_counts(table, {"frames": frames}, site_map, request.progress)
    groups = _grouped(counted, request._replace(column=len(table.names)))
    seen = site_map, summarise(stack_of(table, frames))
    return {
        label: found._replace(advice={**counted.advice, **found.advice}, frames=seen)
        for label, found in groups.items()
    }


def _both_images(table: Table, request: CountsRequest) -> list[CountsRequest] | None:
    """Return the requests for the images before the release and after it, if both are wanted."""
    kind = "column" if request.frames is None else "frames"
    names: Any = None
    if request.before is True and request.column is None and request.frames is None:
        usual = {usual_role(name): column for column, name in enumerate(table.names)}
        for kind, role in (("column", "photons"), ("frames", "frames")):  # noqa: B007
            if {role, f"{role}_before"} <= usual.keys():
                names = usual[f"{role}_before"], usual[role]
                break
    elif request.before is not None and request.before is not True:
        names = request.before, getattr(request, kind)
    return [request._replace(before=None, **{kind: name}) for name in names] if names else None


def _paired(first: CountsRead | None, second: CountsRead) -> CountsRead:
    if first is None or first.counts.shape != second.counts.shape:
        raise InputError(f"the images before the release do not pair up with {second.column}")
    advice = {**first.advice, **second.advice}
    return second._replace(before=first.counts, advice=advice, frames=first.frames)


def _frames(table: Table, request: CountsRequest) -> Pick | None:
    """Return the column that is asked for, or else the only one that could be, if it is frames."""
    if request.frames is not None:
        return locate(table, request.frames)
    if table.flat:
        return None
    if request.column is not None:
        picks = [locate(table, request.column)]
    else:
        picks = [whole(table, c) for c in range(len(table.names)) if len(table.shape(c)) > 2]
        usual = {usual_role(table.names[pick.column]): pick for pick in picks}
        picks = [usual[role] for role in ("frames_before", "frames") if role in usual][:1] or picks
    if len(picks) != 1:
        return None
    named = usual_role(table.names[picks[0].column]) in COUNTED
    return picks[0] if named or looks_like_frames(table, picks[0]) else None


def _grouped(table: Table, request: CountsRequest) -> dict[Any, CountsRead]:
    where, exclude = request.where or {}, request.exclude or {}
    by = [] if request.by is None else words_of(table, request.by)
    words = [*where, *exclude, *by]
    table, pick, name = _sheet_with_counts(table, request)
    if not isinstance(pick, Pick):
        if words:
            raise table.error(f"its counts are {name}, which {words[0]!r} does not apply to")
        return {None: _read(pick, name)}
    rows = _lined_up(table, pick)
    if (unknown := ~np.isfinite(rows["photons"])).any():
        row = int(np.argmax(unknown))
        is_missing = np.isnan(rows["photons"][row])
        raise rows.error(
            "the count is missing" if is_missing else rows.fault(row, "photons"), pick, row
        )
    sites = named_sites(rows) or _unnamed_sites(rows, words)
    selection = Selection(
        rows, sites, where, exclude, [w for w in by if not (sites and w == "site")]
    )
    if not pick.sites and pick.part is None and table.gaps(pick.column) is None:
        parted = {axis for word in words for axis in selection.axes_of(word)}
        _refuse_images(rows, parted | {*(sites.axes if sites else ())})
    groups = {None: np.arange(len(rows))}
    if by and not (sites and by == ["site"]):
        codes, texts, *_ = selection.labels()
        groups = {texts[k]: np.flatnonzero(codes == k) for k in dict.fromkeys(codes.tolist())}
    return {
        label: _read(
            rows["photons"][some], name, sites and (sites.sites, sites.site_of(rows, some))
        )
        for label, some in groups.items()
    }


def _sheet_with_counts(table: Table, request: CountsRequest) -> tuple[Table, Pick | Floats, str]:
    """Return the table with the counts, their column or else those of a histogram, and a name."""
    wanted = request.column
    if len(table.sheets) < 2:
        return table, *_counts_in(table, wanted, request.role)
    found, errors = {}, []
    for name, sheet in table.sheets.items():
        try:
            own = str(wanted).removeprefix(f"{name}!") if wanted else wanted
            pick, column = _counts_in(sheet, own, request.role)
            if isinstance(pick, Pick) and not np.isfinite(sheet.numbers(pick.columns)).all():
                raise sheet.error("it is not all counts", pick.column)
            found[name] = sheet, pick, f"{name}!{column}"
        except InputError as error:
            errors.append(error)
    large = (name for name, (sheet, *_) in found.items() if sheet.shape(0)[0] >= _FEWEST)
    if len(names := list(large) or list(found)) > 1:
        example = quoted(f"{names[0]}!{wanted or 'COLUMN'}")
        raise table.error(f"several sheets hold counts: choose one, as in --column {example}")
    if not names:
        raise errors[-1]
    return found[names[0]]


def _counts_in(table: Table, wanted: Any, role: str) -> tuple[Pick | Floats, str]:
    pick = None if wanted is None else locate(table, wanted)
    is_plain = pick is None or (pick.part is None and not pick.sites)
    if is_plain and not table.spent and (binned := from_histogram(table)) is not None:
        return binned, "(a histogram)"
    pick = pick or _usual_pick(table, role)
    return pick, pick.spelling


def _usual_pick(table: Table, role: str) -> Pick:
    names = table.names
    if table.flat and len(names) > 8 and not any(names) and table.shape(0) == (1,):
        return Pick(tuple(range(len(names))), "[0, :]")
    arrays = [column for column in range(len(names)) if table.size(column) != 1]
    found = [c for c in arrays if is_counts(names[c]) or usual_role(names[c]) == "photons"]
    if role != "photons":
        found = [c for c in arrays if usual_role(names[c]) == role] or found
    if len(arrays) == 1 or len(found) == 1:
        return whole(table, (found or arrays)[0])
    raise table.error(
        f"cannot tell which column holds the photon counts.{overview(table, found)}\n"
        "Name it with --column, or with --frames if it holds frames."
    )


def _lined_up(table: Table, pick: Pick) -> Rows:
    """Return the counts as rows. Release times, if there are any that fit, tell the axes apart."""
    times = [c for c, name in enumerate(table.names) if usual_role(name) == "time"]
    if len(times) == 1 and table.size(times[0]) > 1 and not table.appended:
        with contextlib.suppress(InputError):
            return Rows(table, {"time": whole(table, times[0]), "photons": pick}, None)
    return Rows(table, {"time": pick, "photons": pick}, None)


def _unnamed_sites(rows: Rows, words: Collection[Any]) -> SiteAxes | None:
    """Return the axes that may be sites. If they are not, the sites will be found to be alike."""
    shape, asked = rows.shape, "site" in words
    if len(shape) < 2 or (rows.roles["photons"].part == (...,) and not asked):
        return None
    free = rows.spare_axes() or range(len(shape))
    axes = [axis for axis in free if not is_shot(rows.dims[axis])]
    if len(axes) == len(free) and not (rows.spare_axes() and rows.has_a_time_for_each_shot):
        if len(axes) == 2 and len(rows) == math.prod(shape):
            axes.sort(key=functools.partial(_unlikeness, rows, axes[0]))
        axes = axes[1:]  # that one holds the shots
    lengths = [shape[axis] for axis in axes]
    is_likely = lengths and min(lengths) > MOST_IMAGES and len(rows) >= _FEWEST * math.prod(lengths)
    return along_axes(rows, tuple(axes)) if is_likely or (asked and lengths) else None


def _refuse_images(rows: Rows, allowed: Collection[int]) -> None:
    """Refuse an axis that holds the images or the species of a shot."""
    table, column = rows.table, rows.roles["photons"].column
    for axis in rows.spare_axes() or range(len(rows.shape)):
        if not 1 < (length := rows.shape[axis]) <= _MOST_IMAGES or axis in allowed:
            continue
        along = rows.along(axis)
        if slices_differ([rows["photons"][along == k] for k in range(length)]):
            name, number = table.paths[column], rows.axis_name(axis).removeprefix("axis_")
            raise table.error(
                f"its shape is {table.shape(column)}, and the {length} slices along axis {number} "
                f"differ, as images or species do. Give {name}[...] to pool them all the same, or "
                f"choose one, as in --column {quoted(next(rows.slices(axis)))}",
                column,
            )


def _unlikeness(rows: Rows, first: int, axis: int) -> float:
    """Return how far the mean counts differ along an axis. Sites are expected on the last."""
    counts = np.moveaxis(rows["photons"].reshape(rows.shape), axis, 0)
    means = np.quantile(counts.reshape(len(counts), -1), 0.1, axis=1)
    return float(means.var() / len(counts) / (_CLEARLY if axis == first else 1))


def _read(counts: Floats, name: str, placed: tuple[Sites, Ints] | None = None) -> CountsRead:
    failed, advice = failed_images(counts), {}
    if failed.any():
        count, mark = int(failed.sum()), float(counts[failed][0])
        advice = worded(
            by_flag(Finding("bad-images/marked", count=count, of=len(counts), mark=mark))
        )
    if failed.all():
        raise InputError(f"every image in {name} is marked as failed")
    counts = np.where(failed, np.nan, counts)  # so that the others keep their shots
    if placed is None or np.ptp(placed[1]) == 0:
        return CountsRead(counts, name, advice)
    present, site, sizes = np.unique(placed[1], return_inverse=True, return_counts=True)
    order = np.argsort(site, kind="stable")
    turn = np.arange(len(site)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    each = np.full((sizes.max(), len(present)), np.nan)
    each[turn, site[order]] = counts[order]
    return CountsRead(each, name, advice, placed[0].take(present))
