"""The tweezer, and the particle in it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, cast

from .._base.errors import InputError
from .._base.formatting import show
from .._base.frozen import altered
from .._base.units import BOLTZMANN, DALTON, PLANCK, Quantity, value_and_error
from .measurements import MEASURED, Shift, solve
from .values import as_pair, as_quantity, is_several, particle, relative_error

_Init = TypeVar("_Init", bound=Callable[..., None])
_ONLY_MEASURED = {*MEASURED} - {"depth", "waist"}


class Origin(NamedTuple):
    """What a trap knows of how it was described."""

    rayleigh_range: float | None = None  # unless it is an ideal beam's
    shifts: tuple[Shift, ...] = ()
    ideal: bool = False  # the waist rests on the beam's being ideal
    disagreement: float = 0.0  # of its measurements, in standard deviations


def _pointing_to_measurements(init: _Init) -> _Init:
    """Have `Trap` name `from_measurements` when it is given a keyword that only that takes."""

    @functools.wraps(init)
    def checked(self: Trap, /, *species: Any, **given: Any) -> None:
        for name in given:
            if name.removesuffix("_error") in _ONLY_MEASURED:
                raise TypeError(
                    f"Trap takes a depth and a waist, and no {name}: use "
                    f"Trap.from_measurements(..., {name}=...)"
                )
        init(self, *species, **given)

    return cast("_Init", checked)


@dataclass(frozen=True, init=False, repr=False)
class Trap:
    """An optical tweezer: a Gaussian beam's focus, and the particle that it holds. Immutable.

    A bare number is SI, with the depth in kelvin. Every value may also be a string with a unit,
    such as ``"290 uK"``, or a quantity of pint or astropy. A string may state its error, as ``"1.1
    ± 0.1 um"`` does, in place of ``waist_error``. If you know the trap by its frequencies or its
    power, use `from_measurements`.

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
        estimate its ``systematics``.

    Attributes
    ----------
    species : str or None
    mass, depth, wavelength : float
        In kilograms, kelvin and metres. The wavelength may be None.
    waists : tuple of float
        Along x and y, in metres.

    Examples
    --------
    >>> Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
    <Trap: Rb87, 1 mK deep, waist 1 µm, 852 nm>
    """

    species: str | None
    mass: float
    depth: float
    waists: tuple[float, float]
    wavelength: float | None
    _origin: Origin
    _new: bool = field(default=False, compare=False)

    @_pointing_to_measurements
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
        species, mass = particle(species, mass)
        depth, depth_error = value_and_error(depth, depth_error, "depth")
        waist, waist_error = value_and_error(waist, waist_error, "waist")
        vars(self).update(
            _new=True,
            species=species,
            mass=mass,
            depth=as_quantity(depth, "depth"),
            waists=as_pair(waist, "waist"),
            wavelength=_optional(wavelength, "wavelength"),
        )
        shifts = (
            Shift("depth", relative_error(depth_error, self.depth, "depth"), 0.0),
            Shift("waist", 0.0, relative_error(waist_error, self.waist, "waist")),
        )
        uncertain = tuple(shift for shift in shifts if shift.depth or shift.waist)
        vars(self).update(_origin=Origin(_optional(rayleigh_range, "rayleigh_range"), uncertain))

    @classmethod
    def from_measurements(
        cls,
        species: str | None = None,
        *,
        wavelength: Quantity = None,
        depth: Quantity = None,
        waist: Quantity = None,
        power: Quantity = None,
        polarisability: Quantity = None,
        radial_frequency: Quantity = None,
        axial_frequency: Quantity = None,
        depth_error: Quantity = None,
        waist_error: Quantity = None,
        power_error: Quantity = None,
        polarisability_error: Quantity = None,
        radial_frequency_error: Quantity = None,
        axial_frequency_error: Quantity = None,
        mass: Quantity = None,
    ) -> Trap:
        """Make a trap from whatever was measured of it.

        Any two of these fix it: the depth, the waist, the radial frequency, the power with the
        polarisability, and the axial frequency with the wavelength. More are combined by their
        errors, and if they disagree, every estimate has the flag "trap-inconsistent".

        Parameters
        ----------
        species, wavelength, depth, waist, mass
            As for `Trap`. A light shift in hertz is a depth.
        power : float or str, optional
            At the atoms, in watts.
        polarisability : float or str, optional
            In C·m²/V, in atomic units as in ``"4760 au"``, or as a volume such as ``"429 Å^3"``.
        radial_frequency : float or str, or a pair, optional
            In hertz, so without the 2π, unless its unit is rad/s. A pair (x, y) makes the focus
            elliptical.
        axial_frequency : float or str, optional
            Likewise. It sets the Rayleigh range. Only where the rest leave the waist open is the
            beam taken to be ideal, which the trap's text then says.
        depth_error, waist_error, power_error, polarisability_error : float or str, optional
            Independent standard uncertainties, in the same units or as in ``"5%"``. Each gives a
            line of an estimate's ``systematics``. A value without one is taken as exact.
        radial_frequency_error, axial_frequency_error : float or str, optional
            Likewise. The error of a pair is common to the two.

        Returns
        -------
        Trap

        Examples
        --------
        >>> Trap.from_measurements("Rb87", depth="1 mK", radial_frequency="98 kHz")
        <Trap: Rb87, 1 mK deep, waist 1.0046 µm>
        """
        given = {name: value for name, value in locals().items() if name not in ("cls", "species")}
        for name in ("depth", "waist"):
            if given[name] is None and given[f"{name}_error"]:
                raise InputError(f"{name}_error needs {name}: give the errors of what was measured")
        return measured_trap(cls, species, **given)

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
        return measured_trap(
            cls, species, power=power, waist=waist, polarisability=polarisability, **others
        )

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
        as_quantity(value_and_error(frequency, None, "frequency")[0], "frequency")  # not a pair
        return measured_trap(cls, species, radial_frequency=frequency, waist=waist, **others)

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
        return measured_trap(cls, species, depth=depth, **by_axis(frequencies), **others)

    @property
    def waist(self) -> float:
        """Waist in metres: the geometric mean, for an elliptical trap."""
        x, y = self.waists
        return x if x == y else math.sqrt(x * y)

    @property
    def rayleigh_range(self) -> float | None:
        """Rayleigh range in metres, or None if unknown. It sets the axial frequency."""
        if self._origin.rayleigh_range is not None or self.wavelength is None:
            return self._origin.rayleigh_range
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
        name = self.species or f"{self.mass / DALTON:.5g} u"
        waists = " × ".join(show(w, "m") for w in dict.fromkeys(self.waists))
        light = f", {show(self.wavelength, 'm')}" if self.wavelength else ""
        ideal = " if the beam is ideal" if self._origin.ideal else ""
        return f"<Trap: {name}, {show(self.depth, 'K')} deep, waist {waists}{ideal}{light}>"


def _optional(value: Quantity, kind: str) -> float | None:
    return None if value is None else as_quantity(value, kind)


def by_axis(frequencies: Any) -> dict[str, Any]:
    """Return (radial, axial) or (x, y, axial) as the keywords of `Trap.from_measurements`."""
    if not is_several(frequencies) or len(frequencies) not in (2, 3):
        raise InputError("frequencies must be (radial, axial) or (x, y, axial)")
    bare = (value_and_error(value, None, "frequency")[0] for value in frequencies)
    *across, along = (as_quantity(value, "frequency") for value in bare)
    if along > max(across):
        raise InputError("the axial frequency is the lowest, and comes last in frequencies")
    *radial, axial = frequencies
    return {"radial_frequency": radial if radial[1:] else radial[0], "axial_frequency": axial}


def measured_trap(
    kind: type[Trap],
    species: str | None = None,
    wavelength: Quantity = None,
    mass: Quantity = None,
    rayleigh_range: Quantity = None,
    **given: Quantity,
) -> Trap:
    """Return the trap of some measurements. Every constructor but the plain one comes this way."""
    for name in given.keys() - {name + end for name in MEASURED for end in ("", "_error")}:
        raise TypeError(f"a trap takes no keyword {name!r}")
    for name in given.keys() & MEASURED:
        error = f"{name}_error"
        given[name], given[error] = value_and_error(given[name], given.get(error), name)
    found = solve(particle(species, mass)[1], _optional(wavelength, "wavelength"), given)
    trap = kind(
        species,
        depth=found.depth,
        waist=found.waists,
        wavelength=wavelength,
        mass=mass,
        rayleigh_range=found.rayleigh_range or rayleigh_range,
    )
    return with_origin(
        trap, shifts=found.shifts, ideal=found.ideal, disagreement=found.disagreement
    )


def origin_of(trap: Trap) -> Origin:
    """Return how a trap was described."""
    return trap._origin  # noqa: SLF001 (a public class has no package-only names)


def with_origin(trap: Trap, **changes: Any) -> Trap:
    """Return the trap with some of its `Origin` changed."""
    return altered(trap, _origin=origin_of(trap)._replace(**changes))


def is_new(trap: Trap) -> bool:
    """Whether the trap was just described. One from a file must open even if it is impossible."""
    return trap._new  # noqa: SLF001 (as above)


def angular_frequency(trap: Trap) -> float:
    """Return the mean radial angular frequency, which is the paper's unit of inverse time."""
    return math.sqrt(4 * BOLTZMANN * trap.depth / trap.mass) / trap.waist


def quantum(trap: Trap) -> float:
    """Return the mean radial ħω, in kelvin."""
    return PLANCK / (math.tau * BOLTZMANN) * angular_frequency(trap)


def scaled(trap: Trap, depth: float, waist: float = 1.0, rayleigh: float = 1.0) -> Trap:
    """Return the trap with its depth and its lengths multiplied, and no uncertainties."""
    origin = origin_of(trap)
    if (stated := origin.rayleigh_range) or origin.shifts:
        origin = origin._replace(rayleigh_range=stated and stated * waist * rayleigh, shifts=())
    waists = trap.waists[0] * waist, trap.waists[1] * waist
    return altered(trap, depth=trap.depth * depth, waists=waists, _origin=origin)


def shifted(trap: Trap) -> dict[str, tuple[Trap, ...]]:
    """Return the trap with each of its uncertainties taken away and added, by their causes."""
    return {
        cause: tuple(scaled(trap, *(math.exp(side * move) for move in moves)) for side in (-1, 1))
        for cause, *moves in origin_of(trap).shifts
    }
