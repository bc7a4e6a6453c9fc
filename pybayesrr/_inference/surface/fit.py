"""The posterior of the surfaces, given every tally's own likelihood.

It is Laplace's approximation, by Fisher scoring. Each round makes the likelihood linear about the
present surfaces, solves for new ones, and lets their scales take a step too.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base.checks import Floats, Ints
from ..likelihood import MOST_FLOOR, Likelihood
from ..loading import shot_variance
from ..table import ATOMS, TANGENT, TRIALS, Table
from .prior import Baseline, Constant, Field, Height, height_of, rise_of, steepness

HEIGHT, BASELINE, FLOOR, _SMOOTH = range(4)  # the three fields, and a part of the first
MOST_NODES = 400  # settings that are told apart. The work goes as the cube of their number.
_ROUNDS, _UNSCALED = 30, 2  # the most, and those before the scales are first touched
_SETTLED, _SCALES_SETTLED = 0.02, 0.05  # steps of log T, and of the logarithm of a scale
_LONGEST_STEP = 1.0  # of any field, within which the likelihood is about linear
_LEAST_VARIANCE = 1e-6  # of a trial
_LEAST_WORTH = 0.05  # of a trial whose image is unclear


class Probes(NamedTuple):
    """Some quantities, each a weighted sum of the fields at one place."""

    places: Floats  # (probes, knobs)
    weights: Floats  # (fields, probes)
    explained: Floats  # (rows, probes): its products are what the data take off their covariance

    def take(self, some: Ints | list[int]) -> Probes:
        """Return some of them."""
        return Probes(self.places[some], self.weights[:, some], self.explained[:, some])


class Surface:
    """Temperature and baseline over the box, from a table with a group for each of some places.

    Attributes
    ----------
    nodes : (nodes, knobs)
        The places. Beyond `MOST_NODES`, neighbours are merged.
    bottom : float
        The log temperature at which the height is 0: about the lowest.
    """

    def __init__(
        self, likelihood: Likelihood, table: Table, places: Floats, shared: bool = False
    ) -> None:
        self.likelihood, self.table = likelihood, table
        self.nodes, self._node_of = _merged(places, table.sums(table.worth))
        self.fields = _fields(likelihood, table, places.shape[1], shared)
        self._bounds = np.log(likelihood.prior)
        self.bottom = float(self._bounds.mean())
        # At each node: log T, the other two fields, and log T without its roughness.
        self._values = np.zeros((4, len(self.nodes)))
        for k, field in self.fields.items():
            self._values[k] = field.mean(self.nodes)
        self._values[[HEIGHT, _SMOOTH]] = self.log_temperature(self._values[HEIGHT])
        self._pulls = {k: np.zeros(0) for k in self.fields}
        self._levers = {k: np.zeros((0, 0)) for k in self.fields}
        self._fit(rescale=True)

    def refitted(self, likelihood: Likelihood, table: Table) -> Surface:
        """Return the surface with the same scales, for slightly different assumptions."""
        other = copy.copy(self)
        other.likelihood, other.table, other.fields = likelihood, table, copy.deepcopy(self.fields)
        Surface._fit(other, rescale=False)
        return other

    def _fit(self, rescale: bool) -> None:
        damping, last = 1.0, np.zeros_like(self._values)
        for turn in range(_ROUNDS if len(self.nodes) else 0):
            heights, step = self._solve()
            # A step that undoes half of the last one is a swing, and those that follow are shorter.
            turns_back = np.vdot(step, last) < -0.5 * np.vdot(last, last)
            damping, last = damping / 2 if turns_back else min(1.2 * damping, 1), step
            self._values = self._values + damping * step
            moved = np.abs(step[HEIGHT] * steepness(heights)).max()  # the cold nodes matter most
            if turn == _ROUNDS - 1 or (moved < _SETTLED and not rescale):
                return
            if rescale and turn >= _UNSCALED:
                steps = [
                    field.rescale(self.nodes, heights, self._pulls[k], lever.T @ lever)
                    for k, field in self.fields.items()
                    if len(field.logs) and (lever := self._levers[k]).size
                ]
                rescale = max(steps) > _SCALES_SETTLED and turn < _ROUNDS // 2

    def _solve(self) -> tuple[Floats, Floats]:
        """Make one round. Returns the smooth heights at the nodes, and a step of the values."""
        from scipy.linalg import cholesky, solve_triangular

        nodes, now = self.nodes, self._values.copy()
        self.bottom = float(now[_SMOOTH].min())
        self.fields[HEIGHT].level = self._bounds.mean() - self.bottom  # the model's prior stays put
        smooth = height_of(now[_SMOOTH] - self.bottom)
        now[HEIGHT] = height_of(now[HEIGHT] - self.bottom)
        node, slopes, data = self._rows()
        slopes[HEIGHT] *= steepness(now[HEIGHT])[node]

        covariance, priors = np.eye(len(node)), {}
        for k, field in self.fields.items():
            priors[k] = field.between(nodes, nodes) + np.diag(field.roughness(smooth))
            covariance += slopes[k, :, None] * priors[k].take(node, 0).take(node, 1) * slopes[k]
            data = data + slopes[k] * (now[k] - field.mean(nodes))[node]
        root = cholesky(covariance, lower=True, check_finite=False)
        inverse = solve_triangular(root, np.eye(len(node)), lower=True, check_finite=False)
        firsts, whitened = np.searchsorted(node, np.arange(len(nodes))), inverse @ data
        self._levers = {k: np.add.reduceat(inverse * slopes[k], firsts, axis=1) for k in priors}
        self._pulls = {k: whitened @ lever for k, lever in self._levers.items()}

        for k, field in self.fields.items():
            now[k] = field.mean(nodes) + priors[k] @ self._pulls[k]
        now[_SMOOTH] = now[HEIGHT] - self.fields[HEIGHT].roughness(smooth) * self._pulls[HEIGHT]
        now[[HEIGHT, _SMOOTH]] = self.log_temperature(now[[HEIGHT, _SMOOTH]])
        step: Floats = np.clip(now - self._values, -_LONGEST_STEP, _LONGEST_STEP)
        return smooth, step

    def _rows(self) -> tuple[Ints, Floats, Floats]:
        """Return rows of unit variance that say what the tallies do: node, slopes and residual."""
        table, count = self.table, len(self.nodes)
        node = self._node_of[table.groups]
        tangent = table.tangent(self.likelihood.curve, self._values[HEIGHT, self._node_of])
        mean, slopes = self._response(tangent, self._values[:, node])
        atoms, trials, doubt = table.expected(mean)
        variance = np.maximum(shot_variance(self.likelihood.loading, mean), _LEAST_VARIANCE)
        worth = np.maximum(trials - doubt / variance, _LEAST_WORTH * trials)
        scores, information = np.zeros((count, 3)), np.zeros((count, 3, 3))
        np.add.at(scores, node, (slopes * (atoms - trials * mean) / variance).T)
        np.add.at(information, node, (slopes[:, None] * slopes * (worth / variance)).T)
        # However many tallies a node has, they come to at most a row for each field.
        sizes, axes = np.linalg.eigh(information)
        ranks = np.clip(np.bincount(node, minlength=count), 1, len(self.fields))
        node, axis = np.nonzero(np.arange(3)[::-1] < ranks[:, None])
        sizes, axes = np.sqrt(np.maximum(sizes[node, axis], 1e-12)), axes[node, :, axis]
        return node, sizes * axes.T, (axes * scores[node]).sum(axis=1) / sizes

    @property
    def fitted(self) -> Floats:
        """Log T at each node, with its roughness."""
        return np.asarray(self._values[HEIGHT])

    def own_readings(self) -> tuple[Floats, Floats]:
        """Return the log T of each node's own shots at the fitted baseline, and its weight."""
        node, slopes, data = self._rows()
        score, information = (
            np.bincount(node, slopes[HEIGHT] * each, len(self.nodes))
            for each in (data, slopes[HEIGHT])
        )
        return self._values[HEIGHT] + score / (information + 1e-9), information.astype(float)

    def _response(self, tangent: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return a trial's mean count, and its slope by log T and by the other two fields."""
        f, slope = tangent[0], (tangent[1] - tangent[0]) / _core.TANGENT_STEP
        baseline, floor = self.baseline_of(values[BASELINE]), np.array(self.likelihood.curve.floor)
        by_baseline = by_floor = np.zeros(())
        if BASELINE in self.fields:
            by_baseline = 1 - baseline if self.likelihood.single else np.ones(())
        if FLOOR in self.fields:
            floor = MOST_FLOOR * (share := _logistic(values[FLOOR]))
            by_floor = floor * (1 - share)
        mean = baseline * (f + floor * (1 - f))
        slopes = baseline * (1 - floor) * slope, mean * by_baseline, baseline * (1 - f) * by_floor
        return mean, np.array(slopes)

    def baseline_of(self, values: Floats) -> Floats:
        """Return λ or survival, at some values of its field."""
        if (known := self.likelihood.baseline) is not None:
            return np.full(values.shape, known)
        return _logistic(values) if self.likelihood.single else np.exp(values)

    def mean(self, places: Floats, k: int = HEIGHT) -> Floats:
        """Return a field's posterior mean. It is 0 for one that the model fixes."""
        if (field := self.fields.get(k)) is None:
            return np.zeros(len(places))
        return np.asarray(field.mean(places) + field.between(places, self.nodes) @ self._pulls[k])

    def log_temperature(self, heights: Floats) -> Floats:
        """Return log T at some heights."""
        return np.asarray(np.clip(self.bottom + rise_of(heights), *self._bounds))

    def field_at(self, places: Floats, k: int = HEIGHT) -> tuple[Floats, Probes]:
        """Return a field's posterior mean at some places, and its probes there."""
        weights = np.zeros((3, len(places)))
        if (field := self.fields.get(k)) is None:
            return weights[k], Probes(
                places, weights, np.zeros((len(self._levers[0]), len(places)))
            )
        weights[k], prior = 1, field.between(self.nodes, places)
        mean = field.mean(places) + self._pulls[k] @ prior
        return mean, Probes(places, weights, self._levers[k] @ prior)

    def covariance(self, these: Probes, those: Probes) -> Floats:
        """Return the posterior covariance of some probes with others."""
        total = -(these.explained.T @ those.explained)
        for k, field in self.fields.items():
            if these.weights[k].any() and those.weights[k].any():
                prior = field.between(these.places, those.places)
                total += these.weights[k, :, None] * prior * those.weights[k]
        return np.asarray(total)

    def variance(self, probes: Probes) -> Floats:
        """Return each probe's posterior variance."""
        prior = sum(
            probes.weights[k] ** 2 * field.variance(probes.places)
            for k, field in self.fields.items()
        )
        return np.asarray(np.maximum(prior - (probes.explained**2).sum(axis=0), 1e-12))

    def sensitivity(self, values: Floats, times: Floats) -> Floats:
        """Return how far each field moves one trial's count, in standard deviations of that.

        The fields' `values` are (fields, ...), and broadcast against the release times.
        """
        curve, kelvin = self.likelihood.curve, np.exp(self.log_temperature(values[HEIGHT]))
        steps = TANGENT.reshape(2, *[1] * kelvin.ndim)
        mean, slopes = self._response(
            curve.bare_fraction(kelvin * steps, curve.flight(times)), values
        )
        slopes[HEIGHT] *= steepness(values[HEIGHT])
        variance = np.maximum(shot_variance(self.likelihood.loading, mean), _LEAST_VARIANCE)
        return np.asarray(slopes / np.sqrt(variance))


def _logistic(values: Floats) -> Floats:
    return np.asarray((1 + np.tanh(values / 2)) / 2)


def tells_baseline(table: Table) -> bool:
    """Whether any shot is at t = 0, or any setting has two release times."""
    return not table.times.all() or bool((table.sums(table.begins_a_time) > 1).any())


def _fields(likelihood: Likelihood, table: Table, knobs: int, shared: bool) -> dict[int, Field]:
    """Return the prior of each field that the model leaves unknown."""
    fields: dict[int, Field] = {HEIGHT: Height(knobs)}
    if likelihood.baseline is None:
        level, doubt, size = 2.5, 1.5, 0.7  # a survival of 0.92, or from 0.4 to 0.995
        if not likelihood.single:  # λ is rather above the mean count, and may be anything
            atoms, trials = table.tallies[:, [ATOMS, TRIALS]].sum(axis=0)
            level, doubt, size = math.log(2 * (atoms + 1) / (trials + 1)), 2.0, 0.2
        if not tells_baseline(table):  # left free, it would go where the noise fits best
            shared, doubt = True, size
        fields[BASELINE] = Constant(level, doubt) if shared else Baseline(level, doubt, size, knobs)
    if likelihood.floor is None:
        fields[FLOOR] = Constant(-1.0, 1.5)  # about even over its range
    return fields


def _merged(places: Floats, worth: Floats) -> tuple[Floats, Ints]:
    """Return at most `MOST_NODES` places, and which of them stands for each of those given."""
    if len(places) <= MOST_NODES:
        return places, np.arange(len(places))
    weights, node_of = worth + 1e-9, np.zeros(len(places), np.int64)
    nodes, spreads = np.zeros((2, MOST_NODES, places.shape[1]))

    def measure(node: int) -> None:
        own = node_of == node
        nodes[node] = np.average(places[own], axis=0, weights=weights[own])
        spreads[node] = (
            weights[own] @ (places[own] - nodes[node]) ** 2 * (np.ptp(places[own], axis=0) > 1e-9)
        )

    measure(0)
    for new in range(1, MOST_NODES):  # halve the cell that is the most spread out
        if not spreads.any():
            return nodes[:new], node_of
        node, knob = divmod(int(spreads.argmax()), places.shape[1])
        node_of[(node_of == node) & (places[:, knob] > nodes[node, knob])] = new
        measure(node)
        measure(new)
    return nodes, node_of
