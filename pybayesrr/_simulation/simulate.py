"""Simulated experiments: one, or a study of many."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.blocks import as_html
from .._base.checks import Floats, Ints, as_integer, one_of
from .._base.errors import InputError
from .._base.formatting import show, show_with_error
from .._base.frozen import altered
from .._base.parallel import run_all
from .._base.units import Quantity
from .._data.record import Record, record_of
from .._data.shots import Shots
from .._imaging.readout import Calibrations, as_readout
from .._inference.estimate import estimate
from .._inference.least_squares import fit_means, least_squares
from .._inference.loading import Poisson
from .._inference.model import Model, curve_of
from .._inference.posterior import LOG_TEMPERATURE, VARIANCE
from .._protocols.array import TweezerArray
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive
from .._protocols.tuner import Tuner
from .array import ArrayExperiment
from .experiment import Experiment
from .tuning import Tuning

_PIECE = 2**15  # adaptive shots at a time: a twentieth of a second


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of `study`. Each figure has its sampling error, and leaves out runs that failed.

    Attributes
    ----------
    temperature : float
        The truth, in kelvin.
    estimates, errors : ndarray
        Each run's temperature and error bar, in kelvin.
    failed : int
        Runs whose estimate is NaN: a plug-in λ of 0, or least squares without a minimum.
    variability, variability_error : float
        The variance of the estimates over the square of their mean.
    bias, bias_error : float
        Their mean over the truth, less one.
    coverage, coverage_error : float
        How often the truth is within the error bar, in log temperature. 0.68 is honest.
    calibration_shots : float
        The mean number of shots at t = 0, given or chosen.
    excesses, stated_excesses : ndarray or None
        Of a `Tuner`: the share by which each run's setting is warmer than the lowest `temperature`,
        and its `Minimum.excess`. Its estimate is judged by the truth at that setting.
    """

    temperature: float
    estimates: Floats
    errors: Floats
    failed: int
    variability: float
    variability_error: float
    bias: float
    bias_error: float
    coverage: float
    coverage_error: float
    calibration_shots: float
    excesses: Floats | None = None
    stated_excesses: Floats | None = None

    def _rows(self) -> dict[str, str]:
        names = ("variability", "bias", "coverage")
        rows = {n: show_with_error(getattr(self, n), getattr(self, f"{n}_error")) for n in names}
        if self.excesses is not None and self.stated_excesses is not None:
            rows["median excess"] = f"{np.median(self.excesses):.1%}"
            rows["within the stated one"] = f"{np.mean(self.excesses <= self.stated_excesses):.0%}"
        return rows | ({"failed": str(self.failed)} if self.failed else {})

    def _title(self) -> str:
        return f"{len(self.estimates)} simulated runs at {show(self.temperature, 'K')}"

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value}" for name, value in self._rows().items())
        return f"<Study: {self._title()}, {figures}>"

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._rows())


def simulate(
    protocol: Protocol | Tuner,
    temperature: Quantity | ArrayLike | Callable[..., Quantity],
    shots: int,
    *,
    truth: Model | None = None,
    calibration_shots: int = 0,
    plug_in: bool = False,
    photons: Calibrations | None = None,
    seed: int | None = None,
    sites: int | None = None,
    filling: float | None = None,
) -> Record:
    """Simulate one experiment.

    Parameters
    ----------
    protocol : Schedule, APriori, Adaptive, TweezerArray or Tuner
        Gives the model and the way to choose times. The run starts afresh, and leaves it untouched.
    temperature : float or str, or one for each site
        The true temperature, in kelvin or with a unit. For a `Tuner`, a function that gives it,
        and takes each knob by its name.
    shots : int
        How many follow the calibration shots.
    truth : Model, optional
        The physics and the loading that make the data, with λ or survival and the floor known. By
        default, the protocol's own model.
    calibration_shots : int
        Shots at t = 0, which come first.
    plug_in : bool
        Whether to go on with λ fixed at the mean of the calibration shots, as the paper does.
    photons : PhotonCalibration, or one for each site, optional
        Take an image after each shot, with this calibration's noise, and for an array of single
        atoms one before it too. The record keeps the counts.
    seed : int, optional
        The same seed gives the same data, which are those of the first run of a `study`.
    sites : int, optional
        Release this many tweezers in each shot. A `TweezerArray` knows its own.
    filling : float, optional
        The share of an array's sites that load their single atom. By default, a half.

    Returns
    -------
    Record
        With a row for each shot. An array's is summed over the sites, and keeps them.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom(0.95))
    >>> record = simulate(rr.TweezerArray(model, 3), ["20 uK", "25 uK", "30 uK"], 100, seed=0)
    >>> len(record), record.sites
    (100, (0, 1, 2))
    """
    experiment = _experiment(
        protocol,
        temperature,
        shots,
        truth,
        calibration_shots,
        plug_in,
        photons,
        seed,
        sites,
        filling,
    )
    if isinstance(experiment, Tuning):
        return experiment.run(0).record
    if isinstance(experiment, ArrayExperiment):
        return record_of(experiment.run(0))
    times, atoms, counts, _ = (column[0] for column in experiment.run(range(1), summarise=False))
    shots_taken = Shots(times, atoms, np.ones_like(atoms))
    if photons is not None:
        readout = as_readout(photons)
        shots_taken = shots_taken.replace(advice=readout.advice, photons=counts, readout=readout)
    return record_of(shots_taken)


def _experiment(*arguments: Any) -> Experiment | ArrayExperiment | Tuning:
    """Return the experiment of `simulate`'s arguments, in their order."""
    if isinstance(arguments[0], Tuner):
        return Tuning(*arguments)
    *common, plug_in, photons, seed, sites, filling = arguments
    if sites is None and not isinstance(common[0], TweezerArray):
        if filling is not None:
            raise InputError("filling is that of an array: give its number of sites")
        return Experiment(*arguments[:-2])
    if plug_in:
        raise InputError("a plug-in λ is simulated for one tweezer only")
    protocol, temperature, shots, truth, calibration_shots = common
    return ArrayExperiment(
        protocol, temperature, shots, truth, calibration_shots, photons, seed, sites, filling
    )


def study(
    protocol: Protocol | Tuner,
    temperature: Quantity | ArrayLike | Callable[..., Quantity],
    shots: int,
    runs: int,
    *,
    truth: Model | None = None,
    calibration_shots: int = 0,
    plug_in: bool = False,
    photons: Calibrations | None = None,
    seed: int | None = None,
    sites: int | None = None,
    filling: float | None = None,
    method: str = "bayes",
    workers: int = 1,
    progress: bool = False,
) -> Study:
    """Simulate many experiments, and see how well their estimates do.

    Parameters
    ----------
    protocol, temperature, shots, truth, calibration_shots, plug_in, photons, seed, sites, filling
        As for `simulate`. Sites of several temperatures are judged by their geometric mean.
    runs : int
        How many experiments.
    method : {"bayes", "least-squares"}
        The estimator. Least squares needs a protocol whose times are fixed, and with `plug_in`
        it fits λ.
    workers : int
        Threads to use. The results do not depend on it.
    progress : bool
        Whether to show a progress bar, if standard error is a terminal.

    Returns
    -------
    Study

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom(0.95))
    >>> found = rr.study(rr.Schedule(model, [20e-6, 40e-6]), "25 uK", shots=200, runs=500, seed=0)
    >>> round(found.coverage, 1)
    0.7
    """
    experiment = _experiment(
        protocol,
        temperature,
        shots,
        truth,
        calibration_shots,
        plug_in,
        photons,
        seed,
        sites,
        filling,
    )
    bayes = one_of(method, ("bayes", "least-squares"), "method") == "bayes"
    if not bayes and (isinstance(experiment, Tuning) or experiment.asks):
        raise InputError("least squares needs the same times in every run: use a Schedule")
    if isinstance(experiment, Tuning):
        return _study_tuning(experiment, as_integer(runs, "runs", 2), workers, progress)
    fitted = altered(protocol.model, loading=Poisson()) if plug_in else protocol.model
    estimates, errors, calibrations = results = np.empty((3, as_integer(runs, "runs", 2)))

    def work(piece: range, stopped: Callable[[], bool]) -> None:
        if isinstance(experiment, ArrayExperiment):
            results[:, piece.start] = _fit_array(fitted, experiment.run(piece.start), bayes)
            return
        times, atoms, _, summaries = experiment.run(piece, stopped, bayes)
        part = slice(piece.start, piece.stop)
        calibrations[part] = (times == 0).sum(axis=1)
        if bayes:
            estimates[part] = np.exp(summaries[:, LOG_TEMPERATURE])
            errors[part] = estimates[part] * np.sqrt(summaries[:, VARIANCE])
        else:
            estimates[part], errors[part] = _fit_runs(fitted, times[0], atoms)

    size = _PIECE * (1 if isinstance(protocol, Adaptive) else 16) // experiment.shots
    size = 1 if isinstance(experiment, ArrayExperiment) else min(size, 2048)
    run_all(work, runs, size, workers, progress)
    return _assess(experiment.temperature, estimates, errors, float(calibrations.mean()))


def _study_tuning(tuning: Tuning, runs: int, workers: int, progress: bool) -> Study:
    true, estimates, errors, stated, calibrations = results = np.empty((5, runs))

    def work(piece: range, stopped: Callable[[], bool]) -> None:
        found = (tuner := tuning.run(piece.start, stopped)).minimum()
        kelvin, early = tuning.kelvin(found.setting), np.sum(tuner.record.times == 0)
        results[:, piece.start] = kelvin, found.temperature, found.error, found.excess, early

    run_all(work, runs, 1, workers, progress)
    lowest = min(tuning.lowest(), float(true.min()))
    judged = _assess(1.0, estimates / true, errors / true, float(calibrations.mean()))
    own = {"excesses": true / lowest - 1, "stated_excesses": stated}
    return altered(judged, temperature=lowest, estimates=estimates, errors=errors, **own)


def _fit_array(model: Model, shots: Shots, bayes: bool) -> tuple[float, float, int]:
    """Return a run's temperature, its error, and its shots at t = 0."""
    calibration = int(np.count_nonzero(shots.times == 0))
    try:
        result = (estimate if bayes else least_squares)(model, record_of(shots))
    except InputError:  # nothing was loaded, or least squares has no minimum
        return math.nan, math.nan, calibration
    return result.temperature, result.error, calibration


def _fit_runs(model: Model, times: Floats, atoms: Ints) -> tuple[Floats, Floats]:
    order = np.argsort(times, kind="stable")
    distinct, starts, shots = np.unique(times[order], return_index=True, return_counts=True)
    means = np.add.reduceat(atoms[:, order], starts, axis=1) / shots
    fits = fit_means(model, distinct, means, curve_of(model).fraction)
    return np.where(fits.converged, fits.temperature, math.nan), fits.error


def _assess(truth: float, estimates: Floats, errors: Floats, calibration_shots: float) -> Study:
    good = ~np.isnan(estimates)
    if good.sum() < 2:
        raise InputError("nearly every simulated run failed to give an estimate: take more shots")
    kept = estimates[good]
    excess = kept / kept.mean() - 1
    variability = np.mean(excess**2)
    # The second term carries the sampling error of the mean, and averages to zero.
    terms = excess**2 - 2 * variability * excess
    covered = np.abs(np.log(kept / truth)) < errors[good] / kept
    figures = [
        float(figure)
        for values in (terms, kept / truth - 1, covered)
        for figure in (values.mean(), values.std(ddof=1) / math.sqrt(len(kept)))
    ]
    names = [
        f"{name}{end}" for name in ("variability", "bias", "coverage") for end in ("", "_error")
    ]
    return Study(
        truth,
        estimates,
        errors,
        failed=int((~good).sum()),
        calibration_shots=calibration_shots,
        excesses=None,
        stated_excesses=None,
        **dict(zip(names, figures, strict=True)),
    )
