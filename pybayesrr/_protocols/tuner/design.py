"""Choosing the shots that best tell the likely minima apart. Most are on the flanks of the dip."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._base.checks import Floats, Ints
from ..._inference.surface.contest import Contest
from ..._inference.surface.fit import BASELINE, FLOOR, HEIGHT, Probes

_GAPS = 48  # draws whose winners are to be told from the best place
_OWN_WEIGHT = 0.1  # of the temperature at the best place, beside all of those
_LEVELS = 24  # of temperature, at which the best release time is worked out
_MOST_TIMES = 128
_DISTRUST = 0.01  # a variance for each squared unit of height: far up, the surface says less
# A second dip can hide where the surface is only extrapolated. So every few picks, one goes where
# it would be lowest if it were out by this many standard deviations.
_SCOUT_EVERY, _DARING = 4, 5.0
# The flanks cannot show a bottom that is sharper or flatter than the surface expects. So every few
# picks, one goes to the best place itself, and the temperature that is quoted rests on those too.
_VISIT_EVERY = 5


def best_shots(
    contest: Contest, times: Floats, trials: float, checks_baseline: bool
) -> Iterator[tuple[Floats, float]]:
    """Yield places and release times, each the best for so many trials after those before it.

    If it `checks_baseline`, the first is at the earliest time, near the best place.
    """
    surface, count = contest.surface, len(contest.places)
    shots, when, place = _options(contest, times, trials)
    heights = contest.heights[place]
    lasting = 1 + _DISTRUST * (shots.weights[HEIGHT] * np.maximum(heights, 0)) ** 2
    for k, field in surface.fields.items():
        lasting += shots.weights[k] ** 2 * field.roughness(heights)
    variance = surface.variance(shots) + lasting
    most, has_atoms = surface.variance(contest.probes), contest.keeps_atoms(contest.places)
    # A setting gets its best time first, so that each is also a point of a series.
    is_open = (np.arange(len(place)) < count) | ((place > 0) & (place <= len(surface.nodes)))

    # What is to be learnt: the height of the best place, and of each winner above it.
    targets = contest.probes.take([0, *contest.winners[:_GAPS].tolist()])
    gaps = np.eye(len(targets.places))
    gaps[1:, 0] = -1
    doubts = (gaps @ surface.covariance(targets, targets) * gaps).sum(axis=1)
    weights = np.r_[_OWN_WEIGHT * _GAPS, np.ones(_GAPS)] / np.sqrt(np.maximum(doubts, 1e-8))
    shared = gaps @ surface.covariance(targets, shots)

    taken = np.empty((0, len(when)))
    wanted = None
    while True:
        if wanted is not None:
            costs = np.arange(len(place)) != wanted
        elif checks_baseline and not len(taken) and (early := is_open & (when == times[0])).any():
            costs = np.where(early, np.abs(shots.places - contest.best).sum(axis=1), np.inf)
        elif len(taken) % _VISIT_EVERY == 1:
            costs = np.arange(len(place))
        elif (len(taken) + 1) % _SCOUT_EVERY == 0:
            doubt = np.maximum(variance - lasting, 0) / (shots.weights[HEIGHT] ** 2 + 1e-9)
            hopes = contest.heights - _DARING * np.sqrt(np.minimum(doubt[:count], most))
            costs = np.where(has_atoms, hopes, np.inf)
        else:
            costs = -(weights @ shared**2) / variance
        pick = int(costs.argmin())
        pick, wanted = (pick, None) if is_open[pick] else (int(place[pick]), pick)
        yield shots.places[pick], float(when[pick])
        is_open |= place == place[pick]
        column = surface.covariance(shots.take([pick]), shots)[0] - taken[:, pick] @ taken
        column, told = column / np.sqrt(variance[pick]), shared[:, pick] / np.sqrt(variance[pick])
        shared, variance = shared - np.outer(told, column), np.maximum(variance - column**2, 1)
        taken = np.vstack([taken, column])


def _options(contest: Contest, times: Floats, trials: float) -> tuple[Probes, Floats, Ints]:
    """Return the shots to choose from, scaled to unit noise, their times, and each one's place.

    Each of the contest's places has its best time. Then come the earliest, for an unknown baseline,
    and the latest, for an unknown floor.
    """
    surface, places = contest.surface, contest.places
    means, probes = zip(
        (contest.heights, contest.probes),
        *(surface.field_at(places, k) for k in (BASELINE, FLOOR)),
        strict=True,
    )
    values, ends = np.array(means), {BASELINE: times[0], FLOOR: times[-1]}
    others = [time for field, time in ends.items() if field in surface.fields]
    when = np.r_[_best_times(contest, values, times), np.repeat(others, len(places))]
    place = np.tile(np.arange(len(places)), 1 + len(others))
    weights = np.sqrt(trials) * surface.sensitivity(values[:, place], when)
    explained = sum(
        weights[k] * np.tile(probes[k].explained, 1 + len(others)) for k in surface.fields
    )
    return Probes(places[place], weights, np.asarray(explained)), when, place


def _best_times(contest: Contest, values: Floats, times: Floats) -> Floats:
    """Return the time that tells the most of each place's temperature, wherever that may lie."""
    surface = contest.surface
    times = times[:: -(-len(times) // _MOST_TIMES)]
    doubt = np.sqrt(surface.variance(contest.probes))
    heights = values[HEIGHT] + np.outer([-1, 0, 1], doubt)
    levels = np.quantile(heights, np.linspace(0, 1, _LEVELS))
    grid = np.tile(values[:, :1, None], (1, _LEVELS, 1))
    grid[HEIGHT, :, 0] = levels
    information = surface.sensitivity(grid, times)[HEIGHT] ** 2
    information /= information.max(axis=1, keepdims=True) + 1e-300
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, heights)
    return np.asarray(times[information[nearest].sum(axis=0).argmax(axis=1)])
