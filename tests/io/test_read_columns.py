"""Names, units, shares, photons and groups. The data are made up or simulated."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_up import read_photons

from pybayesrr import InputError, Record
from pybayesrr._imaging.calibration import PhotonCalibration
from pybayesrr._io import read, read_groups

SHARED = Path(__file__).parents[3] / "shared" / "data"
outside = pytest.mark.skipif(
    not SHARED.is_dir(), reason="other laboratories' files are not in ../shared/data"
)


def parse(content, **options):
    return read(io.StringIO(content.replace("/ ", "\n")), **options)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *((name, 22e-6) for name in ("t_us", "T (µs)", "Release time [μs]", "t/us", "tofUs")),
        *((name, 22e-6) for name in ("RELEASE TIME (µS)".upper(), "time in microseconds")),
        ("drop_time_ms", 22e-3),
        ("t_release (ns)", 22e-9),
    ],
)
def test_units_come_from_the_header(name, seconds):
    assert parse(f"{name},N/ 22,1") == Record([seconds], [1])


def test_scaled_times_are_the_doubles_one_would_type():
    written = [f"{n / 100}" for n in range(3000)]
    record = parse("t_us,atoms/ " + "".join(f"{t},1/ " for t in written))
    assert record.times.tolist() == [float(f"{t}e-6") for t in written]


@pytest.mark.parametrize(
    ("content", "options", "atoms", "trials"),
    [
        ("t,atoms/ 0,3/ 1e-5,1", {}, [3, 1], [1, 1]),
        ("t,atoms/ 0,3/ 1e-5,1", {"trials": 5.0}, [3, 1], [5, 5]),
        ("time,release time,atoms/ 17e8,0,3/ 18e8,1e-5,1", {}, [3, 1], [1, 1]),
        ("shot,t,Survival/ 7,0,True/ 8,1e-5,FALSE", {}, [1, 0], [1, 1]),
        ("t,loaded,recaptured/ 0,yes,yes/ 1e-5,no,no", {}, [1, 0], [1, 0]),
        ("t,p,n_shots/ 0,0.97,30/ 1e-5,0.333,30", {}, [29, 10], [30, 30]),
        ("t,survival (%)/ 0,98/ 1e-5,0.5", {"trials": 200}, [196, 1], [200, 200]),
        ("t,% recaptured/ 0,98/ 1e-5,0.5", {"trials": 200}, [196, 1], [200, 200]),
        ("t,survival/ 0,98%/ 1e-5,0.5 %", {"trials": 200}, [196, 1], [200, 200]),
        ("t,mean atoms/ 0,16.5/ 1e-5,0.5", {"trials": 20}, [330, 10], [20, 20]),
        ("t,atoms,trials,p/ 0,2,3,0.67/ 1e-5,0,0,nan", {}, [2, 0], [3, 0]),
        ("t,counts/ 0,3/ 1e-5,1", {"columns": {"atoms": "Counts"}}, [3, 1], [1, 1]),
        ("a,b/ 3,0/ 1,1e-5", {"columns": {"atoms": np.int32(0), "time": "1"}}, [3, 1], [1, 1]),
    ],
)
def test_outcomes(content, options, atoms, trials):
    record = parse(content, **options)
    assert (record, record.flags) == (Record([0, 1e-5], atoms, trials), ())


@pytest.mark.parametrize(
    ("content", "options", "flag", "atoms", "trials"),
    [
        ("t,p,err/ 0,1,0/ 1e-5,0.2,0.04", {}, "trials-inferred", [100, 20], [100, 100]),
        ("t,p (%),sem/ 0,50,10/ 1e-5,20,4", {}, "trials-inferred", [12, 20], [25, 100]),
        ("t,mean_atoms,sem/ 0,2,0.2/ 1e-5,0.5,0.1", {}, "trials-inferred", [100, 25], [50, 50]),
        ("t,p/ 0,1.65/ 1e-5,0.5", {"trials": 20}, "shares-above-one", [33, 10], [20, 20]),
        ("t,p/ 0,0.924/ 1e-5,0.5", {"trials": 20}, "shares-rounded", [18, 10], [20, 20]),
        ("t,p,err/ 0,0.1,0.03/ 1e-5,0.2,0.04", {"trials": 200}, "errors-disagree", [20, 40], 200),
        ("t,loaded,atoms/ 0,1,1/ 1e-5,0,1", {}, "stray-atoms", [1, 0], [1, 0]),
    ],
)
def test_doubts_are_flagged(content, options, flag, atoms, trials):
    record = parse(content, **options)
    assert (record, record.flags) == (Record([0, 1e-5], atoms, trials), (flag,))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,atoms/ 0,1/ 0.05,1", {}, "line 3, column 't': 0.05 is too long .*\\n.*time_unit="),
        ("t_ms,atoms/ 5,1", {"time_unit": "us"}, "it is in ms, but the time unit given is us"),
        ("t_ms (us),atoms/ 5,1", {}, "'ms or us' is not a known unit"),
        ("t (ticks),atoms/ 0.001,1", {}, "'ticks' is not a known unit"),
        ("t,atoms/ 22e-6,1", {"time_unit": "us"}, "too short"),
        ("t_s,atoms/ 22,1", {}, "22 s is implausible"),
        ("t,atoms/ 0,1", {"time_unit": "h"}, "time_unit must be one of"),
        ("t_us,atoms/ -1,1", {}, "line 2, column 't_us': it cannot be negative"),
        ("t,atoms/ 0,0.5", {}, "0.5 is not a whole number"),
        ("t,atoms/ 0,1e16", {}, "above the limit"),
        ("t,counts/ 0,1", {}, "column 'counts': these may be atoms or photons"),
        ("t,n,k/ 0,10,3", {}, "is the outcome"),
        ("t,atoms,N/ 0,3,10", {}, "'N' may count the trials"),
        ("t,atoms,shots,loaded/ 0,1,4,2", {}, "'shots', 'loaded' could each be the trials"),
        ("t,atoms,survival/ 0,50,0.9", {}, "0.9 is not atoms/trials"),
        ("t,atoms,trials/ 0,1,4", {"trials": 5}, "it gives 4 trials, but trials=5"),
        ("t,atoms,trials/ 0,1,4/ 0,1,0", {}, "line 3, column 'atoms': .* zero trials"),
        ("t,atoms,loaded (%)/ 0,1,50", {}, "trials cannot be in %"),
        ("t,survival/ 0,0.9", {}, "needs its number of trials"),
        ("t,survival/ 0,98", {"trials": 100}, "98 is no share"),
        ("t,survival (%)/ 0,101", {"trials": 100}, "above 100%"),
        ("t,survival,std/ 0,0.5,0.5", {}, "implies no plausible number of trials"),
        ("t,survival,error/ 0,1,0.01", {}, "no error bar tells"),
        ("t,atoms/ 0,1", {"trials": 0}, "at least 1"),
        ("t,atoms/ 0,1", {"trials": 2.5}, "whole"),
        ("t,atoms/ 0,1", {"columns": ["t"]}, "must map roles"),
        ("t,atoms/ 0,1", {"columns": {"tim": 0}}, "a role in columns"),
        ("t,atoms/ 0,1", {"columns": {"time": "x"}}, "no column 'x'.*'t', 'atoms'"),
        ("t,atoms/ 0,1", {"columns": {"time": 2}}, "no column 2"),
        ("t,atoms/ 0,1", {"columns": {"time": 0, "atoms": 0}}, "two roles"),
        ("t,a,a/ 0,1,2", {"columns": {"atoms": "a"}}, "position"),
        ("t,a,b/ 0,1,1", {"columns": {"atoms": 1, "fraction": 2}}, "only one of"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused(content, options, message):
    with pytest.raises(InputError, match=message):
        parse(content, **options)


def counted(record):
    return Record(record.times, record.atoms, record.trials)


def images(atoms, width=20, seed=0):
    return np.random.default_rng(seed).normal(400 * np.asarray(atoms), width)


def test_photons_are_calibrated_on_the_file_itself():
    atoms = np.random.default_rng(1).poisson(1, 400)
    record = read({"t": [1e-5] * 400, "photons": images(atoms)})
    assert (counted(record), record.flags) == (Record(1e-5, atoms), ())
    assert record.photons.tolist() == images(atoms).tolist()


def test_a_pair_of_images_gives_trials_and_atoms():
    before, after = np.tile([[1, 1, 0, 1], [1, 0, 0, 0]], 50)
    seen = after.copy()
    seen[2] = 1
    pair = {"photons_before": images(before), "photons_after": images(seen, seed=1)}
    record = read({"t": [0] * 200, **pair})
    assert counted(record) == Record(0, after, before)
    assert record.photons_before.tolist() == pair["photons_before"].tolist()
    assert record.advice["stray-atoms"].startswith("1 of 200 shots")


def test_a_given_calibration_is_used_and_its_doubts_are_kept():
    calibration = PhotonCalibration.fit(images([0, 1] * 500, width=100))
    record = parse("t,photons/ 0,390/ 0,/ 0,-20", calibration=calibration)
    assert (counted(record), record.calibration) == (Record(0, [1, 0]), calibration)
    assert {"misread-images", "missing-rows"} <= set(record.flags)
    with pytest.raises(InputError, match="no column is read as photons"):
        parse("t,atoms/ 0,390", calibration=calibration)
    with pytest.raises(InputError, match="an image is one shot"):
        parse("t,photons/ 0,390", calibration=calibration, trials=5)


def test_photons_with_one_peak_are_refused():
    with pytest.raises(InputError, match=r"the mapping, column 'photons': .*peak"):
        read({"t": [0] * 300, "photons": images([0] * 300)})


def test_read_photons():
    for content in ("7\n-8.5\n", "photon counts\n7\n-8.5\n", "shot,Counts\n1,7\n2,-8.5\n"):
        assert read_photons(io.StringIO(content)).tolist() == [7, -8.5]
    assert read_photons({"a": [1], "b": [2]}, "b").tolist() == [2]
    with pytest.raises(InputError, match="which column"):
        read_photons({"a": [1], "b": [2]})
    with pytest.raises(InputError, match="row 1, column 'a': the count is missing"):
        read_photons({"a": [1, None]})


@pytest.mark.parametrize("blank", ["", ",,\n"])
def test_groups_come_in_order_of_first_appearance(blank):
    content = f"run,t_us,atoms\nz 1,0,2\n{blank}07,5,1\nz 1,22,0\n"
    assert list(read_groups(io.StringIO(content), "run").items()) == [
        ("z 1", Record([0, 22e-6], [2, 0])),
        ("07", Record([5e-6], [1])),
    ]


def test_a_bad_group_does_not_stop_the_others():
    content = "run,t_us,atoms\na,0,2\nb,5,x\nc,5,\nc,6,1\n,7,1\nd,8,0.5\n"
    groups = read_groups(io.StringIO(content), 0)
    assert (groups["a"], groups["a"].flags) == (Record([0], [2]), ())
    assert "line 3, column 'atoms': 'x'" in str(groups["b"])
    assert "1 of 2 rows" in groups["c"].advice["missing-rows"]
    assert "line 6, column 'run': the row has no label" in str(groups[""])
    assert "line 7" in str(groups["d"])


def test_groups_share_one_unit_and_their_column_has_no_other_role():
    with pytest.raises(InputError, match="time_unit="):
        read_groups({"site": [0, 1], "t": [0.01, 22], "atoms": [1, 1]}, "site")
    groups = read_groups({"reps": [3.0, 4.0], "t": [0, 0], "atoms": [1, 0]}, "reps")
    assert groups == {"3": Record([0], [1]), "4": Record([0], [0])}


def test_reading_text_imports_no_heavy_package():
    script = (
        "import io, sys; from pybayesrr._io import read; read(io.StringIO('t,atoms\\n0,1'));"
        "sys.exit(bool({'scipy', 'h5py', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@outside
def test_a_log_with_a_commented_header():
    columns = {"time": "X", "fraction": "OUT0"}
    record = read(SHARED / "rb87_scan_log.dat", columns=columns, trials=200, time_unit="us")
    assert (len(record), record.flags) == (318, ())
    assert record[1] == Record([0.5e-6], [195], 200)
    halved = read(SHARED / "rb87_scan_log.dat", columns=columns, trials=400, time_unit="us")
    assert halved.flags == ("errors-disagree",)


@outside
def test_shares_with_errors_but_no_trials():
    record = read(SHARED / "rb87_probabilities.csv", time_unit="us")
    assert (len(record), record.flags) == (10, ("trials-inferred",))
    assert (record.trials.min(), record.trials.max()) == (79, 96)
    assert record[1] == Record([10e-6], [68], 79)


@outside
def test_tallies_under_names_that_say_nothing():
    columns = {"time": "Parameter", "trials": "Image2", "atoms": "Image3"}
    record = read(SHARED / "tallies_three_columns.csv", columns=columns)
    assert (len(record), record[1]) == (8, Record([1e-6], [164], 246))


@outside
def test_a_scan_without_a_header():
    columns = {"time": 0, "fraction": 1, "error": 2}
    record = read(SHARED / "headerless_scan.dat", columns=columns, time_unit="us")
    assert (len(record), record.times[-1], record.flags) == (26, 50e-6, ("trials-inferred",))
    assert np.median(record.trials) == pytest.approx(119, abs=2)


@outside
def test_camera_logs():
    counts = read_photons(SHARED / "photon_counts_two_peaks.csv")
    assert (len(counts), np.sum(counts > 7279)) == (303, 67)
    assert len(read_photons(SHARED / "photon_counts_no_atoms.csv")) == 1000
