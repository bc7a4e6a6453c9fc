"""The tables in docs/method.md: sites found, temperatures from frames, and neighbours' light.

Give the names of some tables to run only those: found, measured, temperature, neighbours.
All but the second are of simulated frames. The second needs the files in ../shared/data.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.distance import cdist

import pybayesrr as rr
from pybayesrr._imaging.site_map import boxes_of

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from drawn_frames import EMCCD, SCENES, draw, framed, grid, misread, scene  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
TRUTH, TIMES = 30e-6, np.tile([0, 5e-6, 10e-6, 20e-6, 30e-6, 40e-6, 60e-6, 80e-6], 40)
CAMERAS = {
    "bright": {"width": 1.2, "brightness": 300},
    "dim": {"width": 1.2, "brightness": 70},
    "very dim": {"width": 1.2, "brightness": 50},
    "sharp": {"width": 0.7, "brightness": 150},
    "EMCCD": EMCCD | {"width": 1.2, "brightness": 40},
}
# Like the measured EMCCD: a narrow core, and most of the light around it.
HALO = EMCCD | {"width": 0.8, "brightness": 50, "halo": (0.77, 2.3)}
HEADING = (
    "scans read | bias | in error bars | their root mean square | coverage (perfect detector's) | "
    "apparent widths apart | flagged"
)


def compare(frames, truth, tolerance):
    """Return how many sites are missed, how many are made up, and the others' errors in pixels."""
    try:
        found = rr.SiteMap.fit(frames).positions
    except rr.InputError:
        return len(truth), 0, []
    if not len(truth):
        return 0, len(found), []
    errors = cdist(truth, found).min(axis=1)
    errors = errors[errors < tolerance]
    return len(truth) - len(errors), len(found) - len(errors), errors


def show_found(name, results):
    missed, extra, errors = zip(*results, strict=True)
    right, errors = np.sum(np.add(missed, extra) == 0), np.concatenate(errors)
    error = f"{np.sqrt(np.mean(errors**2)):.2f}" if errors.size else ""
    print(name, f"{right} of {len(results)}", sum(missed), sum(extra), error, sep=" | ", flush=True)


def found():
    print("scene | stacks all right | sites missed | made up | error in pixels")
    for name, options in SCENES.items():
        tolerance = max(1.5, options.get("width", 1))
        stacks = (scene(np.random.default_rng(seed), **options) for seed in range(100, 130))
        show_found(name, [compare(frames, truth, tolerance) for frames, truth in stacks])


def measured():
    random = np.random.default_rng(0)
    print("frames | stacks all right | sites missed | made up | distance from the brightest pixel")
    for camera in ("quiet", "emccd"):
        data = np.load(DATA / f"{camera}_frames.npz")
        frames, truth, atoms = data["frames"], data["positions"], data["atoms"]
        for size in (10, 20, 30, 60):
            subsets = (random.choice(len(frames), size, replace=False) for _ in range(40))
            show_found(f"{camera}, {size}", [compare(frames[i], truth, 2.5) for i in subsets])
        site_map = rr.SiteMap.fit(frames)
        boxes = [frames[:, r - 1 : r + 2, c - 1 : c + 2].sum(axis=(1, 2)) for r, c in truth]
        counts = site_map.counts(frames)[:, cdist(truth, site_map.positions).argmin(axis=1)]
        ours, plain = misread(counts, atoms), misread(np.transpose(boxes), atoms)
        print(f"{site_map} misreads {ours:.3%}, and sums of 3 × 3 pixels {plain:.3%}")
    truth = np.load(DATA / "quiet_frames.npz")["positions"]
    show_found("array_frames", [compare(loadmat(DATA / "array_frames.mat")["stack"], truth, 2.5)])


def run(seed, spacing, camera):
    """Return the estimate from one scan's frames, a perfect detector's, and the site map."""
    random = np.random.default_rng(seed)
    positions, shape = framed(grid(5, 5, spacing, 2), 6 + random.random(2))
    before = random.random((len(TIMES), len(positions))) < 0.55
    after = before & (random.random(before.shape) < 0.98 * MODEL.fraction(TRUTH, TIMES)[:, None])
    frames = draw(random, positions, shape, np.stack([before, after]), **camera)
    site_map = rr.SiteMap.fit(frames)
    first, second = site_map.counts(frames)
    record = rr.read({"time_s": TIMES, "photons_before": first, "photons": second})
    perfect = rr.Record(TIMES, after.sum(axis=1), before.sum(axis=1))
    return rr.estimate(MODEL, record), rr.estimate(MODEL, perfect), site_map


def show_runs(name, runs, spacing, camera):
    figures = []
    for seed in range(runs):
        try:
            ours, perfect, site_map = run(seed, spacing, camera)
        except rr.InputError:
            continue
        shift = ours.temperature - perfect.temperature
        covered = [abs(each.temperature - TRUTH) < each.error for each in (ours, perfect)]
        flagged = "close-sites" in site_map.flags
        figures.append(
            (
                shift / TRUTH,
                shift / perfect.error,
                *covered,
                flagged,
                boxes_of(site_map).spots.width,
            )
        )
    if not figures:
        print(name, "all refused", sep=" | ", flush=True)
        return
    shift, bars, covered, ideal, flagged, width = np.transpose(figures)
    print(
        name,
        f"{len(figures)} of {runs}",
        f"{shift.mean():+.1%} ± {shift.std() / np.sqrt(len(shift)):.1%}",
        f"{bars.mean():+.2f}",
        f"{np.sqrt(np.mean(bars**2)):.2f}",
        f"{covered.mean():.0%} ({ideal.mean():.0%})",
        f"{spacing / width.mean():.1f}",
        f"{flagged.mean():.0%}",
        sep=" | ",
        flush=True,
    )


def temperature():
    print("camera |", HEADING)
    for name, camera in CAMERAS.items():
        show_runs(name, 100, 7.5, camera)


def neighbours():
    print("camera, widths apart |", HEADING)
    for name in ("bright", "dim", "very dim"):
        for widths in (3, 3.5, 4, 4.5, 5, 6):
            show_runs(f"{name}, {widths}", 20, 1.2 * widths, CAMERAS[name])
    for pixels in (5.8, 14):
        show_runs(f"EMCCD with a halo, {pixels} pixels", 20, pixels, HALO)


if __name__ == "__main__":
    for table in (found, measured, temperature, neighbours):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
