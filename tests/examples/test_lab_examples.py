"""The examples for control systems, against mocks of those systems and simulated atoms."""

import inspect
import re
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pybayesrr as rr

EXAMPLES = Path(__file__).parents[2] / "examples"
TRAP = rr.Trap("Rb87", depth="700 uK", waist="1.1 um", wavelength="852 nm")
TRUTH = 40e-6


def survives(random, time):
    model = rr.Model(TRAP, loading=rr.SingleAtom(), recapture="ballistic")
    return random.random() < 0.97 * model.fraction(TRUTH, time)


def test_plain_loop(capsys):
    runpy.run_path(str(EXAMPLES / "plain_loop.py"))
    printed = re.fullmatch(r"(\S+) \+/- (\S+) uK, (\d+) shots\n", capsys.readouterr().out)
    temperature, error, shots = map(float, printed.groups())
    assert abs(temperature - 15) < 3 * error
    assert error / temperature == pytest.approx(0.1, abs=0.005)
    assert shots < 2000


class Apparatus:
    """Every ARTIQ device at once. An atom feels how long the tweezer was really off."""

    def __init__(self):
        self.random, self.now, self.atom, self.dropped = np.random.default_rng(0), 0.0, False, None
        self.shots = 0

    def delay(self, duration):
        assert type(duration) is float
        self.now += duration

    def reset(self):
        self.now = 0.0

    break_realtime = reset

    def pulse(self, duration):
        self.shots += 1
        self.atom, self.release, self.images = self.random.random() < 0.6, 0.0, 0

    def off(self):
        self.dropped = self.now

    def on(self):
        if self.dropped is not None:
            self.release, self.dropped = self.now - self.dropped, None

    def gate_rising(self, duration):
        self.now += duration
        return self.now

    def count(self, until):
        self.images += 1
        if self.images == 2:
            self.atom = self.atom and survives(self.random, self.release)
        return np.int32(self.random.poisson(20 + 100 * self.atom))


def test_artiq_experiment(monkeypatch, tmp_path):
    apparatus, datasets = Apparatus(), {}

    class EnvExperiment:
        def setattr_device(self, name):
            setattr(self, name, apparatus)

        def set_dataset(self, key, value, broadcast=False):
            datasets[key] = value

    artiq = SimpleNamespace(
        EnvExperiment=EnvExperiment,
        TInt32=int,
        TFloat=object(),
        delay=apparatus.delay,
        kernel=lambda f: f,
        ms=1e-3,
    )
    monkeypatch.setitem(sys.modules, "artiq", SimpleNamespace(experiment=artiq))
    monkeypatch.setitem(sys.modules, "artiq.experiment", artiq)
    monkeypatch.chdir(tmp_path)
    experiment = runpy.run_path(str(EXAMPLES / "artiq_experiment.py"))["ReleaseRecapture"]()
    experiment.build()
    experiment.run()

    assert abs(datasets["temperature"] - TRUTH) < 3 * datasets["temperature_error"]
    assert datasets["temperature_error"] <= 0.1 * datasets["temperature"]
    assert datasets["temperature_flags"] == ""
    assert inspect.signature(experiment.ask).return_annotation is artiq.TFloat  # ARTIQ 7 needs it
    (journal,) = tmp_path.glob("*.journal")
    record = rr.read(journal)
    assert len(record) == apparatus.shots
    assert record.trials.mean() == pytest.approx(0.6, abs=0.08)


class Labscript:
    """lyse and runmanager: a queue of shots, each analysed by a routine that starts afresh."""

    def __init__(self, routine):
        self.routine, self.random, self.queue = routine, np.random.default_rng(0), []
        self.globals = {"run_name": "today", "shot_number": 0, "release_time": 0}

    def set_globals(self, values):
        # runmanager stores each repr, and evaluates it.
        self.globals |= {name: eval(repr(value), {}) for name, value in values.items()}

    def engage(self):
        loaded = np.bool_(self.random.random() < 0.9)
        recaptured = loaded & survives(self.random, self.globals["release_time"])
        values = {name: np.array(value)[()] for name, value in self.globals.items()}
        results = {"count_atoms": {"loaded": loaded, "recaptured": recaptured}}
        saved = {}
        self.queue.append(
            SimpleNamespace(
                saved=saved,
                get_globals=lambda: values,
                get_results=lambda group, *names: [results[group][name] for name in names],
                save_result=saved.__setitem__,
            )
        )

    def analyse(self, shot):
        self.path = shot
        runpy.run_path(str(self.routine))

    def Run(self, path):
        return path


def test_lyse_routine(monkeypatch, tmp_path, capsys):
    routine = Path(shutil.copy(EXAMPLES / "lyse_routine.py", tmp_path))
    routine.write_text(routine.read_text("utf-8").replace("0.1, 2000", "0.25, 2000"), "utf-8")
    lab = Labscript(routine)
    monkeypatch.setitem(sys.modules, "lyse", lab)
    monkeypatch.setitem(sys.modules, "runmanager", SimpleNamespace(remote=lab))
    monkeypatch.setitem(sys.modules, "runmanager.remote", lab)

    lab.engage()
    for number, shot in enumerate(lab.queue):
        lab.analyse(shot)
        if number == 5:
            lab.analyse(shot)
            lab.analyse(lab.queue[0])

    saved = lab.queue[-1].saved
    assert abs(saved["temperature"] - TRUTH) < 3 * saved["temperature_error"]
    assert saved["temperature_error"] <= 0.25 * saved["temperature"]
    times = [shot.get_globals()["release_time"] for shot in lab.queue]
    assert rr.read(tmp_path / "today.journal").times.tolist() == times
    assert capsys.readouterr().out.count("is left out") == 2
