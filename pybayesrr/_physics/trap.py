"""The tweezer, and the particle in it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from .._base.errors import InputError
from .._base.formatting import show
from .._base.frozen import altered
from .._base.units import (
    BOHR_RADIUS,
    BOLTZMANN,
    DALTON,
    LIGHT_SPEED,
    PERMITTIVITY,
    PLANCK,
    Quantity,
    as_share,
    plausible,
    to_si,
)
from .isotopes import isotope

# Each independent uncertainty, as the relative changes of depth and waist that it brings.
Shifts = tuple[tuple[float, float], ...]

_ATOMIC_UNIT = 4 * math.pi * PERMITTIVITY * BOHR_RADIUS**3  # of polarisability

# For each kind of value: its SI unit, its plausible range, the unit people think in, other units.
_KINDS: dict[str, tuple[str, tuple[float, float], str, dict[str, float]]] = {
    "depth": ("K", (1e-9, 0.1), "uK", {"Hz": PLANCK / BOLTZMANN, "J": 1 / BOLTZMANN}),
    "axial_temperature": ("K", (1e-12, 0.1), "uK", {}),
    "waist": ("m", (5e-8, 2e-3), "um", {}),
    "wavelength": ("m", (1e-7, 2e-5), "nm", {}),
    "rayleigh_range": ("m", (2e-8, 0.5), "um", {}),
    "mass": ("kg", (1e-27, 1e-22), "u", dict.fromkeys(("u", "amu", "Da"), DALTON)),
    "power": ("W", (1e-7, 1e3), "mW", {}),
    "frequency": ("Hz", (1, 1e8), "kHz", {}),
    "polarisability": (
        "C*m^2/V",
        (1e-42, 1e-33),
        "au",
        dict.fromkeys(("au", "a.u.", "a0^3", "a0³"), _ATOMIC_UNIT),
    ),
}


def as_quantity(value: Quantity, kind: str) -> float:
    """Return a plausible value of some kind, in SI."""
    unit, limits, usual, also = _KINDS[kind]
    return plausible(to_si(value, kind, unit, also), kind, unit, limits, usual)


def is_several(values: Any) -> bool:
    """Whether these are several quantities, and not one."""
    return isinstance(values, tuple | list) or getattr(values, "ndim", 0) > 0


def _waists(waist: Quantity) -> tuple[float, float]:
    pair = list(waist) if is_several(waist) else [waist, waist]
    if len(pair) != 2:
        raise InputError(f"waist must be one value or a pair, not {len(pair)} values")
    return as_quantity(pair[0], "waist"), as_quantity(pair[1], "waist")


def _relative(error: Quantity, value: float, kind: str) -> float:
    name = f"{kind}_error"
    if (share := as_share(error, name)) is None:
        share = to_si(error, name, _KINDS[kind][0], _KINDS[kind][3]) / value
    if not 0 <= share <= 0.5:
        raise InputError(
            f"{name} is {share:.3g} times the {kind}, and must be between 0 and 0.5 times it: "
            f"write it with a unit such as {_KINDS[kind][2]}, or as a share such as '5%'"
        )
    return share


def _particle(species: str | None, mass: Quantity) -> tuple[str | None, float]:
    """Return a name and a mass in kilograms."""
    if mass is not None:
        return None if species is None else str(species), as_quantity(mass, "mass")
    if species is None:
        raise InputError("give a species such as 'Rb87', or a mass")
    return isotope(species)


@dataclass(frozen=True, init=False, repr=False)
class Trap:
    """An optical tweezer: a Gaussian beam's focus, and the particle that it holds. Immutable.

    A bare number is SI, with the depth in kelvin. Every value may also be a string with a unit,
    such as ``"290 uK"``, or a pint quantity.

    Parameters
    ----------
    species : str, optional
        Any isotope, spelt ``K41``, ``41K`` or ``K-41``. With `mass`, any name.
    depth : float or str
        U/k in kelvin, or U/h with a unit of Hz.
    waist : float or str, or a pair
        Radius at 1/e² of the intensity, in metres. A pair (x, y) makes the focus elliptical.
    wavelength : float or str, optional
        In metres. The ballistic model needs it, or else `rayleigh_range`.
    mass : float or str, optional
        In kilograms, or as in ``"220 u"``. For a molecule.
    rayleigh_range : float or str, optional
        In metres, where it is not that of an ideal beam.
    depth_error, waist_error : float or str, optional
        Independent standard uncertainties, in the same units or as in ``"5%"``. They give an
        estimate its ``systematic_error``.

    Attributes
    ----------
    species : str or None
    mass, depth, wavelength : float
        In kilograms, kelvin and metres. The wavelength may be None.
    waists : tuple of float
        Along x and y, in metres.
    """

    species: str | None
    mass: float
    depth: float
    waists: tuple[float, float]
    wavelength: float | None
    _rayleigh: float | None
    _shifts: Shifts = field(default=())
    _new: bool = field(default=False, compare=False)

    def __init__(
        self,
        species: str | None = None,
        *,
        depth: Quantity,
        waist: Quantity,
        wavelength: Quantity = None,
        mass: Quantity = None,
        rayleigh_range: Quantity = None,
        depth_error: Quantity = 0.0,
        waist_error: Quantity = 0.0,
    ) -> None:
        species, mass = _particle(species, mass)
        vars(self).update(
            _new=True,
            species=species,
            mass=mass,
            depth=as_quantity(depth, "depth"),
            waists=_waists(waist),
            wavelength=None if wavelength is None else as_quantity(wavelength, "wavelength"),
            _rayleigh=(
                None if rayleigh_range is None else as_quantity(rayleigh_range, "rayleigh_range")
            ),
        )
        shifts = (
            (_relative(depth_error, self.depth, "depth"), 0.0),
            (0.0, _relative(waist_error, self.waist, "waist")),
        )
        vars(self).update(_shifts=tuple(shift for shift in shifts if any(shift)))

    @classmethod
    def from_power(
        cls,
        species: str | None = None,
        *,
        power: Quantity,
        waist: Quantity,
        polarisability: Quantity,
        **others: Quantity,
    ) -> Trap:
        """Make a trap from the beam's power at the atoms.

        Parameters
        ----------
        species, waist, **others
            As for `Trap`. An error of the waist also moves the depth, at a fixed power.
        power : float or str
            In watts.
        polarisability : float or str
            In C·m²/V, or in atomic units as in ``"4760 au"``.
        """
        intensity = 2 * as_quantity(power, "power") / (math.pi * math.prod(_waists(waist)))
        alpha = as_quantity(polarisability, "polarisability")
        depth = alpha * intensity / (2 * PERMITTIVITY * LIGHT_SPEED * BOLTZMANN)
        return _tied(cls(species, depth=depth, waist=waist, **others), depth_by_waist=-2)

    @classmethod
    def from_radial_frequency(
        cls, species: str | None = None, *, frequency: Quantity, waist: Quantity, **others: Quantity
    ) -> Trap:
        """Make a trap from its measured radial frequency and its waist.

        Parameters
        ----------
        species, waist, **others
            As for `Trap`. An error of the waist also moves the depth, at a fixed frequency.
        frequency : float or str
            In hertz, so without the 2π, unless its unit is rad/s. For an elliptical trap, the
            geometric mean of the two.
        """
        mass = _particle(species, others.get("mass"))[1]
        omega = math.tau * as_quantity(frequency, "frequency")
        depth = mass * omega**2 * math.prod(_waists(waist)) / (4 * BOLTZMANN)
        return _tied(cls(species, depth=depth, waist=waist, **others), depth_by_waist=2)

    @classmethod
    def from_frequencies(
        cls, species: str | None = None, *, depth: Quantity, frequencies: Any, **others: Quantity
    ) -> Trap:
        """Make a trap from its depth and its measured frequencies.

        Parameters
        ----------
        species, depth, **others
            As for `Trap`. An error of the depth also moves the waist, at fixed frequencies.
        frequencies : sequence of float or str
            (radial, axial), or (x, y, axial) for an elliptical trap. In hertz, so without the 2π,
            unless their unit is rad/s.
        """
        if not is_several(frequencies) or len(frequencies) not in (2, 3):
            raise InputError("frequencies must be (radial, axial) or (x, y, axial)")
        *radial, axial = (math.tau * as_quantity(value, "frequency") for value in frequencies)
        if axial > max(radial):
            raise InputError("the axial frequency is the lowest, and comes last in frequencies")
        mass = _particle(species, others.get("mass"))[1]
        speed = math.sqrt(2 * BOLTZMANN * as_quantity(depth, "depth") / mass)
        waist = [math.sqrt(2) * speed / omega for omega in (radial[0], radial[-1])]
        trap = cls(species, depth=depth, waist=waist, rayleigh_range=speed / axial, **others)
        return _tied(trap, waist_by_depth=0.5)

    @property
    def waist(self) -> float:
        """Waist in metres: the geometric mean, for an elliptical trap."""
        x, y = self.waists
        return x if x == y else math.sqrt(x * y)

    @property
    def rayleigh_range(self) -> float | None:
        """Rayleigh range in metres, or None if unknown. It sets the axial frequency."""
        if self._rayleigh is not None or self.wavelength is None:
            return self._rayleigh
        return math.pi / self.wavelength / math.sqrt(sum(w**-4 for w in self.waists) / 2)

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Trap frequencies in hertz along x, y and, if the Rayleigh range is known, the axis."""
        axial = [] if self.rayleigh_range is None else [math.sqrt(2) * self.rayleigh_range]
        return tuple(
            angular_frequency(self) * self.waist / size / math.tau
            for size in (*self.waists, *axial)
        )

    def __repr__(self) -> str:
        particle = self.species or f"{self.mass / DALTON:.5g} u"
        waists = " × ".join(show(w, "m") for w in dict.fromkeys(self.waists))
        light = f", {show(self.wavelength, 'm')}" if self.wavelength else ""
        return f"<Trap: {particle}, {show(self.depth, 'K')} deep, waist {waists}{light}>"


def stated(trap: Trap) -> tuple[float | None, Shifts]:
    """Return the Rayleigh range if one was given, and the uncertainties."""
    return trap._rayleigh, trap._shifts  # noqa: SLF001 (a public class has no package-only names)


def is_new(trap: Trap) -> bool:
    """Whether the trap was just described. One from a file must open even if it is impossible."""
    return trap._new  # noqa: SLF001 (as above)


def angular_frequency(trap: Trap) -> float:
    """Return the mean radial angular frequency, which is the paper's unit of inverse time."""
    return math.sqrt(4 * BOLTZMANN * trap.depth / trap.mass) / trap.waist


def quantum(trap: Trap) -> float:
    """Return the mean radial ħω, in kelvin."""
    return PLANCK / (math.tau * BOLTZMANN) * angular_frequency(trap)


def with_shifts(trap: Trap, shifts: Shifts = ()) -> Trap:
    """Return the trap with other uncertainties, or with none."""
    return altered(trap, _shifts=shifts)


def _tied(trap: Trap, depth_by_waist: float = 0, waist_by_depth: float = 0) -> Trap:
    shifts = ((d + depth_by_waist * w, w + waist_by_depth * d) for d, w in stated(trap)[1])
    return with_shifts(trap, tuple(shifts))


def scaled(trap: Trap, depth: float, waist: float = 1.0) -> Trap:
    """Return the trap with its depth and its lengths multiplied, and no uncertainties."""
    rayleigh = stated(trap)[0]
    return altered(
        trap,
        depth=trap.depth * depth,
        waists=(trap.waists[0] * waist, trap.waists[1] * waist),
        _rayleigh=rayleigh and rayleigh * waist,
        _shifts=(),
    )


def shifted(trap: Trap) -> list[tuple[Trap, Trap]]:
    """Return the trap with each of its uncertainties taken away and added."""
    return [
        (scaled(trap, math.exp(-d), math.exp(-w)), scaled(trap, math.exp(d), math.exp(w)))
        for d, w in stated(trap)[1]
    ]
