"""Photon counts and their calibrations, as the kernels read them.

A single atom's images have the likelihood 1 - p + r p, where p is its chance to be recaptured. The
number r is their reading.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, Floats, Ints, Mask, packed
from .._data.shots import Shots
from .._imaging.calibration import PhotonCalibration
from .._imaging.classify import sound_range
from .._imaging.lanes import in_blocks
from .._imaging.ratios import pairs_of, tables_of, tabulated
from .._imaging.readout import Readout

_MARGIN = 8  # atoms in a table beyond the most that a count is rounded to
_CLASSES = 6, 3  # between two peaks, for single atoms and for several


def readings_of(shots: Shots) -> Floats:
    """Return each cell's reading, or NaN if it has no usable image. The peaks must have widths."""
    assert shots.readout is not None
    assert shots.photons is not None
    return pairs_of(shots.readout, shots.photons, shots.before, _unread(shots, True)).readings()


def margins(shots: Shots, slots: Any, mean: Floats) -> tuple[Floats, Floats]:
    """Return the expected atoms, the trials and the atoms' variance: by shot, and by slot and site.

    `slots` says in which each shot falls, and `mean` what a trial leaves there, as (slots, 1 or
    sites). The results are (3, shots), and (6, slots, sites) with the rest that `lobatto` takes.
    """
    slots, count, sites = packed(slots, np.int32), len(mean), shots.shape[1]
    means = in_blocks(np.broadcast_to(mean, (count, sites)))
    found, tallied = _summed(shots, lambda pairs: pairs.expected(slots, means))
    by_shot, by_site = found or (np.zeros((3, len(slots))), np.zeros((6, count, sites)))
    by_site = by_site[..., :sites]
    if tallied is None:
        return by_shot, by_site
    for k, cells in enumerate(_tallies(shots)):
        by_shot[k] += (cells * tallied).sum(axis=1)
        by_site[k] += _by_slot(cells * tallied, slots, count)
    return by_shot, by_site


def _summed(shots: Shots, sums: Callable[[_core.Pairs], Any]) -> tuple[list[Floats], Mask | None]:
    """Return some sums over the images, and any cells for which their tallies must stand."""
    readout, after, before = shots.readout, shots.photons, shots.before
    if readout is None or after is None:
        return [], np.ones(shots.shape, bool)
    if not readout.peaks:
        return [], ~_unread(shots, False)
    # Gaps are rare, and it takes a pass to look for them.
    *found, has_gaps = sums(pairs_of(readout, after, before, _unread(shots, False)))
    if not has_gaps:
        return found, None
    if before is not None:
        *found, _ = sums(pairs_of(readout, after, before, _unread(shots, True)))
    return found, np.isnan(after)


def _unread(shots: Shots, may_have_gaps: bool) -> Mask:
    """Mark bad images, and lone ones of shots that are known to have loaded nothing."""
    assert shots.classified is not None
    bad = shots.classified.bad
    if shots.before is None:
        return np.asarray(bad | (shots.trials == 0))
    return bad | (np.isnan(shots.before) & (shots.trials == 0)) if may_have_gaps else bad


def _tallies(shots: Shots) -> tuple[Floats, Floats]:
    return np.minimum(shots.atoms, shots.trials, dtype=float), shots.trials.astype(float)


def _by_slot(cells: Floats, slots: Ints, count: int) -> Floats:
    sites = cells.shape[1]
    places = slots[:, None].astype(np.int64) * sites + np.arange(sites)
    sums = np.bincount(places.ravel(), cells.ravel(), count * sites)
    return np.asarray(sums, float).reshape(count, sites)


def detector_of(readout: Readout, single: bool, most: int | None = None) -> _core.Detector:
    """Return the detector for counts that round to at most `most` atoms, or for any.

    Beyond 32 atoms an image, counts are only rounded. It takes counts that have been `unmixed`.
    """
    atoms = _core.MOST_SEEN if most is None else min(most + 1 + _MARGIN, _core.MOST_SEEN)
    differs = single and (readout.before or readout.columns.shapes[:, 3].any())
    earlier = _detector(readout.first, True, 1, True, None) if differs else None
    return _detector(readout, single, 1 if single else atoms, False, earlier)


def _detector(
    readout: Readout, single: bool, most: int, is_first: bool, earlier: _core.Detector | None
) -> _core.Detector:
    steps = readout.threshold[None] if single else readout.thresholds(most - _MARGIN + 1)
    lowest, highest = sound_range(readout)
    limit = readout.offset + MAX_COUNT * readout.spacing if single else steps[-1]
    highest = highest if single else limit
    plain = lowest[0], highest[0]
    detector = _core.Detector(readout, single, packed(steps[:, 0]), plain, earlier)
    if not readout.peaks:
        return detector
    tables, scales = [np.empty(0)] * len(readout), np.empty((len(readout), 5))
    scales[:, 2:] = np.transpose([limit, lowest, np.where(readout.unusable, -np.inf, highest)])
    for mould, table in zip(readout.moulds, tables_of(readout, most, is_first), strict=True):
        scales[mould.sites, 0] = mould.shift + mould.scale * table.first
        scales[mould.sites, 1] = mould.scale * table.step
        for site in mould.sites.tolist():
            tables[site] = table.logs
    commonest = max(reversed(readout.moulds), key=lambda mould: len(mould.sites)).calibration
    detector.tabulate(tables, _class_chances(commonest, most), scales)
    return detector


@functools.lru_cache(maxsize=32)
def _class_chances(commonest: PhotonCalibration, most: int) -> Floats:
    """Return the chances of a few classes of counts, by which release times are chosen."""
    table, classes = tabulated(commonest, most), _CLASSES[most > 1]
    counts, logs = table.counts, table.logs
    edges = commonest.offset + commonest.spacing * (np.arange(classes * most) + 0.5) / classes
    starts = np.unique(np.r_[0, np.searchsorted(counts, edges[edges < counts[-1]])])
    chances = np.add.reduceat(np.exp(np.maximum(logs - logs.max(axis=0), -100)), starts)
    return packed(chances / chances.sum(axis=0))
