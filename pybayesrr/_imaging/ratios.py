"""How much likelier a count is with an atom than without, in the form that the kernels take."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.chance import sigmas
from .._base.checks import Floats, Mask, packed
from .calibration import PhotonCalibration, log_densities, log_stayed, quantiles, shape_of
from .densities import SUREST
from .lanes import in_blocks, spread_rows
from .readout import Readout

_MOST_POINTS = 8192
_FARTHEST = 1e6  # spacings
_SLIGHT_LOSS = 0.03  # in the first image, which is left to the survival. It moves T by under 0.6%.
_LOADING_CELLS = 2**14  # which give the share that loads to 0.4%, and that hardly matters
_LOADING_SHOTS, _UNEQUAL = 400, 3.0  # for each site's own, if they differ by so many deviations


class Table(NamedTuple):
    """The log densities of counts on an even grid, as [count, atoms]."""

    first: float
    step: float
    logs: Floats

    @property
    def counts(self) -> Floats:
        """The grid."""
        return self.first + self.step * np.arange(len(self.logs), dtype=float)


@functools.lru_cache(maxsize=256)
def tabulated(calibration: PhotonCalibration, most: int) -> Table:
    """Return the densities of up to `most` atoms."""
    ends, spacing = quantiles(calibration, most, [1e-12, 1 - 1e-12]), calibration.spacing
    low, high = ends.min() - spacing, ends.max() + spacing
    # A power of two, so that whole counts lie on the grid.
    wanted = max(min(calibration.widths) / 64, (high - low) / _MOST_POINTS)
    step = 2.0 ** math.ceil(math.log2(wanted))
    counts = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    return Table(counts[0], step, packed(log_densities(calibration, counts, most)))


@functools.lru_cache(maxsize=256)
def stayed_on_grid(calibration: PhotonCalibration) -> tuple[Floats, Floats]:
    """Return a table's counts, and the log chance that an atom which gave each is still there."""
    counts = tabulated(calibration, 1).counts
    return counts, log_stayed(calibration, counts)


@functools.lru_cache(maxsize=256)
def tabulated_before(calibration: PhotonCalibration, loaded: float) -> Table:
    """Return the densities of a first image that ends without an atom, and with one.

    An atom that is lost during that image cannot be recaptured, so the bridge goes with the empty
    peak. How much it weighs there depends on the share of the sites that are `loaded`.
    """
    table, lost = tabulated(calibration, 1), shape_of(calibration).lost
    if lost < _SLIGHT_LOSS:
        return table
    stayed, odds = stayed_on_grid(calibration)[1], loaded / (1 - loaded)
    empty, atom = table.logs.T
    gone = np.logaddexp(empty, atom + np.log(odds * -np.expm1(stayed) + 1e-300))
    gone -= math.log1p(odds * lost)
    ratios = np.maximum.accumulate(atom + stayed - math.log(max(1 - lost, 1e-3)) - gone)
    return table._replace(logs=np.column_stack([gone, gone + ratios.clip(-SUREST, SUREST)]))


def tables_of(readout: Readout, most: int, is_first: bool) -> list[Table]:
    """Return the table of each mould, for an image after the release or for one that `is_first`."""
    if not is_first:
        return [tabulated(mould.calibration, most) for mould in readout.moulds]
    loaded = round(float(np.clip(1 - readout.columns.weights[:, 0].mean(), 0.05, 0.95)), 2)
    return [tabulated_before(mould.calibration, loaded) for mould in readout.moulds]


def ratios_of(readout: Readout, is_first: bool = False) -> tuple[Floats, Floats | None]:
    """Return the numbers of each site, and any table, of an `rr_ratios`."""
    if readout.gaussians and not any(fit.bend for fit in readout.columns.fits):
        a, b, c = np.divide(readout.gaussians.parabola, math.log(2))
        # The wider peak would win again far out, so the ratio is held at its extreme.
        turn = -b / np.where(a == 0, 1, 2 * a)
        ends = np.where(a > 0, turn, -_FARTHEST), np.where(a < 0, turn, _FARTHEST)
        return in_blocks(np.array([readout.offset, 1 / readout.spacing, *ends, a, b, c])), None
    sites, parts, start = np.zeros((7, len(readout))), [], 0
    for mould, (first, step, logs) in zip(
        readout.moulds, tables_of(readout, 1, is_first), strict=True
    ):
        sites[:2, mould.sites] = mould.shift + mould.scale * first, 1 / (mould.scale * step)
        sites[3, mould.sites], sites[6, mould.sites] = len(logs) - 1, start
        parts.append(logs[:, 1] - logs[:, 0])
        start += len(logs)
    return in_blocks(sites), np.concatenate([*parts, [0]]) / math.log(2)


def plain_ratios(readout: Readout, counts: Floats, is_first: bool = False) -> Floats:
    """Return how much likelier each count of one kind of image is with an atom, or NaN."""
    return _ratios(ratios_of(readout, is_first), counts, None)


def _ratios(ratios: tuple[Floats, Floats | None], counts: Floats, bad: Any) -> Floats:
    return _core.Pairs(packed(counts), None, ratios, None, None, bad).readings()


def pairs_of(readout: Readout, after: Floats, before: Floats | None, bad: Mask) -> _core.Pairs:
    """Return the images of single atoms, each (shots, sites), of which the `bad` say nothing."""
    readout, after, before = readout.unmixed(after, before)
    ratios, skipped = ratios_of(readout), packed(bad, bool).view(np.uint8)
    if before is None:
        return _core.Pairs(packed(after), None, ratios, None, None, skipped)
    earlier = ratios if not readout.before and ratios[1] is None else ratios_of(readout.first, True)

    def sample(shots: int) -> Floats:
        rows = spread_rows(len(before), shots)
        return _ratios(earlier, before[rows], skipped[rows])

    first = sample(-(-_LOADING_CELLS // before.shape[1]))
    odds = np.full(before.shape[1], loading_odds(first[~np.isnan(first)]))
    if _unequal_loading(first, odds[0]) is not None:
        first = sample(_LOADING_SHOTS) if len(first) < min(_LOADING_SHOTS, len(before)) else first
        own = _unequal_loading(first, odds[0])
        odds = odds if own is None else own
    return _core.Pairs(packed(after), packed(before), ratios, earlier, in_blocks(odds), skipped)


def _unequal_loading(ratios: Floats, odds: float) -> Floats | None:
    """Return each site's odds of an atom, drawn towards the array's, unless they are alike."""
    chance, sites = odds / (1 + odds), ratios.shape[1]
    excess = 1 - chance - 1 / (1 + odds * ratios)
    excess[gaps := np.isnan(excess)] = 0
    images = len(ratios) - _core.sum_bytes(gaps.view(np.uint8))[1].astype(float)
    squares = float(np.vdot(excess, excess))
    if sites < 2 or not squares:
        return None
    # How far a site's mean excess follows its loading, and how widely it scatters by chance.
    variance = squares / images.sum()
    follows, sums = variance / (chance * (1 - chance)), np.einsum("ij->j", excess)
    if (
        sigmas(float(sums @ (sums / (variance * images + 1e-9))), int(np.count_nonzero(images)))
        < _UNEQUAL
    ):
        return None
    spread = max((sums @ sums - squares) / (follows**2 * (images @ images)), 1e-6)
    own = np.clip(chance + sums / (follows * images + chance * (1 - chance) / spread), 0.01, 0.99)
    return np.asarray(own / (1 - own))


def loading_odds(ratios: Floats) -> float:
    """Return the likeliest odds of an atom, had one more image been empty and one more full."""
    images, full = len(ratios) + 2, np.count_nonzero(ratios > 1) + 1
    odds = full / (images - full)
    for _ in range(30):  # Newton's method, on the log odds
        empty, chance = 1 / (1 + odds * ratios), odds / (1 + odds)
        total, scatter = float(empty.sum()), images * chance * (1 - chance)
        bend = max(scatter - total + float(empty @ empty), scatter / 4)
        move = (images - 1 - total - images * chance) / bend
        odds *= math.exp(min(max(move, -2), 2))
        if abs(move) < 1e-4:  # and so the next would be below 1e-8
            break
    return float(odds)
