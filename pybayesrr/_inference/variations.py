"""Changing an assumption and fitting again: for a single estimate, an array, a series or a line.

A `Variation` is a named change to a likelihood or to the evidence. Whoever has a fit says how to
make it again under any variation, and `refit` gives the other models' readings, the trap's error
and the calibration's.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.checks import Floats
from .evidence import Evidence
from .likelihood import Likelihood

_T = TypeVar("_T")

REFIT_TOLERANCE = 1e-5  # of the quadrature, where only a shift is wanted
_NEGLIGIBLE_MISREAD = 1e-4
_STEEPEST, _NEGLIGIBLE = 3, 2e-3  # the second is a share of the variance of counting
_SAMPLE = 16384  # cells of an array, which show well enough what its calibration's errors do


def _same(value: _T) -> _T:
    return value


class Variation(NamedTuple):
    """A change to what is assumed."""

    name: str
    likelihood: Callable[[Likelihood], Likelihood] = _same
    evidence: Callable[[Evidence], Evidence] = _same


UNCHANGED = Variation("as it is")


def refit(variations: Iterable[Variation], fit: Callable[[Variation], _T]) -> dict[str, _T]:
    """Return what a fit gives under each variation, by name."""
    return {variation.name: fit(variation) for variation in variations}


def with_likelihood(name: str, other: Likelihood) -> Variation:
    """Return the variation that puts another likelihood in place of the model's."""
    return Variation(name, lambda _: other)


def systematic_shifts(likelihood: Likelihood, fit: Callable[[Variation], Any]) -> dict[str, Any]:
    """Return how far each stated uncertainty moves the values of a fit, by its cause."""
    # The user's own function does not depend on the trap, so what that does is unknown.
    pairs = {
        cause: pair
        for cause, pair in likelihood.shifted.items()
        if likelihood.curve.built_in or cause == "time_offset"
    }
    down, up = (
        refit((with_likelihood(cause, pair[side]) for cause, pair in pairs.items()), fit)
        for side in (0, 1)
    )
    return {c: (up[c] - down[c]) / 2 if c in pairs else math.nan for c in likelihood.shifted}


def calibration_shifts(
    evidences: Sequence[Evidence],
    fit: Callable[[Variation], Floats],
    usual: Floats,
    together: bool = True,
) -> list[Floats]:
    """Return how far each error of the photon calibrations moves a fit from its `usual` values.

    Each moves all the evidence together, so unlike the shot noise it does not average out. That
    makes small errors matter, if the evidence is fitted `together`.
    """
    cells = sum(one.shots.size for one in evidences) if together else 0
    samples = {id(one): _Sample(one) for one in evidences if _matters(one, cells or one.shots.size)}
    errors = max((len(sample.moved) for sample in samples.values()), default=0)

    if not errors:
        return []

    def change(error: int | None, evidence: Evidence) -> Evidence:
        sample = samples.get(id(evidence))
        return sample.under(error) if sample else evidence

    def variation(error: int | None) -> Variation:
        return Variation(f"calibration {error}", evidence=functools.partial(change, error))

    if not all(sample.is_whole for sample in samples.values()):
        usual = fit(variation(None))
    return [values - usual for values in refit(map(variation, range(errors)), fit).values()]


def _matters(evidence: Evidence, cells: int) -> bool:
    """Whether a calibration's errors could add to the variance from so many cells in all."""
    readout = evidence.shots.readout
    if not (evidence.uses_counts and readout and readout.misread >= _NEGLIGIBLE_MISREAD):
        return False
    return bool(is_in_doubt(readout.misread * readout.largest_error, cells))


def is_in_doubt(doubt: Any, cells: int, negligible: float = _NEGLIGIBLE) -> Any:
    """Say the same from the share of images misread, times a peak's error in its own widths."""
    # Moving a peak by a share of its width misreads some times that share more images.
    return cells * (_STEEPEST * doubt) ** 2 > negligible


class _Sample:
    """Evenly spread sites of an array, or all that there are, and their readout's errors."""

    def __init__(self, evidence: Evidence) -> None:
        shots = evidence.shots
        assert shots.readout is not None
        pooled = int(np.count_nonzero(~shots.readout.unusable))
        self.is_whole = shots.sites is None or shots.size <= _SAMPLE
        if not self.is_whole:
            (loaded,) = np.nonzero(shots.trials.any(axis=0))
            count = min(max(math.ceil(_SAMPLE / len(shots.times)), 8), len(loaded))
            if len(shots.readout) > 1:
                loaded = loaded[np.argsort(shots.readout.spacing[loaded])]
            sites = loaded[((np.arange(count) + 0.5) * len(loaded) / count).astype(int)]
            evidence = evidence.of(shots.take_sites(sites))
        assert evidence.shots.readout is not None
        self._evidence, self.moved = evidence, evidence.shots.readout.moved(pooled)

    def under(self, error: int | None) -> Evidence:
        """Return the sample's evidence, with the calibration moved by one of its errors."""
        if error is None or error >= len(self.moved):
            return self._evidence
        return self._evidence.of(self._evidence.shots.replace(readout=self.moved[error]))
