"""Arrays of tweezers, which give many trials a shot."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Floats, Ints, as_counts, as_instance, as_integer
from .._base.errors import InputError
from .._data.record import Record, checked_record
from .._inference.estimate import Estimate, make_estimate
from .._inference.likelihood import Likelihood
from .._inference.model import Model
from .._inference.posterior import posterior_of, systematic
from .._physics.ballistic import Table
from .._physics.function import UserCurve
from .._physics.trap import as_quantity, is_several, scaled
from .protocol import Path
from .standard import Adaptive

MAX_SITES = 100_000
_TICK = 2.0**-40  # seconds; stands for one pair of a time and a depth


class TweezerArray(Adaptive):
    """An adaptive run on many tweezers that are released together.

    `estimate` gives one temperature for all the sites, which share their λ or survival, and
    `site_estimates` gives each its own. `record` holds each shot summed over the sites. Release
    times are chosen for the model's own depth.

    Parameters
    ----------
    model : Model
    sites : int, optional
        How many there are, if all have the model's depth.
    depths : sequence of float or str, optional
        Each site's depth, as for `Trap`. The waist is the same for all.
    times, explore, journal, sync
        As for `Adaptive`.
    """

    def __init__(
        self,
        model: Model,
        sites: int | None = None,
        *,
        depths: Any = None,
        times: ArrayLike | None = None,
        explore: float = 0.0,
        journal: Path | None = None,
        sync: bool = False,
    ) -> None:
        as_instance(model, Model, "model")
        if (sites is None) == (depths is None) or not (depths is None or is_several(depths)):
            raise InputError("give either the number of sites, or a list of their depths")
        self._sites = as_integer(sites if depths is None else len(depths), "the number of sites")
        if self._sites > MAX_SITES:
            raise InputError(f"there are {self._sites} sites, and the limit is {MAX_SITES}")
        if depths is not None and callable(model.recapture):
            raise InputError("depths need a built-in recapture model: your own takes no depth")
        self._depths = (
            None if depths is None else np.array([as_quantity(d, "depth") for d in depths])
        )
        self._tallies: dict[float, Ints] = {}  # atoms and trials at each site, by release time
        super().__init__(model, times, explore=explore, journal=journal, sync=sync)

    def _settings(self) -> dict[str, Any]:
        sites = (
            {"sites": self._sites} if self._depths is None else {"depths": self._depths.tolist()}
        )
        return super()._settings() | sites

    def tell(self, time: float, atoms: ArrayLike, trials: ArrayLike = 1) -> None:
        """Take in one shot of all the sites. If it is refused, the run stays as it was.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        atoms : array_like
            Atoms counted at each site.
        trials : array_like
            For single atoms, whether each site was loaded. 0 leaves a site out of this shot.
        """
        counts = self._checked_sites(time, atoms, trials)
        row = self._checked_row(time, *counts.sum(axis=1))
        self._store(*row, counts)
        self._tally(row[0], counts)

    def _checked_sites(self, time: float, atoms: ArrayLike, trials: ArrayLike) -> Ints:
        n, m = as_counts(atoms, "atoms"), as_counts(trials, "trials")
        if n.size != self._sites or (m.ndim and m.shape != n.shape):
            raise InputError(
                f"atoms and trials need an entry for each of {self._sites} sites, "
                f"but their shapes are {n.shape} and {m.shape}"
            )
        sites = Record(self._checked_row(time, 0, 0)[0], n.ravel(), m.ravel() if m.ndim else m)
        self._likelihood.check(sites)
        return np.array([sites.atoms, sites.trials])

    def _tally(self, time: float, counts: Ints) -> None:
        self._tallies[time] = self._tallies.get(time, 0) + counts  # a new array, for readers' sake

    def _columns(self) -> tuple[Floats, Ints, Ints]:
        """Return the distinct times, and atoms and trials as (times, sites)."""
        tallies = self._tallies.copy()
        times = sorted(tallies)
        counts = np.array([tallies[time] for time in times], np.int64).reshape(-1, 2, self._sites)
        return np.array(times, float), counts[:, 0], counts[:, 1]

    def site_records(self) -> list[Record]:
        """Return a record for each site, with a row for each distinct release time."""
        times, atoms, trials = self._columns()
        return [
            checked_record(times, n.copy(), m.copy(), self._advice)
            for n, m in zip(atoms.T, trials.T, strict=True)
        ]

    def site_estimates(self) -> list[Estimate]:
        """Return an estimate for each site, from its own data alone."""
        relative = systematic(self._likelihood, self.record)
        estimates = []
        for site, record in enumerate(self.site_records()):
            own = fitted = self._likelihood
            if self._depths is not None:
                own = fitted = self._at_depth(self._depths[site])
                if isinstance(own.curve, Table):
                    curve = functools.partial(self._fraction, depth=self._depths[site])
                    fitted = dataclasses.replace(own, curve=UserCurve(None, curve))
            estimates.append(make_estimate(own, posterior_of(fitted, record), record, relative))
        return estimates

    def estimate(self) -> Estimate:
        """Return the pooled estimate: one temperature for all the sites."""
        if self._depths is None:
            return super().estimate()
        # Each pair of a time and a depth has a curve of its own, so it poses as a time of its own.
        times, atoms, trials = self._columns()
        order = np.argsort(self._depths)
        depths, seconds = (a.ravel() for a in np.meshgrid(self._depths[order], times))
        ticks = np.where(seconds > 0, np.arange(1, len(seconds) + 1) * _TICK, 0)
        depths, seconds = np.r_[self._depths[0], depths], np.r_[0, seconds]

        def curve(temperature: Floats, tick: Floats) -> Floats:
            pair = np.rint(tick / _TICK).astype(int)
            return self._fraction(temperature, seconds[pair], depths[pair])

        record = checked_record(ticks, atoms[:, order].ravel(), trials[:, order].ravel())
        posterior = posterior_of(
            dataclasses.replace(self._likelihood, curve=UserCurve(None, curve)), record
        )
        return make_estimate(
            self._likelihood, posterior, self.record, systematic(self._likelihood, self.record)
        )

    def _at_depth(self, depth: float) -> Likelihood:
        trap = self._likelihood.curve.tweezer
        return self._likelihood.in_trap(scaled(trap, depth / trap.depth))

    @functools.cached_property
    def _anchors(self) -> dict[float, Likelihood]:
        """Models at the few depths between which the ballistic curve is interpolated."""
        assert self._depths is not None
        depths = np.unique(self._depths)
        count = (
            2 + math.ceil(3 * math.log(depths[-1] / depths[0]))
            if isinstance(self._likelihood.curve, Table)
            else 1
        )
        if len(depths) > count:
            depths = np.geomspace(depths[0], depths[-1], count)
        return {depth: self._at_depth(depth) for depth in depths.tolist()}

    def _fraction(self, temperature: Floats, time: Floats, depth: Floats) -> Floats:
        """Return f at any depth. But for gravity and zero-point motion, one curve scales to all."""
        total = np.zeros(temperature.shape)
        for anchor, model in self._anchors.items():
            others = [other for other in self._anchors if other != anchor]
            weight = math.prod(np.log(depth / other) / math.log(anchor / other) for other in others)
            there = temperature * anchor / depth, time * np.sqrt(depth / anchor)
            total += weight * model.curve.fraction(*there)
        return np.where(time > 0, np.clip(total, 0, 1), 1)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"tallies": self._tallies.copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._tallies = dict(state.get("tallies", ()))
        if "sites" in state:  # from a journal, with a row for each shot
            for time, sites in zip(state["record"].times.tolist(), state["sites"], strict=True):
                self._tally(time, self._checked_sites(time, *sites))
