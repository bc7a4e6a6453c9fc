"""Photon counts without release times, as a calibration needs them: by group, and by site."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError
from ..._data.shots import Sites
from ..._imaging.failures import failed_images
from ..columns.picks import Pick, locate, search, whole
from ..tables.names import COUNTED, usual_role
from ..tables.table import Table
from .counts_alone import check_axes, counts_in
from .frames import looks_like_frames, site_map_for, stack_of, with_counts
from .groups import words_of
from .labels import Labels, combined, labels_of, wanted_rows
from .rows import Rows
from .site_axes import MOST_IMAGES, SiteAxes, along_axes, named_sites

if TYPE_CHECKING:
    from ..._imaging.frames import Summary
    from ..._imaging.site_map import SiteMap

_LONGEST_SCAN = 64  # release times. A longer list has one for each shot.
_FEWEST = 20  # images of a site
_CLEARLY = 3.0  # times the variance, by which the means along another axis must differ more


class CountsRead(NamedTuple):
    """The counts of some images. Those that were marked as failed are left out."""

    counts: Floats  # (images,), or (images, sites) with NaN where a site has fewer
    column: str
    advice: dict[str, str]
    sites: Sites | None = None
    frames: tuple[SiteMap, Summary] | None = None  # if they were counted in frames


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


def grouped_counts(table: Table, request: CountsRequest) -> dict[Any, CountsRead]:
    """Return the counts under each label of the columns `by`, or else under None."""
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
        label: found._replace(advice=site_map.advice | found.advice, frames=seen)
        for label, found in groups.items()
    }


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
    table, pick, counts, name = counts_in(table, request.column, request.role)
    words = [*where, *exclude, *by]
    if pick is None:
        if words:
            raise table.error(f"its counts are {name}, which {words[0]!r} does not apply to")
        return {None: _read(counts, name)}
    rows = Rows(table, {"time": pick, "photons": pick}, None)
    sites = named_sites(rows) or _unnamed_sites(rows, pick, "site" in words)

    @functools.cache
    def labels(word: Any) -> Labels:
        if sites and word == "site" and not search(table, word):
            return sites.labels(rows)
        return labels_of(rows, word)

    (wanted,) = np.nonzero(wanted_rows(table, labels, where, exclude, len(rows)))
    parted = {axis for word in words for axis in labels(word).axes}
    if not pick.sites and pick.part is None and len(rows) == math.prod(rows.shape):
        check_axes(rows, parted | {*(sites.axes if sites else ())})
    by = [word for word in by if not (sites and word == "site")]
    groups = {None: wanted}
    if by:
        found = labels(by[0]) if len(by) == 1 else combined([labels(word) for word in by])
        codes = found.codes[wanted]
        groups = {
            found.texts[code]: wanted[codes == code] for code in dict.fromkeys(codes.tolist())
        }
    values = rows.values["photons"]
    return {
        label: _read(values[some], name, sites and (sites.sites, sites.site_of(rows, some)))
        for label, some in groups.items()
    }


def _unnamed_sites(rows: Rows, pick: Pick, asked: bool) -> SiteAxes | None:
    """Return the axes that may be sites. If they are not, the sites will be found to be alike."""
    table, shape = rows.table, rows.shape
    if len(shape) < 2 or (pick.part == (...,) and not asked):
        return None
    times = {table.size(c) for c, name in enumerate(table.names) if usual_role(name) == "time"}
    axes = [axis for axis, length in enumerate(shape) if length not in times]
    if len(axes) == len(shape) or max(times) <= _LONGEST_SCAN:  # one more axis is the shots'
        if len(axes) == 2 and len(rows) == math.prod(shape):
            axes.sort(key=functools.partial(_unlikeness, rows, axes[0]))
        axes = axes[1:]
    lengths = [shape[axis] for axis in axes]
    is_likely = lengths and min(lengths) > MOST_IMAGES and len(rows) >= _FEWEST * math.prod(lengths)
    if not (is_likely or (asked and lengths)):
        return None
    return along_axes(rows, tuple(axes))


def _unlikeness(rows: Rows, first: int, axis: int) -> float:
    """Return how far the mean counts differ along an axis. Sites are expected on the last."""
    counts = np.moveaxis(rows.values["photons"].reshape(rows.shape), axis, 0)
    means = np.quantile(counts.reshape(len(counts), -1), 0.1, axis=1)
    return float(means.var() / len(counts) / (_CLEARLY if axis == first else 1))


def _read(counts: Floats, name: str, placed: tuple[Sites, Ints] | None = None) -> CountsRead:
    failed, advice = failed_images(counts), {}
    if failed.any():
        advice["bad-images"] = (
            f"{failed.sum()} of {len(counts)} images were marked as failed, with a count of "
            f"{counts[failed][0]:g}, and were left out; if that is many, check the camera."
        )
    if failed.all():
        raise InputError(f"every image in {name} is marked as failed")
    if placed is None or np.ptp(site := placed[1][~failed]) == 0:
        return CountsRead(counts[~failed], name, advice)
    present, site, sizes = np.unique(site, return_inverse=True, return_counts=True)
    order = np.argsort(site, kind="stable")
    turn = np.arange(len(site)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    each = np.full((sizes.max(), len(present)), np.nan)
    each[turn, site[order]] = counts[~failed][order]
    return CountsRead(each, name, advice, placed[0].take(present))
