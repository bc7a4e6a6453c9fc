"""Phonon numbers of a thermal atom, in the harmonic approximation."""

from __future__ import annotations

import numpy as np

from .._base.checks import Floats
from .._base.units import BOLTZMANN, PLANCK
from .ballistic import BallisticCurve
from .curve import Curve
from .trap import Trap


def occupations(curve: Curve, temperatures: Floats) -> Floats | None:
    """Return the mean phonon numbers on x, y and z, and the share in the 3D ground state.

    They are the four rows of the result, each shaped as `temperatures`. It is None unless all three
    frequencies are known.

    Every curve's T is taken as the true one. Without zero-point motion it reads high by about
    (ħω/kT)²/12, so the numbers err on the hot side, and matter only where `zero-point` is raised.
    """
    if curve.trap is None or curve.trap.rayleigh_range is None:
        return None
    options = curve.options if isinstance(curve, BallisticCurve) else None
    quanta = _quanta(curve.trap, temperatures)
    ratios = quanta / temperatures
    if options and options.axial_temperature is not None:
        ratios[2] = quanta[2] / options.axial_temperature
    numbers = _bose(ratios)
    return np.concatenate([numbers, 1 / (1 + numbers).prod(axis=0, keepdims=True)])


def thermal_energy(curve: BallisticCurve, temperatures: Floats) -> tuple[Floats, Floats]:
    """Return the radial energy above that at T = 0, in kelvin, and its slope in log T."""
    if not curve.options.zero_point:
        return 2 * temperatures, 2 * temperatures
    quanta = _quanta(curve.tweezer, temperatures)[:2]
    numbers = _bose(quanta / temperatures)
    slopes = quanta**2 / temperatures * numbers * (1 + numbers)
    return (quanta * numbers).sum(axis=0), slopes.sum(axis=0)


def _quanta(trap: Trap, temperatures: Floats) -> Floats:
    """Return ħω/k of each axis, along a new first axis of the temperatures."""
    quanta = np.array([PLANCK / BOLTZMANN * frequency for frequency in trap.frequencies])
    return quanta.reshape(3, *[1] * np.ndim(temperatures))


def _bose(ratios: Floats) -> Floats:
    return np.asarray(1 / np.expm1(np.minimum(ratios, 300)))
