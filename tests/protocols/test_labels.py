"""Named numbers that go with a shot. All data are simulated."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import SCAN, model_of

import pybayesrr as rr
from pybayesrr._cli import main

MODEL = model_of(rr.SingleAtom())
CAMERA = rr.PhotonCalibration(100, 50, (5, 6), (0.5, 0.5))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(sites, **journal):
    return rr.TweezerArray(MODEL, sites, **journal) if sites else rr.Adaptive(MODEL, **journal)


def version(path):
    return int(Path(path).read_text().splitlines()[0].split()[-1])


NAMES = ["hour", "Hour", "time", "depth", "power_mW", "hold (ms)", 'a,"b"; #c', "=µ%41", "site_x"]
VALUES = st.floats(allow_infinity=False) | st.integers(-9, 9)
SHOTS = st.tuples(st.booleans(), st.dictionaries(st.sampled_from(NAMES), VALUES, max_size=3))


@settings(max_examples=12)
@given(st.integers(0, 2), st.lists(SHOTS, min_size=1, max_size=5), st.integers(0, 4))
def test_labels_come_back_by_every_route(tmp_path_factory, sites, shots, pause):
    os.chdir(tmp_path_factory.mktemp("labels"))
    run = start(sites, journal="run.journal")
    for shot, (imaged, labels) in enumerate(shots):
        if shot == pause:
            run.close()
            run = rr.resume("run.journal")
        if imaged:
            run.tell_photons(1e-5, [151.0] * sites or 151.0, CAMERA, labels=labels)
        else:
            run.tell(1e-5, [1] * sites or 1, labels=labels)
    run.close()
    columns = {name: [labels.get(name, np.nan) for _, labels in shots] for name in NAMES}
    told = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    copies = [run.record, pickle.loads(pickle.dumps(run)).record, rr.read("run.journal")]
    for name in ("scan.csv", "scan.tsv", "scan.npz"):
        run.record.write(name)
        copies.append(rr.read(name))
    for record in copies:
        assert record == run.record
        np.testing.assert_equal(record.labels, told)
        np.testing.assert_equal(record[::-1].labels, {k: v[::-1] for k, v in told.items()})
    assert (version("run.journal") == 4) == (version("scan.csv") == 4) == bool(told)


@pytest.mark.parametrize("sites", [0, 1, 3])
def test_a_live_journal_is_split_and_filtered_by_a_label(sites, capsys):
    random, kelvin = np.random.default_rng(0), {1: 2e-5, 2.5: 4e-5, 4: 6e-5}
    with start(sites, journal="run.journal") as run:
        for hour, temperature in kelvin.items():
            for time in SCAN:
                atoms = random.binomial(
                    900, 0.97 * MODEL.fraction(temperature, time), sites or None
                )
                run.tell(time, atoms, 900, labels={"hour": hour, "power": 7 - hour})
        for source in ("run.journal", run.record):
            found = rr.series(MODEL, source, by="hour")
            np.testing.assert_allclose(found.temperature, list(kelvin.values()), rtol=0.1)
            assert "depth-ignored" not in found.flags
            part = rr.read(source, where={"hour": 2.5})
            assert part.atoms.sum() == run.record.atoms[run.record.labels["hour"] == 2.5].sum()
            assert set(part.labels["power"]) == {4.5}
        assert main(["fit", "run.journal", "--by", "hour"]) == 0
        assert "2.5" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("labels", "why"),
    [
        ([("hour", 1)], "must be a dict"),
        ({"hour": "late"}, "the label 'hour'"),
        ({"hour": None, "day": [1, 2]}, "one finite number"),
        ({"hour": np.inf}, "one finite number"),
        ({3: 1}, "name"),
        ({"two\nlines": 1}, "name"),
        ({"Site": 1}, "cannot be called"),
        ({f"k{k}": k for k in range(101)}, "at most 100"),
    ],
)
def test_bad_labels_leave_the_run_as_it_was(labels, why):
    with start(0, journal="run.journal") as run:
        text = Path("run.journal").read_bytes()
        with pytest.raises(rr.InputError, match=why):
            run.tell(0, 1, labels=labels)
        assert (len(run.record), run.record.labels) == (0, {})
    assert Path("run.journal").read_bytes() == text


@pytest.mark.parametrize("step", ["write", "replace"])
def test_a_shot_that_fails_takes_its_labels_with_it(step, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    with start(0, journal="run.journal") as run:
        run.tell(0, 1, labels={"hour": 1})
        with monkeypatch.context() as patch:
            patch.setattr(os, step, fail)
            with pytest.raises(KeyboardInterrupt):
                run.tell(0, 1, labels={"hour": 2, "day": 5})
        run.tell(0, 1)
    for record in (run.record, rr.read("run.journal")):
        np.testing.assert_equal(record.labels, {"hour": [1, np.nan]})
