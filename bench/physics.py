"""The figures of docs/accuracy.md on the physics: how a temperature reads if the model is wrong.

Each fit is to an exact curve, so there is no sampling error but in the sine's simulation.
"""

import math

import numpy as np
from scipy import optimize, stats

import pybayesrr as rr

POTASSIUM = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
RUBIDIUM = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
TRAPS = [
    rr.Trap("Rb87", depth="0.6 mK", waist="1.05 um", wavelength="820 nm"),
    rr.Trap("Cs133", depth="1.8 mK", waist="0.8 um", wavelength="935 nm"),
    rr.Trap("Sr88", depth="0.5 mK", waist="0.8 um", wavelength="813 nm"),
    POTASSIUM,
]
TRIALS = 10**6


def model_of(trap, recapture="ballistic", loading=None):
    return rr.Model(trap, loading=loading or rr.SingleAtom(), recapture=recapture)


def reading(model, times, means):
    """Return the temperature that a model reads from exact mean counts."""
    return rr.estimate(model, rr.Record(times, np.rint(TRIALS * means), TRIALS)).temperature


def scan(trap, kelvin):
    """Return nine times up to three times that of half loss, and the ballistic curve there."""
    curve, fine = model_of(trap).fraction, np.geomspace(1e-7, 1e-3, 2000)
    times = np.linspace(0, 3, 9) * fine[np.argmax(curve(kelvin, fine) < 0.5)]
    return times, 0.95 * curve(kelvin, times)


def row(name, values, form="+.1%"):
    print(name, *(format(value, form) for value in values), sep=" | ", flush=True)


def formula():
    print("The formula's bias at kT/U = 0.005, 0.012, 0.03, 0.07 and 0.1")
    for trap in TRAPS:
        truths, model = (
            np.array([0.005, 0.012, 0.03, 0.07, 0.1]) * trap.depth,
            model_of(trap, "analytic"),
        )
        row(trap, [reading(model, *scan(trap, kelvin)) / kelvin - 1 for kelvin in truths])


def clouds():
    print("What the formula, a harmonic start and an equilibrium start read, in µK")
    times = np.array([5, 10, 20, 30, 50, 70, 100]) * 1e-6
    physics = {"formula": "analytic"} | {
        start: rr.Ballistic(start=start) for start in ("harmonic", "equilibrium")
    }
    models = {name: model_of(POTASSIUM, each, rr.SingleAtom(1)) for name, each in physics.items()}
    for start, micro in (
        ("harmonic", 10),
        ("harmonic", 40),
        ("equilibrium", 40),
        ("equilibrium", 70),
    ):
        means = models[start].fraction(1e-6 * micro, times)
        row(
            f"{start}, {micro} µK", [1e6 * reading(m, times, means) for m in models.values()], ".1f"
        )


def powers():
    print("The power of each measurement in the temperature")
    times = np.linspace(0, 70e-6, 9)
    means, step = 0.95 * model_of(RUBIDIUM).fraction(30e-6, times), 1.05
    # The powers to which the depth and the waist follow that measurement.
    cases = {
        "waist, at a fixed depth": (0, 1),
        "waist, at a fixed power": (-2, 1),
        "depth, at a fixed waist": (1, 0),
        "depth, at a fixed radial frequency": (1, 0.5),
    }
    for name, (depth, waist) in cases.items():
        traps = (
            rr.Trap("Rb87", depth=1e-3 * x**depth, waist=1e-6 * x**waist, wavelength="852 nm")
            for x in (step, 1 / step)
        )
        high, low = (reading(model_of(trap), times, means) for trap in traps)
        row(name, [math.log(high / low, step**2)], ".2f")


def delay():
    print("A delay of 0.3 µs that the model lacks")
    lithium = rr.Trap("Li6", depth="1 mK", waist="1 um", wavelength="1064 nm")
    for trap, kelvin in (POTASSIUM, 15e-6), (RUBIDIUM, 30e-6), (lithium, 50e-6):
        model, (times, _) = model_of(trap), scan(trap, kelvin)
        means = 0.95 * model.fraction(kelvin, times + 0.3e-6 * (times > 0))
        row(f"{trap}, {1e6 * kelvin:.0f} µK", [reading(model, times, means) / kelvin - 1])


def pairs():
    print("Poisson loading at λ = 0.5, 1.65 and 4, if imaging loses each pair with some chance")
    model, atoms = model_of(POTASSIUM, loading=rr.Poisson()), np.arange(40)
    times, kept = scan(POTASSIUM, 15e-6)
    for chance in 0.05, 0.2:
        seen = atoms - 2 * chance * (atoms // 2)
        means = [stats.poisson.pmf(atoms, mean * kept[:, None]) @ seen for mean in (0.5, 1.65, 4)]
        row(chance, [reading(model, times, each) / 15e-6 - 1 for each in means])


def swing(kelvin, atoms=20_000, periods=3, steps=60):
    """Return times in the trap after a short release, and the radial kinetic energy at each.

    A second release would lose atoms by that energy. Lengths are in waists, and energies in depths.
    """
    random, share = np.random.default_rng(0), kelvin / RUBIDIUM.depth
    long = (RUBIDIUM.frequencies[0] / RUBIDIUM.frequencies[2]) ** 2 / 2  # Rayleigh range, squared
    place = random.normal(0, np.sqrt(share * np.array([[0.25], [0.25], [long / 2]])), (3, atoms))
    speed = random.normal(0, math.sqrt(share), (3, atoms))

    def field():
        area = 1 + place[2] ** 2 / long
        radial = 2 * (place[0] ** 2 + place[1] ** 2) / area
        light = np.exp(-radial) / area
        return light, -light / area * np.array([*4 * place[:2], 2 * place[2] * (1 - radial) / long])

    place += 0.5 * speed  # for one radian of the oscillation, whose angular frequency is 2
    bound = (speed**2).sum(axis=0) / 2 < field()[0]
    place, speed, step, energies = place[:, bound], speed[:, bound], math.pi / steps, []
    for _ in range(periods * steps):
        energies.append(np.mean(speed[:2] ** 2))
        place += speed * step / 2
        speed += field()[1] * step
        place += speed * step / 2
    return step * np.arange(len(energies)), np.array(energies) / np.mean(energies)


def sine():
    print("A damped sine's radial frequency, and the temperature that follows with the depth known")

    def damped(time, frequency, size, phase, rate, level):
        return level + size * np.exp(-rate * time) * np.sin(4 * frequency * time + phase)

    for share in 0.01, 0.03, 0.08:
        kelvin = share * RUBIDIUM.depth
        found = optimize.curve_fit(damped, *swing(kelvin), [1 - 2 * share, 0.5, 0, 0.1, 1])[0][0]
        wider = rr.Trap("Rb87", depth="1 mK", waist=1e-6 / found, wavelength="852 nm")
        row(share, [found - 1, reading(model_of(wider), *scan(RUBIDIUM, kelvin)) / kelvin - 1])


if __name__ == "__main__":
    for table in formula, clouds, powers, delay, pairs, sine:
        table()
