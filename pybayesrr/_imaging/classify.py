"""From photon counts to atoms, bad images and advice. Every route to a record comes this way.

Counts have the shape (shots,) or (shots, sites), with NaN where there is no image.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Counts, Floats, Mask, packed
from .._base.findings import Finding, Findings, by_flag
from .failures import failed_images, may_have_failed
from .lanes import in_blocks, spread_rows
from .readout import Readout

_SAMPLE = 4096  # counts, from which the usual number of atoms is judged
_SINGLES_SEEN = 30  # lone atoms, after which a lack of pairs shows that there are none
_HARMLESS_STRAYS = 3e-4  # of the pairs: as many as the tails of clear peaks may hide
_FALSE_ALARMS = 0.003  # of `stray-atoms`
_TAIL_ERROR = 1.2  # real peaks may have this many times the tails of the fitted ones
_SLIGHT_SHIFTS = 0.02, 0.06  # spacings, of each peak between the images, as a bridge gives
_MOST_ATOMS = 100  # whose misreading is worked out


class Classified(NamedTuple):
    """What each shot's images show. A bad one, or one without an image, has no trials."""

    atoms: Counts  # after the release, and never more than the first image shows
    trials: Counts  # the atoms in the first image, or 1 if there is none
    bad: Mask  # an image failed, or is far outside the peaks, or its site has no second peak
    stray: Mask  # the second image shows more atoms than the first

    def mapped(self, change: Callable[[Any], Any]) -> Classified:
        """Return the columns, each changed alike."""
        return Classified(*map(change, self))


def classify(
    readout: Readout, times: Floats, after: Floats, before: Floats | None, single: bool = False
) -> Classified:
    """Read the images after the release, and any before it. `single` atoms are one at most."""
    if after.ndim == 1:
        first = None if before is None else before[:, None]
        return classify(readout, times, after[:, None], first, single).mapped(np.ravel)
    taken: Any = after, before
    readout, after, before = readout.unmixed(after, before)
    # A pair of images is taken of single atoms, unless the calibration saw more.
    single = single or (before is not None and readout.peaks == 2)
    loading = (readout, times, after) if before is None else (readout.first, times, before)
    most = 1.0 if single else _usual_atoms(*loading)
    found, extremes = _sorted(readout, after, before, most)
    if after is not taken[0] or may_have_failed(extremes):
        images = zip((readout, readout.first), (after, before), taken, strict=True)
        marked = [
            c if c is None else np.where(_failed(own, raw), -np.inf, c) for own, c, raw in images
        ]
        found, _ = _sorted(readout, marked[0], marked[1], most)
    if not single:
        usable = ~(found.bad | np.isnan(after))
        atoms, trials = readout.atoms(np.where(usable, after, math.nan)), usable.view(np.uint8)
        stray = np.zeros(after.shape, bool)
        if before is not None:
            paired = ~np.isnan(before)
            trials = np.where(
                paired, readout.first.atoms(np.where(usable, before, math.nan)), trials
            )
            stray = paired & (atoms > trials)
        found = Classified(np.where(stray, trials, atoms), trials, found.bad, stray)
    return found


def _sorted(readout: Readout, after: Any, before: Any, usual: float) -> tuple[Classified, Floats]:
    """Return what the images show of single atoms, and the extremes of their counts."""
    shape, limits = after.shape, _limits(readout, usual)
    if len(readout) == 1:  # so that one tweezer fills the lanes of a vector too
        after, before = (c if c is None else c.reshape(1, -1) for c in (after, before))
    found, extremes = _core.classify(
        packed(after), None if before is None else packed(before), limits
    )
    atoms, trials, bad, stray = found.reshape(4, *shape)
    return Classified(atoms, trials, bad.view(bool), stray.view(bool)), extremes


def _limits(readout: Readout, usual: float) -> Floats:
    def limits() -> Floats:
        each = np.array(
            [[*sound_range(own, usual), own.threshold] for own in (readout, readout.before) if own]
        )[[0, -1]]
        each[0, 0, readout.unusable] = math.inf
        return in_blocks(each)

    return readout.kept(("limits", usual), limits)


def sound_range(readout: Readout, usual: float = 1.0) -> tuple[Floats, Floats]:
    """Return the lowest and the highest count of each site that its peaks can explain.

    `usual` is the number of atoms that the brighter images hold, and 1 for single atoms.
    """
    offset, spacing = readout.offset, readout.spacing
    usual = max(usual, readout.peaks - 1)
    most = usual + 3 + 3 * math.sqrt(usual) if usual > 1 else 2
    low, high = offset - spacing, offset + (most + 0.5) * spacing
    if readout.peaks:
        edges = readout.quantiles(1e-12, 1 - 1e-9)
        # A background may drift, but not to a negative count that no peak explains.
        low = np.minimum(edges[:, 0].min(axis=0), np.maximum(offset - spacing / 2, -0.5))
        high = np.maximum(high, edges[1, 1])
    return low, high


def outside_peaks(readout: Readout, counts: Floats, usual: float = 1.0) -> Mask:
    """Mark failed images and cosmic rays."""
    low, high = sound_range(readout, usual)
    return np.asarray((counts < low) | (counts > high) | _failed(readout, counts))


def _failed(readout: Readout, counts: Floats) -> Mask:
    if not (failed := failed_images(counts)).any():
        return failed
    # With a background subtracted, a true count may equal a camera's mark of failure.
    rare = readout.quantiles(1e-3)[0, 0] if readout.peaks else readout.offset - readout.spacing / 4
    return np.asarray(failed & ((counts < rare) | (counts > readout.offset + readout.spacing)))


def _usual_atoms(readout: Readout, times: Floats, counts: Floats) -> float:
    """Return the `usual` of `sound_range`. A run may hold more atoms than its calibration did."""
    rows = slice(None, None, 1 + counts.size // _SAMPLE if len(counts) > 100 else 1)
    known = np.isfinite(counts[rows])
    if not known.any():
        return 1.0
    with np.errstate(over="ignore"):
        atoms = ((counts[rows] - readout.offset) / readout.spacing)[known]
    when = np.broadcast_to(times[rows], known.T.shape).T[known]
    # Most shots may come after the atoms are gone, so those at the earliest time have a say too.
    earliest = np.median(atoms[when == when.min()])
    usual = min(max(float(np.quantile(atoms, 0.9, method="lower")), float(earliest)), 1e15)

    pair = readout.offset + 1.5 * readout.spacing
    if readout.peaks:
        pair = np.maximum(pair, readout.quantiles(1 - 1e-4)[1, 0])
    pairs = np.count_nonzero((counts[rows] > pair) & (counts[rows] < sound_range(readout)[1]))
    singles = np.count_nonzero((atoms > 0.5) & (atoms < 1.5))
    alone = singles >= _SINGLES_SEEN and pairs <= 1 + singles / 50
    return 1.0 if alone else max(usual, 1.5)


def images_advice(
    readout: Readout, found: Classified, before: Floats | None, labels: tuple[Any, ...] = ()
) -> Findings:
    """Return the advice on images that were left out, and on atoms that came from nowhere."""
    advice: Findings = {}
    if readout.unusable.any():
        sites = np.flatnonzero(readout.unusable).tolist() if len(readout) > 1 else []
        advice["bad-site"] = Finding("bad-site/no-peak", sites=tuple(labels[k] for k in sites))
    if found.bad.any() and (bad := int(np.count_nonzero(found.bad & ~readout.unusable))):
        advice["bad-images"] = Finding("bad-images/wild-shots", count=bad, of=found.bad.size)
    if before is not None and found.stray.any():
        advice |= _stray_advice(readout, found, before)
    return advice


def unlike_advice(readout: Readout, after: Floats, before: Floats) -> Findings:
    """Return advice if calibrations that were given do not put both images' peaks in one place."""
    if readout.peaks > 2:
        return {}
    after, before = (counts.reshape(len(counts), -1) for counts in (after, before))
    rows = spread_rows(len(after), -(-8 * _SAMPLE // after.shape[1]))
    readout, after, before = readout.unmixed(after[rows], before[rows])
    first, second = (
        (c - own.offset) / own.spacing for own, c in ((readout.first, before), (readout, after))
    )
    sound = (abs(first - 0.5) < 2) & (abs(second - 0.5) < 4) & ~readout.unusable
    for atoms, slight in enumerate(_SLIGHT_SHIFTS):
        shifts = (second - first)[sound & ((first > 0.5) == atoms) & ((second > 0.5) == atoms)]
        if len(shifts) < _SINGLES_SEEN:
            continue
        shift, scatter = float(shifts.mean()), float(shifts.std())
        near = abs(shift) + 3 * scatter > 0.5  # to the threshold, or else no reading changes
        if near and abs(shift) > slight + 4 * scatter / math.sqrt(len(shifts)):
            return by_flag(Finding("misfit-peaks/second-image", atoms=atoms, shift=shift))
    return {}


def _stray_advice(readout: Readout, found: Classified, before: Floats) -> Findings:
    """Return the advice of `stray-atoms`, if more atoms appear than misreading explains."""
    strays, expected = int(np.count_nonzero(found.stray)), 0.0
    if readout.peaks:
        if strays <= _HARMLESS_STRAYS * found.stray.size:
            return {}
        loaded, kept = _loaded(found, before)
        shots = loaded, min(1.1 * kept + 0.02, 1)
        expected = _expected_strays(readout, *shots)
        if _poisson_tail(strays, _TAIL_ERROR * expected) > _FALSE_ALARMS:
            return {}
        others = (_expected_strays(other, *shots) for other in readout.moved())
        error = math.hypot(*(math.log((other + 0.1) / (expected + 0.1)) for other in others))
        if (
            _poisson_tail(strays, _TAIL_ERROR * expected * math.exp(min(2 * error, 9)))
            > _FALSE_ALARMS
        ):
            return {}
    pairs = int(np.count_nonzero(~np.isnan(before) & ~found.bad))
    return by_flag(Finding("stray-atoms/pairs", count=strays, of=pairs, expected=expected))


def _loaded(found: Classified, before: Floats) -> tuple[Counts, float]:
    """Return the sound pairs as [atoms in the first image, site], and the share of atoms kept."""
    atoms, trials, unpaired, _ = found.mapped(lambda column: column.reshape(len(column), -1))
    # Gaps that a sample does not show are too few to matter.
    if np.isnan(before[spread_rows(len(before), _SAMPLE // trials.shape[1] + _SINGLES_SEEN)]).any():
        unpaired = unpaired | np.isnan(before).reshape(trials.shape)
        atoms, trials = atoms * ~unpaired, trials * ~unpaired

    def at_each_site(cells: Any) -> Counts:
        return _core.sum_bytes(packed(cells, cells.dtype).view(np.uint8))[1].astype(np.int64)

    if (most := min(int(trials.max()), _MOST_ATOMS)) <= 1 and trials.dtype == np.uint8:
        full, kept = [at_each_site(trials)], np.count_nonzero(atoms)
    else:
        full, kept = [at_each_site(trials == n + 1) for n in range(max(most, 1))], atoms.sum()
    loaded = np.array([len(trials) - at_each_site(unpaired) - sum(full), *full])
    return loaded, float(kept / max(np.arange(len(loaded)) @ loaded.sum(axis=1), 1))


def _expected_strays(readout: Readout, loaded: Counts, kept: float) -> float:
    """Return how many second images read higher than their first, by misreading alone.

    `loaded` counts the shots, as [atoms, site]. `kept` is the chance that the last atom stays.
    """
    first, higher = (image.read_higher(len(loaded) - 1) for image in (readout.first, readout))
    exactly = 1 - first  # that n atoms are read as k
    exactly[:, 1:] = first[:, :-1] - first[:, 1:]
    second = higher.copy()
    second[1:] = kept * higher[1:] + (1 - kept) * higher[:-1]
    return float((loaded * (exactly * second).sum(axis=1)).sum())


def _poisson_tail(count: int, mean: float) -> float:
    """Return a close upper bound on the chance of `count` or more."""
    if count <= mean:
        return 1.0
    term = math.exp(count * math.log(max(mean, 1e-300)) - mean - math.lgamma(count + 1))
    return term / (1 - mean / (count + 1))
