"""Many cells as a few weighted rows, which give the same likelihood.

The log-likelihood is a sum over the cells of a smooth function: of each one's depth, and of its
reading. So within a narrow band of either, two points can stand for them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Counts, Floats, Ints, packed

_BAND = 0.05  # of log depth, over which log f is a cubic to 1e-8
_FINE_BAND = 0.004  # of log depth, within which photon counts are taken at one depth
_FEW_DEPTHS = 32  # up to here, each is taken as it is
_MANY_BYTES = 1000  # in a slot, which are then worth a call of their own
_LEAST_DOUBT = 1e-6  # the variance of a tally's atoms, below which its readings count as clear
CLEAR_ENOUGH = 0.005  # of the images misread, below which rounding gives a good chance
_STEPS, _LEAST_WORTH = 3, 0.3  # of Newton's method, and of a rounded trial, which keeps it steady
_NEAREST = 1e-3  # to an end that a point may come, as a share of the way from the mean
_PRIOR_TRIALS = 2  # with which a tally's chance is drawn towards that of its like


class Weighted(NamedTuple):
    """Rows that each count so many times over."""

    times: Floats
    atoms: Counts
    trials: Counts
    depths: Ints  # which of some levels
    weights: Floats
    readings: Floats  # NaN for a row of counted atoms

    def take(self, rows: Any) -> Weighted:
        """Return some of them."""
        return Weighted(*(column[rows] for column in self))

    def for_kernels(self) -> _core.Rows:
        """Return them as the kernels take them."""
        rows = _core.Rows(self.times, packed(self.atoms, np.int64), packed(self.trials, np.int64))
        rows.place(packed(self.depths, np.int32))
        rows.weigh(self.weights)
        rows.read(self.readings)
        return rows


def counted(times: Floats, atoms: Counts, trials: Counts, depths: Ints | None = None) -> Weighted:
    """Return rows of counted atoms, which each count once."""
    depths = np.zeros(len(times), np.int64) if depths is None else depths
    return Weighted(times, atoms, trials, depths, np.ones(len(times)), np.full(len(times), np.nan))


def joined(parts: Sequence[Weighted]) -> Weighted:
    """Return some rows end to end."""
    return Weighted(*map(np.concatenate, zip(*parts, strict=True)))


def two_points(groups: Ints, x: Floats, weights: Floats | None) -> tuple[Ints, Floats, Floats]:
    """Return Gauss's rule for each group: the group, the place and the weight of two points each.

    A weighted sum of any cubic in x is the same over a group's two points as over its members.
    """
    total = np.bincount(groups, weights)
    scale = 1 / np.maximum(total, 1e-300)
    mean = np.bincount(groups, x if weights is None else weights * x) * scale
    excess = x - mean[groups]
    square = excess * excess if weights is None else weights * excess * excess
    variance = np.bincount(groups, square) * scale + 1e-24
    skew = np.bincount(groups, square * excess) * scale / (2 * variance)
    (used,) = np.nonzero(total)
    half, sides = np.sqrt(variance + skew**2), np.array([[-1.0], [1.0]])
    places, shares = mean + skew + sides * half, np.maximum(1 - sides * skew / half, 0) / 2
    return np.tile(used, 2), places[:, used].ravel(), (total * shares)[:, used].ravel()


def has_few_levels(depths: Floats) -> bool:
    """Whether each distinct depth can have rows of its own."""
    return len(set(depths.ravel()[:1000].tolist())) <= _FEW_DEPTHS >= len(np.unique(depths))


def levels_of(depths: Floats) -> tuple[Floats, Ints]:
    """Return some levels of log depth, and which of them stands for each of the `depths`."""
    bands = depths if has_few_levels(depths) else np.floor(depths / _FINE_BAND)
    which = np.unique(bands, return_inverse=True)[1].reshape(depths.shape)
    return np.bincount(which.ravel(), depths.ravel()) / np.bincount(which.ravel()), which


def by_depth(
    times: Floats, atoms: Counts, trials: Counts, depths: Floats, single: bool
) -> tuple[Weighted, Floats]:
    """Condense counted atoms at many depths. Returns the rows, and the levels that they refer to.

    There is one function of depth for each atom, and one for each atom lost or, with Poisson
    loading, for each trial.
    """
    distinct, when = np.unique(times, return_inverse=True)
    band = ((depths - depths.min()) / _BAND).astype(np.int64)
    slots, groups = np.unique(when * (band.max() + 1) + band, return_inverse=True)
    amounts = atoms, trials - atoms if single else trials
    hits, misses = (two_points(groups, depths, amount.astype(float)) for amount in amounts)
    group, levels, weights = (np.concatenate(pair) for pair in zip(hits, misses, strict=True))
    is_hit = 1 * (np.arange(len(group)) < len(hits[0]))
    # A single atom's hit is a trial as well. With Poisson loading, the trials are the other rows.
    tried = np.ones_like(is_hit) if single else 1 - is_hit
    at = distinct[slots[group] // (band.max() + 1)]
    rows = Weighted(at, is_hit, tried, np.arange(len(at)), weights, np.full(len(at), np.nan))
    return rows, levels


def by_reading(times: Floats, levels: int, slots: Any, readings: Floats) -> Weighted:
    """Condense readings. A slot is `levels` times the index of a time, plus a level."""
    slots, readings, weights = _core.condense(readings, slots, len(times) * levels)
    when, level = np.divmod(slots, levels)
    return Weighted(times[when], 1 * (readings > 1), np.ones_like(when), level, weights, readings)


def tallies_of(rows: Weighted, firsts: Ints) -> Floats:
    """Return `lobatto`'s columns for each stretch of some rows. `firsts` are where those begin."""
    clear = np.isnan(rows.readings)
    counts = np.add.reduceat(rows.weights * [rows.atoms, rows.trials], firsts, axis=1)
    if clear.all():
        return np.vstack([counts, np.zeros((4, len(firsts)))])
    sizes, readings = np.diff(firsts, append=len(clear)), np.where(clear, 0, rows.readings)

    def sums(chance: Floats) -> Floats:
        mean = np.repeat(chance, sizes)
        held = 1 - (1 - mean) / (1 - mean + readings * mean)
        cells = [np.where(clear, rows.atoms, held), np.where(clear, rows.trials, 1)]
        cells += [held * (1 - held) * (held - mean) ** power for power in range(4)]
        return np.add.reduceat(rows.weights * cells, firsts, axis=1)[..., None]

    return condensed(counts[..., None], sums)[..., 0]


def condensed(counts: Floats, sums: Callable[[Floats], Floats], misread: float = 0.5) -> Floats:
    """Return `lobatto`'s columns, taken about the chance that the readings favour.

    `counts` are the rounded atoms and trials, with a last axis of sites that may be alike. `sums`
    gives what `lobatto` takes, about any chances. A share `misread` of the images round wrongly.
    """
    chance = _shrunk(*counts)
    tallies = lobatto(sums(chance), chance)
    if misread < CLEAR_ENOUGH:
        return tallies
    # Misread images put the rounded share well off, above all where it is near 0 or 1.
    for _ in range(_STEPS):
        atoms, trials, doubt = expected(tallies, chance)
        variance = chance * (1 - chance)
        worth = np.maximum(trials - doubt / variance, _LEAST_WORTH * counts[1])
        step = _shrunk(atoms - (trials - worth) * chance, worth)
        chance = np.clip(step, chance / 3, 1 - (1 - chance) / 3)
    return lobatto(sums(chance), chance)


def _shrunk(atoms: Floats, trials: Floats) -> Floats:
    usual = (atoms.sum(-1, keepdims=True) + 0.5) / (trials.sum(-1, keepdims=True) + 1)
    share = (atoms + _PRIOR_TRIALS * usual) / (trials + _PRIOR_TRIALS)
    share = np.clip(share, usual / 5 + 1e-9, 1 - (1 - usual) / 5 - 1e-9)
    return np.asarray(share.clip(1e-6, 1 - 1e-6))


def expected(tallies: Floats, mean: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the atoms, trials and doubt of `lobatto`'s columns, as `Evidence.expected` would."""
    atoms, trials, weights, seen = tallies[0], tallies[1], tallies[2:4], tallies[4:] * mean
    share = seen / (1 - mean + seen + 1e-300)
    held = weights * share
    return atoms + held.sum(0), trials + weights.sum(0), (held * (1 - share)).sum(0)


def lobatto(sums: Floats, chance: Floats) -> Floats:
    """Return clear atoms and trials, two weights and their two readings, in place of many readings.

    Near some `chance` of being seen again, a reading's likelihood is a smooth function of q, the
    chance that it leaves of an atom. Lobatto's rule on q = 0, q = 1 and two points between has the
    readings' first six moments. The `sums` are of q, of 1, and of q (1 - q) (q - chance)^n for n
    from 0 to 3.
    """
    atoms, trials, doubt, *moments = sums
    mean, second, third = np.array(moments) / np.maximum(doubt, _LEAST_DOUBT)
    variance = np.maximum(second - mean**2, 1e-12)
    skew = (third - mean * (3 * variance + mean**2)) / (2 * variance)
    half, centre = np.sqrt(variance + skew**2), np.clip(chance + mean, 1e-9, 1 - 1e-9)
    # The limits only matter where rounding has spoilt the moments of a single reading.
    below = np.clip(half - skew, 1e-15, centre * (1 - _NEAREST))
    above = np.clip(half + skew, 1e-15, (1 - centre) * (1 - _NEAREST))
    q = np.array([centre - below, centre + above])
    weights = np.array([above, below]) / (q * (1 - q))
    weights *= np.where(doubt > _LEAST_DOUBT, doubt / (above + below), 0)
    kept = np.maximum(atoms - (weights * q).sum(axis=0), 0)
    lost = np.maximum(trials - atoms - (weights * (1 - q)).sum(axis=0), 0)
    return np.array([kept, kept + lost, *weights, *(q * (1 - chance) / ((1 - q) * chance))])


def rows_of(times: Floats, levels: Ints, tallies: Floats, single: bool) -> Weighted:
    """Return the rows that have the likelihood of some of `lobatto`'s columns."""
    atoms, trials, *unclear = tallies
    weights = np.array([atoms, trials - single * atoms, *unclear[:2]])
    readings = np.array([*np.full((2, len(times)), np.nan), *unclear[2:]])
    kind, tally = np.nonzero(weights > 0)
    seen = 1 * ((kind == 0) | (readings[kind, tally] > 1))
    columns = weights[kind, tally], readings[kind, tally]
    return Weighted(times[tally], seen, 1 * (single | (kind > 0)), levels[tally], *columns)


def summed(columns: Sequence[Any], slots: Any, count: int) -> Floats:
    """Return some columns of cells summed over the shots in each slot: (columns, slots, sites)."""
    sizes, order = np.bincount(slots, minlength=count), np.argsort(slots, kind="stable")
    (used,) = np.nonzero(sizes)
    firsts, sums = (
        (np.cumsum(sizes) - sizes)[used],
        np.zeros((len(columns), count, columns[0].shape[1])),
    )
    for total, column in zip(sums, columns, strict=True):
        cells = column[order]
        if cells.dtype == np.uint8 and cells.size > _MANY_BYTES * len(used):
            parts = np.split(cells, firsts[1:])
            total[used] = [_core.sum_bytes(part)[1] for part in parts]
        else:
            total[used] = (
                cells if len(used) == len(cells) else np.add.reduceat(cells, firsts, dtype=float)
            )
    return sums
