"""Shots that the real runmanager made and the real lyse added to, with simulated results."""

import subprocess
import sys

SCRIPT = """
import os
import lyse  # which replaces h5py.File
import h5py, numpy as np, runmanager
import pybayesrr as rr
from pybayesrr._io import read_groups

TIMES = [0, 5, 20, 45]
runmanager.new_globals_file("globals.h5")
runmanager.new_group("globals.h5", "run")
for name, unit in {"us": "", "ms": "", "release_time": "us", "hold": "ms"}.items():
    runmanager.new_global("globals.h5", "run", name)
    runmanager.set_units("globals.h5", "run", name, unit)
for engage, (hold, time) in enumerate((h, t) for h in (100, 200) for t in TIMES):
    typed = {"us": "1e-6", "ms": "1e-3", "release_time": f"{time}*us", "hold": f"{hold}*ms"}
    for name, value in typed.items():
        runmanager.set_value("globals.h5", "run", name, value)
    groups = runmanager.get_globals({"run": "globals.h5"})
    values, _, expansions = runmanager.evaluate_globals(groups)
    (shot,) = runmanager.expand_globals(groups, values)
    os.makedirs(f"shots/21/{engage:04}")
    path = os.path.abspath(f"shots/21/{engage:04}/shot.h5")
    runmanager.make_single_run_file(path, groups, shot, {"sequence_index": engage}, 0, 1)
    run = lyse.Run(path)
    run.set_group("count")
    kept = 50 - time
    run.save_result("loaded", 50)
    run.save_result("recaptured", kept, group="results/count/second_image")
    run.save_result("fit", {"kept": kept})
    run.save_result_array("sites", np.array([[30, 20], [kept - 5, 5]]))
    run.save_result_array("picture", np.zeros((99, 99)))

expected = rr.Record([t * 1e-6 for t in TIMES], [50 - t for t in TIMES], 50)
for columns in ({}, {"atoms": "kept"}):
    assert rr.read("shots", where={"hold": "200 ms"}, columns=columns) == expected
groups = read_groups("shots", "hold")
assert (list(groups.values()), groups.unit) == ([expected] * 2, "s")
sites = read_groups("shots", "site", columns={"trials": "sites[:, 0]", "atoms": "sites[:, 1]"})
assert [int(site.trials.sum()) for site in sites.values()] == [240, 160]
with h5py.File("plain.h5", "w") as file:
    file.update(t=expected.times, atoms=expected.atoms, trials=expected.trials)
assert rr.read("plain.h5") == expected
"""


def test_read_after_importing_lyse(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=300)
