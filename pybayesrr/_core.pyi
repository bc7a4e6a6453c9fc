from collections.abc import Callable, Sequence
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

BACKEND: str
BACKENDS: tuple[str, ...]
GRID_STEP: int

def lambert_w(x: Floats, out: Floats) -> bool: ...
def moments(
    log_temperatures: Floats, log_weights: Floats, weights: Floats
) -> tuple[float, float]: ...
def trajectories(
    beam: dict[str, list[float]], rays: Floats, radii: Floats, below: Floats, times: Floats
) -> Floats: ...
def to_kelvin(mean: Floats, variance: Floats) -> None: ...
def summarise_runs(
    posterior: Posterior,
    times: Floats,
    atoms: Ints,
    trials: Ints,
    out: Floats,
    nodes: Floats | None = None,
    weights: Floats | None = None,
    centre: int = 0,
    losses: Floats | None = None,
) -> None: ...

@final
class Curve:
    @staticmethod
    def analytic(depth: float, omega: float) -> Curve: ...
    @staticmethod
    def spline(
        log_times: Floats, log_coldest: float, log_step: float, coefficients: Floats
    ) -> Curve: ...
    @staticmethod
    def callback(function: Callable[[Floats, Floats], Floats]) -> Curve: ...
    @staticmethod
    def at_depths(
        anchor_curves: Sequence[Curve], anchor_depths: Floats, site_depths: Floats
    ) -> Curve: ...
    def fraction(
        self, temperatures: Floats, times: Floats, out: Floats, hottest: float, longest: float
    ) -> bool: ...

@final
class Likelihood:
    def __init__(
        self,
        curve: Curve,
        loading: int,
        baseline: float,
        prior: tuple[float, float],
        limits: tuple[float, float, float],
        lossless: bool,
    ) -> None: ...

@final
class Posterior:
    def __init__(self, likelihood: Likelihood, candidates: Floats | None = None) -> None: ...
    def summarise(
        self,
        times: Floats,
        atoms: Ints,
        trials: Ints,
        tolerance: float,
        sites: NDArray[np.int32] | None = None,
    ) -> tuple[Floats, Floats]: ...
    def log_likelihood(
        self, times: Floats, atoms: Ints, trials: Ints, log_temperatures: Floats
    ) -> Floats: ...
    def gains_on_grid(self, log_temperatures: Floats, weights: Floats) -> Floats: ...
    def summarise_runs(
        self,
        times: Floats,
        atoms: Ints,
        trials: Ints,
        out: Floats,
        nodes: Floats | None = None,
        weights: Floats | None = None,
    ) -> None: ...
    def summarise_each(self, times: Floats, atoms: Ints, trials: Ints) -> Floats: ...
    def simulate(
        self,
        times: Floats,
        cumulative: Floats,
        choices: NDArray[np.int32],
        explored: NDArray[np.int32],
        plug_in: int,
        uniform: Floats,
        tolerance: float,
        stopped: Callable[[], bool],
    ) -> tuple[NDArray[np.int32], Ints, Floats]: ...

@final
class Run:
    def __init__(self, likelihood: Likelihood, candidates: Floats) -> None: ...
    @property
    def count(self) -> int: ...
    @property
    def place(self) -> float: ...
    def add(self, time: object, atoms: object, trials: object, store: bool = True) -> bool: ...
    def extend(self, times: Floats, atoms: Ints, trials: Ints) -> None: ...
    def columns(self) -> tuple[Floats, Ints, Ints]: ...
    def ask(self) -> float: ...
    def gains(self) -> Floats: ...
    def summarise(self, tolerance: float) -> tuple[Floats, Floats]: ...

TANGENT_STEP: float

@final
class Residuals:
    def __init__(
        self,
        columns: Sequence[Floats | Ints],
        curve: Curve | Floats,
        fitted: tuple[float, float, float, float],
        kinds: tuple[bool, bool, bool],
        least: float,
    ) -> None: ...
    def statistics(self) -> tuple[float, float, float, float]: ...
    def floor(self) -> tuple[float, float]: ...
    def drifts(self) -> tuple[list[float], list[float]]: ...
    def rows(self) -> Floats: ...
    def single_evidence(self, refitted: Residuals | None = None) -> tuple[float, float]: ...

def queue_shots(root: Floats, noise: Floats, candidates: int, shots: Ints) -> None: ...

@final
class Cycle:
    def __init__(self, run: Run, times: Floats) -> None: ...
    @property
    def times(self) -> Floats: ...
    def ask(self) -> float: ...
    def upcoming(self, queued: Floats, count: int) -> list[float]: ...
