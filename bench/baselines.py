"""The quickest NumPy and Numba that we could write for each job, on a fixed grid.

It has 32 temperatures, and as many survivals: with 24 of either, estimates err by more than the
1e-6 that ours are held to. Tables are built ahead and are not timed. The baselines check no input
and raise no flags, and their grid fails once a posterior is narrower than its spacing.
"""

import numba
import numpy as np
from scipy import constants, special, stats

import pybayesrr as rr

TRAP = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
PRIOR, MEAN, SURVIVAL, TRUTH = (14.5e-6, 125e-6), 1.65, 0.95, 40e-6
OUTCOMES = 16
SCAN, TRIALS = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6, np.array([60] + [30] * 7)
GRID = np.arange(101) * 2e-6


def gauss(count, low, high):
    x, w = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (x + 1) / 2, w / 2


LOGS, RULE = gauss(32, *np.log(PRIOR))
POWERS = np.array([RULE, RULE * LOGS, RULE * LOGS**2]).T.copy()


def fraction(temperature, time, depth=TRAP.depth):
    x = 4 * constants.k * depth / (TRAP.mass * TRAP.waist**2) * time**2
    eta = -depth / temperature
    return np.expm1(eta * np.exp(-special.lambertw(x).real)) / np.expm1(eta)


def on_grid(times):
    return fraction(np.exp(LOGS), times[:, None])


class KnownMean:
    """Two matrix-vector products on a table of times × outcomes × nodes."""

    def __init__(self, times):
        self.table = stats.poisson.pmf(np.arange(OUTCOMES)[:, None], MEAN * on_grid(times)[:, None])
        self.flat = self.table.reshape(-1, len(LOGS))
        self.times, self.weights = times.tolist(), RULE.copy()

    def ask(self):
        w = self.weights
        levered = self.flat @ (w * (LOGS - w @ LOGS))
        levered *= levered
        levered /= self.flat @ w
        self.best = levered.reshape(-1, OUTCOMES).sum(axis=1).argmax()
        return self.times[self.best]

    def tell(self, _, atoms):
        self.weights *= self.table[self.best, atoms]
        self.weights /= self.weights.sum()


@numba.njit(fastmath=True, error_model="numpy")
def _best_time(table, weights, logs):
    levered = weights * (logs - np.sum(weights * logs))
    gains = np.zeros(len(table))
    for i in range(table.shape[0]):
        for n in range(table.shape[1]):
            chance = lever = 0.0
            for j in range(table.shape[2]):
                chance += table[i, n, j] * weights[j]
                lever += table[i, n, j] * levered[j]
            gains[i] += lever * lever / chance
    return gains.argmax()


@numba.njit(fastmath=True, error_model="numpy")
def _update(table, weights, best, atoms):
    weights *= table[best, atoms]
    weights /= weights.sum()


class KnownMeanInNumba(KnownMean):
    def ask(self):
        self.best = _best_time(self.table, self.weights, LOGS)
        return self.times[self.best]

    def tell(self, _, atoms):
        _update(self.table, self.weights, self.best, atoms)


class UnknownMean:
    """The negative binomial changes with each shot, so its outcomes come from a recurrence."""

    def __init__(self, times):
        self.times, self.f = times.tolist(), on_grid(times)
        self.log_f, self.hits, self.exposure = np.log(self.f), np.log(RULE), np.zeros(len(LOGS))
        self.atoms, self.best, self.n = 0, 0, np.arange(OUTCOMES - 1)
        self.sums = np.empty((OUTCOMES, len(times), 2))

    def ask(self):
        if self.atoms:
            log_w = self.hits - self.atoms * np.log(self.exposure)
            w = np.exp(log_w - log_w.max())
            pair = np.array([w, w * (LOGS - w @ LOGS / w.sum())]).T
            x = self.f / (self.f + self.exposure)
            chance = np.exp(self.atoms * np.log(1 - x))
            for sums in self.sums:
                np.matmul(chance, pair, out=sums)
                chance *= x
            steps = np.ones(OUTCOMES)
            np.cumprod((self.atoms + self.n) / (self.n + 1), out=steps[1:])
            self.best = (steps @ (self.sums[..., 1] ** 2 / self.sums[..., 0])).argmax()
        return self.times[self.best]

    def tell(self, _, atoms):
        self.atoms += atoms
        self.hits += atoms * self.log_f[self.best]
        self.exposure += self.f[self.best]


class UnknownSurvival:
    """A joint posterior, whose nodes of survival are enough for a few hundred shots."""

    def __init__(self, times):
        survival, rule = gauss(32, 0, 1)
        self.times, self.f = times.tolist(), on_grid(times)
        self.table = [(1 - chance, chance) for chance in survival[:, None] * self.f[:, None]]
        self.joint, self.powers = np.outer(rule, RULE), np.array([survival**0, survival])

    def ask(self):
        w, kept = self.powers @ self.joint
        total = w.sum()
        chance, lever = self.f @ kept, self.f @ (kept * (LOGS - w @ LOGS / total))
        self.best = (lever * lever / (chance * (total - chance))).argmax()
        return self.times[self.best]

    def tell(self, _, atoms):
        self.joint *= self.table[self.best][atoms]


def _moments(log_p):
    log_p -= log_p.max(axis=1, keepdims=True)
    return np.exp(log_p, out=log_p) @ POWERS


def _estimates(sums):
    mean = sums[:, 1] / sums[:, 0]
    temperature = np.exp(mean)
    return temperature, temperature * np.sqrt(sums[:, 2] / sums[:, 0] - mean**2)


def shared_times(f, atoms, trials):
    """Fit with a matrix product and `exp`, in pieces that stay in the cache."""
    log_f, expected = np.log(f), MEAN * trials @ f
    sums = np.empty((len(atoms), 3))
    for first in range(0, len(atoms), 2048):
        # With the runs on the last axis, NumPy finds their maxima together.
        log_p = log_f.T @ atoms[first : first + 2048].T.astype(float)
        log_p -= expected[:, None]
        log_p -= log_p.max(axis=0)
        sums[first : first + 2048] = (POWERS.T @ np.exp(log_p, out=log_p)).T
    return _estimates(sums)


@numba.njit(fastmath=True, error_model="numpy")
def _shared_times(log_f, expected, atoms, powers):
    sums, log_p = np.empty((len(atoms), 3)), np.empty(len(expected))
    for run in range(len(atoms)):
        for j in range(len(log_p)):
            log_p[j] = -expected[j]
        for i in range(atoms.shape[1]):
            count = float(atoms[run, i])
            for j in range(len(log_p)):
                log_p[j] += count * log_f[i, j]
        top, total, first, second = -1e300, 0.0, 0.0, 0.0
        for j in range(len(log_p)):
            top = max(top, log_p[j])
        for j in range(len(log_p)):
            weight = np.exp(log_p[j] - top)
            total += weight * powers[j, 0]
            first += weight * powers[j, 1]
            second += weight * powers[j, 2]
        sums[run, 0], sums[run, 1], sums[run, 2] = total, first, second
    return sums


def shared_times_in_numba(f, atoms, trials):
    return _estimates(_shared_times(np.log(f), MEAN * trials @ f, atoms, POWERS))


def survival_table(f, nodes=32):
    """Return log-likelihoods of a hit and a miss at each time, and the weights of the moments."""
    survival, rule = gauss(nodes, 0, 1)
    chance = (f[:, :, None] * survival).reshape(len(f), -1)
    return np.log(chance), np.log1p(-chance), np.kron(POWERS, rule[:, None])


def unknown_survival(table, atoms, trials):
    """Fit single atoms on a grid of temperature and survival, as `shared_times` does."""
    hit, miss, powers = table
    odds, missed, sums = hit - miss, trials @ miss, np.empty((len(atoms), 3))
    for first in range(0, len(atoms), 64):
        log_p = atoms[first : first + 64].astype(float) @ odds
        log_p += missed
        log_p -= log_p.max(axis=1, keepdims=True)
        sums[first : first + 64] = np.exp(log_p, out=log_p) @ powers
    return _estimates(sums)


def site_tables(depths, times):
    """Tabulate log f and log(1 - f) for every site, time and node: the least that a fit needs."""
    for first in range(0, len(depths), 32):
        f = fraction(np.exp(LOGS), times[:, None], depths[first : first + 32, None, None])
        np.log(f), np.log1p(-f)


def own_times(f, step, times, atoms):
    """Tally each run on the grid of times, which this baseline is told, and go on as above."""
    table, size = np.vstack([np.log(f), -MEAN * f]), 128
    sums, rows = np.empty((len(atoms), 3)), len(f) * np.arange(size)[:, None]
    for first in range(0, len(atoms), size):
        part = slice(first, first + size)
        runs = len(atoms[part])
        where = ((times[part] * (1 / step) + 0.5).astype(np.intp) + rows[:runs]).ravel()
        tallies = [np.bincount(where, n, runs * len(f)) for n in (atoms[part].ravel(), None)]
        sums[part] = _moments(np.hstack([t.reshape(runs, -1) for t in tallies]) @ table)
    return _estimates(sums)
