"""How atoms get into the trap."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._base.checks import MAX_MEAN, Floats, as_number
from .._base.errors import InputError
from .._data.record import Record, shots_of


@dataclass(frozen=True)
class Poisson:
    """Each shot loads a Poisson-distributed number of atoms.

    Parameters
    ----------
    mean : float, optional
        λ, the mean number of atoms a shot. Leave it out unless it is known exactly: it is then
        integrated out under the prior 1/λ, and the error bar accounts for it.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> rr.Poisson().mean is None, rr.Poisson(1.65).mean
    (True, 1.65)
    """

    mean: float | None = None
    _calibration_atoms: int | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.mean is not None:
            mean = as_number(self.mean, "the mean number of atoms")
            if not 0 < mean <= MAX_MEAN:
                raise InputError(
                    f"the mean number of atoms must be above 0 and at most {MAX_MEAN:g}, "
                    f"not {mean:g}"
                )
            vars(self).update(mean=mean)

    @classmethod
    def from_calibration(cls, record: Record) -> Poisson:
        """Fix λ at the mean of a record's shots at t = 0, as the paper does.

        The error bar then leaves out the uncertainty of λ, and a flag says where that matters.
        """
        shots = shots_of(record).usable()
        atoms, trials = (n[shots.times == 0].sum(dtype=float) for n in shots.totals)
        if not trials:
            raise InputError("the record has no calibration shots, at t = 0")
        if not atoms:
            raise InputError("the calibration shots at t = 0 hold no atoms")
        return cls(atoms / trials, _calibration_atoms=int(atoms))


@dataclass(frozen=True)
class SingleAtom:
    """Each trial is one atom, which is recaptured with probability survival × f.

    Parameters
    ----------
    survival : float, optional
        The chance that an atom is seen again without any release. The paper's is 1. Leave it out
        unless it is known exactly: it is then integrated out under a uniform prior.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> rr.SingleAtom().survival is None, rr.SingleAtom(0.98).survival
    (True, 0.98)
    """

    survival: float | None = None

    def __post_init__(self) -> None:
        if self.survival is not None:
            survival = as_number(self.survival, "survival")
            if not 0 < survival <= 1:
                raise InputError(f"survival must be above 0 and at most 1, not {survival:g}")
            vars(self).update(survival=survival)


Loading = Poisson | SingleAtom


def as_loading(value: object) -> Loading:
    """Return `value` if it is a loading."""
    if not isinstance(value, Poisson | SingleAtom):
        raise InputError(f"loading must be Poisson(...) or SingleAtom(...), not {value!r:.60}")
    return value


def known_baseline(loading: Loading) -> float | None:
    """Return λ or survival, or None where it is unknown."""
    return loading.mean if isinstance(loading, Poisson) else loading.survival


def calibration_atoms(loading: Loading) -> int | None:
    """Return the atoms from which `Poisson.from_calibration` fixed λ, if it did."""
    return loading._calibration_atoms if isinstance(loading, Poisson) else None  # noqa: SLF001 (its owner's door)


def typical_baseline(loading: Loading) -> float:
    """Return a guess at λ or survival, to plan with."""
    return 1.0 if isinstance(loading, Poisson) else 0.95


def baseline_name(loading: Loading) -> str:
    """Return what the baseline is called."""
    return "atoms a shot" if isinstance(loading, Poisson) else "survival"


def shot_variance(loading: Loading, mean: Floats) -> Floats:
    """Return the variance of one trial's count, given its mean."""
    return mean if isinstance(loading, Poisson) else mean * (1 - mean)
