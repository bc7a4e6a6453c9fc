"""The recaptured fraction from trajectories in three dimensions.

Atoms start on rays through the origin of phase space, at a ladder of harmonic energies. The share
that is recaptured at each energy does not depend on the temperature, and a thermal average over the
energies is exact. So the table is smooth in temperature, and its far tails are right too.

Here energies and temperatures are in units of the depth, lengths in mean waists, and times in
inverse radial angular frequencies.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._checks import MAX_FLIGHT, Floats, InputError, as_instance, as_number, as_times, one_of
from ._curves import evaluate
from ._trap import Trap
from ._units import BOLTZMANN, GRAVITY, PLANCK

COLDEST, HOTTEST = 1e-6, 10.0

_LOG_TEMPERATURES = np.linspace(math.log(COLDEST), math.log(HOTTEST), 65)
_FIRST_LOG_TIMES = np.log(np.r_[np.geomspace(0.03, 100, 19), np.geomspace(200, 3e4, 8)])
_TIME_TOLERANCE = 4e-4  # of the spline before a knot is added. The knot divides it by 16.
_ENERGY_STEP = 0.125  # in the logarithm
_RAYS, _LATTICE = 8192, (1, 2433, 3867, 1159, 2847, 3779)
_FLOOR = 1e-9  # of the recaptured and of the lost fraction
_DIRECTIONS = {"radial": (1, 0, 0), "x": (1, 0, 0), "y": (0, 1, 0), "axial": (0, 0, 1)}


@dataclass(frozen=True, kw_only=True)
class Ballistic:
    """Options of the ballistic recapture model, for a `Model`'s ``recapture``.

    Atoms start with the Gaussian positions and velocities of the harmonic approximation, less those
    that are unbound. They fly freely, and are recaptured if their energy in the full Gaussian-beam
    potential is negative.

    Parameters
    ----------
    gravity : {"radial", "axial", "x", "y"} or None
        Its direction. "radial" is "x"; the two differ from "y" only in an elliptical trap.
    zero_point : bool
        Whether each axis is at (ħω/2k) coth(ħω/2kT), as for atoms near the ground state.
    """

    gravity: str | None = "radial"
    zero_point: bool = False

    def __post_init__(self) -> None:
        if self.gravity is not None:
            one_of(self.gravity, _DIRECTIONS, "gravity, unless None,")
        if self.zero_point not in (True, False):
            raise InputError(f"zero_point must be True or False, not {self.zero_point!r}")
        vars(self).update(zero_point=bool(self.zero_point))

    def formula_limit(
        self, trap: Trap, tolerance: float = 0.05, times: ArrayLike | None = None
    ) -> float:
        """Find the temperature above which the paper's formula departs from these trajectories.

        Parameters
        ----------
        trap : Trap
        tolerance : float
            The largest acceptable difference in the recaptured fraction.
        times : array_like, optional
            Release times to compare at, in seconds. By default, up to five radial periods.

        Returns
        -------
        float
            In kelvin. Infinite if they agree up to ten times the depth.
        """
        omega = as_instance(trap, Trap, "trap")._omega
        if times is None:
            times = np.geomspace(0.1, 5 * math.tau, 200) / omega
        t = as_times(times, "times", MAX_FLIGHT).reshape(-1, 1)
        if not t.size:
            raise InputError("times is empty")
        kelvin = trap.depth * np.geomspace(1e-4, HOTTEST, 600)
        formula = evaluate(_core.Curve.analytic(trap.depth, omega), kelvin, t)
        gap = np.abs(formula - evaluate(ballistic_curve(trap, self), kelvin, t)).max(axis=0)
        excess = gap - as_number(tolerance, "tolerance")
        if excess.min() > 0:
            raise InputError(
                f"the formula is never within a tolerance of {tolerance:g} of the trajectories: "
                f"at best it is {gap.min():.2g} off"
            )
        (crossings,) = np.nonzero((excess[:-1] <= 0) & (excess[1:] > 0))
        if not crossings.size:
            return math.inf
        around = slice(crossings[0], crossings[0] + 2)
        return float(np.interp(0, excess[around], kelvin[around]))


def check_trap(trap: Trap) -> float:
    """Return the Rayleigh range, which trajectories cannot do without."""
    if trap.rayleigh_range is None:
        raise InputError("the ballistic model needs the trap's wavelength, or its Rayleigh range")
    return trap.rayleigh_range


class Flights:
    """Trajectories out of one trap."""

    def __init__(self, trap: Trap, options: Ballistic) -> None:
        rayleigh = check_trap(trap) / trap.waist
        waists = np.array(trap.waists) / trap.waist
        pull = GRAVITY / (trap._omega**2 * trap.waist)
        down = _DIRECTIONS[options.gravity] if options.gravity else (0, 0, 0)
        # Each axis of an elliptical beam spreads at its own rate.
        self.rayleighs = rayleigh * waists**2 * np.sqrt(np.mean(waists**-4))
        self.beam = {
            "waist": waists.tolist(),
            "rayleigh": self.rayleighs.tolist(),
            "gravity": [pull * share for share in down],
        }
        self.omegas = 1 / np.r_[waists, math.sqrt(2) * rayleigh]
        half_quantum = PLANCK * trap._omega / (2 * math.tau * BOLTZMANN * trap.depth)
        self.ground = half_quantum * self.omegas * options.zero_point
        self.groups = self._group_temperatures()

    def _group_temperatures(self) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """List rays, their reach, radii and thermal weights for each ratio of axis temperatures."""
        kelvin = np.exp(_LOG_TEMPERATURES)[:, None]
        ratio = np.maximum(self.ground / kelvin, 1e-10)
        axes = kelvin * ratio / np.tanh(ratio)
        scales = axes[:, :2].mean(axis=1)
        shapes = axes / scales[:, None]
        # Far above and far below the zero-point energies, the shape stops changing.
        changes = np.abs(np.log(shapes[:, None] / shapes[[0, -1]])).max(axis=2).min(axis=1) > 2e-3
        starts = np.flatnonzero(np.abs(np.diff(np.log(shapes), axis=0)).max(axis=1) > 0.1)
        starts = np.union1d(starts, np.flatnonzero(changes[:-1] | changes[1:])) + 1
        return [
            self._ladder(shapes[group[0]], scales[group])
            for group in np.split(np.arange(len(scales)), starts)
        ]

    def _ladder(self, shape: Floats, scales: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        rays, shift = unit_rays()
        sizes = np.sqrt(shape / 2)
        rays = rays * np.r_[sizes / self.omegas, sizes][:, None]
        # Each ray's ladder is shifted by part of a step, so that together they leave no gaps.
        rays *= np.exp(_ENERGY_STEP * (shift - 0.5) / 2)
        steps = np.log([0.04 * scales.min(), 30 * scales.max()]) / _ENERGY_STEP
        energies = np.exp(_ENERGY_STEP * np.arange(math.floor(steps[0]), math.ceil(steps[1])))
        x = energies / scales[:, None]
        # A shifted ladder smears the energies, which narrowing their distribution undoes.
        weights = x**3 * np.exp(-x) * (1 - _ENERGY_STEP**2 / 24 * ((3 - x) ** 2 - x))
        return rays, self._reach(rays), np.sqrt(energies), weights

    def _reach(self, rays: Floats) -> Floats:
        """Find by bisection how far along each ray an atom is still bound at release."""
        kinetic = 2 * (rays[3:] ** 2).sum(axis=0)
        radial = (rays[:2] / np.array(self.beam["waist"])[:, None]) ** 2
        axial = (rays[2] / self.rayleighs[:, None]) ** 2
        square, step = np.zeros_like(kinetic), 1 / kinetic
        for _ in range(20):
            step = step / 2
            trial = square + step
            wide = 1 + trial * axial
            light = np.exp(-2 * trial * (radial / wide).sum(axis=0)) / np.sqrt(wide[0] * wide[1])
            square += step * (trial * kinetic < light)
        return np.asarray(np.sqrt(square + step / 2))

    def logits(self, times: Floats) -> Floats:
        """Return log(recaptured / lost) at each time and each temperature of the table."""
        columns = []
        for rays, reach, radii, weights in self.groups:
            loaded = len(reach) - np.searchsorted(np.sort(reach), radii, side="right")
            caught = _core.trajectories(self.beam, rays, reach, radii, times)
            kept, lost = (np.einsum("ts,ks->tk", n, weights) for n in (caught, loaded - caught))
            floor = _FLOOR * (kept + lost)
            columns.append(np.log((kept + floor) / (lost + floor)))
        return np.hstack(columns)


def unit_rays() -> tuple[Floats, Floats]:
    """Return even directions in phase space, as (6, rays), and a number in [0, 1) for each.

    They come from a rank-1 lattice: two coordinates share out the energy, and three are phases.
    """
    u = (np.outer(_LATTICE, np.arange(_RAYS)) % _RAYS + 0.5) / _RAYS
    axial, across, shift = np.abs(2 * u[:3] - 1 + 0.5 / _RAYS)  # folded, as a lattice likes
    radial = np.sqrt(axial)
    amplitudes = np.sqrt([radial * across, radial * (1 - across), 1 - radial])
    phases = math.tau * u[3:]
    return np.vstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)]), shift


def _tabulate(flights: Flights) -> tuple[Floats, Floats]:
    """Return log times and the logits at them, with more times wherever the curve is steep."""
    from scipy.interpolate import CubicSpline
    from scipy.special import expit

    knots = _FIRST_LOG_TIMES
    logits = flights.logits(np.exp(knots))
    new = (knots[1:] + knots[:-1]) / 2
    for _ in range(7):
        actual = flights.logits(np.exp(new))
        miss = np.abs(expit(actual) - expit(CubicSpline(knots, logits)(new))).max(axis=1)
        order = np.argsort(np.r_[knots, new])
        knots, logits = np.r_[knots, new][order], np.vstack([logits, actual])[order]
        at = np.searchsorted(knots, new[miss > _TIME_TOLERANCE])
        if not at.size:
            break
        new = (np.r_[knots[at - 1], knots[at + 1]] + np.r_[knots[at], knots[at]]) / 2
    return knots, logits


@functools.lru_cache(maxsize=16)
def ballistic_curve(trap: Trap, options: Ballistic) -> _core.Curve:
    """Return the table of trajectories as a bicubic spline."""
    from scipy.interpolate import CubicSpline

    knots, logits = _tabulate(Flights(trap, options))
    in_time = CubicSpline(knots, logits).c[::-1]
    # At the shortest times the loss goes as t, and at the longest the recapture as 1/t² or faster.
    before, after = np.zeros((2, 4, 1, logits.shape[1]))
    before[0], before[1] = logits[0] + 40, -1
    after[0], after[1] = logits[-1], -2
    in_time = np.concatenate([before, in_time, after], axis=1)
    pieces = CubicSpline(np.arange(logits.shape[1]), in_time, axis=2).c[::-1]
    return _core.Curve.spline(
        np.r_[knots[0] - 40, knots] - math.log(trap._omega),
        math.log(COLDEST * trap.depth),
        _LOG_TEMPERATURES[1] - _LOG_TEMPERATURES[0],
        np.ascontiguousarray(pieces.transpose(3, 1, 2, 0)),
    )
