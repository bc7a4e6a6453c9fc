"""How often the flags are raised on simulated runs, sound and faulty.

Run ``python bench/false_alarms.py [RUNS] [TABLE ...]``, where the tables are rows, arrays and
formula. At the default of 2000 runs a row, the first takes six minutes.
"""

import itertools
import math
import sys

import numpy as np
from physics import TRAPS, scan

import pybayesrr as rr

FLAGS = ("outlier", "drift", "floor", "misfit")
TRAP = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
SCAN = np.array([0, 5, 10, 20, 30, 50, 70, 100]) * 1e-6
LONG = np.array([0, 10, 20, 30, 50, 70, 100, 200, 400, 800]) * 1e-6
LOADINGS = [rr.Poisson(), rr.Poisson(1.65), rr.SingleAtom(), rr.SingleAtom(0.95)]
CURVE = rr.Model(TRAP, loading=rr.Poisson()).fraction


def baseline_of(loading):
    """Return the true λ or survival."""
    return loading.mean or 1.65 if isinstance(loading, rr.Poisson) else loading.survival or 0.95


def counted(rng, loading, times, trials, f):
    """Return a record in which this share of the baseline is recaptured."""
    mean = baseline_of(loading) * f
    poisson = isinstance(loading, rr.Poisson)
    atoms = rng.poisson(mean * trials) if poisson else rng.binomial(trials, mean)
    return rr.Record(times, atoms, trials)


def fixed(layout):
    """Return a maker of sound records, from a function that gives their times and trials."""

    def make(rng, model, temperature, shots):
        times, trials = layout(rng, shots)
        return counted(rng, model.loading, times, trials, CURVE(temperature, times))

    return make


def chosen(kind, **options):
    """Return a maker of sound records whose times a protocol chooses."""

    def make(rng, model, temperature, shots):
        truth = rr.Model(TRAP, loading=type(model.loading)(baseline_of(model.loading)))
        seed = int(rng.integers(2**62))
        return rr.simulate(kind(model, **options), temperature, shots, truth=truth, seed=seed)

    return make


def imaged(widths, fitted=False, floor=0):
    """Return a maker of shuffled scans of photon counts, with peaks so many widths apart."""

    def make(rng, model, temperature, shots):
        times = rng.permutation(np.resize(LONG, shots))
        f = floor + (1 - floor) * CURVE(temperature, times)
        atoms = {"photons": counted(rng, model.loading, times, 1, f).atoms}
        if single := isinstance(model.loading, rr.SingleAtom):
            loaded = rng.integers(2, size=shots)
            atoms = {"photons": atoms["photons"] * loaded, "photons_before": loaded}
        images = {name: rng.normal(100 + widths * each) for name, each in atoms.items()}
        calibration = rr.PhotonCalibration(100, widths, (1, 1), (0.5, 0.5))
        if fitted and shots > 1000:  # fewer make no calibration
            calibration = rr.PhotonCalibration.fit(np.concatenate(list(images.values())))
        seen = calibration.atoms(images["photons"])
        trials = np.minimum(calibration.atoms(images["photons_before"]), 1) if single else None
        seen = np.minimum(seen, trials) if single else seen
        return rr.Record(times, seen, trials, calibration=calibration, **images)

    return make


def own_depths(rng, model, temperature, shots):
    """Return a sound run on 50 sites, whose depths spread by 15% about one 10% off the model's."""
    depths = 0.9 * TRAP.depth * rng.lognormal(0, 0.15, 50)
    run, scale = rr.TweezerArray(model, depths=depths, explore=0.3), depths / TRAP.depth
    poisson = isinstance(model.loading, rr.Poisson)
    for _ in range(max(shots // 50, 2)):
        time, trials = run.ask(), 1 if poisson else rng.integers(2, size=50)
        f = CURVE(temperature / scale, time * np.sqrt(scale))
        run.tell(time, counted(rng, model.loading, time, trials, f).atoms, trials)
    return run


def with_floor(rng, model, temperature, shots):
    """Return tallies with a floor of 2%, which the model knows or leaves unknown."""
    times = np.tile(LONG, 3)
    return counted(rng, model.loading, times, shots // 30, 0.02 + 0.98 * CURVE(temperature, times))


def array(rng, shots):
    """Return the rows of 100 sites, half of them loaded, summed for each shot."""
    times = np.resize(SCAN, max(shots // 50, 8))
    return times, rng.binomial(100, 0.5, len(times))


PROTOCOLS = {
    "tallies": fixed(lambda _, shots: (SCAN, -(-shots // 8))),
    "tallies, to long times": fixed(lambda _, shots: (LONG, shots // 10)),
    "tallies, 5 sweeps": fixed(lambda _, shots: (np.tile(SCAN, 5), -(-shots // 40))),
    "shots, ascending": fixed(lambda _, shots: (np.sort(np.resize(LONG, shots)), 1)),
    "shots, shuffled": fixed(lambda rng, shots: (rng.permutation(np.resize(SCAN, shots)), 1)),
    "shots, jittered": fixed(
        lambda rng, shots: (np.resize(SCAN, shots) * rng.uniform(0.9, 1.1, shots), 1)
    ),
    "tallies, floor known": with_floor,
    "tallies, floor unknown": with_floor,
    "tallies, floor unknown but 0": fixed(lambda _, shots: (LONG, shots // 10)),
    "photons, 3 widths": imaged(3),
    "photons, 4 widths, calibration fitted": imaged(4, fitted=True),
    "array": fixed(array),
    "array, own depths": own_depths,
    "a priori": chosen(rr.APriori),
    "adaptive": chosen(rr.Adaptive),
    "adaptive, exploring": chosen(rr.Adaptive, explore=0.15),
}


def rates(model, records):
    """Return the share of the records, or of the runs, that raises each flag."""
    found = (rr.estimate(model, r) if isinstance(r, rr.Record) else r.estimate() for r in records)
    return np.mean([[flag in each.flags for flag in FLAGS] for each in found], axis=0)


def false_alarms(name, loading, shots, runs, seed=0):
    """Return the rates on sound runs, at temperatures from 3 to 60 µK."""
    rng, make = np.random.default_rng(seed), PROTOCOLS[name]
    floor = None if "floor unknown" in name else 0.02 * ("floor known" in name)
    model = rr.Model(TRAP, loading=loading, floor=floor)
    temperatures = np.exp(rng.uniform(np.log(3e-6), np.log(60e-6), runs))
    return rates(model, (make(rng, model, each, shots) for each in temperatures))


def slip(rng, loading):
    """Halve one tally of a scan, with 250 trials at each time."""
    f = CURVE(20e-6, SCAN)
    f[rng.integers(5)] /= 2
    return counted(rng, loading, SCAN, 250, f)


def falling(rng, loading, shots=4000):
    """Let the baseline fall by 20% over repeated sweeps."""
    times = np.resize(SCAN, shots)
    return counted(rng, loading, times, 1, CURVE(20e-6, times) * np.linspace(1, 0.8, shots))


def heating(rng, loading, shots=4000):
    """Let the temperature double over repeated sweeps."""
    times = np.resize(SCAN, shots)
    return counted(rng, loading, times, 1, CURVE(np.geomspace(15e-6, 30e-6, shots), times))


def floor(rng, loading):
    """Add a floor of 1.5%, with 2000 trials at each of ten times."""
    return counted(rng, loading, LONG, 2000, 0.015 + 0.985 * CURVE(20e-6, LONG))


def floor_in_images(rng, loading):
    """Add a floor of 3% to 4000 shots of photon counts, with peaks four widths apart."""
    return imaged(4, floor=0.03)(rng, rr.Model(TRAP, loading=loading), 20e-6, 4000)


def mixture(rng, loading):
    """Mix atoms at 10 and 100 µK in one ascending sweep: a misfit, but no drift or outlier."""
    times = np.arange(100) * 1e-6
    return counted(rng, loading, times, 10**4, two_temperatures(None, times))


def two_temperatures(_, time):
    """Return f for an even mixture of atoms at 10 and 100 µK."""
    return (CURVE(10e-6, time) + CURVE(100e-6, time)) / 2


def exploring(loading, explore, runs):
    """Return how often 2000 adaptive shots notice the mixture, and their variance at 40 µK."""
    model, known = rr.Model(TRAP, loading=loading), type(loading)(baseline_of(loading))
    run = rr.Adaptive(model, explore=explore)
    truth = rr.Model(TRAP, loading=known, recapture=two_temperatures)
    records = (rr.simulate(run, 40e-6, 2000, truth=truth, seed=seed) for seed in range(runs))
    noticed = np.mean(["misfit" in rr.estimate(model, record).flags for record in records])
    sound = rr.study(run, 40e-6, 2000, runs // 4, truth=rr.Model(TRAP, loading=known), seed=0)
    return noticed, np.mean((sound.errors / sound.estimates) ** 2)


def line(label, values):
    """Print a row of percentages."""
    print(f"{label:60}" + "".join(f"{value:9.2%}" for value in values), flush=True)


def rows(runs):
    """Print the false alarms of the flags that judge rows, and then their power."""
    print(f"{'Sound runs, over the four loadings':60}" + "".join(f"{f:>9}" for f in FLAGS))
    table = []
    for name, shots in itertools.product(PROTOCOLS, (30, 300, 3000, 10**5)):
        # Long records of single shots are slow to make, so there are fewer.
        share = 1 if "tallies" in name else min(1, 750 / shots) / (4 if "fitted" in name else 1)
        count = math.ceil(runs * share / 4)
        found = [false_alarms(name, each, shots, count, k) for k, each in enumerate(LOADINGS)]
        line(f"{name}, {shots} shots, {4 * count} runs", np.mean(found, axis=0))
        table.append((4 * count, np.mean(found, axis=0)))
    counts, found = zip(*table, strict=True)
    line(f"All {sum(counts)} runs", np.average(found, axis=0, weights=counts))
    for fault in (slip, falling, heating, floor, floor_in_images, mixture):
        print(fault.__doc__)
        for loading in LOADINGS:
            rng = np.random.default_rng(0)
            records = (fault(rng, loading) for _ in range(runs // 10))
            line(f"  {loading}", rates(rr.Model(TRAP, loading=loading), records))
    print("`misfit` on the mixture with explore=0 and 0.15, and the variance that exploring adds.")
    for loading in [*LOADINGS, rr.SingleAtom(1), rr.Poisson(5)]:
        plain, explored = (exploring(loading, share, runs // 4) for share in (0, 0.15))
        line(f"  {loading}", (plain[0], explored[0], explored[1] / plain[1] - 1))


def alike_sites(rng, loading, sites, shots, widths=None):
    """Return a scan of sites at one temperature: as atoms, or as counts of unequal brightness."""
    times, poisson = np.resize(SCAN, shots), isinstance(loading, rr.Poisson)
    mean = baseline_of(loading) * CURVE(np.exp(rng.uniform(np.log(1e-5), np.log(6e-5))), times)
    before = np.ones((shots, sites), int) if poisson else rng.integers(2, size=(shots, sites))
    after = rng.poisson(mean[:, None] * before) if poisson else rng.binomial(before, mean[:, None])
    if widths is None:
        return rr.read({"time_s": times, "atoms": after, "trials": before})
    background, brightness = rng.lognormal(0, 0.2, (2, sites))
    first, second = rng.normal(widths * (background + brightness * np.array([before, after])))
    return rr.read({"time_s": times, "photons_before": first, "photons": second})


def arrays(runs):
    """Print the false alarms of the flags that judge shots and sites."""
    flags = ("extra-scatter", "axes-pooled", "bad-site")
    print(f"{'Sound arrays':60}", *flags)
    sizes = [(5, 400), (20, 48), (100, 160), (400, 40)]
    kinds = [(each, *size, None) for each in (rr.SingleAtom(), rr.Poisson()) for size in sizes]
    kinds += [
        (rr.SingleAtom(), 40, shots, widths) for shots, widths in ((48, 7), (160, 7), (160, 4))
    ]
    for seed, (loading, sites, shots, widths) in enumerate(kinds):
        rng, model = np.random.default_rng(seed), rr.Model(TRAP, loading=loading)
        count = runs if widths is None else max(runs // 10, 1)  # a calibration is slow
        records = (alike_sites(rng, loading, sites, shots, widths) for _ in range(count))
        found = [rr.estimate(model, record).flags for record in records]
        data = "atoms" if widths is None else f"{widths} widths"
        line(
            f"{type(loading).__name__}, {sites} sites, {shots} shots, {data}, {count} runs",
            [np.mean([flag in each for each in found]) for flag in flags],
        )


def formula(runs):
    """Print how well `formula-bias` tells of the formula's bias on ballistic atoms."""
    rng, found = np.random.default_rng(0), []
    for trap in TRAPS:
        plain = rr.Model(trap, loading=rr.SingleAtom())
        flown = rr.Model(trap, loading=rr.SingleAtom(), recapture="ballistic")
        for temperature in np.array([0.005, 0.012, 0.03, 0.07]) * trap.depth:
            times, chance = scan(trap, temperature)
            for trials in np.resize([60, 600], runs // 8):
                record = rr.Record(times, rng.binomial(trials, chance), trials)
                ours, better = rr.estimate(plain, record), rr.estimate(flown, record)
                bars = abs(np.log(ours.temperature / np.array([better.temperature, temperature])))
                bars *= ours.temperature / ours.error
                found.append((*bars, "formula-bias" in ours.flags, not ours.flags))

    shift, miss, flagged, silent = np.transpose(found)
    print("`formula-bias`, by how many error bars a ballistic fit of the same data differs")
    for low, high in itertools.pairwise((0, 0.5, 1, 1.5, np.inf)):
        these = flagged[(shift >= low) & (shift < high)]
        line(f"  {low} to {high}, {len(these)} runs", [these.mean()])
    line(
        f"Over 2.5 error bars off with no flag, of {len(miss)} runs",
        [np.mean(silent * (miss > 2.5))],
    )


def main(runs="2000", *names):
    """Print the tables that are named, or else all."""
    for table in (rows, arrays, formula):
        if table.__name__ in names or not names:
            table(int(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
