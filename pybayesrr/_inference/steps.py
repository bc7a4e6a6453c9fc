"""Where along a record the temperature or the baseline changed, and what it was on either side.

A step is looked for among shots of nearly the same release time, so a curve that does not fit is
none. Each side is then fitted, and the step is moved to where those two fits part best.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats, Ints
from .residuals import Fit

_BANDS = 4  # in each octave of release times
_FEWEST = 3  # shots on either side
_RARE = 0.05  # added to the variance of a trial, so that one rare atom is no step


class Step(NamedTuple):
    """The first shot after a change, and the fits to either side."""

    shot: int
    before: Fit
    after: Fit
    deviance: float  # of both


class Sign(NamedTuple):
    """What the residuals say of a step, before anything is fitted again."""

    shot: int
    chi_squared: float
    smooth: float  # the χ² of a trend or a bow instead


def sign_of_step(fit: Fit) -> Sign:
    """Return the likeliest place of a step. Its χ² is 0 if there is no room for one."""
    times = fit.shots.times
    if len(times) < 2 * _FEWEST:
        return Sign(0, 0.0, 0.0)
    residual, variance = fit.residuals().influences()[:2]
    variance, trials = np.maximum(variance, 0), fit.by_shot[1]
    weight = np.sqrt(trials / (variance + _RARE * trials + 1e-300))
    bands = np.floor(_BANDS * np.log2(np.maximum(times, 1e-12)))
    order = np.argsort(bands, kind="stable")
    signs = [
        _sign((each * residual)[order], (each**2 * variance)[order], bands[order], order)
        for each in (weight, weight * (times > 0))  # a temperature does not show at t = 0
    ]
    best = max(signs, key=lambda sign: sign.chi_squared)
    return best._replace(smooth=max(sign.smooth for sign in signs))


def _sign(scores: Floats, variances: Floats, bands: Floats, shots: Ints) -> Sign:
    """Return the sign from the shots' scores, which are sorted by band and then by shot."""
    is_first = np.r_[True, bands[1:] != bands[:-1]]
    band = np.cumsum(is_first) - 1

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(band, values)[band], float)

    share = variances / np.maximum(total(variances), 1e-300)
    scores = scores - share * total(scores)
    # Shots may scatter more than counting does. Neighbours show that, and hardly show a step.
    scatter = total(np.where(is_first, 0, np.diff(scores, prepend=0) ** 2 / 2))
    spread = np.maximum(total(variances), scatter)

    # Up to a share s of a band, the sum of its scores has a variance of s (1 - s) of the whole.
    through = np.cumsum(share)
    through -= (through - share)[is_first][band]
    along = np.empty((2, len(shots)))
    along[:, shots] = scores, spread * share * (1 - 2 * through + share)
    sums, noise = np.cumsum(along, axis=1)[:, _FEWEST - 1 : -_FEWEST]
    chi_squared = sums**2 / (noise + 1e-9 * spread.max() + 1e-300)

    x = 2 * shots / len(shots) - 1
    shapes = [shape - total(share * shape) for shape in (x, x * x)]
    smooth = max((scores @ s) ** 2 / ((spread * share) @ s**2 + 1e-300) for s in shapes)
    best = int(np.argmax(chi_squared))
    return Sign(best + _FEWEST, float(chi_squared[best]), float(smooth))


def best_step(fit: Fit, guess: int) -> Step:
    """Return the step that fits best. An adaptive run's first shots can mislead the guess."""
    starts = {guess, len(fit.shots.times) // 2}
    return min((_step_near(fit, shot) for shot in starts), key=lambda step: step.deviance)


def _step_near(fit: Fit, shot: int) -> Step:
    for is_last in (False, False, True):
        sides = [fit.again(fit.shots.take(part)) for part in (slice(shot), slice(shot, None))]
        early, late = (
            dataclasses.replace(side, evidence=fit.evidence).residuals().rows()[1] for side in sides
        )
        deviances = np.cumsum(early - late) + late.sum()
        best = _FEWEST + int(np.argmin(deviances[_FEWEST - 1 : -_FEWEST]))
        if best == shot or is_last:
            break
        shot = best
    return Step(shot, sides[0], sides[1], float(deviances[shot - 1]))
