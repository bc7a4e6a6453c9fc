"""Posteriors on a plain grid of temperature, baseline and floor, for photon counts too."""

import numpy as np
from pytest import approx  # noqa: PT013
from reference import DEEP, UK, fraction
from scipy import optimize, special, stats

import pybayesrr as rr


def gauss(count, low, high):
    x, w = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (x + 1) / 2, w


def camera(apart, peaks=2):
    """Equal Gaussian peaks, this many widths apart."""
    return rr.PhotonCalibration(100, 50, (50 / apart,) * peaks, (1,) * peaks)


def density(calibration, counts, atoms):
    centres = calibration.offset + calibration.spacing * np.asarray(atoms)
    return stats.norm.pdf(np.asarray(counts)[..., None], centres, calibration.widths[0])


def take_images(rng, loading, calibration, times, paired=False, floor=0.0, trap=DEEP):
    """Return simulated counts after and before the release, of atoms at 40 µK."""
    f = floor + (1 - floor) * fraction(trap, 40 * UK, times)
    loaded = rng.random(np.shape(f)) < (0.6 if paired else 1)
    poisson = isinstance(loading, rr.Poisson)
    atoms = rng.poisson(1.65 * f) if poisson else loaded & (rng.random(np.shape(f)) < 0.95 * f)
    after, before = (
        rng.normal(calibration.offset + calibration.spacing * n, calibration.widths[0])
        for n in (atoms, loaded)
    )
    return after, before if paired else None


def image_record(times, calibration, after, before, single):
    trials = np.ones(len(after), int) if before is None else calibration.atoms(before).clip(0, 1)
    atoms = calibration.atoms(after)
    atoms = np.minimum(atoms, trials) if single else atoms
    counts = {"photons": after, "photons_before": before, "calibration": calibration}
    return rr.Record(times, atoms, trials, **counts)


class Grid:
    """The joint posterior. `weights` is [temperature, baseline, floor]."""

    def __init__(self, model, record, sizes=(72, 48, 20), baselines=None, traps=None):
        self.model, self.single = model, isinstance(model.loading, rr.SingleAtom)
        known = model.loading.survival if self.single else model.loading.mean
        self.u, weights = gauss(sizes[0], *np.log(model.prior))
        self.baseline, rule = np.array([known]), np.ones(1)
        if known is None:
            self.baseline, rule = gauss(
                sizes[1], *baselines or ((0.5, 1) if self.single else (0.5, 4))
            )
            rule = rule if self.single else rule / self.baseline
        self.floor, floors = np.array([model.floor]), np.ones(1)
        if model.floor is None:
            self.floor, floors = gauss(sizes[2], 0, 0.2)
        log_p = np.log(weights[:, None, None] * rule[:, None] * floors)
        if record.photons_before is not None:
            self.first = density(record.calibration, record.photons_before, [0, 1])

            def cost(p):
                return -np.log(self.first @ [1 - p, p]).sum() - np.log(p * (1 - p))

            self.loaded = optimize.minimize_scalar(
                cost, bounds=(0, 1), options={"xatol": 1e-10}, method="bounded"
            ).x
        for row, time in enumerate(record.times):
            mean = self.mean(time, traps[row] if traps else model.trap)
            log_p = log_p + self.log_likelihood(record, row, mean)
        self.weights = np.exp(log_p - log_p.max())
        self.weights /= self.weights.sum()
        mean, deviation = self.moments(self.u[:, None, None])
        self.offset = self.u[:, None, None] - mean
        self.temperature, self.error = np.exp(mean), np.exp(mean) * deviation

    def mean(self, time, trap):
        flight = max(time + self.model.time_offset, 0) if time else 0
        f = fraction(trap, np.exp(self.u), flight)[:, None, None]
        return self.baseline[:, None] * (self.floor + (1 - self.floor) * f)

    def log_likelihood(self, record, row, mean):
        atoms, trials = record.atoms[row], record.trials[row]
        if record.photons is None or np.isnan(record.photons[row]):
            rest = special.xlog1py(trials - atoms, -mean) if self.single else -trials * mean
            return atoms * np.log(mean) + rest
        e = density(record.calibration, record.photons[row], np.arange(14))
        if not self.single:
            return np.log(np.polyval((e / special.factorial(np.arange(14)))[::-1], mean)) - mean
        held = mean * e[1] + (1 - mean) * e[0]
        if record.photons_before is None:
            return np.log(held)
        empty, full = self.first[row] * [1 - self.loaded, self.loaded]
        return np.log(empty * e[0] + full * held)

    def moments(self, values):
        mean = np.sum(self.weights * values)
        return mean, np.sqrt(np.sum(self.weights * (values - mean) ** 2))

    def gains(self, times, calibration=None):
        """The expected fall of the variance, from the atoms or from the count of one image."""
        atoms, gains = np.arange(2 if self.single else 22), []
        for time in times:
            mean = self.mean(time, self.model.trap)
            chances = [1 - mean, mean] if self.single else [np.exp(-mean)]
            for n in atoms[len(chances) :]:
                chances.append(chances[-1] * mean / n)
            p, a = (np.tensordot(chances, w, 3) for w in (self.weights, self.weights * self.offset))
            if calibration:
                e = density(calibration, np.linspace(0, 1250, 1251), atoms)
                p, a = e @ p, e @ a
            gains.append(np.sum(a * a / (p + 1e-300)))
        return np.array(gains)

    def check(self, found, rel=2e-6):
        assert found.temperature == approx(self.temperature, rel=rel, abs=0)
        assert found.error == approx(self.error, rel=1e-4, abs=0)
        expected = self.moments(self.baseline[:, None])
        assert (found.baseline, found.baseline_error) == approx(expected, rel=1e-4, abs=1e-9)
        assert (found.floor, found.floor_error) == approx(
            self.moments(self.floor), rel=1e-4, abs=1e-9
        )
