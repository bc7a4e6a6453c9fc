"""The tables of camera frames in the manual.

Give the names of some to run only those: found, backgrounds, measured, temperature, neighbours,
drifts. The spots are simulated, but for those in "measured". That table and some of the backgrounds
need other laboratories' files, from ../shared/data or the folder in PYBAYESRR_OUTSIDE_DATA.
"""

import os
import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.distance import cdist

import pybayesrr as rr
from pybayesrr._imaging.site_map import boxes_of, follower

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import drawn_frames  # noqa: E402
from drawn_frames import EMCCD, ONE, SCENES, draw, framed, grid, misread, scene  # noqa: E402

DATA = Path(os.environ.get("PYBAYESRR_OUTSIDE_DATA", ROOT.parent / "shared" / "data"))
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


def backgrounds():
    print("background, sites | stacks all right | sites missed | made up | error in pixels")
    dark = np.load(DATA / "sparse_background.npz")["frames"]
    sensors = {
        "measured": lambda random, frames: dark[random.choice(len(dark), frames, replace=False)],
        "warm pixels": drawn_frames.warm_pixels,
        "hot pixels": lambda random, _: drawn_frames.hot_pixels(random),
        "streaks": lambda random, _: drawn_frames.streaks(random, random.uniform(1, 10)),
    }

    def lattice(random):
        return grid(3, 4, random.uniform(9, 15), random.uniform(0, 90))

    counters = [  # frames, pattern, photons, width, loading
        *((frames, None, 0, 1, 0) for frames in (1, 20, 500)),
        (500, lattice, 200, 1, 0.5),
        (500, lattice, 12, 0.8, 0.5),
        (60, lattice, 25, 1, 0.5),
        (300, drawn_frames.scattered, 30, 1.6, 0.5),
        (300, lambda _: ONE, 20, 1, 0.5),
        (100, lattice, 20, 1, 1),
    ]
    exposures = [(1, None, 0, 1, 0), (1, lambda _: grid(1, 8, 9), 10000, 1, 1)]
    for name, sensor in sensors.items():
        for frames, pattern, *spots in counters if name[0] in "mw" else exposures:
            results = []
            for random in map(np.random.default_rng, range(1000, 1020)):
                stack, truth = sensor(random, frames), []
                if pattern:
                    stack, truth = drawn_frames.with_sites(random, stack, pattern(random), *spots)
                results.append(compare(stack, truth, 1.5))
            sites = "{} photons, width {}, {:.0%} loaded".format(*spots) if pattern else "none"
            show_found(f"{name}, {frames} frames, {sites}", results)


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
    source = {"time_s": TIMES, "frames_before": frames[0], "frames": frames[1]}
    record = rr.read(source, site_map=site_map)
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
        for widths in (3, 3.5, 4, 5):
            show_runs(f"{name}, {widths}", 20, 1.2 * widths, CAMERAS[name])
    for pixels in (5.8, 14):
        show_runs(f"EMCCD with a halo, {pixels} pixels", 20, pixels, HALO)


def drifting(seed, pattern, path, fading, camera):
    """Return a run's distance from a perfect detector's in error bars, and who says it moved."""
    random, times = np.random.default_rng(seed), np.resize(TIMES, 900)
    positions, shape = framed(pattern, 9 + random.random(2))
    before = random.random((len(times), len(positions))) < 0.55
    after = before & (random.random(before.shape) < 0.98 * MODEL.fraction(TRUTH, times)[:, None])
    angle = random.uniform(0, 2 * np.pi)
    shifts = path(np.linspace(0, 1, len(times)))[:, None] * [np.cos(angle), np.sin(angle)]
    atoms = np.stack([before, after], 1)
    images = drawn_frames.moving(random, positions, shape, atoms, shifts, fading, **camera)
    site_map = rr.SiteMap.fit(images[:40, 0])
    source = {"time_s": times, "frames_before": images[:, 0], "frames": images[:, 1]}
    record, live = rr.read(source, site_map=site_map), follower(site_map)
    ours = rr.estimate(MODEL, record)
    perfect = rr.estimate(MODEL, rr.Record(times, after.sum(axis=1), before.sum(axis=1)))
    ever = False
    for first, second in images:
        live.counts(second, first)
        ever |= bool(live.findings)
    flags = "sites-moved" in record.flags, ever, "sites-moved" in rr.SiteMap.fit(images[:, 0]).flags
    return (ours.temperature - perfect.temperature) / perfect.error, *flags


def drifts():
    print("run | error bars off | their largest | `sites-moved` from read | live | from fit")
    array = grid(4, 5, 7.5)
    runs = {
        "still": (array, np.zeros_like, 0),
        "still, one tweezer": (ONE, np.zeros_like, 0),
        "3 pixels of drift, a fifth dimmer": (array, lambda x: 3 * x, 0.2),
        "the same, one tweezer": (ONE, lambda x: 3 * x, 0.2),
        "a jump of 3 pixels": (array, lambda x: 3.0 * (x > 0.45), 0),
    }
    for name, how in runs.items():
        for camera in ("dim", "EMCCD"):
            bars, *flags = np.transpose([drifting(s, *how, CAMERAS[camera]) for s in range(10)])
            figures = f"{bars.mean():+.2f}", f"{abs(bars).max():.2f}"
            counts = (f"{each.sum():.0f} of {len(bars)}" for each in flags)
            print(f"{name}, {camera}", *figures, *counts, sep=" | ", flush=True)


if __name__ == "__main__":
    for table in (found, backgrounds, measured, temperature, neighbours, drifts):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
