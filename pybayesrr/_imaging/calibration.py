"""From photon counts to atom numbers."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.blocks import Doubts, as_html
from .._base.checks import (
    MAX_COUNT,
    Counts,
    Floats,
    Ints,
    as_floats,
    as_number,
    require,
)
from .._base.errors import InputError
from .._base.findings import Finding, Findings, by_flag, worded
from .._base.frozen import altered
from .columns import Columns, PeakFit
from .densities import Densities
from .peaks import Peaks, Shape

_MOST_UNSEEN = 0.02  # of an atom's light, from neighbours whose counts are not known
_MOST_MISREAD = 0.01
_SINGLE_TAIL = 1e-7  # the share of lone atoms read as two, where the fit saw no pair


@dataclass(frozen=True, repr=False)
class PhotonCalibration:
    """The map from an image's photon count to its number of atoms.

    Make one from calibration images with `fit`, or from an offset and a spacing that you know.
    Photon counts may be in any unit, so long as it is the same throughout. Peaks that you give
    are Gaussian, and taken to be exact. Fitted ones have the detector's shape, and errors.

    Parameters
    ----------
    offset : float
        Mean photon count of the empty trap.
    spacing : float
        Photon counts that each atom adds.
    widths : tuple of float, optional
        Standard deviation of each peak from zero atoms up, in photon counts.
    weights : tuple of float, optional
        Share of the images in each peak. Given with `widths`, and scaled to sum to one.

    Examples
    --------
    >>> PhotonCalibration(offset=7038, spacing=454).atoms([6990, 7510, 7900]).tolist()
    [0, 1, 2]
    """

    offset: float
    spacing: float
    widths: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    _fit: PeakFit | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        offset, spacing = as_number(self.offset, "offset"), as_number(self.spacing, "spacing")
        if spacing <= 0:
            raise InputError(f"spacing must be positive, not {spacing:g}")
        widths, weights = as_floats(self.widths, "widths"), as_floats(self.weights, "weights")
        if widths.ndim != 1 or widths.shape != weights.shape or widths.size == 1:
            raise InputError(
                "widths and weights must each hold one number a peak, for two peaks or more; "
                f"their shapes are {widths.shape} and {weights.shape}"
            )
        require(np.isfinite(widths) & (widths > 0), widths, "widths", "it must be positive")
        require(np.isfinite(weights) & (weights >= 0), weights, "weights", "it must be 0 or more")
        if weights.size and not weights.any():
            raise InputError("the weights cannot all be zero")
        if not math.isclose(weights.sum(), 1):  # so that a copy is equal to the last digit
            weights = weights / weights.sum()
        vars(self).update(
            offset=offset,
            spacing=spacing,
            widths=tuple(widths.tolist()),
            weights=tuple(weights.tolist()),
        )

    @classmethod
    def fit(cls, counts: ArrayLike, *, peaks: int | None = None) -> PhotonCalibration:
        """Fit equally spaced peaks to calibration images, by maximum likelihood.

        The lowest peak is taken to be the empty trap. The peaks are Gaussian unless the counts
        show the skew of an EMCCD, the Poisson statistics of a photon counter, or a bridge from
        atoms lost during the image. A few wild counts, such as cosmic rays, are ignored.

        Parameters
        ----------
        counts : array_like
            Photon count of each image, in any order. A few hundred usually suffice.
        peaks : int, optional
            How many peaks to fit, from the empty trap up. By default, all that the counts show.

        Returns
        -------
        PhotonCalibration

        Raises
        ------
        InputError
            If the counts show only one peak, are too few, or are not finite.
        """
        return fitted([as_photons(counts).ravel()], peaks)[0]

    @classmethod
    def fit_sites(
        cls, counts: ArrayLike, *, peaks: int | None = None
    ) -> tuple[PhotonCalibration, ...]:
        """Fit a calibration to each site of an array.

        The sites share the shape of their peaks, and each has its own background and brightness,
        so about 100 images a site will do. If they differ no more than by chance, all get the one
        calibration of the pooled counts. A site with no second peak gets one with the flag
        "bad-site", and is left out wherever that is used.

        Parameters
        ----------
        counts : array_like
            Photon counts, of shape (images, sites). NaN is an image that a site lacks.
        peaks : int, optional
            As for `fit`.

        Returns
        -------
        tuple of PhotonCalibration
            One for each site. Whatever takes a calibration takes this too.

        Examples
        --------
        >>> random = np.random.default_rng(0)
        >>> counts = random.normal([90, 130] + [300, 200] * random.integers(0, 2, (400, 2)), 20)
        >>> [round(site.spacing, -1) for site in PhotonCalibration.fit_sites(counts)]
        [300.0, 200.0]
        """
        values = as_floats(counts, "counts")
        if values.ndim != 2 or not values.size:
            raise InputError(f"counts must have the shape (images, sites), not {values.shape}")
        require(
            ~np.isinf(values), values, "counts", "a photon count must be finite, or NaN for none"
        )
        return fitted([values], peaks)

    @overload
    def atoms(self, counts: float | np.number[Any]) -> int: ...
    @overload
    def atoms(self, counts: NDArray[Any] | list[Any] | tuple[Any, ...]) -> Ints: ...
    @overload
    def atoms(self, counts: ArrayLike) -> int | Ints: ...
    def atoms(self, counts: ArrayLike) -> int | Ints:
        """Return the likeliest atom number, or that of the nearest peak if they were not fitted.

        Parameters
        ----------
        counts : float or array_like
            Photon count of each image.

        Returns
        -------
        int or ndarray of int64
            In the shape of `counts`, and never below zero.
        """
        values = as_photons(counts)
        plausible = values <= self.offset + MAX_COUNT * self.spacing
        require(plausible, values, "counts", f"that is over {MAX_COUNT:.0e} atoms")
        borders = thresholds(self, max(len(self.widths), 1))
        atoms = round_counts(values, self.offset, self.spacing, borders)
        return atoms.astype(np.int64) if values.ndim else int(atoms)

    @property
    def misread(self) -> float:
        """Chance that `atoms` misreads an image drawn from the peaks. NaN without widths."""
        return _own_misread(self) if self.widths else math.nan

    @property
    def flags(self) -> tuple[str, ...]:
        """What is doubtful about the calibration. Empty when nothing is."""
        return tuple(self.advice)

    @property
    def advice(self) -> dict[str, str]:
        """For each flag, a sentence on what happened and what to do."""
        if self._fit and self._fit.unusable:
            return worded(by_flag(Finding("bad-site/no-peak")))
        return worded(peaks_findings(self.misread, [self._fit] if self._fit else []))

    def __repr__(self) -> str:
        parts = [f"offset {self.offset:.6g}", f"spacing {self.spacing:.6g}"]
        if self.widths:
            parts += [
                f"{len(self.widths)} peaks",
                shape_name(self),
                f"{100 * self.misread:.2g}% misread",
            ]
        if self.flags:
            parts.append(f"flags {', '.join(self.flags)}")
        return f"<PhotonCalibration: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        rows = {"offset": f"{self.offset:.6g}", "spacing": f"{self.spacing:.6g}"}
        if self.widths:
            rows["shape"] = shape_name(self)
            rows["widths"] = ", ".join(f"{width:.3g}" for width in self.widths)
            rows["images misread"] = f"{100 * self.misread:.2g}%"
        return as_html("PhotonCalibration", rows, Doubts(self.advice))


_BLANK = PhotonCalibration(0, 1)  # which is altered, since checking thousands of fits takes time


def fitted(images: Sequence[Floats], peaks: int | None = None) -> tuple[PhotonCalibration, ...]:
    """Return a calibration for each site, from counts (shots, sites) with NaN for none."""
    from .fit.each_site import fit_columns

    counts = images[0] if images[0].ndim == 2 else images[0][:, None]
    (columns,) = fit_columns([counts], peaks)
    each = tuple(calibration_at(columns, site) for site in range(len(columns)))
    return each * (int(counts.shape[1]) // len(each))


def calibration_at(columns: Columns, site: int) -> PhotonCalibration:
    """Return the calibration of one site."""
    return altered(_BLANK, **dict(zip(vars(_BLANK), columns.row(site), strict=True)))


def columns_of(calibrations: Sequence[PhotonCalibration]) -> Columns:
    """Undo `calibration_at` for each site."""
    return Columns.of([(c.offset, c.spacing, c.widths, c.weights, fit_of(c)) for c in calibrations])


def as_photons(counts: ArrayLike) -> Floats:
    """Return photon counts, checked."""
    values = as_floats(counts, "counts")
    require(np.isfinite(values), values, "counts", "a photon count must be a finite number")
    return values


def fit_of(calibration: PhotonCalibration) -> PeakFit | None:
    """Return what the fit knows, or None for peaks that were given."""
    return calibration._fit  # noqa: SLF001 (its owner's door)


def peaks_findings(misread: float, fits: Sequence[PeakFit], unseen: float = 0.0) -> Findings:
    """Return what is doubtful about some fits, which misread this share of their images.

    `unseen` is the crosstalk that comes from sites whose counts are not known.
    """
    return by_flag(
        Finding("misread-images/overlap", share=misread) if misread > _MOST_MISREAD else None,
        Finding("misfit-peaks/histogram") if any(fit.misfit for fit in fits) else None,
        Finding("doubtful-empty-peak") if any(fit.empty_in_doubt for fit in fits) else None,
        Finding("crosstalk/left") if any(fit.mixed for fit in fits) else None,
        Finding("crosstalk/unseen", share=unseen) if unseen > _MOST_UNSEEN else None,
    )


def round_counts(counts: Floats, offset: Any, spacing: Any, borders: Floats) -> Counts:
    """Return how many `borders` lie below each count, and beyond them the nearest peak. NaN is 0.

    For counts of shape (images, sites), the other arguments may have a last axis of sites.
    """
    atoms: Counts = np.zeros(counts.shape, np.uint8)
    for border in borders:
        atoms += (above := counts > border)
    if not above.any():
        return atoms
    nearest = np.rint((np.where(above, counts, offset) - offset) / spacing)
    return np.asarray(np.maximum(atoms, np.minimum(nearest, MAX_COUNT).astype(np.int64)))


def shape_of(calibration: PhotonCalibration) -> Shape:
    """Return how the peaks differ from Gaussians."""
    fit = fit_of(calibration)
    return Shape() if fit is None else fit.shape


def shape_name(calibration: PhotonCalibration) -> str:
    """Return a word or two for the peaks' shape."""
    shape = shape_of(calibration)
    name = "skewed" if shape.gain else "Gaussian"
    if shape.step:
        shot_noise = shape.step * (
            calibration.offset - shape.origin + calibration.spacing * np.arange(2)
        )
        pure = np.allclose(np.square(calibration.widths[:2]), shot_noise, atol=0)
        name = "Poisson" if pure else "broadened Poisson"
    return f"{name} with a bridge" if shape.lost else name


@functools.lru_cache(maxsize=256)
def _densities(calibration: PhotonCalibration) -> Densities:
    if not calibration.widths:
        raise InputError("this calibration has no widths: give them, or make it with fit")
    widths, weights = np.array(calibration.widths), np.array(calibration.weights)
    shape = shape_of(calibration)
    return Densities(Peaks(calibration.offset, calibration.spacing, widths, weights, shape))


def odds_of(weights: Floats) -> Floats:
    """Return the odds of each peak against the one below. Those of a rare one are poorly known."""
    return np.asarray(np.clip((weights[1:] + 1e-9) / (weights[:-1] + 1e-9), 0.01, 100))


def borders_of(calibration: PhotonCalibration, weights: Floats) -> Floats:
    """Return the threshold above each fitted peak, for weights of shape (peaks, ...)."""
    if fit_of(calibration) is None:
        return np.empty((0, *weights.shape[1:]))
    densities, odds = _densities(calibration), odds_of(weights)
    # The odds of the peak beyond the last are a guess.
    borders = densities.crossings(np.log(np.insert(odds, len(odds), 0.3, axis=0)))
    if (fit := fit_of(calibration)) and not fit.pairs_seen:
        rarest = densities.quantiles(np.array([1 - _SINGLE_TAIL]), 1)[1, 0]
        borders[1] = np.maximum(borders[1], rarest)
    return borders


@functools.lru_cache(maxsize=32)
def _own_borders(calibration: PhotonCalibration) -> Floats:
    return borders_of(calibration, np.array(calibration.weights))


@functools.lru_cache(maxsize=32)
def _own_misread(calibration: PhotonCalibration) -> float:
    weights = np.array(calibration.weights)[:, None]
    return float(misread_of(calibration, weights, borders_of(calibration, weights))[0])


def misread_of(calibration: PhotonCalibration, weights: Floats, borders: Floats) -> Floats:
    """Return the chance of misreading an image, for each column of weights (peaks, sites)."""
    size = len(weights)
    above = exceeding(calibration, thresholds(calibration, size, borders), size - 1)
    wrong = above.diagonal().T.copy()
    wrong[1:] += 1 - above.diagonal(-1).T
    return np.asarray((weights * wrong).sum(axis=0))


def peak_densities(calibration: PhotonCalibration, counts: ArrayLike) -> Floats:
    """Return each weighted peak's density, with shape (peaks, counts)."""
    weights = np.array(calibration.weights)[:, None]
    plain = _densities(calibration).plain(as_photons(counts).ravel(), len(weights) - 1)
    return np.asarray(weights * plain)


def log_densities(calibration: PhotonCalibration, counts: ArrayLike, most: int) -> Floats:
    """Return the log density of each count given n atoms, as [count, n] for n up to `most`.

    The step from n to n + 1 never falls as the count rises, and stays within ±40.
    """
    logs = _densities(calibration).logs(as_photons(counts).ravel(), most)
    if most == 1 and (fit := fit_of(calibration)) and fit.bend:
        ratio = np.interp(logs[:, 1] - logs[:, 0], *np.reshape(fit.bend, (2, -1)))
        logs = logs.max(axis=1, keepdims=True) + np.minimum(np.c_[-ratio, ratio], 0)
    return logs


def log_stayed(calibration: PhotonCalibration, counts: Floats) -> Floats:
    """Return the log chance that an atom which gave each count is still there afterwards."""
    peaks = _densities(calibration).peaks
    whole, bridge = (
        Densities(peaks._replace(shape=peaks.shape._replace(lost=lost))).log_density(counts, 1)
        for lost in (0.0, 1.0)
    )
    odds = math.log(peaks.shape.lost / max(1 - peaks.shape.lost, 1e-3))
    # Far above the peak both densities are guesses, and the bridge's must not win again.
    unlikely = np.minimum.accumulate(np.where(counts > peaks.offset, bridge - whole, math.inf))
    return np.asarray(-np.logaddexp(0, odds + np.minimum(unlikely, 200)))


def thresholds(calibration: PhotonCalibration, most: int, borders: Floats | None = None) -> Floats:
    """Return the `most` counts above which the reading goes up by one atom.

    For sites with these peaks and their own `borders_of`, they are (most, sites).
    """
    halfway = calibration.offset + calibration.spacing * (np.arange(most) + 0.5)
    if borders is not None:
        halfway = np.repeat(halfway[:, None], borders.shape[1], axis=1)
    if fit_of(calibration) is None:
        return halfway
    borders = _own_borders(calibration) if borders is None else borders
    return np.concatenate([borders, np.maximum(halfway[len(borders) :], borders[-1])])[:most]


def quantiles(calibration: PhotonCalibration, most: int, probabilities: ArrayLike) -> Floats:
    """Return the counts below which n atoms fall with these chances, as [n, chance]."""
    return _densities(calibration).quantiles(np.ravel(probabilities), most)


def exceeding(calibration: PhotonCalibration, counts: Floats, most: int) -> Floats:
    """Return the chance that n atoms give more than each count, as [n, ...]."""
    return _densities(calibration).above(counts, most)


def errors_of(calibration: PhotonCalibration) -> Floats:
    """Return a row for each independent error: how far it moves each of `Peaks.coordinates`.

    Errors that hardly change any reading are left out, so peaks that are far apart have none.
    """
    fit = fit_of(calibration)
    return np.array(fit.errors if fit else ()).reshape(-1, len(calibration.widths) + 6)


def moved(calibration: PhotonCalibration, shift: Floats) -> PhotonCalibration:
    """Return a fitted calibration moved by a multiple of one of its errors, and taken as exact."""
    return calibration_at(columns_of([calibration]).moved(shift[None]), 0)
