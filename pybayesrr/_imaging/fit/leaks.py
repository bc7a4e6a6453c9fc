"""Measuring the light that each site gets from the others.

Loading may be correlated, so the counts' own correlation will not do. What is regressed on the
others' atoms is a count's place within its peak. One pair of sites seldom shows its share clearly,
so pairs at one distance lend each other their evidence: on the camera if the sites' positions are
known, and otherwise in their order. What no pair accounts for is a haze from all the sites, and
that takes out what matters most, a background that falls as the atoms are lost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..crosstalk import Crosstalk
from ..densities import normal_tail
from ..lanes import spread_rows
from .align import median
from .family import Histograms

_SLIGHT = 0.015  # of an atom's light, from all the sites together. It moves a result by 0.3%.
_SUSPECT, _HAZE, _LONE_HAZE = 2.5, 3.5, 0.04  # standard deviations, and a share of an atom
_NEIGHBOURS = 4.5  # standard deviations, for the pairs at one of hundreds of distances
_LEAST_SHARE, _MOST_NEIGHBOURS = 0.002, 16
_SPREAD = 0.3  # of the shares at one distance
_FEWEST_SHOTS, _MOST_CELLS = 12, 2**21
_ALL_PAIRS, _BAND = 1024, 128  # Of more sites, only those this near in their order are paired.
_CROWD = 12  # sites, whose mean occupancy says more of the shot than of any one of them
_USUAL_HAZE = 0.05  # that is left beside the neighbours' shares
_MOST_FOR_NOISE = 0.2  # of the light that is taken out
_MOST_HAZE = 0.25  # of an atom's light, beyond which its unevenness may matter
_OVERLAP = 7.0  # widths, below which it does


class Levels(NamedTuple):
    """Where each site's peaks lie in one kind of image."""

    offset: Floats
    spacing: Floats
    widths: Floats  # [atoms, site]
    usable: Mask

    @property
    def distance(self) -> Floats:
        """That between the first two peaks, in their mean width."""
        return np.asarray(2 * self.spacing / (self.widths[0] + self.widths[1]))

    def light(self, counts: Floats) -> Floats:
        """Return counts in atoms, with NaN for wild ones and for sites that cannot be read."""
        light = (counts - self.offset) / self.spacing
        light[(light < -1.5) | (light > len(self.widths) + 1.5) | ~self.usable] = math.nan
        return np.asarray(light)

    def read(self, light: Floats) -> tuple[Floats, float]:
        """Return atoms whose mean is right despite misreading, and their slope by a shift."""
        if len(self.widths) > 2:
            return np.maximum(np.rint(light), 0), _density(abs(np.maximum(light, 0) % 1 - 0.5))
        threshold = self.widths[0] / (self.widths[0] + self.widths[1])
        wrong = np.minimum(normal_tail(self.distance / 2), 0.2)
        atoms = ((light > threshold) - wrong) / (1 - 2 * wrong) + 0 * light
        return atoms, min(
            _density(abs(light - threshold)) / (1 - 2 * median(wrong[self.usable])), 0.7
        )


def _density(distances: Floats, near: float = 0.05) -> float:
    """Return the density of the counts at a threshold, from how far each lies from it."""
    close, known = (int(np.count_nonzero(distances < reach)) for reach in (near, math.inf))
    return min(close / max(known, 1) / (2 * near), 0.6)


def may_leak(histograms: Histograms) -> bool:
    """Say whether the pass over the counts leaves room for crosstalk that matters."""
    slope, error = _slope(histograms.full, histograms.light, histograms.empty)
    if len(histograms.images) == 1:  # only the low half of the empty peak is seen, and moves less
        slope, error = slope / 0.36, error / 0.36
    return not (error < _SLIGHT and abs(slope) < max(_SUSPECT * error, _SLIGHT))


def _slope(x: Floats, sums: Floats, counts: Floats) -> tuple[float, float]:
    """Return the slope of some means by x, and its error from their own scatter."""
    total = counts.sum() + 1e-300
    x, sums = x - x @ counts / total, sums - counts * (sums.sum() / total)
    return _clustered(x * x * counts, x * sums)


def _clustered(squares: Floats, products: Floats) -> tuple[float, float]:
    """Return a slope and its error, from each shot's sums of x² and of x y."""
    if (shots := int(np.count_nonzero(squares))) < _FEWEST_SHOTS:
        return 0.0, math.inf
    slope = products.sum() / squares.sum()
    scatter = np.linalg.norm(products - slope * squares) * math.sqrt(shots / (shots - 4))
    return float(slope), float(scatter / squares.sum())


def taken_out(images: Sequence[Floats], crosstalk: Sequence[Crosstalk], peaks: int) -> list[Floats]:
    """Return the images without their crosstalk, of which one may serve them both."""
    return [
        crosstalk[min(k, len(crosstalk) - 1)].taken_out(image, peaks - 1)
        for k, image in enumerate(images)
    ]


def measured(
    images: Sequence[Floats], levels: Sequence[Levels], positions: Floats | None
) -> list[Crosstalk]:
    """Return the crosstalk of each kind of image, or none if there is none to be seen."""
    sites, lights = images[0].shape[1], _lights(images, levels)
    pairs = _pairs(lights, levels)
    neighbours, shares = _by_site(sites, pairs, *_believed(pairs, _distances(pairs, positions)))
    haze = 0.0
    if (
        shares.sum() < _SLIGHT * min(sites, _CROWD * np.count_nonzero(shares.any(axis=1))) / 2
        or not shares.any()
    ):
        neighbours, shares, (haze, error) = neighbours[:, :0], shares[:, :0], _haze(lights, levels)
        # Of the sites that seem empty, about four times that share hold an atom, and pass for haze.
        if haze - 4 * _typical_dim_atoms(levels[0]) < max(
            _HAZE * error, _SLIGHT if len(images) == 2 else _LONE_HAZE
        ):
            return []
    hazes, crosstalk = np.full(sites, haze), []
    for own, light in zip(levels, lights, strict=True):
        # The peaks that were fitted lie on top of the neighbours' mean light.
        lifted = (haze + shares.sum(axis=1)) * np.nanmean(light) * own.spacing
        crosstalk.append(
            Crosstalk(np.arange(sites), own.offset - lifted, own.spacing, hazes, neighbours, shares)
        )
    return crosstalk


def improved(
    clean: Sequence[Floats],
    levels: Sequence[Levels],
    crosstalk: Sequence[Crosstalk],
    is_counter: bool,
) -> list[Crosstalk]:
    """Return the crosstalk with the peaks of the `clean` images, and any haze left in them."""
    haze, error = _haze(_lights(clean, levels), levels)
    haze /= 1 + (error / _USUAL_HAZE) ** 2
    if not is_counter:  # whose tail of a few photons hardly moves
        haze += _for_shot_noise(levels[-1]) * max(float(crosstalk[0].total.mean()) + haze, 0)
    return [
        old._replace(rest=own.offset, unit=own.spacing, haze=old.haze + haze)
        for old, own in zip(crosstalk, levels, strict=True)
    ]


def _for_shot_noise(levels: Levels) -> float:
    """Return by what share more light is taken out, for the sake of its noise.

    That widens the empty peak while many atoms are left. It is the peak's upper tail that is
    misread, so that, and not its mean, should stay in place from one release time to the next.
    """
    empty, atom = (median((width / levels.spacing)[levels.usable]) for width in levels.widths[:2])
    if empty + atom < 2 / _OVERLAP:
        return 0.0
    more = max(atom**2 - empty**2, 0) / (2 * empty * (empty + atom))
    return min(more, _MOST_FOR_NOISE)


def is_left(levels: Sequence[Levels], crosstalk: Sequence[Crosstalk]) -> bool:
    """Say whether so much light comes from unknown neighbours that a haze may not stand for it."""
    closest = min(median(own.distance[own.usable]) for own in levels)
    return bool(abs(crosstalk[0].haze).max() > _MOST_HAZE and closest < _OVERLAP)


def _lights(images: Sequence[Floats], levels: Sequence[Levels]) -> list[Floats]:
    rows = spread_rows(len(images[0]), max(_MOST_CELLS // images[0].shape[1], 200))
    return [own.light(image[rows]) for own, image in zip(levels, images, strict=True)]


def _centred(values: Floats, axis: int) -> Floats:
    """Return values less their mean along an axis. Those that are NaN stay so."""
    known = ~np.isnan(values)
    total = np.where(known, values, 0).sum(axis, keepdims=True)
    return np.asarray(values - total / np.maximum(known.sum(axis, keepdims=True), 1))


def _dim_atoms(levels: Levels) -> Floats:
    """Return the chance that an atom gives less than the mean count of an empty site."""
    return normal_tail(levels.spacing / levels.widths[1])


def _typical_dim_atoms(levels: Levels) -> float:
    return max(median(_dim_atoms(levels)[levels.usable]), 1e-3)


def _haze(lights: Sequence[Floats], levels: Sequence[Levels]) -> tuple[float, float]:
    """Return the share of the other sites' mean light that a site gets, and its error."""
    if len(levels[0].widths) > 2:
        return 0.0, math.inf
    atoms, slope = levels[-1].read(lights[-1])
    if len(lights) == 2:  # a site that was empty shows its background, whatever the peaks' shape
        reach = 4 * levels[1].widths[0] / levels[1].spacing
        is_empty = (lights[0] < 0) & (_dim_atoms(levels[0]) <= 2 * _typical_dim_atoms(levels[0]))
        excess = np.where(is_empty, np.minimum(lights[1], reach), math.nan)
    else:
        excess = (lights[0] - atoms) / (1 - slope)
    known, excess = ~np.isnan(atoms), _centred(excess, 0)
    atoms, used = np.where(known, atoms, 0), ~np.isnan(excess)
    others = (atoms.sum(axis=1, keepdims=True) - atoms) / np.maximum(
        known.sum(axis=1, keepdims=True) - 1, 1
    )
    x, excess = (
        np.where(used, c, 0) for c in (_centred(np.where(used, others, math.nan), 0), excess)
    )
    return _clustered((x * x).sum(axis=1), (x * excess).sum(axis=1))


class _Pairs(NamedTuple):
    """Pairs of sites, with the lower number first."""

    first: Ints
    second: Ints
    share: Floats  # the mean of what each gets of the other's light
    lean: Floats  # what the first gets beyond that
    error: Floats  # of either


def _pairs(lights: Sequence[Floats], levels: Sequence[Levels]) -> _Pairs:
    sites, parts = lights[0].shape[1], []
    for own, light in zip(levels, lights, strict=True):
        atoms, slope = own.read(light)
        excess, atoms = _centred(light - atoms, 0) / (1 - slope), _centred(atoms, 0)
        if sites >= _CROWD:
            excess, atoms = _centred(excess, 1), _centred(atoms, 1)
        parts.append(np.nan_to_num(np.array([excess, atoms], np.float32)))
    excess, atoms = np.concatenate(parts, axis=1)
    noise, spread = (np.einsum("ij,ij->j", x, x).astype(float) + 1e-9 for x in (excess, atoms))
    # Misreading adds to the variance of the atoms that are read, but not to the light that leaks.
    wrong = normal_tail(levels[0].distance / 2) * (len(levels[0].widths) == 2)
    signal = np.maximum(spread - len(atoms) * wrong * (1 + 3 * wrong), spread / 2)
    usable = levels[0].usable
    band, blocks = sites if sites <= _ALL_PAIRS else _BAND, []
    for start in range(0, sites, band):
        rows, columns = slice(start, start + band), slice(start, start + 2 * band)
        got, given = excess[:, rows].T @ atoms[:, columns], atoms[:, rows].T @ excess[:, columns]
        i, j = np.nonzero(np.triu(usable[rows, None] & usable[columns], 1))
        blocks.append((i + start, j + start, got[i, j], given[i, j]))
    i, j, got, given = map(np.concatenate, zip(*blocks, strict=True))
    total = signal[i] + signal[j]
    error = np.sqrt((noise[i] * spread[j] + noise[j] * spread[i]) / len(atoms)) / total
    share = (got + given) / total
    if (
        np.count_nonzero(usable) >= 2 * _CROWD
    ):  # most pairs are far apart, and show what is common to all
        share -= np.median(share)
    return _Pairs(i, j, share, (got / signal[j] - given / signal[i]) / 2, error)


def _distances(pairs: _Pairs, positions: Floats | None) -> Ints:
    """Return a number for each pair, which is the same for those that lie alike."""
    if positions is None or not np.isfinite(positions).all() or not len(pairs.first):
        return pairs.second - pairs.first
    apart = np.hypot(*(positions[pairs.first] - positions[pairs.second]).T)
    # There are about twice as many nearest pairs as sites.
    nearest = np.partition(apart, k := min(len(positions) // 2, len(apart) - 1))[k]
    return np.asarray(np.rint(np.minimum(2.5 * apart / max(nearest, 1e-300) + 0.3, 20)), np.int64)


def _believed(pairs: _Pairs, groups: Ints) -> tuple[Floats, Floats]:
    """Return each pair's expected share and lean, given those of the others in its group."""
    z, shares, leans = pairs.share / pairs.error, np.zeros(len(groups)), np.zeros(len(groups))
    roots = np.sqrt(np.maximum(np.bincount(groups), 1))
    is_near = np.bincount(groups, z) / roots > _NEIGHBOURS
    for group in np.flatnonzero(is_near).tolist():
        own = groups == group
        shares[own] = _sparse(z[own]) * pairs.error[own]
        if abs(np.sum(pairs.lean[own] / pairs.error[own])) > _NEIGHBOURS * roots[group]:
            lean = pairs.lean[own].sum() / max(shares[own].sum(), 1e-9)
            leans[own] = shares[own] * np.clip(lean, -1, 1)
    rest = z[others := ~is_near[groups]]
    skew = np.sum(rest * (rest * rest - 3)) / math.sqrt(6 * len(rest) + 1e-9)
    if skew > _NEIGHBOURS and rest.max() > 3:
        shares[others] = _sparse(rest) * pairs.error[others]
    return shares, leans


def _sparse(z: Floats) -> Floats:
    """Return the expected values behind some with unit errors, of which a part are truly zero."""
    highest = max(float(z.max()), 1)
    counts, edges = np.histogram(np.maximum(z, -5), 200, (-5, highest))

    def odds(values: Any, size: Any) -> Any:
        """Return the log odds that a value is near `size`, and not zero."""
        variance = 1 + (_SPREAD * size) ** 2
        return (values**2 - (values - size) ** 2 / variance - np.log(variance)) / 2

    sizes, parts = (
        np.geomspace(0.05, highest, 48)[:, None],
        np.geomspace(0.5 / len(z), 0.99, 20)[:, None, None],
    )
    logs = odds(((edges[1:] + edges[:-1]) / 2)[counts > 0], sizes)
    fits = np.logaddexp(np.log(parts) + logs, np.log1p(-parts)) @ counts[counts > 0]
    k, j = np.unravel_index(fits.argmax(), fits.shape)
    part, size = parts.item(k), sizes.item(j)
    chance = 1 / (1 + (1 / part - 1) * np.exp(-np.clip(odds(z, size), -50, 50)))
    expected = chance * (z + (size - z) / (1 + (_SPREAD * size) ** 2))
    return np.asarray(np.maximum(expected, z - 5))  # a pair may be unlike all the others


def _by_site(sites: int, pairs: _Pairs, shares: Floats, leans: Floats) -> tuple[Ints, Floats]:
    """Return each site's brightest neighbours and their shares, as a `Crosstalk` has them."""
    kept = shares > _LEAST_SHARE
    site, other = (
        np.r_[pairs.first[kept], pairs.second[kept]],
        np.r_[pairs.second[kept], pairs.first[kept]],
    )
    values = np.r_[(shares + leans)[kept], (shares - leans)[kept]]
    order = np.lexsort((-values, site))
    site, other, values = site[order], other[order], values[order]
    rank = np.arange(len(site)) - site.searchsorted(site)
    shape = sites, min(rank.max(initial=-1) + 1, _MOST_NEIGHBOURS)
    neighbours, found, kept = np.full(shape, -1), np.zeros(shape), rank < _MOST_NEIGHBOURS
    neighbours[site[kept], rank[kept]], found[site[kept], rank[kept]] = other[kept], values[kept]
    return neighbours, found
