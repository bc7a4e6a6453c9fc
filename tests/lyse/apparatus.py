"""Runs a routine in the real lyse and runmanager, standing in for BLACS with simulated atoms.

Usage: python apparatus.py FOLDER SHOTS, where the folder holds lyse_routine.py.
"""

import contextlib
import json
import queue
import shutil
import subprocess
import sys
import time
from pathlib import Path

import labscript_utils.h5_lock  # noqa: F401

# isort: split
import h5py
import numpy as np
import runmanager
import runmanager.remote
from labscript_utils import shared_drive
from labscript_utils.labconfig import LabConfig, save_appconfig
from labscript_utils.ls_zprocess import ZMQServer, zmq_get

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="700 uK", waist="1.1 um", wavelength="852 nm")
TRUTH = rr.Model(TRAP, loading=rr.SingleAtom(), recapture="ballistic")
SEQUENCE = """
from labscript import start, stop
from labscript_devices.DummyPseudoclock.labscript_devices import DummyPseudoclock
DummyPseudoclock("clock")
start()
stop(0.1 + release_time)
"""
COUNT_ATOMS = """
import lyse
shot = lyse.Run(lyse.path)
for name, value in shot.get_attrs("data/camera").items():
    shot.save_result(name, value)
"""
PATIENCE = 60  # seconds
CHECKED = 2  # Qt's state of a ticked box

folder, config, shots = Path(sys.argv[1]), LabConfig(), queue.SimpleQueue()


class Blacs(ZMQServer):
    def handler(self, path):
        shots.put(shared_drive.path_to_local(path))
        return "Experiment added successfully\n"


def start(program, state):
    save_appconfig(config.get(program, "autoload_config_file"), {f"{program}_state": state})
    return subprocess.Popen([sys.executable, "-m", program], stdout=sys.stderr)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def to_lyse(request):
    return zmq_get(config.getint("ports", "lyse"), "localhost", request, timeout=PATIENCE)


def start_lyse():
    def ready():
        with contextlib.suppress(AttributeError):  # it answers before it has its table of shots
            return to_lyse("get dataframe") is not None

    routines = [(str(folder / name), CHECKED) for name in ("count_atoms.py", "lyse_routine.py")]
    program = start("lyse", {"singleshot": routines})
    wait_for(ready)
    return program


def results(path):
    with h5py.File(path, "r") as file:
        saved = file.get("results/lyse_routine")
        return dict(saved.attrs) if saved and "temperature_flags" in saved.attrs else None


(folder / "sequence.py").write_text(SEQUENCE)
(folder / "count_atoms.py").write_text(COUNT_ATOMS)
runmanager.new_globals_file(settings := str(folder / "globals.h5"))
runmanager.new_group(settings, "run")
for name, value in {"run_name": "'today'", "shot_number": "0", "release_time": "0"}.items():
    runmanager.new_global(settings, "run", name)
    runmanager.set_value(settings, "run", name, value)

blacs = Blacs(port=config.getint("ports", "BLACS"))
state = {
    "h5_files_open": [settings],
    "active_groups": [(settings, "run")],
    "current_labscript_file": str(folder / "sequence.py"),
    "is_using_default_shot_output_folder": True,
    "send_to_blacs": True,
    "blacs_host": "localhost",
}
programs = [start("runmanager", state), start_lyse()]
try:
    wait_for(lambda: runmanager.remote.get_globals())
    runmanager.remote.engage()
    random, rows = np.random.default_rng(0), []
    while len(rows) < int(sys.argv[2]):
        with h5py.File(path := shots.get(timeout=PATIENCE), "r+") as file:
            release = float(file["globals"].attrs["release_time"])
            loaded = int(random.random() < 0.9)
            recaptured = int(random.random() < loaded * 0.97 * TRUTH.fraction(40e-6, release))
            file.require_group("data/camera").attrs.update(loaded=loaded, recaptured=recaptured)
        rows.append((release, recaptured, loaded))
        if len(rows) == 1:
            first = shutil.copy(path, folder / "again.h5")
        if len(rows) == 5:  # lyse is restarted, and is then given an old shot once more
            programs[1].kill()
            programs[1].wait()
            programs[1] = start_lyse()
            to_lyse({"filepath": str(first)})
        to_lyse({"filepath": path})
        saved = wait_for(lambda path=path: results(path))
    time.sleep(2)
    report = {"rows": rows, "temperature": float(saved["temperature"]), "more": shots.qsize()}
    (folder / "report.json").write_text(json.dumps(report))
finally:
    for program in programs:
        program.kill()
    blacs.shutdown()
