"""Finding sites in camera frames, and counting their light. Frames are simulated unless outside."""

import doctest
import io
import mmap
import pickle
import sys

import h5py
import numpy as np
import pytest
from drawn_frames import SCENES, draw, framed, grid, misread, ring, scene
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.spatial.distance import cdist

import pybayesrr as rr
from pybayesrr._imaging import frames as stacks
from pybayesrr._imaging import site_map as module
from pybayesrr._imaging.site_map import boxes_of
from pybayesrr._imaging.sites.positions import reading_order


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def small():
    """Frames of a grid whose outer sites touch the edges, their places, and their map."""
    frames, truth = scene(rng(), grid(2, 3, 7), 120, margin=1)
    return frames, truth, rr.SiteMap.fit(frames)


def assert_found(site_map, truth, tolerance):
    assert len(site_map.positions) == len(truth)
    assert cdist(truth, site_map.positions).min(axis=1).max() < tolerance


def weights_of(site_map, shape):
    """Each pixel's weight at each site, from frames with one pixel lit."""
    return site_map.counts(np.eye(np.prod(shape)).reshape(-1, *shape))


@pytest.mark.parametrize(
    "name",
    [
        "one tweezer in 5 × 5 pixels",
        "a ring",
        "a grid with gaps, brightness 3:1",
        "sites on the frame's edge",
        "width 0.5, always loaded, no margin",
        "width 4",
        "very bright, with gaps",
        "Poisson loading",
        "20 frames, 20% loaded",
        "faults and stray light",
        "photon counter",
    ],
)
def test_sites_are_found(name):
    frames, truth = scene(rng(), **SCENES[name])
    site_map, width = rr.SiteMap.fit(frames, sites=len(truth)), SCENES[name].get("width", 1)
    assert_found(site_map, truth, 1.2 if "20 frames" in name else max(0.6, width / 5))
    assert boxes_of(site_map).spots.width == pytest.approx(width, rel=0.2)
    assert site_map.flags == ()


@pytest.mark.parametrize("name", [name for name in SCENES if name.startswith("no atoms")])
def test_frames_with_no_atoms_are_refused(name):
    with pytest.raises(rr.InputError, match=r"found no sites: the mean of .*give their positions"):
        rr.SiteMap.fit(scene(rng(), **SCENES[name])[0])


def test_bad_pixels_in_a_spot_get_no_weight(small):
    frames, truth, _ = small
    frames, pixels = frames.astype(float), np.rint(truth).astype(int)
    frames[:, pixels[1, 0] + 1, pixels[1, 1]] = np.nan
    frames[::2, pixels[4, 0], pixels[4, 1] + 1] += 5000
    frames[5], frames[9, pixels[0, 0], pixels[0, 1]] = np.nan, np.nan
    site_map = rr.SiteMap.fit(frames)
    assert_found(site_map, truth, 0.5)
    counts = site_map.counts(frames)
    assert np.argwhere(np.isnan(counts)).tolist() == [*([5, site] for site in range(6)), [9, 0]]
    assert np.nanmax(counts) < 140


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sites": 7}, r"expected 7 sites, but .* shows 6 spots .* 7.0 pixels apart.*positions"),
        ({"sites": 0}, "sites"),
        ({"sites": 2, "positions": [1, 2]}, "sites is 2, but there are 1 positions"),
        ({"positions": [[1, 2, 3]]}, r"shape \(sites, 2\)"),
        ({"positions": [[1, 2], [15, 2]]}, r"site 1 at \(15, 2\) is outside"),
        ({"positions": [[1, np.nan]]}, "outside"),
        ({"positions": [[1, 2], [1, 2]]}, "same position"),
        ({"positions": "no such file"}, "cannot be read"),
        ({"frames": np.ones(9)}, "rows, columns"),
        ({"frames": np.ones((0, 9, 9))}, "no frames"),
        ({"frames": np.ones((5, 9, 9))}, "blank"),
        ({"frames": np.ones((5, 9, 9), complex)}, "real numbers"),
    ],
)
def test_refusals(small, options, words):
    with pytest.raises(rr.InputError, match=words):
        rr.SiteMap.fit(**{"frames": small[0]} | options)


@pytest.mark.parametrize("angle", [-12, -2, 0, 0.4, 7, 25])
def test_a_tilted_grid_is_read_row_by_row(angle):
    places = grid(9, 30, 6, angle)[rng().random(270) < 0.8]
    places += rng().normal(0, 0.15, places.shape)
    shuffled = rng().permutation(len(places))
    assert shuffled[reading_order(places[shuffled])].tolist() == list(range(len(places)))


@pytest.mark.parametrize("places", [ring(8, 6), ring(24, 6), ring(31, 6, 3), grid(5, 5, 6, 45)])
def test_the_order_of_other_patterns_is_stable(places):
    noisy = (places + rng(seed).normal(0, 0.02, places.shape) for seed in range(5))
    assert len({tuple(reading_order(each)) for each in noisy}) == 1
    assert np.diff(places[reading_order(places), 0]).min() > -4  # from the top down


def test_given_positions_are_kept(small, tmp_path):
    frames, truth, found = small
    mine = truth[::-1].copy()
    site_map = rr.SiteMap.fit(frames, positions=mine)
    assert np.array_equal(site_map.positions, mine)
    assert mine.flags.writeable
    np.testing.assert_allclose(site_map.counts(frames)[:, ::-1], found.counts(frames), atol=1)
    site_map.write(tmp_path / "sites.txt")
    assert np.array_equal(np.loadtxt(tmp_path / "sites.txt"), mine)
    assert rr.SiteMap.fit(frames, positions=tmp_path / "sites.txt") == site_map != found


def test_it_pickles_and_explains_itself(small):
    frames, _, site_map = small
    copy = pickle.loads(pickle.dumps(site_map))
    assert {copy} == {site_map}
    assert np.array_equal(copy.counts(frames), site_map.counts(frames))
    assert not copy.positions.flags.writeable
    assert repr(copy).startswith("<SiteMap: 6 sites in 10 × 17 pixels")
    assert doctest.testmod(module) == (0, 7)


def test_weights_are_centred_on_the_spot_and_add_up_to_one():
    frames, truth = scene(rng(), grid(1, 2, 11), 120, margin=6, width=1.5)
    weights = weights_of(rr.SiteMap.fit(frames), frames.shape[1:])
    assert weights.min() == 0
    assert weights.sum(axis=0).tolist() == [1, 1]
    places = np.indices(frames.shape[1:]).reshape(2, -1)
    np.testing.assert_allclose((places @ weights).T, truth, atol=0.15)


@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 22)),
    width=st.sampled_from([0.6, 1.2, 2.5]),
    seed=st.integers(0, 1000),
)
def test_counts_are_a_matrix_product_for_every_type_and_layout(shape, width, seed):
    random = rng(seed)
    positions = random.uniform(-0.5, np.subtract(shape, 0.5), (2, 2))
    lit = draw(random, positions, shape, np.ones((2, 2)), width=width, brightness=5000)
    site_map = rr.SiteMap.fit(lit, positions=positions)
    weights = weights_of(site_map, shape)
    for dtype in ["?", "u1", "i1", "u2", ">u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8", ">f8"]:
        bits = random.integers(-(2**31), 2**31, (2, 2, *shape))
        frames = (bits / 1e5 if "f" in dtype else bits).astype(dtype)
        unaligned = np.frombuffer(b" " + frames.tobytes(), dtype, offset=1).reshape(frames.shape)
        views = frames, frames[0, 1], frames[:, ::-1, ::-1], frames[..., ::-1], frames[:0]
        for view in (*views, np.asfortranarray(frames), unaligned[0, 0]):
            expected = view.astype(float).reshape(*view.shape[:-2], len(weights)) @ weights
            counts = site_map.counts(view)
            assert (counts.shape, counts.dtype) == (expected.shape, np.float64)
            np.testing.assert_allclose(counts, expected, rtol=1e-13, atol=1e-9)


def test_a_failed_frame_keeps_its_mark_and_another_size_is_refused(small):
    frames, _, site_map = small
    assert set(site_map.counts(np.full_like(frames[0], 65535))) == {65535}
    with pytest.raises(rr.InputError, match=r"10 × 16 pixels, but .* 10 × 17"):
        site_map.counts(frames[..., 1:])


class Watched:
    """Frames that can only be sliced, and that note how many are read."""

    def __init__(self, frames):
        self.frames, self.shape, self.dtype, self.read = frames, frames.shape, frames.dtype, []

    def __getitem__(self, index):
        piece = self.frames[index]
        self.read.append(np.prod(piece.shape[:-2]))
        return piece


@pytest.mark.parametrize("leading", [(120,), (60, 2), (2, 60), (2, 3, 20)])
def test_a_file_is_read_in_pieces(small, leading, monkeypatch):
    frames, _, site_map = small
    frames = frames.reshape(*leading, 10, 17)
    expected = site_map.counts(frames)
    monkeypatch.setattr(stacks, "PIECE", 7 * 170)
    with h5py.File(io.BytesIO(), "w") as file:
        watched = Watched(file.create_dataset("frames", data=frames))
        assert rr.SiteMap.fit(watched) == site_map
        assert np.array_equal(site_map.counts(watched), expected)
    assert max(watched.read) <= 7


def test_a_long_stack_is_sampled_all_over(small):
    frames, truth, _ = small

    class Late(Watched):  # whose first nine tenths are blank
        def __getitem__(self, index):
            return super().__getitem__(index) * (index[0] >= 900)

    watched = Late(np.broadcast_to(frames, (1000, *frames.shape)))
    assert_found(rr.SiteMap.fit(watched), truth, 0.5)
    assert sum(watched.read) < 1200


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")
def test_a_mapped_file_is_not_kept_in_memory(small, tmp_path):
    def resident():
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * mmap.PAGESIZE

    frames, _, site_map = small
    np.save(tmp_path / "frames.npy", np.tile(frames.astype(float), (150, 1, 1)))
    mapped = np.load(tmp_path / "frames.npy", "r")
    before = resident()
    site_map.counts(mapped)
    assert resident() - before < mapped.nbytes / 2
    changed = np.load(tmp_path / "frames.npy", "c")
    changed[0] = 7
    site_map.counts(changed)
    assert changed[0].max() == 7


@pytest.mark.parametrize(("widths", "flags"), [(3.3, ("close-sites",)), (5, ())])
def test_close_sites_are_flagged(widths, flags):
    site_map = rr.SiteMap.fit(scene(rng(), grid(4, 4, 1.3 * widths), 120, width=1.3)[0], sites=16)
    assert site_map.flags == flags
    assert all("of the 16 sites" in advice for advice in site_map.advice.values())


def test_the_temperature_is_a_perfect_detectors():
    model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    random, times = rng(), np.tile([0, 1e-5, 2e-5, 4e-5], 50)
    before = random.random((200, 9)) < 0.5
    after = before & (random.random((200, 9)) < model.fraction(30e-6, times)[:, None])
    frames = draw(random, *framed(grid(3, 3, 6.3), 4), np.stack([before, after]), brightness=90)
    first, second = rr.SiteMap.fit(frames).counts(frames)
    ours = rr.estimate(
        model, rr.read({"time_s": times, "photons_before": first, "photons": second})
    )
    perfect = rr.estimate(model, rr.Record(times, after.sum(axis=1), before.sum(axis=1)))
    assert ours.temperature == pytest.approx(perfect.temperature, abs=0.3 * perfect.error)
    assert ours.error == pytest.approx(perfect.error, rel=0.1)


@pytest.mark.parametrize("camera", ["quiet", "emccd"])
def test_measured_frames(camera, outside_data):
    data = np.load(outside_data / f"{camera}_frames.npz")
    frames, truth, atoms = data["frames"], data["positions"], data["atoms"]
    site_map = rr.SiteMap.fit(frames)
    assert_found(site_map, truth, 1.2)
    assert site_map.flags == ()
    assert np.diff(site_map.positions.reshape(10, 10, 2)[..., 1]).min() > 5
    counts = site_map.counts(frames)[:, cdist(truth, site_map.positions).argmin(axis=1)]
    boxes = np.transpose([frames[:, r - 1 : r + 2, c - 1 : c + 2].sum((1, 2)) for r, c in truth])
    assert misread(counts, atoms) < (0.001 if camera == "quiet" else misread(boxes, atoms))
    assert_found(rr.SiteMap.fit(frames[100:130].transpose(0, 2, 1)), truth[:, ::-1], 2)


def test_twenty_measured_frames_of_which_half_are_empty(outside_data):
    site_map = rr.SiteMap.fit(loadmat(outside_data / "array_frames.mat")["stack"])
    assert_found(site_map, np.load(outside_data / "quiet_frames.npz")["positions"], 1.5)


def test_nine_spots_of_four_pixels(outside_data):
    site_map = rr.SiteMap.fit(np.load(outside_data.parent / "misreads" / "pixels.npz")["before"])
    np.testing.assert_allclose(site_map.positions, grid(3, 3, 5) + 2.5, atol=0.1)
    assert site_map.flags == ()


def test_the_picture(small):
    frames, _, site_map = small
    hot = frames.copy()
    hot[:, 4, 4] = 60000
    ax = rr.plot.frame(site_map, hot, ax=Figure().subplots())
    assert [text.get_text() for text in ax.texts] == list("012345")
    assert np.array_equal(ax.collections[0].get_offsets(), site_map.positions[:, ::-1])
    assert 100 < ax.images[0].get_clim()[0] < ax.images[0].get_clim()[1] < 130
    np.testing.assert_allclose(ax.images[0].get_array(), hot.mean(axis=0), atol=0.5)


def test_the_numbers_of_a_thousand_sites_do_not_collide():
    positions, shape = framed(grid(32, 32, 5), 3)
    frames = rng().random((1, *shape))
    ax = rr.plot.frame(rr.SiteMap.fit(frames, positions=positions), frames, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert 20 < len(boxes) < 200
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    "pattern", [grid(4, 6, 8), grid(10, 10, 5.8), ring(24, 6), grid(32, 32, 5)]
)
def test_no_circle_crosses_a_number(pattern):
    positions, shape = framed(pattern, 4)
    frames = draw(rng(), positions, shape, np.ones((1, len(positions))))
    site_map = rr.SiteMap.fit(frames, positions=positions)
    ax = rr.plot.frame(site_map, frames, ax=Figure((3.4, 3.4)).subplots())
    ax.figure.draw_without_rendering()
    (circles,) = ax.collections
    centres = ax.transData.transform(circles.get_offsets())[circles.get_edgecolors()[:, 3] > 0]
    radius = circles.get_transforms()[0, 0, 0]
    assert len(centres) > len(positions) / 2
    for text in ax.texts:
        (left, _), (right, _) = text.get_window_extent().get_points()
        bottom = ax.transData.transform(text.get_position())[1]  # digits stand on their line
        top = bottom + 0.73 * text.get_fontsize() * ax.figure.dpi / 72
        nearest = centres.clip((left, bottom), (right, top))
        assert np.hypot(*(nearest - centres).T).min() > radius
