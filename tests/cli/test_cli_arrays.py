"""The commands, on arrays and on a trap as it was measured."""

import io
import json
import re
import shlex

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

TRAP = "--species Rb87 --depth 1mK --waist 1um --single-atom"
BALLISTIC = "--wavelength 852nm --recapture ballistic"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *paths, status=0):
        assert main([*shlex.split(line), *map(str, paths)]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run


def microkelvin(result):
    return 1e6 * result["temperature"], 1e6 * result["error"]


def test_the_shared_files_of_sites_frames_and_depths(command, outside_data):
    def fit(name, flags=""):
        return command(f"fit {TRAP} --json {flags}", outside_data.parent / "misreads" / name)

    def near(*values):
        return pytest.approx(values, abs=0.15)

    assert microkelvin(fit("site_offset40.npz", "--where site=5")) == near(31.8, 2.5)
    fifth = fit("site_offset40.npz", "--by site")["points"][5]
    assert microkelvin(fifth) == pytest.approx((31.8, 2.5), abs=0.6)  # with the others' survivals
    assert microkelvin(fit("site_gradient.npz")) == near(29.1, 0.9)
    points = fit("site_errors.csv", "--columns 'fraction=Y*' --by site")["points"]
    for site, alone in {1: (29.6, 2.7), 2: (29.2, 2.7)}.items():
        where = f"--columns 'fraction=Y*' --where site={points[site]['label']}"
        assert microkelvin(fit("site_errors.csv", where)) == near(*alone)
        assert microkelvin(points[site]) == pytest.approx(alone, abs=0.6)
    assert fit("no_time.csv", "--columns atoms=second,trials=first --times 20us")["temperature"]
    unequal = fit("unequal_sites.npz", BALLISTIC)
    assert "axes-pooled" in unequal["flags"]
    assert unequal["sites"]["spread"] == pytest.approx(9.3e-6, rel=0.2)
    frames = "--columns time=time_us,frames=after,frames_before=before"
    assert microkelvin(fit("pixels.npz", frames)) == near(31.9, 2.4)
    assert "depth-ignored" in fit("depth_scan.csv", "--by depth_mK")["flags"]
    scan = fit("depth_scan.csv", f"--by depth_mK --columns depth=depth_mK {BALLISTIC}")["points"]
    assert tuple(microkelvin(point)[0] for point in scan) == near(7.6, 12.5, 17.5, 24.9)
    small = command("calibrate --json", outside_data.parent / "misreads" / "small_bright_peak.txt")
    assert [peak["images"] for peak in small["peaks"]] == pytest.approx([83, 17], abs=1)


def test_an_unequal_array_is_simulated_calibrated_and_mapped(command, tmp_path):
    spreads = "--temperature-spread 30% --brightness-spread 20% --background-spread 30%"
    scan = "--protocol schedule --times 0:56us:8us --shots 400 --temperature 25uK --seed 1"
    command(f"simulate {TRAP} {scan} --sites 12 --photons 1000,1200,20 {spreads} --output a.npz")
    truth = rr.read("a.npz").calibrations
    found = command("calibrate a.npz --column photons_before --exclude site=0 --json")["sites"]
    assert [site["site"] for site in found] == list(range(1, 12))
    assert [site["offset"] for site in found] == pytest.approx([c.offset for c in truth[1:]], abs=5)
    one = command("calibrate a.npz --column photons_before --where site=3 --json")
    assert (one["sites"], one["spacing"]) == (None, pytest.approx(truth[3].spacing, abs=6))
    assert "12 pooled, with a spread of" in command(f"fit a.npz {TRAP}")
    given = f"fit a.npz {TRAP} --calibration a.npz --calibration-column photons_before --json"
    own = command(f"fit a.npz {TRAP} --json")
    assert command(given)["temperature"] == pytest.approx(own["temperature"], rel=0.003)
    assert "spread" in command(f"fit a.npz {TRAP} --by site --plot map.png")
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_calibrate_takes_each_group_apart(command):
    rng = np.random.default_rng(0)
    counts = rng.normal(np.array([[100], [300]]) * rng.integers(0, 2, (2, 300)), 10)
    np.savez("a.npz", counts=counts.ravel(), species=np.repeat(["Na", "Cs"], 300))
    groups = command("calibrate a.npz --column counts --by species --json")["groups"]
    spacings = {group["label"]: group["spacing"] for group in groups}
    assert spacings == pytest.approx({"Na": 100, "Cs": 300}, abs=4)


def test_an_array_is_run_and_resumed(command, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("1 0 1 1 1 1\n1 0\n0 0 1 0 1 1\n"))
    assert "error expected ATOMS" in command(f"run {TRAP} --sites 3 --journal a.csv")
    monkeypatch.setattr("sys.stdin", io.StringIO("1 1 1\n"))
    command("run --journal a.csv --resume")
    record = rr.read("a.csv")
    assert (record.sites, [*record.atoms], [*record.trials]) == ((0, 1, 2), [2, 1, 3], [3, 2, 3])
    assert "other sites" in command("run --journal a.csv --resume --sites 4", status=2)


def test_files_are_read_as_one_and_a_repeated_flag_adds(command, tmp_path):
    for hold in (1, 2):
        for run in "ab":
            text = f"t_us,atoms,trials\n0,95,100\n20,{70 - 10 * hold},100\n"
            (tmp_path / f"hold={hold},run={run}.csv").write_text(text)
    points = command(f"fit hold*.csv {TRAP} --by hold --by run --json")["points"]
    assert [point["label"] for point in points] == [[1, "a"], [1, "b"], [2, "a"], [2, "b"]]
    assert "without spaces" in command("fit --depth 1 hold=1,run=a.csv mK", status=2)


def test_the_budget_is_a_table_with_the_largest_first(command, tmp_path):
    (tmp_path / "a.csv").write_text("t_us,atoms,trials\n0,950,1000\n20,560,1000\n40,230,1000\n")
    (tmp_path / "lab.toml").write_text(
        '[trap]\nspecies = "Rb87"\ndepth = "2 mK"\ndepth_error = "10%"\n'
        'radial-frequency = "98 kHz"\nradial-frequency-error = "1%"\n[model]\nsingle-atom = true'
    )
    text = command("fit a.csv --config lab.toml --depth 1mK --wavelength 852nm")
    causes = re.findall(r"^  ([a-z ]+?) +[\d.]+ µK", text, re.MULTILINE)
    assert causes == ["depth", "statistics", "radial frequency", "total"]
    assert re.search(r"helps most +a better depth", text)
    assert "waist 1.0046 µm" in text
    assert "comparison" not in text


def test_an_error_has_its_fix_on_a_line_of_its_own_in_the_callers_syntax(command, tmp_path):
    (tmp_path / "a.csv").write_text("tof_1_us,kept,N_init\n0,9,10\n20,5,10\n")
    for name in ("a.csv", "a.mat"):  # the second is read in another process
        if name == "a.mat":
            from scipy.io import savemat

            savemat(name, {"tof_1_us": [0, 20], "kept": [9, 5], "N_init": [10, 10]})
        shell = command(f"fit {name} {TRAP}", status=2).splitlines()
        assert shell[0].endswith("cannot tell which column is the time.")
        assert shell[-1].endswith("give --columns time=tof_1_us,atoms=kept,trials=N_init")
    with pytest.raises(rr.InputError, match=r"\n.*give columns=\{'time': 'tof_1_us'") as caught:
        rr.read("a.csv")
    assert "--" not in str(caught.value)
