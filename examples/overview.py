"""Draw the README's figure: from an array's camera frames to a temperature, its budget and a map.

The frames are simulated, and are those of the tutorial.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pybayesrr as rr
from pybayesrr import plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", type=Path, nargs="?", default="figures/overview.png")
output = parser.parse_args().output

trap = rr.Trap.from_measurements(
    "Rb87",
    wavelength="852 nm",
    depth="1 mK",
    depth_error="5%",
    radial_frequency="98 kHz",
    radial_frequency_error="2%",
)
model = rr.Model(trap, loading=rr.SingleAtom(), recapture="ballistic", time_offset_error="0.1 us")

random = np.random.default_rng(1)
row, column = np.indices((4, 6)).reshape(2, -1)
true_temperature = 20e-6 + 2e-6 * column
y, x = np.indices((32, 46))[..., None]
spots = np.exp(-((y - 5 - 7 * row) ** 2 + (x - 5 - 7 * column) ** 2) / 2.5)
spots *= random.uniform(20, 30, 24)


def take_shot(time: float) -> np.ndarray:
    """Return a simulated frame from before a release of so many seconds, and one from after it."""
    loaded = random.random(24) < 0.6
    kept = loaded & (random.random(24) < 0.97 * model.fraction(true_temperature, time))
    light = 40 + np.array([spots @ loaded, spots @ kept])
    return random.normal(light, np.sqrt(light)).astype(np.uint16)


release_us = random.permutation(np.repeat([0, 5, 10, 15, 20, 30, 45, 60], 150))
images = np.array([take_shot(time * 1e-6) for time in release_us])

site_map = rr.SiteMap.fit(images)
record = rr.read(
    {"release_us": release_us, "images": images},
    columns={"frames_before": "images[:, 0]", "frames": "images[:, 1]"},
    site_map=site_map,
)
result = rr.estimate(model, record)

figure = Figure((11, 2.9), layout="constrained")
figure.suptitle("Simulated data: rubidium-87 in 24 tweezers, from 20 µK on the left to 30 µK")
frame, curve, budget, sites = figure.subplots(1, 4, width_ratios=(9, 7, 5, 9))
plot.frame(site_map, images, ax=frame)
plot.fit(model, record, ax=curve).get_legend().remove()
plot.sites(rr.series(model, record, by="site"), ax=sites)

errors = result.systematics | {"statistics": result.error}
causes = sorted(errors, key=errors.get)
budget.barh([cause.replace("_", "\n") for cause in causes], [errors[c] * 1e6 for c in causes], 0.6)
budget.set_xlabel("Error (µK)")

titles = {
    frame: "Camera frames",
    curve: f"Temperature: {result.temperature * 1e6:.1f} ± {result.error * 1e6:.1f} µK",
    budget: "Error budget",
    sites: "Map",
}
for ax, title in titles.items():
    ax.set_title(title, fontsize="medium")

output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(output, dpi=95)
