"""The shots of a record beside the curve that was fitted to them."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, packed
from .._base.frozen import cached
from .._data.shots import Shots
from .evidence import Evidence
from .likelihood import Likelihood
from .posterior import BASELINE, FLOOR, LOG_TEMPERATURE, Posterior, posterior_of
from .scatter import Scatter

_TANGENT = np.exp([0.0, _core.TANGENT_STEP])
_FEW_SETTINGS = 32  # up to which a matrix product is the quickest way to sum at each


@dataclasses.dataclass
class Fit:
    """Evidence, and its posterior."""

    likelihood: Likelihood
    evidence: Evidence
    posterior: Posterior
    scatter: Scatter | None = None  # by which its residuals are judged, if not by counting alone

    @property
    def shots(self) -> Shots:
        """Those that were fitted."""
        return self.evidence.shots

    @property
    def temperature(self) -> float:
        """The estimate, in kelvin."""
        return math.exp(self.posterior.summary[LOG_TEMPERATURE])

    @property
    def floor(self) -> float:
        """The floor, known or estimated."""
        return self.posterior.summary[FLOOR]

    @cached
    def _settings(self) -> tuple[Ints, Ints]:
        """A shot at each setting, and each shot's setting. Shots at one have the same means."""
        depths, shots = self.evidence.depths, np.arange(len(self.shots.times))
        if depths is not None and len(depths) > 1:
            return shots, shots
        times, which = self.shots.distinct
        examples = np.empty(len(times), np.int64)
        examples[which] = shots
        return examples, which

    @property
    def tangent_by_setting(self) -> Floats:
        """The `tangent`, as (2, settings, 1 or sites)."""
        return self.tangent[:, self._settings[0]]

    @cached
    def _cells(self) -> Any:
        """Each cell's atoms and trials, and its doubt if there is any: see `Evidence.expected`."""
        if self.evidence.uses_counts:
            return self.evidence.expected(self.mean(self.tangent[0]))
        return self.shots.atoms, self.shots.trials

    @cached
    def by_shot(self) -> Any:
        """Those summed over the sites. With `by_site`, it is all that diagnostics know of cells."""
        if not self.evidence.uses_counts:
            return self.shots.totals
        return self._margins[0] if self._margins else np.einsum("kij->ki", self._cells)

    @cached
    def _margins(self) -> tuple[Floats, Floats] | None:
        if not (self.evidence.uses_counts and self.shots.sites):
            return None
        return self.evidence.margins(self.mean(self.tangent_by_setting[0]))

    @property
    def by_site(self) -> Floats:
        """The atoms, the trials and the doubt, summed at each setting: (3, settings, sites)."""
        if self._margins:
            return self._margins[1]
        examples, which = self._settings
        sums = np.zeros((3, len(examples), self.shots.shape[1]))
        for out, cells in zip(sums, self._cells, strict=False):
            out[:] = _summed(cells, which, len(examples))
        return sums

    @cached
    def tangent(self) -> Floats:
        """Each cell's f without the floor: at the estimate, and a small step hotter."""
        return self.evidence.bare_fractions(self.likelihood, self.temperature * _TANGENT)

    def mean(self, f: Floats) -> Floats:
        """Return the atoms that the fit expects of a trial, from f without the floor."""
        return self.posterior.summary[BASELINE] * (f + self.floor * (1 - f))

    def again(self, shots: Shots | None = None, **changes: Any) -> Fit:
        """Return the fit to other shots, or with other fields in the likelihood."""
        likelihood = dataclasses.replace(self.likelihood, **changes) if changes else self.likelihood
        evidence = self.evidence
        if shots is not None or likelihood.single != evidence.single:
            evidence = evidence.of(shots or self.shots, likelihood.single)
        return Fit(likelihood, evidence, posterior_of(likelihood, evidence), self.scatter)

    def residuals(self, least: float = math.inf) -> _core.Residuals:
        """Return what the kernels find in the shots' sums. They skip surprises below `least`."""
        likelihood, evidence, shots = self.likelihood, self.evidence, self.shots
        curve, (low, high) = likelihood.curve, likelihood.prior
        counts = self.by_shot
        values: Any
        if curve.built_in and evidence.has_one_depth:
            values = evidence.curve_for_kernels(curve)
        else:
            values = self.tangent
            if values.shape[2] > 1:
                values = np.sum(values * self._cells[1], axis=2) / np.maximum(counts[1], 1)
            values = values.ravel()
        if self.scatter:  # as if each shot had that many times fewer atoms
            counts = counts / self.scatter.at(shots.times)
        fitted = self.temperature, self.posterior.summary[BASELINE], self.floor
        return _core.Residuals(
            (packed(curve.flight(shots.times)), *map(np.ascontiguousarray, counts)),
            values,
            (*fitted, math.log(high / low)),
            (likelihood.single, likelihood.baseline is None, likelihood.unknown_floor),
            least,
        )


def _summed(cells: Any, which: Ints, count: int) -> Floats:
    """Return the sums of the rows that are at each of some settings."""
    if count <= _FEW_SETTINGS:
        return np.asarray(
            (which == np.arange(count)[:, None]).astype(float) @ cells.astype(float, copy=False)
        )
    places = which[:, None] * cells.shape[1] + np.arange(cells.shape[1])
    return np.asarray(np.bincount(places.ravel(), cells.ravel()), float).reshape(count, -1)
