"""Counting simulated camera frames, against NumPy's indexed sums over the same pixels."""

import functools

import numpy as np
import pytest
from drawn_frames import draw, framed, grid

import pybayesrr as rr
from pybayesrr._imaging.site_map import boxes_of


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
    report(work, ours, "NumPy's fastest indexed sum", rival, faster=2)
