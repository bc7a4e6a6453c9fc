"""Phonon numbers of a thermal atom, in the harmonic approximation."""

from __future__ import annotations

import numpy as np

from .._base.checks import Floats
from .._base.units import BOLTZMANN, PLANCK
from .ballistic import Table
from .curve import Curve


def occupations(curve: Curve, temperatures: Floats) -> Floats | None:
    """Return the mean phonon numbers on x, y and z, and the share in the 3D ground state.

    They are the four rows of the result, each shaped as `temperatures`. It is None unless all three
    frequencies are known.

    Every curve's T is taken as the true one. Without zero-point motion it reads high by about
    (ħω/kT)²/12, so the numbers err on the hot side, and matter only where `zero-point` is raised.
    """
    if curve.trap is None or curve.trap.rayleigh_range is None:
        return None
    options = curve.options if isinstance(curve, Table) else None
    quanta = np.array(curve.trap.frequencies) * (PLANCK / BOLTZMANN)
    quanta = quanta.reshape(3, *[1] * np.ndim(temperatures))
    ratios = quanta / temperatures
    if options and options.axial_temperature is not None:
        ratios[2] = quanta[2] / options.axial_temperature
    numbers = np.exp(-ratios) / -np.expm1(-ratios)
    return np.concatenate([numbers, 1 / np.prod(1 + numbers, axis=0, keepdims=True)])
