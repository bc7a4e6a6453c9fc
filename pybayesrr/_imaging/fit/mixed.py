"""Fisher's scoring where some parameters are common to the sites, and others are each site's own.

A parameter may be both: then each site departs from the common value by a Gaussian amount. Those
departures are integrated out site by site, which leaves a small system for the common values.
The rows are an image's parameters, and then what the second image adds to each.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._base.checks import Floats, Mask


class Linearised:
    """The log likelihood near some parameters, as a quadratic."""

    def __init__(
        self,
        scores: Floats,
        common: Sequence[int],
        departures: Floats,
        variances: dict[int, Floats | float],
        counted: Mask,
    ) -> None:
        """Take `Scores.scores`, and the own rows' departures from their priors and their variances.

        Only the `counted` sites bear on the `common` rows.
        """
        self.own, self._variances, count = list(variances), variances, scores.shape[1]
        self.rows = [*self.own, *(row for row in common if row not in variances)]
        second, each = np.divmod(self.rows, count)
        first, system = scores[:, each[:, None], np.r_[0, 1 + each]]
        if second.any():
            first *= np.outer(1 - second, np.r_[1, 1 - second])[..., None]
        system += first
        self.stiffness = system[range(len(self.own)), range(1, len(self.own) + 1)]
        for k, row in enumerate(self.own):
            system[:, 0] += system[:, 1 + k] * departures[row]
        for k, row in enumerate(self.own):
            system -= system[:, 1 + k, None] * (system[k] / (system[k, 1 + k] + 1 / variances[row]))
        self._system, self._counted, self._sums = system, counted, system @ counted.astype(float)

    def _at(self, rows: Sequence[int]) -> list[int]:
        return [self.rows.index(row) for row in rows]

    def common(self, rows: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the slope and the information of some common rows."""
        sums = self._sums[at := self._at(rows)]
        return sums[:, 0], sums[:, 1:][:, at]

    def _pulls(self, rows: Sequence[int], step: Floats, of: Sequence[int]) -> Floats:
        """Return each site's slope by the rows `of`, after a step of the common `rows`."""
        weights = np.zeros(1 + len(self.rows))
        weights[0], weights[1:][self._at(rows)] = 1, -step
        return np.asarray(weights @ self._system[self._at(of)])

    def departures(self, rows: Sequence[int], step: Floats) -> Floats:
        """Return the likeliest departures of the own rows, after a step of some common ones."""
        return self._pulls(rows, step, self.own) * self._priors

    @property
    def _priors(self) -> Floats:
        return np.array(
            [variance + 0 * self._system[0, 0] for variance in self._variances.values()]
        )

    def covariance(self) -> Floats:
        """Return that of the own rows, as [row, row, site]."""
        size, priors = len(self.own), self._priors
        return np.asarray(
            (np.eye(size)[..., None] - self._system[:size, 1 : 1 + size] * priors) * priors[:, None]
        )

    def response(self, rows: Sequence[int]) -> Floats:
        """Return how a typical site's own rows follow some common ones, as [own, common]."""
        own = self._system[: len(self.own), 1:][:, self._at(rows)] * self._priors[:, None]
        return np.asarray(-own @ self._counted / self._counted.sum())

    def scatter(self, row: int, rows: Sequence[int], step: Floats) -> tuple[float, float, Floats]:
        """Return how much more the sites differ in a row than their prior allows, after a step.

        That is a variance, its significance, and then each site's own square beyond its chance.
        """
        (k,), (pulls,) = self._at([row]), self._pulls(rows, step, [row])
        information = np.maximum(self._system[k, 1 + k], 1e-9)
        weights = information * self._counted
        pulls = pulls - information * (pulls @ self._counted) / weights.sum()
        excess, scale = (pulls**2 - information) @ self._counted, weights @ weights
        chance = 2 * math.log(len(pulls)) + 6  # the largest square of so many, but one time in 100
        return (
            excess / scale,
            excess / math.sqrt(2 * scale),
            (pulls**2 - chance * information) / information**2,
        )
