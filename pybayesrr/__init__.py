"""Bayesian release-recapture thermometry for atoms in optical tweezers.

The method is that of Glatthard et al., PRX Quantum 3, 040330 (2022). Bare numbers are SI, with trap
depths and temperatures in kelvin. Plots are in ``pybayesrr.plot``.
"""

from importlib.util import find_spec as _find_spec

import lazy_loader as _lazy_loader

if _find_spec(f"{__name__}._core") is None:
    raise ImportError(
        f"pybayesrr was imported from {__path__[0]}, where its extension is not built. If that is "
        "a checkout, it hides any installed copy: work in another folder, or run 'pip install -e .'"
    )

__version__ = "0.4.0"

# __init__.pyi lists the public names. Each is loaded when it is first used, so that a control loop
# pays for no reader or simulator.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("plot")  # a star import would hide Matplotlib's
