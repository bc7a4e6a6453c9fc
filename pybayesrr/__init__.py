"""Bayesian release-recapture thermometry for atoms in optical tweezers.

The method is that of Glatthard et al., PRX Quantum 3, 040330 (2022). Bare numbers are SI, with trap
depths and temperatures in kelvin. Plots are in ``pybayesrr.plot``.
"""

try:
    from ._core import BACKEND as _BACKEND  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != f"{__name__}._core":
        raise
    raise ImportError(
        f"pybayesrr was imported from {__path__[0]}, where its extension is not built. If that is "
        "a checkout, it hides any installed copy: work in another folder, or run 'pip install -e .'"
    ) from None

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

# Tracebacks and pickles then name the public path, which outlives any change of layout.
for _name in __all__:
    if isinstance(_class := globals()[_name], type):
        _class.__module__ = __name__
