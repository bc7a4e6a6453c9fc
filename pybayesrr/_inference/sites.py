"""The sites of an array as groups, without an object for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Floats, Ints, Mask, packed
from .._base.findings import Finding, Findings
from .._base.frozen import cached
from . import condense
from .estimate import MOST_MISREAD, data_findings
from .evidence import Evidence
from .groups import Columns, Groups, Refit
from .likelihood import Likelihood
from .posterior import BASELINE, FLOOR, Posteriors
from .suspects import first_look, is_beyond_chance
from .table import Table
from .variations import UNCHANGED, is_in_doubt

_SAMPLE = 8  # sites, which show well enough what the errors of their calibrations do
_NEGLIGIBLE = 0.02  # of a variance, which is a hundredth of the error bar
_PIECE = 2**18  # cells that are looked at together


class SiteGroups(Groups):
    """Some sites of an array whose evidence `can_sum_sites`."""

    def __init__(self, whole: Evidence) -> None:
        self.whole, self.chosen = whole, np.arange(whole.shots.shape[1])
        self.single = whole.single
        self._times, self._when = whole.shots.distinct

    def __len__(self) -> int:
        return len(self.chosen)

    def take(self, groups: Sequence[int] | Ints) -> SiteGroups:
        """Return some of the sites."""
        if len(groups) == len(self) and np.all(np.diff(groups) == 1):
            return self
        table, some = self.table, self.with_priors(None)
        some.chosen = self.chosen[np.asarray(groups, np.int64)]
        vars(some)["table"] = table.take(np.asarray(groups, np.int64))
        return some

    def evidence(self, group: int) -> Evidence:
        """Return one site's shots."""
        return self.whole.of(self.whole.shots.take_sites([self.chosen[group]]).usable())

    @cached
    def table(self) -> Table:
        """The tallies of the sites."""
        depths = None if self.whole.depths is None else self.whole.depths[0]
        return Table.of_sites(self._times, self.whole.site_tallies(), depths)

    @property
    def _depths(self) -> Floats | None:
        depths = self.whole.depths
        return depths if depths is None or depths.size == 1 else depths[:, self.chosen]

    @property
    def could_be_single(self) -> bool:
        """Whether no trial of any site holds more than one atom."""
        return bool((self.whole.shots.atoms <= self.whole.shots.trials).all())

    def columns(self) -> Columns:
        """Return what the flags need."""
        trials, depths = np.zeros((len(self), len(self._times))), self._depths
        table = self.table
        trials[table.groups, np.searchsorted(self._times, table.times)] = table.worth
        return Columns(
            self._times[None],
            packed(np.rint(trials), np.int64),
            None if depths is None else depths[0],
            *self._findings(),
        )

    def _findings(self) -> tuple[Findings, dict[int, Findings]]:
        """Return what is doubtful about the data of every site, and all that of some others."""
        shots, common = self.whole.shots, data_findings(self.whole)
        if shots.readout is None or (images := shots.classified) is None:
            return common, {}
        common.pop("bad-site", None)
        own: dict[int, Findings] = {}
        if of_array := common.pop("bad-images", None):
            assert shots.photons is not None
            # The reader leaves gaps in their place, and its own words name them.
            gaps, bad = (_by_site(c)[self.chosen] for c in (np.isnan(shots.photons), images.bad))
            for group in np.flatnonzero(gaps + bad).tolist():
                found = Finding("bad-images/wild-shots", count=int(bad[group]), of=len(shots.times))
                own[group] = common | {"bad-images": found if bad[group] else of_array}
        # The array's images have been judged as a whole. A site that stands out is judged alone.
        strays = _by_site(images.stray)[self.chosen]
        misreads = np.nan_to_num(np.broadcast_to(shots.readout.misreads, shots.shape[1]))
        misreads = misreads[self.chosen]
        usual = (strays.sum() - strays + 1) / len(self)
        odd = is_beyond_chance(strays, np.maximum(usual, misreads * len(shots.times)), len(self))
        if "misread-images" not in common:
            odd |= misreads > MOST_MISREAD
        for group in np.flatnonzero(odd).tolist():
            own[group] = own.get(group, common) | data_findings(self.evidence(group))
        return common, own

    def looks(self, likelihood: Likelihood, fitted: Posteriors) -> Floats:
        """Return the first look at each site's rows, as `suspicions` takes it."""
        summary, table = fitted.summary, self.table_with_priors
        flights, tangent = (
            likelihood.curve.flight(self._times)[:, None],
            np.ones((2, len(self._times), len(self))),
        )
        assert fitted.tangent is not None
        (released,) = np.nonzero(table.times)
        when = np.searchsorted(self._times, table.times[released])
        tangent[:, when, table.groups[released]] = fitted.tangent[:, released]
        means = summary[BASELINE] * (tangent[0] + summary[FLOOR] * (1 - tangent[0]))
        when, counts = self._rows(means)
        looks = []
        for first in range(0, len(self), step := 1 + _PIECE // len(when)):
            some = slice(first, first + step)
            columns = [*(count[:, some] for count in counts), *tangent[:, when, some]]
            looks.append(
                first_look(likelihood, summary[:, some], flights[when].T, *(c.T for c in columns))
            )
        return np.hstack(looks)

    def _rows(self, means: Floats) -> tuple[Ints, list[Any]]:
        """Return each row's time, and the atoms, the trials and the doubt as (rows, sites)."""
        whole, shots = self.whole, self.whole.shots
        slots, when = whole.slots
        # One atom can neither scatter nor be far off, so only a drift needs the shots' order.
        one_each = whole.single and (whole.uses_counts or shots.trials.max() <= 1)
        is_summed = one_each and len(when) > len(self._times)
        if not is_summed:
            slots, when = np.arange(len(slots)), self._when
        counts: Any = shots.atoms, shots.trials
        if whole.uses_counts:
            from .detector import margins

            mean = np.full((len(self._times), shots.shape[1]), 0.5)
            mean[:, self.chosen] = means
            counts = (whole.sums_about(mean) if is_summed else margins(shots, slots, mean[when]))[1]
        elif is_summed:
            counts = condense.summed(counts, slots, len(when))
        counts = [*counts, np.broadcast_to(0.0, counts[0].shape)][:3]
        is_all = len(self) == shots.shape[1] and np.all(np.diff(self.chosen) == 1)
        return when, counts if is_all else [count[:, self.chosen] for count in counts]

    def calibration_variances(
        self, refit: Refit, usual: Floats, references: Sequence[Evidence] | None = None
    ) -> Floats:
        """Return what the errors of each site's calibration add to the `usual` values' variances.

        A few sites are fitted again, and the others are placed among them by how doubtful they are.
        """
        shots, added = self.whole.shots, np.zeros_like(usual)
        if not self.whole.uses_counts or shots.readout is None:
            return added
        doubts = np.nan_to_num(shots.readout.misreads * shots.readout.error_sizes())
        doubts = np.broadcast_to(doubts, shots.shape[1])[self.chosen]
        (doubtful,) = np.nonzero(is_in_doubt(doubts, len(shots.times), _NEGLIGIBLE))
        if not len(doubtful):
            return added
        ranks = np.linspace(0, len(doubtful) - 1, min(_SAMPLE, len(doubtful))).round().astype(int)
        sample = doubtful[np.argsort(doubts[doubtful])[ranks]]
        sample = np.sort(sample)
        part = shots.take_sites(self.chosen[sample])
        assert part.readout is not None
        priors = None if self.priors is None else self.priors[:, sample]
        centres = [
            refit(SiteGroups(self.whole.of(own)).with_priors(priors), UNCHANGED)
            for own in (part, *(part.replace(readout=moved) for moved in part.readout.moved(1)))
        ]
        variances = np.square(centres[1:] - centres[0]).sum(axis=0)
        order = np.argsort(doubts[sample])
        for row, known in zip(added, variances, strict=True):
            row[doubtful] = np.interp(doubts[doubtful], doubts[sample][order], known[order])
        added[:, sample] = variances
        return added


def _by_site(cells: Mask) -> Ints:
    return _core.sum_bytes(packed(cells.view(np.uint8), np.uint8))[1].astype(np.int64)
