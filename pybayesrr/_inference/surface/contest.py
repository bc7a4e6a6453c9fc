"""Which setting is the best bet, and which others may yet be colder."""

from __future__ import annotations

import numpy as np

from ..._base.checks import Floats, Mask
from .fit import BASELINE, Surface
from .knobs import Knobs
from .prior import rise_of

_ANYWHERE, _NEARBY, _RIVALS, _DRAWS = 192, 384, 192, 400  # how many of each
_CLOSING_IN = (0.4, 0.2, 0.1, 0.05, 0.02)  # the steps of the search for the best place
_TRIED = 48  # at each of them
_CAUTION = 0.5  # standard deviations, which count against a place that is little known
_HOPE = 2.5  # standard deviations, which count in favour of a rival
_FEWEST_ATOMS = 0.2  # of the highest baseline. A setting that keeps fewer is no candidate.
_WIDEST_GAP = 10.0  # of log T, which only a surface without data reaches


class Contest:
    """Draws of the surface, on the places where it may be lowest.

    Attributes
    ----------
    places : (places, knobs)
        The best, then others near it and far from it, and last the `nodes` that were measured.
    heights, probes
        The posterior there.
    winners : (draws,)
        The place that is lowest in each draw.
    excess : float
        The share by which the best place may be warmer than the lowest, at 90%.
    """

    def __init__(self, surface: Surface, knobs: Knobs, random: np.random.Generator) -> None:
        self.surface, self.knobs, self._random = surface, knobs, random
        self._most_atoms = surface.baseline_of(surface.mean(surface.nodes, BASELINE)).max(initial=0)
        nodes = knobs.allowed(surface.nodes)
        # Those that overshoot come to lie on a limit, as a minimum often does.
        anywhere = knobs.allowed(random.uniform(-1.15, 1.15, (_ANYWHERE, len(knobs))))
        self.best = self._lowest(np.vstack([np.zeros(len(knobs)), nodes, anywhere]))
        sizes = np.exp(random.uniform(np.log(0.04), np.log(0.7), (_NEARBY, 1)))
        self.places = np.vstack([self.best, self._around(self.best, sizes), anywhere, nodes])
        self.heights, self.probes = surface.field_at(self.places)
        self._draw()

    def keeps_atoms(self, places: Floats) -> Mask:
        """Return whether enough atoms are left at some places to speak of their temperature."""
        baseline = self.surface.baseline_of(self.surface.mean(places, BASELINE))
        return np.asarray(baseline >= _FEWEST_ATOMS * self._most_atoms)

    def _around(self, place: Floats, sizes: Floats) -> Floats:
        """Return places at about some distances, which are longer along a knob that does little."""
        logs = self.surface.fields[0].logs[: len(place)]
        steps = sizes * self._random.normal(size=(len(sizes), len(place)))
        return self.knobs.allowed(place + steps * np.exp(np.median(logs) - logs).clip(0.3, 3))

    def _lowest(self, places: Floats) -> Floats:
        places = self.knobs.allowed(places)
        for size in (*np.repeat(_CLOSING_IN, 1 + len(self.knobs) // 4), 0):
            heights, probes = self.surface.field_at(places)
            bets = heights + _CAUTION * np.sqrt(self.surface.variance(probes))
            best: Floats = places[np.lexsort([bets, ~self.keeps_atoms(places)])[0]]
            places = np.vstack([best, self._around(best, np.full((_TRIED, 1), size))])
        return best

    def _draw(self) -> None:
        surface, probes = self.surface, self.probes
        variance = surface.variance(probes)
        apart = variance + variance[0] - 2 * surface.covariance(probes, probes.take([0]))[:, 0]
        hopes = self.heights - _HOPE * np.sqrt(np.maximum(apart, 0))
        (others,) = np.nonzero(self.keeps_atoms(self.places))
        rivals = np.union1d(0, others[np.argsort(hopes[others])[:_RIVALS]])
        covariance = surface.covariance(*[probes.take(rivals)] * 2)
        root = np.linalg.cholesky(covariance + 1e-8 * np.eye(len(rivals)))
        noise = root @ self._random.normal(size=(len(rivals), _DRAWS // 2))
        draws = self.heights[rivals, None] + np.hstack([noise, -noise])
        self.winners = rivals[draws.argmin(axis=0)]
        gap = np.quantile(rise_of(draws[0]) - rise_of(draws.min(axis=0)), 0.9)
        # A dip that is one setting wide shows only as roughness.
        fitted = surface.fitted[self.keeps_atoms(surface.nodes)]
        below = surface.log_temperature(self.heights[0]) - fitted.min(initial=np.inf)
        self.excess = float(np.expm1(min(max(gap, below), _WIDEST_GAP)))
