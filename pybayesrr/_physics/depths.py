"""A curve at other depths than its own, without a table for each.

A trap that is r times as deep gives the same f at r times the temperature, in 1/√r of the time.
Only gravity and fixed energies spoil that, and what they change is interpolated between anchors:
tables on a fixed ladder of depths. Depths here are logarithms of multiples of the curve's.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, packed
from .ballistic import BallisticCurve
from .curve import Curve
from .formula import Formula

_RUNG = 0.5  # between anchors, in log depth


def _anchors(curve: Curve, depths: Floats) -> tuple[list[Curve], Floats, Floats]:
    """Return the anchors that some depths need, their depths, and their shares on a last axis."""
    if not isinstance(curve, BallisticCurve):
        return [curve], np.zeros(1), np.ones((*depths.shape, 1))
    nearest = np.rint(depths / _RUNG)[..., None]
    rungs = np.arange(nearest.min() - 1, nearest.max() + 2)
    shares = 1.0 * (rungs == nearest)
    if not curve.scales_with_depth:  # a parabola through the three nearest
        x, step = depths[..., None] / _RUNG - nearest, rungs - nearest
        shares = shares * (1 - x * x) + (abs(step) == 1) * x * (x + step) / 2
    used = shares.reshape(-1, len(rungs)).any(axis=0)
    logs = _RUNG * rungs[used]
    return [curve.deeper(math.exp(log)) if log else curve for log in logs], logs, shares[..., used]


def compiled_at(curve: Curve, depths: Floats) -> _core.Curve:
    """Return the form in which the kernels take the curve of each of some depths."""
    if isinstance(curve, Formula) and len(depths) == 1:  # each site of an array asks
        return curve.compile(math.exp(depths[0]))
    anchors, logs, shares = _anchors(curve, depths)
    return _core.Curve.at_depths([one.compiled for one in anchors], logs, depths, packed(shares))


def bare_fraction_at(curve: Curve, depths: Floats, temperature: Floats, time: Floats) -> Floats:
    """Return f with neither floor nor time offset, on arrays that broadcast."""
    anchors, logs, shares = _anchors(curve, depths)
    total: Any = 0.0
    for k, anchor in enumerate(anchors):
        ratio = np.exp(depths - logs[k])
        total += shares[..., k] * anchor.bare_fraction(temperature / ratio, time * np.sqrt(ratio))
    return np.asarray(np.clip(total, 0, 1))
