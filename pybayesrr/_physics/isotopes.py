"""An isotope's mass, from its name."""

from __future__ import annotations

import codecs
import re

from .._base.errors import InputError
from .._base.units import DALTON

# In daltons, from AME2020 as periodictable has them. Importing that would be a tenth of a fit.
USUAL = {
    "Li6": 6.0151228874,
    "Li7": 7.016003434,
    "Na23": 22.989769282,
    "K39": 38.963706485,
    "K40": 39.96399817,
    "K41": 40.961825256,
    "Rb85": 84.911789736,
    "Rb87": 86.909180529,
    "Sr87": 86.908877495,
    "Sr88": 87.905612254,
    "Cs133": 132.905451959,
    "Yb171": 170.936331515,
    "Yb174": 173.938867546,
}


def isotope(species: str) -> tuple[str, float]:
    """Return an isotope's name as in ``Rb87``, and its mass in kilograms."""
    match = re.fullmatch(
        r"([A-Za-z]{1,2})[- ]?(\d{1,3})|(\d{1,3})[- ]?([A-Za-z]{1,2})", str(species)
    )
    if not match:
        raise InputError(
            f"unknown isotope {species!r}: write an element and a mass number, as in 'Rb87', "
            "or give a mass"
        )
    symbol, number = (match[1] or match[4]).capitalize(), int(match[2] or match[3])
    name = f"{symbol}{number}"
    if name in USUAL:
        return name, USUAL[name] * DALTON
    # labscript's import hook recurses for ever unless the codec of this package's source is loaded.
    codecs.lookup("iso-8859-15"), codecs.lookup("latin-1")
    import periodictable

    try:
        return name, periodictable.elements.symbol(symbol)[number].mass * DALTON
    except (ValueError, KeyError, TypeError):
        raise InputError(f"unknown isotope {species!r}: there is no {symbol}-{number}") from None
