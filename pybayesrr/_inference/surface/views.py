"""The surface along each knob through its minimum, and over two knobs, as plain arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.checks import Floats
from .contest import Contest
from .fit import HEIGHT
from .prior import rise_of, steepness

_POINTS = 61  # along a knob
_BINS = 16  # into which the data are averaged along it
_OFF_THE_LINE = 0.4  # of log T. A setting that differs more from the line says little about it.
_VAGUE = 0.5  # the error of log T beyond which a bin is not worth showing


class Profile(NamedTuple):
    """The temperature along one knob, with the others at their best. All is in kelvin."""

    values: Floats  # of the knob
    temperature: Floats
    band: Floats  # (2, values): one standard deviation to each side
    contrast: float  # the most standard deviations by which any of it is warmer than the minimum
    data: Floats  # (4, bins): the knob, the temperature, and that less and plus its error


class Map(NamedTuple):
    """The temperature over two knobs."""

    values: Floats  # (2, points)
    temperature: Floats  # (second knob, first knob). NaN where hardly an atom is kept.
    measured: Floats  # (settings, 2)


def profiles_of(contest: Contest) -> list[Profile]:
    """Return the profile along each knob."""
    own = contest.surface.own_readings()
    return [_profile(contest, knob, *own) for knob in range(len(contest.knobs))]


def _profile(contest: Contest, knob: int, own: Floats, information: Floats) -> Profile:
    surface, best, along = contest.surface, contest.probes.take([0]), np.linspace(-1, 1, _POINTS)

    def line(values: Floats) -> Floats:
        return np.where(np.arange(len(contest.knobs)) == knob, values[:, None], contest.best)

    heights, probes = surface.field_at(line(along))
    variance, logs = surface.variance(probes), surface.log_temperature(heights)
    apart = variance + surface.variance(best) - 2 * surface.covariance(probes, best)[:, 0]
    contrast = (heights - contest.heights[0]) / np.sqrt(np.maximum(apart, 0) + 1e-6)
    band = surface.log_temperature(heights + np.outer([-1, 1], np.sqrt(variance)))

    # A setting off the line is moved onto it, by the difference that the surface has between them.
    x, smooth = surface.nodes[:, knob], surface.mean(surface.nodes)
    off = rise_of(smooth) - rise_of(surface.mean(line(x)))
    rough = surface.fields[HEIGHT].roughness(smooth) * steepness(smooth) ** 2
    weights = information / (1 + information * rough) * (np.abs(off) < _OFF_THE_LINE)
    distinct, bins = np.unique(x, return_inverse=True)
    if len(distinct) > _BINS * (2 if len(contest.knobs) > 1 else 4):
        bins = np.rint((x + 1) / 2 * (_BINS - 1)).astype(int).clip(0, _BINS - 1)
    sums = np.array([np.bincount(bins, weights * each) for each in (1, x, own - off)])
    total, x, y = sums[:, sums[0] > _VAGUE**-2]
    kelvin = np.exp(y / total + np.outer([0, -1, 1], total**-0.5))
    values, at = (contest.knobs.values(line(each))[:, knob] for each in (along, x / total))
    return Profile(values, np.exp(logs), np.exp(band), contrast.max(), np.vstack([at, kelvin]))


def map_of(contest: Contest) -> Map | None:
    """Return the map, if there are two knobs."""
    if len(contest.knobs) != 2:
        return None
    surface, along = contest.surface, np.linspace(-1, 1, _POINTS)
    places = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    kelvin = np.exp(surface.log_temperature(surface.mean(places)))
    kelvin = np.where(contest.keeps_atoms(places), kelvin, np.nan).reshape(_POINTS, _POINTS)
    values = contest.knobs.values(np.column_stack([along, along])).T
    return Map(values, kelvin, contest.knobs.values(surface.nodes))
