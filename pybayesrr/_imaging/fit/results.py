"""From a solved family to the calibration of each site, with its errors."""

from __future__ import annotations

import math

import numpy as np

from ..._base.chance import sigmas
from ..._base.checks import Floats
from ..columns import OWN_ERRORS, Columns, PeakFit
from ..peaks import Peaks
from .align import median, shrunk
from .family import BACKGROUND, BRIGHTNESS, NOISE, Family
from .solver import Solver

# Of log brightness and log noise. Sites on one rung have peaks of one form, and share their tables.
_BRIGHTNESS_RUNG, _NOISE_RUNG = 0.04, 0.08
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

    # As [row, error, site]. The first is none, and the next are the covariance's Cholesky factor.
    common = _common_errors(solver, own)
    shifts = np.zeros((len(own), 1 + OWN_ERRORS + common.shape[1], own.shape[1]))
    shifts[:2, 1] = covariance[0] / np.sqrt(covariance[0, 0])
    shifts[1, 2] = np.sqrt(np.maximum(covariance[1, 1] - shifts[1, 1] ** 2, 0))
    shifts[:, 1 + OWN_ERRORS :] = common[..., None]
    both = solver.parameters(solver.common[:, None], own[:, None] + shifts)

    columns = []
    weights = [images[0], images[1:].sum(axis=0)] if solver.is_unlike else [images.sum(axis=0)]
    for parameters, shares in zip(both, weights, strict=False):
        moved = family.peaks(parameters)
        places = moved._replace(widths=moved.widths[..., :size]).coordinates()
        peaks = (
            _on_rungs(family, parameters[:, 0], NOISE in solver.model.own)
            if fit.sites
            else family.peaks(parameters[:, 0])
        )
        peaks = peaks._replace(
            widths=np.ascontiguousarray(peaks.widths[:, :size]), weights=shares[:size].T
        )
        columns.append(
            Columns.fitted(
                peaks, (places[1:] - places[0]).swapaxes(0, 1), fit, ~usable[: own.shape[1]]
            )
        )
    return columns


def _on_rungs(family: Family, parameters: Floats, own_noise: bool) -> Peaks:
    """Return each site's peaks as those of its rung, stretched to its own spacing."""
    rounded, typical = parameters.copy(), family.typical
    rounded[BRIGHTNESS] = _BRIGHTNESS_RUNG * np.rint(parameters[BRIGHTNESS] / _BRIGHTNESS_RUNG)
    if own_noise:
        rounded[NOISE] = _NOISE_RUNG * np.rint(parameters[NOISE] / _NOISE_RUNG)
    if family.is_counter:  # whose whole numbers cannot be stretched
        photons = (typical.offset - typical.shape.origin) / typical.shape.step
        roots = np.maximum(np.rint(20 * np.sqrt(photons * np.exp(parameters[BACKGROUND]))), 1) / 20
        rounded[BACKGROUND] = np.log(roots**2 / photons)
        return family.peaks(rounded)
    peaks, scale = family.peaks(rounded), np.exp(parameters - rounded)[BRIGHTNESS, :, None]
    return peaks._replace(spacing=peaks.spacing * scale, widths=peaks.widths * scale)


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
