"""From a solved family to the calibration of each site, with its errors."""

from __future__ import annotations

import math

import numpy as np

from ..._base.chance import sigmas
from ..._base.checks import Floats
from ..columns import OWN_ERRORS, Columns, PeakFit
from .align import median, shrunk
from .family import BACKGROUND, BRIGHTNESS, LOST, NOISE, Family
from .solver import Solver

# Of log brightness and log noise. Sites on one rung have peaks of one form, and share their tables.
_BRIGHTNESS_RUNG, _NOISE_RUNG = 0.04, 0.1
_ALIKE = 3.3  # standard deviations by which sites must differ for each to get its own peaks
_HARMLESS, _SLIGHT = 0.01, 1e-7  # a share of the errors' harm, and a mean square of readings
_NUDGE = 0.01  # of an error


def are_alike(solver: Solver) -> bool:
    """Say whether the sites differ no more than by chance."""
    if not solver.usable.all() or len(solver.model.own) > OWN_ERRORS:
        return False
    values, weights = solver.own[:OWN_ERRORS].T, 1 / solver.model.covariance().diagonal()
    squares = (values - (weights * values).sum(axis=0) / weights.sum(axis=0)) ** 2 * weights
    together = sigmas(squares.sum(), 2 * (len(values) - 1))
    return bool(together < _ALIKE and squares.max() < _ALIKE**2 + 2 * math.log(squares.size) + 3)


def columns_from(solver: Solver, size: int, fit: PeakFit) -> list[Columns]:
    """Return the first `size` peaks of each kind of image: for each site, or else for them all."""
    family, usable, own = solver.family, solver.usable, solver.own.copy()
    covariance = solver.model.covariance()[:OWN_ERRORS, :OWN_ERRORS]
    for row in range(OWN_ERRORS):  # rounding can overdraw that of a very sharp peak
        covariance[row, row] = np.maximum(covariance[row, row], 1e-12)
    errors = np.sqrt(covariance.diagonal().T)
    images = solver.scores.shares * (
        solver.histograms.seen.sum(axis=1, dtype=float)[:, None] + 1e-9
    )
    if fit.sites:
        for row in (BACKGROUND, BRIGHTNESS):
            own[row] = shrunk(own[row], errors[row], usable)
        own[BRIGHTNESS, ~usable] = median(own[BRIGHTNESS, usable])
    else:
        own = own.mean(axis=1, keepdims=True)
        own[:OWN_ERRORS, 0] = np.average(solver.own[:OWN_ERRORS], 1, errors**-2)
        covariance = covariance.mean(axis=2, keepdims=True) / len(usable)
    if size > 2 or not fit.sites:  # few images are in each peak, and the array's are better known
        images = (images @ usable)[..., None]

    # As [error, background or brightness, site]: the Cholesky factor of their covariance.
    factor = np.zeros(covariance.shape)
    factor[0] = covariance[0] / np.sqrt(covariance[0, 0])
    factor[1, 1] = np.sqrt(np.maximum(covariance[1, 1] - factor[0, 1] ** 2, 0))
    moves = _common_errors(solver, own).reshape(2, family.rows, -1).cumsum(axis=0)
    weights = [images[0], images[1:].sum(axis=0)] if solver.is_unlike else [images.sum(axis=0)]
    if (
        solver.has_bridge and not solver.is_unlike
    ):  # how a first image is read depends on the loading
        weights = [images[0]]
    columns = []
    for parameters, shares, move in zip(solver.parameters(own=own), weights, moves, strict=False):
        rungs = _rungs(family, parameters, NOISE in solver.model.own) if fit.sites else parameters
        # A photon counter's whole numbers cannot be stretched from the rung to the site.
        stretch = np.exp((parameters - rungs)[BRIGHTNESS, :, None] * (not family.is_counter))
        peaks = family.peaks(rungs)
        peaks = peaks._replace(
            spacing=peaks.spacing * stretch,
            widths=peaks.widths[:, :size] * stretch,
            weights=shares[:size].T,
        )
        shifts = _shifts(family, rungs, factor, move, size)
        columns.append(Columns.fitted(peaks, shifts, fit, ~usable[: own.shape[1]]))
    return columns


def _rungs(family: Family, parameters: Floats, own_noise: bool) -> Floats:
    """Return the parameters of each site's rung."""
    rounded, typical = parameters.copy(), family.typical
    rounded[BRIGHTNESS] = _BRIGHTNESS_RUNG * np.rint(parameters[BRIGHTNESS] / _BRIGHTNESS_RUNG)
    if own_noise:
        rounded[NOISE] = _NOISE_RUNG * np.rint(parameters[NOISE] / _NOISE_RUNG)
    if family.is_counter:
        photons = (typical.offset - typical.shape.origin) / typical.shape.step
        roots = np.maximum(np.rint(20 * np.sqrt(photons * np.exp(parameters[BACKGROUND]))), 1) / 20
        rounded[BACKGROUND] = np.log(roots**2 / photons)
    return rounded


def _shifts(family: Family, rungs: Floats, own: Floats, common: Floats, size: int) -> Floats:
    """Return the errors as shifts of `Peaks.coordinates`, which keep a rung's peaks of one form."""
    moved = rungs[:, None] + np.column_stack([0 * rungs[:, 0], common])[..., None]
    moved[LOST] = np.maximum(moved[LOST], 0)
    peaks = family.peaks(moved)
    places = peaks._replace(widths=peaks.widths[..., :size]).coordinates()
    stretched = np.zeros((OWN_ERRORS, *places.shape[1:]))
    unit = places[0, :, 0] - family.typical.shape.origin if family.is_counter else family.unit
    stretched[..., 0], stretched[..., 1 : size + 2] = unit * own[:, 0], own[:, 1, :, None]
    return np.concatenate([stretched, places[1:] - places[0]]).swapaxes(0, 1)


def _common_errors(solver: Solver, own: Floats) -> Floats:
    """Return the errors of the common rows that bear on a reading, as [row, error].

    They are independent, and turned so that the first few do nearly all the harm.
    """
    family, free, model = solver.family, solver.free, solver.model
    axes = np.zeros((len(own), 1 + len(free)))
    if not free:
        return axes[:, 1:]
    variances, directions = np.linalg.eigh(solver.covariance)
    axes[free, 1:] = directions * np.sqrt(np.maximum(variances, 0))
    axes[model.own, 1:] += model.response(free) @ axes[free, 1:]
    site = np.argsort(own[BRIGHTNESS])[own.shape[1] // 2]
    both = solver.parameters(own=own[:, site, None] + _NUDGE * axes)
    shares, parts = solver.scores.shares.mean(axis=2), []
    for image in range(1 + solver.is_unlike):
        chances = family.chances(both[image], family.shifts[image, site])
        images = chances * (shares[-image] + 0.1)[:, None]
        readings = images / (images.sum(axis=1, keepdims=True) + 1e-12)
        parts.append((readings[1:] - readings[0]) / _NUDGE * np.sqrt(images[0].sum(axis=0)))
    harms = np.concatenate(parts, axis=1).reshape(len(free), -1)
    harm, turns = np.linalg.eigh(harms @ harms.T)
    needed = (np.cumsum(harm) > _HARMLESS * harm.sum()) & (harm > _SLIGHT / len(solver.usable))
    return np.asarray((axes[:, 1:] @ turns)[:, needed][:, ::-1][:, :6])
