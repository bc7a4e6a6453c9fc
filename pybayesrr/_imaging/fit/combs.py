"""First guesses at where equally spaced peaks lie. Every function takes its counts sorted."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats

MAX_PEAKS = 30
MIN_IMAGES = 20
EVIDENCE = 18.0  # in squared standard deviations, more than a single peak gives by chance

_GAP_COST = 3.0  # keeps chance valleys from lengthening a comb
_WINDOWS = ((0.17, 0.12), (0.2, 0.2), (0.12, 0.28), (0.05, 0.4))  # half-widths of peak and valley


class Comb(NamedTuple):
    """Where `size` peaks are thought to be."""

    offset: float
    spacing: float
    size: int

    def valleys(self, x: Floats, step: float = 0) -> Floats:
        """Return the evidence for a valley in each gap."""
        centres = self.offset + self.spacing * np.arange(self.size)
        return np.asarray(_valleys(x, centres, self.spacing, step).max(axis=0))

    def near(self, x: Floats, peak: float, reach: float = 0.5) -> Floats:
        """Return the counts within `reach` spacings of a peak."""
        centre, half = self.offset + self.spacing * peak, self.spacing * reach
        low, high = np.searchsorted(x, (centre - half, centre + half))
        return x[low:high]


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


def by_valleys(x: Floats, step: float) -> Comb | None:
    """Return the run of equally spaced peaks with the most evidence, if that is enough."""
    if len(x) < MIN_IMAGES:
        return None
    lowest, low, middle, high, highest = np.quantile(x, [0.005, 0.2, 0.5, 0.8, 0.995])
    finest, widest = max(3 * step, (high - low) / 12), 1.2 * (highest - lowest)
    if not 0 < finest < widest:
        return None
    spacings = finest * 1.04 ** np.arange(min(math.log(widest / finest, 1.04), 500))
    grid = np.arange(-8, 9) + np.arange(12)[:, None] / 12
    centres = middle + spacings[:, None, None] * grid
    gains = _valleys(x, centres, spacings[:, None, None], step) - _GAP_COST

    totals = np.cumsum(np.insert(gains, 0, 0, axis=-1), axis=-1)
    runs = totals - np.minimum.accumulate(totals, axis=-1)
    if runs.max() < EVIDENCE:
        return None
    window, scale, phase, last = np.unravel_index(runs.argmax(), runs.shape)
    first = totals[window, scale, phase, :last].argmin()
    return Comb(centres[scale, phase, first], spacings[scale], int(last - first + 1))


def by_ripple(x: Floats, step: float) -> list[Comb]:
    """Return two teeth for each of the strongest ripples that many overlapping peaks leave."""
    low, middle, high = np.quantile(x, [0.005, 0.5, 0.995])
    images, edges = np.histogram(x, 256, (low, high))
    spectrum = np.fft.rfft(images, 4096)[1:256]  # up to 16 peaks
    spacings = 16 * (high - low) / np.arange(1, len(spectrum) + 1)
    power = abs(spectrum) ** 2 / len(x)  # 1 on average, where there is only noise
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[(power[tops] > 7) & (spacings[tops] > 6 * step)]
    combs = []
    for top in tops[np.argsort(-power[tops])[:2]]:
        spacing = spacings[top]
        tooth = edges[:2].mean() - spacing * np.angle(spectrum[top]) / (2 * math.pi)
        combs.append(Comb(tooth + spacing * round((middle - tooth) / spacing), spacing, 2))
    return combs


def best_split(x: Floats) -> float:
    """Return the count that parts the images into the two tightest groups, by Otsu's rule."""
    x = x[len(x) // 200 : len(x) - len(x) // 200]
    below = np.arange(1, len(x))
    between = np.cumsum(x - x.mean())[:-1] ** 2 / (below * (len(x) - below))
    return float(x[between.argmax() :][:2].mean())


def completed(x: Floats, comb: Comb) -> Comb:
    """Add the peaks at either end that are too rare or too broad to show a valley of their own."""
    while True:
        comb = _centred(x, _centred(x, comb))
        if comb.size >= MAX_PEAKS:
            return comb
        # A false peak at the bottom would shift every atom number, so it must be in proportion to
        # the next. One image will do only where the peaks are already dwindling towards it.
        dwindling = comb.size > 2 and len(comb.near(x, 0)) < len(comb.near(x, 1))
        least = max(1 if dwindling else 4, 0.03 * len(comb.near(x, 0, 0.25)))
        if _stands_out(x, comb, comb.size, comb.size - 0.5, 3):
            comb = comb._replace(size=comb.size + 1)
        elif _stands_out(x, comb, -1, -0.5, least):
            comb = Comb(comb.offset - comb.spacing, comb.spacing, comb.size + 1)
        else:
            return comb


def covering(x: Floats, comb: Comb) -> Comb:
    """Add peaks until the counts run out, for any that were left out would swell the last."""
    size = max(comb.size, 3)
    while size < MAX_PEAKS and len(comb.near(x, size + 0.5, 1)):
        size += 1
    return comb._replace(size=size)


def _centred(x: Floats, comb: Comb) -> Comb:
    """Move a comb to the medians of the counts that round to its teeth, if they gather there."""
    cells = [(n, cell) for n in range(comb.size) if len(cell := comb.near(x, n))]
    if len(cells) < 2:
        return comb
    teeth, medians, images = np.array([(n, c[len(c) // 2], len(c)) for n, c in cells]).T
    spacing, offset = np.polyfit(teeth, medians, 1, w=np.sqrt(images))
    moved = Comb(offset, spacing, comb.size)
    gathered = sum(len(moved.near(x, n, 0.25)) for n in range(comb.size))
    return moved if gathered > 0.75 * images.sum() else comb


def _stands_out(x: Floats, comb: Comb, peak: int, valley: float, least: float) -> bool:
    """Say whether a peak has `least` images, and more than its neighbour's tail would leave."""
    return len(comb.near(x, peak, 0.25)) >= max(least, len(comb.near(x, valley, 0.125)))
