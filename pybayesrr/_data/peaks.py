"""Finding and fitting equally spaced peaks in photon counts.

Likelihood alone cannot count peaks: it would tile one skewed peak with many Gaussians. So the
peaks are found by the valleys between them, which no single peak has, and only then fitted.
Every function but `fit_peaks` takes its counts sorted.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError

MAX_PEAKS = 30
MIN_IMAGES = 20

_MAX_IMAGES = 100_000  # more add only time: their evenly spaced quantiles stand in for them
_EVIDENCE = 18.0  # in squared standard deviations, more than a single peak gives by chance
_GAP_COST = 3.0  # keeps chance valleys from lengthening a comb
_STRAYS = 0.1  # images a spacing, in a flat floor that takes cosmic rays off the peaks
_WINDOWS = ((0.17, 0.12), (0.2, 0.2), (0.12, 0.28), (0.05, 0.4))  # half-widths of peak and valley


class Peaks(NamedTuple):
    """Gaussian peaks at ``offset + k * spacing``, for k from zero up."""

    offset: float
    spacing: float
    widths: Floats
    weights: Floats

    def density(self, counts: Floats) -> Floats:
        """Return each weighted peak's density, with shape (peaks, counts)."""
        centres = self.offset + self.spacing * np.arange(len(self.widths))
        # The cap spares exp an underflow, which is slow, at wild counts.
        z = np.minimum(abs(counts - centres[:, None]) / self.widths[:, None], 30)
        heights = self.weights / (self.widths * math.sqrt(2 * math.pi))
        density: Floats = heights[:, None] * np.exp(-0.5 * z * z)
        return density


class _Comb(NamedTuple):
    """Where `size` peaks are thought to be."""

    offset: float
    spacing: float
    size: int

    @staticmethod
    def of(peaks: Peaks) -> "_Comb":
        """Return where fitted peaks are."""
        return _Comb(peaks.offset, peaks.spacing, len(peaks.widths))

    def valleys(self, x: Floats) -> Floats:
        """Return the evidence for a valley in each gap."""
        centres = self.offset + self.spacing * np.arange(self.size)
        return np.asarray(_valleys(x, centres, self.spacing, 0).max(axis=0))

    def near(self, x: Floats, peak: float, reach: float) -> Floats:
        """Return the counts within `reach` spacings of a peak."""
        low, high = np.searchsorted(x, self.offset + self.spacing * (peak + np.r_[-reach, reach]))
        return x[low:high]

    def covered(self, x: Floats) -> Floats:
        """Return the counts that round to one of the peaks."""
        return self.near(x, (self.size - 1) / 2, self.size / 2)


def fit_peaks(counts: Floats, size: int | None) -> tuple[Peaks, bool]:
    """Return the fitted peaks, and whether the empty trap might be some other than the lowest."""
    x = np.sort(counts)
    if x[-1] == x[-2]:  # a saturated detector piles images up at its limit
        x = x[x < x[-1]]
    x, step = _spread_ties(_thin(x, _MAX_IMAGES))
    comb = _find_comb(x, step)
    if comb is None:
        raise InputError(
            f"the {len(counts)} photon counts show only one peak: a calibration needs images both "
            "with and without atoms, and enough of each to show a valley between the two"
        )
    # A clump of faulty images can outshine the real valleys, which then lie inside one peak.
    fullest = max((comb.near(x, k, 0.5) for k in range(comb.size)), key=len)
    if len(fullest) > 0.9 * len(x):
        comb = _find_comb(fullest, step) or comb
    comb = _merge(x, _extend(x, comb))

    told = comb._replace(size=size or comb.size)
    peaks = _maximise(told.covered(x) if told.size < comb.size else x, told)
    if np.sort(peaks.weights)[-2] < 0.01 or _Comb.of(peaks).valleys(x).max() <= 0:
        raise InputError(
            "the photon counts show only one peak clearly: the rest are under 1% of the images, "
            "or do not form equally spaced peaks with valleys between them"
        )
    return peaks, _empty_in_doubt(x, peaks)


def _thin(x: Floats, most: int) -> Floats:
    """Return at most `most` of the counts, evenly spaced in rank."""
    stride = -(-len(x) // most)
    return x[stride // 2 :: stride]


def _spread_ties(x: Floats) -> tuple[Floats, float]:
    """Spread equal counts evenly over the detector's step, lest each integer pass for a peak."""
    values, first, repeats = np.unique(x, return_index=True, return_counts=True)
    step = float(np.quantile(np.diff(values), 0.25)) if len(values) > 1 else 0.0
    rank = np.arange(len(x)) - np.repeat(first, repeats)
    return np.sort(x + step * ((rank + 0.5) / np.repeat(repeats, repeats) - 0.5)), step


def _valleys(x: Floats, centres: Floats, spacing: float | Floats, step: float) -> Floats:
    """Return the evidence for a valley between neighbouring centres, for each of `_WINDOWS`.

    Within a single peak of any shape, images are never sparser at one place than at places on
    both sides of it. The evidence is twice the log-likelihood ratio against that, and is negative
    where the middle is the denser.
    """

    def images(around: Floats, reach: float) -> Floats:
        half = reach * spacing
        return (np.searchsorted(x, around + half) - np.searchsorted(x, around - half)) + 1e-9

    evidence = []
    for peak, valley in _WINDOWS:
        tops = images(centres, peak)
        left, right = tops[..., :-1], tops[..., 1:]
        top, tall = np.minimum(left, right), np.maximum(left, right)
        dip = images((centres[..., :-1] + centres[..., 1:]) / 2, valley)
        # A ripple of a tenth, or one from uneven steps, is no valley however many images show it.
        flat = (top + dip) * peak / (peak + 0.9 * valley - 0.3 * step / spacing)
        ratio = top * np.log(top / flat) + dip * np.log(dip / (top + dip - flat))
        # Beside a far taller peak, images should thin out steadily, so a bare valley says more.
        lopsided = (tall > 0.6 * len(x)) & (top < 0.1 * len(x)) & (top > np.maximum(4, 3 * dip))
        evidence.append(np.where(lopsided, 4, 2) * ratio * np.sign(top - flat))
    return np.array(evidence)


def _find_comb(x: Floats, step: float) -> _Comb | None:
    """Return the run of equally spaced peaks with the most evidence, if that is enough."""
    if len(x) < MIN_IMAGES:
        return None
    lowest, low, middle, high, highest = np.quantile(x, [0.005, 0.2, 0.5, 0.8, 0.995])
    finest, widest = max(3 * step, (high - low) / 12), 1.2 * (highest - lowest)
    if not 0 < finest < widest:
        return None
    spacings = finest * 1.025 ** np.arange(min(math.log(widest / finest, 1.025), 800))
    grid = np.arange(-10, 11) + np.arange(16)[:, None] / 16
    centres = middle + spacings[:, None, None] * grid
    gains = _valleys(x, centres, spacings[:, None, None], step) - _GAP_COST

    totals = np.cumsum(np.insert(gains, 0, 0, axis=-1), axis=-1)
    runs = totals - np.minimum.accumulate(totals, axis=-1)
    if runs.max() < _EVIDENCE:
        return None
    window, scale, phase, last = np.unravel_index(runs.argmax(), runs.shape)
    first = totals[window, scale, phase, :last].argmin()
    return _Comb(centres[scale, phase, first], spacings[scale], int(last - first + 1))


def _extend(x: Floats, comb: _Comb) -> _Comb:
    """Add the peaks at either end that are too rare or too broad to show a valley of their own."""
    while True:
        peaks = _maximise(_thin(comb.covered(x), 2000), comb)
        comb = _Comb.of(peaks)
        if comb.size >= MAX_PEAKS:
            return comb
        # A false peak at the bottom would shift every atom number, so it must be in proportion to
        # the next. One image will do only where the peaks are already dwindling towards it.
        dwindling = comb.size > 2 and peaks.weights[0] < peaks.weights[1]
        least = max(1 if dwindling else 4, 0.03 * len(comb.near(x, 0, 0.25)))
        if _stands_out(x, comb, comb.size, comb.size - 0.5, 3):
            comb = comb._replace(size=comb.size + 1)
        elif _stands_out(x, comb, -1, -0.5, least):
            comb = _Comb(comb.offset - comb.spacing, comb.spacing, comb.size + 1)
        else:
            return comb


def _stands_out(x: Floats, comb: _Comb, peak: int, valley: float, least: float) -> bool:
    """Say whether a peak has `least` images, and more than its neighbour's tail would leave."""
    return len(comb.near(x, peak, 0.25)) >= max(least, len(comb.near(x, valley, 0.125)))


def _merge(x: Floats, comb: _Comb) -> _Comb:
    """Return two peaks instead, if all but the lowest look like slices of one broad peak."""
    if comb.size == 2 or comb.valleys(x)[1:].max() > _EVIDENCE:
        return comb
    x = _thin(comb.covered(x), 2000)
    occupied = x[x > comb.offset + comb.spacing / 2]
    pair = _Comb(comb.offset, float(occupied.mean()) - comb.offset, 2)

    def merit(comb: _Comb) -> float:  # Schwarz's criterion, at two parameters a peak
        density = _maximise(x, comb).density(x).sum(axis=0) + _STRAYS / len(x) / pair.spacing
        return float(np.log(density).sum() - comb.size * math.log(len(x)))

    return max(comb, pair, key=merit)


def _maximise(x: Floats, comb: _Comb) -> Peaks:
    """Maximise the likelihood by expectation–maximisation, starting from the rounding rule."""
    # In units of the comb. Nothing so far off can belong to a peak, and its square might overflow.
    y = np.clip((x - comb.offset) / comb.spacing, -1e3, 1e3)
    k = np.arange(comb.size)
    shares = (np.rint(y) == k[:, None]).astype(np.float64)
    # The two lowest peaks keep out of each other's core, or one swells to take the other's tail.
    allowed = np.ones(shares.shape, dtype=bool)
    allowed[0], allowed[1:] = y < 0.7, y > 0.3
    powers = y[:, None] ** np.arange(3)
    variances, previous = np.ones(comb.size), -np.inf
    for _ in range(500):
        images, sums, squares = (shares @ powers).T
        images = images + 1e-9
        spacing, offset = np.polyfit(k, sums / images, 1, w=np.sqrt(images / variances))
        centres = offset + spacing * k
        scatter = squares - 2 * centres * sums + centres**2 * images
        # One image's worth of the pooled variance keeps a rare peak from collapsing to a point.
        variances = (scatter + scatter.sum() / images.sum()) / (images + 1) + 1e-12
        widths, weights = np.sqrt(variances), images / images.sum()

        shares = Peaks(offset, spacing, widths, weights).density(y) * allowed
        total = shares.sum(axis=0) + _STRAYS / len(y)
        shares /= total
        likelihood = np.log(total).mean()
        if abs(likelihood - previous) < 1e-7:
            break
        previous = likelihood
    unit = comb.spacing
    return Peaks(comb.offset + unit * offset, unit * spacing, unit * widths, weights)


def _empty_in_doubt(x: Floats, peaks: Peaks) -> bool:
    """Say whether there are images well below the lowest peak, or too few to rule one out there."""
    below = np.searchsorted(x, peaks.offset - max(0.75 * peaks.spacing, 3.5 * peaks.widths[0]))
    k = np.arange(len(peaks.weights))
    # Were the lowest peak one atom under Poisson loading, this many images would be empty.
    expected = len(x) * math.exp(-1 - k @ peaks.weights)
    return bool(below >= max(3, 0.01 * len(x) * peaks.weights[0]) or (len(k) > 2 and expected < 5))
