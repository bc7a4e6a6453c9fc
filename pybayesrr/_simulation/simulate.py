"""Simulated experiments: one, or a study of many."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.checks import Floats, Ints, as_integer, one_of
from .._base.errors import InputError
from .._base.formatting import html_table, show, show_with_error
from .._base.frozen import altered
from .._base.parallel import run_all
from .._base.units import Quantity
from .._data.record import Record, record_of
from .._data.shots import Shots
from .._imaging.calibration import PhotonCalibration
from .._imaging.readout import as_readout
from .._inference.least_squares import fit_means
from .._inference.loading import Poisson
from .._inference.model import Model, curve_of
from .._inference.posterior import LOG_TEMPERATURE, VARIANCE
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive
from .experiment import Experiment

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

    def _rows(self) -> dict[str, str]:
        names = ("variability", "bias", "coverage")
        rows = {n: show_with_error(getattr(self, n), getattr(self, f"{n}_error")) for n in names}
        return rows | ({"failed": str(self.failed)} if self.failed else {})

    def _title(self) -> str:
        return f"{len(self.estimates)} simulated runs at {show(self.temperature, 'K')}"

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value}" for name, value in self._rows().items())
        return f"<Study: {self._title()}, {figures}>"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows())


def simulate(
    protocol: Protocol,
    temperature: Quantity,
    shots: int,
    *,
    truth: Model | None = None,
    calibration_shots: int = 0,
    plug_in: bool = False,
    photons: PhotonCalibration | None = None,
    seed: int | None = None,
) -> Record:
    """Simulate one experiment.

    Parameters
    ----------
    protocol : Schedule, APriori or Adaptive
        Gives the model and the way to choose times. The run starts afresh, and leaves it untouched.
    temperature : float or str
        The true temperature, in kelvin or with a unit.
    shots : int
        How many follow the calibration shots.
    truth : Model, optional
        The physics and the loading that make the data, with λ or survival and the floor known. By
        default, the protocol's own model.
    calibration_shots : int
        Shots at t = 0, which come first.
    plug_in : bool
        Whether to go on with λ fixed at the mean of the calibration shots, as the paper does.
    photons : PhotonCalibration, optional
        Take an image after each shot, with this calibration's noise. The record keeps the counts.
    seed : int, optional
        The same seed gives the same data, which are those of the first run of a `study`.

    Returns
    -------
    Record
        With a row for each shot.
    """
    experiment = Experiment(
        protocol, temperature, shots, truth, calibration_shots, plug_in, photons, seed
    )
    times, atoms, counts, _ = (column[0] for column in experiment.run(range(1), summarise=False))
    shots_taken = Shots(times, atoms, np.ones_like(atoms))
    if photons is not None:
        readout = as_readout(photons)
        shots_taken = altered(shots_taken, advice=readout.advice, photons=counts, readout=readout)
    return record_of(shots_taken)


def study(
    protocol: Protocol,
    temperature: Quantity,
    shots: int,
    runs: int,
    *,
    truth: Model | None = None,
    calibration_shots: int = 0,
    plug_in: bool = False,
    photons: PhotonCalibration | None = None,
    seed: int | None = None,
    method: str = "bayes",
    workers: int = 1,
    progress: bool = False,
) -> Study:
    """Simulate many experiments, and see how well their estimates do.

    Parameters
    ----------
    protocol, temperature, shots, truth, calibration_shots, plug_in, photons, seed
        As for `simulate`.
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
    """
    experiment = Experiment(
        protocol, temperature, shots, truth, calibration_shots, plug_in, photons, seed
    )
    bayes = one_of(method, ("bayes", "least-squares"), "method") == "bayes"
    if not bayes and experiment.asks:
        raise InputError("least squares needs the same times in every run: use a Schedule")
    fitted = altered(protocol.model, loading=Poisson()) if plug_in else protocol.model
    estimates, errors, calibrations = np.empty((3, as_integer(runs, "runs", 2)))

    def work(piece: range, stopped: Callable[[], bool]) -> None:
        times, atoms, _, summaries = experiment.run(piece, stopped, bayes)
        part = slice(piece.start, piece.stop)
        calibrations[part] = (times == 0).sum(axis=1)
        if bayes:
            estimates[part] = np.exp(summaries[:, LOG_TEMPERATURE])
            errors[part] = estimates[part] * np.sqrt(summaries[:, VARIANCE])
        else:
            estimates[part], errors[part] = _fit_runs(fitted, times[0], atoms)

    size = _PIECE * (1 if isinstance(protocol, Adaptive) else 16) // experiment.shots
    run_all(work, runs, min(size, 2048), workers, progress)
    return _assess(experiment.temperature, estimates, errors, float(calibrations.mean()))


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
        **dict(zip(names, figures, strict=True)),
    )
