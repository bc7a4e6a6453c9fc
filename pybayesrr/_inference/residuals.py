"""The shots of a record beside the curve that was fitted to them."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, packed
from .._base.frozen import cached
from .._data.shots import Shots
from .evidence import Evidence
from .likelihood import Likelihood
from .posterior import BASELINE, FLOOR, LOG_TEMPERATURE, Posterior, posterior_of
from .scatter import Scatter

_TANGENT = np.exp([0.0, _core.TANGENT_STEP])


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
    def cells(self) -> Any:
        """The atoms, the trials and the doubt of each cell, as `Evidence.expected` gives them."""
        if self.evidence.uses_counts:
            return self.evidence.expected(self.mean(self.tangent[0]))
        return self.shots.atoms, self.shots.trials, 0.0

    @property
    def trials(self) -> Any:
        """The trials of each shot."""
        return self.shots.totals[1]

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
        counts: Any = shots.totals
        values: Any
        if evidence.uses_counts:
            counts = self.cells.sum(axis=2) if self.cells.ndim == 3 else self.cells
        if curve.built_in and evidence.has_one_depth:
            values = evidence.curve_for_kernels(curve)
        else:
            values = self.tangent
            if shots.sites and values.shape[2] > 1:
                values = np.sum(values * self.cells[1], axis=2) / np.maximum(counts[1], 1)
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
