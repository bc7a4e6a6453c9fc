"""The pictures of an account. Each draws on a figure that it is given, so pyplot is never used."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import plot
from .._data.record import Record, shots_of
from .._imaging.readout import Readout
from .._inference.estimate import Estimate
from .._inference.model import Model
from .._inference.series import Series, parts_of
from ..plot._frame import draw_frame
from ..plot._site_photons import draw_sites
from .account import Account

if TYPE_CHECKING:
    from .._imaging.frames import Summary
    from .._imaging.site_map import SiteMap
    from .._inference.surface.minimum import Minimum

    Frame = tuple[SiteMap, Summary]

_PLAIN, _SQUARE = (7.0, 4.4), (7.0, 6.0)  # inches


class Picture(NamedTuple):
    """A drawing that has yet to be made."""

    caption: str
    size: tuple[float, float]
    draw: Callable[[Any], object]


def _on_axes(caption: str, size: Any, draw: Callable[..., Any], *what: Any, **more: Any) -> Picture:
    return Picture(caption, size, lambda sheet: draw(*what, ax=sheet.subplots(), **more))


def of_fit(model: Model, record: Record, result: Estimate, live: bool = False) -> Picture:
    """Return the fitted curve beside the posterior or, for a `live` run, the estimate's history."""

    def draw(sheet: Any) -> None:
        axes = sheet.subplot_mosaic("AC;BC", height_ratios=(3, 1), width_ratios=(3, 2))
        axes["B"].sharex(axes["A"])
        plot.fit(model, record, result, ax=axes["A"], residual_ax=axes["B"])
        if live:
            plot.convergence(model, record, ax=axes["C"])
        else:
            plot.posterior(result, ax=axes["C"])

    return Picture("The data with the fitted curve, and the posterior.", (10, 4.4), draw)


def of_minimum(minimum: Minimum) -> Picture:
    """Return the temperature along each knob."""
    size = 6.4, 4.8 if len(minimum.setting) == 1 else 7.2
    return _on_axes("The temperature through the coldest setting.", size, plot.minimum, minimum)


def of_sites(series: Series) -> Picture:
    """Return the map of an array."""
    return _on_axes("The temperature of each site.", _PLAIN, plot.sites, series)


def _is_map(account: Account, series: Series) -> bool:
    return bool(parts_of(series)[1].sites) and account.line is None


def overview(account: Account) -> Picture:
    """Return the one picture that says most."""
    result = account.result
    if isinstance(result, Estimate):
        return of_fit(account.model, account.first, result)
    if account.minimum:
        return of_minimum(account.minimum)
    side = float(np.clip(1.3 * len(result) ** 0.5, 5, 9))

    def draw(sheet: Any) -> None:
        left, right = sheet.subplots(1, 2, width_ratios=(6.4, 1.2 * side))
        if _is_map(account, result):
            plot.sites(result, ax=left)
        else:
            plot.series(result, account.line, ax=left)
        plot.curves(result, ax=right)

    return Picture("", (6.4 + 1.2 * side, side), draw)


def of_result(account: Account) -> Iterator[Picture]:
    """Yield the pictures of the temperatures and their fits."""
    result = account.result
    if isinstance(result, Estimate):
        yield overview(account)
        return
    if _is_map(account, result):
        yield of_sites(result)
    else:
        yield _on_axes("The temperature of each point.", _PLAIN, plot.series, result, account.line)
    if account.minimum:
        yield of_minimum(account.minimum)
    side = float(np.clip(1.3 * len(result) ** 0.5, 5, 9))
    yield _on_axes("The points' data and fitted curves.", (1.2 * side, side), plot.curves, result)


def of_images(account: Account, frame: Frame | None) -> Iterator[Picture]:
    """Yield the mean frame, and the peaks of each kind of image."""
    if frame:
        yield _on_axes("The mean frame, with the sites.", _SQUARE, draw_frame, *frame)
    sites, first = account.first.sites, shots_of(account.first)
    if (readout := first.readout) is None:
        return
    every = [shots_of(record) for record in account.records.values() if record.sites == sites]
    alike = [shots for shots in every if shots.readout == readout]
    which = "" if len(alike) == len(account.records) else f" in {len(alike)} of the groups"
    for when, own, name in (("before", readout.first, "before"), ("after", readout, "photons")):
        if not (parts := [c for shots in alike if (c := getattr(shots, name)) is not None]):
            continue
        caption, counts = f"Photon counts {when} the release{which}.", np.concatenate(parts)
        own = weighed(own, counts)
        if sites and len(sites) > 1:
            each = own.calibrations * (len(sites) // len(own))
            known = {"calibrations": each, "counts": counts, "positions": account.first.positions}
            yield _on_axes(caption, _SQUARE, draw_sites, labels=sites, **known)
        else:
            yield _on_axes(caption, _PLAIN, plot.photons, own.typical, counts[~np.isnan(counts)])


def weighed(readout: Readout, counts: Any) -> Readout:
    """Return the peaks as high as these counts have them, since both images may share them."""
    if readout.peaks > 2:
        return readout
    axis = 0 if len(readout) > 1 else None
    full = np.sum(counts > readout.threshold, axis) / np.maximum(np.sum(~np.isnan(counts), axis), 1)
    return Readout(replace(readout.columns, weights=np.column_stack([1 - full, full])))


def read_frame(source: Any, columns: Any, site_map: Any) -> Frame | None:
    """Return the sites and the mean of a source's frames, which a record does not keep."""
    from .._imaging.frames import summarise
    from .._io.records.frames import frame_picks, site_map_for, stack_of
    from .._io.sources import open_table

    with ExitStack() as files:
        table = open_table(source, files)
        if not (picks := frame_picks(table, columns or {})):
            return None
        pick = [*picks.values()][-1]  # the first images, in which the reader finds the sites
        return site_map_for(table, pick, site_map), summarise(stack_of(table, pick))
