"""What a set of peaks says of a count: its densities, its likeliest reading and its chances."""

import functools
import math
from typing import Any

import numpy as np

from .._base.checks import Floats
from .peaks import Bins, Peaks, Shape, masses

SUREST = 40.0  # no count tells n atoms from n + 1 by a larger log ratio
_FAINTEST = -200.0  # log density, in units of the spacing
_FARTHEST = 1e6  # spacings
_MOST_NODES = 2**15


def normal_tail(z: Any) -> Floats:
    """Return the chance of more than z. SciPy takes longer to import than this to run."""
    tails = map(math.erfc, (np.ravel(z) / math.sqrt(2)).tolist())
    return np.fromiter(tails, float).reshape(np.shape(z)) / 2


def normal_quantiles(chances: Any) -> Floats:
    """Return the z below which each of a list of chances lies."""
    from statistics import NormalDist

    return np.fromiter(
        map(NormalDist().inv_cdf, np.clip(chances, 1e-15, 1 - 1e-15).tolist()), float
    )


class _Gaussian:
    """One peak in closed form."""

    def __init__(self, centre: float, width: float) -> None:
        self.centre, self.width = centre, width

    def log_density(self, counts: Floats) -> Floats:
        z = (counts - self.centre) / self.width
        return -0.5 * z * z - math.log(self.width * math.sqrt(2 * math.pi))

    def above(self, counts: Floats) -> Floats:
        return normal_tail((counts - self.centre) / self.width)

    def log_ratio(self, lower: "_Gaussian", counts: Floats) -> Floats:
        if excess := self.width**2 - lower.width**2:
            turn = lower.centre - (self.centre - lower.centre) * lower.width**2 / excess
            counts = np.maximum(counts, turn) if excess > 0 else np.minimum(counts, turn)
        return self.log_density(counts) - lower.log_density(counts)


class _Tabulated:
    """One peak of any other shape, between nodes."""

    def __init__(self, peaks: Peaks, atoms: int) -> None:
        peaks = peaks.up_to(max(atoms, 1))
        self.centre, self.width = peaks.offset + atoms * peaks.spacing, peaks.widths[atoms]
        self._step = peaks.shape.step
        bins = self._bins(peaks, atoms)
        if not self._step:  # a core too sharp for the nodes would ring
            widths = np.maximum(peaks.widths, 1.5 * bins.width)
            tail = min(peaks.shape.empty_tail, 1 - (1.5 * bins.width / widths.min()) ** 2)
            peaks = peaks._replace(widths=widths, shape=peaks.shape._replace(empty_tail=tail))
        chances = masses(peaks, bins, atoms)[0]
        # Rounding noise sets in below this, and from there the tails go on straight.
        sound = np.flatnonzero(chances > 1e-11 * chances.max())
        kept = slice(sound[0], sound[-1] + 1)
        chances = np.maximum(chances[kept], 1e-11 * chances.max())
        self.nodes, self._half = bins.centres()[kept], bins.width / 2
        self._logs = np.log(chances / bins.width)
        self._below = np.insert(np.cumsum(chances), 0, 0) / chances.sum()
        self._edges = np.append(self.nodes - self._half, self.nodes[-1] + self._half)
        top = self._logs.argmax()
        self._slopes = [
            max(self._logs[top] - self._logs[end], 10) / max(abs(reach), bins.width)
            for end, reach in zip((0, -1), self.nodes[[0, -1]] - self.nodes[top], strict=True)
        ]

    def _bins(self, peaks: Peaks, atoms: int) -> Bins:
        shape = peaks.shape
        low = self.centre - 9 * self.width - peaks.spacing * bool(shape.lost and atoms)
        if shape.step:
            burst = self.width**2 / (self.centre - shape.origin) + shape.step
            high = self.centre + 9 * self.width + 20 * burst
            width = shape.step * math.ceil((high - low) / shape.step / _MOST_NODES)
            low = shape.origin + width * math.floor((low - shape.origin) / width)
        else:
            high = self.centre + 9 * self.width + 35 * shape.gain * peaks.spacing
            core = math.sqrt(max((peaks.widths**2 - peaks.tail_variances()).min(), 0))
            width = max(core / 12, (high - low) / _MOST_NODES)
        return Bins(low, width, 2 ** math.ceil(math.log2((high - low) / width)), width)

    def log_density(self, counts: Floats) -> Floats:
        short, over = np.maximum(self.nodes[0] - counts, 0), np.maximum(counts - self.nodes[-1], 0)
        inside = np.interp(counts, self.nodes, self._logs)
        return np.asarray(inside - self._slopes[0] * short - self._slopes[1] * over)

    def above(self, counts: Floats) -> Floats:
        if self._step:
            return np.asarray(1 - self._below[np.searchsorted(self.nodes, counts, "right")])
        return np.asarray(1 - np.interp(counts, self._edges, self._below))

    def quantiles(self, chances: Floats) -> Floats:
        if self._step:
            return np.asarray(self.nodes[np.searchsorted(self._below[1:-1], chances)])
        return np.asarray(np.interp(chances, self._below, self._edges))

    def log_ratio(self, lower: "_Tabulated", counts: Floats) -> Floats:
        nodes = np.sort(np.concatenate([lower.nodes, self.nodes]))
        ratios = self.log_density(nodes) - lower.log_density(nodes)
        between = (nodes >= lower.centre - lower.width) & (nodes <= self.centre)
        middle = np.where(between, abs(ratios), np.inf).argmin()
        ratios[middle:] = np.maximum.accumulate(ratios[middle:])
        ratios[middle::-1] = np.minimum.accumulate(ratios[middle::-1])
        return np.asarray(np.interp(counts, nodes, ratios))


class Densities:
    """The peak of every number of atoms, each worked out when it is first needed."""

    def __init__(self, peaks: Peaks) -> None:
        self.peaks = peaks
        self._gaussian = peaks.shape == Shape()
        self._table = functools.cache(functools.partial(_Tabulated, peaks))

    def _up_to(self, most: int) -> list[Any]:
        if not self._gaussian:
            return [self._table(n) for n in range(most + 1)]
        offset, spacing, widths, *_ = self.peaks.up_to(most)
        return [_Gaussian(offset + n * spacing, width) for n, width in enumerate(widths.tolist())]

    def _near(self, counts: Floats) -> Floats:
        offset, reach = self.peaks.offset, _FARTHEST * self.peaks.spacing
        return np.asarray(np.clip(counts, offset - reach, offset + reach))

    def plain(self, counts: Floats, most: int) -> Floats:
        """Return the densities as they were fitted, as [n, count]."""
        counts = self._near(counts)
        return np.exp([peak.log_density(counts) for peak in self._up_to(most)])

    def log_density(self, counts: Floats, atoms: int) -> Floats:
        """Return the log density of one peak, as it was fitted."""
        peak = self._up_to(atoms)[atoms] if self._gaussian else self._table(atoms)
        return np.asarray(peak.log_density(self._near(counts)))

    def logs(self, counts: Floats, most: int) -> Floats:
        """Return log densities as [count, n], such that a higher count never favours fewer atoms.

        The wider of two neighbours would win again far out, so their ratio is held at its extreme.
        """
        counts, peaks = self._near(counts), self._up_to(most)
        logs = np.zeros((most + 1, len(counts)))
        for n in range(most):
            ratio = peaks[n + 1].log_ratio(peaks[n], counts)
            logs[n + 1] = logs[n] + np.clip(ratio, -SUREST, SUREST)
        likeliest = logs.argmax(axis=0)
        top = np.empty(len(counts))
        for n in np.flatnonzero(np.bincount(likeliest)).tolist():
            top[likeliest == n] = peaks[n].log_density(counts[likeliest == n])
        top = np.maximum(top, _FAINTEST - math.log(self.peaks.spacing))
        return np.ascontiguousarray((logs + (top - logs.max(axis=0))).T)

    def above(self, counts: Floats, most: int) -> Floats:
        """Return the chance that n atoms give more than each count, as [n, count]."""
        return np.array([peak.above(counts) for peak in self._up_to(most)])

    def quantiles(self, chances: Floats, most: int) -> Floats:
        """Return the counts below which n atoms fall with these chances, as [n, chance]."""
        if not self._gaussian:
            return np.array([self._table(n).quantiles(chances) for n in range(most + 1)])
        z = normal_quantiles(chances)
        return np.array([peak.centre + peak.width * z for peak in self._up_to(most)])

    def crossings(self, log_odds: Floats) -> Floats:
        """Return where n + 1 atoms become likelier than n, given their odds [n, ...] before."""
        peaks, found = self._up_to(len(log_odds)), []
        for lower, upper, odds in zip(peaks, peaks[1:], log_odds, strict=False):
            counts = np.linspace(lower.centre, upper.centre, 513)
            ratios = upper.log_ratio(lower, counts)
            found.append(np.interp(-odds, ratios, counts))
        *_, step, origin = self.peaks.shape
        crossings = np.array(found)
        return origin + step * (np.floor((crossings - origin) / step) + 0.5) if step else crossings
