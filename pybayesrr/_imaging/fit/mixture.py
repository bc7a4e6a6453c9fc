"""The likeliest peaks of a given kind for a histogram, and the errors of their parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.checks import Floats
from ..peaks import Peaks, Shape, masses
from .histogram import Histogram, deviance

# The parameters, none of them bounded: logarithms of sizes and logits of shares. After these come
# the images in each peak, and then how far each width departs from the trend of shot noise.
OFFSET, SPACING, EMPTY_WIDTH, ATOM_WIDTH, GAIN, EMPTY_TAIL, ATOM_TAIL, LOST = range(8)
_IMAGES = 8
GAUSSIAN = (OFFSET, SPACING, EMPTY_WIDTH, ATOM_WIDTH)
ABSENT = 40.0  # a logit of this size makes a share 0 or 1

# Priors about the starting values, so wide that they matter only where the data say nothing.
_LEEWAY = (5.0, 3.0, 3.0, 3.0, 1.5, 2.5, 2.5, 3.0)
_IMAGES_LEEWAY, _DEPARTURE_LEEWAY = 3.0, 0.5
_NARROWEST = 0.65  # bins
_NUDGE = 1e-6


@dataclass(frozen=True)
class Mixture:
    """Peaks for a histogram, and which of their parameters may move."""

    histogram: Histogram
    guess: Peaks  # sets the units of the parameters
    values: Floats
    free: tuple[int, ...] = GAUSSIAN
    own_widths: bool = False  # or else they follow the trend
    own_weights: bool = True
    deviance: float = math.inf

    @staticmethod
    def start(histogram: Histogram, guess: Peaks) -> Mixture:
        """Return peaks without tails or a bridge at a guess, whose weights count images."""
        values = np.zeros(_IMAGES + 2 * len(guess.weights))
        values[[EMPTY_WIDTH, ATOM_WIDTH]] = np.log(guess.widths[[0, -1]] / guess.spacing)
        values[[EMPTY_TAIL, ATOM_TAIL, LOST]] = -ABSENT, ABSENT, -ABSENT
        values[_IMAGES:][: len(guess.weights)] = np.log(guess.weights)
        return Mixture(histogram, guess, values)

    def freeing(self, starts: dict[int, float]) -> Mixture:
        """Return the mixture with more parameters free, which start at these values."""
        values = self.values.copy()
        values[list(starts)] = list(starts.values())
        return replace(self, values=values, free=tuple(sorted({*self.free, *starts})))

    @property
    def size(self) -> int:
        """The number of peaks."""
        return len(self.guess.weights)

    @property
    def counter(self) -> bool:
        """Whether the peaks are a photon counter's."""
        return bool(self.guess.shape.step)

    @property
    def moving(self) -> list[int]:
        """The parameters that are fitted."""
        images = range(_IMAGES, _IMAGES + self.size * self.own_weights)
        departures = range(_IMAGES + self.size + 2, _IMAGES + 2 * self.size * self.own_widths)
        return [*self.free, *images, *departures]

    def peaks(self, values: Floats | None = None) -> Peaks:
        """Return the peaks at the fitted parameters, or at others. The weights count images."""
        values = self.values if values is None else values
        sizes = np.exp(values)
        size: Any = sizes[:_IMAGES] if values.ndim == 1 else sizes.T[:_IMAGES, :, None]
        share, bins, unit = size / (1 + size), self.histogram.bins, self.guess.spacing
        spacing = unit * size[SPACING]
        empty, atom = (unit * size[EMPTY_WIDTH]) ** 2, (unit * size[ATOM_WIDTH]) ** 2
        n, shape = np.arange(self.size), self.guess.shape
        if self.counter:
            background = (self.guess.offset - shape.origin) * size[OFFSET]
            offset, least = shape.origin + background, shape.step * (background + spacing * n)
        else:
            offset = self.guess.offset + unit * np.log(size[OFFSET])
            least = (_NARROWEST * bins.width) ** 2
        trend = np.maximum(empty + n * (atom - empty), 0.3 * np.minimum(empty, atom))
        variances = least + trend * sizes[..., _IMAGES + self.size :] ** 2
        if GAIN in self.free:
            empty_tail = share[EMPTY_TAIL] * empty / (least + empty)
            shape = Shape(size[GAIN], empty_tail, share[ATOM_TAIL])
        if self.values[LOST] > -ABSENT:
            shape = shape._replace(lost=share[LOST])
        images = sizes[..., _IMAGES : _IMAGES + self.size]
        return Peaks(offset, spacing, np.sqrt(variances), images, shape)

    def _images(self, values: Floats) -> Floats:
        """Return the images that each peak puts in each bin."""
        peaks = self.peaks(values)
        return np.asarray(peaks.weights[..., None] * masses(peaks, self.histogram.bins))

    def expected(self, values: Floats | None = None) -> Floats:
        """Return the images expected in each bin."""
        peaks = self._images(self.values if values is None else values)
        return np.asarray(peaks.sum(axis=0) + self.histogram.strays)

    def _slopes(self, values: Floats) -> Floats:
        """Return the derivative of `expected` by each moving parameter."""
        rows = np.tile(values, (len(self.free) + 1 + self.own_widths, 1))
        rows[1 + np.arange(len(self.free)), self.free] += _NUDGE
        # A departure changes only its own peak, so one row serves them all.
        rows[-1, _IMAGES + self.size + 2 :] += _NUDGE * self.own_widths
        images = self._images(rows)
        changes = (images[1:] - images[0]) / _NUDGE
        parts = [changes[: len(self.free)].sum(axis=1)]
        parts += [images[0]] * self.own_weights + [changes[-1, 2:]] * self.own_widths
        return np.concatenate(parts)

    def _precisions(self) -> Floats:
        leeway = _LEEWAY + (_IMAGES_LEEWAY,) * self.size + (_DEPARTURE_LEEWAY,) * self.size
        return np.asarray(np.array(leeway)[self.moving] ** -2)

    def fitted(self, *, to_beat: float = math.inf) -> Mixture:
        """Maximise the likelihood by Fisher's scoring. Give up on a deviance far from `to_beat`."""
        images, moving, precisions = self.histogram.images, self.moving, self._precisions()
        values, expected = self.values, self.expected()
        cost, damping = deviance(images, expected), 1e-4
        for _ in range(60):
            slopes = self._slopes(values)
            gradient = slopes @ (images / expected - 1)
            gradient -= precisions * (values - self.values)[moving]
            information = (slopes / expected) @ slopes.T + np.diag(precisions)
            for _ in range(8):
                damped = information + damping * np.diag(information.diagonal())
                step = np.linalg.solve(damped, gradient)
                tried = values.copy()
                tried[moving] += step / max(1, abs(step).max())
                then = self.expected(tried)
                new = deviance(images, then) + float(
                    precisions @ (tried - self.values)[moving] ** 2
                )
                if new <= cost:
                    break
                damping *= 10
            else:
                break
            gain, cost, values, expected, damping = cost - new, new, tried, then, damping / 10
            if gain < 2e-3 or cost - 20 * max(gain, float(step @ gradient)) > to_beat:
                break
        return replace(self, values=values, deviance=deviance(images, expected))

    def perturbed(self) -> list[Peaks]:
        """Return the peaks moved by a standard deviation along each axis that bears on a reading.

        The axes are independent, and turned so that the first few do nearly all the harm.
        """
        slopes, expected, moving = self._slopes(self.values), self.expected(), self.moving
        information = (slopes / expected) @ slopes.T + np.diag(self._precisions())
        kept = [i for i, p in enumerate(moving) if not _IMAGES <= p < _IMAGES + self.size]
        variances, directions = np.linalg.eigh(np.linalg.inv(information)[np.ix_(kept, kept)])
        axes = np.zeros((len(kept), len(self.values)))
        axes[:, np.array(moving)[kept]] = (directions * np.sqrt(np.maximum(variances, 0))).T

        images = self._images(np.vstack([self.values, self.values + 0.01 * axes]))
        readings = images / (images.sum(axis=1, keepdims=True) + 1e-9)
        weights = np.sqrt(images[0].sum(axis=0) / images[0].sum())
        harms = (100 * (readings[1:] - readings[0]) * weights).reshape(len(axes), -1)
        harm, turns = np.linalg.eigh(harms @ harms.T)
        needed = (np.cumsum(harm) > 0.005 * harm.sum()) & (harm > 1e-7)
        return [self.peaks(self.values + axis) for axis in (turns.T @ axes)[needed][::-1]]
