"""The contract of a likelihood: which data it can produce, and its form for the kernels.

There it answers two questions: the log-likelihood on some temperatures, with the baseline
integrated out, and the chances of the next outcome.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.checks import MAX_COUNT, MAX_MEAN, Floats, Ints, as_instance, packed, require
from .._base.errors import InputError
from .._data.record import Record
from .._imaging.calibration import PhotonCalibration
from .._physics.curve import Curve
from .._physics.trap import Trap, shifted
from .detector import detector_of
from .loading import Loading, Poisson, SingleAtom, known_baseline

MOST_FLOOR = 0.2  # of one that is unknown
_MOST_BRIGHT = 0.1  # of the images. At three widths, 7% of the full ones round to two atoms.
_SURELY_LOST = 1e-4  # odds that an image holds an atom
_MOST_IN_A_SHOT = 2 * MAX_MEAN  # counts scatter about their mean


@dataclass(frozen=True)
class Likelihood:
    """A curve and a loading, over the temperatures of a prior."""

    curve: Curve
    loading: Loading
    prior: tuple[float, float]
    unknown_floor: bool = False  # the curve then has none

    @property
    def floor(self) -> float | None:
        """The floor, or None where it is unknown."""
        return None if self.unknown_floor else self.curve.floor

    @property
    def baseline(self) -> float | None:
        """λ or survival, or None where it is unknown."""
        return known_baseline(self.loading)

    @property
    def lossless(self) -> bool:
        """Whether an atom cannot be lost at t = 0."""
        if not (isinstance(self.loading, SingleAtom) and self.loading.survival == 1):
            return False
        if self.curve.built_in:
            return True
        try:
            with np.errstate(all="ignore"):
                return bool(np.all(self.curve.fraction(np.array(self.prior), np.zeros(())) == 1))
        except (InputError, ArithmeticError):  # it need not be defined where it is not used
            return False

    @functools.cached_property
    def compiled(self) -> _core.Likelihood:
        """The form that the kernels take."""
        code = 2 * isinstance(self.loading, SingleAtom) + (self.baseline is None)  # an rr_loading
        limits = (self.curve.longest, MAX_COUNT, _MOST_IN_A_SHOT)
        wrapping = (self.curve.floor, self.curve.time_offset, MOST_FLOOR * self.unknown_floor)
        return _core.Likelihood(
            self.curve.compiled,
            code,
            self.baseline or 0.0,
            self.prior,
            limits,
            self.lossless,
            wrapping,
        )

    @functools.cached_property
    def shifted(self) -> list[tuple[Likelihood, Likelihood]]:
        """The likelihood with each of the trap's uncertainties taken away and added."""
        pairs = shifted(self.curve.trap) if self.curve.trap else []
        return [(self.in_trap(down), self.in_trap(up)) for down, up in pairs]

    def in_trap(self, trap: Trap) -> Likelihood:
        """Return the likelihood in another trap."""
        return Likelihood(self.curve.in_trap(trap), self.loading, self.prior, self.unknown_floor)

    def uses_counts(self, record: Record) -> bool:
        """Whether a record's photon counts stand in for its atoms.

        They need the widths of the peaks. And an image before the release is of single atoms.
        """
        if record.calibration is None or not record.calibration.widths:
            return False
        return record.photons_before is None or isinstance(self.loading, SingleAtom)

    def atoms(self, record: Record) -> Ints:
        """Return a record's atoms. A few very bright images of single atoms are one atom each."""
        if (
            record.photons is None
            or record.calibration is None
            or isinstance(self.loading, Poisson)
        ):
            return record.atoms
        bright = (record.atoms > 1) & ~np.isnan(record.photons)
        if len(record.calibration.widths) != 2 or bright.sum() > 1 + _MOST_BRIGHT * len(record):
            return record.atoms
        return np.where(bright, 1, record.atoms)

    def rows(self, record: Record, calibration: PhotonCalibration | None = None) -> _core.Rows:
        """Return a record as the kernels take it, under its own calibration or another."""
        rows = _core.Rows(record.times, self.atoms(record), record.trials)
        if record.photons is not None and record.calibration and self.uses_counts(record):
            single, most = isinstance(self.loading, SingleAtom), int(record.atoms.max(initial=0))
            detector = detector_of(calibration or record.calibration, single, most)
            rows.image(detector, record.photons, record.photons_before)
        return rows

    def expected(self, record: Record, mean: Floats) -> Floats:
        """Return each row's atoms, its trials, and the variance of its atoms, as (3, rows).

        Where photon counts leave the atoms in doubt, they are the expected number, given the
        `mean` of a trial in that row. A residual's variance is then less by that variance.
        """
        return self.rows(record).expected(packed(mean))

    def check(self, record: Record) -> None:
        """Raise an error that names the first row that cannot have happened."""
        self.curve.times(as_instance(record, Record, "record").times)
        atoms, trials = self.atoms(record), record.trials
        if isinstance(self.loading, Poisson):
            rule = f"the limit is {_MOST_IN_A_SHOT:g} atoms a shot; are these photon counts?"
            require(atoms <= _MOST_IN_A_SHOT * trials, atoms, "atoms", rule)
            return
        rule = (
            "more atoms were recaptured than loaded (for single atoms, trials counts those loaded)"
        )
        require(atoms <= trials, atoms, "atoms", rule)
        if self.lossless:
            rule = "an atom was lost at t = 0, yet survival is fixed at 1; leave survival unknown"
            kept = atoms == trials
            if self.uses_counts(record):  # a misread image is no loss
                seen, shots, _ = self.expected(record, np.full(len(record), 0.5))
                kept = seen >= _SURELY_LOST * shots
            require((self.curve.flight(record.times) > 0) | kept, atoms, "atoms", rule)
