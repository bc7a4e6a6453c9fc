"""Simulated camera frames: counting them beside NumPy, and reading them beside a script."""

import functools

import baselines
import h5py
import numpy as np
import pytest
import script
from drawn_frames import draw, framed, grid
from scipy import ndimage

import pybayesrr as rr
from pybayesrr._imaging.site_map import boxes_of, follower


@functools.cache
def array():
    random = np.random.default_rng(0)
    positions, shape = framed(grid(25, 40, 7.3, 1), 8)
    frames = draw(random, positions, shape, random.random((60, 1000)) < 0.5)
    return frames, rr.SiteMap.fit(frames, sites=1000)


def in_numpy(site_map, frames):
    """Return the ways to sum in NumPy. They gather only the pixels that have a weight."""
    boxes = boxes_of(site_map)
    weights = boxes.weights.reshape(1000, -1)
    rows, columns = np.indices(boxes.weights.shape[1:]).reshape(2, 1, -1)
    index = (boxes.corners[:, :1] + rows) * frames.shape[-1] + boxes.corners[:, 1:] + columns
    # Spots differ by a pixel or two. NumPy gets their mean number, in a regular array.
    heaviest = np.argsort(weights, axis=1)[:, -np.count_nonzero(weights) // 1000 :]
    heaviest = np.sort(heaviest, axis=1)
    index = np.take_along_axis(index, heaviest, 1).astype(np.intp)
    weights = np.take_along_axis(weights, heaviest, 1).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    by_pixel, pixel_weights = index.T.copy(), weights.T.copy()
    flat = frames.reshape(*frames.shape[:-2], -1)
    total = np.uint32 if frames.dtype.kind == "u" else None
    return {
        "weighted": lambda: np.einsum("...sk,sk->...s", flat.take(index, -1), weights),
        "weighted by pixel": lambda: np.einsum(
            "...ks,ks->...s", flat.take(by_pixel, -1), pixel_weights
        ),
        "plain": lambda: flat[..., index].sum(-1),
        "plain by pixel": lambda: flat.take(by_pixel, -1, mode="wrap").sum(-2, dtype=total),
    }


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize("count", [1, 600])
def test_counts(count, dtype, race, report):
    frames, site_map = array()
    frames = (frames[0] if count == 1 else np.tile(frames, (count // 60, 1, 1))).astype(dtype)
    rivals, repeats = in_numpy(site_map, frames), 100 if count == 1 else 1
    np.testing.assert_allclose(site_map.counts(frames), rivals["weighted"](), rtol=0.01)

    def repeated(work):
        return lambda: [work() is None for _ in range(repeats)]

    contenders = rivals | {"ours": lambda: site_map.counts(frames)}
    best = race(7, **{name: repeated(work) for name, work in contenders.items()})
    ours, rival = best.pop("ours") / repeats, min(best.values()) / repeats
    work = f"{'one frame' if count == 1 else f'{count} frames'} of 1000 sites, {dtype}"
    report(work, ours, "NumPy's fastest indexed sum", rival)


def test_following(race, report):
    frames, site_map = array()
    shots = list(zip(frames[0::2], frames[1::2], strict=True)) * 16
    live = follower(site_map)
    best = race(
        7,
        ours=lambda: [live.counts(*shot) is None for shot in shots],
        fixed=lambda: [site_map.counts(frame) is None for shot in shots for frame in shot],
    )
    ours, fixed = (best[name] / len(shots) for name in ("ours", "fixed"))
    report("two frames of 1000 sites, following their spots", ours, "`counts`", fixed)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Write 2000 shots on 100 sites to HDF5, as shots × 2 × 128 × 128, and fit their map."""
    random, times = np.random.default_rng(0), np.resize(np.linspace(0, 90e-6, 10), 2000)
    loaded = random.random((len(times), 100)) < 0.55
    chance = baselines.SURVIVAL * baselines.fraction(baselines.TRUTH, times)[:, None]
    atoms = np.stack([loaded, loaded & (random.random(loaded.shape) < chance)], 1)
    places, brightness = grid(10, 10, 11.3, 1) + 12, 120 * random.lognormal(0, 0.1, 100)
    parts = np.split(atoms, 20)
    images = np.vstack([draw(random, places, (128, 128), p, brightness=brightness) for p in parts])
    with h5py.File(path := tmp_path_factory.mktemp("frames") / "run.h5", "w") as file:
        file["time_s"], file["images"] = times, images
    return path, rr.SiteMap.fit(images[:, 0], sites=100)


def by_script(path):
    """Find the maxima of a mean frame, sum 3 × 3 pixels, threshold each site, and fit."""
    with h5py.File(path) as file:
        times, images = file["time_s"][...], file["images"][...]
    mean = ndimage.gaussian_filter(images[:200, 0].mean(axis=0), 1)
    is_bright = mean > (mean.max() + np.median(mean)) / 2
    rows, columns = np.nonzero(is_bright & (mean == ndimage.maximum_filter(mean, 5)))
    pixels = (images[:, :, rows + i - 1, columns + j - 1] for i, j in np.ndindex(3, 3))
    before, after = sum(each.astype(np.int32) for each in pixels).swapaxes(0, 1)
    thresholds = np.array([script.threshold(counts) for counts in before.T])
    loaded, (distinct, at) = before > thresholds, np.unique(times, return_inverse=True)
    kept = np.bincount(at, (loaded & (after > thresholds)).sum(axis=1))
    return script.temperature(distinct, kept / np.bincount(at, loaded.sum(axis=1)))


@pytest.mark.parametrize("finds", [False, True])
def test_from_a_file_of_frames(finds, run, race, report):
    path, site_map = run
    model = rr.Model(baselines.TRAP, loading=rr.SingleAtom())
    roles = {"frames_before": "images[:, 0]", "frames": "images[:, 1]"}

    def ours():
        return rr.estimate(
            model, rr.read(path, columns=roles, site_map=None if finds else site_map)
        )

    assert ours().temperature == pytest.approx(by_script(path), rel=0.02)
    best = race(7, ours=ours, script=lambda: by_script(path))
    work = "2000 pairs of frames of 100 sites, " + ("finding those" if finds else "with a site map")
    report(work, best["ours"], "a script", best["script"], faster=1 if finds else 2)
