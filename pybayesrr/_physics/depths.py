"""Sites of one array, which differ in depth: their curve, and a few depths that stand for many."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats
from .curve import Curve
from .formula import Formula
from .trap import scaled

_PER_DEPTH = 3  # tables for each e-fold of depth, beyond the two at the ends


@dataclass(frozen=True)
class AtDepths(Curve):
    """A built-in curve for each site. But for gravity and zero-point motion, one scales to all.

    The kernels take each row's site. Here, f is the mean over the sites, with their `shares`.
    """

    anchors: tuple[Curve, ...]
    depths: Floats
    shares: Floats

    built_in = False

    def compile(self) -> _core.Curve:
        """Return the curve in the form that the kernels take."""
        depths = [anchor.tweezer.depth for anchor in self.anchors]
        return _core.Curve.at_depths(
            [a.compiled for a in self.anchors], np.array(depths), self.depths
        )

    def bare_fraction(self, temperature: Floats, time: Floats) -> Floats:
        """Return the mean f, with each site scaled from its nearest anchor."""
        total: Any = 0.0
        for depth, share in zip(self.depths.tolist(), self.shares.tolist(), strict=True):
            anchor = min(self.anchors, key=lambda a: abs(math.log(a.tweezer.depth / depth)))
            ratio = depth / anchor.tweezer.depth
            total += share * anchor.bare_fraction(temperature / ratio, time * math.sqrt(ratio))
        return np.asarray(np.minimum(total, 1))


def anchors_for(curve: Curve, depths: Floats) -> tuple[Curve, ...]:
    """Return the curve at the few depths between which those of the sites are interpolated."""
    if isinstance(curve, Formula):
        return (curve,)
    depths, trap = np.unique(depths), curve.tweezer
    count = 2 + math.ceil(_PER_DEPTH * math.log(depths[-1] / depths[0]))
    if len(depths) > count:
        depths = np.geomspace(depths[0], depths[-1], count)
    return tuple(curve.in_trap(scaled(trap, depth / trap.depth)) for depth in depths.tolist())


def two_points(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return Gauss's rule for each row of `weights`: places and weights, both as (2, rows).

    A sum of any cubic in x is the same over these two points as over all.
    """
    total = weights.sum(axis=1)
    shares = weights / np.maximum(total, 1e-300)[:, None]
    mean = np.einsum("rs,s->r", shares, x - x[0]) + x[0]
    excess = x - mean[:, None]
    variance = np.einsum("rs,rs,rs->r", shares, excess, excess) + 1e-30
    skew = np.einsum("rs,rs,rs,rs->r", shares, excess, excess, excess) / (2 * variance)
    half = np.sqrt(variance + skew**2)
    sides = np.array([[-1.0], [1.0]])
    return mean + skew + sides * half, np.maximum(total * (1 - sides * skew / half) / 2, 0)
