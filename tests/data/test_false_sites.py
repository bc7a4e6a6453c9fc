"""Sites on sensors that have peaks of their own. The spots are simulated."""

import numpy as np
import pytest
from drawn_frames import (
    ONE,
    draw,
    framed,
    grid,
    hot_pixels,
    light,
    scattered,
    streaks,
    warm_pixels,
    with_sites,
)
from scipy import ndimage
from scipy.spatial.distance import cdist

import pybayesrr as rr


def rng(seed=0):
    return np.random.default_rng(seed)


def is_found(frames, truth, **options):
    found = rr.SiteMap.fit(frames, **options).positions
    return len(found) == len(truth) and cdist(truth, found).min(axis=1).max() < 0.7


def speckle(random):
    """Stray light with grains like spots, which all flicker together."""
    grains = ndimage.gaussian_filter(random.normal(size=(48, 48)), 1.5) ** 2
    return random.poisson(2 + 5 * grains / grains.mean() * random.uniform(0.3, 1.7, (100, 1, 1)))


@pytest.mark.parametrize(
    "background",
    [
        lambda random: warm_pixels(random, 200, 64),
        lambda random: warm_pixels(random, 1, 64),
        hot_pixels,
        lambda random: streaks(random, 3),
        speckle,
    ],
)
def test_a_sensors_own_peaks_are_refused(background):
    with pytest.raises(rr.InputError, match=r"found no sites: the mean of .* give their positions"):
        rr.SiteMap.fit(background(rng()))


def test_the_refusal_says_what_was_seen():
    with pytest.raises(rr.InputError, match=r"shows \d+ peaks .* none that blinks"):
        rr.SiteMap.fit(warm_pixels(rng(), 100, 64))


@pytest.mark.parametrize(
    ("pattern", "loading"), [(ONE, 0.5), (scattered(rng()), 0.5), (grid(3, 4, 11, 20), 1)]
)
def test_dim_sites_among_warm_pixels(pattern, loading):
    assert is_found(*with_sites(rng(), warm_pixels(rng(), 150, 80), pattern, 20, loading=loading))


def test_one_frame_of_spots_among_hot_pixels():
    assert is_found(*with_sites(rng(), hot_pixels(rng()), grid(1, 8, 9), 10000, loading=1))


def test_a_steady_reflection_is_no_site_but_a_full_zone_is():
    positions, shape = framed(np.vstack([grid(3, 4, 8), np.add(grid(3, 3, 6), [40, 3])]), 6)
    atoms = rng().random((80, 21)) < 0.5
    atoms[:, 12:] = True
    assert is_found(draw(rng(), positions, shape, atoms), positions)
    assert is_found(draw(rng(), positions[:13], shape, atoms[:, :13]), positions[:12])


def test_the_expected_number_takes_those_that_stand_clear():
    positions, shape = framed(grid(4, 4, 9), 6)
    frame = rng().poisson(5 + light(positions, shape, 1.0, np.repeat([3000, 1100], [12, 4])))
    assert is_found(frame, positions)
    assert is_found(frame, positions[:12], sites=12)
    with pytest.raises(rr.InputError, match=r"expected 11 sites, but .* shows 16"):
        rr.SiteMap.fit(frame, sites=11)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_unit_does_not_matter(unit):
    frames, truth = with_sites(rng(), warm_pixels(rng(), 150, 48), ONE, 20)
    assert is_found(frames * unit, truth)


def test_a_measured_background(outside_data):
    background = np.load(outside_data / "sparse_background.npz")["frames"]
    with pytest.raises(rr.InputError, match="found no sites"):
        rr.SiteMap.fit(background)
    assert is_found(*with_sites(rng(), background, grid(3, 4, 13), 20))


@pytest.mark.parametrize("side", [1, 3, 5, 9, 23])
@pytest.mark.parametrize("shape", [(1, 1), (2, 30), (17, 12)])
def test_the_extremes_of_windows_are_scipys(shape, side):
    from scipy import ndimage

    from pybayesrr._imaging.sites import windows

    picture, square = np.random.default_rng(0).normal(size=shape), (side, side)
    for ours, theirs in [
        (windows.highest, ndimage.maximum_filter),
        (windows.span, ndimage.morphological_gradient),
        (windows.opened, ndimage.grey_opening),
    ]:
        np.testing.assert_array_equal(ours(picture, side), theirs(picture, square, mode="nearest"))
