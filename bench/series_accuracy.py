"""The tables of series in docs/accuracy.md: a line's slope, and the spread of an array's sites.

Each row takes up to about a minute. Give the numbers of some rows to run only those: the lines are
rows 0 to 4, and the spreads follow.
"""

import sys

import numpy as np

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
SCAN = [0, 5e-6, 10e-6, 20e-6, 30e-6, 50e-6, 80e-6]
# How many series, the loading, the points, their times, the trials at each, and those shared.
CASES = {
    "single atoms, 5 × 7 × 100": (1000, rr.SingleAtom, 5, SCAN, 100, 0),
    "single atoms, 20 × 7 × 20": (300, rr.SingleAtom, 20, SCAN, 20, 0),
    "Poisson, 5 × 7 × 30": (4000, rr.Poisson, 5, SCAN, 30, 0),
    "single atoms, 10 × 1 × 200, and 50 at t = 0": (300, rr.SingleAtom, 10, [20e-6], 200, 50),
    "Poisson, 10 × 1 × 200, and 100 at t = 0": (300, rr.Poisson, 10, [20e-6], 200, 100),
}
# How many arrays, their sites, the trials at each time, the spread of log temperature, and whether
# the survival is each site's own, shared or known. Unequal ones are from 0.8 to 1.
SPREADS = {
    "20 sites × 100, spread 15%": (300, 20, 100, 0.15),
    "100 sites × 20, spread 15%": (200, 100, 20, 0.15),
    "100 sites × 20, no spread": (200, 100, 20, 0.0),
    "1000 sites × 20, spread 12%": (100, 1000, 20, 0.12),
    "1000 sites × 8, spread 12%": (100, 1000, 8, 0.12),
    "100 sites × 20, spread 15%, shared": (100, 100, 20, 0.15, "shared"),
    "1000 sites × 20, spread 12%, known": (50, 1000, 20, 0.12, "known"),
    "1000 sites × 20, spread 12%, unequal": (50, 1000, 20, 0.12, "unequal"),
    "5 sites × 100, spread 15%, unequal": (300, 5, 100, 0.15, "unequal"),
}


def spread_trial(random, sites, trials, width, survival="own"):
    """Return the spread of one array's temperatures about 30 µK: true, found, and its error."""
    model = rr.Model(TRAP, loading=rr.SingleAtom(0.97 if survival == "known" else None))
    truth = 30e-6 * random.lognormal(0, width, sites)
    kept = random.uniform(0.8, 1, (sites, 1)) if survival == "unequal" else 0.97
    atoms = random.binomial(trials, kept * model.fraction(truth[:, None], SCAN))
    records = {site: rr.Record(SCAN, row, trials) for site, row in enumerate(atoms)}
    series = rr.series(model, records, by="site", shared_baseline=survival == "shared")
    return truth.std(ddof=1), series.spread, series.spread_error


def trial(random, loading, points, times, trials, shared):
    """Return one series' figures. Its atoms heat from 20 to 65 µK, as the label goes to 1."""
    model, labels = rr.Model(TRAP, loading=loading()), np.linspace(0, 1, points)
    truth = 20e-6 + 45e-6 * labels

    def record(temperature, times, trials):
        f = model.fraction(temperature, times)
        if loading is rr.Poisson:
            return rr.Record(times, random.poisson(1.65 * trials * f), trials)
        return rr.Record(times, random.binomial(trials, 0.97 * f), trials)

    records = {x: record(kelvin, times, trials) for x, kelvin in zip(labels, truth, strict=True)}
    records |= {"reference": record(truth[0], [0], shared)} if shared else {}
    series = rr.series(model, records, by="hold", shared_baseline=bool(shared))
    line = series.line()
    return (
        line.slope / 45e-6 - 1,
        line.slope_error / 45e-6,
        abs(line.slope - 45e-6) < line.slope_error,
        np.mean(np.abs(np.log(series.temperature / truth)) < series.error / series.temperature),
        "no-line-fits" in line.flags,
        "baselines-differ" in line.flags,
    )


if __name__ == "__main__":
    rows = [int(word) for word in sys.argv[1:]]
    print("slope's bias | error | coverage | points' coverage | no-line-fits | baselines-differ")
    for row, (name, (runs, *case)) in enumerate(CASES.items()):
        if row in rows or not rows:
            random = np.random.default_rng(row)
            figures = np.array([trial(random, *case) for _ in range(runs)])
            bias, *others = (f"{100 * mean:.1f}%" for mean in figures.mean(axis=0))
            doubt = 100 * figures[:, 0].std() / np.sqrt(runs)
            print(name, f"{bias} ± {doubt:.1f}%", *others, sep=" | ", flush=True)
    print("true spread | found | its error | coverage | within two error bars")
    for row, (name, (runs, *case)) in enumerate(SPREADS.items(), len(CASES)):
        if row in rows or not rows:
            random = np.random.default_rng(row)
            figures = [spread_trial(random, *case) for _ in range(runs)]
            truth, found, error = 1e6 * np.transpose(figures)
            doubt = np.std(found - truth) / np.sqrt(runs)
            sizes = f"{truth.mean():.2f} | {found.mean():.2f} ± {doubt:.2f} | {error.mean():.2f} µK"
            covered = (f"{np.mean(abs(found - truth) < bars * error):.0%}" for bars in (1, 2))
            print(name, sizes, *covered, sep=" | ", flush=True)
