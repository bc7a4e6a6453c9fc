"""The tables of sites in docs/accuracy.md: how each reads, and how often an array is flagged.

The atoms are simulated. Give "temperatures", "alarms" or "faults" to make only that table, and then
perhaps a share of the arrays, such as 0.2. Each table takes a few minutes.
"""

import collections
import sys

import numpy as np

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
SINGLE, POISSON = rr.Model(TRAP, loading=rr.SingleAtom()), rr.Model(TRAP, loading=rr.Poisson())
SCAN, TRUTH, LOADING = np.array([0, 5, 10, 15, 20, 30, 45, 70]) * 1e-6, 25e-6, 0.55
# These say what the model leaves out, or that a site has few trials. Chance does not raise them.
NOT_BY_CHANCE = {"formula-bias", "uninformative", "prior-bound", "near-depth", "zero-point"}
SURVIVALS = {
    "0.97": lambda random, sites: np.full(sites, 0.97),
    "0.8 to 1": lambda random, sites: random.uniform(0.8, 1, sites),
    "0.97, and one of 0.4": lambda random, sites: np.r_[0.4, np.full(sites - 1, 0.97)],
}


def scanned(random, chance, widths=None):
    """Return a record of single atoms with a chance for each cell, perhaps as pairs of images."""
    loaded = random.random(chance.shape) < LOADING
    kept = loaded & (random.random(chance.shape) < chance)
    columns = {"time_s": np.resize(SCAN, len(chance))}
    if widths is None:
        return rr.read(columns | {"atoms": 1 * kept, "trials": 1 * loaded})
    before, after = (random.normal(100 + 10 * widths * full, 10) for full in (loaded, kept))
    return rr.read(columns | {"photons": after, "photons_before": before})


def chances(shots, survivals, kelvin=TRUTH):
    return survivals * SINGLE.fraction(kelvin, np.resize(SCAN, shots)[:, None])


def adaptive(random, shots, survivals):
    run = rr.TweezerArray(SINGLE, len(survivals))
    for _ in range(shots):
        time, loaded = run.ask(), random.random(len(survivals)) < LOADING
        run.tell(time, random.binomial(loaded, survivals * SINGLE.fraction(TRUTH, time)), loaded)
    return run.record


def temperatures(share):
    print("sites | shots | survivals | mean log over pooled | mean over pooled | coverage | first")
    cases = [(100, shots, name) for shots in (80, 180, "adaptive") for name in SURVIVALS]
    for sites, shots, name in [*cases, (5, 180, "0.8 to 1"), (2, 180, "0.8 to 1")]:
        random, rows = np.random.default_rng(0), []
        for _ in range(round(share * max(200, 4000 / sites))):
            survivals = SURVIVALS[name](random, sites)
            if shots == "adaptive":
                record = adaptive(random, 200, survivals)
            else:
                record = scanned(random, chances(shots, survivals))
            each = rr.series(SINGLE, record, by="site")
            ratios = each.temperature / rr.estimate(SINGLE, record).temperature
            covered = abs(np.log(each.temperature / TRUTH)) < each.error / each.temperature
            rows.append([np.log(ratios).mean(), ratios.mean() - 1, covered.mean(), covered[0]])
        logs, mean, *coverage = np.mean(rows, axis=0)
        figures = f"{logs:+.1%}", f"{mean:+.1%}", *(f"{value:.0%}" for value in coverage)
        print(sites, shots, name, *figures, sep=" | ", flush=True)


def tallies(random, sites):
    atoms = random.binomial(60, 0.97 * SINGLE.fraction(TRUTH, SCAN), (sites, len(SCAN)))
    return {site: rr.Record(SCAN, row, 60) for site, row in enumerate(atoms)}


def several(random, sites):
    means = 1.65 * chances(96, np.ones(sites))
    return rr.read(
        {"time_s": np.resize(SCAN, 96), "atoms_by_site": random.poisson(means)},
        columns={"atoms": "atoms_by_site"},
    )


SOUND = {
    "80 shots": lambda random, sites: scanned(random, chances(80, np.full(sites, 0.97))),
    "800 shots": lambda random, sites: scanned(random, chances(800, np.full(sites, 0.97))),
    "the same, shared": lambda random, sites: scanned(random, chances(800, np.full(sites, 0.97))),
    "unequal": lambda random, sites: scanned(
        random, chances(480, random.uniform(0.8, 1, sites), TRUTH * random.lognormal(0, 0.2, sites))
    ),
    "images": lambda random, sites: scanned(random, chances(480, np.full(sites, 0.97)), 5),
    "adaptive": lambda random, sites: adaptive(random, 150, np.full(sites, 0.97)),
    "tallies": tallies,
    "Poisson": several,
}


def alarms(share):
    for name, make in SOUND.items():
        for sites in 5, 20, 100, 400:
            random, counts, runs = (
                np.random.default_rng(sites),
                collections.Counter(),
                round(400 * share),
            )
            for _ in range(runs):
                model = POISSON if name == "Poisson" else SINGLE
                record = make(random, sites)
                found = rr.series(model, record, by="site", shared_baseline="shared" in name).flags
                flags = set(found) - NOT_BY_CHANCE
                counts.update([*flags, "any"] if flags else [])
            rate = counts.pop("any", 0) / runs
            print(name, sites, f"{rate:.1%}", dict(counts), sep=" | ", flush=True)


def faults(share):
    shots, times = 2000, np.resize(SCAN, 2000)
    usual = SINGLE.fraction(TRUTH, times)
    cases = {
        "a floor of 20%": 0.97 * (usual + 0.2 * (1 - usual)),
        "heating from 15 to 45 µK": 0.97
        * SINGLE.fraction(np.geomspace(15e-6, 45e-6, shots), times),
        "half at 8 µK, half at 80": 0.485 * sum(SINGLE.fraction(t, times) for t in (8e-6, 80e-6)),
    }
    for name, wrong in cases.items():
        figures = []
        for sites in 1, 20, 400:
            random, found = np.random.default_rng(0), []
            for _ in range(round(100 * share)):
                chance = chances(shots, np.full(sites, 0.97))
                chance[:, 0] = wrong
                record = scanned(random, chance)
                first = (
                    rr.series(SINGLE, record, by="site").estimates[0]
                    if sites > 1
                    else rr.estimate(SINGLE, record)
                )
                found.append(bool(set(first.flags) - NOT_BY_CHANCE))
            figures.append(f"{np.mean(found):.0%} among {sites}")
        print(name, *figures, sep=" | ", flush=True)


if __name__ == "__main__":
    for table in temperatures, alarms, faults:
        if table.__name__ in sys.argv[1:2] or len(sys.argv) < 2:
            table(float(sys.argv[2]) if len(sys.argv) > 2 else 1.0)
