"""Spots that drift or jump, in simulated frames."""

import pickle

import numpy as np
import pytest
from drawn_frames import ONE, draw, framed, grid, moving, ring
from hypothesis import given, settings
from hypothesis import strategies as st

import pybayesrr as rr
from pybayesrr._imaging.site_map import follower
from pybayesrr._imaging.sites.matching import matched

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
PLACES, SHAPE = framed(grid(4, 5, 7.2), 10)
PAIR = {"frames_before": "images[:, 0]", "frames": "images[:, 1]"}


def rng(seed=0):
    return np.random.default_rng(seed)


def run(shifts, fading=0.0, brightness=120):
    """Return a run's source, the atoms in its two images, and a map from its first 40 frames."""
    random, times = rng(), np.resize([0, 5e-6, 10e-6, 20e-6, 30e-6, 45e-6], len(shifts))
    loaded = random.random((len(times), len(PLACES))) < 0.55
    kept = loaded & (random.random(loaded.shape) < 0.97 * MODEL.fraction(20e-6, times)[:, None])
    atoms = np.stack([loaded, kept], 1)
    images = moving(random, PLACES, SHAPE, atoms, shifts, fading, brightness=brightness)
    return {"time_s": times, "images": images}, atoms, rr.SiteMap.fit(images[:40, 0])


def still(places, shape=SHAPE, loading=0.5):
    return draw(rng(1), places, shape, rng(2).random((40, len(places))) < loading)


@pytest.fixture(scope="module")
def drifting():
    shifts = np.linspace(0, 1, 900)[:, None] * [1.8, -2.4]
    return shifts, *run(shifts, fading=0.2)


def test_read_follows_a_drift(drifting):
    _, source, atoms, site_map = drifting
    loaded, kept = atoms.sum(axis=2).T
    perfect = rr.estimate(MODEL, rr.Record(source["time_s"], kept, loaded))
    for given_map in (site_map, None):
        record = rr.read(source, columns=PAIR, site_map=given_map)
        np.testing.assert_allclose(record.positions, PLACES, atol=0.6)
        assert "sites-moved" not in record.flags
        ours = rr.estimate(MODEL, record)
        assert ours.temperature == pytest.approx(perfect.temperature, abs=0.2 * perfect.error)
    assert rr.SiteMap.fit(source["images"][:, 0]).flags == ("sites-moved",)


def test_a_follower_leaves_its_map_alone_and_goes_on_from_its_shift(drifting):
    shifts, source, _, site_map = drifting
    stored, live = pickle.dumps(site_map), follower(site_map)
    for shift, (before, after) in zip(shifts, source["images"], strict=True):
        counts = live.counts(after, before)
        assert np.hypot(*(live.shift - shift)) < 0.5
    assert pickle.dumps(site_map) == stored
    assert not live.findings
    assert np.array_equal(follower(site_map, live.shift).counts(after, before), counts)
    with pytest.raises(rr.InputError, match="pixels, but the site map"):
        live.counts(after, before[1:])


def test_still_spots_are_counted_as_by_the_map_even_if_the_atoms_go():
    source, _, site_map = run(np.zeros((200, 2)))
    frames, live = source["images"][:, 0], follower(site_map)
    frames[60:160] = draw(rng(), PLACES, SHAPE, np.zeros((100, 20)))
    assert np.array_equal([live.counts(frame)[0] for frame in frames], site_map.counts(frames))
    assert not live.findings


def test_sites_keep_their_numbers_over_a_jump_of_nearly_one_step():
    source, atoms, site_map = run((np.arange(256) >= 115)[:, None] * [0.5, 6.0], brightness=300)
    record = rr.read(source, columns=PAIR, site_map=site_map)
    assert np.array_equal(record.trials.reshape(256, 20), atoms[:, 0])
    assert record.flags == ()


def test_yesterdays_file_of_positions_serves_today(tmp_path):
    source, atoms, _ = run(np.zeros((96, 2)), brightness=300)
    rr.SiteMap.fit(still(np.add(PLACES, [4.5, -1]))).write(tmp_path / "sites.txt")
    assert rr.SiteMap.fit(still(PLACES), positions=tmp_path / "sites.txt").flags == ("sites-moved",)
    record = rr.read(source, columns=PAIR, site_map=tmp_path / "sites.txt")
    assert np.array_equal(record.trials.reshape(96, 20), atoms[:, 0])
    assert record.flags == ()


def test_an_array_that_has_grown_is_flagged_until_its_map_is_aligned():
    source, _, _ = run(np.zeros((96, 2)), brightness=300)
    old = rr.SiteMap.fit(still(PLACES - 0.09 * (PLACES - PLACES.mean(axis=0))))
    assert "sites-moved" in rr.read(source, columns=PAIR, site_map=old).flags
    assert rr.read(source, columns=PAIR, site_map=old.aligned(source["images"][:, 0])).flags == ()


def test_aligned_keeps_the_numbers_and_moves_a_dark_site_with_the_rest():
    order = rng().permutation(20)
    old = rr.SiteMap.fit(still(PLACES), positions=PLACES[order])
    today = np.add(PLACES, [9.3, 7.0])
    new = old.aligned(still(np.delete(today, 7, 0), (60, 70)))
    np.testing.assert_allclose(new.positions, today[order], atol=0.15)
    assert np.array_equal(old.positions, PLACES[order])
    assert new.flags == ()


def test_aligned_does_not_guess():
    old = rr.SiteMap.fit(still(PLACES))
    for other in (ring(14, 5) + 20, PLACES[PLACES[:, 1] > 12] - [0, 3.6]):
        new = old.aligned(still(other))
        assert new.flags == ("sites-moved",)
        assert np.array_equal(new.positions, old.positions)
    with pytest.raises(rr.InputError, match="found no sites"):
        old.aligned(still(PLACES, loading=0))


@settings(max_examples=25)
@given(
    pattern=st.sampled_from([ONE, grid(1, 2, 6), grid(1, 9, 6), grid(7, 7, 6), ring(20, 6)]),
    shift=st.tuples(st.floats(-30, 30), st.floats(-30, 30)),
    degrees=st.floats(-2, 2),
)
def test_any_shift_and_a_slight_turn_are_matched(pattern, shift, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    spots = pattern @ [[cos, sin], [-sin, cos]] + shift + rng().normal(0, 0.1, pattern.shape)
    assert np.array_equal(matched(pattern, rng().permutation(spots)).positions, spots)
