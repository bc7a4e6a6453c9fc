"""Measure a temperature shot by shot, until it is known to 10%.

This runs as it is, on simulated atoms. In a laboratory, `count_atoms` takes a real shot.
"""

import numpy as np

import pybayesrr as rr

trap = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
model = rr.Model(trap, loading=rr.Poisson(), prior=("3 uK", "100 uK"), recapture="ballistic")
random = np.random.default_rng(2)


def count_atoms(time: float) -> int:
    """Simulate 1.65 atoms a shot at 15 µK, released for `time` seconds."""
    return random.poisson(1.65 * model.fraction(15e-6, time))


run = rr.Adaptive(model)  # add journal="run.journal" to keep every shot through a crash
for time in run.until(0.10, max_shots=2000):
    run.tell(time, count_atoms(time))

result = run.estimate()
print(f"{1e6 * result.temperature:.1f} +/- {1e6 * result.error:.1f} uK, {len(run.record)} shots")
for flag, advice in result.advice.items():
    print(f"{flag}: {advice}")
