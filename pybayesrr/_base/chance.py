"""How unlikely a χ² is, without the time that SciPy takes to import."""

import math

import numpy as np


def sigmas(squares: float, freedom: float) -> float:
    """Return a χ² in standard deviations, by Wilson and Hilferty's cube root."""
    ninth = 2 / (9 * freedom)
    return float((np.cbrt(squares / freedom) - 1 + ninth) / math.sqrt(ninth))
