"""Bayesian release-recapture thermometry for atoms in optical tweezers.

The method is that of Glatthard et al., PRX Quantum 3, 040330 (2022). Bare numbers are SI, with trap
depths and temperatures in kelvin. Plots are in ``pybayesrr.plot``.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

try:
    from ._core import BACKEND as _BACKEND  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != f"{__name__}._core":
        raise
    raise ImportError(
        f"pybayesrr was imported from {__path__[0]}, where its extension is not built. If that is "
        "a checkout, it hides any installed copy: work in another folder, or run 'pip install -e .'"
    ) from None

if _typing.TYPE_CHECKING:
    from . import kernels
    from ._ballistic import Ballistic
    from ._batch import batch
    from ._checks import InputError
    from ._estimate import Estimate, estimate, running_estimate
    from ._io import read
    from ._least_squares import LeastSquares, least_squares
    from ._loading import Poisson, SingleAtom
    from ._many import Estimates, estimate_many
    from ._model import Model
    from ._photons import PhotonCalibration
    from ._protocols import Adaptive, APriori, Schedule
    from ._record import Record
    from ._resume import resume
    from ._simulate import Study, simulate, study
    from ._sites import TweezerArray
    from ._trap import Trap

__version__ = "0.1.0"

__all__ = [
    "APriori",
    "Adaptive",
    "Ballistic",
    "Estimate",
    "Estimates",
    "InputError",
    "LeastSquares",
    "Model",
    "PhotonCalibration",
    "Poisson",
    "Record",
    "Schedule",
    "SingleAtom",
    "Study",
    "Trap",
    "TweezerArray",
    "batch",
    "estimate",
    "estimate_many",
    "kernels",
    "least_squares",
    "read",
    "resume",
    "running_estimate",
    "simulate",
    "study",
]

# Each part is loaded when it is first used, so that a control loop pays for no reader or simulator.
_HOMES = {
    "_ballistic": ("Ballistic",),
    "_batch": ("batch",),
    "_checks": ("InputError",),
    "_estimate": ("Estimate", "estimate", "running_estimate"),
    "_io": ("read",),
    "_least_squares": ("LeastSquares", "least_squares"),
    "_loading": ("Poisson", "SingleAtom"),
    "_many": ("Estimates", "estimate_many"),
    "_model": ("Model",),
    "_photons": ("PhotonCalibration",),
    "_protocols": ("Adaptive", "APriori", "Schedule"),
    "_record": ("Record",),
    "_resume": ("resume",),
    "_simulate": ("Study", "simulate", "study"),
    "_sites": ("TweezerArray",),
    "_trap": ("Trap",),
}


def _load(name: str) -> object:
    if name in ("kernels", "plot"):
        return _importlib.import_module(f".{name}", __name__)
    home = next((module for module, names in _HOMES.items() if name in names), None)
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f".{home}", __name__), name)
    # Tracebacks and pickles then name the public path, which outlives any change of layout.
    for module, names in _HOMES.items():
        for loaded in (getattr(_sys.modules.get(f"{__name__}.{module}"), n, None) for n in names):
            if isinstance(loaded, type):
                loaded.__module__ = __name__
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not _typing.TYPE_CHECKING:  # a checker would take it to mean that every name exists
    __getattr__ = _load
