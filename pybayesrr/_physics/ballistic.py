"""The ballistic recapture model: its options, and its trajectories as a smooth table."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import MAX_FLIGHT, Floats, as_instance, as_number, as_times, one_of, require
from .._base.errors import InputError
from .._base.units import Quantity
from .curve import Curve, Rivalry, evaluate
from .equilibrium import equilibrium_cloud
from .harmonic import harmonic_cloud
from .tilt import rim_drop
from .trajectories import Beam, Cloud, check_trap
from .trap import Trap, angular_frequency, scaled, shifted
from .values import as_quantity

COLDEST, HOTTEST = 1e-6, 10.0  # in units of the depth

_FIRST_LOG_TIMES = np.log(np.r_[np.geomspace(0.03, 100, 19), np.geomspace(200, 3e4, 8)])
_TIME_TOLERANCE = 2.5e-3  # of the spline before a knot is added. The knot divides it by 16.
_FLOOR = 1e-9  # of the recaptured and of the lost fraction
_NEGLIGIBLE_DROP = 2e-3  # of the rim, by gravity, as a share of the depth
_HOTTER_AXIS = 4.0  # times the radial motion, as after sideband cooling
_DIRECTIONS = {"radial": (1, 0, 0), "x": (1, 0, 0), "y": (0, 1, 0), "axial": (0, 0, 1)}


@dataclass(frozen=True, kw_only=True)
class Ballistic:
    """Options of the ballistic recapture model, for a `Model`'s ``recapture``.

    Atoms fly freely, and are recaptured if their energy in the full Gaussian-beam potential is
    negative.

    Parameters
    ----------
    gravity : {"radial", "axial", "x", "y"} or None
        Its direction. "radial" is "x"; the two differ from "y" only in an elliptical trap.
    zero_point : bool
        Whether each axis is at (ħω/2k) coth(ħω/2kT), as for atoms near the ground state.
    start : {"harmonic", "equilibrium"}
        The cloud at release. "harmonic" has the Gaussian positions and velocities of the harmonic
        approximation, less the atoms that are unbound. "equilibrium" is King's distribution,
        exp(-E/kT) - 1 for E < 0, in the real beam. It is classical, and has one temperature.
    axial_temperature : float or str, optional
        A known temperature of the axial motion, in kelvin or with a unit. The temperature that is
        estimated is then the radial one.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
    >>> cold = rr.Model(trap, loading=rr.SingleAtom(), recapture=rr.Ballistic(zero_point=True))
    >>> round(cold.fraction(1e-9, 60e-6), 1)  # zero-point motion alone loses atoms
    0.8
    """

    gravity: str | None = "radial"
    zero_point: bool = False
    start: str = "harmonic"
    axial_temperature: Quantity = None

    def __post_init__(self) -> None:
        if self.gravity is not None:
            one_of(self.gravity, _DIRECTIONS, "gravity, unless None,")
        if self.zero_point not in (True, False):
            raise InputError(f"zero_point must be True or False, not {self.zero_point!r}")
        axial = self.axial_temperature
        if axial is not None:
            axial = as_quantity(axial, "axial_temperature")
        vars(self).update(zero_point=bool(self.zero_point), axial_temperature=axial)
        if one_of(self.start, ("harmonic", "equilibrium"), "start") == "harmonic":
            return
        if self.zero_point:
            raise InputError(
                "the equilibrium start is classical, so it has no zero-point motion: use the "
                "harmonic start, which is right for atoms that cold"
            )
        if axial is not None:
            raise InputError(
                "atoms at equilibrium have one temperature on every axis: use the harmonic start "
                "with an axial temperature"
            )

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
        omega = angular_frequency(as_instance(trap, Trap, "trap"))
        if times is None:
            times = np.geomspace(0.1, 5 * math.tau, 200) / omega
        t = as_times(times, "times", MAX_FLIGHT).reshape(-1, 1)
        if not t.size:
            raise InputError("times is empty")
        kelvin = trap.depth * np.geomspace(1e-4, HOTTEST, 600)
        formula = evaluate(_core.Curve.analytic(trap.depth, omega), kelvin, t)
        gap = np.abs(formula - BallisticCurve(trap, self).fraction(kelvin, t)).max(axis=0)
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


@dataclass(frozen=True)
class BallisticCurve(Curve):
    """Trajectories, as a table that is built on first use."""

    options: Ballistic
    flown_in: Trap | None = None  # a trap so like this one that its table serves, rescaled
    # If not 0, the table is a quick and rough one, whose axis is so many times as hot as the rest.
    rough: float = 0.0

    def __post_init__(self) -> None:
        check_trap(self.tweezer)
        if self.options.axial_temperature is not None:
            self.temperatures(self.options.axial_temperature, "axial_temperature")

    def compile(self) -> _core.Curve:
        """Return the curve in the form that the kernels take."""
        trap = self.tweezer
        log_times, pieces = spline_of(scaled(self.flown_in or trap, 1), self.options, self.rough)
        return _core.Curve.spline(
            log_times - math.log(angular_frequency(trap)),
            math.log(COLDEST * trap.depth),
            math.log(HOTTEST / COLDEST) / pieces.shape[1],
            pieces,
        )

    def rivalry(self) -> Rivalry | None:
        """Return the same with a hotter axis, for cold atoms whose axis was not measured."""
        if not self.options.zero_point or self.options.axial_temperature:
            return None
        # Both are rough alike, so that their difference is the axis's alone.
        own, hotter = (replace(self, rough=times) for times in (1.0, _HOTTER_AXIS))
        return Rivalry("axial-assumed", {"hotter": _HOTTER_AXIS}, own, [hotter])

    @property
    def scales_with_depth(self) -> bool:
        """Whether the table serves nearby depths too: gravity is weak, and no energy is fixed."""
        options = self.options
        if options.zero_point or options.axial_temperature:
            return False
        return not options.gravity or rim_drop(self.tweezer, options.gravity) < _NEGLIGIBLE_DROP

    def in_trap(self, trap: Trap) -> BallisticCurve:
        """Return the same physics in another trap. A depth's error may need no new table."""
        own = self.tweezer
        same = trap.waists == own.waists and trap.rayleigh_range == own.rayleigh_range
        alike = same and self.scales_with_depth and any(trap in p for p in shifted(own).values())
        return replace(self, trap=trap, flown_in=own if alike else None)

    def deeper(self, ratio: float) -> BallisticCurve:
        """Return the same physics with the depth multiplied."""
        flown_in = self.flown_in and scaled(self.flown_in, ratio)
        return replace(self, trap=scaled(self.tweezer, ratio), flown_in=flown_in)

    def temperatures(self, values: Any, name: str = "temperature") -> Floats:
        """Return temperatures in kelvin, if the table covers them."""
        kelvin = super().temperatures(values, name)
        share = kelvin / self.tweezer.depth
        rule = f"the ballistic model covers {COLDEST:g} to {HOTTEST:g} times the depth"
        require((share > 0.999 * COLDEST) & (share < 1.001 * HOTTEST), kelvin, name, rule)
        return kelvin


def _cubics(knots: Floats, values: Floats) -> Floats:
    """Return the natural spline through each column of `values`, as [power, piece, column].

    SciPy has this, but importing it takes longer than building the whole table.
    """
    width = np.diff(knots)[:, None]
    slope = np.diff(values, axis=0) / width
    right, bend = 3 * np.diff(slope, axis=0), np.zeros(values.shape)
    widths, pivots = width.ravel().tolist(), (2 * (width[:-1] + width[1:])).ravel().tolist()
    for i in range(1, len(right)):
        ratio = widths[i] / pivots[i - 1]
        pivots[i] -= ratio * widths[i]
        right[i] -= ratio * right[i - 1]
    bend[1:-1] = right / np.array(pivots)[:, None]
    for i in reversed(range(len(right))):
        bend[i + 1] -= widths[i + 1] / pivots[i] * bend[i + 2]
    linear = slope - width * (2 * bend[:-1] + bend[1:]) / 3
    return np.array([values[:-1], linear, bend[:-1], np.diff(bend, axis=0) / (3 * width)])


def _logits(cloud: Cloud, times: Floats) -> Floats:
    """Return log(recaptured / lost) at each time and each temperature."""
    bound = cloud(np.concatenate([[0], times]))
    kept = np.clip(bound[1:] / bound[0], 0, 1)
    return np.asarray(np.log((kept + _FLOOR) / (1 - kept + _FLOOR)))


def _tabulate(cloud: Cloud, rounds: int) -> tuple[Floats, Floats]:
    """Return log times and the logits at them, with more times wherever the curve is steep."""
    knots = _FIRST_LOG_TIMES
    logits = _logits(cloud, np.exp(knots))
    pieces = np.arange(len(knots) - 1)
    for _ in range(rounds):
        step = np.diff(knots)[pieces] / 2
        new = knots[pieces] + step
        actual = _logits(cloud, np.exp(new))
        guess = sum(c[pieces] * step[:, None] ** k for k, c in enumerate(_cubics(knots, logits)))
        miss = np.abs(np.tanh(actual / 2) - np.tanh(guess / 2)).max(axis=1) / 2
        knots, logits = np.insert(knots, pieces + 1, new), np.insert(logits, pieces + 1, actual, 0)
        missed = np.searchsorted(knots, new[miss > _TIME_TOLERANCE])
        pieces = np.sort(np.r_[missed - 1, missed])
        if not pieces.size:
            break
    return knots, logits


@functools.lru_cache(maxsize=48)
def spline_of(trap: Trap, options: Ballistic, rough: float = 0) -> tuple[Floats, Floats]:
    """Return the table of trajectories as a bicubic spline: its log times, and its pieces."""
    down = _DIRECTIONS[options.gravity] if options.gravity else (0, 0, 0)
    axial = options.axial_temperature and options.axial_temperature / trap.depth
    count = 65 if options.zero_point else 129  # where each temperature costs its own trajectories
    count = count // 3 if rough else count
    temperatures = np.geomspace(COLDEST, HOTTEST, count)
    beam = Beam(trap, down)
    cloud = (
        equilibrium_cloud(beam, temperatures)
        if options.start == "equilibrium"
        else harmonic_cloud(beam, temperatures, options.zero_point, axial, rough)
    )
    knots, logits = _tabulate(cloud, 0 if rough else 7)
    # At the shortest times the loss goes as t, and at the longest the recapture as 1/t² or faster.
    before, after = np.zeros((2, 4, 1, count))
    before[0], before[1] = logits[0] + 40, -1
    after[0], after[1] = logits[-1], -2
    in_time = np.concatenate([before, _cubics(knots, logits), after], axis=1)
    pieces = _cubics(np.arange(float(count)), in_time.reshape(-1, count).T.copy())
    pieces = pieces.reshape(4, count - 1, 4, -1).transpose(3, 1, 2, 0)
    return np.append(knots[0] - 40, knots), np.ascontiguousarray(pieces)
