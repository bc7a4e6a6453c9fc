"""Bayesian release-recapture thermometry for atoms in optical tweezers."""

from ._checks import InputError
from ._record import Record

__version__ = "0.1.0"

__all__ = ["InputError", "Record"]
