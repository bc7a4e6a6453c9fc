"""The rows of a record beside the curve that was fitted to them."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._data.record import Record
from .likelihood import Likelihood
from .loading import SingleAtom
from .posterior import BASELINE, FLOOR, LOG_TEMPERATURE, Posterior, posterior_of


class Fit(NamedTuple):
    """A record that has been checked, and its posterior."""

    likelihood: Likelihood
    record: Record
    posterior: Posterior

    @property
    def temperature(self) -> float:
        """The estimate, in kelvin."""
        return math.exp(self.posterior.summary[LOG_TEMPERATURE])

    @property
    def floor(self) -> float:
        """The floor, known or estimated."""
        return self.posterior.summary[FLOOR]

    def mean(self) -> Any:
        """Return the atoms that the fit expects of a trial, in each row."""
        curve = self.likelihood.curve
        f = curve.bare_fraction(np.array(self.temperature), curve.flight(self.record.times))
        return self.posterior.summary[BASELINE] * (f + self.floor * (1 - f))

    def again(self, record: Record | None = None, **changes: Any) -> Fit:
        """Return the fit to other rows, or with other fields in the likelihood."""
        likelihood = dataclasses.replace(self.likelihood, **changes) if changes else self.likelihood
        record = self.record if record is None else record
        return Fit(likelihood, record, posterior_of(likelihood, record))

    def residuals(self, least: float = math.inf) -> _core.Residuals:
        """Return what the kernels find in the rows. They skip surprises below `least`."""
        likelihood, record, temperature = self.likelihood, self.record, self.temperature
        curve, (low, high) = likelihood.curve, likelihood.prior
        times = curve.flight(record.times)
        values: Any = curve.compiled
        if not curve.built_in:
            distinct, where = np.unique(times, return_inverse=True)
            kelvin = temperature * np.exp([[0.0], [_core.TANGENT_STEP]])
            values = curve.bare_fraction(kelvin, distinct).take(where, axis=1).ravel()
        single = isinstance(likelihood.loading, SingleAtom)
        counts: Any = record.atoms, record.trials
        if likelihood.uses_counts(record):
            counts = likelihood.expected(record, self.mean())
        return _core.Residuals(
            (times, *counts),
            values,
            (temperature, self.posterior.summary[BASELINE], self.floor, math.log(high / low)),
            (single, likelihood.baseline is None, likelihood.unknown_floor),
            least,
        )
