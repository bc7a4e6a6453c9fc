"""When the rows of a record say that the run, or the model of it, went wrong."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Floats
from .._base.flags import Flags
from .._data.record import Record
from .likelihood import Likelihood
from .loading import SingleAtom
from .posterior import BASELINE, LOG_TEMPERATURE, Posterior, posterior_of

DIAGNOSTICS = Flags()


class Fit(NamedTuple):
    """What each rule is given."""

    likelihood: Likelihood
    record: Record
    posterior: Posterior

    def mean(self) -> Floats:
        """Return the atoms that the fit expects of a trial, in each row."""
        summary = self.posterior.summary
        temperature = np.exp(summary[LOG_TEMPERATURE])
        return summary[BASELINE] * self.likelihood.curve.fraction(temperature, self.record.times)


@DIAGNOSTICS.add(
    "looks-single-atom",
    "Poisson loading was assumed, but the counts scatter as single atoms do, so the error bar is "
    "too large: if a trial is one atom, say so with SingleAtom (--single-atom).",
)
def _looks_single_atom(fit: Fit) -> bool:
    atoms, trials = fit.record.atoms, fit.record.trials
    if isinstance(fit.likelihood.loading, SingleAtom) or not atoms.any() or (atoms > trials).any():
        return False
    from scipy.special import gammaln, xlogy

    single = dataclasses.replace(fit.likelihood, loading=SingleAtom())
    mean, chance = fit.mean(), Fit(single, fit.record, posterior_of(single, fit.record)).mean()
    lost = trials - atoms
    # Both log-likelihoods leave out the factorial of the atoms.
    binomial = (
        gammaln(trials + 1) - gammaln(lost + 1) + xlogy(atoms, chance) + xlogy(lost, 1 - chance)
    )
    poisson = xlogy(atoms, trials * mean) - trials * mean
    return bool(np.sum(binomial) > np.sum(poisson) + math.log(100))


def diagnose(fit: Fit) -> dict[str, str]:
    """Return the advice of each flag that the rows raise."""
    return DIAGNOSTICS.raised(fit)
