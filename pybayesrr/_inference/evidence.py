"""A record as the kernels take it. It is checked and reduced once, and serves every refit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, Mask, packed, require
from .._base.errors import InputError
from .._base.frozen import cached
from .._data.record import Record, shots_of
from .._data.shots import Shots
from .._physics.curve import Curve
from .._physics.depths import bare_fraction_at, compiled_at
from . import condense
from .likelihood import MOST_IN_A_SHOT, Likelihood

_MOST_BRIGHT = 0.1  # of the images. At three widths, 7% of the full ones round to two atoms.
_SURELY_LOST = 1e-4  # odds that an image holds an atom
_WORTH_BINNING, _FEWEST_BINNED = 16, 512  # readings at one setting, and in all
_MANY_CELLS, _MANY_SITES = 2**14, 8  # from which an array is summed straight from its counts
_DEPTH_RANGE = 1e3  # a factor, beyond which a depth is a slip of units
_NEAR = 0.01  # a squared distance between two means, over the variance of one trial
_STRETCHES = 4  # of a run. Sums over these still show nine tenths of a trend.
_WORTH_STRETCHES = 3  # shots at each time in each stretch


class NoTrials(InputError):
    """There is nothing to fit."""


class Reduced(NamedTuple):
    """As few rows as give some likelihood, and the depth of each of their sites."""

    rows: _core.Rows
    levels: Floats | None

    def for_kernels(self, likelihood: Likelihood) -> tuple[_core.Likelihood, _core.Rows]:
        """Return a likelihood at these depths, and the rows to give it."""
        if self.levels is None:
            return likelihood.compiled, self.rows
        return likelihood.compile(compiled_at(likelihood.curve, self.levels)), self.rows


class Evidence:
    """Shots without bad images, for a loading. Any likelihood with that loading can fit them.

    Attributes
    ----------
    depths
        Logarithms of multiples of the model's depth, which broadcast against the cells. Or None.
    uses_counts
        Whether photon counts stand in for the atoms. They need the widths of the peaks, and an
        image before the release must be of single atoms.
    """

    def __init__(self, shots: Shots, single: bool, depth: float = math.nan) -> None:
        self.shots, self.single, self._depth = shots, single, depth
        readout = shots.readout
        self.uses_counts = bool(readout and readout.peaks) and (single or shots.before is None)
        self._last_pass: tuple[Floats, tuple[Floats, Floats]] | None = None
        self.depths: Floats | None = None
        if shots.depths is not None and shots.size:
            self.depths = np.log(shots.depths / depth if shots.depths_in_kelvin else shots.depths)
        self.has_one_depth = self.depths is None or self.depths.size == 1
        self._compiled: tuple[Curve, _core.Curve] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Evidence, (self.shots, self.single, self._depth)

    def of(self, shots: Shots, single: bool | None = None) -> Evidence:
        """Return the evidence of other shots, or for the other loading."""
        return Evidence(shots, self.single if single is None else single, self._depth)

    @property
    def was_released(self) -> bool:
        """Whether any trial came after a release, and so tells of the temperature."""
        return bool(self.shots.times.dot(self.shots.totals[1]))

    @property
    def can_scatter(self) -> bool:
        """Whether any shot could scatter more than counting allows. A single atom cannot."""
        return bool(self.shots.totals[1].max(initial=0) > self.single)

    def flat(self, values: Any, dtype: type = np.float64) -> Any:
        """Return values that broadcast against the cells as a row for each."""
        return packed(self.shots.spread(values), dtype).reshape(-1)

    @cached
    def _detector(self) -> tuple[_core.Detector, Floats]:
        """For Poisson loading, the detector, and the counts without their neighbours' light."""
        from .detector import detector_of

        assert self.shots.readout is not None
        readout, counts, _ = self.shots.readout.unmixed(self.shots.photons, None)
        return detector_of(readout, False, int(self.shots.atoms.max(initial=0))), counts

    @cached
    def readings(self) -> Floats:
        """For single atoms, each cell's photon counts as one number, or NaN. See `detector`."""
        from .detector import readings_of

        return packed(readings_of(self.shots)).ravel()

    @cached
    def _counted(self) -> Mask | None:
        """The cells of single atoms that have trials but no image, if there are any."""
        counted = np.isnan(self.readings).reshape(self.shots.shape)
        counted &= self.shots.trials > 0
        return counted if counted.any() else None

    @cached
    def levels(self) -> tuple[Floats, Ints] | None:
        """Some depths, and which of them stands for each of `depths`."""
        return None if self.depths is None else condense.levels_of(self.depths)

    def rows_of(self, cells: Ints | None) -> _core.Rows:
        """Return a row for each of some cells, or for all. Their sites are the `levels`."""
        shots = self.shots

        def column(values: Any, dtype: type = np.float64) -> Any:
            return self.flat(values, dtype) if cells is None else self.flat(values, dtype)[cells]

        times = column(shots.times[:, None])
        rows = _core.Rows(times, column(shots.atoms, np.int64), column(shots.trials, np.int64))
        if self.levels:
            rows.place(column(self.levels[1], np.int32))
            rows.weigh(np.ones(len(times)))
        if self.uses_counts and self.single:
            rows.read(column(self.readings.reshape(shots.shape)))
        elif self.uses_counts:
            sites = None if cells is None else packed(cells % shots.shape[1], np.int32)
            rows.image(self._detector[0], column(self._detector[1]), sites)
        return rows

    @cached
    def cells(self) -> _core.Rows:
        """A row for each cell."""
        return self.rows_of(None)

    @cached
    def reduced(self) -> Reduced:
        """As few rows as give the same likelihood."""
        if not self.uses_counts and self.has_one_depth:
            atoms, trials = self.shots.totals
            columns = packed(self.shots.times), packed(atoms, np.int64), packed(trials, np.int64)
            return Reduced(_core.Rows(*columns), None if self.depths is None else self.depths[0])
        if (condensed := self._condensed) is not None:
            return Reduced(condensed[0].for_kernels(), condensed[1])
        return Reduced(self.cells, self.levels[0] if self.levels else None)

    @property
    def weighted(self) -> tuple[condense.Weighted, Floats | None]:
        """The same as columns, but with the photon counts of Poisson loading rounded."""
        shots, reads = self.shots, self.uses_counts and self.single
        if not reads and self.has_one_depth:
            rows = condense.counted(shots.times, *shots.totals)
            return rows, None if self.depths is None else self.depths[0]
        if (condensed := self._condensed) is not None:
            return condensed
        levels, level = self.levels or (None, np.zeros((1, 1), np.int64))
        columns = shots.times[:, None], shots.atoms, shots.trials, level
        rows = condense.counted(*(shots.spread(column).ravel() for column in columns))
        return rows._replace(readings=self.readings) if reads else rows, levels

    @property
    def can_sum_sites(self) -> bool:
        """Whether each site's shots at one time can be summed to a tally."""
        is_steady = self.depths is None or len(self.depths) == 1
        return bool(self.shots.size) and is_steady and (self.single or not self.uses_counts)

    @cached
    def _is_summed(self) -> bool:
        is_large = self.shots.size >= _MANY_CELLS and self.shots.shape[1] >= _MANY_SITES
        return is_large and self.uses_counts and self.can_sum_sites

    def site_tallies(self, pooled: bool = False) -> Floats:
        """Return `lobatto`'s columns as (columns, distinct times, sites), or `pooled` as one."""
        shots, (times, when) = self.shots, self.shots.distinct
        if pooled:
            counts = np.array([np.bincount(when, total) for total in shots.totals], float)[
                ..., None
            ]
        else:
            counts = condense.summed([shots.atoms, shots.trials], when, len(times))
        if not self.uses_counts:
            return counts

        def sums(chance: Floats) -> Floats:
            found = self._pass(chance)[1].reshape(6, -1, len(times), shots.shape[1])
            return np.asarray(found.sum(axis=(1, 3))[..., None] if pooled else found.sum(axis=1))

        assert shots.readout is not None
        return condense.condensed(counts, sums, shots.readout.misread)

    @cached
    def _condensed(self) -> tuple[condense.Weighted, Floats | None] | None:
        """Weighted rows and their levels of depth, if the cells are worth condensing."""
        shots, depths = self.shots, self.depths
        if self.uses_counts and self.single:
            return self._from_sums() if self._is_summed else self._from_readings()
        if self.uses_counts or depths is None or condense.has_few_levels(depths):
            return None
        shots = shots.tallied() if shots.sites else shots
        columns = shots.times[:, None], shots.atoms, shots.trials, depths
        times, atoms, trials, depths = (shots.spread(column).ravel() for column in columns)
        return condense.by_depth(times, atoms, trials, depths, self.single)

    def _from_sums(self) -> tuple[condense.Weighted, Floats | None]:
        levels, level = self.levels or (None, np.zeros((1, 1), np.int64))
        tallies = self.site_tallies(pooled=level.size == 1)
        times, level = np.broadcast_arrays(self.shots.distinct[0][:, None], level)
        return condense.rows_of(times.ravel(), level.ravel(), tallies.reshape(6, -1), True), levels

    def _from_readings(self) -> tuple[condense.Weighted, Floats | None] | None:
        shots = self.shots
        if shots.size < _FEWEST_BINNED:
            return None
        times, when = shots.distinct
        levels, level = self.levels or (None, np.zeros(1, np.int64))
        count = 1 if levels is None else len(levels)
        if shots.size < _WORTH_BINNING * len(times) * count:
            return None
        slots = self.flat((when[:, None] * count + level).astype(np.int32), np.int32)
        rows = condense.by_reading(times, count, slots, self.readings)
        if self._counted is not None:
            counted = self._counted.reshape(-1)
            when, level = np.divmod(slots[counted], count)
            atoms, trials = (column.reshape(-1)[counted] for column in (shots.atoms, shots.trials))
            rows = condense.joined([rows, condense.counted(times[when], atoms, trials, level)])
        return rows, levels

    def for_kernels(self, likelihood: Likelihood) -> tuple[_core.Likelihood, _core.Rows]:
        """Return a likelihood at the depths of these shots, and the rows to give it."""
        rows, levels = self.reduced
        if levels is None:
            return likelihood.compiled, rows
        return likelihood.compile(self.curve_for_kernels(likelihood.curve)), rows

    def curve_for_kernels(self, curve: Curve) -> _core.Curve:
        """Return a curve at the depths of these shots. The last one is kept, for the residuals."""
        if (levels := self.reduced.levels) is None:
            return curve.compiled
        if (kept := self._compiled) is None or kept[0] is not curve:
            kept = self._compiled = curve, compiled_at(curve, levels)
        return kept[1]

    def expected(self, mean: Floats) -> Floats:
        """Return each cell's atoms, its trials, and the variance of its atoms, on a first axis.

        Where photon counts leave the atoms in doubt, they are the expected number, given the
        `mean` of a trial in that cell. A residual's variance is then less by that variance.
        """
        shots = self.shots
        if self.uses_counts and self.single:
            readings = self.readings.reshape(len(shots.times), -1)
            means = mean.reshape(len(mean), -1)
            if len(means) < len(readings):
                means = np.broadcast_to(means, (len(readings), mean[0].size))
            found = _core.expected_singles(readings, packed(means)).reshape(3, *shots.shape)
            if (counted := self._counted) is not None:
                found[:2, counted] = shots.atoms[counted], shots.trials[counted]
            return found
        return self.cells.expected(self.flat(mean)).reshape(3, *self.shots.shape)

    def margins(self, mean: Floats) -> tuple[Floats, Floats] | None:
        """Return those summed by shot, and by time and site, if that is quicker than the cells.

        The `mean` is (distinct times, 1 or sites).
        """
        if not self._is_summed:
            return None
        by_shot, by_site = self.sums_about(mean, by_shot=True)
        return by_shot, by_site.reshape(3, -1, len(mean), self.shots.shape[1]).sum(axis=1)

    @cached
    def slots(self) -> tuple[Ints, Ints]:
        """Each shot's slot, and each slot's time. A long run has those times in each stretch."""
        times, when = self.shots.distinct
        stretches = _STRETCHES if len(when) >= _WORTH_STRETCHES * _STRETCHES * len(times) else 1
        slots = np.arange(len(when)) * stretches // len(when) * len(times) + when
        return slots, np.tile(np.arange(len(times)), stretches)

    def _pass(self, mean: Floats) -> tuple[Floats, Floats]:
        from .detector import margins

        slots, when = self.slots
        self._last_pass = mean, margins(self.shots, slots, mean[when])
        return self._last_pass[1]

    def sums_about(self, mean: Floats, by_shot: bool = False) -> tuple[Floats, Floats]:
        """Return what is `expected` of photon counts, summed by shot and by slot and site.

        The first is only good if it is asked for. The last pass over the images is moved to the
        `mean` by its slope, if that is near, or if they are so clear that they hardly depend on it.
        """
        assert self.shots.readout is not None
        chance, (shots, sites) = self._last_pass or (mean, self._pass(mean))
        variance = chance * (1 - chance) + 1e-300
        slope, scale = (mean - chance) / variance, mean * (1 - mean) / variance
        is_clear = self.shots.readout.misread < condense.CLEAR_ENOUGH
        is_far = not is_clear and np.max(slope * (mean - chance)) > _NEAR
        if is_far or (by_shot and slope.shape[1] > 1 and slope.any()):
            shots, sites = self._pass(mean)
            return shots, sites[:3]

        def moved(sums: Floats, at: Any) -> Floats:
            return np.array([sums[0] + sums[2] * slope[at], sums[1], sums[2] * scale[at]])

        return moved(shots, (self.shots.distinct[1], 0)), moved(sites, self.slots[1])

    def bare_fractions(self, likelihood: Likelihood, temperatures: Floats) -> Floats:
        """Return f without the floor, as (temperatures, ...), to broadcast against the cells."""
        curve, shots, depths = likelihood.curve, self.shots, self.depths
        kelvin = temperatures.reshape(-1, 1, 1)
        if depths is not None and len(depths) > 1:  # they change from shot to shot
            return bare_fraction_at(curve, depths, kelvin, curve.flight(shots.times)[:, None])
        times, which = shots.distinct
        flights = curve.flight(times)[:, None]
        if depths is None:
            return curve.bare_fraction(kelvin, flights).take(which, axis=1)
        return bare_fraction_at(curve, depths, kelvin, flights).take(which, axis=1)

    @property
    def typical_depth(self) -> float:
        """The log depth by which flags judge: the model's, unless all depths lie to one side."""
        if (depths := self.depths) is None:
            return 0.0
        return float(
            depths.item() if self.has_one_depth else np.clip(0, depths.min(), depths.max())
        )

    def typical_curve(self, likelihood: Likelihood) -> Curve:
        """Return the curve at that depth."""
        depth = self.typical_depth
        return likelihood.curve.deeper(math.exp(depth)) if depth else likelihood.curve

    def mean_curve(self, likelihood: Likelihood) -> Callable[[Floats, Floats], Floats]:
        """Return f(temperature, time), averaged over the trials' depths at the nearest time."""
        curve, shots = likelihood.curve, self.shots
        if self.depths is None:
            return curve.fraction
        used = self.flat(shots.trials) > 0
        taken, when = np.unique(self.flat(shots.times[:, None])[used], return_inverse=True)
        rule = condense.two_points(
            when, self.flat(self.depths)[used], self.flat(shots.trials)[used]
        )
        depths, weights = (column.reshape(2, -1).T for column in rule[1:])
        shares = weights / weights.sum(axis=1, keepdims=True)

        def fraction(temperature: Floats, time: Floats) -> Floats:
            near = np.searchsorted((taken[1:] + taken[:-1]) / 2, time)
            flight = curve.flight(time)[..., None]
            each = bare_fraction_at(curve, depths[near], temperature[..., None], flight)
            f = np.sum(shares[near] * each, axis=-1)
            return np.asarray(f + curve.floor * (1 - f))

        return fraction


def evidence_of(likelihood: Likelihood, record: Record, empty: bool = False) -> Evidence:
    """Return the evidence of a record, if it can have happened. It may be `empty` if allowed."""
    shots, trap = shots_of(record).usable(), likelihood.curve.trap
    if likelihood.single and shots.readout is not None:
        shots = _one_atom_at_most(shots)
    if shots.depths is not None and not likelihood.curve.built_in:
        raise InputError("depths need a built-in recapture model: your own takes no depth")
    evidence = Evidence(shots, likelihood.single, trap.depth if trap else math.nan)
    is_plain = shots.sites is None and shots.readout is None
    if evidence.depths is not None:
        is_plain &= evidence.has_one_depth and abs(evidence.depths.item(0)) < math.log(_DEPTH_RANGE)
    if not (is_plain and likelihood.compiled.accepts(evidence.reduced.rows)):
        _check(likelihood, evidence)
        if not (empty or shots.trials.any()):
            why = " ".join(
                str(shots.advice.get(flag, ""))
                for flag in ("bad-site", "bad-images", "uninformative")
            ).strip()
            raise NoTrials(why or "the record is empty: it holds no trials")
    return evidence


def _one_atom_at_most(shots: Shots) -> Shots:
    """Take a few very bright images of single atoms for one atom each."""
    assert shots.photons is not None
    assert shots.readout is not None
    if shots.readout.peaks != 2 or shots.atoms.max(initial=0) <= 1:
        return shots
    bright = (shots.atoms > 1) & ~np.isnan(shots.photons)
    if bright.sum() > 1 + _MOST_BRIGHT * bright.size:
        return shots
    return shots.replace(atoms=np.where(bright, 1, shots.atoms))


def _check(likelihood: Likelihood, evidence: Evidence) -> None:
    """Raise an error that names the first cell that cannot have happened."""
    shots = evidence.shots
    atoms, trials = shots.atoms, shots.trials
    likelihood.curve.times(shots.times)
    if evidence.depths is not None:
        ratios = np.exp(evidence.depths)
        rule = (
            "a depth needs a unit, or else it is a multiple of the model's, and this is implausible"
        )
        require((ratios < _DEPTH_RANGE) & (ratios > 1 / _DEPTH_RANGE), ratios, "the depth", rule)
    if not likelihood.single:
        rule = f"the limit is {MOST_IN_A_SHOT:g} atoms a shot; are these photon counts?"
        require(atoms <= MOST_IN_A_SHOT * trials.astype(float), atoms, "atoms", rule)
        return
    rule = "more atoms were recaptured than loaded (for single atoms, trials counts those loaded)"
    require(atoms <= trials, atoms, "atoms", rule)
    if likelihood.lossless:
        rule = "an atom was lost at t = 0, yet survival is fixed at 1; leave survival unknown"
        kept = atoms == trials
        if evidence.uses_counts:  # a misread image is no loss
            seen, tried, _ = evidence.expected(np.full(1, 0.5))
            kept = seen >= _SURELY_LOST * tried
        flies = likelihood.curve.flight(shots.times)[:, None] > 0
        require(flies | kept, atoms, "atoms", rule)
