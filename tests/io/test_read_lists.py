"""Lists of files, with settings in their names. The data are simulated."""

import json
from contextlib import ExitStack

import numpy as np
import pytest
from made_up import KEPT, LOADED, TALLIES, TIMES, csv, shots, summed, tallies
from scipy.io import savemat

from pybayesrr import InputError, Record, read
from pybayesrr._io import read_groups
from pybayesrr._io.formats.file_names import settings_in
from pybayesrr._io.sources import open_table

T, L, K = shots(12)


def write(path, **columns):
    if path.suffix == ".csv":
        path.write_text(csv(**{k: np.atleast_1d(v) for k, v in columns.items()}).read())
    elif path.suffix == ".json":
        path.write_text(json.dumps({k: np.asarray(v).tolist() for k, v in columns.items()}))
    elif path.suffix == ".mat":
        savemat(path, columns)
    elif path.suffix == ".npz":
        np.savez(path, **columns)
    else:
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(columns)
    return path


def for_each_time(folder, suffix, columns, name="run=a,release_us={}"):
    return [
        write(folder / (name.format(time) + suffix), **columns(k)) for k, time in enumerate(TIMES)
    ]


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat", ".npz", ".h5"])
def test_a_file_for_each_time(tmp_path, suffix):
    def outcomes(k):
        return {"survived": np.arange(LOADED[k]) < KEPT[k]}

    for columns in (outcomes, lambda k: {"atoms": KEPT[k], "trials": LOADED[k]}):
        files = for_each_time(tmp_path, suffix, columns)
        for source in (files, tuple(map(str, files)), tmp_path.glob("*")):
            record = read(source)
            assert (tallies(record), record.flags) == (TALLIES, ())


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz", ".h5"])
def test_shots_by_sites_and_one_shot_in_each(tmp_path, suffix):
    kept = np.array([shots(12, seed)[2] for seed in range(5)]).T.reshape(9, 12, 5)
    files = for_each_time(tmp_path, suffix, lambda k: {"atoms": kept[k, k:], "depth": 1.0})
    assert read_groups(files, "site")["3"].atoms.tolist() == [
        atoms for k in range(9) for atoms in kept[k, k:, 3]
    ]
    with ExitStack() as stack:
        table = open_table(files, stack)
        assert table.files.tolist() == np.repeat(range(9), range(12, 3, -1)).tolist()
        assert open_table(files[0], stack).files is None
    files = for_each_time(tmp_path, suffix, lambda k: {"atoms": kept[k, 0]})
    assert read_groups(files, "site")["3"] == Record(TIMES / 1e6, kept[:, 0, 3])


@pytest.mark.parametrize("sites", [3, 20])
def test_a_bare_matrix_in_each(tmp_path, sites):
    kept = np.array([shots(12, seed)[2] for seed in range(sites)]).T
    for time in TIMES:
        np.save(tmp_path / f"t_us={time}.npy", kept[time == T])
    groups = read_groups(tmp_path, "site", columns={"atoms": "[:, :]"})
    assert [group.atoms.tolist() for group in groups.values()] == kept.T.tolist()


def test_scans_are_joined_or_told_apart_by_their_names(tmp_path):
    files = [
        write(tmp_path / "depth_mK=0.5.npz", t_us=TIMES, atoms=K.reshape(9, 12).T, roi=[1, 2]),
        write(tmp_path / "depth_mK=1.npz", roi=[1, 2], atoms=L.reshape(9, 12).T[:10], t_us=TIMES),
    ]
    groups = read_groups(files, "depth_mK")
    assert (list(groups), groups.unit) == (["0.5", "1"], "mK")
    assert tallies(groups["0.5"]) == summed(T, K, 1)
    assert tallies(groups["1"]) == summed(TIMES, L.reshape(9, 12).T[:10], 1)


def test_a_folder_of_such_files_with_their_totals(tmp_path):
    for time in TIMES:
        kept = K[time == T]
        write(tmp_path / f"t={time}us.csv", shot=[*range(12), "Total"], atoms=[*kept, kept.sum()])
    record = read(tmp_path)
    assert (tallies(record), record.flags) == (summed(T, K, 1), ())


def test_labscript_shots(tmp_path):
    files = for_each_time(tmp_path, ".h5", lambda k: {"globals/g": 0, "results/a/atoms": KEPT[k]})
    for path in files:
        with pytest.importorskip("h5py").File(path, "a") as file:
            del file["globals/g"]
    assert tallies(read(files[:5], trials=40)) == summed(TIMES[:5], KEPT[:5], 40)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("t_us=2.5,detuning=-20.csv", {"t_us": "2.5", "detuning": "-20"}),
        ("scan, t=2 us, kind=Na,2026-01-05.mat", {"t": "2 us", "kind": "Na"}),
        ("t=2,5 us.csv", None),
        ("det=-2e1_release_us=5_run3.npz", {"det": "-2e1", "release_us": "5"}),
        ("t=5_us_V_coil=2", {"t": "5 us", "V_coil": "2"}),
        ("kind=Na release_us=5.h5", {"kind": "Na", "release_us": "5"}),
        ("kind=Na_t=1e-5", {"kind": "Na", "t": "1e-5"}),
        ("t_us=5,7.csv", None),
        ("label=5_a.csv", {"label": "5_a"}),
        ("kind=Na_release_us=5.csv", None),
        ("t=1,t=2.csv", None),
    ],
)
def test_settings_in_a_name(name, settings):
    if settings is None:
        with pytest.raises(InputError, match=r"put a comma|twice|decimal"):
            settings_in([name])
    else:
        assert settings_in([name]) == {key: [value] for key, value in settings.items()}


def test_a_serial_number_before_the_first_key():
    assert settings_in(["shot9_t_us=5.csv", "shot10_t_us=8.csv"]) == {"t_us": ["5", "8"]}


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("t_us=9.npz", {"kept": [[1, 0]]}, r"t_us=9.npz: its columns are 'kept', but those of"),
        ("t_ms=9.npz", {"atoms": [[1, 0]]}, "its name gives t_ms, but that of .* gives t_us"),
        ("t_us=9.npz", {"atoms": [[1, 0, 1]]}, r"has the shape \(1, 3\), but in .* \(3, 2\)"),
        (
            "t_us=9.npz",
            {"atoms": [[1, 0], [1, -1]]},
            r"t_us=9.npz element \[1, 1\], column 'atoms'",
        ),
        ("t_us=x.npz", {"atoms": [[1, 0]]}, "t_us=x.npz, column 't_us': 'x' is not a finite"),
        ("t_us=5.npz", {"atoms": [[1, 0]]}, "in the list twice"),
    ],
)
def test_files_that_do_not_match(tmp_path, name, columns, message):
    first = write(tmp_path / "t_us=5.npz", atoms=np.ones((3, 2)))
    with pytest.raises(InputError, match=message):
        read([first, write(tmp_path / name, **columns)])


def test_files_whose_units_or_lengths_disagree(tmp_path):
    files = [write(tmp_path / f"{u}.csv", t=[0, f"5 {u}"], atoms=[1, 0]) for u in ("us", "ms")]
    with pytest.raises(InputError, match=r"different units: us in .*us\.csv, ms in"):
        read(files)
    files = [write(tmp_path / f"{n}.npz", t_us=TIMES, atoms=KEPT[:n]) for n in (9, 8)]
    with pytest.raises(InputError, match=r"8\.npz: 't_us' and 'atoms' differ in length"):
        read(files)
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read([files[0], "absent.csv"])


def test_a_list_of_numbers_as_text_is_still_a_column():
    with ExitStack() as stack:
        assert open_table(["1", "2.5", "n/a"], stack).numbers([0])[0][:2].tolist() == [1, 2.5]
