"""From a file of photon counts at several hold times to a heating rate and a figure.

Run it with the name of your own file, or with none to have one simulated.
"""

import sys

import numpy as np

import pybayesrr as rr

trap = rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 nm")
model = rr.Model(trap, loading=rr.SingleAtom(), recapture="ballistic")


def simulate(path: str) -> str:
    """Write pairs of images of atoms that start at 15 µK, and heat by 100 nK a millisecond."""
    random = np.random.default_rng(1)
    settings = [(hold, time) for hold in (0, 50, 100, 200, 300) for time in (0, 10, 20, 30, 50)]
    hold, time = random.permutation(settings * 300).T
    survival = 0.98 * np.exp(-hold / 5000)  # the background gas takes some atoms during the hold
    kept = survival * model.fraction(15e-6 + 0.1e-6 * hold, 1e-6 * time)
    loaded = random.random(len(hold)) < 0.55
    atoms = np.array([loaded, loaded & (random.random(len(hold)) < kept)])
    before, after = random.normal(200 + 150 * atoms, 25 + 8 * atoms)
    header = "# Simulated data, not a measurement.\nhold_ms,release_us,photons_before,photons_after"
    np.savetxt(path, np.c_[hold, time, before, after], "%.0f", ",", header=header, comments="")
    return path


source = sys.argv[1] if len(sys.argv) > 1 else simulate("simulated_holds.csv")
heating = rr.series(model, source, by="hold_ms")
line = heating.line()
print(heating)
print(f"\nHeating rate: {line.slope * 1e9:.0f} ± {line.slope_error * 1e9:.0f} µK/s")
for flag, advice in line.advice.items():
    print(f"[{flag}] {advice}")
rr.plot.series(heating, line).figure.savefig("heating_rate.png")
