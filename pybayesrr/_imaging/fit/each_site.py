"""Fitting a background and a brightness to each site of an array, and one shape to them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.chance import sigmas
from ..._base.checks import Floats, Mask
from ..._base.errors import InputError
from ..._base.parallel import progress_bar
from ..failures import failed_images
from ..peaks import Peaks, Shape
from .align import aligned, shrunk
from .evidence import apart, grouped_deviance, is_unlike
from .family import BRIGHTEST, BRIGHTNESS, IMAGES, Family, family_of
from .histogram import deviance

_TOGETHER = 512  # sites at a time. The first so many give the shape.
_NUDGE = 1e-5
# Priors about the starting values, so wide that they matter only where the counts say nothing.
_LEEWAY = {"background": 3.0, "brightness": 0.5, "images": 3.0, "shape": 1.5, "power": 0.7}
_RUNG = 0.04  # of log brightness. Sites on one rung have peaks of one form, and share their tables.
# A second peak needs this deviance, and this share of the images. See bench/detectors.py.
_SECOND_PEAK, _LEAST_SHARE = 20.0, 0.015
_PLAIN_ENOUGH = 45.0  # the deviance of 30 groups of bins
_ALIKE = 3.3  # standard deviations by which sites must differ for each to get its own peaks


class FoundSites(NamedTuple):
    """The peaks of each site, and what else the fit has learnt."""

    peaks: list[Peaks]
    errors: Floats  # [site, error, coordinate]: the site's own two, and then those of the shape
    usable: Mask
    empty_in_doubt: bool
    misfit: bool


class _Solution(NamedTuple):
    common: Floats
    common_errors: Floats  # [error, parameter]
    own: Floats  # [site, parameter]
    covariance: Floats  # of each site's background and brightness
    response: Floats  # of those two to the common parameters, as [site, 2, parameter]
    seen: Floats  # images, as [site, kind of image, bin]
    expected: Floats
    second_peak: Floats  # the deviance that each site's atoms save


def fit_each_site(images: Sequence[Floats], size: int | None, progress: bool) -> FoundSites | None:
    """Return each site's peaks, or None if the sites are alike. Each image is (shots, sites)."""
    images = [np.where(f, np.nan, i) if (f := failed_images(i)).any() else i for i in images]
    first = aligned(images, size)
    family, count = family_of(first, images), len(first.shift)
    groups = -(-count // _TOGETHER)
    family, shape = _fit_shape(family, family.histograms(images, slice(0, None, groups)))
    parts = [shape]
    with progress_bar(count, "site", progress) as advance:
        for group in range(1, groups):
            advance(len(parts[-1].own))
            parts.append(
                _solve(family, family.histograms(images, slice(group, None, groups)), shape)
            )
    order = np.argsort(np.concatenate([np.arange(group, count, groups) for group in range(groups)]))
    each = (np.concatenate(column)[order] for column in list(zip(*parts, strict=True))[2:])
    fit = _Solution(*shape[:2], *each)

    usable = _has_second_peak(family, fit)
    if not usable.any():
        raise InputError(
            "no site's photon counts show a second peak: a calibration needs images both with and "
            "without atoms, and enough of each to tell the two apart"
        )
    values = fit.own[:, :IMAGES] + np.outer(family.shift / family.unit, [1, 0])
    errors = np.sqrt(fit.covariance.diagonal(axis1=1, axis2=2))
    if usable.all() and _are_alike(values, errors):
        return None
    background, brightness = (shrunk(values[:, k], errors[:, k], usable) for k in range(2))
    brightness = np.where(usable, brightness, np.median(brightness[usable]))
    shown = min(size or len(first.found.peaks.widths), family.mixture.size)
    peaks, errors = _site_peaks(family, fit, background, brightness, shown)
    seen, expected = (column[usable].sum(axis=(0, 1)) for column in (fit.seen, fit.expected))
    misfit = is_unlike(seen, expected, family.bins, family.mixture.peaks())
    return FoundSites(peaks, errors, usable, first.found.empty_in_doubt, misfit)


def _fit_shape(family: Family, seen: Floats) -> tuple[Family, _Solution]:
    """Fit some sites with the simplest shape that serves, which only the usable ones decide."""

    def solved(family: Family) -> tuple[_Solution, Mask]:
        fit = _solve(family, seen, None)
        if (usable := _has_second_peak(family, fit)).any() and not usable.all():
            fit = _solve(family, seen, _solve(family, seen[usable], None))
        return fit, usable

    # Sites that were lined up only roughly can look as if their peaks had a tail or a bridge.
    if plain := family.plain():
        fit, usable = solved(plain)
        sums = (column[usable].sum(axis=(0, 1)) for column in (fit.seen, fit.expected))
        if usable.any() and grouped_deviance(*sums) < _PLAIN_ENOUGH:
            return plain, fit
    return family, solved(family)[0]


def _first_guess(family: Family, common: Floats, seen: Floats) -> Floats:
    """Return each site's parameters, from the best of a coarse grid."""
    typical = family.mixture.peaks()
    step = min(0.1, 1 / (1.5 * apart(typical) * (family.mixture.size - 1)))
    rungs = step * np.arange(-(reach := min(math.log(BRIGHTEST) // step, 40)), reach + 1)
    background, brightness = (axis.ravel() for axis in np.meshgrid([-1.0, 0.0, 1.0], rungs))
    chances = family.chances(common, background, brightness)
    pooled = seen.sum(axis=1)
    mixed = typical.weights @ chances / typical.weights.sum() + 1e-3 / family.bins.size
    best = (pooled @ np.log(mixed).T - (brightness / 0.3) ** 2 / 2).argmax(axis=1)
    shares = typical.weights[:, None] * chances[best] / typical.weights.sum() / mixed[best, None]
    images = np.log(seen @ shares.transpose(0, 2, 1) + 0.5).reshape(len(seen), -1)
    return np.column_stack([background[best], brightness[best], images])


def _solve(family: Family, seen: Floats, earlier: _Solution | None) -> _Solution:
    """Maximise the likelihood by Fisher's scoring. The shape is fitted unless it was `earlier`."""
    sites, kinds, _ = seen.shape
    common = family.start() if earlier is None else earlier.common
    own = _first_guess(family, common, seen)
    size, free = own.shape[1], len(common) if earlier is None else 0
    leeway = [_LEEWAY["background"], _LEEWAY["brightness"], *[_LEEWAY["images"]] * (size - IMAGES)]
    own_prior = np.array(leeway) ** -2.0
    common_prior = (
        np.array([*[_LEEWAY["shape"]] * len(common), _LEEWAY["power"]])[1:][:free] ** -2.0
    )
    own_start, common_start = own.copy(), common
    # A step may move no peak by much more than its width.
    reach = np.ones(size)
    reach[BRIGHTNESS] = min(0.3, 1.5 / (apart(family.mixture.peaks()) * (family.mixture.size - 1)))

    for turn in range(40):
        images = np.exp(own[:, IMAGES:]).reshape(sites, kinds, -1)
        chances = family.chances(common, *own.T[:IMAGES])
        peaks = images @ chances
        expected = peaks + family.strays
        slopes = np.zeros((sites, size + free, *seen.shape[1:]))
        for k, nudge in enumerate(_NUDGE * np.eye(IMAGES + free)):
            there = common + (nudge[IMAGES:] if free else 0), *(own[:, :IMAGES] + nudge[:IMAGES]).T
            slopes[:, k if k < IMAGES else size + k - IMAGES] = (
                images @ family.chances(*there) - peaks
            ) / _NUDGE
        for kind, rows in enumerate(np.split(slopes[:, IMAGES:size], kinds, axis=1)):
            rows[:, :, kind] = images[:, kind, :, None] * chances
        slopes = slopes.reshape(sites, size + free, -1)
        gradient = (slopes @ (seen / expected - 1).reshape(sites, -1, 1))[..., 0]
        information = slopes / expected.reshape(sites, 1, -1) @ slopes.transpose(0, 2, 1)

        # Each site's own parameters are eliminated, which leaves a small system for the shape.
        own_gradient = gradient[:, :size] - own_prior * (own - own_start)
        inverse = np.linalg.inv(information[:, :size, :size] + np.diag(own_prior))
        response = -inverse @ information[:, :size, size:]
        left = information[:, size:, size:] + information[:, size:, :size] @ response
        shape_covariance = np.linalg.inv(left.sum(axis=0) + np.diag(common_prior))
        pull = gradient[:, size:].sum(axis=0) - common_prior * (common - common_start)[:free]
        pull += np.einsum("sp,spc->c", own_gradient, response)
        shape_step = shape_covariance @ pull
        own_step = (inverse @ own_gradient[..., None])[..., 0]
        gains = np.sum(own_step * own_gradient, axis=1)
        # A site without atoms can wander for long, and nothing depends on where it ends.
        if turn == 39 or (shape_step @ pull < 0.1 and np.quantile(gains, 1 - turn / 200) < 0.05):
            break
        shape_step /= max(1, 2 * abs(shape_step).max(initial=0))
        own_step += response @ shape_step
        own_step /= np.maximum(1, (abs(own_step) / reach).max(axis=1, keepdims=True))
        own += own_step if turn < 10 else own_step / 2
        own[:, BRIGHTNESS] = np.clip(own[:, BRIGHTNESS], -2, math.log(BRIGHTEST) + 0.3)
        common = common + shape_step if free else common

    empty = seen.sum(axis=2, keepdims=True) * chances[:, :1] + family.strays
    saved = 2 * np.sum(seen * np.log(expected / empty) + empty - expected, axis=(1, 2))
    # The power's error is left out: it widens some sites' peaks as it narrows the others'.
    errors = earlier.common_errors if earlier else np.linalg.cholesky(shape_covariance).T[:-1]
    response = response[:, :IMAGES] if free else np.zeros((sites, IMAGES, len(common)))
    return _Solution(common, errors, own, inverse[:, :2, :2], response, seen, expected, saved)


def _images_in_peaks(fit: _Solution) -> Floats:
    """Return the images in each peak, as [site, kind of image, atoms]."""
    return np.exp(fit.own[:, IMAGES:]).reshape(*fit.seen.shape[:2], -1)


def _has_second_peak(family: Family, fit: _Solution) -> Mask:
    images = _images_in_peaks(fit)[:, -1]
    loads = images[:, 1:].sum(axis=1) > _LEAST_SHARE * images.sum(axis=1)
    peaks = family.peaks(fit.common, *fit.own.T[:IMAGES])
    distance = peaks.spacing[:, 0] / peaks.widths[:, :2].mean(axis=1)
    typical = np.median(distance)
    bright = distance > min(2.3, 0.6 * typical)
    # One wide peak, as of a noisy pixel, passes for two that are close.
    for site in np.flatnonzero(bright & loads & (distance < 0.75 * typical)).tolist():
        seen, expected = fit.seen[site].sum(axis=0), fit.expected[site].sum(axis=0)
        x = np.arange(len(seen)) - np.average(np.arange(len(seen)), weights=seen)
        wide = np.exp(-x * x / (2 * np.average(x * x, weights=seen) + 1e-9)) + 1e-9
        bright[site] = deviance(seen, wide * seen.sum() / wide.sum()) > deviance(seen, expected) + 4
    return np.asarray(loads & bright & (fit.second_peak > _SECOND_PEAK))


def _are_alike(values: Floats, errors: Floats) -> bool:
    """Say whether the sites' backgrounds and brightnesses differ no more than by chance."""
    weights = errors**-2
    squares = (values - (weights * values).sum(axis=0) / weights.sum(axis=0)) ** 2 * weights
    together = sigmas(squares.sum(), 2 * (len(values) - 1))
    return bool(together < _ALIKE and squares.max() < _ALIKE**2 + 2 * math.log(squares.size) + 3)


def _site_peaks(
    family: Family, fit: _Solution, background: Floats, brightness: Floats, size: int
) -> tuple[list[Peaks], Floats]:
    """Return each site's first `size` peaks, in its own counts, and their errors."""
    rungs, unit = _RUNG * np.rint(brightness / _RUNG), np.full(len(brightness), family.unit)
    scale = np.exp(brightness - rungs)[:, None]  # from the rung's peaks to the site's
    if family.mixture.counter:  # whose whole numbers cannot be scaled
        typical = family.mixture.peaks()
        photons = (typical.offset - typical.shape.origin) / typical.shape.step
        roots = np.maximum(np.rint(20 * np.sqrt(photons * np.exp(background))), 1) / 20
        background, scale = np.log(roots**2 / photons), np.ones_like(scale)
        unit = typical.shape.step * roots**2

    def at(common: Floats) -> Peaks:
        found = family.peaks(common, background, rungs)
        return found._replace(spacing=found.spacing * scale, widths=found.widths[:, :size] * scale)

    def stretched(moves: Floats) -> Floats:
        """Return changes of the background and the brightness as those of the coordinates."""
        shifts = np.zeros((len(unit), size + 6))
        shifts[:, 0], shifts[:, 1 : size + 2] = unit * moves[..., 0], moves[..., 1:]
        return shifts

    peaks, response = at(fit.common), np.median(fit.response, axis=0)
    errors = list(map(stretched, np.linalg.cholesky(fit.covariance).transpose(2, 0, 1)))
    for error in fit.common_errors:
        errors.append(at(fit.common + error).coordinates() - peaks.coordinates())
        errors[-1] += stretched(response @ error)
    weights = _images_in_peaks(fit).sum(axis=1)[:, :size]
    if size > 2:  # few images are in each, and the array's weights are better known
        weights = np.broadcast_to(weights.sum(axis=0), weights.shape)
    gains = np.broadcast_to(peaks.shape.gain, scale.shape)[:, 0].tolist()
    shape = Shape(0.0, *map(float, peaks.shape[1:]))
    columns = peaks.offset[:, 0], peaks.spacing[:, 0], peaks.widths, weights, gains
    each = [Peaks(*own[:4], shape._replace(gain=own[4])) for own in zip(*columns, strict=True)]
    return each, np.stack(errors, axis=1)
