"""Bias and coverage of the temperature on simulated detectors, from the counts and rounded.

Run ``python bench/detectors.py [RUNS] [WORD ...]``, for the rows whose names hold every word. The
default of 100 runs a row takes about ten minutes, and leaves coverage uncertain by 5 points.

Every run is read as a user's table would be, so its calibration is fitted to its own counts. The
baseline is unknown. "Rounded" estimates from the same record's atoms alone. The rows of arrays are
set beside a perfect detector, and the one with measured counts needs ../shared/data. The rows of
the budget draw the true trap from the errors that the model states.
"""

import os
import sys
import zlib
from pathlib import Path

import numpy as np

import pybayesrr as rr
from pybayesrr._imaging.calibrate import calibrated

TRAP = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
TEMPERATURE, LOADED, SURVIVAL, MEAN = 40e-6, 0.55, 0.95, 1.65
SCAN = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6
LONG = np.array([0, 10, 20, 30, 50, 70, 100, 200, 400, 800]) * 1e-6
SINGLE = rr.Model(TRAP, loading=rr.SingleAtom())
POISSON = rr.Model(TRAP, loading=rr.Poisson())
EMCCD_COUNTS = Path(__file__).parents[2] / "shared" / "data" / "emccd_counts.npz"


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


def unequal(detect, spread=0.2, background=1.0):
    """Return a detector whose sites differ in brightness, and in a `background` given in atoms."""

    def for_a_run(rng, sites):
        gain, shift = rng.lognormal(0, spread, (2, sites))
        return lambda atoms: detect(rng, atoms * gain + background * (shift - 1))

    return for_a_run


def unequal_backgrounds(rng, sites):
    """Return an EMCCD whose sites see 1 to 9 electrons of background, and 20 more an atom."""
    background = np.geomspace(1, 9, sites)
    return lambda atoms: emccd(rng, atoms + (background - 3) / 20)


def measured(rng, sites):
    """Return a detector that draws each site's counts from a real EMCCD's, by their labels."""
    with np.load(EMCCD_COUNTS) as file:
        counts, labels = file["counts"], file["atoms"].reshape(len(file["counts"]), -1)
    pools = [[counts[labels[:, site] == n, site] for site in range(sites)] for n in (0, 1)]

    def detect(atoms):
        empty, full = ([rng.choice(pool, len(atoms)) for pool in each] for each in pools)
        return np.where(atoms, np.transpose(full), np.transpose(empty))

    return detect


def array(detector, sites, shots, model=SINGLE):
    """Return a maker of the estimates from an array's counts, and from a perfect detector."""
    times = np.resize(SCAN, shots)
    f = SINGLE.fraction(TEMPERATURE, times)[:, None]

    def run(rng):
        detect, shape = detector(rng, sites), (shots, sites)
        before = rng.random(shape) < (LOADED if model is SINGLE else 1)
        after = before & (rng.random(shape) < SURVIVAL * f)
        after = after if model is SINGLE else rng.poisson(MEAN * f, shape)
        table = {"time": times, "photons": detect(after)}
        table |= {"photons_before": detect(before)} if model is SINGLE else {}
        perfect = rr.Record(times, after.sum(axis=1), before.sum(axis=1))
        return rr.estimate(model, rr.read(table)), rr.estimate(model, perfect)

    return run


def imperfect(detect, sites=64, shots=600, gain=1, stray=0, leak=0, loss=0, shuffled=False):
    """Return the same for a square array whose second image differs by a `gain` and `stray` light.

    A share `leak` of each atom's light falls on each of its four neighbours, and a share `loss` of
    the atoms leaves during each image. Light is given in atoms.
    """
    times, place = np.resize(SCAN, shots), np.dot([1, 1j], np.divmod(range(sites), int(sites**0.5)))
    f, near = SINGLE.fraction(TEMPERATURE, times)[:, None], abs(place[:, None] - place) == 1

    def run(rng):
        before = rng.random((shots, sites)) < LOADED
        after = before & (rng.random(before.shape) < SURVIVAL * f)
        gone = rng.random((2, shots, sites)) < loss
        light = np.array([before, gain * (after & ~gone[0])]) * np.where(
            gone, rng.random(gone.shape), 1
        )
        light *= rng.lognormal(0, 0.15 * (sites > 1), sites)
        light += leak * light @ near
        order = rng.permutation(sites) if shuffled else slice(None)
        first, second = (
            detect(rng, image[:, order]).squeeze() for image in (light[0], light[1] + stray)
        )
        record = rr.read({"time": times, "photons_before": first, "photons": second})
        perfect = rr.Record(times, after.sum(axis=1), before.sum(axis=1))
        return rr.estimate(SINGLE, record), rr.estimate(SINGLE, perfect)

    return run


def shot_noise(apart):
    """Return a camera on which an atom doubles the variance, with peaks so many widths apart."""
    return lambda rng, atoms: rng.normal(1000 + 24.1 * apart * atoms, 20 * np.sqrt(1 + atoms))


def jittered(temperature=0.0, baseline=0.0, model=SINGLE, sites=400, shots=160):
    """Return the same where a whole shot shares its temperature and baseline, and without that."""
    times = np.resize(SCAN, shots)

    def run(rng):
        found = []
        for jitter in (1, 0):
            hotter, higher = jitter * rng.normal(size=(2, shots)) * [[temperature], [baseline]]
            f = SINGLE.fraction(TEMPERATURE * np.exp(hotter), times) * (1 + higher)
            loaded = rng.binomial(sites, LOADED if model is SINGLE else 1, shots)
            if model is SINGLE:
                atoms = rng.binomial(loaded, np.minimum(0.85 * f, 1))
            else:
                atoms = rng.poisson(loaded * MEAN * f)
            found.append(rr.estimate(model, rr.Record(times, atoms, loaded)))
        return found

    return run


ARRAYS = {
    "40 unequal sites, 320 shots": array(unequal(camera(7)), 40, 320),
    "40 unequal sites, 4 widths": array(unequal(camera(4)), 40, 320),
    "40 unequal sites, 100 images": array(unequal(camera(5)), 40, 100),
    "40 equal sites, 4 widths": array(unequal(camera(4), 0), 40, 320),
    "40 unequal sites, EMCCD": array(unequal(emccd, background=3 / 20), 40, 320),
    "40 sites, EMCCD, noise threefold": array(unequal_backgrounds, 40, 320),
    "40 unequal sites, counter": array(unequal(counter, background=0.5 / 6), 40, 320),
    "40 unequal sites, Poisson": array(unequal(camera(6), 0.1), 40, 320, POISSON),
}
if EMCCD_COUNTS.exists():
    ARRAYS["100 sites of measured counts"] = array(measured, 100, 160)
ONE = {"sites": 1, "shots": 4000}
CAMERAS = {
    "camera, second a fifth dimmer": imperfect(shot_noise(4), gain=0.8),
    "camera, second twice as bright": imperfect(shot_noise(4), gain=2, stray=0.5),
    "camera, second background lower": imperfect(shot_noise(4), stray=-0.2),
    "camera, leak of 3%": imperfect(shot_noise(4), leak=0.03),
    "camera, leak of 10%": imperfect(shot_noise(4), leak=0.1),
    "camera, leak of 6%, shuffled": imperfect(shot_noise(4), leak=0.06, shuffled=True),
    "camera, loss, 4 widths": imperfect(shot_noise(4), loss=0.1),
    "camera, loss, 7 widths": imperfect(shot_noise(7), loss=0.1),
    "camera, one tweezer, dimmer": imperfect(shot_noise(4), gain=0.8, **ONE),
    "camera, one tweezer, brighter": imperfect(shot_noise(4), gain=2, stray=0.5, **ONE),
    "camera, one tweezer, loss": imperfect(shot_noise(4), loss=0.1, **ONE),
    "camera, EMCCD, dimmer": imperfect(emccd, 25, 1500, gain=0.8),
    "camera, EMCCD, leak of 6%": imperfect(emccd, 25, 1500, leak=0.06),
    "camera, EMCCD, loss": imperfect(emccd, 25, 1500, loss=0.1),
    "camera, counter, dimmer": imperfect(counter, 25, 1500, gain=0.8),
    "camera, counter, leak of 6%": imperfect(counter, 25, 1500, leak=0.06),
    "camera, counter, loss": imperfect(counter, 25, 1500, loss=0.1),
}
JITTERS = {
    "400 sites, T jitters by 15%": jittered(temperature=0.15),
    "400 sites, T jitters by 5%": jittered(temperature=0.05),
    "400 sites, survival jitters by 5%": jittered(baseline=0.05),
    "400 sites, λ jitters by 10%": jittered(baseline=0.1, model=POISSON),
}


# For Rb-87 at 852 nm: each measurement's value and relative error, and the delay's error.
BUDGETS = {
    "budget, depth 5%, waist 10%": ({"depth": (1e-3, 0.05), "waist": (1e-6, 0.1)}, 0),
    "budget, depth 5%, frequency 1%": (
        {"depth": (1e-3, 0.05), "radial_frequency": (98e3, 0.01)},
        0,
    ),
    "budget, frequencies 2% and 3%": (
        {"radial_frequency": (98e3, 0.02), "axial_frequency": (19e3, 0.03)},
        0,
    ),
    "budget, 5%, 1%, delay 0.5 µs": (
        {"depth": (1e-3, 0.05), "radial_frequency": (98e3, 0.01)},
        0.5e-6,
    ),
}


def budget(name, runs, temperature=30e-6, trials=2000):
    """Return a row on the total error, where the true trap is drawn from the stated errors."""
    rng, (stated, delay) = np.random.default_rng(zlib.crc32(name.encode())), BUDGETS[name]

    def model_of(values, **options):
        trap = rr.Trap.from_measurements("Rb87", wavelength="852 nm", **values)
        return rr.Model(trap, loading=rr.SingleAtom(), **options)

    values = {key: value for key, (value, _) in stated.items()}
    errors = {f"{key}_error": value * error for key, (value, error) in stated.items()}
    model, found = model_of(values | errors, time_offset_error=delay), []
    for _ in range(runs):
        true = {key: rng.normal(value, value * error) for key, (value, error) in stated.items()}
        f = model_of(true, time_offset=rng.normal(0, delay)).fraction(temperature, SCAN)
        result = rr.estimate(model, rr.Record(SCAN, rng.binomial(trials, SURVIVAL * f), trials))
        total = np.hypot(result.error, result.systematic_error)
        miss = abs(np.log(result.temperature / temperature))
        found.append((miss, result.error / result.temperature, total / result.temperature))
    miss, *bars = np.transpose(found)
    return f"{name:34}" + "".join(f"{bar.mean():15.1%}{np.mean(miss < bar):8.1%}" for bar in bars)


def coldest_by_mistake(runs):
    """Return how often a cooling scan names coldest the one setting that keeps 2% of its atoms."""
    rng, mistakes = np.random.default_rng(0), 0
    kelvin, survival = np.array([30, 20, 15, 20, 40]) * 1e-6, np.array([0.95] * 4 + [0.02])
    means = survival[:, None] * SINGLE.fraction(kelvin[:, None], SCAN)
    for _ in range(runs):
        records = {k: rr.Record(SCAN, n, 50) for k, n in enumerate(rng.binomial(50, means))}
        mistakes += rr.series(SINGLE, records, by="setting").to_dict()["coldest"] == 4
    return mistakes / runs


def false_findings(runs, paired, shots):
    """Return a line on what is found in sound, unequal arrays whose peaks are four widths apart."""
    rng, times, found = np.random.default_rng(shots), np.resize(SCAN, shots), []
    f = SINGLE.fraction(TEMPERATURE, times)[:, None]
    for _ in range(runs):
        detect, before = unequal(camera(4))(rng, 40), rng.random((shots, 40)) < LOADED
        after = before & (rng.random(before.shape) < SURVIVAL * f)
        images = (after, before) if paired else (before,)
        readout = calibrated(*map(detect, images), times=times)
        fit, lost = readout.columns.fits[0], readout.columns.shapes[:, 3].any()
        found.append(
            [readout.unusable.any(), readout.before, readout.has_crosstalk, lost, fit.bend]
        )
    names = "a bad site", "unlike images", "crosstalk", "a bridge", "a correction"
    shares = np.mean([list(map(bool, row)) for row in found], axis=0)
    listed = ", ".join(f"{name} in {share:.1%}" for name, share in zip(names, shares, strict=True))
    return f"Of 40 sound sites with {shots} {'pairs' if paired else 'images'} each: {listed}."


def measure(name, make, runs):
    """Return a row of the table. Coverage is how often |log(estimate/truth)| < error/estimate."""
    rng, results, flagged = np.random.default_rng(zlib.crc32(name.encode())), [], 0
    for _ in range(runs):
        try:
            pair = make(rng)
        except rr.InputError:
            continue
        results.append([(e.temperature, e.error) for e in pair])
        flagged += "extra-scatter" in pair[0].flags
    cells, results = [], np.transpose(results, (1, 2, 0))
    for temperature, error in results:
        ratio = temperature / TEMPERATURE
        covered = np.mean(abs(np.log(ratio)) < error / temperature)
        bias = f"{ratio.mean() - 1:+.1%} ± {ratio.std() / len(ratio) ** 0.5:.1%}"
        cells.append(f"{bias:>15}{covered:7.1%}{np.mean(error / temperature):7.1%}")
    (ours, error), (other, _) = results
    more = f"   {flagged / len(ours):.0%} flagged" if name in JITTERS else ""
    if name in ARRAYS | CAMERAS:
        apart = np.sqrt(np.mean(((ours - other) / error) ** 2))
        more = (
            f"   {np.mean(ours / other) - 1:+.1%} ± {np.std(ours / other) / len(ours) ** 0.5:.1%}"
        )
        more += f", {apart:.2f} error bars rms from it"
    return f"{name:34}{'   '.join(cells)}{runs - len(ours):9}{more}"


def main(runs="100", *words):
    """Print the tables."""
    heads = f"{'bias':>15}{'covers':>7}{'error':>7}"
    tables = (ROWS, "rounded"), (ARRAYS | CAMERAS, "perfect detector"), (JITTERS, "no jitter")
    for rows, other in tables:
        print(f"{runs + ' simulated runs a row':34}{'ours':>29}   {other:>29}")
        print(f"{'':34}{heads}   {heads}  refused")
        for name, make in rows.items():
            if all(word in name for word in words):
                print(measure(name, make, int(runs)), flush=True)
    print(f"{'':34}{'statistical':>15}{'covers':>8}{'total':>15}{'covers':>8}")
    for name in BUDGETS:
        if all(word in name for word in words):
            print(budget(name, int(runs)), flush=True)
    if all(word in "false" for word in words):
        for paired, shots in ((True, 100), (True, 320), (False, 320)):
            print(false_findings(int(runs), paired, shots), flush=True)
    if all(word in "coldest" for word in words):
        print(f"A setting that loses its atoms is coldest in {coldest_by_mistake(int(runs)):.1%}.")


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    main(*sys.argv[1:])
