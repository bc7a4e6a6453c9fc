"""When a temperature is outside what a built-in curve describes.

Each rule takes the curve and log temperature, which may be an array.
"""

from __future__ import annotations

import math
from typing import Any

from .._base.flags import Flags
from .._base.units import BOLTZMANN, PLANCK
from .ballistic import Table
from .curve import Curve
from .trap import angular_frequency

PHYSICS = Flags()


@PHYSICS.add(
    "near-depth",
    "The temperature is too near the trap depth for this model: use the ballistic model up to a "
    "third of the depth, and a deeper trap beyond that.",
)
def _near_depth(curve: Curve, log_temperature: Any) -> Any:
    return log_temperature > math.log(curve.tweezer.depth / (3 if isinstance(curve, Table) else 4))


@PHYSICS.add(
    "zero-point",
    "The temperature is low enough that zero-point motion makes it read high: use the ballistic "
    "model with zero-point motion.",
)
def _zero_point(curve: Curve, log_temperature: Any) -> Any:
    if isinstance(curve, Table) and curve.options.zero_point:
        return False
    # At kT = ħω, zero-point motion adds 8% to the energy.
    quantum = PLANCK * angular_frequency(curve.tweezer) / (math.tau * BOLTZMANN)
    return log_temperature < math.log(quantum)
