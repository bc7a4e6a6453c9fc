"""What is believed of the surfaces before any shot: Gaussian processes, whose scales are fitted.

Three things decide a shot's outcome, and each is a field over the box: the height, which stands for
the temperature; the baseline, since poor cooling also loses atoms; and an unknown floor.
"""

from __future__ import annotations

import abc
import math

import numpy as np

from ..._base.checks import Floats

# The numbers here were chosen on the families `TUNED_ON` of bench/landscapes.py.
_BEND = 0.5  # the power of T that the height follows
_BOWL = 0.3  # the height that is expected at a stretched distance of 1 from the centre
# Each scale's usual value, and the standard deviation of its logarithm.
_RATE = 1.8, 0.7  # of all the knobs together, in quadrature
_QUADRATIC, _DEPARTURE = (0.4, 0.7), (0.7, 0.7)
_KINKS = 0.01, 1.6
_FIRST_KINKS = 0.15  # where its fit starts, since near 0 the data have no pull on it
_ROUGH, _ROUGH_ABOVE = (0.01, 1.0), (0.1, 0.5)  # everywhere, and for each unit of height
_LOSSY = 0.1  # the same of the baseline, as a share of its size


def rise_of(height: Floats) -> Floats:
    """Return how far log T lies above its lowest value, at some heights.

    Causes of heating add, so log T flattens out on the flanks of a dip. The height goes as √T
    there, and is much nearer to a parabola.
    """
    return np.minimum(height, 0) + np.log1p(_BEND * np.maximum(height, 0)) / _BEND


def height_of(rise: Floats) -> Floats:
    """Invert `rise_of`."""
    return np.minimum(rise, 0) + np.expm1(_BEND * np.maximum(rise, 0)) / _BEND


def steepness(height: Floats) -> Floats:
    """Return the derivative of `rise_of`."""
    return 1 / (1 + _BEND * np.maximum(height, 0))


class Field(abc.ABC):
    """A Gaussian process, with a normal prior on the logarithm of each of its scales."""

    def __init__(self, level: float, doubt: float, usual: list[tuple[float, float]]) -> None:
        self.level, self._doubt = level, doubt
        scales, self._widths = np.reshape(usual, (-1, 2)).T
        self._usual = self.logs = np.log(scales)

    def mean(self, places: Floats) -> Floats:
        """Return the prior mean."""
        return np.full(len(places), self.level)

    @abc.abstractmethod
    def between(self, these: Floats, those: Floats) -> Floats:
        """Return the prior covariance of some places with others."""

    @abc.abstractmethod
    def variance(self, places: Floats) -> Floats:
        """Return the diagonal of that."""

    def roughness(self, heights: Floats) -> Floats:
        """Return the variance that a setting has on its own, at some heights."""
        return np.zeros(len(heights))

    @abc.abstractmethod
    def _changes(self, places: Floats, heights: Floats) -> list[Floats]:
        """Return the derivative of the covariance, with its roughness, by each of `logs`."""

    def _drifts(self, places: Floats) -> Floats:
        """Return those of the mean."""
        return np.zeros((len(self.logs), len(places)))

    def rescale(self, places: Floats, heights: Floats, pull: Floats, precision: Floats) -> float:
        """Take a step towards the scales that the data favour, and return its size.

        This is Newton's method on the marginal likelihood, with the average information (Gilmour,
        Thompson and Cullis, Biometrics 51, 1440, 1995). The posterior mean is the prior's plus the
        covariance times `pull`, and `precision` is the inverse covariance of the data.
        """
        changes, drifts = self._changes(places, heights), self._drifts(places)
        moves = np.array([change @ pull for change in changes])
        traces = np.array([np.vdot(change, precision) for change in changes])
        slope = (moves @ pull - traces) / 2 + drifts @ pull
        slope -= (self.logs - self._usual) / self._widths**2
        curvature = moves @ precision @ moves.T / 2 + drifts @ precision @ drifts.T
        # The average information vanishes for a scale that the data would do without.
        curvature += np.diag(self._widths**-2 + np.abs(slope))
        step = np.linalg.solve(curvature, slope)
        self.logs = self.logs + step / max(1, np.abs(step).max())
        return float(np.abs(step).max())


class Constant(Field):
    """The same at every setting."""

    def __init__(self, level: float, doubt: float) -> None:
        super().__init__(level, doubt, [])

    def between(self, these: Floats, those: Floats) -> Floats:
        """Return the prior covariance of some places with others."""
        return np.full((len(these), len(those)), self._doubt**2)

    def variance(self, places: Floats) -> Floats:
        """Return the diagonal of that."""
        return np.full(len(places), self._doubt**2)

    def _changes(self, places: Floats, heights: Floats) -> list[Floats]:
        return []


class Baseline(Field):
    """Log λ, or the log odds of survival. Its scales are a size, a rate, and a roughness far up."""

    def __init__(self, level: float, doubt: float, size: float, knobs: int) -> None:
        super().__init__(
            level, doubt, [(size, 1.0), (1.2 / math.sqrt(knobs), 0.5), (size * _LOSSY, 1.0)]
        )

    def between(self, these: Floats, those: Floats) -> Floats:
        """Return the prior covariance of some places with others."""
        size, rate, _ = np.exp(self.logs)
        return np.asarray(self._doubt**2 + size**2 * _matern(_apart(rate * these, rate * those)))

    def variance(self, places: Floats) -> Floats:
        """Return the diagonal of that."""
        return np.full(len(places), self._doubt**2 + math.exp(2 * self.logs[0]))

    def roughness(self, heights: Floats) -> Floats:
        """Return the variance that a setting has on its own, at some heights."""
        return np.asarray(math.exp(2 * self.logs[2]) * np.maximum(heights, 0) ** 2)

    def _changes(self, places: Floats, heights: Floats) -> list[Floats]:
        size, rate, _ = np.exp(self.logs)
        apart = _apart(rate * places, rate * places)
        return [
            2 * size**2 * _matern(apart),
            size**2 * _matern_slope(apart) * apart**2 / 5,
            2 * np.diag(self.roughness(heights)),
        ]


class Height(Field):
    """A quadratic, likelier a bowl than a dome, plus a smooth departure, kinks and roughness.

    Each knob has a rate that stretches all of it, so that one which does nothing drops out. The
    roughness grows with the height: a cliff far above the minimum must not make it wrinkle. The
    kinks have an exponential correlation, and only come in where the data show a pointed bottom.
    """

    def __init__(self, knobs: int) -> None:
        rates = [(_RATE[0] / math.sqrt(knobs), _RATE[1])] * knobs
        super().__init__(0.0, 3.0, [*rates, _QUADRATIC, _DEPARTURE, _KINKS, _ROUGH, _ROUGH_ABOVE])
        self.logs = np.r_[self.logs[:-3], math.log(_FIRST_KINKS), self.logs[-2:]]

    def _scales(self) -> tuple[Floats, Floats]:
        """Return the rates, and the five variances."""
        return np.exp(self.logs[:-5]), np.exp(2 * self.logs[-5:])

    def mean(self, places: Floats) -> Floats:
        """Return the prior mean."""
        return np.asarray(self.level + _BOWL * places**2 @ self._scales()[0] ** 2)

    def between(self, these: Floats, those: Floats) -> Floats:
        """Return the prior covariance of some places with others."""
        rates, (quadratic, departure, kinks, *_) = self._scales()
        these, those = rates * these, rates * those
        dot, apart = these @ those.T, _apart(these, those)
        smooth = (departure * (1 + apart * (1 + apart / 3)) + kinks) * np.exp(-apart)
        return np.asarray(self._doubt**2 + quadratic * dot * (1 + dot) + smooth)

    def variance(self, places: Floats) -> Floats:
        """Return the diagonal of that."""
        rates, (quadratic, departure, kinks, *_) = self._scales()
        dot = places**2 @ rates**2
        return np.asarray(self._doubt**2 + quadratic * dot * (1 + dot) + departure + kinks)

    def roughness(self, heights: Floats) -> Floats:
        """Return the variance that a setting has on its own, at some heights."""
        *_, rough, above = self._scales()[1]
        return np.asarray(rough + above * np.maximum(heights, 0) ** 2)

    def _changes(self, places: Floats, heights: Floats) -> list[Floats]:
        rates, (quadratic, departure, kinks, rough, _) = self._scales()
        z = rates * places
        dot, apart = z @ z.T, _apart(z, z)
        by_dot, by_distance = 2 * quadratic * (1 + 2 * dot), departure * _matern_slope(apart)
        sharp = kinks * np.exp(-apart)
        by_distance -= 5 * sharp / np.maximum(apart, 1e-6)
        return [
            *(by_dot * np.outer(x, x) + by_distance * (x[:, None] - x) ** 2 for x in z.T),
            2 * quadratic * dot * (1 + dot),
            2 * departure * _matern(apart),
            2 * sharp,
            2 * rough * np.eye(len(z)),
            2 * np.diag(self.roughness(heights) - rough),
        ]

    def _drifts(self, places: Floats) -> Floats:
        drifts = super()._drifts(places)
        drifts[:-5] = 2 * _BOWL * (self._scales()[0] * places).T ** 2
        return drifts


def _apart(these: Floats, those: Floats) -> Floats:
    """Return the distances between two sets of places, times √5."""
    squares = (these**2).sum(axis=1)[:, None] + (those**2).sum(axis=1) - 2 * these @ those.T
    return np.asarray(np.sqrt(5 * np.maximum(squares, 0)))


def _matern(apart: Floats) -> Floats:
    """Return Matérn's correlation of order 5/2, whose surfaces have a curvature and no more."""
    return np.asarray((1 + apart * (1 + apart / 3)) * np.exp(-apart))


def _matern_slope(apart: Floats) -> Floats:
    """Return its derivative by the logarithm of a rate, over the squared distance along that."""
    return np.asarray(-5 / 3 * (1 + apart) * np.exp(-apart))
