"""Slow, plain versions of the product's formulas, which share no code with it."""

import functools

import numpy as np
from scipy import constants, special
from scipy.stats import qmc

import pybayesrr as rr

US = UK = 1e-6
DEEP = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
PRIOR = (14.5 * UK, 125 * UK)
CANDIDATES = np.arange(2, 202, 2) * US
SCAN = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * US
LOADINGS = [rr.Poisson(1.65), rr.Poisson(), rr.SingleAtom(0.95), rr.SingleAtom()]


def model_of(loading, **options):
    return rr.Model(DEEP, loading=loading, **{"prior": PRIOR} | options)


def baseline_of(loading):
    """The true λ or survival to simulate with."""
    if isinstance(loading, rr.Poisson):
        return loading.mean or 1.65
    return loading.survival or 0.95


def draw(rng, loading, fraction, trials=1, baseline=None):
    mean = (baseline or baseline_of(loading)) * fraction
    return (
        rng.poisson(mean * trials)
        if isinstance(loading, rr.Poisson)
        else rng.binomial(trials, mean)
    )


def kept_share(trap, time):
    x = 4 * constants.k * trap.depth * np.square(time) / (trap.mass * trap.waist**2)
    return np.exp(-special.lambertw(x).real)


def fraction(trap, temperature, time):
    eta = trap.depth / temperature
    return np.expm1(-eta * kept_share(trap, time)) / np.expm1(-eta)


def drive(run, shots, seed=0, temperature=40 * UK):
    rng = np.random.default_rng(seed)
    for _ in range(shots):
        time = run.ask()
        run.tell(time, draw(rng, run.model.loading, fraction(DEEP, temperature, time)))
    return run


class Dense:
    """The posterior by brute force, in extended precision, on a grid that zooms in on it."""

    def __init__(self, model, record, points=1201):
        self.model = model
        self.times, where = np.unique(record.times, return_inverse=True)
        self.atoms, self.trials = (
            np.bincount(where, n).astype(np.longdouble) for n in (record.atoms, record.trials)
        )
        low, high = np.log(np.array(model.prior)).astype(np.longdouble)
        for _ in range(40):
            u = np.linspace(low, high, 101, dtype=np.longdouble)
            log_p = self.log_likelihood(u)
            (live,) = np.nonzero(log_p > log_p.max() - 45)
            low, high = u[max(live[0] - 1, 0)], u[min(live[-1] + 1, 100)]
            if len(live) > 50:
                break
        x, w = np.polynomial.legendre.leggauss(12)
        edges = np.linspace(0, 1, points // 12 + 1, dtype=np.longdouble)
        unit = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
        self.u = low + (high - low) * unit
        log_p = self.log_likelihood(self.u)
        self.weights = np.exp(log_p - log_p.max()) * np.tile(w, len(edges) - 1)
        self.weights /= self.weights.sum()
        self.offset = (high - low) * (unit - self.weights @ unit)
        self.variance = float(self.weights @ self.offset**2)
        self.temperature = float(np.exp(self.weights @ self.u))
        self.error = self.temperature * self.variance**0.5

    def curve(self, u, times):
        """Return f, and log(1 - f)."""
        eta = self.model.trap.depth / np.exp(u)[:, None]
        kept = kept_share(self.model.trap, times)
        rest = np.maximum(np.expm1(-eta * (1 - kept)) / np.expm1(-eta), 1e-300)
        return np.expm1(-eta * kept) / np.expm1(-eta), np.log(rest) - eta * kept

    def log_likelihood(self, u):
        """Also sets `baseline`: its mean at each u."""
        loading, (f, log_q) = self.model.loading, self.curve(u, self.times)
        hits, misses, total = np.log(f) @ self.atoms, self.trials - self.atoms, self.atoms.sum()
        if loading == rr.Poisson():
            self.baseline = total / (f @ self.trials)
            return hits - total * np.log(f @ self.trials)
        if loading == rr.SingleAtom():
            return hits + self.over_survival(f, np.exp(log_q), misses, total)
        self.baseline = np.full(len(u), baseline_of(loading))
        if isinstance(loading, rr.Poisson):
            return hits - loading.mean * f @ self.trials
        if loading.survival == 1:
            return hits + log_q @ misses
        return hits + np.log1p(-loading.survival * f) @ misses

    def over_survival(self, f, q, misses, total):
        def log_p(loss):
            lost = q[:, None] + loss[..., None] * f[:, None]
            return total * np.log(np.maximum(1 - loss, 1e-300)) + np.log(lost + 1e-300) @ misses

        low, high, rows = (
            np.zeros(len(f), np.longdouble),
            np.ones(len(f), np.longdouble),
            np.arange(len(f)),
        )
        for _ in range(14):
            loss = np.linspace(low, high, 17, axis=1)
            values = log_p(loss)
            live = values > values.max(axis=1, keepdims=True) - 35
            first, last = live.argmax(axis=1), 16 - live[:, ::-1].argmax(axis=1)
            low, high = loss[rows, np.maximum(first - 1, 0)], loss[rows, np.minimum(last + 1, 16)]
            if (last - first > 6).all():
                break
        x, w = np.polynomial.legendre.leggauss(64)
        loss = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        values = log_p(loss)
        top = values.max(axis=1)
        weights = np.exp(values - top[:, None]) * w
        self.baseline = 1 - (weights * loss).sum(axis=1) / weights.sum(axis=1)
        return top + np.log(weights.sum(axis=1) * (high - low))

    def gains(self, times):
        f, log_q = self.curve(self.u, times)
        means, levered = self.baseline[:, None] * f, self.weights * self.offset
        if isinstance(self.model.loading, rr.SingleAtom):
            lost = (1 - self.baseline[:, None]) * f + np.exp(log_q)
            chance = self.weights @ lost
            return ((levered @ (lost - chance)) ** 2 / (chance * (1 - chance) + 1e-300)).astype(
                float
            )
        return np.array([self.count_gain(mean, levered) for mean in means.T], float)

    def count_gain(self, mean, levered):
        shape = self.atoms.sum() if self.model.loading == rr.Poisson() else np.longdouble(1e30)
        largest = float(mean[self.weights > 1e-18].max())
        n = np.arange(
            int(largest + 25 * (1 + largest / shape) + 9 * (largest + largest**2 / shape) ** 0.5)
        )
        steps = np.r_[0, np.cumsum(np.log((1 + n / shape) / (n + 1)))[:-1]]
        centre = self.weights @ mean

        def log_chance(mu):
            return steps + n * np.log(mu / (1 + mu / shape)) - shape * np.log1p(mu / shape)

        chances = np.exp(log_chance(mean[:, None]))
        change = chances - np.exp(log_chance(centre))
        return np.sum((levered @ change) ** 2 / (self.weights @ chances + 1e-300))


@functools.cache
def normal_points(power):
    uniform = qmc.Sobol(6, seed=0).random_base2(power) + 2.0**-31
    return special.ndtri(uniform.T.copy())


def trajectories(trap, temperature, times, gravity=(1, 0, 0), zero_point=False, power=18):
    """The recaptured fraction from 2**power Sobol trajectories, in SI units throughout."""
    waists, depth = np.array(trap.waists), constants.k * trap.depth
    rayleighs = trap.rayleigh_range * waists**2 * np.sqrt(np.mean(waists**-4.0))
    omegas = np.sqrt(depth / trap.mass * np.r_[4 / waists**2, np.sum(rayleighs**-2.0)])
    energy = np.full(3, constants.k * temperature)
    if zero_point:
        energy = constants.hbar * omegas / 2 / np.tanh(constants.hbar * omegas / (2 * energy))
    normal = normal_points(power)
    v = normal[:3] * np.sqrt(energy / trap.mass)[:, None]
    x = normal[3:] * (np.sqrt(energy / trap.mass) / omegas)[:, None]
    g = constants.g * np.array(gravity)[:, None]

    def bound(t):
        position, velocity = x + v * t + g * t**2 / 2, v + g * t
        spread = 1 + (position[2] / rayleighs[:, None]) ** 2
        exponent = (position[:2] ** 2 / (waists[:, None] ** 2 * spread)).sum(axis=0)
        light = np.exp(-2 * exponent) / np.sqrt(spread.prod(axis=0))
        return trap.mass * (velocity**2).sum(axis=0) / 2 < depth * light

    loaded = bound(0)
    return np.array([bound(t)[loaded].mean() for t in times])
