"""Slow, plain versions of the product's formulas, which share no code with it."""

import functools

import numpy as np
from scipy import constants, special
from scipy.stats import qmc

import pybayesrr as rr
from pybayesrr._data.record import record_of
from pybayesrr._data.shots import Shots
from pybayesrr._inference.evidence import evidence_of
from pybayesrr._inference.model import likelihood_of
from pybayesrr._inference.posterior import posterior_of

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


def log_growth(old, change, new):
    """log(new / old), from the change where that is small."""
    ratio = change / old
    small = np.abs(ratio) < 0.5
    return np.where(small, np.log1p(ratio * small), np.log(np.maximum(new, 1e-300) / old))


def log_share_growth(x, step):
    """The change of log(1 - exp(-x)) when x becomes x exp(-step)."""
    x = np.maximum(x, 1e-290)
    change = -np.exp(-x) * np.expm1(np.minimum(-x * np.expm1(-step), 600))
    new = -np.expm1(-x * np.exp(-step))
    return log_growth(-np.expm1(-x), np.where(x < 600, change, new - 1), new)


class Dense:
    """The posterior by brute force, on a grid that zooms in on it.

    A billion trials would drown a double's digits. So each quantity is worked out as its change
    from the grid's centre, where the log-likelihood is taken as 0.
    """

    def __init__(self, model, record, points=1201):
        self.model = model
        self.times, where = np.unique(record.times, return_inverse=True)
        self.atoms, self.trials = (np.bincount(where, n) for n in (record.atoms, record.trials))
        low, high = np.log(np.array(model.prior))
        self.centre, self.loss = low, 0.5
        for _ in range(40):
            u = np.linspace(low, high, 101)
            log_p = self.log_likelihood(u)
            self.centre = u[log_p.argmax()]
            if model.loading == rr.SingleAtom():
                self.loss -= self.baseline_change[log_p.argmax()]
            (live,) = np.nonzero(log_p > log_p.max() - 45)
            low, high = u[max(live[0] - 1, 0)], u[min(live[-1] + 1, 100)]
            if len(live) > 50:
                break
        x, w = np.polynomial.legendre.leggauss(12)
        edges = np.linspace(0, 1, points // 12 + 1)
        unit = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
        self.steps = (low - self.centre) + (high - low) * unit
        self.u = self.centre + self.steps
        log_p = self.log_likelihood_at(self.steps)
        self.weights = np.exp(log_p - log_p.max()) * np.tile(w, len(edges) - 1)
        self.weights /= self.weights.sum()
        self.offset = (high - low) * (unit - self.weights @ unit)
        self.variance = float(self.weights @ self.offset**2)
        self.temperature = float(np.exp(self.weights @ self.u))
        self.error = self.temperature * self.variance**0.5

    def curve(self, steps, times):
        """Return f and 1 - f at the centre, and the changes of their logarithms at each step."""
        eta, steps = self.model.trap.depth / np.exp(self.centre), steps[:, None]
        kept = kept_share(self.model.trap, times)
        inside, outside, whole = eta * kept, eta * (1 - kept), log_share_growth(eta, steps)
        f, q = np.expm1(-inside), np.exp(-inside) * np.expm1(-outside)
        log_f = log_share_growth(inside, steps) - whole
        log_q = log_share_growth(outside, steps) - whole - inside * np.expm1(-steps)
        return f / np.expm1(-eta), q / np.expm1(-eta), log_f, log_q

    def missed(self, steps, times):
        """Return 1 - f at each step."""
        eta = self.model.trap.depth / np.exp(self.centre + steps[:, None])
        kept = kept_share(self.model.trap, times)
        return np.exp(-eta * kept) * np.expm1(-eta * (1 - kept)) / np.expm1(-eta)

    def log_likelihood(self, u):
        return self.log_likelihood_at(u - self.centre)

    def log_likelihood_at(self, steps):
        """Also sets `baseline`, its mean at each step, and `baseline_change`."""
        loading, (f0, q0, log_f, log_q) = self.model.loading, self.curve(steps, self.times)
        f, change = f0 * np.exp(log_f), f0 * np.expm1(log_f)
        hits, misses, total = log_f @ self.atoms, self.trials - self.atoms, self.atoms.sum()
        if loading == rr.Poisson():
            growth = log_growth(f0 @ self.trials, change @ self.trials, f @ self.trials)
            self.baseline = total / (f @ self.trials)
            self.baseline_change = total / (f0 @ self.trials) * np.expm1(-growth)
            return hits - total * growth
        q = self.missed(steps, self.times)
        if loading == rr.SingleAtom():
            return hits + self.over_survival(q0 + self.loss * f0, f, q, change, misses, total)
        known = baseline_of(loading)
        self.baseline, self.baseline_change = np.full(len(steps), known), np.zeros(len(steps))
        if isinstance(loading, rr.Poisson):
            return hits - known * change @ self.trials
        if known == 1:
            return hits + log_q @ misses
        loss = 1 - known
        return hits + log_growth(q0 + loss * f0, -known * change, q + loss * f) @ misses

    def over_survival(self, lost, f, q, change, misses, total):
        loss, survival = self.loss, 1 - self.loss
        f, q, change = f[:, None], q[:, None], -survival * change[:, None]

        def log_p(more):
            each = more[..., None]
            missing = log_growth(lost, change + each * f, q + (loss + each) * f) @ misses
            return total * log_growth(survival, -more, survival - more) + missing

        low, high, rows = np.full(len(f), -loss), np.full(len(f), survival), np.arange(len(f))
        for _ in range(14):
            more = np.linspace(low, high, 17, axis=1)
            values = log_p(more)
            live = values > values.max(axis=1, keepdims=True) - 35
            first, last = live.argmax(axis=1), 16 - live[:, ::-1].argmax(axis=1)
            low, high = more[rows, np.maximum(first - 1, 0)], more[rows, np.minimum(last + 1, 16)]
            if (last - first > 6).all():
                break
        x, w = np.polynomial.legendre.leggauss(64)
        more = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        values = log_p(more)
        top = values.max(axis=1)
        weights = np.exp(values - top[:, None]) * w
        self.baseline_change = -(weights * more).sum(axis=1) / weights.sum(axis=1)
        self.baseline = survival + self.baseline_change
        return top + np.log(weights.sum(axis=1) * (high - low))

    def gains(self, times):
        f0, _, log_f, _ = self.curve(self.steps, times)
        f, baseline, levered = (
            f0 * np.exp(log_f),
            self.baseline[:, None],
            self.weights * self.offset,
        )
        changes = f0 * (baseline * np.expm1(log_f) + self.baseline_change[:, None])
        changes -= self.weights @ changes
        if isinstance(self.model.loading, rr.SingleAtom):
            chance = self.weights @ ((1 - baseline) * f + self.missed(self.steps, times))
            return (levered @ changes) ** 2 / (chance * (1 - chance) + 1e-300)
        pairs = zip((baseline * f).T, changes.T, strict=True)
        return np.array([self.count_gain(mean, change, levered) for mean, change in pairs])

    def count_gain(self, mean, change, levered):
        shape = self.atoms.sum() if self.model.loading == rr.Poisson() else 1e30
        largest = float(mean[self.weights > 1e-18].max())
        n = np.arange(
            int(largest + 25 * (1 + largest / shape) + 9 * (largest + largest**2 / shape) ** 0.5)
        )
        steps = np.r_[0, np.cumsum(np.log((1 + n / shape) / (n + 1)))[:-1]]
        centre, mean, change = self.weights @ mean, mean[:, None], change[:, None]
        usual = steps + n * np.log(centre / (1 + centre / shape)) - shape * np.log1p(centre / shape)
        growth = n * log_growth(centre, change, mean)
        growth -= (n + shape) * log_growth(shape + centre, change, shape + mean)
        chances, usual, small = np.exp(usual + growth), np.exp(usual), growth < 1
        moved = np.where(small, usual * np.expm1(growth * small), chances - usual)
        return np.sum((levered @ moved) ** 2 / (self.weights @ chances + 1e-300))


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


def flagged_record(times, atoms, trials, advice):
    return record_of(Shots(times, atoms, trials, advice))


def exact_posterior(model, record):
    """Return the kernels' posterior, with any calibration taken as exact."""
    likelihood = likelihood_of(model)
    return posterior_of(likelihood, evidence_of(likelihood, record))


def flags_of(result):
    """The flags but for "formula-bias", which any precise result of the formula has."""
    return tuple(flag for flag in result.flags if flag != "formula-bias")
