"""How cold a `Tuner` gets on simulated landscapes, and how honest it is about that.

Run ``python bench/coldest.py RUNS TABLE ...``, where the tables are families, until, knobs, scans
and speed. A run of the first takes under a second. The survival is unknown to the tuner.
"""

import sys
import time as clock

import numpy as np
from landscapes import HELD_BACK, TUNED_ON, Landscape

import pybayesrr as rr

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
FAMILIES, FILLING = [*TUNED_ON, *HELD_BACK], 0.55
TIMES = np.arange(1, 150) * 1e-6
FIRST_SEED = 2000  # the search was tuned on lower ones


def shoot(random, land, x, time, tries):
    """Return the atoms kept and loaded, of so many sites or shots."""
    loaded = random.binomial(tries, FILLING)
    chance = land.survival(x) * MODEL.fraction(land.temperature(x), time)
    return random.binomial(loaded, chance), loaded


def half_time(land, x):
    """Return the release time that loses half of the atoms, which the rivals are given for free."""
    return TIMES[abs(MODEL.fraction(land.temperature(x), TIMES) - 0.5).argmin()]


def tune(family, seed, shots, sites=30, knobs=4, target=1e-9):
    """Return the true excess, the stated one, the temperature's pull, and the shots taken."""
    land, random = Landscape(family, seed, knobs), np.random.default_rng(seed)
    tuner = rr.Tuner(MODEL, {f"x{k}": (0, 1) for k in range(knobs)}, seed=seed)
    for setting, time in tuner.until(target, shots):
        tuner.tell(setting, time, *shoot(random, land, [*setting.values()], time, sites))
    found = tuner.minimum()
    x = [*found.setting.values()]
    pull = np.log(found.temperature / land.temperature(x)) * found.temperature / found.error
    return land.excess(x), found.excess, pull, len(tuner.record)


def scan(family, seed, shots, sites, knobs=4, rounds=3, points=9):
    """Return the excess after parabolas through the survival along each knob in turn."""
    land, random = Landscape(family, seed, knobs), np.random.default_rng(seed)
    best, tries = np.full(knobs, 0.5), np.full(points, shots * sites // (rounds * knobs * points))
    for turn, knob in np.ndindex(rounds, knobs):
        reach, x = 0.5 * 0.7**turn, np.tile(best, (points, 1))
        x[:, knob] = np.linspace(*np.clip(best[knob] + np.array([-reach, reach]), 0, 1), points)
        kept, loaded = shoot(random, land, x, half_time(land, best), tries)
        parabola = np.polynomial.Polynomial.fit(x[:, knob], kept / np.maximum(loaded, 1), 2)
        values, shares = parabola.linspace(200)
        best[knob] = values[shares.argmax()]
    return land.excess(best)


def show(name, runs):
    """Print a row of figures on some results of `tune`, and return those."""
    true, stated, pulls, shots = np.transpose(runs)
    cells = [f"{np.median(true):.1%}", f"{np.quantile(true, 0.9):.1%}", f"{np.median(stated):.1%}"]
    cells += [f"{np.mean(each):.0%}" for each in (true <= stated, abs(pulls) < 1, abs(pulls) < 2)]
    cells += [f"{pulls.mean():+.1f}", f"{np.median(shots):.0f}", len(true)]
    print(f"{name:14}", *(f"{cell:>8}" for cell in cells), flush=True)
    return runs


def table(rows):
    """Print a row for each of some named lists of results, and one for them all."""
    titles = "median", "90%", "stated", "holds", "in 1σ", "in 2σ", "pull", "shots", "runs"
    print(" " * 14, *(f"{title:>8}" for title in titles))
    show("all", [run for name, runs in rows for run in show(name, runs)])


def mixed(seeds):
    """Return a family for each seed, in turn."""
    return [(FAMILIES[seed % len(FAMILIES)], seed) for seed in seeds]


def families(seeds):
    """Take 300 shots of 30 sites, with four knobs."""
    table((name, [tune(name, seed, 300) for seed in seeds]) for name in FAMILIES)


def until(seeds):
    """Stop at a stated excess, or after 3000 shots."""
    table(
        (f"until {target:.0%}", [tune(*each, 3000, target=target) for each in mixed(seeds)])
        for target in (0.1, 0.05)
    )


def knobs(seeds):
    """Take 75 shots of 30 sites for each knob."""
    table(
        (f"{count} knobs", [tune(*each, 75 * count, knobs=count) for each in mixed(seeds)])
        for count in (1, 2, 8)
    )


def scans(seeds):
    """Compare with one knob at a time, on bowls and on all families."""
    for sites, shots in (30, 100), (30, 300), (1, 3000):
        for name, cases in ("bowls", [("bowl", seed) for seed in seeds]), ("mixed", mixed(seeds)):
            print(f"{sites} sites, {shots} shots, {name}")
            table([("tuner", [tune(*each, shots, sites) for each in cases])])
            for factor in 1, 4, 10:
                median = np.median([scan(*each, factor * shots, sites) for each in cases])
                print(f"scans, ×{factor:<6} {median:8.1%}")


def speed(seeds):
    """Time `ask` and `tell` with four knobs and 30 sites, and the slowest single `ask`."""
    land, random = Landscape("bowl", seeds[0], 4), np.random.default_rng(0)
    tuner, spent = rr.Tuner(MODEL, {f"x{k}": (0, 1) for k in range(4)}, sites=30), []
    for _ in range(10_000):
        loaded, luck, start = random.random(30) < FILLING, random.random(30), clock.process_time()
        setting, time = tuner.ask()
        asking, x = clock.process_time() - start, [*setting.values()]
        kept = loaded & (luck < land.survival(x) * MODEL.fraction(land.temperature(x), time))
        start = clock.process_time()
        tuner.tell(setting, time, kept, loaded)
        spent.append(asking + clock.process_time() - start)
    for first, end in (1, 300), (300, 1000), (1000, 3000), (3000, 10_000):
        some = 1e3 * np.array(spent[first:end])
        print(f"shots {first} to {end}: {some.mean():.2f} ms, and at most {some.max():.0f} ms")
    start, found = clock.process_time(), tuner.minimum()
    print(f"minimum(): {clock.process_time() - start:.2f} s, stating {found.excess:.2%}, ", end="")
    print(f"truly {land.excess([*found.setting.values()]):.2%}")


if __name__ == "__main__":
    for wanted in sys.argv[2:]:
        chosen = {f.__name__: f for f in (families, until, knobs, scans, speed)}[wanted]
        print(chosen.__doc__)
        chosen(range(FIRST_SEED, FIRST_SEED + int(sys.argv[1])))
