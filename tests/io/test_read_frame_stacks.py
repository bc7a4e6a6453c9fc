"""Stacks of simulated frames as cameras leave them: their axes, blank ends and dropped frames."""

import numpy as np
import pytest
from drawn_frames import draw
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import pybayesrr as rr

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
PLACES = np.array([[5.0, 5], [5, 14], [14, 9]])
SCAN = np.array([0, 10e-6, 20e-6, 40e-6])
PAIR = {"frames_before": "images[:, 0]", "frames": "images[:, 1]"}
ALTERNATE = {"frames_before": "frames[0::2]", "frames": "frames[1::2]"}


def run(times, shape=(20, 24), places=PLACES, **camera):
    """Return frames as shots × 2 × rows × columns, and the atoms in them."""
    random = np.random.default_rng(0)
    loaded = random.random((len(times), len(places))) < 0.55
    kept = loaded & (random.random(loaded.shape) < MODEL.fraction(30e-6, times)[:, None])
    atoms = np.stack([loaded, kept], 1)
    return draw(random, places, shape, atoms, **{"brightness": 400} | camera), atoms


def holds(record, atoms):
    return np.array_equal([record.trials, record.atoms], atoms.swapaxes(0, 1).reshape(2, -1))


@settings(max_examples=16)
@given(
    sizes=st.tuples(*[st.sampled_from([40, 41])] * 3),
    sweeps=st.sampled_from([1, 2]),
    sites=st.integers(1, 3),
    kind=st.sampled_from(["memory", "shots last", "mat", "mat, shots last", "tif"]),
)
def test_sizes_that_coincide_decide_nothing(sizes, sweeps, sites, kind, tmp_path_factory):
    times = np.linspace(0, 40e-6, sizes[0])
    images, atoms = run(np.tile(times, sweeps), sizes[1:], PLACES[:sites])
    stacks = np.moveaxis(images, 0, -1) if "last" in kind else images.swapaxes(0, 1)
    source = {"time_s": times, "frames_before": stacks[0], "frames": stacks[1]}
    options = {"order": "sweeps"} if sweeps > 1 else {}
    path = tmp_path_factory.mktemp("stack") / f"run.{kind[:3]}"
    if kind == "tif":
        pytest.importorskip("tifffile").imwrite(path, images.reshape(-1, *sizes[1:]))
        options |= {"columns": ALTERNATE, "times": times}
    elif "mat" in kind:
        savemat(path, source)
    assert holds(rr.read(path if path.exists() else source, **options), atoms)


def test_where_the_light_does_not_tell_the_user_names_the_axes(tmp_path):
    times = np.resize(SCAN, 40)
    images, atoms = run(times, (40, 40), width=0.1, brightness=2000)  # a pixel for each site
    before, after = np.moveaxis(images, 0, -1)
    savemat(tmp_path / "a.mat", {"time_s": times, "frames_before": before, "frames": after})
    with pytest.raises(rr.InputError, match=r"last or first.\n.*frames_before\[row, column, :\]"):
        rr.read(tmp_path / "a.mat", site_map=PLACES)
    named = {role: f"{role}[row, column, :]" for role in PAIR}
    site_map = rr.SiteMap.fit(run(times, (40, 40))[0], positions=PLACES)
    assert holds(rr.read(tmp_path / "a.mat", columns=named, site_map=site_map), atoms)


def test_channels_are_not_more_shots(tmp_path):
    times = np.resize(SCAN, 60)
    images, atoms = run(times)
    path = tmp_path / "run.ome.tif"
    pytest.importorskip("tifffile").imwrite(path, images, metadata={"axes": "TCYX"})
    with pytest.raises(rr.InputError, match=r"not more shots.\n.*'frames': 'frames\[:, 1\]'"):
        rr.read(path, times=times)
    assert holds(rr.read(path, times=times, columns=ALTERNATE), atoms)


def test_a_stack_of_alternating_images_for_each_time(tmp_path):
    images, atoms = run(times := np.repeat(SCAN, 20))
    for time in SCAN:
        stack = images[times == time].reshape(-1, 20, 24)
        pytest.importorskip("tifffile").imwrite(tmp_path / f"t_us={time * 1e6:.0f}.tif", stack)
    for more in ({}, {"time": "t_us[0::2]"}):
        record = rr.read(tmp_path, columns=ALTERNATE | more)
        assert holds(record, atoms)
        np.testing.assert_allclose(record.times, times.repeat(3))


@pytest.mark.parametrize("taken", [50, 115])
@pytest.mark.parametrize("camera", [{}, {"background": 0, "read_noise": 0, "offset": 0}])
def test_a_blank_end_is_left_out(taken, camera):
    images, atoms = run(times := np.resize(SCAN, 120), **camera)
    images[taken:] = 0
    record = rr.read({"time_s": times, "images": images}, columns=PAIR)
    assert (record.trials.sum(), record.atoms.sum()) == tuple(atoms[:taken].sum(axis=(0, 2)))
    assert "have a blank frame" in record.advice["bad-images"]


def test_frames_without_atoms_count_on_a_camera_without_background():
    images, atoms = run(times := np.resize(SCAN, 120), background=0, read_noise=0, offset=0)
    record = rr.read({"time_s": times, "images": images}, columns=PAIR)
    assert holds(record, atoms)
    assert "bad-images" not in record.flags


@pytest.mark.parametrize("dropped", [60, 261])
def test_the_shot_of_a_dropped_frame_is_named(dropped):
    places = np.array([[4, 4 + 7 * k] for k in range(10)])
    images, _ = run(times := np.resize(SCAN, 160), (9, 72), places)
    stack = images.reshape(-1, 9, 72)
    source = {"time_s": times, "frames": np.delete(np.vstack([stack, stack[:1]]), dropped, 0)}
    advice = rr.estimate(MODEL, rr.read(source, columns=ALTERNATE)).advice["stray-atoms"]
    assert f"From shot {dropped // 2} on" in advice


@pytest.mark.parametrize("shape", [(20, 30000, 30000), (10**8, 8, 8)])
def test_limits_come_before_memory(shape):
    source = {"time_s": SCAN, "frames": np.broadcast_to(np.uint16(0), shape)}
    with pytest.raises(rr.InputError, match="the limit of"):
        rr.read(source, order="sweeps")
