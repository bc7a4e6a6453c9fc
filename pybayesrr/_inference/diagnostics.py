"""Noticing single atoms that are being fitted as Poisson loading."""

import dataclasses
import math

import numpy as np

from .._data.record import Record
from .estimate import Estimate, estimate
from .loading import SingleAtom
from .model import Model

_ODDS = 100
_ADVICE = {
    "looks-single-atom": "Poisson loading was assumed, but the counts scatter as single atoms do, "
    "so the error bar is too large: if a trial is one atom, say so with SingleAtom (--single-atom)."
}


def doubt_loading(model: Model, record: Record, result: Estimate) -> Estimate:
    """Return `result`, with a flag if single atoms explain the record far better."""
    atoms, trials = record.atoms, record.trials
    if isinstance(model.loading, SingleAtom) or not atoms.any() or (atoms > trials).any():
        return result
    from scipy.special import gammaln, xlogy

    single = estimate(model._with(loading=SingleAtom(), _shifted=[]), record)
    mean, chance = (
        fit.baseline * model.fraction(fit.temperature, record.times) for fit in (result, single)
    )
    lost = trials - atoms
    # Both log-likelihoods leave out the factorial of the atoms.
    binomial = (
        gammaln(trials + 1) - gammaln(lost + 1) + xlogy(atoms, chance) + xlogy(lost, 1 - chance)
    )
    poisson = xlogy(atoms, trials * mean) - trials * mean
    if np.sum(binomial) > np.sum(poisson) + math.log(_ODDS):
        return dataclasses.replace(result, _advice=result.advice | _ADVICE)
    return result
