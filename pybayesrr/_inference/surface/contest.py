"""Which setting is the best bet, and which others may yet be colder."""

from __future__ import annotations

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from .fit import BASELINE, HEIGHT, Probes, Surface
from .knobs import MOST_KNOBS, Knobs
from .prior import rise_of

_ANYWHERE, _NEARBY, _RIVALS = 192, 320, 160  # places
_OVERSHOOT = 1.15  # of the box, so that some come to lie on a limit, as a minimum often does
_NEAR = 0.04, 0.7  # distances from the best place: from its last digits out to the flanks
_DRAWS, _THOROUGH_DRAWS = 96, 320
_CLOSING_IN = (0.4, 0.2, 0.1, 0.05, 0.02)  # the steps of the search for the best place
_TRIED = 48  # at each of them
_PARENTS = 5  # the lowest places, from which a better one is guessed
_CAUTION = 0.5  # standard deviations, which count against a place that is little known
_HOPE = 2.5  # standard deviations, which count in favour of a rival
_FEWEST_ATOMS = 0.2  # of the highest baseline. A setting that keeps fewer is no candidate.
_WIDEST_GAP = 10.0  # of log T, which only a surface without data reaches


class Contest:
    """Draws of the surface, on the places where it may be lowest. A `thorough` one has more.

    Attributes
    ----------
    places : (places, knobs)
        The best, then the nodes that were measured, then others near the best and far from it.
    heights, probes
        The posterior there.
    winners : (draws,)
        The place that is lowest in each draw.
    excess : float
        The share by which the best place may be warmer than the lowest, at 90%.
    """

    def __init__(
        self, surface: Surface, knobs: Knobs, random: np.random.Generator, thorough: bool = False
    ) -> None:
        self.surface, self.knobs, self._random = surface, knobs, random
        self._most_atoms = surface.baseline_of(surface.mean(surface.nodes, BASELINE)).max(initial=0)
        nodes = knobs.allowed(surface.nodes)
        anywhere = knobs.allowed(_OVERSHOOT * random.uniform(-1, 1, (_ANYWHERE, len(knobs))))
        self.best = self._lowest(np.vstack([np.zeros(len(knobs)), nodes, anywhere]))
        nearest, furthest = np.log(_NEAR)
        sizes = np.exp(random.uniform(nearest, furthest, (_NEARBY, 1)))
        self.places = np.vstack([self.best, nodes, self._around(self.best, sizes), anywhere])
        self.heights, self.probes = surface.field_at(self.places)

        rivals = self._rivals()
        noise = random.normal(size=(len(rivals), (_THOROUGH_DRAWS if thorough else _DRAWS) // 2))
        draws = self._draws(rivals, noise := np.hstack([noise, -noise]))
        # Among several knobs, no place drawn at random comes near a draw's own minimum.
        if len(knobs) > 1:
            parents = self.places[rivals[np.argsort(draws, axis=0)[:_PARENTS]]]
            rivals = np.r_[rivals, self._add(self._children(self.best, parents))]
            more = random.normal(size=(len(rivals) - len(noise), noise.shape[1]))
            draws = self._draws(rivals, np.vstack([noise, more]))
        self.winners = rivals[draws.argmin(axis=0)]

        gap = np.quantile(rise_of(draws[0]) - rise_of(draws.min(axis=0)), 0.9)
        # A dip that is one setting wide shows only as roughness.
        fitted = surface.fitted[self.keeps_atoms(surface.nodes)]
        below = surface.log_temperature(self.heights[0]) - fitted.min(initial=np.inf)
        self.excess = float(np.expm1(min(max(gap, below), _WIDEST_GAP)))

    def keeps_atoms(self, places: Floats) -> Mask:
        """Return whether enough atoms are left at some places to speak of their temperature."""
        baseline = self.surface.baseline_of(self.surface.mean(places, BASELINE))
        return np.asarray(baseline >= _FEWEST_ATOMS * self._most_atoms)

    def _around(self, place: Floats, sizes: Floats) -> Floats:
        """Return places at about some distances, which are longer along a knob that does little."""
        logs = self.surface.fields[HEIGHT].logs[: len(place)]
        steps = sizes * self._random.normal(size=(len(sizes), len(place)))
        return self.knobs.allowed(place + steps * np.exp(np.median(logs) - logs).clip(0.3, 3))

    def _children(self, start: Floats, parents: Floats) -> Floats:
        """Return where some good steps from a start lead together. With many knobs, they add up."""
        reach = 1 + len(start) / MOST_KNOBS
        return self.knobs.allowed(start + reach * (parents - start).mean(axis=0))

    def _lowest(self, places: Floats) -> Floats:
        places = self.knobs.allowed(places)
        for size in (*np.repeat(_CLOSING_IN, 1 + len(self.knobs) // 4), 0):
            heights, probes = self.surface.field_at(places)
            bets = heights + _CAUTION * np.sqrt(self.surface.variance(probes))
            ranked: Floats = places[np.lexsort([bets, ~self.keeps_atoms(places)])]
            child = self._children(places[0], ranked[:_PARENTS])
            others = self._around(ranked[0], np.full((_TRIED, 1), size))
            places = np.vstack([ranked[0], child, others])
        return np.array(places[0])

    def _rivals(self) -> Ints:
        """Return the best place, and those that could be the furthest below it."""
        surface, probes = self.surface, self.probes
        variance = surface.variance(probes)
        apart = variance + variance[0] - 2 * surface.covariance(probes, probes.take([0]))[:, 0]
        hopes = self.heights - _HOPE * np.sqrt(np.maximum(apart, 0))
        (others,) = np.nonzero(self.keeps_atoms(self.places))
        return np.union1d(0, others[np.argsort(hopes[others])[:_RIVALS]])

    def _add(self, places: Floats) -> Ints:
        """Add those of some places that keep atoms, and return their numbers."""
        first = len(self.places)
        heights, new = self.surface.field_at(places[self.keeps_atoms(places)])
        self.places = np.vstack([self.places, new.places])
        self.heights = np.r_[self.heights, heights]
        columns = map(np.hstack, zip(self.probes[1:], new[1:], strict=True))
        self.probes = Probes(self.places, *columns)
        return np.arange(first, len(self.places))

    def _draws(self, rivals: Ints, noise: Floats) -> Floats:
        """Return heights as (rivals, draws). Further rivals leave the earlier ones as they were."""
        probes = self.probes.take(rivals)
        covariance = self.surface.covariance(probes, probes) + 1e-8 * np.eye(len(rivals))
        return np.asarray(self.heights[rivals, None] + np.linalg.cholesky(covariance) @ noise)
