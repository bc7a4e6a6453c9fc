"""Two Gaussian peaks at each of many sites, in closed form. Arrays end in an axis of sites."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats
from .densities import normal_quantiles, normal_tail


class Gaussians(NamedTuple):
    """The peaks of no atom and of one."""

    offset: Floats
    spacing: Floats
    widths: Floats  # (2, sites)

    @property
    def centres(self) -> Floats:
        """The mean counts, as (2, sites)."""
        return np.array([self.offset, self.offset + self.spacing])

    @property
    def parabola(self) -> tuple[Floats, Floats, Floats]:
        """The log ratio of an atom's density to no atom's, as a x² + b x + c.

        Here x is the count above the offset, in spacings.
        """
        empty, atom = (self.spacing / self.widths) ** 2
        return (empty - atom) / 2, atom, (np.log(atom / empty) - atom) / 2

    def crossing(self, log_odds: Any) -> Floats:
        """Return the count between the centres from which an atom is likelier, given its odds."""
        a, b, c = self.parabola
        c = c + log_odds
        x = -2 * c / (b + np.sqrt(np.maximum(b * b - 4 * a * c, 0)))
        return np.asarray(self.offset + self.spacing * np.clip(x, 0, 1))

    def above(self, counts: Floats) -> Floats:
        """Return the chance that each peak gives more than a count, as (2, sites)."""
        return normal_tail((counts - self.centres) / self.widths)

    def harmful(self, errors: Floats, threshold: Floats) -> Floats:
        """Return two independent mixtures of errors [error, site, coordinate] that do their harm.

        That is all in the shares of each peak that lie beyond the threshold.
        """
        z, (offset, spacing, *widths) = (threshold - self.centres) / self.widths, errors.T[:4]
        centres = np.array([offset, offset + self.spacing[:, None] * spacing])
        moves = centres / self.widths[..., None] + z[..., None] * np.array(widths)
        harms = np.einsum("ns,nse->ne", np.exp(-z * z / 2), moves)
        return np.asarray(np.linalg.svd(harms, full_matrices=False)[2])

    def quantiles(self, chances: Any) -> Floats:
        """Return the counts below which each peak falls with some chances: (2, chance, site)."""
        return self.centres[:, None] + self.widths[:, None] * normal_quantiles(chances)[:, None]
