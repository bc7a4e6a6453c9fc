"""Bias and coverage of the temperature on simulated detectors, from the counts and rounded.

Run ``python bench/detectors.py [RUNS] [WORD ...]``, for the rows whose names hold every word. The
default of 100 runs a row takes about two minutes, and leaves coverage uncertain by 5 points.

Every run is read as a user's table would be, so its calibration is fitted to its own counts. The
baseline is unknown. "Rounded" estimates from the same record's atoms alone.
"""

import os
import sys
import zlib

import numpy as np

import pybayesrr as rr

TRAP = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
TEMPERATURE, LOADED, SURVIVAL, MEAN = 40e-6, 0.55, 0.95, 1.65
SCAN = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6
LONG = np.array([0, 10, 20, 30, 50, 70, 100, 200, 400, 800]) * 1e-6
SINGLE = rr.Model(TRAP, loading=rr.SingleAtom())
POISSON = rr.Model(TRAP, loading=rr.Poisson())


def camera(apart):
    """Return a detector whose Gaussian peaks lie so many widths apart."""
    return lambda rng, atoms: rng.normal(1000 + 20 * apart * atoms, 20)


def emccd(rng, atoms):
    """Return counts of 3 electrons and 20 more an atom, through a gain of 100: 4 widths apart."""
    return rng.normal(500 + rng.gamma(rng.poisson(3 + 20 * atoms), 100), 30)


def counter(rng, atoms):
    """Return counts of 0.5 photons and 6 more an atom: 4 widths apart."""
    return rng.poisson(0.5 + 6 * atoms)


def pairs(rng, detect, times, f):
    """Return a model and a table for single atoms with an image before and after."""
    before = rng.random(len(times)) < LOADED
    after = before & (rng.random(len(times)) < SURVIVAL * f)
    return SINGLE, {"photons_before": detect(rng, before), "photons": detect(rng, after)}


def one_image(rng, detect, times, f):
    """Return the same for single atoms with no first image, so that loading is in the baseline."""
    return SINGLE, {"photons": detect(rng, rng.random(len(times)) < LOADED * SURVIVAL * f)}


def poisson(rng, detect, times, f):
    """Return the same for Poisson loading."""
    return POISSON, {"photons": detect(rng, rng.poisson(MEAN * f))}


def imaged(loading, detect, shots=2000):
    """Return a maker of the estimates from one run's counts, and from its rounded atoms."""
    times = np.resize(SCAN, shots)
    f = SINGLE.fraction(TEMPERATURE, times)

    def run(rng):
        model, table = loading(rng, detect, times, f)
        record = rr.read({"time": times, **table}, time_unit="s")
        atoms = record.atoms if model is POISSON else np.minimum(record.atoms, 1)
        rounded = rr.Record(record.times, atoms, record.trials)
        return rr.estimate(model, record), rr.estimate(model, rounded)

    return run


def floored(rng):
    """Return the estimates with a floor of 1.5% integrated out, and ignored."""
    f = 0.015 + 0.985 * SINGLE.fraction(TEMPERATURE, LONG)
    record = rr.Record(LONG, rng.binomial(2000, SURVIVAL * f), 2000)
    unknown = rr.Model(TRAP, loading=rr.SingleAtom(), floor=None)
    return rr.estimate(unknown, record), rr.estimate(SINGLE, record)


LOADINGS = {"pairs": pairs, "one image": one_image, "Poisson": poisson}
ROWS = {
    "pairs, 4 widths, 1800 shots": imaged(pairs, camera(4), 1800),
    "floor of 1.5%, unknown | ignored": floored,
    **{
        f"{name}, {apart} widths": imaged(loading, camera(apart))
        for name, loading in LOADINGS.items()
        for apart in (10, 6, 4, 3)
    },
    "pairs, EMCCD": imaged(pairs, emccd),
    "pairs, counter": imaged(pairs, counter),
}


def measure(name, runs):
    """Return a row of the table. Coverage is how often |log(estimate/truth)| < error/estimate."""
    rng, results = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(runs):
        try:
            results.append([(e.temperature, e.error) for e in ROWS[name](rng)])
        except rr.InputError:
            continue
    cells = []
    for temperature, error in np.transpose(results, (1, 2, 0)):
        ratio = temperature / TEMPERATURE
        covered = np.mean(abs(np.log(ratio)) < error / temperature)
        bias = f"{ratio.mean() - 1:+.1%} ± {ratio.std() / len(ratio) ** 0.5:.1%}"
        cells.append(f"{bias:>15}{covered:7.1%}{np.mean(error / temperature):7.1%}")
    return f"{name:34}{'   '.join(cells)}{runs - len(results):9}"


def main(runs="100", *words):
    """Print the table."""
    heads = f"{'bias':>15}{'covers':>7}{'error':>7}"
    print(f"{runs + ' simulated runs a row':34}{'from the counts':>29}   {'rounded':>29}")
    print(f"{'':34}{heads}   {heads}  refused")
    for name in ROWS:
        if all(word in name for word in words):
            print(measure(name, int(runs)), flush=True)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    main(*sys.argv[1:])
