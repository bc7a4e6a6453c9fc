"""How often `read` raises its flags on simulated scans: good ones, and ones that deserve them.

Usage: python bench/reading_flags.py
"""

from collections import Counter

import numpy as np

import pybayesrr as rr

TIMES = np.array([0, 5, 10, 15, 20, 30, 45, 60, 80])
rng = np.random.default_rng(0)


def chance(times, scale=20):
    """Return a made-up curve. Its scale in time goes as 1/sqrt(T)."""
    return 0.97 / (1 + (times / scale) ** 2)


def shots(repeats, scale=20):
    orders = np.tile(TIMES, repeats), np.repeat(TIMES, repeats), rng.uniform(0, 80, 9 * repeats)
    times = orders[rng.integers(3)]
    loaded = rng.binomial(1, 0.6, len(times))
    return times, loaded, rng.binomial(loaded, chance(times, scale))


def good_scan():
    """Tallies or shots, of either loading, with or without trials, beside 11 harmless columns."""
    scale = rng.uniform(10, 40)
    if rng.random() < 0.5:
        times, trials, atoms = shots(rng.choice([10, 60, 300]), scale)
    else:
        times = np.tile(TIMES, rng.choice([1, 4, 20]))
        trials = rng.binomial(rng.choice([30, 100, 1000]), 0.6, len(times))
        atoms = rng.binomial(trials, chance(times, scale))
    scan, rows = {"t_us": times, "atoms": atoms, "trials": trials}, len(times)
    if (kind := rng.integers(3)) == 1:
        scan["atoms"] = rng.poisson(trials * rng.uniform(0.5, 2) * chance(times, scale))
    elif kind == 2:
        scan = {"t_us": times, "atoms": rng.poisson(1.65 * trials.max() * chance(times, scale))}
    return scan | {
        "shot": np.arange(rows),
        "sweep": np.arange(rows) // 9,
        "site": np.arange(rows) % 7,
        "stamp": 1.7e9 + np.cumsum(rng.random(rows)),
        "power": rng.normal(1.6, 0.01, rows).round(2),
        "adc": rng.poisson(1600, rows),
        "lock": rng.integers(0, 2, rows),
        "operator": rng.choice(["a", "b", "c"], rows),
        "room": (21.3 + np.cumsum(rng.normal(0, 0.02, rows))).round(1),
        "running": np.cumsum(scan["atoms"]),
        "light": np.rint(rng.normal(20 + 30 * scan["atoms"], 5)),
    }


def good_images():
    """Pairs of images from one of four detectors."""
    cameras = (
        lambda n: np.rint(rng.normal(200 + 400 * n, 25 + 10 * n)),
        lambda n: rng.normal(4 * n, 1),
        lambda n: rng.poisson(0.5 + 25 * n),
        lambda n: rng.normal(500, 10, len(n)) + rng.gamma(rng.poisson(1 + 20 * n) + 1e-9, 30),
    )
    times, loaded, kept = shots(rng.choice([30, 60, 200]))
    camera = cameras[rng.integers(4)]
    return {"t_us": times, "photons_before": camera(loaded), "photons": camera(kept)}


def two_temperatures(ratio):
    times, scales = np.tile(TIMES, 2), np.repeat([20, 20 * ratio**0.5], 9)
    atoms = rng.binomial(100, chance(times, scales))
    return {"t_us": times, "x": scales, "atoms": atoms, "trials": np.full(18, 100)}


def first_image(repeats):
    return dict(zip(("t_us", "x", "atoms"), shots(repeats), strict=True))


for title, runs, make in [
    ("good scans", 3000, good_scan),
    ("good images", 300, good_images),
    *((f"T and {r} T, pooled", 200, lambda r=r: two_temperatures(r)) for r in (1.5, 2, 4)),
    *((f"first image of {9 * n} shots", 200, lambda n=n: first_image(n)) for n in (5, 10)),
]:
    flags = Counter(flag for _ in range(runs) for flag in rr.read(make()).flags)
    print(f"{title}: {runs} runs, {dict(flags)}")
