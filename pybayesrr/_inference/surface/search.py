"""From groups of shots at some settings to their `Minimum`, with its errors and its findings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats, packed
from ..._base.findings import Advice, Finding, Findings, by_flag
from .. import rivals
from ..evidence import Evidence
from ..flags import physics_advice
from ..groups import Listed
from ..likelihood import Likelihood
from ..loading import baseline_name
from ..table import COLUMNS, TRIALS, Table
from ..variations import UNCHANGED, Variation, calibration_shifts, systematic_shifts
from .contest import Contest
from .fit import BASELINE, HEIGHT, Surface, tells_baseline
from .knobs import Knobs
from .minimum import Details, Minimum
from .prior import steepness
from .views import map_of, profiles_of

_EFFECT = 3.0  # standard deviations, by which a knob must be able to warm the atoms, or is idle
_AT_A_LIMIT = 0.02  # of the box, whose width is 2
_VAGUE, _VAGUE_BASELINE = 0.5, 0.15  # relative errors
_CLEAR_OF_THE_PRIOR = 2.0  # standard deviations
# These are about one point's temperature or one point's share of the shots. The surface takes each
# likelihood as it is, and only its minimum is judged.
_OF_A_POINT = (
    *("uninformative", "prior-bound", "upper-limit", "no-baseline"),
    *("near-depth", "formula-bias", "axial-assumed", "zero-point", "gravity-tilt"),
)


class Scan(NamedTuple):
    """Shots at some settings of some knobs."""

    knobs: Knobs
    settings: Floats  # (groups, knobs)
    evidences: Sequence[Evidence]  # one for each group
    scatter: Floats | None = None  # divides each group's log-likelihood
    shared: bool = False  # whether λ or survival is the same at every setting
    titles: tuple[str, ...] = ()  # of the knobs, if they are more than their names

    def table(self, change: Variation = UNCHANGED) -> Table:
        """Return the tallies, under any variation."""
        if not self.evidences:
            return Table(np.zeros((0, COLUMNS)), np.zeros(1, np.int64))
        table = Listed(list(map(change.evidence, self.evidences))).table
        return table if self.scatter is None else table.divided(self.scatter)


def minimum_of(
    likelihood: Likelihood, scan: Scan, found: Advice, seed: Sequence[int] = (0,)
) -> Minimum:
    """Return the minimum of a scan, in whose data some things have been `found` already."""
    knobs = scan.knobs
    surface = Surface(likelihood, scan.table(), knobs.places(scan.settings), scan.shared)
    contest = Contest(surface, knobs, np.random.default_rng(seed), thorough=True)
    best, height = contest.best[None], contest.heights[:1]
    log_temperature = surface.log_temperature(height)

    def again(change: Variation) -> Floats:
        is_same = change.evidence is UNCHANGED.evidence
        table = surface.table if is_same else scan.table(change)
        other = surface.refitted(change.likelihood(likelihood), table)
        return other.log_temperature(other.mean(best))

    variance = surface.variance(contest.probes.take([0])) + surface.fields[HEIGHT].roughness(height)
    variance *= steepness(height) ** 2
    moves = calibration_shifts(scan.evidences, again, again(UNCHANGED))
    error = math.sqrt(variance.item() + np.square(moves).sum())
    kelvin = math.exp(log_temperature.item())
    shifts = systematic_shifts(likelihood, again)

    profiles = profiles_of(contest)
    is_idle = np.array([profile.contrast < _EFFECT for profile in profiles])
    setting = knobs.setting(contest.best)
    misses = knobs.values(contest.places[contest.winners]) - knobs.values(contest.best)
    errors = np.where(is_idle, knobs.high - knobs.low, np.sqrt((misses**2).mean(axis=0)))
    details = Details(
        knobs,
        scan.titles or knobs.names,
        tuple(name for name, idle in zip(knobs.names, is_idle, strict=True) if idle),
        baseline_name(likelihood.loading),
        *_baseline(surface, best),
        {cause: kelvin * abs(np.asarray(shift).item()) for cause, shift in shifts.items()},
        profiles,
        map_of(contest),
    )
    findings = {flag: finding for flag, finding in found.items() if flag not in _OF_A_POINT}
    findings |= _on_the_temperature(surface, math.log(kelvin), error)
    if "uninformative" not in findings:
        findings |= by_flag(_at_limit(contest, details), _no_baseline(surface, details))
    values = knobs.named(setting), knobs.named(errors), kelvin, kelvin * error
    return Minimum(*values, contest.excess, details, findings)


def _baseline(surface: Surface, place: Floats) -> tuple[float, float]:
    """Return λ or survival at a place, and its error."""
    mean, probe = surface.field_at(place, BASELINE)
    sides = np.sqrt(surface.variance(probe)) * [-1, 0, 1]
    low, middle, high = surface.baseline_of(mean + sides).tolist()
    return middle, (high - low) / 2


def _at_limit(contest: Contest, details: Details) -> Finding | None:
    knobs, ends = contest.knobs, []
    for side, limit in ("lower", -1.0), ("upper", 1.0):
        place = knobs.allowed(np.full(len(knobs), limit))
        values = knobs.named(knobs.setting(place))
        for knob in np.flatnonzero(np.abs(contest.best - place) < _AT_A_LIMIT).tolist():
            if (name := knobs.names[knob]) not in details.idle:
                ends.append((name, side, values[name]))
    return Finding("at-limit", ends=tuple(ends)) if ends else None


def _no_baseline(surface: Surface, details: Details) -> Finding | None:
    is_vague = details.baseline_error > _VAGUE_BASELINE * details.baseline
    if BASELINE in surface.fields and (is_vague or not tells_baseline(surface.table)):
        return Finding("no-baseline/minimum")
    return None


def _on_the_temperature(surface: Surface, log_temperature: float, error: float) -> Findings:
    """Return what is doubtful about the temperature at the minimum."""
    likelihood, table = surface.likelihood, surface.table
    if error > _VAGUE:
        return by_flag(Finding("uninformative"))
    found = physics_advice(likelihood.curve, log_temperature)
    if np.abs(np.log(likelihood.prior) - log_temperature).min() < _CLEAR_OF_THE_PRIOR * error:
        found |= by_flag(Finding("prior-bound"))
    if (rival := rivals.rivals_of(likelihood)) and "near-depth" not in found:
        trials = packed(np.ceil(table.tallies[None, :, TRIALS]), np.int64)
        at = np.array([log_temperature])
        least, most = rivals.shifts_of(rival, at, packed(table.times[None]), trials)[:, 0].tolist()
        if max(-least, most) > error:
            found[rival.flag] = rivals.finding_on(rival, least, most)
    return found
