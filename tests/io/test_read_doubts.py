"""What would be misread in silence, and the good data that must raise nothing. All simulated."""

import ast
import io
import re

import numpy as np
import pytest
from made_up import (
    KEPT,
    LOADED,
    TALLIES,
    TIMES,
    chance,
    csv,
    light,
    read_photons,
    shots,
    summed,
    tallies,
)

from pybayesrr import InputError, PhotonCalibration, Record, read
from pybayesrr._io import read_groups, read_images

T, L, K = shots()
SHOTS = summed(T, K, L)
RNG = np.random.default_rng(5)
UNEVEN = np.array([10, 40, 12, 35, 50, 9, 44, 20, 60])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"t_us": TIMES, "atoms": KEPT, "zz": LOADED}, {}),
        ({"t_us": TIMES, "atoms": KEPT, "zz": [40] * 9}, {}),
        ({"t_us": TIMES, "atoms": KEPT, "zz": LOADED, "shots": [60] * 9}, {}),
        ({"t_us": TIMES, "atoms": KEPT, "zz": LOADED}, {"trials": 60}),
        ({"t_us": TIMES, "p": KEPT / 60, "zz": LOADED}, {"trials": 60}),
        ({"t_us": TIMES, "atoms": RNG.poisson(3 * UNEVEN * chance(TIMES)), "zz": UNEVEN}, {}),
        ({"t_us": T, "atoms": K, "zz": L}, {}),
        ({"t_us": T[::6], "atoms": K[::6], "zz": L[::6]}, {}),
        ({"t_us": T, "atoms": K, "zz": L > 0}, {"trials": 1}),
        ({"t_us": T + RNG.random(540), "atoms": K, "zz": L}, {}),
        ({"t_us": T, "atoms": K, "zz": light(L)}, {}),
        ({"t_us": T, "photons": light(K, 1), "zz": light(L)}, {}),
        ({"t_us": T, "photons": light(K, 1), "zz": L}, {}),
        ({"t_us": T, "atoms": RNG.binomial(9 + L, chance(T)), "zz": 9 + L}, {}),
    ],
)
def test_a_column_that_could_be_the_trials_is_named(columns, options):
    for source in (columns, csv(**columns)):
        assert read(source, **options).advice["unused-column"].startswith("'zz' was not read")


def harmless(times, kept):
    rng, count = np.random.default_rng(1), len(times)
    return {
        "shot": np.arange(count),
        "id": 40 + np.arange(count),
        "stamp": 1.7e9 + np.cumsum(rng.random(count)),
        "power": rng.normal(1.6, 0.01, count).round(2),
        "adc": rng.poisson(1600, count),
        "depth_uK": np.full(count, 40),
        "lock": rng.integers(0, 2, count),
        "step": np.searchsorted(TIMES, times),
        "ticks": 125 * times,
        "sum": np.cumsum(kept),
        "signal": light(kept, offset=20, spacing=30, width=2),
        "copy": kept,
        "operator": rng.choice(["a", "b"], count),
    }


def test_harmless_columns_raise_nothing():
    words = np.array(["gone", "there"])[K]
    assert read(csv(t_us=T, atoms=K, result=words, **harmless(T, K))).flags == ()
    assert read(csv(t_us=T, atoms=K, loaded=L, first=light(L), **harmless(T, K))).flags == ()
    assert read(csv(t_us=TIMES, atoms=KEPT, **harmless(TIMES, KEPT))).flags == ()


def scans(scales, repeats=60):
    runs = [shots(repeats, seed, scale) for seed, scale in enumerate(scales)]
    times, loaded, kept = np.concatenate(runs, axis=1)
    return {"t_us": times, "loaded": loaded, "atoms": kept}, np.repeat(scales, 9 * repeats)


@pytest.mark.parametrize("form", ["blocks", "shuffled", "words", "own times", "long"])
def test_a_second_variable_is_not_pooled_in_silence(form):
    source, labels = scans([14, 28], 700 if form == "long" else 60)
    source |= {"zz": np.where(labels == 14, "hot", "cold") if form == "words" else labels}
    source["t_us"] = source["t_us"] + (form == "own times") * 0.01 * labels
    source |= {"shot": np.arange(len(labels))}
    order = RNG.permutation(len(labels)) if form == "shuffled" else slice(None)
    source = {name: column[order] for name, column in source.items()}
    assert re.search("by 'zz',.*where=.*by=", read(csv(**source)).advice["axes-pooled"])
    assert all(group.flags == () for group in read_groups(source, "zz").values())


def test_a_second_variable_that_was_read_back_with_noise():
    source, labels = scans([14, 28])
    assert read(source | {"zz": RNG.normal(labels, 0.01)}).flags == ("axes-pooled",)


def test_a_third_variable_is_flagged_within_the_groups():
    source, labels = scans([14, 28, 15, 30])
    source |= {"day": labels % 14 > 0, "zz": labels > 20}
    assert "'zz'" in read_groups(source, "day")["True"].advice["axes-pooled"]


def test_a_scan_at_one_release_time_is_not_pooled_in_silence():
    source = {"zz": np.arange(-40, 0, 5), "t_us": [20] * 8, "atoms": [9, 20, 41, 62, 70, 55, 30, 8]}
    assert read(source, trials=100).flags == ("axes-pooled",)


def test_a_grid_of_two_variables_names_the_second():
    kept = RNG.binomial(100, chance(TIMES, np.array([[10], [20], [40]])))
    source = {"t_us": TIMES, "zz": [1.5, 2, 3], "atoms": kept}
    assert "by 'zz'" in read(source, trials=100).advice["axes-pooled"]
    assert read(source, trials=100, where={"zz": 2}).atoms.tolist() == kept[1].tolist()
    del source["zz"]
    assert "atoms[0, :], atoms[1, :]" in read(source, trials=100).advice["axes-pooled"]


def test_images_and_species_are_not_taken_for_more_shots():
    pairs = np.column_stack([L, K])
    assert "atoms[:, 0], atoms[:, 1]" in read({"t_us": T, "atoms": pairs}).advice["axes-pooled"]
    alternating = {"t_us": np.repeat(T, 2), "atoms": pairs.ravel()}
    assert "atoms[1::2]" in read(csv(**alternating)).advice["axes-pooled"]
    assert read(alternating | {"t_us": TIMES}, order="blocks").flags == ("axes-pooled",)
    with pytest.raises(InputError, match=r"'trials': 'atoms\[0::2\]'"):
        read(alternating | {"t_us": T})
    species = np.array([light(K), light(shots(seed=1)[2], 1, spacing=900)])
    for counts in (light(pairs), light(pairs).T[:, None], species):
        with pytest.raises(InputError, match=r"photons\[.*differ"):
            read({"t_us": T, "photons": counts})
        with pytest.raises(InputError, match=r"--column .photons\["):
            read_photons({"photons": counts})
    assert read_photons({"c": species}, "c[1]").tolist() == species[1].tolist()
    assert len(read_photons({"c": species}, "c[...]")) == species.size


def test_sites_that_are_alike_are_more_shots():
    kept = np.array([shots(seed=seed)[2] for seed in range(3)])
    record = read({"t_us": T, "photons": light(kept)})
    assert (tallies(record), record.flags) == (summed(T, kept, 1), ())
    assert len(read_photons({"counts": light(kept)})) == kept.size


def test_what_rises_with_time_is_a_loss():
    lost = LOADED - KEPT
    with pytest.raises(InputError, match=r"rises with time.*\n.*'loss':"):
        read(csv(t_us=TIMES, survival=lost / LOADED, trials=LOADED))
    with pytest.raises(InputError, match=r"falls with time.*\n.*'fraction':"):
        read(csv(t_us=TIMES, loss=KEPT / LOADED, trials=LOADED))
    assert "lost=" in read(csv(t_us=T, atoms=L - K, loaded=L)).advice["rises-with-time"]


@pytest.mark.parametrize(
    ("mark", "rows", "camera"),
    [
        (-1, [7], {}),
        (-1, slice(3, None, 12), {}),
        (0, slice(3, None, 30), {"offset": 7000}),
        (-999, [7, 9], {"offset": 0}),
        (65535, slice(3, None, 30), {}),
        (9000, [7, 300], {}),
        (-1, [7], {"offset": 3, "spacing": 40, "width": 0.6}),
    ],
)
@pytest.mark.parametrize("image", ["photons", "photons_before"])
def test_bad_images_are_left_out(mark, rows, camera, image):
    source = {"t_us": T, "photons_before": light(L, **camera), "photons": light(K, 1, **camera)}
    source[image][rows] = mark
    good = source[image] != mark
    record = read(source)
    assert (tallies(record), record.flags) == (summed(T[good], K[good], L[good]), ("bad-images",))
    assert record.photons.tolist() == source["photons"][good].tolist()


def test_a_calibration_leaves_out_failed_images_but_not_an_empty_trap_at_zero():
    counts, _, advice, *_ = read_images({"counts": [*light(L), -1, -1]})[None]
    np.testing.assert_array_equal(counts, [*light(L), np.nan, np.nan])
    assert advice["bad-images"].startswith("2 of 542")
    assert read_images({"counts": L * light(L)})[None].advice == {}


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_a_stored_record_is_taken_as_it_is(tmp_path, suffix):
    counts = {"photons": [9e4, np.nan, -1], "photons_before": [600, np.nan, 200]}
    calibration = PhotonCalibration(200, 400, (25, 25), (0.5, 0.5))
    record = Record([0, 1e-5, 2e-5], [1, 70, 0], [1, 70, 0], **counts, calibration=calibration)
    record.write(path := tmp_path / f"record{suffix}")
    back = read(path)
    assert (back, back.flags, back.calibration) == (record, (), calibration)
    assert read_groups(path, "trials", trials=1)["1"].photons.tolist() == [9e4]
    Record(TIMES * 1e-6, LOADED - KEPT, LOADED).write(path)
    assert read(path).flags == ()


def retry(source):
    """Follow the advice with which a refusal ends."""
    with pytest.raises(InputError, match=r"give columns=.*$") as caught:
        read(source)
    assert "--columns" not in str(caught.value)
    return read(source, columns=ast.literal_eval(str(caught.value).rpartition("columns=")[2]))


SETTINGS = {f"Andor{k}": k for k in range(40)} | {"roi": [3, 9, 4, 7], "frame": np.ones((64, 64))}


@pytest.mark.parametrize(
    "columns",
    [
        {"kept": KEPT, "N_init": LOADED, "x (us)": TIMES, "hold (us)": TIMES},
        {"scan_release": TIMES * 1e-6, "Rb survival": KEPT / LOADED, "Rb loaded": LOADED},
        {"release_index": range(9), "tof 1 (us)": TIMES, "atoms": KEPT, "trials": LOADED},
        {"t_us": TIMES, "p": KEPT / LOADED, "N_init": LOADED},
        {"t_us": TIMES, "atoms": KEPT, "shots": [60] * 9, "loaded": LOADED},
        {"ramp": {"t_us": range(9)}, "release": {"t_us": TIMES}, "atoms": KEPT, "trials": LOADED},
    ],
)
def test_where_names_tell_a_refusal_gets_the_user_there_in_one_more_try(columns):
    assert tallies(retry(SETTINGS | columns)) == TALLIES


@pytest.mark.parametrize(
    "other",
    [
        {"x": TIMES},
        {"PointOfShot": range(1, 10), "Values": TIMES * 1e-6},
        {"frequency [kHz]": TIMES},
        {"release power (mW)": TIMES},
        {"release_step": range(9)},
        {"hold_time_ms": TIMES},
        {"x (s)": TIMES},
        {"a.time": TIMES, "b.time": TIMES + 1},
    ],
    ids=lambda other: next(iter(other)),
)
def test_where_they_do_not_the_time_is_asked_for(other):
    with pytest.raises(InputError, match=r"columns=.*'time': 'NAME'") as caught:
        read({**other, "atoms": KEPT, "trials": LOADED, "settings": {"depth": 1}})
    assert "time_unit" not in str(caught.value)


def test_no_unit_of_time_is_made_up():
    with pytest.raises(InputError, match="time_unit=") as caught:
        read({"x": TIMES / 4, "atoms": KEPT}, columns={"time": "x"})
    assert not re.search(r"\b[mun]s\b", str(caught.value))


@pytest.mark.parametrize("name", ["f [kHz]", "f_kHz", "T (uK)", "x (%)", "hold (min)"])
def test_what_is_in_another_unit_is_never_the_time(name):
    with pytest.raises(InputError, match="and a release time is in s, ms"):
        read({name: TIMES, "atoms": KEPT}, columns={"time": name}, time_unit="us")


def test_long_names_can_be_told_apart():
    parent = "settings." * 12
    with pytest.raises(InputError, match=r"a\.time'\), 1 \('.*b\.time'\) could each"):
        read({parent: {"a": {"time": TIMES}, "b": {"time": TIMES + 1}}, "atoms": KEPT})


def test_a_refusal_lists_the_likeliest_columns_first():
    with pytest.raises(InputError, match=r"(?s)time\.\n  'a' +9 +0 5 10 \.\.\.\n  'b' .*inspect"):
        read(SETTINGS | {"a": TIMES, "b": KEPT})


def test_counts_on_one_line_or_binned():
    counts = light(np.tile(L, 6))
    line = " ".join(f"{count:.30f}" for count in counts)  # longer than a line of text may be
    assert read_photons(io.StringIO(line)).tolist() == counts.tolist()
    assert len(read_photons(io.StringIO("counts," + ",".join(map(str, counts[:99]))))) == 99
    values, heights = np.unique(counts, return_counts=True)
    assert read_photons(csv(counts=values, frequency=heights)).tolist() == sorted(counts)
    heights, edges = np.histogram(counts, 60)
    centres = (edges[1:] + edges[:-1]) / 2
    for source in (
        csv(bin=centres, Counts=heights),
        csv(a=edges[:-1], b=edges[1:], c=heights),
        np.column_stack([centres, heights]),
        {"h": heights, "e": edges},
    ):
        assert abs(read_photons(source) - np.sort(counts)).max() < edges[1] - edges[0]
    with pytest.raises(InputError, match="not be normalised"):
        read_photons(csv(bin=centres, y=heights / len(counts)))
    assert read_photons(csv(k=range(540), counts=light(L))).tolist() == light(L).tolist()
